import numpy as np
import pytest

from edgefc.forecast.models.segments.similar import NEVER, STATISTICS, distances, nearest, summarize


def test_distances_are_over_the_counts_that_the_origin_has():
    now = np.array([[1, np.nan, 2], [np.nan] * 3], np.float32)
    past = np.array([[1, 9, 2], [4, 0, 6]], np.float32)
    manhattan, euclidean = distances(now, past)
    assert manhattan.tolist() == [[0, 3.5], [0, 0]]
    assert euclidean[0] == pytest.approx([0, 12.5**0.5])


def test_ties_go_by_place_and_barred_moments_are_never_near():
    assert nearest(np.array([2, NEVER, 0.5, 2, 0], np.float32)).tolist() == [4, 2, 0, 3, -1]


def test_a_summary_is_of_the_nearest_times_that_are_known():
    times = np.array([5, np.nan, 1, 3, np.nan, *[100] * 95], np.float32)
    five, ten = (dict(zip(STATISTICS, row, strict=True)) for row in summarize(times)[:2])
    assert [five[name] for name in ("mean", "least", "median", "most")] == [3, 1, 3, 5]
    assert five["spread"] == pytest.approx(np.std([5, 1, 3]))
    assert ten["most"] == 100
