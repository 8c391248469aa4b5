"""Usual traffic by kind of day and time of day. It keeps learning, and old days fade."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from edgefc.core.arrays import Array, Floats, Ints
from edgefc.core.calendar import LocalTime

HOLIDAY = 7  # the kind of day after Monday (0) to Sunday (6)
HALF_LIFE_DAYS = 42
FADE = 0.5 ** (1 / HALF_LIFE_DAYS)

# How much one kind of day borrows from another: a quarter among working days and among days off,
# and across the two just enough to have an answer in the first week.
_OFF = np.arange(HOLIDAY + 1) > 4
ALIKE = np.where(np.eye(HOLIDAY + 1), 1, np.where(_OFF[:, None] == _OFF, 0.25, 1e-4))

ODD_FROM = 1.2  # a day counts for less once it departs this many times more than is typical
ODDNESS_STEP = 1.15  # a day moves the typical departure this far, so a lasting change is let in


@dataclass(frozen=True)
class Profile:
    means: Floats  # kinds of day × slots of the day × stations; 0 where the weight is 0
    weights: Floats  # the same shape: how many days stand behind each mean
    oddness: Floats  # stations: a typical day's mean absolute departure; NaN until known
    level: Floats  # stations: the mean reading
    unit: Floats  # stations: the mean absolute departure

    @classmethod
    def empty(cls, slots_per_day: int, stations: int) -> Self:
        table = np.zeros((HOLIDAY + 1, slots_per_day, stations), np.float32)
        ones = np.ones(stations, np.float32)
        return cls(table, table, ones * np.nan, ones, ones)

    @property
    def arrays(self) -> dict[str, Array]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def table(self) -> Floats:
        return pool(ALIKE, self.means, self.weights)

    def usual(self, local: LocalTime) -> Floats:
        """slots × stations. NaN only where a device without a bundle has seen nothing yet."""
        return self.table[day_kind(local), local.slot_of_day]

    def with_day(self, local: LocalTime, values: Floats) -> Self:
        """Learn from the readings of one local day: slots × stations."""
        oddness = mean_departure(values, self.usual(local), axis=0)
        seen = ~np.isnan(values)
        added = seen * trust(oddness, self.oddness)
        weights = self.weights * np.where(seen.any(axis=0), np.float32(FADE), np.float32(1))
        sums = self.means * weights
        np.add.at(weights, (day_kind(local), local.slot_of_day), added)
        np.add.at(sums, (day_kind(local), local.slot_of_day), added * np.nan_to_num(values))
        nearer = np.clip(oddness, self.oddness / ODDNESS_STEP, self.oddness * ODDNESS_STEP)
        typical = np.where(self.oddness > 0, nearer, oddness)
        return replace(
            self,
            means=np.divide(sums, weights, out=np.zeros_like(sums), where=weights > 0),
            weights=weights,
            oddness=np.where(np.isnan(oddness), self.oddness, typical).astype(np.float32),
        )


def day_kind(local: LocalTime) -> Ints:
    return np.where(local.holiday, HOLIDAY, local.weekday)


def pool(alike: Floats, means: Floats, weights: Floats) -> Floats:
    """Weighted means over like days and nearby times of day: days × slots of the day × stations."""
    borrow = alike.astype(np.float32)
    sums, total = (_smooth(np.tensordot(borrow, x, 1)) for x in (means * weights, weights))
    return np.divide(sums, total, out=np.full_like(sums, np.nan), where=total > 0)


def mean_departure(values: Floats, usual: Floats, axis: int) -> Floats:
    """NaN where nothing was seen."""
    size = np.abs(values - usual)
    count = (~np.isnan(size)).sum(axis, dtype=np.float32)
    mean: Floats = np.nansum(size, axis) / np.where(count > 0, count, np.nan)
    return mean


def trust(oddness: Floats, typical: Floats) -> Floats:
    """A day's weight: 1 for an ordinary day, falling fast for a closure or a storm."""
    weight: Floats = np.fmin(1, (ODD_FROM * typical + 1e-6) / (oddness + 1e-6)) ** 3
    return weight


def _smooth(days: Floats) -> Floats:
    """A Gaussian over the time of day: 1.3 slots wide at 5 minutes, 0.7 at 15, 0.3 at 60."""
    width = 1.3 * (days.shape[1] / 288) ** 0.56
    smooth = days.copy()
    for shift in range(1, int(3 * width) + 1):
        weight = np.float32(np.exp(-0.5 * (shift / width) ** 2))
        smooth += weight * (np.roll(days, shift, axis=1) + np.roll(days, -shift, axis=1))
    return smooth
