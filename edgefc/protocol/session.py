"""One connection to the broker. Nothing outlives it, so nothing stale is sent after a reconnect."""

import logging
import selectors
import socket
import ssl
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from edgefc.protocol.broker_settings import BrokerSettings
from edgefc.protocol.causes import Dropped, LoginRefused
from edgefc.protocol.credentials import private_client_id, read_password, tls_context
from edgefc.protocol.fields import MAX_MESSAGE_BYTES

KEEPALIVE_S = 30  # a dead link is noticed within twice this; it also keeps a carrier's NAT open
CONNECT_TIMEOUT_S = 15  # for each step; a poor cellular link takes seconds per round trip
WINDOW = 100  # messages on the wire that the broker has not acknowledged
READS_PER_TURN = 100  # then we write, so that a flood cannot keep us from publishing
FILTERS_PER_PACKET = 16  # even the longest then stay under the size limit
PACKET_BYTES = MAX_MESSAGE_BYTES + 2**16 + 8  # holds any topic, and a payload just over the limit
OVERHEAD_BYTES = 1000  # counted for each outgoing message, so that small ones are bounded too
ANY_HOST = {"0.0.0.0": "127.0.0.1", "::": "::1"}  # where to find a broker that listens on all
_READ = selectors.EVENT_READ
# select() fails in a process with over 1,024 open files, but Windows has nothing else.
_Selector = getattr(selectors, "PollSelector", selectors.SelectSelector)
_WOULD_BLOCK = (ssl.SSLWantReadError, ssl.SSLWantWriteError)

log = logging.getLogger(__name__)


class Outgoing(NamedTuple):
    """An encoded message that waits to be published."""

    topic: str
    payload: bytes
    retain: bool

    @property
    def size(self) -> int:
        return len(self.payload) + OVERHEAD_BYTES


class Login(NamedTuple):
    """What a client tells the broker when it connects."""

    client_id: str
    party: str
    will: Outgoing | None
    nameless: bool = False  # give no user name unless there is a password to go with it


class _TlsSocket(ssl.SSLSocket):
    """A TLS socket that keeps the broker's reason for refusing us, which paho throws away."""

    alert: ssl.SSLError | None = None

    def recv(self, *args: Any) -> bytes:
        try:
            return super().recv(*args)
        except _WOULD_BLOCK:
            raise
        except ssl.SSLError as error:
            self.alert = error
            raise

    def send(self, *args: Any) -> int:
        try:
            return super().send(*args)
        except _WOULD_BLOCK:
            raise
        except OSError:
            with suppress(OSError):  # TLS 1.3 refuses a certificate only after the handshake
                self.recv(1)
            raise


class _Client(mqtt.Client):
    """A paho client that keeps only the start of an oversized packet, which may have 256 MB.

    paho has no public way to do that, so pyproject.toml allows only the versions that were tried.
    """

    failure: Exception | None = None
    link: object = None  # the socket, kept after paho has closed it

    def _sock_recv(self, bufsize: int) -> bytes:
        del self._in_packet["packet"][PACKET_BYTES:]
        return super()._sock_recv(min(bufsize, MAX_MESSAGE_BYTES))


