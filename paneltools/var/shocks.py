"""A panel VAR's shock covariance, and its joint sampling covariance with the coefficients of all equations."""

from typing import Any, NamedTuple

import numpy as np

from paneltools.core.linalg import covariance_map
from paneltools.gmm.chunks import Chunk, outer_total
from paneltools.gmm.engine import Problem
from paneltools.gmm.estimation import Estimation


class _Series(NamedTuple):
    """The shocks of a chunk, and the passes over them."""

    weights: np.ndarray  # (series, variable): the residuals, then the variables without an equation
    size: int  # how many are residuals
    period_means: np.ndarray  # of the others

    def of(self, chunk: Chunk) -> np.ndarray:
        """(series, period, entity)."""
        series = chunk.variables.dot(self.weights)[:, : chunk.nperiods]
        series[self.size :] -= self.period_means * chunk.presence
        return series

    def by_period(self, chunk: Chunk) -> np.ndarray:
        return (self.of(chunk)[self.size :] * chunk.presence).sum(axis=2)

    def products(self, chunk: Chunk) -> np.ndarray:
        flat = self.of(chunk).reshape(len(self.weights), -1)
        return flat @ flat.T


class Shocks:
    """The transformed residuals of every equation, and the transformed variables that have no equation."""

    def __init__(self, problems: list[Problem], coefs: list[np.ndarray], exog_columns: list[int]) -> None:
        self.sample, self.chunks = problems[0].sample, problems[0].chunks
        residuals = [problem.residual_weights(b) for problem, b in zip(problems, coefs, strict=True)]
        weights = np.vstack([*residuals, np.eye(len(self.sample.names))[exog_columns]])
        self.size = len(weights) - len(exog_columns)
        by_period = self.sample.counts.weight_by_slot[: self.sample.nperiods]
        period_effects = np.count_nonzero(by_period) if self.sample.model.time_effects else 0
        self.total_weight, nrows = by_period.sum(), self.sample.nrows(level=False)
        self.divisor = (
            self.sample.model.error_variance_ratio * self.total_weight * (1 - period_effects / nrows)
        )
        # The pairs of series whose products are wanted: sigma's lower triangle, then each x with itself.
        exog = np.arange(self.size, len(weights))
        self.pairs = tuple(np.r_[side, exog] for side in np.tril_indices(self.size))
        self.series = _Series(weights, self.size, np.zeros((len(exog), len(by_period), 1)))
        if len(exog) and self.sample.model.time_effects:
            means = self.chunks.sum(self.series.by_period) / np.where(by_period > 0, by_period, 1)
            self.series = self.series._replace(period_means=means[..., None])

    def moments(self) -> np.ndarray:
        """sum w e e' / (c sum w), for each pair. Level residuals are never used: they hold the entity effects."""
        return self.chunks.sum(self.series.products)[self.pairs] / self.divisor


class _Influences(NamedTuple):
    """The pass behind the joint covariance."""

    maps: list[np.ndarray]  # from each problem's scores to the influence on its coefficients
    scored: list[np.ndarray]  # the weights of the residuals in those scores
    shocks: _Series
    pairs: tuple[np.ndarray, ...]
    divisor: float
    per_row: np.ndarray  # what one row of weight 1 adds to each moment, on average

    def sums(self, chunk: Chunk) -> tuple[Any, np.ndarray]:
        """The influences' outer products, and X'e."""
        on_coefs = [
            influence @ chunk.scores(chunk.variables.dot(weights))
            for influence, weights in zip(self.maps, self.scored, strict=True)
        ]
        series = self.shocks.of(chunk)
        products = np.array(
            [np.einsum("ti,ti->i", series[a], series[b]) for a, b in zip(*self.pairs, strict=True)]
        )
        weights = np.square(chunk.presence, dtype=float).sum(axis=0)
        on_moments = products / self.divisor - np.outer(self.per_row, weights)
        stacked = np.vstack([*on_coefs, on_moments])
        return chunk.outer(stacked), chunk.variables.cross_series(series[: self.shocks.size])


def joint_covariance(
    problems: list[Problem], fits: list[Estimation], shocks: Shocks, moments: np.ndarray
) -> np.ndarray:
    """The covariance of (every coefficient, `moments`): the cross-product of influences, by entity or cluster."""
    with shocks.sample.threads():
        return _joint_covariance(problems, fits, shocks, moments)


def _joint_covariance(
    problems: list[Problem], fits: list[Estimation], shocks: Shocks, moments: np.ndarray
) -> np.ndarray:
    maps = [_influence_map(problem, fit) for problem, fit in zip(problems, fits, strict=True)]
    scored = [p.residual_weights(fit.solution.scored) for p, fit in zip(problems, fits, strict=True)]
    ncoefs, (left, right) = sum(map(len, maps)), shocks.pairs
    per_row = moments / shocks.total_weight
    influences = _Influences(maps, scored, shocks.series, shocks.pairs, shocks.divisor, per_row)
    shares, regressor_products = shocks.chunks.sum(influences.sums)
    gram = outer_total(shares) * problems[0].score_factor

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
