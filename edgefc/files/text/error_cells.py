"""A workbook's cells that hold an error like #DIV/0!, which fastexcel gives as empty."""

import re
import zipfile
from collections.abc import Iterator
from typing import IO, NamedTuple
from xml.etree import ElementTree

_CHUNK = 2**22
_OVERLAP = 2**14  # more than a cell with its formula, so that none is cut in two
_ERROR_CELL = re.compile(
    rb'<c r="[A-Z]+(\d+)"[^>]* t="e"[^>]*>(?:<f[^<]*(?:</f>)?)?<v>(#[^<]{1,20})</v>'
)


class ErrorCell(NamedTuple):
    line: int
    text: str


def error_cells(workbook: IO[bytes], sheet: str) -> list[ErrorCell]:
    """Find a sheet's error cells.

    Only .xlsx is looked into.
    """
    try:
        with zipfile.ZipFile(workbook) as book, book.open(_part_of(book, sheet)) as part:
            return list(_scan(part))
    except (zipfile.BadZipFile, LookupError, ElementTree.ParseError):
        return []


def _part_of(book: zipfile.ZipFile, sheet: str) -> str:
    def attributes(part: str, tag: str) -> Iterator[dict[str, str]]:
        for element in ElementTree.fromstring(book.read(part)).iterfind(f".//{{*}}{tag}"):
            yield {key.rpartition("}")[2]: value for key, value in element.items()}

    ids = {each["name"]: each["id"] for each in attributes("xl/workbook.xml", "sheet")}
    links = attributes("xl/_rels/workbook.xml.rels", "Relationship")
    target = {each["Id"]: each["Target"] for each in links}[ids[sheet]]
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _scan(part: IO[bytes]) -> Iterator[ErrorCell]:
    rest = b""
    while chunk := part.read(_CHUNK):
        text, end = rest + chunk, 0
        for match in _ERROR_CELL.finditer(text) if b't="e"' in text else ():
            end = match.end()
            yield ErrorCell(int(match[1]), match[2].decode(errors="replace"))
        rest = text[max(end, len(text) - _OVERLAP) :]
