"""The columns that are not read: what each was taken for, and a warning where that is a guess."""

import numpy as np
import polars as pl

from edgefc.core.readings import MEASURES
from edgefc.core.times import DAY
from edgefc.files.columns.arithmetic import AGREEING, Sample, agreement, is_no_accident
from edgefc.files.findings import listed
from edgefc.files.layouts import vocabulary as v
from edgefc.files.layouts.roles import is_hourly_rate, is_part, is_total, role_of
from edgefc.files.layouts.totals import is_level
from edgefc.files.layouts.vocabulary import words_of
from edgefc.files.text.distinct import distinct_texts
from edgefc.files.text.numbers import has_numbers
from edgefc.files.text.tables import Table

_INDEX = ("column 1", "Unnamed: 0")  # a data frame's
_MIN_ROWS = 8  # fewer say nothing of how a column behaves
_MAX_ROWS = 50_000
_MAX_STATUSES = 8
_MAX_COMPARED = 40  # columns; more are a network
_STATISTICS = (v.SUMMARY - v.TOTAL) | v.vocabulary("median percentile vpp sd stdev")


def only_counts(table: Table, sample: Sample, names: list[str], one_site: bool) -> list[str]:
    """Without the columns whose numbers do not behave like the others, and so are no counts.

    Unless they are known to be of `one_site`, a mere doubt leaves a column in, with a warning.
    """
    same, day = np.diff(sample.series) == 0, np.diff(sample.walls // DAY) == 0

    def is_other(name: str) -> bool | None:
        numbers = sample.columns[name]
        known = numbers[numbers > 0]
        if role_of(name) == "count" or is_total(name) or is_part(name):
            return False
        if one_site and v.COMPASS.isdisjoint(words := words_of(name)) and _STATISTICS & set(words):
            return True
        if len(known) < _MIN_ROWS:
            return False
        if (known % 1 != 0).mean() > 0.5:
            return True
        if name == table.names[0] and (np.diff(np.sort(known)) == 1).mean() > AGREEING:
            return True  # it numbers the rows
        if (same & day).sum() > len(same) / 2 and not np.nan_to_num(np.diff(numbers))[
            same & day
        ].any():
            return (
                True if known.min() > 999 or name == table.names[0] or len(set(known)) > 1 else None
            )
        return None if is_level(numbers) else False

    verdicts = {name: is_other(name) for name in names}
    counts = [name for name in names if verdicts[name] is False and sample.size(name)]
    if len(counts) < (1 if one_site else len(names) / 2 - 0.5) or not counts:
        return names
    kept = [n for n in names if verdicts[n] is False or (verdicts[n] is None and not one_site)]
    if not one_site and len(kept) <= _MAX_COMPARED and all(role_of(n) == "unknown" for n in kept):
        _report_doubts(table, sample, [name for name in kept if not is_total(name)], verdicts)
    return kept


def _report_doubts(
    table: Table, sample: Sample, names: list[str], verdicts: dict[str, bool | None]
) -> None:
    """Warn of stations that stay level while the others swing, or are nearly the others' sum."""
    if len(names) < 2 or len(sample.walls) < _MIN_ROWS:
        return
    numbers = sample.of(names)
    swings = any(np.quantile(column, 0.1) < np.quantile(column, 0.9) / 3 for column in numbers.T)
    doubts = {n: "hardly changes while others do" for n in names if verdicts[n] is None and swings}
    largest = max(names, key=sample.size)
    own = sample.of([largest])[:, 0]
    near = np.abs(2 * own - numbers.sum(axis=1)) <= 0.06 * own + 1
    if (
        len(names) > 2
        and near.mean() >= AGREEING
        and own.mean() > 10
        and is_no_accident(sample, names)
    ):
        doubts[largest] = "is nearly the sum of the others"
    for first, name in enumerate(names[1:], 1):
        column = sample.columns[name]
        if (
            agreement(column, sample.columns[names[first - 1]]) == 1
            and len(set(np.diff(column))) > 5
        ):
            doubts[name] = "repeats the column before it"
    for name, doubt in doubts.items():
        table.findings.note(
            f"{table.place}: {listed([name])} was read as a station, but {doubt}. "
            f"If it is none, pass --ignore {listed([name])}."
        )


def report_unread(table: Table, when: pl.DataFrame, are_stations: bool, quiet: bool) -> None:
    """Account for the columns that are left, and warn of those that the result may depend on.

    `when` has each row's `wall` and `series`. Where the values' columns `are_stations`, any other
    column of numbers may be a station with an odd name.
    """
    numbers, words = [], []
    for name in [name for name in table.names if name not in table.taken]:
        role, cells = role_of(name), table.cells[name]
        is_open = role in ("unknown", "count", "value") or not table.is_named(name)
        if cells.null_count() < len(cells) and not quiet and _may_name_sites(name, cells, when):
            taken_for = "it may name sites"
            table.findings.note(
                f"{table.place}: {listed([name])} ({listed(distinct_texts(cells), 3)}) changes "
                f"within a station. If it tells sites apart, pass --station-column "
                f"{listed([name])}; if not, --ignore {listed([name])}."
            )
        elif cells.null_count() == len(cells):
            taken_for = "empty"
        elif role in MEASURES[1:] or role == "count" != (table.findings.options.measure or role):
            taken_for = role.replace("_", " ")
        elif is_total(name) or is_hourly_rate(name):
            taken_for = "a total or a rate, by its name"
        elif is_part(name) and not are_stations:
            taken_for = "a lane or class, by its name"
        elif not (is_open or are_stations or v.REMARK & set(words_of(name))) or name in _INDEX:
            taken_for = "no count, by its name"
        elif not has_numbers(cells):
            taken_for = "text"
            is_status = (is_open or not are_stations) and 1 < cells.head(
                _MAX_ROWS
            ).n_unique() <= _MAX_STATUSES
            words += [name] if is_status and _varies(cells, when, DAY) else []
        elif are_stations or role == "count" or _varies(cells, when):
            taken_for = "numbers of unknown meaning"
            numbers.append(name)
        else:
            taken_for = "the same throughout for each station"
        table.account([name], f"not read: {taken_for}")
    if numbers and not quiet:
        table.findings.note(
            f"{table.place}: {listed(numbers)} seemed not to be "
            f"{'stations' if are_stations else 'the values'}, and went unread. Choose the columns "
            "with --column, or pass --ignore to say that this is right."
        )
    if words and not quiet:
        examples = listed(distinct_texts(table.cells[words[0]]), 4)
        table.findings.note(
            f"{table.place}: {listed(words)} went unread, but may give the readings' status, as in "
            f"{examples}. Take out any rows that it marks as bad, or pass --ignore."
        )


def _may_name_sites(name: str, cells: pl.Series, when: pl.DataFrame) -> bool:
    """Whether a name, an id or a coordinate changes now and then, as where a counter is moved."""
    is_place = (v.COORDINATE | v.ROAD | {"description"}) & set(words_of(name))
    if not (is_place or role_of(name) in ("station", "identifier")):
        return False
    cells, when = cells.head(_MAX_ROWS), when.head(_MAX_ROWS)
    rows = when.with_columns(cell=cells).drop_nulls("cell").sort("series", "wall")
    moves = (rows["cell"] != rows["cell"].shift()) & (rows["series"] == rows["series"].shift())
    return 0 < _MIN_ROWS * moves.sum() <= len(rows) and not _varies(cells, when, 1)


def _varies(cells: pl.Series, when: pl.DataFrame, within: int | None = None) -> bool:
    """Whether a column changes within a series, or `within` so many seconds of one."""
    rows = when.with_columns(cell=cells, span=pl.col("wall") // within if within else 0)
    rows = rows if len(rows) <= _MAX_ROWS else rows.sample(_MAX_ROWS, seed=0)
    return rows.n_unique(["series", "span", "cell"]) > rows.n_unique(["series", "span"])
