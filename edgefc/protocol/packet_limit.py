"""A broker's limit on the size of packets, so that nothing larger is sent.

Under MQTT 3.1.1, which we speak, a broker just hangs up on such a packet. So after a hang-up with
a large one on the wire, we ask under MQTT 5, whose answer to a login states the limit. The
center always asks, since its released agents cannot.
"""

import secrets
import socket
import time
from contextlib import suppress
from typing import Any

import paho.mqtt.client as mqtt

from edgefc.core.errors import EdgefcError
from edgefc.protocol.broker_settings import BrokerSettings
from edgefc.protocol.fields import MAX_MESSAGE_BYTES
from edgefc.protocol.session import ANY_HOST, Login, make_client

FRAME_BYTES = 8  # of a packet, beside its topic and payload
HEADER_BYTES = 200  # the frame and the longest topic that carries bulk
ENOUGH_BYTES = MAX_MESSAGE_BYTES + HEADER_BYTES
ADVISED_BYTES = 2**17
LARGE_BYTES = 2000  # no broker that is of any use refuses less
PATIENCE_S, POLL_S = 5, 0.02
PROMPT_TURNS = 15  # within which a broker nearby answers
HANG_UPS = 3  # in a row on a large packet, before a limit that is not stated is guessed

_FIX = (
    f"Raise its max_packet_size to {ADVISED_BYTES}. Until then we send smaller messages, but an "
    "agent or a center of the first release keeps being dropped."
)


class PacketLimit:
    """What one connection knows of the limit. Only its network thread changes it."""

    def __init__(self, always_ask: bool = False) -> None:
        self.bytes: int | None = None  # None while it takes all that we may send
        self.problem: str | None = None  # the cause and the fix, while there is a limit
        self.hang_ups = 0  # in a row, each with a large packet on the wire
        self._suspect_bytes = 0
        self._always_ask = self._must_ask = always_ask

    @property
    def largest_payload(self) -> int:
        """The size to which uploads, chunks and answers are cut."""
        return self.bytes - HEADER_BYTES if self.bytes else MAX_MESSAGE_BYTES

    def admits(self, topic: str, payload: bytes) -> bool:
        """Whether the broker would take this message."""
        return not self.bytes or len(topic.encode()) + len(payload) + FRAME_BYTES <= self.bytes

    def after_hang_up(self, largest_on_wire: int, largest_taken: int) -> None:
        """Note a lost session, with the largest packets that the broker had and had not taken."""
        suspect = largest_on_wire > max(largest_taken, LARGE_BYTES)
        self.hang_ups, self._suspect_bytes = suspect * (self.hang_ups + 1), largest_on_wire
        self._must_ask = self._always_ask or suspect or bool(self.bytes)  # it may have been raised

    def ask_if_due(self, settings: BrokerSettings, login: Login) -> None:
        """Find out the limit, once the broker is known to be up."""
        if not self._must_ask:
            return
        stated, broker = ask_packet_limit(settings, login), f"the broker at {settings.address}"
        if stated and stated >= ENOUGH_BYTES:
            self.bytes = self.problem = None
        elif stated:
            self.bytes = stated
            self.problem = f"{broker} takes packets of only {stated:,} bytes. {_FIX}"
        elif self.hang_ups >= HANG_UPS:
            self.bytes, self.hang_ups = max(self._suspect_bytes // 2, LARGE_BYTES), 0
            self.problem = f"{broker} hangs up on packets of {self._suspect_bytes:,} bytes. {_FIX}"


def ask_packet_limit(settings: BrokerSettings, login: Login) -> int | None:
    """The size of the largest packet that the broker takes, or None if it does not speak MQTT 5."""
    answers: list[int | None] = []

    def on_connect(_client: Any, _data: Any, _flags: Any, code: Any, properties: Any) -> None:
        stated = getattr(properties, "MaximumPacketSize", ENOUGH_BYTES)
        answers.append(None if code.is_failure else stated)

    visitor = login._replace(client_id=f"{login.client_id}:{secrets.token_hex(4)}", will=None)
    with suppress(OSError, EdgefcError):
        client, address = make_client(settings, visitor, mqtt.MQTTv5), settings.address
        client.on_connect = on_connect
        client.connect(ANY_HOST.get(address.host, address.host), address.port)
        try:
            for turn in range(round(PATIENCE_S / POLL_S)):
                time.sleep(POLL_S)  # paho's own wait fails on a descriptor above 1,023
                client.loop_write()
                client.loop_read()
                if answers or not (link := client.socket()):
                    break
                # The embedded broker misreads this login, and waits for more until we end it.
                if turn == PROMPT_TURNS and type(link) is socket.socket:
                    link.shutdown(socket.SHUT_WR)
            client.disconnect()
        finally:
            if link := client.socket():
                link.close()
    return answers[0] if answers else None
