"""What `random_effects` and `between` share: a pooled regression's columns, and their means by entity."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError
from paneltools.core.panel import Panel
from paneltools.regression.entity_sample import parse_plain
from paneltools.regression.equation import Equation, fit_equation
from paneltools.regression.groups import Groups
from paneltools.regression.least_squares import Projected
from paneltools.regression.spec import RegressionSpec


def check_plain(formula: str, purpose: str) -> None:
    """Refuse effects, instruments and a model without its constant."""
    if not parse_plain(formula, purpose)[1].intercept:
        raise PanelError(f'{purpose} needs its constant. Remove the "- 1" or "0 +".')


@dataclass(frozen=True, eq=False)
class EntityMeans:
    """Pooled least squares, whose columns are centred with the outcome first, and the columns' entity means."""

    pooled: Equation
    entities: Groups
    means: np.ndarray  # (column, entity)

    @classmethod
    def of(cls, spec: RegressionSpec[Any], panel: Panel, purpose: str) -> "EntityMeans":
        panel.require(purpose, time=False)
        sample = spec._sample(spec._variables(panel))
        entities = Groups.of(panel.entity_codes[sample.rows])
        if entities.sizes.max() < 2:
            raise PanelError(
                f"{purpose} needs entities with several periods, but each has one complete row. {sample.losses()} "
                "For a cross-section, use feols."
            )
        pooled = fit_equation(sample)
        if pooled.solution.is_exact:
            raise PanelError("The model fits the outcome exactly, so it has no errors. Check the formula.")
        return cls(pooled, entities, entities.sums(pooled.solution.data.values) / entities.sizes)

    @property
    def data(self) -> Projected:
        return self.pooled.solution.data

    def less_means(self, shares: np.ndarray | float) -> Projected:
        """The columns less a share (entity,) of their entity means."""
        values = self.data.values - (shares * self.means)[:, self.entities.codes]
        return replace(self.data, values=values, gram=values @ values.T)

    @property
    def between(self) -> Projected:
        """The means, each weighted by its rows so that rank is judged on the scale of the pooled columns."""
        values = self.means * np.sqrt(self.entities.sizes)
        return replace(self.data, values=values, gram=values @ values.T)

    def between_columns(self) -> list[int]:
        """The regressors whose means the earlier ones' means do not explain. There must be entities to spare."""
        kept = self.between.independent(self.pooled.solution.regressors)
        if len(self.entities) <= len(kept):
            raise PanelError(
                f"The regression of entity means has {len(kept)} coefficients, and needs more entities than "
                f"that, but there are {len(self.entities)}. Use fewer regressors, or fixed effects in feols."
            )
        return kept

    def for_linearmodels(self, columns: list[int]) -> tuple[pd.Series, pd.DataFrame, np.ndarray]:
        """The outcome and these columns in units of their spread, since it judges rank in any; and the units."""
        scales = np.sqrt(self.data.gram.diagonal()[[0, *columns]] / len(self.entities.codes))
        codes = self.entities.codes
        index = pd.MultiIndex.from_arrays([codes, pd.Series(codes).groupby(codes).cumcount()])
        frame = pd.DataFrame(self.data.values[[0, *columns]].T / scales, index).add_prefix("v")
        return frame["v0"], frame.drop(columns="v0"), scales
