"""What the center knows of each device, and how each message changes that."""

from collections.abc import Iterable, Mapping

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from edgefc.center.database import Database
from edgefc.core.times import HOUR
from edgefc.protocol.exchange import Hello
from edgefc.protocol.messages import Status

REMEMBERED_INSTANCES = 4
CLONE_SHOWN_S = HOUR  # after it was last seen
QUIET_SLOTS = 3
SHORTEST_QUIET_S = 10.0  # in a fast replay: time enough to fetch a bundle, or to restart


class Device(Struct, frozen=True, kw_only=True):
    """The center's record of one device. Fields that end in `_at` are by the center's clock."""

    id: str
    claims: tuple[str, ...] = ()
    store: str | None = None
    timezone: str | None = None
    highest_version: int = 0
    model_version: int = 0
    problem: str | None = None  # why its readings are not being taken
    status: Status | None = None
    online: bool = False
    heard_at: float | None = None
    clock_ahead_s: float | None = None
    instances: tuple[str, ...] = ()  # newest last
    cloned_at: float | None = None
    origin: int | None = None  # the slot that it closed last
    origin_at: float = 0
    pace_s: float = 0  # real time between its last two slots
    offline_since: float | None = None  # when `Presence` reported it, until it is heard again

    @property
    def is_online(self) -> bool:
        """Connected by its own last word (`online`), and not found silent since."""
        since = self.offline_since
        return self.online and (since is None or (self.heard_at or 0) > since)

    @property
    def replay(self) -> bool:
        """Whether it plays a file, so that its time is not the wall clock's."""
        return bool(self.status and self.status.replay)

    def is_clone(self, now: float) -> bool:
        """Whether two agents have lately taken turns under its id."""
        return self.cloned_at is not None and now - self.cloned_at < CLONE_SHOWN_S

    def patience_s(self, interval_s: int) -> float:
        """How long, in real time, it may go without a slot before it counts as idle."""
        slot_s = min(self.pace_s, interval_s) if self.replay else interval_s
        return max(QUIET_SLOTS * slot_s, SHORTEST_QUIET_S)

    def after_hello(self, hello: Hello) -> "Device":
        """Return the record with a hello's claims and versions."""
        return replace(
            self,
            claims=tuple(sorted(set(hello.stations))) or (() if hello.store else self.claims),
            store=hello.store or self.store,
            timezone=hello.timezone,
            model_version=hello.model_version,
            highest_version=max(hello.highest_version, hello.model_version),
        )

    def after_status(self, status: Status, now: float, retained: bool) -> "Device":
        """Return the record with a status or a will."""
        if not status.online:  # a will was written when it connected, so it knows nothing newer
            return replace(self, online=False, status=self.status or status)
        device = replace(
            self,
            status=status,
            online=True,
            model_version=status.model_version,
            highest_version=max(self.highest_version, status.model_version),
        )
        if retained:
            return device
        on_wall_clock = status.time is not None and not status.replay
        ahead_s = status.time.timestamp() - now if status.time and on_wall_clock else None
        earlier = [instance for instance in self.instances if instance != status.instance]
        return replace(
            device,
            clock_ahead_s=ahead_s,
            instances=(*earlier, status.instance)[-REMEMBERED_INSTANCES:],
            # A process that was followed by another never speaks again, unless both are running.
            cloned_at=now if status.instance in self.instances[:-1] else self.cloned_at,
        )

    def after_slot(self, origin: int, now: float) -> "Device":
        """Return the record once it has forecast from this slot."""
        if origin == self.origin:
            return self
        pace_s = now - self.origin_at if self.origin is not None else 0
        return replace(self, heard_at=now, origin=origin, origin_at=now, pace_s=pace_s)


def read_devices(database: Database) -> dict[str, Device]:
    """Return every device's record, by id."""
    records = database.column("SELECT record FROM devices ORDER BY device")
    return {device.id: device for device in map(msgspec.json.Decoder(Device).decode, records)}


def save_devices(database: Database, devices: Iterable[Device]) -> None:
    rows = [(device.id, msgspec.json.encode(device)) for device in devices]
    database.execute_many("REPLACE INTO devices VALUES (?, ?)", rows)


def conflicts(devices: Iterable[Device], owners: Mapping[str, str]) -> dict[str, list[str]]:
    """For each disputed station, the devices that claim it without owning it."""
    rivals: dict[str, list[str]] = {}
    for device in devices:
        for station in device.claims:
            if owners.get(station, device.id) != device.id:
                rivals.setdefault(station, []).append(device.id)
    return rivals
