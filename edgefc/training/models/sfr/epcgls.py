"""Explicitly preconditioned conjugate gradient least squares: the SFR paper's solver."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from edgefc.core.arrays import Floats
from edgefc.training.models.sfr.dummy_regression import Design

TOLERANCE = 1e-10  # of the preconditioned gradient, against its first size
ROUNDS_PER_COLUMN = 4  # exact arithmetic would need one at most


def solve_by_epcgls(design: Design, targets: Floats) -> Floats:
    """From rows × targets, with NaN for a gap, to columns × targets."""
    features = sparse.hstack([sparse.csr_array(design.dense), design.dummies()])
    matrix = sparse.vstack([features, sparse.diags_array(np.sqrt(design.ridge))], format="csr")
    goal = np.vstack([targets, np.zeros((len(design.ridge), targets.shape[1]))])
    return cgls(matrix, goal, approximate_inverse(design))


def approximate_inverse(design: Design) -> Any:
    """A sparse triangular M with MMᵀ near (FᵀF)⁻¹, so that the columns of FM are near orthonormal.

    It would be exact if the two blocks of dummies were orthogonal and took nothing from each
    other: dummies are scaled, and dense columns lose their group means and are then whitened.
    """
    dummies, width = design.dummies(), design.dense.shape[1]
    counts = dummies.sum(axis=0) + design.ridge[width:]
    means = dummies.T @ design.dense / counts[:, None]
    first = design.factors[0].levels
    means[:first] -= design.dense.mean(axis=0)  # or both blocks would take the overall mean
    rest = design.dense - dummies @ means
    gram = rest.T @ rest + means.T * design.ridge[width:] @ means + np.diag(design.ridge[:width])
    whiten = solve_triangular(np.linalg.cholesky(gram).T, np.eye(width))
    blocks = [[whiten, None], [-means @ whiten, sparse.diags_array(counts**-0.5)]]
    return sparse.block_array(blocks, format="csr")


def cgls(matrix: Any, goal: Floats, inverse: Any) -> Floats:
    """Minimize ‖goal − matrix · x‖ for each column of `goal`, over the rows where it is not NaN."""
    known = ~np.isnan(goal)
    residual = np.where(known, goal, 0)
    solution = np.zeros((matrix.shape[1], goal.shape[1]))
    direction = gradient = inverse.T @ (matrix.T @ residual)
    size = (gradient**2).sum(axis=0)
    small = TOLERANCE**2 * size
    for _ in range(ROUNDS_PER_COLUMN * len(solution)):
        going = size > small
        if not going.any():
            break
        step = inverse @ direction
        change = matrix @ step * known
        length = going * size / np.where(going, (change**2).sum(axis=0), 1)
        solution += length * step
        residual -= length * change
        gradient = inverse.T @ (matrix.T @ residual)
        before, size = size, (gradient**2).sum(axis=0)
        direction = gradient + going * size / np.where(going, before, 1) * direction
    return solution
