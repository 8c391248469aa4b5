"""The keys that say how to reach the broker, shared by every configuration."""

import re
from pathlib import Path
from typing import NamedTuple

from msgspec import Struct

from edgefc.core.errors import EdgefcError
from edgefc.protocol.fields import Id

PORTS = {"mqtt": 1883, "mqtts": 8883, "embedded": 1883}
_URL = re.compile(
    r"(?P<scheme>\w+)://(?:\[(?P<ipv6>[0-9a-f:.]+)\]|(?P<name>[\w.-]+))(?::(?P<port>\d{1,5}))?/?",
    re.IGNORECASE,
)


class BrokerAddress(NamedTuple):
    """The scheme, host and port of a broker's URL."""

    scheme: str
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_broker(url: str) -> BrokerAddress:
    """Split a broker's URL. The errors do not repeat it, in case it holds a password.

    >>> parse_broker("mqtts://broker.example")
    BrokerAddress(scheme='mqtts', host='broker.example', port=8883)
    """
    if "@" in url:
        raise ValueError("broker must not hold a user name or password. Use password_file")
    match = _URL.fullmatch(url.strip())
    if not match or (scheme := match["scheme"].lower()) not in PORTS:
        raise ValueError('broker must look like "mqtt://HOST:1883" or "mqtts://HOST:8883"')
    port = int(match["port"] or PORTS[scheme])
    if not 0 < port < 2**16:
        raise ValueError("broker must have a port from 1 to 65535")
    return BrokerAddress(scheme, match["ipv6"] or match["name"], port)


class BrokerSettings(Struct, frozen=True, kw_only=True):
    """The network's name, the broker's URL and the files to log in with.

    A subclass with a `__post_init__` of its own must call this one.
    """

    network: Id
    broker: str | None = None
    password_file: Path | None = None  # or the systemd credential "mqtt-password"
    ca_file: Path | None = None  # without it, the system's CAs are trusted
    cert_file: Path | None = None
    key_file: Path | None = None  # may be left out if `cert_file` holds the key too

    def __post_init__(self) -> None:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs its certificate. Add cert_file")
        plain = self.broker is not None and parse_broker(self.broker).scheme != "mqtts"
        if plain and (self.ca_file or self.cert_file):
            raise ValueError('ca_file and cert_file need TLS. Begin broker with "mqtts://"')

    @property
    def address(self) -> BrokerAddress:
        if self.broker is None:
            raise EdgefcError('no broker is set. Add broker = "mqtt://HOST" to the configuration.')
        return parse_broker(self.broker)
