"""When the center scores the forecasts that it has heard."""

import logging
import time
from collections.abc import Mapping

from edgefc.center.config import CenterConfig
from edgefc.center.database import Database
from edgefc.center.fleet.devices import Device
from edgefc.center.fleet.freshness import FleetClock
from edgefc.center.jobs import Job
from edgefc.core.times import DAY, HOUR

EVERY_S = HOUR  # by the fleet's clock
LOOK_EVERY_S = 15  # by the wall clock, which bounds the cost in a fast replay

log = logging.getLogger(__name__)


class Scoring:
    """Runs `score_forecasts` as a job, so that it never holds up ingestion."""

    def __init__(self, config: CenterConfig, database: Database) -> None:
        self.problem: str | None = None
        self._config, self._database = config, database
        self._job: Job | None = None
        self._look_at = time.monotonic() + LOOK_EVERY_S
        self._ran_at, self._readings_changed = 0.0, None

    def tend(self, devices: Mapping[str, Device]) -> None:
        if self._job and (done := self._job.poll()):
            self._job = None
            self.problem = done.failure and f"scoring the forecasts failed: {done.failure}."
            if self.problem:
                log.warning("%s", self.problem)
        elif not self._job and time.monotonic() >= self._look_at:
            self._look_at = time.monotonic() + LOOK_EVERY_S
            now = FleetClock(devices, self._config.interval, time.time()).time
            changed = self._database.fact("readings_changed")
            rest_s = DAY if changed == self._readings_changed else EVERY_S
            if abs(now - self._ran_at) >= rest_s and self._database.value(
                "SELECT 1 FROM unscored LIMIT 1"
            ):
                self._ran_at, self._readings_changed = now, changed
                function = "edgefc.center.status.accuracy:score_forecasts"
                self._job = Job(function, self._config, now, timeout_s=HOUR)

    def stop(self) -> None:
        if self._job:
            self._job.stop()
