"""An operator's changes to stations: retiring, bringing back and renaming.

Each can be run again, and then finishes what a run that was cut off left undone.
"""

import json
import re
from collections.abc import Sequence

import msgspec
from msgspec.structs import replace

from edgefc.center.archive import owners, renaming
from edgefc.center.archive.retired import Retired, series_of, station_of
from edgefc.center.config import CenterConfig
from edgefc.center.database import Database, exclusive
from edgefc.center.fleet.changes import check_known
from edgefc.center.fleet.devices import read_devices
from edgefc.center.fleet.retained import mark_for_clearing
from edgefc.center.models import catalog
from edgefc.center.models.publish import publish_changed_stations
from edgefc.center.status.accuracy import move_scores
from edgefc.core.errors import EdgefcError, UsageError
from edgefc.core.progress import Progress
from edgefc.core.readings import MAX_STATION_ID, MEASURES
from edgefc.protocol.messages import Event, Forecast

LONGEST_ID = MAX_STATION_ID - max(len(f":{measure}") for measure in MEASURES)


def retire(config: CenterConfig, database: Database, stations: Sequence[str]) -> None:
    """Take stations and their further measures off the list and out of the model."""
    with database.transaction():
        retired = Retired.read(database)
        for station in stations:
            if retired.ids.get(station, station) is not None:
                series = _listed(database, station)
                rows = [(one,) for one in {station, *series}]
                database.execute_many("REPLACE INTO retired VALUES (?, NULL)", rows)
                for table in ("stations", "forecasts"):
                    database.execute_many(f"DELETE FROM {table} WHERE station = ?", rows)
            mark_for_clearing(database, "station", station)
        database.bump("plan_changed")
    publish_changed_stations(config, database)


def bring_back(database: Database, stations: Sequence[str]) -> None:
    """Put retired stations back on the list, or free former ids for other stations."""
    with database.transaction():
        ids = Retired.read(database).ids
        for station in stations:
            if station not in ids:
                raise EdgefcError(f'"{station}" is neither retired nor a former id. Check the id.')
            series = [one for one in series_of(station) if one in ids]
            database.execute_many("DELETE FROM retired WHERE station = ?", [(s,) for s in series])
            database.execute("DELETE FROM uncleared WHERE kind = 'station' AND name = ?", station)
            owners.list_stations(database, [one for one in series if ids[one] is None])
        if any(ids[station] for station in stations):
            _end_rollbacks(database)
        for device in read_devices(database).values():
            owners.claim(
                database, device.id, [s for s in device.claims if station_of(s) in stations]
            )
        database.bump("readings_changed")
        database.bump("plan_changed")


def rename(
    config: CenterConfig, database: Database, old: str, new: str, progress: Progress
) -> None:
    """Give a station another id, with all its history. If that id is in use, the two are joined."""
    _check_ids(old, new)
    progress("Waiting for a retraining to end", 0, 1)
    with exclusive(config.state_dir, "refit"):
        with exclusive(config.state_dir, "days"):
            renaming.finish_renaming(database, progress)
            retired = Retired.read(database)
            if retired.ids.get(old) != new:
                _listed(database, old)
                if new in retired and retired.ids[new] != old:
                    raise EdgefcError(
                        f'"{new}" is retired, or the former id of another station. Choose another '
                        "id, or free it with `edgefc center retire --undo`."
                    )
                renaming.check_one_station(database, old, new, progress)
                _rename_records(database, old, new)
                renaming.finish_renaming(database, progress)
        mark_for_clearing(database, "station", old)
        publish_changed_stations(config, database)


def _check_ids(old: str, new: str) -> None:
    if old == new:
        raise UsageError(f'"{old}" is both the old id and the new. Give two.')
    for one in (old, new):
        if station_of(one) != one:
            raise UsageError(f'"{one}" ends in a measure. Give ids without it; measures follow.')
    if not (new.isprintable() and re.fullmatch(r"\S(.*\S)?", new)) or len(new) > LONGEST_ID:
        raise UsageError(
            f"{new!r:.80} cannot be a station's id. Give 1 to {LONGEST_ID} printable characters, "
            "with no space at either end."
        )


def _listed(database: Database, station: str) -> list[str]:
    """A station's series. An unknown one is refused."""
    select = "SELECT station FROM stations WHERE station IN (SELECT value FROM json_each(?))"
    if not (series := database.column(select, json.dumps(series_of(station)))):
        check_known(database, [station])
    return series


def _rename_records(database: Database, old: str, new: str) -> None:
    """From this transaction on, ingestion writes the new id."""
    with database.transaction():
        database.execute("DELETE FROM retired WHERE station = ? AND renamed_to = ?", new, old)
        database.execute("DELETE FROM uncleared WHERE kind = 'station' AND name = ?", new)
        for before, after in zip(series_of(old), series_of(new), strict=True):
            if owner := owners.owner_of(database, before):
                unowned = "UPDATE stations SET owner = ? WHERE station = ? AND owner IS NULL"
                database.execute(unowned, owner, after)
            _rename_messages(database, before, after)
            move_scores(database, before, after)
            for table in _tables_by_station(database):  # of two rows, the new id's stands
                update = f"UPDATE OR IGNORE {table} SET station = ? WHERE station = ?"
                database.execute(update, after, before)
                database.execute(f"DELETE FROM {table} WHERE station = ?", before)
        database.execute("UPDATE retired SET renamed_to = ? WHERE renamed_to = ?", new, old)
        database.execute("INSERT INTO retired VALUES (?, ?)", old, new)
        database.set_fact("renaming", json.dumps([old, new]))
        database.bump("readings_changed")
        database.bump("plan_changed")


def _rename_messages(database: Database, old: str, new: str) -> None:
    for table, kind in (("forecasts", Forecast), ("events", Event)):
        rows = database.execute(f"SELECT rowid, message FROM {table} WHERE station = ?", old)
        changed = [
            (
                msgspec.json.encode(replace(msgspec.json.decode(message, type=kind), station=new)),
                row,
            )
            for row, message in rows.fetchall()
        ]
        database.execute_many(f"UPDATE {table} SET message = ? WHERE rowid = ?", changed)


def _tables_by_station(database: Database) -> list[str]:
    return database.column(
        "SELECT tables.name FROM sqlite_master tables, pragma_table_info(tables.name) columns "
        "WHERE tables.type = 'table' AND columns.name = 'station'"
    )


def _end_rollbacks(database: Database) -> None:
    """In earlier models, a freed id is the station that had it then."""
    models = catalog.read_models(database)
    serving, trial = catalog.find(models, "in service"), catalog.find(models, "on trial")
    for model in filter(None, (serving and replace(serving, before=None), trial)):
        catalog.save_model(database, model)
