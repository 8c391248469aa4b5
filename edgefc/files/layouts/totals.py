"""Columns and rows that hold the same vehicles as others, so that none counts twice."""

import re
from collections.abc import Sequence
from itertools import chain, pairwise
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from edgefc.core.arrays import Floats
from edgefc.files.columns import arithmetic
from edgefc.files.columns.arithmetic import AGREEING, MIN_LEVELS, Sample, adds_up, sample_of
from edgefc.files.findings import Findings, listed, quoted
from edgefc.files.layouts import vocabulary as v
from edgefc.files.layouts.roles import is_direction, is_part, is_total, label_of, role_of
from edgefc.files.layouts.vocabulary import words_of
from edgefc.files.text.distinct import distinct_texts
from edgefc.files.text.tables import Table

Reading = Literal["long", "wide", "either"]  # whether a row is of one station, as far as is known

_MAX_TRIED = 100  # of the largest columns; a wider table is a network
_SAMPLED_ROWS = 30_000
_CHOOSE = "To choose the stations, pass --layout wide and a --column for each."


class Once(NamedTuple):
    """Columns in which no vehicle is twice."""

    names: list[str]
    totals: list[str]  # those of them that are read in place of their parts
    related: bool  # whether any column was found to follow from others


def is_sum(table: Table, total: str, among: list[str]) -> bool:
    """Whether one of these columns equals the sum of the others in nearly every row."""
    return adds_up(sample_of(table, among), total, [name for name in among if name != total])


def look_like_parts(names: list[str]) -> bool:
    """Whether columns are L1, L2, or bins like 0-15, 16-20, 21+ or 5, 10, 15, 20, 999."""
    if all(re.fullmatch(r"[Ll] ?\d", name) for name in names):
        return True
    edges = [
        [float(n.replace(",", ".")) for n in re.findall(r"\d+(?:[.,]\d+)?", name)] for name in names
    ]
    if len(names) < 3 or not all(edges):
        return False
    if len(set(map(tuple, edges))) > 2 and all(len(e) == 2 and e[0] < e[1] for e in edges[1:-1]):
        return all(0 <= high[0] - low[-1] <= 1 for low, high in pairwise(edges))
    steps = [high[-1] - low[-1] for low, high in pairwise(edges)]
    is_even = len(steps) > 3 and min(steps) >= 0 and set(steps[1:-1]) <= {5, 10, 20}
    return is_even and edges[0][-1] <= 60


def without_double_columns(table: Table, names: list[str]) -> list[str]:
    """The columns that can be summed with no vehicle counted twice."""
    return count_once(table, sample_of(table, names), names, "long").names


def count_once(table: Table, sample: Sample, names: list[str], reading: Reading) -> Once:
    """Find totals and sums over time by arithmetic, and account for the columns that go unread."""
    live, totals, unnamed = list(names), [], []

    def drop(columns: Sequence[str], taken_for: str, is_plain: bool) -> None:
        table.account(columns, f"not read: {taken_for}")
        unnamed.extend([] if is_plain else [name for name in columns if name in live])
        live[:] = [name for name in live if name not in columns]

    tried = sorted(filter(sample.size, names), key=sample.size)[-_MAX_TRIED:]
    numbers = sample.of(names)
    sums = arithmetic.over_time(sample, numbers)
    for name in tried:
        if found := arithmetic.source_of(sample.columns[name], numbers, sums):
            drop([name], f"{found[0]} of {quoted(names[found[1]])}", reading == "long")
    for name in tried:
        if name not in live or len(live) < 3:
            continue
        smaller = [n for n in live if n == name or sample.size(n) <= sample.size(name)]
        if not (sides := _sides(sample, name, smaller, names)):
            rest = sample.of(smaller).sum(axis=1, keepdims=True) - sample.of([name])
            is_small = len(smaller) > 2 and len(live) < 25
            sums = arithmetic.over_time(sample, rest) if is_small else {}
            if sums and (found := arithmetic.source_of(sample.columns[name], rest, sums)):
                drop([name], f"{found[0]} of the other columns", reading == "long")
        elif len(sides[0]) > 1:
            kept, other = sorted(sides, key=lambda s: (not all(map(is_direction, s)), len(s)))
            drop(other, f"the same vehicles as {listed(kept, 4)}", False)
            if any(map(look_like_parts, sides)) and not all(map(is_direction, kept)):
                reading = "long"  # bins are of one station, and so are the classes beside them
        elif set(parts := sides[1]) <= set(live) and _yield(sample, name, parts, live, reading):
            is_plain = reading == "long" or _are_parts(name, parts) or _is_plain(name)
            drop(parts, f"a part of {quoted(name)}", is_plain)
            totals.append(name)
        else:
            drop([name], f"the sum of {listed(parts, 4)}", is_total(name))
    if unnamed:
        table.findings.note(
            f"{table.place}: {listed(unnamed)} went unread, since other columns hold the same "
            "vehicles. "
            + (_CHOOSE.replace("--layout wide and ", "") if reading == "wide" else _CHOOSE)
        )
    return Once(live, [name for name in totals if name in live], live != names)


