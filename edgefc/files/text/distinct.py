"""Work done once for each distinct cell. Ten million rows hold few stations, counts and dates."""

from collections.abc import Callable
from functools import lru_cache
from random import Random
from typing import Any

import polars as pl

_BATCH = 1_000_000  # bounds the memory that a column of all-distinct cells takes


def by_distinct(cells: pl.Series, work: Callable[[pl.Series], pl.DataFrame]) -> pl.DataFrame:
    """A row of results for each cell, from `work` on the distinct ones. Null gives nulls."""
    results = []
    for first in range(0, max(len(cells), 1), _BATCH):
        batch = cells.slice(first, _BATCH).alias("key")
        keys = batch.drop_nulls().unique()
        known = work(keys.cast(pl.String) if keys.dtype == pl.Categorical else keys)
        joined = batch.to_frame().join(known.hstack([keys]), "key", "left", maintain_order="left")
        results.append(joined.drop("key"))
    return pl.concat(results)


def map_distinct(cells: pl.Series, convert: Callable[[Any], object], dtype: Any) -> pl.Series:
    """Convert each cell, calling `convert` once for each distinct one."""

    def work(keys: pl.Series) -> pl.DataFrame:
        return pl.Series("result", [convert(key) for key in keys], dtype).to_frame()

    return by_distinct(cells, work).to_series().alias(cells.name)


def distinct_texts(cells: pl.Series) -> list[str]:
    return cells.drop_nulls().unique(maintain_order=True).to_list()


def sample(cells: pl.Series, size: int = 120) -> list[str]:
    """Filled cells from the top of a column and from all along it."""
    filled = cells.drop_nulls()
    if len(filled) <= size:
        return filled.to_list()
    return filled.gather(_positions(len(filled), size)).to_list()


@lru_cache(maxsize=16)
def _positions(length: int, size: int) -> pl.Series:
    half = size // 2
    return pl.Series([*range(half), *Random(0).sample(range(half, length), half)], dtype=pl.UInt32)
