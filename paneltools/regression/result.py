"""The result of `feols`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError
from paneltools.core.inference import HypothesisTest, critical_value, interval_frame
from paneltools.core.result import Result
from paneltools.regression.margins import Interactions, MarginalEffect
from paneltools.report.numbers import format_frame
from paneltools.report.tables import Table


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FeolsResult(Result):
    """A regression with absorbed effects. `nentities` is 0 where the data has no entity.

    Attributes
    ----------
    rsquared, rsquared_within : float
        The share explained of the outcome's variance, and of what the effects leave of it (NaN without any).
    absorbed : dict
        Each effect's count of levels.
    collinear : tuple of str
        The regressors that were dropped.
    first_stage : dict
        For each endogenous regressor, its `FeolsResult` on the same rows.
    first_stage_tests : DataFrame or None
        For each endogenous regressor: the excluded instruments' f, df, pvalue and partial_rsquared, and
        Sanderson and Windmeijer's conditional_f.
    overid : HypothesisTest or None
        Hansen's J, or Sargan's statistic under classical errors; NaN when exactly identified.
    """

    rsquared: float
    rsquared_within: float
    absorbed: dict[str, int]
    collinear: tuple[str, ...]
    first_stage: dict[str, "FeolsResult"] = field(default_factory=dict)
    first_stage_tests: pd.DataFrame | None = None
    overid: HypothesisTest | None = None
    _outcome: str
    _interactions: Interactions

    def marginal_effect(self, of: str, by: str, *, at: Any = None, level: float = 0.95) -> MarginalEffect:
        """The slope in `of` at values of `by`: b_x + b_xz z, with variance V_x + 2 z V_x,xz + z² V_xz.

        Other variables that interact with `of` are held at their means.

        Parameters
        ----------
        of, by : str
            Two variables that the formula interacts, as in ``x * z``.
        at : number or list, optional
            The values of `by`. By default its categories or few values, or 41 points across its range.
        level : float
            The coverage of the intervals.

        Examples
        --------
        >>> data = pt.datasets.investment_panel(firms=200)
        >>> fit = pt.feols("ik ~ cfk * ds | firm + year", data)
        >>> fit.marginal_effect("cfk", by="ds", at=[-0.1, 0.0, 0.1]).effects.shape
        (3, 4)
        """
        interactions, params = self._interactions, self.params
        regressor, moderator = interactions.factor(of), interactions.factor(by)
        if moderator not in interactions.spreads:
            raise PanelError(
                f"{by} is not a single variable in an interaction. Add {of}:{by} to the formula."
            )
        spread = interactions.spreads[moderator]
        values = spread.values if at is None else np.atleast_1d(np.asarray(at, dtype=object)).tolist()
        if not values:
            raise PanelError(f"at= is empty. Give at least one value of {by}.")
        names = list(params.index)
        weights = np.array([interactions.slope((regressor,), {moderator: value}, names) for value in values])
        variances = np.einsum("vk,vk->v", weights @ self.cov.to_numpy(), weights)
        effects = interval_frame(
            weights @ params.to_numpy(),
            np.sqrt(np.maximum(variances, 0)),
            pd.Index(values, name=moderator.name),
            critical_value(level, self.df_resid),
        )
        return MarginalEffect(
            effects=effects, _names=(self._outcome, regressor.name, moderator.name), _spread=spread
        )

    def _title(self) -> str:
        method = "Two-stage least squares" if self.first_stage else "Least squares"
        return f"{method} with fixed effects" if self.absorbed else method

    def _dependent(self) -> str:
        return self._outcome

    def _description(self) -> dict[str, Any]:
        facts = {"Dependent variable": self._outcome, "Standard errors": self._setup.describe_errors()}
        if self.first_stage:
            facts["Instruments"] = ", ".join(self.spec._model.instruments.names)
        return facts | ({"Weights": self.spec.weights} if self.spec.weights else {})

    def _statistics(self) -> dict[str, Any]:
        facts: dict[str, Any] = self._setup.effect_rows()
        facts["Observations"] = self.nobs
        if self.nentities:
            facts["Entities"] = self.nentities
        facts["R-squared"] = self.rsquared
        if self.absorbed:
            facts["Within R-squared"] = self.rsquared_within
        if (tests := self.first_stage_tests) is not None:
            facts |= {f"First-stage F, {name}": value for name, value in tests["f"].items()}
        if self.overid is not None and self.overid.df:
            facts["Sargan" if self.spec.cov == "classical" else "Hansen"] = self.overid
        return facts

    def _tables(self) -> list[Table]:
        tables = super()._tables() if len(self.params) else []
        if (tests := self.first_stage_tests) is not None:
            cells = format_frame(tests, {"f": 2, "pvalue": 3, "conditional_f": 2})
            cells.columns = ["F", "df", "p-value", "Partial R-squared", "Conditional F"]
            tables.append(Table(cells, title="Excluded instruments in the first stage"))
        return tables
