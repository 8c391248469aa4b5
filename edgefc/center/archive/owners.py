"""Which device's readings count for a station. The first claim binds."""

from collections.abc import Iterable, Mapping, Sequence

from edgefc.center.archive.retired import Retired
from edgefc.center.database import Database
from edgefc.center.limits import MAX_STATIONS


def read_owners(database: Database) -> dict[str, str]:
    """Return the device that owns each station, leaving out those with none."""
    return dict(database.execute("SELECT station, owner FROM stations WHERE owner IS NOT NULL"))


def list_stations(database: Database, stations: Iterable[str]) -> None:
    """Make stations known, with no owner if they are new. Ids that are out of use stay so."""
    with database.transaction():
        retired = Retired.read(database)
        rows = [(station,) for station in stations if station not in retired]
        database.execute_many("INSERT OR IGNORE INTO stations VALUES (?, NULL)", rows)


def owner_of(database: Database, station: str) -> str | None:
    owner: str | None = database.value("SELECT owner FROM stations WHERE station = ?", station)
    return owner


def claim(database: Database, device: str, stations: Iterable[str]) -> dict[str, str | None]:
    """Bind the stations that are free. Returns the rest with their owners: None past the limit."""
    owners = {station: owner_of(database, station) for station in stations}
    if None in owners.values():
        retired = Retired.read(database)
        owners = {station: owner for station, owner in owners.items() if station not in retired}
    if free := [station for station, owner in owners.items() if owner is None]:
        owned = database.value("SELECT count(*) FROM stations WHERE owner IS NOT NULL")
        if owned + len(free) <= MAX_STATIONS:
            assign(database, free, device)
            owners.update(dict.fromkeys(free, device))
    return {station: owner for station, owner in owners.items() if owner != device}


def assign(database: Database, stations: Sequence[str], device: str | None) -> int:
    """Give stations to a device, or to none. Returns how many of its set-aside readings came in."""
    with database.transaction():
        database.execute_many(
            "REPLACE INTO stations VALUES (?, ?)", [(s, device) for s in stations]
        )
        pairs = [(device, station) for station in stations]
        taken = database.execute_many(
            "INSERT OR IGNORE INTO readings (slot, station, value, quality) "
            "SELECT slot, station, value, quality FROM set_aside WHERE device = ? AND station = ?",
            pairs,
        )
        database.execute_many("DELETE FROM set_aside WHERE device = ? AND station = ?", pairs)
        database.bump("plan_changed")
        if taken > 0:
            database.bump("readings_changed")
    return max(taken, 0)


def describe_conflict(device: str, foreign: Mapping[str, str | None]) -> str | None:
    """Say, with the fix, that a device counts stations that are not its own."""
    if not foreign:
        return None
    if None in foreign.values():
        return f"the center is at its limit of {MAX_STATIONS:,} stations. Use another network."
    station = min(foreign)
    more = f" ({len(foreign) - 1} more like it)" if len(foreign) > 1 else ""
    return (
        f'station "{station}" belongs to {foreign[station]}{more}, so readings of it from {device} '
        f"are set aside. Rename it, or give it to {device} with `edgefc center move`."
    )
