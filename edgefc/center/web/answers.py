"""The answers that exist only for a route. The others are the view's own types."""

from collections.abc import Sequence
from datetime import datetime

from msgspec import Struct

from edgefc.center.status.live_scores import LiveScore
from edgefc.center.status.overview import ModelRow, Overview
from edgefc.center.status.stations import StationRow
from edgefc.core.network import Topology
from edgefc.core.readings import Measure
from edgefc.protocol.fields import to_time
from edgefc.protocol.messages import Forecast


class NetworkAnswer(Struct, frozen=True, kw_only=True):
    """What does not change while the center runs."""

    network: str
    timezone: str
    interval_s: int
    software: str
    edges: list[tuple[str, str]]
    measure: Measure
    speed_unit: str | None


class OverviewAnswer(Overview, frozen=True, kw_only=True):
    """The center's state. `now` is by the wall clock, and `time` by the fleet's."""

    now: float


class ModelAnswer(ModelRow, frozen=True, kw_only=True):
    """A published model, its rollout, and its errors on the forecasts still on record."""

    live: LiveScore | None


class Health(Struct, frozen=True):
    """Whether the center is connected to the broker and writing to its database."""

    ok: bool


class Failure(Struct, frozen=True):
    """Why a request was not answered."""

    error: str


class Point(Struct, frozen=True, tag=True):
    """Longitude, then latitude, in WGS 84."""

    coordinates: tuple[float, float]


class Properties(Struct, frozen=True, kw_only=True):
    """All but `forecast` are flat, so that a GIS can style by them. See `StationRow`."""

    station: str
    name: str | None
    road: str | None
    direction: str | None
    postmile: float | None
    lanes: int | None
    measure: Measure
    owner: str | None
    stale: bool
    observed: float | None
    observed_at: datetime | None
    deviation: float | None
    unusual: bool
    next_value: float | None  # the forecast's first, unless it is stale
    usual: float | None
    forecast: Forecast | None


class Feature(Struct, frozen=True, tag=True):
    """A station. One without coordinates has no geometry."""

    id: str
    geometry: Point | None
    properties: Properties


class FeatureCollection(Struct, frozen=True, tag=True):
    """The stations as GeoJSON (RFC 7946)."""

    features: list[Feature]


def as_geojson(rows: Sequence[StationRow], topology: Topology) -> FeatureCollection:
    """Return a feature for each row. A further measure lies where its station does."""

    def feature(row: StationRow) -> Feature:
        place = row.place or topology.places.get(row.station.removesuffix(f":{row.measure}"))
        values = {name: getattr(row, name, None) for name in Properties.__struct_fields__}
        values["observed_at"] = None if row.observed_at is None else to_time(row.observed_at)
        values["unusual"] = row.unusual is not None
        values["next_value"] = row.forecast.value[0] if row.forecast and not row.stale else None
        point = Point((place.lon, place.lat)) if place else None
        return Feature(row.station, point, Properties(**values))  # type: ignore[arg-type]

    return FeatureCollection(list(map(feature, rows)))
