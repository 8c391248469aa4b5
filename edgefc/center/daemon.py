"""`edgefc center run`: one loop that stores what devices send, and keeps the slow work going."""

import logging
import sqlite3
import threading
import time
from contextlib import ExitStack
from typing import get_args

from edgefc.center.config import CenterConfig
from edgefc.center.database import Database, explain, open_database
from edgefc.center.failover.publisher import Failover
from edgefc.center.fleet.answers import answer_fetch, answer_recall
from edgefc.center.fleet.retained import Clearing
from edgefc.center.fleet.unowned import UnownedForecasts
from edgefc.center.models.inputs import check_inputs
from edgefc.center.reception import Reception
from edgefc.center.rollout.distribution import Distribution
from edgefc.center.schedule import Filing, Refits
from edgefc.center.status.heartbeat import Counters, Heartbeat, save_heartbeat
from edgefc.center.status.scoring import Scoring
from edgefc.center.web.server import serve_page
from edgefc.center.webhooks.senders import Webhooks
from edgefc.core.daemon import RateLimitedLog, lock_folder, stop_on_signals
from edgefc.core.errors import EdgefcError
from edgefc.core.systemd import Notifier
from edgefc.protocol.connection import Connected, Connection, Received
from edgefc.protocol.topics import CENTER, DeviceKind, Topics

TICK_S = 0.2  # between looks at the jobs, and at what commands have changed
PULSE_S = 5  # between two heartbeats
PRESENCE_S = 1.0  # between looks at who is offline
ANSWERING_S = 0.05  # spent on each kind of bulk answer before ingestion has its turn again

log = logging.getLogger(__name__)


def run_center(config: CenterConfig) -> None:
    """Run the center and its page until SIGTERM or SIGINT."""
    wake, stopping, notifier = threading.Event(), threading.Event(), Notifier()

    def stop() -> None:
        stopping.set()
        wake.set()

    stop_on_signals(stop)
    check_inputs(config)
    with ExitStack() as running:
        running.enter_context(lock_folder(config.state_dir))
        database = running.enter_context(open_database(config))
        running.enter_context(serve_page(config))
        if config.address.scheme == "embedded":
            from edgefc.protocol.embedded import embedded_broker

            running.enter_context(embedded_broker(config.address.host, config.address.port))
        link = Connection(config, CENTER, wake.set)
        center = Center(config, database, link)
        running.enter_context(link)
        running.callback(center.stop)
        log.info(
            'the center of network "%s" keeps its archive in %s.', config.network, config.state_dir
        )
        notifier.ready()
        while not stopping.is_set():
            wake.clear()
            center.turn()
            notifier.progress()
            notifier.status(center.summary)
            if not center.has_requests:
                wake.wait(min(TICK_S, notifier.longest_wait_s))
        notifier.stopping()
    log.info("stopped.")


