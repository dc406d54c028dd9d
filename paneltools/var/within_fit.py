"""Least squares net of effects, with a correction for its bias and each period's influence on it."""

from typing import NamedTuple

import numpy as np

from paneltools.core.columns import group_sums
from paneltools.core.errors import PanelError, listing
from paneltools.core.linalg import least_squares_map
from paneltools.regression.within_bias import WithinBias
from paneltools.var.rows import VarRows, explained_columns


class WithinFit(NamedTuple):
    coefs: np.ndarray  # (regressor, equation)
    influence: np.ndarray  # (period, regressor, equation)
    resids: np.ndarray  # (row, equation)
    correction: str | None  # the one that was used
    band_influence: np.ndarray | None = None  # for the responses, where it is not `influence`


class Projection:
    """The regression of `rows` net of their own effects."""

    def __init__(self, rows: VarRows, time_effects: bool) -> None:
        self.rows = rows
        both = rows.demeaned(np.hstack([rows.outcomes, rows.regressors]), time_effects)
        self.outcomes, self.regressors = np.split(both, [rows.outcomes.shape[1]], axis=1)
        self.collinear = [rows.names[at] for at in explained_columns(rows.regressors, self.regressors)]
        if not self.collinear:
            self.solver = least_squares_map(self.regressors)
            self.coefs = self.solver @ self.outcomes

    def resids(self, coefs: np.ndarray) -> np.ndarray:
        return self.outcomes - self.regressors @ coefs

    def influence(self, coefs: np.ndarray, periods: np.ndarray) -> np.ndarray:
        """(x'x)^-1 sum_i x e' in each of the `periods`: (period, regressor, equation)."""
        codes = np.searchsorted(periods, self.rows.periods)
        sums = [group_sums(self.solver.T * one[:, None], codes, len(periods)) for one in self.resids(coefs).T]
        return np.stack(sums, axis=2)


def fit_within(
    whole: Projection, time_effects: bool, correction: str | None, own_lags: np.ndarray | None = None
) -> WithinFit:
    """Where the analytic correction, which needs `own_lags` (lag, equation), has no root, the jackknife serves."""
    rows = whole.rows
    periods, counts = np.unique(rows.periods, return_counts=True)
    if correction is None:
        return WithinFit(whole.coefs, whole.influence(whole.coefs, periods), whole.resids(whole.coefs), None)
    if correction == "analytic" and own_lags is not None:
        bias = WithinBias(whole.outcomes, whole.regressors, own_lags, rows.by_entity.codes, rows.periods)
        if (root := bias.solve()) is not None:
            influence = whole.influence(root.coefs, periods).reshape(len(periods), -1)
            influence = (influence - np.outer(counts / len(rows), influence.sum(axis=0))) @ root.multiplier.T
            return WithinFit(
                root.coefs, influence.reshape(-1, *root.coefs.shape), whole.resids(root.coefs), "analytic"
            )
    first = rows.first_half
    halves = [Projection(rows.only(half), time_effects) for half in (first, ~first) if half.any()]
    if collinear := list(dict.fromkeys(name for half in halves for name in half.collinear)):
        cause = "The analytic correction has no root, and the" if correction == "analytic" else "The"
        raise PanelError(
            f"{cause} jackknife cannot estimate {listing(collinear)} in one half of the periods, where it is "
            "constant or collinear, or the rows are too few. Drop it, or use correction=None."
        )
    coefs = 2 * whole.coefs - sum(half.coefs for half in halves) / 2
    influence = (
        2 * whole.influence(coefs, periods) - sum(half.influence(coefs, periods) for half in halves) / 2
    )
    # The sandwich of the three fits together, each at its own solution. It misses less of the halves' noise.
    stacked = (
        2 * whole.influence(whole.coefs, periods)
        - sum(half.influence(half.coefs, periods) for half in halves) / 2
    )
    return WithinFit(coefs, influence, whole.resids(coefs), "jackknife", stacked)
