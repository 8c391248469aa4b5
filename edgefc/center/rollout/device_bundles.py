"""What each device is offered, and whether that is still what it needs."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import msgspec
from msgspec import Struct

from edgefc.center.archive.owners import read_owners
from edgefc.center.archive.retired import Retired
from edgefc.center.database import Database
from edgefc.center.fleet.devices import Device
from edgefc.center.models.catalog import HIGHEST_BELIEVED, Model, find, read_models
from edgefc.protocol.exchange import Offer

NOTHING = Offer(model_version=0)


class DeviceBundle(Struct, frozen=True, kw_only=True):
    """A model as it was cut for one device."""

    device: str
    model: int
    offer: Offer  # `NOTHING` if the model has none of the device's stations
    claims: tuple[str, ...]
    owners: dict[str, str | None]  # of each station in it, as stamped
    reached: bool = False  # the device has run or refused it
    stand_ins: tuple[str, ...] = ()  # stations that it forecasts though they are no neighbors

    @property
    def version(self) -> int:
        return self.offer.model_version

    def runs_on(self, device: Device) -> bool:
        return 0 < self.version == device.model_version

    def refusal_by(self, device: Device) -> str | None:
        refused = device.status.refused if device.status else None
        return refused.reason if refused and 0 < self.version == refused.model_version else None


@dataclass(frozen=True)
class Plan:
    """The database's models, cuts and owners at one moment."""

    serving: Model | None
    trial: Model | None
    cuts: Mapping[str, DeviceBundle]
    owners: Mapping[str, str]
    owners_changed: bool = False  # since the stand-ins were chosen
    retired: Retired = field(default_factory=Retired)

    @classmethod
    def read(cls, database: Database) -> Self:
        models, owners = read_models(database), read_owners(database)
        serving, trial = find(models, "in service"), find(models, "on trial")
        changed = database.fact("stand_ins_for") != owners_digest(owners)
        return cls(serving, trial, read_cuts(database), owners, changed, Retired.read(database))

    def model_for(self, device: Device) -> Model | None:
        if not device.claims:
            return None
        if trial := self.trial:
            cut = self.cuts.get(device.id)
            has_it = cut is not None and cut.model == trial.version
            if has_it or device.id in trial.first_devices or not device.model_version:
                return trial
        return self.serving

    def needs_cut(self, device: Device) -> bool:
        """Whether the device's bundle is outdated, or its stand-ins may be."""
        may_change = self.owners_changed and self.model_for(device) is not None
        return may_change or self.is_outdated(device)

    def is_outdated(self, device: Device) -> bool:
        """Whether the device's bundle is of another model, or for other stations or owners."""
        model, cut = self.model_for(device), self.cuts.get(device.id)
        if model is None or cut is None:
            return model is not None
        # As after a restored backup, or a bundle from a USB stick that the center had not heard of.
        too_low = 0 < cut.version < device.highest_version <= HIGHEST_BELIEVED and not cut.reached
        return (
            too_low
            or (cut.model, cut.claims) != (model.version, device.claims)
            or any(self.owners.get(station) != owner for station, owner in cut.owners.items())
        )

    def offer_for(self, device: Device) -> Offer:
        cut = self.cuts.get(device.id)
        return cut.offer if cut and device.claims else NOTHING


def owners_digest(owners: Mapping[str, str]) -> int:
    """A number that changes whenever any station's owner does."""
    return zlib.crc32(msgspec.json.encode(owners, order="sorted"))


def read_cuts(database: Database) -> dict[str, DeviceBundle]:
    records = database.column("SELECT record FROM cuts")
    return {cut.device: cut for cut in map(msgspec.json.Decoder(DeviceBundle).decode, records)}


def save_cut(database: Database, cut: DeviceBundle) -> None:
    database.execute("REPLACE INTO cuts VALUES (?, ?)", cut.device, msgspec.json.encode(cut))
    database.bump("plan_changed")


def mark_reached(database: Database, device: Device) -> None:
    if record := database.value("SELECT record FROM cuts WHERE device = ?", device.id):
        cut = msgspec.json.decode(record, type=DeviceBundle)
        if not cut.reached and (cut.runs_on(device) or cut.refusal_by(device) is not None):
            save_cut(database, msgspec.structs.replace(cut, reached=True))
