"""The one way in: any user's file as tables of text, with names for their columns."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path

import polars as pl

from edgefc.core.errors import EdgefcError, suggestion
from edgefc.core.progress import Progress, no_progress
from edgefc.files.findings import Findings, NoCounts, quoted
from edgefc.files.layouts.vocabulary import words_of
from edgefc.files.text.grids import read_grids
from edgefc.files.text.header import Row
from edgefc.files.text.inputs import InputFile, open_sources
from edgefc.files.text.sections import sections


@dataclass(frozen=True)
class Table:
    """The rows under one header, as text, and where they came from."""

    place: str  # for messages
    cells: pl.DataFrame  # text or categories of text: trimmed, and null when empty
    lines: pl.Series
    headers: tuple[dict[str, str], ...]  # the header and the rows beside it, by column name
    titles: tuple[Row, ...]  # the rows above the header
    separator: str | None  # None where numbers were stored as numbers
    file_stem: str
    sheet: str | None
    findings: Findings
    number: int  # among the findings' places
    taken: dict[str, str] = field(default_factory=dict)  # what columns were taken for

    @property
    def names(self) -> list[str]:
        return self.cells.columns

    def is_named(self, name: str) -> bool:
        """Whether a header names this column, which is otherwise called by its number."""
        return any(name in header for header in self.headers)

    def column(self, wanted: str) -> str:
        """The column that a user means, by its name in any case or by its number."""
        for name in self.names:
            if words_of(name) == words_of(wanted):
                return wanted if wanted in self.names else name
        if wanted.isdecimal() and 0 < int(wanted) <= len(self.names):
            return self.names[int(wanted) - 1]
        advice = suggestion(wanted, self.names)
        raise NoCounts(f"{self.place}: there is no column {quoted(wanted)}. {advice}")

    def columns(self, wanted: Sequence[str]) -> list[str]:
        """The columns that a user means. In a name, * stands for anything and ? for a letter."""
        found = []
        for each in wanted:
            is_pattern = each not in self.names and ("*" in each or "?" in each)
            pattern = each.casefold().replace("[", "[[]")
            fitting = [n for n in self.names if is_pattern and fnmatchcase(n.casefold(), pattern)]
            found += fitting or [self.column(each)]
        return list(dict.fromkeys(found))

    def account(self, names: Iterable[str], taken_for: str) -> None:
        """Record what these columns were taken for, unless that is known already."""
        for name in names:
            self.taken.setdefault(name, taken_for)

    def where(self, row: int) -> str:
        return f"{self.place}, line {self.lines[row]}"

    def filter(self, keep: pl.Series) -> "Table":
        return replace(self, cells=self.cells.filter(keep), lines=self.lines.filter(keep))

    def fault(self, faulty: pl.Series, what: str, outcome: str, shown: pl.Series) -> None:
        """Report rows, with the first one's cell in `shown` as the example."""
        if faulty.any():
            rows = self.lines.filter(faulty).to_frame().with_columns(table=self.number)
            self.findings.fault(rows, what, outcome, shown.filter(faulty)[0])


def read_table(path: Path | str) -> Table:
    """A file's largest table, with every column as plain text.

    `numbers.parse_numbers` and `timing.read_times` then read its columns.
    """
    tables = read_all_tables(path)
    largest = max(tables, key=lambda table: table.cells.height * table.cells.width)
    same = [table for table in tables if table.names == largest.names]
    return replace(
        largest,
        cells=pl.concat(table.cells for table in same),
        lines=pl.concat(table.lines for table in same),
    )


def read_all_tables(path: Path | str) -> list[Table]:
    """Every sheet of a small file, with every column as plain text."""
    findings = Findings()
    tables = [
        replace(table, cells=table.cells.cast(pl.String))
        for source in open_sources(Path(path))
        for table in tables_in(source, findings)
    ]
    if not tables:
        raise EdgefcError(f"{path}: this file is empty. Export it again.")
    return tables


def tables_in(
    source: InputFile,
    findings: Findings,
    encoding: str | None = None,
    sheet: str | None = None,
    progress: Progress = no_progress,
) -> Iterator[Table]:
    """Each table of a file: one for each sheet, and for each header within it."""
    for grid in read_grids(source, encoding, sheet, findings, progress):
        if grid.cells.is_empty():
            continue
        place = (
            source.place if grid.sheet is None else f"{source.place}, sheet {quoted(grid.sheet)}"
        )
        number = findings.register(place)
        if grid.errors:
            lines = pl.DataFrame({"table": number, "line": [cell.line for cell in grid.errors]})
            findings.fault(lines, "error cells", "are read as missing.", grid.errors[0].text)
        for body, names, beside, titles in sections(grid):
            columns = unique_names(names or [None] * (body.width - 1))
            cells = body.drop("line").rename(dict(zip(body.columns[1:], columns, strict=True)))
            headers = tuple(
                {column: text for column, text in zip(columns, row, strict=True) if text}
                for row in ([names, *beside] if names else [])
            )
            yield Table(
                *(place, cells, body["line"], headers, tuple(titles), grid.separator),
                *(source.stem, grid.sheet, findings, number),
            )


def unique_names(names: Sequence[str | None]) -> list[str]:
    """Names for columns, in which a blank or repeated one has its column's number."""
    seen: Counter[str] = Counter()
    unique = []
    for index, given in enumerate(names, 1):
        name = given or f"column {index}"
        # polars would take such a name for a pattern.
        name = f" {name}" if name == "*" or name.startswith("^") else name
        seen[name] += 1
        unique.append(name if seen[name] == 1 else f"{name} (column {index})")
    return unique
