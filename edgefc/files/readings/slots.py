"""From the times on a file's own clock to slots on the UTC grid."""

import polars as pl

from edgefc.core.times import DAY, MINUTE, format_duration, format_time
from edgefc.files.findings import Findings
from edgefc.files.readings.steps import no_interval
from edgefc.files.times.daylight import report_daylight, to_utc

_SCATTERED = 0.25  # of times at random, about half lie between short slots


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
    if (astray["length"] < 5 * MINUTE).sum() > _SCATTERED * len(rows):
        raise no_interval(findings.places[astray["table"][0]], findings.options)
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
