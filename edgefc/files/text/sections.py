"""A grid cut at its headers. Paged reports and files joined end to end have more than one."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import polars as pl

from edgefc.files.text.grids import Grid
from edgefc.files.text.header import SAMPLE_ROWS, Row, Shape, column_names, find_header, is_detail

_MAX_TITLE_ROWS = 30  # above a header that is repeated further down
_LEADING = 4  # the columns in which a repeated header is looked for


class Section(NamedTuple):
    """A header, the titles above it and the rows under it."""

    body: pl.DataFrame
    names: Row | None
    beside: list[Row]  # the rows just above and below the header, unless they are data
    titles: list[Row]


def sections(grid: Grid) -> Iterator[Section]:
    """Cut a grid at each of its headers."""
    if grid.names is not None:
        yield Section(grid.cells, grid.names, [], [])
        return
    cells = grid.cells.drop("line")
    rows: list[Row] = list(cells.head(SAMPLE_ROWS).rows())
    shape = Shape(rows)
    header, first = find_header(rows, shape)
    if header is None:
        yield Section(grid.cells.slice(first), None, [], rows[:first])
        return
    titles = {header: rows[:header]}
    mere_repeats = []
    for index in _repeats(cells, rows[header], first, shape):
        own = _titles_above(cells, index, shape)
        if own or cells.row(index) != cells.row(max(titles)):
            titles[index] = own
        else:
            mere_repeats.append(grid.cells["line"][index])
    for start, end in pairwise([*titles, len(cells)]):
        under = [
            row
            for row in cells[start + 1 : start + first - header].rows()
            if not shape.is_data(row)
        ]
        body = grid.cells[start + 1 + len(under) : end - len(titles.get(end, []))]
        if mere_repeats:
            body = body.filter(~pl.col("line").is_in(mere_repeats))
        above, below = next(reversed(titles[start]), None), next(iter(under), None)
        above = None if above and is_detail(above, cells.row(start)) else above
        names = column_names(cells.row(start), above, below)
        beside = [row for row in (above, below) if row]
        inherited = [] if start == header else titles[header]
        yield Section(body, names, beside, [*titles[start], *inherited])


def _repeats(cells: pl.DataFrame, header: Row, first: int, shape: Shape) -> list[int]:
    """The later rows that are headers too."""
    names = [name for name in header if name and not name.isdecimal()]
    has_name = pl.any_horizontal(pl.col(cells.columns[:_LEADING]).cast(pl.String).is_in(names))
    alike = cells.select(has_name.arg_true()).to_series()
    if len(alike) > len(cells) / 2 + 1:
        return []
    return [i for i in alike if i >= first and _is_header(cells.row(i), header, shape)]


def _is_header(row: Row, header: Row, shape: Shape) -> bool:
    if row == header:
        return True
    filled = sum(cell is not None for cell in row)
    times = [header[index] for index, kind in shape.kinds.items() if kind == "time"]
    keeps_names = all(name in row for name in times) if times else row[0] == header[0]
    return keeps_names and filled > max(len(shape.kinds) / 2, 1) and not shape.is_data(row)


def _titles_above(cells: pl.DataFrame, header: int, shape: Shape) -> list[Row]:
    titles: list[Row] = []
    for index in reversed(range(max(header - _MAX_TITLE_ROWS, 0), header)):
        if shape.is_data(row := cells.row(index)):
            break
        titles.insert(0, row)
    return titles
