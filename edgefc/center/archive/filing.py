"""Writing the daily files, from recent rows and from imported history."""

from pathlib import Path
from typing import NamedTuple

import polars as pl

from edgefc.center.archive import days
from edgefc.center.archive.owners import list_stations
from edgefc.center.archive.retired import Retired
from edgefc.center.database import Database, exclusive
from edgefc.core.errors import EdgefcError
from edgefc.core.progress import Progress, no_progress
from edgefc.core.readings import Measure, measure_of
from edgefc.core.times import DAY, format_time
from edgefc.protocol.fields import YEAR_2200

DELETED_ROWS = 10_000  # in one transaction, which ingestion has to wait for


class Imported(NamedTuple):
    """How many of an import's readings met each fate."""

    added: int
    replaced: int
    same: int  # held already
    differing: int  # left out, since the archive holds another value of no worse quality


def compact(state_dir: Path, now: float) -> int:
    """File the recent rows of every day but today, and return how many days that was."""
    failures = []
    with Database(state_dir) as database:
        closed = [day for day in days.recent_days(database) if day != now // DAY]
        for day in closed:
            try:
                with exclusive(state_dir, "days"):
                    _compact_day(database, day)
            except EdgefcError as error:  # one damaged file must not hold up the other days
                failures.append(error)
    if failures:
        raise failures[0]
    return len(closed)


def named_for(readings: pl.DataFrame, measure: Measure, main: Measure) -> pl.DataFrame:
    """A file of speeds, in a network of counts, holds the series `{station}:speed`."""
    if measure == main:
        return readings
    stations = readings["station"].cast(pl.String)
    names = {s: f"{s}:{measure}" for s in stations.unique() if measure_of(s, main) == main}
    return readings.with_columns(stations.replace(names))


def under_current_ids(database: Database, readings: pl.DataFrame) -> pl.DataFrame:
    """Give the readings of renamed stations their new ids."""
    retired, stations = Retired.read(database), readings["station"].cast(pl.String)
    ids = {old: new for old in stations.unique() if (new := retired.current(old)) != old}
    return days.once([readings.with_columns(stations.replace(ids))]) if ids else readings


def import_readings(
    database: Database,
    readings: pl.DataFrame,
    replace: bool = False,
    progress: Progress = no_progress,
) -> Imported:
    """Add history to the archive.

    Straight into the files, whoever owns the stations. It is safe to repeat after a crash.
    """
    readings = readings.select(days.SCHEMA.names()).cast(days.SCHEMA)
    if len(stray := readings.filter(~pl.col("slot").is_between(0, YEAR_2200))):
        raise EdgefcError(
            f"a reading is dated {format_time(stray['slot'][0])}, and the archive holds the years "
            "1970 to 2199. Mend or remove that row."
        )
    readings = under_current_ids(database, readings)
    list_stations(database, readings["station"].unique())
    by_day = readings.with_columns(day=pl.col("slot") // DAY).partition_by(
        "day", as_dict=True, include_key=False
    )
    outcomes = [Imported(0, 0, 0, 0)]
    try:
        for (day,), given in by_day.items():
            progress("Importing", len(outcomes) - 1, len(by_day))
            with exclusive(database.state_dir, "days"):
                outcomes.append(_import_day(database, day, given, replace))
    finally:  # once, at the end, so that no refit starts on half of it
        if any(outcome.added or outcome.replaced for outcome in outcomes):
            database.bump("readings_changed")
    return Imported(*map(sum, zip(*outcomes, strict=True)))


def _compact_day(database: Database, day: int) -> pl.DataFrame:
    """Returns the whole day. Rows that arrive meanwhile are left for the next time."""
    start, end = day * DAY, (day + 1) * DAY
    within = "FROM readings WHERE slot >= ? AND slot < ?"
    newest_id = database.value(f"SELECT max(id) {within}", start, end)
    readings = days.read_part(database, start, end)
    if newest_id is not None:
        days.write_day(database.state_dir, day, readings)
        delete = f"DELETE FROM readings WHERE id IN (SELECT id {within} AND +id <= ? LIMIT ?)"
        while database.execute(delete, start, end, newest_id, DELETED_ROWS).rowcount:
            pass
    return readings


def _import_day(database: Database, day: int, given: pl.DataFrame, replace: bool) -> Imported:
    held = _compact_day(database, day)
    kept = held.join(given, on=["slot", "station"], how="anti") if replace else held
    merged = days.once([kept, given])
    changed = len(merged.join(held, on=days.SCHEMA.names(), how="anti"))
    same = len(given.join(held, on=days.SCHEMA.names(), how="semi"))
    if changed:
        days.write_day(database.state_dir, day, merged)
    added = len(merged) - len(held)
    return Imported(added, changed - added, same, len(given) - changed - same)