class Session:
    """One paho client, from connecting until the connection ends.

    `send` and `unacknowledged_bytes` are for any thread; the rest is for the network thread.
    """

    def __init__(
        self, settings: BrokerSettings, login: Login, deliver: Callable[[mqtt.MQTTMessage], None]
    ) -> None:
        self.unacknowledged_bytes = 0
        self.largest_taken = 0  # of the payloads that the broker has acknowledged
        self._lock = threading.Lock()
        self._waiting: deque[Outgoing] = deque()
        self._on_wire: dict[int, int] = {}  # sizes, by packet id
        self._filters: frozenset[str] = frozenset()
        self._subscribing: dict[int, list[str]] = {}  # by packet id
        self._accepted = False
        self._party = login.party
        self._address = settings.address
        self._client = make_client(settings, login)
        self._client.on_connect = self._on_connect
        self._client.on_subscribe = self._on_subscribe
        self._client.on_publish = self._on_publish
        self._client.on_disconnect = self._on_disconnect
        self._client.on_message = lambda _client, _data, message: deliver(message)

    @property
    def subscribed(self) -> bool:
        """Whether the broker has accepted the login and answered every subscription."""
        return self._accepted and not self._subscribing

    @property
    def largest_on_wire(self) -> int:
        """The size of the largest payload that was sent and not acknowledged."""
        return max(self._on_wire.values(), default=OVERHEAD_BYTES) - OVERHEAD_BYTES

    def open(self) -> None:
        """Make the TCP and TLS connection, and send the login."""
        host = ANY_HOST.get(self._address.host, self._address.host)
        self._client.connect(host, self._address.port, KEEPALIVE_S)
        self._socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def send(self, message: Outgoing) -> None:
        """Queue a message for the next turn."""
        with self._lock:
            self.unacknowledged_bytes += message.size
            self._waiting.append(message)

    def turn(self, filters: Callable[[], frozenset[str]], bell: socket.socket) -> None:
        """Wait for traffic or the bell, then read and write. Raises when the connection ends."""
        link = self._socket()
        events = _READ | selectors.EVENT_WRITE if self._client.want_write() else _READ
        if bell in _ready({link: events, bell: _READ}, 0 if _buffered(link) else 2):
            bell.recv(4096)
        for _ in range(READS_PER_TURN):
            self._client.loop_read()
            if not _readable(self._socket()):
                break
        if self._accepted:
            self._subscribe(filters())
            self._publish_waiting()
        self._client.loop_write()
        self._client.loop_misc()
        self._socket()

    def close(self, *, polite: bool) -> None:
        """End the connection. The broker publishes the will unless we are polite."""
        if polite:
            self._client.disconnect()
        if link := self._client.socket():
            link.close()

    def _socket(self) -> socket.socket:
        link = self._client.socket()
        if isinstance(link, socket.socket):
            return link
        if self._accepted and not isinstance(self._client.failure, TimeoutError):
            raise Dropped("closed the connection.")
        raise self._client.failure or getattr(self._client.link, "alert", None) or ConnectionError()

    def _subscribe(self, filters: frozenset[str]) -> None:
        if filters is self._filters:
            return
        for batch in _batches(filters - self._filters):
            if packet := self._client.subscribe([(name, 1) for name in batch])[1]:
                self._subscribing[packet] = batch
        for batch in _batches(self._filters - filters):
            self._client.unsubscribe(batch)
        self._filters = filters

    def _publish_waiting(self) -> None:
        while self._waiting and len(self._on_wire) < WINDOW:
            message = self._waiting.popleft()
            sent = self._client.publish(message.topic, message.payload, 1, message.retain)
            self._on_wire[sent.mid] = message.size

    def _on_connect(self, _client: Any, _data: Any, _flags: Any, code: ReasonCode, _: Any) -> None:
        self._accepted = not code.is_failure
        if str(code) in ("Not authorized", "Bad user name or password"):
            with_password = self._client.password is not None
            self._client.failure = LoginRefused(self._party, with_password=with_password)
        elif code.is_failure:
            self._client.failure = Dropped(f"turned us away: {code}. Look in its log.")

    def _on_subscribe(
        self, _client: Any, _data: Any, packet: int, codes: list[ReasonCode], _: Any
    ) -> None:
        for name, code in zip(self._subscribing.pop(packet, []), codes, strict=False):
            if code.is_failure:
                log.warning("the broker does not let us read %s. Check its access rules.", name)

    def _on_publish(self, _client: Any, _data: Any, packet: int, *_: Any) -> None:
        with self._lock:
            self.unacknowledged_bytes -= (size := self._on_wire.pop(packet, 0))
        self.largest_taken = max(self.largest_taken, size - OVERHEAD_BYTES)

    def _on_disconnect(self, _client: Any, _data: Any, _f: Any, code: ReasonCode, _: Any) -> None:
        if str(code) == "Keep alive timeout":
            self._client.failure = TimeoutError()


def make_client(
    settings: BrokerSettings, login: Login, protocol: MQTTProtocolVersion = mqtt.MQTTv311
) -> _Client:
    """Return a paho client that is ready to log in."""
    client_id = private_client_id(settings, login.client_id)
    client = _Client(
        CallbackAPIVersion.VERSION2, client_id, protocol=protocol, reconnect_on_failure=False
    )
    client.on_socket_open = lambda _client, _data, link: setattr(client, "link", link)
    client.connect_timeout = CONNECT_TIMEOUT_S
    client.max_inflight_messages = WINDOW
    password = read_password(settings)
    if password or not login.nameless:
        client.username_pw_set(login.party, password)
    if settings.address.scheme == "mqtts":
        context = tls_context(settings)
        context.sslsocket_class = _TlsSocket
        client.tls_set_context(context)
    if login.will:
        client.will_set(login.will.topic, login.will.payload, 1, login.will.retain)
    return client


def _buffered(link: socket.socket) -> bool:
    """TLS may hold decrypted bytes that `select` cannot see."""
    return isinstance(link, ssl.SSLSocket) and link.pending() > 0


def _readable(link: socket.socket) -> bool:
    return _buffered(link) or bool(_ready({link: _READ}, 0))


def _ready(events: dict[socket.socket, int], timeout_s: float) -> list[object]:
    """Wait until some of the sockets can do what is asked of them, and return those."""
    with _Selector() as selector:
        for link, wanted in events.items():
            selector.register(link, wanted)
        return [key.fileobj for key, _ in selector.select(timeout_s)]


def _batches(filters: frozenset[str]) -> Iterator[list[str]]:
    ordered = sorted(filters)
    for start in range(0, len(ordered), FILTERS_PER_PACKET):
        yield ordered[start : start + FILTERS_PER_PACKET]
