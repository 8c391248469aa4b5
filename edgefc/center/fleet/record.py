"""A bounded record of the forecasts and events that were published, for the operator page."""

import json
import struct
import time
from array import array
from typing import NamedTuple, get_args

import msgspec

from edgefc.center.database import Database
from edgefc.center.limits import MAX_DEVICE_EVENTS, PAST_FORECASTS
from edgefc.center.webhooks.outbox import enqueue
from edgefc.protocol.messages import Event, EventKind, Forecast
from edgefc.protocol.topics import CENTER

# As the index `events_by_kind` has them, which serves only a query that spells them alike.
_KIND = "json_extract(CAST(message AS TEXT), '$.kind')"
_DAY = "julianday(json_extract(CAST(message AS TEXT), '$.time'))"


class EventFilter(NamedTuple):
    """Which events are wanted. What is left out does not narrow them."""

    kinds: tuple[str, ...] = ()
    device: str | None = None
    stations: tuple[str, ...] = ()
    start: float | None = None
    end: float | None = None  # exclusive


class PastForecast(NamedTuple):
    """The values of a forecast that a newer one has replaced."""

    origin: int
    model_version: int
    value: list[float]


def record_forecast(database: Database, forecast: Forecast) -> None:
    """Keep a forecast as its station's newest, as a past one, and to be scored.

    The owner's forecast always stands. Another's stands only if it is newer, or in place of
    the center's, so that one wrong clock cannot pin a station.
    """
    station, origin = forecast.station, int(forecast.origin.timestamp())
    row = database.execute(
        "SELECT owner, origin, device FROM stations LEFT JOIN forecasts USING (station) "
        "WHERE station = ?",
        station,
    ).fetchone()
    if row is None:
        return
    owner, held_origin, held_device = row
    if forecast.device == CENTER and owner is not None and forecast.role == "own":
        return  # made before the station was claimed
    displaces = held_device in (None, CENTER, forecast.device) or origin > held_origin
    if forecast.device != owner and not displaces:
        return
    database.execute(
        "REPLACE INTO forecasts VALUES (?, ?, ?, ?)",
        *(station, origin, forecast.device, msgspec.json.encode(forecast)),
    )
    position = origin // forecast.interval_s % PAST_FORECASTS  # a ring, so nothing needs pruning
    database.execute(
        "REPLACE INTO past_forecasts VALUES (?, ?, ?, ?, ?)",
        *(position, station, origin, forecast.model_version, array("f", forecast.value).tobytes()),
    )
    is_repeat = (origin, forecast.device) == (held_origin, held_device)  # as when it was retained
    count = len(forecast.value)
    if (
        forecast.device == owner
        and not is_repeat
        and count == len(forecast.lower) == len(forecast.upper)
    ):
        steps = struct.pack(f"<{3 * count}f", *forecast.value, *forecast.lower, *forecast.upper)
        database.execute(
            "REPLACE INTO unscored VALUES (?, ?, ?, ?)",
            origin,
            station,
            forecast.model_version,
            steps,
        )


def record_event(database: Database, event: Event) -> None:
    """Keep an event once, among its device's newest, and queue it for the webhooks."""
    row = event.device, event.station, msgspec.json.encode(event)
    repeated = "SELECT 1 FROM events WHERE device = ? AND station IS ? AND message = ?"
    if database.value(repeated, *row):
        return
    database.execute("INSERT INTO events VALUES (NULL, ?, ?, ?)", *row)
    enqueue(database, event, time.time())
    database.execute(
        "DELETE FROM events WHERE id IN "
        "(SELECT id FROM events WHERE device = ? ORDER BY id DESC LIMIT -1 OFFSET ?)",
        *(event.device, MAX_DEVICE_EVENTS),
    )


def newest_forecasts(database: Database, station: str | None = None) -> dict[str, Forecast]:
    """Return the newest forecast of one station, or of each."""
    select = "SELECT station, message FROM forecasts"
    rows = (
        database.execute(f"{select} WHERE station = ?", station)
        if station
        else database.execute(select)
    )
    decoder = msgspec.json.Decoder(Forecast)
    return {name: decoder.decode(message) for name, message in rows}


def past_forecasts(database: Database, station: str) -> list[PastForecast]:
    """Return a station's forecasts that are still on record, oldest first."""
    rows = database.execute(
        "SELECT origin, model_version, value FROM past_forecasts "
        "WHERE position IN (SELECT value FROM json_each(?)) AND station = ? ORDER BY origin",
        *(str(list(range(PAST_FORECASTS))), station),
    )
    return [
        PastForecast(origin, version, [round(step, 2) for step in array("f", value)])
        for origin, version, value in rows
    ]


def recent_events(database: Database, station: str | None, limit: int) -> list[Event]:
    """Return the events of one station, or all, the last heard first."""
    return find_events(database, EventFilter(stations=(station,) if station else ()), limit)


def find_events(database: Database, wanted: EventFilter, limit: int) -> list[Event]:
    """Return the events that pass a filter, the last heard first. A `limit` of −1 is none."""
    dated = wanted.start is not None or wanted.end is not None
    kinds = wanted.kinds or (get_args(EventKind) if dated else ())  # the index begins with the kind
    listed, at = "IN (SELECT value FROM json_each(?))", "julianday(?, 'unixepoch')"
    conditions = {
        f"{_KIND} {listed}": json.dumps(kinds) if kinds else None,
        "device = ?": wanted.device,
        f"station {listed}": json.dumps(wanted.stations) if wanted.stations else None,
        f"{_DAY} >= {at}": wanted.start,
        f"{_DAY} < {at}": wanted.end,
    }
    given = {condition: value for condition, value in conditions.items() if value is not None}
    ids = f"SELECT id FROM events WHERE {' AND '.join(given) or 1} ORDER BY id DESC LIMIT ?"
    messages = database.column(
        f"SELECT message FROM events WHERE id IN ({ids}) ORDER BY id DESC", *given.values(), limit
    )
    return list(map(msgspec.json.Decoder(Event).decode, messages))
