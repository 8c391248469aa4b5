"""The `bundles` folder. One small file names the bundle in service, so one rename swaps it.

The agent and commands both change it, under a lock; a running agent follows what it finds.
"""

import fcntl
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

import msgspec
from msgspec.structs import replace

from edgefc.core.durable import make_folder, write_file
from edgefc.core.errors import EdgefcError
from edgefc.protocol.messages import Refusal

FORMAT = 1


class Entry(msgspec.Struct, frozen=True):
    """An installed bundle."""

    version: int
    model: str


class Versioned(msgspec.Struct, frozen=True):
    """The one field that every format of the record has."""

    format: int = FORMAT


class RegistryState(Versioned, frozen=True):
    """Which bundle is in service, which came before it, and which was refused."""

    current: Entry | None = None
    previous: Entry | None = None
    highest: int = 0  # the highest version ever installed
    on_trial: bool = False
    refused: Refusal | None = None

    @property
    def version(self) -> int:
        return self.current.version if self.current else 0

    def gone_back(self, refusal: Refusal) -> Self:
        """The record after a return to the previous bundle."""
        if refusal.model_version != self.version:
            return self
        return replace(self, current=self.previous, previous=None, on_trial=False, refused=refusal)

    def passed(self, version: int) -> Self:
        """The record after this version has passed its trial."""
        return replace(self, on_trial=False) if version == self.version else self


class Registry:
    """Reads and changes the record of installed bundles."""

    def __init__(self, state_dir: Path) -> None:
        self.folder = state_dir / "bundles"
        self.record = RegistryState()
        self._path = self.folder / "shelf.json"
        self._seen: tuple[int, int] | None = None
        self.refresh()

    def path(self, entry: Entry) -> Path:
        return self.folder / f"{entry.version}.bundle"

    def refresh(self) -> None:
        """Read the record if it has changed. It costs one `stat`."""
        try:
            status = self._path.stat()
        except (FileNotFoundError, NotADirectoryError):
            return
        if (stamp := (status.st_ino, status.st_mtime_ns)) != self._seen:
            self.record, self._seen = self._read(), stamp

    def install(self, content: bytes, entry: Entry) -> bool:
        """Put a verified bundle on trial. False if it, or a newer one, got there first."""
        with self._locked():
            if entry.version <= self.record.highest:
                return False
            write_file(self.path(entry), content)
            self._write(
                RegistryState(FORMAT, entry, self.record.current, entry.version, on_trial=True)
            )
        return True

    def change(self, change: Callable[[RegistryState], RegistryState]) -> None:
        """Apply a change to the record. If the disk fails, it still holds in this process."""
        try:
            with self._locked():
                if (record := change(self.record)) != self.record:
                    self._write(record)
        except OSError:
            self.record = change(self.record)
            raise

    def _read(self) -> RegistryState:
        content = self._path.read_bytes()
        try:
            if (found := msgspec.json.decode(content, type=Versioned).format) > FORMAT:
                raise EdgefcError(
                    f"{self._path} has format {found}, and this edgefc reads format {FORMAT}. "
                    "Upgrade edgefc."
                )
            return msgspec.json.decode(content, type=RegistryState)
        except (msgspec.DecodeError, UnicodeError):
            return self._from_file_names()

    def _from_file_names(self) -> RegistryState:
        """Stands in for a damaged record."""
        names = (path.stem for path in self.folder.glob("*.bundle"))
        versions = sorted((int(name) for name in names if name.isdecimal()), reverse=True)
        current, previous, *_ = *(Entry(version, "") for version in versions), None, None
        return RegistryState(FORMAT, current, previous, max(versions, default=0))

    def _write(self, record: RegistryState) -> None:
        write_file(self._path, msgspec.json.encode(record))
        self.refresh()
        self.record = record
        kept = {self.path(entry) for entry in (record.current, record.previous) if entry}
        for path in {*self.folder.glob("*.bundle"), *self.folder.glob(".*.draft")} - kept:
            with suppress(OSError):
                path.unlink()

    @contextmanager
    def _locked(self) -> Iterator[None]:
        make_folder(self.folder)
        descriptor = os.open(self.folder, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            self.refresh()
            yield
        finally:
            os.close(descriptor)
