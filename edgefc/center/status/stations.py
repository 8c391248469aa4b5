"""Each station as it is now: observed beside forecast and typical, and how old that is."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Literal

import msgspec
import numpy as np
from msgspec import Struct

from edgefc.center.archive import days
from edgefc.center.archive.reader import ArchiveReader
from edgefc.center.database import Database
from edgefc.center.fleet import record
from edgefc.center.fleet.devices import conflicts, read_devices
from edgefc.center.fleet.freshness import STALE_SLOTS, FleetClock
from edgefc.center.models.usual import PublishedProfile
from edgefc.center.status.deviation import FAR, deviation, run_length
from edgefc.center.status.heartbeat import is_cut_off
from edgefc.core.errors import EdgefcError
from edgefc.core.network import Place, Topology
from edgefc.core.readings import Measure, measure_of
from edgefc.core.times import DAY, HOUR, slot_at
from edgefc.protocol.messages import Event, Forecast

LOOK_BACK_S = 6 * HOUR  # for the start of a deviation
MOST_TRACED = 200  # stations whose deviation is traced back, the furthest first
MOST_DAYS = 4  # of the archive that are opened for readings; long-dead stations go without
LONGEST_EPISODE_S = DAY  # after which one whose end was never heard has lapsed
UNENDING_EPISODE_S = 3 * HOUR  # likewise, from an agent too old to send an end


class StationRow(Struct, frozen=True, kw_only=True):
    """A station's description, its newest forecast, and the reading that goes with it."""

    station: str
    measure: Measure
    owner: str | None
    rivals: list[str]  # other devices that claim it: a conflict
    place: Place | None
    forecast: Forecast | None  # the newest
    usual: float | None  # in the slot of `forecast.value[0]`
    name: str | None = None
    road: str | None = None
    direction: str | None = None
    postmile: float | None = None
    postmile_unit: Literal["mi", "km"] | None = None
    lanes: int | None = None
    site: str | None = None
    stale: bool = True  # it has no current forecast
    age_s: float | None = None  # of the forecast
    observed: float | None = None  # the newest sound reading, if current or as new as the forecast
    observed_at: int | None = None  # its slot
    observed_usual: float | None = None  # in that slot
    deviation: float | None = None  # of `observed`, while that is current
    deviating_since: int | None = None  # of a far deviation, looking back `LOOK_BACK_S`
    unusual: Event | None = None  # that began an episode which is not over


