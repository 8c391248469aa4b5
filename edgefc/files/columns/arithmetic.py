"""Columns that follow from others: totals, second breakdowns, sums over time and rates."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from edgefc.core.arrays import Bools, Floats, Ints
from edgefc.core.errors import EdgefcError
from edgefc.core.times import DAY, HOUR, MINUTE
from edgefc.files.text.numbers import decimal_mark, to_numbers
from edgefc.files.text.tables import Table

AGREEING = 0.9  # the share of rows in which a sum must hold, since a detector may drop out
MIN_LEVELS = 5  # a column may be the sum of others by chance, but not at so many levels
_ROUNDING = 0.26  # by which sums of fractions may differ
_RUN = 200  # rows, from the top of a table and again from its middle
_MAX_CELLS = 100_000
_MAX_SORTED = 100_000
_NEAR = 80  # the columns around a total among which its parts are looked for
_PROBES = 8  # rows on which a guess is tried before all the others


@dataclass(frozen=True)
class Sample:
    """Some rows' numbers, series by series and in the order of time."""

    columns: dict[str, Floats]  # NaN where a cell holds no number
    walls: Ints
    series: Ints

    def of(self, names: Sequence[str]) -> Floats:
        """These columns, with zero in their empty cells: rows × columns."""
        return np.nan_to_num(np.array([self.columns[name] for name in names]).T)

    def size(self, name: str) -> float:
        """The mean of a column's numbers."""
        return self._sizes[name]

    @cached_property
    def _sizes(self) -> dict[str, float]:
        numbers = np.array(list(self.columns.values()))
        means = np.nansum(numbers, axis=1) / np.maximum(np.isfinite(numbers).sum(axis=1), 1)
        return dict(zip(self.columns, means.tolist(), strict=True))


