"""Several stations over any range, on one grid of times, for charts and heat maps."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from msgspec import Struct

from edgefc.center.archive.reader import ArchiveReader
from edgefc.center.fleet.record import PastForecast
from edgefc.center.models.usual import PublishedProfile
from edgefc.center.status.deviation import deviation
from edgefc.center.status.stations import StationRow
from edgefc.core.arrays import Floats
from edgefc.core.errors import UsageError
from edgefc.core.times import DAY, HOUR, MINUTE, WEEK, slot_from

MOST_COLUMNS = 2100  # a week of five-minute intervals, with its forecast
MOST_CELLS = 45_000  # columns × stations in an answer
MOST_READINGS = 5_000_000  # slots × stations behind one
STEPS_S = (5 * MINUTE, 15 * MINUTE, 30 * MINUTE, HOUR, 2 * HOUR, 3 * HOUR, 6 * HOUR, DAY, WEEK)

Values = list[float | None]


class StationSeries(Struct, frozen=True, kw_only=True):
    """One value for each column: a mean per interval, or null. A list with none is empty."""

    row: StationRow
    observed: Values  # of the sound readings
    usual: Values  # over the same intervals, where there are any
    deviation: Values  # of `observed`, or else of `forecast`
    doubtful: Values  # of the partial, suspect and imputed readings
    sound_share: Values  # of the column's intervals
    doubtful_share: Values
    forecast: Values  # the newest, unless it is stale
    lower: Values
    upper: Values
    earlier: Values  # what was forecast `lead_s` before; only for a lone station


class Series(Struct, frozen=True, kw_only=True):
    """Column `i` begins at `start + i * step_s`."""

    start: int
    step_s: int
    columns: int
    now: float  # by the fleet's clock
    lead_s: int
    stations: list[StationSeries]


def check_size(span_s: int, interval_s: int, stations: int) -> None:
    """Refuse a range whose readings would not fit in memory."""
    if span_s // interval_s * stations > MOST_READINGS:
        most_days = MOST_READINGS * interval_s // stations // DAY
        raise UsageError(
            f"That range is too long for so many stations. Choose at most {most_days:,} days, or "
            "fewer stations. `edgefc center export` writes any amount."
        )


def choose_step(span_s: int, interval_s: int, stations: int) -> int:
    """Return the shortest width of a column that keeps the answer small.

    >>> choose_step(DAY, 300, 1), choose_step(7 * DAY, 300, 140)
    (300, 3600)
    """
    check_size(span_s, interval_s, stations)
    most = min(MOST_COLUMNS, MOST_CELLS // stations)
    steps = [interval_s, *(step for step in STEPS_S if step % interval_s == 0)]
    return next(
        (step for step in steps if span_s <= step * most), WEEK * -(-span_s // WEEK // most)
    )


def read_series(
    archive: ArchiveReader,
    profile: PublishedProfile | None,
    rows: Sequence[StationRow],
    columns: range,
    past: Sequence[PastForecast],
    now: float,
) -> Series:
    """Gather the rows' series into `columns`. `past` are the first station's earlier forecasts."""
    interval_s, stations = archive.interval_s, [row.station for row in rows]
    start, end = columns.start, columns.start + len(columns) * columns.step
    slots = np.arange(start, end, interval_s)
    each = columns.step // interval_s

    def blank() -> Floats:
        return np.full((len(slots), len(stations)), np.nan, np.float32)

    def counted(values: Floats) -> Floats:
        count: Floats = (~np.isnan(values)).reshape(len(columns), each, -1).sum(axis=1)
        return count

    def mean(values: Floats) -> Floats:
        """From slots × stations to columns × stations."""
        total = np.nansum(values.reshape(len(columns), each, -1), axis=1, dtype=float)
        means: Floats = total / np.where(count := counted(values), count, np.nan)
        return means

    def put(values: Floats, column: int, first: int, steps: Sequence[float]) -> None:
        at = (first - start) // interval_s + np.arange(len(steps))
        inside = (at >= 0) & (at < len(slots))
        values[at[inside], column] = np.array(steps)[inside]

    sound, doubtful = blank(), blank()
    column_of = pl.col("station").cast(pl.Enum(stations)).to_physical()
    for part in archive.days(stations, start, end):
        for values, quality in ((sound, pl.col("quality").eq), (doubtful, pl.col("quality").ne)):
            some = part.filter(quality("ok")).with_columns(column_of)
            at = (some["slot"].to_numpy() - start) // interval_s
            values[at, some["station"].to_numpy()] = some["value"].to_numpy()
    ahead = {"forecast": blank(), "lower": blank(), "upper": blank(), "earlier": blank()}
    for column, row in enumerate(rows):
        if (forecast := row.forecast) and not row.stale:
            first = slot_from(forecast.origin.timestamp(), interval_s) + interval_s
            put(ahead["forecast"], column, first, forecast.value)
            put(ahead["lower"], column, first, forecast.lower)
            put(ahead["upper"], column, first, forecast.upper)
    lead = min(HOUR // interval_s, len(past[-1].value)) if past else HOUR // interval_s
    for origin, _, steps in past:
        put(ahead["earlier"], 0, origin + lead * interval_s, steps[lead - 1 : lead])
    ahead["earlier"][~np.isnan(ahead["forecast"])] = np.nan

    usual = profile.grid(stations, slots) if profile else blank()
    shown = np.where(np.isnan(sound), ahead["forecast"], sound)
    beside = mean(np.where(np.isnan(shown), np.nan, usual))
    is_count = np.array([row.measure == "count" for row in rows])
    grids = {
        "observed": mean(sound),
        "usual": np.where(np.isnan(beside), mean(usual), beside),
        "deviation": deviation(mean(shown), beside, is_count, counted(shown)),
        "doubtful": mean(doubtful),
        "sound_share": counted(sound) / each,
        "doubtful_share": counted(doubtful) / each,
        **{name: mean(values) for name, values in ahead.items()},
    }
    return Series(
        start=start,
        step_s=columns.step,
        columns=len(columns),
        now=now,
        lead_s=lead * interval_s,
        stations=[
            StationSeries(row=row, **{name: _listed(g[:, column]) for name, g in grids.items()})
            for column, row in enumerate(rows)
        ],
    )


def _listed(values: Floats) -> Values:
    if (unknown := np.isnan(values)).all():
        return []
    listed = values.round(2).astype(object)
    listed[unknown] = None
    return list(listed.tolist())
