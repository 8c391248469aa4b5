"""Marks the readings of a table that are implausibly high for their station."""

import numpy as np
import polars as pl

from edgefc.core.plausibility import implausible, road_limit
from edgefc.core.readings import MEASURES, Measure, measure_of
from edgefc.core.times import format_time
from edgefc.files.findings import counted, listed
from edgefc.files.readings.checks import SUM_OF_ROADS

BATCH = 200_000  # readings of whole stations at once, to bound memory


def find_implausible(frame: pl.DataFrame, interval_s: int, measure: Measure) -> pl.Series:
    """For each row of a table that is ordered by slot, whether it is newly doubted."""
    names = frame["station"].unique().cast(pl.String).to_list()
    stations = frame["station"].cast(pl.Enum(names)).to_physical().to_numpy()
    slots, values = frame["slot"].to_numpy(), frame["value"].to_numpy()
    order, ends = np.argsort(stations, kind="stable"), np.cumsum(np.bincount(stations))
    measures = [measure_of(name, measure) for name in names]
    highest = np.array([road_limit(one, interval_s) for one in measures])
    kinds = np.array([MEASURES.index(one) for one in measures])
    for number, own in enumerate(np.split(order, ends[:-1])):
        if values[own].max() > highest[number] / SUM_OF_ROADS:
            is_sum = np.quantile(values[own], 0.5, method="lower") * SUM_OF_ROADS > highest[number]
            highest[number] = np.inf if is_sum and measures[number] == "count" else highest[number]
    doubted = np.zeros(len(frame), bool)
    for batch in np.split(order, ends[:-1][np.diff(ends // BATCH) > 0]):
        for kind in set(kinds[stations[batch]].tolist()):
            rows = batch[kinds[stations[batch]] == kind]
            series = stations[rows].astype(np.int64)
            doubted[rows] = implausible(
                series, slots[rows], values[rows], MEASURES[kind], interval_s, highest[series]
            )
    return pl.Series(doubted) & (frame["quality"] != "suspect")


def as_suspect(frame: pl.DataFrame, doubted: pl.Series) -> tuple[pl.DataFrame, list[str]]:
    """The table with these rows made `suspect`, and a warning if there are any."""
    if not doubted.any():
        return frame, []
    found, quality = frame.filter(doubted), frame["quality"]
    slot, station, value = found.select("slot", "station", "value").row(
        found["value"].arg_max() or 0
    )
    names = found["station"].unique(maintain_order=True).cast(pl.String).to_list()
    warning = (
        f"{counted(len(found), 'reading')} of {listed(names, 5)} "
        f"{'is' if len(found) == 1 else 'are'} implausibly high for the station and the hour, such "
        f"as {value:,.10g} at {format_time(slot)}, {station}. They are kept as suspect, and "
        "nothing is learned from them."
    )
    marked = pl.when(doubted).then(pl.lit("suspect", quality.dtype)).otherwise("quality")
    return frame.with_columns(quality=marked), [warning]
