"""What the running daemon says of itself, left in the database for the page and for `status`."""

import msgspec
from msgspec import Struct

from edgefc.center.database import Database


class Counters(Struct, kw_only=True):
    """What the daemon has handled since it started."""

    messages: int = 0
    messages_refused: int = 0  # malformed
    messages_dropped: int = 0  # past a limit
    messages_flooded: int = 0  # that came faster than they could be read
    uploads: int = 0
    readings: int = 0  # acknowledged, with repeats
    forecasts: int = 0
    events: int = 0
    bundle_bytes: int = 0  # sent
    refits: int = 0
    refits_failed: int = 0


class Heartbeat(Struct, frozen=True, kw_only=True):
    """The daemon's state at one moment."""

    at: float
    started_at: float
    connected: bool
    refitting: bool
    problems: list[str]
    counters: Counters

    @property
    def state(self) -> object:
        """What is worth writing at once when it changes."""
        return self.connected, self.refitting, self.problems


def read_heartbeat(database: Database) -> Heartbeat | None:
    """Return the last that a daemon left, however old."""
    record = database.fact("pulse")
    return None if record is None else msgspec.json.decode(record, type=Heartbeat)


def is_cut_off(database: Database) -> bool:
    """Whether the daemon last said that it had no connection to the broker."""
    heartbeat = read_heartbeat(database)
    return heartbeat is not None and not heartbeat.connected


def save_heartbeat(database: Database, pulse: Heartbeat) -> None:
    database.set_fact("pulse", msgspec.json.encode(pulse))
