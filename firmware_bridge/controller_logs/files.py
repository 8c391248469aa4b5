"""Follows a folder of Econolite's files or MaxTime's downloads, in order of time."""

import logging
import re
import zlib
from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

from msgspec.structs import replace

from firmware_bridge.controller_logs.cursor import (
    HOUR_MS,
    MINUTE_MS,
    Mark,
    Step,
    ends_at,
    new_steps,
    period_end,
)
from firmware_bridge.controller_logs.folders import Folder, LocalFolder
from firmware_bridge.controller_logs.formats import (
    HEAD_BYTES,
    ControllerLog,
    LogError,
    decode_log,
    from_moment,
    maker_of,
)
from firmware_bridge.controller_logs.reader import LogReader
from firmware_bridge.source import Clock

log = logging.getLogger(__name__)

HISTORY_MS = 14 * 24 * HOUR_MS  # a first start reads only this far back from the newest file
AHEAD_MS = 24 * HOUR_MS  # a file from further in the future would hide all that follow it
SETTLE_S = 20  # a file that is the same for this long after its period's end is whole
MAX_TAIL_MS = 3 * MINUTE_MS  # one whose events stop sooner before that end may have been cut off
NAMES_PER_POLL = 2000  # a folder of many files is listed that much less often

_DATED = re.compile(r"_(\d{4})_(\d\d)_(\d\d)_(\d\d)(\d\d)\.datz?$", re.IGNORECASE)


@dataclass
class Entry:
    """What is known of one file. Times are those of `ControllerLog`."""

    span: tuple[int, int] | None  # by Econolite's name, or else by its content
    named: bool
    stamp: Hashable | None = None  # when it was last fetched
    versions: int = 0
    digest: int | None = None
    seen_at: float = 0  # monotonic: since when it has had this content
    pending: bool = False  # it has been dated, and its events are yet to be read
    problem: str | None = None


def holds_controller_logs(folder: LocalFolder) -> bool:
    """Whether any file there is a controller's own log."""
    heads = (folder.fetch(name, HEAD_BYTES) for name in folder.logs())
    return any(head and maker_of(head) for head in heads)


