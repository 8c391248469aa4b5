"""Rows straight from a SQLite file's leaf pages, whatever has become of the pages above them.

SQLite itself stops at the first bad page on its way down, and reads nothing without a header.
"""

import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

TABLE_LEAF = 0x0D
WAL_HEADER_BYTES, FRAME_HEADER_BYTES = 32, 24
INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}  # by serial type
CONSTANTS = {0: None, 8: 0, 9: 1}
FLOAT, FIRST_TEXT = 7, 13


def leaf_rows(path: Path, usual_page_bytes: int) -> Iterator[tuple[object, ...]]:
    """The rowid and columns of every table's rows, in the file and its WAL, perhaps repeated."""
    with path.open("rb") as file:
        size = int.from_bytes(file.read(18)[16:])
    size = size if size >= 512 and size.bit_count() == 1 else usual_page_bytes
    for page in _pages(path, size, 0, 0):
        yield from _rows(page)
    for page in _pages(Path(f"{path}-wal"), size, WAL_HEADER_BYTES, FRAME_HEADER_BYTES):
        yield from _rows(page)


def _pages(path: Path, size: int, start: int, gap: int) -> Iterator[bytes]:
    with suppress(FileNotFoundError), path.open("rb", buffering=0) as file:
        for offset in range(start + gap, path.stat().st_size, size + gap):
            with suppress(OSError):  # a bad sector
                file.seek(offset)
                yield file.read(size)


def _rows(page: bytes) -> Iterator[tuple[object, ...]]:
    if page[0] == TABLE_LEAF:
        for cell in range(min(int.from_bytes(page[3:5]), len(page) // 2)):
            with suppress(ValueError, IndexError, struct.error):
                yield _row(page, struct.unpack_from(">H", page, 8 + 2 * cell)[0])


def _row(page: bytes, at: int) -> tuple[object, ...]:
    length, at = _varint(page, at)
    rowid, start = _varint(page, at)
    header_length, at = _varint(page, start)
    body = start + header_length
    columns: list[object] = []
    while at < start + header_length:
        serial_type, at = _varint(page, at)
        value, body = _value(page, body, serial_type)
        columns.append(value)
    if not body == start + length <= len(page):
        raise ValueError("the row is damaged, or goes on in another page")
    return rowid, *columns


def _value(page: bytes, at: int, serial_type: int) -> tuple[object, int]:
    if serial_type in CONSTANTS:
        return CONSTANTS[serial_type], at
    if size := INTEGER_BYTES.get(serial_type):
        return int.from_bytes(page[at : at + size], signed=True), at + size
    if serial_type == FLOAT:
        return struct.unpack_from(">d", page, at)[0], at + 8
    size, is_blob = divmod(serial_type - FIRST_TEXT, 2)
    if size < 0 or is_blob:
        raise ValueError("the store has no such values")
    return page[at : at + size].decode(), at + size


def _varint(page: bytes, at: int) -> tuple[int, int]:
    value = 0
    for index in range(at, at + 8):
        value = value << 7 | page[index] & 0x7F
        if page[index] < 0x80:
            return value, index + 1
    raise ValueError("no number of ours is this long")
