"""Evaluate a regression's variables on a panel, and choose the rows that it can use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from paneltools.core.design import Design
from paneltools.core.errors import PanelError, listing
from paneltools.core.panel import Panel
from paneltools.core.rows import RowsUsed
from paneltools.regression.absorb import Absorber, Layout
from paneltools.regression.groups import Groups, Slopes, singleton_rows
from paneltools.regression.model import Model


@dataclass(frozen=True, eq=False)
class Variables:
    """Everything that a regression reads, on every row. Missing numbers are NaN, and missing codes -1."""

    panel: Panel
    model: Model
    outcome: np.ndarray
    exogenous: Design
    endogenous: Design
    instruments: Design
    effects: list[np.ndarray]
    clusters: dict[str, np.ndarray]
    weights: np.ndarray | None
    slopes: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)  # codes and values

    def within(self, rows: np.ndarray | slice) -> "Variables":
        """With the categories that these rows have."""
        parts = {
            name: getattr(self, name).within(rows) for name in ("exogenous", "endogenous", "instruments")
        }
        return replace(self, **parts)

    def gaps(self) -> dict[str, np.ndarray]:
        """The rows that lack a value, for each variable that has any."""
        numbers = {self.model.outcome.name: self.outcome}
        for part in (self.exogenous, self.endogenous, self.instruments):
            numbers.update(zip(part.names, part.columns, strict=True))
        if self.weights is not None:
            numbers["the weights"] = self.weights
        codes = dict(zip(self.model.effect_names, self.effects, strict=True)) | self.clusters
        for term, (levels, values) in zip(self.model.slopes, self.slopes, strict=True):
            codes[term.name], numbers[term.variable.name] = levels, values
        gaps = {name: values < 0 for name, values in codes.items() if values.min() < 0}
        return gaps | {name: np.isnan(values) for name, values in numbers.items() if np.isnan(values.min())}


@dataclass(frozen=True, eq=False)
class Sample(RowsUsed):
    """The rows that one regression uses, and their levels and weights."""

    variables: Variables
    effects: list[Groups]
    weights: np.ndarray | None

    @property
    def absorbs(self) -> bool:
        return bool(self.effects or self.variables.slopes)

    @cached_property
    def layout(self) -> Layout:
        model, absorbed = self.variables.model, list(self.effects)
        levels = dict(zip(model.effects, self.effects, strict=True)) if model.slopes else {}
        for term, (codes, values) in zip(model.slopes, self.variables.slopes, strict=True):
            if term.effect not in levels:
                levels[term.effect] = Groups.of(codes[self.rows])
            own = levels[term.effect]
            absorbed.append(Slopes(own.codes, own.sizes, values[self.rows].copy()))
        return Layout(self.nobs, absorbed, self.weights)

    @cached_property
    def absorber(self) -> Absorber:
        return self.layout.absorber()


def select(
    variables: Variables, *, drop_singletons: bool, excluded: Mapping[str, np.ndarray] | None = None
) -> Sample:
    """Drop the rows with a missing value, a zero weight or an `excluded` cause, and then singletons."""
    causes: dict[str, np.ndarray] = {}
    if gaps := variables.gaps():
        causes["missing values"] = np.logical_or.reduce(list(gaps.values()))
    if variables.weights is not None:
        causes["zero weight"] = variables.weights == 0
    causes.update(excluded or {})
    used = RowsUsed.of(variables.panel, causes)
    while used.nobs:
        effects = [Groups.of(codes[used.rows]) for codes in variables.effects]
        singletons = singleton_rows(effects) if drop_singletons else np.empty(0, dtype=int)
        if not len(singletons):
            weights = None if variables.weights is None else variables.weights[used.rows].copy()
            return Sample(used.panel, used.rows, used.dropped, variables.within(used.rows), effects, weights)
        used = used.only(np.delete(used.positions, singletons), "singletons")
    raise _no_rows(used, [name for name, lacks in gaps.items() if lacks.all()])


def _no_rows(used: RowsUsed, empty: Sequence[str]) -> PanelError:
    details = [f"Every row lacks {listing(empty)}."] if empty else []
    if "singletons" in used.dropped:
        details.append("Each level of an effect needs at least two rows.")
    if used.panel.learned.calendar is not None:  # read only if the model looks at other periods
        details.append(f"Note that {used.panel.calendar.describe()}.")
    return PanelError(
        " ".join(
            [
                "No row is left to fit.",
                used.losses(),
                *details,
                "Use more periods or fewer lags, or check the variables.",
            ]
        )
    )
