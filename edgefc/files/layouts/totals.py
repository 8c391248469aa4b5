"""Totals that stand beside their parts without a plain name, so that no vehicle counts twice."""

import re
from itertools import pairwise

import polars as pl

from edgefc.files.findings import listed, quoted
from edgefc.files.layouts import vocabulary as v
from edgefc.files.layouts.roles import is_part
from edgefc.files.layouts.vocabulary import words_of
from edgefc.files.text.numbers import to_numbers
from edgefc.files.text.tables import Table

_SAMPLE = 500  # rows in which a total must equal its parts
_AGREEING = 0.9  # the share of them, since a detector may drop out
_MIN_VALUES = 5  # a lane may be the sum of two others by chance, but not at so many levels
_MAX_COLUMNS = 200  # a wider table is a network, and comparing all its names would be slow


def is_sum(table: Table, total: str, among: list[str]) -> bool:
    """Whether one of these columns equals the sum of the others in nearly every row."""
    numbers = {name: to_numbers(table.cells[name].head(_SAMPLE)) for name in among}
    whole = numbers.pop(total)
    agrees = pl.DataFrame(numbers).sum_horizontal() == whole
    return len(numbers) > 1 and whole.sum() > 0 and agrees.sum() >= _AGREEING * agrees.count()


def look_like_parts(names: list[str]) -> bool:
    """Whether columns beside a total are L1, L2, or adjoining ranges like 0-15, 16-20, 21+."""
    if all(re.fullmatch(r"[Ll] ?\d", name) for name in names):
        return True
    edges = [[int(number) for number in re.findall(r"\d+", name)] for name in names]
    if not all(edges) or not any(re.search(r"\d ?[-–] ?\d", name) for name in names):
        return False
    return len(names) > 2 and all(0 <= high[0] - low[-1] <= 1 for low, high in pairwise(edges))


def without_double_columns(table: Table, names: list[str]) -> list[str]:
    """Lanes yield to their total, as to "NB Total", but "Bridge" yields to its two sides."""
    double: list[str] = []
    for total in names if len(names) <= _MAX_COLUMNS else []:
        stem = tuple(word for word in words_of(total) if word not in v.TOTAL)
        rests = {
            name: " ".join(words_of(name)[len(stem) :])
            for name in names
            if name != total and words_of(name)[: len(stem)] == stem
        }
        if stem and len(rests) > 1 and is_sum(table, total, [total, *rests]):
            double += rests if all(map(is_part, rests.values())) else [total]
    if double:
        table.findings.note(
            f"{table.place}: {listed(double)} went unread, since other columns hold the same "
            "vehicles. To choose the stations, pass --layout wide and a --column for each."
        )
    return [name for name in names if name not in double]


def without_parts_of_a_total(rows: pl.DataFrame, table: Table) -> pl.DataFrame:
    """Some agencies number the total like a lane or a class, and put it first: lane 0."""
    site, value, part = ["station", "branch"], pl.col("value"), pl.col("part")
    first = min(rows["part"].drop_nulls().unique(), key=lambda text: (len(text), text), default="")
    early = rows.filter(pl.col("wall").is_in(rows["wall"].unique().sort().head(_SAMPLE).implode()))
    times = early.group_by(*site, "wall").agg(
        own=value.filter(part == first).sum(),
        others=value.filter(part != first).sum(),
        busy=(value > 0).sum(),
    )
    own = pl.col("own")
    agrees = ((own == pl.col("others")).mean() >= _AGREEING) & (own.n_unique() >= _MIN_VALUES)
    sites = times.filter(pl.col("busy") > 2).group_by(site).agg(summed=agrees).filter("summed")
    if sites.is_empty():
        return rows
    table.findings.note(
        f"{table.place}: lane or class {quoted(first)} equals the sum of the others, "
        "and was read as their total."
    )
    marked = rows.join(sites, site, "left", nulls_equal=True, maintain_order="left")
    return marked.filter(pl.col("summed").is_null() | (part == first)).drop("summed")
