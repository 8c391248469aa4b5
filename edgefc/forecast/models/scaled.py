"""Usual traffic, scaled by how the last hour or two have compared with it.

It believes in any change at once, which makes it the blend's member for closures and roadworks.

>>> from edgefc import api
>>> from edgefc.demo import SAMPLE, SAMPLE_ZONE
>>> from edgefc.training.recipes import member_recipe
>>> traffic = api.read(SAMPLE, SAMPLE_ZONE, interval="1h").between("2024-04-29", "2024-05-08T08:00")
>>> recipe = member_recipe({"model": "scaled"})
>>> bundle = api.train(traffic, recipe, until="2024-05-08", horizons=3)
>>> api.forecast(bundle, traffic).filter(station="85-19")["value"].round_sig_figs(2).to_list()
[190.0, 130.0, 110.0]
"""

from edgefc.core.arrays import Floats
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.view import View


def predict(model: Fitted, view: View) -> tuple[Floats, Fitted]:
    """Scale typical traffic by its recent ratio to the readings."""
    ratio = (view.ratios[:, :1] + view.ratios[:, 1:2]) / 2
    return view.ahead(view.usual) * (1 + ratio), model
