"""The center's SQLite file, which the daemon, its jobs and the commands all share.

They never talk to each other directly, so a command does the same with the daemon up or down.
Whoever writes keeps the transaction short, since ingestion waits for it.
"""

import fcntl
import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, Self

from edgefc.center.config import CenterConfig
from edgefc.core.durable import make_folder
from edgefc.core.errors import EdgefcError
from edgefc.core.times import format_duration

FORMAT = 1  # of the whole state folder
FILE_NAME = "center.db"
BUSY_S = 30  # how long a writer waits for another
WAL_BYTES = 64 * 2**20  # that the log is cut back to

SCHEMA = """
CREATE TABLE facts (name TEXT PRIMARY KEY, value) WITHOUT ROWID;

CREATE TABLE readings (id INTEGER PRIMARY KEY AUTOINCREMENT,
    slot INTEGER, station TEXT, value REAL, quality TEXT, UNIQUE (slot, station, quality));
CREATE TABLE set_aside (device TEXT, station TEXT, slot INTEGER, value REAL, quality TEXT,
    PRIMARY KEY (device, station, slot, quality)) WITHOUT ROWID;
CREATE TABLE stores (device TEXT, store TEXT, held INTEGER, held_slot INTEGER,
    UNIQUE (device, store));
CREATE TABLE stations (station TEXT PRIMARY KEY, owner TEXT) WITHOUT ROWID;
CREATE INDEX stations_by_owner ON stations (owner);

CREATE TABLE devices (device TEXT PRIMARY KEY, record BLOB);
CREATE TABLE forecasts (station TEXT PRIMARY KEY, origin INTEGER, device TEXT, message BLOB);
CREATE TABLE past_forecasts (position INTEGER, station TEXT, origin INTEGER, model_version INTEGER,
    value BLOB, PRIMARY KEY (position, station)) WITHOUT ROWID;
CREATE TABLE events (id INTEGER PRIMARY KEY, device TEXT, station TEXT, message BLOB);
CREATE INDEX events_by_device ON events (device);

CREATE TABLE models (version INTEGER PRIMARY KEY, record BLOB);
CREATE TABLE versions (version INTEGER PRIMARY KEY, model INTEGER);
CREATE TABLE cuts (device TEXT PRIMARY KEY, record BLOB);
CREATE TABLE cut_blobs (device TEXT, version INTEGER, hashes TEXT, UNIQUE (device, version));
CREATE TABLE blobs (sha256 TEXT PRIMARY KEY, content BLOB);
"""

# Tables and indexes that came after the first release, by name. Each is made when a database that
# lacks it is opened, so to add one, add a line. Earlier releases pass over them, so `FORMAT` stays.
# Never change one that was released: that takes a new `FORMAT`, and a migration.
ADDITIONS = {
    "retired": "CREATE TABLE retired (station TEXT PRIMARY KEY, renamed_to TEXT) WITHOUT ROWID",
    "uncleared": "CREATE TABLE uncleared (kind TEXT, name TEXT, PRIMARY KEY (kind, name))",
    "webhook_kinds": "CREATE TABLE webhook_kinds (webhook TEXT, kind TEXT, UNIQUE (kind, webhook))",
    "deliveries": """CREATE TABLE deliveries (id INTEGER PRIMARY KEY,
        webhook TEXT, kind TEXT, queued_at REAL, message BLOB)""",
    "deliveries_by_webhook": "CREATE INDEX deliveries_by_webhook ON deliveries (webhook)",
    "unscored": """CREATE TABLE unscored (origin INTEGER, station TEXT, model_version INTEGER,
        steps BLOB, PRIMARY KEY (origin, station)) WITHOUT ROWID""",
    "accuracy": """CREATE TABLE accuracy (station TEXT, day INTEGER, oldest_model INTEGER,
        newest_model INTEGER, sums BLOB, PRIMARY KEY (station, day)) WITHOUT ROWID""",
    "events_by_kind": """CREATE INDEX events_by_kind ON events (
        json_extract(CAST(message AS TEXT), '$.kind'),
        julianday(json_extract(CAST(message AS TEXT), '$.time')))""",
}

Fact = Literal[
    "interval_s",
    "version",  # the highest that was given out
    "readings_changed",  # rises with the archive, so that a refit knows there is something new
    "plan_changed",  # rises with claims, owners, models and cuts, so that the daemon looks again
    "devices_forgotten",  # rises when a command takes a device away from under the daemon
    "stand_ins_for",  # a digest of the owners for which the stand-ins were last chosen
    "operator_acted",  # rises with each push of a bundle and each rollback, for a refit to yield
    "accepted_until",  # the end of the last model that an operator let past the gate
    "renaming",  # the old id and the new, until the daily files have followed
    "last_refit",
    "pulse",
]


