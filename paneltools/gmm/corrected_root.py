"""Solve the bias-corrected within moments of one equation, and give each spell's influence on the root."""

from typing import NamedTuple

import numpy as np

from paneltools.core.columns import group_sums
from paneltools.core.linalg import least_squares_map
from paneltools.gmm.descent import Local, descend
from paneltools.regression.within_bias import WithinBias

REACH = 0.1  # of one step in the lags' coefficients, so that the search stays next to the within estimate
IS_ROOT = 1e-10  # the squared moments, in units of their own standard deviation
SHIFT = 1e-4  # of the numerical derivatives


class Spells(NamedTuple):
    """Runs of consecutive rows. The rows are sorted by spell, and then by period."""

    codes: np.ndarray  # (row,)
    lengths: np.ndarray  # (spell,)

    def sums(self, values: np.ndarray) -> np.ndarray:
        return group_sums(values, self.codes, len(self.lengths))

    def demeaned(self, values: np.ndarray) -> np.ndarray:
        """For (row, column)."""
        return values - (self.sums(values) / self.lengths[:, None])[self.codes]

    @property
    def places(self) -> np.ndarray:
        """Each row's place in its spell."""
        return np.arange(len(self.codes)) - (np.cumsum(self.lengths) - self.lengths)[self.codes]


class Root(NamedTuple):
    """Coefficients are those of the lags, and then of the other regressors."""

    coefs: np.ndarray
    resids: np.ndarray
    influence: np.ndarray | None  # (spell, coefficient); None if the moments have no root


def corrected_within(
    y: np.ndarray, own: np.ndarray, others: np.ndarray, lags: list[int], spells: Spells
) -> Root:
    """`own` (row, lag) holds these `lags` of y, and `others` the exogenous regressors. All are demeaned.

    Only the lags' moments need a correction, so the others are solved out first.
    """
    solver, both = least_squares_map(others), np.c_[y, own]
    on_others = solver @ both
    net = both - others @ on_others
    columns = np.full((max(lags), 1), -1)
    columns[np.array(lags) - 1, 0] = range(len(lags))
    bias = WithinBias(net[:, :1], net[:, 1:], columns, spells.codes, spells.places)
    slopes, jacobian = _search(bias, net)
    resids = net @ np.r_[1, -slopes]
    coefs = np.r_[slopes, on_others @ np.r_[1, -slopes]]
    if jacobian is None:
        return Root(coefs, resids, None)
    shares = _correction_shares(slopes, lags, spells.lengths)
    moments = spells.sums(net[:, 1:] * resids[:, None]) + shares * spells.sums(resids**2)[:, None]
    of_others = spells.sums(solver.T * resids[:, None])
    # In an unbalanced panel the other coefficients move the correction too, through each spell's variance.
    moments -= 2 * of_others @ (spells.sums(others * resids[:, None]).T @ shares)
    of_lags = -np.linalg.solve(jacobian, moments.T).T
    return Root(coefs, resids, np.c_[of_lags, of_others - of_lags @ on_others[:, 1:].T])


def _search(bias: WithinBias, net: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """The minimum of the squared moments next to the within estimate, with their Jacobian if it is the root."""
    gram, start = net[:, 1:].T @ net[:, 1:], bias.uncorrected[:, 0]
    size, resids = len(start), net @ np.r_[1, -start]
    # The floor serves an equation that fits exactly.
    scale = np.sqrt(max(resids @ resids, 1e-12 * gram[0, 0]) * gram[0, 0] / len(net))
    shifts = SHIFT * np.vstack([np.eye(size), -np.eye(size)])

    def moments(points: np.ndarray) -> np.ndarray:
        """For (..., lag)."""
        flat = points.reshape(-1, size)
        return ((bias(flat[:, :, None])[:, :, 0] - flat) @ gram).reshape(points.shape) / scale

    def derivative(values: np.ndarray) -> np.ndarray:
        """From values at the `shifts`, along the first axis."""
        return (values[:size] - values[size:]) / (2 * SHIFT)

    def local(point: np.ndarray) -> Local | None:
        gaps, slopes = moments(point), derivative(moments(point + shifts))
        bends = derivative(derivative(moments(point + shifts[:, None] + shifts) @ gaps).T)
        if not np.isfinite(bends).all():
            return None
        return Local(float(gaps @ gaps), np.eye(size), slopes @ gaps, slopes @ slopes.T + bends)

    with np.errstate(over="ignore", invalid="ignore"):
        point = descend(local, start, REACH)[0]
        gaps, jacobian = moments(point), derivative(moments(point + shifts / 100)).T * 100 * scale
    is_root = gaps @ gaps < IS_ROOT and (np.linalg.eigvals(jacobian).real < 0).all()
    return point, jacobian if is_root else None


def _correction_shares(slopes: np.ndarray, lags: list[int], lengths: np.ndarray) -> np.ndarray:
    """(spell, lag): what a spell's squared residuals add to each lag's moment, c / (T (T - 1))."""
    order = max(lags)
    responses = np.zeros(order + lengths.max())  # f(s), after `order` zeros
    responses[order] = 1
    for at in range(order + 1, len(responses)):
        responses[at] = slopes @ responses[at - np.array(lags)]
    totals = responses[order:].cumsum().cumsum()
    return totals[lengths[:, None] - lags - 1] / (lengths * (lengths - 1))[:, None]
