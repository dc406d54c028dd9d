"""The result of `feols`, and what it shares with that of `fepois`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, unknown
from paneltools.core.inference import HypothesisTest, critical_value, interval_frame
from paneltools.core.result import BY_ROW, Result
from paneltools.regression.anderson_rubin import AndersonRubin, anderson_rubin
from paneltools.regression.fitted import Fitted
from paneltools.regression.margins import Interactions, MarginalEffect
from paneltools.regression.predict import effect_values, linear_prediction
from paneltools.regression.wild import WildBootstrap, wild_bootstrap
from paneltools.report.numbers import format_frame
from paneltools.report.tables import Table


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AbsorbedResult(Result):
    """A fit of x'b plus absorbed effects."""

    absorbed: dict[str, int]
    collinear: tuple[str, ...]
    _outcome: str
    _fitted: Fitted | None = field(default=None, metadata=BY_ROW)

    @property
    def fixed_effects(self) -> dict[str, pd.Series]:
        """Each effect's values by level, and each slope's, as in ``"firm[[year]]"``.

        Every effect but the first is 0 at its lowest level. There is a warning if that does not pin them down.
        """
        return effect_values(self._rows("fixed_effects"), self.spec._model)

    def predict(self, data: pd.DataFrame) -> pd.Series:
        """x'b plus the effects for each row of `data`, with the levels and scales that the fit learned.

        Lags come from `data` itself, and `subset` does not apply. A row is NaN if it lacks a value, has a level
        that the fit did not use, or needs a sum of effects and coefficients that the fit does not identify.

        Examples
        --------
        >>> data = pt.datasets.investment_panel(firms=200)
        >>> fit = pt.feols("ik ~ cfk | firm + year", data)
        >>> bool((data["ik"] - fit.predict(data) - fit.resids).abs().max() < 1e-10)
        True
        """
        values, new = linear_prediction(self._rows("predict"), self.spec, self._learned, self._entity, data)
        return pd.Series(values, new.index, name="predicted")

    def _rows(self, purpose: str) -> Fitted:
        if self._fitted is None:
            raise PanelError(
                f"{purpose} needs the regression's own rows, which this result does not hold. Refit it with "
                "fit.spec.fit(data)."
            )
        return self._fitted

    def _dependent(self) -> str:
        return self._outcome

    def _description(self) -> dict[str, Any]:
        facts = {"Dependent variable": self._outcome, "Standard errors": self._setup.describe_errors()}
        return facts | ({"Weights": self.spec.weights} if self.spec.weights else {})

    def _statistics(self) -> dict[str, Any]:
        facts: dict[str, Any] = self._setup.effect_rows()
        facts["Observations"] = self.nobs
        if self.nentities:
            facts["Entities"] = self.nentities
        return facts

    def _tables(self) -> list[Table]:
        return super()._tables() if len(self.params) else []


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FeolsResult(AbsorbedResult):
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
        For each endogenous regressor: the excluded instruments' f, df, pvalue and partial_rsquared,
        Sanderson and Windmeijer's conditional_f, and Montiel Olea and Pflueger's effective_f (NaN with several).
    overid : HypothesisTest or None
        Hansen's J, or Sargan's statistic under classical errors; NaN when exactly identified.
    """

    rsquared: float
    rsquared_within: float
    first_stage: dict[str, "FeolsResult"] = field(default_factory=dict)
    first_stage_tests: pd.DataFrame | None = None
    overid: HypothesisTest | None = None
    _interactions: Interactions

    @property
    def rsquared_adj(self) -> float:
        """1 - (1 - R²) (N - 1) / (N - K), with the K of classical errors; without any constant, N for N - 1."""
        model = self.spec._model
        count = len(self.params) + sum(self.absorbed.values()) - len(model.effects[1:])
        total = self.nobs - bool(model.effects or model.has_intercept)
        return 1 - (1 - self.rsquared) * total / (self.nobs - count) if self.nobs > count else np.nan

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

    def wild_bootstrap(
        self, term: str, null: float = 0, draws: int = 9999, level: float = 0.95, seed: int = 0
    ) -> WildBootstrap:
        """The wild cluster bootstrap's test that a coefficient is `null`, and the interval that inverts it [1]_.

        With u the residuals of the fit under the null, a draw refits to that fit plus u or -u, by cluster, and
        takes the clustered t. The p-value is the share of draws with a t at least as large as the data's.

        Parameters
        ----------
        term : str
            The coefficient.
        null : float
            Its value under the hypothesis.
        draws : int
            The number of sign patterns. If G clusters have no more than this, each of the 2^G is used once.
        level : float
            The coverage of the interval.
        seed : int
            Of the signs.

        References
        ----------
        .. [1] Cameron, Gelbach and Miller (2008), "Bootstrap-Based Improvements for Inference with Clustered
           Errors", Review of Economics and Statistics 90, 414-427.

        Examples
        --------
        >>> fit = pt.feols("ik ~ cfk | firm + year", pt.datasets.investment_panel(firms=12))
        >>> test = fit.wild_bootstrap("cfk")
        >>> test.draws, bool(test.lower < fit.params["cfk"] < test.upper)
        (4096, True)
        """
        if self.first_stage:
            raise PanelError('wild_bootstrap takes no instruments. Use cov="jackknife" and anderson_rubin().')
        if not isinstance(term, str) or term not in self.params.index:
            raise unknown("coefficient", term, self.params.index)
        return wild_bootstrap(self._rows("wild_bootstrap"), term, null, draws, level, seed)

    def anderson_rubin(self, null: float = 0, level: float = 0.95) -> AndersonRubin:
        """A test and a confidence set for the one instrumented coefficient, valid with weak instruments [1]_.

        The statistic is the instruments' Wald statistic in a regression of y - null x on them and the controls,
        with the fit's effects and covariance. The set holds every value that is not rejected.

        Parameters
        ----------
        null : float
            The coefficient under the hypothesis.
        level : float
            The coverage of the set.

        References
        ----------
        .. [1] Anderson and Rubin (1949), "Estimation of the Parameters of a Single Equation in a Complete System
           of Stochastic Equations", Annals of Mathematical Statistics 20, 46-63.

        Examples
        --------
        >>> fit = pt.feols("ik ~ 1 | firm + year | cfk ~ L(cfk)", pt.datasets.investment_panel(firms=200))
        >>> ((lower, upper),) = fit.anderson_rubin().intervals
        >>> bool(lower < fit.params["cfk"] < upper)
        True
        """
        if len(self.first_stage) != 1:
            raise PanelError(
                f"anderson_rubin needs one instrumented regressor, and the fit has {len(self.first_stage)}. Write "
                'the model as in "y ~ x | firm | p ~ z", or use wald().'
            )
        return anderson_rubin(self._rows("anderson_rubin"), null, level)

    def _title(self) -> str:
        method = "Two-stage least squares" if self.first_stage else "Least squares"
        return f"{method} with fixed effects" if self.absorbed else method

    def _description(self) -> dict[str, Any]:
        facts = super()._description()
        if self.first_stage:
            facts["Instruments"] = ", ".join(self.spec._model.instruments.names)
        return facts

    def _statistics(self) -> dict[str, Any]:
        facts = super()._statistics()
        facts["R-squared"] = self.rsquared
        if self.absorbed:
            facts["Within R-squared"] = self.rsquared_within
        if (tests := self.first_stage_tests) is not None:
            facts |= {f"First-stage F, {name}": value for name, value in tests["f"].items()}
        if self.overid is not None and self.overid.df:
            facts["Sargan" if self.spec.cov == "classical" else "Hansen"] = self.overid
        return facts

    def _statistics_on_request(self) -> dict[str, Any]:
        return {"Adjusted R-squared": self.rsquared_adj}

    def _tables(self) -> list[Table]:
        tables = super()._tables()
        if (tests := self.first_stage_tests) is not None:
            cells = format_frame(tests, {"f": 2, "pvalue": 3, "conditional_f": 2, "effective_f": 2})
            cells.columns = ["F", "df", "p-value", "Partial R-squared", "Conditional F", "Effective F"]
            cells = cells.drop(columns="Conditional F" if len(tests) == 1 else "Effective F")
            tables.append(Table(cells, title="Excluded instruments in the first stage"))
        return tables
