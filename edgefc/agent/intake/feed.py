"""One live source on a thread of its own, opened again whenever it fails."""

import logging
import random
import threading
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

from edgefc.agent.intake.config import SourceConfig
from firmware_bridge import Context, Sample, SourceError

log = logging.getLogger(__name__)

FIRST_RETRY_S, LONGEST_RETRY_S = 0.5, 15
MAX_BACKLOG = 5000  # samples; a source that is catching up rests until these are taken


def explain(error: Exception) -> str:
    """A source's failure in one line, with what to do where that is known."""
    if isinstance(error, SourceError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.strerror or error}. Check the cable and the address."
    return f"{type(error).__name__}: {error}"


class Feed:
    """Reads a source on its own thread, and holds its samples until they are taken."""

    def __init__(self, config: SourceConfig, context: Context, wake: Callable[[], None]) -> None:
        self.problem: str | None = None  # why the source is down
        self.caution: str | None = None  # what is amiss although it goes on
        self.period_s = 0.0  # between its reports, if it says
        self._config, self._context, self._wake = config, context, wake
        self._retry_s = FIRST_RETRY_S
        self._inbox: list[Sample] = []
        self._changed = threading.Condition()
        self._stopping = threading.Event()
        # A daemon, since a thread that hangs in a driver cannot be made to end.
        self._thread = threading.Thread(target=self._run, name=config.name, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        with self._changed:
            self._changed.notify()

    def join(self, timeout_s: float) -> None:
        if self._thread.is_alive():
            self._thread.join(timeout_s)

    def take(self) -> list[Sample]:
        """Remove and return the samples that have come."""
        with self._changed:
            samples, self._inbox = self._inbox, []
            self._changed.notify()
        return samples

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._read_until_stopped()
            except Exception as error:  # a fault in a driver must cost no more than one in a cable
                self._report(explain(error))
                self._stopping.wait(self._retry_s * random.uniform(0.5, 1))
                self._retry_s = min(2 * self._retry_s, LONGEST_RETRY_S)

    def _read_until_stopped(self) -> None:
        with closing(self._config.source_type(self._config.settings, self._context)) as source:
            while not self._stopping.is_set():
                samples = source.read()
                self.period_s = source.period_s or 0
                if source.caution and source.caution != self.caution:
                    log.warning('Source "%s": %s', self._config.name, source.caution)
                self.caution = source.caution
                if samples:
                    self._report(None)
                    self._retry_s = FIRST_RETRY_S
                    self._deliver(samples)
                if source.pause_s:  # polls on the clock's grid seldom straddle two slots
                    self._stopping.wait(
                        source.pause_s - self._context.clock.wall() % source.pause_s
                    )

    def _deliver(self, samples: list[Sample]) -> None:
        for sample in samples:
            if sample.position is not None:
                self._context = replace(self._context, position=sample.position)
        with self._changed:
            self._inbox += samples
        self._wake()
        with self._changed:
            self._changed.wait_for(
                lambda: len(self._inbox) < MAX_BACKLOG or self._stopping.is_set()
            )

    def _report(self, problem: str | None) -> None:
        if problem != self.problem and not self._stopping.is_set():
            level = logging.WARNING if problem else logging.INFO
            log.log(level, 'Source "%s": %s', self._config.name, problem or "counting again.")
            self.problem = problem
            self._wake()
