"""A data set as the peers see it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from benchmarks.sets import HORIZONS, DataSet
from edgefc.core.arrays import Floats, Ints
from edgefc.core.calendar import Calendar, LocalTime
from edgefc.core.panel import Panel


@dataclass(frozen=True)
class Task:
    panel: Panel
    calendar: Calendar
    split: int  # the row of the first test slot

    @classmethod
    def of(cls, data_set: DataSet, panel: Panel) -> "Task":
        return cls(panel, Calendar(data_set.timezone, panel.interval_s), data_set.split(panel))

    @cached_property
    def local(self) -> LocalTime:
        return self.calendar.local(self.panel.slots)

    @property
    def past(self) -> Floats:
        return self.panel.values[: self.split]

    @property
    def origins(self) -> Ints:
        return np.arange(self.split - 1, len(self.panel.values) - HORIZONS)

    @cached_property
    def filled(self) -> Floats:
        """Each gap holds the reading before it, or the training mean if there is none."""
        values = self.panel.values
        rows = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
        held = np.take_along_axis(values, np.maximum.accumulate(rows), axis=0)
        return np.where(np.isnan(held), np.nanmean(self.past, axis=0), held)
