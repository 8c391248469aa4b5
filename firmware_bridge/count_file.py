"""Rows of a `timestamp,station,count[,quality]` file, one at a time."""

import codecs
import csv
import gzip
import io
import logging
import re
import zlib
from collections import defaultdict
from collections.abc import Iterator, Set
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, TextIO, get_args
from zoneinfo import ZoneInfo

from firmware_bridge.source import MAX_COUNT, Quality, SourceError
from firmware_bridge.timestamps import meanings

log = logging.getLogger(__name__)

MISSING = frozenset(["", "na", "n/a", "nan", "null", "none", "-"])
QUALITIES: dict[str, Quality] = {"": "ok", **{name: name for name in get_args(Quality)}}
MAX_LINE = 65536  # characters
_GUARDED = re.compile(r"'+[=+\-@\t\r]")


class CountRow(NamedTuple):
    """One line of a count file."""

    time: float
    station: str
    value: float | None
    quality: Quality


class CountColumns(NamedTuple):
    """A count file's delimiter, and which column holds what."""

    delimiter: str
    time_at: int
    station_at: int
    value_at: int
    quality_at: int  # -1 if there is none


class Wanted(NamedTuple):
    """The stations and the span of time to read."""

    stations: Set[str]  # all of them, if empty
    since: float
    until: float


def read_rows(path: Path, column: str, zone: ZoneInfo, wanted: Wanted) -> Iterator[CountRow]:
    """Read the rows of a count file.

    Rows that cannot be read are left out, with one warning.

    What is not wanted gives just enough rows to show every station and time in the file, and other
    stations give no values.
    """
    try:
        with _open_text(path) as file:
            yield from _parse(_lines(file, path), path, column, zone, wanted)
    except (EOFError, zlib.error, gzip.BadGzipFile, csv.Error, UnicodeError) as error:
        raise SourceError(f"{path}: the file is damaged ({error}). Copy it again.") from None
    except OSError as error:
        raise SourceError(f"{path}: {error.strerror}. Check the path.") from None


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("windows-text", _as_windows_text)


def _open_text(path: Path) -> TextIO:
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    binary = gzip.GzipFile(path) if zipped else path.open("rb")
    wide = binary.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return io.TextIOWrapper(binary, "utf-16" if wide else "utf-8-sig", "windows-text")


def _lines(file: TextIO, path: Path) -> Iterator[str]:
    while line := file.readline(MAX_LINE):
        if len(line) == MAX_LINE:
            raise SourceError(f"{path}: a line is over {MAX_LINE} characters. Is it a CSV file?")
        yield line


def _parse(
    lines: Iterator[str], path: Path, column: str, zone: ZoneInfo, wanted: Wanted
) -> Iterator[CountRow]:
    layout, times = _find_layout(next(lines, ""), column.lower(), path), _LocalTimes(zone)
    delimiter, time_at, station_at, value_at, quality_at = layout
    rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    seen: set[str] = set()
    unwanted: set[str] = set()
    passed_over = unwanted  # in the further rows of this time
    timestamp, first_problem, skipped, sound = "", "", 0, False
    for cells in filter(any, rows):
        try:
            if cells[station_at] in passed_over and cells[time_at] == timestamp:
                continue
            timestamp, station = cells[time_at], _station(cells[station_at])
            time = times.resolve(timestamp, station)
            seen.add(cells[station_at])
            passed_over = unwanted if wanted.since <= time < wanted.until else seen
            if wanted.stations and station not in wanted.stations:
                unwanted.add(cells[station_at])
                yield CountRow(time, station, None, "ok")
            else:
                quality = _quality(cells[quality_at]) if 0 <= quality_at < len(cells) else "ok"
                yield CountRow(time, station, _value(cells[value_at], delimiter), quality)
                sound = True
        except (ValueError, IndexError) as error:
            cause = error if isinstance(error, ValueError) else "a column is missing"
            first_problem = first_problem or f"{path}, line {rows.line_num + 1}: {cause}."
            skipped += 1
    if skipped and not sound:
        raise SourceError(f"{first_problem} Run the file through `edgefc convert` first.")
    if skipped:
        log.warning("%s Rows left out: %d.", first_problem, skipped)


def _find_layout(header: str, column: str, path: Path) -> CountColumns:
    delimiter = max(",;\t", key=header.count)
    names = [name.strip().lower() for name in next(csv.reader([header], delimiter=delimiter), [])]
    needed = ["timestamp", "station", column]
    if absent := [name for name in needed if name not in names]:
        other = ", or name the values with `column`" if absent == [column] else ""
        raise SourceError(
            f'{path}, line 1: there is no "{absent[0]}" column. '
            f"Run the file through `edgefc convert` first{other}."
        )
    time_at, station_at, value_at = map(names.index, needed)
    quality_at = names.index("quality") if "quality" in names else -1
    return CountColumns(delimiter, time_at, station_at, value_at, quality_at)


@lru_cache(maxsize=1024)
def _station(text: str) -> str:
    """Exports put an apostrophe before what a spreadsheet would take for a formula."""
    if not (station := text.strip()):
        raise ValueError("the station is missing")
    return station[1:] if _GUARDED.match(station) else station


@lru_cache(maxsize=1024)
def _value(text: str, delimiter: str) -> float | None:
    if text.strip().lower() in MISSING:
        return None
    try:
        value = float(text.replace(",", ".") if delimiter == ";" else text)
    except ValueError:
        raise ValueError(f"{text[:40]!r} is not a number") from None
    if not 0 <= value <= MAX_COUNT:
        raise ValueError(f"{text[:40]} is not between 0 and {MAX_COUNT:.0f}")
    return value


def _quality(text: str) -> Quality:
    if quality := QUALITIES.get(text.strip().lower()):
        return quality
    raise ValueError(f"{text[:40]!r} is not one of {', '.join(get_args(Quality))}")


@lru_cache(maxsize=256)  # the rows of one slot tend to stand together
def _meanings_of(text: str, zone: ZoneInfo) -> tuple[float, ...]:
    try:
        return meanings(datetime.fromisoformat(text.strip()), zone)
    except (ValueError, OverflowError):
        raise ValueError(f"{text[:40]!r} is not a time like 2024-05-08T07:30") from None


class _LocalTimes:
    """Tells the two passes of a doubled hour apart by the order of each station's rows."""

    def __init__(self, zone: ZoneInfo) -> None:
        self._zone = zone
        self._latest: dict[str, float] = {}
        self._taken: defaultdict[str, set[float]] = defaultdict(set)  # in doubled hours only

    def resolve(self, text: str, station: str) -> float:
        """The time that a station's next timestamp means. Raises ValueError if it has none."""
        times = _meanings_of(text, self._zone)
        if not times:
            raise ValueError(f"clocks in {self._zone.key} never showed {text}")
        if len(times) > 1:
            return self._choose(times, station)
        self._latest[station] = times[0]
        return times[0]

    def _choose(self, times: tuple[float, ...], station: str) -> float:
        free = [time for time in times if time not in self._taken[station]] or times
        before = self._latest.get(station, 0)
        time = min((time for time in free if time > before), default=free[-1])
        self._taken[station].add(time)
        if before != times[0]:  # a file sorted by its text has the two passes in pairs
            self._latest[station] = time
        return time


Row = CountRow  # its released name


Layout = CountColumns  # its released name
