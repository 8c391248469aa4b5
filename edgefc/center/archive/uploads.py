"""Taking a device's readings. The caller sends each `Ack` only after it has committed."""

from collections.abc import Mapping

from edgefc.center.archive.owners import claim, describe_conflict
from edgefc.center.database import Database
from edgefc.center.limits import MAX_SET_ASIDE, MAX_STORES
from edgefc.core.times import format_duration
from edgefc.protocol.exchange import Ack, Upload


def holding(database: Database, device: str, store: str, problem: str | None = None) -> Ack:
    """Return the ack that says how much of a device's store the archive has."""
    held, held_slot = database.execute(
        "SELECT held, held_slot FROM stores WHERE device = ? AND store = ?", device, store
    ).fetchone() or (0, None)
    return Ack(store=store, held=held, held_slot=held_slot, problem=problem)


def take_upload(database: Database, device: str, upload: Upload, interval_s: int) -> Ack:
    """Store an upload, and return its ack.

    The same stored result however often, and in whatever order, uploads come.
    """
    if problem := _fault_in(upload, interval_s):
        return holding(database, device, upload.store, problem)
    foreign = claim(database, device, {reading[0] for reading in upload.readings})
    if foreign and (problem := _lack_of_room(database, device, foreign)):
        return holding(database, device, upload.store, problem)
    database.execute_many(
        "INSERT OR IGNORE INTO set_aside VALUES (?, ?, ?, ?, ?)",
        [(device, *reading) for reading in upload.readings if reading[0] in foreign],
    )
    added = database.execute_many(
        "INSERT OR IGNORE INTO readings (station, slot, value, quality) VALUES (?, ?, ?, ?)",
        [reading for reading in upload.readings if reading[0] not in foreign],
    )
    if added > 0:
        database.bump("readings_changed")
    _advance(database, device, upload)
    return holding(database, device, upload.store, describe_conflict(device, foreign))


def interval_fault(theirs_s: int, ours_s: int) -> str | None:
    """Say what to do about a device on another interval; None if it is on ours."""
    if theirs_s == ours_s:
        return None
    ours = format_duration(ours_s)
    return (
        f"the device's interval is {format_duration(theirs_s)}, and the center's is {ours}. "
        f'Set interval = "{ours}" on the device.'
    )


def _fault_in(upload: Upload, interval_s: int) -> str | None:
    if problem := interval_fault(upload.interval_s, interval_s):
        return problem
    if any(reading[1] % interval_s for reading in upload.readings):
        return "an upload has times that are not the starts of slots. Upgrade the device's edgefc."
    return None


def _lack_of_room(database: Database, device: str, foreign: Mapping[str, str | None]) -> str | None:
    if None in foreign.values():
        return describe_conflict(device, foreign)
    if database.value("SELECT count(*) FROM set_aside WHERE device = ?", device) >= MAX_SET_ASIDE:
        return (
            f"no more readings are taken until this is mended: {describe_conflict(device, foreign)}"
        )
    return None


def _advance(database: Database, device: str, upload: Upload) -> None:
    """Only if nothing that the device still has lies between what is held and this upload."""
    held = holding(database, device, upload.store).held
    if upload.after > max(held, upload.floor) or upload.through <= held:
        return
    last_slot = upload.readings[-1][1] if upload.readings else None
    database.execute(
        "REPLACE INTO stores VALUES (?, ?, ?, ?)", device, upload.store, upload.through, last_slot
    )
    if not held:
        database.execute(
            "DELETE FROM stores WHERE rowid IN "
            "(SELECT rowid FROM stores WHERE device = ? ORDER BY rowid DESC LIMIT -1 OFFSET ?)",
            *(device, MAX_STORES),
        )
