import numpy as np
import pytest

from edgefc.training.models.sfr.dummy_regression import Design, Factor, solve_by_elimination
from edgefc.training.models.sfr.epcgls import approximate_inverse, solve_by_epcgls


def problem(days, slots):
    random = np.random.default_rng(0)
    day, slot = np.divmod(np.arange(days * slots), slots)
    walk = np.cumsum(random.normal(size=len(day) + 5))
    dense = np.lib.stride_tricks.sliding_window_view(walk, 6)
    ridge = np.concatenate([np.full(6, 0.5), np.full(days + slots, 1e-3)])
    design = Design(dense, (Factor(day, days), Factor(slot, slots)), ridge)
    return design, np.hstack([dense, np.eye(days)[day], np.eye(slots)[slot]])


@pytest.mark.parametrize("solve", [solve_by_elimination, solve_by_epcgls])
@pytest.mark.parametrize(("days", "slots"), [(8, 30), (30, 8)])
def test_both_solvers_agree_with_a_dense_solve(solve, days, slots):
    design, matrix = problem(days, slots)
    random = np.random.default_rng(1)
    targets = matrix @ random.normal(size=(matrix.shape[1], 4)) + random.normal(size=(240, 4))
    targets[random.random(240) < 0.3, 1] = targets[:40, 2] = targets[:, 3] = np.nan
    solution = solve(design, targets)
    for target, actual in zip(targets.T, solution.T, strict=True):
        known = ~np.isnan(target)
        stacked = np.vstack([matrix[known], np.diag(design.ridge**0.5)])
        expected = np.linalg.lstsq(stacked, np.append(target[known], 0 * design.ridge))[0]
        np.testing.assert_allclose(actual, expected, atol=1e-4)


def test_the_preconditioner_is_sparse_and_makes_the_columns_near_orthonormal():
    design, matrix = problem(20, 48)
    inverse = approximate_inverse(design)
    assert inverse.nnz < 0.1 * matrix.shape[1] ** 2
    # The one direction in which the two blocks cancel is left out.
    plain, helped = (np.linalg.svdvals(each)[:-1] for each in (matrix, matrix @ inverse))
    assert helped[0] / helped[-1] < 2 < 50 < plain[0] / plain[-1]
