"""Answers to the requests that carry bulk: parts of bundles, and history."""

from itertools import groupby

import msgspec

from edgefc.center.archive import days
from edgefc.center.database import Database
from edgefc.core.readings import Quality
from edgefc.core.times import DAY
from edgefc.protocol.exchange import CHUNK_BYTES, MAX_BATCH, Chunk, Fetch, Piece, Recall, Recalled
from edgefc.protocol.fields import MAX_MESSAGE_BYTES

ENVELOPE_BYTES = 100  # of a `Recalled` around its readings, or a `Chunk` around its pieces
PIECE_BYTES = 80  # of a `Piece`, around its content


def answer_fetch(database: Database, fetch: Fetch, most_bytes: int = MAX_MESSAGE_BYTES) -> Chunk:
    """Blobs that the center does not have are left out."""
    pieces, room, framed_room = [], CHUNK_BYTES, most_bytes - ENVELOPE_BYTES
    for blob, offset in fetch.wanted:
        room = min(room, framed_room - PIECE_BYTES)
        if room <= 0:
            break
        found = database.execute("SELECT rowid, length(content) FROM blobs WHERE sha256 = ?", blob)
        row, size = found.fetchone() or (None, 0)
        if offset < size:
            select = "SELECT substr(content, ?, ?) FROM blobs WHERE rowid = ? AND sha256 = ?"
            if content := database.value(select, offset + 1, room, row, blob):
                pieces.append(Piece(blob, offset, content))
                room -= len(content)
                framed_room -= len(content) + PIECE_BYTES
    return Chunk(pieces)


def answer_recall(
    database: Database, recall: Recall, interval_s: int, most_bytes: int = MAX_MESSAGE_BYTES
) -> Recalled:
    """Whole slots from the first day that has any, as many as fit. It reads one day at most."""
    stations = sorted(set(recall.stations))
    day = next((day for day in days.all_days(database) if (day + 1) * DAY > recall.start), None)
    if day is None or not stations or recall.end <= (start := max(recall.start, day * DAY)):
        return Recalled(recall.start, recall.end, [])
    end = min(recall.end, (day + 1) * DAY, start + MAX_BATCH // len(stations) * interval_s)
    part = days.read_part(database, start, end, stations)
    rows = part.select("station", "slot", "value", "quality").iter_rows()
    readings: list[tuple[str, int, float, Quality]] = []
    room = most_bytes - ENVELOPE_BYTES
    for slot, group in groupby(rows, key=lambda row: row[1]):
        in_slot = list(group)
        room -= len(msgspec.json.encode(in_slot))
        if room < 0:  # a slot too large by itself is passed over, or the device would ask forever
            return Recalled(recall.start, slot if readings else slot + interval_s, readings)
        readings += in_slot
    return Recalled(recall.start, end, readings)
