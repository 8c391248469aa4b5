"""The agent's talk with the center. Whatever goes unanswered is asked again, ever less often."""

import time
from collections.abc import Callable, Sequence

from msgspec import Struct

from edgefc.agent.bundles.registry import RegistryState
from edgefc.agent.bundles.updates import Updates
from edgefc.agent.config import AgentConfig
from edgefc.agent.uplink.backfill import Backfill
from edgefc.agent.uplink.no_broker import Link
from edgefc.agent.uplink.outbox import Outbox
from edgefc.agent.uplink.retry import Retry
from edgefc.core.times import MINUTE
from edgefc.protocol.exchange import Ack, Chunk, Hello, Offer, Recalled
from edgefc.protocol.topics import Topics

LONGEST_RETRY_S = 2 * MINUTE
LONGEST_REPLAY_RETRY_S = 10  # a replay has no cellular plan to spare, and someone is watching
HELLO_REST_S = 1  # between two that the center asks for


def make_hello(
    config: AgentConfig, stations: Sequence[str], record: RegistryState, store: str | None
) -> Hello:
    """The message that claims this device's stations and asks for an offer."""
    return Hello(
        store=store,
        stations=list(stations),
        interval_s=config.interval_s,
        timezone=str(config.timezone),
        model_version=record.version,
        highest_version=record.highest,
    )


class CenterLink:
    """Sends hellos, uploads and requests when they are due, and takes the answers."""

    def __init__(
        self,
        config: AgentConfig,
        connection: Link,
        outbox: Outbox,
        updates: Updates,
        hello: Callable[[], Hello],
        is_replay: bool,
    ) -> None:
        self.outbox, self.updates = outbox, updates
        self.offered = False  # the center has answered a hello, with a bundle or without
        self._config, self._connection, self._hello = config, connection, hello
        topics = Topics(config.network)
        self._uploads = topics.device("upload", config.device)
        self._requests = topics.device("request", config.device)
        longest_s = LONGEST_REPLAY_RETRY_S if is_replay else LONGEST_RETRY_S
        self._retries = [Retry(longest_s) for _ in range(4)]
        self._hello_retry, self._recall_retry, self._upload_retry, self._fetch_retry = self._retries
        self._hello_at = self._sync_at = float("-inf")
        self._recalling: Backfill | None = None

    @property
    def busy(self) -> bool:
        """Whether a bundle, or the history to warm one up, is on its way."""
        return self.updates.busy or bool(self._recalling and self._recalling.request)

    def start_over(self) -> None:
        """After a reconnect, nothing that was in flight will be answered."""
        self.outbox.lose_touch()
        for retry in self._retries:
            retry.reset()

    def recall(self, recalling: Backfill | None) -> None:
        self._recalling = recalling
        self._recall_retry.reset()

    def take(self, message: Struct | None) -> None:
        match message:
            case Ack(hello_wanted=wanted):
                if self.outbox.take(message):
                    self._upload_retry.reset()
                    self._hello_retry.reset()
                if wanted:
                    self._sync_at = min(self._sync_at, self._hello_at + HELLO_REST_S)
            case Offer():
                self.offered = True
                if self.updates.consider(message):
                    self._fetch_retry.reset()
            case Chunk() if self.updates.take(message):
                self._fetch_retry.reset()
            case Recalled() if self._recalling and self._recalling.take(message):
                self._recall_retry.reset()

    def speak(self) -> None:
        """Send what is due, unless live messages are still waiting for the link."""
        if not self._connection.connected or self._connection.congested:
            return
        if self.outbox.in_flight and self._upload_retry.due:
            self.outbox.lose_touch()
        now, room = time.monotonic(), self._connection.limit.largest_payload
        if now >= self._sync_at or (not self.outbox.in_touch and self._hello_retry.due):
            self._send(self._requests, self._hello(), self._hello_retry)
            self._hello_at, self._sync_at = now, now + self._config.sync_every
        if self._fetch_retry.due:
            self._send(self._requests, self.updates.request(room), self._fetch_retry)
        if self._recalling and self._recall_retry.due and self.outbox.in_touch:
            self._send(self._requests, self._recalling.request, self._recall_retry)
        self._send(self._uploads, self.outbox.next_upload(room), self._upload_retry)

    def _send(self, topic: str, message: Struct | None, retry: Retry) -> None:
        if message is not None:
            self._connection.publish(topic, message)
            retry.sent()
