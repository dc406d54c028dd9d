"""Poisson pseudo-maximum likelihood with any number of absorbed effects."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, as_names
from paneltools.core.keys import Entity
from paneltools.core.panel import Panel
from paneltools.core.parallel import own_threads
from paneltools.core.spec import check_refit
from paneltools.regression.covariance import Covariance, Dependence, count_parameters, covariance
from paneltools.regression.equation import EXACT_FIT
from paneltools.regression.fitted import Fitted
from paneltools.regression.jackknife import (
    MAX_ROWS_REFITTED,
    check_refits,
    jackknife_covariance,
    unidentified,
)
from paneltools.regression.poisson_result import FepoisResult
from paneltools.regression.poisson_steps import PoissonFit, fit_poisson, log_likelihood
from paneltools.regression.sample import Variables
from paneltools.regression.spec import RegressionSpec

FEW_COLUMNS = 50


@dataclass(frozen=True, kw_only=True)
class FepoisSpec(RegressionSpec[FepoisResult]):
    """The specification of `fepois`."""

    offset: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self._model.endogenous:
            raise PanelError("fepois takes no instruments. Remove that part, or use feols.")
        if self.offset is not None and not isinstance(self.offset, str):
            raise PanelError(f"offset takes the name of a column, not a {type(self.offset).__name__}.")

    def _can(self, feature: str) -> bool:
        return True

    def _fit(self, variables: Variables, left_out: np.ndarray | None = None) -> PoissonFit:
        panel = variables.panel
        offset = np.zeros(panel.nrows) if self.offset is None else panel.numbers(self.offset)
        excluded = {"missing offset": np.isnan(offset)}
        if left_out is not None:
            excluded["left out by the jackknife"] = left_out
        # On a few long columns BLAS's threads gain nothing, and spin on the core that the sums need.
        with own_threads() if len(variables.exogenous.columns) < FEW_COLUMNS else nullcontext():
            return fit_poisson(
                variables, offset, drop_singletons=self.singletons == "drop", excluded=excluded
            )

    def _point_estimates(self, prepared: Panel, like: FepoisResult) -> pd.Series:
        fit = self._fit(self._variables(prepared))
        check_refit(fit.converged)
        return pd.Series(fit.equation.solution.coefficients, fit.equation.solution.names)

    def _estimate(self, prepared: Panel) -> FepoisResult:
        fit = self._fit(self._variables(prepared))
        sample, equation, solution = fit.sample, fit.equation, fit.equation.solution
        dependence, names = self._dependence(sample), self._model.absorbed_names
        errors, index = self._covariance(fit, dependence), pd.Index(solution.names, dtype=str)
        doubts = [*fit.doubts, *equation.doubts(), *errors.doubts]
        doubts += dependence.doubts('Use cov="jackknife", with one cluster column.')
        doubts += dependence.lone_doubts(equation.columns(), sample.rows)
        if solution.is_exact:
            doubts.append(EXACT_FIT)
        return FepoisResult(
            spec=self,
            params=pd.Series(solution.coefficients, index, name="estimate"),
            cov=pd.DataFrame(errors.matrix, index, index),
            **sample.counts,
            resids=sample.on_index(sample.variables.outcome[sample.rows] - fit.means, "resid"),
            df_resid=errors.df if self.cov == "jackknife" else np.inf,
            converged=fit.converged,
            warnings=tuple(doubts),
            deviance=fit.deviance,
            loglik=log_likelihood(fit),
            absorbed=dict(zip(names, map(len, equation.sample.layout.absorbed), strict=True)),
            collinear=tuple(equation.collinear),
            _outcome=self._model.outcome.name,
            _setup=dependence.setup(names),
            _fitted=Fitted.of(equation, dependence, self._scope),
        )

    def _covariance(self, fit: PoissonFit, dependence: Dependence) -> Covariance:
        solution, sample = fit.equation.solution, fit.equation.sample
        if self.cov == "jackknife":
            check_refits(
                dependence.nclusters, sample.nobs, MAX_ROWS_REFITTED / 10
            )  # a fit takes about ten steps
            return Covariance(self._jackknife(fit), dependence.nclusters - 1, [])
        if self.cov == "classical":  # the variance is the mean, so none is estimated
            df = sample.nobs - count_parameters(len(solution.names), sample.layout, dependence)
            return Covariance(solution.bread * (sample.nobs - 1) / df, df, [])
        return covariance(solution, sample, dependence)

    def _jackknife(self, fit: PoissonFit) -> np.ndarray:
        variables, whole, known = fit.sample.variables, fit.equation.solution, fit.equation.identified()
        ((name, codes),) = variables.clusters.items()
        changes, unused = [], ~fit.sample.mask
        for cluster in np.unique(codes[fit.sample.rows]):
            part = self._fit(variables, unused | (codes == cluster))
            solution, lost = part.equation.solution, known - part.equation.identified()
            if lost or solution.names != whole.names:
                raise unidentified(sorted(lost | set(whole.names) - set(solution.names)), name)
            if not part.converged:
                raise PanelError(
                    f'Without one cluster of {name!r} the fit does not converge. Use cov="cluster".'
                )
            changes.append(solution.coefficients - whole.coefficients)
        return jackknife_covariance(np.array(changes))


@overload
def fepois(
    formula: str, *, offset: str | None = None, cov: str = "cluster",
    cluster: str | Sequence[str] | None = None, bandwidth: int | None = None, weights: str | None = None,
    singletons: str = "drop", subset: str | None = None, entity: Entity = None, time: str | None = None
) -> FepoisSpec: ...  # fmt: skip
@overload
def fepois(
    formula: str, data: pd.DataFrame, *, offset: str | None = None, cov: str = "cluster",
    cluster: str | Sequence[str] | None = None, bandwidth: int | None = None, weights: str | None = None,
    singletons: str = "drop", subset: str | None = None, entity: Entity = None, time: str | None = None
) -> FepoisResult: ...  # fmt: skip
def fepois(
    formula: str,
    data: pd.DataFrame | None = None,
    *,
    offset: str | None = None,
    cov: str = "cluster",
    cluster: str | Sequence[str] | None = None,
    bandwidth: int | None = None,
    weights: str | None = None,
    singletons: str = "drop",
    subset: str | None = None,
    entity: Entity = None,
    time: str | None = None,
) -> Any:
    """Poisson regression with any number of absorbed effects: E[y] = exp(X b + D a + offset).

    Only the mean must be right, so y may be any amount that is not negative, zeros included [1]_. Rows that the
    model can fit as exactly zero have no finite estimate [2]_, and are counted in ``dropped["separated"]``.

    Parameters
    ----------
    formula : str
        As in `feols`, without instruments. The outcome is in levels.
    data : DataFrame, optional
        The rows. Without them the specification is returned.
    offset : str, optional
        A column that enters with a coefficient of 1, such as the log of an exposure.
    cov, cluster, bandwidth, weights, singletons, subset, entity, time
        As in `feols`. "classical" takes the variance to equal the mean, and "jackknife" refits once a cluster.

    Returns
    -------
    FepoisResult, or FepoisSpec without `data`
        The result adds `deviance`, `loglik`, `absorbed`, `collinear`, `fixed_effects` and `predict()`.

    References
    ----------
    .. [1] Santos Silva and Tenreyro (2006), "The Log of Gravity", Review of Economics and Statistics 88, 641-658.
    .. [2] Correia, Guimarães and Zylkin (2020), "Fast Poisson estimation with high-dimensional fixed effects",
       Stata Journal 20, 95-115.

    Examples
    --------
    >>> data = pt.datasets.investment_panel(firms=200, years=6)
    >>> data["projects"] = np.random.default_rng(0).poisson(np.exp(2 + data["cfk"]))
    >>> fit = pt.fepois("projects ~ cfk | firm + year", data)
    >>> bool(abs(fit.params["cfk"] - 1) < 3 * fit.std_errors["cfk"])
    True
    """
    spec = FepoisSpec(
        formula=formula,
        offset=offset,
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
