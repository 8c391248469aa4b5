"""Holidays of a region, or from a user's list."""

import re
from collections.abc import Iterable
from datetime import date, timedelta
from pathlib import Path

import holidays

from edgefc.core.errors import EdgefcError, suggestion
from edgefc.files.findings import quoted
from edgefc.files.layouts import vocabulary as v
from edgefc.files.layouts.vocabulary import words_of
from edgefc.files.options import ReadOptions
from edgefc.files.text.header import kind_of
from edgefc.files.text.tables import Table, read_table
from edgefc.files.tidy import uncell
from edgefc.files.times.columns import find_timing
from edgefc.files.times.dates import AmbiguousDates
from edgefc.files.times.timestamps import DateOrder

_REGION = re.compile(r"([A-Za-z]{2,3})(?:[-_]([A-Za-z0-9 ]+))?")
_NAMES = v.NAME | v.vocabulary("holiday feiertag description title summary event")
_UNNAMED = "Holiday"
_MAX_DAYS = 100  # from a row's start to its end: a summer's school holidays


def read_holidays(spec: str, years: Iterable[int]) -> dict[date, str]:
    """`spec` is a file, all of which is read, or a region such as US, US-MN or DE-NW."""
    region = _REGION.fullmatch(spec.strip())
    if Path(spec).is_file() or not region:
        if not Path(spec).exists():
            raise EdgefcError(
                f"{quoted(spec)} is neither a file nor a region. Give a path, or a code like US-MN."
            )
        return _from_table(read_table(spec))
    return _of_region(region[1].upper(), region[2], years)


def _of_region(country: str, part: str | None, years: Iterable[int]) -> dict[date, str]:
    parts = holidays.list_supported_countries().get(country)
    if parts is None:
        raise EdgefcError(
            f'no holidays are known for the country "{country}". '
            "Use an ISO 3166 code such as US, US-MN or DE-NW, or give a file."
        )
    known = {name.upper(): name for name in parts}
    if part and part.upper() not in known:
        cure = suggestion(part, parts) if parts else f'Use "{country}" alone.'
        raise EdgefcError(f'no holidays are known for the region "{country}-{part}". {cure}')
    # In one language, so that a holiday keeps its name whatever the machine's locale.
    days = holidays.country_holidays(
        country, subdiv=part and known[part.upper()], years=list(years), language="en_US"
    )
    return dict(sorted(days.items()))


def _from_table(table: Table) -> dict[date, str]:
    firsts, used = _days(table, ())
    ends = [name for name in used[1:] if v.END & set(words_of(name))]
    lasts = _days(table, (ends[0],))[0] if ends else firsts
    days: dict[date, str] = {}
    for row, (first, last, name) in enumerate(zip(firsts, lasts, _names(table, used), strict=True)):
        if first is None:
            if any(re.search(r"\d", table.cells[column][row] or "") for column in used):
                raise EdgefcError(
                    f"{table.where(row)}: its date cannot be read. Write it like 2024-07-04."
                )
            continue
        if not 0 <= (last or first) - first < _MAX_DAYS:
            raise EdgefcError(
                f"{table.where(row)}: it must end within {_MAX_DAYS} days of its start. Check both."
            )
        for day in range(first, (last or first) + 1):
            if name != "None":  # how some data sets mark an ordinary day
                days.setdefault(date(1970, 1, 1) + timedelta(day), name)
    return dict(sorted(days.items()))


def _days(table: Table, columns: tuple[str, ...]) -> tuple[list[int | None], tuple[str, ...]]:
    try:
        options = ReadOptions("UTC", time_columns=columns)
        timing = find_timing(table, options, DateOrder(None, table.findings))
    except AmbiguousDates as doubt:
        raise EdgefcError(f"{doubt.cause} Write dates like 2024-07-04.") from None
    if not timing.has("day"):
        raise EdgefcError(
            f"{table.place}: it holds no dates. Give rows like 2024-07-04,Independence Day."
        )
    return timing.frame["day"].to_list(), timing.columns


def _names(table: Table, used: tuple[str, ...]) -> list[str]:
    others = [name for name in table.names if name not in used]
    texts = [n for n in others if kind_of(str(table.cells[n].drop_nulls().first() or 0)) == "text"]
    named = [name for name in texts if _NAMES & set(words_of(name))]
    columns = (named or texts)[:1] if table.headers else texts
    if not columns:
        return [_UNNAMED] * len(table.cells)
    return [uncell(" ".join(filter(None, row))) or _UNNAMED for row in table.cells[columns].rows()]
