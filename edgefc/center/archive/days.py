"""The archive's days: UTC days since 1970, each with a Parquet file, recent rows, or both.

Readings move from the rows to the file, and are deleted from the rows only once the file is on
disk. So whoever reads the rows first and the file second misses none, without a lock; and a
reading that is met twice, then or after a crash, is settled by `once`.
"""

import io
import json
from collections.abc import Callable, Sequence
from datetime import date, timedelta
from pathlib import Path

import polars as pl

from edgefc.center.database import FORMAT, Database
from edgefc.core.calendar import EPOCH
from edgefc.core.durable import make_folder, write_file
from edgefc.core.errors import EdgefcError
from edgefc.core.readings import QUALITIES
from edgefc.core.times import DAY

FOLDER = "archive"
SCHEMA = pl.Schema(
    {"slot": pl.Int64, "station": pl.String, "value": pl.Float64, "quality": pl.String}
)
ROW_GROUP = 4096  # rows; a file is ordered by station, so a reader of a few skips the other groups
FETCHED_ROWS = 100_000  # held as Python objects at once


def day_path(state_dir: Path, day: int) -> Path:
    return state_dir / FOLDER / f"{EPOCH + timedelta(day)}.parquet"


def recent_days(database: Database) -> list[int]:
    """Return the days that have readings in the database, rising."""
    days, start = [], 0
    while (
        slot := database.value("SELECT min(slot) FROM readings WHERE slot >= ?", start)
    ) is not None:
        days.append(slot // DAY)
        start = (days[-1] + 1) * DAY
    return days


def all_days(database: Database) -> list[int]:
    """Return the days that have readings in the database or a file, rising."""
    days = set(recent_days(database))
    files = (database.state_dir / FOLDER).glob("[12][0-9][0-9][0-9]-[01][0-9]-[0-3][0-9].parquet")
    return sorted(days.union((date.fromisoformat(file.stem) - EPOCH).days for file in files))


def read_part(
    database: Database, start: int, end: int, stations: Sequence[str] | None = None
) -> pl.DataFrame:
    """The readings from `start` until `end`, within one day, by slot and then station."""
    recent = read_recent(database, start, end, stations)
    filed = read_filed(database.state_dir, start, end, stations)
    return once([filed, recent]) if len(recent) else filed


def once(frames: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """One reading for each slot and station: the best in quality, and among equals the first."""
    rank = pl.col("quality").cast(pl.Enum(QUALITIES))
    ordered = pl.concat(frames).sort("slot", "station", rank, maintain_order=True)
    return ordered.unique(["slot", "station"], keep="first", maintain_order=True)


def read_recent(
    database: Database, start: int, end: int, stations: Sequence[str] | None = None
) -> pl.DataFrame:
    """Read a span's readings that are still in the database."""
    sql = "SELECT slot, station, value, quality FROM readings WHERE "
    if stations is None:
        cursor = database.execute(f"{sql} slot >= ? AND slot < ?", start, end)
    else:  # naming the slots lets the index find a few stations among thousands
        step = database.fact("interval_s")
        slots = list(range(start + -start % step, end, step))
        listed = "IN (SELECT value FROM json_each(?))"
        cursor = database.execute(
            f"{sql} slot {listed} AND station {listed}", json.dumps(slots), json.dumps(stations)
        )
    batches = iter(lambda: cursor.fetchmany(FETCHED_ROWS), [])
    frames = [pl.DataFrame(rows, SCHEMA, orient="row") for rows in batches]
    return pl.concat([SCHEMA.to_frame(), *frames])


def read_filed(
    state_dir: Path, start: int, end: int, stations: Sequence[str] | None = None
) -> pl.DataFrame:
    """Read a span's readings from its day's file. A damaged file is an `EdgefcError`."""
    wanted = pl.col("slot").is_between(start, end, closed="left")
    chosen = pl.lit(True) if stations is None else pl.col("station").is_in(list(stations))
    frame = _query_file(state_dir, start // DAY, chosen, lambda rows: rows.filter(wanted))
    return frame.sort("slot", maintain_order=True)


def busy_slots(database: Database, day: int) -> list[int]:
    """The day's slots that have an `ok` reading, rising."""
    recent = database.column(
        "SELECT DISTINCT slot FROM readings WHERE slot >= ? AND slot < ? AND quality = 'ok'",
        *(day * DAY, (day + 1) * DAY),
    )
    is_ok = pl.col("quality") == "ok"
    filed = _query_file(database.state_dir, day, is_ok, lambda rows: rows.select("slot").unique())
    return sorted({*recent, *filed["slot"]})


def _query_file(
    state_dir: Path, day: int, chosen: pl.Expr, query: Callable[[pl.LazyFrame], pl.LazyFrame]
) -> pl.DataFrame:
    path = day_path(state_dir, day)
    if not path.exists():
        return query(SCHEMA.to_frame().lazy()).collect()
    slot, value = pl.col("timestamp").dt.epoch("s").alias("slot"), pl.col("count").alias("value")
    try:
        with path.open("rb") as file:  # opened once, since a compaction may replace it meanwhile
            rows = pl.scan_parquet(file).filter(chosen).select(slot, "station", value, "quality")
            return query(rows).collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        cause = str(error).partition("\n")[0]
        raise EdgefcError(
            f"{path} is damaged ({cause}). Put it back from a backup, or move it away."
        ) from None


def write_day(state_dir: Path, day: int, readings: pl.DataFrame) -> None:
    """Replace a day's file, with the columns of `center export`. Hold the lock on "days"."""
    stamp = (pl.col("slot") * 1000).cast(pl.Datetime("ms", "UTC")).alias("timestamp")
    table = readings.select(stamp, "station", pl.col("value").alias("count"), "quality")
    table = table.sort("station", maintain_order=True)
    content = io.BytesIO()
    table.write_parquet(content, row_group_size=ROW_GROUP, metadata={"edgefc.format": str(FORMAT)})
    make_folder(state_dir / FOLDER)
    for draft in (state_dir / FOLDER).glob(".*.draft"):  # of a writer that was killed
        draft.unlink()
    write_file(day_path(state_dir, day), content.getvalue())
