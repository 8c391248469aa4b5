"""Stored examples of each released bundle format. They are never made again: later code must
open them as they are."""

from pathlib import Path

import numpy as np
import pytest

from edgefc.forecast.bundles.container import FORMAT
from edgefc.forecast.bundles.keys import read_trusted_key
from edgefc.forecast.bundles.packing import unpack
from edgefc.forecast.bundles.self_test import self_test_vectors
from edgefc.forecast.bundles.verify import Policy, accept
from edgefc.forecast.engine import Engine
from tests.support.traffic import make_panel

EXAMPLES = Path(__file__).parents[2] / "formats"


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_stored_bundle_is_accepted_and_gives_the_numbers_that_it_gave(version):
    content = (EXAMPLES / f"bundle-{version}.bundle").read_bytes()
    key = read_trusted_key(EXAMPLES / f"bundle-{version}.pub")
    bundle, left_out = accept(content, Policy([key], "test", 3600, above_version=0))
    assert left_out is None
    assert {"segments", "blend", "net", "knn", "sfr"} <= {m.kind for m in bundle.model.walk()}
    for name, stored in unpack(content)[1].items():
        np.testing.assert_allclose(self_test_vectors(bundle)[name], stored, rtol=1e-3)
    days = list(Engine(bundle).run(make_panel(days=17, stations=2, interval_s=3600)))
    assert len(days) > 1 and all(np.isfinite(day.upper).all() for day in days)


def test_a_stored_blend_with_the_pretrained_net_gives_the_numbers_that_it_gave():
    """From 0.2.0 on, a bundle has a `newer` layout, and names weights that it does not carry."""
    bundle, vectors = unpack((EXAMPLES / "bundle-1-pretrained.bundle").read_bytes())
    assert {model.kind for model in bundle.model.walk()} == {"blend", "pretrained", "linear"}
    np.testing.assert_allclose(self_test_vectors(bundle)["whole"], vectors["whole"], rtol=1e-3)
    days = list(Engine(bundle).run(make_panel(days=17, stations=2, interval_s=3600)))
    assert len(days) > 1 and all(np.isfinite(day.upper).all() for day in days)
