"""The events that each webhook has yet to take, and which of them to post next.

An event is queued in the transaction that records it, and leaves once the server has answered. So
a restart loses none, and may repeat one.
"""

import hashlib
import json
from collections.abc import Sequence
from typing import NamedTuple, get_args

import msgspec

from edgefc.center.config import WebhookSettings
from edgefc.center.database import Database
from edgefc.center.limits import MAX_DELIVERIES
from edgefc.protocol.messages import Event, EventKind

PRESENCE = ("device_offline", "device_online")
SMALLEST_GROUP = 5  # devices
TOGETHER_S = 10.0  # between one device of a group and the next
LONGEST_GATHERING_S = 60.0  # a broker takes up to 45 s to notice a dead link


class Delivery(NamedTuple):
    """An event that waits for one webhook."""

    id: int
    queued_at: float
    event: Event


def key_of(url: str) -> str:
    """Return what stands for a webhook in the database, whose backups must not hold its URL."""
    return hashlib.sha256(url.encode()).hexdigest()


def register(database: Database, webhooks: Sequence[WebhookSettings]) -> int:
    """Queue events for these webhooks from now on. Returns how many waited for others, in vain."""
    rows = [(key_of(w.url), kind) for w in webhooks for kind in w.kinds or get_args(EventKind)]
    with database.transaction():
        database.execute("DELETE FROM webhook_kinds")
        database.execute_many("INSERT OR IGNORE INTO webhook_kinds VALUES (?, ?)", rows)
        return database.execute(
            "DELETE FROM deliveries WHERE (webhook, kind) NOT IN (SELECT * FROM webhook_kinds)"
        ).rowcount


def enqueue(database: Database, event: Event, now: float) -> None:
    """Queue an event for each webhook that wants its kind."""
    database.execute(
        "INSERT INTO deliveries SELECT NULL, webhook, kind, ?, ? FROM webhook_kinds WHERE kind = ?",
        *(now, msgspec.json.encode(event), event.kind),
    )


def count_waiting(database: Database, key: str) -> int:
    """Return how many events a webhook has yet to take."""
    return int(database.value("SELECT count(*) FROM deliveries WHERE webhook = ?", key))


def drop_excess(database: Database, key: str) -> int:
    """Drop a webhook's oldest events past the limit, and return how many that was."""
    if (excess := count_waiting(database, key) - MAX_DELIVERIES) <= 0:
        return 0
    oldest = "SELECT id FROM deliveries WHERE webhook = ? ORDER BY id LIMIT ?"
    return database.execute(f"DELETE FROM deliveries WHERE id IN ({oldest})", key, excess).rowcount


def next_post(database: Database, key: str, now: float) -> list[Delivery]:
    """Return the oldest event that is due, or a group of them; nothing if none is due."""
    if not (oldest := _read(database, key, "1", limit=1)) or oldest[0].event.kind not in PRESENCE:
        return oldest
    together = find_group(_read(database, key, f"kind IN {PRESENCE}"))
    may_grow = 0 <= now - together[-1].queued_at < TOGETHER_S
    is_large = database.value("SELECT count(*) FROM devices") >= SMALLEST_GROUP
    if may_grow and is_large and now - together[0].queued_at < LONGEST_GATHERING_S:
        return _read(database, key, f"kind NOT IN {PRESENCE}", limit=1)
    return together if len(together) >= SMALLEST_GROUP else together[:1]


def find_group(presence: Sequence[Delivery]) -> list[Delivery]:
    """Return the first of these events, with the like ones that came close behind it.

    Only a device's first event can join, so that its offline and online keep their order.
    """
    first = presence[0]
    group, seen = [first], {first.event.device}
    for one in presence[1:]:
        is_close = abs(one.queued_at - group[-1].queued_at) <= TOGETHER_S
        if not is_close or one.queued_at - first.queued_at > LONGEST_GATHERING_S:
            break
        if one.event.kind == first.event.kind and one.event.device not in seen:
            group.append(one)
        seen.add(one.event.device)
    return group


def remove(database: Database, deliveries: Sequence[Delivery]) -> None:
    """Take events off the queue."""
    ids = json.dumps([delivery.id for delivery in deliveries])
    database.execute("DELETE FROM deliveries WHERE id IN (SELECT value FROM json_each(?))", ids)


def _read(database: Database, key: str, condition: str, limit: int = -1) -> list[Delivery]:
    rows = database.execute(
        "SELECT id, queued_at, message FROM deliveries "
        f"WHERE webhook = ? AND {condition} ORDER BY id LIMIT ?",
        *(key, limit),
    )
    decode = msgspec.json.Decoder(Event).decode
    return [Delivery(id, queued_at, decode(message)) for id, queued_at, message in rows]
