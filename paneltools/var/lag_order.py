"""Choose a panel VAR's lag order."""

from dataclasses import replace

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, check_integer, warn
from paneltools.core.panel import Panel
from paneltools.core.spec import checked_spec
from paneltools.gmm.doubts import serial_doubts
from paneltools.var.result import PvarResult
from paneltools.var.spec import PvarSpec


def select_lags(
    spec: PvarSpec,
    data: pd.DataFrame,
    max_lags: int = 4,
    *,
    entity: str | None = None,
    time: str | None = None,
) -> pd.DataFrame:
    """Fit lag orders 1 to `max_lags` on one common sample, and mark the order that each rule picks.

    With Hansen's J on df degrees of freedom and n rows, the criteria are J - df ln(n), J - 2 df and
    J - 2.1 df ln(ln(n)); the smallest wins. The rule "tests" takes the shortest order at which no Hansen test
    and no AR(2) test rejects at 5%.

    Parameters
    ----------
    spec : PvarSpec
        `pvar` called without data. Its own `lags` is ignored.
    data : DataFrame
        The panel.
    max_lags : int
        The longest order, which sets the rows for all.
    entity, time : str, optional
        The columns, if neither the index nor `spec` gives them.

    Returns
    -------
    DataFrame
        A row an order: nobs; stat, df and pvalue of Hansen's test; bic, aic and hqic; ar2_pvalue, the
        smallest over equations; and chosen_by, the rules that pick this order.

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
    if not isinstance(named, PvarSpec):
        raise PanelError('select_lags takes a panel VAR, such as pt.pvar("ik ~ cfk") without data.')
    check_integer("max_lags", max_lags, 1)
    panel = named._panel(data)
    panel.require("A panel VAR")
    longest = _longest_fit(named, panel, max_lags)
    fits = [*(_fit(named, panel, lags, max_lags) for lags in range(1, max_lags)), longest]
    rows, passes = [], []
    for fit in fits:
        stat, df, nobs = fit.hansen.stat, fit.hansen.df, fit.nobs
        criteria = stat - df * np.array([np.log(nobs), 2, 2.1 * np.log(np.log(nobs))])
        equations = fit.equations.values()
        second_order = np.min([equation.ar(2).pvalue for equation in equations])
        rows.append((nobs, stat, df, fit.hansen.pvalue, *criteria, second_order))
        passes.append(second_order >= 0.05 and all(equation.hansen.pvalue >= 0.05 for equation in equations))
    columns = ["nobs", "stat", "df", "pvalue", "bic", "aic", "hqic", "ar2_pvalue"]
    table = pd.DataFrame(rows, index=pd.RangeIndex(1, max_lags + 1, name="lags"), columns=columns)
    picks = {rule: table[rule].idxmin() for rule in ("bic", "aic", "hqic") if table[rule].notna().any()}
    picks |= {"tests": passes.index(True) + 1} if any(passes) else {}
    # A rejected AR(2) test is in the table, and an order that is not chosen may well be unstable.
    skipped = [doubt for fit in fits for doubt in fit.system._doubts()]
    skipped += [
        doubt
        for fit in fits
        for name, one in fit.equations.items()
        for doubt in serial_doubts(name, one.ar(2))
    ]
    warn(*dict.fromkeys(doubt for fit in fits for doubt in fit.warnings if doubt not in skipped))
    return table.assign(
        chosen_by=[", ".join(rule for rule in picks if picks[rule] == lags) for lags in table.index]
    )


def _fit(spec: PvarSpec, panel: Panel, lags: int, sample_lags: int) -> PvarResult:
    spec = replace(spec, lags=lags)
    return spec._run(panel, spec._prepare(panel, sample_lags))


def _longest_fit(spec: PvarSpec, panel: Panel, max_lags: int) -> PvarResult:
    """The fit with `max_lags`, or an error that says how many lags the data allow."""
    cause = PanelError(f"{panel.calendar.describe()}.")
    for lags in range(max(1, min(max_lags, len(panel.calendar.numbers) - 2)), 0, -1):
        try:
            fit = _fit(spec, panel, lags, lags)
        except PanelError as error:
            cause = error
            continue
        if lags == max_lags:
            return fit
        raise PanelError(
            f"max_lags={max_lags} is too many: the data's periods and instruments allow at most {lags} lags. "
            f"Use max_lags={lags}. {cause}"
        )
    raise cause
