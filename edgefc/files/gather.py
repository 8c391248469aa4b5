"""Every table in the user's files, parsed, with what holds no counts passed over."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from edgefc.core.errors import EdgefcError
from edgefc.core.progress import Progress
from edgefc.core.readings import MEASURES, Measure
from edgefc.files.findings import Findings, NoCounts
from edgefc.files.layouts import events
from edgefc.files.layouts.cells import Parsed
from edgefc.files.layouts.recognize import parse_table
from edgefc.files.layouts.sites import with_sites
from edgefc.files.layouts.stations import own_name
from edgefc.files.layouts.totals import without_double_rows
from edgefc.files.options import ReadOptions
from edgefc.files.text.delimited import is_fixed_width
from edgefc.files.text.inputs import InputFile, list_files, open_sources
from edgefc.files.text.tables import Table, tables_in
from edgefc.files.times.dates import AmbiguousDates
from edgefc.files.times.timestamps import DateOrder

_FIXED_WIDTH = (
    "this is a fixed-width file, whose fields have nothing between them, as in FHWA's Traffic "
    "Monitoring Guide. Export it as CSV, or split it into columns in a spreadsheet."
)
MAX_NOTES_ROWS = 40  # a longer sheet without counts is worth a warning


@dataclass(frozen=True)
class About:
    """What the tables said beside their rows."""

    measure: Measure
    description: str
    files: int
    stated_steps: dict[int, int]  # seconds, by table
    any_unnamed: bool  # whether some table left its station to --station or to its own name
    by_class: bool
    by_channel: bool
    tables: tuple[Parsed, ...] = ()  # without their rows
    day_first: bool | None = None  # as the dates proved it


def gather(
    paths: Sequence[Path | str | InputFile],
    options: ReadOptions,
    findings: Findings,
    progress: Progress,
) -> tuple[pl.DataFrame, About]:
    """Parse every table in the files, and return all their rows and what they said beside."""
    gathering = _Gathering(options, findings)
    files = [
        (file, file != path and file != Path(str(path)))
        for path in paths
        for file in ([path] if isinstance(path, InputFile) else list_files(path))
    ]
    for done, (file, found) in enumerate(files):

        def report(task: str, part: float, whole: float, done: int = done) -> None:
            progress(task, done + part / max(whole, 1), len(files))

        for source in [file] if isinstance(file, InputFile) else open_sources(file, found):
            gathering.add(source, report)
    tables = _of_one_measure(gathering.finish(", ".join(map(str, paths))), findings)
    about = About(
        measure=tables[0].measure,
        description="; ".join(list(dict.fromkeys(table.description for table in tables))[:3]),
        files=len({file for file, *_ in gathering.parsed}),
        stated_steps={table.number: step for table in tables if (step := table.stated_step_s)},
        any_unnamed=any(parsed.rows["station"].has_nulls() for *_, parsed in gathering.parsed),
        by_class=any(table.by_class for table in tables),
        by_channel=any(table.silence_s == events.CONTROLLER_SILENCE_S for table in tables),
        tables=tuple(replace(table, rows=table.rows.clear()) for table in tables),
        day_first={"day": True, "month": False}.get("".join(gathering.order.shown)),
    )
    return _all_rows(tables, options, findings), about


def _of_one_measure(tables: list[Parsed], findings: Findings) -> list[Parsed]:
    measure = min((table.measure for table in tables), key=MEASURES.index)
    for table in tables:
        if table.measure != measure:
            findings.note(
                f"passed over {findings.places[table.number]}: its measure is {table.measure}, "
                f"not {measure}. Read it by itself."
            )
    return [table for table in tables if table.measure == measure]


def _all_rows(tables: list[Parsed], options: ReadOptions, findings: Findings) -> pl.DataFrame:
    """Logs are counted together, since a slot's events may lie in two files."""
    frames = [table.rows for table in tables if table.silence_s is None]
    lone = (
        len(rows) == 0 or rows.head(100).n_unique(["station", "branch"]) == 1 for rows in frames
    )
    if len(frames) > 2 and tables[0].measure == "count" and all(lone):
        # A sheet or a file for each direction may have one for both beside it.
        place, levels = f"{findings.places[0]} and others", ("branch", "station")
        frames = [without_double_rows(pl.concat(frames), place, findings, levels)]
    interval_s = options.interval_s or events.DEFAULT_INTERVAL_S
    for silence_s in {table.silence_s for table in tables if table.silence_s}:
        logs = pl.concat(table.rows for table in tables if table.silence_s == silence_s)
        frames.append(events.count_events(logs, silence_s, options.timezone, interval_s, findings))
    return pl.concat(frames)


class _Gathering:
    def __init__(self, options: ReadOptions, findings: Findings) -> None:
        self.options = options
        self.findings = findings
        self.order = DateOrder(options.day_first, findings)
        self.parsed: list[tuple[int, Table, Parsed]] = []  # each with its file's number
        self.waiting: list[tuple[int, Table, AmbiguousDates]] = []
        self.passed_over: list[NoCounts] = []
        self.files = 0

    def add(self, source: InputFile, progress: Progress) -> None:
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

    def _read(self, source: InputFile, progress: Progress) -> Iterator[tuple[int, NoCounts]]:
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
                except NoCounts as error:
                    refusal = error
                    if table.separator and is_fixed_width(source.head(2**15)):
                        refusal = NoCounts(f"{source.place}: {_FIXED_WIDTH}")
                    if table.sheet and len(table.cells) > MAX_NOTES_ROWS:
                        self.findings.note(f"passed over {refusal}")
                    yield len(table.cells), refusal
        except NoCounts as error:
            yield 0, error

    def _parse(self, file: int, table: Table) -> None:
        parsed = parse_table(table, self.options, self.order)
        without_cells = replace(table, cells=pl.DataFrame(), lines=table.lines.clear())
        self.parsed.append((file, without_cells, parsed))

    def finish(self, place: str) -> list[Parsed]:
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
        for cause in self.passed_over:
            self.findings.note(f"passed over {cause}")
        sheets = Counter(
            file for file, _ in {(file, table.sheet) for file, table, _ in self.parsed}
        )
        tables = [
            (table, parsed, own_name(table, sheets[file] > 1))
            for file, table, parsed in self.parsed
        ]
        sited = zip(with_sites(tables, self.options), tables, strict=True)
        return [self._named(parsed, own) for parsed, (*_, own) in sited]

    def _named(self, parsed: Parsed, own: str) -> Parsed:
        rows = parsed.rows.with_columns(pl.col("station").fill_null(self.options.station or own))
        omitted = rows["station"] == ""
        return replace(parsed, rows=rows.filter(~omitted) if omitted.any() else rows)
