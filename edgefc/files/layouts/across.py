"""Headers that are times: a day in each row or column, or a whole series in each row."""

import re
from collections import defaultdict
from itertools import pairwise

import polars as pl

from edgefc.core.times import DAY, HOUR, is_interval
from edgefc.files import vocabulary as v
from edgefc.files.dates import find_date
from edgefc.files.header import kind_of
from edgefc.files.options import ReadOptions
from edgefc.files.roles import role_of
from edgefc.files.stamps import DateOrder, parse_stamps
from edgefc.files.tables import Table
from edgefc.files.time_parts import Timing
from edgefc.files.vocabulary import words_of

_NUMBERED = re.compile(r"(\D*)(\d{1,4})(?:[-_ –]+(?:to|bis)?[-_ ]*\d{1,4})?(\D*)")
_PREFIX = re.compile(r"^[^\W\d]+[ _]*(?=\d\d?:)")
_MIN_HOURS = 6  # of a part of a day, such as 7 to 18


def timed_columns(table: Table, options: ReadOptions, order: DateOrder) -> Timing | None:
    """The columns whose header spells a date or a time, with a row of timing for each."""
    for header in table.headers:
        labels = {name: label for name, text in header.items() if (label := _time_label(text))}
        if len(labels) >= 2 and 3 * len(labels) >= len(header) - 8:
            texts = pl.Series(list(labels.values()))
            frame = parse_stamps(texts, "text", options.timezone, order, lambda _: table.place)
            return _in_sequence(frame, tuple(labels))
    return None


def _time_label(text: str) -> str | None:
    label = f"0{text}" if re.fullmatch(r":\d\d", text) else _PREFIX.sub("", text)
    is_compact_date = label.isdecimal() and find_date(label) == label
    return label if kind_of(label) == "time" or is_compact_date else None


def numbered_columns(table: Table) -> Timing | None:
    """The columns that number a day's slots: V00 to V95, H1 to H24, 0000 to 2345, 0-1 to 23-24."""
    runs: dict[tuple[str, str], dict[str, int]] = defaultdict(dict)
    for name in filter(table.is_named, table.names):
        if match := _NUMBERED.fullmatch(name):
            runs[match[1], match[3]][name] = int(match[2])
    for (prefix, _), run in sorted(runs.items(), key=lambda item: -len(item[1])):
        timed = _slots_of(list(run.values()), bool(v.HOUR & set(words_of(prefix))))
        if timed and role_of(prefix) not in ("station", "detector", "lane", "class"):
            clocks, length = timed
            frame = pl.DataFrame({"clock": clocks}).with_columns(
                offset=None, length=length, day=None
            )
            return _in_sequence(frame.cast(pl.Int32), tuple(run))
    return None


def _slots_of(numbers: list[int], are_hours: bool) -> tuple[list[int], int | None] | None:
    """Each number's time of day, and the slots' length where the numbers name whole slots."""
    ranks, whole_day = sorted(numbers), is_interval(DAY / len(numbers))
    if all(later == earlier + 1 for earlier, later in pairwise(ranks)):
        if whole_day and ranks[0] <= 1:
            length = DAY // len(numbers)
            return [(number - ranks[0]) * length for number in numbers], length
        if are_hours and len(numbers) >= _MIN_HOURS and ranks[-1] < 24:
            return [number * HOUR for number in numbers], HOUR
        return None
    clocks = [number // 100 * HOUR + number % 100 * 60 for number in numbers]
    steps = {later - earlier for earlier, later in pairwise(sorted(clocks))}
    regular = len(steps) == 1 and is_interval(min(steps)) and max(clocks) <= DAY
    return (clocks, None) if regular and len(numbers) >= _MIN_HOURS else None


def _in_sequence(frame: pl.DataFrame, names: tuple[str, ...]) -> Timing:
    """Let bare times run on past midnight, and see whether they mark the slots' ends."""
    clock = frame["clock"]
    if frame["day"].null_count() == len(frame):
        clock = clock + DAY * (clock.diff() < -DAY // 2).fill_null(False).cum_sum().cast(pl.Int32)
    ranged = frame["length"].null_count() < len(frame)
    ends = clock.max() == DAY and not ranged and clock.min() in clock.sort().diff()
    return Timing(frame.with_columns(clock=clock), names, "end" if ends else "start")
