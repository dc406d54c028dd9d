"""Choose a panel VAR's lag order."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.design import variable
from paneltools.core.errors import PanelError, check_integer, warn
from paneltools.core.keys import Entity
from paneltools.core.panel import Panel
from paneltools.core.spec import checked_spec
from paneltools.gmm.doubts import SERIAL
from paneltools.regression.by_entity import entity_sums
from paneltools.var.common import squares_of_rows, with_common_shocks
from paneltools.var.dynamics import MAX_LAGS
from paneltools.var.gmm_spec import PvarSpec
from paneltools.var.mean_group import MeanGroupSpec
from paneltools.var.stata import StataSpec
from paneltools.var.within import WithinSpec

RULES = ("bic", "aic", "hqic")
Orders = tuple[
    list[dict[str, Any]], list[Any]
]  # a row for each order, and the fits whose doubts are to be issued


def select_lags(
    spec: Any,
    data: pd.DataFrame,
    max_lags: int = 4,
    *,
    entity: Entity = None,
    time: str | None = None,
) -> pd.DataFrame:
    """Fit lag orders 1 to `max_lags` on one common sample, and mark the order that each rule picks.

    The smallest criterion wins. There are n rows.

    - GMM: with Hansen's J on df degrees of freedom, J - df ln(n), J - 2 df and J - 2.1 df ln(ln(n)). The rule
      "tests" takes the shortest order at which no Hansen test and no AR(2) test rejects at 5%.
    - `stata_pvar`, as Stata's `pvarsoc`: the same with 2 for 2.1, and cd = 1 - det(sigma) / det(cov(y)).
    - Within: ln det(e'e / n) + c k / n, for the k coefficients of lagged variables in the uncorrected fit, with
      c = ln(n), 2 and 2 ln(ln(n)). A mean group takes the mean of its entities' own criteria.

    Parameters
    ----------
    spec : specification
        `pvar` or `stata_pvar` called without data. Its own `lags` is ignored.
    data : DataFrame
        The panel.
    max_lags : int
        The longest order, which sets the rows for all.
    entity, time : str, optional
        The columns, if neither the index nor `spec` gives them.

    Returns
    -------
    DataFrame
        A row an order: nobs; bic, aic and hqic; and chosen_by, the rules that pick this order. GMM adds stat, df
        and pvalue of Hansen's test, and ar2_pvalue, the smallest over equations, or cd after `stata_pvar`.

    References
    ----------
    Andrews and Lu (2001), Journal of Econometrics 101, 123-164.

    Examples
    --------
    >>> data = pt.datasets.investment_panel(firms=500)
    >>> pt.select_lags(pt.pvar("ik ~ cfk + ds", collapse=True), data, max_lags=2)["nobs"].tolist()
    [3500, 3500]
    """
    named = checked_spec(spec, entity, time)
    if type(named) not in TABLES:
        raise PanelError('select_lags takes a panel VAR, such as pt.pvar("ik ~ cfk") without data.')
    check_integer("max_lags", max_lags, 1, MAX_LAGS)
    rows, fits = TABLES[type(named)](named, named._panel(data), max_lags)
    table = pd.DataFrame(rows, index=pd.RangeIndex(1, max_lags + 1, name="lags"))
    picks = {rule: table[rule].idxmin() for rule in RULES if table[rule].notna().any()}
    if "passes" in table and (passes := table.pop("passes")).any():
        picks["tests"] = passes.idxmax()
    # A rejected AR(2) test is in the table, and an order that is not chosen may well be unstable.
    skipped = (SERIAL, *(doubt for fit in fits for doubt in fit.system._doubts()))
    warn(*dict.fromkeys(doubt for fit in fits for doubt in fit.warnings if not doubt.startswith(skipped)))
    return table.assign(
        chosen_by=[", ".join(rule for rule in picks if picks[rule] == lags) for lags in table.index]
    )


def _penalties(nobs: Any, hannan_quinn: float = 2) -> dict[str, Any]:
    return dict(zip(RULES, [np.log(nobs), 2, hannan_quinn * np.log(np.log(nobs))], strict=True))


def _by_hansen(fit: Any, hannan_quinn: float) -> dict[str, Any]:
    test = fit.hansen
    criteria = {rule: test.stat - test.df * one for rule, one in _penalties(fit.nobs, hannan_quinn).items()}
    return {"nobs": fit.nobs, "stat": test.stat, "df": test.df, "pvalue": test.pvalue, **criteria}


def _gmm_table(spec: PvarSpec, panel: Panel, max_lags: int) -> Orders:
    def fit_of(lags: int, sample_lags: int) -> Any:
        order = replace(spec, lags=lags)
        return order._run(panel, order._prepare(panel, sample_lags))

    panel.require("A panel VAR")
    longest = _longest_fit(lambda lags: fit_of(lags, lags), panel, max_lags)
    fits, rows = [*(fit_of(lags, max_lags) for lags in range(1, max_lags)), longest], []
    for fit in fits:
        equations = fit.equations.values()
        second_order = np.min([equation.ar(2).pvalue for equation in equations])
        passes = second_order >= 0.05 and all(equation.hansen.pvalue >= 0.05 for equation in equations)
        rows.append(_by_hansen(fit, 2.1) | {"ar2_pvalue": second_order, "passes": passes})
    return rows, fits


def _stata_table(spec: StataSpec, panel: Panel, max_lags: int) -> Orders:
    panel.require("A panel VAR")
    longest = _longest_fit(lambda lags: replace(spec, lags=lags)._estimate(panel), panel, max_lags)
    among = longest.resids.notna().all(axis=1).to_numpy()
    fits = [*(replace(spec, lags=lags)._estimate(panel, among) for lags in range(1, max_lags)), longest]
    outcomes = np.array([variable(y, panel, spec._scope)[among] for y in spec._terms.endogenous])
    total = np.linalg.slogdet(np.atleast_2d(np.cov(outcomes)))[1]
    if spec.instlags is None:
        warn("Every order is exactly identified, so no criterion can choose. Give instlags, such as (1, 4).")
    return [
        _by_hansen(fit, 2) | {"cd": 1 - np.exp(np.linalg.slogdet(fit.sigma)[1] - total)} for fit in fits
    ], fits


def _least_squares_table(spec: WithinSpec | MeanGroupSpec, panel: Panel, max_lags: int) -> Orders:
    def fit_of(lags: int, sample_lags: int) -> Any:
        return replace(spec, lags=lags, correction=None)._estimate(panel, sample_lags)

    longest = _longest_fit(lambda lags: fit_of(lags, lags), panel, max_lags)
    positions, pooled = longest._rows.positions, isinstance(spec, WithinSpec)
    lengths = np.array([len(positions)]) if pooled else longest._rows.by_entity.sizes
    rows = []
    for fit in [*(fit_of(lags, max_lags) for lags in range(1, max_lags)), longest]:
        resids, terms = fit.resids.to_numpy()[positions].T, fit._terms
        sigma = (entity_sums(resids[:, None] * resids, lengths) / lengths).T
        per_lag = len(terms.factors) * len(fit._names_of("")) + (
            len(resids) if spec.time_effects and not pooled else 0
        )
        count = len(resids) * terms.lags * per_lag
        criteria = {
            rule: np.linalg.slogdet(sigma)[1] + one * count / lengths
            for rule, one in _penalties(lengths).items()
        }
        rows.append({"nobs": len(positions), **{rule: values.mean() for rule, values in criteria.items()}})
    if pooled and not spec.time_effects and np.argmin([row["bic"] for row in rows]) > 0:
        squares = squares_of_rows(longest._rows, longest.resids.to_numpy()[positions])
        if with_common_shocks(longest.system.variables, squares):
            warn(
                "The residuals show common shocks, but the criteria count all rows as independent, so they lean to "
                "long orders. Keep a last lag only if the fit's wald() finds that it matters."
            )
    return rows, []  # the doubts of uncorrected fits say nothing of the choice


TABLES: dict[type, Callable[..., Orders]] = {
    PvarSpec: _gmm_table,
    StataSpec: _stata_table,
    WithinSpec: _least_squares_table,
    MeanGroupSpec: _least_squares_table,
}


def _longest_fit(fit_of: Callable[[int], Any], panel: Panel, max_lags: int) -> Any:
    """The fit with `max_lags`, or an error that says how many lags the data allow."""
    nperiods = panel.nrows if panel.entity is None or panel.time is None else len(panel.calendar.numbers)
    cause = PanelError(f"There are {nperiods} periods.")
    for lags in range(max(1, min(max_lags, nperiods - 2)), 0, -1):
        try:
            fit = fit_of(lags)
        except PanelError as error:
            cause = error
            continue
        if lags == max_lags:
            return fit
        raise PanelError(
            f"max_lags={max_lags} is too many: the data and the model allow at most {lags} lags. "
            f"Use max_lags={lags}. {cause}"
        )
    raise cause
