"""Solve S x = b for a positive semidefinite S that is usually singular. x and b are (unknown, column)."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

Solver = Callable[[np.ndarray], np.ndarray]

MAX_FACTOR_ENTRIES = 5e7
MAX_FACTOR_WORK = 5e9


def dense_solver(matrix: np.ndarray, ridge: np.ndarray) -> Solver:
    """(S + ridge)^-1. `refine` takes the ridge's bias out again."""
    scale = 1 / np.sqrt(ridge)[:, None]
    factor, pivots, _ = scipy.linalg.lapack.dgetrf(matrix * scale * scale.T + np.eye(len(matrix)))
    return lambda target: scale * scipy.linalg.lapack.dgetrs(factor, pivots, scale * target)[0]


def sparse_solver(matrix: Any, ridge: np.ndarray) -> Solver | None:
    """(S + ridge)^-1, or None unless a banded order shows beforehand that the factor stays small."""
    from scipy.sparse import csgraph, linalg

    matrix = scipy.sparse.csr_array(matrix + scipy.sparse.diags_array(ridge))
    # Levels that meet most others, such as years, would widen every band, so they go last.
    is_hub = np.diff(matrix.indptr) > 10 * np.sqrt(len(ridge))
    others = np.flatnonzero(~is_hub)
    if len(others):
        others = others[csgraph.reverse_cuthill_mckee(matrix[others][:, others], symmetric_mode=True)]
    order = np.r_[others, np.flatnonzero(is_hub)]
    matrix = matrix[order][:, order]
    first_columns = np.minimum.reduceat(matrix.indices, matrix.indptr[:-1])
    heights = np.cumsum(np.bincount(first_columns, minlength=len(order)) - 1.0)  # of the factor's columns
    if heights.sum() > MAX_FACTOR_ENTRIES or heights @ heights > MAX_FACTOR_WORK:
        return None
    factor = linalg.splu(
        scipy.sparse.csc_matrix(matrix),
        permc_spec="NATURAL",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    back = np.argsort(order)
    return lambda target: factor.solve(target[order])[back]


def refine(
    times: Solver, solver: Solver, size: Solver, target: np.ndarray, start: np.ndarray, goal: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Apply an approximate solver until the gaps' `size` (column,) meets `goal` or stops falling."""
    solution, gaps = start, target - times(start)
    left = np.full(len(goal), np.inf)
    for _ in range(100):
        solution = solution + solver(gaps)
        gaps = target - times(solution)
        before, left = left, size(gaps)
        if ((left <= goal) | (left > 0.9 * before)).all():
            break
    return solution, left


def conjugate_gradients(
    times: Solver,
    scale: np.ndarray,
    size: Solver,
    target: np.ndarray,
    start: np.ndarray,
    goal: np.ndarray,
    limit: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The solution under the diagonal preconditioner `scale`, and its gaps' `size`.

    A column stops at its own goal: beyond it, rounding in the null space of S would grow without bound.
    """
    solution = start.copy()
    gaps = target - times(solution)
    direction, energy = np.zeros_like(gaps), np.ones(len(goal))
    active = np.ones(len(goal), dtype=bool)
    for _ in range(limit):
        active &= size(gaps) > goal
        if not active.any():
            break
        scaled = scale[:, None] * gaps
        before, energy = energy, np.einsum("lc,lc->c", gaps, scaled)
        direction *= energy / np.where(active, before, np.inf)
        direction += scaled
        image = times(direction)
        curvature = np.einsum("lc,lc->c", direction, image)
        active &= curvature > 0
        step = energy / np.where(active, curvature, np.inf)
        solution += step * direction
        gaps -= step * image
    return solution, size(target - times(solution))
