"""Least squares and 2SLS with any number of absorbed effects."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, overload

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, as_names
from paneltools.core.keys import Entity
from paneltools.core.panel import Panel
from paneltools.core.spec import check_refit
from paneltools.regression import instruments
from paneltools.regression.covariance import Dependence, covariance
from paneltools.regression.equation import EXACT_FIT, Equation, fit_equation
from paneltools.regression.fitted import Fitted
from paneltools.regression.margins import Interactions
from paneltools.regression.result import FeolsResult
from paneltools.regression.spec import RegressionSpec


@dataclass(frozen=True, kw_only=True)
class FeolsSpec(RegressionSpec[FeolsResult]):
    """The specification of `feols`."""

    # For a first stage: its own formula, that of the regression that it serves, and its endogenous column.
    _stage: tuple[str, str, str] | None = field(default=None, repr=False)

    def _can(self, feature: str) -> bool:
        return True

    def _estimate(self, prepared: Panel) -> FeolsResult:
        if self._stage is not None and self._stage[0] == self.formula:
            _, formula, name = self._stage
            stages = replace(self, formula=formula, _stage=None)._estimate(prepared).first_stage
            if name not in stages:
                raise PanelError(f"{name} is constant or collinear in these rows, so it has no first stage.")
            return stages[name]
        return self._result(fit_equation(self._sample(self._variables(prepared))))

    def _point_estimates(self, prepared: Panel, like: FeolsResult) -> pd.Series:
        if self._stage is not None:
            return super()._point_estimates(prepared, like)
        equation = fit_equation(self._sample(self._variables(prepared)))
        check_refit(equation.converged)
        return pd.Series(equation.solution.coefficients, _index(*equation.solution.names), copy=False)

    def _result(self, equation: Equation, remedy: str | None = None) -> FeolsResult:
        """`remedy` replaces what the warning about few clusters advises."""
        dependence = self._dependence(equation.sample)
        interactions = Interactions.of(equation.sample, self._scope)
        result = self._single_result(equation, dependence, interactions, remedy)
        if not equation.endogenous:
            return result
        stages = [instruments.first_stage(equation, column) for column in equation.endogenous]
        tests = instruments.strength(equation, stages, dependence)
        first_stage = {}
        for name, stage in zip(tests.index, stages, strict=True):
            formula = self._model.first_stage(interactions.terms[name])
            spec = replace(self, formula=formula, _stage=(formula, self.formula, name))
            variables = equation.sample.variables
            regressors = replace(variables, endogenous=variables.instruments)
            terms = Interactions.of(replace(equation.sample, variables=regressors), self._scope)
            first_stage[name] = spec._single_result(replace(equation, solution=stage), dependence, terms)
        return replace(
            result,
            first_stage=first_stage,
            first_stage_tests=tests,
            overid=instruments.overidentification(equation, dependence),
            warnings=(*result.warnings, *instruments.weakness_doubts(tests)),
        )

    def _single_result(
        self,
        equation: Equation,
        dependence: Dependence,
        interactions: Interactions,
        remedy: str | None = None,
    ) -> FeolsResult:
        sample, solution = equation.sample, equation.solution
        errors = covariance(solution, sample, dependence)
        data, outcome, index = solution.data, solution.outcome, pd.Index(solution.names, dtype=str)
        unexplained = float(solution.resids @ solution.resids)
        if remedy is None:
            remedy = 'Use cov="jackknife".'
            if not equation.endogenous:
                remedy = 'Use cov="jackknife", or the fit\'s wild_bootstrap().'
        if remedy and len(dependence.clusters) > 1:
            remedy = f"Cluster by that column alone. {remedy}"
        doubts = [*equation.doubts(), *errors.doubts, *dependence.doubts(remedy)]
        doubts += dependence.lone_doubts(equation.columns(), sample.rows)
        if solution.is_exact:
            doubts.append(EXACT_FIT)
        total = equation.total_squares
        varies = total > data.floors[outcome]
        varies_within = sample.absorbs and not data.is_absorbed(outcome)
        return FeolsResult(
            spec=self,
            params=pd.Series(solution.coefficients, index, name="estimate"),
            cov=pd.DataFrame(errors.matrix, index, index),
            **sample.counts,
            resids=sample.on_index(equation.resids, "resid"),
            df_resid=errors.df,
            warnings=tuple(doubts),
            rsquared=float(1 - unexplained / total) if varies else np.nan,
            rsquared_within=float(1 - unexplained / data.gram[outcome, outcome]) if varies_within else np.nan,
            absorbed=dict(zip(self._model.absorbed_names, map(len, sample.layout.absorbed), strict=True)),
            collinear=tuple(equation.collinear),
            converged=equation.converged,
            _outcome=data.names[outcome],
            _setup=dependence.setup(self._model.absorbed_names),
            _learned=sample.panel.learned,
            _interactions=interactions,
            _fitted=Fitted.of(equation, dependence, self._scope),
        )


@lru_cache(maxsize=64)
def _index(*names: str) -> pd.Index:
    """Refits share it, as making one takes a tenth of a small refit."""
    return pd.Index(names, dtype=str)


@overload
def feols(
    formula: str, *, cov: str = "cluster", cluster: str | Sequence[str] | None = None,
    bandwidth: int | None = None, weights: str | None = None, singletons: str = "drop",
    subset: str | None = None, entity: Entity = None, time: str | None = None
) -> FeolsSpec: ...  # fmt: skip
@overload
def feols(
    formula: str, data: pd.DataFrame, *, cov: str = "cluster", cluster: str | Sequence[str] | None = None,
    bandwidth: int | None = None, weights: str | None = None, singletons: str = "drop",
    subset: str | None = None, entity: Entity = None, time: str | None = None
) -> FeolsResult: ...  # fmt: skip
def feols(
    formula: str,
    data: pd.DataFrame | None = None,
    *,
    cov: str = "cluster",
    cluster: str | Sequence[str] | None = None,
    bandwidth: int | None = None,
    weights: str | None = None,
    singletons: str = "drop",
    subset: str | None = None,
    entity: Entity = None,
    time: str | None = None,
) -> Any:
    """Least squares or 2SLS with any number of absorbed effects: y = X b + D a + u.

    The effects D are removed by weighted projection, and b is estimated on what is left. Formulas and
    small-sample factors are those of R's fixest [1]_. Regressors that the effects or earlier terms explain
    are dropped with a warning.

    Parameters
    ----------
    formula : str
        ``"y ~ x | firm + sector^year | p ~ z"``: regressors, effects (``a^b`` has a level for each pair), and
        endogenous regressors with their instruments. The last two parts are optional, and
        ``"y ~ x + [p ~ z] | firm"`` is read too. Without effects there is an ``Intercept``. ``firm[year]``
        absorbs a trend for each firm too, and ``i(year, x, ref=2005)`` gives x a slope in each other year.
    data : DataFrame, optional
        The rows. Without them the specification is returned.
    cov : {"cluster", "jackknife", "robust", "classical", "driscoll_kraay"}
        The covariance of the estimates. The jackknife leaves out one cluster at a time, and suits few clusters.
    cluster : str or list of two, optional
        The cluster columns; by default the entity. Two give two-way clustering [2]_; ``"a^b"`` crosses two.
    bandwidth : int, optional
        The last lag in Driscoll and Kraay's [3]_ covariance; by default floor(periods^(1/4)).
    weights : str, optional
        A column of regression (analytic) weights. Rows with weight 0 are dropped.
    singletons : {"drop", "keep"}
        Whether to drop rows that are alone in a level of an effect, repeatedly until none is left.
    subset : str, optional
        Stata's ``if``: a condition such as ``"year >= 1980"``. Rows outside it still give lags.
    entity, time : str, optional
        The columns, if the index does not give them. Each is needed only by lags or by the covariance.

    Returns
    -------
    FeolsResult, or FeolsSpec without `data`
        The result adds `rsquared`, `rsquared_within`, `absorbed`, `collinear`, `fixed_effects`,
        `predict()`, `wild_bootstrap()` and `marginal_effect()`; with instruments also `first_stage`,
        `first_stage_tests`, `overid` and `anderson_rubin()`.

    References
    ----------
    .. [1] Bergé (2018), "Efficient estimation of maximum likelihood models with multiple fixed-effects: the R
       package FENmlm", CREA Discussion Paper 13.
    .. [2] Cameron, Gelbach and Miller (2011), "Robust Inference with Multiway Clustering", Journal of Business
       and Economic Statistics 29, 238-249.
    .. [3] Driscoll and Kraay (1998), "Consistent Covariance Matrix Estimation with Spatially Dependent Panel
       Data", Review of Economics and Statistics 80, 549-560.

    Examples
    --------
    >>> data = pt.datasets.investment_panel(firms=200, years=6)
    >>> fit = pt.feols("ik ~ cfk + L(ds) | firm + year", data)
    >>> list(fit.params.index), fit.nobs, fit.absorbed
    (['cfk', 'L1.ds'], 1000, {'firm': 200, 'year': 5})
    """
    spec = FeolsSpec(
        formula=formula,
        cov=cov,
        cluster=as_names("cluster", cluster),
        bandwidth=bandwidth,
        weights=weights,
        singletons=singletons,
        subset=subset,
        entity=entity,
        time=time,
    )
    return spec._given(data)
