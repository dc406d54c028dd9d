"""Find the rows that a Poisson regression can fit as exactly zero, for which no finite estimate exists.

A row with y = 0 is separated if a combination z of regressors and dummies is 0 wherever y > 0, at least 0 wherever
y = 0, and positive in that row (Correia, Guimarães and Zylkin 2019).
"""

from dataclasses import replace

import numpy as np
import scipy

from paneltools.regression.equation import fit_equation
from paneltools.regression.sample import Sample

PROGRAMME_ROWS = 20_000
MAX_STEPS = 2000
_HEAVY = 1e4  # the weight of the rows with y > 0


def in_empty_levels(sample: Sample) -> np.ndarray:
    """The rows (sample row,) of the levels in which y is always zero."""
    outcome = sample.variables.outcome[sample.rows]
    found = np.zeros(sample.nobs, dtype=bool)
    for effect in sample.effects:
        found |= effect.spread(np.bincount(effect.codes, outcome) == 0)
    return found


def by_programme(sample: Sample) -> np.ndarray | None:
    """Every separated row: maximise the sum of r, with 0 <= r <= 1, r <= z where y = 0, and z = 0 elsewhere."""
    from scipy.optimize import linprog

    is_zero, rows = sample.variables.outcome[sample.rows] == 0, np.arange(sample.nobs)
    solution = fit_equation(replace(sample, weights=None)).solution
    regressors = np.linalg.qr(solution.data.values[solution.regressors].T)[0] * np.sqrt(sample.nobs)
    blocks = [scipy.sparse.csr_array(regressors)]
    for part in sample.layout.orthogonal_parts():
        blocks.append(scipy.sparse.csr_array((part.entries(np.ones(sample.nobs)), (rows, part.codes))))
    columns, count = scipy.sparse.hstack(blocks, format="csr"), np.count_nonzero(is_zero)
    found = linprog(
        np.r_[np.zeros(columns.shape[1]), -np.ones(count)],
        A_ub=scipy.sparse.hstack([-columns[is_zero], scipy.sparse.eye_array(count)]),
        b_ub=np.zeros(count),
        A_eq=scipy.sparse.hstack([columns[~is_zero], scipy.sparse.csr_array((sample.nobs - count, count))]),
        b_eq=np.zeros(sample.nobs - count),
        bounds=[(None, None)] * columns.shape[1] + [(0, 1)] * count,
    )
    if not found.success:
        return None
    is_zero[is_zero] = found.x[-count:] > 0.5
    return is_zero


def by_iteration(sample: Sample) -> np.ndarray | None:
    """Some separated rows if there are any, or None if the search does not settle.

    From u = 1[y = 0], fit u under heavy weights where y > 0 and cut the fit at zero, until none of it is negative.
    """
    is_zero = sample.variables.outcome[sample.rows] == 0
    heavy = replace(sample, weights=np.where(is_zero, 1.0, _HEAVY))
    solution, roots = fit_equation(heavy).solution, np.where(is_zero, 1.0, np.sqrt(_HEAVY))
    basis = np.linalg.qr(solution.data.values[solution.regressors].T)[0]
    target = is_zero.astype(float)
    for _ in range(MAX_STEPS):
        left = target.copy()
        if heavy.absorbs:
            heavy.absorber.remove(left[None], np.array([np.sum((left * roots) ** 2)]))
        fit = target - left + basis @ (left * roots @ basis) / roots
        # No step lowers the product of u with a separating z, so a u that stays below 1 shows that there is none.
        if fit[is_zero].max() < 0.99:
            return np.zeros(sample.nobs, dtype=bool)
        if max(-fit.min(), fit[~is_zero].max()) < 1e-8:
            return is_zero & (fit > 1e-3)
        # Where y > 0 the target leans against the fit, which takes out what a finite weight lets through.
        target = np.where(is_zero, np.maximum(fit, 0), target - fit)
    return None
