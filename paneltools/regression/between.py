"""The between estimator: least squares on the entities' means."""

from dataclasses import dataclass
from typing import Any, overload

import numpy as np
import pandas as pd

from paneltools.core.errors import check_choice, listing
from paneltools.core.formula import parse_equation
from paneltools.core.keys import Entity
from paneltools.core.panel import Panel
from paneltools.core.result import Result, Setup
from paneltools.core.spec import Spec
from paneltools.regression.entity_means import EntityMeans, check_plain
from paneltools.regression.equation import EXACT_FIT
from paneltools.regression.fixed_effects import FeolsSpec


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BetweenResult(Result):
    """A regression of entity means. `nobs` counts the rows behind them, and each has its entity's residual.

    Attributes
    ----------
    rsquared : float
        The share explained of the variance of the outcome's means.
    collinear : tuple of str
        The regressors that were dropped.
    """

    rsquared: float
    collinear: tuple[str, ...]

    def _title(self) -> str:
        return "Between estimator"

    def _dependent(self) -> str:
        return parse_equation(self.spec.formula)[0].name

    def _description(self) -> dict[str, Any]:
        return {"Dependent variable": self._dependent(), "Standard errors": self._setup.errors}

    def _statistics(self) -> dict[str, Any]:
        return super()._statistics() | {"Between R-squared": self.rsquared}


@dataclass(frozen=True, kw_only=True)
class BetweenSpec(Spec[BetweenResult]):
    """The specification of `between`."""

    formula: str
    cov: str = "robust"

    def __post_init__(self) -> None:
        check_plain(self.formula, "between")
        check_choice("cov", self.cov, ["robust", "classical"])

    def _estimate(self, prepared: Panel) -> BetweenResult:
        from linearmodels import BetweenOLS

        plain = FeolsSpec(formula=self.formula, cov="classical", _scope=self._scope)
        parts = EntityMeans.of(plain, prepared, "between")
        data, sample, kept = parts.data, parts.pooled.sample, parts.between_columns()
        outcome, regressors, scales = parts.for_linearmodels(kept)
        with np.errstate(all="ignore"):  # in statistics of fit that go unused
            fit = BetweenOLS(outcome, regressors).fit(
                cov_type="robust" if self.cov == "robust" else "unadjusted"
            )
        units = scales[0] / scales[1:]
        centred = units * fit.params.to_numpy()
        resids = parts.means[0] - centred @ parts.means[kept]
        restore = np.eye(len(kept))  # the columns were centred, which moves the constant
        restore[0] -= data.means[kept]
        params = restore @ centred
        params[0] += data.means[0]
        cov = (restore * units) @ fit.cov.to_numpy() @ (restore * units).T

        lost = [column for column in parts.pooled.solution.regressors if column not in kept]
        prepared.learned.contrasts.update(parts.between.contrasts(kept, lost))
        doubts, flat = parts.pooled.doubts(), [data.names[column] for column in lost]
        if flat:
            doubts.append(
                f"The entity means of {listing(flat)} are constant or collinear, so they were dropped."
            )
        is_exact = resids**2 @ parts.entities.sizes <= data.floors[0]
        if is_exact:
            doubts.append(EXACT_FIT)
        index = pd.Index([data.names[column] for column in kept])
        return BetweenResult(
            spec=self,
            params=pd.Series(params, index, name="estimate"),
            cov=pd.DataFrame(cov, index, index),
            **sample.counts,
            resids=sample.on_index(resids[parts.entities.codes], "resid"),
            df_resid=len(resids) - len(kept),
            warnings=tuple(doubts),
            rsquared=np.nan if is_exact else float(fit.rsquared),
            collinear=(*parts.pooled.collinear, *flat),
            _setup=Setup(errors=self.cov),
        )


@overload
def between(
    formula: str, *, cov: str = "robust", subset: str | None = None, entity: Entity = None,
    time: str | None = None
) -> BetweenSpec: ...  # fmt: skip
@overload
def between(
    formula: str, data: pd.DataFrame, *, cov: str = "robust", subset: str | None = None,
    entity: Entity = None, time: str | None = None
) -> BetweenResult: ...  # fmt: skip
def between(
    formula: str,
    data: pd.DataFrame | None = None,
    *,
    cov: str = "robust",
    subset: str | None = None,
    entity: Entity = None,
    time: str | None = None,
) -> Any:
    """Least squares on unweighted entity means: mean(y)_i = a + mean(x)_i'b + u_i, as Stata's ``xtreg, be``.

    The means are taken over complete rows. t statistics have N - K degrees of freedom, for N entities and K
    coefficients [1]_.

    Parameters
    ----------
    formula : str
        ``"y ~ x + z"``. There is always an ``Intercept``.
    data : DataFrame, optional
        The rows. Without them the specification is returned.
    cov : {"robust", "classical"}
        The covariance of the estimates. The robust one has the factor N / (N - K).
    subset : str, optional
        Stata's ``if``: a condition such as ``"year >= 1980"``. Rows outside it still give lags.
    entity, time : str, optional
        The columns, if the index does not give them. The time is needed only by lags.

    Returns
    -------
    BetweenResult, or BetweenSpec without `data`

    References
    ----------
    .. [1] Baltagi (2021), Econometric Analysis of Panel Data, 6th edition, chapter 2.

    Examples
    --------
    >>> fit = pt.between("ik ~ cfk", pt.datasets.investment_panel(firms=200))
    >>> list(fit.params.index), fit.df_resid
    (['Intercept', 'cfk'], 198)
    """
    return BetweenSpec(formula=formula, cov=cov, subset=subset, entity=entity, time=time)._given(data)
