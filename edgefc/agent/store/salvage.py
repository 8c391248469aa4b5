"""A new store from what can be read of a damaged one, which is moved aside and never deleted."""

import itertools
import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

import msgspec

from edgefc.agent.store.database import PAGE_BYTES, open_database, write_state
from edgefc.agent.store.leaf_pages import leaf_rows
from edgefc.agent.store.reader import State, read_state
from edgefc.core.durable import move_file
from edgefc.core.readings import Quality
from edgefc.protocol.fields import Natural, Slot, StationId, Value

SIDE_FILES = ("-wal", "-shm")

# The number is the rowid, and its own column is stored empty.
Row = tuple[Natural, None, StationId, Slot, Value, Quality]


def salvage(path: Path) -> tuple[Path, int]:
    """Where the damaged file went, and how many readings were saved.

    The new store has a new id, so the center is sent all of it again.
    """
    before = _state(path)
    with open_database(new_draft(path)) as db, db.atomic():
        rows = _readings(path, before.floor)
        db.conn.executemany("INSERT OR IGNORE INTO readings VALUES (?, ?, ?, ?, ?)", rows)
        saved, last_number, last_slot, unsent = db.execute(
            "SELECT count(*), coalesce(max(number), 0), max(slot), total(number > ?) FROM readings",
            [before.held],
        ).fetchone()
        state = State(
            last_number=last_number,
            lost=before.lost + max(before.backlog - int(unsent), 0),
            last_slot=before.last_slot or last_slot,
            positions=before.positions,
            published=before.published,
            interval_s=before.interval_s,
            stations=before.stations,
        )
        write_state(db, state)
    return put_in_place(path, "corrupt"), saved


def new_draft(path: Path) -> Path:
    """Where to build a store that is to replace this one. An unfinished one is removed."""
    for suffix in ("", *SIDE_FILES):
        Path(f"{_draft(path)}{suffix}").unlink(missing_ok=True)
    return _draft(path)


def put_in_place(path: Path, label: str) -> Path:
    """Replace a store by its draft, and return the name, with this label, of the old one."""
    names = (path.with_name(f"{path.stem}.{label}-{n}{path.suffix}") for n in itertools.count(1))
    aside = next(name for name in names if not name.exists())
    for suffix in (*SIDE_FILES, ""):
        with suppress(FileNotFoundError):
            move_file(Path(f"{path}{suffix}"), Path(f"{aside}{suffix}"))
    move_file(_draft(path), path)
    return aside


def finish_salvage(path: Path) -> None:
    """The power may have failed between the last two renames."""
    if not path.exists() and _draft(path).exists():
        move_file(_draft(path), path)


def _draft(path: Path) -> Path:
    return path.with_suffix(".salvaged")


def _state(path: Path) -> State:
    uri = f"{path.absolute().as_uri()}?mode=ro"
    try:
        with closing(sqlite3.connect(uri, uri=True)) as source:
            source.execute("PRAGMA writable_schema = ON")  # or a file cut short is not read at all
            return read_state(source)
    except (sqlite3.DatabaseError, UnicodeError):
        return State()


def _readings(path: Path, floor: int) -> Iterator[tuple[object, ...]]:
    """Every sound one. Free pages may still hold those up to `floor`, which were dropped."""
    for row in leaf_rows(path, PAGE_BYTES):
        with suppress(msgspec.ValidationError):
            number, _, *reading = msgspec.convert(row, Row)
            if number > floor:
                yield number, *reading
