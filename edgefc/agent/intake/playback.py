"""Slots from replays, which are then the agent's clock."""

import logging
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from typing import Any

from edgefc.agent.intake.aggregation import aggregate, take_until
from edgefc.agent.intake.closed import ClosedSlot, Notice, Usual
from edgefc.agent.intake.config import check_station_id
from edgefc.agent.intake.stations import Station
from edgefc.core.errors import EdgefcError
from edgefc.core.readings import Reading, measure_of
from edgefc.core.times import HOUR, format_duration, format_time, slot_at, slot_from
from firmware_bridge import Clock, Context, Sample, SourceError
from firmware_bridge.replay import ReplaySettings, ReplaySource

log = logging.getLogger(__name__)

ENOUGH_STEPS = 12  # fewer rows than this may lie far apart by chance


class Tape:
    """One replay's file, cut into slots."""

    def __init__(self, settings: ReplaySettings, context: Context, interval_s: int) -> None:
        self._interval_s = interval_s
        self._ahead: deque[Sample] = deque()
        self._held: defaultdict[str, deque[Sample]] = defaultdict(deque)
        try:
            self.source = ReplaySource(settings, context)
        except SourceError as error:
            raise EdgefcError(str(error)) from None
        try:
            self._fit_to_slots(settings)
        except EdgefcError:
            self.source.close()
            raise

    def _fit_to_slots(self, settings: ReplaySettings) -> None:
        source, interval_s = self.source, self._interval_s
        for station in source.stations:
            check_station_id(station, str(settings.path))
        if source.row_s > interval_s and source.row_s_seen >= ENOUGH_STEPS:
            step = format_duration(source.row_s)
            raise EdgefcError(
                f"{settings.path}: its rows are {step} apart, but the interval is "
                f'{format_duration(interval_s)}. Set interval = "{step}".'
            )
        source.row_s = min(source.row_s, interval_s)
        start, end = source.span
        self.start = (slot_at if settings.start is None else slot_from)(start, interval_s)
        self.end = slot_from(end, interval_s)
        if self.start >= self.end:
            raise EdgefcError(
                f"{settings.path}: there is nothing to play from {format_time(start)} until "
                f"{format_time(end)}. Set start and end within the file's times."
            )

    def play(self, slot: int) -> dict[str, list[Sample]]:
        """Each series' share of this slot."""
        if not self.start <= slot < self.end:
            return {}
        end = slot + self._interval_s
        while self._refill() and self._ahead[0].start < end:
            sample = self._ahead.popleft()
            self._held[sample.detector].append(sample)
        for samples in self._held.values():
            take_until(samples, slot)
        return {series: take_until(samples, end) for series, samples in self._held.items()}

    def _refill(self) -> bool:
        if not self._ahead:
            self._ahead.extend(self.source.read())
        return bool(self._ahead)


class Playback:
    """Closes slots at the replay's pace. It reads only when polled, so it loses no row."""

    def __init__(
        self,
        replays: Sequence[ReplaySettings],
        interval_s: int,
        timezone: str,
        last_slot: int | None,
        clock: Clock,
    ) -> None:
        self._interval_s, self._clock = interval_s, clock
        resume = None if last_slot is None else last_slot + interval_s
        context = Context(timezone, resume, clock)
        self._tapes = [Tape(settings, context, interval_s) for settings in replays]
        self._start = min(tape.start for tape in self._tapes)
        self._end = max(tape.end for tape in self._tapes)
        self._next = max(self._start, resume or self._start)
        self._begin_at = replays[0].time_of("begin_at", timezone)
        self._anchor: tuple[float, float] | None = None  # a monotonic time, and ours at it
        self.speed = replays[0].speed
        self.stations: dict[str, Station] = {}
        for tape in self._tapes:
            for name in tape.source.stations:
                if name in self.stations:
                    raise EdgefcError(
                        f'{tape.source.settings.path}: another replay also has "{name}". '
                        "List the stations of each."
                    )
                self.stations[name] = Station(name, [name], interval_s)

    def start(self) -> None:
        if self._begin_at is None:
            self._anchor = self._clock.monotonic(), self._next
        else:
            since_begin = self._clock.wall() - self._begin_at
            self._anchor = self._clock.monotonic() - since_begin, self._start
        if self._next >= self._end:
            log.info("The store already holds the whole replay. Empty state_dir to play it again.")

    def close(self) -> None:
        for tape in self._tapes:
            tape.source.close()

    def now(self) -> float:
        """It stands at the start until that plays, and stops one slot after the end."""
        return min(max(self._running_time(), self._start), self._end + self._interval_s)

    def seconds_to_next(self) -> float:
        if self._next >= self._end:
            return HOUR
        return min(max(0, self._next + self._interval_s - self._running_time()) / self.speed, HOUR)

    def poll(self, usual: Usual) -> ClosedSlot | None:
        if not self._due():
            return None
        slot = self._next
        self._next += self._interval_s
        played = {name: some for tape in self._tapes for name, some in tape.play(slot).items()}
        readings: list[Reading] = []
        notices: list[Notice] = []
        for name, station in self.stations.items():
            if measure_of(name) == "count":
                new_readings, new_notices = station.close(slot, {name: played.pop(name, [])}, usual)
                readings += new_readings
                notices += new_notices
        readings += [self._mean(name, slot, some) for name, some in played.items() if some]
        if self._next >= self._end:
            log.info("The replay has ended at %s.", format_time(self._end))
        return ClosedSlot(slot, tuple(readings), notices=tuple(notices), behind=self._due())

    def source_health(self) -> Mapping[str, str]:
        return {}

    def positions(self) -> dict[str, Any]:
        """None are needed: the last stored slot says where to go on."""
        return {}

    def _mean(self, series: str, slot: int, samples: Sequence[Sample]) -> Reading:
        """Speeds and the like do not add up."""
        whole = aggregate(samples, self._interval_s)
        rows = sum(sample.length for sample in samples) / max(sample.length for sample in samples)
        return Reading(series, slot, (whole.count or 0) / rows, whole.quality)

    def _due(self) -> bool:
        return self._next < self._end and self._next + self._interval_s <= self._running_time()

    def _running_time(self) -> float:
        if self._anchor is None:
            return self._next
        monotonic, time = self._anchor
        return time + (self._clock.monotonic() - monotonic) * self.speed
