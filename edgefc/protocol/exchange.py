"""What an agent and the center say to each other.

Every exchange starts at the device and can be repeated, so neither side depends on the broker
to keep anything: a message that gets no answer is sent again.
"""

from typing import Annotated

from msgspec import Meta, Struct

from edgefc.core.readings import Quality
from edgefc.protocol.fields import (
    MAX_DEVICE_STATIONS,
    Id,
    IntervalSeconds,
    Natural,
    Sha256,
    Slot,
    StationId,
    Text,
    Value,
)

MAX_BATCH = 1500  # readings in one message, which must also fit in MAX_MESSAGE_BYTES
MAX_WANTED = 256  # blobs named in one fetch
CHUNK_BYTES = 32 * 1024

Stations = Annotated[list[StationId], Meta(max_length=MAX_DEVICE_STATIONS)]
Readings = Annotated[list[tuple[StationId, Slot, Value, Quality]], Meta(max_length=MAX_BATCH)]


class Upload(Struct, frozen=True, kw_only=True):
    """A device's readings numbered above `after` and up to `through`, in that order.

    A store numbers its readings as it commits them. One that starts again takes a new `store` id.
    """

    store: Id
    interval_s: IntervalSeconds
    after: Natural
    through: Natural
    floor: Natural  # the device no longer has the readings numbered up to this
    readings: Readings
    screened: bool = False  # the device has marked implausible readings, so the center need not


class Ack(Struct, frozen=True, kw_only=True):
    """The center has committed this store's readings up to number `held`, with none left out.

    It answers every upload and hello. The device goes on from `held`, even if that is a step back.
    """

    store: Id
    held: Natural
    held_slot: Slot | None = None  # of reading `held`: a store put back from a copy disagrees
    problem: Text | None = None  # why readings are not being taken, for the device's log
    hello_wanted: bool = False  # the center has started since the device's last `Hello`


class Hello(Struct, frozen=True, kw_only=True, tag="hello"):
    """Claims a device's stations and asks for an `Ack` and an `Offer`."""

    store: Id | None  # none from a command, which only wants the offer
    stations: Stations
    interval_s: IntervalSeconds
    timezone: Text
    model_version: Natural
    highest_version: Natural  # that it ever installed; it takes only a higher one


class Fetch(Struct, frozen=True, tag="fetch"):
    """Asks for blobs, each from an offset. One `Chunk` answers with as much as fits."""

    wanted: Annotated[list[tuple[Sha256, Natural]], Meta(max_length=MAX_WANTED)]


class Recall(Struct, frozen=True, tag="recall"):
    """Asks for archived readings from `start` until `end`, to warm up a new or wiped device."""

    stations: Stations
    start: Slot
    end: Slot


Request = Hello | Fetch | Recall


class Offer(Struct, frozen=True, kw_only=True):
    """The bundle that a device should run. Its head is a blob, and names the other blobs."""

    model_version: Natural  # 0 while the center has none for this device
    head: Sha256 | None = None
    head_bytes: Natural = 0


class Piece(Struct, frozen=True, array_like=True):
    blob: Sha256
    offset: Natural
    content: bytes


class Chunk(Struct, frozen=True):
    """Answers a `Fetch`. Alone among the messages it is MessagePack, since it carries bytes."""

    pieces: Annotated[list[Piece], Meta(max_length=MAX_WANTED)]


class Recalled(Struct, frozen=True):
    """Answers a `Recall` from `start` until `end`, which is sooner than asked if no more fit."""

    start: Slot
    end: Slot
    readings: Readings
