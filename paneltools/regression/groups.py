"""Partitions of the rows: the levels of an effect, or clusters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.columns import crossed, factorize, is_numeric
from paneltools.core.design import variable
from paneltools.core.errors import PanelError
from paneltools.core.expression import Categories, factor_value
from paneltools.core.formula import Factor, Term
from paneltools.core.panel import Panel

CHUNK = 32_768


def chunks(nrows: int) -> list[slice]:
    """Runs of rows whose temporaries stay in the processor's cache."""
    return [slice(start, start + CHUNK) for start in range(0, nrows, CHUNK)]


@dataclass(frozen=True, eq=False)
class Groups:
    """Each row's group, numbered from 0 with no group empty, and each group's count of rows."""

    codes: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(cls, codes: np.ndarray) -> "Groups":
        """From non-negative codes, some of which may be unused."""
        sizes = np.bincount(codes)
        if sizes.all():
            return cls(codes, sizes)
        return cls((np.cumsum(sizes > 0) - 1)[codes], sizes[sizes > 0])

    def __len__(self) -> int:
        return len(self.sizes)

    def sums(self, values: np.ndarray, scale: np.ndarray | None = None) -> np.ndarray:
        """(column, row), times `scale` (row,), summed to (column, group)."""
        totals = np.zeros((len(values), len(self)))
        for rows in chunks(len(self.codes)):
            for total, column in zip(totals, values[:, rows], strict=True):
                np.add.at(total, self.codes[rows], column if scale is None else column * scale[rows])
        return totals

    def entries(self, scale: np.ndarray | None = None) -> np.ndarray | None:
        """Each row's value in the dummy of its own group, times `scale`. None stands for ones."""
        return scale

    def spread(self, by_level: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        """The dummies times their coefficients (..., group): (..., row)."""
        return by_level.take(self.codes[rows], axis=-1)

    def is_nested_in(self, outer: "Groups") -> bool:
        """Whether each group lies inside one of the outer groups."""
        if self.codes is outer.codes:
            return True
        if len(self) < len(outer):
            return False
        home = np.full(len(self), -1)
        for rows in chunks(len(self.codes)):
            codes, homes = self.codes[rows], outer.codes[rows]
            before = home[codes]
            home[codes] = homes
            if ((before >= 0) & (before != homes)).any() or (home[codes] != homes).any():
                return False
        return True


@dataclass(frozen=True, eq=False)
class Slopes(Groups):
    """Groups whose dummies are multiplied by a variable."""

    values: np.ndarray  # (row,)

    def sums(self, values: np.ndarray, scale: np.ndarray | None = None) -> np.ndarray:
        return super().sums(values, self.entries(scale))

    def entries(self, scale: np.ndarray | None = None) -> np.ndarray:
        return self.values if scale is None else self.values * scale

    def spread(self, by_level: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        return super().spread(by_level, rows) * self.values[rows]


def effect_codes(effect: Term, panel: Panel, scope: Mapping[str, Any]) -> np.ndarray:
    """Each row's level of an effect; -1 where missing."""
    codes = _factor_codes(effect[0], panel, scope)
    for factor in effect[1:]:
        codes = crossed(codes, _factor_codes(factor, panel, scope))
    return codes


def _factor_codes(factor: Factor, panel: Panel, scope: Mapping[str, Any]) -> np.ndarray:
    factor = factor.categorised
    if factor.column is not None and not factor.operators:
        return panel.group_codes(factor.column)
    return factor_levels(factor, panel, scope)[0]


def factor_levels(factor: Factor, panel: Panel, scope: Mapping[str, Any]) -> tuple[np.ndarray, pd.Index]:
    """One factor of an effect as codes (-1 where missing) and their labels."""
    factor = factor.categorised
    if factor.column is not None and not factor.operators:
        return panel.codes(factor.column)
    if factor.column is not None and "D" not in factor.operators:
        factor = Factor(f"C({factor.code})", factor.operators)
    value = factor_value(factor, panel, scope)
    if isinstance(value, np.ndarray) and value.ndim > 1:
        raise PanelError(
            f"{factor.name} has several columns, so it is no effect. Put it among the regressors."
        )
    if isinstance(value, Categories):
        return value.codes, pd.Index(value.levels, tupleize_cols=False)
    return factorize(value)


def slope_values(factor: Factor, panel: Panel, scope: Mapping[str, Any]) -> np.ndarray:
    """The variable of an absorbed slope. A time column of dates or Periods counts in periods."""
    is_time = factor.column is not None and factor.column == panel.time and not factor.operators
    if is_time and not is_numeric(panel.column(str(panel.time))):
        return panel.periods.astype(float)
    return variable(factor, panel, scope)


def singleton_rows(effects: Sequence[Groups]) -> np.ndarray:
    """The rows that are alone in a level, or become so when such rows go."""
    if all(effect.sizes.min() > 1 for effect in effects):
        return np.empty(0, dtype=int)
    # Once a level has one row left, the sum of its row numbers is that row, so a round never scans the data.
    positions = np.arange(len(effects[0].codes))
    sizes = [effect.sizes.copy() for effect in effects]
    row_sums = [np.zeros(len(effect), dtype=np.int64) for effect in effects]
    for effect, row_sum in zip(effects, row_sums, strict=True):
        np.add.at(row_sum, effect.codes, positions)
    alone = [row_sum[size == 1] for size, row_sum in zip(sizes, row_sums, strict=True)]
    gone = []
    while len(rows := np.unique(np.concatenate(alone))):
        gone.append(rows)
        alone = []
        for effect, size, row_sum in zip(effects, sizes, row_sums, strict=True):
            levels = effect.codes[rows]
            np.subtract.at(size, levels, 1)
            np.subtract.at(row_sum, levels, rows)
            alone.append(row_sum[levels[size[levels] == 1]])
    return np.concatenate(gone)
