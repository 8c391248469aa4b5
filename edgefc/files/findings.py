"""What was wrong in the files, gathered so that each kind of fault is told once, with its lines."""

from dataclasses import dataclass, field

import polars as pl

from edgefc.core.errors import EdgefcError
from edgefc.files.options import ReadOptions

SHOWN_LINES = 8
SHOWN_PLACES = 3
SHOWN_CHARACTERS = 60


class NoCounts(EdgefcError):
    """Something other than counts: fatal alone, but passed over in a folder or a workbook."""


@dataclass
class _Fault:
    example: str | None
    count: int = 0
    lines: dict[str, list[int]] = field(default_factory=dict)


class Findings:
    """Collects the warnings of one reading of files."""

    def __init__(self, options: ReadOptions | None = None) -> None:
        self.options = options or ReadOptions("UTC")  # so that no warning advises a given flag
        self.places: list[str] = []
        self._notes: dict[str, None] = {}
        self._faults: dict[tuple[str, str], _Fault] = {}

    def register(self, place: str) -> int:
        """The number by which rows name the table that they came from."""
        self.places.append(place)
        return len(self.places) - 1

    def note(self, message: str) -> None:
        self._notes[message] = None

    def fault(self, rows: pl.DataFrame, what: str, outcome: str, example: object = None) -> None:
        """Record rows, which have a `table` and a `line`, as `what (how many) outcome`."""
        if rows.is_empty():
            return
        shown = None if example is None else quoted(example)
        fault = self._faults.setdefault((what, outcome), _Fault(shown))
        fault.count += len(rows)
        first_lines = pl.col("line").unique().sort().head(SHOWN_LINES + 1)
        for table, lines in rows.group_by("table").agg(first_lines).sort("table").iter_rows():
            known = fault.lines.get(self.places[table], [])
            fault.lines[self.places[table]] = sorted({*known, *lines})

    def messages(self) -> list[str]:
        """The warnings: notes first, then each kind of fault with its lines."""
        faults = [
            f"{_where(fault.lines)}: {what} ({fault.count:,}"
            f"{f', such as {fault.example}' if fault.example else ''}) {outcome}"
            for (what, outcome), fault in self._faults.items()
        ]
        return [*self._notes, *faults]


def quoted(text: object) -> str:
    """A user's text as a message shows it: short, and on one line."""
    shown = "".join(c if c.isprintable() else " " for c in str(text)[: SHOWN_CHARACTERS + 1])
    return f'"{shown[:SHOWN_CHARACTERS]}{"..." if len(shown) > SHOWN_CHARACTERS else ""}"'


def listed(names: list[str], most: int = 12) -> str:
    """The first few names, quoted."""
    return ", ".join(map(quoted, names[:most])) + (", ..." if len(names) > most else "")


def counted(count: int, noun: str) -> str:
    """A number with its noun, like "3 files"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _where(lines_by_place: dict[str, list[int]]) -> str:
    places = [
        f"{place}, line{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:SHOWN_LINES]))}"
        f"{', ...' * (len(lines) > SHOWN_LINES)}"
        for place, lines in list(lines_by_place.items())[:SHOWN_PLACES]
    ]
    if len(lines_by_place) > SHOWN_PLACES:
        places.append(f"and {counted(len(lines_by_place) - SHOWN_PLACES, 'more file')}")
    return "; ".join(places)
