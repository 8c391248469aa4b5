"""Count files in, readings out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from edgefc.core.panel import Panel
from edgefc.core.progress import Progress, no_progress
from edgefc.core.readings import MEASURES, Measure, Reading
from edgefc.files.options import ReadOptions

__all__ = ["Counts", "ReadOptions", "read_counts"]


@dataclass(frozen=True)
class Counts:
    frame: pl.DataFrame  # slot, station, value, quality; by slot, then station
    interval_s: int
    measure: Measure
    summary: str
    warnings: list[str]

    def readings(self) -> Iterator[Reading]:
        rows = self.frame.select("station", "slot", "value", "quality").iter_rows()
        return map(Reading._make, rows)

    def panel(self) -> Panel:
        ok = self.frame.filter(pl.col("quality") == "ok")
        stations = sorted(ok["station"].unique())
        slots = ok["slot"].to_numpy()
        rows = (slots - slots[0]) // self.interval_s
        values = np.full((rows[-1] + 1, len(stations)), np.nan, np.float32)
        values[rows, ok["station"].cast(pl.Enum(stations)).to_physical()] = ok["value"]
        return Panel(int(slots[0]), self.interval_s, tuple(stations), values, self.measure)


def read_counts(
    paths: Sequence[Path | str], options: ReadOptions, progress: Progress = no_progress
) -> Counts:
    table = pl.concat([pl.read_csv(path, infer_schema=False) for path in paths])
    time, station, value = table.columns[:3]
    measure = options.measure or next((m for m in MEASURES if value.startswith(m)), "count")
    stamp = pl.col(time).str.head(19).str.to_datetime()
    zone = "UTC" if table[time][0].endswith("Z") else options.timezone
    frame = table.select(
        slot=stamp.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null").dt.epoch(
            "s"
        ),
        station=station,
        value=pl.col(value).cast(pl.Float64),
        quality="quality" if "quality" in table.columns else pl.lit("ok"),
    ).drop_nulls()
    own = int(frame["slot"].unique().sort().diff().mode()[0])
    interval_s = options.interval_s or own
    if interval_s != own:
        summed = measure == "count"
        frame = frame.group_by(pl.col("slot") // interval_s * interval_s, "station").agg(
            pl.col("value").sum() if summed else pl.col("value").mean(),
            quality=pl.when((pl.len() < interval_s // own) & summed)
            .then(pl.lit("partial"))
            .otherwise(pl.col("quality").max()),
        )
    return Counts(
        frame.sort("slot", "station"), interval_s, measure, f"{len(frame):,} readings", []
    )
