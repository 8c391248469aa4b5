"""Traffic forecasts made in the roadside cabinet."""

import sys

from edgefc.moved import MovedFinder

__version__ = "0.2.0"

sys.meta_path.insert(0, MovedFinder())
