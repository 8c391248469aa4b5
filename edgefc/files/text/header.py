"""Where a table's header is, among titles, export details and rows of units."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Literal

from edgefc.files.layouts.vocabulary import EVERY_WORD, words_of
from edgefc.files.times.dates import is_date
from edgefc.files.times.time_of_day import split_clock

Row = Sequence[str | None]
Kind = Literal["number", "time", "text"]

SAMPLE_ROWS = 200
_SAMPLE_COLUMNS = 120
_MAX_ROWS_BELOW = 3  # of units and the like, between a header and its data
_NUMBER = re.compile(r"[-+−]?[\d.,'’\s]*\d[.,]?(?:[eE][-+]?\d+)?\s?%?")


@lru_cache(maxsize=16384)
def kind_of(text: str) -> Kind:
    """Whether a cell is a number, a date or time, or other text."""
    if text.isdecimal():
        return "number"
    clock, rest = split_clock(text[:80])
    if is_date(rest) or (clock and not rest):
        return "time"
    return "number" if _NUMBER.fullmatch(text[:80]) else "text"


class Shape:
    """What the columns of a table's data hold, going by the rows at its top."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self.kinds: dict[int, Kind] = {}
        body = [row[:_SAMPLE_COLUMNS] for row in rows[len(rows) // 3 :]]
        for index, cells in enumerate(zip(*body, strict=True)):
            votes = Counter(kind_of(cell) for cell in cells if cell)
            if votes["time"] > votes["number"] and 2 * votes["time"] >= votes["text"]:
                self.kinds[index] = "time"
            elif votes:
                self.kinds[index] = "number" if 2 * votes["number"] >= votes["text"] else "text"

    def is_data(self, row: Row) -> bool:
        typed = {index: kind for index, kind in self.kinds.items() if kind != "text"}
        fits = {i: kind_of(cell) == kind for i, kind in typed.items() if (cell := row[i])}
        times = [index for index, kind in typed.items() if kind == "time"]
        if times:
            return any(fits.get(index) for index in times) and not _has_times_across(row, typed)
        if _known_words(row) > _filled(row) / 2 or _counts_up(row):
            return False
        first_is_named = 0 in fits and not fits[0] and _known_words(row[:1]) > 0
        return not typed or (2 * sum(fits.values()) >= len(fits) > 0 and not first_is_named)


def find_header(rows: Sequence[Row], shape: Shape) -> tuple[int | None, int]:
    """The index of the header, if there is one, and of the first row of data."""
    is_data = [shape.is_data(row) for row in rows]
    if not any(is_data):
        return max(range(len(rows)), key=lambda index: _filled(rows[index])), len(rows)
    candidates, widest_data = [], 0
    for index, row in enumerate(rows):
        if is_data[index]:
            widest_data = max(widest_data, _filled(row))
        elif any(is_data[index + 1 : index + 2 + _MAX_ROWS_BELOW]) and _filled(row) > max(
            widest_data, len(shape.kinds) / 2 - 1, len(shape.kinds) > 1
        ):
            candidates.append(index)
    if not candidates:
        return None, is_data.index(True)
    header = max(candidates, key=lambda index: _header_score(rows[index], shape))
    first = is_data.index(True, header)
    names = [name for name in rows[header] if name]
    # Numbers under a complete header are data whose time is damaged, and are to be reported.
    while first - 1 > header and len(set(names)) == len(names) and _has_values(rows[first - 1]):
        first -= 1
    return header, first


def _header_score(row: Row, shape: Shape) -> tuple[bool, int, int, int]:
    named = sum(row[index] is not None for index in shape.kinds)
    is_label = sum(bool(cell and cell.endswith(":")) for cell in row) * 2 >= _filled(row)
    return not (is_label or _is_damaged_data(row)), named, _known_words(row), len(set(row))


def _has_values(row: Row) -> bool:
    numbers = any(cell and kind_of(cell) == "number" for cell in row)
    return numbers and not _counts_up(row)


def _is_damaged_data(row: Row) -> bool:
    """Whether a row has a mistyped date, and so is no header for all that it is no data."""
    mistyped = any(cell and re.search(r"\d[-/.]\d+[-/.]\d", cell) for cell in row)
    return mistyped and _has_values(row) and not _known_words(row)


def _has_times_across(row: Row, typed: Mapping[int, Kind]) -> bool:
    cells = (row[index] for index, kind in typed.items() if kind == "number")
    return sum(kind_of(cell) == "time" for cell in cells if cell) > 1


def _counts_up(row: Row) -> bool:
    """Whether a row numbers the hours of a day."""
    numbers = [int(cell) for cell in row if cell and cell.isdecimal() and len(cell) < 4]
    return len(numbers) >= 24 and numbers[0] <= 1 and all(b == a + 1 for a, b in pairwise(numbers))


def _filled(row: Row) -> int:
    return sum(cell is not None for cell in row)


def _known_words(row: Row) -> int:
    names = (words_of(cell) for cell in row[:_SAMPLE_COLUMNS] if cell)
    return sum(
        bool(EVERY_WORD.intersection(name)) and not name[-1].isdigit() for name in names if name
    )


def is_detail(above: Row, header: Row) -> bool:
    """Whether the row above a header is a detail like "Site:", "4711", and names no columns."""
    return _filled(above) == _filled(above[:2]) == 2 < _filled(header)


def column_names(header: Row, above: Row | None, below: Row | None) -> list[str | None]:
    """A header's names, completed from the rows beside it where they are blank or repeated."""
    names = list(header)
    times = {name for name in names if name and kind_of(name) == "time"}  # "1 h" alone is none
    repeats = Counter(name for name in names if name and (name not in times or len(times) == 1))
    for other in (above, below):
        if other is None or _filled(other) < 2:
            continue
        group = None
        for index, (name, beside) in enumerate(zip(names, other, strict=True)):
            group = beside or group
            if name is None:
                names[index] = beside
            elif repeats[name] > 1 and group:
                names[index] = f"{group} {name}" if other is above else f"{name} {group}"
    return names
