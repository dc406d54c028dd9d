"""Two-step GMM on stacked equations, with the weights and covariances of Stata's `gmm` as `pvar` calls it."""

from typing import NamedTuple

import numpy as np

from paneltools.core.columns import group_sums
from paneltools.core.errors import PanelError
from paneltools.core.linalg import Whitener, covariance_root, independent_columns, least_squares_map


class TwoStep(NamedTuple):
    coefs: np.ndarray  # (regressor, equation)
    loadings: np.ndarray  # (k, regressor, equation), whose cross-product is the covariance
    resids: np.ndarray  # (row, equation)
    criterion: float  # Hansen's J


def two_step(
    outcomes: np.ndarray, regressors: np.ndarray, instruments: np.ndarray, vce: str, entities: np.ndarray
) -> TwoStep:
    """Arrays are (row, column), and `entities` (row,) count from 0."""
    size = outcomes.shape[1]
    zx, zy = instruments.T @ regressors, instruments.T @ outcomes
    whitened = Whitener(instruments.T @ instruments).whiten(zx)
    if len(independent_columns(whitened.T @ whitened)) < zx.shape[1]:
        raise PanelError(
            "The instruments do not identify the coefficients. Use more instlags, or fewer lags."
        )

    def scores(coefs: np.ndarray) -> np.ndarray:
        """(row, instrument and equation)."""
        return (instruments[..., None] * (outcomes - regressors @ coefs)[:, None]).reshape(len(outcomes), -1)

    # Under the identity weight the rows may differ vastly in size. QR keeps its digits if the largest come first.
    order = np.argsort(-np.linalg.norm(instruments, axis=0))
    first = scores(least_squares_map(zx[order]) @ zy[order])
    weight = Whitener(first.T @ first)
    if weight.rank < first.shape[1]:
        raise PanelError(
            "The two-step weight is singular: a variable is a sum of others, or an instrument has values "
            "in too few rows. Drop that variable, or use fewer instlags."
        )
    slopes = weight.whiten(np.kron(zx, np.eye(size)))
    solver = least_squares_map(slopes)
    coefs = (solver @ weight.whiten(zy.ravel())).reshape(-1, size)
    final, loadings = scores(coefs), solver.T
    if vce != "unadjusted":
        if vce == "cluster" and not entities.any():
            raise PanelError('vce="cluster" needs at least two entities. Use vce="robust".')
        summed = group_sums(final, entities, int(entities.max()) + 1) if vce == "cluster" else final
        influence = summed @ (solver @ weight.root).T
        loadings = covariance_root(influence.T @ influence)
    criterion = float((weight.whiten(final.sum(axis=0)) ** 2).sum())
    return TwoStep(coefs, loadings.reshape(-1, *coefs.shape), outcomes - regressors @ coefs, criterion)
