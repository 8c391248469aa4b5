"""Reading the archive a day at a time, from any thread or process, while the center runs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from edgefc.center.archive import days
from edgefc.center.database import Database
from edgefc.core.panel import Panel
from edgefc.core.readings import Measure, Reading
from edgefc.core.times import DAY, slot_from


@dataclass(frozen=True)
class ArchiveReader:
    """Reads stations, spans and readings from the archive.

    It holds no open file, so it can be sent to a worker. Every `end` is exclusive.
    """

    state_dir: Path
    measure: Measure = "count"  # of the stations whose id names no other

    @property
    def interval_s(self) -> int:
        with Database(self.state_dir) as database:
            return int(database.fact("interval_s"))

    def stations(self) -> list[str]:
        """Every station that was imported, claimed or in a model, with readings or without."""
        with Database(self.state_dir) as database:
            return database.column("SELECT station FROM stations ORDER BY station")

    def span(self) -> tuple[int, int] | None:
        """The first busy slot and the slot after the last. A refit's span is `training_window`."""
        first, last = (next(self.busy_slots(backward), None) for backward in (False, True))
        return None if first is None or last is None else (first, last + self.interval_s)

    def busy_slots(self, newest_first: bool = False) -> Iterator[int]:
        """Yield the slots that have an `ok` reading."""
        with Database(self.state_dir) as database:
            for day in sorted(days.all_days(database), reverse=newest_first):
                yield from sorted(days.busy_slots(database, day), reverse=newest_first)

    def days(
        self,
        stations: Sequence[str] | None = None,
        start: int | None = None,
        end: int | None = None,
    ) -> Iterator[pl.DataFrame]:
        """A frame for each day that has any: slot, station, value, quality, in that order."""
        if stations is not None and not stations:
            return
        with Database(self.state_dir) as database:
            for day in days.all_days(database):
                low = day * DAY if start is None else max(day * DAY, start)
                high = (day + 1) * DAY if end is None else min((day + 1) * DAY, end)
                if low < high and len(part := days.read_part(database, low, high, stations)):
                    yield part

    def readings(
        self,
        stations: Sequence[str] | None = None,
        start: int | None = None,
        end: int | None = None,
    ) -> Iterator[Reading]:
        """By slot, then station."""
        for part in self.days(stations, start, end):
            yield from map(Reading._make, part.select(Reading._fields).iter_rows())

    def panel(self, stations: Sequence[str], start: int, end: int) -> Panel:
        """Return these stations' `ok` readings on a grid of slots."""
        interval_s = self.interval_s
        start, end = slot_from(start, interval_s), slot_from(end, interval_s)
        values = np.full((max(end - start, 0) // interval_s, len(stations)), np.nan, np.float32)
        column = pl.col("station").cast(pl.Enum(stations)).to_physical()
        for part in self.days(stations, start, end):
            ok = part.filter(pl.col("quality") == "ok").with_columns(column)
            rows = (ok["slot"].to_numpy() - start) // interval_s
            values[rows, ok["station"].to_numpy()] = ok["value"].to_numpy()
        return Panel(start, interval_s, tuple(stations), values, self.measure)
