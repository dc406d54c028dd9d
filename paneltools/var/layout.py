"""Where a VAR's estimates lie in one flat vector, and how they become `params` and a `VarSystem`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.inference import delta_method
from paneltools.core.labels import ordered_index
from paneltools.var.system import VarSystem
from paneltools.var.terms import VarTerms


class Layout:
    """A *vector* holds the slopes (column, equation), then sigma's lower triangle, then each x's variance.

    The columns are the current values of the variables with an equation, then `names`. Methods take vectors as
    (batch, parameter). With `interact`, a term times that variable is named "term:interact".
    """

    def __init__(self, terms: VarTerms, names: Sequence[str], interact: str | None = None) -> None:
        self.terms, self.dynamics, self.interact = terms, terms.dynamics, interact
        variables = self.dynamics.variables
        self.size, self.columns = len(variables), [*variables, *names]
        self.nslopes = len(self.columns) * self.size
        dynamic = {*terms.all_lags(terms.lags).names}
        dynamic |= {f"{name}:{interact}" for name in dynamic if interact is not None}
        self.labels: list[tuple[str, str]] = []
        for dependent in terms.endogenous:
            own = [factor.lagged(lag).name for factor, lag in terms.regressors(dependent)]
            own += [f"{name}:{interact}" for name in own if interact is not None]
            self.labels += [
                (dependent.name, name) for name in (*own, *(n for n in names if n not in dynamic))
            ]
        self._params = [self._place(*label) for label in self.labels]
        self._positions = terms.positions()

    def _place(self, equation: str, term: str) -> int:
        return self.columns.index(term) * self.size + self.dynamics.variables.index(equation)

    def vectors(self, slopes: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """From the reduced form's slopes (batch, name, equation), and the moments (batch, moment)."""
        return np.hstack([np.zeros((len(slopes), self.size**2)), slopes.reshape(len(slopes), -1), moments])

    def coefs(self, vectors: np.ndarray, suffix: str = "") -> np.ndarray:
        """The coefficients of the dynamics or, with the suffix ":interact", their slopes in that variable."""
        coefs = np.zeros((len(vectors), self.dynamics.ncoefs))
        places = [self._place(equation, term + suffix) for equation, term in self._positions]
        coefs[:, list(self._positions.values())] = vectors[:, places]
        return coefs

    def points(self, vectors: np.ndarray) -> np.ndarray:
        return np.hstack([self.coefs(vectors), self.dynamics.shock_parameters(vectors[:, self.nslopes :])])

    def estimates(self, vector: np.ndarray, loadings: np.ndarray) -> dict[str, Any]:
        """A result's `params` and `cov`."""
        index, spread = ordered_index(self.labels, ["equation", "term"]), loadings[:, self._params]
        return {
            "params": pd.Series(vector[self._params], index, name="estimate"),
            "cov": pd.DataFrame(spread.T @ spread, index, index),
        }

    def system(self, vector: np.ndarray, loadings: np.ndarray) -> VarSystem:
        """`loadings` (k, parameter) have the vector's covariance as their cross-product."""
        loadings = np.hstack([self.coefs(loadings), loadings[:, self.nslopes :]])
        return VarSystem(
            _dynamics=self.dynamics,
            _coefs=self.coefs(vector[None])[0],
            _moments=vector[self.nslopes :],
            _cov=loadings.T @ loadings,
            _loadings=loadings,
        )

    def uncorrelating(self, vectors: np.ndarray) -> np.ndarray:
        """I - A0 (batch, equation, variable), from the reduced form's sigma. Without "~" it is the identity."""
        if not self.dynamics.recursive:
            return np.tile(np.eye(self.size), (len(vectors), 1, 1))
        factor = np.linalg.cholesky(self._sigma(vectors)[:, ::-1, ::-1])[:, ::-1, ::-1]  # upper triangular
        return np.triu(np.diagonal(factor, axis1=1, axis2=2)[..., None] * np.linalg.inv(factor))

    def _sigma(self, vectors: np.ndarray) -> np.ndarray:
        return self.dynamics.sigma(vectors[:, self.nslopes :])

    def as_typed(self, vectors: np.ndarray) -> np.ndarray:
        """From the reduced form to the model of the formula, which is recursive if that has a "~"."""
        if not self.dynamics.recursive:
            return vectors
        current = self.uncorrelating(vectors)
        slopes = vectors[:, : self.nslopes].reshape(len(vectors), -1, self.size) @ current.swapaxes(1, 2)
        slopes[:, : self.size] = -np.triu(current, 1).swapaxes(1, 2)
        sigma = current @ self._sigma(vectors) @ current.swapaxes(1, 2) * np.eye(self.size)
        lower = sigma[:, *np.tril_indices(self.size)]
        return np.hstack(
            [slopes.reshape(len(vectors), -1), lower, vectors[:, self.nslopes + lower.shape[1] :]]
        )

    def carried(self, vector: np.ndarray, loadings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`as_typed` of one vector, and of its `loadings` (k, parameter) to first order."""
        if not self.dynamics.recursive:
            return vector, loadings
        _, slopes = delta_method(self.as_typed, vector, loadings.T @ loadings)
        return self.as_typed(vector[None])[0], loadings @ slopes


def moment_products(resids: np.ndarray, exog: np.ndarray) -> np.ndarray:
    """(row, moment): the products behind sigma's lower triangle, then the squares of each x."""
    left, right = np.tril_indices(resids.shape[1])
    return np.hstack([resids[:, left] * resids[:, right], exog**2])
