"""Times put together from several columns: a date and a clock, or plain numbers."""

import re
from dataclasses import dataclass
from typing import Literal

import polars as pl

from edgefc.core.arrays import Floats
from edgefc.core.times import DAY, HOUR, MINUTE, is_interval
from edgefc.files.layouts import vocabulary as v
from edgefc.files.layouts.vocabulary import words_of
from edgefc.files.text.distinct import map_distinct, sample
from edgefc.files.text.numbers import to_numbers
from edgefc.files.text.tables import Table
from edgefc.files.times.dates import MONTHS

_MISTYPED = 0.1  # the largest share of times that may be slips of the hand


@dataclass(frozen=True)
class Timing:
    """For each row its `day`, `clock`, `offset` and `length`, as far as the columns tell."""

    frame: pl.DataFrame
    columns: tuple[str, ...] = ()
    marks: Literal["start", "end"] = "start"

    def has(self, part: str) -> bool:
        return self.frame[part].null_count() < len(self.frame)

    @property
    def has_times_of_day(self) -> bool:
        return (self.frame["clock"] != 0).any()

    @property
    def wall(self) -> pl.Series:
        """Seconds since 1970 on the file's own clock."""
        return self.frame["day"].fill_null(0).cast(pl.Int64) * DAY + self.frame["clock"].fill_null(
            0
        )


def column_named(names: list[str], known: frozenset[str]) -> str | None:
    """The column named by one of these words and nothing else of weight."""
    spare = v.FILLER | v.START | v.END | v.IDENTIFIER | {"time", "record", "count"}
    spare |= v.DAY if known is not v.DAY else set()
    fitting = [n for n in names if (w := set(words_of(n))) & known and w <= known | spare]
    return min(fitting, key=lambda name: bool(v.END & set(words_of(name))), default=None)


def from_parts(table: Table, names: list[str]) -> Timing:
    """Dates from a year, a month and a day in columns of their own."""
    nothing = pl.repeat(None, len(table.cells), dtype=pl.Int32, eager=True)
    frame = pl.DataFrame(dict.fromkeys(("clock", "offset", "length", "day"), nothing))
    year = column_named(names, v.YEAR | {"y"})
    month, day = column_named(names, v.MONTH | {"m"}), column_named(names, v.DAY | {"d"})
    if not (year and month and day):
        return Timing(frame)
    months = map_distinct(
        table.cells[month], lambda t: str(MONTHS.get("".join(words_of(t)), t)), pl.String
    )
    years = to_numbers(table.cells[year]).cast(pl.Int32, strict=False)
    years = years + 2000 * (years < 100).cast(pl.Int32)
    text = pl.concat_str(pl.lit(years), pl.lit(months), pl.lit(table.cells[day]), separator="-")
    days = pl.select(text.str.to_date("%Y-%m-%d", strict=False).cast(pl.Int32)).to_series()
    return Timing(
        frame.with_columns(day=pl.when(years.is_between(1970, 2099)).then(days)), (year, month, day)
    )


def with_clock(dates: Timing, clocks: pl.DataFrame, *names: str) -> Timing:
    """Join dates and times of day. A report may give the date only on a day's first row."""
    day = dates.frame["day"]
    if 2 * day.null_count() >= len(day):
        day = day.forward_fill()
    frame = clocks.with_columns(day=pl.when(pl.col("clock").is_not_null()).then(day))
    return Timing(frame, (*names, *dates.columns))


def with_numbered_clock(table: Table, dates: Timing, names: list[str]) -> Timing:
    """Times of day from hours and minutes, 0715, a fraction of a day, or a period's number."""
    free = [name for name in names if name not in dates.columns]
    hour = column_named(free, v.HOUR)
    if hour and (time := column_named(free, v.TIME)) and _are_hhmm(table.cells[time]):
        free.remove(hour)  # it repeats them, or holds an hour's sum
    name = (
        column_named(free, v.HOUR)
        or column_named(free, v.TIME | {"hhmm"})
        or column_named(free, v.PERIOD)
    )
    if name is None:
        return _with_minute_of_day(table, dates, column_named(free, v.MINUTE))
    cells = table.cells[name]
    numbers = to_numbers(map_distinct(cells, _range_start, pl.String))
    used = numbers.drop_nulls().unique().to_numpy()
    if not len(used) or (len(used) == 1 and not v.HOUR & set(words_of(name))):
        return dates
    minute = column_named([other for other in free if other != name], v.MINUTE | {"mm"})
    clock = _numbered_seconds(numbers, bool(v.PERIOD & set(words_of(name))))
    if minute:
        clock += to_numbers(table.cells[minute]) * MINUTE
    return _with_seconds(dates, clock, name, *filter(None, [minute]))


def _are_hhmm(cells: pl.Series) -> bool:
    texts = sample(cells)
    return len(set(texts)) > 2 and all(re.fullmatch(r"[0-2]\d[0-5]\d", text) for text in texts)


def _with_minute_of_day(table: Table, dates: Timing, name: str | None) -> Timing:
    if name is None or table.cells[name].n_unique() == 1:
        return dates
    return _with_seconds(dates, to_numbers(table.cells[name]) * MINUTE, name)


def _with_seconds(dates: Timing, clock: pl.Series, *names: str) -> Timing:
    seconds = (
        pl.when(clock.is_between(0, DAY + 12 * HOUR))
        .then(clock.round())
        .cast(pl.Int32, strict=False)
    )
    return with_clock(dates, dates.frame.with_columns(clock=seconds), *names)


def _range_start(text: str) -> str:
    """The 7 of "7-8" and the 700 of "0700-0715". "07-19" is a sum over hours, and is left be."""
    ends = re.fullmatch(r"(\d{1,4}) ?[-–] ?(\d{1,4})", text)
    is_slot = ends and (len(ends[2]) > 2 or (int(ends[2]) - int(ends[1])) % 24 == 1)
    return ends[1] if ends and is_slot else text.replace(",", ".")


def _numbered_seconds(numbers: pl.Series, are_periods: bool) -> pl.Series:
    used = numbers.drop_nulls().unique().to_numpy()
    low, high = float(used.min()), float(used.max())
    if high <= 1 and (used % 1).any():
        return numbers * DAY
    periods = high - low + 1
    if (
        high > 24
        and low in (0, 1)
        and (are_periods or len(used) == periods)
        and is_interval(DAY / periods)
    ):
        return numbers * (DAY / periods)  # counted from 1, the last is 24:00 and marks an end
    if high <= 24 or (high < 48 and (len(used) == periods or (used % 1).any()) and not are_periods):
        return (numbers // 1) * HOUR + (numbers % 1) * (100 * MINUTE if _dotted(used % 1) else HOUR)
    if high <= DAY and _overruns(used):
        return numbers * (MINUTE if high <= DAY / MINUTE else 1)
    if high > 3600:  # a service day may run on to 36:00
        return numbers // 10_000 * HOUR + numbers // 100 % 100 * MINUTE + numbers % 100
    valid = pl.lit(numbers % 100 < 60)
    return pl.select(
        pl.when(valid).then(numbers // 100 * HOUR + numbers % 100 * MINUTE)
    ).to_series()


def _overruns(used: Floats) -> bool:
    """Whether numbers pass 59 too often to be 0715 or 071500, and so count from midnight."""
    return bool(((used % 100 >= 60) | (used // 100 % 100 >= 60)).mean() > _MISTYPED)


def _dotted(fractions: Floats) -> bool:
    """Whether 7.30 is half past seven, as it is unless the fractions are quarters of an hour."""
    return bool((fractions * 4 % 1).any() and fractions.max() < 0.6)