def _sides(
    sample: Sample, name: str, smaller: list[str], every: list[str]
) -> tuple[list[str], list[str]] | None:
    """Two sets of columns with equal sums. Mostly the first is just this column, a total."""
    stem = _stem(name)
    kin = [n for n in smaller if stem and n != name and words_of(n)[: len(stem)] == stem]
    is_said = _is_plain(name) or bool(v.TOTAL & set(words_of(name)))
    guesses = arithmetic.likely_parts(sample, name, smaller)
    for parts in chain([kin], guesses, [[n for n in every if n != name]]):
        if adds_up(sample, name, parts) and (
            is_said or parts is kin or arithmetic.is_no_accident(sample, parts)
        ):
            return [name], parts
    return arithmetic.balance(sample, name, smaller)


def _stem(name: str) -> tuple[str, ...]:
    return tuple(word for word in words_of(name) if word not in v.TOTAL)


def _is_plain(name: str) -> bool:
    return role_of(name) == "count" and not label_of(name)


def _are_parts(total: str, parts: list[str]) -> bool:
    """Whether names say that columns are lanes, classes or bins of this total."""
    shared = len(_stem(total))
    named = [is_part(n) or is_part(" ".join(words_of(n)[shared:])) for n in parts]
    return sum(named) >= max(2, len(parts) / 3) or look_like_parts(parts)


def _yield(sample: Sample, total: str, parts: list[str], live: list[str], reading: Reading) -> bool:
    """Whether parts yield to their total, as lanes and bins do. Directions and stations do not."""
    if all(map(is_direction, parts)):
        return (
            _is_plain(total)
            and not is_total(total)
            and role_of(parts[0]) != "count"
            and reading != "wide"
        )
    if look_like_parts(parts) or _are_speed_bins(sample, parts, [n for n in live if n != total]):
        return True
    return reading == "long" or (
        reading != "wide" and (_is_plain(total) or _are_parts(total, parts))
    )


def _are_speed_bins(sample: Sample, parts: list[str], others: list[str]) -> bool:
    """Bins rise to one peak and fall away from it, or have a mean or a percentile beside them."""
    has_mean = any(is_level(sample.columns[name]) for name in others if name not in parts)
    return is_bell(sample, parts) or (len(parts) > 3 and has_mean)


def is_bell(sample: Sample, parts: list[str]) -> bool:
    """Whether five or more columns rise from little to one peak, and fall to little again."""
    if len(parts) < 5:
        return False
    sizes = np.array([sample.size(name) for name in parts])
    peak, slack = int(sizes.argmax()), 0.02 * sizes.max()
    steps = np.diff(sizes)
    has_one_peak = (steps[:peak] > -slack).all() and (steps[peak:] < slack).all()
    return bool(has_one_peak and max(sizes[0], sizes[-1]) < sizes.max() / 4)


