"""Columns that name stations, directions or lanes, told by their cells whatever they are called."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from edgefc.core.errors import EdgefcError
from edgefc.core.times import DAY
from edgefc.files.findings import listed, quoted
from edgefc.files.layouts import vocabulary as v
from edgefc.files.layouts.roles import role_of
from edgefc.files.layouts.vocabulary import words_of
from edgefc.files.text.distinct import sample
from edgefc.files.text.numbers import has_numbers, to_numbers
from edgefc.files.text.tables import Table
from edgefc.files.times.dates import MONTHS, WEEKDAYS

KEY_ROLES = ("station", "detector", "direction", "lane", "class")

_CROWDED = 0.6  # with fewer distinct times than this share of rows, something else tells rows apart
_APART = 0.95  # the share of rows that keys must tell apart; the rest may be duplicates
_TOP = 2_000  # rows
_MAX_TRIED = 16  # columns
_SHORT_COUNT = 15 * DAY  # a portable counter stays no longer at one site


def are_counts(table: Table, name: str, when: pl.DataFrame | None) -> bool:
    """Whether a column with a key's name holds numbers that change from one time to the next."""
    cells = table.cells[name].head(_TOP)
    if when is None or cells.n_unique() < 3 or not has_numbers(cells):
        return False
    is_quiet = (cells == "0").sum() > 3  # as on a cycle path, whose nights do not change
    if cells.n_unique() < 5 and not is_quiet:
        return False
    rows = when.head(_TOP).with_columns(cell=cells).sort("series", "wall")
    moves = (rows["cell"] != rows["cell"].shift()).filter(rows["series"].is_duplicated())
    are_apart = rows.n_unique(["series", "wall"]) >= _APART * len(rows)
    return are_apart and moves.sum() > (0.2 if is_quiet else 0.6) * len(rows)


def telling_columns(
    table: Table, others: list[str], keys: Sequence[str], times: pl.Series, across: bool
) -> list[str]:
    """The fewest columns that tell apart the rows which the keys leave at one time."""
    fitting = [n for n in others if role_of(n) in ("station", "identifier", "unknown", "aside")]
    fitting = [n for n in fitting if role_of(n) != "aside" or "type" in words_of(n)]
    if not fitting:
        return []

    def hashed(names: Sequence[str]) -> pl.Series:
        return table.cells.select(*keys, *names, times.alias(" time")).hash_rows()

    if (distinct := hashed([]).n_unique()) == len(times):
        return []
    rows = table.cells.hash_rows().n_unique()
    sizes = {name: table.cells[name].n_unique() for name in fitting}

    def may_tell(name: str) -> bool:
        role, size = role_of(name), sizes[name]
        if distinct > _CROWDED * rows and role != "station":  # sites whose times overlap in part
            is_open = not keys and distinct < _APART * rows
            return is_open and _new_rows(table, [name], times) <= 2 * size < rows / 4
        if role == "identifier":  # an id that is new in every row only numbers them
            return size < rows or (across and not keys)
        if role == "unknown" and not across and has_numbers(table.cells[name]):
            return size <= rows / 2 and _new_rows(table, [*keys, name], times) <= rows / 2
        return True

    ordered = sorted(fitting, key=lambda name: (sizes[name], role_of(name) != "station"))
    tried = [name for name in ordered if sizes[name] > 1][:_MAX_TRIED]
    splits = {
        n: split for n in tried if (split := hashed([n]).n_unique()) > distinct and may_tell(n)
    }
    if alone := [name for name in splits if splits[name] >= _APART * rows]:
        return alone[:1]
    chosen: list[str] = []
    for name in splits:
        if (split := hashed([*chosen, name]).n_unique()) > 1.2 * distinct:
            chosen, distinct = [*chosen, name], split
        if distinct >= _APART * rows and chosen:
            is_steady = _new_rows(table, [*keys, *chosen], times) <= rows / 2
            return [name for name in others if name in chosen] if is_steady else []
    return []


def _new_rows(table: Table, names: Sequence[str], times: pl.Series) -> int:
    """How many rows' cells were not there at the time before. Ids stay, and counts do not."""
    rows = pl.DataFrame({"key": table.cells.select(names).hash_rows(), "at": times.rank("dense")})
    return len(rows.unique().join(rows.with_columns(pl.col("at") + 1), ["key", "at"], "anti"))