class Database:
    """One connection, for one thread."""

    def __init__(self, state_dir: Path) -> None:
        self.state_dir = state_dir
        self.path = state_dir / FILE_NAME
        try:
            self._connection = sqlite3.connect(self.path, BUSY_S, isolation_level=None)
        except sqlite3.Error as error:
            raise explain(error, self.path) from None
        try:
            self._prepare()
        except BaseException as error:
            self.__exit__(None, error)
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, *__: object) -> None:
        self._connection.close()
        if isinstance(error, sqlite3.Error):
            raise explain(error, self.path) from None

    def execute(self, sql: str, *values: Any) -> sqlite3.Cursor:
        return self._connection.execute(sql, values)

    def execute_many(self, sql: str, rows: Sequence[Sequence[Any]]) -> int:
        """Run a statement for each row, and return how many rows it changed."""
        return self._connection.executemany(sql, rows).rowcount

    def column(self, sql: str, *values: Any) -> list[Any]:
        """Return the first value of each row."""
        return [row[0] for row in self.execute(sql, *values)]

    def value(self, sql: str, *values: Any) -> Any:
        """Return the first value of the first row, or None if there is no row."""
        return next(iter(self.column(sql, *values)), None)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Make a block atomic. It is on disk when the outermost block ends."""
        if self._connection.in_transaction:
            yield
            return
        self.execute("BEGIN IMMEDIATE")
        try:
            yield
            self._connection.commit()
        except BaseException:
            self._connection.rollback()
            raise

    def fact(self, name: Fact) -> Any:
        """Return a stored single value, or None if it was never set."""
        return self.value("SELECT value FROM facts WHERE name = ?", name)

    def set_fact(self, name: Fact, value: object) -> None:
        self.execute("REPLACE INTO facts VALUES (?, ?)", name, value)

    def bump(self, name: Fact) -> None:
        """Add one to a counter, by which other processes notice a change."""
        self.execute(
            "INSERT INTO facts VALUES (?, 1) ON CONFLICT DO UPDATE SET value = value + 1", name
        )

    def _prepare(self) -> None:
        found = self.value("PRAGMA user_version")
        check_format(found, self.path)
        self.execute("PRAGMA synchronous = FULL")
        self.execute(f"PRAGMA journal_size_limit = {WAL_BYTES}")
        if not found or self.value("PRAGMA journal_mode") != "wal":
            with exclusive(self.state_dir, "create"):
                self.execute("PRAGMA journal_mode = WAL")
                if not self.value("PRAGMA user_version"):
                    script = f"BEGIN; {SCHEMA} PRAGMA user_version = {FORMAT}; COMMIT;"
                    self._connection.executescript(script)
        if self._lacking():
            with self.transaction():
                for name in self._lacking():  # again, since another process may have come first
                    self.execute(ADDITIONS[name])

    def _lacking(self) -> list[str]:
        present = set(self.column("SELECT name FROM sqlite_master"))
        return [name for name in ADDITIONS if name not in present]


def open_database(config: CenterConfig) -> Database:
    """Open the center's database, making the state folder if there is none."""
    make_folder(config.state_dir)
    with Database(config.state_dir) as database:
        interval_s = database.fact("interval_s")
        in_use = database.fact("readings_changed") or database.fact("version")
        if interval_s != config.interval:
            if in_use:
                raise EdgefcError(
                    f"{config.state_dir} has an interval of {format_duration(interval_s)}, not "
                    f"{format_duration(config.interval)}. "
                    "Set interval back, or use a new state_dir."
                )
            database.set_fact("interval_s", int(config.interval))
    return Database(config.state_dir)


def check_format(found: int, path: Path) -> None:
    """Refuse a database that a newer edgefc wrote."""
    if found > FORMAT:
        raise EdgefcError(
            f"{path} has archive format {found}, and this edgefc reads up to format {FORMAT}. "
            "Upgrade edgefc."
        )


def explain(error: sqlite3.Error, path: Path) -> EdgefcError:
    """Turn SQLite's error into one that names the file and the fix."""
    damaged = getattr(error, "sqlite_errorname", "").startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB"))
    fix = (
        "Restore a backup with `edgefc center restore`"
        if damaged
        else "Check the disk's free space and the folder's permissions"
    )
    return EdgefcError(f"{path}: {error}. {fix}.")


@contextmanager
def exclusive(
    state_dir: Path, work: Literal["create", "days", "models", "refit"]
) -> Iterator[None]:
    """Wait until no other process does this kind of work. The lock ends with its holder."""
    # Read-only, so that a file which root made does not shut the daemon out.
    descriptor = os.open(state_dir / f".{work}.lock", os.O_RDONLY | os.O_CREAT, 0o644)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)
