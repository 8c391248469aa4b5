"""Recipes written as keywords, and what they forecast."""

import numpy as np

from edgefc.core.network import Topology
from edgefc.forecast.engine import Engine
from edgefc.training.data import Surroundings
from edgefc.training.recipes import parse_recipe
from edgefc.training.train import train
from tests.support.traffic import ZONE


def recipe_of(model, **settings):
    return parse_recipe({"model": model, **settings}, model, "recipe.toml")


def bundle_of(panel, model, horizons=3, topology=None, previous=None, **settings):
    around = Surroundings(ZONE, topology or Topology())
    return train(panel, recipe_of(model, **settings), around, horizons, previous).bundle


def forecasts_of(bundle, panel, frozen=False):
    """origins × horizons × stations, from each slot after the training span."""
    return np.concatenate([block.value for block in Engine(bundle, frozen).run(panel)])
