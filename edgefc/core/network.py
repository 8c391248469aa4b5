"""What users tell us of the roads between stations."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from edgefc.core.readings import measure_of


class Place(NamedTuple):
    """A station's coordinates in degrees."""

    lat: float
    lon: float


class Description(NamedTuple):
    """What the stations file says of a station, besides where it is."""

    name: str | None = None
    road: str | None = None
    direction: str | None = None
    postmile: float | None = None  # along the road, in `postmile_unit`
    postmile_unit: Literal["mi", "km"] | None = None
    lanes: int | None = None
    site: str | None = None  # the signal or cross-section that it shares with others


class Edge(NamedTuple):
    """Traffic flows from `source` to `target`."""

    source: str
    target: str
    distance_m: float | None = None


class Segment(NamedTuple):
    """A stretch of road whose travel time is forecast from its stations' counts."""

    id: str
    stations: tuple[str, ...]
    length_m: float | None = None
    free_flow_s: float | None = None


@dataclass(frozen=True)
class Topology:
    """Where stations are, and the roads and segments between them."""

    places: Mapping[str, Place] = field(default_factory=dict)
    edges: tuple[Edge, ...] = ()
    segments: tuple[Segment, ...] = ()
    descriptions: Mapping[str, Description] = field(default_factory=dict)

    def describe(self, series: str) -> Description:
        """Return a station's description, which its further measures share. It may be empty.

        >>> Topology(descriptions={"716414": Description("YUKON")}).describe("716414:speed").name
        'YUKON'
        """
        station = series.removesuffix(f":{measure_of(series)}")
        return self.descriptions.get(series) or self.descriptions.get(station) or Description()
