"""Least squares and 2SLS on columns from which the effects have been removed, and on plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from paneltools.core.errors import PanelError, check_size, listing
from paneltools.core.linalg import (
    NOISE_MARGIN,
    RANK_TOLERANCE,
    Whitener,
    contrasts,
    independent_columns,
    rounding_noise,
)
from paneltools.regression.groups import chunks
from paneltools.regression.sample import Sample

# A column is absorbed if this share of its sum of squares about its mean is left: above the rounding of
# single-precision data, and far above what the projection leaves.
ABSORBED = 1e-13
_ROUNDING = 1e-24  # of the sum of squares about zero


@dataclass(frozen=True, eq=False)
class Projected:
    """Columns less their effects or their mean, on rows scaled by the root of the weights."""

    names: list[str]
    values: np.ndarray  # (column, row)
    gram: np.ndarray  # (column, column)
    means: np.ndarray  # (column,): what centring took away
    squares: np.ndarray  # (column,): about `means`, before the effects went
    floors: np.ndarray  # (column,): a sum of squares that counts as zero
    noise: np.ndarray  # (column,): the sum of squares that storage in single precision may have added
    intercept: int | None  # the column of ones
    effects: Sequence[
        np.ndarray
    ] = ()  # (column, level) of each effect and slope: what the projection took away

    def is_absorbed(self, column: int) -> bool:
        return bool(
            self.gram[column, column] <= max(self.floors[column], NOISE_MARGIN**2 * self.noise[column])
        )

    def independent(self, columns: Sequence[int]) -> list[int]:
        """Those that neither the effects nor the earlier ones explain."""
        gram = self.gram[np.ix_(columns, columns)]
        floors = np.maximum(self.floors[list(columns)], RANK_TOLERANCE * np.diag(gram))
        return [columns[at] for at in independent_columns(gram, floors, self.noise[list(columns)])]

    def contrasts(self, kept: Sequence[int], lost: Sequence[int]) -> dict[str, set[str]]:
        """Each kept column whose coefficient is only a contrast with lost ones, and those."""
        if not lost:
            return {}
        varying = [column for column in lost if not self.is_absorbed(column)]
        found = contrasts(self.gram, self.noise, self.names, kept, varying)
        if self.intercept is not None and (shifting := {self.names[at] for at in lost if self.means[at]}):
            found["Intercept"] = shifting
        return found


def project(sample: Sample, names: Sequence[str], columns: Sequence[np.ndarray]) -> Projected:
    """Columns given on every row of the panel. The model's intercept, if any, is added as the last."""
    has_intercept = sample.variables.model.has_intercept
    count = len(columns) + has_intercept
    check_size(
        count * max(sample.nobs, count),
        f"The {count:,} columns of the regression",
        "Use fewer terms, or absorb categories as effects.",
    )
    weights = sample.weights
    total = sample.nobs if weights is None else weights.sum()
    values, means, squares = np.empty((count, sample.nobs)), np.zeros(count), np.full(count, float(total))
    noise = np.zeros(count)
    for at, column in enumerate(columns):
        noise[at] = rounding_noise(column, sample.rows, weights)
        used = column[sample.rows]
        if has_intercept or sample.effects:
            means[at] = (used.sum() if weights is None else used @ weights) / total
        centred = np.subtract(used, means[at], out=values[at])
        squares[at] = centred @ (centred if weights is None else centred * weights)
    values[len(columns) :] = 1
    floors = ABSORBED * squares + _ROUNDING * total * means**2
    effects = sample.absorber.remove(values, squares) if sample.absorbs else []
    if weights is not None:
        values *= np.sqrt(weights)
    labels = [*names, "Intercept"] if has_intercept else list(names)
    intercept = count - 1 if has_intercept else None
    return Projected(labels, values, values @ values.T, means, squares, floors, noise, intercept, effects)


