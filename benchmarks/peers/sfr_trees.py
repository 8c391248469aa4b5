"""The SFR paper's boosted trees: 100 for each station and horizon, on SFR's dense features."""

import lightgbm
import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.forecast.models.sfr import regressors
from edgefc.forecast.view import View, windows
from edgefc.training.models.sfr import Settings

LAGS, NEIGHBORS = Settings().lags, Settings().neighbors


def sfr_series(view: View, neighbors: Ints) -> Floats:
    return regressors(view, neighbors, LAGS, differencing=False)


def forecast_by_trees(view: View, series: Floats, station: int, split: int, horizon: int) -> Floats:
    """Fitted on the rows before `split`, and forecast from the last of them and each later one."""
    values, origins = view.now(view.values)[:, station], len(view.slots)
    lags = windows(series[..., station], 0, origins, LAGS).reshape(origins, -1)
    day, slot = view.local.day[:origins], view.local.slot_of_day[:origins]
    features = np.column_stack([day - day[0], slot, lags]).astype(np.float32)
    rows = np.flatnonzero(~np.isnan(values[: split - horizon] + values[horizon:split]))
    trees = lightgbm.train(
        {"objective": "l2", "num_threads": 1, "verbose": -1},
        lightgbm.Dataset(features[rows], values[rows + horizon]),
        num_boost_round=100,
    )
    return np.maximum(trees.predict(features[split - 1 :], num_threads=1), 0)
