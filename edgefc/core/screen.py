"""The rule of `edgefc.core.plausibility`, for readings that come one at a time."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.core.plausibility import (
    EPISODE_S,
    PAST_DAYS,
    bounds,
    hourly_levels,
    road_limit,
    teaches,
)
from edgefc.core.readings import Measure, Reading, measure_of
from edgefc.core.times import DAY, HOUR

IMPLAUSIBLE = "implausibly high"


class Screen:
    """Judges one series as its readings come. `days` and `levels` are all that it remembers."""

    def __init__(self, measure: Measure, interval_s: int) -> None:
        self.days: Ints = np.zeros(0, np.int32)  # rising
        self.levels: Floats = np.zeros((0, 24), np.float32)
        self.day: int | None = None  # whose readings are being gathered
        self.last_over = -math.inf  # the slot
        self._measure, self._interval_s = measure, interval_s
        self.highest = road_limit(measure, interval_s)
        self._today = np.full(DAY // interval_s, np.nan, np.float32)
        self._bounds: tuple[Floats, Floats] | None = None
        self._typical = self.levels

    def learn(self, slot: int, value: float) -> None:
        """Add a reading to the history, whatever its quality."""
        if slot // DAY != self.day:
            self._close_day()
            self.day, self._bounds = slot // DAY, None
        self._today[slot % DAY // self._interval_s] = value

    def doubts(self, slot: int, value: float) -> bool:
        """Whether a reading is implausible. Call `learn` first, unless it is of long ago."""
        if self._bounds is None:
            past = self.levels if self.day is None else self.levels[self.days < self.day]
            if len(past) < len(self._typical):
                past = np.concatenate([past, self._typical[len(past) :]])
            past = past[-PAST_DAYS:] if len(past) else np.full((1, 24), np.nan, np.float32)
            self._bounds = bounds(past.T[None], self._measure, self._interval_s)
        limit, still = (float(bound[0, slot % DAY // HOUR]) for bound in self._bounds)
        if value > min(limit, self.highest):
            self.last_over = slot
            return True
        return value > still and 0 <= slot - self.last_over <= EPISODE_S

    def assume(self, typical: Floats) -> None:
        """Let a model's typical days, as days × hours, make up for days that the history lacks."""
        self._typical, self._bounds = typical[teaches(typical, self.highest)], None

    def _close_day(self) -> None:
        levels = hourly_levels(self._today.reshape(1, 24, -1))
        self._today[:] = np.nan
        if self.day is None or not teaches(levels, self.highest)[0]:
            return
        again = self.days == self.day  # as when a late reading reopens it
        levels = np.fmax.reduce(np.concatenate([levels, self.levels[again]]), keepdims=True)
        days = np.append(self.days[~again], np.int32(self.day))
        kept = np.argsort(days)[-PAST_DAYS:]
        self.days, self.levels = days[kept], np.concatenate([self.levels[~again], levels])[kept]


class Change(NamedTuple):
    """A series has begun to give implausible readings, or has stopped."""

    series: str
    slot: int
    faulty: bool
    text: str


class Screens:
    """Judges many series. `measure` is that of those whose id names no other."""

    def __init__(self, interval_s: int, measure: Measure = "count") -> None:
        self.by_series: dict[str, Screen] = {}
        self.faults: dict[str, tuple[int, int]] = {}  # the first and the last doubted slot
        self._interval_s, self._measure = interval_s, measure

    def of(self, series: str) -> Screen:
        """The series' screen, which is made at first use."""
        if series not in self.by_series:
            self.by_series[series] = Screen(measure_of(series, self._measure), self._interval_s)
        return self.by_series[series]

    def judge(self, readings: Iterable[Reading]) -> tuple[list[Reading], list[Change]]:
        """Learn from readings, and return them with the implausible ones made `suspect`."""
        judged, changes = [], []
        for reading in readings:
            screen = self.of(reading.station)
            screen.learn(reading.slot, reading.value)
            doubted = screen.doubts(reading.slot, reading.value)
            judged.append(reading._replace(quality="suspect") if doubted else reading)
            if change := self._follow(reading, doubted):
                changes.append(change)
        return judged, changes

    def _follow(self, reading: Reading, doubted: bool) -> Change | None:
        """A fault is over once it has been absent for as long as it lasted, or for an hour."""
        series, slot, value, _ = reading
        fault = self.faults.get(series)
        if doubted:
            self.faults[series] = fault[0] if fault else slot, slot
            judge = "any road" if value > self.of(series).highest else "this station at this hour"
            text = f"{IMPLAUSIBLE}: {value:,.10g} is too much for {judge}"
            return None if fault else Change(series, slot, True, text)
        if fault and abs(slot - fault[1]) > min(fault[1] - fault[0], HOUR):
            del self.faults[series]
            return Change(series, slot, False, "its readings are plausible again")
        return None
