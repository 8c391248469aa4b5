"""Usual traffic, scaled by how the last hour or two have compared with it.

It believes in any change at once, which makes it the blend's member for closures and roadworks.
"""

from edgefc.core.arrays import Floats
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.view import View


def predict(model: Fitted, view: View) -> tuple[Floats, Fitted]:
    ratio = (view.ratios[:, :1] + view.ratios[:, 1:2]) / 2
    return view.ahead(view.usual) * (1 + ratio), model
