"""A panel VAR's shock covariance, and its joint sampling covariance with the coefficients of all equations."""

import numpy as np

from paneltools.core.linalg import covariance_map
from paneltools.gmm.engine import Problem
from paneltools.gmm.estimation import Estimation
from paneltools.gmm.sample import Chunk


class Shocks:
    """The transformed residuals of every equation, and the transformed variables that have no equation."""

    def __init__(self, problems: list[Problem], coefs: list[np.ndarray], exog_columns: list[int]) -> None:
        self.sample, self.chunks = problems[0].sample, problems[0].chunks
        residuals = [problem.residual_weights(b) for problem, b in zip(problems, coefs, strict=True)]
        self.weights = np.vstack([*residuals, np.eye(len(self.sample.names))[exog_columns]])
        self.size = len(self.weights) - len(exog_columns)
        used = self.sample.rows_used(level=False)
        self.presence = used if self.sample.copies is None else used * np.sqrt(self.sample.copies)
        by_period = np.einsum("ti,ti->t", self.presence, self.presence, dtype=float)
        period_effects = np.count_nonzero(by_period) if self.sample.model.time_effects else 0
        self.divisor = self.sample.model.error_variance_ratio * (by_period.sum() - period_effects)
        # The pairs of series whose products are wanted: sigma's lower triangle, then each x with itself.
        exog = np.arange(self.size, len(self.weights))
        self.pairs = tuple(np.r_[side, exog] for side in np.tril_indices(self.size))
        self.period_means = np.zeros((len(exog), len(used), 1))
        if len(exog) and self.sample.model.time_effects:
            totals = sum(
                (self.series(c)[self.size :] * self.presence[:, c.entities]).sum(axis=2) for c in self.chunks
            )
            self.period_means = (totals / np.maximum(by_period, 1))[..., None]

    def series(self, chunk: Chunk) -> np.ndarray:
        """(series, period, entity)."""
        series = chunk.variables.dot(self.weights)[:, : self.sample.nperiods]
        series[self.size :] -= self.period_means * self.presence[:, chunk.entities]
        return series

    def moments(self) -> np.ndarray:
        """sum e e' / (c n), for each pair. Level residuals are never used: they hold the entity effects."""
        total = np.zeros((len(self.weights),) * 2)
        for chunk in self.chunks:
            flat = self.series(chunk).reshape(len(total), -1)
            total += flat @ flat.T
        return total[self.pairs] / self.divisor


def joint_covariance(
    problems: list[Problem], fits: list[Estimation], shocks: Shocks, moments: np.ndarray
) -> np.ndarray:
    """The covariance of (every coefficient, `moments`): the cross-product of influences, by entity or cluster."""
    influences = [_influence_map(problem, fit) for problem, fit in zip(problems, fits, strict=True)]
    scored = [p.residual_weights(fit.solution.scored) for p, fit in zip(problems, fits, strict=True)]
    ncoefs, (left, right) = sum(map(len, influences)), shocks.pairs
    gram = np.zeros((ncoefs + len(moments),) * 2)
    regressor_products = np.zeros((len(shocks.sample.names), shocks.size))  # X'e
    rows_per_entity = shocks.presence.sum(axis=0)
    clusters, parts = shocks.sample.clusters, []
    for chunk in shocks.chunks:
        on_coefs = [
            influence @ problem.scores(chunk, chunk.variables.dot(weights))
            for problem, influence, weights in zip(problems, influences, scored, strict=True)
        ]
        series = shocks.series(chunk)
        products = np.array(
            [np.einsum("ti,ti->i", series[a], series[b]) for a, b in zip(left, right, strict=True)]
        )
        expected = np.outer(moments, rows_per_entity[chunk.entities] / rows_per_entity.sum())
        stacked = np.vstack([*on_coefs, products / shocks.divisor - expected])
        if clusters is None:
            gram += stacked @ stacked.T
        else:
            parts.append(stacked)
        regressor_products += chunk.variables.cross_series(series[: shocks.size])
    if clusters is not None:
        pooled = problems[0]._by_cluster(parts)
        gram = pooled @ pooled.T * problems[0].score_factor

    # Residuals move with the coefficients, and the regressors are correlated with them, so sigma moves too.
    carry, start = np.eye(len(gram)), 0
    for number, equation in enumerate(equation for problem in problems for equation in problem.equations):
        span = slice(start, start := start + len(equation.regressors))
        for own, other in ((left, right), (right, left)):
            pairs = np.flatnonzero(own == number)
            carry[ncoefs + pairs, span] -= (
                regressor_products[equation.regressors][:, other[pairs]].T / shocks.divisor
            )
    return carry @ gram @ carry.T


def _influence_map(problem: Problem, fit: Estimation) -> np.ndarray:
    """From an entity's scores to its influence, such that each equation keeps its own covariance."""
    if problem.sample.model.cov != "classical" and fit.solution.weight_rank == problem.rank:
        return fit.influence
    implied = fit.influence @ fit.solution.score_gram @ fit.influence.T
    blocks = []
    for span in problem.spans if problem.sample.model.cov == "classical" else [slice(None)]:
        own, spread = fit.cov[span, span], np.sqrt(np.diag(implied)[span])
        # Symmetric roots lose the small variances when units are far apart: standardise first, then.
        scale = spread if spread.max() > 1e5 * spread.min() > 0 else np.ones_like(spread)
        blocks.append(covariance_map(implied[span, span], own, scale) @ fit.influence[span])
    return np.vstack(blocks)
