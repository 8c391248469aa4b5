"""How long a device's periods are, and when each took place."""

import math
from typing import Literal, NamedTuple

from firmware_bridge.source import Clock

DRIFT = 0.25  # a period that ends within this share of its expected end follows without a gap
MISFIT, JITTER_S = 0.2, 1  # a length that is off by more than this share and time is another one
ROUND_S = (300, 60, 30, 10, 5, 1)  # periods are set in such steps


class Length(NamedTuple):
    """How long a period was."""

    seconds: float
    basis: Literal["setting", "measured", "irregular"]


class PeriodMeter:
    """Measures a device's period from the polls between which its reports changed.

    The setting is believed until the polls rule it out. Times are monotonic.
    """

    def __init__(self, setting_s: float, longest_s: float, at: float) -> None:
        self.setting_s = self.period_s = setting_s
        self._longest_s = longest_s
        self._steady = False  # a whole period has been seen to fit `period_s`
        self.start_over(at)

    def start_over(self, at: float) -> None:
        """Forget when the period in progress began."""
        self._began = (-math.inf, at)

    def overdue_s(self, at: float) -> float | None:
        """How long the period in progress has lasted, if that is longer than it should."""
        waited_s = at - self._began[1]
        return None if _fits(self.period_s, waited_s, math.inf) else waited_s

    def ended(self, before: float, after: float, periods: int, dated_s: float) -> Length | None:
        """The length of the last of `periods` that ended between two polls; None if unknown.

        `dated_s` is how far the device's own time of its report moved. It is exact, unless its
        clock was set meanwhile.
        """
        (earliest, latest), self._began = self._began, (before, after)
        least = max((before - latest) / periods, (after - latest) / (periods + 1))
        most = (after - earliest) / periods
        was_steady, dated_s = self._steady, dated_s / periods
        if 0 < dated_s <= self._longest_s and _fits(dated_s, least, most):
            if not _fits(self.period_s, dated_s, dated_s):
                self.period_s = dated_s
            self._steady = True
            return Length(self.period_s, "measured")
        if _fits(self.period_s, least, most):
            self._steady = was_steady or most < math.inf
            return Length(self.period_s, "measured" if self._steady else "setting")
        self._steady = False
        if most == math.inf or least > self._longest_s:
            return None
        seconds = _roundest((after - latest) / periods, least, most)
        if was_steady:  # once may be a stall, in which nothing was counted
            return Length(seconds, "irregular")
        self.period_s = seconds
        return Length(seconds, "measured")


def _fits(seconds: float, least: float, most: float) -> bool:
    slack_s = MISFIT * seconds + JITTER_S
    return least - slack_s <= seconds <= most + slack_s


def _roundest(seconds: float, least: float, most: float) -> float:
    rounded = (round(seconds / step) * step for step in ROUND_S)
    return next((one for one in rounded if one and least <= one <= most), seconds)


def place(
    previous_end: float | None, length: float, earliest: float, latest: float, clock: Clock
) -> tuple[float, float]:
    """The start and end of a period that is known to have ended from `earliest` to `latest`.

    Give `previous_end` if no report is known to be lost since. Times are monotonic.
    """
    if previous_end is not None:
        expected = previous_end + length
        end = min(max(expected, earliest), latest)
        if abs(end - expected) <= DRIFT * length:
            return previous_end, end
    # Many devices end their periods on the clock's grid, and then so do slots.
    on_grid = latest - (latest + clock.wall() - clock.monotonic()) % length
    end = on_grid if on_grid >= earliest else (earliest + latest) / 2
    return end - length, end
