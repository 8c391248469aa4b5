from dataclasses import replace

import numpy as np

from edgefc.training import examples
from edgefc.training.data import Surroundings, TrainingData
from edgefc.training.recipes import load_recipe
from edgefc.training.train import train
from tests.support.traffic import ZONE, make_panel

AROUND = Surroundings(ZONE)


def test_a_refit_keeps_the_links_that_are_still_good():
    first, second = (make_panel(days=7, stations=9, interval_s=3600, seed=seed) for seed in (0, 1))
    recipe = load_recipe("linear")
    previous = train(first, recipe, AROUND).bundle
    afresh, refit = (train(second, recipe, AROUND, previous=p).bundle for p in (None, previous))

    def subscriptions(bundle):
        return [set(inputs) for inputs in bundle.inputs().values()]

    assert subscriptions(refit) == subscriptions(previous) != subscriptions(afresh)


def test_a_refit_drops_a_link_that_has_stopped_telling_anything():
    panel = make_panel(days=7, stations=12, interval_s=3600)
    previous = train(panel, load_recipe("linear"), AROUND).bundle
    dead = panel.stations.index(previous.inputs()["s0"][1])
    values = panel.values.copy()
    values[:, dead] = np.random.default_rng(0).poisson(50, len(values))
    data = TrainingData(replace(panel, values=values), AROUND, 12, previous=previous)
    assert dead not in examples.links(data)[:, 0]
