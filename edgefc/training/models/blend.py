"""Fits each member of a blend. Their weights are learned afterward, from their forecasts."""

from dataclasses import replace
from typing import Annotated

import msgspec
import numpy as np

from edgefc.forecast.fitted import Fitted
from edgefc.training import train
from edgefc.training.data import TrainingData
from edgefc.training.recipes import Member, member_recipe


class Part(msgspec.Struct, frozen=True):
    recipe: Member
    weight: Annotated[float, msgspec.Meta(gt=0, le=1e6)] = 1  # before anything is learned


class Settings(msgspec.Struct, frozen=True):
    members: Annotated[list[Part], msgspec.Meta(min_length=1)]


def fit(data: TrainingData, settings: Settings) -> Fitted:
    recipes = [member_recipe(part.recipe) for part in settings.members]
    members, weights = {}, {}
    for recipe, part in zip(recipes, settings.members, strict=True):
        members[recipe.name], weights[recipe.name] = train.fit(recipe, data), part.weight
    shape = (data.horizons, len(data.panel.stations))
    return Fitted(
        "blend",
        settings={"weights": weights},
        members={name: replace(m, optional=bool(m.graphs)) for name, m in members.items()},
        state={name: np.full((data.horizons, *shape), np.nan, np.float32) for name in members},
        learned={name: np.zeros(shape, np.float32) for name in members},
    )
