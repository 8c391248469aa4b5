"""How much the weather of a day, and of the five before, moves that day's traffic.

It is fitted on what the calendar leaves over, and on deviations from normal weather. So where the
weather is unknown, the forecast is exactly that of a model trained without it.
"""

from dataclasses import replace

import numpy as np
from sklearn.linear_model import RidgeCV

from edgefc.core.arrays import Floats, Ints
from edgefc.core.panel import Panel
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.models.calendar import forecast
from edgefc.forecast.models.calendar.features import daily_weather, month_of, weather_features
from edgefc.training.models.calendar.history import DailyHistory

FEWEST_DAYS = 28  # with both weather and readings
LARGEST_EFFECT = 0.15  # of a day's traffic; closures and faults go further, and are not weather
PENALTIES = np.logspace(1, 6, 11)


def with_weather(model: Fitted, record: DailyHistory, weather: Panel) -> Fitted:
    """Add the weather's effect to the model, unless too few of the days have weather."""
    daily = daily_weather(weather, record.calendar, record.days)
    known = ~np.isnan(daily).all(axis=1)
    if known.sum() < FEWEST_DAYS:
        return model
    normals = _normals(daily, month_of(record.days))
    features = weather_features(weather, record.calendar, record.days[known], normals)
    ratios = record.daily_ratios(forecast(model, record.calendar, record.local))[known]
    effects = np.clip(np.nan_to_num(ratios - 1), -LARGEST_EFFECT, LARGEST_EFFECT)
    weights = RidgeCV(PENALTIES).fit(features, effects).coef_.reshape(effects.shape[1], -1).T
    return replace(
        model,
        settings={**model.settings, "weather": list(weather.stations)},
        arrays={**model.arrays, "weather": weights.astype(np.float32)},
        shared={**model.shared, "weather_normals": normals},
    )


def _normals(daily: Floats, month: Ints) -> Floats:
    """(mean, spread) × months × variables. NaN for a month or a variable that was never seen."""
    masked = np.ma.masked_invalid(daily)
    in_month, seen = np.arange(12)[:, None] == month, ~np.isnan(daily)
    count = in_month @ seen.astype(float)
    mean = in_month @ masked.filled(0) / np.where(count > 0, count, np.nan)
    spread = (masked - mean[month]).std(axis=0).filled(0)
    spread = np.where(spread > 1e-6, spread, np.nan)
    return np.stack(np.broadcast_arrays(mean, spread)).astype(np.float32)
