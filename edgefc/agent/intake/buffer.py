"""A live source's samples, held until their slots close.

Samples on the monotonic clock get their date only then. So those from before the wall clock was
set, or from just before it jumped, need no care of their own.
"""

import logging
import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec

from edgefc.agent.intake.aggregation import EDGE_S, end_of, split, start_of, take_until
from edgefc.agent.intake.clock import WallClock
from edgefc.agent.intake.closed import Notice, Usual
from edgefc.agent.intake.detector import Detector
from edgefc.agent.intake.stations import Station
from edgefc.core.readings import Reading
from edgefc.core.times import DAY, MINUTE, format_duration, slot_at
from firmware_bridge import LiveSettings, Sample

log = logging.getLogger(__name__)

MAX_HELD = 20_000  # samples of one source, about 4 MB
SKEW_S = 5 * MINUTE  # a source whose clock is further ahead is reported


class Resume(msgspec.Struct, frozen=True):
    """Where a source goes on after a restart: `position` lies a little before what is stored."""

    position: Any = None
    stored_until: dict[str, float] = {}  # by station


class SampleBuffer:
    """Holds one source's samples. Times called `at` are monotonic, the others wall time."""

    def __init__(
        self,
        name: str,
        settings: LiveSettings,
        interval_s: int,
        wall: WallClock,
        resume: Any,
        at: float,
    ) -> None:
        self.name = name
        self.resume = msgspec.convert(resume, Resume) if resume else Resume()
        self.problem: str | None = None
        self.stations = [
            Station(
                station,
                list(map(str, detectors)),
                interval_s,
                settings.single_lane,
                settings.freeway,
            )
            for station, detectors in settings.stations.items()
        ]
        self._interval_s, self.grace_s, self._wall = interval_s, settings.grace_s, wall
        self._lanes = {one: {name: Detector(at) for name in one.detectors} for one in self.stations}
        self._done = dict.fromkeys(self.stations, -math.inf)  # each has its readings until then
        self._stored_until = self.resume.stored_until
        self._bookmarks: deque[Sample] = deque()
        self._opened_at = at
        self._too_late = 0.0
        self._lull_s = settings.lull_s
        self.period_s = 0.0  # between the source's reports, if it says

    def add(self, samples: Iterable[Sample], at: float) -> None:
        offset, now = self._wall.offset, self._wall.now()
        for sample in samples:
            ahead_s = sample.end - now if sample.dated and now is not None else 0
            self.problem = _skew_problem(ahead_s)
            if ahead_s > DAY:
                continue
            if sample.position is not None:
                self._bookmark(sample)
            for station, lanes in self._lanes.items():
                stored = sample.dated and sample.end <= self._stored_until.get(station.name, 0)
                if not stored and (lane := lanes.get(sample.detector)):
                    lane.add(sample, at, offset)

    def make_room(self, at: float) -> bool:
        """Whether it can take more. A log can wait; of what cannot, the oldest goes."""
        lanes = list(self._all_lanes())
        if sum(len(lane.samples) for lane in lanes) < MAX_HELD:
            return True
        last_heard_at = max(lane.heard_at for lane in lanes)
        for lane in lanes:
            if not self._bookmarks:
                while len(lane.samples) > MAX_HELD / len(lanes):
                    lane.samples.popleft()
            elif lane.heard_at == last_heard_at:
                lane.heard_at = at  # it is we who do not listen
        return not self._bookmarks

    def first_slot_from(self, since: float) -> int | None:
        """The earliest slot for which it holds anything."""
        offset = self._wall.offset
        firsts = (
            next((one for one in lane.samples if end_of(one, offset) > since + EDGE_S), None)
            for lane in self._all_lanes()
        )
        starts = [max(start_of(first, offset) + EDGE_S, since) for first in firsts if first]
        return slot_at(min(starts), self._interval_s) if starts else None

    def wait_s(self, end: float, at: float) -> float:
        """How much longer the slot that ends then should wait. Silent detectors hold up nothing."""
        due_at = max(end - self._wall.offset, self._opened_at)
        return max(
            (
                min(due_at, lane.heard_at) + lane.patience_s(self.grace_s) - at
                for lane in self._all_lanes()
                if not lane.reached(end, self._wall.offset)
            ),
            default=0,
        )

    def is_silent(self, at: float, station: Station | None = None) -> bool:
        lanes = self._lanes[station].values() if station else self._all_lanes()
        return all(self._silent(lane, at) for lane in lanes)

    def is_new(self) -> bool:
        """Whether the source has yet to give its first sample."""
        return not any(lane.newest for lane in self._all_lanes())

    def counted_since(self, start: float) -> dict[str, float]:
        """Each station's vehicles from then on, if any of its detectors has reported that time."""
        counted: dict[str, float] = {}
        for station, lanes in self._lanes.items():
            for lane in lanes.values():
                for sample in reversed(lane.samples):
                    if (tail_s := end_of(sample, self._wall.offset) - start) <= EDGE_S:
                        break
                    if tail_s < sample.length:
                        sample = split(sample, sample.length - tail_s)[1]
                    if sample.count is not None:
                        counted[station.name] = counted.get(station.name, 0) + sample.count
        return counted

    def close(self, end: int, at: float, usual: Usual) -> tuple[list[Reading], list[Notice]]:
        """Readings for the slots before `end` that can gain nothing more."""
        readings: list[Reading] = []
        notices: list[Notice] = []
        for station in self.stations:
            for slot, samples in self._finished_slots(station, end, at):
                new_readings, new_notices = station.close(slot, samples, usual)
                readings += new_readings
                notices += new_notices
            if self._done[station] < end and self.is_silent(at, station):
                station.fall_silent()
        self._advance_position()
        if self._too_late:
            log.warning(
                'Source "%s": %d vehicles came after their slots were stored, and are left out. '
                "If this goes on, raise grace_s.",
                self.name,
                self._too_late,
            )
            self._too_late = 0
        return readings, notices

    def go_back(self, slot: int) -> None:
        self._done = {station: min(done, slot) for station, done in self._done.items()}
        self._stored_until = {name: min(end, slot) for name, end in self._stored_until.items()}

    def _finished_slots(
        self, station: Station, end: int, at: float
    ) -> Iterator[tuple[int, dict[str, list[Sample]]]]:
        lanes, offset = self._lanes[station], self._wall.offset
        for lane in lanes.values():
            stale = take_until(lane.samples, self._done[station], offset)
            self._too_late += sum(sample.count or 0 for sample in stale)
        while starts := [start_of(one.samples[0], offset) for one in lanes.values() if one.samples]:
            slot = slot_at(min(starts) + 2 * EDGE_S, self._interval_s)
            until = slot + self._interval_s
            waiting = (one for one in lanes.values() if not one.reached(until, offset))
            if until > end or not all(self._silent(lane, at) for lane in waiting):
                return
            self._done[station] = until
            shares = {name: take_until(one.samples, until, offset) for name, one in lanes.items()}
            yield slot, shares

    def _bookmark(self, sample: Sample) -> None:
        """One a minute is enough, and a position may be kilobytes."""
        if not self._bookmarks or self._bookmarks[-1].end // MINUTE != sample.end // MINUTE:
            self._bookmarks.append(sample)

    def _advance_position(self) -> None:
        """To the newest one before which every sample has become a reading."""
        offset = self._wall.offset
        held = (start_of(lane.samples[0], offset) for lane in self._all_lanes() if lane.samples)
        until = min(held, default=math.inf) + EDGE_S
        position = self.resume.position
        while self._bookmarks and end_of(self._bookmarks[0], offset) <= until:
            position = self._bookmarks.popleft().position
        if position is not None or self._bookmarks:
            done = {station.name: end for station, end in self._done.items() if end > 0}
            self.resume = Resume(position, self._stored_until | done)

    def _silent(self, lane: Detector, at: float) -> bool:
        """A log that comes in batches is not silent between them, though no slot waits for it."""
        # The period in progress at the start is of unknown age, and may be left out.
        lull_s = max(lane.lull_s, self._lull_s) if lane.newest else 2 * self.period_s
        return at >= lane.heard_at + lane.patience_s(self.grace_s) + lull_s

    def _all_lanes(self) -> Iterator[Detector]:
        return (lane for lanes in self._lanes.values() for lane in lanes.values())


def _skew_problem(ahead_s: float) -> str | None:
    if ahead_s <= SKEW_S:
        return None
    ahead = format_duration(round(ahead_s / SKEW_S) * SKEW_S)
    return f"its times are about {ahead} ahead. Check its clock and the time zone."
