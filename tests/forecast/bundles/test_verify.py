import io
import sys
import zipfile
import zlib
from dataclasses import replace
from functools import cache

import msgspec
import numpy as np
import onnx
import pytest

from edgefc.core.times import DAY
from edgefc.forecast.bundles import container
from edgefc.forecast.bundles.container import Blob, BundleError
from edgefc.forecast.bundles.keys import SigningKey
from edgefc.forecast.bundles.packing import pack
from edgefc.forecast.bundles.verify import Policy, accept
from edgefc.forecast.engine import Engine
from edgefc.forecast.graph import Graph, GraphError
from edgefc.training.data import Surroundings
from edgefc.training.recipes import load_recipe, member_recipe
from edgefc.training.train import train
from tests.support.traffic import ZONE, make_panel

KEY, STRANGER = SigningKey.generate(), SigningKey.generate()
POLICY = Policy([KEY.public_key()], "test", 3600, above_version=4)
PANEL = make_panel(days=30, stations=2, interval_s=3600)


@cache
def bundle(model="profile", days=4):
    past = PANEL.between(end=PANEL.start + days * DAY)
    trained = train(past, load_recipe(model), Surroundings(ZONE), horizons=2).bundle
    return trained.stamped(network="test", model_version=5)


def signed_again(content, change):
    """The file with `change(manifest, blobs)` made by someone who holds the key."""
    manifest = container.read_manifest(content)
    blobs = container.split_blobs(content, manifest)
    change(manifest, blobs)
    return container.join_blobs(container.make_head(manifest, KEY), manifest, blobs)


def test_no_byte_can_be_changed_dropped_or_added():
    content = pack(bundle(), KEY)
    assert accept(content, POLICY).bundle.info == bundle().info
    for index in range(len(content)):
        with pytest.raises(BundleError):
            accept(content[:index] + bytes([content[index] ^ 1]) + content[index + 1 :], POLICY)
    for damaged in (b"", content[:10], content[:100], content[:-1], content + b"\0"):
        with pytest.raises(BundleError):
            accept(damaged, POLICY)


@pytest.mark.parametrize(
    ("key", "stamp", "reason"),
    [
        (None, {}, "no signature"),
        (STRANGER, {}, "no trusted key matches"),
        (KEY, {"model_version": 4}, "not newer"),
        (KEY, {"network": "other"}, 'network "other"'),
        (KEY, {"network": None}, "no network"),
        (KEY, {"interval_s": 900}, "interval of 15min"),
    ],
)
def test_a_bundle_is_refused_with_the_reason(key, stamp, reason):
    with pytest.raises(BundleError, match=reason):
        accept(pack(bundle().stamped(**stamp), key, self_test=False), POLICY)


def test_any_one_of_several_keys_will_do_and_none_will_not():
    content = pack(bundle(), KEY)
    assert accept(content, replace(POLICY, trusted=[STRANGER.public_key(), KEY.public_key()]))
    with pytest.raises(BundleError, match="no key is trusted"):
        accept(content, replace(POLICY, trusted=[]))


def test_a_newer_format_is_refused_by_name():
    content = pack(bundle(), KEY)
    with pytest.raises(BundleError, match=r"format 7.*Upgrade"):
        accept(content[:8] + b"\0\7" + content[10:], POLICY)


def test_a_zip_with_paths_is_not_a_bundle():
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as file:
        file.writestr("../../manifest.json", "{}")
    with pytest.raises(BundleError, match="not an edgefc bundle"):
        accept(archive.getvalue(), POLICY)


@pytest.mark.parametrize(("claimed", "reason"), [(100, "stated size"), (2**30, "unpacks to over")])
def test_a_signed_bomb_is_refused_whatever_size_it_claims(claimed, reason):
    def plant(manifest, blobs):
        bomb = zlib.compress(bytes(2**24))
        manifest.blobs[0] = Blob(container.digest(bomb), len(bomb), claimed)
        blobs[container.digest(bomb)] = bomb

    with pytest.raises(BundleError, match=reason):
        accept(signed_again(pack(bundle(), KEY), plant), POLICY)


@pytest.mark.parametrize(
    ("kind", "reason"),
    [("last", "failed its self-test"), ("sfr", "crashed"), ("os.path", "this edgefc lacks")],
)
def test_a_model_that_does_not_give_the_centers_numbers_is_refused(kind, reason):
    content = signed_again(pack(bundle(), KEY), lambda m, _: m.layout["model"].update(kind=kind))
    with pytest.raises(BundleError, match=reason):
        accept(content, POLICY)


def test_without_onnxruntime_the_blend_carries_on_and_the_net_is_refused(monkeypatch):
    members = [{"recipe": "linear"}, {"recipe": "net"}]
    recipe = member_recipe({"model": "blend", "members": members})
    trained = train(PANEL.between(end=bundle().info.trained_until), recipe, Surroundings(ZONE))
    stamps = {"network": bundle().info.network, "model_version": bundle().info.model_version}
    blend, net = pack(trained.bundle.stamped(**stamps), KEY), pack(bundle("net"), KEY)
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    reduced, left_out = accept(blend, POLICY)
    assert left_out == "onnxruntime is not installed" and "net" not in reduced.model.members
    assert all(np.isfinite(block.value).all() for block in Engine(reduced).run(PANEL))
    with pytest.raises(BundleError, match="onnxruntime is not installed"):
        accept(net, POLICY)


def test_a_graph_that_is_too_new_or_refers_to_files_is_not_run(tmp_path):
    (graph, *_) = bundle("net").model.graphs.values()
    newer, outside = onnx.load_from_string(graph.content), onnx.load_from_string(graph.content)
    newer.ir_version = 99
    with pytest.raises(GraphError, match="cannot load"):
        _ = Graph(newer.SerializeToString()).session
    weights = outside.graph.initializer[0]
    weights.data_location = onnx.TensorProto.EXTERNAL
    weights.external_data.add(key="location", value="weights.bin")
    with pytest.raises(GraphError, match="outside files"):
        _ = Graph(outside.SerializeToString()).session


def test_a_later_refit_shares_the_finished_weeks_of_its_history():
    def history_blobs(days):
        manifest = container.read_manifest(pack(bundle("knn", days)))
        stored = msgspec.to_builtins(manifest.layout)["history"]
        return {manifest.blobs[week[0]].sha256 for weeks in stored for week in weeks}

    assert len(history_blobs(29)) == 10
    assert len(history_blobs(30) - history_blobs(29)) == 2  # each station's running week
