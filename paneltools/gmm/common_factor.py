"""Blundell and Bond's common factor: a static equation with AR(1) errors, from its dynamic form."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, listing, warn
from paneltools.core.formula import Factor, Term, Terms, term_name
from paneltools.core.inference import HypothesisTest, chi2_test
from paneltools.core.linalg import Whitener
from paneltools.core.panel import Panel
from paneltools.core.result import Result
from paneltools.core.spec import Spec, check_refit

_SHAPE = 'Write the first lag of y, and each regressor with its first lag, as in "y ~ L(y) + L(n, 0:1)".'


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CommonFactorResult(Result):
    """The static equation's slopes, and then `rho`, the autocorrelation of its errors.

    Attributes
    ----------
    test : HypothesisTest
        The minimum-distance test of the restrictions, with a degree of freedom for each regressor.
    """

    test: HypothesisTest
    _outcome: str
    _method: str
    _facts: dict[str, Any]  # the unrestricted fit's counts and tests

    def _title(self) -> str:
        return f"{self._method}, with a common factor"

    def _dependent(self) -> str:
        return self._outcome

    def _description(self) -> dict[str, Any]:
        return {"Dependent variable": self._outcome, "Standard errors": self._setup.describe_errors()}

    def _statistics(self) -> dict[str, Any]:
        return {**self._facts, "Common factor": self.test}


@dataclass(frozen=True, kw_only=True)
class CommonFactorSpec(Spec[CommonFactorResult]):
    """Fits the `unrestricted` model, and restricts it."""

    unrestricted: Spec[Any]
    own_lag: str
    current: tuple[str, ...]  # the regressors' names
    lagged: tuple[str, ...]

    def _texts(self) -> list[str]:
        return self.unrestricted._texts()

    def _correlated_by(self, panel: Panel) -> tuple[str, ...]:
        return self.unrestricted._correlated_by(panel)

    def _prepare(self, panel: Panel) -> Any:
        return self.unrestricted._prepare(panel)

    def _unit_groups(self, panel: Panel, prepared: Any, cluster: str | None) -> np.ndarray:
        return self.unrestricted._unit_groups(panel, prepared, cluster)

    def _estimate(self, prepared: Any) -> CommonFactorResult:
        fit = self.unrestricted._estimate(prepared)
        return _restricted(self, fit, _identification_doubts(fit))

    def _point_estimates(self, prepared: Any, like: CommonFactorResult) -> pd.Series:
        fit = self.unrestricted._estimate(prepared)
        check_refit(fit.converged)
        return _restricted(self, fit, []).params


def common_factor(fit: Result, dependent: Factor, terms: Terms) -> CommonFactorResult:
    """Restrict the `fit` of `dependent` on `terms`. The constant and period dummies play no part."""
    own, calendar = fit.spec, fit._learned.calendar
    own_lag, current, lagged = _paired(dependent, terms, calendar.name if calendar else own.time)
    spec = CommonFactorSpec(
        unrestricted=own,
        own_lag=own_lag,
        current=tuple(current),
        lagged=tuple(lagged),
        subset=own.subset,
        entity=own.entity,
        time=own.time,
        _scope=own._scope,
    )
    result = _restricted(spec, fit, _identification_doubts(fit))
    warn(*result.warnings[len(fit.warnings) :])
    return result


def _identification_doubts(fit: Any) -> list[str]:
    """Minimum distance takes the free slopes to be close to normal, which they are not unless identified."""
    try:
        pvalue = fit.underid["pvalue"].get("all", 0.0)
    except PanelError as error:
        return [f"Whether the instruments identify the unrestricted slopes was not tested: {error}"]
    if pvalue < 0.05:
        return []
    return [
        f"The instruments may not identify the unrestricted slopes (underid, p = {pvalue:.3f}), as when each "
        "regressor is close to an AR(1). The common factor's estimates, intervals and test may then mislead. The "
        "unrestricted fit's underid has a row for each regressor: add instruments for those with a large p-value."
    ]


def _restricted(spec: CommonFactorSpec, fit: Result, known_doubts: list[str]) -> CommonFactorResult:
    names = [*spec.current, *spec.lagged, spec.own_lag]
    if lost := [name for name in names if name not in fit.params.index]:
        raise PanelError(f"The common factor needs one coefficient for each of {listing(lost)}. {_SHAPE}")
    estimates, cov, test = minimum_distance(
        fit.params[names].to_numpy(), fit.cov.loc[names, names].to_numpy()
    )
    index, doubts = pd.Index([*spec.current, "rho"]), [*known_doubts]
    if test.pvalue < 0.05:
        doubts.append(
            f"The common factor restrictions are rejected (p = {test.pvalue:.3f}). Try deeper lags as "
            "instruments, or report the unrestricted fit."
        )
    if abs(fit.tstats[spec.own_lag]) < 2:
        doubts.append(
            f"{spec.own_lag} is within two standard errors of zero, and the restrictions divide by it, so their "
            "test is unreliable. Try the static equation, without lags."
        )
    return CommonFactorResult(
        spec=spec,
        params=pd.Series(estimates, index, name="estimate"),
        cov=pd.DataFrame(cov, index, index),
        nobs=fit.nobs,
        nentities=fit.nentities,
        dropped=fit.dropped,
        converged=fit.converged,
        warnings=(*fit.warnings, *doubts),
        test=test,
        _setup=fit._setup,
        _learned=fit._learned,
        _outcome=fit._dependent(),
        _method=fit._title(),
        _facts=fit._statistics(),
    )


def _paired(dependent: Factor, terms: Terms, time: str) -> tuple[str, list[str], list[str]]:
    """The names of y's first lag, of the regressors, and of their first lags."""

    def meaning(term: Term, lag: int = 0) -> frozenset[Factor]:
        return frozenset(factor.lagged(lag).normal_form for factor in term)

    def is_period_dummy(term: Term) -> bool:
        return len(term) == 1 and term[0].column is None and term[0].categorised.column == time

    left = {meaning(term): term for term in terms if not is_period_dummy(term)}
    if (own_lag := left.pop(meaning((dependent,), 1), None)) is None:
        raise PanelError(f"The common factor needs {dependent.lagged(1).name} in the model. {_SHAPE}")
    current, lagged = [], []
    for key, term in list(left.items()):
        if key not in left or meaning(term, -1) in left:
            continue
        is_lag = all(factor.lag > 0 for factor in key)
        if is_lag and (meaning(term, 1) not in left or term[0].is_lag_of(dependent)):
            continue
        if meaning(term, 1) not in left:
            missing = term_name(tuple(factor.lagged(1) for factor in term))
            raise PanelError(f"The common factor needs {missing} beside {term_name(term)}. {_SHAPE}")
        current.append(term_name(left.pop(key)))
        lagged.append(term_name(left.pop(meaning(term, 1))))
    if left:
        extra = next(iter(left.values()))
        partner = term_name(tuple(factor.lagged(-1) for factor in extra))
        raise PanelError(
            f"The common factor has no place for {term_name(extra)}, unless as the one lag of a regressor "
            f"{partner}. {_SHAPE}"
        )
    if not current or "rho" in current:
        raise PanelError(f"The common factor needs a regressor, and none that is named rho. {_SHAPE}")
    return term_name(own_lag), current, lagged


