"""The continuously updated criterion q(b) = m(b)' S(b)^-1 m(b), and the estimator that minimises it.

A residual is a *mix* c of the columns [e, X], where e is the residual at a first estimate. An entity's scores
are G_i c with G_i = Z_i'[e, X], so one pass that sums the products of G_i's cells gives S for every b. As q does
not change with the scale of c, it is minimised over a sphere, where no coefficient can run off to infinity.
"""

from typing import Any, NamedTuple

import numpy as np

from paneltools.core.errors import PanelError, check_size, listing
from paneltools.core.linalg import Whitener
from paneltools.gmm.advice import remedies, thin_periods
from paneltools.gmm.chunks import Chunk, Layout, outer_total
from paneltools.gmm.descent import Local, descend
from paneltools.gmm.engine import Problem, Solution, Step, weighted_step

MAX_CELLS = 6_000  # their products take 0.27 GiB, on each thread
FLAT = 1e-7  # of Dq over A, in a direction where only rounding is left of it
REACH = 0.2  # radians of one step, so that it stays in its valley


class Evaluation(NamedTuple):
    """The criterion at one mix. Matrices have a column for each of [e, X]; those by moment are whitened by S."""

    value: float
    root: np.ndarray  # of S^-1
    moments: np.ndarray
    jacobian: np.ndarray  # Dq = A - sum (g_i'u) Q_i, with u = S^-1 m
    curvature: np.ndarray  # half the Hessian


def _incidence(layout: Layout, columns: list[int]) -> np.ndarray:
    """(one of `columns`, instrument): whether the two have a slot in common."""
    masks = []
    for pattern in (layout.variables.pattern, layout.instruments.pattern):
        masks.append(np.zeros((pattern.ncolumns, pattern.nslots)))
        masks[-1][pattern.columns, pattern.slots] = 1
    return masks[0][columns] @ masks[1].T > 0


def _centring(problem: Problem) -> np.ndarray:
    """From a mix of [e, X] to one of the same columns with the typed ones net of the constant and the dummies.

    In a system a large mean would otherwise cancel out of S, and take its precision along.
    """
    xx, columns = problem.moments.xx, np.array(problem.equations[0].regressors)
    is_automatic, matrix = np.isin(columns, problem.sample.automatic), np.eye(1 + len(columns))
    automatic, typed = columns[is_automatic], columns[~is_automatic]
    slopes = Whitener(xx[np.ix_(automatic, automatic)]).solve(xx[np.ix_(automatic, typed)])
    matrix[1:, 1:][np.ix_(is_automatic, ~is_automatic)] = slopes
    return matrix


def _cell_products(chunk: Chunk, weights: np.ndarray, cells: list[np.ndarray]) -> tuple[Any, np.ndarray]:
    """The outer products of G_i's `cells`, and [e, X]'[e, X]."""
    series = chunk.variables.dot(weights)
    scores = np.vstack([chunk.scores(one[None])[rows] for one, rows in zip(series, cells, strict=True)])
    flat = series.reshape(len(series), -1)
    return chunk.outer(scores), flat @ flat.T


