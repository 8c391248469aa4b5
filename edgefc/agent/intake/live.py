"""Slots from live sources, closed by the wall clock."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import msgspec

from edgefc.agent.intake.buffer import SampleBuffer
from edgefc.agent.intake.clock import WallClock
from edgefc.agent.intake.closed import NOT_JUDGED, ClosedSlot, Notice, Usual
from edgefc.agent.intake.config import SourceConfig
from edgefc.agent.intake.detector import MAX_PERIOD_S
from edgefc.agent.intake.feed import Feed
from edgefc.core.readings import Reading
from edgefc.core.times import MINUTE, slot_at
from firmware_bridge import Clock, Context, LiveSettings

log = logging.getLogger(__name__)

MAX_EMPTY_RUN = 3  # overdue slots without data; a longer run of them is skipped
MAX_MUTE_S = 15 * MINUTE  # if the clock goes back by this, or by a slot, slots go back with it
CLOCK_CHECK_S = 5  # nothing tells us of a step
CLOSE_WAIT_S = 0.2  # for each source to let go of its device
MAX_NOTICES = 100  # kept while no slot closes


class Live:
    """Closes a slot once it has ended and its sources have reported, or have had time to."""

    speed = 1.0

    def __init__(
        self,
        sources: Sequence[SourceConfig],
        interval_s: int,
        timezone: str,
        last_slot: int | None,
        positions: Mapping[str, Any],
        wake: Callable[[], None],
        clock: Clock,
    ) -> None:
        self._interval_s, self._clock, self._wall = interval_s, clock, WallClock(clock)
        self._next = None if last_slot is None else last_slot + interval_s
        self._opened_at = clock.monotonic()
        self._notices: list[Notice] = []
        self._down: set[str] = set()
        self._feeds: dict[SampleBuffer, Feed] = {}
        for source in sources:
            source.require_library()
            assert isinstance(source.settings, LiveSettings)
            resume = positions.get(source.name)
            buffer = SampleBuffer(
                source.name, source.settings, interval_s, self._wall, resume, self._opened_at
            )
            context = Context(timezone, buffer.resume.position, clock)
            self._feeds[buffer] = Feed(source, context, wake)
        self.stations = {one.name: one for buffer in self._feeds for one in buffer.stations}

    def start(self) -> None:
        for feed in self._feeds.values():
            feed.start()

    def close(self) -> None:
        for feed in self._feeds.values():
            feed.stop()
        for feed in self._feeds.values():
            feed.join(CLOSE_WAIT_S)

    def now(self) -> float | None:
        return self._wall.now()

    def seconds_to_next(self) -> float:
        now = self.now()
        return CLOCK_CHECK_S if now is None else min(self._upcoming(now)[1], CLOCK_CHECK_S)

    def poll(self, usual: Usual) -> ClosedSlot | None:
        self._check_clock()
        at = self._clock.monotonic()
        for buffer, feed in self._feeds.items():
            buffer.period_s = feed.period_s
            if buffer.make_room(at):
                buffer.add(feed.take(), at)
        if (now := self.now()) is None:
            return None
        slot, wait_s = self._upcoming(now)
        return None if wait_s > 0 else self._close(slot, now, usual)

    def source_health(self) -> Mapping[str, str]:
        at = self._clock.monotonic()
        return {
            f"source {buffer.name}": feed.problem
            or buffer.problem
            or ("silent" if buffer.is_silent(at) else NOT_JUDGED if buffer.is_new() else "ok")
            for buffer, feed in self._feeds.items()
        }

    def cautions(self) -> list[str]:
        return [feed.caution for feed in self._feeds.values() if feed.caution]

    def counted_since(self, start: float) -> dict[str, float]:
        return {k: v for one in self._feeds for k, v in one.counted_since(start).items()}

    def positions(self) -> dict[str, Any]:
        return {one.name: msgspec.to_builtins(one.resume) for one in self._feeds}

    def _check_clock(self) -> None:
        offset = self._wall.offset
        if notice := self._wall.check():
            log.warning("Time: %s.", notice.text)
            self._notices = [*self._notices[-MAX_NOTICES:], notice]
        now = self.now()
        if now is None or self._next is None:
            return
        back_s = max(offset - self._wall.offset, self._next - now)
        if back_s > min(self._interval_s, MAX_MUTE_S) - 1:
            self._next = min(self._next, slot_at(now, self._interval_s))
            for buffer in self._feeds:
                buffer.go_back(self._next - self._interval_s)

    def _upcoming(self, now: float) -> tuple[int, float]:
        """The next slot to close, and the seconds that it must still wait."""
        slot = self._next_slot(now)
        end = slot + self._interval_s
        if now < end:
            return slot, end - now
        at = self._clock.monotonic()
        waits = (one.wait_s(end, at) for one, feed in self._feeds.items() if not feed.problem)
        return slot, max([0, *waits])

    def _next_slot(self, now: float) -> int:
        newest_due = slot_at(now, self._interval_s) - self._interval_s
        if self._next is not None and self._next >= newest_due:
            return self._next
        since = -math.inf if self._next is None else self._next
        held = [slot for one in self._feeds if (slot := one.first_slot_from(since)) is not None]
        if self._next is None:
            opened = slot_at(self._opened_at + self._wall.offset, self._interval_s)
            return min([max(opened, newest_due), *held])
        slot = min([newest_due, *held])
        return slot if slot - self._next > MAX_EMPTY_RUN * self._interval_s else self._next

    def _is_behind(self, now: float) -> bool:
        """A source that always reports late leaves us a slot back for good, which is not behind."""
        slot, wait_s = self._upcoming(now)
        overdue_s = now - slot - self._interval_s
        return wait_s <= 0 or overdue_s > MAX_PERIOD_S + max(
            (one.grace_s for one in self._feeds), default=0
        )

    def _source_notices(self) -> list[Notice]:
        """Judged once a slot, so that a short outage raises nothing."""
        health, was_down = self.source_health(), self._down
        self._down = {source for source, state in health.items() if state not in ("ok", NOT_JUDGED)}
        return [
            *(
                Notice(None, "detector_fault", f"{one}: {health[one]}")
                for one in sorted(self._down - was_down)
            ),
            *(
                Notice(None, "detector_recovered", f"{one}: counting again")
                for one in sorted(was_down - self._down)
            ),
        ]

    def _close(self, slot: int, now: float, usual: Usual) -> ClosedSlot:
        self._next = slot + self._interval_s
        readings: list[Reading] = []
        notices, self._notices = self._notices, []
        for buffer in self._feeds:
            new_readings, new_notices = buffer.close(self._next, self._clock.monotonic(), usual)
            readings += new_readings
            notices += new_notices
        notices += self._source_notices()
        return ClosedSlot(
            slot,
            tuple(reading for reading in readings if reading.slot == slot),
            notices=tuple(notices),
            behind=self._is_behind(now),
            late=tuple(reading for reading in readings if reading.slot != slot),
        )
