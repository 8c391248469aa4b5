"""Chronos-2 (Amazon, 120 million weights): a general pretrained forecaster, with no fitting.

It takes up to a CPU second a forecast, so it is run on a fixed sample of origins and stations.
"""

from functools import cache
from typing import Any

import numpy as np

from edgefc.core.arrays import Floats, Ints

MODEL = "amazon/chronos-2"  # on Hugging Face
SAMPLE = 150
LONGEST_CONTEXT, MOST_DAYS = 4096, 28  # in slots, which is two weeks at five minutes; and in days


def sample(values: Floats, origins: Ints, horizons: int) -> Ints:
    """Pairs of an index into `origins` and a station, where most targets have a reading."""
    targets = values[origins[:, None] + np.arange(1, horizons + 1)]
    usable = ((~np.isnan(targets)).sum(axis=1) > horizons / 2) & ~np.isnan(values[origins])
    return np.random.default_rng(0).permutation(np.argwhere(usable))[:SAMPLE]


def forecast(past: Floats, slots_per_day: int, horizons: int) -> Floats:
    """(value, lower, upper) × horizons, from one station's readings up to the origin."""
    import torch

    context = torch.tensor(past[-min(LONGEST_CONTEXT, MOST_DAYS * slots_per_day) :])
    quantiles, _ = _pipeline().predict_quantiles(
        [context], prediction_length=horizons, quantile_levels=[0.05, 0.5, 0.95]
    )
    return np.maximum(np.asarray(quantiles[0]).reshape(horizons, 3).T[[1, 0, 2]], 0)


@cache
def _pipeline() -> Any:
    import torch
    from chronos import BaseChronosPipeline

    torch.set_num_threads(1)
    return BaseChronosPipeline.from_pretrained(MODEL, device_map="cpu")
