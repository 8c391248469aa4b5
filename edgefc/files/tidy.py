"""The tidy CSV that we write. Standard library only, because a device exports through it."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import TextIO

from edgefc.core.readings import MEASURES, Measure, Reading
from edgefc.core.times import format_time

HEADER = ("timestamp", "station", "count", "quality")


def header_for(measure: Measure) -> tuple[str, ...]:
    """The header with its third column named for what it holds."""
    return tuple(measure if name == "count" else name for name in HEADER)


def is_ours(names: Sequence[str]) -> bool:
    """Whether a table has a header that we write, so that nothing in it is to be guessed."""
    return tuple(names) in map(header_for, MEASURES)


# What a spreadsheet would run. Apostrophes before it count too, so that the guard can be undone.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def cell(text: str) -> str:
    """Text that a spreadsheet shows and does not run.

    >>> cell("=1+1"), cell("0970")
    ("'=1+1", '0970')
    """
    return f"'{text}" if _FORMULA.match(text) else text


def uncell(text: str) -> str:
    """The text that `cell` was given."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def station_cell(station: str) -> str:
    """An id as it stands in a row: guarded, and quoted if any spreadsheet would split it."""
    text = cell(station)
    return '"{}"'.format(text.replace('"', '""')) if re.search(r'[,;"\t\r\n]', text) else text


def number(value: float) -> str:
    """A value as text, to six decimals at most.

    >>> number(12.0), number(71.4)
    ('12', '71.4')
    """
    return repr(round(float(value), 6)).removesuffix(".0")


def write_readings(readings: Iterable[Reading], out: TextIO) -> None:
    """Write readings in the order given. `convert` orders them by time, then station."""
    stamp, named = lru_cache(maxsize=1)(format_time), lru_cache(maxsize=None)(station_cell)
    out.write(",".join(HEADER) + "\n")
    out.writelines(
        f"{stamp(slot)},{named(station)},{number(value)},{quality}\n"
        for station, slot, value, quality in readings
    )
