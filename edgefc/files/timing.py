"""Which columns of a table tell the time, and the time of each row."""

import re
from dataclasses import dataclass, replace
from typing import Literal

import polars as pl

from edgefc.core.arrays import Floats
from edgefc.core.times import DAY, HOUR, MINUTE, is_interval
from edgefc.files import vocabulary as v
from edgefc.files.clocks import split_clock
from edgefc.files.dates import MONTHS, find_date
from edgefc.files.daylight import to_utc
from edgefc.files.distinct import map_distinct, sample
from edgefc.files.findings import NoCounts, listed
from edgefc.files.numbers import to_numbers
from edgefc.files.options import ReadOptions
from edgefc.files.roles import role_of
from edgefc.files.stamps import DateOrder, Spelling, parse_stamps, spelling_of
from edgefc.files.tables import Table
from edgefc.files.vocabulary import words_of

_MAX_SCANNED = 40  # columns at either end; those between are a wide table's stations
_NEVER_TIME = ("station", "detector", "identifier", "count", "speed", "travel_time", "value")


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


@dataclass(frozen=True)
class Times:
    utc: pl.Series  # seconds since 1970; null where a row has no time, or one that never was
    columns: tuple[str, ...]


def read_times(table: Table, options: ReadOptions) -> Times:
    """The time of each row in a table that holds one series, such as the weather."""
    order = DateOrder(options.day_first, table.findings, guess_from=[])
    timing = find_timing(table, options, order)
    if not timing.has("day"):
        raise no_time_column(table)
    rows = pl.DataFrame(
        {"wall": timing.wall, "offset": timing.frame["offset"], "line": table.lines}
    )
    wall = pl.when(timing.frame["day"].is_not_null()).then("wall")
    rows = rows.with_columns(wall, table=table.number, value=table.cells.hash_rows())
    return Times(to_utc(rows, options.timezone, [])["utc"], timing.columns)


def no_time_column(table: Table) -> NoCounts:
    if table.cells.is_empty():
        return NoCounts(
            f"{table.place}: there are no rows with a time and a value. Check the file."
        )
    return NoCounts(
        f"{table.place}: no column holds dates and times; the columns are {listed(table.names)}. "
        "Name it with --time-column, and write times like 2024-05-08 07:30."
    )


def find_timing(
    table: Table, options: ReadOptions, order: DateOrder, among: list[str] | None = None
) -> Timing:
    names = [table.column(name) for name in options.time_columns] or (
        table.names if among is None else among
    )
    spelled = _spelled_columns(table, names, bool(options.time_columns))

    def parse(name: str) -> pl.DataFrame:
        return parse_stamps(table.cells[name], spelled[name], options.timezone, order, table.where)

    dated = [name for name in spelled if _has_date(table, name, spelled[name])]
    clocked = [name for name in spelled if name not in dated]
    if dated:
        best = max(dated, key=lambda name: _preference(table, name))
        timing = Timing(parse(best), (best,))
    else:
        timing = _from_parts(table, names)
    if not timing.has_times_of_day:
        if clocked:
            best = max(clocked, key=lambda name: _preference(table, name))
            timing = _with_clock(timing, parse(best), best)
        else:
            timing = _with_numbered_clock(table, timing, names)
    timing = _with_header_hints(timing)
    return replace(timing, columns=tuple(dict.fromkeys([*timing.columns, *spelled])))


def title_day(table: Table, options: ReadOptions, order: DateOrder) -> int | None:
    """The day that a table without dates is of: from --start, its corner, titles or name."""
    rows = [table.names[:1], *table.titles, [table.sheet, table.file_stem]]
    texts = [
        cell
        for row in [[options.start], *rows]
        if not v.BOOKKEEPING.union(["printed", "generated"]) & set(words_of(str(row)))
        for cell in row
        if cell
    ]
    text = next(filter(None, map(find_date, texts)), None)
    if text is None:
        return None
    days = parse_stamps(pl.Series([text]), "text", options.timezone, order, lambda _: table.place)
    return int(days["day"][0])


def _spelled_columns(table: Table, names: list[str], chosen: bool) -> dict[str, Spelling]:
    scanned = dict.fromkeys(names[:_MAX_SCANNED] + names[-_MAX_SCANNED:])
    found = {
        name: spelling
        for name in scanned
        if chosen or role_of(name) not in _NEVER_TIME or v.DATE & set(words_of(name))
        if (spelling := spelling_of(sample(table.cells[name])))
    }
    # A number is a time only if its name says so, or if nothing else is and it runs like one.
    sure = {n: s for n, s in found.items() if s == "text" or chosen or role_of(n) == "time"}
    if sure:
        return sure
    for name, spelling in found.items():
        texts = set(sample(table.cells[name]))
        if len(texts) > 1 and (spelling == "epoch" or not all(map(str.isdecimal, texts))):
            return {name: spelling}
    return {}


