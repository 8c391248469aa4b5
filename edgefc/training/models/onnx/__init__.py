"""Wraps a user's own ONNX graph. Nothing is fitted, but the graph is tried on real rows."""

from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.core.errors import EdgefcError
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.graph import Graph, GraphError
from edgefc.forecast.models.onnx import Input, input_rows, widths
from edgefc.forecast.view import MAX_LAGS
from edgefc.training.data import TrainingData
from edgefc.training.models.onnx.graph_file import read_graph

NEIGHBORS = 3
USUAL_LAGS = 12  # for a graph that takes rows of any width
TRIAL_SLOTS = 48
TRIAL_ROWS = 16  # that are also run one by one


class Settings(msgspec.Struct, frozen=True):
    """What an `onnx` recipe can set."""

    graph: Path
    inputs: Annotated[tuple[Input, ...], msgspec.Meta(min_length=1)] = ("readings",)
    lags: Annotated[int, msgspec.Meta(ge=1, le=MAX_LAGS)] | None = None  # else from the graph
    scaled: bool = False


def fit(data: TrainingData, settings: Settings) -> Fitted:
    """Read the graph, and refuse it unless it answers real rows soundly."""
    graph, width = read_graph(settings.graph)
    lags, neighbors = _lags(settings, width, data.horizons), _neighbors(data, settings)
    view = data.observe(data.live_values[:TRIAL_SLOTS])[0]
    rows = input_rows(view, settings.inputs, lags, neighbors, _scale(data, settings))
    if fault := _fault_on_trial(graph, rows, data.horizons):
        raise EdgefcError(f"{settings.graph} {fault}.")
    chosen = {"inputs": list(settings.inputs), "lags": lags, "scaled": settings.scaled}
    return Fitted("onnx", chosen, links={"neighbors": neighbors}, graphs={"graph": graph})


def training_rows(data: TrainingData, settings: Settings) -> tuple[Floats, Floats]:
    """To train a graph on: the rows that it will be given, and what it should answer.

    Rows with a gap among their targets are left out. The graph's file need not exist yet.
    """
    scale, lags = _scale(data, settings), settings.lags or USUAL_LAGS
    rows = input_rows(data.view, settings.inputs, lags, _neighbors(data, settings), scale)
    targets = (data.targets / scale).transpose(0, 2, 1).reshape(len(rows), -1)
    whole = ~np.isnan(targets).any(axis=1)
    return rows[whole], targets[whole]


def _scale(data: TrainingData, settings: Settings) -> Floats:
    return data.profile.level if settings.scaled else np.ones_like(data.profile.level)


def _neighbors(data: TrainingData, settings: Settings) -> Ints:
    if "neighbors" in settings.inputs:
        return data.nearest(NEIGHBORS)
    return np.empty((0, len(data.panel.stations)), np.int32)


def _lags(settings: Settings, width: int | None, horizons: int) -> int:
    if width is None:
        return settings.lags or USUAL_LAGS
    for lags in [settings.lags] if settings.lags else range(1, MAX_LAGS + 1):
        if sum(widths(lags, horizons)[name] for name in settings.inputs) == width:
            return lags
    sizes = widths(settings.lags or USUAL_LAGS, horizons)
    given = ", ".join(f"{name} ({sizes[name]})" for name in settings.inputs)
    raise EdgefcError(
        f"{settings.graph} takes rows of {width} columns, and its inputs are {given}. "
        f"Give it the inputs, the lags (at most {MAX_LAGS}) and the horizons that it was made for."
    )


def _fault_on_trial(graph: Graph, rows: Floats, horizons: int) -> str | None:
    step = max(len(rows) // TRIAL_ROWS, 1)
    try:
        together = graph.run(rows)
        alone = [graph.run(row[None])[0] for row in rows[::step]]
    except GraphError as error:
        return f"does not run on rows of {rows.shape[1]} columns ({error}). Export it again"
    if not np.isfinite(together).any():
        return "gives no finite number on these readings. Check its weights and its inputs"
    size = np.abs(together[np.isfinite(together)]).mean()
    if len(alone[0]) != together.shape[1] or not np.allclose(
        alone, together[::step], rtol=1e-3, atol=1e-3 * size, equal_nan=True
    ):
        # In a backtest the other rows are later origins, so this would be a look at the future.
        return (
            "answers a row differently alone than among others. "
            "Export it for inference, with nothing random and nothing taken across rows"
        )
    if together.shape[1] < horizons:
        return (
            f"gives {together.shape[1]} values a row, and {horizons} horizons are asked for. "
            f"Pass --horizons {together.shape[1]}, or give it more outputs"
        )
    return None
