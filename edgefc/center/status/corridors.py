"""Stations in their order along each road, for the rows of a heat map."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from msgspec import Struct

from edgefc.core.network import Topology
from edgefc.core.readings import MEASURES, Measure, measure_of

MOST_ROWS = 200  # of one heat map; a longer corridor is shown in parts
ALL = "All stations"

# As a signal's approaches are named: "HIGH ST N of LOW RD".
_APPROACH = re.compile(r"(.+?) ([NS][EW]?|[EW]|north|south|east|west) of .", re.IGNORECASE)


class Corridor(Struct, frozen=True):
    """Stations that are shown together."""

    name: str
    stations: list[str]  # in order, without their further measures
    measures: list[Measure]  # that any of them has
    is_road: bool  # or else only a list


class _Group(NamedTuple):
    name: str
    stations: list[str]
    is_road: bool = True


def find_corridors(series: Sequence[str], topology: Topology, main: Measure) -> list[Corridor]:
    """Return corridors that between them hold every station.

    Roads come from the stations file, then from edges. A small network is also offered whole.
    """
    measures: dict[str, set[Measure]] = defaultdict(set)
    for name in series:
        measures[name.removesuffix(f":{measure_of(name)}")].add(measure_of(name, main))
    stations = sorted(measures, key=_natural)
    groups = _by_road(stations, topology)
    taken = {station for group in groups for station in group.stations}
    groups += _by_edges([station for station in stations if station not in taken], topology)
    taken = {station for group in groups for station in group.stations}
    others = [station for station in stations if station not in taken]
    if len(stations) <= MOST_ROWS and (others or len(groups) > 1):
        in_order = [station for group in groups for station in group.stations] + others
        groups.insert(0, _Group(ALL, in_order, False))
    elif others:
        groups.append(_Group("Other stations" if groups else ALL, others, False))
    corridors: dict[str, Corridor] = {}
    for name, members, is_road in (part for group in groups for part in _in_parts(group)):
        while name in corridors:
            name += "′"
        present = set().union(*(measures[station] for station in members))
        corridors[name] = Corridor(name, members, [m for m in MEASURES if m in present], is_road)
    return list(corridors.values())


def _by_road(stations: Sequence[str], topology: Topology) -> list[_Group]:
    roads = defaultdict(list)
    for station in stations:
        about = topology.describe(station)
        if about.road:
            roads[" ".join(filter(None, [about.road, about.direction]))].append(station)
        elif approach := _APPROACH.match(about.name or ""):
            roads[approach[1]].append(station)
    named = sorted((road for road in roads if len(roads[road]) > 1), key=_natural)
    return [_Group(road, _along(roads[road], topology)) for road in named]


def _along(stations: list[str], topology: Topology) -> list[str]:
    """By postmile, else from north to south or west to east, whichever way the road mostly runs."""
    postmiles = {station: topology.describe(station).postmile for station in stations}
    places = {s: topology.places[s] for s in stations if s in topology.places}
    known = {station: postmile for station, postmile in postmiles.items() if postmile is not None}
    if len(known) < 2 and places:
        lats, lons = zip(*places.values(), strict=True)
        across = (max(lons) - min(lons)) * math.cos(math.radians(lats[0]))
        runs_east = across > max(lats) - min(lats)
        known = {s: place.lon if runs_east else -place.lat for s, place in places.items()}
    return sorted(stations, key=lambda station: known.get(station, math.inf))


def _by_edges(stations: Sequence[str], topology: Topology) -> list[_Group]:
    """Chains of three or more, in the direction of travel. At a fork the nearest is next."""
    free, following, entered = set(stations), defaultdict(list), set()
    for source, target, _ in sorted(topology.edges, key=lambda edge: edge.distance_m or 0):
        if source in free and target in free and source != target:
            following[source].append(target)
            entered.add(target)
    groups = []
    for first in sorted(stations, key=entered.__contains__):
        chain = []
        station: str | None = first
        while station is not None and station in free:
            chain.append(station)
            free.remove(station)
            station = next((one for one in following[station] if one in free), None)
        if len(chain) > 2:
            ends = (topology.describe(end).name or end for end in (chain[0], chain[-1]))
            groups.append(_Group(" to ".join(ends), chain))
    return groups


def _in_parts(group: _Group) -> Iterator[_Group]:
    count = len(group.stations)
    parts = math.ceil(count / MOST_ROWS)
    for part in range(parts):
        members = group.stations[count * part // parts : count * (part + 1) // parts]
        name = group.name if parts == 1 else f"{group.name}, part {part + 1} of {parts}"
        yield _Group(name, members, group.is_road)


def _natural(text: str) -> list[str]:
    """A key that puts "85-9" before "85-10"."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split("([0-9]+)", text)]
