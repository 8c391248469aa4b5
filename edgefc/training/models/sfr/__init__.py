"""Sparse feature regression: one least-squares fit for each station and horizon."""

from typing import Annotated, Literal

import msgspec
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edgefc.core.arrays import Floats, Ints
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.models.sfr import regressors
from edgefc.forecast.profile import DAY_OFF, HOLIDAY, day_kind
from edgefc.forecast.view import MAX_LAGS
from edgefc.training.data import TrainingData
from edgefc.training.models.sfr.dummy_regression import Design, Factor, solve_by_elimination
from edgefc.training.models.sfr.epcgls import solve_by_epcgls

SOLVERS = {"elimination": solve_by_elimination, "epcgls": solve_by_epcgls}
DUMMY_RIDGE = 1e-3  # settles collinear dummies; a thousandth of one reading's pull

KINDS = np.arange(HOLIDAY + 1)
# The variant's dummies for each kind of day: one for the day of the week, and one for a day off.
WEEK_DUMMIES = np.column_stack([np.eye(len(KINDS))[:, :HOLIDAY], DAY_OFF])


class Settings(msgspec.Struct, frozen=True):
    """What an `sfr` recipe can set."""

    lags: Annotated[int, msgspec.Meta(ge=1, le=MAX_LAGS)] = 36
    neighbors: Annotated[int, msgspec.Meta(ge=0, le=16)] = 3
    weekdays: bool = False
    differencing: bool = False
    solver: Literal["elimination", "epcgls"] = "elimination"
    ridge: Annotated[float, msgspec.Meta(ge=1e-3, le=1e9)] = 100.0
    day_ridge: Annotated[float, msgspec.Meta(ge=0, le=1e6)] = 3.0  # in days of readings


def fit(data: TrainingData, settings: Settings) -> Fitted:
    """Solve each station's regression for all horizons at once."""
    stations, horizons = len(data.panel.stations), data.horizons
    neighbors = data.nearest(max(settings.neighbors, 1))[: settings.neighbors]
    series = regressors(data.view, neighbors, settings.lags, settings.differencing)
    arrays = {
        "lags": np.zeros((horizons, settings.lags, 2, stations), np.float32),
        "slot": np.zeros((data.calendar.slots_per_day, horizons, stations), np.float32),
        "day": np.full((len(KINDS), horizons, stations), np.nan, np.float32),
        "range": np.ptp(series[settings.lags - 1 :], axis=0),  # for `model explain`
    }
    for station in np.flatnonzero(~np.isnan(data.live_values).all(axis=0)).tolist():
        data.progress("Fitting SFR", station, stations)
        for name, part in _fit_station(data, settings, series[..., station], station).items():
            arrays[name][..., station] = part
    chosen = {"differencing": settings.differencing}
    return Fitted("sfr", chosen, arrays, links={"neighbors": neighbors})


def _fit_station(
    data: TrainingData, settings: Settings, series: Floats, station: int
) -> dict[str, Floats]:
    """Solved about the mean and in `unit`s, so that one ridge suits any road and any measure."""
    now, unit = data.live_values[:, station], float(data.profile.unit[station])
    rows = np.flatnonzero(~np.isnan(now))
    center = series.mean(axis=0, dtype=float)
    width = 2 * settings.lags
    dense = sliding_window_view(((series - center) / unit).ravel(), width)[2 * rows]

    local = data.view.local
    _, first, day = np.unique(local.day[rows], return_index=True, return_inverse=True)
    kinds = day_kind(local)[rows]
    if settings.weekdays:
        dense = np.hstack([dense, WEEK_DUMMIES[kinds]])
    factors = Factor(day, len(first)), Factor(local.slot_of_day[rows], data.calendar.slots_per_day)
    ridge = np.full(dense.shape[1] + sum(factor.levels for factor in factors), DUMMY_RIDGE)
    ridge[:width] = settings.ridge
    # Free day effects would explain what the lags must explain on a day that has no dummy.
    ridge[dense.shape[1] :][: len(first)] += settings.day_ridge * data.calendar.slots_per_day

    targets = data.targets[:, :, station][rows].astype(float)
    offset = 0 if settings.differencing else center[0]
    targets -= now[rows, None] if settings.differencing else offset
    solution = SOLVERS[settings.solver](Design(dense, factors, ridge), targets / unit)

    lags, week, days, slots = np.split(
        solution, np.cumsum([width, dense.shape[1] - width, len(first)])
    )
    by_kind = _like_days(kinds[first], np.bincount(day)) @ days
    if settings.weekdays:
        by_kind += WEEK_DUMMIES @ week
    by_kind[:, np.isnan(targets).all(axis=0)] = np.nan  # horizons longer than the span
    lags = lags.T.reshape(data.horizons, settings.lags, 2)
    constant = offset - (lags * center).sum(axis=(1, 2))
    return {"lags": lags, "slot": slots * unit + constant, "day": by_kind * unit}


def _like_days(kinds: Ints, readings: Ints) -> Floats:
    """A future day's share of each past day's effect, by its kind: kinds × past days."""
    like = (DAY_OFF[:, None] == DAY_OFF[kinds]) * readings
    like = np.where(like.any(axis=1, keepdims=True), like, readings)
    shares: Floats = like / like.sum(axis=1, keepdims=True)
    return shares
