"""Which columns of a table tell the time, and the time of each row."""

import re
from dataclasses import dataclass, replace
from datetime import date, timedelta

import polars as pl

from edgefc.core.times import DAY, HOUR
from edgefc.files.findings import NoCounts, listed, quoted
from edgefc.files.layouts import vocabulary as v
from edgefc.files.layouts.roles import role_of
from edgefc.files.layouts.vocabulary import words_of
from edgefc.files.options import ReadOptions
from edgefc.files.text.distinct import sample
from edgefc.files.text.numbers import to_numbers
from edgefc.files.text.tables import Table
from edgefc.files.times.dates import are_running_days, find_date, find_month, is_date
from edgefc.files.times.daylight import to_utc
from edgefc.files.times.parts import (
    Timing,
    column_named,
    from_parts,
    with_clock,
    with_numbered_clock,
)
from edgefc.files.times.time_of_day import split_clock
from edgefc.files.times.timestamps import DateOrder, Spelling, parse_stamps, spelling_of

_MAX_SCANNED = 40  # columns at either end; those between are a wide table's stations
_NEVER_TIME = ("station", "detector", "identifier", "count", "speed", "travel_time", "value")


@dataclass(frozen=True)
class Times:
    """The time of each row, and the columns that told it."""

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


def no_time_column(table: Table, options: ReadOptions | None = None) -> NoCounts:
    """The error for a table in which no time can be read."""
    if table.cells.is_empty():
        return NoCounts(
            f"{table.place}: there are no rows with a time and a value. Check the file."
        )
    told = options.time_columns if options else ()
    named = [*told, *(name for name in table.names if role_of(name) == "time")]
    firsts = zip(table.names, table.cells.row(0), strict=True)
    named += [name for name, cell in firsts if re.search(r"\d+\D\d+\D\d+", cell or "")]
    name = next(iter(named), table.names[0])
    example = quoted(next(iter(sample(table.cells[name])), ""))
    advice = (
        "Write times like 2024-05-08 07:30."
        if options is None
        else options.advice(
            time_format='Say how times are written, like --time-format "%d.%m.%Y %H:%M".',
            time_columns="If another column holds them, name it with --time-column.",
        )
    )
    return NoCounts(
        f"{table.place}: no column holds dates and times that can be read, of "
        f"{listed(table.names)}; {quoted(name)} has {example}. {advice}"
    )


def find_timing(
    table: Table, options: ReadOptions, order: DateOrder, among: list[str] | None = None
) -> Timing:
    """Find the columns of dates and times, and read them."""
    names = [table.column(name) for name in options.time_columns] or (
        table.names if among is None else among
    )
    table = _with_six_digit_dates_apart(table, names, bool(options.time_columns))
    spelled = _spelled_columns(table, names, bool(options.time_columns))

    def parse(name: str) -> pl.DataFrame:
        return parse_stamps(table.cells[name], spelled[name], options.timezone, order, table.where)

    dated = [name for name in spelled if _has_date(table, name, spelled[name])]
    clocked = [name for name in spelled if name not in dated]
    if dated:
        best = max(dated, key=lambda name: _preference(table, name))
        timing = Timing(parse(best), (best,))
    else:
        timing = from_parts(table, names)
    if not timing.has_times_of_day:
        if clocked:
            best = max(clocked, key=lambda name: _preference(table, name))
            timing = with_clock(timing, parse(best), best)
        else:
            timing = with_numbered_clock(table, timing, names)
    timing = _with_header_hints(timing)
    clock = timing.frame["clock"]
    if timing.marks == "end" and not options.stamps and clock.max() == DAY and (clock > HOUR).all():
        table.findings.note(
            f"{table.place}: its times run to 24:00, and were read as the ends of their intervals. "
            "If they are the starts, pass --stamps start."
        )
    return replace(timing, columns=tuple(dict.fromkeys([*timing.columns, *spelled])))


