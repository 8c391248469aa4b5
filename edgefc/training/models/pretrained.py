"""The `pretrained` model has nothing to fit: its weights ship with edgefc."""

from pathlib import Path

import msgspec

from edgefc.core.readings import measure_of
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.models import pretrained
from edgefc.training.data import TrainingData


class Settings(msgspec.Struct, frozen=True):
    """The keys of a `pretrained` recipe."""

    weights: Path | None = None  # from `python -m pretraining`; the bundle then carries them


def fit(data: TrainingData, settings: Settings) -> Fitted:
    """The net, told what each station measures."""
    panel = data.panel
    own = pretrained.weights.read(settings.weights) if settings.weights else None
    return pretrained.untrained([measure_of(s, panel.measure) for s in panel.stations], own)
