"""When a period took place, for devices that only say how long it was."""

from firmware_bridge.source import Clock

DRIFT = 0.25  # a period that ends within this share of its expected end follows without a gap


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
