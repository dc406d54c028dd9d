"""The sum of squares of a fixed-effects regression at every threshold, from running sums in one pass."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from paneltools.core.linalg import RANK_TOLERANCE
from paneltools.regression.groups import Groups


class Profile(NamedTuple):
    """One search. A cut is the last row of the lower regime."""

    cuts: np.ndarray
    ssr: np.ndarray  # at each cut
    without: float  # the SSR with no further threshold

    @property
    def best(self) -> int:
        return int(self.cuts[self.ssr.argmin()])

    def statistic(self, df: int) -> float:
        return df * (self.without / self.ssr.min() - 1)


@dataclass(frozen=True, eq=False)
class CutSearch:
    """A model to which one more threshold may be added. Rows are sorted by the threshold variable."""

    x: np.ndarray  # the regressor whose slope changes, before demeaning
    entities: Groups
    basis: np.ndarray  # (column, row): orthonormal, spanning the demeaned regressors
    allowed: np.ndarray  # cuts that leave enough rows in every regime
    least: int  # of a regime's rows
    squares: np.ndarray  # at each row: those of x up to it and 0 beyond, demeaned
    explained: np.ndarray  # the part of `squares` that the basis explains

    @classmethod
    def of(
        cls, x: np.ndarray, q: np.ndarray, regressors: np.ndarray, entities: Groups, least: int
    ) -> "CutSearch":
        basis = np.linalg.qr(regressors.T)[0].T
        cuts = np.flatnonzero(np.diff(q) > 0)
        allowed = cuts[(cuts + 1 >= least) & (len(q) - cuts - 1 >= least)]
        running = pd.Series(x).groupby(entities.codes).cumsum().to_numpy()
        squares = np.cumsum(x**2 - x * (2 * running - x) / entities.sizes[entities.codes])
        explained = sum(np.cumsum(x * column) ** 2 for column in basis)
        return cls(x, entities, basis, allowed, least, squares, np.asarray(explained))

    @cached_property
    def cuts(self) -> np.ndarray:
        """The allowed cuts at which the other regressors do not explain the new one."""
        at = self.allowed
        return at[self.squares[at] - self.explained[at] > RANK_TOLERANCE * np.cumsum(self.x**2)[at]]

    def resids(self, y: np.ndarray) -> np.ndarray:
        """Of a demeaned outcome."""
        return y - (self.basis @ y) @ self.basis

    def profile(self, y: np.ndarray) -> Profile:
        resids, at = self.resids(y), self.cuts
        gains = np.cumsum(self.x * resids)[at] ** 2 / (self.squares[at] - self.explained[at])
        return Profile(at, resids @ resids - gains, resids @ resids)

    def given(self, cut: int) -> "CutSearch":
        """With a threshold there among the regressors."""
        codes, column = self.entities.codes, self.x.copy()
        column[cut + 1 :] = 0
        column = self.resids(column - (np.bincount(codes, column) / self.entities.sizes)[codes])
        column /= np.linalg.norm(column)
        return replace(
            self,
            basis=np.vstack([self.basis, column]),
            allowed=self.allowed[np.abs(self.allowed - cut) >= self.least],
            explained=self.explained + np.cumsum(self.x * column) ** 2,
        )
