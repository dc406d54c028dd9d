"""Linear GMM on a laid-out sample: one step, two steps or iterated, and the covariance of each.

In the symbols of Roodman (2009): for a weight W, V = (X'Z W Z'X)^-1, P = V X'Z W and b = P Z'y. An entity's
scores are g_i = Z_i'e_i, and S is the sum of their outer products.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy

from paneltools.core.errors import PanelError, listing
from paneltools.core.formula import term_name
from paneltools.core.linalg import Whitener, independent_columns, least_squares_map, pseudo_inverse_root
from paneltools.core.spec import check_refit
from paneltools.gmm import singular
from paneltools.gmm.advice import long_panel_advice, rank_refusal
from paneltools.gmm.chunks import Chunk, outer_total
from paneltools.gmm.sample import Sample

MAX_ITERATIONS = 1000
LOST = 2  # times a one-step variance, which two steps cannot exceed unless their weight drops moments


class Equation(NamedTuple):
    """Columns of the sample's variables."""

    dependent: int
    regressors: list[int]
    collinear: list[int]  # typed by the user, but left out


class Step(NamedTuple):
    """The estimate under one weight. Coefficients and moments are stacked by equation."""

    coefs: np.ndarray
    projection: np.ndarray  # P: (coefficient, moment)
    bread: np.ndarray  # V
    criterion: float  # e'Z W Z'e
    weighted_moments: np.ndarray  # W Z'e


def weighted_step(root: np.ndarray, zx: np.ndarray, zy: np.ndarray) -> Step | None:
    """GMM under the weight root' root; None if it does not identify the coefficients."""
    regressors, target = root @ zx, root @ zy
    if len(root) < zx.shape[1] or len(independent_columns(regressors.T @ regressors)) < zx.shape[1]:
        return None
    solver = least_squares_map(regressors)
    coefs = solver @ target
    gaps = target - regressors @ coefs
    return Step(coefs, solver @ root, solver @ solver.T, float(gaps @ gaps), root.T @ gaps)


def _block_diagonal(blocks: list[np.ndarray]) -> np.ndarray:
    return blocks[0] if len(blocks) == 1 else scipy.linalg.block_diag(*blocks)


def _cross_products(chunk: Chunk) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Z'HZ, Z'X and X'X, where X has the dependent variables too."""
    instruments, variables = chunk.instruments, chunk.variables
    return (
        instruments.quadratic(chunk.layout.partners),
        instruments.cross(variables),
        variables.cross(variables),
    )


def _score_gram(chunk: Chunk, weights: np.ndarray) -> tuple[Any, np.ndarray]:
    """S, and the residuals' squares by (equation, slot)."""
    residuals = chunk.variables.dot(weights)
    return chunk.outer(chunk.scores(residuals)), np.einsum("jsi,jsi->js", residuals, residuals)


class _Sensitivity(NamedTuple):
    """The passes of Windmeijer's correction."""

    weights: np.ndarray  # of the residuals behind S
    direction: np.ndarray  # u: (equation, instrument)
    equations: list[Equation]

    def loadings(self, chunk: Chunk) -> np.ndarray:
        """g_i'u above u'Q_i: (1 + coefficient, entity)."""
        along = chunk.instruments.dot(self.direction)
        products = [chunk.variables.scores(z) for z in along]  # by equation: (variable, entity)
        slopes = [own[eq.regressors] for own, eq in zip(products, self.equations, strict=True)]
        return np.vstack([sum(map(np.matmul, self.weights, products)), *slopes])

    def by_cluster(self, chunk: Chunk) -> Any:
        return chunk.by_cluster(self.loadings(chunk))

    def products(self, chunk: Chunk, pooled: np.ndarray | None) -> np.ndarray:
        """The sum of (g_i'u) Q_i + g_i (u'Q_i), given any loadings `pooled` by cluster."""
        residuals = chunk.variables.dot(self.weights)
        load = self.loadings(chunk) if pooled is None else pooled[:, chunk.clusters]
        pattern = chunk.variables.pattern
        if len(self.equations) > 1 or (len(load) - 1) * len(pattern.spans) > 1.5 * len(pattern.slots):
            zx = chunk.instruments.cross(chunk.variables, load[0])
            own = _block_diagonal([zx[:, equation.regressors] for equation in self.equations])
            return own + chunk.score_products(residuals, load[1:])
        # X_i has few zeros here, so both terms are best taken as one product with Z_i'.
        series = chunk.loaded(residuals[0], load[1:])
        chunk.variables.add_to(series, self.equations[0].regressors, load[0])
        return chunk.instruments.cross_series(series)


