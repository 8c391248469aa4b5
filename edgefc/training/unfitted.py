"""The models with nothing of their own to fit: every bundle carries what they read."""

from types import ModuleType

import msgspec

from edgefc.forecast.fitted import Fitted
from edgefc.training.data import TrainingData


class Unfitted(ModuleType):
    """Stands where another kind of model has its module in `training.models`."""

    class Settings(msgspec.Struct, frozen=True):
        """It has none."""

    def __init__(self, kind: str) -> None:
        super().__init__(f"{__name__}.{kind}")
        self.kind = kind

    def fit(self, data: TrainingData, settings: Settings) -> Fitted:
        """A model that is only the name of its forward pass."""
        return Fitted(self.kind)


KINDS = {kind: Unfitted(kind) for kind in ("last", "naive_ratio", "profile", "scaled")}
LAST, NAIVE_RATIO, PROFILE, SCALED = KINDS.values()  # what their released module paths give
