"""A user's own ONNX graph, given one row for each origin and station. See docs/own-model.md."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.core.times import HOUR
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.view import View, linked

Input = Literal["readings", "usual", "neighbors", "usual-ahead", "time"]


def predict(model: Fitted, view: View) -> tuple[Floats, Fitted]:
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
    """(origins · stations) × columns: the first origin's stations, then the next one's."""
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
