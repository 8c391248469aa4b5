"""Values that are not vehicles in an interval: rates per hour and running totals."""

from collections.abc import Mapping, Sequence

import polars as pl

from edgefc.core.errors import EdgefcError
from edgefc.core.times import HOUR, format_duration
from edgefc.files.findings import Findings, listed, quoted
from edgefc.files.layouts import vocabulary as v
from edgefc.files.layouts.quality import QUALITY
from edgefc.files.layouts.vocabulary import words_of

Columns = Mapping[int, Sequence[str]]  # of values, by table

_SAMPLED = 100_000  # rows
_BY_CHANCE = 1e-6  # that so many different counts are all multiples of one number
_BUSY = 2_400  # vehicles an hour: more than a lane carries
_MIN_LEVELS = 12
_MIN_STEPS, _MIN_STEPS_ALONE = 8, 20  # of a running total; more where the other series are none
_RESTARTS = 1 / 12  # the largest share of steps at which a running total starts again


def with_rates_marked(rows: pl.DataFrame, columns: Columns, findings: Findings) -> pl.DataFrame:
    """Rows whose `hourly_rate` is what the user says, or else what the header or the cells say.

    Raises where a name suggests a rate, and the cells do not settle it.
    """
    rate, value, length = pl.col("hourly_rate"), pl.col("value"), pl.col("length")
    if findings.options.per_hour is not None:
        return rows.with_columns(hourly_rate=findings.options.per_hour)
    some = rows.gather_every(len(rows) // _SAMPLED + 1).filter(~rate, length < HOUR, value > 0)
    tables: dict[Sequence[str], list[int]] = {}
    for table, names in columns.items():
        tables.setdefault(tuple(names), []).append(table)
    for names, numbers in tables.items():
        own = some.filter(pl.col("table").is_in(numbers)) if len(tables) > 1 else some
        for seconds, levels in (
            own.group_by(length).agg(value.unique()).iter_rows() if names else ()
        ):
            if _is_rate(pl.Series(levels), seconds, names, findings.places[numbers[0]], findings):
                found = pl.col("table").is_in(numbers) & (length == seconds)
                rows = rows.with_columns(rate | found)
    if rows.select((rate & (length != HOUR)).any()).item():
        findings.note(
            "values in vehicles an hour were turned into vehicles an interval. "
            "If they are counts already, pass --per-interval."
        )
    return rows


def _is_rate(
    levels: pl.Series, seconds: int, names: Sequence[str], place: str, findings: Findings
) -> bool:
    factor, words = HOUR // seconds, set(words_of(" ".join(names[:4])))
    multiples = int((levels % factor == 0).sum())
    is_scaled = multiples >= 0.95 * len(levels) and float(factor) ** -multiples < _BY_CHANCE
    is_named = bool(words & v.RATE) and len(levels) >= _MIN_LEVELS and "min" not in words
    where = f"{place}: the values in {listed(list(names), 3)}"
    cause = f"are all multiples of {factor}, and so seem to be" if is_scaled else "may be"
    doubt = f"{where} {cause} vehicles an hour, though {format_duration(seconds)} apart."
    if is_scaled and list(names) != ["count"]:
        findings.note(doubt)
        return True
    if is_named and (levels * factor > _BUSY).mean() > 0.1:  # type: ignore[operator]
        raise EdgefcError(f"{doubt} If so, pass --per-hour; if they are counts, --per-interval.")
    if is_scaled or is_named:
        findings.note(f"{doubt} They were read as counts. Pass --per-hour or --per-interval.")
    return False


def without_running_totals(
    rows: pl.DataFrame, names: pl.Series, columns: Columns, findings: Findings
) -> pl.DataFrame:
    """Rows with the rises of their running total, if the user says that they are one.

    Raises if the user has not said, and a series only ever rises. Rows are in the order of time.
    """
    value, told = pl.col("value"), findings.options.running_total
    if told:
        rise, follows = (
            value.diff().over("series"),
            pl.col("slot").diff().over("series") == pl.col("length"),
        )
        # After a restart, what was counted since is a part of the interval at least.
        return rows.with_columns(
            value=pl.when(follows).then(pl.when(rise < 0).then(value).otherwise(rise)),
            quality=pl.when(rise < 0)
            .then(pl.max_horizontal("quality", pl.lit("partial", QUALITY)))
            .otherwise("quality"),
        ).drop_nulls("value")
    if told is None:
        rise = value.diff().drop_nulls()
        series = (
            rows.head(_SAMPLED)
            .group_by("series")
            .agg(
                pl.col("table", "line").first(),
                steps=rise.len(),
                runs=((rise < 0).mean() <= _RESTARTS)
                & ((rise > 0).mean() > 0.3)
                & (rise.filter(rise > 0).n_unique() > 3)
                & ((value.diff() < 0) & (value > value.shift() / 2)).mean().le(0.01),
            )
        )
        least = _MIN_STEPS if series["runs"].all() else _MIN_STEPS_ALONE
        found = series.filter("runs", pl.col("steps") >= least).sort("series")
        if len(found):
            first = found.row(0, named=True)
            name, own = names[first["series"]], columns.get(first["table"], ())
            column = listed([each for each in own if each in name] or list(own), 3)
            advice = (
                "To count its rises, pass --running-total"
                if series["runs"].all()
                else "Leave it out with --ignore"
            )
            raise EdgefcError(
                f"{findings.places[first['table']]}: {column} only ever rises at {quoted(name)}, "
                f"as a running total (a cumulative count) does. {advice}; or pass "
                "--no-running-total if these are counts."
            )
    return rows