class FolderReader(LogReader):
    """Reads each file that is new or has changed, from the marked one on.

    With `signal` it reads that controller's files alone, and with "" those of the first it meets.
    """

    def __init__(
        self, folder: Folder, mark: Mark | None, signal: str | None, zone: ZoneInfo, clock: Clock
    ) -> None:
        super().__init__(mark)
        self._folder, self._zone, self._clock = folder, zone, clock
        self._signal, self._chosen = signal, bool(signal)
        self._entries: dict[str, Entry] = {}
        self._queue: list[str] | None = None  # of this poll, newest first
        self._newest: tuple[Entry, ControllerLog] | None = None
        self._polls_to_skip = 0
        self._others = False

    def close(self) -> None:
        self._folder.close()

    def _look(self) -> Iterator[Step] | None:
        if self._queue is None:
            self._queue = self._list()
        while self._queue:
            entry = self._entries[name := self._queue.pop()]
            if (found := self._load(name, entry)) is not None and self._is_ours(found):
                self._newest = entry, found
                if self.mark and self._damaged_between(self.mark.began, found.began):
                    self.mark = replace(self.mark, cut=True)
                return new_steps(found, self.mark, self._folder.place)
        self._queue = None
        self._folder.close()  # a controller allows few sessions, and its agency needs one too
        self._note_quiet()
        self._report_damage()
        return None

    def _list(self) -> list[str]:
        if self._polls_to_skip:
            self._polls_to_skip -= 1
            return []
        names = self._folder.logs()
        self._polls_to_skip = len(names) // NAMES_PER_POLL
        self._entries = {name: self._entries.get(name) or _entry(name) for name in names}
        for name, entry in self._entries.items():
            if not entry.named:
                pending, entry.pending = entry.pending, False
                entry.pending = self._load(name, entry) is not None or pending
        now = from_moment(datetime.fromtimestamp(self._clock.wall(), self._zone))
        spans = {name: entry.span for name, entry in self._entries.items() if entry.span}
        due = {name: span for name, span in spans.items() if span[0] <= now + AHEAD_MS}
        self.caution = None
        if not due:
            cause = (
                "its files are dated in the future. Check both clocks"
                if spans
                else "it holds no .dat or .datZ file. Check the folder, and that logging is on"
            )
            self.caution = f"{self._folder.place}: {cause}."
            return []
        if self.mark:
            since = self.mark.began - self.mark.began % MINUTE_MS
        else:
            since = max(last for _, last in due.values()) - HISTORY_MS
        wanted = (name for name, (_, last) in due.items() if last >= since)
        return sorted(wanted, key=lambda name: (due[name], name), reverse=True)

    def _load(self, name: str, entry: Entry) -> ControllerLog | None:
        """The file's events, unless they are damaged or have been given before."""
        stamp, pending, entry.pending = self._folder.stamp(name), entry.pending, False
        if stamp is not None and stamp == entry.stamp and not pending:
            return None
        if (content := self._folder.fetch(name)) is None:
            return None
        entry.stamp = stamp
        if (digest := zlib.crc32(content)) != entry.digest:
            entry.digest, entry.seen_at = digest, self._clock.monotonic()
            entry.versions += 1
        elif not pending:
            return None
        try:
            found, entry.problem = decode_log(content), None
        except LogError as error:
            if entry.named or maker_of(content[:HEAD_BYTES]):
                entry.problem = f"{self._folder.place}/{name}: {error}"
            return None
        if not entry.named and (found or found.began):
            entry.span = found.began, max(found.began, max(found.times, default=0))
        return found

    def _damaged_between(self, start: int, end: int) -> bool:
        """Whether a file of a minute from `start` until before `end` could not be read."""
        minutes = range(start // MINUTE_MS, end // MINUTE_MS)
        damaged = (one.span for one in self._entries.values() if one.problem and one.named)
        return any(span and span[0] // MINUTE_MS in minutes for span in damaged)

    def _is_ours(self, found: ControllerLog) -> bool:
        if self._signal == "":
            self._signal = (self.mark and self.mark.signal) or found.signal
        if self._signal is None or found.signal in ("", self._signal):
            return True
        if not self._chosen and not self._others:
            self._others = True
            log.warning(
                "%s holds several controllers, and only %r is read. Choose one with `signal`.",
                self._folder.place,
                self._signal,
            )
        return False

    def _note_quiet(self) -> None:
        """A file that came whole speaks for the rest of its period, without waiting for the next.

        One that grew while it was watched soon has a successor that does so.
        """
        if not (self._newest and self.mark):
            return
        (entry, found), end = self._newest, period_end(self.mark)
        whole = found.maker == "Econolite" and entry.versions == 1 and not found.cut
        past_ms = from_moment(datetime.fromtimestamp(self._clock.wall(), self._zone)) - end
        settled = min(self._clock.monotonic() - entry.seen_at, past_ms / 1000) >= SETTLE_S
        tail_ms = end - self.mark.time
        if whole and settled and ends_at(found, self.mark) and 0 < tail_ms <= MAX_TAIL_MS:
            self.quiet_s = tail_ms / 1000

    def _report_damage(self) -> None:
        """A file is only called damaged once it is no longer being written."""
        newest = self.mark.began if self.mark else None
        for entry in filter(lambda one: one.problem, self._entries.values()):
            settled = self._clock.monotonic() - entry.seen_at >= SETTLE_S
            if newest is not None and (entry.span[0] < newest if entry.span else settled):
                log.warning("%s It is left out.", entry.problem)
                entry.problem = None
            elif settled or newest is None:
                self.caution = entry.problem


def _entry(name: str) -> Entry:
    if dated := _DATED.search(name):
        with suppress(ValueError):
            year, month, day, hour, minute = map(int, dated.groups())
            time = from_moment(datetime(year, month, day, hour, minute))  # noqa: DTZ001
            return Entry((time, time), named=True)
    return Entry(None, named=False)
