"""Stations' names, and their lanes and finer slots summed into readings."""

import math
from itertools import pairwise

import polars as pl

from edgefc.core.errors import EdgefcError, suggestion
from edgefc.core.readings import MAX_STATION_ID, Measure, measure_of
from edgefc.core.times import MINUTE, format_duration
from edgefc.files.findings import Findings, quoted
from edgefc.files.layouts.quality import QUALITY

_KEYS = ["station", "branch", "part"]
_BATCH = 1_000_000


def number_series(
    rows: pl.DataFrame, measure: Measure, always_branch: bool, findings: Findings
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Rows with a `series` number in place of their keys, and each series' `name` and `measure`.

    A direction or a detector is added to the names only if it splits some station.
    """
    keys = rows.group_by(_KEYS).agg(pl.col("table", "line").first())
    station = pl.col("station").cast(pl.String)
    splits = (
        always_branch or keys.select((pl.col("branch").n_unique().over("station") > 1).any()).item()
    )
    name = pl.concat_str(station, "branch", separator="-", ignore_nulls=True) if splits else station
    keys = keys.with_columns(name=name).sort("name", pl.col("part").cast(pl.String))
    for table, line, text in keys.select("table", "line", "name").iter_rows():
        if len(text) > MAX_STATION_ID:
            raise EdgefcError(
                f"{findings.places[table]}, line {line}: the station id {quoted(text)} is over "
                f"{MAX_STATION_ID} characters long. Shorten it, or pass --station-column."
            )
    numbered = keys.select(*_KEYS, series=pl.int_range(pl.len(), dtype=pl.UInt32))
    numbers = rows.select(_KEYS).join(numbered, _KEYS, nulls_equal=True, maintain_order="left")
    measures = [measure_of(text, measure) for text in keys["name"]]
    series = keys.select("name", measure=pl.Series(measures, dtype=pl.String))
    return rows.drop(_KEYS).with_columns(numbers["series"]), series


def chosen_station(
    rows: pl.DataFrame, series: pl.DataFrame, station: str
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """--station where the files name theirs: it picks one of several, or renames the only one."""
    names = series["name"].unique().to_list()
    if len(names) == 1:
        return rows, series.with_columns(name=pl.lit(station))
    if station not in names:
        raise EdgefcError(
            f"the files name their stations, and none is {quoted(station)}. "
            f"{suggestion(station, names)}"
        )
    return rows.filter(pl.lit(series["name"] == station).gather(pl.col("series"))), series


def intervals(
    rows: pl.DataFrame, series: pl.DataFrame, asked: int | None, findings: Findings
) -> tuple[int, dict[str, int]]:
    """The interval of the readings, and each station's own in the files."""
    lengths = rows.group_by("series").agg(pl.col("length").unique())
    own = {series["name"][number]: max(each) for number, each in lengths.iter_rows()}
    return _common_interval(lengths["length"].explode().unique().to_list(), asked, findings), own


def _common_interval(lengths: list[int], asked: int | None, findings: Findings) -> int:
    finest = math.lcm(MINUTE, *lengths)
    spelled = " and ".join(map(format_duration, sorted(lengths)))
    if asked and asked % finest:
        raise EdgefcError(
            f"the files have slots of {spelled}, which cannot be summed into "
            f"{format_duration(asked)}. Use {format_duration(finest)} or a multiple."
        )
    if len(lengths) > 1 and not asked:
        findings.note(
            f"the files have slots of {spelled}, so all are brought to {format_duration(finest)}."
        )
    return asked or finest


def summed(
    rows: pl.DataFrame, series: pl.DataFrame, interval_s: int, by_class: bool
) -> pl.DataFrame:
    """Readings by slot and station, from rows by slot and series."""
    names = series["name"].cast(pl.Enum(series["name"].unique(maintain_order=True)))
    rows = rows.with_columns(station=names.gather(rows["series"]))
    if names.n_unique() == len(names) and (rows["length"] == interval_s).all():
        return rows.select("slot", "station", "value", "quality")
    stations = pl.DataFrame({"station": names, "is_count": series["measure"] == "count"})
    stations = stations.group_by("station").agg(pl.col("is_count").first(), parts=pl.len())
    value, quality, length = pl.col("value"), pl.col("quality"), pl.col("length")
    good = pl.when(quality == "ok").then(value)
    slot = pl.col("slot") // interval_s * interval_s
    sums = pl.concat(
        batch.group_by(slot, "station")
        .agg(
            quality.max(),
            total=value.sum(),
            mean=value.mean(),
            good=good.mean(),
            covered=length.sum(),
            spanned=length.filter(pl.col("slot").is_first_distinct()).sum()
            if by_class
            else length.sum(),
        )
        .sort("slot", "station")
        for batch in _whole_slots(rows, interval_s)
    ).join(stations, "station", maintain_order="left")
    lacks = pl.col("covered") < interval_s * pl.col("parts")
    if by_class and sums.select(lacks.mean()).item() > 0.5:
        lacks = pl.col("spanned") < interval_s  # classes are listed only where some passed
    short = (
        pl.when(lacks & (quality != "suspect")).then(pl.lit("partial", QUALITY)).otherwise(quality)
    )
    averaged = pl.when(pl.col("good").is_null()).then(quality).otherwise(pl.lit("ok", QUALITY))
    return sums.select(
        "slot",
        "station",
        value=pl.when("is_count").then("total").otherwise(pl.coalesce("good", "mean")),
        quality=pl.when("is_count").then(short).otherwise(averaged),
    )


def _whole_slots(rows: pl.DataFrame, interval_s: int) -> list[pl.DataFrame]:
    """Batches that split no slot, since grouping takes several times its rows' memory."""
    slots = rows["slot"]
    starts = (slots.gather_every(_BATCH) // interval_s * interval_s).unique().sort()
    cuts = [*slots.search_sorted(starts), len(rows)]
    return [rows[first:end] for first, end in pairwise(cuts)]
