"""Splits a large network into groups of nearby stations that can be fitted apart."""

import heapq
import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from edgefc.core.arrays import Ints

MOST_BORROWED = 0.5  # stations from other groups, as a share of a group's own


class Group(NamedTuple):
    """Stations that are fitted together, as columns of the network."""

    core: Ints  # the stations that it forecasts
    borrowed: Ints  # their neighbors in other groups, which it only reads


def split_network(near: Ints, size: int) -> list[Group]:
    """Cut a network into groups of about `size`. `near` is neighbors × stations, best first."""
    order = _walk(near)
    cores = np.array_split(order, math.ceil(len(order) / size))
    return [Group(np.sort(core), _borrow(near, core)) for core in cores]


def _walk(near: Ints) -> Ints:
    """Every station once, always going on to the closest neighbor of any visited so far."""
    links: list[list[tuple[int, int]]] = [[] for _ in range(near.shape[1])]
    for rank, others in enumerate(near.tolist()):
        for station, other in enumerate(others):
            if other >= 0:
                links[station].append((rank, other))
                links[other].append((rank, station))
    visited: dict[int, None] = {}
    for first in range(len(links)):
        frontier = [(0, 0, first)]
        while frontier:
            *_, station = heapq.heappop(frontier)
            if station not in visited:
                visited[station] = None
                for rank, other in links[station]:
                    heapq.heappush(frontier, (rank, len(visited), other))
    return np.array(list(visited))


def _borrow(near: Ints, core: Ints) -> Ints:
    own, wanted = set(core.tolist()), Counter[int]()
    for rank, others in enumerate(near[:, core].tolist()):
        for other in others:
            if other >= 0 and other not in own:
                wanted[other] += 2 ** (len(near) - rank)
    most = max(int(MOST_BORROWED * len(core)), len(near))
    return np.array(sorted(other for other, _ in wanted.most_common(most)), int)
