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
