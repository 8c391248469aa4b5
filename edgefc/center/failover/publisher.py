"""Publishing the center's forecast of each station that has none, until a device is back."""

import logging
import math
import time
from collections import deque
from collections.abc import Mapping

from edgefc.center.config import CenterConfig
from edgefc.center.failover.gaps import Gaps, Origins
from edgefc.center.fleet.devices import Device
from edgefc.center.fleet.freshness import FleetClock
from edgefc.center.jobs import Service
from edgefc.center.rollout.device_bundles import Plan
from edgefc.core.times import MINUTE, slot_at
from edgefc.protocol.connection import Connection, Received
from edgefc.protocol.messages import Forecast
from edgefc.protocol.topics import CENTER, Topics

LISTEN_S = 3.0  # after connecting, for the broker's retained forecasts to come
LOOK_S = 0.2  # between looks at the clock, and so what a replay's uploads have to arrive in
SEARCH_S = 10.0  # between searches for gaps while nothing has changed
LIVE_DELAY_S = 45.0  # after a slot ends, for uploads and neighbors' forecasts; or half a slot
UNKNOWN_SLOTS = 12  # before a station that could not be forecast is tried again
IDLE_S = 10 * MINUTE  # with no gap, before the process is ended to free its memory
TIMEOUT_S = 60 * MINUTE
RETRY_S = MINUTE
SENT_AT_ONCE = 200

log = logging.getLogger(__name__)


class Failover:
    """Finds the gaps and sends the messages. Another process does the forecasting."""

    def __init__(self, config: CenterConfig, link: Connection) -> None:
        self.problem: str | None = None
        self._config, self._link, self._topics = config, link, Topics(config.network)
        self._gaps = Gaps(config.interval)
        self._service: Service | None = None
        self._look_at = math.inf  # monotonic, like the next three
        self._search_at = self._retry_at = self._needed_at = 0.0
        self._replay_origin: int | None = None  # at the last look
        self._searched: tuple[Origins, Plan] | None = None
        self._version: int | None = None  # of the model in service
        self._wanted: dict[str, int] = {}  # stations, each with its origin
        self._asked: dict[str, int] = {}
        self._unknown: dict[str, int] = {}  # that it could not forecast, from that origin
        self._queue: deque[Forecast] = deque()
        self._retained: set[str] = set()

    def reconnected(self) -> None:
        """Send everything again, once the devices' retained forecasts have come."""
        self._look_at, self._asked = time.monotonic() + LISTEN_S, {}

    def hear(self, news: Received) -> None:
        """Take note of any device's forecast."""
        kind, sender, station = news.address
        if kind != "forecast" or sender == CENTER or not station:
            return
        if not isinstance(news.message, Forecast):
            self._gaps.withdraw(station, sender)
        elif news.message.interval_s == self._config.interval:
            self._gaps.hear(news.message)
            if station in self._wanted:
                self._searched = None

    def tend(self, plan: Plan, devices: Mapping[str, Device]) -> None:
        """Take the next step. It never waits."""
        self._collect()
        if not self._link.connected:
            return
        is_new_plan = self._searched is not None and self._searched[1] is not plan
        if time.monotonic() >= self._look_at or (is_new_plan and self._retained):
            self._look_at = time.monotonic() + LOOK_S
            self._look(plan, devices)
            self._ask()
        self._send_some()

    def stop(self) -> None:
        """End the forecasting process."""
        if self._service:
            self._service.stop()
            self._service = None

    def _look(self, plan: Plan, devices: Mapping[str, Device]) -> None:
        step, now = self._config.interval, time.time()
        clock = FleetClock(devices, step, now)
        live = slot_at(now - min(LIVE_DELAY_S, step / 2), step) - step
        origins, self._replay_origin = Origins(live, self._replay_origin), clock.replay_origin
        if origins.replay is None:
            origins = Origins(live, clock.replay_origin)
        last = self._searched
        if last and last[0] == origins and last[1] is plan and time.monotonic() < self._search_at:
            return
        self._searched, self._search_at = (origins, plan), time.monotonic() + SEARCH_S
        if (version := plan.serving.version if plan.serving else None) != self._version:
            self._version, self._unknown = version, {}
        gaps = self._gaps.find(plan.owners, devices, clock, origins)
        self._unknown = {
            station: tried
            for station, tried in self._unknown.items()
            if station in gaps and abs(gaps[station] - tried) < UNKNOWN_SLOTS * step
        }
        self._wanted = {s: origin for s, origin in gaps.items() if s not in self._unknown}
        self._withdraw()

    def _withdraw(self) -> None:
        ended = {s for s in self._retained - self._wanted.keys() if self._send(s, None)}
        if ended:
            self._retained -= ended
            self._asked = {s: origin for s, origin in self._asked.items() if s not in ended}
            log.info("no longer standing in for %s.", _some(ended))

    def _ask(self) -> None:
        now = time.monotonic()
        if not self._wanted:
            self.problem = None
            if now - self._needed_at > IDLE_S:
                self.stop()
            return
        self._needed_at = now
        is_busy = self._queue or (self._service and self._service.busy)
        if is_busy or now < self._retry_at or self._wanted.items() <= self._asked.items():
            return
        if self._service is None:
            maker = "edgefc.center.failover.forecaster:Forecaster"
            self._service = Service(maker, self._config, timeout_s=TIMEOUT_S)
        self._asked = self._wanted
        self._service.ask(self._asked, self._version)

    def _collect(self) -> None:
        if not (self._service and (done := self._service.poll())):
            return
        if done.failure:
            self.problem = f"forecasting for devices that are down failed: {done.failure}."
            log.warning("%s", self.problem)
            self.stop()
            self._retry_at, self._asked = time.monotonic() + RETRY_S, {}
            return
        self.problem, self._queue = None, deque(done.result)
        made = {forecast.station for forecast in self._queue}
        self._unknown |= {s: origin for s, origin in self._asked.items() if s not in made}
        if begun := (made & self._wanted.keys()) - self._retained:
            log.info("standing in for %s, which no device is forecasting.", _some(begun))

    def _send_some(self) -> None:
        for _ in range(0 if self._link.congested else min(len(self._queue), SENT_AT_ONCE)):
            forecast = self._queue.popleft()
            if forecast.station in self._wanted and self._send(forecast.station, forecast):
                self._retained.add(forecast.station)

    def _send(self, station: str, forecast: Forecast | None) -> bool:
        topic = self._topics.station("forecast", station, CENTER)
        return self._link.publish(topic, forecast, retain=True)


def _some(stations: set[str]) -> str:
    more = f" and {len(stations) - 1:,} more" if len(stations) > 1 else ""
    return f'"{min(stations)}"{more}'
