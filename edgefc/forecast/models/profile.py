"""Usual traffic for the kind of day and the time of day."""

from edgefc.core.arrays import Floats
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.view import View


def predict(model: Fitted, view: View) -> tuple[Floats, Fitted]:
    return view.ahead(view.usual), model
