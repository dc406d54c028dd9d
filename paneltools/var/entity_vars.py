"""Every entity's own VAR at once, and the mean over entities of any function of them, with its error."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from paneltools.core.errors import check_size
from paneltools.core.linalg import RANK_TOLERANCE
from paneltools.regression.by_entity import EntityFits, entity_demeaned, entity_sums, fit_by_entity
from paneltools.var.layout import Layout, moment_products
from paneltools.var.rows import VarRows

BATCH_CELLS = 4_000_000  # of the derivatives that are held at once


def fit_each(rows: VarRows) -> EntityFits:
    return fit_by_entity(rows.regressors.T, rows.outcomes.T, rows.by_entity.sizes)


def has_own_shocks(fits: EntityFits) -> np.ndarray:
    """(entity,): whether no outcome is explained exactly by the regressors and the other outcomes."""
    products = entity_sums(fits.resids[:, None] * fits.resids, fits.lengths).T
    norms = np.sqrt(np.where(fits.ssr > 0, fits.ssr, np.inf))
    return np.linalg.eigvalsh(products / norms[:, None] / norms[..., None])[:, 0] > RANK_TOLERANCE


def _moment_terms(rows: VarRows, fits: EntityFits, layout: Layout) -> np.ndarray:
    """(moment, row): what sums to each entity's sigma, and to its variance of each x."""
    exog = entity_demeaned(rows.columns(list(layout.dynamics.exog)).T, fits.lengths)
    resids = fits.resids / np.repeat(np.sqrt(fits.df_resid), fits.lengths)
    return moment_products(resids.T, (exog / np.repeat(np.sqrt(fits.lengths - 1), fits.lengths)).T).T


def entity_vectors(rows: VarRows, fits: EntityFits, layout: Layout) -> np.ndarray:
    """(entity, parameter) of the reduced form."""
    return layout.vectors(
        fits.coefficients[:, 1:], entity_sums(_moment_terms(rows, fits, layout), fits.lengths).T
    )


class Mean(NamedTuple):
    estimate: np.ndarray
    loadings: np.ndarray  # (k, ...) on k independent standard normals
    entities: np.ndarray  # (entity, ...): the values behind the mean, without a correction


@dataclass(frozen=True, eq=False)
class EntityVars:
    """Vectors of a `Layout`, in the reduced form."""

    vectors: np.ndarray  # (entity, parameter)
    halves: np.ndarray | None  # (half, entity, parameter), for the jackknife
    influence: np.ndarray  # (entity, period, parameter)

    @classmethod
    def of(cls, rows: VarRows, fits: EntityFits, layout: Layout, *, jackknife: bool) -> Self:
        vectors, lengths, periods = entity_vectors(rows, fits, layout), fits.lengths, rows.by_period
        check_size(
            3 * vectors.size * len(periods), "The entities' influences", "Use fewer lags or variables."
        )

        def on_grid(values: np.ndarray) -> np.ndarray:
            grid = np.zeros((len(lengths), len(periods), len(values)))
            grid[rows.by_entity.codes, periods.codes] = values.T
            return grid

        solvers = on_grid(entity_demeaned(rows.regressors.T, lengths)) @ fits.inverse[:, 1:, 1:]
        on_slopes = solvers[..., None] * on_grid(fits.resids)[:, :, None]
        on_moments = on_grid(entity_demeaned(_moment_terms(rows, fits, layout), lengths))
        cells = len(lengths) * len(periods)
        influence = layout.vectors(on_slopes.reshape(cells, -1), on_moments.reshape(cells, -1))
        halves = None
        if jackknife:
            parts = rows.only(rows.first_half), rows.only(~rows.first_half)
            halves = np.array([entity_vectors(part, fit_each(part), layout) for part in parts])
        return cls(vectors, halves, influence.reshape(len(lengths), len(periods), -1))

    def mean(
        self,
        function: Callable[[np.ndarray], np.ndarray],
        *,
        corrected: bool | np.ndarray = True,
        weights: np.ndarray | float = 1.0,
        errors: bool = True,
    ) -> Mean:
        """The mean of `weights` (entity, ...) times `function`, which maps (batch, parameter) to (batch, ...).

        The jackknife applies to the entries that are `corrected`. The variance is that of the entities' values
        over their number, plus whatever positive covariance common shocks put between entities.
        """
        count, own = len(self.vectors), function(self.vectors)
        weights, values = np.broadcast_to(weights, own.shape), own
        if self.halves is not None:
            values = np.where(corrected, 2 * own - sum(map(function, self.halves)) / 2, own)
        values = values * weights
        estimate = values.mean(axis=0)
        loadings = values - estimate
        if errors:
            common = self._common(function, weights.reshape(count, -1))
            loadings = np.concatenate([loadings, common.reshape(-1, *estimate.shape)])
        return Mean(estimate, loadings / np.sqrt(count * (count - 1)), own * weights)

    def _common(self, function: Callable[[np.ndarray], np.ndarray], weights: np.ndarray) -> np.ndarray:
        """(period, value): the periods' influences, scaled so that their squares sum to the cross terms alone."""
        (count, nperiods, size), nvalues = self.influence.shape, weights.shape[1]
        spread = np.linalg.norm(self.influence, axis=1)
        moving = np.flatnonzero(spread.any(axis=0))
        steps = np.maximum(1e-5 * spread, 1e-7 * np.abs(self.vectors))[:, moving, None]
        summed, own = np.zeros((nperiods, nvalues)), np.zeros(nvalues)
        cells = max(size, nperiods) * max(size, nvalues)
        check_size(4 * cells, "The derivatives of the responses", "Use a shorter horizon.")
        length = max(1, BATCH_CELLS // cells)
        for batch in (slice(start, start + length) for start in range(0, count, length)):
            shifts = steps[batch] * np.eye(size)[moving]
            up, down = (
                function((self.vectors[batch, None] + one).reshape(-1, size)) for one in (shifts, -shifts)
            )
            slopes = (up - down).reshape(*shifts.shape[:2], -1) / (2 * np.maximum(steps[batch], 1e-300))
            effects = self.influence[batch][..., moving] @ slopes * weights[batch, None]
            summed += effects.sum(axis=0)
            own += np.einsum("itv,itv->v", effects, effects)
        total = (summed**2).sum(axis=0)
        return summed * np.sqrt(np.maximum(total - own, 0) / np.where(total > 0, total, 1))
