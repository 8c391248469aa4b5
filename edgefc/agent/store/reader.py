"""Reading a store, also beside a running agent. It leaves sqlite-utils alone, to stay quick."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import msgspec

from edgefc.core.errors import EdgefcError
from edgefc.core.readings import Reading

FILE_NAME = "store.db"
FORMAT = 1  # in SQLite's `user_version`
PAGE_ROWS = 20_000  # read at a time, so that no snapshot is held while a pipe is slow


class State(msgspec.Struct, kw_only=True):
    """What is committed along with the readings."""

    id: str = msgspec.field(default_factory=lambda: os.urandom(8).hex())
    last_number: int = 0  # readings are numbered as they are added
    held: int = 0  # the center has acknowledged the readings up to this number
    floor: int = 0  # the readings up to this number are gone
    lost: int = 0  # readings that went before the center had them
    last_slot: int | None = None
    positions: dict[str, Any] = {}  # the intake's
    published: list[str] = []  # stations for which the broker retains a forecast of ours
    interval_s: int | None = None  # of the readings; the first release did not record it
    stations: list[str] = []  # that the device reads, or once did
    repeats_until: int | None = None  # the newest slot from which the clock has gone back

    @property
    def backlog(self) -> int:
        return self.last_number - max(self.held, self.floor)


class Damaged(sqlite3.DatabaseError):
    """Damage that SQLite does not raise by itself."""


def check_format(connection: sqlite3.Connection, path: Path) -> int:
    """The store's format, unless it is newer than this edgefc reads."""
    version: int = connection.execute("PRAGMA user_version").fetchone()[0]
    if version > FORMAT:
        raise EdgefcError(
            f"{path} has format {version}, and this edgefc reads format {FORMAT}. Upgrade edgefc."
        )
    return version


def check_pages(connection: sqlite3.Connection) -> None:
    """Raise `Damaged` if SQLite finds a bad page."""
    if (verdict := connection.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
        raise Damaged(" ".join(verdict.split()))


def read_state(connection: sqlite3.Connection) -> State:
    """The committed state. Raises `Damaged` if there is none to read."""
    try:
        [(text,)] = connection.execute("SELECT json FROM state").fetchall()
        return msgspec.json.decode(text, type=State)
    except (ValueError, TypeError, msgspec.DecodeError) as error:
        raise Damaged(f"its state cannot be read: {error}") from None


def connect_read_only(path: Path) -> sqlite3.Connection:
    """Open a store for reading, even in a folder where SQLite can make no files."""
    try:
        return _connect(path, "mode=ro")
    except sqlite3.OperationalError:
        return _connect(path, "immutable=1")


def stored_state(state_dir: Path) -> State | None:
    """The committed state, or None before the agent has first run."""
    with reading_store(state_dir) as connection:
        return read_state(connection) if connection else None


def check_store(state_dir: Path) -> None:
    """Raise `EdgefcError` if the store is damaged."""
    with reading_store(state_dir) as connection:
        if connection:
            check_pages(connection)
            read_state(connection)


def stored_readings(state_dir: Path) -> Iterator[Reading]:
    """The device's own readings, by time and then station."""
    with reading_store(state_dir) as connection:
        after = (-1, "")
        while connection and (
            rows := connection.execute(
                "SELECT station, slot, value, quality FROM readings "
                "WHERE (slot, station) > (?, ?) ORDER BY slot, station LIMIT ?",
                (*after, PAGE_ROWS),
            ).fetchall()
        ):
            yield from map(Reading._make, rows)
            after = rows[-1][1], rows[-1][0]


@contextmanager
def reading_store(state_dir: Path) -> Iterator[sqlite3.Connection | None]:
    """A read-only connection, or None if there is no store. Damage raises `EdgefcError`."""
    if not (path := state_dir / FILE_NAME).exists():
        yield None
        return
    try:
        with closing(connect_read_only(path)) as connection:
            yield connection if check_format(connection, path) else None
    except sqlite3.DatabaseError as error:
        fix = "Start the agent, which saves what it can of a damaged store."
        if not os.access(path, os.R_OK):
            fix = "Run this with sudo."
        raise EdgefcError(f"{path}: {error}. {fix}") from None


def _connect(path: Path, option: str) -> sqlite3.Connection:
    connection = sqlite3.connect(f"{path.absolute().as_uri()}?{option}", uri=True)
    try:
        connection.execute("PRAGMA user_version")
    except sqlite3.Error:
        connection.close()
        raise
    return connection