def minimum_distance(slopes: np.ndarray, cov: np.ndarray) -> tuple[np.ndarray, np.ndarray, HypothesisTest]:
    """(beta, rho), its covariance and the test, from the `slopes` of (each x, each lagged x, lagged y)."""
    count, rho = len(slopes) // 2, slopes[-1]
    lags = np.arange(count, 2 * count)
    # Each beta is measured twice: by x's slope, and by its lag's over -rho.
    measures, jacobian = slopes.copy(), np.eye(len(slopes))
    measures[lags] /= -rho
    jacobian[lags, lags], jacobian[lags, -1] = -1 / rho, slopes[lags] / rho**2
    weight = Whitener(jacobian @ cov @ jacobian.T)
    if weight.rank < len(slopes):
        raise PanelError(
            "The common factor needs a covariance of full rank, and this fit's is singular. Use more entities "
            "or clusters, or fewer regressors."
        )
    loadings = weight.whiten(np.eye(count + 1)[np.r_[:count, :count, count]])
    restricted_cov = np.linalg.inv(loadings.T @ loadings)
    estimates = restricted_cov @ loadings.T @ weight.whiten(measures)
    gaps = weight.whiten(measures) - loadings @ estimates
    return estimates, restricted_cov, chi2_test(gaps @ gaps, count)
