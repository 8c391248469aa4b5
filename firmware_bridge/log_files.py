"""Following a log through growth and rotation.

A file is known by its first event, not by its name or inode. So it is the same file after it has
been renamed, copied and truncated, or gzipped, and after a restart.
"""

import gzip
import math
import os
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import IO, NamedTuple

from firmware_bridge.event_lines import names_parameter_first, parse_event
from firmware_bridge.source import SourceError

HEAD_BYTES = 4096  # the first event is within these
CHUNK_BYTES = 32768
HISTORY_BYTES = 64 * 2**20  # a first start reads only this much of the newest files
FILES_PER_POLL = 100  # a folder of many files is listed that much less often
UNFINISHED = (".tmp", ".part", ".filepart")
DAMAGE = (EOFError, zlib.error, gzip.BadGzipFile)  # or a file that is still being packed

Binary = IO[bytes] | gzip.GzipFile


class NoTextLog(SourceError):
    """There are files, but none is a log in text."""


class Head(NamedTuple):
    """A file's first event, by which it is known."""

    began: str  # sorts by time
    first_line: str
    parameter_first: bool


@dataclass
class Listed:
    """A file as it was when the folder was last listed."""

    stamp: tuple[int, int]  # size and modification time
    head: Head | None
    drained: bool = False


class LogPart(NamedTuple):
    """The next part of a log."""

    head: Head
    lines: list[bytes]
    offset: int  # after these lines
    after_loss: bool  # the file before went away unfinished


class LogFiles:
    """Reads a file or a folder of logs in order of time, each part once."""

    def __init__(self, path: Path, resume: tuple[Head, int] | None) -> None:
        self._path = path
        self._listed: dict[Path, Listed] = {}
        self._offsets: dict[Head, float] = {}
        self._file: Binary | None = None
        self._head = resume[0] if resume else None
        self._polls_to_skip = 0
        self._list()
        heads = {entry.head for entry in self._listed.values() if entry.head}
        if not heads and any(one.stamp[0] > HEAD_BYTES for one in self._listed.values()):
            raise NoTextLog(
                f"{path}: it is no Econolite or MaxTime log, and no line there is a time, an event "
                "code and a parameter. Decode the controller's log to CSV first."
            )
        if resume:
            self._offsets = {head: math.inf for head in heads if head < resume[0]} | dict([resume])
        else:
            self._skip_old_history()

    @property
    def is_empty(self) -> bool:
        """Whether no log in text has been seen."""
        return self._head is None and not any(one.head for one in self._listed.values())

    def read(self) -> LogPart | None:
        """The next whole lines, from the oldest file that has any."""
        if self._file and self._head:
            if _read_head(self._file) != self._head:  # truncated
                self.close()
            elif chunk := self._read_from(self._file, self._head):
                return chunk
        if self._polls_to_skip:
            self._polls_to_skip -= 1
        else:
            self._list()
        return self._read_another()

    def close(self) -> None:
        if self._file:
            self._file.close()
        self._file = None

    def _skip_old_history(self) -> None:
        sizes = {one.head: one.stamp[0] for one in self._listed.values() if one.head}
        newer_bytes = 0
        for head in sorted(sizes, reverse=True):
            if newer_bytes >= HISTORY_BYTES:
                self._offsets[head] = math.inf
            newer_bytes += sizes[head]

    def _read_another(self) -> LogPart | None:
        heads = {entry.head for entry in self._listed.values() if entry.head}
        waiting = (
            (one.head, path) for path, one in self._listed.items() if one.head and not one.drained
        )
        for head, path in sorted(waiting):
            if self._offsets.get(head) != math.inf and (file := _open(path)):
                lost = self._head is not None and self._file is None and self._head not in heads
                unchanged = _read_head(file) == head
                if unchanged and (chunk := self._read_from(file, head, finished=head < max(heads))):
                    self.close()
                    self._file, self._head = file, head
                    return chunk._replace(after_loss=lost)
                file.close()
            self._listed[path].drained = True
        return None

    def _read_from(self, file: Binary, head: Head, finished: bool = False) -> LogPart | None:
        """A last line without its end counts only in a file that has a successor."""
        offset = int(self._offsets.get(head, 0))
        try:
            file.seek(offset)
            data = file.read(CHUNK_BYTES)
        except DAMAGE:
            return None
        whole = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
        if not whole and (finished or len(data) == CHUNK_BYTES):
            whole = len(data)
        if not whole:
            return None
        self._offsets[head] = offset + whole
        return LogPart(head, data[:whole].splitlines(), offset + whole, after_loss=False)

    def _list(self) -> None:
        files = self._files()
        before, self._listed = self._listed, {}
        for path, stat in files:
            stamp = (stat.st_size, stat.st_mtime_ns)
            known = before.get(path)
            self._listed[path] = (
                known if known and known.stamp == stamp else Listed(stamp, _head_of(path))
            )
        heads = {entry.head for entry in self._listed.values()}
        if new := heads - {entry.head for entry in before.values()}:
            for entry in self._listed.values():  # its unended last line may now be final
                entry.drained = entry.drained and entry.head not in (self._head, *new)
        self._offsets = {h: at for h, at in self._offsets.items() if h in heads or h == self._head}
        self._polls_to_skip = len(self._listed) // FILES_PER_POLL

    def _files(self) -> list[tuple[Path, os.stat_result]]:
        """A folder's files, or one file and those that rotation has made of it."""
        is_folder, name = self._path.is_dir(), self._path.name
        rotated = "" if is_folder else (f"{name}.", f"{name}-")
        files = []
        try:
            for path in (self._path if is_folder else self._path.parent).iterdir():
                ours = path == self._path or path.name.startswith(rotated)
                hidden = is_folder and path.name.startswith(".")
                if ours and not hidden and path.suffix not in UNFINISHED and path.is_file():
                    files.append((path, path.stat()))
        except OSError as error:
            raise SourceError(f"{self._path}: {error.strerror}. Check the path.") from None
        # In the middle of a rotation there may be no file, but not twice in a row.
        if not is_folder and not files and not self._listed:
            raise SourceError(f"{self._path}: No such file or directory. Check the path.")
        return files


def _open(path: Path) -> Binary | None:
    try:
        return gzip.GzipFile(path) if path.suffix == ".gz" else path.open("rb", buffering=0)
    except FileNotFoundError:  # rotated since it was listed
        return None
    except OSError as error:
        raise SourceError(f"{path}: {error.strerror}. Let the agent's user read it.") from None


def _head_of(path: Path) -> Head | None:
    if (file := _open(path)) is None:
        return None
    with file:
        return _read_head(file)


def _read_head(file: Binary) -> Head | None:
    try:
        file.seek(0)
        lines = file.read(HEAD_BYTES).splitlines(keepends=True)
    except DAMAGE:
        return None
    for index, line in enumerate(lines):
        if line.endswith((b"\n", b"\r")) and (event := parse_event(line)):
            swapped = any(map(names_parameter_first, lines[:index]))
            return Head(event.moment.isoformat(), line.strip().decode(errors="replace"), swapped)
    return None


Chunk = LogPart  # its released name