class Criterion:
    """q for one equation, about the coefficients `origin`. Once built, it never reads the entities again."""

    def __init__(self, problem: Problem, origin: np.ndarray, score_gram: np.ndarray, purpose: str) -> None:
        from scipy import sparse  # a plain fit need not wait for it

        sample, (equation,), self.origin = problem.sample, problem.equations, origin
        self.kept = _regular_moments(problem, score_gram, purpose)
        is_cell = _incidence(sample.layout, [equation.dependent, *equation.regressors])[:, self.kept]
        self.column_of, self.moment_of = np.nonzero(is_cell)
        _refuse_too_large(len(self.column_of), sample.layout.nclusters, purpose)
        self.to_cells = _centring(problem)
        weights = np.vstack(
            [problem.residual_weights(origin), np.eye(len(sample.names))[equation.regressors]]
        )
        weights = np.linalg.solve(self.to_cells.T, weights)
        shares, squares = problem.chunks.sum(_cell_products, weights, [self.kept[row] for row in is_cell])
        self.products = outer_total(shares) * problem.score_factor
        sums = np.c_[problem.zy - problem.zx @ origin, problem.zx]
        self.sums, self.first_sums = sums[self.kept], problem.moments.first_weight.whiten(sums)
        self.scatter = sparse.csr_array(
            (np.ones(len(self.moment_of)), (self.moment_of, np.arange(len(self.moment_of))))
        )
        # A mix's place on the sphere is to_sphere @ mix, whose length is about that of its residual.
        self.to_sphere = (
            np.linalg.cholesky(squares + 1e-10 * np.diag(np.diag(squares) + 1e-300)).T @ self.to_cells
        )
        self.from_sphere = np.linalg.inv(self.to_sphere)
        if flat := [sample.names[equation.regressors[at]] for at in self._flat_coefficients()]:
            raise PanelError(
                f"{purpose} cannot estimate {listing(flat)}: so few entities or clusters inform it that their "
                "moments cancel. Leave out any period with only a few of them by subset=, and any dummy that marks "
                "only a few."
            )

    def _flat_coefficients(self) -> list[int]:
        """Those in a direction where q is constant: an entity with a moment of its own adds 1, whatever b is."""
        if (here := self.at(self.mix(self.origin))) is None:
            return []
        slopes = here.root @ self.sums[:, 1:]
        unit = np.linalg.inv(np.linalg.qr(slopes, mode="r"))
        _, sizes, axes = np.linalg.svd(here.jacobian[:, 1:] @ unit, full_matrices=False)
        shares = np.abs(unit @ axes[-1]) * np.linalg.norm(slopes, axis=0)
        return np.flatnonzero(shares > 0.1 * shares.max()).tolist() if sizes[-1] < FLAT else []

    def mix(self, coefs: np.ndarray) -> np.ndarray:
        return np.r_[1, self.origin - coefs]

    def coefs(self, mix: np.ndarray) -> np.ndarray:
        return self.origin - mix[1:] / mix[0]

    def _weight(self, mix: np.ndarray) -> tuple[np.ndarray, Whitener]:
        """The sums of g_i times each cell (moment, cell), and S^-1."""
        self.scatter.data = (self.to_cells @ mix)[self.column_of[self.scatter.indices]]
        crossed = self.scatter @ self.products
        return crossed, Whitener(self.scatter @ crossed.T)

    def at(self, mix: np.ndarray) -> Evaluation | None:
        """None where S is singular."""
        crossed, weight = self._weight(mix)
        if weight.rank < len(self.kept):
            return None
        moments = weight.whiten(self.sums @ mix)
        direction = moments @ weight.root  # u
        loadings = np.zeros((len(self.moment_of), len(mix)))  # from cells to d_i = Q_i'u
        loadings[np.arange(len(loadings)), self.column_of] = direction[self.moment_of]
        loaded = np.zeros_like(self.sums)  # the sum of (g_i'u) G_i
        loaded[self.moment_of, self.column_of] = direction @ crossed
        jacobian = self.sums - loaded @ self.to_cells
        net = weight.whiten(jacobian - crossed @ loadings @ self.to_cells)  # E
        curvature = net.T @ net - self.to_cells.T @ (loadings.T @ (self.products @ loadings)) @ self.to_cells
        return Evaluation(float(moments @ moments), weight.root, moments, weight.whiten(jacobian), curvature)

    def tangents(self, mix: np.ndarray, normals: np.ndarray | None = None) -> np.ndarray:
        """(column, direction): the ways to turn `mix` that keep its products with `normals` (column, any) at 0."""
        held = place = (self.to_sphere @ mix)[:, None]
        if normals is not None:
            held = np.c_[place, self.from_sphere.T @ normals]
        free = np.linalg.qr(held, mode="complete")[0][:, held.shape[1] :]
        return self.from_sphere @ free * np.linalg.norm(place)

    def minimise(self, start: np.ndarray, normals: np.ndarray | None = None) -> tuple[np.ndarray, bool]:
        """The mix at the minimum, and whether the search converged."""

        def local(mix: np.ndarray) -> Local | None:
            if (here := self.at(mix)) is None:
                return None
            ways = self.tangents(mix, normals)
            return Local(
                here.value, ways, here.moments @ here.jacobian @ ways, ways.T @ here.curvature @ ways
            )

        return descend(local, start, REACH)

    def given(self, place: int, value: float, near: np.ndarray | None = None) -> tuple[np.ndarray, bool]:
        """`minimise` with one coefficient fixed, from the two-step estimate of the others or a mix `near`."""
        fixed, normal = np.zeros((2, len(self.origin) + 1))
        fixed[[0, place + 1]] = 1, self.origin[place] - value
        normal[[0, place + 1]] = value - self.origin[place], 1
        others = np.delete(np.arange(len(fixed)), [0, place + 1])
        if not len(others):
            return fixed, True
        if near is not None:
            shortest = self.from_sphere @ (self.from_sphere.T @ normal)
            return self.minimise(near - shortest * (normal @ near) / (normal @ shortest), normal[:, None])

        def step(whitened: np.ndarray, fallback: np.ndarray) -> np.ndarray:
            found = weighted_step(np.eye(len(whitened)), whitened[:, others], whitened @ fixed)
            return fallback if found is None else fixed - found.coefs @ np.eye(len(fixed))[others]

        first = step(self.first_sums, fixed)
        return self.minimise(step(self._weight(first)[1].whiten(self.sums), first), normal[:, None])


