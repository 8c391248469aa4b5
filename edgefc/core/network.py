"""What users tell us of the roads between stations."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple


class Place(NamedTuple):
    """A station's coordinates in degrees."""

    lat: float
    lon: float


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