def _has_date(table: Table, name: str, spelling: Spelling) -> bool:
    texts = sample(table.cells[name])
    return spelling != "text" or 2 * sum(bool(split_clock(t)[1]) for t in texts) > len(texts)


def _preference(table: Table, name: str) -> tuple[bool, ...]:
    """Of several time columns: the start of the slot, in the least doubtful form."""
    words, texts = set(words_of(name)), sample(table.cells[name])
    clocks = [clock for text in texts if (clock := split_clock(text)[0])]
    return (
        not words & v.BOOKKEEPING,
        len(set(texts)) > 1,
        any(clock.seconds for clock in clocks),
        not words & v.END,
        bool(words & v.UTC) or any(clock.zone or clock.offset is not None for clock in clocks),
        role_of(name) == "time",
    )


def _named(names: list[str], known: frozenset[str]) -> str | None:
    """The column named by one of these words and nothing else of weight."""
    spare = v.FILLER | v.START | v.END | v.IDENTIFIER | {"time", "record", "count"}
    spare |= v.DAY if known is not v.DAY else set()
    fitting = [n for n in names if (w := set(words_of(n))) & known and w <= known | spare]
    return min(fitting, key=lambda name: bool(v.END & set(words_of(name))), default=None)


def _from_parts(table: Table, names: list[str]) -> Timing:
    """Dates from a year, a month and a day in columns of their own."""
    nothing = pl.repeat(None, len(table.cells), dtype=pl.Int32, eager=True)
    frame = pl.DataFrame(dict.fromkeys(("clock", "offset", "length", "day"), nothing))
    year = _named(names, v.YEAR | {"y"})
    month, day = _named(names, v.MONTH | {"m"}), _named(names, v.DAY | {"d"})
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


def _with_clock(dates: Timing, clocks: pl.DataFrame, *names: str) -> Timing:
    """Join dates and times of day. A report may give the date only on a day's first row."""
    day = dates.frame["day"]
    if 2 * day.null_count() >= len(day):
        day = day.forward_fill()
    frame = clocks.with_columns(day=pl.when(pl.col("clock").is_not_null()).then(day))
    return Timing(frame, (*names, *dates.columns))


def _with_numbered_clock(table: Table, dates: Timing, names: list[str]) -> Timing:
    """Times of day from hours and minutes, 0715, a fraction of a day, or a period's number."""
    free = [name for name in names if name not in dates.columns]
    name = _named(free, v.HOUR) or _named(free, v.TIME | {"hhmm"}) or _named(free, v.PERIOD)
    if name is None:
        return dates
    cells = table.cells[name]
    numbers = to_numbers(map_distinct(cells, _range_start, pl.String))
    used = numbers.drop_nulls().unique().to_numpy()
    if not len(used) or (len(used) == 1 and not v.HOUR & set(words_of(name))):
        return dates
    minute = _named([other for other in free if other != name], v.MINUTE | {"mm"})
    clock = _numbered_seconds(numbers, bool(v.PERIOD & set(words_of(name))))
    if minute:
        clock += to_numbers(table.cells[minute]) * MINUTE
    seconds = pl.when(clock.is_between(0, DAY)).then(clock.round()).cast(pl.Int32, strict=False)
    return _with_clock(
        dates, dates.frame.with_columns(clock=seconds), name, *filter(None, [minute])
    )


def _range_start(text: str) -> str:
    return re.sub(r"^(\d+) ?[-–] ?\d+$", r"\1", text).replace(",", ".")


def _numbered_seconds(numbers: pl.Series, are_periods: bool) -> pl.Series:
    used = numbers.drop_nulls().unique().to_numpy()
    low, high = used.min(), used.max()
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
    if high <= 24:
        return (numbers // 1) * HOUR + (numbers % 1) * (100 * MINUTE if _dotted(used % 1) else HOUR)
    if high > 2400:
        return numbers // 10_000 * HOUR + numbers // 100 % 100 * MINUTE + numbers % 100
    valid = pl.lit(numbers % 100 < 60)
    return pl.select(
        pl.when(valid).then(numbers // 100 * HOUR + numbers % 100 * MINUTE)
    ).to_series()


def _dotted(fractions: Floats) -> bool:
    """Whether 7.30 is half past seven, as it is unless the fractions are quarters of an hour."""
    return bool((fractions * 4 % 1).any() and fractions.max() < 0.6)


def _with_header_hints(timing: Timing) -> Timing:
    if not timing.columns:
        return timing
    words = set(words_of(timing.columns[0]))
    frame, clock = timing.frame, timing.frame["clock"]
    if words & v.UTC:
        shift = re.search(r"(?i)(?:utc|gmt) ?([-+]\d\d?)", timing.columns[0])
        frame = frame.with_columns(pl.col("offset").fill_null(int(shift[1]) * HOUR if shift else 0))
    runs_to_24 = (clock == DAY).any() and not (clock == 0).any()
    ends = (words & v.END and not words & v.START) or runs_to_24
    return Timing(frame, timing.columns, "end" if ends and not timing.has("length") else "start")
