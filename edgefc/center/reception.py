"""Ingestion: a batch of messages is stored in one transaction, and only then answered."""

import logging
import sqlite3
import time
from collections.abc import Sequence

from msgspec import Struct
from msgspec.structs import replace

from edgefc.center.archive import owners, uploads
from edgefc.center.archive.retired import Retired, station_of
from edgefc.center.archive.screening import UploadScreening
from edgefc.center.config import CenterConfig
from edgefc.center.database import Database
from edgefc.center.fleet import record
from edgefc.center.fleet.devices import Device, read_devices, save_devices
from edgefc.center.fleet.presence import Presence
from edgefc.center.fleet.retained import mark_for_clearing
from edgefc.center.limits import MAX_DEVICES, Allowance
from edgefc.center.rollout.device_bundles import mark_reached
from edgefc.center.status.heartbeat import Counters
from edgefc.core.daemon import RateLimitedLog
from edgefc.protocol.connection import Received
from edgefc.protocol.exchange import Ack, Fetch, Hello, Recall, Upload
from edgefc.protocol.fields import YEAR_2200
from edgefc.protocol.messages import Event, Forecast, Status
from edgefc.protocol.topics import CENTER

UNKNOWN_STORE = "unknown"  # in an `Ack` that is sent only to ask for a hello

log = logging.getLogger(__name__)


