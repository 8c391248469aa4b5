"""Headers that are times: a day in each row or column, or a whole series in each row."""

import re
from collections import defaultdict
from itertools import pairwise, product

import polars as pl

from edgefc.core.readings import MEASURES
from edgefc.core.times import DAY, HOUR, is_interval
from edgefc.files.findings import listed
from edgefc.files.layouts import vocabulary as v
from edgefc.files.layouts.roles import is_direction, is_part, is_total, role_of
from edgefc.files.layouts.vocabulary import words_of
from edgefc.files.options import ReadOptions
from edgefc.files.text.header import kind_of
from edgefc.files.text.numbers import has_numbers
from edgefc.files.text.tables import Table
from edgefc.files.times.dates import find_date
from edgefc.files.times.parts import Timing
from edgefc.files.times.timestamps import DateOrder, parse_stamps

_NUMBERED = re.compile(r"(?<!\d)(\d{1,4})(?:[-_ –]+(?:to|bis)?[-_ ]*\d{1,4})?(?!\d)")
_SECOND_NUMBER = re.compile(r"(\D*\d[-_ ]+)(\d{1,4})")  # R1_07, which is no range
_PREFIX = re.compile(r"^[^\W\d]+[ _]*(?=\d\d?:)")
_MIN_HOURS = 6  # of a part of a day, such as 7 to 18


def timed_columns(table: Table, options: ReadOptions, order: DateOrder) -> Timing | None:
    """The columns whose header spells a date or a time, with a row of timing for each."""
    for header in table.headers:
        labels = {name: label for name, text in header.items() if (label := _time_label(text))}
        if len(labels) >= 2 and 3 * len(labels) >= len(header) - 8:
            shares = _shares_under(table, {header[name]: labels[name] for name in labels})
            prefixes = {
                name: header[name].removesuffix(labels[name]).strip(" _") for name in labels
            }
            if (
                not shares
                and all(prefixes.values())
                and len(set(labels.values())) <= len(labels) / 2
            ):
                shares = {name: (labels[name], prefixes[name]) for name in labels}  # "NB 7:00"
            labels = {name: label for name, (label, _) in shares.items()} or labels
            texts = pl.Series(list(labels.values()))
            frame = parse_stamps(texts, "text", options.timezone, order, lambda _: table.place)
            if shares:
                frame = frame.with_columns(share=pl.Series([share for _, share in shares.values()]))
            return _in_sequence(frame, tuple(labels))
    return None


def _shares_under(table: Table, labels: dict[str, str]) -> dict[str, tuple[str, str]]:
    """Where each time heads several directions or lanes: the time and the share, by column."""
    found = {
        name: (labels[time], share)
        for name in table.names
        for space in re.finditer(" ", name)
        if (time := name[: space.start()]) in labels
        if is_direction(share := name[space.end() :]) or is_part(share)
    }
    return found if len(found) > len(labels) else {}


def _time_label(text: str) -> str | None:
    label = f"0{text}" if re.fullmatch(r":\d\d", text) else _PREFIX.sub("", text)
    is_compact_date = label.isdecimal() and find_date(label) == label
    return label if kind_of(label) == "time" or is_compact_date else None


def numbered_columns(table: Table) -> Timing | None:
    """The columns that number a day's slots: V00 to V95, H1 to H24, 0000 to 2345, 0-1 to 23-24."""
    runs: dict[tuple[str, str], dict[str, int]] = defaultdict(dict)
    if quarters := _quarter_hours(table.names):
        return _numbered(quarters, list(range(0, DAY, HOUR // 4)), None)
    for name in filter(table.is_named, table.names):
        for match in () if _spans_hours(name) else _NUMBERED.finditer(name):
            runs[name[: match.start()], name[match.end() :]][name] = int(match[1])
        if (pair := _SECOND_NUMBER.fullmatch(name)) and not _spans_hours(name):
            runs[pair[1], ""][name] = int(pair[2])
    for (prefix, _), run in sorted(runs.items(), key=lambda item: -len(item[1])):
        timed = len(run) > 1 and _slots_of(list(run.values()), set(words_of(prefix)))
        if timed and role_of(prefix) not in ("station", "detector", "lane", "class"):
            alike = {
                " ".join(around): list(other)
                for around, other in runs.items()
                if list(other.values()) == list(run.values())
            }
            return _in_runs(table, alike, *timed)
    return None


def _in_runs(
    table: Table, runs: dict[str, list[str]], clocks: list[int], length: int | None
) -> Timing:
    """Several runs of a day's columns, as in R1H00 to R2H23, are each a direction or a lane."""
    shares = {
        re.sub(r"(?i)[\W_]*((?<![a-z])(h|hr|hour))?[\W_]*$", "", key).strip("_ -"): key
        for key in runs
    }
    for share, key in list(shares.items()):
        is_other = role_of(share) in (*MEASURES[1:], "quality", "aside") or is_total(share)
        if len(shares) > 1 and (
            is_other or not has_numbers(table.cells[runs[key][len(clocks) // 2]])
        ):
            table.account(runs[shares.pop(share)], "not read: no count, by its name")
    timings = {share: _numbered(runs[key], clocks, length) for share, key in shares.items()}
    first, *others = timings.values()
    if not others:
        return first
    if not all(map(is_direction, shares)) and not all(map(is_part, shares)):
        table.findings.note(
            f"{table.place}: the columns of {listed(list(shares))} were each read as a station's "
            'counts. Leave out any that are not, like --ignore "speed*".'
        )
    frame = pl.concat(each.frame.with_columns(share=pl.lit(s)) for s, each in timings.items())
    return Timing(frame, sum((each.columns for each in timings.values()), ()), first.marks)


def _spans_hours(name: str) -> bool:
    """Whether a column is a sum like 6-22."""
    ends = re.fullmatch(r"(\d\d?) ?[-–] ?(\d\d?)", name)
    return ends is not None and (int(ends[2]) - int(ends[1])) % 24 != 1


def _quarter_hours(names: list[str]) -> list[str]:
    """INTERVAL_1_1 to INTERVAL_24_4. Hourly counts fill only the first of each four."""
    found = {
        name: (int(match[1]), int(match[2]))
        for name in names
        if (match := re.fullmatch(r"\D+(\d\d?)\D+([1-4])", name))
    }
    days = (list(product(range(first, first + 24), range(1, 5))) for first in (0, 1))
    return list(found) if list(found.values()) in days else []


def _numbered(names: list[str], clocks: list[int], length: int | None) -> Timing:
    frame = pl.DataFrame({"clock": clocks}).with_columns(offset=None, length=length, day=None)
    return _in_sequence(frame.cast(pl.Int32), tuple(names))


def _slots_of(numbers: list[int], words: set[str]) -> tuple[list[int], int | None] | None:
    """Each number's time of day, and the slots' length where the numbers name whole slots."""
    ranks, whole_day = sorted(numbers), is_interval(DAY / len(numbers))
    if all(later == earlier + 1 for earlier, later in pairwise(ranks)):
        if whole_day and ranks[0] <= 1:
            length = DAY // len(numbers)
            return [(number - ranks[0]) * length for number in numbers], length
        hours = [number - bool(words & v.END) for number in numbers]
        if words & v.HOUR and _MIN_HOURS <= len(hours) <= 24 and hours[0] < 24:
            return [hour * HOUR for hour in hours], HOUR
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
