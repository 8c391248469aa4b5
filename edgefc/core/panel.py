"""Many stations' values on one unbroken grid of slots."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.core.readings import Measure, Reading
from edgefc.core.times import slot_from


@dataclass(frozen=True)
class Panel:
    """What models learn from and are scored on. NaN stands wherever there is no `ok` reading."""

    start: int  # the first slot
    interval_s: int
    stations: tuple[str, ...]
    values: Floats  # slots × stations, float32
    measure: Measure = "count"  # of the stations whose id names no other

    @classmethod
    def from_readings(
        cls,
        readings: Iterable[Reading],
        stations: Sequence[str],
        start: int,
        end: int,
        interval_s: int,
    ) -> Self:
        """The `ok` readings of these stations from `start` until `end`, which is exclusive."""
        column = {station: index for index, station in enumerate(stations)}
        values = np.full((max(end - start, 0) // interval_s, len(stations)), np.nan, np.float32)
        for station, slot, value, quality in readings:
            if quality == "ok" and start <= slot < end and station in column:
                values[(slot - start) // interval_s, column[station]] = value
        return cls(start, interval_s, tuple(stations), values)

    @property
    def end(self) -> int:
        """The slot after the last."""
        return self.start + len(self.values) * self.interval_s

    @property
    def slots(self) -> Ints:
        """The start of each row's slot."""
        return np.arange(self.start, self.end, self.interval_s, dtype=np.int64)

    @property
    def busy_slots(self) -> Ints:
        """The slots in which any station has a reading."""
        return self.slots[~np.isnan(self.values).all(axis=1)]

    def between(self, start: int | None = None, end: int | None = None) -> Self:
        """The slots from `start` until `end` (exclusive), missing where the panel has none."""
        first = self.start if start is None else slot_from(start, self.interval_s)
        stop = max(first, self.end if end is None else slot_from(end, self.interval_s))
        low, high = ((slot - self.start) // self.interval_s for slot in (first, stop))
        if low >= 0 and high <= len(self.values):
            return replace(self, start=first, values=self.values[low:high])
        values = np.full((high - low, len(self.stations)), np.nan, np.float32)
        held = self.values[max(low, 0) : max(high, 0)]
        values[max(-low, 0) : max(-low, 0) + len(held)] = held
        return replace(self, start=first, values=values)

    def select(self, stations: Sequence[str]) -> Self:
        """These stations in this order, missing where the panel has none."""
        if tuple(stations) == self.stations:
            return self
        column = {station: index for index, station in enumerate(self.stations)}
        held = [index for index, station in enumerate(stations) if station in column]
        values = np.full((len(self.values), len(stations)), np.nan, np.float32)
        values[:, held] = self.values[:, [column[stations[index]] for index in held]]
        return replace(self, stations=tuple(stations), values=values)

    def trimmed(self) -> Self:
        """Without the stations that have no reading, or the empty slots at either end."""
        seen = ~np.isnan(self.values)
        rows = self.busy_slots
        stations = [self.stations[index] for index in np.flatnonzero(seen.any(axis=0))]
        if not len(rows):
            return self.between(self.start, self.start).select([])
        return self.between(int(rows[0]), int(rows[-1]) + self.interval_s).select(stations)

    def joined(self, other: Self) -> Self:
        """Both panels' stations side by side, over both spans."""
        start, end = min(self.start, other.start), max(self.end, other.end)
        values = np.hstack([self.between(start, end).values, other.between(start, end).values])
        return replace(self, start=start, stations=self.stations + other.stations, values=values)
