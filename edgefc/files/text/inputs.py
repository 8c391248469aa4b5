"""Paths, folders, archives and standard input, opened as plain files."""

import bz2
import gzip
import io
import lzma
import shutil
import sys
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO, Any

from edgefc.core.errors import EdgefcError

MAX_UNPACKED = 2**30  # bytes from one archive: some 25 million tidy rows
MAX_MEMBERS = 100_000
MAX_NESTING = 3  # a zip of gzipped tars
_CHUNK = 2**22
_STREAMS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (
    *(OSError, EOFError, zlib.error, lzma.LZMAError),
    *(zipfile.BadZipFile, tarfile.TarError, RuntimeError),
)
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


@dataclass(frozen=True)
class InputFile:
    place: str  # for messages
    name: str  # the file's own, without its folder
    file: IO[bytes]  # seekable, and open until the next source is asked for
    found: bool = False  # in a folder or an archive, rather than named by the user

    def __str__(self) -> str:
        return self.place

    @property
    def stem(self) -> str:
        path = PurePosixPath(self.name)
        while path.suffix[1:2].isalpha() and len(path.suffix) <= len(".parquet"):
            path = path.with_suffix("")
        return path.name

    @property
    def size(self) -> int:
        position = self.file.tell()
        size = self.file.seek(0, io.SEEK_END)
        self.file.seek(position)
        return size

    def head(self, size: int) -> bytes:
        self.file.seek(0)
        content = self.file.read(size)
        self.file.seek(0)
        return content


def list_files(path: Path | str) -> list[Path]:
    """The file itself, or all that a folder holds."""
    path = Path(path)
    if str(path) == "-" or not path.is_dir():
        return [path]
    files = [
        file
        for file in sorted(path.rglob("*"))
        if file.is_file() and not _is_hidden(file.relative_to(path).as_posix())
    ]
    if not files:
        raise EdgefcError(f"{path}: this folder holds no files. Check the path.")
    return files


def open_sources(path: Path, found: bool = False) -> Iterator[InputFile]:
    """A file, or each file that it holds if it is an archive."""
    piped = str(path) == "-"
    place = "standard input" if piped else str(path)
    try:
        file = sys.stdin.buffer if piped else path.open("rb")
    except OSError as error:
        raise EdgefcError(f"{place}: {error.strerror}. Check the path.") from None
    if piped or not file.seekable():
        copy = tempfile.TemporaryFile()  # noqa: SIM115
        shutil.copyfileobj(file, copy)
        file = copy
    with file:
        source = InputFile(place, "stdin" if piped else path.name, file, found)
        yield from _Unpacking(place).sources(source)


def _is_hidden(name: str) -> bool:
    parts = PurePosixPath(name).parts
    return any(part.startswith((".", "~$", "__MACOSX", "Thumbs.db")) for part in parts)


class _Unpacking:
    """One file's archives within archives, which share one allowance of bytes."""

    def __init__(self, place: str) -> None:
        self.place = place
        self.unpacked = 0

    def sources(self, source: InputFile, depth: int = 0) -> Iterator[InputFile]:
        head = source.head(512)
        opener = next((open_ for mark, open_ in _STREAMS.items() if head.startswith(mark)), None)
        if depth > MAX_NESTING:
            raise EdgefcError(f"{source.place}: archives are nested too deep. Unpack it first.")
        try:
            if opener:
                self._check_gzip_size(source, head)
                yield from self._unpack(replace(source, file=opener(source.file)), depth)
            elif head.startswith(b"PK\x03\x04"):
                yield from self._zip(source, depth)
            elif head[257:262] == b"ustar":
                yield from self._tar(source, depth)
            else:
                yield source
        except _DAMAGE as error:
            raise EdgefcError(
                f"{source.place}: cannot unpack it ({error}). Copy or export it again."
            ) from None

    def _check_gzip_size(self, source: InputFile, head: bytes) -> None:
        """A gzip file ends with its size, unless it was cut short; deflate gains 1,032-fold."""
        if head.startswith(b"\x1f\x8b") and source.size * 1032 > MAX_UNPACKED:
            source.file.seek(-4, io.SEEK_END)
            stated = int.from_bytes(source.file.read(4), "little")
            source.file.seek(0)
            if stated <= source.size * 1032:
                self._check(stated, "unpacks to more than {}, or is cut short")

    def _zip(self, source: InputFile, depth: int) -> Iterator[InputFile]:
        with zipfile.ZipFile(source.file) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            self._check(sum(member.file_size for member in members))
            if _WORKBOOK_PARTS & set(archive.namelist()):
                yield source
                return
            if len(members) > MAX_MEMBERS:
                raise EdgefcError(f"{source.place}: over {MAX_MEMBERS:,} files. Unpack it first.")
            for member in sorted(members, key=lambda member: member.filename):
                yield from self._member(source, member.filename, archive.open(member), depth)

    def _tar(self, source: InputFile, depth: int) -> Iterator[InputFile]:
        self.unpacked = max(0, self.unpacked - source.size)  # its members are counted instead
        with tarfile.open(fileobj=source.file, mode="r:") as archive:
            for member in archive:
                if member.isfile() and (file := archive.extractfile(member)):
                    yield from self._member(source, member.name, file, depth)

    def _member(
        self, archive: InputFile, name: str, file: IO[bytes], depth: int
    ) -> Iterator[InputFile]:
        if not _is_hidden(name):
            member = InputFile(
                f"{archive.place}/{name}", PurePosixPath(name).name, file, found=True
            )
            yield from self._unpack(member, depth)

    def _unpack(self, packed: InputFile, depth: int) -> Iterator[InputFile]:
        with packed.file, tempfile.SpooledTemporaryFile(_CHUNK) as copy:
            while chunk := packed.file.read(_CHUNK):
                self._check(len(chunk))
                self.unpacked += copy.write(chunk)
            yield from self.sources(replace(packed, file=copy), depth + 1)

    def _check(self, size: int, cause: str = "unpacks to more than {}") -> None:
        if self.unpacked + size > MAX_UNPACKED:
            limit = f"the limit of {MAX_UNPACKED / 2**30:g} GiB"
            raise EdgefcError(
                f"{self.place}: this archive {cause.format(limit)}. "
                "If you trust it, unpack it yourself and pass the files."
            )
