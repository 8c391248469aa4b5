"""Usual traffic by kind of day and time of day. It keeps learning, and old days fade."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from edgefc.core.arrays import Array, Bools, Floats, Ints
from edgefc.core.calendar import LocalTime

HOLIDAY = 7  # the kind of day after Monday (0) to Sunday (6)
HALF_LIFE_DAYS = 28
FADE = 0.5 ** (1 / HALF_LIFE_DAYS)

# How much one kind of day borrows from another: a quarter among working days and among days off,
# and across the two just enough to have an answer in the first week.
SAME, LIKE, UNLIKE = 1, 0.25, 1e-4
DAY_OFF = np.arange(HOLIDAY + 1) > 4
ALIKE = np.where(np.eye(HOLIDAY + 1), SAME, np.where(DAY_OFF[:, None] == DAY_OFF, LIKE, UNLIKE))

CORRECTIONS = 4  # (the same kind of day, like days) × (slot by slot, broadly)
CORRECTION_PRIOR = 0.1  # in days; a correction fades with the days behind it
PRIOR_WEIGHT = 1e-12  # of the station's mean, which so answers only for times of day never seen
BROAD = 4  # times the width over which `pool` smooths

# In multiples of a typical day's deviation. Past the first a day weighs as it would in a median;
# past the second it is a closure or a dead detector, and hardly counts.
ODD_FROM, WILD_FROM = 1.5, 4
ODDNESS_STEP = 1.15  # a day moves the typical deviation this far, so a lasting change is let in


@dataclass(frozen=True)
class Profile:
    """Each station's typical traffic (its historical average), and how far it strays from it."""

    means: Floats  # kinds of day × slots of the day × stations; 0 where the weight is 0
    weights: Floats  # the same shape: how many days stand behind each mean
    mix: Floats  # corrections × stations: how much of each the station takes
    spreads: Floats  # (working day, day off) × slots of the day × stations, as `View.spread`
    oddness: Floats  # stations: a typical day's mean absolute deviation; NaN until known
    level: Floats  # stations: the mean reading
    unit: Floats  # stations: the mean absolute deviation

    @classmethod
    def empty(cls, slots_per_day: int, stations: int) -> Self:
        """The profile of stations that have never been read."""
        table = np.zeros((HOLIDAY + 1, slots_per_day, stations), np.float32)
        ones = np.ones(stations, np.float32)
        mix = np.zeros((CORRECTIONS, stations), np.float32)
        return cls(table, table, mix, table[:2] + 1, ones * np.nan, ones, ones)

    @property
    def arrays(self) -> dict[str, Array]:
        """The fields by name, as a bundle stores them."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def table(self) -> Floats:
        """Typical traffic: kinds of day × slots of the day × stations."""
        pooled = pool(ALIKE, self.means, self.weights)
        return corrected(pooled, corrections(pooled, ALIKE, 1, self.means, self.weights), self.mix)

    @cached_property
    def uncounted(self) -> Bools:
        """Times of day at which a fit had only the station's mean: slots of the day × stations.

        They lie in an hour that was never counted, or beyond the smoothing of any counted slot.
        """
        most = self.weights.max(axis=0)
        counted = (most > 2 * PRIOR_WEIGHT).astype(np.float32)
        in_hour = counted.reshape(24, -1, counted.shape[1]).max(axis=1).repeat(len(most) // 24, 0)
        uncounted: Bools = (most > 0) & (in_hour * _smooth(counted[None])[0] == 0)
        return uncounted

    def usual(self, local: LocalTime) -> Floats:
        """Typical traffic, slots × stations. NaN only where a cold start has seen nothing yet."""
        return self.table[day_kind(local), local.slot_of_day]

    def spread(self, local: LocalTime) -> Floats:
        """The typical size of a deviation at these times, in `unit`s: slots × stations."""
        return self.spreads[DAY_OFF.view(np.int8)[day_kind(local)], local.slot_of_day]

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
    """Each slot's weekday (Monday is 0), or `HOLIDAY`."""
    return np.where(local.holiday, HOLIDAY, local.weekday)


def pool(alike: Floats, means: Floats, weights: Floats) -> Floats:
    """Weighted means over like days and nearby times of day: days × slots of the day × stations."""
    sums, total = (_smooth(gather(alike, x)) for x in (means * weights, weights))
    return np.divide(sums, total, out=np.full_like(sums, np.nan), where=total > 0)


def corrections(
    pooled: Floats, alike: Floats, recency: Floats | float, means: Floats, weights: Floats
) -> Floats:
    """What pooling has blurred: corrections × days × slots of the day × stations.

    A Friday differs from other working days broadly, while a shift change is sharp and comes on
    them all. Which of these is signal and which is noise depends on the station.
    """
    found, pooled = [], np.nan_to_num(pooled)
    for kin in (alike == SAME, alike >= LIKE):
        total = gather(kin * recency, weights)
        excess = gather(kin * recency, means * weights) - total * pooled
        found.append(excess / (total + CORRECTION_PRIOR))
        found.append(smooth_broadly(excess) / (smooth_broadly(total) + CORRECTION_PRIOR))
    return np.stack(found)


def corrected(pooled: Floats, found: Floats, mix: Floats) -> Floats:
    """Pooled means plus each station's mix of the corrections, never below zero."""
    usual: Floats = np.maximum(pooled + np.einsum("cdts,cs->dts", found, mix), 0)
    return usual


def gather(shares: Floats, days: Floats) -> Floats:
    """Sums over days; `shares` is the days wanted × the days given."""
    return np.tensordot(shares.astype(np.float32), days, 1)


def mean_departure(values: Floats, usual: Floats, axis: int) -> Floats:
    """The mean absolute deviation along an axis; NaN where nothing was seen."""
    size = np.abs(values - usual)
    count = (~np.isnan(size)).sum(axis, dtype=np.float32)
    mean: Floats = np.nansum(size, axis) / np.where(count > 0, count, np.nan)
    return mean


def trust(oddness: Floats, typical: Floats) -> Floats:
    """A day's weight: 1 for an ordinary day, falling fast for a closure or a storm."""
    calm = (typical + 1e-6) / (oddness + 1e-6)
    weight: Floats = np.fmin(1, ODD_FROM * calm) * np.fmin(1, WILD_FROM * calm) ** 2
    return weight


def smooth_broadly(days: Floats) -> Floats:
    """A Gaussian over the time of day, too wide to apply shift by shift."""
    slots = days.shape[1]
    gain = np.exp(-2 * (np.pi * BROAD * _width(slots) * np.fft.rfftfreq(slots)) ** 2)
    spectrum = np.fft.rfft(days, axis=1) * gain.astype(np.float32)[:, None]
    return np.fft.irfft(spectrum, slots, axis=1)


def _smooth(days: Floats) -> Floats:
    """A narrow Gaussian over the time of day, not normalized. What is empty stays exactly 0."""
    width = _width(days.shape[1])
    smooth = days.copy()
    for shift in range(1, int(3 * width) + 1):
        weight = np.float32(np.exp(-0.5 * (shift / width) ** 2))
        smooth += weight * (np.roll(days, shift, axis=1) + np.roll(days, -shift, axis=1))
    return smooth


def _width(slots_per_day: int) -> float:
    """1.3 slots at 5 minutes, 0.7 at 15, 0.3 at 60."""
    return float(1.3 * (slots_per_day / 288) ** 0.56)
