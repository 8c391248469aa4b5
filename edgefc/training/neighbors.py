"""Which stations are near which: by edges, else coordinates, else correlation.

Results are neighbors × stations, nearest first, with -1 where there are too few.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from edgefc.core.arrays import Bools, Floats, Ints
from edgefc.core.network import Edge, Place

CORRELATION_BLOCK = 256  # stations compared with all others at once, so no table holds all pairs
LARGEST_DEPARTURE = 5  # in units; one incident must not make two stations look alike


def by_edges(stations: Sequence[str], edges: Iterable[Edge], count: int) -> Ints:
    """The nearest along the roads, either way. An edge with no distance has the median's."""
    edges = list(edges)
    lengths = [edge.distance_m for edge in edges if edge.distance_m is not None]
    usual_length = float(np.median(lengths)) if lengths else 1.0
    roads: dict[str, list[tuple[float, str]]] = defaultdict(list)
    for source, target, distance in edges:
        length = usual_length if distance is None else distance
        roads[source].append((length, target))
        roads[target].append((length, source))
    column = {station: index for index, station in enumerate(stations)}
    result = np.full((count, len(stations)), -1, np.int32)
    for index, station in enumerate(stations):
        found: list[int] = []
        reached, frontier = set(), [(0.0, station)]
        while frontier and len(found) < count:
            distance, node = heapq.heappop(frontier)
            if node not in reached:
                reached.add(node)
                if node != station and node in column:
                    found.append(column[node])
                for length, other in roads.get(node, ()):
                    heapq.heappush(frontier, (distance + length, other))
        result[: len(found), index] = found
    return result


def by_coordinates(stations: Sequence[str], places: Mapping[str, Place], count: int) -> Ints:
    """The nearest as the crow flies, among the stations that have a place."""
    result = np.full((count, len(stations)), -1, np.int32)
    placed = np.flatnonzero([station in places for station in stations])
    if len(placed) < 2:
        return result
    from scipy.spatial import KDTree

    lat, lon = np.radians([places[stations[index]] for index in placed.tolist()]).T
    points = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    _, nearest = KDTree(points).query(points, k=min(count + 1, len(placed)))
    for index, row in zip(placed, placed[nearest.reshape(len(placed), -1)], strict=True):
        others = row[row != index][:count]
        result[: len(others), index] = others
    return result


def by_correlation(departures: Floats, count: int, barred: Bools | None = None) -> Ints:
    """The most alike in deviations (slots × stations), since every road has a rush hour.

    A `barred` station has neighbors, but is nobody's.
    """
    series = np.clip(departures, -LARGEST_DEPARTURE, LARGEST_DEPARTURE)
    series -= series.mean(axis=0)
    size = np.linalg.norm(series, axis=0)
    series /= np.maximum(size, 1e-9)
    useless = size == 0 if barred is None else (size == 0) | barred
    stations = series.shape[1]
    result = np.full((count, stations), -1, np.int32)
    for first in range(0, stations, CORRELATION_BLOCK):
        block = np.arange(first, min(first + CORRELATION_BLOCK, stations))
        closeness = series.T @ series[:, block]
        closeness[block, block - first] = closeness[useless] = -np.inf
        best = np.argsort(-closeness, axis=0, kind="stable")[:count]
        usable = np.isfinite(np.take_along_axis(closeness, best, axis=0)) & (size[block] > 0)
        result[: len(best), block] = np.where(usable, best, -1)
    return result


def first_known(*choices: Ints) -> Ints:
    """For each station, its neighbors by the first measure that gives it any."""
    result = choices[-1]
    for choice in reversed(choices[:-1]):
        result = np.where((choice >= 0).any(axis=0), choice, result)
    return result
