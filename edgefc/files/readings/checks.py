"""Values that cannot be right, and readings that come twice."""

import polars as pl

from edgefc.core.plausibility import LIMITS
from edgefc.core.readings import MAX_VALUE
from edgefc.core.times import DAY, HOUR, format_time
from edgefc.files.findings import Findings

SUM_OF_ROADS = 3  # times a series' median, below which a high count may be a sum of many roads
_STRAY_AFTER = 366 * DAY
_STRAY_SHARE = 0.02


def as_counts(rows: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Turn vehicles an hour into vehicles in the slot."""
    is_rate = pl.col("hourly_rate") & (pl.col("length") != HOUR) & (pl.col("value") >= 0)
    if rows.select(is_rate.any()).item():
        value = pl.col("value")
        rows = rows.with_columns(
            value=pl.when(is_rate).then(value * pl.col("length") / HOUR).otherwise(value)
        )
    return rows.drop("hourly_rate")


def without_negative(rows: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Without the negative codes that stand for missing values."""
    return _without(rows, pl.col("value") < 0, "negative values", findings)


def without_impossible(rows: pl.DataFrame, measures: pl.Series, findings: Findings) -> pl.DataFrame:
    """Without negative codes and impossible values. `measures` is indexed by series."""
    value, series = pl.col("value"), pl.col("series")
    rows = without_negative(rows, findings)
    is_count = pl.lit(measures == "count").gather(series)
    limit = pl.lit(measures.replace_strict(LIMITS, return_dtype=pl.Float64)).gather(series)
    high = value > pl.when(is_count).then(limit * pl.col("length") / HOUR).otherwise(limit)
    if not rows.select(high.any()).item():
        return rows
    usual = (
        is_count
        & (value <= MAX_VALUE)
        & (value <= SUM_OF_ROADS * value.quantile(0.5, "lower").over("series"))
    )
    rows = _without(rows, high & ~usual, "impossibly high values", findings)
    kept = rows.filter(high)
    if len(kept):
        outcome = "are more than a road carries, but usual for their station, and are kept."
        findings.fault(kept, "counts", outcome, f"{kept['value'][0]:.10g}")
    return rows


def _without(rows: pl.DataFrame, faulty: pl.Expr, what: str, findings: Findings) -> pl.DataFrame:
    found = rows.filter(faulty)
    if found.is_empty():
        return rows
    findings.fault(found, what, "are left out as missing.", f"{found['value'][0]:.10g}")
    return rows.filter(~faulty)


def without_duplicates(
    rows: pl.DataFrame, names: pl.Series, findings: Findings
) -> tuple[pl.DataFrame, int]:
    """Rows by slot and series, and how many identical ones collapsed. Conflicts are left out."""
    key = pl.col("slot") * len(names) + pl.col("series")
    if not rows.select(key).to_series().is_sorted():
        rows = rows.sort(key)
    repeats = rows.select((key == key.shift()).fill_null(False)).to_series()
    if not repeats.any():
        return rows, 0
    group = (~repeats).cum_sum()
    differs = repeats & (rows["value"] != rows["value"].shift())
    conflicting = group.is_in(group.filter(differs).unique().implode())
    conflicts = rows.filter(conflicting)
    if len(conflicts):
        values = conflicts["value"].unique(maintain_order=True).head(2)
        station, slot = names[conflicts["series"][0]], format_time(conflicts["slot"][0])
        example = f"{values[0]:.10g} and {values[1]:.10g} at {slot}, {station}"
        outcome = "are left out. " + findings.options.advice(
            station_columns="If a column tells stations apart, name it with --station-column.",
            sum_over="If one tells lanes or classes apart, pass --sum-over.",
            layout="If each row is a vehicle, pass --layout vehicles.",
        )
        findings.fault(conflicts, "conflicting duplicates", outcome, example)
    if (repeats & (rows["quality"] != rows["quality"].shift())).any():
        rows = rows.with_columns(pl.col("quality").max().over(key))
    return rows.filter(~repeats & ~conflicting), int((repeats & ~conflicting).sum())


def report_strays(rows: pl.DataFrame, findings: Findings) -> None:
    """Report a few readings that lie years from the rest, as after a mistyped or reset clock."""
    slots = rows["slot"]  # sorted
    breaks = (slots.diff() > _STRAY_AFTER).arg_true().to_list()
    for first, end in zip([0, *breaks], [*breaks, len(rows)], strict=True):
        if breaks and end - first <= max(_STRAY_SHARE * len(rows), 1):
            outcome = "lie over a year from all the rest. Check their dates."
            findings.fault(rows[first:end], "readings", outcome, format_time(slots[first]))


def report_fractions(rows: pl.DataFrame, measures: pl.Series, findings: Findings) -> None:
    """Counts are whole. If most are not, they are likely speeds that nothing names as such."""
    is_count = pl.lit(measures == "count").gather(pl.col("series")) & (pl.col("quality") == "ok")
    if rows.select((is_count & (pl.col("value") % 1 != 0)).sum()).item() > len(rows) / 2:
        findings.note("most values are not whole. If they are not counts, pass --measure.")
