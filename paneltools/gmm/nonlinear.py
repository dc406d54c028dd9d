"""Ahn and Schmidt's (1995) moments E[u(T) D.u(t)] = 0, which follow the linear ones of difference GMM.

u is the residual in levels, and T an entity's last row. The sums of these moments are quadratic in the
coefficients, so they are formed once and the search never reads the entities.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, check_size
from paneltools.core.inference import HypothesisTest, chi2_test
from paneltools.core.linalg import Whitener
from paneltools.gmm.advice import rank_refusal
from paneltools.gmm.chunks import Chunk, outer_total
from paneltools.gmm.descent import Local, descend
from paneltools.gmm.diagnostics import SubsetTests
from paneltools.gmm.engine import MAX_ITERATIONS, Equation, Moments, Problem, Solution, Step, weighted_step
from paneltools.gmm.singular import without_rounding

NEAR = 1e-2  # the gain of a Gauss-Newton step below which Newton's own takes over


class _Rows:
    """A chunk's complete rows in the subset. The variables are the typed ones, then the dummies."""

    def __init__(self, chunk: Chunk, dummy_periods: list[int]) -> None:
        assert chunk.shard.findings is not None
        grids = chunk.shard.grids(chunk.entities)
        self.present, self.dummy_periods = chunk.transform.complete & chunk.inside, dummy_periods
        self.typed = np.array([grids.levels(one.column) for one in chunk.shard.findings.roles.variables])
        self.last = chunk.nperiods - 1 - self.present[::-1].argmax(axis=0)
        self.has_moment = np.zeros_like(self.present)  # (period, entity)
        self.has_moment[1:-1] = self.present[:-2] & self.present[1:-1] & self.present[2:]
        self.dummy_changes = np.diff(np.eye(chunk.nperiods)[dummy_periods], prepend=0)  # (dummy, period)

    def totals(self) -> np.ndarray:
        typed = np.einsum("vti,ti->v", self.typed, self.present)
        return np.r_[typed, self.present.sum(axis=1)[self.dummy_periods]]

    def ends(self, means: np.ndarray) -> np.ndarray:
        """(variable, entity): the centred values at T."""
        typed = self.typed[:, self.last, np.arange(len(self.last))]
        return np.vstack([typed, np.equal.outer(self.dummy_periods, self.last)]) - means[:, None]

    def changes(self, weights: np.ndarray) -> np.ndarray:
        """(period, entity): the difference of one combination of the variables, where there is a moment."""
        count = len(self.typed)
        typed = np.diff(np.tensordot(weights[:count], self.typed, 1), axis=0, prepend=0)
        return (typed + (weights[count:] @ self.dummy_changes)[:, None]) * self.has_moment

    def loaded_changes(self, by_period: np.ndarray) -> np.ndarray:
        """(variable, entity): each variable's differences times `by_period`, summed over the moments."""
        loads = by_period[:, None] * self.has_moment
        typed = np.einsum("vti,ti->vi", np.diff(self.typed, axis=1), loads[1:])
        return np.vstack([typed, self.dummy_changes @ loads])

    def crossed_changes(self, values: np.ndarray) -> np.ndarray:
        """(period, item, variable): the sum over entities of values (item, entity) times the differences."""
        typed = (np.diff(self.typed, axis=1, prepend=0) * self.has_moment) @ values.T
        dummies = self.dummy_changes[:, :, None] * (self.has_moment @ values.T)
        return np.concatenate([typed, dummies]).transpose(1, 2, 0)


def _survey(chunk: Chunk, dummy_periods: list[int]) -> tuple[np.ndarray, int, np.ndarray]:
    rows = _Rows(chunk, dummy_periods)
    return rows.totals(), int(rows.present.sum()), rows.has_moment.any(axis=1)


