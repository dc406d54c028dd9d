"""Least squares for every entity at once. Rows are sorted by entity, and `lengths` counts each one's rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paneltools.core.errors import check_size
from paneltools.core.linalg import RANK_TOLERANCE

_ROUNDING = 1e-24  # of a column's sum of squares about zero: what centring leaves of a constant


def entity_sums(values: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """(..., row) summed to (..., entity). Every entity must have a row."""
    return np.add.reduceat(values, np.cumsum(lengths) - lengths, axis=-1)


def entity_demeaned(values: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """(..., row) less each entity's mean."""
    return values - np.repeat(entity_sums(values, lengths) / lengths, lengths, axis=-1)


@dataclass(frozen=True, eq=False)
class EntityFits:
    """Each entity's regressions, held as X = Q `triangle` and Y = Q `loadings` + `resids`.

    Q's column j is what the earlier regressors leave of regressor j. A regressor of which they leave nothing
    is skipped in that entity: it has 0 in `squares`, `coefficients` and `inverse`.
    """

    lengths: np.ndarray  # (entity,)
    triangle: np.ndarray  # (entity, regressor, regressor), upper, with ones on the diagonal
    squares: np.ndarray  # (entity, regressor): the diagonal of Q'Q
    loadings: np.ndarray  # (entity, regressor, outcome)
    resids: np.ndarray  # (outcome, row)
    ssr: np.ndarray  # (entity, outcome); exactly 0 where the residuals are only rounding

    @property
    def full_rank(self) -> np.ndarray:
        """(entity,): whether no regressor was skipped."""
        return self.squares.min(axis=1) > 0

    @property
    def df_resid(self) -> np.ndarray:
        """(entity,): rows less rank."""
        return self.lengths - np.count_nonzero(self.squares, axis=1)

    @property
    def explained(self) -> np.ndarray:
        """(entity, regressor, outcome): the fall in the SSR as each regressor joins the earlier ones."""
        return self.loadings**2 * self.squares[:, :, None]

    def root(self, count: int) -> np.ndarray:
        """(entity, count, count): R such that R'R is X'X of the last `count` regressors, net of the others."""
        return np.sqrt(self.squares[:, -count:, None]) * self.triangle[:, -count:, -count:]

    @cached_property
    def coefficients(self) -> np.ndarray:
        """(entity, regressor, outcome)."""
        return np.linalg.solve(self.triangle, self.loadings)

    @cached_property
    def inverse(self) -> np.ndarray:
        """(entity, regressor, regressor): (X'X)^-1."""
        root = np.linalg.inv(self.triangle)
        return (root / np.where(self.squares > 0, self.squares, np.inf)[:, None, :]) @ root.swapaxes(1, 2)


def fit_by_entity(
    regressors: np.ndarray | Sequence[np.ndarray],
    outcomes: np.ndarray | Sequence[np.ndarray],
    lengths: np.ndarray,
    *,
    constant: bool = True,
) -> EntityFits:
    """Regress `outcomes` (outcome, row) on `regressors` (regressor, row) within each entity.

    The `constant` comes first among the coefficients. Modified Gram-Schmidt keeps the digits that normal
    equations lose, and judges a column against its own variation in that entity, so units do not matter.
    """
    first, count = int(constant), int(constant) + len(regressors)
    width = count + len(outcomes)
    check_size(
        width * max(lengths.sum(), count * len(lengths)),
        f"The {len(lengths):,} regressions on {count:,} columns",
        "Use fewer terms or lags.",
    )
    values = np.array([*regressors, *outcomes], dtype=float)
    factor, squares = np.zeros((count, width, len(lengths))), np.zeros((count, len(lengths)))
    factor[range(count), range(count)] = 1
    if constant:
        squares[0], factor[0, 1:] = lengths, entity_sums(values, lengths) / lengths
        values -= np.repeat(factor[0, 1:], lengths, axis=1)
    totals = entity_sums(values**2, lengths)
    rounding = _ROUNDING * (totals + lengths * factor[0, 1:] ** 2 if constant else totals)
    for at in range(len(regressors)):
        products = entity_sums(values[at:] * values[at], lengths)
        is_new = products[0] > RANK_TOLERANCE * totals[at] + rounding[at]
        slopes = products[1:] / np.where(is_new, products[0], np.inf)
        squares[first + at], factor[first + at, first + at + 1 :] = products[0] * is_new, slopes
        for later, slope in zip(values[at + 1 :], slopes, strict=True):
            later -= np.repeat(slope, lengths) * values[at]
    resids = values[len(regressors) :]
    ssr = entity_sums(resids**2, lengths)
    ssr[ssr <= 100 * rounding[len(regressors) :]] = 0
    factor = factor.transpose(2, 0, 1)
    return EntityFits(lengths, factor[:, :, :count], squares.T, factor[:, :, count:], resids, ssr.T)
