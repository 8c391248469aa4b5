"""Moving a station's readings in the daily files to another id. Hold the lock on "days"."""

import json

import polars as pl

from edgefc.center.archive import days
from edgefc.center.archive.retired import series_of
from edgefc.center.database import Database
from edgefc.core.errors import EdgefcError
from edgefc.core.progress import Progress, no_progress
from edgefc.core.times import DAY, format_time


def check_one_station(database: Database, old: str, new: str, progress: Progress) -> None:
    """Refuse two ids that disagree on a reading, and a damaged day, before anything is changed."""
    every, both = days.all_days(database), series_of(old) + series_of(new)
    for done, day in enumerate(every):
        progress("Checking the archive", done, len(every))
        part = _renamed(days.read_part(database, day * DAY, (day + 1) * DAY, both), old, new)
        sound = part.filter(pl.col("quality") == "ok").unique(maintain_order=True)
        if len(clashes := sound.filter(pl.struct("slot", "station").is_duplicated())):
            when = format_time(clashes["slot"][0])
            raise EdgefcError(
                f'"{old}" and "{new}" have different readings at {when}, '
                "so they cannot be one station. Choose an id that is not in use."
            )


def finish_renaming(database: Database, progress: Progress = no_progress) -> None:
    """Rewrite the files for the renaming that was begun, if any. It is safe to repeat."""
    if not (begun := database.fact("renaming")):
        return
    (old, new), every = json.loads(begun), days.all_days(database)
    for done, day in enumerate(every):
        progress("Renaming", done, len(every))
        span = database.state_dir, day * DAY, (day + 1) * DAY
        if len(days.read_filed(*span, series_of(old))):
            readings = days.once([_renamed(days.read_filed(*span), old, new)])
            days.write_day(database.state_dir, day, readings)
    database.set_fact("renaming", None)


def _renamed(readings: pl.DataFrame, old: str, new: str) -> pl.DataFrame:
    return readings.with_columns(pl.col("station").replace(series_of(old), series_of(new)))
