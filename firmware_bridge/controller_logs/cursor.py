"""Which events of a controller's log are new, and whether any were lost before them."""

import logging
import math
from collections.abc import Iterator
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from firmware_bridge.controller_logs.formats import ControllerLog, to_moment
from firmware_bridge.event_lines import LogEvent

log = logging.getLogger(__name__)

BEGUN = -1  # in place of an event's code: a file was begun, so the controller was logging
MINUTE_MS, HOUR_MS = 60_000, 3_600_000
LATE_START_MS = 2000  # a period's file may be begun this long after its minute


class Mark(msgspec.Struct, frozen=True):
    """The last event that was counted. Times are those of `ControllerLog`."""

    number: int  # -1 for the start of Econolite's file
    time: int
    began: int  # of the log that held it
    signal: str = ""
    period: int = HOUR_MS  # of Econolite's files: the longest that fits the starts seen so far
    cut: bool = False  # what follows it in its file, or in the next, cannot be read


class Step(NamedTuple):
    """One new event."""

    event: LogEvent
    after_loss: bool
    mark: Mark


def new_steps(found: ControllerLog, mark: Mark | None, place: str) -> Iterator[Step]:
    """The events after the mark. Logs may overlap, or be read again once they have grown."""
    at, lost = mark or Mark(-1, 0, 0), False
    if found.maker == "Econolite" and (mark is None or found.began > mark.began):
        at, lost = begin_file(found.began, mark)
        at = replace(at, signal=found.signal)
        if lost and mark:
            _report(place, mark, found.began, "a file is missing or damaged, or logging stopped")
        yield Step(LogEvent(to_moment(at.time), BEGUN, 0, found.signal), lost, at)
        first = 0
    elif found.maker == "Econolite" and mark and found.began < mark.began:
        return
    else:
        first = _first_after(found, mark) if mark else 0
    for index in range(first, len(found)):
        number, time = found.numbers[index], found.times[index]
        if lost := number != at.number + 1 and (mark is not None or index > first):
            _report(place, at, time, "events were overwritten or lost before they were read")
        at = Mark(number, time, found.began, found.signal, at.period, found.cut)
        event = LogEvent(to_moment(time), found.codes[index], found.parameters[index], found.signal)
        yield Step(event, lost, at)
    if found.maker == "Econolite" and at.cut != found.cut:  # a record that was only begun
        yield Step(LogEvent(to_moment(at.time), BEGUN, 0, ""), False, replace(at, cut=found.cut))


def ends_at(found: ControllerLog, mark: Mark) -> bool:
    """Whether the marked event is this log's last."""
    return bool(found) and (found.numbers[-1], found.times[-1]) == (mark.number, mark.time)


def period_end(mark: Mark) -> int:
    """When the period of the marked Econolite file is over."""
    return (mark.began // mark.period + 1) * mark.period


def begin_file(began: int, mark: Mark | None) -> tuple[Mark, bool]:
    """The mark for the start of an Econolite file, and whether anything is missing before it.

    Files start on the grid of their period, so one that starts elsewhere follows a stop.
    """
    period = mark.period if mark and mark.time <= period_end(mark) + LATE_START_MS else HOUR_MS
    late = began % MINUTE_MS
    if on_grid := late <= LATE_START_MS:
        period = math.gcd(period, began - late)
    begun = Mark(-1, began, began, period=period)
    if mark is None:
        return begun, False
    follows = on_grid and began - late <= period_end(replace(mark, period=period))
    if period != mark.period and mark.time - mark.began < period / 2:
        follows = False  # as well as one quiet period, it may be two with the second missing
    return begun, mark.cut or (not follows and began - mark.time >= MINUTE_MS)


def _first_after(found: ControllerLog, mark: Mark) -> int:
    """By its number if the log goes on from the mark. After a restart it is numbered anew."""
    if mark.number < 0:
        return 0
    for index, (number, time) in enumerate(zip(found.numbers, found.times, strict=True)):
        if (number, time) == (mark.number, mark.time):
            return index + 1
        if index == 0 and number == mark.number + 1 and time > mark.time - HOUR_MS:
            return 0
    return next((index for index, time in enumerate(found.times) if time > mark.time), len(found))


def _report(place: str, mark: Mark, until: int, cause: str) -> None:
    start, end = (f"{to_moment(time):%Y-%m-%d %H:%M:%S}" for time in (mark.time, until))
    log.warning("%s: a gap from %s to %s on its clock, since %s.", place, start, end, cause)
