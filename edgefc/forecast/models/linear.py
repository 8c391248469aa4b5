"""A regression for each station and horizon, on departures from usual traffic.

A second one, on the linked stations alone, stands in while a station is silent.
"""

import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.forecast import predictors
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.predictors import ALL, outline, soften
from edgefc.forecast.view import View

ORDINARY = 2.5  # units; noise and incidents persist differently, so departures enter twice


def predict(model: Fitted, view: View) -> tuple[Floats, Fitted]:
    rows = design(view, model.links["correlated"], ALL)
    departure = _apply(model.arrays["coefficients"], rows)
    if (silent := predictors.is_silent(view, ALL)).any():
        stand_in = model.arrays["stand_in"]
        departure = np.where(silent, _apply(stand_in, rows[:, : len(stand_in)]), departure)
    return view.ahead(view.usual) + view.unit * departure, model


def design(view: View, links: Ints, own: slice) -> Floats:
    """origins × predictors × stations. All horizons share them, which makes fitting quick.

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
        spread[:, 1::3] - 1,  # departures are lopsided, so their median follows the spread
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
    """The constant, two spreads, and four predictors of each linked station."""
    return 3 + 4 * len(links)


def _products(first: Floats, second: Floats) -> Floats:
    return (first[:, :, None] * second[:, None]).reshape(len(first), -1, first.shape[2])


def _apply(coefficients: Floats, rows: Floats) -> Floats:
    """`coefficients` is predictors × horizons × stations."""
    departure: Floats = np.einsum("ops,phs->ohs", rows, coefficients)
    return departure
