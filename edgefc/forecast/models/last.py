"""The newest reading, held for every horizon.

>>> from edgefc import api
>>> from edgefc.demo import SAMPLE, SAMPLE_ZONE
>>> traffic = api.read(SAMPLE, SAMPLE_ZONE, interval="1h").between("2024-04-29", "2024-05-08T08:00")
>>> bundle = api.train(traffic, "last", until="2024-05-08", horizons=3)
>>> api.forecast(bundle, traffic).filter(station="85-19")["value"].round_sig_figs(2).to_list()
[340.0, 340.0, 340.0]
"""

import numpy as np

from edgefc.core.arrays import Floats
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.view import View


def predict(model: Fitted, view: View) -> tuple[Floats, Fitted]:
    """Repeat each station's newest reading."""
    return np.repeat(view.last[:, None], view.horizons, axis=1), model
