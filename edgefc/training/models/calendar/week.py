"""The calendar model before its estimators: a usual week, days off, and each station's level."""

from dataclasses import replace

import msgspec
import numpy as np

from edgefc.core.arrays import Floats
from edgefc.core.calendar import EPOCH
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.models.calendar import SUNDAY, correction_unit, usual_week
from edgefc.forecast.models.calendar.features import (
    YEAR_DAYS,
    Scope,
    day_off_features,
    holiday_name,
    month_of,
)
from edgefc.forecast.profile import ALIKE, pool
from edgefc.training.models.calendar.history import DailyHistory, median

SEASONS_FROM_DAYS = 330
TREND_FROM_DAYS = 700
HALF_LIFE_DAYS = 730  # of a reading's weight
HOLIDAY_WEIGHT = 0.01  # in the usual week: enough to answer when there is nothing else
BORROW_DAYS = 21  # weekdays borrow from like ones in full up to this span, and ever less beyond
MEDIAN_ROUNDS = 4  # of reweighting, which turns a mean into nearly a median
DRIFT_REACH_DAYS = 28  # on each side of a day, for a station's own drift
LEAST_DRIFT = 0.05  # a dead detector's zeros are divided by this, and weigh as little
DAY_OFF_RIDGE = 0.5  # in working days
RECENT_DAYS, LASTING_DAYS = 28, 365  # with readings, behind a station's two levels


def scope_for(record: DailyHistory) -> Scope:
    """Which holidays, and whether seasons and a trend, this history can teach."""
    first, last = int(record.days[0]), int(record.days[-1])
    read = set(record.days.tolist())
    holidays = record.calendar.holidays.items()
    names = {holiday_name(name) for day, name in holidays if (day - EPOCH).days in read}
    seasons = last - first >= SEASONS_FROM_DAYS and len(set(month_of(record.days))) >= 11
    return Scope(first, last, tuple(sorted(names)), seasons, last - first >= TREND_FROM_DAYS)


def fit_mean(record: DailyHistory) -> Fitted:
    """The paper's baseline: every station's mean, whatever the date."""
    seen = ~np.isnan(record.values)
    mean = np.nansum(record.values, axis=0, dtype=float) / np.maximum(seen.sum(axis=0), 1)
    scope = scope_for(record)
    features = day_off_features(record.calendar, record.days[:1], scope.holidays)
    return Fitted(
        "calendar",
        {"scope": msgspec.json.decode(msgspec.json.encode(scope))},
        arrays={
            "week": np.tile(mean.astype(np.float32), (7, record.calendar.slots_per_day, 1)),
            "levels": np.ones((2, len(mean)), np.float32),
        },
        shared={"day_off": np.zeros(features.shape[1], np.float32)},
    )


def fit_week(record: DailyHistory) -> tuple[Fitted, Floats]:
    """The model without estimators, and each station's drift, slots × stations.

    Road works and detector faults move one station for weeks. That drift is divided out of the
    readings, or the estimators would take it for a season and repeat it a year later.
    """
    model = fit_mean(record)
    model = _with_week(model, record, np.ones_like(record.values), rounds=2)
    drift = _drift(record, usual_week(model, record.calendar, record.local)[0])[record.day]
    model = _with_week(model, record, drift, MEDIAN_ROUNDS)
    return replace(model, shared={"day_off": _day_off(model, record, drift)}), drift


def recency(record: DailyHistory) -> Floats:
    """Each slot's weight, slots × 1."""
    age = record.days[-1] - record.local.day
    weight: Floats = (0.5 ** (age / HALF_LIFE_DAYS)).astype(np.float32)[:, None]
    return weight


def with_levels(model: Fitted, record: DailyHistory, fitted: Floats) -> Fitted:
    """Each station's traffic over the model's, in its last weeks and in its last year."""
    ratios = record.daily_ratios(fitted)
    # A detector that has died counts nothing, though the road goes on.
    ratios = np.where(ratios > LEAST_DRIFT, ratios, np.nan)
    newer = np.cumsum(~np.isnan(ratios[::-1]), axis=0)[::-1]
    levels = [
        median(np.where(newer <= days, ratios, np.nan), 0, 1)
        for days in (RECENT_DAYS, LASTING_DAYS)
    ]
    return replace(model, arrays={**model.arrays, "levels": np.array(levels, np.float32)})


def _with_week(model: Fitted, record: DailyHistory, drift: Floats, rounds: int) -> Fitted:
    local, mean = record.local, model.arrays["week"].mean(axis=(0, 1))
    values = np.nan_to_num(record.values) / drift
    weights = ~np.isnan(record.values) * drift * recency(record)
    weights[local.holiday] *= HOLIDAY_WEIGHT
    own = np.eye(7)
    alike = own + (ALIKE[:7, :7] - own) * min(BORROW_DAYS / len(record.days), 1) ** 1.5
    trust, cell = weights, (local.weekday, local.slot_of_day)
    for _ in range(rounds):
        sums, totals = np.zeros((2, *model.arrays["week"].shape), np.float32)
        np.add.at(sums, cell, trust * values)
        np.add.at(totals, cell, trust)
        week = pool(alike, sums / np.maximum(totals, 1e-20), totals)
        week = _around_the_clock(week, mean)
        trust = weights / np.maximum(np.abs(values - week[cell]) / np.sqrt(week[cell] + 1), 1)
    return replace(model, arrays={**model.arrays, "week": week})


def _around_the_clock(week: Floats, mean: Floats) -> Floats:
    """Times of day that were never counted get the station's mean."""
    return np.where(np.isnan(week), mean, week).astype(np.float32)


def _drift(record: DailyHistory, usual: Floats) -> Floats:
    """A running median of each station's traffic against the network's: days × stations."""
    ratios = record.daily_ratios(usual)
    ratios /= np.maximum(median(ratios, 1, 1), LEAST_DRIFT)[:, None]
    # Once years repeat, the estimators can tell a station's own seasons from its drift.
    reach = YEAR_DAYS / 2 if scope_for(record).trend else DRIFT_REACH_DAYS
    weeks, week = np.unique(record.days // 7, return_inverse=True)
    near = (np.abs(record.days - (7 * start + 3)) <= reach for start in weeks)
    drift = np.array([median(ratios[days], 0, 1) for days in near], np.float32)
    return np.maximum(drift, LEAST_DRIFT)[week]


def _day_off(model: Fitted, record: DailyHistory, drift: Floats) -> Floats:
    """Ridge regression of how far days went toward Sunday. A holiday starts at all the way."""
    local, week = record.local, model.arrays["week"]
    own = week[local.weekday, local.slot_of_day]
    unit = np.sqrt(correction_unit(model, own))
    way, went = (week[SUNDAY, local.slot_of_day] - own) / unit, (record.values / drift - own) / unit
    weight = record.by_day(drift * way**2)
    share = median(record.by_day(drift * way * went) / np.where(weight > 0, weight, np.nan), 1, 0)
    weight = weight.sum(axis=1) / (np.quantile(weight.sum(axis=1), 0.75) + 1e-9)
    features = day_off_features(record.calendar, record.days, scope_for(record).holidays)
    prior = np.eye(features.shape[1])[0]
    weighted = features.T * weight
    gram = weighted @ features + DAY_OFF_RIDGE * np.eye(len(prior))
    change = np.linalg.solve(gram, weighted @ (np.clip(share, -0.2, 1.2) - features @ prior))
    weights: Floats = (prior + change).astype(np.float32)
    return weights
