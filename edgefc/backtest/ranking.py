"""Whether one model is really ahead of another, and at what cost in time."""

from statistics import NormalDist

import msgspec
import numpy as np

from edgefc.core.arrays import Floats

SIGNIFICANCE = 0.05
ACCURACY_FOR_SPEED = 0.01  # the share of accuracy that a tenfold speed-up is worth


class Friedman(msgspec.Struct, frozen=True):
    """Demšar, "Statistical Comparisons of Classifiers over Multiple Data Sets" (2006)."""

    blocks: int  # each is one station in one fold
    statistic: float
    p_value: float
    critical_difference: float  # Bonferroni-Dunn: mean ranks further apart than this differ


def friedman(errors: Floats) -> tuple[Floats, Friedman | None]:
    """Each model's mean rank over the blocks (errors are blocks × models), and the test."""
    blocks, models = errors.shape
    others = errors[:, None, :]
    tied = (others == errors[:, :, None]).sum(axis=2)
    ranks = (others < errors[:, :, None]).sum(axis=2) + (tied + 1) / 2
    mean_ranks = ranks.mean(axis=0)
    if models < 2 or blocks < 2:
        return mean_ranks, None
    from scipy.special import chdtrc

    middle = (models + 1) / 2
    spread = ((ranks - middle) ** 2).sum() / (blocks * (models - 1))  # smaller where ranks tie
    statistic = blocks * ((mean_ranks - middle) ** 2).sum() / spread if spread else 0.0
    quantile = NormalDist().inv_cdf(1 - SIGNIFICANCE / (2 * (models - 1)))
    critical = quantile * (models * (models + 1) / (6 * blocks)) ** 0.5
    p_value = float(chdtrc(models - 1, statistic))
    return mean_ranks, Friedman(blocks, float(statistic), p_value, critical)


def adjusted_ratios(mape: Floats, seconds: Floats) -> Floats:
    """Each model's ARR, as in Salamanis et al. (2023), equations 17 and 18. Higher is better.

    Accuracy is 100 − MAPE, so there is no ratio (NaN) once a MAPE reaches 100.
    """
    accuracy = np.where(mape < 100, 100 - mape, np.nan)
    time = np.maximum(seconds, 1e-3)
    slower = np.log10(time[:, None] / time)
    ratios: Floats = accuracy[:, None] / accuracy / (1 + ACCURACY_FOR_SPEED * slower)
    mean: Floats = np.nansum(ratios, axis=1) / max(np.isfinite(accuracy).sum(), 1)
    return np.where(np.isnan(accuracy), np.nan, mean)
