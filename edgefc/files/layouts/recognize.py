"""A table of any layout as rows: first its times, then its stations, then its values."""

import re
from dataclasses import replace

import polars as pl
import polars.selectors as cs

from edgefc.core.errors import EdgefcError
from edgefc.core.readings import Measure
from edgefc.core.times import DAY, HOUR, MINUTE
from edgefc.files import tidy
from edgefc.files.columns.told import as_told
from edgefc.files.columns.unread import report_unread
from edgefc.files.findings import counted, listed, quoted
from edgefc.files.layouts import across, events
from edgefc.files.layouts import vocabulary as v
from edgefc.files.layouts.cells import Column, Parsed, as_rows, melt
from edgefc.files.layouts.named import with_known_header
from edgefc.files.layouts.quality import quality_in
from edgefc.files.layouts.roles import is_direction, is_hourly_rate, is_part, role_of
from edgefc.files.layouts.rows import keys_by_row, measure_rows, timed_rows
from edgefc.files.layouts.sites import site_of
from edgefc.files.layouts.stations import Keys, find_keys, station_ids, titled_station
from edgefc.files.layouts.totals import without_double_rows
from edgefc.files.layouts.values import Values, find_values
from edgefc.files.layouts.vocabulary import words_of
from edgefc.files.options import ReadOptions
from edgefc.files.text.tables import Table
from edgefc.files.times.columns import days_of_month, find_timing, no_time_column, title_day
from edgefc.files.times.parts import Timing
from edgefc.files.times.timestamps import DateOrder

_MAX_UNIT_COLUMNS = 40
_STATED_STEP = re.compile(r"(?i)(?<![\d.])(\d{1,4})(?:\.0)?[ _-]?(min|s\b|sec)")


def parse_table(table: Table, options: ReadOptions, order: DateOrder) -> Parsed:
    """Work out a table's layout, and return a row for each of its values."""
    table.taken.clear()
    table, options = with_known_header(table, options)
    if table.cells.is_empty():
        raise no_time_column(table)
    parsed = _parse(*as_told(table, options), replace(order, day_first=options.day_first))
    firsts = zip(table.names, table.cells.row(0), strict=True)
    columns = (Column(name, table.taken.get(name, "not read"), first) for name, first in firsts)
    return replace(parsed, columns=tuple(columns))


def _parse(table: Table, options: ReadOptions, order: DateOrder) -> Parsed:
    down, along = _timings(table, options, order)
    table, down = timed_rows(table, down, options)
    table.account(down.columns, "time")
    free = [n for n in table.names if n not in down.columns and not (along and n in along.columns)]
    table, down, free, measure = measure_rows(table, down, free, options.measure)
    options = replace(options, measure=measure)
    times = pl.DataFrame({"line": table.lines, "wall": down.wall}).with_columns(
        *down.frame.select("offset", "length"),
        table=pl.lit(table.number, pl.UInt32),
        ends=(options.stamps or (along if along and along.has("clock") else down).marks) == "end",
    )
    if log := events.event_columns(table, insist=options.layout == "events"):
        return events.controller_events(table, times, *log)
    keys = find_keys(table, free, times["wall"], along is not None, options)
    table.account(keys.station, "station")
    table.account(keys.branches, "direction or detector: a station for each")
    table.account(keys.parts, "lane or class: combined")
    others = [name for name in free if name not in keys.columns]
    ids = keys_by_row(table, keys)
    unread = [name for name in others if name not in options.columns]
    by_row = times.hstack(ids).with_columns(quality=quality_in(table, unread))
    when = pl.DataFrame({"wall": times["wall"], "series": ids.hash_rows()})
    found: dict[str, object] = {
        "station_columns": keys.station + keys.branches,
        "sum_over": keys.parts,
    }
    in_columns = False
    if options.layout == "vehicles":
        rows = as_rows(by_row.with_columns(value=1))
        silence_s = events.ROADSIDE_SILENCE_S
        parsed = Parsed(table.number, rows, "count", "a row for each vehicle", silence_s=silence_s)
    elif along:
        parsed = _times_across(table, by_row, along, options)
    else:
        values = find_values(table, others, bool(keys.station), options, when)
        parsed = _times_down(table, by_row, values, keys, options)
        parsed = replace(parsed, stated_step_s=_stated_step([*down.columns, *values.labels]))
        in_columns = values.relation == "stations"
        found |= {"columns": parsed.values, "layout": "wide" if in_columns else "long"}
    is_wide = in_columns and not keys.station
    report_unread(table, when, is_wide, quiet=bool(options.columns or parsed.silence_s))
    if parsed.measure == "count" and not (parsed.silence_s or tidy.is_ours(table.names)):
        levels = ("part",) if in_columns and not keys.station else ("part", "branch", "station")
        rows = without_double_rows(parsed.rows, table.place, table.findings, levels)
        parsed = replace(parsed, rows=rows)
    return replace(
        parsed,
        description=parsed.description + _told(keys),
        by_class=any(role_of(name) != "lane" for name in keys.parts),
        settings={"time_columns": down.columns, **found},
        site=site_of(table, keys, parsed.rows, is_wide),
    )


