"""A file of counts, given back in order of time. The caller sets the pace."""

import math
import sqlite3
from collections import Counter
from collections.abc import Iterator
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import msgspec

from firmware_bridge.count_file import CountRow, Wanted, read_rows
from firmware_bridge.source import Context, Sample, Settings, Source, SourceError

ROWS_PER_READ = 500
LONGEST_ROW_S = 3600  # rows that lie further apart have gaps between them
MARGIN_S = 86400  # read in full around what plays, to tell the rows' step and a doubled hour
FURTHER_MEASURES = (":speed", ":occupancy", ":travel_time")


class ReplaySettings(Settings, frozen=True, kw_only=True):
    """The keys of a `replay` source."""

    path: Path
    stations: tuple[str | int, ...] = ()
    column: str = "count"
    start: Any = None  # these three are text, or TOML's own dates and times
    end: Any = None
    begin_at: Any = None
    speed: Annotated[float, msgspec.Meta(gt=0, le=1e12)] = 1

    def __post_init__(self) -> None:
        for key in ("start", "end", "begin_at"):
            self.time_of(key, "UTC")

    def time_of(self, key: str, timezone: str) -> float | None:
        """The key `start`, `end` or `begin_at` in seconds since 1970, if it is set."""
        if (value := getattr(self, key)) is None:
            return None
        try:
            moment = datetime.fromisoformat(value.isoformat() if isinstance(value, date) else value)
            return moment.replace(tzinfo=moment.tzinfo or ZoneInfo(timezone)).timestamp()
        except (TypeError, ValueError, OverflowError):
            raise ValueError(
                f'{key} = "{value}" is not a time. Write it like "2024-05-08T07:30"'
            ) from None


class ReplaySource(Source[ReplaySettings]):
    """Gives the rows of a count file as samples.

    Each station of the file is a detector. A position is the time from which to go on.

    The rows wait in a temporary database, so memory stays flat in whatever order they came.
    """

    settings_type = ReplaySettings

    def __init__(self, settings: ReplaySettings, context: Context) -> None:
        super().__init__(settings, context)
        self._start = settings.time_of("start", context.timezone)
        self._end = settings.time_of("end", context.timezone)
        self._first, self._last = math.inf, -math.inf
        self._latest: dict[str, float] = {}
        self._steps: Counter[float] = Counter()
        self._database = sqlite3.connect("", check_same_thread=False)
        try:
            self._rows = self._load()
            self.stations = self._find_stations()
        except BaseException:
            self.close()
            raise
        # The usual step between a station's rows, and how often it was seen.
        self.row_s: float
        self.row_s, self.row_s_seen = max(
            sorted(self._steps.items()), key=lambda step: step[1], default=(LONGEST_ROW_S, 0)
        )

    @property
    def span(self) -> tuple[float, float]:
        """From `start` until `end`; the file's own where they are not set."""
        start = self._first if self._start is None else self._start
        return start, self._last + self.row_s if self._end is None else self._end

    def read(self) -> list[Sample]:
        """Nothing once the file has ended."""
        return [
            Sample(station, time, self.row_s, value, quality=quality, dated=True)
            for time, station, value, quality in self._rows.fetchmany(ROWS_PER_READ)
        ]

    def close(self) -> None:
        self._database.close()

    def _load(self) -> sqlite3.Cursor:
        run = self._database.execute
        try:
            run("PRAGMA cache_size = -512")  # KiB
            run("PRAGMA journal_mode = OFF")
            run(
                "CREATE TABLE rows (time, station, value, quality, PRIMARY KEY (time, station))"
                " WITHOUT ROWID"
            )
            self._database.executemany("INSERT OR IGNORE INTO rows VALUES (?,?,?,?)", self._scan())
            return run("SELECT * FROM rows ORDER BY time, station")
        except sqlite3.OperationalError as error:
            raise SourceError(
                f"{self.settings.path}: cannot sort it in a temporary file ({error}). "
                "Point TMPDIR at a folder with room."
            ) from None

    def _scan(self) -> Iterator[CountRow]:
        """The rows to play. On the way it notes the whole file's span, stations and step."""
        wanted = {
            f"{station}{measure}"
            for station in self.settings.stations
            for measure in ("", *FURTHER_MEASURES)
        }
        since = max(self._start or 0, self.context.position or 0) - LONGEST_ROW_S
        until = math.inf if self._end is None else self._end
        zone = ZoneInfo(self.context.timezone)
        in_full = Wanted(wanted, since - MARGIN_S, until + MARGIN_S)
        for row in read_rows(self.settings.path, self.settings.column, zone, in_full):
            time, station = row.time, row.station
            if not self._first <= time <= self._last:
                self._first, self._last = min(self._first, time), max(self._last, time)
            step = abs(time - self._latest.get(station, time))
            self._latest[station] = time
            if not wanted or station in wanted:
                if 0 < step <= LONGEST_ROW_S:
                    self._steps[round(step) or 1] += 1
                if since < time < until and row.value is not None:
                    yield row

    def _find_stations(self) -> tuple[str, ...]:
        path, found = self.settings.path, self._latest
        if not found:
            raise SourceError(f"{path}: there are no rows under the header. Check the file.")
        wanted = tuple(dict.fromkeys(map(str, self.settings.stations)))
        for station in wanted:
            if station not in found:
                import difflib  # here, so that a running agent does not carry it

                near = difflib.get_close_matches(station, found, n=1)
                fix = f'Did you mean "{near[0]}"?' if near else f'It has "{min(found)}", for one.'
                raise SourceError(f'{path}: there is no station "{station}". {fix}')
        further = {station + measure for station in found for measure in FURTHER_MEASURES}
        return wanted or tuple(sorted(found.keys() - further))