def _regular_moments(problem: Problem, score_gram: np.ndarray, purpose: str) -> np.ndarray:
    """The instruments that are not redundant. Their S must have an inverse."""
    count = problem.moments.nclusters
    weight = Whitener(score_gram, max_rank=count)
    if weight.rank < problem.rank or weight.rank == count:
        remedy = thin_periods(problem.sample, count, problem.rank) or remedies(
            problem.sample, count, problem.rank - problem.zx.shape[1]
        )
        raise PanelError(
            f"{purpose} needs more entities or clusters than instruments, and a weight that is not singular. There "
            f"are {count} for {problem.rank} instruments, and the weight has rank {weight.rank}. {remedy}"
        )
    return np.sort(weight.kept)


def _refuse_too_large(ncells: int, nclusters: int, purpose: str) -> None:
    remedy = "Use collapse=True, an earlier last lag, or fewer regressors."
    if ncells > MAX_CELLS:
        raise PanelError(
            f"{purpose} pairs each instrument with each variable, which makes {ncells:,} pairs here; the limit "
            f"is {MAX_CELLS:,}. {remedy}"
        )
    check_size(ncells * nclusters, f"The clusters' sums for {purpose}", remedy)


class UpdatedProblem(Problem):
    """One equation under steps="cue"."""

    def solve(self) -> Solution:
        first = self.first_step()
        gram, squares = self.score_gram(first.coefs)
        criterion = Criterion(self, first.coefs, gram, 'steps="cue"')
        kept = criterion.kept
        second = weighted_step(Whitener(gram[np.ix_(kept, kept)]).root, self.zx[kept], self.zy[kept])
        mix, converged = criterion.minimise(criterion.mix((second or first).coefs))
        coefs = criterion.coefs(mix)
        here = criterion.at(criterion.mix(coefs))
        if here is None or (linear := weighted_step(here.root, self.zx[kept], self.zy[kept])) is None:
            raise PanelError(
                'steps="cue" ends where its weight is singular, as when the equation fits exactly or the '
                "instruments say nothing of a coefficient. Use steps=2, and look at fit.underid."
            )
        influence = linear.projection
        if self.sample.model.cov == "robust":  # Newey and Windmeijer (2009): G^-1 Dq'S^-1
            influence = np.linalg.solve(here.curvature[1:, 1:], here.jacobian[:, 1:].T) @ here.root
        spread = np.eye(len(self.zy))[kept]  # back to all instruments
        final = Step(coefs, influence @ spread, linear.bread, here.value, here.moments @ here.root @ spread)
        return Solution(first, final, final, coefs, self.score_gram(coefs)[0], len(kept), squares, converged)

    def covariance(self, solution: Solution, error_variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        influence = solution.final.projection
        return influence @ solution.score_gram @ influence.T, influence
