"""Residual-based tests of panel cointegration."""

from dataclasses import replace

import pandas as pd
from scipy import special

from paneltools.core.errors import PanelError, check_choice, check_flags, check_integer
from paneltools.core.formula import parse_equation
from paneltools.core.keys import Entity
from paneltools.diagnostics.adf import AdfOptions
from paneltools.diagnostics.assumptions import common_shock_doubts
from paneltools.diagnostics.cointegration_statistics import is_sound, kao, levels_regression, pedroni
from paneltools.diagnostics.inputs import open_panel, read_series, single_factors
from paneltools.diagnostics.result import DiagnosticResult, report
from paneltools.diagnostics.runs import Runs, RunSample
from paneltools.diagnostics.simulation import (
    Statistics,
    check_draws,
    count_draws,
    describe_pvalues,
    pvalue_doubts,
    rejection_score,
    simulate,
    simulated_pvalue,
)

NAMES = {
    "panel_v": "Panel v",
    "panel_rho": "Panel rho",
    "panel_pp": "Panel PP",
    "panel_adf": "Panel ADF",
    "group_rho": "Group rho",
    "group_pp": "Group PP",
    "group_adf": "Group ADF",
    "modified_df": "Modified DF",
    "df": "DF",
    "adf": "ADF",
    "unadjusted_modified_df": "Unadjusted modified DF",
    "unadjusted_df": "Unadjusted DF",
}
PEDRONI_MOST_REGRESSORS = 7


def cointegration(
    formula: str,
    data: pd.DataFrame,
    *,
    test: str = "pedroni",
    lags: int | str = 1,
    max_lags: int | None = None,
    bandwidth: int | None = None,
    trend: bool = False,
    demean: bool = False,
    draws: int | None = None,
    seed: int = 0,
    subset: str | None = None,
    entity: Entity = None,
    time: str | None = None,
) -> DiagnosticResult:
    """Test for no cointegration: that e has a unit root in y = a_i + b_i'x + e, where y and x have one.

    Each entity gives its longest unbroken run of complete periods. Every statistic is standard normal in the
    limit, and is also simulated on random walks of the panel's shape.

    Parameters
    ----------
    formula : str
        ``"y ~ x + z"``.
    data : DataFrame
        The rows.
    test : {"pedroni", "kao"}
        Pedroni's [1]_ seven statistics, with slopes by entity; or Kao's [2]_ five, with common slopes.
    lags : int, "aic" or "bic"
        The lagged changes in the ADF statistics, or for Pedroni the criterion that picks them by entity.
    max_lags : int, optional
        The most that a criterion may pick; by default floor(4 (T / 100)^(1/4)) for the median run.
    bandwidth : int, optional
        The last lag in Bartlett's long-run variances; by default 4 (T / 100)^(2/9), rounded, by entity.
    trend : bool
        Give each entity a linear trend (Pedroni only).
    demean : bool
        Subtract each period's mean first, as Stata's xtpedroni does by default.
    draws, seed : int
        The simulated panels: by default 499 up to 20,000 rows, and none beyond.
    subset : str, optional
        A condition on the rows. The runs, and so the test's own lags, lie inside it.
    entity, time : str, optional
        The columns, if the index does not give them.

    Returns
    -------
    DiagnosticResult
        Its `table` has a row for each statistic, and adds pvalue_simulated. Large values of panel_v reject,
        and small values of the others.

    References
    ----------
    .. [1] Pedroni (1999), Oxford Bulletin of Economics and Statistics 61, 653-670; (2004), Econometric Theory
       20, 597-625.
    .. [2] Kao (1999), Journal of Econometrics 90, 1-44.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> data = pd.DataFrame(index=pd.MultiIndex.from_product([range(20), range(40)]))
    >>> data["x"] = rng.normal(size=(20, 40)).cumsum(axis=1).ravel()
    >>> data["y"] = data["x"] + rng.normal(size=800)
    >>> float(pt.cointegration("y ~ x", data, draws=99).table.loc["group_adf", "pvalue_simulated"])
    0.01
    """
    outcome, terms = parse_equation(formula)
    regressors = single_factors(terms, "cointegration")
    check_choice("test", test, ["pedroni", "kao"])
    check_flags(trend=trend, demean=demean)
    check_draws(draws, seed)
    if bandwidth is not None:
        check_integer("bandwidth", bandwidth, 0, 1_000_000)
    if outcome in regressors:
        raise PanelError(f"{outcome.name} is on both sides of {formula!r}. Remove it from the right.")
    if test == "kao" and (trend or isinstance(lags, str)):
        raise PanelError('Kao\'s test takes no trend, and a fixed number of lags. Use test="pedroni".')
    if test == "pedroni" and len(regressors) > PEDRONI_MOST_REGRESSORS:
        raise PanelError(
            f"Pedroni's moments are known for up to {PEDRONI_MOST_REGRESSORS} regressors. Use fewer, or "
            'test="kao".'
        )
    panel, scope = open_panel(formula, data, subset, entity, time)
    sample = RunSample.of(panel, read_series([outcome, *regressors], panel, scope))
    options = AdfOptions.of(lags, max_lags, trend, sample.runs.lengths)
    needed = len(regressors) + 2 * options.lags + 6 + options.trend
    sample = sample.long_enough(needed, "cointegration", "Use fewer lags or regressors.")
    sample = sample.sound(lambda runs: is_sound(runs, options), "cointegration")
    if demean:
        sample = sample.sound(lambda runs: is_sound(runs.demeaned(), options), "cointegration")

    def statistics(runs: Runs) -> Statistics:
        return (kao if test == "kao" else pedroni)(runs.demeaned() if demean else runs, options, bandwidth)

    count = count_draws(draws, sample.runs)
    null = simulate(statistics, sample.runs.outline(), count, seed) if count else {}
    rows = {
        name: {
            "stat": stat,
            "pvalue": special.ndtr(-stat if name == "panel_v" else stat),
            "pvalue_simulated": simulated_pvalue(stat, null.get(name), upper=name == "panel_v"),
        }
        for name, (stat,) in statistics(sample.runs).items()
    }
    named = {NAMES[name]: row for name, row in rows.items()}
    ratio = sample.runs.nentities / sample.runs.lengths.mean()
    unreliable = [NAMES[name] for name in rows if ratio > (0.1 if name.endswith(("_rho", "_pp")) else 1)]
    doubts = [*sample.doubts(demean), *pvalue_doubts(named, unreliable, draws)]
    if not demean and (score := max(rejection_score(row, null.get(name)) for name, row in rows.items())):
        resids = replace(sample.runs, values=levels_regression(sample.runs, options.trend).resids)
        doubts += common_shock_doubts(resids, "the residuals", score, "Compare demean=True.")
    notes = [f"Null: {outcome.name} is not cointegrated with {', '.join(terms.names)} in any entity."]
    notes += [options.describe_terms(), f"The ADF regressions have {options.describe_lags()}."]
    if demean:
        notes.append("Period means are removed.")
    return report(
        rows,
        ["test"],
        sample.used,
        title=f"{test.capitalize()}'s tests of cointegration",
        notes=[*notes, describe_pvalues({test: count})],
        names=NAMES,
        doubts=doubts,
    )