class Reception:
    """Stores what devices send, and keeps the record of each device."""

    def __init__(self, config: CenterConfig, database: Database, counters: Counters) -> None:
        self.devices = read_devices(database)
        # Each device's newest request of a kind. It asks again if that goes unanswered.
        self.hellos: set[str] = set()
        self.fetches: dict[str, Fetch] = {}
        self.recalls: dict[str, Recall] = {}
        self.raised: list[Event] = []  # by the center, over the last batch's readings
        self._config, self._database, self._counters = config, database, counters
        self._forgotten = database.fact("devices_forgotten")
        self._retired = Retired()
        self._unsaved: set[str] = set()
        self._greeted: set[str] = set()  # that have said hello since we connected
        self._allowances: dict[str, Allowance] = {}
        self._acks: list[tuple[str, Ack]] = []
        self._presence = Presence(config.interval)
        self._screening = UploadScreening(database, int(config.interval), config.measure)
        self._warnings = RateLimitedLog(log)

    def reconnected(self) -> None:
        """Nobody is known to be online, or to have been heard in full, until they say so again."""
        self._greeted.clear()
        self._presence.reconnected(time.time())
        for device in self.devices.values():
            self._update(replace(device, online=False))

    def take(self, batch: Sequence[Received], now: float) -> list[tuple[str, Ack]]:
        """Store a batch, and return the acks to send. If it raises, nothing was stored."""
        self._acks, self.raised = [], []
        self._drop_forgotten()
        if batch or self._unsaved:
            with self._database.transaction():
                self._retired = Retired.read(self._database)  # in here, so no renaming overtakes
                for received in batch:
                    self._take_safely(received, now)
                save_devices(self._database, [self.devices[name] for name in self._unsaved])
            self._unsaved.clear()
        return self._acks

    def review_presence(self, now: float) -> tuple[list[Event], list[tuple[str, Ack]]]:
        """Record who has gone offline or is back. Returns the events and the acks to send."""
        self._acks = []
        changes, to_ask = self._presence.review(self.devices, now)
        if changes:
            with self._database.transaction():
                self._drop_forgotten()
                changes = [change for change in changes if change[0].id in self.devices]
                save_devices(self._database, [device for device, _ in changes])
                for _, event in changes:
                    record.record_event(self._database, event)
            self.devices.update((device.id, device) for device, _ in changes)
        for device in to_ask:
            self._greeted.discard(device.id)
            self._ask_for_hello(device)
        return [event for _, event in changes], self._acks

    def _take_safely(self, received: Received, now: float) -> None:
        self._counters.messages += 1
        try:
            self._take(received, now)
        except sqlite3.Error:
            raise  # the disk's fault, not the message's
        except Exception as error:  # one message must not cost the others theirs
            self._counters.messages_dropped += 1
            kind, sender, _ = received.address
            self._warnings.warning("fault", f"dropped a {kind} message from {sender}: {error!r}.")

    def _take(self, received: Received, now: float) -> None:
        sender, message = received.address.sender, received.message
        if isinstance(message, Forecast):
            self._take_forecast(message, received.retained, now)
        elif message is not None and (device := self._admit(sender, message, now)):
            device = device if received.retained else _heard(device, message, now)
            self._update(self._answer(device, message, received.retained, now))

    def _answer(self, device: Device, message: Struct, retained: bool, now: float) -> Device:
        match message:
            case Upload():
                return self._take_upload(device, message)
            case Hello():
                return self._take_hello(device, message)
            case Status():
                return self._take_status(device, message, retained, now)
            case Event():
                self._counters.events += 1
                station = message.station and self._retired.current(message.station)
                record.record_event(self._database, replace(message, station=station))
            case Fetch():
                self.fetches[device.id] = message
            case Recall():
                self.recalls[device.id] = message
        return device

    def _admit(self, sender: str, message: Struct, now: float) -> Device | None:
        known = sender in self.devices
        if sender == CENTER or (not known and isinstance(message, Status) and not message.online):
            return None  # such as the will of a device that was forgotten
        if not known and len(self.devices) >= MAX_DEVICES:
            text = f"the center is at its limit of {MAX_DEVICES:,} devices, and ignores {sender}."
            self._warnings.warning("devices", f"{text} See `edgefc center forget`.")
        elif not self._allowances.setdefault(sender, Allowance(now)).spend(now):
            self._warnings.warning("rate", f"{sender} sends too many messages; dropping some.")
        else:
            return self.devices.get(sender) or Device(id=sender)
        self._counters.messages_dropped += 1
        return None

    def _take_upload(self, device: Device, upload: Upload) -> Device:
        if (retired := self._retired.for_device(device.claims)).ids:
            readings = [(retired.current(station), *rest) for station, *rest in upload.readings]
            upload = replace(upload, readings=readings)
        upload = self._screening.judge(device.id, upload, self.raised.append)
        ack = uploads.take_upload(self._database, device.id, upload, self._config.interval)
        self._counters.uploads += 1
        taken = ack.held >= upload.through
        self._counters.readings += len(upload.readings) if taken else 0
        self._acknowledge(device, ack)
        return replace(device, store=upload.store, problem=None if taken else ack.problem)

    def _take_hello(self, device: Device, hello: Hello) -> Device:
        changed = device.after_hello(hello)
        fault = uploads.interval_fault(hello.interval_s, self._config.interval)
        changed = replace(changed, claims=() if fault else changed.claims, problem=fault)
        retired = self._retired.for_device(changed.claims)
        foreign = owners.claim(self._database, device.id, map(retired.current, changed.claims))
        for dropped in set(device.claims).difference(changed.claims):
            if dropped in retired:
                mark_for_clearing(self._database, "station", station_of(dropped))
        problem = fault or owners.describe_conflict(device.id, foreign)
        if (changed.claims, changed.highest_version) != (device.claims, device.highest_version):
            self._database.bump("plan_changed")
        mark_reached(self._database, changed)
        self.hellos.add(device.id)
        if hello.store:
            self._greeted.add(device.id)
            self._acknowledge(
                device, uploads.holding(self._database, device.id, hello.store, problem)
            )
        return changed

    def _take_status(self, device: Device, status: Status, retained: bool, now: float) -> Device:
        changed = device.after_status(status, now, retained)
        if changed.cloned_at != device.cloned_at:
            self._warnings.warning(
                f"clone {device.id}",
                f'two agents take turns as "{device.id}", as from a cloned card. '
                "Give each device its own id.",
            )
        if _model_news(changed) != _model_news(device):
            self._database.bump("plan_changed")
            mark_reached(self._database, changed)
        if status.online and device.id not in self._greeted:
            self._ask_for_hello(device)
        return changed

    def _ask_for_hello(self, device: Device) -> None:
        store = device.store or UNKNOWN_STORE
        self._acknowledge(device, uploads.holding(self._database, device.id, store))

    def _take_forecast(self, forecast: Forecast, retained: bool, now: float) -> None:
        self._counters.forecasts += 1
        origin = int(forecast.origin.timestamp())
        if forecast.interval_s != self._config.interval or not 0 <= origin < YEAR_2200:
            return
        device = self.devices.get(forecast.device)
        if forecast.station not in self._retired:
            record.record_forecast(self._database, forecast)
        elif device and forecast.station in device.claims:
            station = self._retired.for_device(device.claims).current(forecast.station)
            record.record_forecast(self._database, replace(forecast, station=station))
        else:  # from a neighbor that has yet to take the next bundle
            mark_for_clearing(self._database, "station", station_of(forecast.station))
        if device and not retained:
            self._update(device.after_slot(origin, now))

    def _acknowledge(self, device: Device, ack: Ack) -> None:
        if ack.problem:
            self._warnings.warning(f"problem {device.id}", f"{device.id}: {ack.problem}")
        self._acks.append((device.id, replace(ack, hello_wanted=device.id not in self._greeted)))

    def _update(self, device: Device) -> None:
        if device is not self.devices.get(device.id):
            self.devices[device.id] = device
            self._unsaved.add(device.id)

    def _drop_forgotten(self) -> None:
        if (forgotten := self._database.fact("devices_forgotten")) != self._forgotten:
            self._forgotten = forgotten
            for name in self.devices.keys() - read_devices(self._database).keys():
                del self.devices[name]
                self._allowances.pop(name, None)
                self._greeted.discard(name)
                self._unsaved.discard(name)


def _heard(device: Device, message: Struct, now: float) -> Device:
    is_will = isinstance(message, Status) and not message.online
    return device if is_will else replace(device, heard_at=now)


def _model_news(device: Device) -> object:
    return device.model_version, device.status and device.status.refused