def sample_of(table: Table, names: Sequence[str], when: pl.DataFrame | None = None) -> Sample:
    """Sample these columns. `when` has each row's `wall` time and a number for its `series`."""
    if when is None:
        when = pl.DataFrame({"wall": table.lines}).with_columns(series=0)
    rows = when.head(_MAX_SORTED).with_row_index("row").sort("series", "wall")
    run = max(min(_RUN, _MAX_CELLS // len(names)), 24)
    if len(rows) > 2 * run:
        rows = pl.concat([rows.head(run), rows.slice(len(rows) // 2, run)])
    texts = pl.concat(table.cells[name].gather(rows["row"]).cast(pl.String) for name in names)
    numbers = texts.cast(pl.Int64, strict=False).cast(pl.Float64)
    if numbers.null_count() > texts.null_count():
        mark = "."
        with suppress(EdgefcError):  # asked later, if it matters
            mark = decimal_mark(replace(table, cells=texts.to_frame()), [texts.name], True)
        numbers = to_numbers(texts, mark)
    by_column = numbers.to_numpy().reshape(len(names), -1)
    columns = dict(zip(names, np.where(by_column < 0, np.nan, by_column), strict=True))
    return Sample(columns, rows["wall"].to_numpy().astype(int), rows["series"].to_numpy())


def agreement(first: Floats, second: Floats) -> float:
    """The share of rows in which two columns are equal, of those where they say something."""
    telling = np.isfinite(first + second) & (first + second > 0)
    return float((np.abs(first - second)[telling] < _ROUNDING).sum() / max(telling.sum(), 1))


def adds_up(sample: Sample, total: str, parts: Sequence[str]) -> bool:
    """Whether a column equals the sum of two or more others, wherever they have numbers."""
    if len(parts) < 2:
        return False
    numbers = np.array([sample.columns[name] for name in parts])
    summed = np.where(np.isnan(numbers).all(axis=0), np.nan, np.nansum(numbers, axis=0))
    return agreement(sample.columns[total], summed) >= AGREEING


def is_no_accident(sample: Sample, parts: Sequence[str]) -> bool:
    """Whether parts share their sum in so many ways that a match cannot be chance."""
    numbers = sample.of(parts)
    shares = numbers / np.maximum(numbers.sum(axis=1, keepdims=True), 1)
    return len({row.tobytes() for row in shares.round(3)}) >= MIN_LEVELS


def likely_parts(sample: Sample, total: str, among: Sequence[str]) -> Iterator[list[str]]:
    """Sets of columns that may add up to this one: all the others, then runs of neighbors."""
    yield [name for name in among if name != total]
    first = max(among.index(total) - _NEAR // 2, 0)
    near = [name for name in among[first : first + _NEAR] if name != total]
    rows = _probes(sample.columns[total])
    if len(near) > 2 and len(rows):
        sums = np.pad(sample.of(near)[rows].cumsum(axis=1), ((0, 0), (1, 0)))  # rows × edges
        runs = sums[:, None, :] - sums[:, :, None]  # rows × first edge × last edge
        hits = (np.abs(runs - sample.columns[total][rows, None, None]) < _ROUNDING).sum(axis=0)
        best = np.argwhere((hits == hits.max()) & (hits > len(rows) / 2))
        yield near[best[:, 0].min() : best[:, 1].max()] if len(best) else []


def balance(sample: Sample, name: str, among: Sequence[str]) -> tuple[list[str], list[str]] | None:
    """Two sets of columns with equal sums, the first with this column, by least squares."""
    whole = sample.columns[name]
    others = list({sample.columns[n].tobytes(): n for n in among if n != name}.values())
    if not 2 <= len(others) <= _NEAR or np.isfinite(whole).sum() < MIN_LEVELS:
        return None
    known, wanted = sample.of(others)[np.isfinite(whole)], whole[np.isfinite(whole)]
    misses = np.abs(known @ _fit(known, wanted) - wanted)
    calm = misses <= np.quantile(misses, AGREEING - 0.05)  # fit again without dropouts
    weights = _fit(known[calm], wanted[calm]).round()
    if np.abs(weights).max() != 1 or agreement(known @ weights, wanted) < AGREEING:
        return None
    minus, plus = ([n for n, w in zip(others, weights, strict=True) if w == s] for s in (-1, 1))
    return ([name, *minus], plus) if len(plus) > 1 and is_no_accident(sample, plus) else None


def _fit(known: Floats, wanted: Floats) -> Floats:
    # Not by BLAS, whose threads take far longer to meet on a busy machine than this takes.
    gram = np.einsum("ri,rj->ij", known, known)
    steady = gram + np.eye(len(gram)) * (1e-6 + 1e-12 * gram.max())
    return np.linalg.solve(steady, known.T @ wanted)


def over_time(sample: Sample, numbers: Floats) -> dict[str, Floats]:
    """What columns (rows × columns) give when summed over time, by the name of each sum."""
    steps = np.diff(sample.walls)
    if not (steps > 0).any():
        return {}
    step, found = int(np.median(steps[steps > 0])), {}
    sums = np.pad(numbers.cumsum(axis=0), ((1, 0), (0, 0)))
    for span in (15 * MINUTE, 30 * MINUTE, HOUR, 2 * HOUR, DAY):
        if not 1 < (rows := span // step) < len(numbers):
            continue
        windows = sums[rows:] - sums[:-rows]
        windows[sample.walls[rows - 1 :] - sample.walls[: 1 - rows] != span - step] = np.nan
        blank = np.full((rows - 1, numbers.shape[1]), np.nan)
        found[f"a rolling sum|{span}"] = trailing = np.vstack([blank, windows])
        found[f"a rolling sum|{span} ahead"] = np.vstack([windows, blank])
        if span == HOUR and rows > 2:
            found["a rolling mean"] = trailing / rows
            found["a rolling mean|rounded"] = np.floor(trailing / rows + 0.5)
        for late in (
            (0, step) if span != 2 * HOUR else ()
        ):  # each row may repeat the sum of its clock hour
            left = (late - step - sample.walls) % span // step
            ends = np.minimum(np.arange(len(numbers)) + left, len(numbers) - 1)
            is_end = sample.walls[ends] == sample.walls + left * step
            found[f"a sum over time|{span} {late}"] = np.where(
                is_end[:, None], trailing[ends], np.nan
            )
    return found | ({"a rate per hour": numbers * HOUR / step} if step < HOUR else {})


def source_of(column: Floats, numbers: Floats, sums: dict[str, Floats]) -> tuple[str, int] | None:
    """How a column follows over time from one of `numbers`, and from which. See `over_time`."""
    rises = np.diff(column, prepend=np.nan)
    rises[rises < 0] = np.nan  # a running total may start again
    tries = [(kind.partition("|")[0], column, summed) for kind, summed in sums.items()]
    if np.isfinite(rises).mean() > 0.7:
        tries += [("a running total", each, numbers) for each in (rises, np.roll(rises, -1))]
    for kind, own, others in tries:
        rows = _probes(own + others[:, 0] * 0)
        close: Bools = np.abs(others[rows] - own[rows, None]) < _ROUNDING
        for index in np.flatnonzero(close.sum(axis=0) > max(len(rows) / 2, 2)):
            if agreement(column, numbers[:, index]) >= AGREEING:
                continue  # with a number on just one row of each hour, a column is its own sum
            if agreement(own, others[:, index]) >= AGREEING and len(set(own[own > 0])) > 2:
                return kind, int(index)
    return None


def _probes(column: Floats) -> Ints:
    rows = np.flatnonzero(column > 0)
    return rows[:: max(len(rows) // _PROBES, 1)][:_PROBES]