def days_of_month(table: Table, options: ReadOptions, order: DateOrder) -> pl.Series | None:
    """Each row's day, where a monthly report's first column numbers the days."""
    name = table.names[0]
    numbers = to_numbers(table.cells[name])
    counts_days = numbers.drop_nulls().is_between(1, 31).all() and numbers.drop_nulls().len() > 1
    if not counts_days or (table.is_named(name) and not column_named([name], v.DAY | v.DATE)):
        return None
    first = None if options.start else next(filter(None, map(find_month, _titles(table))), None)
    if options.start and (day := title_day(table, options, order)) is not None:
        first = date(1970, 1, 1) + timedelta(day)
    if first is None:
        return None
    text = f"{first:%Y-%m}-" + numbers.cast(pl.Int32).cast(pl.String)
    return text.str.to_date("%Y-%m-%d", strict=False).cast(pl.Int32).alias(name)


def _titles(table: Table) -> list[str]:
    """The texts that may say when a table is of, and not when it was printed."""
    return [
        cell
        for row in [table.names[:1], *table.titles, [table.sheet, table.file_stem]]
        if not v.BOOKKEEPING.union(["printed", "generated"]) & set(words_of(str(row)))
        for cell in row
        if cell
    ]


def title_day(table: Table, options: ReadOptions, order: DateOrder) -> int | None:
    """The day that a table without dates is of: from --start, its corner, titles or name."""
    text = next(filter(None, map(find_date, [options.start or "", *_titles(table)])), None)
    if text is None:
        return None
    days = parse_stamps(pl.Series([text]), "text", options.timezone, order, lambda _: table.place)
    return int(days["day"][0])


def _with_six_digit_dates_apart(table: Table, names: list[str], chosen: bool) -> Table:
    """240514 is a date where its header or the user says so, or where it runs from day to day."""
    for name in names[:_MAX_SCANNED]:
        if table.cells.is_empty() or not re.fullmatch(r"\d{6}", table.cells[name][0] or ""):
            continue
        texts = {f"{t[:2]}/{t[2:4]}/{t[4:]}" for t in sample(table.cells[name])}
        year_first = re.search(r"(?i)(yy|jj)mm(dd|tt)|aamm(jj|dd|gg)|[åv]{2}[mk]{2}", name)
        said = year_first or column_named([name], v.DATE) or re.search(r"(?i)(.)\1mm(.)\2", name)
        runs = role_of(name) in ("unknown", "time") and are_running_days(texts)
        if all(map(is_date, texts)) and (said or runs or (chosen and name == names[0])):
            century = "20" if year_first else ""
            cells = table.cells[name].cast(pl.String)
            apart = cells.str.replace(r"^(\d\d)(\d\d)(\d\d)$", century + "${1}/${2}/${3}")
            dated = replace(table, cells=table.cells.with_columns(apart))
            spelled = {} if said or chosen else _spelled_columns(table, names, False)
            return table if any(_has_date(table, *each) for each in spelled.items()) else dated
    return table


def _spelled_columns(table: Table, names: list[str], chosen: bool) -> dict[str, Spelling]:
    scanned = dict.fromkeys(names[:_MAX_SCANNED] + names[-_MAX_SCANNED:])
    found = {
        name: spelling
        for name in scanned
        if (spelling := spelling_of(sample(table.cells[name])))
        if chosen or _may_be_time(name, str(table.cells[name].drop_nulls().first()))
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


def _may_be_time(name: str, example: str) -> bool:
    """Ids and counts can look like times, and yet some exports keep dates under "count"."""
    plain = r"\d{4}-\d\d-\d\d|\d/\d+/\d{4}|\d{4}.*[ T]\d\d?:\d\d"
    if v.DATE & set(words_of(name)) or re.search(plain, example):
        return True
    return role_of(name) not in _NEVER_TIME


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


def _with_header_hints(timing: Timing) -> Timing:
    if not timing.columns:
        return timing
    words = set(words_of(timing.columns[0]))
    frame, clock = timing.frame, timing.frame["clock"]
    if words & v.UTC:
        shift = re.search(r"(?i)(?:utc|gmt) ?([-+]\d\d?)", timing.columns[0])
        frame = frame.with_columns(pl.col("offset").fill_null(int(shift[1]) * HOUR if shift else 0))
    # A day of 25 hours may run to 25:00, but a service day does so every day.
    runs_to_24 = (clock == DAY).sum() > 2 * (clock > DAY).sum() and not (clock == 0).any()
    ends = (words & v.END and not words & v.START) or runs_to_24
    return Timing(frame, timing.columns, "end" if ends and not timing.has("length") else "start")
