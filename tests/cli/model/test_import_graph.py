import runpy
import shutil
import sys

import numpy as np
import onnx
import pytest
from click.testing import CliRunner
from onnx import helper, numpy_helper

from edgefc import api
from edgefc.cli.main import cli
from edgefc.core.errors import EdgefcError, UsageError
from edgefc.core.times import DAY
from edgefc.demo import SAMPLE, SAMPLE_ZONE
from edgefc.forecast.bundles.keys import generate_keys, read_trusted_key
from edgefc.forecast.bundles.verify import Policy, accept
from edgefc.training.recipes import FOLDER
from tests.support.recipes import bundle_of, forecasts_of
from tests.support.traffic import ZONE, make_panel, write_counts

PANEL = make_panel(days=8, stations=2, interval_s=3600)
PAST = PANEL.between(end=PANEL.end - DAY)
NEWEST = np.eye(6)[:, [5] * 12]  # holds the last of six columns for 12 horizons


def write_graph(path, weights=NEWEST, shape=None, opset=17, then=None, dtype=np.float32, **saving):
    """rows @ weights, and `then` one more node."""
    kind = helper.np_dtype_to_tensor_dtype(np.dtype(dtype))
    nodes = [helper.make_node("MatMul", ["x", "w"], ["m"])]
    graph = helper.make_graph(
        [*nodes, then or helper.make_node("Identity", ["m"], ["y"])],
        "mine",
        [helper.make_tensor_value_info("x", kind, shape or ["rows", len(weights)])],
        [helper.make_tensor_value_info("y", kind, None)],
        [numpy_helper.from_array(weights.astype(dtype), "w")],
    )
    onnx.save(
        helper.make_model(graph, opset_imports=[helper.make_opsetid("", opset)]), path, **saving
    )
    return path


def import_graph(graph, *options):
    counts, out = write_counts(PAST, graph.with_name("counts.csv")), graph.with_name("out.bundle")
    arguments = ["model", "import", graph, counts, "--timezone", ZONE, "--out", out, *options]
    result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return out


def test_an_imported_graph_is_accepted_by_a_device_and_gives_its_own_numbers(tmp_path):
    private, public = generate_keys(tmp_path)
    out = import_graph(write_graph(tmp_path / "mine.onnx"), "--key", private, "--network", "n")
    (tmp_path / "mine.onnx").unlink()
    bundle, _ = accept(out.read_bytes(), Policy([read_trusted_key(public)], "n", 3600, 0))
    assert bundle.info.model == "mine"
    np.testing.assert_array_equal(forecasts_of(bundle, PANEL)[:, 11], PANEL.values[-24:])


@pytest.mark.parametrize("scaled", [False, True])
def test_the_columns_are_as_documented(tmp_path, scaled):
    inputs = ["time", "readings", "neighbors", "usual", "usual-ahead"]
    width = 3 + 2 + 2 + 2 + 9
    graph = write_graph(tmp_path / "echo.onnx", np.eye(width)[:, [*range(8), 10]])
    bundle = bundle_of(PAST, "onnx", horizons=9, graph=str(graph), inputs=inputs, scaled=scaled)
    usual = bundle.profile.usual(bundle.calendar.local(PANEL.slots[-24:]))[:, 0]
    own, other = PANEL.values[-24:].T
    scale = bundle.profile.level if scaled else np.ones(2)
    monday_at_ten = [10 * scale[0], 0, 0]
    expected = [*monday_at_ten, *own[9:11], *other[9:11] * scale[0] / scale[1], *usual[[9, 12]]]
    np.testing.assert_allclose(forecasts_of(bundle, PANEL, True)[10, :, 0], expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        ({"opset": 23}, "opset 23, and devices run up to 21"),
        ({"shape": [1, 6]}, r"shape \[1, 6\].*first axis dynamic"),
        ({"shape": ["rows", 1, 6]}, r"shape \[any, 1, 6\]"),
        ({"dtype": np.float64}, "not a float32 tensor"),
        ({"weights": np.ones((6, 4))}, "gives 4 values a row.*--horizons 4"),
        ({"weights": np.ones((200, 12))}, "rows of 200 columns"),
        ({"weights": NEWEST * np.nan}, "no finite number"),
        ({"save_as_external_data": True, "size_threshold": 0}, "outside files"),
        ({"then": helper.make_node("Softmax", ["m"], ["y"], axis=0)}, "differently alone"),
        ({"then": helper.make_node("NoSuchThing", ["m"], ["y"])}, "does not run"),
    ],
)
def test_a_graph_that_a_device_could_not_run_is_refused(tmp_path, graph, message):
    with pytest.raises(EdgefcError, match=f"mine.onnx.*{message}"):
        import_graph(write_graph(tmp_path / "mine.onnx", **graph))
    assert not (tmp_path / "out.bundle").exists()


@pytest.mark.parametrize("content", [b"", b"timestamp,station,count\n", b"\x80\x04\x95 pickle"])
def test_another_kind_of_file_is_refused(tmp_path, content):
    (tmp_path / "mine.onnx").write_bytes(content)
    with pytest.raises(EdgefcError, match="is not an ONNX model"):
        import_graph(tmp_path / "mine.onnx")


def test_a_misspelled_input_is_a_wrong_call(tmp_path):
    with pytest.raises(UsageError, match='Did you mean "usual"'):
        import_graph(write_graph(tmp_path / "mine.onnx"), "--inputs", "readings,usuel")


def test_the_example_runs_and_beats_the_last_value(tmp_path, monkeypatch):
    folder = shutil.copytree(FOLDER / "own-model", tmp_path / "own-model")
    monkeypatch.setattr(sys, "argv", ["make_graph.py"])
    runpy.run_path(str(folder / "make_graph.py"))
    traffic = api.read(SAMPLE, SAMPLE_ZONE)
    tested = api.backtest(traffic, [folder / "example.toml", "last"], test_from="2024-05-08")
    mine, last = (model.overall.mae for model in tested.summary.models)
    assert mine < 0.6 * last
