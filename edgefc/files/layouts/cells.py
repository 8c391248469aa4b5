"""A table's value cells, each as a row with its series and its time."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from edgefc.core.readings import Measure
from edgefc.files.layouts.quality import QUALITY
from edgefc.files.text.numbers import decimal_mark, to_numbers
from edgefc.files.text.tables import Table

# What every layout yields. `wall` is seconds since 1970 on the file's own clock.
ROWS = pl.Schema(
    {
        "table": pl.UInt32(),
        "line": pl.UInt32(),
        "station": pl.Categorical(),  # null where the table names none
        "branch": pl.Categorical(),
        "part": pl.Categorical(),
        "wall": pl.Int64(),
        "offset": pl.Int32(),
        "length": pl.Int32(),
        "ends": pl.Boolean(),
        "hourly_rate": pl.Boolean(),
        "value": pl.Float64(),
        "quality": QUALITY,
    }
)


@dataclass(frozen=True)
class Column:
    """A column of a user's table, and what it was taken for."""

    name: str
    taken_for: str
    first_cell: str | None


@dataclass(frozen=True)
class Site:
    """What a table says of its site, where its stations' ids may be only those of channels."""

    ids: frozenset[str]
    name: str | None  # as a title gives it
    details: Mapping[object, str]  # other titles and unchanging cells, which may give it too


@dataclass(frozen=True)
class Parsed:
    """What one table held."""

    number: int  # of the table
    rows: pl.DataFrame  # ROWS
    measure: Measure
    description: str
    stated_step_s: int | None = None  # as in a header's "5 Minutes"
    silence_s: int | None = None  # for events: the longest pause that is not an outage
    by_class: bool = False
    values: tuple[str, ...] = ()  # the columns that held them
    columns: tuple[Column, ...] = ()
    settings: Mapping[str, object] = field(default_factory=dict)  # of ReadOptions, as worked out
    site: Site | None = None


def as_rows(frame: pl.DataFrame) -> pl.DataFrame:
    """A frame in the shape of ROWS, with null in the columns that it lacks."""
    return frame.select(
        (pl.col(name) if name in frame.columns else pl.lit(None)).cast(dtype).alias(name)
        for name, dtype in ROWS.items()
    )


def melt(
    table: Table,
    names: list[str],
    by_row: pl.DataFrame,
    by_column: pl.DataFrame,
    whole: bool,
    decimal: str | None,
) -> pl.DataFrame:
    """A row for each cell that holds a number, joined to what its row and its column say."""
    mark = decimal_mark(table, names, whole, decimal)
    cells = pl.concat([table.cells[name].cast(pl.Categorical) for name in names])
    values = to_numbers(cells, mark).alias("value")
    height = len(table.cells)
    unreadable = (cells.is_not_null() & values.is_null()).arg_true()
    if len(unreadable):
        lines = table.lines.gather(unreadable % height).to_frame().with_columns(table=table.number)
        outcome = "are not numbers, and are left out."
        table.findings.fault(lines, "cells", outcome, cells[unreadable[0]])
    kept = np.flatnonzero(values.is_not_null().to_numpy()).astype(np.uint32)
    rows = by_row if len(kept) == height and len(names) == 1 else by_row[kept % height]
    columns = by_column[kept // height].get_columns() if by_column.width else []
    return rows.with_columns(values.drop_nulls(), *columns)
