"""How long each reading's slot is, from the steps between a series' times."""

import math
from collections.abc import Mapping

import polars as pl

from edgefc.core.errors import EdgefcError
from edgefc.core.times import DAY, HOUR, MINUTE, format_duration
from edgefc.files.findings import Findings
from edgefc.files.options import ReadOptions
from edgefc.files.text.distinct import map_distinct

STEPS = [
    seconds
    for seconds in range(1, HOUR + 1)
    if HOUR % seconds == 0 and (seconds % MINUTE == 0 or seconds in (10, 15, 20, 30, 90))
]
_COMMON = 0.15  # the share of gaps that makes a shorter step more than an accident
_STEADY = 0.9  # the share of a day's gaps that are equal where a series keeps its own step
_MIN_GAPS_A_DAY = 8
_MIN_GAPS = 3


def without_sums(rows: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Without ranges like 07:00-19:00, or an hour beside its quarters, that repeat other rows."""
    length = pl.col("length")
    lengths = rows["length"].drop_nulls().unique().to_list()
    odd = [seconds for seconds in lengths if not seconds or HOUR % seconds]
    if not odd and len(lengths) < 2:
        return rows
    spans_others = (length > length.filter(length > 0).min()).over("table", "series", "wall")
    is_sum = rows.select((length.is_in(odd) | spans_others).fill_null(False)).to_series()
    if is_sum.all():
        raise _too_coarse(findings.places[rows["table"][0]], odd[0] or DAY, findings.options)
    outcome = "seem to be sums over several slots, and are left out."
    findings.fault(rows.filter(is_sum), "ranges of time", outcome)
    return rows.filter(~is_sum)


def with_lengths(
    rows: pl.DataFrame,
    stated: Mapping[int, int],
    asked: int | None,
    places: list[str],
    options: ReadOptions | None = None,
) -> pl.DataFrame:
    """Rows that all have a `length` in seconds. It may differ by station and by day.

    `stated` is what tables' headers say, by table; `asked` is the last resort.
    """
    if not rows["length"].has_nulls():
        return rows
    times = rows.select("table", "series", time=pl.col("wall") - pl.col("offset").fill_null(0))
    gaps = _gap_counts(times.filter(rows["length"].is_null()))
    overall = _histogram(gaps)
    by_table = {
        table: _histogram(own) for (table,), own in gaps.partition_by("table", as_dict=True).items()
    }
    steps = {}
    for table in times["table"].filter(rows["length"].is_null()).unique().sort():
        own = by_table.get(table, {})
        counts = own if sum(own.values()) >= _MIN_GAPS else overall
        steps[table] = _checked(
            usual_step(counts), counts, stated.get(table), asked, places[table], options
        )
    length = times["table"].replace_strict(steps, default=None, return_dtype=pl.Int32)
    days = _daily_steps(gaps)
    if not set(days["step"].drop_nulls()) <= set(steps.values()) or len(set(steps.values())) > 1:
        keys = times.select("table", "series", day=pl.col("time") // DAY)
        joined = keys.join(days, ["table", "series", "day"], "left", maintain_order="left")
        length = joined["step"].fill_null(length)
    return rows.with_columns(pl.col("length").fill_null(length))


def usual_step(counts: Mapping[int, int]) -> int | None:
    """The step that these gaps, with how often each comes, are multiples of.

    >>> usual_step({300: 2, 600: 5}), usual_step({900: 90, 420: 1, 480: 1})
    (300, 900)
    """
    if not counts:
        return None
    total = sum(counts.values())
    mode = max(sorted(counts), key=counts.__getitem__)
    common = [gap for gap, count in counts.items() if count >= _COMMON * total]
    if mode in STEPS and 2 * counts[mode] >= total:
        return min(gap for gap in common if mode % gap == 0)
    return math.gcd(*(common or counts))


def _checked(
    step: int | None,
    counts: Mapping[int, int],
    stated: int | None,
    asked: int | None,
    place: str,
    options: ReadOptions | None,
) -> int:
    few = sum(counts.values()) < _MIN_GAPS
    if stated and (step is None or (few and step % stated == 0)):
        return stated
    if step is not None and step in STEPS:
        return step
    if step is None or (few and step > HOUR and step % DAY):
        if asked:
            return asked
        raise EdgefcError(
            f"{place}: too few times to tell the interval. Pass it, like --interval 15min."
        )
    if step < MINUTE and len(counts) > 1:
        raise no_interval(place, options)
    if HOUR % step == 0:
        return step
    raise _too_coarse(place, step, options)


def _too_coarse(place: str, step: int, options: ReadOptions | None) -> EdgefcError:
    told = options and options.time_columns
    return EdgefcError(
        f"{place}: its times are {format_duration(step)} apart, which does not divide an hour. "
        "Export it by the hour or finer"
        + (
            ", or name the time of day as well as the date."
            if told
            else ", or name the time of day with --time-column."
        )
    )


def no_interval(place: str, options: ReadOptions | None = None) -> EdgefcError:
    """The error for times that fall on no regular step."""
    advice = (options or ReadOptions("UTC")).advice(
        layout="If each row is one vehicle, pass --layout vehicles.",
        time_columns="If another column holds the times, name it with --time-column.",
    )
    return EdgefcError(f"{place}: its times follow no interval. {advice}")


def _gap_counts(times: pl.DataFrame) -> pl.DataFrame:
    """How often each `gap` follows a time, for each table, series and day."""
    ordered = times.sort("series", "time")
    same = pl.col("series") == pl.col("series").shift(-1)
    gaps = ordered.select(
        "table",
        "series",
        day=(pl.col("time") // DAY).cast(pl.Int32),
        gap=pl.when(same).then(-pl.col("time").diff(-1)),
    )
    runs = gaps.select(pl.struct(pl.all()).rle().alias("run")).unnest("run").unnest("value")
    runs = runs.filter(pl.col("gap") > 0)
    runs = runs.with_columns(map_distinct(runs["gap"], _nominal, pl.Int64))
    return runs.group_by("table", "series", "day", "gap").agg(pl.col("len").sum())


def _nominal(gap: int) -> int:
    """The step that a gap is meant to be, though a logger's stamps wander a little."""
    nearest = min(STEPS, key=lambda step: abs(step - gap))
    return nearest if abs(nearest - gap) <= min(nearest / 12, 90) else gap


def _histogram(gaps: pl.DataFrame) -> dict[int, int]:
    return dict(gaps.group_by("gap").agg(pl.col("len").sum()).iter_rows())


def _daily_steps(gaps: pl.DataFrame) -> pl.DataFrame:
    """A series' `step` on each day that keeps one, and on other days that of the day before."""
    gap, count, series = pl.col("gap"), pl.col("len"), ["table", "series"]
    days = gaps.group_by(*series, "day").agg(
        step=gap.get(count.arg_max()), most=count.max(), all=count.sum()
    )
    step, most, every = pl.col("step"), pl.col("most"), pl.col("all")
    steady = (most >= _MIN_GAPS_A_DAY) & (most >= _STEADY * every)
    unbroken = ((most == every).all() & (step.n_unique() == 1) & (most.sum() >= _MIN_GAPS)).over(
        series
    )
    days = days.with_columns(step=pl.when((steady | unbroken) & step.is_in(STEPS)).then(step))
    # A series' last time has no gap after it, and may be alone on its day.
    last = days.group_by(series).agg(pl.col("day").max() + 1)
    days = pl.concat([days, last], how="diagonal").sort("day")
    return days.select(
        *series, "day", step.forward_fill().backward_fill().over(series).cast(pl.Int32)
    )
