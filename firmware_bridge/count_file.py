"""Rows of a `timestamp,station,count[,quality]` file, one at a time."""

import codecs
import csv
import gzip
import io
import logging
import zlib
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, TextIO, get_args
from zoneinfo import ZoneInfo

from firmware_bridge.source import MAX_COUNT, Quality, SourceError
from firmware_bridge.timestamps import meanings

log = logging.getLogger(__name__)

MISSING = frozenset(["", "na", "n/a", "nan", "null", "none", "-"])
QUALITIES: dict[str, Quality] = {"": "ok"} | {name: name for name in get_args(Quality)}
MAX_LINE = 65536  # characters


class Row(NamedTuple):
    time: float
    station: str
    value: float | None
    quality: Quality


def read_rows(path: Path, column: str, zone: ZoneInfo) -> Iterator[Row]:
    """Rows that cannot be read are left out, with one warning."""
    try:
        with _open_text(path) as file:
            yield from _parse(_lines(file, path), path, column, zone)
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


def _parse(lines: Iterator[str], path: Path, column: str, zone: ZoneInfo) -> Iterator[Row]:
    header = next(lines, "")
    delimiter = max(",;\t", key=header.count)
    names = [name.strip().lower() for name in next(csv.reader([header], delimiter=delimiter), [])]
    time_at, station_at, value_at = _find_columns(names, column.lower(), path)
    quality_at = names.index("quality") if "quality" in names else None
    times = _LocalTimes(zone)
    rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    skipped, first_problem = 0, ""
    for cells in filter(any, rows):
        try:
            if len(cells) <= max(time_at, station_at, value_at) or not cells[station_at].strip():
                raise ValueError("a column is missing")
            station = cells[station_at].strip()
            quality = _quality(cells[quality_at]) if quality_at in range(len(cells)) else "ok"
            time = times.resolve(cells[time_at], station)
            yield Row(time, station, _value(cells[value_at], delimiter), quality)
        except ValueError as error:
            skipped += 1
            first_problem = first_problem or f"{path}, line {rows.line_num + 1}: {error}."
    if skipped and not times.latest:
        raise SourceError(f"{first_problem} Run the file through `edgefc convert` first.")
    if skipped:
        log.warning("%s Rows left out: %d.", first_problem, skipped)


def _find_columns(names: list[str], column: str, path: Path) -> list[int]:
    needed = ["timestamp", "station", column]
    if absent := [name for name in needed if name not in names]:
        other = ", or name the values with `column`" if absent == [column] else ""
        raise SourceError(
            f'{path}, line 1: there is no "{absent[0]}" column. '
            f"Run the file through `edgefc convert` first{other}."
        )
    return [names.index(name) for name in needed]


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
        self.zone = zone
        self.latest: dict[str, float] = {}
        self.taken: defaultdict[str, set[float]] = defaultdict(set)  # in doubled hours only

    def resolve(self, text: str, station: str) -> float:
        times = _meanings_of(text, self.zone)
        if not times:
            raise ValueError(f"daylight saving skips {text} in {self.zone.key}")
        time = times[0] if len(times) == 1 else self._choose(times, station)
        self.latest[station] = time
        return time

    def _choose(self, times: tuple[float, ...], station: str) -> float:
        free = [time for time in times if time not in self.taken[station]] or times
        before = self.latest.get(station, 0)
        time = min((time for time in free if time > before), default=free[-1])
        self.taken[station].add(time)
        return time
