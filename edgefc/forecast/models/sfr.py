"""Sparse feature regression (Salamanis et al. 2023): lags, and effects of the slot and the day.

>>> from edgefc import api
>>> from edgefc.demo import SAMPLE, SAMPLE_ZONE
>>> traffic = api.read(SAMPLE, SAMPLE_ZONE, interval="1h").between("2024-04-29", "2024-05-08T08:00")
>>> bundle = api.train(traffic, "sfr", until="2024-05-08", horizons=3)
>>> api.forecast(bundle, traffic).filter(station="85-19")["value"].round_sig_figs(2).to_list()
[200.0, 160.0, 140.0]
"""

import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.profile import day_kind
from edgefc.forecast.view import View, linked, windows


def predict(model: Fitted, view: View) -> tuple[Floats, Fitted]:
    """Sum the weighted lags and the effects of the slot and the day."""
    arrays, origins = model.arrays, len(view.slots)
    differencing, lags = model.settings["differencing"], arrays["lags"].shape[1]
    series = regressors(view, model.links["neighbors"], lags, differencing)
    value = np.einsum("olgs,hlgs->ohs", windows(series, 0, origins, lags), arrays["lags"])
    value += arrays["slot"][view.local.slot_of_day[:origins]]
    value += arrays["day"][day_kind(view.local)[:origins]]
    if differencing:
        value += view.now(view.filled)[:, None]
    return value, model


def regressors(view: View, neighbors: Ints, lags: int, differencing: bool) -> Floats:
    """The series whose lags are read: slots × (own, the neighbors' mean) × stations."""
    own = view.filled[view.back + 1 - lags - differencing :]
    count = np.maximum((neighbors >= 0).sum(axis=0, dtype=np.float32), 1)
    series = np.stack([own, linked(own, neighbors).sum(axis=1) / count], axis=1)
    return np.diff(series, axis=0) if differencing else series
