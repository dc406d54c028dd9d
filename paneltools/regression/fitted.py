"""What a result keeps of its regression for predictions and later tests: arrays that the fit had made anyway."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.formula import Factor, Term, Terms
from paneltools.core.learned import Coding
from paneltools.regression.absorb import Layout
from paneltools.regression.covariance import Dependence
from paneltools.regression.equation import Equation
from paneltools.regression.groups import Groups, factor_levels
from paneltools.regression.least_squares import Solution


@dataclass(frozen=True, eq=False)
class Fitted:
    """A solved regression without its panel."""

    solution: Solution
    layout: Layout
    dependence: Dependence
    codings: dict[Terms, Coding]  # of the regressors, dropped ones included
    columns: dict[str, int]  # the place of each among the projected columns
    rows: np.ndarray | None  # positions in the data; None for all
    levels: dict[
        Factor, tuple[np.ndarray, pd.Index]
    ]  # of the effects' factors: codes by row of the data, labels
    renamed: bool  # whether a draw gave new names to the levels of an effect

    @classmethod
    def of(cls, equation: Equation, dependence: Dependence, scope: Mapping[str, Any]) -> "Fitted":
        sample, variables, panel = equation.sample, equation.sample.variables, equation.sample.panel
        model, is_first_stage = variables.model, equation.solution.outcome != 0
        parts = [(model.exogenous, variables.exogenous, 1)]
        after = 1 + len(variables.exogenous.names)
        if is_first_stage:
            parts.append((model.instruments, variables.instruments, after + len(variables.endogenous.names)))
        else:
            parts.append((model.endogenous, variables.endogenous, after))
        factors = {factor for effect in model.absorbed_levels for factor in effect}
        return cls(
            solution=equation.solution,
            layout=sample.layout,
            dependence=dependence,
            codings={terms: part.coding for terms, part, _ in parts if part.coding is not None},
            columns={name: at for _, part, start in parts for at, name in enumerate(part.names, start)},
            rows=None if isinstance(sample.rows, slice) else sample.rows,
            levels={factor: factor_levels(factor, panel, scope) for factor in factors},
            renamed=panel.is_draw and any(factor.categorised.column == panel.entity for factor in factors),
        )

    def labels(self, effect: Term, groups: Groups) -> pd.Index:
        """The levels of an effect, in the order of their codes."""
        one_row = np.empty(len(groups), dtype=np.int64)
        one_row[groups.codes] = np.arange(len(groups.codes)) if self.rows is None else self.rows
        parts = [labels[codes[one_row]] for codes, labels in map(self.levels.__getitem__, effect)]
        names = [factor.name for factor in effect]
        return parts[0].rename(names[0]) if len(parts) == 1 else pd.MultiIndex.from_arrays(parts, names=names)