@dataclass(frozen=True, eq=False)
class Solution:
    """One regression among projected columns."""

    data: Projected
    outcome: int
    regressors: list[int]
    coefficients: np.ndarray  # (regressor,)
    resids: np.ndarray  # (row,), scaled as the data are
    bread: np.ndarray  # (regressor, regressor): (X'X)^-1, with fitted regressors under 2SLS
    loadings: np.ndarray  # (regressor, column): the coefficients' error is loadings @ values @ errors
    instruments: list[int] | None = None  # under 2SLS, with the exogenous regressors

    @property
    def names(self) -> list[str]:
        return [self.data.names[column] for column in self.regressors]

    @property
    def is_exact(self) -> bool:
        """Whether the residuals are only rounding."""
        return bool(self.resids @ self.resids <= 1e-6 * self.data.floors[self.outcome])

    def influence(self, coefficients: Sequence[int]) -> np.ndarray:
        """Each row's part in the error of these coefficients: (coefficient, row)."""
        return self.loadings[list(coefficients)] @ self.data.values * self.resids


def inverse(gram: np.ndarray) -> np.ndarray:
    """Of a matrix of full rank, in any units."""
    scale = np.sqrt(gram.diagonal())
    scales = scale[:, None] * scale
    return np.linalg.inv(gram / scales) / scales


def solve(
    data: Projected, outcome: int, regressors: Sequence[int], instruments: Sequence[int] | None = None
) -> Solution:
    """Least squares on independent columns, or 2SLS on `instruments`, which include the exogenous ones."""
    regressors = list(regressors)
    fitted = np.eye(len(data.names))[regressors]  # (regressor, column): each as a sum of columns
    if instruments is not None:
        _fit_first_stages(data, fitted, regressors, list(instruments))
    bread = inverse(fitted @ data.gram @ fitted.T)
    loadings = bread @ fitted
    combination = np.zeros(len(data.names))
    combination[outcome] = 1
    combination[regressors] -= loadings @ data.gram[outcome]
    # A second step on the residuals wins back the digits that the normal equations lose.
    parts = (data.values[:, rows] for rows in chunks(data.values.shape[1]))
    combination[regressors] -= loadings @ sum(part @ (combination @ part) for part in parts)
    coefficients, resids = 0 - combination[regressors], combination @ data.values
    if data.intercept in regressors:
        at = regressors.index(data.intercept)
        uncentre = np.eye(len(regressors))
        uncentre[at] -= data.means[regressors]
        coefficients[at] += data.means @ combination
        bread, loadings = uncentre @ bread @ uncentre.T, uncentre @ loadings
    used = None if instruments is None else list(instruments)
    return Solution(data, outcome, regressors, coefficients, resids, bread, loadings, used)


def _fit_first_stages(
    data: Projected, fitted: np.ndarray, regressors: list[int], instruments: list[int]
) -> None:
    """Write each endogenous regressor's fit into its row of `fitted`."""
    slopes = inverse(data.gram[np.ix_(instruments, instruments)]) @ data.gram[instruments]
    for at, column in enumerate(regressors):
        if column not in instruments:
            fitted[at] = 0
            fitted[at, instruments] = slopes[:, column]
    order = sorted(range(len(regressors)), key=lambda at: regressors[at] not in instruments)
    floors = RANK_TOLERANCE * data.gram.diagonal()[regressors][order]
    kept = independent_columns(fitted[order] @ data.gram @ fitted[order].T, floors)
    if len(kept) < len(order):
        names = [data.names[regressors[at]] for at in np.delete(order, kept)]
        raise PanelError(
            f"The instruments explain nothing of {listing(names)} beyond the other regressors, so the model is "
            "not identified. Add an instrument that does."
        )


def regress(regressors: np.ndarray, target: np.ndarray, fill: float = 0.0) -> np.ndarray:
    """Least squares coefficients (term,) on `regressors` (term, row); `fill` where earlier terms explain one."""
    gram = regressors @ regressors.T
    inverse, kept = Whitener(gram), np.ones(len(gram), dtype=bool)
    if inverse.rank < len(gram):
        kept = np.isin(np.arange(len(gram)), independent_columns(gram))
        inverse = Whitener(gram * np.outer(kept, kept))
    coefs = inverse.solve(regressors @ target)
    # One refinement wins back the digits that the normal equations lose.
    coefs += inverse.solve(regressors @ (target - coefs @ regressors))
    return np.where(kept, coefs, fill)
