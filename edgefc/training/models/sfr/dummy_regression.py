"""Least squares on dense columns and two blocks of dummies, for many targets with gaps."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from edgefc.core.arrays import Floats, Ints


class Factor(NamedTuple):
    """A block of dummies: each row has a 1 in the column that its code names."""

    codes: Ints
    levels: int


@dataclass(frozen=True)
class Design:
    """The columns are the dense ones, then each factor's. Coefficients come in that order."""

    dense: Floats  # rows × columns
    factors: tuple[Factor, Factor]
    ridge: Floats  # for each column; above zero, since the two blocks are collinear

    def take(self, rows: Ints) -> "Design":
        """The design of these rows alone."""
        first, second = (Factor(codes[rows], levels) for codes, levels in self.factors)
        return Design(self.dense[rows], (first, second), self.ridge)

    def dummies(self) -> Any:
        """Both blocks as one sparse matrix."""
        first, second = self.factors
        columns = np.column_stack([first.codes, first.levels + second.codes]).ravel()
        return sparse.csr_array(
            (np.ones(len(columns)), columns, np.arange(0, len(columns) + 1, 2)),
            shape=(len(self.dense), first.levels + second.levels),
        )


class _Gram(NamedTuple):
    """The parts of FᵀF. Each block of dummies against itself is diagonal: the sums of `pairs`."""

    dense: Floats  # dense columns × dense columns
    sums: Floats  # dummies × dense columns
    pairs: Ints  # the first factor's levels × the second's

    @classmethod
    def of(cls, design: Design) -> "_Gram":
        first, second = design.factors
        cells = first.codes * second.levels + second.codes
        pairs = np.bincount(cells, minlength=first.levels * second.levels)
        sums = design.dummies().T @ design.dense
        return cls(design.dense.T @ design.dense, sums, pairs.reshape(first.levels, -1))


def solve_by_elimination(design: Design, targets: Floats) -> Floats:
    """From rows × targets, with NaN for a gap, to columns × targets.

    The targets share one Gram matrix, from which each takes out only the rows that it lacks.
    """
    missing = np.isnan(targets)
    known = np.where(missing, 0, targets)
    moments = np.vstack([design.dense.T @ known, design.dummies().T @ known])
    whole = _Gram.of(design)
    solution = np.empty_like(moments)
    for index, lacking in enumerate(missing.T):
        absent = _Gram.of(design.take(np.flatnonzero(lacking)))
        gram = _Gram._make(all_rows - part for all_rows, part in zip(whole, absent, strict=True))
        solution[:, index] = _solve(gram, design.ridge, moments[:, index])
    return solution


def _solve(gram: _Gram, ridge: Floats, moments: Floats) -> Floats:
    """Eliminate the larger block of dummies, which is diagonal, and solve its Schur complement."""
    width, pairs = len(gram.dense), gram.pairs
    smaller, larger = np.split(np.arange(sum(pairs.shape)), [len(pairs)])
    if len(smaller) > len(larger):
        smaller, larger, pairs = larger, smaller, pairs.T
    kept, gone = np.concatenate([np.arange(width), width + smaller]), width + larger

    sums = gram.sums[smaller]
    square = np.block([[gram.dense, sums.T], [sums, np.diag(pairs.sum(axis=1))]])
    root = np.sqrt(pairs.sum(axis=0) + ridge[gone])
    coupling = np.hstack([gram.sums[larger], pairs.T]) / root[:, None]
    complement = square + np.diag(ridge[kept]) - coupling.T @ coupling

    solution, rest = np.empty_like(moments), moments[gone] / root
    factor = cho_factor(complement, check_finite=False)
    solution[kept] = cho_solve(factor, moments[kept] - rest @ coupling, check_finite=False)
    solution[gone] = (rest - coupling @ solution[kept]) / root
    return solution
