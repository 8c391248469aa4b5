"""What `linear` and `net` both learn from: linked stations, and departures to be forecast."""

from collections.abc import Iterator

import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.training.data import TrainingData

LINKS = 4  # a device subscribes to each, and eight forecast no better
CELLS_AT_ONCE = 100_000  # origins × stations whose predictors are held at once


def links(data: TrainingData) -> Ints:
    """The most correlated stations, as links × stations; -1 is none.

    A link of the bundle in service stays while it is among twice as many, so that a refit seldom
    changes what a device subscribes to.
    """
    key = f"links over {len(data.panel.values)} slots"
    if key not in data.memo:
        ranked, stations = data.correlated(2 * LINKS), data.panel.stations
        before = data.previous.inputs() if data.previous else {}
        for station, others in zip(stations, ranked.T, strict=True):
            new = [other < 0 or stations[other] not in before.get(station, ()) for other in others]
            others[:LINKS] = others[np.sort(np.argsort(new, kind="stable")[:LINKS])]
        data.memo[key] = ranked[:LINKS]
    chosen: Ints = data.memo[key]
    return chosen


def station_groups(data: TrainingData) -> Iterator[slice]:
    origins, stations = data.panel.values.shape
    size = max(CELLS_AT_ONCE // origins, 1)
    return (slice(first, first + size) for first in range(0, stations, size))


def departures_ahead(data: TrainingData, own: slice) -> Floats:
    """stations × origins × horizons, in units; NaN where there is nothing to learn from."""
    view = data.view
    ahead = (data.targets[..., own] - view.ahead(view.usual)[..., own]) / view.unit[own]
    return by_station(ahead)


def by_station(block: Floats) -> Floats:
    """From origins × anything × stations to stations × origins × anything."""
    return np.ascontiguousarray(block.transpose(2, 0, 1))
