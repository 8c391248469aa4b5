"""k nearest neighbors (Choi and Lee 2022): what followed the past moments most like this one.

>>> from edgefc import api
>>> from edgefc.demo import SAMPLE, SAMPLE_ZONE
>>> traffic = api.read(SAMPLE, SAMPLE_ZONE, interval="1h").between("2024-04-29", "2024-05-08T08:00")
>>> bundle = api.train(traffic, "knn", until="2024-05-08", horizons=3)
>>> api.forecast(bundle, traffic).filter(station="85-19")["value"].round_sig_figs(2).to_list()
[200.0, 130.0, 120.0]
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from edgefc.core.arrays import Bools, Floats, Ints
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.models.knn.analogs import Analogs, Library, Reach, nearest, readings_after
from edgefc.forecast.view import View

LEAST_DISTANCE = 0.5  # in units; a match closer than the noise is luck, and must not take over
LARGEST_RATIO = 4  # two vehicles where the analog had none must not multiply the rush hour
CELLS_AT_ONCE = 500_000  # lags × origins × candidates × stations; about what a cache holds


class Function(NamedTuple):
    """One of the paper's seven ways to turn analogs into a forecast."""

    by_distance: bool  # weigh each analog by the inverse of its distance
    by_mean: bool  # scale it by the ratio of the means of the readings compared
    by_newest: bool  # scale it by the ratio of the newest readings; with both, by their average


FUNCTIONS = {
    1: Function(by_distance=False, by_mean=False, by_newest=False),
    2: Function(by_distance=True, by_mean=False, by_newest=False),
    3: Function(by_distance=False, by_mean=True, by_newest=False),
    4: Function(by_distance=False, by_mean=False, by_newest=True),
    5: Function(by_distance=True, by_mean=True, by_newest=False),
    6: Function(by_distance=False, by_mean=True, by_newest=True),
    7: Function(by_distance=True, by_mean=True, by_newest=True),
}


def predict(model: Fitted, view: View) -> tuple[Floats, Fitted]:
    """Find each station's nearest analogs, and average what followed them."""
    settings = model.settings
    groups = _by_depth(tuple(settings["d"]), tuple(settings["k"]))
    depths, function = list(groups), FUNCTIONS[settings["function"]]
    reach = Reach(depths[-1], view.horizons, settings["window"])
    library = view.history.derived(reach, lambda: Library.of(view.history, reach))
    candidates = library.candidates[view.local.slot_of_day[: len(view.slots)]]
    recent = view.lags(view.filled, depths[-1]).transpose(1, 0, 2)[::-1]

    value = np.empty((len(view.slots), view.horizons, len(view.unit)), np.float32)
    most = max(CELLS_AT_ONCE // (recent[:, 0].size * candidates.shape[1]), 1)
    for first in range(0, len(value), most):
        rows = slice(first, first + most)
        found = nearest(library, candidates[rows], recent[:, rows], depths, max(settings["k"]))
        for (depth, (steps, counted)), analogs in zip(groups.items(), found, strict=True):
            weight, ratio = weigh(function, library, analogs, recent[:depth, rows], view.unit)
            counted = counted[:, : weight.shape[2]]
            after = readings_after(library, analogs, steps)
            total = np.einsum("oshk,osk,hk->ohs", after, weight * ratio, counted)
            shares = np.einsum("osk,hk->ohs", weight, counted)
            value[rows, steps - 1] = total / np.where(shares > 0, shares, np.nan)
    return value, model


def weigh(
    function: Function, library: Library, analogs: Analogs, recent: Floats, unit: Floats
) -> tuple[Floats, Floats | float]:
    """Each analog's weight, and the ratio that scales what followed it: origins × stations × k."""
    if function.by_distance:
        weight = 1 / np.maximum(analogs.distance, LEAST_DISTANCE * unit[:, None])
    else:
        weight = np.isfinite(analogs.distance).astype(np.float32)
    ratios = []
    if function.by_mean:
        ratios.append(ratio_of(recent.sum(axis=0)[:, :, None] / len(recent), analogs.mean))
    if function.by_newest:
        ratios.append(ratio_of(recent[0, :, :, None], library.values.take(analogs.cells)))
    return weight, sum(ratios) / len(ratios) if ratios else 1.0


def ratio_of(now: Floats, then: Floats) -> Floats:
    """`now` over `then`, capped; 1 where there was nothing to compare with."""
    ratio: Floats = np.divide(now, then, out=np.ones_like(then), where=then > 0)
    return np.minimum(ratio, LARGEST_RATIO)


@cache
def _by_depth(d: tuple[int, ...], k: tuple[int, ...]) -> dict[int, tuple[Ints, Floats]]:
    """Horizons with the same d share one search: their steps, and which analogs each counts."""
    counted: Bools = np.arange(max(k)) < np.array(k)[:, None]
    sharing = {depth: np.flatnonzero(np.array(d) == depth) for depth in sorted(set(d))}
    return {depth: (at + 1, counted[at].astype(np.float32)) for depth, at in sharing.items()}
