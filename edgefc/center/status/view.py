"""All that the operator page shows, read-only.

Each call opens the database for itself, so any thread may call, with the daemon up or down, and
none holds up ingestion. Calls block: keep them off an event loop. Times are seconds since 1970,
and every result encodes with msgspec.
"""

import time
from collections.abc import Iterator, Sequence

from msgspec import Struct

from edgefc.center.archive.reader import ArchiveReader
from edgefc.center.config import CenterConfig
from edgefc.center.database import Database, open_database
from edgefc.center.fleet import record
from edgefc.center.fleet.devices import conflicts, read_devices
from edgefc.center.fleet.record import PastForecast
from edgefc.center.models.catalog import find, read_models
from edgefc.center.models.usual import PublishedProfile
from edgefc.center.rollout.device_bundles import Plan
from edgefc.center.status.live_scores import LiveScore, live_scores
from edgefc.center.status.overview import ModelRow, Overview, model_row, read_overview
from edgefc.core.errors import EdgefcError
from edgefc.core.network import Place
from edgefc.core.readings import Measure, Reading, measure_of
from edgefc.core.times import DAY, slot_at
from edgefc.files.side_tables.network import read_topology
from edgefc.protocol.messages import Event, Forecast

LONGEST_DETAIL_S = 31 * DAY


class StationRow(Struct, frozen=True, kw_only=True):
    station: str
    measure: Measure
    owner: str | None
    rivals: list[str]  # other devices that claim it: a conflict
    place: Place | None
    forecast: Forecast | None  # the newest
    usual: float | None  # in the slot of `forecast.value[0]`


class StationDetail(Struct, frozen=True, kw_only=True):
    row: StationRow
    readings: list[Reading]
    usual: list[tuple[int, float | None]]  # every slot of the span, and on to the forecast's end
    past_forecasts: list[PastForecast]  # oldest first
    events: list[Event]  # newest first


class CenterView:
    def __init__(self, config: CenterConfig) -> None:
        self.config = config
        self.topology = read_topology(config.stations, config.edges, config.segments)
        self._archive = ArchiveReader(config.state_dir)
        self._usual: PublishedProfile | None = None
        with open_database(config):
            pass  # so that an empty center can be looked at

    def overview(self) -> Overview:
        """The center's state and problems, its counters, and every device."""
        return read_overview(self.config)

    def stations(self) -> list[StationRow]:
        with Database(self.config.state_dir) as database:
            return self._rows(database, None)

    def knows(self, station: str) -> bool:
        with Database(self.config.state_dir) as database:
            return bool(database.value("SELECT 1 FROM stations WHERE station = ?", station))

    def station(self, station: str, span_s: int = DAY) -> StationDetail | None:
        """The span that ends at its newest forecast, or else at the archive's end."""
        step = int(self.config.interval)
        with Database(self.config.state_dir) as database:
            if not (rows := self._rows(database, station)):
                return None
            forecast = rows[0].forecast
            end = _first_slot(forecast) if forecast else self._archive_end()
            start = slot_at(end - min(span_s, LONGEST_DETAIL_S), step)
            slots = range(start, end + step * (len(forecast.value) if forecast else 0), step)
            usual = self._usual_at(database, [station] * len(slots), slots)
            return StationDetail(
                row=rows[0],
                readings=list(self.readings(station, start, slots.stop)),
                usual=list(zip(slots, usual, strict=True)),
                past_forecasts=[
                    past
                    for past in record.past_forecasts(database, station)
                    if past.origin in slots
                ],
                events=record.recent_events(database, station, limit=50),
            )

    def readings(
        self, station: str, start: int | None = None, end: int | None = None
    ) -> Iterator[Reading]:
        """A day at a time, for a download. Take it to its end in one thread."""
        return self._archive.readings([station], start, end)

    def events(self, limit: int = 100) -> list[Event]:
        """Newest first."""
        with Database(self.config.state_dir) as database:
            return record.recent_events(database, None, limit)

    def models(self, limit: int = 30) -> list[ModelRow]:
        """Newest first."""
        with Database(self.config.state_dir) as database:
            plan, devices = Plan.read(database), read_devices(database)
            return [model_row(model, plan, devices) for model in read_models(database, limit)]

    def live_scores(self) -> dict[int, LiveScore]:
        """By `Model.version`. The one costly call: ask about once a slot."""
        with Database(self.config.state_dir) as database:
            return live_scores(database, self.config.measure)

    def _rows(self, database: Database, only: str | None) -> list[StationRow]:
        select = "SELECT station, owner FROM stations WHERE ? IS NULL OR station = ? ORDER BY 1"
        owners = dict(database.execute(select, only, only))
        owned = {station: owner for station, owner in owners.items() if owner}
        rivals = conflicts(read_devices(database).values(), owned)
        forecasts = record.newest_forecasts(database, only)
        slots = [_first_slot(forecast) for forecast in forecasts.values()]
        usual = dict(zip(forecasts, self._usual_at(database, list(forecasts), slots), strict=True))
        return [
            StationRow(
                station=station,
                measure=forecast.measure if forecast else measure_of(station, self.config.measure),
                owner=owner,
                rivals=rivals.get(station, []),
                place=self.topology.places.get(station),
                forecast=forecast,
                usual=usual.get(station),
            )
            for station, owner in owners.items()
            for forecast in [forecasts.get(station)]
        ]

    def _usual_at(
        self, database: Database, stations: Sequence[str], slots: Sequence[int]
    ) -> list[float | None]:
        serving, usual = find(read_models(database), "in service"), self._usual
        if serving and (usual is None or usual.version != serving.version):
            try:
                self._usual = usual = PublishedProfile(self.config.state_dir, serving.version)
            except (EdgefcError, OSError, ValueError):  # the rest is still worth showing
                usual = None
        return usual.at(stations, slots) if usual else [None] * len(stations)

    def _archive_end(self) -> int:
        span = self._archive.span()
        return span[1] if span else slot_at(time.time(), self.config.interval)


def _first_slot(forecast: Forecast) -> int:
    return int(forecast.origin.timestamp()) + forecast.interval_s
