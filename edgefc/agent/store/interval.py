"""A used store after `interval` has changed: summed into the longer slots, or refused."""

import itertools
import math
import sqlite3
from collections.abc import Iterable, Iterator
from pathlib import Path

from edgefc.agent.intake.aggregation import WORST_FIRST
from edgefc.agent.store.database import open_database, write_state
from edgefc.agent.store.reader import FILE_NAME, State, reading_store, stored_readings
from edgefc.agent.store.salvage import SIDE_FILES, finish_salvage, new_draft, put_in_place
from edgefc.core.durable import move_file
from edgefc.core.errors import EdgefcError
from edgefc.core.readings import MAX_VALUE, Reading, measure_of
from edgefc.core.times import HOUR, format_duration, slot_at

ENOUGH_SLOTS = 6  # fewer may all lie on a longer interval's grid by chance
NEWEST_SLOTS = 48  # that tell the interval of a store that does not record it


def former_interval(state_dir: Path, state: State, interval_s: int) -> int | None:
    """The stored readings' interval, if it is another. Raises if they cannot be summed."""
    if state.interval_s == interval_s:
        return None
    with reading_store(state_dir) as connection:
        if not connection:
            return None
        if not connection.execute("SELECT 1 FROM readings").fetchone():
            # Summing leaves out what was heard, which would pass for counts of the new length.
            has_heard = connection.execute("SELECT 1 FROM heard").fetchone()
            return state.interval_s if has_heard else None
        former_s = state.interval_s or _guess(connection, interval_s)
    if former_s == interval_s:
        return None
    if interval_s % former_s:
        old, new, path = (
            format_duration(former_s),
            format_duration(interval_s),
            state_dir / FILE_NAME,
        )
        kept = _kept_store(state_dir, interval_s)
        then = f". The agent then goes on from {kept.name}" if kept else " to start afresh"
        raise EdgefcError(
            f"{path} holds readings of {old}, which cannot be summed into the interval of {new}. "
            f'Set interval = "{old}" again; or save them with `edgefc agent export > counts.csv`, '
            f"and move {FILE_NAME} away{then}."
        )
    return former_s


def sum_store(state_dir: Path, state: State, former_s: int, interval_s: int) -> Path:
    """Replace the closed store by one of longer slots, and return where the old one is kept.

    The new one has a new id, so the center is sent all of it.
    """
    path = state_dir / FILE_NAME
    with reading_store(state_dir) as connection:
        assert connection
        # The first release went on in such a store, so its newest readings may be long already.
        last = "SELECT max(slot) FROM readings WHERE slot % ?"
        short_until = connection.execute(last, [interval_s]).fetchone()[0] or 0
    ran_on = not state.interval_s and (state.last_slot or 0) > short_until + interval_s
    long_from = short_until + 1 if ran_on else math.inf
    with open_database(new_draft(path)) as db, db.atomic():
        readings = _summed(stored_readings(state_dir), former_s, interval_s, long_from)
        db.conn.executemany("INSERT INTO readings VALUES (NULL, ?, ?, ?, ?)", readings)
        summed = State(
            last_number=db.execute("SELECT count(*) FROM readings").fetchone()[0],
            lost=state.lost,
            last_slot=state.last_slot and slot_at(state.last_slot, interval_s),
            positions=state.positions,
            published=state.published,
            interval_s=interval_s,
            stations=state.stations,
        )
        write_state(db, summed)
    return put_in_place(path, format_duration(former_s))


def take_back_store(state_dir: Path, interval_s: int) -> Path | None:
    """With no store, go on from the one that was kept when this interval was left, if any.

    It has the backlog of a change that was a mistake. Returns the name that it had.
    """
    path = state_dir / FILE_NAME
    finish_salvage(path)
    if path.exists() or not (kept := _kept_store(state_dir, interval_s)):
        return None
    open_database(kept).close()  # which folds its log into it
    for suffix in SIDE_FILES:
        Path(f"{path}{suffix}").unlink(missing_ok=True)  # of the store that was moved away
    move_file(kept, path)
    return kept


def _kept_store(state_dir: Path, interval_s: int) -> Path | None:
    kept = state_dir.glob(f"store.{format_duration(interval_s)}-*.db")
    return max(kept, key=lambda path: (len(path.name), path.name), default=None)


def _guess(connection: sqlite3.Connection, interval_s: int) -> int:
    """For a store of the first release: the longest interval whose grid has its slots."""
    newest = "SELECT DISTINCT slot FROM readings ORDER BY slot DESC LIMIT ?"
    slots = [slot for (slot,) in connection.execute(newest, [NEWEST_SLOTS])]
    if len(slots) >= ENOUGH_SLOTS and (step_s := math.gcd(HOUR, *slots)) > interval_s:
        return step_s
    offsets = connection.execute("SELECT DISTINCT slot % ? FROM readings", [HOUR])
    grid_s = HOUR if len(slots) >= ENOUGH_SLOTS else interval_s
    return math.gcd(grid_s, *(offset for (offset,) in offsets))


def _summed(
    readings: Iterable[Reading], former_s: int, interval_s: int, long_from: float
) -> Iterator[Reading]:
    """Counts add up, and are `partial` where a slot is missing. Other measures are averaged."""
    for slot, within in itertools.groupby(readings, lambda one: slot_at(one.slot, interval_s)):
        for station, group in itertools.groupby(sorted(within), lambda one: one.station):
            parts = list(group)
            total, qualities = sum(part.value for part in parts), {part.quality for part in parts}
            if measure_of(station) != "count":
                total /= len(parts)
            elif len(parts) * former_s < interval_s and slot < long_from:
                qualities.add("partial")
            yield Reading(
                station, slot, min(total, MAX_VALUE), min(qualities, key=WORST_FIRST.index)
            )
