"""All that the operator page shows, read-only.

Each call opens the database for itself, so any thread may call, with the daemon up or down, and
none holds up ingestion. Calls block: keep them off an event loop. Times are seconds since 1970,
and every result encodes with msgspec.
"""

import time
from collections.abc import Iterator, Sequence
from datetime import datetime

from msgspec import Struct

from edgefc.center.archive.reader import ArchiveReader
from edgefc.center.archive.retired import Retired
from edgefc.center.config import CenterConfig
from edgefc.center.database import Database, open_database
from edgefc.center.fleet import record
from edgefc.center.fleet.devices import read_devices
from edgefc.center.fleet.record import EventFilter, PastForecast
from edgefc.center.models.catalog import find, read_models
from edgefc.center.models.usual import PublishedProfile
from edgefc.center.rollout.device_bundles import Plan
from edgefc.center.status.accuracy import NETWORK, DayScore, read_accuracy
from edgefc.center.status.corridors import Corridor, find_corridors
from edgefc.center.status.live_scores import LiveScore, live_scores
from edgefc.center.status.overview import ModelRow, Overview, model_row, read_overview
from edgefc.center.status.series import Series, choose_step, read_series
from edgefc.center.status.stations import StationReader, StationRow
from edgefc.core.errors import EdgefcError
from edgefc.core.network import Topology
from edgefc.core.readings import Reading
from edgefc.core.times import DAY, load_zone, slot_at, slot_from
from edgefc.files.side_tables.network import read_topology
from edgefc.protocol.messages import Event, Forecast

LONGEST_DETAIL_S = 31 * DAY


class StationDetail(Struct, frozen=True, kw_only=True):
    """One station's span, slot by slot."""

    row: StationRow
    readings: list[Reading]
    usual: list[tuple[int, float | None]]  # every slot of the span, and on to the forecast's end
    past_forecasts: list[PastForecast]  # oldest first
    events: list[Event]  # newest first


