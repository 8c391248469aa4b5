"""Forecasting stations from the archive's live readings. It runs in a process of its own."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np
from threadpoolctl import threadpool_limits

from edgefc.center.archive.reader import ArchiveReader
from edgefc.center.config import CenterConfig
from edgefc.center.models.catalog import bundle_path
from edgefc.core.calendar import Calendar
from edgefc.core.errors import EdgefcError
from edgefc.core.panel import Panel
from edgefc.core.readings import BASES, MAX_VALUE, measure_of
from edgefc.core.times import DAY
from edgefc.forecast.bundles.bundle import COLD_WARM_UP_S, Bundle, cold_bundle
from edgefc.forecast.bundles.packing import read_bundle
from edgefc.forecast.engine import DECIMALS, Engine
from edgefc.forecast.intervals import LEVEL
from edgefc.protocol.fields import YEAR_2200, to_time
from edgefc.protocol.messages import Forecast
from edgefc.protocol.topics import CENTER

CATCH_UP_S = 14 * DAY  # of readings that an engine takes before its first forecast
LATE_SLOTS = 12  # are taken anew each time, since uploads may come late


class Group:
    """One engine, for stations that lost their forecasts together."""

    def __init__(self, bundle: Bundle) -> None:
        self.info = bundle.info
        self._settled = bundle  # as it stood `LATE_SLOTS` ago

    def forecast(self, origin: int, archive: "Readings") -> Iterator[Forecast]:
        """Bring the engine up to this slot, and yield each target's forecast from it."""
        step, engine = self.info.interval_s, Engine(self._settled)
        end, unsettled = origin + step, origin - LATE_SLOTS * step
        earliest = origin - (COLD_WARM_UP_S if self.info.is_cold else CATCH_UP_S)
        if not earliest <= self._settled.origin <= origin:
            engine.restart_at(earliest)
        for start in range(engine.next_slot, unsettled, DAY):
            engine.catch_up(archive.panel(start, min(start + DAY, unsettled)))
        self._settled = engine.bundle
        engine.catch_up(archive.panel(unsettled, end))
        latest, info = engine.latest(), self.info
        for station, column in zip(info.targets, info.columns(info.targets), strict=True):
            steps = np.stack([latest.value, latest.lower, latest.upper])[:, 0, :, column]
            if np.isfinite(steps).all():
                value, lower, upper = (
                    steps.astype(float).clip(0, MAX_VALUE).round(DECIMALS).tolist()
                )
                yield Forecast(
                    station=station,
                    device=CENTER,
                    role="neighbor",  # so that subscribers prefer the owner's of the same origin
                    measure=info.measure_of(station),
                    origin=to_time(origin),
                    interval_s=step,
                    model=info.model,
                    model_version=info.model_version,
                    basis=BASES[latest.basis[0, column]],
                    value=value,
                    level=LEVEL,
                    lower=lower,
                    upper=upper,
                )


class Readings:
    """The archive's readings of some stations, with each span read once for all the groups."""

    def __init__(self, archive: ArchiveReader, stations: Sequence[str]) -> None:
        self._archive, self._stations = archive, stations
        self._spans: dict[tuple[int, int], Panel] = {}

    def panel(self, start: int, end: int) -> Panel:
        """A day that is damaged counts as empty. `doctor` and the next refit report it."""
        if (start, end) not in self._spans:
            step = self._archive.interval_s
            self._spans[start, end] = Panel.from_readings([], self._stations, start, end, step)
            with suppress(EdgefcError):
                self._spans[start, end] = self._archive.panel(self._stations, start, end)
        return self._spans[start, end]


class Forecaster:
    """Called with the stations that lack a forecast, it returns those that it can make."""

    def __init__(self, config: CenterConfig) -> None:
        self._config = config
        self._archive = ArchiveReader(config.state_dir, config.measure)
        self._version: int | None = None
        self._bundle: Bundle | None = None
        self._groups: list[Group] = []
        threadpool_limits(1)

    def __call__(self, gaps: Mapping[str, int], version: int | None) -> list[Forecast]:
        """`gaps` gives each station's origin, and `version` is the model in service."""
        if version != self._version:
            self._version, self._bundle, self._groups = version, None, []
            if version:
                with suppress(EdgefcError):  # a damaged one, until the next refit replaces it
                    self._bundle = read_bundle(bundle_path(self._config.state_dir, version))
        self._groups = [group for group in self._groups if gaps.keys() & group.info.targets]
        forecasts: list[Forecast] = []
        for origin in set(gaps.values()):
            wanted = {station for station in gaps if gaps[station] == origin}
            groups = [group for group in self._groups if wanted.intersection(group.info.targets)]
            new = self._new_groups(wanted.difference(*(g.info.targets for g in groups)))
            self._groups += new
            groups += new
            stations = sorted({station for group in groups for station in group.info.stations})
            readings = Readings(self._archive, stations)
            made = (one for group in groups for one in group.forecast(origin, readings))
            forecasts += (forecast for forecast in made if forecast.station in wanted)
        return forecasts

    def _new_groups(self, stations: set[str]) -> list[Group]:
        """The model's part for the stations that it has, and the pretrained model for the rest."""
        config, bundle, groups = self._config, self._bundle, []
        known = stations & set(bundle.info.targets) - set(bundle.info.young) if bundle else set()
        if bundle and known:
            groups.append(Group(bundle.cut(sorted(known))))
        measures = {config.measure, *config.further_measures}
        if rest := sorted(s for s in stations - known if measure_of(s, config.measure) in measures):
            calendar = bundle.calendar if bundle else Calendar(config.timezone, config.interval)
            cold = cold_bundle(rest, calendar, YEAR_2200, config.horizons, config.measure)
            groups.append(Group(cold))
        return groups
