"""A regression for each station and horizon, on departures from usual traffic."""

import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.predictors import ALL, anchors, linked_past, own_past, yesterday
from edgefc.forecast.view import View


def predict(model: Fitted, view: View) -> tuple[Floats, Fitted]:
    rows = design(view, model.links["correlated"], ALL)
    departure = np.einsum("ofs,fhs->ohs", rows, model.arrays["coefficients"])
    return view.ahead(view.usual) + view.unit * departure, model


def design(view: View, links: Ints, own: slice) -> Floats:
    """origins × predictors × stations. All horizons share them, which makes fitting quick."""
    past = own_past(view, own)
    shape = view.ahead(view.usual)[:, anchors(view.horizons), own] / view.level[own]
    scaled = (past[:, -4:, None] * shape[:, None]).reshape(len(past), -1, past.shape[2])
    blocks = [past, scaled, yesterday(view, own), linked_past(view, links[:, own]), shape]
    return np.concatenate([*blocks, np.ones_like(past[:, :1])], axis=1)
