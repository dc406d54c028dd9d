"""The statistics of the unit-root tests, for each copy of a panel."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import special

from paneltools.diagnostics.adf import Adf, AdfOptions, adf, long_run_variance, published_moments
from paneltools.diagnostics.runs import Runs
from paneltools.diagnostics.simulation import Statistics
from paneltools.regression.by_entity import fit_by_entity

IPS_MOST_LAGS = 8
Outcome = tuple[np.ndarray, np.ndarray]  # the statistic and the estimate, each (copy,)


def regression_of(test: str) -> str:
    """Tests with the same regression share one fit."""
    return {"ht": "plain", "ht_robust": "plain", "cips": "augmented"}.get(test, "lagged")


def periods_needed(test: str, options: AdfOptions) -> int:
    lags, trend = options.lags, options.trend
    if regression_of(test) == "plain":
        return 3 + trend
    if test == "cips":
        return 3 * lags + 8 + trend
    if test == "ips":
        table = published_moments("ips")
        return max(2 * lags + 6 + trend, int(table["periods"][table["lags"] == lags].min()) + lags + 1)
    return 2 * lags + 6 + trend


def regress(runs: Runs, kind: str, options: AdfOptions) -> Adf:
    if kind == "plain":  # which is pooled, so any entity that moves can count
        fit = adf(runs, AdfOptions(0, trend=options.trend))
        return fit._replace(is_sound=(fit.squares + fit.ssr > 0) & fit.squares.any())
    return adf(runs, options, augmented=kind == "augmented")


def outcomes(runs: Runs, tests: Sequence[str], options: AdfOptions) -> dict[str, Outcome]:
    """Of tests that share a regression."""
    fit = regress(runs, regression_of(tests[0]), options)
    return {test: _TESTS[test](runs, fit, options.trend) for test in tests}


def statistics(runs: Runs, tests: Sequence[str], options: AdfOptions) -> Statistics:
    return {test: stat for test, (stat, _) in outcomes(runs, tests, options).items()}


def _ips(runs: Runs, fit: Adf, trend: bool) -> Outcome:
    table = published_moments("ips").to_numpy()
    mean, variance = np.empty((2, len(fit.lags)))
    for lags in np.unique(fit.lags):
        periods, means, variances = table[(table[:, 0] == trend) & (table[:, 1] == lags), 2:].T
        own = fit.lags == lags
        mean[own] = np.interp(fit.nrows[own], periods, means)
        variance[own] = np.interp(fit.nrows[own], periods, variances)
    return runs.total(fit.t - mean) / np.sqrt(runs.total(variance)), runs.mean(fit.t)


def _normal_scores(t: np.ndarray, trend: bool) -> np.ndarray:
    """The normal quantile of MacKinnon's p-value. statsmodels' own function takes one t, and rounds to 0 and 1."""
    from statsmodels.tsa import adfvalues

    low, turn, high, small, large = (
        getattr(adfvalues, name.format("ct" if trend else "c"))[0]
        for name in ("tau_min_{}", "tau_star_{}", "tau_max_{}", "tau_{}_smallp", "tau_{}_largep")
    )
    t = np.clip(t, low, high)
    return np.where(t <= turn, polyval(t, small), polyval(t, large))


def _fisher(runs: Runs, fit: Adf, trend: bool) -> Outcome:
    return -2 * runs.total(special.log_ndtr(_normal_scores(fit.t, trend))), runs.mean(fit.t)


def _fisher_z(runs: Runs, fit: Adf, trend: bool) -> Outcome:
    return runs.total(_normal_scores(fit.t, trend)) / np.sqrt(runs.nentities), runs.mean(fit.t)


def _llc(runs: Runs, fit: Adf, trend: bool) -> Outcome:
    variances = fit.ssr / fit.nrows
    cross, squares, nrows = runs.total(np.array([fit.cross / variances, fit.squares / variances, fit.nrows]))
    explained = runs.total(fit.cross**2 / fit.squares / variances)
    pooled_variance = (nrows + explained - cross**2 / squares) / nrows
    se = np.sqrt(pooled_variance / squares)

    rows, lengths = np.flatnonzero(runs.places), runs.lengths - 1
    changes = runs.values[:, rows] - runs.values[:, rows - 1]
    changes = fit_by_entity([runs.places[rows]] if trend else [], changes, lengths).resids[0]
    long_run = long_run_variance(changes, lengths, (3.21 * np.cbrt(runs.lengths)).astype(int))
    ratio = runs.mean(np.sqrt(long_run / variances))

    table = published_moments("llc").to_numpy()
    periods, means, spreads = table[table[:, 0] == trend, 1:].T
    mean, spread = (np.interp(nrows / runs.nentities, periods, column) for column in (means, spreads))
    stat = (cross / squares / se - nrows * ratio * se * mean / pooled_variance) / spread
    return stat, 1 + cross / squares


def _within_bias(nrows: np.ndarray, trend: bool) -> np.ndarray:
    """How far the within estimate of a unit root falls short of 1."""
    return 7.5 / (nrows + 2) if trend else 3 / (nrows + 1)


def _ht(runs: Runs, fit: Adf, trend: bool) -> Outcome:
    m = runs.mean(fit.nrows)
    if trend:
        variance = 15 * (193 * m**2 - 728 * m + 1147) / (112 * (m + 2) ** 3 * (m - 2))
    else:
        variance = 3 * (17 * m**2 - 20 * m + 17) / (5 * (m - 1) * (m + 1) ** 3)
    slope = runs.total(fit.cross) / runs.total(fit.squares)
    return (slope + _within_bias(m, trend)) * np.sqrt(runs.nentities / variance), 1 + slope


def _ht_robust(runs: Runs, fit: Adf, trend: bool) -> Outcome:
    scores = fit.cross + _within_bias(fit.nrows, trend) * fit.squares
    slope = runs.total(fit.cross) / runs.total(fit.squares)
    return runs.total(scores) / np.sqrt(runs.total(scores**2)), 1 + slope


def _cips(runs: Runs, fit: Adf, trend: bool) -> Outcome:
    # In a thinned simulation an entity may be alone in its periods, and so be its own mean.
    with np.errstate(divide="ignore", invalid="ignore"):
        t = np.clip(fit.t, *((-6.42, 1.70) if trend else (-6.19, 2.61)))
    mean = runs.total(np.where(fit.is_sound, t, 0)) / runs.total(fit.is_sound)
    return mean, mean


_TESTS = {
    "llc": _llc,
    "ips": _ips,
    "fisher": _fisher,
    "fisher_z": _fisher_z,
    "ht": _ht,
    "ht_robust": _ht_robust,
    "cips": _cips,
}
