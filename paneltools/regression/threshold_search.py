"""The search for the thresholds of one slope in a fixed-effects regression, one threshold at a time."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from paneltools.regression.groups import Groups
from paneltools.regression.running_splits import RunningSplits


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

    entities: Groups
    basis: np.ndarray  # (column, row): orthonormal, spanning the demeaned regressors
    least: int  # of a regime's rows
    splits: RunningSplits  # at the cuts that leave so many rows in every regime, and identify a new slope

    @classmethod
    def of(
        cls, x: np.ndarray, q: np.ndarray, regressors: np.ndarray, entities: Groups, least: int
    ) -> "CutSearch":
        """`x` is the regressor whose slope changes, before demeaning."""
        basis = np.linalg.qr(regressors.T)[0].T
        cuts = np.flatnonzero(np.diff(q) > 0)
        allowed = cuts[(cuts + 1 >= least) & (len(q) - cuts - 1 >= least)]
        splits = RunningSplits.of(x[None], entities.codes, basis, allowed)
        return cls(entities, basis, least, splits.only(splits.full_rank))

    @property
    def cuts(self) -> np.ndarray:
        return self.splits.cuts

    def resids(self, y: np.ndarray) -> np.ndarray:
        """Of a demeaned outcome."""
        return y - (self.basis @ y) @ self.basis

    def profile(self, y: np.ndarray) -> Profile:
        resids = self.resids(y)
        return Profile(self.cuts, resids @ resids - self.splits.gains(resids[None]), resids @ resids)

    def given(self, cut: int) -> "CutSearch":
        """With a threshold there among the regressors."""
        codes, column = self.entities.codes, self.splits.added[0].copy()
        column[cut + 1 :] = 0
        column = self.resids(column - (np.bincount(codes, column) / self.entities.sizes)[codes])
        column /= np.linalg.norm(column)
        splits = self.splits.net_of(column)
        splits = splits.only(splits.full_rank & (np.abs(self.cuts - cut) >= self.least))
        return replace(self, basis=np.vstack([self.basis, column]), splits=splits)