class Moments:
    """The sums that all equations share, and each equation's identified regressors."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.chunks = sample.chunks()
        self.zhz, self.zx, self.xx = self.chunks.sum(_cross_products)
        self.nclusters = sample.count(self.chunks).nclusters
        with sample.threads():
            self.first_weight = Whitener(self.zhz)
            self.equations = [self._equation(number) for number in range(len(sample.model.equations))]

    def _equation(self, number: int) -> Equation:
        sample = self.sample
        factor, terms = sample.model.equations[number]
        if not self.xx[number, number] > 0:
            raise PanelError(f"{factor.name} does not vary within entities, so there is nothing to explain.")
        typed = [at for term in terms for at in sample.columns_of_term.get(term_name(term), [])]
        # The automatic columns go first: a regressor that the period dummies explain has no estimate.
        order = [*reversed(sample.automatic), *typed]
        kept = {
            order[at] for at in independent_columns(self.xx[np.ix_(order, order)], noise=sample.noise[order])
        }
        if kept.isdisjoint(typed):
            raise PanelError(
                f"The equation of {factor.name} has no regressor left: {listing(terms.names)}"
                " is constant within entities or collinear with the period dummies. Add one that varies."
            )
        regressors = [at for at in [*typed, *sample.automatic] if at in kept]
        return Equation(number, regressors, [at for at in typed if at not in kept])

    def problems(self) -> list["Problem"]:
        """The sets of equations that each have one weight."""
        if self.sample.model.joint:
            return [Problem(self, self.equations)]
        return [Problem(self, [equation]) for equation in self.equations]

    def problem_of(self, equation: int) -> tuple["Problem", int]:
        """The set that holds this equation, and its place there."""
        if self.sample.model.joint:
            return Problem(self, self.equations), equation
        return Problem(self, [self.equations[equation]]), 0


@dataclass(frozen=True)
class Solution:
    """The reported step, and what its covariance and tests need."""

    first: Step
    second: Step | None  # None where the weight has too low a rank, which a one-step fit survives
    final: Step
    scored: np.ndarray  # the coefficients at whose residuals S was taken
    score_gram: np.ndarray  # S
    weight_rank: int
    first_squares: np.ndarray  # of the first step's residuals, by (equation, slot)
    converged: bool = True
    filled_gram: np.ndarray | None = None  # what the weight inverts, where that is not S


class Problem:
    """Equations under one weight."""

    def __init__(self, moments: Moments, equations: list[Equation]) -> None:
        self.moments, self.equations = moments, equations
        self.sample, self.chunks = moments.sample, moments.chunks
        self.zx = _block_diagonal([moments.zx[:, equation.regressors] for equation in equations])
        self.zy = np.concatenate([moments.zx[:, equation.dependent] for equation in equations])
        ends = np.cumsum([len(equation.regressors) for equation in equations])
        self.spans = [slice(end - len(eq.regressors), end) for eq, end in zip(equations, ends, strict=True)]
        self.rank = len(equations) * moments.first_weight.rank

    def residual_weights(self, coefs: np.ndarray) -> np.ndarray:
        """(equation, variable): the combination of the sample's variables that is each residual."""
        weights = np.zeros((len(self.equations), len(self.sample.names)))
        for row, equation, span in zip(weights, self.equations, self.spans, strict=True):
            row[equation.dependent] = 1
            row[equation.regressors] = -coefs[span]
        return weights

    def score_gram(self, coefs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """S at these coefficients, and the squares of their residuals by (equation, slot)."""
        shares, squares = self.chunks.sum(_score_gram, self.residual_weights(coefs), is_heavy=True)
        gram = outer_total(shares) * self.score_factor
        return singular.without_rounding(gram, self.moments.zhz, len(self.equations)), squares

    def second_step(self, gram: np.ndarray, first: Step) -> tuple[Step | None, int, np.ndarray | None]:
        """The step under the inverse of S, the rank of S, and any matrix that was inverted in its place."""
        moments = self.moments
        weight = Whitener(gram, max_rank=moments.nclusters)
        second = weighted_step(weight.root, self.zx, self.zy)
        if weight.rank < self.rank <= moments.nclusters and singular.usual_variances(gram, moments.zhz).all():
            one_step = np.diag(first.projection @ gram @ first.projection.T)
            if second is None or (second.bread.diagonal() > LOST * one_step).any():
                filled = singular.filled(gram, moments.zhz, moments.first_weight)
                return weighted_step(Whitener(filled).root, self.zx, self.zy), weight.rank, filled
        if second is None and weight.rank >= len(first.coefs):
            # The pivots have all gone to the moments in large units, and left some equation too few.
            second = weighted_step(pseudo_inverse_root(gram, weight.rank), self.zx, self.zy)
        return second, weight.rank, None

    @property
    def score_factor(self) -> float:
        """With both `small` and `cluster`, xtabond2 puts G / (G - 1) on S itself."""
        model, count = self.sample.model, self.moments.nclusters
        return count / (count - 1) if model.small and model.cluster is not None else 1.0

    def first_step(self) -> Step:
        root = _block_diagonal([self.moments.first_weight.root] * len(self.equations))
        step = weighted_step(root, self.zx, self.zy)
        if step is None:
            rank, needed = self.moments.first_weight.rank, max(len(eq.regressors) for eq in self.equations)
            cause = (
                f"Too few instruments: {rank} independent ones for {needed} coefficients."
                if rank < needed
                else "The instruments do not identify the coefficients: some regressor is unrelated to them."
            )
            remedy = "Add instruments or deeper lags of them, or use fewer regressors."
            raise PanelError(f"{cause} {remedy} {long_panel_advice(self.sample)}".strip())
        return step

    def solve(self) -> Solution:
        first = self.first_step()
        steps, scored = self.sample.model.steps, first.coefs
        gram, squares = self.score_gram(scored)
        for _ in range(MAX_ITERATIONS):
            second, rank, filled = self.second_step(gram, first)
            if steps == 1:
                return Solution(first, second, first, scored, gram, rank, squares, True, filled)
            if second is None:
                raise PanelError(
                    rank_refusal(self.sample, self.moments.nclusters, self.rank, len(scored), rank)
                )
            settled = 1e-9 * np.sqrt(np.diag(second.bread)) + 1e-11 * np.abs(scored)
            is_done = steps == 2 or bool((np.abs(second.coefs - scored) <= settled).all())
            solution = Solution(first, second, second, scored, gram, rank, squares, is_done, filled)
            if is_done:
                break
            scored = second.coefs
            gram = self.score_gram(scored)[0]
        return solution

    def point_estimates(self) -> np.ndarray:
        if self.sample.model.steps == 1:
            return self.first_step().coefs
        solution = self.solve()
        check_refit(solution.converged)
        return solution.final.coefs

    def weight_sensitivity(self, solution: Solution) -> np.ndarray:
        """Windmeijer's D: the derivative of the estimate in the coefficients behind its weight.

        D = P sum[(g_i'u) Q_i + g_i (u'Q_i)], with Q_i = Z_i'X_i and u = W Z'e.
        """
        direction = solution.final.weighted_moments.reshape(len(self.equations), -1)
        passes = _Sensitivity(self.residual_weights(solution.scored), direction, self.equations)
        pooled = self.chunks.sum(passes.by_cluster).full() if self.sample.is_clustered else None
        return solution.final.projection @ self.chunks.sum(passes.products, pooled) * self.score_factor

    def covariance(self, solution: Solution, error_variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The covariance before any small-sample factor, and the map from g_i to an entity's influence."""
        model, first, final = self.sample.model, solution.first, solution.final
        if model.cov == "classical":
            spread = np.repeat(np.sqrt(error_variances), [len(eq.regressors) for eq in self.equations])
            return first.bread * np.outer(spread, spread), first.projection
        if model.cov == "uncorrected":
            return final.bread, final.projection
        robust = first.projection @ solution.score_gram @ first.projection.T
        if model.steps == 1:
            return robust, first.projection
        shift = self.weight_sensitivity(solution)
        if model.steps == "iterated":  # the weight and the estimate move together
            fixed_point = np.linalg.inv(np.eye(len(shift)) - shift)
            return fixed_point @ final.bread @ fixed_point.T, fixed_point @ final.projection
        corrected = final.bread + shift @ final.bread + final.bread @ shift.T + shift @ robust @ shift.T
        return corrected, final.projection + shift @ first.projection
