"""`pvar`: a panel vector autoregression, by the estimator that suits the panel's shape."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Literal, TypeVar, overload

import pandas as pd

from paneltools.core.errors import PanelError, as_names, check_choice
from paneltools.core.keys import Entity
from paneltools.var.gmm_spec import PvarSpec
from paneltools.var.mean_group import MeanGroupSpec
from paneltools.var.mean_group_result import MeanGroupResult
from paneltools.var.result import PvarResult
from paneltools.var.within import WithinSpec
from paneltools.var.within_result import WithinResult

ESTIMATORS: dict[str, Any] = {"gmm": PvarSpec, "within": WithinSpec, "mean_group": MeanGroupSpec}
Value = TypeVar("Value")


class _Untyped:
    """The mark of a default, so that a typed ``transform="fd"`` is refused where nothing would be differenced."""


def _default(value: Value) -> Value:
    marked: Value = type("Default", (_Untyped, type(value)), {})(value)
    return marked


@overload
def pvar(
    formula: str, *, estimator: Literal["gmm"] = "gmm", lags: int = 1, exog: Sequence[str] = (),
    predetermined: Sequence[str] = (), controls: Sequence[str] = (), transform: str = "fd",
    system: bool = False, instrument_lags: tuple[int, int | None] = (2, None), collapse: bool = False,
    time_effects: bool = True, steps: int | str = 2, weight: str = "equation", cov: str = "robust",
    cluster: str | None = None, weights: str | None = None, subset: str | None = None, entity: Entity = None,
    time: str | None = None
) -> PvarSpec: ...  # fmt: skip
@overload
def pvar(
    formula: str, data: pd.DataFrame, *, estimator: Literal["gmm"] = "gmm", lags: int = 1,
    exog: Sequence[str] = (), predetermined: Sequence[str] = (), controls: Sequence[str] = (),
    transform: str = "fd", system: bool = False, instrument_lags: tuple[int, int | None] = (2, None),
    collapse: bool = False, time_effects: bool = True, steps: int | str = 2, weight: str = "equation",
    cov: str = "robust", cluster: str | None = None, weights: str | None = None, subset: str | None = None,
    entity: Entity = None, time: str | None = None
) -> PvarResult: ...  # fmt: skip
@overload
def pvar(
    formula: str, data: pd.DataFrame, *, estimator: Literal["within"], lags: int = 1,
    exog: Sequence[str] = (), controls: Sequence[str] = (), time_effects: bool = True,
    correction: str | None = "auto", interact: str | None = None, subset: str | None = None,
    entity: Entity = None, time: str | None = None
) -> WithinResult: ...  # fmt: skip
@overload
def pvar(
    formula: str, data: pd.DataFrame, *, estimator: Literal["mean_group"], lags: int = 1,
    exog: Sequence[str] = (), controls: Sequence[str] = (), time_effects: bool = True,
    correction: str | None = "auto", subset: str | None = None, entity: Entity = None, time: str | None = None
) -> MeanGroupResult: ...  # fmt: skip
@overload
def pvar(
    formula: str, data: pd.DataFrame | None = None, *, estimator: str, lags: int = 1,
    exog: Sequence[str] = (), predetermined: Sequence[str] = (), controls: Sequence[str] = (),
    transform: str = "fd", system: bool = False, instrument_lags: tuple[int, int | None] = (2, None),
    collapse: bool = False, time_effects: bool = True, steps: int | str = 2, weight: str = "equation",
    cov: str = "robust", cluster: str | None = None, weights: str | None = None,
    correction: str | None = "auto", interact: str | None = None, subset: str | None = None,
    entity: Entity = None, time: str | None = None
) -> Any: ...  # fmt: skip
def pvar(
    formula: str,
    data: pd.DataFrame | None = None,
    *,
    estimator: str = "gmm",
    lags: int = 1,
    exog: Sequence[str] = (),
    predetermined: Sequence[str] = (),
    controls: Sequence[str] = (),
    transform: str = _default("fd"),
    system: bool = False,
    instrument_lags: tuple[int, int | None] = _default((2, None)),
    collapse: bool = False,
    time_effects: bool = True,
    steps: int | str = _default(2),
    weight: str = _default("equation"),
    cov: str = _default("robust"),
    cluster: str | None = None,
    weights: str | None = None,
    correction: str | None = "auto",
    interact: str | None = None,
    subset: str | None = None,
    entity: Entity = None,
    time: str | None = None,
) -> Any:
    """A panel vector autoregression with entity effects.

    y(t) = A0 y(t) + A1 y(t-1) + ... + Ap y(t-p) + B0 x(t) + ... + Bp x(t-p) + effects + u(t).

    Parameters
    ----------
    formula : str
        ``"ik ~ cfk + ds"`` is a recursive system: each equation holds the current values of the variables to
        its right. ``"ds + cfk + ik"`` is the reduced form (A0 = 0), identified by Cholesky in that order.
    data : DataFrame, optional
        The panel. Without it the specification is returned.
    estimator : {"gmm", "within", "mean_group"}
        "gmm" is for many entities and few periods: every equation is a `dpgmm` fit on the same rows, instrumented
        by lagged levels of all the formula's variables. "within" is for about 20 periods or more, and for one
        time series: least squares with a bias correction, and errors clustered by period. "mean_group" is for
        about 40 or more: it averages each entity's own VAR. An option of another estimator is refused.
    lags : int
        The lag order p.
    exog : list of str
        Formula variables x that get no equation, and are impulses too. GMM instruments them like the rest; the
        other estimators take them to be strictly exogenous.
    controls : list of str
        Further terms of every equation, strictly exogenous.
    time_effects : bool
        An effect for each period. A mean group gets the variables' period means as regressors instead, and one
        series gets neither.
    predetermined : list of str
        GMM: further terms of every equation, instrumented by their lags from 1.
    transform, system, collapse, steps, cov, cluster, weights
        GMM: as in `dpgmm`. `weights`, a column, weights `sigma` too.
    instrument_lags : (int, int or None)
        GMM: the first and last lag of the instruments.
    weight : {"equation", "joint"}
        GMM: a two-step weight for each equation, or one for the whole system.
    correction : {"auto", "analytic", "jackknife", None}
        Of least squares' bias, which is of order 1 / periods. "auto" is the analytic correction for "within",
        and the half-panel jackknife for "mean_group" and under `interact`.
    interact : str, optional
        Within: a variable z with which every slope of the dynamics varies linearly; see ``irf(at=)``. It is used
        as given, so lag it, as in ``"L(debt)"``, unless it is exogenous.
    subset : str, optional
        Stata's ``if``: a condition such as ``"year >= 1980"``. Rows outside it still give lags and instruments.
    entity, time : str, optional
        The columns, if they are not the index.

    Returns
    -------
    PvarResult, WithinResult or MeanGroupResult; without `data`, the specification

    References
    ----------
    Holtz-Eakin, Newey and Rosen (1988), Econometrica 56, 1371-1395. Breitung, Chirinko and von Kalckreuth
    (2003), "A Vectorautoregressive Investment Model (VIM) and Monetary Policy Transmission". Breitung,
    Kripfganz and Hayakawa (2022), Econometrics and Statistics 24, 116-132. Dhaene and Jochmans (2015), Review
    of Economic Studies 82, 991-1030. Pesaran and Smith (1995), Journal of Econometrics 68, 79-113. Chudik and
    Pesaran (2015), Journal of Econometrics 188, 393-420. Towbin and Weber (2013), Journal of Development
    Economics 101, 179-194.

    Examples
    --------
    >>> data = pt.datasets.investment_panel(firms=500)  # simulated
    >>> fit = pt.pvar("ik ~ cfk + duc + ds", data, exog=["duc", "ds"])
    >>> list(fit.equations), fit.is_stable
    (['ik', 'cfk'], True)
    >>> list(fit.irf(horizon=4).path("ds", "ik"))
    ['estimate', 'se', 'lower', 'upper']
    >>> pt.pvar("cfk + ik", pt.datasets.investment_panel(firms=40, years=30), estimator="within").correction
    'analytic'
    """
    check_choice("estimator", estimator, list(ESTIMATORS))
    options = {
        "predetermined": as_names("predetermined", predetermined),
        "transform": transform,
        "system": system,
        "instrument_lags": instrument_lags,
        "collapse": collapse,
        "steps": steps,
        "weight": weight,
        "cov": cov,
        "cluster": cluster,
        "weights": weights,
        "correction": correction,
        "interact": interact,
    }
    spec = ESTIMATORS[estimator](
        formula=formula,
        lags=lags,
        exog=as_names("exog", exog),
        controls=as_names("controls", controls),
        time_effects=time_effects,
        subset=subset,
        entity=entity,
        time=time,
        **_options_of(estimator, options),
    )
    return spec._given(data)


def _options_of(estimator: str, options: dict[str, Any]) -> dict[str, Any]:
    """Those that were typed. One that the estimator does not take must ask for nothing."""
    takes = {name: {field.name for field in dataclasses.fields(spec)} for name, spec in ESTIMATORS.items()}
    typed = {option: value for option, value in options.items() if not isinstance(value, _Untyped)}
    idle = {"predetermined": (), "system": False, "collapse": False, "correction": "auto"}
    for option, value in typed.items():
        if option not in takes[estimator] and repr(value) != repr(idle.get(option)):
            owners = " or ".join(f'"{name}"' for name in takes if option in takes[name])
            raise PanelError(
                f'{option}= does not apply to estimator="{estimator}". Drop it, or use estimator={owners}.'
            )
    return {option: value for option, value in typed.items() if option in takes[estimator]}
