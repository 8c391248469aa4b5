"""An operator's changes to the fleet: moving stations, and forgetting a device."""

import re
from collections.abc import Sequence

from edgefc.center.archive.owners import assign, read_owners
from edgefc.center.archive.retired import Retired
from edgefc.center.database import Database
from edgefc.center.fleet.devices import conflicts, read_devices
from edgefc.center.fleet.retained import mark_for_clearing
from edgefc.core.errors import EdgefcError, UsageError, suggestion
from edgefc.protocol.topics import CENTER, ID_PATTERN


def check_known(database: Database, stations: Sequence[str]) -> None:
    """Refuse an id that is out of use, or an unknown one, suggesting a near one."""
    known, retired = set(database.column("SELECT station FROM stations")), Retired.read(database)
    for station in stations:
        if station in retired:
            if (new := retired.current(station)) in retired:
                raise EdgefcError(
                    f'"{station}" is retired. Bring it back with `edgefc center retire --undo`.'
                )
            raise EdgefcError(f'"{station}" was renamed to "{new}". Use that id.')
        if station not in known:
            fix = suggestion(station, known) if known else "It knows none yet."
            raise EdgefcError(f'the center knows no station "{station}". {fix}')


def move_stations(database: Database, stations: Sequence[str], device: str) -> int:
    """Returns how many readings that the device had already sent are now in the archive."""
    if device == CENTER or not re.match(ID_PATTERN, device):
        raise UsageError(
            f'"{device}" cannot be a device\'s id. Use the `device` of its agent.toml.'
        )
    check_known(database, stations)
    return assign(database, stations, device)


def stations_of(database: Database, device: str) -> list[str]:
    """Return the stations that a device owns. An unknown device is refused."""
    stations = database.column("SELECT station FROM stations WHERE owner = ?", device)
    if not stations and device not in (known := read_devices(database)):
        fix = suggestion(device, known) if known else "None has connected yet."
        raise EdgefcError(f'the center knows no device "{device}". {fix}')
    return stations


def forget_device(database: Database, device: str) -> list[str]:
    """Returns the stations that it owned. Each passes to another device that claims it, if any."""
    with database.transaction():
        stations = stations_of(database, device)
        rivals = conflicts(read_devices(database).values(), read_owners(database))
        for station in stations:
            assign(database, [station], min(rivals.get(station, ()), default=None))
        for table in ("devices", "cuts", "cut_blobs", "forecasts"):
            database.execute(f"DELETE FROM {table} WHERE device = ?", device)
        mark_for_clearing(database, "device", device)
        database.bump("devices_forgotten")
        database.bump("plan_changed")
    return stations
