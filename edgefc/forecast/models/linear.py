"""A regression for each station and horizon, on deviations from usual traffic.

A second one, on the linked stations alone, stands in while a station is silent.

>>> from edgefc import api
>>> from edgefc.demo import SAMPLE, SAMPLE_ZONE
>>> traffic = api.read(SAMPLE, SAMPLE_ZONE, interval="1h").between("2024-04-29", "2024-05-08T08:00")
>>> bundle = api.train(traffic, "linear", until="2024-05-08", horizons=3)
>>> api.forecast(bundle, traffic).filter(station="85-19")["value"].round_sig_figs(2).to_list()
[190.0, 140.0, 120.0]
"""

import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.forecast import predictors
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.predictors import ALL, outline, soften
from edgefc.forecast.view import View

ORDINARY = 2.5  # units; noise and incidents persist differently, so deviations enter twice


def predict(model: Fitted, view: View) -> tuple[Floats, Fitted]:
    """Add each station's regressed deviation to its typical traffic."""
    rows = design(view, model.links["correlated"], ALL)
    deviation = _apply(model.arrays["coefficients"], rows)
    if (silent := predictors.is_silent(view, ALL)).any():
        stand_in = model.arrays["stand_in"]
        deviation = np.where(silent, _apply(stand_in, rows[:, : len(stand_in)]), deviation)
    return view.ahead(view.usual) + view.unit * deviation, model


def design(view: View, links: Ints, own: slice) -> Floats:
    """The predictors, origins × predictors × stations. All horizons share them.

    The first `stand_in_size` of them need no reading of the station itself.
    """
    lags, drifts, ratios = predictors.own_past(view, own)
    shape = outline(view, view.usual[view.back :], own)[:, 1:] / view.level[own]
    spread = outline(view, view.spread, own)
    newest = np.concatenate([lags[:, -1:], drifts[:, :1]], axis=1)
    linked, yesterday = predictors.linked_past(view, links[:, own]), predictors.yesterday(view, own)
    softened = np.concatenate([linked, yesterday, lags[:, -3:], drifts[:, :3]], axis=1)
    blocks = [
        np.ones_like(lags[:, :1]),
        spread[:, 1::3] - 1,  # deviations are lopsided, so their median follows the spread
        soften(softened, ORDINARY),
        lags,
        drifts,
        ratios,
        shape - 1,
        _products(ratios[:, :3], shape[:, ::3]),  # a share of more traffic is more vehicles
        _products(newest, np.log(spread[:, ::2])),  # and a jam clears as the rush hour ends
    ]
    return np.concatenate(blocks, axis=1)


def stand_in_size(links: Ints) -> int:
    """How many predictors need no own reading: a constant, two spreads, four for each link."""
    return 3 + 4 * len(links)


def _products(first: Floats, second: Floats) -> Floats:
    return (first[:, :, None] * second[:, None]).reshape(len(first), -1, first.shape[2])


def _apply(coefficients: Floats, rows: Floats) -> Floats:
    """`coefficients` is predictors × horizons × stations."""
    deviation: Floats = np.einsum("ops,phs->ohs", rows, coefficients)
    return deviation
