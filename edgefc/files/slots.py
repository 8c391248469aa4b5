"""Rows with wall-clock times as one checked value for each series and slot."""

import polars as pl

from edgefc.core.readings import MAX_VALUE
from edgefc.core.times import DAY, HOUR, MINUTE, format_duration, format_time
from edgefc.files.daylight import report_daylight, to_utc
from edgefc.files.findings import Findings

# The most that can be true. The count is by the hour: fifteen lanes at capacity.
LIMITS = {"count": 36_000.0, "speed": 300.0, "occupancy": 100.0, "travel_time": MAX_VALUE}
_UNUSUAL = 3  # times a series' median, below which a high count may be a sum of many roads
_STRAY_AFTER = 366 * DAY
_STRAY_SHARE = 0.02


def with_utc(rows: pl.DataFrame, timezone: str, findings: Findings) -> pl.DataFrame:
    """Rows with the `utc` time of their start in place of a wall time."""
    ends = pl.col("length") * pl.col("ends").cast(pl.Int32)
    started = rows.with_columns(pl.col("wall") - ends)
    placed = started.hstack(to_utc(started, timezone, ["series"]))
    if rows["ends"].any():
        # The slot before a change ends at 02:00 by one habit, and at 03:00 or 01:00 by another.
        other = rows.hstack(to_utc(rows, timezone, ["series"])).with_columns(pl.col("utc") - ends)
        placed = min(placed, other, key=_misplaced)
    report_daylight(placed, timezone, findings)
    return placed.drop("wall", "offset", "guess").drop_nulls("utc")


def _misplaced(rows: pl.DataFrame) -> int:
    placed = rows.select("series", "utc").drop_nulls()
    return len(rows) - placed.hash_rows().n_unique()


def with_slots(rows: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Rows with a `slot` on the UTC grid of their length in place of a time."""
    length, phase, utc = pl.col("length"), pl.col("phase"), pl.col("utc")
    if not rows.select((utc % length != 0).any()).item():
        return rows.rename({"utc": "slot"}).drop("ends")
    series = ["table", "series", "length"]
    seen = rows.group_by(*series, phase=(utc % length).cast(pl.Int32)).len().sort("phase")
    phases = seen.group_by(series).agg(phase.get(pl.col("len").arg_max()))
    rows = rows.join(phases, series, maintain_order="left")
    nearest = (utc - phase + length // 2) // length * length
    is_last_minute = (length - phase == 1) | ((length - phase <= MINUTE) & (length >= 5 * MINUTE))
    forward = (phase > length // 2) & (pl.col("ends") | ~is_last_minute)
    rows = rows.with_columns(
        slot=nearest + length * forward.cast(pl.Int32),
        astray=(utc - phase - nearest).abs() > length // 4,
    )
    astray = rows.filter("astray")
    if len(astray):
        grid = format_duration(astray["length"][0])
        outcome = f"lie between the {grid} slots of their station, and are left out."
        findings.fault(astray, "times", outcome, format_time(astray["utc"][0]))
    moved = rows.filter(~pl.col("astray"), phase > MINUTE // 2, ~is_last_minute)
    if len(moved):
        outcome = (
            "are off the UTC grid of slots, and were moved to the slot that holds most of each."
        )
        findings.fault(moved, "times", outcome, format_time(moved["utc"][0]))
    return rows.filter(~pl.col("astray")).drop("utc", "ends", "phase", "astray")


def as_counts(rows: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Turn vehicles an hour into vehicles in the slot."""
    is_rate = pl.col("hourly_rate") & (pl.col("length") != HOUR) & (pl.col("value") >= 0)
    if rows.select(is_rate.any()).item():
        findings.note("the header gives vehicles an hour, which were turned into vehicles a slot.")
        value = pl.col("value")
        rows = rows.with_columns(
            value=pl.when(is_rate).then(value * pl.col("length") / HOUR).otherwise(value)
        )
    return rows.drop("hourly_rate")


def possible(rows: pl.DataFrame, measures: pl.Series, findings: Findings) -> pl.DataFrame:
    """Without negative codes and impossible values. `measures` is indexed by series."""
    value, series = pl.col("value"), pl.col("series")
    rows = _without(rows, value < 0, "negative values", findings)
    is_count = pl.lit(measures == "count").gather(series)
    limit = pl.lit(measures.replace_strict(LIMITS, return_dtype=pl.Float64)).gather(series)
    high = value > pl.when(is_count).then(limit * pl.col("length") / HOUR).otherwise(limit)
    if not rows.select(high.any()).item():
        return rows
    usual = (
        is_count
        & (value <= MAX_VALUE)
        & (value <= _UNUSUAL * value.quantile(0.5, "lower").over("series"))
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
        example = f"{values[0]:.10g} and {values[1]:.10g} at {format_time(conflicts['slot'][0])}, {names[conflicts['series'][0]]}"
        outcome = (
            "are left out. If they are of different lanes or stations, name the column that "
            "tells them apart with --station-column."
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


def report_likely_ends(rows: pl.DataFrame, findings: Findings) -> None:
    """Whole days that begin one slot after midnight are likely stamped at the slots' ends."""
    wall = pl.col("wall")
    late = (wall.min() % DAY == pl.col("length").first()) & (wall.max() % DAY == 0)
    tables = rows.group_by("table").agg(late=late & ~pl.col("ends").any()).filter("late")
    if len(tables):
        findings.note(
            f"{findings.places[tables['table'].sort()[0]]}: its times run from just after midnight "
            "through midnight. If they mark the slots' ends, pass --stamps end."
        )
