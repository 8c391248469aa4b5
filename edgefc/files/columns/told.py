"""What the user says of columns, applied before anything is worked out."""

import re
from dataclasses import replace
from datetime import datetime
from functools import partial

import polars as pl

from edgefc.core.errors import UsageError
from edgefc.files.findings import NoCounts, listed, quoted
from edgefc.files.layouts.roles import role_of
from edgefc.files.options import ReadOptions
from edgefc.files.text.distinct import map_distinct, sample
from edgefc.files.text.numbers import has_numbers
from edgefc.files.text.tables import Table

_MAX_TIME_COLUMNS = 6  # from the year to the second
_SCANNED = 20  # the leading columns, in which times of a given format are looked for


def as_told(table: Table, options: ReadOptions) -> tuple[Table, ReadOptions]:
    """The table without what is to be ignored, and options that name its columns exactly."""
    ignored = []
    for wanted in options.ignore:
        try:
            ignored += table.columns([wanted])
        except NoCounts as absent:  # other files may have it
            table.findings.note(f"nothing to ignore in {absent}")

    def exact(wanted: tuple[str, ...], *taken: str) -> tuple[str, ...]:
        return tuple(name for name in table.columns(wanted) if name not in (*ignored, *taken))

    times, sum_over = exact(options.time_columns), exact(options.sum_over)
    stations = exact(options.station_columns)
    # A pattern like "*" means the columns of values, and not the times and the ids beside them.
    fitting = table.columns([each for each in options.columns if {"*", "?"} & set(each)])
    beside = [
        name
        for name in fitting
        if name not in options.columns
        and (role_of(name) in ("time", "station") or not has_numbers(table.cells[name]))
    ]
    beside = beside if beside != fitting else []
    options = replace(
        options,
        time_columns=times,
        station_columns=stations,
        sum_over=sum_over,
        columns=exact(options.columns, *times, *stations, *sum_over, *beside),
    )
    if ignored:
        table.account(ignored, "ignored, as told")
        headers = (
            {n: text for n, text in row.items() if n not in ignored} for row in table.headers
        )
        table = replace(table, cells=table.cells.drop(ignored), headers=tuple(headers))
    if options.time_format:
        names = times or _fitting_columns(table, options.time_format)
        table = _with_iso_times(table, names, options.time_format, options.start)
        # A format may tell just the date, or just the time of day.
        is_whole = re.search("%-?[HI]", options.time_format) and "d" in options.time_format
        options = replace(options, time_columns=names[:1] if is_whole else ())
    return table, options


def _fitting_columns(table: Table, time_format: str) -> tuple[str, ...]:
    """The first column, or run of columns, that mostly fits the format."""
    names, top = table.names[:_SCANNED], table.cells.head(100)
    for width in range(1, _MAX_TIME_COLUMNS + 1):
        for first in range(len(names) - width + 1):
            texts = sample(_joined(top, run := tuple(names[first : first + width])), 10)
            if 2 * sum(_iso(time_format, text) is not None for text in texts) > len(texts):
                return run
    return tuple(names[:1])


def _joined(cells: pl.DataFrame, names: tuple[str, ...]) -> pl.Series:
    return cells.select(pl.concat_str(names, separator=" ")).to_series()


def _with_iso_times(
    table: Table, names: tuple[str, ...], time_format: str, start: str | None
) -> Table:
    """The table with these columns as one, in ISO 8601, and without the rows that do not fit."""
    texts, year = _joined(table.cells, names), ""
    if re.search("%-?[dj]", time_format) and not re.search("%[yY]", time_format):
        if not (start and re.match(r"\d{4}", start)):
            raise UsageError(f"{quoted(time_format)} has no year. Give it like --start 2024-01-01.")
        time_format, year = f"%Y {time_format}", f"{start[:4]} "
    times = map_distinct(year + texts, partial(_iso, time_format), pl.String)
    if times.null_count() == len(times):
        raise NoCounts(
            f"{table.where(0)}: {quoted(texts[0] or '')} in {listed(list(names))} does not fit "
            f"the format {quoted(time_format)}. 14.05.2024 07:30 would be %d.%m.%Y %H:%M."
        )
    outcome = f"do not fit the format {quoted(time_format)}, and are left out."
    table.fault(times.is_null() & texts.is_not_null(), "times", outcome, texts)
    table.account(names, "time")
    cells = table.cells.with_columns(times.alias(names[0])).drop(names[1:])
    return replace(table, cells=cells).filter(times.is_not_null() | texts.is_null())


def _iso(time_format: str, text: str) -> str | None:
    for short, spelled in (("%-", "%"), ("%F", "%Y-%m-%d"), ("%T", "%H:%M:%S"), ("%R", "%H:%M")):
        time_format = time_format.replace(short, spelled)
    try:
        moment = datetime.strptime(text, time_format)  # noqa: DTZ007
    except (ValueError, re.error):
        return _iso_past_midnight(time_format, text)
    if not re.search("%[yY]", time_format):
        return moment.timetz().isoformat()
    return moment.isoformat() if re.search("%[HI]", time_format) else moment.date().isoformat()


def _iso_past_midnight(time_format: str, text: str) -> str | None:
    """Python knows no hour 24, but takes any number of two digits up to 59 for a second."""
    if "%H" not in time_format:
        return None
    seconds = time_format.replace("%S", "00").replace("%H", "%S")
    try:
        moment = datetime.strptime(text, seconds)  # noqa: DTZ007
    except (ValueError, re.error):
        return None
    clock = f"{moment.second}:{moment:%M%z}"
    return f"{moment:%Y-%m-%d} {clock}" if re.search("%[yY]", time_format) else clock
