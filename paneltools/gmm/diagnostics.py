"""Specification tests of a GMM fit: serial correlation and subsets of the instruments."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from paneltools.core.inference import HypothesisTest, chi2_test, z_test
from paneltools.core.linalg import Whitener
from paneltools.gmm.chunks import Chunk, without_roots
from paneltools.gmm.engine import Problem, Solution, weighted_step
from paneltools.gmm.sample import Residuals, Sample
from paneltools.gmm.transforms import transform_matrix, transformed_covariance


def error_variances(problem: Problem, solution: Solution) -> np.ndarray:
    """s2 of each equation: the variance of its errors in levels, as xtabond2 estimates it."""
    sample, model = problem.sample, problem.sample.model
    in_levels = model.system and model.h == 1
    rows = slice(sample.nperiods, None) if in_levels else slice(sample.nperiods)
    ratio = 1.0 if model.h == 1 else model.error_variance_ratio
    return solution.first_squares[:, rows].sum(axis=1) / (ratio * sample.nrows(in_levels))


class Fitted(NamedTuple):
    """What the tests of serial correlation take from a fit."""

    coefs: np.ndarray
    projection: np.ndarray
    cov: np.ndarray  # before any small-sample factor
    variances: np.ndarray  # s2, by equation
    further_scores: Callable[[Chunk], np.ndarray] | None = None  # of moments that follow the linear ones


def serial_correlation(
    problem: Problem, fit: Fitted, orders: Sequence[int], keep: Residuals | None = None
) -> list[list[HypothesisTest]]:
    """Arellano and Bond's z for each equation and order m, on first-differenced residuals e.

    With w = e lagged m, a_i = w_i'e_i and q = (D.X)'w:  z = sum a / sqrt(sum a^2 - 2 q'P sum(g a) + q'Cq).
    The pass also writes the fit's residuals to `keep`.
    """
    weights = problem.residual_weights(fit.coefs)
    shape = len(weights), len(orders)
    classical = _classical_covariances(problem.sample) if problem.sample.model.cov == "classical" else None
    totals, squares, slopes, moments = problem.chunks.sum(
        _lag_products, weights, orders, fit.variances, classical, keep, fit.further_scores
    )
    tests: list[list[HypothesisTest]] = [[] for _ in weights]
    for at, (j, order) in enumerate(np.ndindex(shape)):
        q, span = slopes[problem.equations[j].regressors, at], problem.spans[j]
        variance = (
            squares[j, order] - 2 * q @ fit.projection[span] @ moments[:, at] + q @ fit.cov[span, span] @ q
        )
        is_defined = totals[j, order] != 0 and variance > 0
        tests[j].append(z_test(totals[j, order] / np.sqrt(variance) if is_defined else np.nan))
    return tests


def _lag_products(
    chunk: Chunk,
    weights: np.ndarray,
    orders: Sequence[int],
    variances: np.ndarray,
    classical: tuple[np.ndarray, np.ndarray] | None,
    keep: Residuals | None,
    further_scores: Callable[[Chunk], np.ndarray] | None,
) -> tuple[np.ndarray, ...]:
    """For each equation and order, the sums of a, of its square, of q and of g a."""
    shape, nperiods = (len(weights), len(orders)), chunk.nperiods
    residuals, differences = chunk.variables.dot(weights), chunk.differences
    if keep is not None:
        keep.write(chunk, chunk.unweighted(residuals))
    changes = (residuals if differences is chunk.variables else differences.dot(weights))[:, :nperiods]
    roots = chunk.difference_roots
    unweighted = without_roots(changes, roots)
    earlier = np.zeros((*shape, *changes.shape[1:]))  # (equation, order, period, entity)
    for at, order in enumerate(orders):
        earlier[:, at, order:] = unweighted[:, : max(nperiods - order, 0)]
    lagged = earlier if roots is None else earlier * roots  # a product takes the later row's weight
    products = np.einsum("joti,jti->joi", lagged, changes)
    slopes = differences.cross_series(lagged.reshape(-1, *changes.shape[1:]))
    if classical is None:
        squares = np.einsum("joi,joi->jo", products, products)
        moments = chunk.score_products(residuals, products.reshape(-1, products.shape[2]))
        if further_scores is not None:
            moments = np.vstack([moments, further_scores(chunk) @ products[0].T])
    else:
        band, toward_moments = classical
        lagged = earlier * chunk.presence
        squares = variances[:, None] * np.einsum("joti,joti->jo", lagged, band @ lagged)
        moments = np.zeros((shape[0], chunk.instruments.pattern.ncolumns, *shape))
        for j, series in enumerate(lagged):
            loaded = (toward_moments @ series) * chunk.used[:nperiods]
            moments[j, :, j] = variances[j] * chunk.instruments.cross_series(loaded)
    return products.sum(axis=2), squares, slopes, moments.reshape(-1, shape[0] * shape[1])


def _classical_covariances(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """Under white noise, the covariance of differenced errors with themselves and with transformed errors."""
    size, model = sample.nperiods, sample.model
    if model.h == 1:
        return np.eye(size), np.eye(size)
    across = transform_matrix(size, model.transform) @ transform_matrix(size, "fd").T
    return transformed_covariance(size, "fd"), across


class SubsetTests(NamedTuple):
    """The matrices behind the difference-in-Hansen tests, which are computed only when asked for."""

    subsets: dict[str, np.ndarray]  # label -> which instruments it holds
    zhz: np.ndarray
    zx: np.ndarray
    zy: np.ndarray
    score_gram: np.ndarray
    nclusters: int

    @classmethod
    def of(cls, problem: Problem, solution: Solution) -> "SubsetTests":
        sample, moments = problem.sample, problem.moments
        groups = enumerate(sample.model.groups)
        subsets = {group.label: sample.group_of_instrument == number for number, group in groups}
        subsets["levels"] = sample.is_level_gmm
        gram = solution.score_gram if solution.filled_gram is None else solution.filled_gram
        return cls(subsets, moments.zhz, problem.zx, problem.zy, gram, moments.nclusters)

    def is_of(self, problem: Problem) -> bool:
        """Whether a problem has the data that these were computed from."""
        pairs = (self.zx, problem.zx), (self.zy, problem.zy)
        return all(a.shape == b.shape and np.abs(a - b).max() <= 1e-11 * np.abs(a).max() for a, b in pairs)

    def table(self, hansen: HypothesisTest) -> pd.DataFrame:
        """Hansen's J less that of the model without each subset, both under the full model's S."""
        copies = len(self.zy) // len(self.zhz)
        rows = {}
        for label, dropped in self.subsets.items():
            if not dropped.any():
                continue
            df_left = copies * Whitener(self.zhz[np.ix_(~dropped, ~dropped)]).rank - self.zx.shape[1]
            kept = np.tile(~dropped, copies)
            weight = Whitener(self.score_gram[np.ix_(kept, kept)], max_rank=self.nclusters)
            step = weighted_step(weight.root, self.zx[kept], self.zy[kept])
            if step is not None and 0 <= df_left < hansen.df:
                test = chi2_test(hansen.stat - step.criterion, int(hansen.df - df_left))
                rows[label] = test.stat, test.df, test.pvalue
        return pd.DataFrame(list(rows.values()), index=list(rows), columns=["stat", "df", "pvalue"])
