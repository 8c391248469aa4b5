"""A user's own ONNX graph, given one row for each origin and station.

This graph holds the newest of two readings for three horizons:

>>> import onnx, tempfile
>>> from edgefc.training.recipes import member_recipe
>>> from edgefc import api
>>> from edgefc.demo import SAMPLE, SAMPLE_ZONE
>>> traffic = api.read(SAMPLE, SAMPLE_ZONE, interval="1h").between("2024-04-29", "2024-05-08T08:00")
>>> graph = onnx.parser.parse_model('''<ir_version: 8, opset_import: ["": 17]>
...     hold (float[N, 2] lags) => (float[N, 3] ahead) <float[2, 3] w = {0, 0, 0, 1, 1, 1}>
...     { ahead = MatMul(lags, w) }''')
>>> with tempfile.NamedTemporaryFile(suffix=".onnx") as file:
...     onnx.save(graph, file.name)
...     recipe = member_recipe({"model": "onnx", "graph": file.name})
...     bundle = api.train(traffic, recipe, until="2024-05-08", horizons=3)
>>> api.forecast(bundle, traffic).filter(station="85-19")["value"].round_sig_figs(2).to_list()
[340.0, 340.0, 340.0]
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.core.times import HOUR
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.view import View, linked

Input = Literal["readings", "usual", "neighbors", "usual-ahead", "time"]


def predict(model: Fitted, view: View) -> tuple[Floats, Fitted]:
    """Run the user's graph on a row for each origin and station."""
    settings = model.settings
    scale = view.level if settings["scaled"] else np.ones_like(view.level)
    rows = input_rows(view, settings["inputs"], settings["lags"], model.links["neighbors"], scale)
    outputs = model.graphs["graph"].run(rows)[:, : view.horizons]
    value = outputs.reshape(len(view.slots), -1, view.horizons).transpose(0, 2, 1)
    return value * scale, model


def widths(lags: int, horizons: int) -> dict[Input, int]:
    """How many columns each input takes."""
    return {"readings": lags, "usual": lags, "neighbors": lags, "usual-ahead": horizons, "time": 3}


def input_rows(
    view: View, inputs: Sequence[Input], lags: int, neighbors: Ints, scale: Floats
) -> Floats:
    """The graph's input, (origins · stations) × columns: one origin's stations after another's."""
    blocks = np.concatenate([_block(view, name, lags, neighbors, scale) for name in inputs], axis=1)
    return blocks.transpose(0, 2, 1).reshape(-1, blocks.shape[1]).astype(np.float32)


def _block(view: View, name: Input, lags: int, neighbors: Ints, scale: Floats) -> Floats:
    """origins × columns × stations."""
    match name:
        case "readings":
            return view.lags(view.filled, lags) / scale
        case "usual":
            return view.lags(view.usual, lags) / scale
        case "usual-ahead":
            return view.ahead(view.usual) / scale
        case "neighbors":
            own, count = view.filled / scale, (neighbors >= 0).sum(axis=0, dtype=np.float32)
            mean = linked(own, neighbors).sum(axis=1) / np.maximum(count, 1)
            return view.lags(np.where(count > 0, mean, own), lags)
        case "time":
            local, origins = view.local, len(view.slots)
            hour = local.slot_of_day * view.calendar.interval_s / HOUR
            time = np.stack([hour, local.weekday, local.holiday], axis=1, dtype=np.float32)
            return np.broadcast_to(time[:origins, :, None], (origins, 3, len(scale)))
