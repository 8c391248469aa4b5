"""The newest reading, held for every horizon."""

import numpy as np

from edgefc.core.arrays import Floats
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.view import View


def predict(model: Fitted, view: View) -> tuple[Floats, Fitted]:
    return np.repeat(view.last[:, None], view.horizons, axis=1), model
