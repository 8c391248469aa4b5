"""Holidays by region or from a file."""

from collections.abc import Iterable
from datetime import date
from pathlib import Path

import holidays
import polars as pl


def read_holidays(spec: str, years: Iterable[int]) -> dict[date, str]:
    if Path(spec).is_file():
        return dict(pl.read_csv(spec, try_parse_dates=True).iter_rows())
    country, _, part = spec.upper().partition("-")
    return dict(holidays.country_holidays(country, subdiv=part or None, years=list(years)))
