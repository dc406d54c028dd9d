"""Least squares at every candidate threshold at once, from running sums over the sorted rows."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from paneltools.core.columns import group_sums, runs
from paneltools.core.errors import PanelError, check_size
from paneltools.core.labels import draw_index
from paneltools.core.linalg import independent_columns
from paneltools.regression.running_splits import RunningSplits


@dataclass(frozen=True, eq=False)
class Rows:
    """The complete rows of a threshold VAR. One time series is a panel of one entity."""

    outcomes: np.ndarray  # (row, equation)
    lagged: np.ndarray  # (row, term)
    switches: np.ndarray  # (row, lag): the switching variable at lags 1 to delay; all but the last may be NaN
    entities: np.ndarray
    units: np.ndarray  # what a bootstrap draws: the row's entity, or the row itself in one series
    nunits: int
    entity: str | None
    positions: np.ndarray  # in `index`
    index: pd.Index
    dropped: dict[str, int]

    @property
    def switch(self) -> np.ndarray:
        return self.switches[:, -1]

    def take(self, units: np.ndarray) -> Self:
        lengths = np.bincount(self.units, minlength=self.nunits)
        rows, copies = runs(lengths, units), np.repeat(np.arange(len(units)), lengths[units])
        entities = np.unique(copies, return_inverse=True)[1] * (self.entity is not None)
        parts = self.outcomes[rows], self.lagged[rows], self.switches[rows], entities, copies, len(units)
        index = (
            draw_index(entities, np.arange(len(rows)), [self.entity, None])
            if self.entity
            else self.index[self.positions[rows]]
        )
        return type(self)(*parts, self.entity, np.arange(len(rows)), index, {})

    def demeaned(self, values: np.ndarray) -> np.ndarray:
        counts = np.bincount(self.entities)
        return values - (group_sums(values, self.entities, len(counts)) / counts[:, None])[self.entities]


class Search:
    """What a split at each candidate adds to the linear VAR: a constant and the lags, on the low rows."""

    def __init__(self, rows: Rows, trim: float) -> None:
        count, width = len(rows.switch), rows.lagged.shape[1] + 1
        check_size(4 * count * width**2, "The search for a threshold", "Use fewer variables, lags or rows.")
        self.rows = rows
        self.order = np.argsort(rows.switch, kind="stable")
        ordered = rows.switch[self.order]
        low = np.flatnonzero(np.diff(ordered) > 0) + 1  # the size of the low regime at each distinct value
        smaller = np.minimum(low, count - low)
        self.ends = low[(smaller / count >= trim - 1e-12) & (smaller > width)] - 1
        if not len(self.ends):
            raise PanelError(
                f"No threshold leaves each regime a share of {trim:g} and more rows than its {width} coefficients: "
                f"there are {count} usable periods. Use more data, a smaller trim or fewer lags."
            )
        self.candidates = ordered[self.ends]
        within = rows.demeaned(rows.lagged)
        if len(independent_columns(within.T @ within, 1e-13 * (rows.lagged**2).sum(axis=0))) < width - 1:
            raise PanelError("The lagged variables are constant or collinear. Drop one of the variables.")
        self.basis = np.linalg.qr(within)[0]
        standard = (rows.lagged - rows.lagged.mean(axis=0)) / rows.lagged.std(axis=0)
        added = np.c_[np.ones(count), standard][self.order].T.copy()
        self.splits = RunningSplits.of(added, rows.entities[self.order], self.basis[self.order].T, self.ends)
        self.residuals = self.residualised(rows.outcomes)

    def residualised(self, values: np.ndarray) -> np.ndarray:
        within = self.rows.demeaned(values)
        return within - self.basis @ (self.basis.T @ within)

    def gains(self, residuals: np.ndarray) -> np.ndarray:
        """The fall in the sum of squares over all equations, at each candidate."""
        return self.splits.gains(residuals.T[:, self.order])

    def threshold(self) -> float:
        gains = self.gains(self.residuals)
        return float(
            self.candidates[np.argmax(gains >= gains.max() * (1 - 1e-12))]
        )  # a tie goes to the lowest

    def sup_lm(self, residuals: np.ndarray) -> float:
        """The largest LM statistic over the candidates: the gain of residuals scaled to unit covariance."""
        return float(len(residuals) * self.gains(np.linalg.qr(residuals)[0]).max())

    def null_draw(self, rng: np.random.Generator) -> float:
        """`sup_lm` when the linear VAR's residuals get random signs and the regressors stay as they are."""
        signs = rng.choice([-1.0, 1.0], size=(len(self.residuals), 1))
        return self.sup_lm(self.residualised(self.residuals * signs))
