"""The page's routes. `openapi.OPERATIONS` lists and describes them."""

import io
import re
import sqlite3
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Generic, TypeVar

import msgspec
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.gzip import GZipMiddleware
from starlette.requests import Request
from starlette.responses import FileResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from edgefc import __version__
from edgefc.center.fleet.record import EventFilter
from edgefc.center.status.series import check_size
from edgefc.center.status.view import LONGEST_DETAIL_S, CenterView
from edgefc.center.web.answers import ModelAnswer, NetworkAnswer, OverviewAnswer, as_geojson
from edgefc.center.web.metrics import CONTENT_TYPE, render_metrics
from edgefc.center.web.openapi import GEOJSON, OPERATIONS, openapi_document
from edgefc.center.web.query import MOST_EVENTS, MOST_HOURS, Query
from edgefc.core.errors import EdgefcError, UsageError
from edgefc.core.times import HOUR
from edgefc.files.tidy import write_readings

T = TypeVar("T")

STATIC = Path(__file__).with_name("static")
FRESH_S = 0.5
BUSY_SHARE = 0.05  # of the time that one answer may take from ingestion, however many are watching


class Shared(Generic[T]):
    """An answer that all viewers share for a moment. A costly one is kept for longer."""

    def __init__(self, make: Callable[[], T], fresh_s: float = FRESH_S) -> None:
        self._make, self._fresh_s = make, fresh_s
        self._lock = threading.Lock()
        self._stale_at = float("-inf")
        self._answer: T

    def __call__(self) -> T:
        with self._lock:
            if time.monotonic() >= self._stale_at:
                began = time.thread_time()
                self._answer = self._make()
                cost_s = time.thread_time() - began
                self._stale_at = time.monotonic() + max(self._fresh_s, cost_s / BUSY_SHARE)
            return self._answer


class Routes:
    """A method for each route."""

    def __init__(self, view: CenterView) -> None:
        self._view = view
        self._overview = Shared(view.overview)
        self._stations = Shared(view.stations)
        self._live_scores = Shared(view.live_scores, fresh_s=5)

    def page(self, request: Request) -> Response:
        return FileResponse(STATIC / "index.html")

    def network(self, request: Request) -> Response:
        config = self._view.config
        return _json(
            NetworkAnswer(
                network=config.network,
                timezone=str(config.timezone),
                interval_s=int(config.interval),
                software=__version__,
                edges=[edge[:2] for edge in self._view.topology.edges],
                measure=config.measure,
                speed_unit=config.speed_unit,
            )
        )

    def overview(self, request: Request) -> Response:
        return _json(OverviewAnswer(now=time.time(), **msgspec.structs.asdict(self._overview())))

    def stations(self, request: Request) -> Response:
        return _json(self._stations())

    def stations_geojson(self, request: Request) -> Response:
        features = as_geojson(self._stations(), self._view.topology)
        return Response(msgspec.json.encode(features), media_type=GEOJSON)

    def station(self, request: Request) -> Response:
        query = Query(request, self._view)
        span_s = query.number("hours", 24, LONGEST_DETAIL_S // HOUR) * HOUR
        start, until = query.range()
        if start is not None:
            until = start + span_s if until is None else until
            if (span_s := until - start) > LONGEST_DETAIL_S:
                raise UsageError("That range is over 31 days. Use /api/station.csv or /api/series.")
        return _json(self._view.station(query.station(), span_s, until))

    def station_csv(self, request: Request) -> Response:
        query, text = Query(request, self._view), io.StringIO()
        stations, (start, until) = query.stations(), query.range()
        if len(stations) > 1:
            if start is None or until is None:
                raise UsageError("For several stations, give both from and until.")
            check_size(until - start, self._view.config.interval, len(stations))
        write_readings(self._view.readings_of(stations, start, until), text)
        name = re.sub(r"[^A-Za-z0-9_-]+", "_", stations[0])[:80]
        name = f"station-{name}" if len(stations) == 1 else "stations"
        saved_as = {"Content-Disposition": f'attachment; filename="{name}.csv"'}
        return Response(text.getvalue(), headers=saved_as, media_type="text/csv")

    def corridors(self, request: Request) -> Response:
        return _json(self._view.corridors())

    def series(self, request: Request) -> Response:
        query = Query(request, self._view)
        span_s = query.number("hours", 24, MOST_HOURS) * HOUR
        return _json(self._view.series(query.stations(), span_s, *query.range()))

    def accuracy(self, request: Request) -> Response:
        named = "id" in request.query_params
        return _json(self._view.accuracy(Query(request, self._view).station() if named else None))

    def events(self, request: Request) -> Response:
        query, given = Query(request, self._view), request.query_params
        wanted = EventFilter(
            query.kinds(), given.get("device"), tuple(given.getlist("id")), *query.range()
        )
        return _json(self._view.events(query.number("limit", 100, MOST_EVENTS), wanted))

    def models(self, request: Request) -> Response:
        live = self._live_scores()
        return _json(
            [
                ModelAnswer(**msgspec.structs.asdict(row), live=live.get(row.model.version))
                for row in self._view.models()
            ]
        )

    def healthz(self, request: Request) -> Response:
        overview = self._overview()
        return _json({"ok": overview.collecting}, 200 if overview.collecting else 503)

    def metrics(self, request: Request) -> Response:
        text = render_metrics(self._overview(), self._live_scores(), self._stations())
        return Response(text, media_type=CONTENT_TYPE)

    def openapi(self, request: Request) -> Response:
        return _json(openapi_document())


def make_app(view: CenterView) -> Starlette:
    """Return the page and its routes as an ASGI app, with no guard around it."""
    routes = Routes(view)
    return Starlette(
        routes=[
            Route("/", routes.page),
            *(Route(one.path, getattr(routes, one.name)) for one in OPERATIONS),
            Mount("/static", StaticFiles(directory=STATIC)),
        ],
        middleware=[Middleware(GZipMiddleware, compresslevel=1)],
        exception_handlers=dict.fromkeys([HTTPException, EdgefcError, sqlite3.Error], _explain),
    )


def _json(content: object, status: int = 200) -> Response:
    return Response(msgspec.json.encode(content), status, media_type="application/json")


def _explain(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return _json({"error": error.detail}, error.status_code)
    if isinstance(error, UsageError):
        return _json({"error": str(error)}, 400)
    return _json({"error": f"The center's state cannot be read: {error}"}, 503)
