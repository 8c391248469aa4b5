"""The `[[source]]` tables of agent.toml, checked without opening anything."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from edgefc.core.errors import EdgefcError, suggestion
from edgefc.core.readings import MAX_STATION_ID, measure_of
from edgefc.core.settings import to_settings
from firmware_bridge import LiveSettings, Settings, Source, find_kind, kind_names
from firmware_bridge.replay import ReplaySettings


@dataclass(frozen=True)
class SourceConfig:
    """One checked `[[source]]` table."""

    kind: str
    name: str  # its kind, numbered from the second on, unless the table names it
    stations: tuple[str, ...]  # none for a replay of the whole file
    settings: Settings
    source_type: type[Source[Any]]

    def require_library(self) -> None:
        """Raise `EdgefcError` if this kind's library is not installed."""
        library = self.source_type.library or getattr(self.settings, "needs", None)
        if library and find_spec(library) is None:
            raise EdgefcError(
                f'source "{self.name}" needs {library}, from the "devices" extra. '
                'In a clone of edgefc, run: pip install ".[devices]"'
            )


def check_sources(
    tables: Sequence[Mapping[str, Any]], place: str, folder: Path, timezone: str
) -> list[SourceConfig]:
    """Check every table, and that they fit together."""
    sources: list[SourceConfig] = []
    for number, table in enumerate(tables, 1):
        here = f"{place}, [[source]] {number}"
        source = check_source(table, here, folder, sources)
        _check_stations(source, here)
        _check_span(source.settings, here, timezone)
        for other in sources:
            _check_pair(source, other, here, timezone)
        sources.append(source)
    return sources


def check_source(
    table: Mapping[str, Any], place: str, folder: Path, earlier: Iterable[SourceConfig] = ()
) -> SourceConfig:
    """Check one table by itself, which may still lack its stations."""
    if "kind" not in table:
        raise EdgefcError(f'{place}: the key "kind" is missing. {suggestion("", kind_names())}')
    kind = str(table["kind"])
    try:
        source_type = find_kind(kind)
    except (ImportError, AttributeError) as error:
        raise EdgefcError(
            f'{place}: the package that adds "{kind}" does not load ({error}). Install it again.'
        ) from None
    if source_type is None:
        raise EdgefcError(
            f'{place}: "{kind}" is not a kind of source. {suggestion(kind, kind_names())}'
        )
    keys = {key: value for key, value in table.items() if key != "kind"}
    if issubclass(source_type.settings_type, LiveSettings) and "stations" in keys:
        keys["stations"] = _as_lists(keys["stations"], place)
    settings = to_settings(keys, source_type.settings_type, place, folder)
    alike = sum(source.kind == kind for source in earlier)
    name = settings.name or (f"{kind}-{alike + 1}" if alike else kind)
    stations = tuple(dict.fromkeys(map(str, getattr(settings, "stations", ()))))
    return SourceConfig(kind, name, stations, settings, source_type)


def check_station_id(station: str, place: str) -> None:
    """Refuse a name that no station may have."""
    if not 0 < len(station) <= MAX_STATION_ID:
        raise EdgefcError(
            f'{place}: the station "{station[:40]}" needs a name of 1 to {MAX_STATION_ID} '
            "characters. Rename it."
        )


def _as_lists(stations: Any, place: str) -> dict[str, list[Any]]:
    if not isinstance(stations, Mapping):
        raise EdgefcError(
            f"{place}: stations names each station's detectors. "
            "Write it like stations = { northbound = [1, 2] }."
        )
    return {name: some if isinstance(some, list) else [some] for name, some in stations.items()}


def _check_stations(source: SourceConfig, place: str) -> None:
    for station in source.stations:
        check_station_id(station, place)
    if not isinstance(source.settings, LiveSettings):
        return
    if not source.stations:
        raise EdgefcError(
            f"{place}: it has no stations. Add a line like stations = {{ northbound = [1, 2] }}; "
            "`edgefc probe` prints one."
        )
    for station, detectors in source.settings.stations.items():
        if measure_of(station) != "count":
            raise EdgefcError(f'{place}: the end of "{station}" names a measure. Leave it off.')
        if not detectors or len(set(map(str, detectors))) < len(detectors):
            raise EdgefcError(f'{place}: list each detector of "{station}", and each once.')


def _check_span(settings: Settings, place: str, timezone: str) -> None:
    if isinstance(settings, ReplaySettings):
        start, end = settings.time_of("start", timezone), settings.time_of("end", timezone)
        if start is not None and end is not None and end <= start:
            raise EdgefcError(f"{place}: end is not after start. Swap or mend them.")


def _check_pair(source: SourceConfig, other: SourceConfig, place: str, timezone: str) -> None:
    if source.name == other.name:
        raise EdgefcError(f'{place}: the name "{source.name}" is taken. Choose another.')
    if shared := set(source.stations) & set(other.stations):
        raise EdgefcError(
            f'{place}: the station "{min(shared)}" already comes from "{other.name}". '
            "Give each station one source."
        )
    if _pace(source.settings, timezone) != _pace(other.settings, timezone):
        raise EdgefcError(
            f"{place}: a replay is the agent's clock, so it can only stand beside replays of the "
            "same speed and begin_at. Give this source an agent of its own."
        )


def _pace(settings: Settings, timezone: str) -> tuple[float, float | None] | None:
    if isinstance(settings, ReplaySettings):
        return settings.speed, settings.time_of("begin_at", timezone)
    return None
