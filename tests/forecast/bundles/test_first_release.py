"""An agent of release 0.1.0 can run any of today's bundles. It reads a layout without `newer`."""

from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np
import pytest

from edgefc.core.times import DAY, HOUR
from edgefc.forecast.bundles import container
from edgefc.forecast.bundles.packing import pack, read_bundle, unpack
from edgefc.forecast.bundles.self_test import run_self_test
from edgefc.forecast.engine import Engine
from edgefc.training.data import Surroundings
from edgefc.training.parallel.network import train_network
from edgefc.training.validation import run_held_out
from tests.support.recipes import bundle_of, recipe_of
from tests.support.traffic import ZONE, make_panel

RELEASED = read_bundle(Path(__file__).parents[2] / "formats" / "bundle-1.bundle")
PANEL = make_panel(days=19, stations=4, interval_s=HOUR)
PAST = PANEL.between(end=PANEL.start + 15 * DAY)


def as_first_release_reads(content):
    manifest = container.read_manifest(content)
    layout = {key: part for key, part in manifest.layout.items() if key != "newer"}
    older = msgspec.structs.replace(manifest, layout=layout)
    blobs = container.split_blobs(content, manifest)
    return run_self_test(
        *unpack(container.join_blobs(container.make_head(older, None), older, blobs))
    )[0]


def form(model):
    """What a forward pass looks up by name."""
    named = (model.settings, model.arrays, model.shared, model.links)
    return model.kind, *map(frozenset, named)


@pytest.mark.parametrize("model", ["blend", "pretrained"])
def test_it_finds_models_of_the_form_that_it_wrote_itself_and_they_are_nearly_as_good(model):
    content = pack(bundle_of(PAST, model))
    ours, theirs = run_self_test(*unpack(content))[0], as_first_release_reads(content)
    assert [m.kind for m in ours.model.walk()] == [
        m.kind for m in bundle_of(PAST, model).model.walk()
    ]
    assert set(map(form, theirs.model.walk())) <= set(map(form, RELEASED.model.walk()))
    new, old = (run_held_out(Engine(bundle), PANEL)[0].mae for bundle in (ours, theirs))
    assert old < 1.15 * new


def test_a_network_fitted_in_groups_loses_the_net_in_each():
    recipe = recipe_of("pretrained")
    bundle = train_network(PAST, recipe, Surroundings(ZONE), 2, group_size=2).bundle
    kinds = {part.kind for part in as_first_release_reads(pack(bundle)).model.walk()}
    assert kinds == {"partitioned", "blend", "knn", "scaled"}


def test_a_young_station_is_left_out_of_its_owners_bundle_and_its_neighbors_are_not():
    """That release knows nothing of young stations, and runs cold what is no target."""
    past = replace(PAST, values=PAST.values.copy())
    past.values[:-6, 3] = np.nan
    whole = bundle_of(past, "linear")
    part = as_first_release_reads(pack(whole.for_owner(["s3"])))
    assert set(part.info.targets) == set(whole.info.neighbors["s3"]) != set()
    assert part.stamped(young=()).served_by(["s3"]) == list(part.info.targets)
