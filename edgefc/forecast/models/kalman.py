"""A Kalman filter for each station, in `unit`s and with the readings' noise as the unit variance.

level[t] = persistence · level[t − 1] + a step of variance `agility`
reading[t] = level[t] + noise

>>> from edgefc import api
>>> from edgefc.demo import SAMPLE, SAMPLE_ZONE
>>> traffic = api.read(SAMPLE, SAMPLE_ZONE, interval="1h").between("2024-04-29", "2024-05-08T08:00")
>>> bundle = api.train(traffic, "kalman", until="2024-05-08", horizons=3)
>>> api.forecast(bundle, traffic).filter(station="85-19")["value"].round_sig_figs(2).to_list()
[190.0, 130.0, 110.0]
"""

from dataclasses import replace

import numpy as np

from edgefc.core.arrays import Floats
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.view import View


def predict(model: Fitted, view: View) -> tuple[Floats, Fitted]:
    """Filter the readings, and let the level fade toward typical traffic over the horizons."""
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
    """The readings as the filter takes them: origins × stations, with NaN for a gap."""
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