def site_column(table: Table, others: list[str], times: pl.Series, across: bool) -> str | None:
    """The column that names sites which were counted one after another, so that no times collide.

    Raises if the cells leave it open.
    """
    names = [
        name
        for name in filter(table.is_named, others)
        if role_of(name) in ("unknown", "identifier")
        or (role_of(name) == "count" and not has_numbers(table.cells[name]))  # "ponto de contagem"
    ]
    steady = [
        n for n in names[:_MAX_TRIED] if table.cells[n].head(1 if across else 3).n_unique() == 1
    ]
    if not (across or len(steady) < len(others) or table.findings.options.layout == "vehicles"):
        return None  # then they are the values
    verdicts = {name: _names_sites(table, name, times, others) for name in steady}
    found = [name for name in steady if verdicts[name] is not False]
    if not found:
        return None
    name = min(found, key=lambda n: (table.cells[n].n_unique(), bool(v.COUNT & set(words_of(n)))))
    ids = listed(table.cells[name].unique(maintain_order=True).to_list(), 3)
    if not any(verdicts[each] for each in found):
        raise EdgefcError(
            f"{table.place}: {quoted(name)} ({ids}) may name sites that were counted at different "
            f"times. If so, pass --station-column {quoted(name)}; if not, --ignore {quoted(name)}."
        )
    table.findings.note(
        f"{table.place}: {quoted(name)} ({ids}) was taken to name sites that were counted at "
        f"different times. If they are one, pass --ignore {quoted(name)}."
    )
    return name


def _names_sites(table: Table, name: str, times: pl.Series, others: list[str]) -> bool | None:
    """Whether a column changes only where a counter could have moved; None if that is no proof."""
    cells = table.cells[name]
    if cells.has_nulls() or cells.n_unique() == 1:
        return False
    rows = pl.DataFrame({"cell": cells.cast(pl.String), "time": times}).unique().sort("time")
    runs = rows.group_by(run=pl.col("cell").rle_id(), maintain_order=True).agg(
        pl.col("cell").first(), first=pl.col("time").min(), last=pl.col("time").max()
    )
    ids, first, last = runs["cell"], runs["first"], runs["last"]
    gaps, step = (first - last.shift())[1:], float(np.median(np.diff(rows["time"])))
    new_day = (first // DAY != (last // DAY).shift())[1:]
    days_apart = (gaps > DAY).all()
    if not (new_day | (gaps > 2 * step)).all() or not (days_apart or ids.is_unique().all()):
        return False
    if 3 * len(runs) > len(cells) and not (days_apart and 2 * len(runs) <= len(cells)):
        return False
    if any(re.fullmatch(r"0|-?\d*[.,]\d+", text) for text in ids) or _is_calendar(ids, first):
        return False
    one_run = table.filter(times.is_between(first[0], last[0])).cells
    if any(to_numbers(one_run[n]).sum() == to_numbers(ids)[0] for n in others[:_MAX_TRIED]):
        return False  # a day's total
    daily = len(runs) > 4 and (first // DAY == last // DAY).all() and not days_apart
    is_code = ids.str.contains(r"\d{3}|\p{L}[-_]?\d").all() and (last - first < _SHORT_COUNT).all()
    if is_code and not (daily and has_numbers(ids)):
        return True
    if daily or not (days_apart or (last - first < _SHORT_COUNT).all()):
        return False  # it says something of the day or the season
    weekdays = first // DAY % 7
    is_weekday = (first // DAY == last // DAY).all() and weekdays.n_unique() == ids.n_unique()
    is_month = pl.from_epoch(first).dt.month().n_unique() == ids.n_unique()
    return True if days_apart and not (is_weekday or is_month or has_numbers(ids)) else None


def _is_calendar(ids: pl.Series, times: pl.Series) -> bool:
    """Whether cells name or number their times' day, week, month or year."""
    if all(set(words_of(text)) <= WEEKDAYS | set(MONTHS) for text in sample(ids)):
        return True
    date, numbers = pl.from_epoch(times).dt, ids.cast(pl.Int32, strict=False)
    weekday = date.weekday()
    parts = (date.day(), date.ordinal_day(), date.week(), date.month(), date.year(), weekday)
    return any(numbers.eq_missing(part).all() for part in (*parts, weekday - 1, weekday % 7 + 1))
