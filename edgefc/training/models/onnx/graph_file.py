"""Reads a user's ONNX file, and refuses one that a device could not run."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from edgefc.core.errors import EdgefcError
from edgefc.forecast.graph import Graph

MAX_BYTES = 64 * 2**20  # half of the largest bundle that a device takes
# The newest that onnxruntime 1.20, the oldest on any device, can load.
NEWEST_OPSETS = {"": 21, "ai.onnx": 21, "ai.onnx.ml": 4}
NEWEST_IR_VERSION = 10


class GraphFile(NamedTuple):
    """A user's graph, checked and ready to run."""

    graph: Graph
    width: int | None  # of an input row, if the graph fixes it


def read_graph(path: Path) -> GraphFile:
    """Read an ONNX file, or say why a device could not run it."""
    import onnx
    from google.protobuf.message import DecodeError  # type: ignore[import-untyped]

    try:
        if path.stat().st_size > MAX_BYTES:
            raise EdgefcError(f"{path} is over {MAX_BYTES // 2**20} MiB. Use a smaller graph.")
        model = onnx.load_model_from_string(path.read_bytes())
    except OSError as error:
        raise EdgefcError(f"{path}: {error.strerror}. Check the path.") from None
    except DecodeError:
        model = onnx.ModelProto()
    if not model.graph.output or not model.opset_import:
        raise EdgefcError(f"{path} is not an ONNX model. Export yours as one .onnx file.")
    if fault := _fault_in_file(model) or _fault_in_signature(model.graph):
        raise EdgefcError(f"{path} {fault}.")
    # Exporters stamp their own newest version, even on a graph that uses nothing new.
    model.ir_version = min(model.ir_version, NEWEST_IR_VERSION)
    shape = _shape(_inputs(model.graph)[0])
    return GraphFile(Graph(model.SerializeToString()), shape[1] if shape else None)


def _fault_in_file(model: Any) -> str | None:
    for opset in model.opset_import:
        newest = NEWEST_OPSETS.get(opset.domain, opset.version)
        if opset.version > newest:
            return (
                f"uses {opset.domain or 'ai.onnx'} opset {opset.version}, and devices run up to "
                f"{newest}. Export it with opset {newest} or lower"
            )
    if any(getattr(part, "external_data", None) for part in _parts(model)):
        return "keeps its weights in outside files. Export it as one file, without external data"
    return None


def _fault_in_signature(graph: Any) -> str | None:
    import onnx

    inputs = _inputs(graph)
    if len(inputs) != 1 or len(graph.output) != 1:
        return (
            f"has {len(inputs)} inputs and {len(graph.output)} outputs. "
            "Give it one of each: [rows, columns] in and [rows, horizons] out"
        )
    for role, value in (("input", inputs[0]), ("output", graph.output[0])):
        if value.type.tensor_type.elem_type != onnx.TensorProto.FLOAT:
            return f"has an {role} that is not a float32 tensor. Export it with float32"
    shape = _shape(inputs[0])
    if shape and (len(shape) != 2 or shape[0] is not None):
        written = ", ".join(str(size or "any") for size in shape)
        return (
            f"has an input of shape [{written}]. "
            "Export it as [rows, columns], with the first axis dynamic"
        )
    return None


def _inputs(graph: Any) -> list[Any]:
    """Some exporters list the weights among the inputs."""
    weights = {tensor.name for tensor in graph.initializer}
    return [value for value in graph.input if value.name not in weights]


def _shape(value: Any) -> list[int | None]:
    return [
        axis.dim_value if axis.dim_value > 0 else None for axis in value.type.tensor_type.shape.dim
    ]


def _parts(message: Any) -> Iterator[Any]:
    """Every message inside, since a tensor may sit in a node, a branch or a function."""
    yield message
    for field, value in message.ListFields():
        if field.message_type:
            for part in [value] if hasattr(value, "ListFields") else value:
                yield from _parts(part)
