"""The link to the broker, which a cabinet can do without."""

from collections.abc import Iterable

from msgspec import Struct

from edgefc.protocol.connection import Connected, Connection, Received
from edgefc.protocol.packet_limit import PacketLimit


class NoBroker:
    """A link that is always down, and has nothing to say about it."""

    connected = congested = False
    problem = None
    limit = PacketLimit()

    def start(self) -> None:
        pass

    def close(self) -> None:
        pass

    def subscribe(self, filters: Iterable[str]) -> None:
        pass

    def publish(self, topic: str, message: Struct | None, retain: bool = False) -> bool:
        return False

    def receive(self) -> list[Connected | Received]:
        return []


Link = Connection | NoBroker
