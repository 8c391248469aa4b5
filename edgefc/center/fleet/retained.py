"""Clearing what the broker retains of stations and devices that are gone.

Commands and the daemon note what is to be cleared in the database, so it is done even if the broker
is out of reach at the time.
"""

import logging
import secrets
import threading
import time
from collections.abc import Iterator
from typing import Literal, cast

from edgefc.center.archive.retired import series_of
from edgefc.center.config import CenterConfig
from edgefc.center.database import Database
from edgefc.center.jobs import Job
from edgefc.core.errors import EdgefcError
from edgefc.core.times import MINUTE
from edgefc.protocol.connection import Connection, Received
from edgefc.protocol.topics import CENTER, STATION_KINDS, Address, StationKind, Topics

PATIENCE_S = 20  # for each answer of the broker's
AT_ONCE = 500  # messages; a broker drops what it cannot queue for one client
LOOK_S = 1.0
RETRY_S = 5 * MINUTE

log = logging.getLogger(__name__)


def mark_for_clearing(database: Database, kind: Literal["station", "device"], name: str) -> None:
    """Note that the broker may hold messages of a station or a device that is gone."""
    database.execute("REPLACE INTO uncleared VALUES (?, ?)", kind, name)


def clear_retained(config: CenterConfig) -> None:
    """Clear all that is marked. It raises if the broker is away, or lets any message stay."""
    topics, kept = Topics(config.network), []
    with Database(config.state_dir) as database:
        database.execute(  # one that has come back since
            "DELETE FROM uncleared WHERE kind = 'device' AND name IN (SELECT device FROM devices)"
        )
        for row, kind, name in database.execute("SELECT rowid, * FROM uncleared").fetchall():
            if kind == "station":
                filters = [topics.station(k, s) for k in STATION_KINDS for s in series_of(name)]
            else:
                filters = [topics.station(k, device=name) for k in STATION_KINDS]
                filters += [topics.device("status", name), topics.reply("offer", name)]
            if refused := _clear(config, filters):
                kept += refused
            else:
                database.execute("DELETE FROM uncleared WHERE rowid = ? AND name = ?", row, name)
    if kept:
        raise EdgefcError(
            f"the broker does not let the center clear {min(kept)}"
            f"{f' and {len(kept) - 1:,} more' if kept[1:] else ''}. Under `user center` in its "
            "access rules, add `topic write` for edgefc/v1/+/forecast/+/+, edgefc/v1/+/counts/+/+ "
            "and edgefc/v1/+/status/+, and reload it."
        )


class Clearing:
    """Runs `clear_retained` as a job whenever something is marked."""

    def __init__(self, config: CenterConfig, database: Database, link: Connection) -> None:
        self.problem: str | None = None
        self._config, self._database, self._link = config, database, link
        self._job: Job | None = None
        self._look_at = self._retry_at = 0.0  # monotonic
        self._tried: list[int] = []

    def reconnected(self) -> None:
        """Try again at once, since the broker may have new rules."""
        self._retry_at = 0

    def tend(self) -> None:
        """Start the job when it is due, or collect the one that runs. It never waits."""
        now = time.monotonic()
        if self._job and (done := self._job.poll()):
            self._job, self._retry_at = None, now + RETRY_S if done.failure else 0
            self.problem = done.failure and f"retained messages are left: {done.failure}."
            if self.problem:
                log.warning("%s", self.problem)
        elif not self._job and now >= self._look_at and self._link.connected:
            self._look_at = now + LOOK_S
            if not (marked := self._database.column("SELECT rowid FROM uncleared")):
                self.problem = None
            elif marked != self._tried or now >= self._retry_at:
                function = f"{__name__}:clear_retained"
                self._tried, self._job = marked, Job(function, self._config, timeout_s=30 * MINUTE)

    def stop(self) -> None:
        if self._job:
            self._job.stop()


def _clear(config: CenterConfig, filters: list[str]) -> list[str]:
    """Returns the topics that stay. MQTT 3.1.1 tells of a refusal only by sending no echo."""
    topics, woken = Topics(config.network), threading.Event()
    link = Connection(config, CENTER, woken.set, command=True)
    marker = topics.reply("ack", f"{CENTER}.{secrets.token_hex(4)}")
    link.subscribe([*filters, marker])

    def heard() -> Iterator[tuple[str, Received]]:
        """All that the broker has for us by now, which it sends before the marker's echo."""
        link.publish(marker, None)
        deadline, is_marked = time.monotonic() + PATIENCE_S, False
        while (batch := link.receive()) or not is_marked:
            for news in batch:
                if isinstance(news, Received):
                    is_marked |= news.address.kind == "ack"
                    yield _topic(topics, news.address), news
            if not (batch or woken.wait(deadline - time.monotonic())):
                raise EdgefcError(f"the broker at {config.address} does not answer.")
            woken.clear()

    with link:
        link.wait_connected(PATIENCE_S)
        retained = [topic for topic, news in heard() if news.retained]
        cleared: set[str] = set()
        for first in range(0, len(retained), AT_ONCE):
            for topic in retained[first : first + AT_ONCE]:
                link.publish(topic, None, retain=True)
            cleared.update(topic for topic, news in heard() if news.message is None)
    return [topic for topic in retained if topic not in cleared]


def _topic(topics: Topics, address: Address) -> str:
    kind, sender, subject = address
    if kind in STATION_KINDS:
        return topics.station(cast(StationKind, kind), subject, sender)
    return "/".join([topics.root + kind, *filter(None, [subject]), sender])
