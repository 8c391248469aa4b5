"""TRU-VAR's adjacency matrix, kept as a short list for each station."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np

from edgefc.core.arrays import Ints
from edgefc.core.errors import EdgefcError
from edgefc.core.network import Edge
from edgefc.training.data import TrainingData
from edgefc.training.neighbors import by_coordinates

Neighborhood = Literal["nearest", "edges", "coordinates", "correlation", "none"]
MOST_NEIGHBORS = 32  # a hub's second order can take in half a town


def neighborhoods(data: TrainingData, kind: Neighborhood, count: int, order: int) -> Ints:
    """Each station's neighbors, sorted by name: neighbors × stations, with -1 for none."""
    stations, topology = data.panel.stations, data.surroundings.topology
    if kind == "edges" and not topology.edges:
        raise EdgefcError('neighborhood = "edges" needs the roads. Give --edges, or use "nearest".')
    if kind == "coordinates" and not topology.places:
        raise EdgefcError(
            'neighborhood = "coordinates" needs the places. Give --stations, or use "nearest".'
        )
    lists: list[list[int]]
    match kind:
        case "nearest":
            lists = data.nearest(count).T.tolist()
        case "edges":
            lists = within_edges(stations, topology.edges, order)
        case "coordinates":
            lists = by_coordinates(stations, topology.places, count).T.tolist()
        case "correlation":
            lists = data.correlated(count).T.tolist()
        case "none":
            lists = [[] for _ in stations]
    lists = [sorted((i for i in near if i >= 0), key=stations.__getitem__) for near in lists]
    table = np.full((max(map(len, lists)), len(stations)), -1, np.int32)
    for station, near in enumerate(lists):
        table[: len(near), station] = near
    return table


def within_edges(stations: Sequence[str], edges: Iterable[Edge], order: int) -> list[list[int]]:
    """The stations that at most `order` edges lead to, in either direction, the nearer first."""
    touching: dict[str, set[str]] = defaultdict(set)
    for source, target, _ in edges:
        touching[source].add(target)
        touching[target].add(source)
    column = {station: index for index, station in enumerate(stations)}
    lists = []
    for station in stations:
        reached = [station]
        for _ in range(order):
            reached += sorted(set().union(*(touching[node] for node in reached)) - set(reached))
        lists.append([column[node] for node in reached[1:] if node in column][:MOST_NEIGHBORS])
    return lists
