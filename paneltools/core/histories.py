"""Entities' complete rows in order of time: the layout of the estimators that follow firms until they exit."""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from paneltools.core.columns import runs
from paneltools.core.errors import PanelError
from paneltools.core.formula import Factor, column_named, parse_factor, syntax_tree
from paneltools.core.labels import draw_index
from paneltools.core.panel import Panel
from paneltools.core.rows import RowsUsed, on_index


@dataclass(frozen=True, eq=False)
class Histories(RowsUsed):
    """Arrays (..., row) on the rows in use, sorted by entity and period. A bootstrap can draw from it."""

    rows: np.ndarray  # (row,): positions in the panel
    lengths: np.ndarray  # (entity,): its rows here, perhaps none
    follows: np.ndarray  # (row,): whether the row before is the same entity's previous period
    values: Mapping[str, np.ndarray]
    is_draw: bool = False

    @classmethod
    def lay_out(
        cls,
        panel: Panel,
        values: Mapping[str, np.ndarray],
        missing: Mapping[str, np.ndarray],
        exit: str | bool | None,
    ) -> Self:
        """Lay out `values` (..., panel row). `missing` masks the rows to drop, by cause; the first counts.

        With `exit` it adds "stays", and "at_risk": the rows before the last period, whose fate is known.
        """
        usable = RowsUsed.of(panel, missing)
        rows = usable.positions
        rows = rows[np.lexsort((panel.periods[rows], panel.entity_codes[rows]))]
        follows = np.zeros(len(rows), dtype=bool)
        follows[1:] = panel.lag_rows(1)[rows[1:]] == rows[:-1]
        if not follows.any():
            raise PanelError(
                f"No {panel.entity} has complete rows in two consecutive periods, which the law of motion "
                f"needs. {usable.losses()} Check the data, and number the periods 1, 2, ... if they are "
                "years apart."
            )
        if exit:
            values = {**values, "stays": ~panel.exits(exit), "at_risk": panel.periods < panel.last_period}
        lengths = np.bincount(panel.entity_codes[rows], minlength=panel.nunits)
        return cls(panel, rows, usable.dropped, lengths, follows, _at(values, rows))

    def __getitem__(self, name: str) -> np.ndarray:
        return self.values[name]

    @property
    def nunits(self) -> int:
        return len(self.lengths)

    def take(self, units: np.ndarray) -> Self:
        at = runs(self.lengths, units)
        lengths, follows, values = self.lengths[units], self.follows[at], _at(self.values, at)
        return type(self)(self.panel, self.rows[at], {}, lengths, follows, values, is_draw=True)

    @cached_property
    def now(self) -> np.ndarray:
        """The later row of each pair of consecutive periods."""
        return np.flatnonzero(self.follows)

    @cached_property
    def before(self) -> np.ndarray:
        """The earlier row of each pair."""
        return self.now - 1

    @property
    def entity_codes(self) -> np.ndarray:
        return np.repeat(np.arange(self.nunits), self.lengths)

    @property
    def nentities(self) -> int:
        return int(np.count_nonzero(self.lengths))

    def on_index(self, values: np.ndarray, name: str | Sequence[Any]) -> Any:
        """In a draw, the index is (new entity, time)."""
        if self.is_draw:
            return on_index(self._draw_index, values, slice(None), name)
        return super().on_index(values, name)

    @cached_property
    def _draw_index(self) -> pd.MultiIndex:
        times = self.panel.column(str(self.panel.time)).array.take(self.rows)
        return draw_index(self.entity_codes, times, [self.panel.entity, self.panel.time])


def _at(values: Mapping[str, np.ndarray], rows: np.ndarray) -> dict[str, np.ndarray]:
    return {name: array.take(rows, axis=-1) for name, array in values.items()}


def as_factor(text: str, panel: Panel) -> Factor:
    """An argument that is a column's name, however odd, or a term such as "np.log(x)"."""
    return Factor(f"Q({text!r})") if text in panel and not text.isidentifier() else parse_factor(text)


def missing_rows(factor: Factor, values: np.ndarray, panel: Panel) -> dict[str, np.ndarray]:
    """Where a variable is NaN, by cause: its data is missing, or is there and has no logarithm."""
    lacking = np.isnan(values)
    words = {column_named(node) for node in ast.walk(syntax_tree(factor.code))}
    undefined = lacking & (not factor.operators and factor.column is None and not words & {"L", "F", "D"})
    for name in words:
        if name is not None and name in panel and undefined.any():
            undefined &= panel.column(name).notna().to_numpy()
    return {f"missing {factor.name}": lacking & ~undefined, f"undefined {factor.name}": undefined}


def undefined_doubts(dropped: Mapping[str, int]) -> list[str]:
    """A warning for rows that were lost although their data is there."""
    return [
        f"{cause.removeprefix('undefined ')} is undefined in {count:,} rows, as the log of a negative number "
        "is. They are left out, which selects the sample."
        for cause, count in dropped.items()
        if count and cause.startswith("undefined ")
    ]