class _Passes(NamedTuple):
    """The passes over entities. `weights` (variable,) combine the variables into the residual."""

    dummy_periods: list[int]
    means: np.ndarray  # by variable
    columns: np.ndarray  # (moment, period): the periods that each moment sums

    def quadratic(self, chunk: Chunk) -> np.ndarray:
        """(moment, variable at T, differenced variable)."""
        rows = _Rows(chunk, self.dummy_periods)
        return np.tensordot(self.columns, rows.crossed_changes(rows.ends(self.means)), 1)

    def scores(self, chunk: Chunk, weights: np.ndarray) -> np.ndarray:
        rows = _Rows(chunk, self.dummy_periods)
        return self.columns @ rows.changes(weights) * (weights @ rows.ends(self.means))

    def _all_scores(self, chunk: Chunk, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        residuals = chunk.variables.dot(weights[None])
        return np.vstack([chunk.scores(residuals), self.scores(chunk, weights)]), residuals

    def score_gram(self, chunk: Chunk, weights: np.ndarray) -> tuple[Any, np.ndarray]:
        scores, residuals = self._all_scores(chunk, weights)
        return chunk.outer(scores), np.einsum("jsi,jsi->js", residuals, residuals)

    def loadings(self, chunk: Chunk, weights: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """u'Q_i for u = `direction`, below g_i'u: (1 + variable, entity)."""
        rows, count = _Rows(chunk, self.dummy_periods), len(self.columns)
        along = chunk.instruments.dot(direction[None, :-count])[0]
        linear = chunk.variables.scores(along)
        ends, changes = rows.ends(self.means), rows.loaded_changes(direction[-count:] @ self.columns)
        end, change = weights @ ends, weights @ changes
        return np.vstack([weights @ linear + end * change, linear + ends * change + changes * end])

    def cluster_loadings(self, chunk: Chunk, weights: np.ndarray, direction: np.ndarray) -> Any:
        return chunk.by_cluster(self.loadings(chunk, weights, direction))

    def sensitivity(
        self, chunk: Chunk, weights: np.ndarray, direction: np.ndarray, pooled: np.ndarray | None
    ) -> np.ndarray:
        """The sum of (g_i'u) Q_i + g_i (u'Q_i), given any loadings `pooled` by cluster: (moment, variable)."""
        load = self.loadings(chunk, weights, direction) if pooled is None else pooled[:, chunk.clusters]
        rows = _Rows(chunk, self.dummy_periods)
        products = np.tensordot(self.columns, rows.crossed_changes(rows.ends(self.means) * load[0]), 1)
        own = [chunk.instruments.cross(chunk.variables, load[0]), products @ weights + weights @ products]
        return np.vstack(own) + self._all_scores(chunk, weights)[0] @ load[1:].T


@dataclass(frozen=True, eq=False)
class _Scores:
    """Gives a chunk's nonlinear scores at a fit's residuals."""

    passes: _Passes
    weights: np.ndarray

    def __call__(self, chunk: Chunk) -> np.ndarray:
        return self.passes.scores(chunk, self.weights)


class Sums(NamedTuple):
    """All moments as functions of c = (1, -b): linear @ c, and then c' quadratic c."""

    linear: np.ndarray  # (moment, 1 + coefficient)
    quadratic: np.ndarray  # (moment, 1 + coefficient, 1 + coefficient), symmetric

    def at(self, coefs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """m(b), and A(b), its derivative in -b."""
        mix = np.r_[1, -coefs]
        half = self.quadratic @ mix
        return np.r_[self.linear @ mix, half @ mix], np.vstack([self.linear, 2 * half])[:, 1:]

    def linearised(self, root: np.ndarray, coefs: np.ndarray) -> Step | None:
        """A Gauss-Newton step from `coefs`, under the weight root' root."""
        moments, slopes = self.at(coefs)
        return weighted_step(root, slopes, moments + slopes @ coefs)

    def minimise(self, root: np.ndarray, start: np.ndarray) -> tuple[Step | None, bool]:
        """The estimate, None if it is not identified; and whether the search converged."""
        if self.linearised(root, start) is None:
            return None, False
        ways = Whitener((slopes := root @ self.at(start)[1]).T @ slopes).root.T

        def local(coefs: np.ndarray) -> Local:
            moments, slopes = (root @ one for one in self.at(coefs))
            slopes = -slopes @ ways
            slope, curvature = moments @ slopes, slopes.T @ slopes
            if slope @ Whitener(curvature).solve(slope) < NEAR:
                bends = 2 * np.tensordot((moments @ root)[len(self.linear) :], self.quadratic[:, 1:, 1:], 1)
                curvature = curvature + ways.T @ bends @ ways
            return Local(float(moments @ moments), ways, slope, curvature)

        coefs, converged = descend(local, start)
        if (last := self.linearised(root, coefs)) is None:
            return None, False
        gaps = root @ self.at(coefs)[0]
        return last._replace(
            coefs=coefs, criterion=float(gaps @ gaps), weighted_moments=gaps @ root
        ), converged


class NonlinearProblem(Problem):
    """One equation under nonlinear=True. `zx` and `zy` stay those of the linear moments."""

    def __init__(self, moments: Moments, equations: list[Equation], collapse: bool) -> None:
        super().__init__(moments, equations)
        sample, model, (equation,) = self.sample, self.sample.model, equations
        totals, count, has_moment = self.chunks.sum(_survey, sample.dummy_periods)
        if not has_moment.any():
            raise PanelError(
                "nonlinear=True needs entities with three complete rows in a row, lags included, and there is "
                "none. Use fewer lags or more periods, or leave it out."
            )
        columns = np.eye(len(has_moment))[has_moment]
        check_size(len(has_moment) * len(totals) ** 2, "The nonlinear moments", "Use time_effects=False.")
        is_centred = model.time_effects or model.equations[0][1].intercept
        self.passes = _Passes(
            sample.dummy_periods,
            totals / count if is_centred else np.zeros(len(totals)),
            columns.sum(axis=0, keepdims=True) if collapse else columns,
        )
        own = [equation.dependent, *equation.regressors]
        products = self.chunks.sum(self.passes.quadratic)[:, own][:, :, own]
        self.sums = Sums(np.c_[self.zy, self.zx], (products + products.swapaxes(1, 2)) / 2)
        self.rank += len(products)

    def further_scores(self, coefs: np.ndarray) -> _Scores:
        return _Scores(self.passes, self.residual_weights(coefs)[0])

    def score_gram(self, coefs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shares, squares = self.chunks.sum(self.passes.score_gram, self.residual_weights(coefs)[0])
        return without_rounding(outer_total(shares) * self.score_factor, self.moments.zhz, 1), squares

    def solve(self) -> Solution:
        linear, count = Problem(self.moments, self.equations), self.moments.nclusters
        start, size = linear.first_step(), len(self.moments.zhz)
        first = start._replace(projection=np.pad(start.projection, [(0, 0), (0, len(self.sums.quadratic))]))
        scored = first.coefs
        gram, squares = self.score_gram(scored)
        for _ in range(MAX_ITERATIONS):
            weight = Whitener(gram, max_rank=count)
            root, filled = weight.root, None
            if (
                weight.rank < self.rank
                and (own := linear.second_step(gram[:size, :size], start)[2]) is not None
            ):
                filled = gram.copy()
                filled[:size, :size] = own
                root = Whitener(filled).root
            step, converged = self.sums.minimise(root, scored)
            if step is None:
                raise PanelError(rank_refusal(self.sample, count, self.rank, len(scored), weight.rank))
            settled = (np.abs(step.coefs - scored) <= 1e-8 * np.sqrt(np.diag(step.bread))).all()
            is_done = self.sample.model.steps == 2 or bool(settled)
            solution = Solution(
                first, step, step, scored, gram, weight.rank, squares, converged and is_done, filled
            )
            if is_done:
                break
            scored = step.coefs
            gram = self.score_gram(scored)[0]
        return solution

    def weight_sensitivity(self, solution: Solution) -> np.ndarray:
        arguments = self.residual_weights(solution.scored)[0], solution.final.weighted_moments
        pooled = None
        if self.sample.is_clustered:
            pooled = self.chunks.sum(self.passes.cluster_loadings, *arguments).full()
        total = self.chunks.sum(self.passes.sensitivity, *arguments, pooled)
        return solution.final.projection @ total[:, self.equations[0].regressors] * self.score_factor


class NonlinearSubsets(NamedTuple):
    """The difference-in-Hansen tests, with a row "nonlinear"."""

    linear: SubsetTests  # whose S is that of all moments
    sums: Sums
    coefs: np.ndarray

    def is_of(self, problem: Problem) -> bool:
        return self.linear.is_of(problem)

    def table(self, hansen: HypothesisTest) -> pd.DataFrame:
        linear, count, rows = self.linear, len(self.sums.quadratic), {}
        kept_by_label = {label: np.r_[~own, np.ones(count, bool)] for label, own in linear.subsets.items()}
        kept_by_label["nonlinear"] = np.arange(len(linear.zy) + count) < len(linear.zy)
        for label, kept in kept_by_label.items():
            own, others = kept[:-count], kept[-count:]
            df_left = Whitener(linear.zhz[np.ix_(own, own)]).rank + others.sum() - len(self.coefs)
            if not 0 <= df_left < hansen.df:
                continue
            weight = Whitener(linear.score_gram[np.ix_(kept, kept)], max_rank=linear.nclusters)
            sums = Sums(self.sums.linear[own], self.sums.quadratic[others])
            step, converged = sums.minimise(weight.root, self.coefs)
            if step is not None and converged:
                test = chi2_test(hansen.stat - step.criterion, int(hansen.df - df_left))
                rows[label] = test.stat, test.df, test.pvalue
        return pd.DataFrame(list(rows.values()), index=list(rows), columns=["stat", "df", "pvalue"])
