"""Cutting and signing a bundle for each device that needs one. It runs apart from ingestion."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, TypeVar

from edgefc.center.config import CenterConfig
from edgefc.center.database import Database
from edgefc.center.fleet.devices import Device, read_devices
from edgefc.center.models.catalog import HIGHEST_BELIEVED, Model, bundle_path, new_version
from edgefc.center.models.renaming import as_counted
from edgefc.center.rollout.device_bundles import (
    NOTHING,
    DeviceBundle,
    Plan,
    owners_digest,
    save_cut,
)
from edgefc.center.rollout.stand_ins import choose_stand_ins, standing_in
from edgefc.forecast.bundles import container
from edgefc.forecast.bundles.bundle import Bundle
from edgefc.forecast.bundles.keys import SigningKey, read_signing_key
from edgefc.forecast.bundles.packing import pack, read_bundle
from edgefc.protocol.exchange import Offer

BATCH = 20  # cuts in one transaction
DELETED_BLOBS = 500  # in one transaction
KEPT_CUTS = 2  # for each device, so that a download under way can finish

T = TypeVar("T")


class Packed(NamedTuple):
    cut: DeviceBundle
    blobs: Mapping[str, bytes]


def cut_for_devices(config: CenterConfig) -> int:
    """Returns how many cuts it made."""
    key, made = read_signing_key(config.signing_key), 0
    with Database(config.state_dir) as database:
        plan, fleet = Plan.read(database), list(read_devices(database).values())
        fleet.sort(key=lambda device: not device.online)
        earlier = {name: cut.stand_ins for name, cut in plan.cuts.items()}
        for model in filter(None, (plan.serving, plan.trial)):
            served = [device for device in fleet if plan.model_for(device) is model]
            if not any(map(plan.needs_cut, served)):
                continue
            bundle = read_bundle(bundle_path(config.state_dir, model.version))
            chosen = choose_stand_ins(bundle, fleet, plan.owners, earlier)
            devices = [
                device
                for device in served
                if plan.is_outdated(device) or chosen.get(device.id, ()) != earlier[device.id]
            ]
            if not devices:
                continue
            version = _version_for(database, model, devices, plan, fleet)
            stamped = bundle.stamped(network=config.network, model_version=version)
            for batch in _batches(devices, BATCH):
                cuts = [
                    cut_for(one, own, model, plan.owners, key, chosen.get(one.id, ()))
                    for one in batch
                    for own in [as_counted(stamped, one.claims, plan.retired)]
                ]
                _save(database, cuts)
            made += len(devices)
        if plan.owners_changed:
            with database.transaction():
                database.set_fact("stand_ins_for", owners_digest(plan.owners))
                database.bump("plan_changed")
        _prune_blobs(database)
    return made


def cut_for(
    device: Device,
    bundle: Bundle,
    model: Model,
    owners: Mapping[str, str],
    key: SigningKey,
    stand_ins: tuple[str, ...] = (),
) -> Packed:
    """The signed bundle for a device's stations, their neighbors and `stand_ins`."""
    bundle = standing_in(bundle, device.claims, stand_ins)
    offer, blobs = NOTHING, {}
    stations: Sequence[str] = ()
    if part := bundle.for_owner(device.claims):
        stations = part.info.stations
        content = pack(part.stamped(owners={s: owners[s] for s in stations if s in owners}), key)
        head = container.head_of(content)
        name = container.digest(head)
        blobs = {name: head, **container.split_blobs(content, container.read_manifest(head))}
        offer = Offer(model_version=part.info.model_version, head=name, head_bytes=len(head))
    cut = DeviceBundle(
        device=device.id,
        model=model.version,
        offer=offer,
        claims=device.claims,
        owners={station: owners.get(station) for station in stations},
        stand_ins=stand_ins,
    )
    return Packed(cut, blobs)


def _version_for(
    database: Database, model: Model, devices: Sequence[Device], plan: Plan, fleet: Sequence[Device]
) -> int:
    """The model's own, unless one of these devices has had that version or a higher one."""
    had = [plan.cuts[device.id].version for device in devices if device.id in plan.cuts]
    had += [d.highest_version for d in devices if d.highest_version <= HIGHEST_BELIEVED]
    if max(had, default=0) < model.version:
        return model.version
    version = new_version(database, [device.highest_version for device in fleet])
    database.execute("REPLACE INTO versions VALUES (?, ?)", version, model.version)
    return version


def _save(database: Database, batch: Sequence[Packed]) -> None:
    with database.transaction():
        for cut, blobs in batch:
            database.execute_many("INSERT OR IGNORE INTO blobs VALUES (?, ?)", list(blobs.items()))
            database.execute(
                "REPLACE INTO cut_blobs VALUES (?, ?, ?)", cut.device, cut.version, " ".join(blobs)
            )
            database.execute(
                "DELETE FROM cut_blobs WHERE rowid IN "
                "(SELECT rowid FROM cut_blobs WHERE device = ? "
                "ORDER BY rowid DESC LIMIT -1 OFFSET ?)",
                *(cut.device, KEPT_CUTS),
            )
            save_cut(database, cut)


def _prune_blobs(database: Database) -> None:
    """Safe because only one cutter runs at a time, and nobody else adds blobs."""
    unused = set(database.column("SELECT sha256 FROM blobs"))
    for (hashes,) in database.execute("SELECT hashes FROM cut_blobs"):
        unused.difference_update(hashes.split())
    for batch in _batches([(name,) for name in unused], DELETED_BLOBS):
        with database.transaction():
            database.execute_many("DELETE FROM blobs WHERE sha256 = ?", batch)


def _batches(items: Sequence[T], size: int) -> Iterator[Sequence[T]]:
    return (items[first : first + size] for first in range(0, len(items), size))
