"""When the center refits, and when it files the archive's recent rows."""

import logging
import time

from edgefc.center.archive.days import recent_days
from edgefc.center.config import CenterConfig
from edgefc.center.database import Database
from edgefc.center.jobs import Job
from edgefc.center.models.catalog import Model, Refit, last_refit, save_refit
from edgefc.center.status.heartbeat import Counters
from edgefc.core.times import DAY, HOUR, MINUTE

FIRST_MODEL_EVERY_S = 20  # a center with no model looks this often whether it has enough to fit
FITTING_PAUSE = 10  # times as long as the fit took
RETRY_EVERY_S = HOUR
FIRST_FILING_S = MINUTE  # after a start, when backlogs have drained
FILING_EVERY_S = 10 * MINUTE
FILING_TIMEOUT_S = 6 * HOUR

log = logging.getLogger(__name__)


def is_refit_due(
    last: Refit | None, serving: Model | None, readings_changed: int, every_s: float, now: float
) -> bool:
    """Whether a period has passed that brought readings, or a failed refit is to be retried."""
    failed = last is not None and last.outcome == "failed"
    if not failed and readings_changed == (last.readings_changed if last else 0):
        return False
    began = [last.started_at] if last else []
    if serving and serving.cause != "refit":  # an operator's choice is left to run a full period
        began.append(serving.published_at)
    if failed:
        every_s = min(every_s, RETRY_EVERY_S)
    elif not serving:  # a fit that was held back is not repeated without a pause
        pause_s = FITTING_PAUSE * last.took_s if last and last.outcome == "held back" else 0
        every_s = min(every_s, max(FIRST_MODEL_EVERY_S, pause_s))
    return not began or not 0 <= now - max(began) < every_s  # the clock may have been set back


class Refits:
    """Starts each refit as a job when it is due, and logs how it ended."""

    def __init__(self, config: CenterConfig, database: Database, counters: Counters) -> None:
        self.job: Job | None = None
        self._config, self._database, self._counters = config, database, counters
        self._started_at = 0.0
        self._readings_changed = 0

    def tend(self, serving: Model | None, trial: Model | None) -> None:
        """Start a refit, or collect the one that runs. It never waits."""
        if self.job is None:
            last = last_refit(self._database)
            if not trial and self._is_due(last, serving):
                self._started_at = time.time()
                function = "edgefc.center.models.refit:refit_after"
                self.job = Job(function, self._config, last, timeout_s=self._config.refit_timeout)
        elif done := self.job.poll():
            refit: Refit = done.result or self._record_failure(done.failure or "")
            self.job = None
            self._counters.refits += 1
            level = logging.WARNING if refit.outcome in ("failed", "held back") else logging.INFO
            if refit.outcome != "waiting" or self._counters.refits == 1:
                log.log(level, "refit %s: %s.", refit.outcome, refit.text)

    def _is_due(self, last: Refit | None, serving: Model | None) -> bool:
        self._readings_changed = self._database.fact("readings_changed") or 0
        if not self._started_at and (not serving or (last and last.outcome == "failed")):
            last = None  # a restart often comes with a corrected configuration
        every_s = self._config.refit_every
        return is_refit_due(last, serving, self._readings_changed, every_s, time.time())

    def _record_failure(self, text: str) -> Refit:
        refit = Refit(
            outcome="failed",
            text=text,
            started_at=self._started_at,
            took_s=time.time() - self._started_at,
            readings_changed=self._readings_changed,
        )
        save_refit(self._database, refit)
        self._counters.refits_failed += 1
        return refit

    def stop(self) -> None:
        if self.job:
            self.job.stop()


class Filing:
    """Starts the job that moves past days' readings into Parquet files."""

    def __init__(self, database: Database) -> None:
        self.problem: str | None = None
        self._database = database
        self._job: Job | None = None
        self._next_at = time.monotonic() + FIRST_FILING_S

    def tend(self) -> None:
        """Start the job when it is due, or collect the one that runs. It never waits."""
        if self._job is None and time.monotonic() >= self._next_at:
            self._next_at = time.monotonic() + FILING_EVERY_S
            if set(recent_days(self._database)) - {time.time() // DAY}:
                function, state_dir = (
                    "edgefc.center.archive.filing:compact",
                    self._database.state_dir,
                )
                self._job = Job(function, state_dir, time.time(), timeout_s=FILING_TIMEOUT_S)
        elif self._job and (done := self._job.poll()):
            self._job = None
            self.problem = done.failure and f"writing the archive's days failed: {done.failure}."
            if self.problem:
                log.warning("%s", self.problem)

    def stop(self) -> None:
        if self._job:
            self._job.stop()
