"""Weather files as weather services publish them, onto an hourly grid."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from edgefc.core.arrays import Floats, Ints
from edgefc.core.errors import EdgefcError
from edgefc.core.panel import Panel
from edgefc.core.times import DAY, HOUR, MINUTE, slot_at
from edgefc.files.findings import listed, quoted
from edgefc.files.options import ReadOptions
from edgefc.files.side_tables.weather_columns import (
    CONDITION_HEADERS,
    CONDITIONS,
    Variable,
    find_variables,
    says,
    unit_of,
)
from edgefc.files.text.numbers import parse_numbers
from edgefc.files.text.tables import Table, read_table
from edgefc.files.times.columns import read_times

MISSING_CODES = (-9999, -999, -999.9, -99.9, 999.9, 9999, 9999.9, 99999)
MISSING_WORDS = ("m", "na", "n/a", "nan", "null", "none", "-", "--")
# A trace of rain is none, and presence may be written out.
WORDS = {"t": 0.0, "trace": 0.0, "no": 0.0, "false": 0.0, "yes": 1.0, "true": 1.0}
LEAST_STEP_S = 10 * MINUTE  # so that a report's amount is never scaled up absurdly


@dataclass(frozen=True)
class Weather:
    panel: Panel  # hourly; its "stations" are the variables, in the units of `VARIABLES`
    warnings: list[str]


def read_weather(path: Path | str, timezone: str) -> Weather:
    """Reports of any step up to a day. Impossible values are set aside, and named in a warning."""
    table = read_table(path)
    times = read_times(table, ReadOptions(timezone))
    table, utc = table.filter(times.utc.is_not_null()), times.utc.drop_nulls().to_numpy()
    headers = [name for name in table.names if name not in times.columns]
    step_s = _step_of(utc)
    columns = {
        variable.name: _measurements(table, variable, header, step_s)
        for variable, header in find_variables(headers)
    } | _conditions(table, [header for header in headers if says(header, CONDITION_HEADERS)])
    columns = {name: values for name, values in columns.items() if not np.isnan(values).all()}
    if not columns:
        raise EdgefcError(
            f"{table.place}: no column holds weather; the columns are {listed(table.names)}. "
            "Name them like temperature (°C), rain (mm), snow (cm) or wind speed (km/h)."
        )
    return Weather(_hourly(utc, step_s, columns), table.findings.messages())


def _step_of(utc: Ints) -> int:
    """The time that one report stands for."""
    steps = np.diff(np.unique(utc))
    if not len(steps):
        return HOUR
    return int(np.clip(np.sort(steps)[len(steps) // 2], LEAST_STEP_S, DAY))


def _measurements(table: Table, variable: Variable, header: str, step_s: int) -> Floats:
    texts = table.cells[header]
    words = texts.str.to_lowercase()
    numbers = parse_numbers(table, header).fill_null(
        words.replace_strict(WORDS, default=None, return_dtype=pl.Float64)
    )
    unread = numbers.is_null() & ~words.is_in(MISSING_WORDS).fill_null(True)
    table.fault(unread, f"texts that are no number in {quoted(header)}", "were set aside.", texts)
    values = np.where(np.isin(numbers.to_numpy(), MISSING_CODES), np.nan, numbers.to_numpy())
    if np.isnan(values).all():
        return values
    if variable.is_amount and not (values == 0).any():  # some services leave a dry hour blank
        values[texts.is_null().to_numpy()] = 0
    unit = unit_of(variable, header, *np.nanquantile(values, [0.5, 0.9]))
    values = (values - unit.zero) * unit.size
    if variable.is_amount:
        stated = [hours * HOUR for hours in (1, 3) if says(header, f"{hours} h")]
        values *= HOUR / (stated[0] if stated else step_s)
    impossible = (values < variable.least) | (values > variable.most)
    what = f"impossible values in {quoted(header)}"
    table.fault(pl.Series(impossible), what, "were set aside.", texts)
    return np.where(impossible, np.nan, values)


def _conditions(table: Table, headers: list[str]) -> dict[str, Floats]:
    """1 where the words name a condition, else 0."""
    if not headers:
        return {}
    text = table.cells.select(pl.concat_str(headers, separator=" ", ignore_nulls=True)).to_series()
    if not text.str.contains(r"\p{L}").any():
        return {}
    return {
        name: text.str.contains(pattern).to_numpy().astype(float)
        for name, pattern in CONDITIONS.items()
    }


def _hourly(utc: Ints, step_s: int, columns: dict[str, Floats]) -> Panel:
    """Each hour's mean of the reports that cover it."""
    start = slot_at(int(utc.min()), HOUR)
    rows = ((utc - start) // HOUR)[:, None] + np.arange(max(round(step_s / HOUR), 1))
    values = np.full((rows.max() + 1, len(columns)), np.nan, np.float32)
    for hours, reports in zip(values.T, columns.values(), strict=True):
        seen = ~np.isnan(reports)
        covered = rows[seen].ravel()
        count = np.bincount(covered, minlength=len(hours))
        total = np.bincount(covered, np.repeat(reports[seen], rows.shape[1]), len(hours))
        np.divide(total, count, out=hours, where=count > 0)
    return Panel(start, HOUR, tuple(columns), values)
