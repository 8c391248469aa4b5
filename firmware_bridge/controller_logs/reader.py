"""What the readers of controllers' own logs share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Annotated, NamedTuple
from urllib.parse import unquote, urlsplit

import msgspec

from firmware_bridge.controller_logs.cursor import Mark, Step
from firmware_bridge.ports import host_and_port
from firmware_bridge.source import LiveSettings, Seconds, read_secret

PORTS = {"http": 80, "https": 443, "ftp": 21, "sftp": 22}
EVENTS_PER_READ = 1000
# The keys that mean something only with these kinds of URL.
URL_KEYS = {
    "user": tuple(PORTS),
    "password_file": tuple(PORTS),
    "key_file": ("sftp",),
    "host_key": ("sftp",),
    "active": ("ftp",),
    "ca_file": ("https",),
}


class Url(NamedTuple):
    """A controller's URL, taken apart."""

    scheme: str
    host: str
    port: int
    path: str
    user: str | None


def parse_url(text: str) -> Url:
    """Take a URL apart. Raises ValueError, without repeating what may hold a password."""
    try:
        parts = urlsplit(text)
        login, _, address = parts.netloc.rpartition("@")
        host, port = host_and_port(address, PORTS[parts.scheme])
        path = unquote(parts.path)
        if parts.query or parts.fragment or "@" in path or not unquote(text).isprintable():
            raise ValueError
    except (KeyError, ValueError):
        raise ValueError(
            'url is not that of a log. Write it like "http://192.0.2.10" for MaxTime, or like '
            '"sftp://192.0.2.10/set1" or "ftp://192.0.2.10/set1" for Econolite'
        ) from None
    if ":" in login:
        raise ValueError("url holds a password, which logs would show. Use user and password_file")
    return Url(parts.scheme, host, port, path, unquote(login) or None)


class FetchSettings(LiveSettings, frozen=True, kw_only=True):
    """The keys that reach a controller's log and log in to it."""

    url: str | None = None
    user: str | None = None
    password_file: Path | None = None
    key_file: Path | None = None
    host_key: Annotated[str, msgspec.Meta(max_length=100)] | None = None
    active: bool = False
    ca_file: Path | None = None
    timeout_s: Seconds = 30

    def __post_init__(self) -> None:
        url = parse_url(self.url) if self.url is not None else None
        for key, schemes in URL_KEYS.items():
            if getattr(self, key) and (url is None or url.scheme not in schemes):
                kind = f" of {schemes[0]}://" if len(schemes) == 1 else ""
                raise ValueError(f"{key} goes with a url{kind}. Leave it out")
        if url and (url.scheme == "sftp" or self.password_file) and not (self.user or url.user):
            raise ValueError("this login needs a name. Add user")

    def login(self) -> tuple[str | None, str | None]:
        """The user and the password, as far as they are given."""
        user = self.user or parse_url(self.url or "").user
        return user, read_secret(self.password_file) if self.password_file else None


class LogReader(ABC):
    """Gives a controller's events in order, each once, from after a mark."""

    caution: str | None = None  # what is amiss although it can go on, and the fix
    quiet_s = 0.0  # for how long after the last event the controller is known to have had no other

    def __init__(self, mark: Mark | None) -> None:
        self.mark = mark
        self._steps: Iterator[Step] = iter(())

    def read(self) -> list[Step]:
        """The next events, or none if there is no news."""
        while not (steps := list(islice(self._steps, EVENTS_PER_READ))):
            if (more := self._look()) is None:
                return []
            self._steps = more
        self.mark, self.quiet_s = steps[-1].mark, 0
        return steps

    @abstractmethod
    def _look(self) -> Iterator[Step] | None:
        """The new events of the next file or answer, or None if this poll has no more."""

    @abstractmethod
    def close(self) -> None:
        """Let go of the controller."""
