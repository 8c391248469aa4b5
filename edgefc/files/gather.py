"""Every table in the user's files, parsed, with what holds no counts passed over."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from edgefc.core.errors import EdgefcError
from edgefc.core.progress import Progress
from edgefc.files.dates import AmbiguousDates
from edgefc.files.findings import Findings, NoCounts
from edgefc.files.layouts.cells import Parsed
from edgefc.files.layouts.recognize import parse_table
from edgefc.files.layouts.stations import own_name
from edgefc.files.options import ReadOptions
from edgefc.files.sources import Source, list_files, open_sources
from edgefc.files.stamps import DateOrder
from edgefc.files.tables import Table, tables_in

MAX_NOTES_ROWS = 40  # a longer sheet without counts is worth a warning


@dataclass(frozen=True)
class Gathered:
    tables: list[Parsed]
    files: int
    any_unnamed: bool  # whether some table left its station to --station or to its own name


def gather(
    paths: Sequence[Path | str], options: ReadOptions, findings: Findings, progress: Progress
) -> Gathered:
    gathering = _Gathering(options, findings)
    files = [(file, file != Path(path)) for path in paths for file in list_files(path)]
    for done, (file, found) in enumerate(files):

        def report(task: str, part: float, whole: float, done: int = done) -> None:
            progress(task, done + part / max(whole, 1), len(files))

        for source in open_sources(file, found):
            gathering.add(source, report)
    return gathering.finish(", ".join(map(str, paths)))


class _Gathering:
    def __init__(self, options: ReadOptions, findings: Findings) -> None:
        self.options = options
        self.findings = findings
        self.order = DateOrder(options.day_first, findings)
        self.parsed: list[tuple[int, Table, Parsed]] = []  # each with its file's number
        self.waiting: list[tuple[int, Table, AmbiguousDates]] = []
        self.passed_over: list[NoCounts] = []
        self.files = 0

    def add(self, source: Source, progress: Progress) -> None:
        self.files += 1
        before = len(self.parsed) + len(self.waiting)
        refusals = list(self._read(source, progress))
        if len(self.parsed) + len(self.waiting) > before:
            return  # the other sheets are notes
        empty = NoCounts(f"{source.place}: this file is empty. Export it again.")
        refusal = max(refusals, key=lambda each: each[0], default=(0, empty))[1]
        if not source.found:
            raise refusal
        self.passed_over.append(refusal)

    def _read(self, source: Source, progress: Progress) -> Iterator[tuple[int, NoCounts]]:
        """Parse a file's tables, and yield each refusal with the size of the table refused."""
        options = self.options
        try:
            for table in tables_in(
                source, self.findings, options.encoding, options.sheet, progress
            ):
                try:
                    self._parse(self.files, table)
                except AmbiguousDates as doubt:
                    self.waiting.append((self.files, table, doubt))
                except NoCounts as refusal:
                    if table.sheet and len(table.cells) > MAX_NOTES_ROWS:
                        self.findings.note(f"passed over {refusal}")
                    yield len(table.cells), refusal
        except NoCounts as refusal:
            yield 0, refusal

    def _parse(self, file: int, table: Table) -> None:
        parsed = parse_table(table, self.options, self.order)
        without_cells = replace(table, cells=pl.DataFrame(), lines=table.lines.clear())
        self.parsed.append((file, without_cells, parsed))

    def finish(self, place: str) -> Gathered:
        self.order.guess_from = [text for *_, doubt in self.waiting for text in doubt.texts]
        while self.waiting:
            file, table, _ = self.waiting.pop(0)
            try:
                self._parse(file, table)
            except NoCounts as refusal:
                self.passed_over.append(refusal)
        if not self.parsed:
            raise next(
                iter(self.passed_over), EdgefcError(f"{place}: it holds no files. Check it.")
            )
        for refusal in self.passed_over:
            self.findings.note(f"passed over {refusal}")
        sheets = Counter(
            file for file, _ in {(file, table.sheet) for file, table, _ in self.parsed}
        )
        tables = [
            self._named(parsed, own_name(table, sheets[file] > 1))
            for file, table, parsed in self.parsed
        ]
        unnamed = any(parsed.rows["station"].has_nulls() for *_, parsed in self.parsed)
        return Gathered(tables, len(sheets), unnamed)

    def _named(self, parsed: Parsed, own: str) -> Parsed:
        rows = parsed.rows.with_columns(pl.col("station").fill_null(self.options.station or own))
        omitted = rows["station"] == ""
        return replace(parsed, rows=rows.filter(~omitted) if omitted.any() else rows)
