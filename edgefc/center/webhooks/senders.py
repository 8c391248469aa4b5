"""A thread for each webhook, so that a slow server holds up neither ingestion nor the others."""

import logging
import threading
import time

from edgefc.center.archive.retired import Retired
from edgefc.center.config import CenterConfig
from edgefc.center.database import Database
from edgefc.center.limits import MAX_DELIVERIES
from edgefc.center.webhooks import outbox, payloads
from edgefc.center.webhooks.posting import NotTaken, post
from edgefc.core.daemon import RateLimitedLog
from edgefc.core.errors import EdgefcError
from edgefc.core.network import Topology
from edgefc.core.times import DAY, HOUR
from edgefc.files.side_tables.network import read_topology

LOOK_S = 0.5  # between looks at an empty queue
FIRST_RETRY_S = 1.0  # and twice as long each time
LONGEST_RETRY_S = 60.0
LONGEST_ASKED_WAIT_S = HOUR
MOST_REFUSALS = 5  # of one payload, which must not hold up those behind it for good
DROPS_SHOWN_S = DAY
FINISH_S = 2.0  # on stopping, for posts under way, which would otherwise be repeated

log = logging.getLogger(__name__)


class Webhooks:
    """Registers the configured webhooks, and delivers their events until `stop`."""

    def __init__(self, config: CenterConfig, database: Database) -> None:
        if dropped := outbox.register(database, config.webhook):
            log.warning("dropped %d events that waited for a webhook that is gone.", dropped)
        urls = [webhook.url for webhook in config.webhook]
        topology = read_topology(config.stations if urls else None, None, None)
        self._stopping = threading.Event()
        self._senders = [
            _Sender(config, url, f"webhook {urls.index(url) + 1}", topology, self._stopping)
            for url in dict.fromkeys(urls)
        ]
        for sender in self._senders:
            sender.start()

    @property
    def problem(self) -> str | None:
        """What keeps events from any webhook."""
        return " ".join(text for sender in self._senders for text in sender.problems) or None

    def stop(self) -> None:
        """End the threads. One that a server keeps waiting is left to end with the process."""
        self._stopping.set()
        deadline = time.monotonic() + FINISH_S
        for sender in self._senders:
            sender.join(max(deadline - time.monotonic(), 0))


class _Sender(threading.Thread):
    """Posts one webhook's events in order, each until it is taken."""

    def __init__(
        self,
        config: CenterConfig,
        url: str,
        name: str,
        topology: Topology,
        stopping: threading.Event,
    ) -> None:
        super().__init__(name=name, daemon=True)
        self._config, self._topology, self._stopping = config, topology, stopping
        self._url, self._key = url, outbox.key_of(url)
        self._failure: str | None = None
        self._retry_s, self._refusals = FIRST_RETRY_S, 0
        self._dropped, self._dropped_until, self._dropped_since = 0, 0.0, ""
        self._warnings = RateLimitedLog(log)

    @property
    def problems(self) -> list[str]:
        drops = f"{self.name} lost {self._dropped:,} events, since {self._dropped_since}."
        is_recent = time.monotonic() < self._dropped_until
        return [text for text in (self._failure, is_recent and drops) if text]

    def run(self) -> None:
        while not self._stopping.is_set():
            try:
                with Database(self._config.state_dir) as database:
                    while not self._stopping.wait(self._step(database)):
                        pass
            except Exception as error:  # the thread must outlive a full disk
                cause = error if isinstance(error, EdgefcError) else type(error).__name__
                self._stopping.wait(self._fail(f"{self.name} cannot use its queue: {cause}"))

    def _step(self, database: Database) -> float:
        """Post what is next, and return how long to wait before the next step."""
        if dropped := outbox.drop_excess(database, self._key):
            self._note_drop(dropped, f"over {MAX_DELIVERIES:,} were waiting")
        if not (due := outbox.next_post(database, self._key, time.time())):
            return LOOK_S
        events = [delivery.event for delivery in due]
        topology = Retired.read(database).apply_to(self._topology)
        try:
            post(self._url, payloads.for_events(events, self._config.network, topology))
        except NotTaken as error:
            self._refusals += error.is_about_payload
            if self._refusals < MOST_REFUSALS:
                waiting = outbox.count_waiting(database, self._key)
                wait_s = self._fail(f"{self.name} fails: {error}. Events waiting: {waiting:,}.")
                return max(wait_s, min(error.wait_s, LONGEST_ASKED_WAIT_S))
            self._note_drop(len(due), str(error))
        else:
            if self._failure:
                self._warnings.info("works", f"{self.name} takes events again.")
        outbox.remove(database, due)
        self._failure, self._retry_s, self._refusals = None, FIRST_RETRY_S, 0
        return 0

    def _fail(self, text: str) -> float:
        self._failure, wait_s = text, self._retry_s
        self._retry_s = min(2 * wait_s, LONGEST_RETRY_S)
        self._warnings.warning("fails", text)
        return wait_s

    def _note_drop(self, count: int, cause: str) -> None:
        self._dropped, self._dropped_since = self._dropped + count, cause
        self._dropped_until = time.monotonic() + DROPS_SHOWN_S
        self._warnings.warning("drops", self.problems[-1])
