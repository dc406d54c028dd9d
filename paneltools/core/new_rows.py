"""Turn new data into a fit's columns. The fit's record is applied, and nothing is learned again."""

import ast
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.calendar import Calendar, read_calendar
from paneltools.core.design import design_as_fitted
from paneltools.core.errors import PanelError, listing
from paneltools.core.expression import Categories, Value, factor_value
from paneltools.core.formula import Factor, syntax_tree
from paneltools.core.keys import as_frame, entity_name
from paneltools.core.learned import Learned
from paneltools.core.panel import Panel

_SUMMARIES = {"mean", "median", "std", "var", "min", "max", "sum", "quantile", "rank", "groupby", "qcut"}
_SUMMARIES |= {"average", "percentile", "nanmean", "nanmedian", "nanstd", "nanmin", "nanmax"}


class NewRows:
    """`data` as a `panel` under the record `learned` of a fit of `spec`.

    The terms are those of `learned.codings`, and `others` are any further factors that will be read. `doubts`
    collects what the caller should warn of. `entity` is the fit's, for data that has it as a column.
    """

    def __init__(
        self,
        data: pd.DataFrame,
        spec: Any,
        learned: Learned,
        others: Iterable[Factor] = (),
        *,
        entity: str | None = None,
        needs_calendar: bool = False,
    ) -> None:
        factors, self.scope = [*learned.factors, *others], spec._scope
        self.index = (data := as_frame(data)).index
        self.doubts: list[str] = []
        if needs_calendar or any(factor.looks_across_time for factor in factors):
            keys = spec.entity, spec.time
            if data.index.nlevels != 2 and learned.calendar is not None:
                keys = spec.entity or entity, spec.time or learned.calendar.name
            self.panel = Panel(data, *keys)
            self.panel.require("A prediction with lags or trends")
            if learned.calendar is not None:
                self.panel.learned.calendar = _on_grid(self.panel, learned.calendar)
        else:
            is_joined = isinstance(spec.entity, tuple) and any(
                entity_name(spec.entity) in factor.names_read for factor in factors
            )
            self.panel = Panel(_without_keys(data), spec.entity if is_joined else None)
        self.panel.learned.states, self.panel.learned.codings = dict(learned.states), dict(learned.codings)
        for code in sorted({factor.code for factor in factors if factor.categorised.column is None}):
            self._refuse_relearning(Factor(code))
        self.complete = np.ones(self.panel.nrows, dtype=bool)  # other rows are NaN whatever their levels
        for factor in learned.factors:
            value = factor_value(factor, self.panel, self.scope)
            is_missing = value.codes < 0 if isinstance(value, Categories) else np.isnan(value)
            self.complete &= ~is_missing.reshape(self.panel.nrows, -1).any(axis=1)
        if not self.complete.any():
            self.doubts.append(
                "Every prediction is NaN, as no row has all its regressors. Lags come from the data given: "
                "pass the earlier periods too, and select the rows that you want from the result."
            )

    def columns(self) -> dict[str, np.ndarray]:
        """Every column on record, by name. It is NaN in a row with a level that the fit did not use."""
        columns: dict[str, np.ndarray] = {}
        for terms, coding in self.panel.learned.codings.items():
            design = design_as_fitted(terms, self.panel, self.scope, np.zeros(self.panel.nrows, dtype=bool))
            columns.update(zip(design.names, design.columns, strict=True))
            for factor, levels in coding.levels.items():
                value = factor_value(factor, self.panel, self.scope)
                assert isinstance(value, Categories)
                unseen = self.complete & (value.with_levels(levels).codes < 0)
                lacking = [value.levels[code] for code in np.unique(value.codes[unseen])]
                self.note_unseen(factor.name, np.count_nonzero(unseen), lacking)
        return columns

    def note_unseen(self, name: str, count: int | np.integer, levels: Iterable[Any]) -> None:
        if count:
            self.doubts.append(
                f"{count:,} predictions are NaN because the fit used no row with their level of {name}: "
                f"{listing(levels)}."
            )

    def _refuse_relearning(self, factor: Factor) -> None:
        """Such as x - x.mean(). It shows in the expression's words, or in other values on a part of the rows."""
        words = {node.attr for node in ast.walk(syntax_tree(factor.code)) if isinstance(node, ast.Attribute)}
        depends = bool(words & _SUMMARIES)
        units = self.panel.unit_codes
        for rows in (units % 2 == 0, units == units.max()) if units.max() and not depends else ():
            part = self.panel.subset(rows)
            part.learned.states = self.panel.learned.states
            whole = factor_value(factor, self.panel, self.scope)[np.flatnonzero(rows)]
            depends |= has_changed(whole, factor_value(factor, part, self.scope))
        if depends:
            raise PanelError(
                f"{factor.code} depends on other rows, so it would mean something else in new data. Make it a "
                "column of both frames, or use center(x) or standardize(x), which the fit remembers."
            )


def has_changed(before: Value, now: Value) -> bool:
    """Whether any row that had a value has another."""
    if isinstance(before, Categories) and isinstance(now, Categories):
        return bool(((before.codes >= 0) & (now.with_levels(before.levels).codes != before.codes)).any())
    if isinstance(before, Categories) or isinstance(now, Categories):
        return False  # another type, which the design refuses
    return bool((np.isfinite(before) & ~np.isclose(before, now, rtol=1e-9, atol=1e-12)).any())


def _without_keys(data: pd.DataFrame) -> pd.DataFrame:
    """With its index as columns: without lags, a row may repeat an entity and time, or have none."""
    if data.index.nlevels != 2:
        return data
    names = [
        role if name is None else name
        for name, role in zip(data.index.names, ("entity", "time"), strict=True)
    ]
    flat = data.reset_index(drop=True)
    for level, name in enumerate(names):
        if name not in flat.columns:
            flat[name] = data.index.get_level_values(level).array
    return flat


def _on_grid(panel: Panel, fitted: Calendar) -> Calendar:
    """The panel's calendar on the fit's grid: two quarters that lie a year apart are not two years."""
    own = read_calendar(str(panel.time), panel.codes(str(panel.time))[1])
    if own.frequency == fitted.frequency:
        numbers, phases = np.divmod(own.numbers - fitted.origin, fitted.step)
        if not phases.any():
            return replace(fitted, labels=own.labels, numbers=numbers)
    elif fitted.frequency is not None and isinstance(own.labels, pd.DatetimeIndex):
        numbers = np.array([fitted.number(label) for label in own.labels])
        if (np.diff(numbers) > 0).all():
            return replace(fitted, labels=own.labels, numbers=numbers)
    raise PanelError(f"The new times are not on the fit's grid, where {fitted.describe()}. Use that grid.")