class CenterView:
    """Answers the page's questions from a center's state folder."""

    def __init__(self, config: CenterConfig) -> None:
        self.config = config
        self._as_filed = read_topology(config.stations, config.edges, config.segments)
        self._topology = Retired(), self._as_filed
        self._archive = ArchiveReader(config.state_dir)
        self._usual: PublishedProfile | None = None
        self._corridors: tuple[list[str], list[Corridor]] = [], []
        with open_database(config):
            pass  # so that an empty center can be looked at

    @property
    def topology(self) -> Topology:
        """The stations, edges and segments files, under the stations' current ids."""
        with Database(self.config.state_dir) as database:
            if (retired := Retired.read(database)) != self._topology[0]:
                self._topology = retired, retired.apply_to(self._as_filed)
        return self._topology[1]

    def overview(self) -> Overview:
        """Return the center's state and problems, its counters, and every device."""
        return read_overview(self.config)

    def stations(self) -> list[StationRow]:
        """Return every station as it is now, by id."""
        with Database(self.config.state_dir) as database:
            return self._reader(database).rows()

    def knows(self, station: str) -> bool:
        with Database(self.config.state_dir) as database:
            return bool(database.value("SELECT 1 FROM stations WHERE station = ?", station))

    def station_ids(self, owner: str | None = None) -> list[str]:
        """Return the stations of one device, or all."""
        select = "SELECT station FROM stations WHERE ?1 IS NULL OR owner = ?1 ORDER BY 1"
        with Database(self.config.state_dir) as database:
            return database.column(select, owner)

    def corridors(self) -> list[Corridor]:
        """Return the stations in their order along each road."""
        known, corridors = self._corridors
        if (stations := self.station_ids()) != known:
            corridors = find_corridors(stations, self.topology, self.config.measure)
            self._corridors = stations, corridors
        return corridors

    def station(
        self, station: str, span_s: int = DAY, until: int | None = None
    ) -> StationDetail | None:
        """Return the span that ends at `until`, else at the newest forecast or reading."""
        step = int(self.config.interval)
        with Database(self.config.state_dir) as database:
            if not (rows := self._reader(database).rows([station])):
                return None
            forecast = rows[0].forecast if until is None else None
            end = _first_slot(forecast) if forecast else until or self._archive_end()
            start = slot_from(end - min(span_s, LONGEST_DETAIL_S), step)
            slots = range(start, end + step * (len(forecast.value) if forecast else 0), step)
            profile = self._profile(database)
            usual = profile.at([station] * len(slots), slots) if profile and slots else None
            return StationDetail(
                row=rows[0],
                readings=list(self.readings(station, start, slots.stop)),
                usual=list(zip(slots, usual or [None] * len(slots), strict=True)),
                past_forecasts=[
                    past
                    for past in record.past_forecasts(database, station)
                    if past.origin in slots
                ],
                events=record.recent_events(database, station, limit=50),
            )

    def series(
        self, stations: Sequence[str], span_s: int, start: int | None, until: int | None
    ) -> Series:
        """Return known stations' series from `start` until `until`, in the order given.

        With no `until` they run to the forecast's end, and with no `start` from `span_s` before.
        """
        interval_s = int(self.config.interval)
        with Database(self.config.state_dir) as database:
            reader = self._reader(database)
            found = {row.station: row for row in reader.rows(stations)}
            rows = [found[station] for station in stations if station in found]
            past = record.past_forecasts(database, stations[0]) if len(stations) == 1 else []
            profile = self._profile(database)
        if until is None:
            present, until = self._present(rows, reader.clock.time, span_s)
            start = present - span_s if start is None else start
        elif start is None:
            start = until - span_s
        until = max(until, start + interval_s)
        step = choose_step(until - start, interval_s, len(stations))
        local = datetime.fromtimestamp(start, load_zone(str(self.config.timezone)))
        into_day = local.hour * 3600 + local.minute * 60 + local.second
        first = slot_at(start - into_day % min(step, DAY), interval_s)  # on the local clock's marks
        columns = range(first, until, step)
        return read_series(self._archive, profile, rows, columns, past, reader.clock.time)

    def readings(
        self, station: str, start: int | None = None, end: int | None = None
    ) -> Iterator[Reading]:
        """Yield a station's readings, a day at a time. Take it to its end in one thread."""
        return self.readings_of([station], start, end)

    def readings_of(
        self, stations: Sequence[str], start: int | None, end: int | None
    ) -> Iterator[Reading]:
        """As `readings`, for several stations: by slot, then station."""
        return self._archive.readings(stations, start, end)

    def events(self, limit: int = 100, wanted: EventFilter | None = None) -> list[Event]:
        """Return the newest events, the last heard first."""
        with Database(self.config.state_dir) as database:
            return record.find_events(database, wanted or EventFilter(), limit)

    def models(self, limit: int = 30) -> list[ModelRow]:
        """Return the models with their rollouts, newest first."""
        with Database(self.config.state_dir) as database:
            plan, devices = Plan.read(database), read_devices(database)
            return [model_row(model, plan, devices) for model in read_models(database, limit)]

    def live_scores(self) -> dict[int, LiveScore]:
        """Return scores by `Model.version`. It is costly: ask about once a slot."""
        with Database(self.config.state_dir) as database:
            return live_scores(database, self.config.measure)

    def accuracy(self, station: str | None = None) -> list[DayScore]:
        """Return each day's errors for a station or the network, oldest first."""
        with Database(self.config.state_dir) as database:
            return read_accuracy(database, station or NETWORK)

    def _reader(self, database: Database) -> StationReader:
        profile = self._profile(database)
        return StationReader(database, self.topology, profile, self.config.measure, time.time())

    def _profile(self, database: Database) -> PublishedProfile | None:
        serving, usual = find(read_models(database), "in service"), self._usual
        if serving and (usual is None or usual.version != serving.version):
            try:
                self._usual = usual = PublishedProfile(self.config.state_dir, serving.version)
            except (EdgefcError, OSError, ValueError):  # the rest is still worth showing
                usual = None
        return usual

    def _present(self, rows: Sequence[StationRow], now: float, span_s: int) -> tuple[int, int]:
        """Where an open range's past ends, and its future.

        That is now, unless it would show nothing: then it is where the stations were last heard.
        """
        step = int(self.config.interval)
        present = slot_at(now, step)
        heard = [_first_slot(row.forecast) for row in rows if row.owner and row.forecast]
        newest = max(heard, default=None) or self._archive_end()
        if newest <= present - span_s:
            return newest, newest
        steps = [len(row.forecast.value) for row in rows if row.forecast and not row.stale]
        return present, present + step * max(steps, default=1)

    def _archive_end(self) -> int:
        last = next(self._archive.busy_slots(newest_first=True), None)
        step = int(self.config.interval)
        return slot_at(time.time(), step) if last is None else last + step


def _first_slot(forecast: Forecast) -> int:
    return int(forecast.origin.timestamp()) + forecast.interval_s