def _timings(table: Table, options: ReadOptions, order: DateOrder) -> tuple[Timing, Timing | None]:
    """The times that run down the rows, and any that run along the header."""
    along = (
        None if options.layout in ("long", "wide") else across.timed_columns(table, options, order)
    )
    rest = [name for name in table.names if not (along and name in along.columns)]
    down = find_timing(table, options, order, rest)
    if down.has("day") and down.has_times_of_day:
        in_an_hour = along and not along.has("day") and (along.frame["clock"] < HOUR).all()
        return down, along if in_an_hour else None
    if along is None and not down.has_times_of_day and options.layout not in ("long", "wide"):
        along = across.numbered_columns(table)
    if along and down.has("day"):
        # Databases export a bare date as midnight in UTC, which says nothing of the hours across.
        down = replace(down, frame=down.frame.with_columns(pl.col("offset").replace(0, None)))
    if down.has("day") or (along and along.has("day")):
        return down, along
    if along is None and not down.has("clock"):
        raise no_time_column(table, options)
    if along and (numbered := days_of_month(table, options, order)) is not None:
        return Timing(down.frame.with_columns(day=numbered), (numbered.name,)), along
    day = title_day(table, options, order)
    if day is None:
        given = f" {quoted(options.start)} is none." if options.start else ""
        raise EdgefcError(
            f"{table.place}: there are times of day, but no date.{given} "
            + ("Write it like 2024-05-08." if given else "Give it like --start 2024-05-08.")
        )
    clock = down.frame["clock"]
    midnights = (clock.forward_fill().diff() < -DAY // 2).fill_null(False).cum_sum()
    if midnights.max() and any(role_of(name) in ("station", "direction") for name in table.names):
        midnights *= 0  # the clock starts again for the next station, not the next day
    days = pl.when(clock.is_not_null() | (along is not None)).then(day + midnights.cast(pl.Int32))
    return replace(down, frame=down.frame.with_columns(day=days)), along


def _times_across(
    table: Table, by_row: pl.DataFrame, along: Timing, options: ReadOptions
) -> Parsed:
    measure = options.measure or "count"
    by_column = along.frame.select(shift=along.wall, own_offset="offset", own_length="length")
    shares = along.frame.select(cs.by_name("share", require_all=False)).get_columns()
    by_column = by_column.hstack(shares)
    rows = melt(table, list(along.columns), by_row, by_column, _is_whole(measure), options.decimal)
    rows = rows.with_columns(
        wall=pl.col("wall") + pl.col("shift"),
        offset=pl.coalesce("own_offset", "offset"),
        length=pl.coalesce("own_length", "length") if along.has("day") else "own_length",
        hourly_rate=_says_per_hour(table),
    )
    if shares:
        key = "part" if all(map(is_part, shares[0])) else "branch"
        rows = rows.with_columns(_joined(key, "share").alias(key))
    table.account(along.columns, f"{measure} at the time in its header")
    description = f"times across from {quoted(along.columns[0])} to {quoted(along.columns[-1])}"
    return Parsed(table.number, as_rows(rows), measure, description, values=along.columns)


def _times_down(
    table: Table, by_row: pl.DataFrame, values: Values, keys: Keys, options: ReadOptions
) -> Parsed:
    names = list(values.labels)
    labels = station_ids(pl.Series("label", list(values.labels.values()))).to_frame()
    units = ([name, *(row.get(name, "") for row in table.headers)] for name in names)
    all_rates = _says_per_hour(table)
    rates = pl.Series(
        "hourly_rate",
        [values.measure == "count" and (all_rates or any(map(is_hourly_rate, u))) for u in units],
    )
    by_column = pl.DataFrame() if values.relation == "single" else labels.hstack([rates])
    how = {"single": "", "parts": ", one of several parts", "stations": " of a station"}
    table.account(names, values.measure.replace("_", " ") + how[values.relation])
    rows = melt(table, names, by_row, by_column, _is_whole(values.measure), options.decimal)
    description = f"values in {listed(names, 4)}"
    if values.relation == "parts":
        rows = rows.with_columns(part=_joined("part", "label"))
        description += ", summed" if values.measure == "count" else ", averaged"
    elif values.relation == "stations":
        has_site = options.station or titled_station(table)
        if keys.station or (has_site and all(map(is_direction, names))):
            rows = rows.with_columns(branch=_joined("branch", "label"))
        else:
            rows = rows.with_columns(station="label")
        description = f"a station in each of {counted(len(names), 'column')}"
    rows = rows.with_columns(
        value=_in_our_unit(table, rows["value"], names[0], values.measure),
        hourly_rate=pl.col(rates.name) if by_column.width else rates[0],
    )
    return Parsed(table.number, as_rows(rows), values.measure, description, values=tuple(names))


def _says_per_hour(table: Table) -> bool:
    """Whether a title or a column of units says so. One with a number tells of a peak instead."""
    firsts = zip(table.names[:_MAX_UNIT_COLUMNS], table.cells.row(0), strict=False)
    units = [name for name, cell in firsts if cell and is_hourly_rate(cell)]
    texts = [table.cells[name][0] for name in units if table.cells[name].n_unique() == 1]
    texts += [" ".join(filter(None, row)) for row in table.titles]
    return any(
        is_hourly_rate(text)
        and not re.search(r"(?i)\d[ :]*\w+ ?(/|per)|speed|mile|kilom|peak", text)
        for text in texts
    )


def _joined(first: str, second: str) -> pl.Expr:
    return pl.concat_str(first, second, separator="-", ignore_nulls=True).cast(pl.Categorical)


def _is_whole(measure: Measure) -> bool:
    return measure in ("count", "travel_time")


def _in_our_unit(table: Table, values: pl.Series, name: str, measure: Measure) -> pl.Series:
    if tidy.is_ours(table.names) and name == measure:
        return values
    words = set(words_of(name))
    if measure == "travel_time" and words & {"min", "mins", "minutes"}:
        return values * MINUTE
    if measure == "occupancy" and not words & v.OBSERVED and values.max() and (values <= 1).all():
        table.findings.note("occupancies are all 1 or less, and were read as fractions of 100%.")
        return values * 100
    return values


def _stated_step(names: list[str]) -> int | None:
    found = next(filter(None, map(_STATED_STEP.search, names[:4])), None)
    seconds = int(found[1]) * (MINUTE if found[2].lower() == "min" else 1) if found else 0
    return seconds if seconds and HOUR % seconds == 0 else None


def _told(keys: Keys) -> str:
    by = [*keys.station, *keys.branches]
    stations = f", stations by {listed(by)}" if by else ""
    return stations + (f", combined over {listed(list(keys.parts))}" if keys.parts else "")
