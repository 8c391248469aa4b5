"""Calendar forecasts for the stations that no device owns."""

import logging
import time
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from edgefc.center.config import CenterConfig
from edgefc.center.fleet.devices import Device
from edgefc.center.fleet.freshness import fleet_origin
from edgefc.center.jobs import Job
from edgefc.center.models.catalog import bundle_path
from edgefc.center.rollout.device_bundles import Plan
from edgefc.core.arrays import Floats
from edgefc.core.readings import MAX_VALUE
from edgefc.core.times import HOUR
from edgefc.forecast.bundles.bundle import Info
from edgefc.forecast.bundles.packing import read_bundle
from edgefc.forecast.engine import DECIMALS
from edgefc.forecast.intervals import LEVEL
from edgefc.forecast.models.calendar.span import forecast_span
from edgefc.protocol.connection import Connection
from edgefc.protocol.fields import to_time
from edgefc.protocol.messages import Forecast
from edgefc.protocol.topics import CENTER, Topics

CLAIM_S = 20  # after a start, for devices to claim their stations and show their clocks
MOST_ORIGINS = 288  # worked out at once
MOST_CELLS = 2_000_000  # origins × stations
CAUGHT_UP_SLOTS = 12  # that a fast replay may pass between two looks
SENT_AT_ONCE = 200
RETRY_S = 60

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CalendarForecasts:
    """One model's calendar, for some stations and origins."""

    info: Info
    origins: range
    stations: tuple[str, ...]
    bounds: Floats  # value, lower and upper × slots from the one after the first origin × stations

    def forecasts(self, origin: int) -> Iterator[Forecast]:
        """Yield each station's message from one origin."""
        info, row = self.info, self.origins.index(origin)
        for column, station in enumerate(self.stations):
            steps = self.bounds[:, row : row + info.horizons, column].astype(float)
            if np.isfinite(steps).all():
                value, lower, upper = steps.clip(0, MAX_VALUE).round(DECIMALS).tolist()
                yield Forecast(
                    station=station,
                    device=CENTER,
                    role="own",
                    measure=info.measure_of(station),
                    origin=to_time(origin),
                    interval_s=info.interval_s,
                    model=info.model,
                    model_version=info.model_version,
                    basis="calendar",
                    value=value,
                    level=LEVEL,
                    lower=lower,
                    upper=upper,
                )


def unowned_in(info: Info, owned: Collection[str]) -> tuple[str, ...]:
    """Return a bundle's stations that no device owns, leaving out segments."""
    return tuple(s for s in info.targets if s not in owned and s not in info.segments)


def make_calendar_forecasts(path: Path, owned: Collection[str], origin: int) -> CalendarForecasts:
    """Work out the calendar for the next origins. A job, since it loads the whole bundle."""
    bundle = read_bundle(path)
    info, stations = bundle.info, unowned_in(bundle.info, owned)
    count = min(max(MOST_CELLS // max(len(stations), 1), 1), MOST_ORIGINS)
    origins = range(origin, origin + count * info.interval_s, info.interval_s)
    if not stations:
        return CalendarForecasts(info, origins, (), np.empty((3, 0, 0)))
    part = bundle.cut(stations)
    end = origins.stop + info.horizons * info.interval_s
    span = forecast_span(part, origin + info.interval_s, end)
    bounds = np.stack([span.value, span.lower, span.upper])
    return CalendarForecasts(info, origins, stations, bounds[:, :, part.info.columns(stations)])


class UnownedForecasts:
    """Publishes the calendar's forecast of each station that no device owns."""

    def __init__(self, config: CenterConfig, link: Connection) -> None:
        self._config, self._link, self._topics = config, link, Topics(config.network)
        self._not_before = time.monotonic() + CLAIM_S
        self._job: Job | None = None
        self._calendar: CalendarForecasts | None = None
        self._origin: int | None = None  # the last that was queued
        self._queue: Iterator[Forecast] = iter(())
        self._retained: set[str] = set()  # stations that the broker holds a forecast of ours for
        self._checked: Plan | None = None
        self._wanted: tuple[str, ...] = ()

    def reconnected(self) -> None:
        self._origin = None

    def found_retained(self, station: str) -> None:
        """Note that the broker holds a forecast of ours, which may have to be cleared."""
        self._retained.add(station)
        self._checked = None

    def tend(self, plan: Plan, devices: Mapping[str, Device]) -> None:
        """Send what is due, or start the job that works it out. It never waits."""
        self._collect()
        if plan is not self._checked:
            self._review(plan)
        if not plan.serving or time.monotonic() < self._not_before or not self._link.connected:
            return
        if self._send_some(plan):
            return
        if (origin := fleet_origin(devices.values(), self._config.interval, time.time())) is None:
            return
        origin, calendar = self._next_origin(origin), self._calendar
        if not (calendar and self._suits(calendar, plan.serving.version, origin)):
            path = bundle_path(self._config.state_dir, plan.serving.version)
            arguments = path, frozenset(plan.owners), origin
            self._job = self._job or Job(
                f"{__name__}:make_calendar_forecasts", *arguments, timeout_s=HOUR
            )
        elif self._wanted and origin != self._origin:
            self._origin, self._queue = origin, calendar.forecasts(origin)
            self._send_some(plan)

    def stop(self) -> None:
        if self._job:
            self._job.stop()

    def _next_origin(self, newest: int) -> int:
        last, step = self._origin, self._config.interval
        return last + step if last and 0 < newest - last <= CAUGHT_UP_SLOTS * step else newest

    def _suits(self, calendar: CalendarForecasts, version: int, origin: int) -> bool:
        if calendar.info.model_version != version:
            return False
        covered = calendar.stations == self._wanted or set(calendar.stations) >= set(self._wanted)
        return covered and (origin in calendar.origins or not self._wanted)

    def _collect(self) -> None:
        if self._job and (done := self._job.poll()):
            self._job, self._calendar, self._checked = None, done.result, None
            if done.failure:
                self._not_before = time.monotonic() + RETRY_S
                log.warning("forecasting the stations that nobody owns failed: %s.", done.failure)

    def _review(self, plan: Plan) -> None:
        """Clear our forecast of each station that a device has claimed or the model has dropped."""
        self._checked = plan
        self._wanted = unowned_in(self._calendar.info, plan.owners) if self._calendar else ()
        kept = set(self._wanted) if self._calendar else self._retained - plan.owners.keys()
        for station in self._retained - kept:
            if self._link.publish(self._topic(station), None, retain=True):
                self._retained.discard(station)

    def _send_some(self, plan: Plan) -> bool:
        """Whether more may be waiting."""
        if self._link.congested:
            return True
        forecasts = list(islice(self._queue, SENT_AT_ONCE))
        for forecast in forecasts:
            if forecast.station not in plan.owners:
                self._link.publish(self._topic(forecast.station), forecast, retain=True)
                self._retained.add(forecast.station)
        return len(forecasts) == SENT_AT_ONCE

    def _topic(self, station: str) -> str:
        return self._topics.station("forecast", station, CENTER)
