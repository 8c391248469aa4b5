"""The page's routes. docs/page.md describes each one."""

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
from edgefc.center.status.view import LONGEST_DETAIL_S, CenterView
from edgefc.center.web.metrics import CONTENT_TYPE, render_metrics
from edgefc.core.errors import EdgefcError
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
    def __init__(self, view: CenterView) -> None:
        self._view = view
        self._overview = Shared(view.overview)
        self._stations = Shared(lambda: msgspec.json.encode(view.stations()))
        self._live_scores = Shared(view.live_scores, fresh_s=5)

    def page(self, request: Request) -> Response:
        return FileResponse(STATIC / "index.html")

    def network(self, request: Request) -> Response:
        config = self._view.config
        return _json(
            {
                "network": config.network,
                "timezone": str(config.timezone),
                "interval_s": int(config.interval),
                "software": __version__,
                "edges": [edge[:2] for edge in self._view.topology.edges],
            }
        )

    def overview(self, request: Request) -> Response:
        return _json({"now": time.time(), **msgspec.structs.asdict(self._overview())})

    def stations(self, request: Request) -> Response:
        return Response(self._stations(), media_type="application/json")

    def station(self, request: Request) -> Response:
        hours, most = request.query_params.get("hours", "24"), LONGEST_DETAIL_S // HOUR
        if not re.fullmatch("[0-9]{1,4}", hours) or not 1 <= int(hours) <= most:
            raise HTTPException(400, f"hours must be a whole number from 1 to {most}.")
        return _json(self._view.station(self._known_station(request), int(hours) * HOUR))

    def station_csv(self, request: Request) -> Response:
        station, text = self._known_station(request), io.StringIO()
        write_readings(self._view.readings(station), text)
        name = re.sub(r"[^A-Za-z0-9_-]+", "_", station)[:80]
        saved_as = {"Content-Disposition": f'attachment; filename="station-{name}.csv"'}
        return Response(text.getvalue(), headers=saved_as, media_type="text/csv")

    def events(self, request: Request) -> Response:
        return _json(self._view.events())

    def models(self, request: Request) -> Response:
        live = self._live_scores()
        rows = self._view.models()
        return _json(
            [{**msgspec.structs.asdict(r), "live": live.get(r.model.version)} for r in rows]
        )

    def healthz(self, request: Request) -> Response:
        overview = self._overview()
        return _json({"ok": overview.collecting}, 200 if overview.collecting else 503)

    def metrics(self, request: Request) -> Response:
        text = render_metrics(self._overview(), self._live_scores())
        return Response(text, media_type=CONTENT_TYPE)

    def _known_station(self, request: Request) -> str:
        if (station := request.query_params.get("id")) is None:
            raise HTTPException(400, "Name a station with ?id=.")
        if not self._view.knows(station):
            raise HTTPException(404, "There is no such station. /api/stations lists them.")
        return station


def make_app(view: CenterView) -> Starlette:
    routes = Routes(view)
    return Starlette(
        routes=[
            Route("/", routes.page),
            Route("/api/network", routes.network),
            Route("/api/overview", routes.overview),
            Route("/api/stations", routes.stations),
            Route("/api/station", routes.station),
            Route("/api/station.csv", routes.station_csv),
            Route("/api/events", routes.events),
            Route("/api/models", routes.models),
            Route("/healthz", routes.healthz),
            Route("/metrics", routes.metrics),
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
    return _json({"error": f"The center's state cannot be read: {error}"}, 503)
