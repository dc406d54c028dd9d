"""Read the coefficients and shocks of a VAR that the user types in."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, listing
from paneltools.var.dynamics import MAX_LAGS


def read_coefficients(params: Mapping[str, Mapping[str, float]]) -> dict[tuple[int, str, str], float]:
    """{(lag, equation, variable): coefficient} from {equation: {term: coefficient}}, without intercepts."""
    is_nested = isinstance(params, Mapping) and all(hasattr(terms, "items") for terms in params.values())
    if not (is_nested and params):
        raise PanelError(
            'params must be {equation: {term: coefficient}}, as in {"y": {"L1.y": 0.5, "x": 0.2}}.'
        )
    entries = {}
    for equation, terms in params.items():
        for term, value in terms.items():
            if not isinstance(value, int | float | np.number) or not np.isfinite(value):
                raise PanelError(f"The coefficient of {term!r} in {equation!r} is {value!r}. Give a number.")
            lagged = None if term in params else re.fullmatch(r"L(\d*)\.(.+)", term)
            lag, name = (int(lagged[1] or 1), lagged[2]) if lagged else (0, term)
            if (lag, name) == (0, equation) or lag > MAX_LAGS or re.match(r"L\(", term):
                raise PanelError(
                    f'The equation of {equation!r} cannot hold {term!r}. Name its lags "L1.{equation}" to '
                    f'"L{MAX_LAGS}.{equation}".'
                )
            if (lag, equation, name) in entries or term in ("const", "_cons"):
                raise PanelError(
                    f'In {equation!r}, name each term once, and the constant "Intercept": {term!r}.'
                )
            if term != "Intercept":
                entries[lag, equation, name] = float(value)
    return entries


def read_sigma(sigma: Any, variables: tuple[str, ...]) -> np.ndarray:
    """A typed-in covariance matrix, in the order of `variables`."""
    if isinstance(sigma, pd.DataFrame):
        sigma = sigma.reindex(index=list(variables), columns=list(variables))
    try:
        matrix = np.array(sigma, dtype=float, ndmin=2)
        np.linalg.cholesky(matrix)
        is_valid = matrix.shape == (len(variables),) * 2 and np.allclose(matrix, matrix.T, atol=0)
    except (TypeError, ValueError):
        is_valid = False
    if not is_valid:
        raise PanelError(f"sigma must be a symmetric, positive definite matrix over {listing(variables)}.")
    return matrix
