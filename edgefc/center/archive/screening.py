"""Judges readings by the archive's history: those imported, and those that no agent has judged."""

import time
from collections.abc import Callable
from contextlib import suppress

import polars as pl
from msgspec.structs import replace

from edgefc.center.archive import days
from edgefc.center.database import Database
from edgefc.center.fleet.record import record_event
from edgefc.core.errors import EdgefcError
from edgefc.core.plausibility import PAST_DAYS
from edgefc.core.readings import Measure, Reading
from edgefc.core.screen import Screens
from edgefc.core.times import DAY
from edgefc.files.readings.implausible import as_suspect, find_implausible
from edgefc.protocol.exchange import Upload
from edgefc.protocol.fields import YEAR_2200, to_time
from edgefc.protocol.messages import Event, EventKind

MAX_SCREENS = 20_000  # of 5 kB each; further stations are held against the road's limit alone
READING_SHARE = 0.1  # of the daemon's time, at most, goes to reading devices' histories
READING_BURST_S = 5


def screen_import(
    database: Database, given: pl.DataFrame, interval_s: int, measure: Measure
) -> tuple[pl.DataFrame, list[str]]:
    """`given` with what the weeks before it make implausible as `suspect`, and a warning."""
    given = given.select(days.SCHEMA.names()).cast(days.SCHEMA)
    before = _history(database, given["station"].unique().to_list(), given["slot"][0])
    if before.is_empty():
        return given, []
    doubted = find_implausible(pl.concat([before, given]), interval_s, measure)
    return as_suspect(given, doubted[len(before) :])


class UploadScreening:
    """Judges the uploads of agents of the first release, which pass any number as `ok`."""

    def __init__(self, database: Database, interval_s: int, measure: Measure) -> None:
        self._database, self._interval_s, self._measure = database, interval_s, measure
        self._screens: dict[str, Screens] = {}  # by device
        self._kept = 0
        self._rested_at = 0.0  # monotonic

    def judge(
        self, device: str, upload: Upload, tell: Callable[[Event], None] = lambda _: None
    ) -> Upload:
        """The upload with its implausible readings made `suspect`. Records and tells each fault."""
        if upload.screened or upload.interval_s != self._interval_s or not upload.readings:
            return upload
        readings = list(map(Reading._make, upload.readings))
        judged, changes = self._screens_for(device, readings).judge(readings)
        for series, slot, faulty, text in changes:
            kind: EventKind = "detector_fault" if faulty else "detector_recovered"
            end = to_time(min(slot + self._interval_s, YEAR_2200))
            event = Event(device=device, time=end, kind=kind, station=series, text=text)
            record_event(self._database, event)
            tell(event)
        return replace(upload, readings=list(judged))

    def _screens_for(self, device: str, readings: list[Reading]) -> Screens:
        """The device's own, with new stations' history read; or blank ones, if that must wait."""
        blank, began = Screens(self._interval_s, self._measure), time.monotonic()
        screens = self._screens.get(device, blank)
        if not (new := sorted({one.station for one in readings} - screens.by_series.keys())):
            return screens
        if self._kept + len(new) > MAX_SCREENS or began < self._rested_at:
            return blank
        history = _history(self._database, new, readings[0].slot)
        for station, slot, value in history.select("station", "slot", "value").iter_rows():
            screens.of(station).learn(slot, value)
        self._screens[device], self._kept = screens, self._kept + len(new)
        rested_at = max(self._rested_at, began - READING_BURST_S / READING_SHARE)
        self._rested_at = rested_at + (time.monotonic() - began) / READING_SHARE
        return screens


def _history(database: Database, stations: list[str], end: int) -> pl.DataFrame:
    """These stations' readings on the archive's last days before `end`."""
    parts = [days.SCHEMA.to_frame()]
    for day in [day for day in days.all_days(database) if day * DAY < end][-PAST_DAYS - 1 :]:
        with suppress(EdgefcError):  # a damaged day, which filing reports
            parts.append(days.read_part(database, day * DAY, min((day + 1) * DAY, end), stations))
    return pl.concat(parts)
