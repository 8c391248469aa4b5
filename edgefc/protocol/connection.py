"""The link to the broker: it keeps itself up, never blocks its caller, and holds little."""

import logging
import random
import secrets
import socket
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

from msgspec import Struct
from paho.mqtt.client import MQTTMessage

from edgefc.core.daemon import RateLimitedLog
from edgefc.core.errors import EdgefcError
from edgefc.protocol import codec
from edgefc.protocol.broker_settings import BrokerSettings
from edgefc.protocol.causes import Dropped, LoginRefused, explain, look_closer
from edgefc.protocol.inbox import Inbox, Letter
from edgefc.protocol.packet_limit import PacketLimit
from edgefc.protocol.session import Login, Outgoing, Session
from edgefc.protocol.topics import CENTER, Address, Topics

DEVICE_QUEUE_BYTES = 8 * 2**20  # each way; holds a slot of the largest device
CENTER_QUEUE_BYTES = 64 * 2**20  # holds a full upload from each of 1,000 devices
CONGESTED_BYTES = 256 * 2**10  # about 200 forecasts, or four full uploads
FLUSH_S = 3  # how long closing waits for the broker to take what was published
SHORTEST_RETRY_S = 0.5
LONGEST_RETRY_S = 60
BRIEF_STAY_S = 10
BRIEF_STAYS = 5  # in a row, with the broker up throughout: someone else has our client id

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Connected:
    """Notice of each (re)connect, once subscribed. The broker may have forgotten everything."""


@dataclass(frozen=True)
class Received:
    """A decoded message, and the topic that it came on."""

    address: Address
    message: Struct | None  # None for the empty payload, which clears a retained message
    retained: bool  # kept by the broker from some earlier time


def retry_delay(outage_s: float, chance: float) -> float:
    """Return the seconds to wait before the next attempt: a tenth of the outage so far.

    So a restarted broker is found at once, and a dead one is cheap. `chance`, from 0 to 1, takes
    off up to half, so that a fleet does not return all together.
    """
    return min(max(outage_s / 10, SHORTEST_RETRY_S), LONGEST_RETRY_S) * (1 - chance / 2)


