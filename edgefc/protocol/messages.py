"""What agents publish for anyone to read. Readers ignore fields that they don't know."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from edgefc.core.readings import Basis, Measure, Quality
from edgefc.protocol.fields import (
    MAX_DEVICE_STATIONS,
    MAX_TEXT,
    Id,
    IntervalSeconds,
    Natural,
    StationId,
    Text,
    Time,
    Value,
)

COUNTS_SLOTS = 12  # each counts message repeats this many, so a lost one heals itself

Steps = Annotated[list[Value], Meta(min_length=1, max_length=96)]
EventKind = Literal[
    "detector_fault",
    "detector_recovered",
    "unusual_traffic",
    "model_installed",
    "model_refused",
    "model_rolled_back",
    "clock",
    "storage",
    "device_offline",  # raised by the center, like the next
    "device_online",
]


def clip(text: str) -> str:
    """Text cut to what a `Text` field takes."""
    return text[:MAX_TEXT]


class Forecast(Struct, frozen=True, kw_only=True):
    """A station's next slots. `value[0]` is for the slot after `origin`."""

    station: StationId
    device: Id
    role: Literal["own", "neighbor"]
    measure: Measure
    origin: Time
    interval_s: IntervalSeconds
    model: Text
    model_version: Natural
    basis: Basis
    value: Steps
    level: Annotated[float, Meta(gt=0, lt=1)]
    lower: Steps
    upper: Steps


class Counts(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A station's newest readings, oldest first and ending at `slot`. A missing one is null."""

    station: StationId
    slot: Time
    interval_s: IntervalSeconds
    value: Annotated[list[Value | None], Meta(min_length=1, max_length=COUNTS_SLOTS)]
    quality: Annotated[list[Quality | None], Meta(min_length=1, max_length=COUNTS_SLOTS)]

    def __post_init__(self) -> None:
        if [v is None for v in self.value] != [q is None for q in self.quality]:
            raise ValueError("value and quality do not match")


class Refusal(Struct, frozen=True):
    """A bundle that a device would not install, or went back from."""

    model_version: Natural
    reason: Text


class Status(Struct, frozen=True, kw_only=True):
    """How a device is doing. Its will is the same message with `online` false."""

    device: Id
    online: bool
    instance: Text = ""  # new at each start; two that take turns are a cloned device
    software: Text = ""
    time: Time | None = None  # by the agent's clock; null while that is not trusted
    replay: bool = False  # the clock is a replay's, so it says nothing of the wall clock
    stations: Annotated[list[StationId], Meta(max_length=MAX_DEVICE_STATIONS)] = []
    model: Text = ""
    model_version: Natural = 0
    on_trial: bool = False  # the bundle is new, and may yet be gone back from
    refused: Refusal | None = None
    backlog: Natural = 0  # readings that the center has not acknowledged
    lost: Natural = 0  # readings dropped before the center had them
    detectors: dict[Text, Text] = {}  # "ok", or the fault
    problems: list[Text] = []


class Event(Struct, frozen=True, kw_only=True):
    """Something that an operator would want to hear of once."""

    device: Id  # that raised it; in an event of the center's, the one that it is about
    time: Time
    kind: EventKind
    station: StationId | None = None
    text: Text
    observed: Value | None = None  # of unusual traffic: the mean reading since `start`
    typical: Value | None = None  # of unusual traffic: the historical average of the same slots
    start: Time | None = None  # of unusual traffic: when it began
    end: Time | None = None  # of unusual traffic: set in a second event, once it is over
