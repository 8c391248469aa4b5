"""scikit-learn estimators as ONNX graphs that are known to give the same answers."""

from typing import Any

import numpy as np

from edgefc.core.arrays import Floats
from edgefc.core.errors import EdgefcError
from edgefc.forecast.graph import Graph

# Old enough for every onnxruntime that a device may have.
OPSETS = {"": 17, "ai.onnx.ml": 3}
TOLERANCE = 1e-3  # of the predictions' size


def export(estimator: Any, rows: Floats) -> Graph:
    """Convert an estimator to ONNX, and check that the two agree on `rows`, real inputs."""
    from skl2onnx import to_onnx
    from skl2onnx.common.data_types import FloatTensorType

    rows = np.ascontiguousarray(rows, np.float32)
    expected = np.asarray(estimator.predict(rows)).reshape(len(rows), -1)
    model = to_onnx(
        estimator,
        name="edgefc",
        initial_types=[("inputs", FloatTensorType([None, rows.shape[1]]))],
        target_opset=OPSETS,
    )
    return checked(Graph(model.SerializeToString()), rows, expected)


def checked(graph: Graph, rows: Floats, expected: Floats) -> Graph:
    """Return the graph if it gives the expected answers on these rows; else raise."""
    worst = float(np.abs(graph.run(rows) - expected).max())
    if not worst <= TOLERANCE * (1 + float(np.abs(expected).mean())):
        raise EdgefcError(
            f"the ONNX export differs from the trained model by {worst:.3g}. "
            "Install the versions of scikit-learn and skl2onnx that constraints.txt names."
        )
    return graph
