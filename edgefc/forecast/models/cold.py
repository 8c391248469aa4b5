"""What a device says before it has a bundle: its own young profile, moved toward today's traffic.

For times of day that it has not seen yet, it holds the newest reading.
"""

import numpy as np

from edgefc.core.arrays import Floats
from edgefc.core.times import HOUR
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.view import View

HALF_LIFE_S = 2 * HOUR  # of today's departure from the profile


def predict(model: Fitted, view: View) -> tuple[Floats, Fitted]:
    lead_s = view.calendar.interval_s * np.arange(1, view.horizons + 1)[:, None]
    departure = view.unit * (view.now(view.departures) + 2 * view.drifts[:, 0]) / 3
    value = view.ahead(view.usual) + departure[:, None] * 0.5 ** (lead_s / HALF_LIFE_S)
    return np.where(np.isnan(value), view.last[:, None], value), model
