"""The KNN paper's naive model: usual traffic, scaled by the newest reading over its own usual."""

from edgefc.core.arrays import Floats
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.models.knn import ratio_of
from edgefc.forecast.view import View


def predict(model: Fitted, view: View) -> tuple[Floats, Fitted]:
    ratio = ratio_of(view.now(view.filled), view.now(view.usual))
    return view.ahead(view.usual) * ratio[:, None], model
