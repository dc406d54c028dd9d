"""Dumitrescu and Hurlin's test of Granger causality, with coefficients that differ by entity."""

import itertools

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, check_integer
from paneltools.core.inference import two_sided_pvalue
from paneltools.core.keys import Entity
from paneltools.diagnostics.assumptions import LEVEL, slow_series_doubts
from paneltools.diagnostics.inputs import open_panel, parse_variables, read_series
from paneltools.diagnostics.result import DiagnosticResult, report
from paneltools.diagnostics.runs import Runs, RunSample
from paneltools.regression.by_entity import EntityFits, fit_by_entity

USE_PVAR = "For a short panel, fit pt.pvar and call its granger()."


def granger(
    variables: str,
    data: pd.DataFrame,
    *,
    lags: int = 1,
    subset: str | None = None,
    entity: Entity = None,
    time: str | None = None,
) -> DiagnosticResult:
    """Test that the lags of one variable help to predict another in no entity [1]_, for every ordered pair.

    Each entity regresses the effect on a constant and K lags of both variables, on its longest unbroken run,
    and W is its Wald statistic for the cause. The statistic is sum (W - E) / sqrt(sum V), with W's mean and
    variance for that run's length. The series must be stationary, and the panel long.

    Parameters
    ----------
    variables : str
        ``"y + x"``: two or more.
    data : DataFrame
        The rows.
    lags : int
        K. An entity needs 3 K + 6 periods.
    subset : str, optional
        A condition on the rows. The runs, and so the test's own lags, lie inside it.
    entity, time : str, optional
        The columns, if the index does not give them.

    Returns
    -------
    DiagnosticResult
        Its `table` has a row for each (effect, cause). stat is the paper's Z-tilde, with a two-sided p-value;
        wbar is the mean W, and zbar its standardised value for an infinite length.

    References
    ----------
    .. [1] Dumitrescu and Hurlin (2012), Economic Modelling 29, 1450-1460.

    Examples
    --------
    >>> data = pt.datasets.investment_panel(firms=20, years=40)
    >>> pt.granger("ik + cfk", data).table.index.tolist()
    [('ik', 'cfk'), ('cfk', 'ik')]
    """
    factors = parse_variables(variables, "granger")
    check_integer("lags", lags, 1)
    if len(factors) < 2:
        raise PanelError('granger needs at least two variables, as in "y + x".')
    panel, scope = open_panel(variables, data, subset, entity, time)
    series = read_series(factors, panel, scope)
    rows, used, doubts = {}, {}, []
    for pair in itertools.permutations(series, 2):
        both = {name: series[name] for name in pair}
        sample = RunSample.of(panel, both)
        sample = sample.long_enough(3 * lags + 6, "granger", USE_PVAR)
        sample = sample.sound(lambda runs: _is_sound(_fit(runs, lags)), "granger")
        rows[pair], used[pair] = _row(_fit(sample.runs, lags), lags), sample.used
        doubts += sample.doubts(use=" and ".join(sorted(pair)))
        if sample.runs.nentities > 2 * sample.runs.lengths.mean():
            doubts.append(
                f"With over twice as many entities as periods, this test rejects a true null too often. {USE_PVAR}"
            )
        elif rows[pair]["pvalue"] <= LEVEL:
            doubts += slow_series_doubts(sample.used, both, USE_PVAR)
    return report(
        rows,
        ["effect", "cause"],
        used,
        title="Dumitrescu-Hurlin tests of Granger causality",
        notes=[
            "Null: in no entity does the cause's past help to predict the effect, given the effect's own past.",
            f"The regressions have {lags} lag{'s' if lags > 1 else ''} of each.",
            "The statistic is Z-tilde, which is standard normal for stationary series.",
        ],
        names={"wbar": "W-bar", "zbar": "Z-bar"},
        doubts=doubts,
    )


def _fit(runs: Runs, lags: int) -> EntityFits:
    rows = np.flatnonzero(runs.places >= lags)
    regressors = [series[rows - lag] for series in runs.values for lag in range(1, lags + 1)]
    return fit_by_entity(regressors, runs.values[:1, rows], runs.lengths - lags)


def _is_sound(fits: EntityFits) -> np.ndarray:
    return fits.full_rank & (fits.ssr[:, 0] > 0)


def _row(fits: EntityFits, lags: int) -> dict[str, float]:
    df = fits.df_resid.astype(float)
    wald = df * fits.explained[:, -lags:, 0].sum(axis=1) / fits.ssr[:, 0]
    mean = lags * df / (df - 2)
    variance = 2 * lags * df**2 * (df + lags - 2) / ((df - 2) ** 2 * (df - 4))
    stat = (wald - mean).sum() / np.sqrt(variance.sum())
    return {
        "stat": stat,
        "pvalue": float(two_sided_pvalue(stat)),
        "wbar": wald.mean(),
        "zbar": np.sqrt(len(wald) / (2 * lags)) * (wald.mean() - lags),
    }
