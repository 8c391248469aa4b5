"""Station ids that are out of use: retired for good, or the former id of a renamed station.

An id stands for its further measures too. Devices may go on sending either kind for months, so a
former id is translated as it comes in, and a retired one is archived but never listed.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Self

from edgefc.center.database import Database
from edgefc.core.network import Topology
from edgefc.core.readings import MEASURES, measure_of


def station_of(series: str) -> str:
    """Return a series' id without its measure.

    >>> station_of("716414:speed")
    '716414'
    """
    return series.removesuffix(f":{measure_of(series)}")


def series_of(station: str) -> list[str]:
    """Return every id that a station's readings may have."""
    return [station, *(f"{station}:{measure}" for measure in MEASURES)]


def renamed(series: str, new_ids: Mapping[str, str | None]) -> str:
    """Return a series' id, with its station's replaced if `new_ids` has another.

    >>> renamed("a:speed", {"a": "b"}), renamed("c", {"c": None})
    ('b:speed', 'c')
    """
    station = station_of(series)
    return (new_ids.get(station) or station) + series[len(station) :]


@dataclass(frozen=True)
class Retired:
    """The ids that are out of use, at one moment."""

    ids: Mapping[str, str | None] = field(default_factory=dict)  # each with its new id, if any

    @classmethod
    def read(cls, database: Database) -> Self:
        return cls(dict(database.execute("SELECT station, renamed_to FROM retired")))

    def __contains__(self, series: str) -> bool:
        return series in self.ids or station_of(series) in self.ids

    def current(self, series: str) -> str:
        """Return the id that the archive has this series under."""
        return renamed(series, self.ids)

    def for_device(self, claims: Collection[str]) -> "Retired":
        """Return them for one device. If it counts both ids of a station, they are two stations."""
        both = [old for old in claims if self.ids.get(old) in claims] if self.ids else []
        return Retired({**self.ids, **dict.fromkeys(both)}) if both else self

    def apply_to(self, topology: Topology) -> Topology:
        """Return the user's files as if they were up to date. What they say of a new id wins."""
        if not self.ids:
            return topology
        now = self.current
        segments = [
            segment._replace(
                stations=tuple(s for s in map(now, segment.stations) if s not in self),
            )
            for segment in topology.segments
        ]
        return Topology(
            {now(s): place for s, place in topology.places.items()} | dict(topology.places),
            tuple(e._replace(source=now(e.source), target=now(e.target)) for e in topology.edges),
            tuple(segment for segment in segments if segment.stations),
            {now(s): about for s, about in topology.descriptions.items()}
            | dict(topology.descriptions),
        )

    def describe_claims(self, claims: Collection[str]) -> str | None:
        """Say, with the fix, that a device still counts under ids that are out of use."""
        if not (stale := sorted(station for station in claims if station in self)):
            return None
        old, new = stale[0], self.current(stale[0])
        more = f" ({len(stale) - 1:,} more like it)" if stale[1:] else ""
        if new in self:
            return (
                f'it still counts "{old}", which is retired{more}. Take it out of its agent.toml, '
                "or bring it back with `edgefc center retire --undo`."
            )
        if new in claims:
            return (
                f'it counts both "{new}" and that station\'s former id "{old}"{more}. If that is '
                "now another station, free the id with `edgefc center retire --undo`."
            )
        return f'it still counts "{new}" as "{old}"{more}. Change the id in its agent.toml.'
