"""Finding daily files that cannot be read."""

from edgefc.center.archive import days
from edgefc.center.database import Database
from edgefc.core.errors import EdgefcError
from edgefc.core.times import DAY


def damaged_days(database: Database) -> list[int]:
    """Read every daily file to its end, and return the days that fail."""
    damaged = []
    for day in days.all_days(database):
        try:
            days.read_filed(database.state_dir, day * DAY, (day + 1) * DAY)
        except EdgefcError:
            damaged.append(day)
    return damaged


def check_archive(database: Database) -> str:
    """Say what the archive holds, or raise with the way out. This is `doctor`'s check."""
    if database.value("PRAGMA quick_check(1)") != "ok":
        raise EdgefcError(
            f"{database.path} is damaged. Restore a backup with `edgefc center restore`."
        )
    if damaged := damaged_days(database):
        more = f", like {len(damaged) - 1:,} more" if damaged[1:] else ""
        raise EdgefcError(
            f"{days.day_path(database.state_dir, damaged[0])} is damaged{more}, so retraining and "
            "exports that read it fail. Put it back from a backup, or move it away."
        )
    return f"{len(days.all_days(database)):,} days of readings"
