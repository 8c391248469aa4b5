"""High-resolution controller logs: a growing, rotating file, or a folder of them."""

import logging
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import msgspec
from msgspec.structs import replace

from firmware_bridge.event_lines import LogEvent, parse_event
from firmware_bridge.event_meter import MAX_CHANNEL, EventMeter, MeterState
from firmware_bridge.log_files import Head, LogFiles
from firmware_bridge.source import Context, LiveSettings, Sample, Seconds, Source
from firmware_bridge.timestamps import meanings

log = logging.getLogger(__name__)


class EventsSettings(LiveSettings, frozen=True, kw_only=True):
    """The keys of an `events` source."""

    path: Path
    signal: str | int | None = None  # in a log of several controllers; else the first one
    timezone: str | None = None  # of the controller's clock, if not the agent's
    quiet_s: Annotated[float, msgspec.Meta(gt=0, le=3600)] = 300  # longer without events is a gap
    poll_s: Annotated[float, msgspec.Meta(gt=0, le=60)] = 2
    grace_s: Seconds = 60

    def __post_init__(self) -> None:
        self.numbers("channel", 0, MAX_CHANNEL)
        try:
            ZoneInfo(self.timezone or "UTC")
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(
                f'"{self.timezone}" is not a time zone. Write it like "America/Denver"'
            ) from None


class Position(msgspec.Struct):
    """How far a log has been read and counted."""

    head: Head
    offset: int
    meter: MeterState


class EventsSource(Source[EventsSettings]):
    """Counts the vehicles in a controller's event log.

    Without a position it starts from what the log already holds, as history.
    """

    settings_type = EventsSettings

    def __init__(self, settings: EventsSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._zone = ZoneInfo(settings.timezone or context.timezone)
        self._signal = None if settings.signal is None else str(settings.signal)
        self._warned = settings.signal is not None
        self._position = msgspec.convert(context.position, Position | None, str_keys=True)
        resume = self._position
        channels = settings.numbers("channel", 0, MAX_CHANNEL)
        self._meter = EventMeter(
            channels, settings.quiet_s, resume.meter if resume else MeterState()
        )
        self._files = LogFiles(settings.path, (resume.head, resume.offset) if resume else None)

    def read(self) -> list[Sample]:
        chunk = self._files.read()
        self.pause_s = 0 if chunk else self.settings.poll_s
        if chunk:
            self._meter.state.broken |= chunk.after_loss
            for line in chunk.lines:
                if (event := parse_event(line, chunk.head.parameter_first)) and self._is_ours(
                    event
                ):
                    self._add(event)
            self._position = Position(chunk.head, chunk.offset, self._meter.state)
        samples = sorted(self._meter.take(flush=chunk is None), key=lambda sample: sample.end)
        if samples:
            samples[-1] = replace(samples[-1], position=msgspec.to_builtins(self._position))
        return samples

    def close(self) -> None:
        self._files.close()

    def _is_ours(self, event: LogEvent) -> bool:
        self._signal = self._signal or event.signal
        if event.signal in ("", self._signal):
            return True
        if not self._warned:
            self._warned = True
            log.warning(
                "%s holds several controllers, and only %r is read. Choose one with `signal`.",
                self.settings.path,
                self._signal,
            )
        return False

    def _add(self, event: LogEvent) -> None:
        latest = self._meter.state.latest or 0
        if times := meanings(event.moment, self._zone):
            time = min(times, key=lambda one: abs(one - latest))  # in the doubled hour
            self._meter.add(time, event.code, event.parameter)
