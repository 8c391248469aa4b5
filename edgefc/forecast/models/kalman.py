"""A Kalman filter for each station, in `unit`s and with the readings' noise as the unit variance.

level[t] = persistence · level[t − 1] + a step of variance `agility`
reading[t] = level[t] + noise
"""

from dataclasses import replace

import numpy as np

from edgefc.core.arrays import Floats
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.view import View


def predict(model: Fitted, view: View) -> tuple[Floats, Fitted]:
    persistence, agility = model.arrays["persistence"], model.arrays["agility"]
    level, variance = model.state["level"], model.state["variance"]
    readings = observations(view, model.settings["departures"])
    levels = np.empty_like(readings)
    for origin, reading in enumerate(readings):
        level, variance = advance(level, variance, reading, persistence, agility)
        levels[origin] = level
    fading = persistence ** np.arange(1, view.horizons + 1, dtype=np.float32)[:, None]
    base = view.ahead(view.usual) if model.settings["departures"] else view.level
    value = base + levels[:, None] * fading * view.unit
    return value, replace(model, state={"level": level, "variance": variance})


def observations(view: View, departures: bool) -> Floats:
    """origins × stations, with NaN for a gap."""
    return (
        view.now(view.values) - (view.now(view.usual) if departures else view.level)
    ) / view.unit


def advance(
    level: Floats, variance: Floats, reading: Floats, persistence: Floats, agility: Floats
) -> tuple[Floats, Floats]:
    """The level and its variance one slot on. A gap corrects nothing."""
    level, variance = persistence * level, persistence**2 * variance + agility
    heard = ~np.isnan(reading)
    gain = heard * variance / (variance + 1)
    return level + gain * np.where(heard, reading - level, 0), (1 - gain) * variance
