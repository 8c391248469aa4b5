"""The store's schema, and its one writing connection."""

import sqlite3
import sys
from pathlib import Path

import msgspec

from edgefc.agent.store.reader import State, check_format, check_pages, read_state

# sqlite-utils imports pandas wherever it finds it, which would double the agent's memory.
_pandas_hidden = sys.modules.setdefault("pandas", None) is None  # type: ignore[arg-type]
try:
    from sqlite_utils import Database, Migrations
finally:
    if _pandas_hidden:
        del sys.modules["pandas"]

__all__ = ["PAGE_BYTES", "Database", "is_damage", "open_database", "write_state"]

PAGE_BYTES = 1024  # a commit rewrites a few pages whole, so small ones spare the SD card
CHECKPOINT_PAGES = 1000  # the WAL is folded into the file at about 1 MB
CACHE_KIB = 128  # the system caches the file too

migrations = Migrations("device")


@migrations()
def format_1(db: Database) -> None:
    """Make the tables of the first format."""
    db.executescript("""
        CREATE TABLE readings (
            number INTEGER PRIMARY KEY,
            station TEXT NOT NULL,
            slot INTEGER NOT NULL,
            value REAL NOT NULL,
            quality TEXT NOT NULL,
            UNIQUE (slot, station)
        );
        CREATE TABLE heard (
            station TEXT NOT NULL,
            slot INTEGER NOT NULL,
            value REAL NOT NULL,
            PRIMARY KEY (slot, station)
        ) WITHOUT ROWID;
        CREATE TABLE state (json TEXT NOT NULL);
        PRAGMA user_version = 1;
    """)
    db.table("state").insert({"json": msgspec.json.encode(State()).decode()})


def open_database(path: Path) -> Database:
    """Open, check and migrate a store. A newer format is refused before any write."""
    db = Database(path, execute_plugins=False)
    try:
        db.execute(f"PRAGMA page_size = {PAGE_BYTES}")  # of a new file only
        check_format(db.conn, path)
        db.execute(f"PRAGMA cache_size = -{CACHE_KIB}")
        check_pages(db.conn)
        db.enable_wal()
        db.execute("PRAGMA synchronous = FULL")
        db.execute("PRAGMA busy_timeout = 500")
        db.execute(f"PRAGMA wal_autocheckpoint = {CHECKPOINT_PAGES}")
        db.execute("PRAGMA journal_size_limit = 2000000")
        migrations.apply(db)
        read_state(db.conn)
    except BaseException:
        db.close()
        raise
    return db


def write_state(db: Database, state: State) -> None:
    """Replace the stored state, within the caller's transaction."""
    db.execute("UPDATE state SET json = ?", [msgspec.json.encode(state).decode()])


def is_damage(error: Exception) -> bool:
    """Whether the file itself is bad, rather than the disk under it."""
    name = getattr(error, "sqlite_errorname", "SQLITE_ERROR")
    # Our statements are sound, so a plain error means that the schema is not what we made.
    signs = ("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR")
    return isinstance(error, sqlite3.DatabaseError | UnicodeError) and name.startswith(signs)
