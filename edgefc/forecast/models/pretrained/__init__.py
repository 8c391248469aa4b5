"""A small net, trained once on many places' traffic, that forecasts any station with no fitting.

It reads a station's last 28 days, or as little as one reading, and gives the median with its own
90% prediction interval. docs/models.md has its model card; `pretraining/` makes its weights.

>>> from edgefc import api
>>> from edgefc.demo import SAMPLE, SAMPLE_ZONE
>>> traffic = api.read(SAMPLE, SAMPLE_ZONE, interval="1h").between("2024-05-06", "2024-05-08T08:00")
>>> bundle = api.train(traffic, "pretrained", until="2024-05-08", horizons=3)
>>> hours = api.forecast(bundle, traffic).filter(station="85-19")
>>> counted = [199, 148, 132]  # what came
>>> [low <= count <= high for low, count, high in zip(hours["lower"], counted, hours["upper"])]
[True, True, True]
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edgefc.core.arrays import Bools, Floats
from edgefc.core.readings import Measure
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.intervals import Reach
from edgefc.forecast.models.pretrained import network, weights, windows
from edgefc.forecast.models.pretrained.inputs import Inputs, describe
from edgefc.forecast.view import View

KIND = "pretrained"
HISTORY_WEEKS = 5  # the current one, and four whole ones
EXAMPLES_AT_ONCE = 64  # each takes about 50 kB on its way through the net
FLAT = 1e-3  # units; readings that lie this close are one value
UNHEARD_REACH = 2.5  # typical deviations, for a station with no reading to go by
SMALL_REACH = 10  # vehicles; where an interval is twice as wide, rounding a forecast gains nothing


class Quantiles(NamedTuple):
    """The net's answer. Each is origins × horizons × stations, and NaN for a station not heard."""

    value: Floats
    below: Floats
    above: Floats
    typical: Floats  # what earlier days say, before today's readings correct it
    whole: Bools  # origins × stations: whether the readings are whole numbers


def untrained(measures: Sequence[Measure], own_weights: Floats | None = None) -> Fitted:
    """The model for stations of these measures, with the shipped weights unless given others."""
    return Fitted(
        KIND,
        settings={"weights": weights.SHIPPED},
        arrays={
            name: np.array([measure == name for measure in measures], np.float32)
            for name in ("count", "speed")
        },
        shared={} if own_weights is None else {"weights": own_weights},
        history_weeks=HISTORY_WEEKS,
    )


def predict(model: Fitted, view: View) -> tuple[Floats, Fitted]:
    """The median of each station's coming readings."""
    value, _, model = predict_with_reach(model, view)
    return value, model


def predict_with_reach(model: Fitted, view: View) -> tuple[Floats, Reach, Fitted]:
    """The median, and how far its interval reaches."""
    value, below, above, _, whole = quantiles(model, view)
    small = whole[:, None] * (2 - (below + above) / SMALL_REACH).clip(0, 1)
    sizes = np.stack([below, above], axis=2)
    if (unheard := np.isnan(value)).any():
        spread = view.spread[np.arange(len(value))[:, None] + np.arange(1, view.horizons + 1)]
        sizes = np.where(unheard[:, :, None], UNHEARD_REACH * view.unit * spread[:, :, None], sizes)
    return toward_whole(np.maximum(value, 0), small), Reach(sizes, whole), model


def quantiles(model: Fitted, view: View) -> Quantiles:
    """Run the net for every origin, horizon and station of the view."""
    own = model.shared.get("weights")
    layers = weights.shipped(model.settings["weights"]) if own is None else weights.split(own)
    origins, stations = len(view.slots), len(view.level)
    leads = range(0, view.horizons, windows.CHUNK)
    answers = np.empty((4, origins, len(leads), stations, windows.CHUNK), np.float32)
    whole = np.empty((origins, stations), bool)
    most = max(EXAMPLES_AT_ONCE // stations, 1)
    for rows in (slice(first, first + most) for first in range(0, origins, most)):
        for chunk, lead in enumerate(leads):
            given = windows.cut(view, rows, lead, model.arrays["count"], model.arrays["speed"])
            if not chunk:
                latest = given.readings[:, :2]
                fractions = (latest > np.floor(latest)).any(axis=(1, 2))
                whole[rows] = ~fractions.reshape(-1, stations)
            given = given._replace(is_count=given.is_count * whole[rows].ravel())
            answer = _answer(layers, describe(given))
            answers[:, rows, chunk] = answer.reshape(4, -1, stations, windows.CHUNK)
    value, below, above, typical = answers.mT.reshape(4, origins, -1, stations)[
        :, :, : view.horizons
    ]
    return Quantiles(value, below, above, typical, whole)


def _answer(layers: network.Weights, given: Inputs) -> Floats:
    """`network.Answer` as one array. The net would expect a day's swing even of a constant."""
    answer = np.array(network.forward(layers, given))
    for example in np.flatnonzero((np.abs(given.today) < FLAT).all(axis=1)):
        if np.abs(given.earlier[example]).max() < FLAT and not given.unseen[example].all():
            answer[0, example] = given.newest[example]
    return answer


def toward_whole(value: Floats, share: Floats) -> Floats:
    """Move values toward whole numbers, as the median of whole counts is whole.

    Rounding smoothly keeps near ties from flipping. `share` is from 0, no move, to 1.
    """
    for _ in range(2 if share.any() else 0):
        value = value - share * np.sin(2 * np.pi * value) / (2 * np.pi)
    return value
