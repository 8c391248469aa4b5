"""The one shape of a source, and what it yields."""

import time
from abc import ABC, abstractmethod
from collections.abc import Set
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, ClassVar, Generic, Literal, TypeVar

import msgspec

Quality = Literal["ok", "partial", "suspect", "imputed"]
Seconds = Annotated[float, msgspec.Meta(gt=0, le=86400)]

MAX_COUNT = 1e6  # in one sample; anything above is a code or garbage


class SourceError(Exception):
    """The source cannot go on until it is opened again. One line, with the cause and the fix."""


class Sample(msgspec.Struct, frozen=True):
    """What one detector saw in one stretch of time. Time that no sample covers is a gap."""

    detector: str
    start: float  # on `Clock.monotonic`; seconds since 1970 if `dated`
    length: float
    count: float | None  # None if a fault hides it
    occupancy: float | None = None  # percent
    speed: float | None = None
    fault: str | None = None
    quality: Quality = "ok"
    dated: bool = False
    position: Any = None  # JSON from which the source can go on after this sample

    @property
    def end(self) -> float:
        return self.start + self.length


class Clock:
    """The machine's two clocks. Samples are timed on the one that is never set."""

    def wall(self) -> float:
        """Seconds since 1970, which may be wrong or jump."""
        return time.time()

    def monotonic(self) -> float:
        """Seconds since some moment, which never jump."""
        if hasattr(time, "CLOCK_BOOTTIME"):  # goes on through a suspend, as traffic does
            return time.clock_gettime(time.CLOCK_BOOTTIME)
        return time.monotonic()


@dataclass(frozen=True)
class Context:
    """What a source is told besides its own table."""

    timezone: str = "UTC"  # of times that carry no offset
    position: Any = None  # of the last sample that was stored
    clock: Clock = field(default_factory=Clock)


class Settings(msgspec.Struct, frozen=True, kw_only=True):
    """A `[[source]]` table. `__post_init__` raises ValueError for what the types cannot say."""

    name: str | None = None


class LiveSettings(Settings, frozen=True, kw_only=True):
    """The keys that all sources but a replay share. Without stations, a source gives all it has."""

    stations: dict[str, list[int | str]] = {}
    grace_s: Seconds = 15  # how long a report may be overdue before the source counts as silent
    single_lane: bool = False
    freeway: bool = False  # no vehicle waits on these detectors, as some do at any signal

    @property
    def lull_s(self) -> float:
        """How long after its newest dated sample a sound device may have nothing more to give."""
        return 0

    @property
    def needs(self) -> str | None:
        """A library that these settings need, beyond that of their kind."""
        return None

    @property
    def detectors(self) -> tuple[str, ...]:
        """The detectors of all stations, each once."""
        return tuple(dict.fromkeys(str(one) for some in self.stations.values() for one in some))

    def numbers(self, what: str, lowest: int, highest: int) -> list[int]:
        """The detectors in order, for a source that numbers them."""
        for detector in self.detectors:
            plain = detector.isdecimal() and str(int(detector)) == detector
            if not plain or not lowest <= int(detector) <= highest:
                raise ValueError(
                    f'"{detector}" in stations is not a {what}. '
                    f"Use whole numbers from {lowest} to {highest}"
                )
        return sorted(map(int, self.detectors))


def read_secret(path: Path) -> str:
    """Read a password or community from its file."""
    try:
        return path.read_text("utf-8-sig").strip("\r\n")
    except (OSError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "this is not UTF-8"
        raise SourceError(f"{path}: {cause}. Put the secret there, on one line.") from None


S = TypeVar("S", bound=Settings)


class Source(ABC, Generic[S]):
    """A device or feed that gives samples.

    Opened by its constructor, and used by one thread. It only ever reads its device.

    After a `SourceError` or an `OSError` the caller closes it and makes another.
    """

    settings_type: ClassVar[type[Settings]]
    library: ClassVar[str | None] = None  # imported when the source opens, never before

    pause_s: float = 0  # how long the caller rests between two reads
    period_s: float | None = None  # between the device's reports, if it says
    caution: str | None = None  # what is amiss although it can go on, and the fix

    def __init__(self, settings: S, context: Context) -> None:
        self.settings = settings
        self.context = context

    @classmethod
    def find_keys(cls, settings: S, given: Set[str]) -> dict[str, Any]:
        """The keys that the device turns out to need, for `probe`. Those in `given` are fixed."""
        return {}

    def peek(self) -> list[Sample]:
        """What the device holds from before it was opened, as samples of no length, for `probe`."""
        return []

    @abstractmethod
    def read(self) -> list[Sample]:
        """The samples that are new, oldest first. It may wait a few seconds for them."""

    @abstractmethod
    def close(self) -> None:
        """Let go of the device. Closing twice does no harm."""
