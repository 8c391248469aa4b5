"""Forecasts as a table, and as the CSV that `forecast` and `backtest --forecasts` write."""

from collections.abc import Sequence
from typing import BinaryIO

import numpy as np
import polars as pl

from edgefc.core.arrays import Floats, Ints
from edgefc.core.times import format_time
from edgefc.files.tidy import cell

COLUMNS = ("model", "station", "origin", "time", "value", "lower", "upper")


def forecast_table(
    model: str,
    stations: Sequence[str],
    origins: Ints,
    times: Ints,
    value: Floats,
    lower: Floats,
    upper: Floats,
) -> pl.DataFrame:
    """`times` is origins × horizons, and the numbers are origins × horizons × stations.

    Rows go by origin, station and time. A station with no forecast has no row.
    """
    by_station = [array.transpose(0, 2, 1) for array in (value, lower, upper)]
    origin, station, horizon = np.nonzero(~np.isnan(by_station[0]))
    numbers = (array[origin, station, horizon].astype(float) for array in by_station)
    return pl.DataFrame(
        {
            "station": pl.Series(stations, dtype=pl.String).gather(station),
            "origin": _moments(origins[origin]),
            "time": _moments(times[origin, horizon]),
            **dict(zip(COLUMNS[4:], numbers, strict=True)),
        }
    ).select(pl.lit(model).alias("model"), pl.all())


class ForecastWriter:
    """Writes tables one after another, under one header. Times are UTC without a `timezone`."""

    def __init__(self, out: BinaryIO, decimals: int, timezone: str | None = None) -> None:
        self.out, self.decimals, self.timezone = out, decimals, timezone
        out.write(",".join(COLUMNS).encode() + b"\n")

    def write(self, table: pl.DataFrame) -> None:
        # Each distinct text and time is spelled once, which is much quicker than once a row.
        spelled = []
        for name in COLUMNS[:4]:
            distinct = table[name].unique()
            if distinct.dtype == pl.String:
                texts = pl.Series([cell(text) for text in distinct], dtype=pl.String)
            else:
                times = [format_time(time, self.timezone) for time in distinct.dt.epoch("s")]
                texts = pl.Series(times, dtype=pl.String)
            spelled.append(pl.col(name).replace_strict(distinct, texts, return_dtype=pl.String))
        text = table.with_columns(spelled).write_csv(
            include_header=False, float_precision=self.decimals
        )
        self.out.write(text.encode())


def _moments(slots: Ints) -> pl.Series:
    return pl.Series(slots.astype(np.int64) * 1000).cast(pl.Datetime("ms", "UTC"))
