"""The pretrained net's weights on disk: one flat array of 16-bit floats in NumPy's .npy format.

The file holds numbers and nothing else. `network.SHAPES` says where each layer lies in it.
"""

import math
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np

from edgefc.core.arrays import Floats
from edgefc.core.errors import EdgefcError
from edgefc.forecast.fitted import UnknownKind
from edgefc.forecast.models.pretrained.network import SHAPES

# Bundles name their weights and do not carry them. So new weights take a new name, and every
# file that was ever released stays here.
SHIPPED = "traffic-1"
FOLDER = Path(__file__).parent
SIZES = [math.prod(shape) for shape in SHAPES.values()]


@cache
def shipped(name: str) -> dict[str, Floats]:
    """The layers of the weights that ship under this name."""
    files = {path.stem: path for path in FOLDER.glob("*.npy")}
    if name not in files:
        raise UnknownKind(f"pretrained ({name})")
    return split(read(files[name]))


def read(path: Path) -> Floats:
    """The flat array in a file of weights."""
    cure = "Give a file that `python -m pretraining` of this release wrote."
    try:
        flat: Floats = np.load(path, allow_pickle=False)
    except OSError as error:
        raise EdgefcError(f"{path}: {error.strerror}. Check the path.") from None
    except (ValueError, EOFError):
        raise EdgefcError(f"{path} is not a file of weights. {cure}") from None
    fits = isinstance(flat, np.ndarray) and flat.shape == (sum(SIZES),) and flat.dtype.kind == "f"
    if not fits or not np.isfinite(flat).all():
        raise EdgefcError(f"{path} does not hold the pretrained net's weights. {cure}")
    return flat


def split(flat: Floats) -> dict[str, Floats]:
    """The layers in a flat array."""
    parts = np.split(flat.astype(np.float32), np.cumsum(SIZES)[:-1])
    return {name: part.reshape(SHAPES[name]) for name, part in zip(SHAPES, parts, strict=True)}


def flatten(layers: Mapping[str, Floats]) -> Floats:
    """The flat array that is stored for these layers."""
    return np.concatenate([layers[name].ravel() for name in SHAPES]).astype("<f2")
