"""What least squares gains from a split of its rows at every threshold, from running sums in one pass."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from paneltools.core.linalg import RANK_TOLERANCE


@dataclass(frozen=True, eq=False)
class RunningSplits:
    """A regression with entity effects, on rows that are sorted by the threshold variable.

    A split at a cut adds the regressors W, which are `added` up to that row and 0 beyond. With e the residuals,
    and M the cross-product of W net of the effects and the regressors, the SSR falls by (W'e)' M^-1 (W'e).
    """

    added: np.ndarray  # (column, row), not demeaned
    cuts: np.ndarray  # the last row of the lower regime, for each candidate
    grams: np.ndarray  # (column, column, cut): M
    floors: np.ndarray  # (column, cut): the sum of squares below which a column adds nothing

    @classmethod
    def of(
        cls, added: np.ndarray, entities: np.ndarray, basis: np.ndarray, cuts: np.ndarray
    ) -> "RunningSplits":
        """`basis` (column, row) is orthonormal, and spans the demeaned regressors."""
        # An entity's effect takes s s' / n out of W'W, with s its running sum of W.
        sums = pd.DataFrame(added.T).groupby(entities).cumsum().to_numpy().T
        half = _running(added / np.bincount(entities)[entities], sums - added / 2, cuts)
        grams = _running(added, added, cuts)
        floors = RANK_TOLERANCE * grams.diagonal().T
        splits = cls(added, cuts, grams - half - half.swapaxes(0, 1), floors)
        for column in basis:
            splits = splits.net_of(column)
        return splits

    def net_of(self, column: np.ndarray) -> "RunningSplits":
        """With one more column (row,) in the orthonormal basis."""
        along = _running(self.added, column[None], self.cuts)
        return replace(self, grams=self.grams - along * along.swapaxes(0, 1))

    def only(self, mask: np.ndarray) -> "RunningSplits":
        """Some of the cuts."""
        return replace(self, cuts=self.cuts[mask], grams=self.grams[..., mask], floors=self.floors[:, mask])

    @cached_property
    def _factors(self) -> tuple[np.ndarray, np.ndarray]:
        """M = L D L' at every cut: L below its diagonal, and 1 / D, which is 0 for a column that adds nothing."""
        lower, weights = self.grams.copy(), np.empty_like(self.floors)
        for at, floor in enumerate(self.floors):
            weights[at] = 1 / np.where(lower[at, at] > floor, lower[at, at], np.inf)
            lower[at + 1 :, at] *= weights[at]
            lower[at + 1 :, at + 1 :] -= lower[at + 1 :, at, None] * lower[at, at + 1 :]
        return lower, weights

    @property
    def full_rank(self) -> np.ndarray:
        """(cut,): whether every column adds something."""
        return self._factors[1].min(axis=0) > 0

    def gains(self, resids: np.ndarray) -> np.ndarray:
        """(cut,): the fall in the SSR, summed over the equations of `resids` (equation, row)."""
        lower, weights = self._factors
        scores = _running(self.added, resids, self.cuts)
        for at in range(len(scores) - 1):
            scores[at + 1 :] -= lower[at + 1 :, at, None] * scores[at]
        return np.einsum("kec,kec,kc->c", scores, scores, weights)


def _running(left: np.ndarray, right: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """(left column, right column, cut): the cross-products over the rows up to each cut."""
    return np.cumsum(left[:, None] * right, axis=-1).take(cuts, axis=-1)
