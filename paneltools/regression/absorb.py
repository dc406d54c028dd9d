"""Project out any number of effects.

The effect with the most levels is eliminated exactly. What remains is a system in the other effects' levels,
S = D2'W D2 - C' N^-1 C, where C = D1'W D2 links the levels and N holds the first effect's total weights.
A small S is factorised. A large one goes to conjugate gradients, which are quick where the levels are well
connected; where they are not, S has narrow bands and a sparse factorisation is cheap.

An effect's slopes are made orthogonal to its intercepts and to each other, so N stays diagonal.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from paneltools.regression.groups import Groups, Slopes, chunks
from paneltools.regression.slopes import Basis
from paneltools.regression.solvers import Solver, conjugate_gradients, dense_solver, refine, sparse_solver

DENSE_LEVELS = 1000
TRIAL_ITERATIONS = 40
MAX_ITERATIONS = 10_000
_EPSILON = np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Layout:
    """What a regression absorbs, and its weights, on the rows used."""

    nobs: int
    absorbed: list[Groups]  # the effects, and then the slopes
    weights: np.ndarray | None

    @property
    def effects(self) -> list[Groups]:
        return [one for one in self.absorbed if not isinstance(one, Slopes)]

    def absorber(self) -> "Absorber":
        return Absorber(self.absorbed, self.weights)

    def orthogonal_parts(self) -> list[Groups]:
        """The same columns, with each slope centred and scaled within its levels."""
        return [part for family in _families(self.absorbed) for part in Basis.of(family, self.weights).parts]

    def among(self, rows: np.ndarray) -> "Layout":
        """For the rows in a mask, with the levels that they have."""
        levels = {id(one.codes): Groups.of(one.codes[rows]) for one in self.absorbed}
        absorbed = []
        for one in self.absorbed:
            own = levels[id(one.codes)]
            absorbed.append(
                Slopes(own.codes, own.sizes, one.values[rows]) if isinstance(one, Slopes) else own
            )
        return Layout(
            int(np.count_nonzero(rows)), absorbed, None if self.weights is None else self.weights[rows]
        )


def _families(effects: Sequence[Groups]) -> list[list[Groups]]:
    """Each effect with its slopes, which follow it."""
    families = [[effect] for effect in effects if not isinstance(effect, Slopes)]
    for slopes in effects:
        if isinstance(slopes, Slopes):
            family = next((family for family in families if family[0].codes is slopes.codes), None)
            if family is None:
                families.append([slopes])
            else:
                family.append(slopes)
    return families


class Absorber:
    """Weighted least squares on the dummies of some effects. `converged` covers every solve so far.

    Slopes belong to the effect whose very array of codes they share.
    """

    def __init__(self, effects: Sequence[Groups], weights: np.ndarray | None = None) -> None:
        self._given = list(effects)
        self._bases = [Basis.of(family, weights) for family in _families(effects)]
        self._bases.sort(key=lambda basis: sum(map(len, basis.parts)), reverse=True)
        self.effects = [part for basis in self._bases for part in basis.parts]
        self.weights = weights
        self.converged = True
        firsts = self._bases[0].parts
        first, rest = firsts[0], self.effects[len(firsts) :]
        self._first_totals = np.concatenate([self._totals(first)] * len(firsts))
        if not rest:
            return
        self._starts = list(itertools.accumulate(map(len, rest), initial=0))
        self._rest_totals = np.concatenate([self._totals(effect) for effect in rest])
        sizes = np.concatenate([effect.sizes for effect in rest])
        # A sum of n numbers is good to about n epsilon: no solve can beat that, and a ridge must exceed it.
        self._tolerance = max(1e-12, _EPSILON * max(sizes.max(), first.sizes.max()))
        self._ridge = 10 * _EPSILON * (sizes + 100) * self._rest_totals
        is_small = self._starts[-1] <= DENSE_LEVELS
        self._is_dense = is_small and len(first) * self._starts[-1] <= 4 * len(first.codes) + 50_000
        self._links = self._joined([[self._table(one, other) for other in rest] for one in firsts])
        self._rest_gram = self._joined([[self._table(one, other) for other in rest] for one in rest])
        self._direct: Solver | None = None
        if is_small and self._schur is not None:
            self._direct = dense_solver(self._schur if self._is_dense else self._schur.toarray(), self._ridge)

    def remove(self, values: np.ndarray, squares: np.ndarray) -> list[np.ndarray]:
        """Replace (column, row) by its residuals. `squares` (column,) sets the scale of the tolerance.

        Returns coefficients (column, level) for each effect in the order given, which need not be unique.
        """
        sums = [effect.sums(values, self.weights) for effect in self.effects]
        fitted = [np.ascontiguousarray(one) for one in self.solve(sums, squares)]
        for rows in chunks(values.shape[1]):
            for effect, coefficients in zip(self.effects, fitted, strict=True):
                for column, by_level in zip(values[:, rows], coefficients, strict=True):
                    column -= effect.spread(by_level, rows)
        remaining = iter(fitted)
        found: dict[Groups, np.ndarray] = {}
        for basis in self._bases:
            found |= basis.coefficients([next(remaining) for _ in basis.parts])
        return [found[effect] for effect in self._given]

    def is_void(self, effect: Groups) -> np.ndarray:
        """The levels (level,) in which a slope's variable adds nothing, as where it is constant."""
        if not isinstance(effect, Slopes):
            return np.zeros(len(effect), dtype=bool)
        basis = next(basis for basis in self._bases if effect in basis.given)
        return basis.inverse_norms[basis.given.index(effect)] == 0

    def solve(self, sums: Sequence[np.ndarray], squares: np.ndarray) -> list[np.ndarray]:
        """A solution of D'W D a = sums. Both are a (column, level) array for each of `effects`."""
        count = len(self._bases[0].parts)
        means = (sums[0] if count == 1 else np.concatenate(sums[:count], axis=1)) / self._first_totals
        size = len(self.effects[0])
        firsts = [means[:, at * size : (at + 1) * size] for at in range(count)]  # views
        if len(sums) == count:
            return firsts
        target = np.concatenate(sums[count:], axis=1).T - self._links.T @ means.T
        rest = self._solve_rest(target, self._tolerance**2 * squares)
        means -= (self._links @ rest).T / self._first_totals
        return [*firsts, *(rest[start:end].T for start, end in itertools.pairwise(self._starts))]

    def _totals(self, effect: Groups) -> np.ndarray:
        return effect.sizes.astype(float) if self.weights is None else np.bincount(effect.codes, self.weights)

    def _table(self, down: Groups, across: Groups) -> Any:
        """The total weight of each pair of levels."""
        shape = len(down), len(across)
        if down is across:
            return (np.diag if self._is_dense else scipy.sparse.diags_array)(self._totals(down))
        weights = down.entries(across.entries(self.weights))
        if self._is_dense:
            pairs = down.codes * shape[1] + across.codes
            return np.bincount(pairs, weights, shape[0] * shape[1]).reshape(shape).astype(float)
        weights = np.ones(len(down.codes)) if weights is None else weights
        return scipy.sparse.csr_array(
            (weights, (down.codes.astype(np.int32), across.codes.astype(np.int32))), shape
        )

    def _joined(self, blocks: list[list[Any]]) -> Any:
        if len(blocks) == len(blocks[0]) == 1:
            return blocks[0][0]
        return np.block(blocks) if self._is_dense else scipy.sparse.block_array(blocks, format="csr")

    @cached_property
    def _schur(self) -> Any:
        """S itself, or None where it would take far more work than a pass over the rows."""
        links = self._links
        if self._is_dense:
            return self._rest_gram - links.T @ (links / self._first_totals[:, None])
        counts = np.diff(links.indptr)
        products = np.square(counts, dtype=float).sum()
        if products > 40 * len(self.effects[0].codes) + 1e7:
            return None
        # The product reads the links in no order, so it goes by slices that fit the processor's cache.
        step = max(1, int(len(counts) * max(65_536, self._starts[-1] ** 2 / 4) / links.nnz))
        schur = scipy.sparse.csr_array(self._rest_gram)
        for start in range(0, len(counts), step):
            part = links[start : start + step]
            across = part.T.tocsr()
            across.data /= self._first_totals[start:][across.indices]
            schur = schur - across @ part
        return schur

    def _times(self, values: np.ndarray) -> np.ndarray:
        """S @ values, for (level, column)."""
        if (schur := vars(self).get("_schur")) is not None:
            return schur @ values
        return self._rest_gram @ values - self._links.T @ (self._links @ values / self._first_totals[:, None])

    def _size(self, gaps: np.ndarray) -> np.ndarray:
        """The sum of squares that the levels could still explain one at a time: (column,)."""
        return (1 / self._rest_totals) @ (gaps * gaps)

    def _solve_rest(self, target: np.ndarray, goal: np.ndarray) -> np.ndarray:
        solution = np.zeros_like(target)
        if self._direct is None:
            solution, left = self._iterate(target, solution, goal, TRIAL_ITERATIONS)
            if (left > goal).any() and self._schur is not None:
                self._direct = sparse_solver(self._schur, self._ridge)
            if (left > goal).any() and self._direct is None:
                solution, left = self._iterate(target, solution, goal, MAX_ITERATIONS)
        if self._direct is not None:
            solution, left = refine(self._times, self._direct, self._size, target, solution, goal)
        self.converged &= bool((left <= 1e4 * goal).all())
        return solution

    def _iterate(
        self, target: np.ndarray, start: np.ndarray, goal: np.ndarray, limit: int
    ) -> tuple[np.ndarray, np.ndarray]:
        diagonal = self._rest_totals - self._links.power(2).T @ (1 / self._first_totals)
        # The scale is 0 where the first effect spans a level.
        scale = 1 / np.where(diagonal > self._ridge, diagonal, np.inf)
        return conjugate_gradients(self._times, scale, self._size, target, start, goal, limit)