class StationReader:
    """Reads the rows of one moment."""

    def __init__(
        self,
        database: Database,
        topology: Topology,
        profile: PublishedProfile | None,
        measure: Measure,
        now: float,
    ) -> None:
        self._database, self._topology, self._profile = database, topology, profile
        self._measure, self._step = measure, int(database.fact("interval_s"))
        self._devices = read_devices(database)
        self.clock = FleetClock(self._devices, self._step, now, is_cut_off(database))

    def rows(self, only: Sequence[str] | None = None) -> list[StationRow]:
        """Return the rows of these stations, or of all, by id. Unknown ones have none."""
        select = "SELECT station, owner, message FROM stations LEFT JOIN forecasts USING (station)"
        chosen = "" if only is None else "WHERE station IN (SELECT value FROM json_each(?))"
        values = [] if only is None else [json.dumps(only)]
        found = self._database.execute(f"{select} {chosen} ORDER BY 1", *values).fetchall()
        owners = {station: owner for station, owner, _ in found}
        decode = msgspec.json.Decoder(Forecast).decode
        forecasts = {station: decode(message) for station, _, message in found if message}
        origins = {station: int(f.origin.timestamp()) for station, f in forecasts.items()}
        usual = self._usual({station: origin + self._step for station, origin in origins.items()})
        times = {owner: self.clock.time_for(owner or "") for owner in set(owners.values())}
        present = {s: slot_at(times[owner], self._step) - self._step for s, owner in owners.items()}
        observed = self._newest_readings(present)
        current = dict(observed)
        observed |= self._newest_readings({s: o for s, o in origins.items() if s not in current})
        typical = self._usual({station: slot for station, (slot, _) in observed.items()})
        shares = self._deviations(current, typical)
        since = self._deviating_since(shares, current)
        episodes = self._open_episodes()
        rivals = conflicts(self._devices.values(), {s: o for s, o in owners.items() if o})
        return [
            StationRow(
                station=station,
                measure=forecast.measure if forecast else measure_of(station, self._measure),
                owner=owner,
                rivals=rivals.get(station, []),
                place=self._topology.places.get(station),
                forecast=forecast,
                usual=usual.get(station),
                **self._topology.describe(station)._asdict(),
                stale=self.clock.is_stale(forecast),
                age_s=round(self.clock.forecast_age_s(forecast)) if forecast else None,
                observed=value,
                observed_at=slot,
                observed_usual=typical.get(station),
                deviation=shares.get(station),
                deviating_since=since.get(station),
                unusual=episodes.get(station) if station in current else None,
            )
            for station, owner in owners.items()
            for forecast in [forecasts.get(station)]
            for slot, value in [observed.get(station, (None, None))]
        ]

    def _usual(self, slots: Mapping[str, int]) -> dict[str, float | None]:
        if not (self._profile and slots):
            return {}
        return dict(zip(slots, self._profile.at(list(slots), list(slots.values())), strict=True))

    def _newest_readings(self, until: Mapping[str, int]) -> dict[str, tuple[int, float]]:
        """Each station's newest `ok` slot and value, of its last few slots up to the one given."""
        step, reach = self._step, (STALE_SLOTS - 1) * self._step
        groups = defaultdict(list)
        for station, slot in until.items():
            groups[slot].append(station)
        found: dict[str, tuple[int, float]] = {}
        unfound: dict[int, dict[str, int]] = defaultdict(dict)  # by day
        for last, stations in groups.items():
            for slot in range(last, last - reach - 1, -step):
                rows = self._database.execute(
                    "SELECT station, value FROM readings WHERE slot = ? AND quality = 'ok' "
                    "AND station IN (SELECT value FROM json_each(?)) ORDER BY id DESC",
                    *(slot, json.dumps(stations)),
                )
                found.update((station, (slot, value)) for station, value in rows)
                stations = [station for station in stations if station not in found]
                unfound[slot // DAY].update(dict.fromkeys(stations, last))
        for day in sorted(unfound, key=lambda day: -len(unfound[day]))[:MOST_DAYS]:
            if not (lasts := unfound[day]):
                continue
            start, end = max(min(lasts.values()) - reach, day * DAY), max(lasts.values()) + step
            try:
                filed = days.read_filed(self._database.state_dir, start, end, list(lasts))
            except EdgefcError:  # the rest is still worth showing
                continue
            for slot, station, value, quality in filed.iter_rows():
                newer = slot > found.get(station, (-1, 0))[0]
                if quality == "ok" and newer and 0 <= lasts[station] - slot <= reach:
                    found[station] = slot, value
        return found

    def _deviations(
        self, observed: Mapping[str, tuple[int, float]], typical: Mapping[str, float | None]
    ) -> dict[str, float]:
        stations = [station for station in observed if typical.get(station) is not None]
        values = np.array([(observed[s][1], typical[s]) for s in stations], float).reshape(-1, 2)
        shares = deviation(values[:, 0], values[:, 1], self._are_counts(stations))
        return dict(zip(stations, shares.round(3).tolist(), strict=True))

    def _deviating_since(
        self, shares: Mapping[str, float], observed: Mapping[str, tuple[int, float]]
    ) -> dict[str, int]:
        far = sorted((s for s in shares if abs(shares[s]) >= FAR), key=lambda s: -abs(shares[s]))
        if not (far and self._profile):
            return {}
        step, middle = self._step, np.median([observed[station][0] for station in far])
        far = [s for s in far if abs(observed[s][0] - middle) <= DAY][:MOST_TRACED]
        if not (ends := [observed[station][0] + step for station in far]):
            return {}
        try:
            archive = ArchiveReader(self._database.state_dir)
            panel = archive.panel(far, min(ends) - LOOK_BACK_S, max(ends))
        except EdgefcError:
            return {}
        past = deviation(panel.values, self._profile.grid(far, panel.slots), self._are_counts(far))
        return {
            station: end - step * run_length(column[row - LOOK_BACK_S // step : row])
            for station, end, column in zip(far, ends, past.T, strict=True)
            for row in [(end - panel.start) // step]
        }

    def _open_episodes(self) -> dict[str | None, Event]:
        now = self.clock.time
        wanted = record.EventFilter(kinds=("unusual_traffic",), start=now - LONGEST_EPISODE_S)
        newest = {e.station: e for e in reversed(record.find_events(self._database, wanted, -1))}
        return {
            station: event
            for station, event in newest.items()
            if event.end is None
            and abs(now - event.time.timestamp())
            < (LONGEST_EPISODE_S if event.start else UNENDING_EPISODE_S)
        }

    def _are_counts(self, stations: Sequence[str]) -> np.ndarray:
        return np.array([measure_of(s, self._measure) == "count" for s in stations], bool)
