"""Whether a new bundle does far worse live than the one before it, or than the last value."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from edgefc.core.arrays import Floats

TRIAL_SLOTS = 12

# A sound bundle is seldom twice as far off as its rivals, even in an incident. These are wider,
# and all must be passed, since a false alarm halts the rollout to every other device.
LEAST_SLOTS = 6  # with readings to judge by
FAR_WORSE = 3  # times the error of the better rival
WORSE_THAN_PREVIOUS = 1.5  # when both fail alike, it is the traffic that is odd
LEAST_SHARE = 1 / 3  # of the mean reading
LEAST_NOISES = 2  # times a Poisson count's spread, so that an empty road proves nothing

Outlook = Mapping[str, Floats]  # each station's forecast, by horizon


@dataclass(frozen=True)
class Means:
    """Absolute errors over the same forecasts, and the readings that they were of."""

    new: float
    previous: float | None
    last_value: float
    reading: float


def is_far_worse(means: Means) -> bool:
    """Whether the new bundle's error is past every one of the limits above."""
    rivals = [means.last_value] if means.previous is None else [means.last_value, means.previous]
    return means.new > max(
        FAR_WORSE * min(rivals),
        WORSE_THAN_PREVIOUS * (means.previous or 0),
        LEAST_SHARE * means.reading,
        LEAST_NOISES * (means.reading + 1) ** 0.5,
    )


class Trial:
    """Scores every forecast of the device's own stations that falls due within the trial."""

    def __init__(self, interval_s: int) -> None:
        self._interval_s = interval_s
        self._slots = 0
        self._due: defaultdict[tuple[int, str], list[list[float]]] = defaultdict(list)
        self._scored: defaultdict[str, list[list[float]]] = defaultdict(list)  # as in `Means`
        self._scored_slots: set[int] = set()

    @property
    def over(self) -> bool:
        return self._slots >= TRIAL_SLOTS

    def observe(
        self, slot: int, readings: Mapping[str, float], new: Outlook, previous: Outlook
    ) -> None:
        """The slot's `ok` readings, and what both bundles forecast from it."""
        self._slots += 1
        for station, reading in readings.items():
            for forecasts in self._due.pop((slot, station), ()):
                if reading:  # a loop that has just died gives zeros, which are not yet `suspect`
                    errors = (abs(value - reading) for value in forecasts)
                    self._scored[station].append([*errors, reading])
                    self._scored_slots.add(slot)
            before = previous.get(station, ())
            for step, value in enumerate(new.get(station, ())):
                rival = before[step] if step < len(before) else np.nan
                self._due[slot + (step + 1) * self._interval_s, station].append(
                    [value, rival, reading]
                )

    def failure(self) -> str | None:
        """Why the bundle must go, if it must."""
        if len(self._scored_slots) < LEAST_SLOTS:
            return None
        by_station = [np.array(rows, float) for rows in self._scored.values()]
        scored = np.concatenate(by_station)
        shared = scored[~np.isnan(scored[:, 1])]
        judged = shared if len(shared) else _better_half(by_station)
        new, previous, last_value, reading = judged.mean(axis=0)
        if not is_far_worse(Means(new, previous if len(shared) else None, last_value, reading)):
            return None
        before = f" and {previous:.1f} for the previous bundle" if len(shared) else ""
        return (
            f"did far worse live: its mean error was {new:.1f}, "
            f"against {last_value:.1f} for the last value{before}"
        )


def _better_half(by_station: list[Floats]) -> Floats:
    """The rows of the stations where the bundle does best against the last value.

    With no previous bundle to fail alike, a bad detector looks like a bad model. But a bad model
    fails at most stations, and a detector at one.
    """
    ranked = sorted(by_station, key=lambda rows: rows[:, 0].mean() / (rows[:, 2].mean() + 1))
    return np.concatenate(ranked[: len(ranked) - len(ranked) // 2])
