"""Topic names. Whatever a party publishes ends in its own id, so one ACL pattern confines it."""

import re
from dataclasses import dataclass
from typing import Literal, NamedTuple, cast, get_args
from urllib.parse import quote, unquote

CENTER = "center"
ID_PATTERN = r"\A[A-Za-z0-9._-]{1,64}\Z"  # of networks and devices

StationKind = Literal["forecast", "counts"]  # {kind}/{station}/{device}
DeviceKind = Literal["status", "event", "upload", "request"]  # {kind}/{device}
ReplyKind = Literal["ack", "offer", "chunk", "history"]  # {kind}/{device}/center
Kind = StationKind | DeviceKind | ReplyKind
STATION_KINDS, DEVICE_KINDS, REPLY_KINDS = map(get_args, (StationKind, DeviceKind, ReplyKind))

# MQTT lets a broker drop the connection over control characters and Unicode non-characters.
_NON_CHARACTERS = "".join(chr(plane << 16 | end) for plane in range(17) for end in (0xFFFE, 0xFFFF))
_UNSAFE = re.compile(f"[/+#%\x00-\x1f\x7f-\x9f\ufdd0-\ufdef{_NON_CHARACTERS}]")


class Address(NamedTuple):
    """What a topic says: the kind of message, who sent it, and what it is about."""

    kind: Kind
    sender: str
    subject: str | None  # the station, or the device that a reply is for


def encode_station(station: str) -> str:
    """Percent-encode the characters that a topic level cannot hold.

    >>> encode_station("I-5 N/B #2")
    'I-5 N%2FB %232'
    """
    return _UNSAFE.sub(lambda match: quote(match[0], safe=""), station)


@dataclass(frozen=True)
class Topics:
    """One network's topics. Leave an id out to get the filter that matches every id."""

    network: str

    @property
    def root(self) -> str:
        return f"edgefc/v1/{self.network}/"

    def station(self, kind: StationKind, station: str | None = None, device: str = "+") -> str:
        """Return the topic of a device's forecasts or counts for a station."""
        return f"{self.root}{kind}/{'+' if station is None else encode_station(station)}/{device}"

    def device(self, kind: DeviceKind, device: str = "+") -> str:
        """Return the topic of a device's status, events, uploads or requests."""
        return f"{self.root}{kind}/{device}"

    def reply(self, kind: ReplyKind, device: str = "+") -> str:
        """Return the topic of the center's answers to a device."""
        return f"{self.root}{kind}/{device}/{CENTER}"

    def parse(self, topic: str) -> Address | None:
        """Split a topic into its parts, or return None if it is not one of this network's."""
        if not topic.startswith(self.root):
            return None
        kind, *levels = topic.removeprefix(self.root).split("/")
        if not levels or not all(levels) or not re.match(ID_PATTERN, sender := levels[-1]):
            return None
        if kind in DEVICE_KINDS and len(levels) == 1:
            return Address(cast(Kind, kind), sender, None)
        if kind in STATION_KINDS and len(levels) == 2:
            return Address(cast(Kind, kind), sender, unquote(levels[0]))
        if kind in REPLY_KINDS and len(levels) == 2 and sender == CENTER:
            return Address(cast(Kind, kind), sender, levels[0])
        return None
