"""The wall clock, which on a box without a battery is neither right at first nor steady."""

from edgefc.agent.intake.closed import Notice
from edgefc.core.times import format_duration, format_time
from firmware_bridge import Clock

TRUSTED_FROM = 1_767_225_600  # 2026-01-01, the year of this release: an earlier clock is not set
JITTER_S = 0.25  # two clocks cannot be read at the same instant
STEP_S = 30  # a smaller correction is not worth a notice


def is_trusted(wall_time: float) -> bool:
    """Whether a clock that shows this time can have been set."""
    return wall_time >= TRUSTED_FROM


class WallClock:
    """The monotonic clock plus an offset, which moves only when `check` sees a step."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.offset = clock.wall() - clock.monotonic()
        self._was_trusted = True

    def now(self) -> float | None:
        time = self._clock.monotonic() + self.offset
        return time if is_trusted(time) else None

    def check(self) -> Notice | None:
        before, wall, after = self._clock.monotonic(), self._clock.wall(), self._clock.monotonic()
        step = wall - after - self.offset
        if abs(step) > JITTER_S + (after - before):
            self.offset += step
        was_trusted, self._was_trusted = self._was_trusted, is_trusted(wall)
        if not self._was_trusted:
            text = f"the clock says {format_time(wall)}; counts are held until it is set"
            return Notice(None, "clock", text) if was_trusted else None
        if not was_trusted:
            return Notice(None, "clock", f"the clock was set to {format_time(wall)}")
        if abs(step) > STEP_S + (after - before):
            way = f"{'ahead' if step > 0 else 'back'} by {format_duration(round(abs(step)))}"
            return Notice(None, "clock", f"the clock stepped {way}, to {format_time(wall)}")
        return None
