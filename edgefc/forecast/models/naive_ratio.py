"""The KNN paper's naive model: usual traffic, scaled by the newest reading over its own usual.

>>> from edgefc import api
>>> from edgefc.demo import SAMPLE, SAMPLE_ZONE
>>> traffic = api.read(SAMPLE, SAMPLE_ZONE, interval="1h").between("2024-04-29", "2024-05-08T08:00")
>>> bundle = api.train(traffic, "naive-ratio", until="2024-05-08", horizons=3)
>>> api.forecast(bundle, traffic).filter(station="85-19")["value"].round_sig_figs(2).to_list()
[180.0, 120.0, 110.0]
"""

from edgefc.core.arrays import Floats
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.models.knn import ratio_of
from edgefc.forecast.view import View


def predict(model: Fitted, view: View) -> tuple[Floats, Fitted]:
    """Scale typical traffic by the newest reading's ratio to it."""
    ratio = ratio_of(view.now(view.filled), view.now(view.usual))
    return view.ahead(view.usual) * ratio[:, None], model
