"""The complete rows of a VAR by least squares, of a panel or of one time series."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError
from paneltools.core.linalg import RANK_TOLERANCE, independent_columns, rounding_noise
from paneltools.core.panel import Panel
from paneltools.core.rows import RowsUsed
from paneltools.regression.groups import Groups

PERIOD_MEAN = "period mean of "  # how the names of a mean group's added regressors start
NO_PERIOD_MEANS = (
    "A mean group's forecast would need the period means to come. Refit with time_effects=False."
)
SHORT_PANEL = 30  # rows an entity below which the uncorrected bias, of order 1 / T, is flagged
ABSORBED = 1e-20  # of a column's sum of squares: if the effects leave no more, it is rounding


@dataclass(frozen=True, eq=False)
class VarRows:
    """Rows sorted by entity and period."""

    outcomes: np.ndarray  # (row, equation)
    regressors: np.ndarray  # (row, name)
    names: list[str]
    entities: np.ndarray  # the panel's codes
    periods: np.ndarray  # calendar numbers
    positions: np.ndarray  # in the panel

    def __len__(self) -> int:
        return len(self.positions)

    def only(self, rows: np.ndarray) -> Self:
        arrays = ("outcomes", "regressors", "entities", "periods", "positions")
        return replace(self, **{name: getattr(self, name)[rows] for name in arrays})

    def columns(self, names: list[str]) -> np.ndarray:
        return self.regressors[:, [self.names.index(name) for name in names]]

    def keeping(self, names: list[str]) -> Self:
        return replace(self, regressors=self.columns(names), names=names)

    def adding(self, names: list[str], columns: np.ndarray) -> Self:
        return replace(self, regressors=np.hstack([self.regressors, columns]), names=[*self.names, *names])

    @property
    def by_entity(self) -> Groups:
        return Groups.of(self.entities)

    @property
    def by_period(self) -> Groups:
        return Groups.of(np.unique(self.periods, return_inverse=True)[1])

    @property
    def first_half(self) -> np.ndarray:
        """Which rows are among the first floor(n / 2) of their entity's n."""
        groups = self.by_entity
        ends = np.cumsum(groups.sizes) - groups.sizes + groups.sizes // 2
        return np.arange(len(self)) < ends[groups.codes]

    def period_means(self, values: np.ndarray) -> np.ndarray:
        """(period, column) from (row, column)."""
        periods = self.by_period
        return (periods.sums(values.T) / periods.sizes).T

    def neffects(self, time_effects: bool) -> int:
        return len(self.by_entity) + (len(self.by_period) - 1 if time_effects else 0)

    def demeaned(self, values: np.ndarray, time_effects: bool) -> np.ndarray:
        """(row, column) net of the entity effects, and of the period effects if asked."""
        from paneltools.regression.absorb import Absorber  # slow to import, and a GMM fit needs none

        columns = np.array(values.T, order="C")
        effects = [self.by_entity, self.by_period] if time_effects else [self.by_entity]
        Absorber(effects).remove(columns, np.einsum("cr,cr->c", columns, columns))
        return columns.T


def complete_rows(panel: Panel, missing: np.ndarray) -> RowsUsed:
    """The rows of the subset that are not `missing`, sorted by entity and period."""
    used = RowsUsed.of(panel, {"missing value or lag": missing})
    if not used.nobs:
        raise PanelError(
            f"Too few periods: no row has all its lags. {used.losses()} {panel.calendar.describe()}."
        )
    rows = used.positions
    return replace(used, rows=rows[np.lexsort((panel.periods[rows], panel.entity_codes[rows]))])


def explained_columns(raw: np.ndarray, demeaned: np.ndarray) -> list[int]:
    """The columns of (row, column) that the effects and the earlier columns explain."""
    gram = demeaned.T @ demeaned
    floor = np.maximum(RANK_TOLERANCE * np.diag(gram), ABSORBED * np.einsum("rc,rc->c", raw, raw))
    noise = np.array([rounding_noise(column, slice(None)) for column in raw.T])
    return sorted(set(range(len(gram))) - set(independent_columns(gram, floor, noise).tolist()))


def as_one_entity(series: Panel) -> Panel:
    """One time series, whose time is its `time` column or else its index."""
    data, time = series.data, series.time
    times = data.index if time is None else pd.Index(series.column(time))
    if times.has_duplicates:
        raise PanelError(
            f"The time {times[times.duplicated()][0]} occurs twice. For a panel, name both entity= and time=."
        )
    if time is None and data.index.name is None and data.index.dtype.kind == "i":
        for name, column in data.items():
            is_time = column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype)
            is_time |= str(name).lower() in ("year", "quarter", "month", "date", "period")
            if is_time and not (column.is_unique and column.sort_index().is_monotonic_increasing):
                raise PanelError(
                    f"The row numbers would serve as time, but {name!r} does not rise with them. For a panel "
                    "name entity= and time=, and for one series time=."
                )
    name = time or data.index.name or "time"
    name = f"({name} in the index)" if time is None and name in data.columns else name
    panel = Panel(data.reset_index(drop=True).assign(**{"series ": 0, name: times}), "series ", name)
    panel.inside, panel.learned, panel.evaluated = series.inside, series.learned, series.evaluated
    return panel