class Connection:
    """An MQTT connection that reconnects by itself, in a thread of its own.

    `wake` is called from the network thread when there is something new to look at.

    A `command` takes a client id of its own, so that it can run beside the daemon. It logs no
    problem before it has connected, since `wait_connected` raises that.
    """

    def __init__(
        self,
        settings: BrokerSettings,
        party: str,
        wake: Callable[[], None],
        *,
        will: tuple[str, Struct] | None = None,
        command: bool = False,
    ) -> None:
        is_embedded = settings.address.scheme == "embedded"
        self.problem: str | None = None  # why it is not connected
        self.refused = 0  # malformed messages
        self.dropped = 0  # sound messages that came faster than they were read
        self.limit = PacketLimit(party == CENTER and not command and not is_embedded)
        self._settings = settings
        self._address = settings.address
        self._topics = Topics(settings.network)
        self._wake = wake
        self._quiet = command
        self._login = Login(
            f"edgefc:{settings.network}:{party}{f':{secrets.token_hex(4)}' if command else ''}",
            party,
            Outgoing(will[0], codec.encode(will[1]), retain=True) if will else None,
        )
        self._capacity = CENTER_QUEUE_BYTES if party == CENTER else DEVICE_QUEUE_BYTES
        self._filters: frozenset[str] = frozenset()
        self._session: Session | None = None  # while connected
        self._changed = threading.Condition()  # guards the inbox, and tells of each attempt
        self._inbox = Inbox(self._capacity)
        self._newly_connected = False
        self._joining = False  # retained messages are arriving, but `Connected` must come first
        self._held_back = False  # a caller saw `congested`, and waits to be woken
        self._closing = threading.Event()
        self._flush_until = float("inf")
        self._wakeup, self._wakeup_writer = socket.socketpair()
        self._wakeup_writer.setblocking(False)
        self._warnings = RateLimitedLog(log)
        self._thread = threading.Thread(target=self._run, name="mqtt", daemon=True)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        """Send what is waiting, for a few seconds at most, then disconnect."""
        self._flush_until = time.monotonic() + FLUSH_S
        self._closing.set()
        self._wake_network_thread()
        if self._thread.is_alive():  # an attempt that hangs has nothing to flush, and is left
            self._thread.join(FLUSH_S + 0.5 if self.connected else 0.2)
        self._wakeup_writer.close()
        self._wakeup.close()

    @property
    def connected(self) -> bool:
        return self._session is not None

    @property
    def congested(self) -> bool:
        """Whether to hold back bulk traffic. `wake` is called when that clears."""
        with self._changed:
            congested = self._in_flight_bytes() > CONGESTED_BYTES
            self._held_back |= congested
        return congested

    def wait_connected(self, timeout_s: float) -> None:
        """Wait for the connection. Raise with the cause as soon as an attempt has failed."""
        with self._changed:
            self._changed.wait_for(lambda: self.connected or self.problem, timeout_s)
            if not self.connected:
                raise EdgefcError(self.problem or explain(TimeoutError(), self._address))

    def subscribe(self, filters: Iterable[str]) -> None:
        """Replace the set of topic filters, now and after each reconnect."""
        if (wanted := frozenset(filters)) != self._filters:
            self._filters = wanted
            self._wake_network_thread()

    def publish(self, topic: str, message: Struct | None, retain: bool = False) -> bool:
        """Queue a message, or return False if it was dropped. None is the empty payload."""
        if (session := self._session) is None:
            return False
        try:
            payload = b"" if message is None else codec.encode(message)
        except codec.MessageError as error:
            self._warnings.warning("too large", f"not sending to {topic}: {error}.")
            return False
        if not self.limit.admits(topic, payload):
            self._warnings.warning("too large", f"not sending to {topic}: {self.limit.problem}")
            return False
        if session.unacknowledged_bytes > self._capacity:
            self._warnings.warning("full", "the link is too slow; dropping outgoing messages.")
            return False
        session.send(Outgoing(topic, payload, retain))
        self._wake_network_thread()
        return True

    def receive(self, limit: int = 500) -> list[Connected | Received]:
        """Return what has arrived, without blocking. Past `limit`, `wake` is called again."""
        letters: list[Letter] = []
        with self._changed:
            if self._joining:
                return []
            news: list[Connected | Received] = [Connected()] if self._newly_connected else []
            self._newly_connected = False
            while self._inbox and len(letters) < limit:
                letters.append(self._inbox.take())
            more = bool(self._inbox)
        if more:
            self._notify()
        return news + [
            Received(address, codec.decode_at(address, payload), retained)
            for address, payload, retained in letters
        ]

    def _run(self) -> None:
        outage_began = time.monotonic()
        brief_sessions = 0
        while not self._closing.is_set():
            began = time.monotonic()
            error = self._attempt()
            was_up, self._session = self.connected, None
            if error is None or self._closing.is_set():
                break
            if was_up:
                outage_began = time.monotonic()
            brief = was_up and time.monotonic() - began < BRIEF_STAY_S
            brief_sessions = brief_sessions + 1 if brief and not self.limit.hang_ups else 0
            if brief_sessions >= BRIEF_STAYS:
                error = Dropped(
                    f'keeps dropping us. Is "{self._login.party}" running twice, as on a cloned '
                    "card? Give each device its own id."
                )
            self._report(explain(error, self._address))
            self._closing.wait(retry_delay(time.monotonic() - outage_began, random.random()))

    def _attempt(self) -> Exception | None:
        """Connect and serve. Returns what ended it, unless that was `close`."""
        try:
            try:
                self._serve(self._login)
            except LoginRefused as refusal:
                if refusal.with_password:
                    raise
                # A broker that has both users and guests takes a guest only without a name.
                self._serve(self._login._replace(nameless=True))
        except Exception as error:  # whatever it is, the next attempt starts afresh
            return error if self.connected else look_closer(error, self._address)
        return None

    def _serve(self, login: Login) -> None:
        session = Session(self._settings, login, self._deliver)
        flushed = False
        try:
            session.open()
            self._joining = True
            while not flushed and time.monotonic() < self._flush_until:
                session.turn(lambda: self._filters, self._wakeup)
                if session.subscribed and not self.connected:
                    self._ask_limit(login)
                    self._mark_connected(session)
                self._tell_if_cleared()
                flushed = self._closing.is_set() and not session.unacknowledged_bytes
        finally:
            self._joining = False
            session.close(polite=flushed)
            self.limit.after_hang_up(session.largest_on_wire, session.largest_taken)

    def _ask_limit(self, login: Login) -> None:
        before = self.limit.bytes
        self.limit.ask_if_due(self._settings, login)
        if self.limit.bytes != before and self.limit.problem and not self._quiet:
            log.warning("%s", self.limit.problem)

    def _mark_connected(self, session: Session) -> None:
        if not self._quiet:
            self._warnings.info("connected", f"connected to the broker at {self._address}.")
        self._quiet = False
        with self._changed:
            self._session, self.problem, self._newly_connected = session, None, True
            self._joining = False
            self._changed.notify_all()
        self._notify()

    def _report(self, problem: str) -> None:
        if problem == self.problem:
            return
        if not self._quiet:
            self._warnings.warning(problem, problem)
        with self._changed:
            self.problem = problem
            self._changed.notify_all()
        self._notify()

    def _tell_if_cleared(self) -> None:
        with self._changed:
            cleared = self._held_back and self._in_flight_bytes() <= CONGESTED_BYTES // 2
            self._held_back &= not cleared
        if cleared:
            self._notify()

    def _deliver(self, message: MQTTMessage) -> None:
        """Garbage stops here. The rest waits as bytes, whose size is known, to be decoded again."""
        topic, payload = "a topic that is not UTF-8", bytes(message.payload)
        try:
            topic = message.topic
            if (address := self._topics.parse(topic)) is None:
                raise codec.MessageError("no such topic")
            codec.decode_at(address, payload)
        except Exception as error:
            self.refused += 1
            self._warnings.warning("refused", f"refused a message on {topic:.200}: {error}.")
            return
        with self._changed:
            first = not self._inbox
            dropped = self._inbox.put(Letter(address, payload, message.retain))
        if dropped:
            self.dropped += dropped
            self._warnings.warning("flood", f"too many messages, such as on {topic}; dropped some.")
        if first:
            self._notify()

    def _in_flight_bytes(self) -> int:
        return session.unacknowledged_bytes if (session := self._session) else 0

    def _notify(self) -> None:
        try:
            self._wake()
        except Exception as error:
            self._warnings.warning("wake", f"could not wake the main loop: {error!r}.")

    def _wake_network_thread(self) -> None:
        with suppress(OSError):  # full, and so already woken; or closed
            self._wakeup_writer.send(b"!")


def check_broker(
    settings: BrokerSettings, party: str, timeout_s: float = 20, whole: bool = False
) -> None:
    """Connect once. Raise an error that names the cause, unless the broker lets this party in.

    With `whole`, also unless it takes our largest messages.
    """
    connection = Connection(settings, party, lambda: None, command=True)
    connection.limit = PacketLimit(always_ask=whole)
    with connection:
        connection.wait_connected(timeout_s)
    if connection.limit.problem:
        raise EdgefcError(connection.limit.problem)