def is_level(numbers: Floats) -> bool:
    """Whether numbers stay near one level as speeds do, where counts come and go with the day."""
    known = np.sort(numbers[numbers > 0])
    if len(known) < 12:
        return False
    low, high = known[len(known) // 10], known[-1 - len(known) // 10]
    return bool(high <= 160 and low >= 10 and low > (0.3 if (known % 1).any() else 0.6) * high)


def without_parts_of_a_total(rows: pl.DataFrame, table: Table) -> pl.DataFrame:
    """A table's rows without the lanes or classes beside their total."""
    return without_double_rows(rows, table.place, table.findings, ("part",))


def without_double_rows(
    rows: pl.DataFrame, place: str, findings: Findings, levels: Sequence[str]
) -> pl.DataFrame:
    """Rows without the lanes or classes beside their total, nor directions' or stations' totals.

    A total is found by arithmetic, whatever it is called, and may have subtotals beside it.
    """
    keys = ["station", "branch", "part"]
    for depth in map(keys.index, levels):
        site, key = keys[:depth], keys[depth]
        if rows[key].null_count() == len(rows) or rows[key].n_unique() < 3:
            continue
        found = _total_rows(rows, site, key)
        if found.is_empty() and not site and (families := _families(rows[key])):
            family = pl.col(key).cast(pl.String).replace_strict(families, default=None)
            kin = rows.with_columns(family=family).drop_nulls("family")
            found = _total_rows(kin, ["family"], key).drop("family")
        if found.is_empty():
            continue
        what = ("station", "direction or detector", "lane or class")[depth]
        totals = found["total"].cast(pl.String).fill_null("total").unique().sort().to_list()
        findings.note(
            f"{place}: {what} {listed(totals, 4)} equals "
            f"the sum of the others, and was {'read as' if key == 'part' else 'left out as'} "
            "their total."
        )
        if key == "part":
            marked = rows.join(found, site, "left", nulls_equal=True, maintain_order="left")
            rows = rows.filter(marked["total"].is_null() | (marked["total"] == marked[key]))
        else:
            found = found.rename({"total": key})
            rows = rows.join(found, [*site, key], "anti", nulls_equal=True, maintain_order="left")
    return rows


def _families(stations: pl.Series) -> dict[str, str]:
    """For the likes of "Bridge", "Bridge in" and "Bridge out", the name that each begins with."""
    names = set(distinct_texts(stations))
    heads = {
        name: head
        for name in names
        for gap in re.finditer(r"[\W_]", name)
        if (head := name[: gap.start()]) in names
    }
    return {head: head for head in heads.values()} | heads


def _total_rows(rows: pl.DataFrame, site: list[str], key: str) -> pl.DataFrame:
    """Each site's `total`: the one of its keys that equals the rest, or half of it."""
    if len(rows) > _SAMPLED_ROWS:
        walls = rows["wall"].unique().sort()
        spread = walls.gather_every(min(len(rows) // _SAMPLED_ROWS + 1, len(walls) // 24 + 1))
        rows = rows.filter(pl.col("wall").is_in(spread.implode()))
    value, own, rest = pl.col("value"), pl.col("own"), pl.col("rest")
    cells = rows.lazy().filter(value > 0).group_by(*site, key, "wall").agg(value.sum())
    times = cells.group_by(*site, "wall").agg(
        total=pl.col(key).get(value.arg_max()),
        own=value.max(),
        rest=value.sum() - value.max(),
        least=value.min(),
        busy=pl.len(),
    )
    total, usual = pl.col("total"), pl.col("total").mode().first()
    agrees = (((own == rest) | (2 * own == rest)) & total.eq_missing(usual)).mean() >= AGREEING
    # Made in fixed shares, lanes may add up by chance. A lane 0 is a total all the same.
    proven = (
        pl.when(usual == "0").then(own.n_unique()).otherwise((pl.col("least") / own).n_unique())
    )
    sites = times.filter(pl.col("busy") > 2).group_by(*site, one=pl.lit(1))
    found = sites.agg(usual, summed=agrees & (proven >= MIN_LEVELS)).filter("summed")
    return found.select(*site, "total").collect()
