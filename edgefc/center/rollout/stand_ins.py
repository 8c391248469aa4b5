"""Choosing, for each station, another device that forecasts it when its own has failed.

A device stands in for its stations' nearest neighbors anyway. That leaves out every station whose
neighbors all share its cabinet, as at a signal, so those are given to devices that have room.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from edgefc.center.fleet.devices import Device
from edgefc.core.times import DAY
from edgefc.forecast.bundles.bundle import Bundle

# A bundle's memory goes with its series and their slots in a day. It is not grown past this for a
# stand-in: 32 series of 5 minutes, or 96 of 15, which keeps an agent within its stated memory.
MAX_DAILY_READINGS = 32 * 288
MAX_SERIES = 96

StandIns = Mapping[str, Sequence[str]]  # by device, the stations beyond its neighbors


def choose_stand_ins(
    bundle: Bundle, fleet: Sequence[Device], owners: Mapping[str, str], earlier: StandIns
) -> dict[str, tuple[str, ...]]:
    """The further stations of each device. An `earlier` choice is kept where it is still needed."""
    inputs = {target: set(series) for target, series in bundle.inputs().items()}
    most = min(MAX_DAILY_READINGS * bundle.info.interval_s // DAY, MAX_SERIES)
    held: dict[str, set[str]] = {}  # the series in each device's bundle
    readers: defaultdict[str, set[str]] = defaultdict(set)  # the same, by series
    counted, covered = set(), set()

    def add(device: str, targets: Iterable[str]) -> None:
        for series in {series for target in targets for series in inputs[target]}:
            held.setdefault(device, set()).add(series)
            readers[series].add(device)

    for device in fleet:
        if own := [station for station in device.claims if station in inputs]:
            add(device.id, served := bundle.served_by(own))
            counted |= {station for station in own if owners.get(station) == device.id}
            covered |= {station for station in served if owners.get(station) != device.id}

    online = {device.id for device in fleet if device.online}
    before = {station: device for device, stations in earlier.items() for station in stations}
    chosen: defaultdict[str, list[str]] = defaultdict(list)
    for station in sorted(counted - covered, key=lambda station: (station not in before, station)):
        near = {device for series in inputs[station] for device in readers[series]}
        smallest = heapq.nsmallest(2, held, key=lambda one: (one not in online, len(held[one])))
        tried = near.union(smallest, held.keys() & {before.get(station, "")})
        ranked = [
            (device != before.get(station), device not in online, growth, len(held[device]), device)
            for device in tried - {owners[station]}
            if not (growth := len(inputs[station] - held[device]))
            or len(held[device]) + growth <= most
        ]
        if ranked:
            add(best := min(ranked)[-1], [station])
            chosen[best].append(station)
    return {device: tuple(sorted(stations)) for device, stations in chosen.items()}


def standing_in(bundle: Bundle, claims: Sequence[str], stations: Sequence[str]) -> Bundle:
    """The bundle with these stations as neighbors of a claimed one, which every release serves."""
    info = bundle.info
    anchor = next((station for station in claims if station in info.targets), None)
    if anchor is None or not stations:
        return bundle
    near = (*info.neighbors.get(anchor, ()), *stations)
    return bundle.stamped(neighbors=info.neighbors | {anchor: near})
