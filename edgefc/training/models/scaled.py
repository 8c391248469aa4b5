"""The `scaled` model has nothing of its own to fit: every bundle carries what it reads."""

import msgspec

from edgefc.forecast.fitted import Fitted
from edgefc.training.data import TrainingData


class Settings(msgspec.Struct, frozen=True):
    """It has none."""


def fit(data: TrainingData, settings: Settings) -> Fitted:
    return Fitted("scaled")
