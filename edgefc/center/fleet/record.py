"""A bounded record of the forecasts and events that were published, for the operator page."""

from array import array
from typing import NamedTuple

import msgspec

from edgefc.center.database import Database
from edgefc.center.limits import MAX_DEVICE_EVENTS, PAST_FORECASTS
from edgefc.protocol.messages import Event, Forecast
from edgefc.protocol.topics import CENTER


class PastForecast(NamedTuple):
    origin: int
    model_version: int
    value: list[float]


def record_forecast(database: Database, forecast: Forecast) -> None:
    """The owner's forecast always stands. Another's stands only if it is newer, or in place of
    the center's, so that one wrong clock cannot pin a station."""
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


def record_event(database: Database, event: Event) -> None:
    row = event.device, event.station, msgspec.json.encode(event)
    repeated = "SELECT 1 FROM events WHERE device = ? AND station IS ? AND message = ?"
    if database.value(repeated, *row):
        return
    database.execute("INSERT INTO events VALUES (NULL, ?, ?, ?)", *row)
    database.execute(
        "DELETE FROM events WHERE id IN "
        "(SELECT id FROM events WHERE device = ? ORDER BY id DESC LIMIT -1 OFFSET ?)",
        *(event.device, MAX_DEVICE_EVENTS),
    )


def newest_forecasts(database: Database, station: str | None = None) -> dict[str, Forecast]:
    select = "SELECT station, message FROM forecasts"
    rows = (
        database.execute(f"{select} WHERE station = ?", station)
        if station
        else database.execute(select)
    )
    decoder = msgspec.json.Decoder(Forecast)
    return {name: decoder.decode(message) for name, message in rows}


def past_forecasts(database: Database, station: str) -> list[PastForecast]:
    """Oldest first."""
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
    """Newest first."""
    messages = database.column(
        "SELECT message FROM events WHERE ? IS NULL OR station = ? ORDER BY id DESC LIMIT ?",
        *(station, station, limit),
    )
    return [msgspec.json.decode(message, type=Event) for message in messages]
