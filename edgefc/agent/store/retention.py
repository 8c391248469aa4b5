"""What leaves the store. Call these within a transaction; each returns the state after it."""

from msgspec.structs import replace

from edgefc.agent.store.database import Database
from edgefc.agent.store.reader import State

FULL_AT = 0.9  # of the cap, which leaves room for the next commit
TRIM_ROWS = 500  # at a time


def expire(db: Database, state: State, keep_slots: int) -> State:
    """Drop acknowledged readings before the newest `keep_slots` slots that have any.

    Slots are counted rather than timed, so a clock that jumps ahead purges nothing.
    """
    oldest = db.execute(
        "SELECT DISTINCT slot FROM readings ORDER BY slot DESC LIMIT 1 OFFSET ?", [keep_slots - 1]
    ).fetchone()
    if oldest is None:
        return state
    db.execute("DELETE FROM heard WHERE slot < ?", oldest)
    kept = db.execute("SELECT number FROM readings WHERE +slot >= ? LIMIT 1", oldest).fetchone()[0]
    return _drop_through(db, state, min(kept - 1, state.held))


def fit_under(db: Database, state: State, max_bytes: int) -> State:
    """Trim the store to its cap. What the center holds goes first; other loss is counted."""
    while used_bytes(db) > FULL_AT * max_bytes:
        first, slot = db.execute("SELECT min(number), slot FROM readings").fetchone()
        if first is not None and first <= state.held:
            db.execute("DELETE FROM heard WHERE slot < ?", [slot])
            state = _drop_through(db, state, min(first + TRIM_ROWS, state.held))
        elif _drop_oldest_heard(db):
            continue
        elif first is None:
            break
        else:
            state = _drop_through(db, state, min(first + TRIM_ROWS, state.last_number))
    return state


def used_bytes(db: Database) -> int:
    """The size of the pages in use."""
    pages, free, size = (
        int(db.execute(f"PRAGMA {name}").fetchone()[0])
        for name in ("page_count", "freelist_count", "page_size")
    )
    return (pages - free) * size


def _drop_through(db: Database, state: State, number: int) -> State:
    db.execute("DELETE FROM readings WHERE number <= ?", [min(number, state.held)])
    lost = db.execute("DELETE FROM readings WHERE number <= ?", [number]).rowcount
    return replace(state, floor=max(state.floor, number), lost=state.lost + lost)


def _drop_oldest_heard(db: Database) -> bool:
    oldest = "SELECT max(slot) FROM (SELECT slot FROM heard ORDER BY slot LIMIT ?)"
    return db.execute(f"DELETE FROM heard WHERE slot <= ({oldest})", [TRIM_ROWS]).rowcount > 0