class Center:
    """The daemon's parts, and the turn of its loop that serves them all."""

    def __init__(self, config: CenterConfig, database: Database, link: Connection) -> None:
        self._config, self._database, self._link = config, database, link
        self._topics = topics = Topics(config.network)
        self._counters = Counters()
        self._reception = Reception(config, database, self._counters)
        self._distribution = Distribution(config, database, link)
        self._refits = Refits(config, database, self._counters)
        self._filing = Filing(database)
        self._scoring = Scoring(config, database)
        self._unowned = UnownedForecasts(config, link)
        self._failover = Failover(config, link)
        self._clearing = Clearing(config, database, link)
        self._webhooks = Webhooks(config, database)
        self._started_at = time.time()
        self._tended_at = self._presence_at = 0.0
        self._heartbeat: Heartbeat | None = None
        self._storage_problem: str | None = None
        self._warnings = RateLimitedLog(log)
        self._reception.reconnected()
        link.subscribe([topics.station("forecast"), *map(topics.device, get_args(DeviceKind))])

    @property
    def summary(self) -> str:
        """One line for `systemctl status`: the first problem, if there is any."""
        return next(iter(self._problems()), f"devices: {len(self._reception.devices):,}")

    @property
    def has_requests(self) -> bool:
        """Whether devices wait for answers that could be sent now."""
        waiting = self._reception.fetches or self._reception.recalls
        return bool(waiting) and not self._link.congested

    def turn(self) -> None:
        """Store, acknowledge, answer, and see to the rest. A failing disk costs only the turn."""
        try:
            for device, ack in self._reception.take(self._receive(), time.time()):
                self._link.publish(self._topics.reply("ack", device), ack)
                self._storage_problem = None
            for event in self._reception.raised:
                self._link.publish(self._topics.device("event", CENTER), event)
            self._answer_fetches()
            self._answer_recalls()
            if time.monotonic() - self._tended_at >= TICK_S / 2:
                self._tended_at = time.monotonic()
                self._tend()
        except (sqlite3.Error, OSError, EdgefcError) as error:
            cause = (
                explain(error, self._database.path) if isinstance(error, sqlite3.Error) else error
            )
            self._storage_problem = f"{cause} Devices keep what is not acknowledged."
            self._warnings.warning("storage", self._storage_problem)

    def stop(self) -> None:
        for part in (self._refits, self._distribution, self._filing, self._unowned, self._failover):
            part.stop()
        self._scoring.stop()
        self._clearing.stop()
        self._webhooks.stop()

    def _receive(self) -> list[Received]:
        batch = []
        for news in self._link.receive():
            if isinstance(news, Connected):
                for part in (self._reception, self._distribution, self._unowned, self._failover):
                    part.reconnected()
                self._clearing.reconnected()
                continue
            batch.append(news)
            self._failover.hear(news)
            if news.retained and news.address.sender == CENTER and news.address.subject:
                self._unowned.found_retained(news.address.subject)
        return batch

    def _answer_fetches(self) -> None:
        waiting, until = self._reception.fetches, time.monotonic() + ANSWERING_S
        while waiting and not self._link.congested and time.monotonic() < until:
            device = next(iter(waiting))
            room = self._link.limit.largest_payload
            chunk = answer_fetch(self._database, waiting.pop(device), room)
            self._link.publish(self._topics.reply("chunk", device), chunk)
            self._counters.bundle_bytes += sum(len(piece.content) for piece in chunk.pieces)

    def _answer_recalls(self) -> None:
        waiting, until = self._reception.recalls, time.monotonic() + ANSWERING_S
        while waiting and not self._link.congested and time.monotonic() < until:
            device = next(iter(waiting))
            recall, room = waiting.pop(device), self._link.limit.largest_payload
            history = answer_recall(self._database, recall, self._config.interval, room)
            self._link.publish(self._topics.reply("history", device), history)

    def _tend(self) -> None:
        devices = self._reception.devices
        self._review_presence()
        self._distribution.tend(devices, self._reception.hellos)
        self._failover.tend(self._distribution.plan, devices)  # first, since it clears topics
        self._unowned.tend(self._distribution.plan, devices)
        self._refits.tend(self._distribution.plan.serving, self._distribution.plan.trial)
        self._filing.tend()
        self._clearing.tend()
        self._scoring.tend(devices)
        self._leave_heartbeat()

    def _review_presence(self) -> None:
        if not self._link.connected or time.monotonic() - self._presence_at < PRESENCE_S:
            return
        self._presence_at = time.monotonic()
        events, acks = self._reception.review_presence(time.time())
        for device, ack in acks:
            self._link.publish(self._topics.reply("ack", device), ack)
        for event in events:
            level = logging.WARNING if event.kind == "device_offline" else logging.INFO
            log.log(level, "%s", event.text)
            self._link.publish(self._topics.device("event", CENTER), event)

    def _problems(self) -> list[str]:
        parts = self._link, self._distribution, self._filing, self._failover, self._scoring
        others = self._clearing, self._webhooks, self._link.limit
        problems = (part.problem for part in (*parts, *others))
        return list(filter(None, [self._storage_problem, *problems]))

    def _leave_heartbeat(self) -> None:
        self._counters.messages_refused = self._link.refused
        self._counters.messages_flooded = self._link.dropped
        heartbeat = Heartbeat(
            at=time.time(),
            started_at=self._started_at,
            connected=self._link.connected,
            refitting=self._refits.job is not None,
            problems=self._problems(),
            counters=self._counters,
        )
        last = self._heartbeat
        if last is None or heartbeat.state != last.state or abs(heartbeat.at - last.at) >= PULSE_S:
            save_heartbeat(self._database, heartbeat)
            self._heartbeat = heartbeat
