"""The kinds of array that the package passes around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def distinct(numbers: Ints) -> Ints:
    """As `np.unique`, which would make a device load all of `numpy.ma` for one check."""
    return np.array(sorted(set(numbers.ravel().tolist())), numbers.dtype)


def smallest(distances: Floats, k: int) -> Ints:
    """Where the k smallest are along the last axis, smallest first. They are float32, and ≥ 0.

    This is a stable argsort, so every processor breaks ties alike, at the speed of a plain sort:
    such floats order as their bits do, and the index rides in the low half of a 64-bit key.

    >>> smallest(np.array([3, 1, 2, 1], np.float32), 3).tolist()
    [1, 3, 2]
    """
    keys = distances.view(np.int32).astype(np.int64, order="C")
    keys <<= 32
    keys |= np.arange(distances.shape[-1])
    keys.sort()
    return keys[..., :k] & 0xFFFFFFFF
