"""Fits each member of a blend. Their weights are learned afterward, from their forecasts."""

from dataclasses import replace
from typing import Annotated

import msgspec
import numpy as np

from edgefc.forecast.fitted import Fitted
from edgefc.training import train
from edgefc.training.data import TrainingData
from edgefc.training.recipes import Member, member_recipe

SMALL_UNIT = 5  # vehicles; where departures are larger, rounding a forecast gains nothing


class WeightedMember(msgspec.Struct, frozen=True):
    recipe: Member
    weight: Annotated[float, msgspec.Meta(ge=1e-6, le=1e6)] = 1  # while all do equally well


class Settings(msgspec.Struct, frozen=True):
    members: Annotated[list[WeightedMember], msgspec.Meta(min_length=1)]

    def __post_init__(self) -> None:
        """A mistake in a member is reported when the recipe is read, not halfway through a fit."""
        for part in self.members:
            member_recipe(part.recipe)


def fit(data: TrainingData, settings: Settings) -> Fitted:
    members: dict[str, Fitted] = {}
    weights = {}
    for position, part in enumerate(settings.members, 1):
        recipe = member_recipe(part.recipe)
        name = f"{recipe.name} {position}" if recipe.name in members else recipe.name
        members[name], weights[name] = train.fit(recipe, data), part.weight
    if not all(member.needs_onnx for member in members.values()):
        members = {name: replace(m, optional=m.needs_onnx) for name, m in members.items()}
    horizons, stations = data.horizons, len(data.panel.stations)
    whole = ~(data.live_values % 1 > 0).any(axis=0) & (data.profile.unit < SMALL_UNIT)
    return Fitted(
        "blend",
        settings={"weights": weights},
        arrays={"whole": whole.astype(np.float32)},
        members=members,
        state=dict.fromkeys(members, np.full((horizons, horizons, stations), np.nan, np.float32)),
        learned=dict.fromkeys(members, np.zeros((horizons + 1, stations), np.float32)),
    )
