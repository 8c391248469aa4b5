"""ONNX graphs, run by onnxruntime if the device has it."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from edgefc.core.arrays import Floats
from edgefc.core.errors import EdgefcError


class GraphError(EdgefcError):
    """This machine cannot run the graph."""


@dataclass(frozen=True)
class Graph:
    """An ONNX graph with one float32 input and one output, each with a row per case."""

    content: bytes

    def run(self, rows: Floats) -> Floats:
        """The graph's output for these rows: rows × outputs."""
        session = self.session
        feed = {self._input: np.ascontiguousarray(rows, np.float32)}
        try:
            return np.asarray(session.run(None, feed)[0]).reshape(len(rows), -1)
        except Exception as error:  # onnxruntime's errors share no base class
            raise GraphError(f"an ONNX graph failed: {_first_line(error)}") from None

    @cached_property
    def session(self) -> Any:
        """The loaded graph. onnxruntime is imported only here, at the first use."""
        os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # read at import
        try:
            import onnxruntime
        except ImportError:
            raise GraphError("onnxruntime is not installed") from None
        # From bytes, onnxruntime looks for external tensors under the working directory.
        if b"\n\x08location\x12" in self.content:
            raise GraphError("an ONNX graph refers to outside files; embed its weights")
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1  # more would spin
        options.enable_cpu_mem_arena = False
        # Our graphs are too small to gain from it, and its code would stay resident.
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
        options.log_severity_level = 4
        try:
            return onnxruntime.InferenceSession(self.content, options, ["CPUExecutionProvider"])
        except Exception as error:
            raise GraphError(
                f"onnxruntime {onnxruntime.__version__} cannot load a graph: {_first_line(error)}"
            ) from None

    @cached_property
    def _input(self) -> str:
        return str(self.session.get_inputs()[0].name)

    def __reduce__(self) -> tuple[type["Graph"], tuple[bytes]]:
        """Worker processes get the graph without its session."""
        return Graph, (self.content,)


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0][:300]
