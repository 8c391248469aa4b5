"""mlforecast's features with LightGBM: one model for each horizon, shared by all stations."""

import lightgbm
import numpy as np
import pandas as pd
from mlforecast import MLForecast
from mlforecast.lag_transforms import RollingMean

from benchmarks.peers.task import Task
from benchmarks.sets import HORIZONS
from edgefc.core.arrays import Floats

TREES = {"objective": "l1", "n_estimators": 300, "num_leaves": 63, "learning_rate": 0.07}


def long_frame(values: Floats, first_row: int = 0) -> pd.DataFrame:
    """slots × stations in the layout that mlforecast takes."""
    station, row = np.indices(values.T.shape).reshape(2, -1)
    return pd.DataFrame({"unique_id": station, "ds": row + first_row, "y": values.T.ravel()})


def mlforecast_lightgbm(task: Task) -> Floats:
    scale = np.maximum(np.nanmean(task.past, axis=0), 1)
    features, station, row = _features(task, scale)
    asked = np.isin(row - 1, task.origins)
    forecasts = []
    for step in range(HORIZONS):
        usable = np.flatnonzero(row + step < task.split)
        target = (task.past / scale)[row[usable] + step, station[usable]]
        usable, target = usable[~np.isnan(target)], target[~np.isnan(target)]
        trees = lightgbm.LGBMRegressor(**TREES, n_jobs=1, verbose=-1)
        trees.fit(features[usable], target, scale[station[usable]], categorical_feature=[0])
        forecasts.append(trees.predict(features[asked]).reshape(len(scale), -1).T * scale)
    return np.stack(forecasts, axis=1)


def _features(task: Task, scale: Floats) -> tuple[Floats, np.ndarray, np.ndarray]:
    """For each station and first slot forecast: 12 lags, each target a day and a week before,
    two rolling means, the time of day and the weekday."""
    day = task.calendar.slots_per_day
    seasonal = [period - step for period in (day, 7 * day) for step in range(HORIZONS)]
    maker = MLForecast(
        models=[],
        freq=1,
        lags=[*range(1, 13), *seasonal],
        lag_transforms={1: [RollingMean(12), RollingMean(36)]},
    )
    table = maker.preprocess(long_frame(task.filled / scale), dropna=False)
    station, row = table["unique_id"].to_numpy(), table["ds"].to_numpy()
    clock = np.column_stack([task.local.slot_of_day, task.local.weekday])[row]
    return np.hstack([table.drop(columns=["ds", "y"]), clock]).astype(np.float32), station, row
