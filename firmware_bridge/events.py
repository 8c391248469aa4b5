"""High-resolution controller logs: files in a folder, or fetched from the controller itself."""

import logging
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import msgspec
from msgspec.structs import replace

from firmware_bridge.controller_logs.cursor import Mark
from firmware_bridge.controller_logs.files import FolderReader, holds_controller_logs
from firmware_bridge.controller_logs.folders import Folder, FtpFolder, LocalFolder
from firmware_bridge.controller_logs.maxtime import MaxTimeReader
from firmware_bridge.controller_logs.reader import FetchSettings, LogReader, parse_url
from firmware_bridge.event_lines import LogEvent, parse_event
from firmware_bridge.event_meter import (
    INTERLEAVED,
    MAX_CHANNEL,
    MOST_QUIET_S,
    OFF,
    ON,
    EventMeter,
    MeterState,
)
from firmware_bridge.log_files import Head, LogFiles, NoTextLog
from firmware_bridge.source import Context, Sample, Seconds, Source
from firmware_bridge.timestamps import meanings

log = logging.getLogger(__name__)

POLL_S = {None: 2, "http": 10, "https": 10, "ftp": 30, "sftp": 30}  # by the URL's scheme
LONGEST_FILE_S = 3600  # a controller may show its log only once an hour
MOST_WITHOUT_DETECTORS = 500  # events, some dozens of a signal's cycles
NO_DETECTORS = (
    "the log has the signal's events, but none from a detector, so every count is zero. If there "
    "is traffic, turn on the logging of detector events (codes 81 and 82) in the controller."
)


class EventsSettings(FetchSettings, frozen=True, kw_only=True):
    """The keys of an `events` source."""

    path: Path | None = None
    signal: str | int | None = None  # in a log of several controllers; else the first one
    timezone: str | None = None  # of the controller's clock, if not the agent's
    quiet_s: Annotated[float, msgspec.Meta(gt=0, le=3600)] | None = None  # else by the flow
    poll_s: Annotated[float, msgspec.Meta(gt=0, le=60)] | None = None
    grace_s: Seconds = 60

    def __post_init__(self) -> None:
        if (self.path is None) == (self.url is None):
            raise ValueError("give either the path of a log or the url of a controller")
        super().__post_init__()
        self.numbers("channel", 0, MAX_CHANNEL)
        try:
            ZoneInfo(self.timezone or "UTC")
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(
                f'"{self.timezone}" is not a time zone. Write it like "America/Denver"'
            ) from None

    @property
    def scheme(self) -> str | None:
        """How the log is fetched, if it is."""
        return parse_url(self.url).scheme if self.url else None

    @property
    def needs(self) -> str | None:
        return "asyncssh" if self.scheme == "sftp" else None

    @property
    def lull_s(self) -> float:
        return LONGEST_FILE_S if self.scheme in ("ftp", "sftp") else self.quiet_s or MOST_QUIET_S


class Position(msgspec.Struct):
    """How far a log has been read and counted."""

    head: Head | None  # this and the offset are of a log in text
    offset: int
    meter: MeterState
    mark: Mark | None = None  # of a controller's own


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
        self._stored = msgspec.convert(context.position, Position | None, str_keys=True)
        self._mark = self._stored.mark if self._stored else None
        self._events = 0
        channels = self._stored.meter.channels.values() if self._stored else ()
        self._has_detectors = any(presence.timed for presence in channels)
        self._log: LogFiles | LogReader
        if settings.path is None:
            self._follow(self._fetched())
        else:
            self._follow(self._local(settings.path))

    def read(self) -> list[Sample]:
        path, more = self.settings.path, self._read_more()
        unread = isinstance(self._log, LogFiles) and self._log.is_empty
        if path and unread and holds_controller_logs(LocalFolder(path)):  # the first has come
            self._log.close()
            self._follow(self._own_files(path))
            more = self._read_more()
        self.caution = self._log.caution if isinstance(self._log, LogReader) else None
        if self._events >= MOST_WITHOUT_DETECTORS and not self._has_detectors:
            self.caution = self.caution or NO_DETECTORS
        self.pause_s = 0 if more else self.settings.poll_s or POLL_S[self.settings.scheme]
        samples = sorted(self._meter.take(flush=not more), key=lambda sample: sample.end)
        if samples:
            samples[-1] = replace(samples[-1], position=msgspec.to_builtins(self._position))
        return samples

    def close(self) -> None:
        self._log.close()

    def _fetched(self) -> LogReader:
        settings, mark, clock = self.settings, self._mark, self.context.clock
        if settings.scheme == "sftp":
            from firmware_bridge.controller_logs.sftp import SftpFolder  # 12 MB

            folder: Folder = SftpFolder(settings)
        elif settings.scheme == "ftp":
            folder = FtpFolder(settings)
        else:
            return MaxTimeReader(settings, mark, clock)
        return FolderReader(folder, mark, self._signal, self._zone, clock)

    def _local(self, path: Path) -> LogFiles | LogReader:
        """Where a decoder writes text beside the controller's own files, the text is read."""
        stored = self._stored
        if self._mark and holds_controller_logs(LocalFolder(path)):
            return self._own_files(path)
        try:
            return LogFiles(path, (stored.head, stored.offset) if stored and stored.head else None)
        except NoTextLog:
            if not holds_controller_logs(LocalFolder(path)):
                raise
            return self._own_files(path)

    def _own_files(self, path: Path) -> LogReader:
        mark, clock = self._mark, self.context.clock
        return FolderReader(LocalFolder(path), mark, self._signal or "", self._zone, clock)

    def _follow(self, reader: LogFiles | LogReader) -> None:
        """A position in another kind of log says nothing of this one."""
        stored = self._stored
        if not stored or (stored.head is None) == isinstance(reader, LogFiles):
            stored = Position(None, 0, MeterState())
        channels = self.settings.numbers("channel", 0, MAX_CHANNEL)
        self._log, self._position = reader, stored
        self._meter = EventMeter(channels, self.settings.quiet_s, stored.meter)

    def _read_more(self) -> bool:
        """Count the log's next part, and say whether there was one."""
        position, state = self._position, self._meter.state
        if isinstance(self._log, LogReader):
            steps = self._log.read()
            for step in steps:
                state.broken |= step.after_loss
                state.changes = INTERLEAVED  # it never lists one channel after another
                self._add(step.event)
            self._meter.idle(self._log.quiet_s)
            position.mark = self._log.mark
            return bool(steps)
        if chunk := self._log.read():
            state.broken |= chunk.after_loss
            for line in chunk.lines:
                event = parse_event(line, chunk.head.parameter_first)
                if event and self._is_ours(event):
                    self._add(event)
            position.head, position.offset = chunk.head, chunk.offset
        return chunk is not None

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
        self._events += 1
        self._has_detectors |= event.code in (ON, OFF)
        latest = self._meter.state.latest or 0
        if times := meanings(event.moment, self._zone):
            time = min(times, key=lambda one: abs(one - latest))  # in the doubled hour
            self._meter.add(time, event.code, event.parameter)
