"""The list of routes, and the OpenAPI document that is made from it and from their types."""

from functools import cache
from typing import Any, NamedTuple, get_args

import msgspec

from edgefc import __version__
from edgefc.center.status.accuracy import DayScore
from edgefc.center.status.corridors import Corridor
from edgefc.center.status.series import Series
from edgefc.center.status.stations import StationRow
from edgefc.center.status.view import StationDetail
from edgefc.center.web import answers
from edgefc.center.web.query import MOST_EVENTS
from edgefc.core.readings import MEASURES
from edgefc.protocol.messages import Event, EventKind

JSON, GEOJSON = "application/json", "application/geo+json"


def _parameter(name: str, text: str, required: bool = False, **schema: Any) -> dict[str, Any]:
    schema = {"type": "string", **schema}
    return {
        "name": name,
        "in": "query",
        "required": required,
        "description": text,
        "schema": schema,
    }


_LOCAL = "An ISO 8601 date or time, in the network's zone unless it has an offset."
_RANGE = (
    _parameter("from", f"The range's start. {_LOCAL}", examples=["2024-05-07"]),
    _parameter("until", f"Its exclusive end. {_LOCAL}", examples=["2024-05-08T07:30"]),
)
_HOURS = _parameter("hours", "The length of an open range.", type="integer", minimum=1, default=24)
_IDS = _parameter("id", "A station. Repeat it for more.", type="array", items={"type": "string"})
_STATIONS = (
    _IDS,
    _parameter("corridor", "In place of id: a name from /api/corridors."),
    _parameter("measure", "Which of a corridor's measures.", enum=MEASURES),
    _parameter("device", "In place of id: the stations that this device owns."),
)
_EVENT_FILTERS = (
    _parameter("kind", "Repeat it for more.", type="array", items={"enum": get_args(EventKind)}),
    _parameter("device", "The device that raised them, or that they are about."),
    _parameter("limit", "How many.", type="integer", minimum=1, maximum=MOST_EVENTS, default=100),
)


class Operation(NamedTuple):
    """A route. `name` is its method of `Routes`, and its `operationId`."""

    path: str
    name: str
    summary: str
    answer: Any
    parameters: tuple[dict[str, Any], ...] = ()
    media_type: str = JSON


OPERATIONS = (
    Operation("/api/network", "network", "The network's settings", answers.NetworkAnswer),
    Operation("/api/overview", "overview", "The center and its devices", answers.OverviewAnswer),
    Operation("/api/stations", "stations", "Every station as it is now", list[StationRow]),
    Operation(
        "/api/stations.geojson",
        "stations_geojson",
        "Every station with its forecast, as GeoJSON",
        answers.FeatureCollection,
        media_type=GEOJSON,
    ),
    Operation(
        "/api/station",
        "station",
        "One station's readings, typical traffic, past forecasts and events, for up to 31 days",
        StationDetail,
        (_parameter("id", "The station.", required=True), _HOURS, *_RANGE),
    ),
    Operation(
        "/api/station.csv",
        "station_csv",
        "Readings as CSV. Several stations need both from and until",
        str,
        (*_STATIONS, *_RANGE),
        "text/csv",
    ),
    Operation("/api/corridors", "corridors", "Stations in order along each road", list[Corridor]),
    Operation(
        "/api/series",
        "series",
        "Observed, typical and forecast values on one grid of times",
        Series,
        (*_STATIONS, _HOURS, *_RANGE),
    ),
    Operation(
        "/api/accuracy",
        "accuracy",
        "Each day's errors and coverage by horizon, oldest first",
        list[DayScore],
        (_parameter("id", "A station. Without it, the network."),),
    ),
    Operation(
        "/api/events",
        "events",
        "Events, the last heard first",
        list[Event],
        (*_EVENT_FILTERS, _IDS, *_RANGE),
    ),
    Operation("/api/models", "models", "The newest 30 models", list[answers.ModelAnswer]),
    Operation("/healthz", "healthz", "Whether the center is collecting", answers.Health),
    Operation("/metrics", "metrics", "Metrics for Prometheus", str, media_type="text/plain"),
    Operation("/openapi.json", "openapi", "This document", dict[str, Any]),
)


@cache
def openapi_document() -> dict[str, Any]:
    """Return the OpenAPI 3.1 description of `OPERATIONS`."""
    (failure, *schemas), components = msgspec.json.schema_components(
        [answers.Failure, *(one.answer for one in OPERATIONS)],
        ref_template="#/components/schemas/{name}",
    )
    paths = {}
    for one, schema in zip(OPERATIONS, schemas, strict=True):
        responses = {"200": _response(one.summary, schema, one.media_type)}
        if one.parameters:
            responses["400"] = _response("A parameter is wrong", failure)
            responses["404"] = _response("There is no such station or corridor", failure)
        responses["401"] = {"description": "The page has a password, and it was not given"}
        responses["503"] = _response("The center's state cannot be read", failure)
        get = {"operationId": one.name, "summary": one.summary, "parameters": one.parameters}
        if one.answer is answers.Health:
            either = {"anyOf": [schema, failure]}
            responses = {"200": responses["200"], "503": _response("It is not", either)}
            get["security"] = ()
        paths[one.path] = {"get": {**get, "responses": responses}}
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "edgefc center",
            "version": __version__,
            "description": "Read-only. Forecasts and events are the MQTT messages. Other times are "
            "seconds since 1970, and what is not known is null. Ignore fields that you don't know.",
        },
        "security": [{}, {"password": []}],
        "paths": paths,
        "components": {
            "schemas": _for_any_language(components),
            "securitySchemes": {"password": {"type": "http", "scheme": "basic"}},
        },
    }


def _response(text: str, schema: dict[str, Any], media_type: str = JSON) -> dict[str, Any]:
    return {"description": text, "content": {media_type: {"schema": schema}}}


def _for_any_language(node: Any) -> Any:
    """The schemas with JSON Schema's anchors in their patterns, in place of Python's."""
    if isinstance(node, dict):
        return {key: _for_any_language(value) for key, value in node.items()}
    if isinstance(node, list):
        return [_for_any_language(value) for value in node]
    return f"^{node[2:-2]}$" if isinstance(node, str) and node.startswith(r"\A") else node
