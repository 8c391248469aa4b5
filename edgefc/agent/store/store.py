"""Readings go to memory, and from there to the file in one commit a slot.

While the disk fails they stay in memory, are read and uploaded from there, and `problem` says so.
"""

import logging
import sqlite3
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from edgefc.agent.store import retention
from edgefc.agent.store.database import Database, is_damage, open_database, write_state
from edgefc.agent.store.reader import FILE_NAME, State, connect_read_only, read_state
from edgefc.agent.store.repeated import describe_repeated, keep_repeated
from edgefc.agent.store.salvage import finish_salvage, salvage
from edgefc.core.daemon import RateLimitedLog
from edgefc.core.readings import MAX_VALUE, Reading
from edgefc.core.times import HOUR
from edgefc.protocol.fields import YEAR_2200

MAX_UNSAVED = 50_000  # readings in memory: ten days of 16 stations at 5 minutes, in 12 MB
MAX_WAL_BYTES = 16 * 2**20  # it grows only while another program holds a read open
RETRY_S = 5
EXPIRE_EVERY = 500  # commits

Key = tuple[int, str]  # slot and station
FAILURES = (sqlite3.DatabaseError, OSError, UnicodeError)

log = RateLimitedLog(logging.getLogger(__name__))


class Store:
    """The device's readings. `state` may be changed in place; the next `save` commits it.

    `tell` is given a line whenever the store fails, recovers or starts to lose readings.
    """

    def __init__(
        self, state_dir: Path, max_bytes: int, keep_slots: int, tell: Callable[[str], None]
    ) -> None:
        self.state = State()
        self._path = state_dir / FILE_NAME
        self._max_bytes, self._keep_slots, self._tell = max_bytes, keep_slots, tell
        self._db: Database | None = None
        self._saved: State | None = None  # as the file has it
        self._unsaved: dict[Key, tuple[int, Reading]] = {}  # with their numbers, rising
        self._heard: dict[Key, float] = {}
        self._repeated: dict[Key, Reading] = {}  # read in place of the stored ones
        self._failure: Exception | None = None
        self._must_open = True
        self._retry_at = 0.0
        self._commits = 0
        self._losing = False
        self.save()

    @property
    def problem(self) -> str | None:
        if self._failure is None:
            return None
        return (
            f"{self._path} cannot be written ({self._failure}), so new readings are only in "
            "memory, and a restart loses those that the center lacks. Check the disk."
        )

    def add(self, readings: Iterable[Reading]) -> list[Reading]:
        """Put the device's own readings in the outbox. Returns the new ones; none is replaced."""
        added, repeated = [], []
        for reading in readings:
            key = reading.slot, reading.station
            if not (0 <= reading.value <= MAX_VALUE and 0 <= reading.slot <= YEAR_2200):
                # The center would refuse the whole batch, and so all that follows.
                log.warning("impossible", f"left out an impossible reading: {reading}.")
            elif key not in self._unsaved and not self._has("readings", key):
                self.state.last_number += 1
                self._unsaved[key] = self.state.last_number, reading
                added.append(reading)
            elif self.state.repeats_until and reading.slot <= self.state.repeats_until:
                repeated.append(reading)
        for key in _overflow(self._unsaved):
            self._count_lost(self._unsaved.pop(key)[0] > self.state.held)
        if repeated:
            self._set_aside(repeated)
        return added

    def hear(self, readings: Iterable[Reading]) -> list[Reading]:
        """Keep others' `ok` readings for the engine. Returns the new ones."""
        heard = []
        for reading in readings:
            key = reading.slot, reading.station
            known = key in self._heard or key in self._unsaved
            if reading.quality == "ok" and not known and not self._has("heard", key):
                self._heard[key] = reading.value
                heard.append(reading)
        for key in _overflow(self._heard):
            del self._heard[key]
        return heard

    def own(self, start: int, end: int) -> list[Reading]:
        """The device's readings from `start` until `end`, which is exclusive."""
        rows = self._between("station, slot, value, quality FROM readings", start, end)
        unsaved = (reading for _, reading in self._unsaved.values())
        found = [*map(Reading._make, rows), *(r for r in unsaved if start <= r.slot < end)]
        return [self._repeated.get((r.slot, r.station), r) for r in found]

    def known(self, start: int, end: int) -> list[Reading]:
        """What was heard, then the device's own."""
        rows = self._between("station, slot, value FROM heard", start, end)
        rows += [(name, slot, v) for (slot, name), v in self._heard.items() if start <= slot < end]
        return [*(Reading(*row) for row in rows), *self.own(start, end)]

    def outbox(self, after: int, limit: int) -> list[tuple[int, Reading]] | None:
        """The readings numbered above `after`, with their numbers. None if they can't be read."""
        rows = self._select("SELECT * FROM readings WHERE number > ? LIMIT ?", [after, limit])
        if rows is None:
            return None
        saved = [(number, Reading(*reading)) for number, *reading in rows]
        unsaved = (entry for entry in self._unsaved.values() if entry[0] > after)
        return [*saved, *islice(unsaved, limit - len(saved))]

    def slot_of(self, number: int) -> int | None:
        if rows := self._select("SELECT slot FROM readings WHERE number = ?", [number]):
            return int(rows[0][0])
        return next((r.slot for n, r in self._unsaved.values() if n == number), None)

    def renew(self) -> None:
        """Take a new id, under which the center is sent everything again."""
        self.state.id, self.state.held = State().id, 0

    def save(self) -> None:
        """Commit. A failure is not raised, and is tried again by a later call."""
        if self._failure and time.monotonic() < self._retry_at:
            return
        try:
            if self._must_open:
                self._open()
            self._commit()
        except FAILURES as error:
            self._fail(error)
        else:
            if self._failure:
                self._tell(f"{self._path} is written again, with all that was held in memory.")
            self._failure = None

    def close(self) -> None:
        self._retry_at = 0
        self.save()
        if self._db:
            self._db.close()

    def _set_aside(self, repeated: list[Reading]) -> None:
        if not self._repeated or repeated[0].slot > next(reversed(self._repeated))[0] + HOUR:
            self._tell(describe_repeated(self._path.parent))
        keep_repeated(self._path.parent, repeated)
        self.state.lost += len(repeated)
        self._repeated |= {(reading.slot, reading.station): reading for reading in repeated}
        for key in _overflow(self._repeated):
            del self._repeated[key]

    def _commit(self) -> None:
        assert self._db
        db, state = self._db, replace(self.state)
        if state == self._saved and not (self._unsaved or self._heard or self._failure):
            return
        self._bound_wal(db)
        with db.atomic():
            db.conn.executemany(
                "INSERT OR IGNORE INTO readings VALUES (?, ?, ?, ?, ?)",
                ((number, *reading) for number, reading in self._unsaved.values()),
            )
            db.conn.executemany(
                "INSERT OR IGNORE INTO heard (slot, station, value) VALUES (?, ?, ?)",
                ((*key, value) for key, value in self._heard.items()),
            )
            if self._commits % EXPIRE_EVERY == 1:  # not the first, which a forecast waits for
                state = retention.expire(db, state, self._keep_slots)
            state = retention.fit_under(db, state, self._max_bytes)
            write_state(db, state)
        self._commits += 1
        self._saved, self.state.floor = state, state.floor
        self._count_lost(state.lost - self.state.lost)
        self._unsaved, self._heard = {}, {}

    def _bound_wal(self, db: Database) -> None:
        wal = Path(f"{self._path}-wal")
        too_long = wal.exists() and wal.stat().st_size > MAX_WAL_BYTES
        if too_long and db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]:
            raise BlockingIOError("another program has held a read open for too long; close it")

    def _open(self) -> None:
        if self._db:
            self._db.close()
            self._db = None
        try:
            self._db = self._open_or_salvage()
            self._must_open = False
        except FAILURES:
            with suppress(*FAILURES):
                self._db = Database(connect_read_only(self._path), execute_plugins=False)
            raise
        finally:
            if self._db:
                self._go_on_from(read_state(self._db.conn))

    def _open_or_salvage(self) -> Database:
        finish_salvage(self._path)
        damage = self._failure if self._failure and is_damage(self._failure) else None
        if damage is None:
            try:
                return open_database(self._path)
            except FAILURES as error:
                if not is_damage(damage := error):
                    raise
        aside, saved = salvage(self._path)
        self._failure = None
        self._tell(
            f"{self._path} was corrupt ({damage}). It is now {aside.name}, and a new store has "
            f"the {saved:,} readings that could be read."
        )
        return open_database(self._path)

    def _go_on_from(self, stored: State) -> None:
        """If the file is not as we left it, what is in memory is numbered after what it has."""
        if stored == self._saved:
            return
        ours, unsaved = self.state, [reading for _, reading in self._unsaved.values()]
        self._saved, self.state, self._unsaved = stored, replace(stored), {}
        if ours.last_slot is not None:
            self.state.last_slot, self.state.positions = ours.last_slot, ours.positions
            self.state.interval_s = stored.interval_s or ours.interval_s
        if self.add(unsaved):
            self.renew()

    def _fail(self, error: Exception) -> None:
        first, self._failure = self._failure is None, error
        name = getattr(error, "sqlite_errorname", "")
        self._must_open |= is_damage(error) or name.startswith("SQLITE_READONLY")
        self._retry_at = time.monotonic() + (0 if first and is_damage(error) else RETRY_S)
        if first and self.problem:
            self._tell(self.problem)

    def _count_lost(self, count: int) -> None:
        self.state.lost += count
        if count and not self._losing:
            self._tell(
                "The store is full, and its oldest readings are being dropped before the center "
                "has them. Mend the link to the center, or raise max_store_mb."
            )
        self._losing = bool(count) or (self._losing and self.state.held <= self.state.floor)

    def _has(self, table: str, key: Key) -> bool:
        return bool(self._select(f"SELECT 1 FROM {table} WHERE slot = ? AND station = ?", key))

    def _between(self, columns: str, start: int, end: int) -> list[Any]:
        return self._select(f"SELECT {columns} WHERE slot >= ? AND slot < ?", [start, end]) or []

    def _select(self, sql: str, parameters: Sequence[object]) -> list[Any] | None:
        if self._db is None:
            return None if self._saved else []
        try:
            return self._db.conn.execute(sql, parameters).fetchall()
        except FAILURES as error:
            if self._failure is None:
                self._fail(error)
            return None


def _overflow(held: dict[Key, Any]) -> list[Key]:
    return list(islice(held, max(len(held) - MAX_UNSAVED, 0)))
