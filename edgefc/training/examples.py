"""What `linear` and `net` both learn from: linked stations, and examples drawn from a span."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.forecast.view import View, windows
from edgefc.training.data import TrainingData

LINKS = 4  # a device subscribes to each, and eight forecast no better
CELLS_AT_ONCE = 100_000  # origins × stations whose predictors are held at once

# A model's predictors for some of a view's stations, as origins × predictors × stations.
Describe = Callable[[View, slice], Floats]


class Examples(NamedTuple):
    """Rows to learn from, with what followed each."""

    rows: Floats  # examples × predictors
    targets: Floats  # examples × horizons: deviations in units, NaN where missing
    units: Floats  # examples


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


def by_station(view: View, describe: Describe) -> Iterator[Examples]:
    """Each station's examples in turn, one for every origin."""
    for own in _station_groups(view):
        rows, targets = describe(view, own), _departures_ahead(view, own)
        for index, unit in enumerate(view.unit[own]):
            yield Examples(
                rows[..., index].copy(), targets[..., index].copy(), np.full(len(rows), unit)
            )


def draw(view: View, describe: Describe, most: int, random: np.random.Generator) -> Examples:
    """About `most` examples from all stations, each with something to learn from."""
    parts = []
    for own in _station_groups(view):
        rows, targets = describe(view, own), _departures_ahead(view, own)
        drawn = random.random((len(rows), rows.shape[2])) < most / view.last.size
        origin, station = np.nonzero(drawn & ~np.isnan(targets).all(axis=1))
        parts.append(
            (rows[origin, :, station], targets[origin, :, station], view.unit[own][station])
        )
    return Examples(*map(np.concatenate, zip(*parts, strict=True)))


def _station_groups(view: View) -> Iterator[slice]:
    size = max(CELLS_AT_ONCE // len(view.slots), 1)
    return (slice(first, first + size) for first in range(0, len(view.unit), size))


def _departures_ahead(view: View, own: slice) -> Floats:
    """origins × horizons × stations; NaN where missing or past the view's end."""
    known = (view.now(view.values)[:, own] - view.now(view.usual)[:, own]) / view.unit[own]
    beyond = np.full((view.horizons, known.shape[1]), np.nan, np.float32)
    return windows(np.concatenate([known, beyond]), 1, len(known), view.horizons)
