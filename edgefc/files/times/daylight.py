"""Wall-clock times as UTC, through the hours that daylight saving skips and doubles."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import polars as pl

from edgefc.core.times import DAY, MINUTE, load_zone
from edgefc.files.findings import Findings
from edgefc.files.text.distinct import by_distinct, map_distinct

_QUARTER = 15 * MINUTE  # every zone changes its clocks on a quarter of an hour
_ORDERLY = 0.8  # the share of steps that go one way in a file whose order means something
_LATE_EVENT = 10 * MINUTE  # a log's events may be out of order by less than this


def to_utc(rows: pl.DataFrame, timezone: str, series: Sequence[str]) -> pl.DataFrame:
    """Each row's `utc`, null in a skipped hour, and whether it is a `guess` in a doubled one.

    Rows have a `wall` time, an `offset` or null, a `table` and a `line`. They belong to the
    `series` that those columns name. Readings have a `value`, and events have none.
    """
    wall, first, second = pl.col("wall"), pl.col("first"), pl.col("second")
    offsets = by_distinct(rows["wall"] // _QUARTER, lambda quarters: _offsets(quarters, timezone))
    rows = rows.hstack(offsets).with_columns(
        pl.coalesce("offset", n).alias(n) for n in offsets.columns
    )
    times = rows.select(utc=pl.when(first >= second).then(wall - first), guess=False)
    if not (rows["first"] > rows["second"]).any():
        return times
    doubled = _passes(rows.with_row_index("row"), ["table", *series])
    utc = doubled.select(wall - pl.when("later").then(second).otherwise(first)).to_series()
    return times.with_columns(
        times["utc"].scatter(doubled["row"], utc),
        times["guess"].scatter(doubled["row"], doubled["guess"]),
    )


def wall_times(utc: pl.Series, timezone: str) -> pl.Series:
    """Seconds since 1970 as the zone's clocks show them."""
    zone = load_zone(timezone)

    def offset(quarter: int) -> int:
        east = datetime.fromtimestamp(quarter * _QUARTER, zone).utcoffset()
        return int(east.total_seconds()) if east else 0

    return utc + map_distinct(utc // _QUARTER, offset, pl.Int64)


def report_daylight(rows: pl.DataFrame, timezone: str, findings: Findings) -> None:
    """Report rows that `to_utc` could not place for certain."""
    for faulty, what, outcome in (
        (
            pl.col("utc").is_null(),
            f"times that daylight saving skips in {timezone}",
            "never were, and are left out. If this clock ignores daylight saving, pass a fixed "
            "--timezone such as Etc/GMT+8 (8 hours west of Greenwich).",
        ),
        (
            pl.col("guess"),
            "times in the hour that daylight saving doubles",
            "are not told apart by their order, and are taken as the first of the two.",
        ),
    ):
        found = rows.select("table", "line", "wall", "utc", "guess").filter(faulty)
        if len(found):
            example = f"{datetime.fromtimestamp(found['wall'][0], UTC):%Y-%m-%d %H:%M}"
            findings.fault(found, what, outcome, example)


def _offsets(quarters: pl.Series, timezone: str) -> pl.DataFrame:
    """Seconds east of UTC before and after any change of the clocks at each wall time."""
    origin, second = datetime(1970, 1, 1, tzinfo=load_zone(timezone)), timedelta(seconds=1)
    moments = [origin + quarter * _QUARTER * second for quarter in quarters]
    offsets = {
        name: [
            (moment.replace(fold=fold).utcoffset() or 0 * second) // second for moment in moments
        ]
        for fold, name in enumerate(("first", "second"))
    }
    return pl.DataFrame(offsets, dict.fromkeys(offsets, pl.Int32))


def _passes(rows: pl.DataFrame, series: list[str]) -> pl.DataFrame:
    """The rows of doubled hours, and whether each is of the `later` pass."""
    wall, is_doubled = pl.col("wall"), pl.col("first") > pl.col("second")
    days = rows.filter(is_doubled).select(wall // DAY).to_series().unique()
    around = pl.concat([days - 1, days, days + 1]).implode()
    near = rows.filter((wall // DAY).is_in(around)).sort("table", "line", "row")
    step = wall.diff().over(series)
    near = near.with_columns(step=step, repeat=wall.is_duplicated().over(series) & ~is_doubled)
    plain_step = pl.col("step").filter(~is_doubled & (pl.col("step") != 0))
    near = near.with_columns(
        forward=(plain_step > 0).mean().over("table").fill_null(1),
        has_repeats=pl.col("repeat").any().over("table"),
    )
    hour = [*series, "day"]
    place = pl.int_range(pl.len()) * pl.when(pl.col("forward") < 0.5).then(-1).otherwise(1)
    doubled = near.filter(is_doubled).with_columns(day=wall // DAY).sort(place)
    if "value" in rows.columns:
        later = _later_reading(hour)
    else:
        later = (wall.cum_max() - wall > _LATE_EVENT).cum_max().over(hour)
    orderly = (pl.col("forward") - 0.5).abs() >= _ORDERLY - 0.5
    doubled = doubled.with_columns(later=later & orderly)
    return doubled.with_columns(guess=~pl.col("later").any().over(hour))


def _later_reading(hour: list[str]) -> pl.Expr:
    """A time's second reading is of the later pass; so is a lone one after the clock went back."""
    wall, value, time = pl.col("wall"), pl.col("value"), [*hour, "wall"]
    # Where a file repeats rows anyway, an equal value is one more repeat.
    is_new = value.is_first_distinct() | ~pl.col("has_repeats")
    readings = is_new.sum().over(time)
    is_second = pl.when("has_repeats").then(value != value.first()).otherwise(is_new.cum_sum() > 1)
    went_back = (wall < wall.cum_max()).cum_max().over(hour)
    lone = pl.len().over(time) == 1
    return pl.when(lone).then(went_back).otherwise(is_second.over(time) & (readings == 2))
