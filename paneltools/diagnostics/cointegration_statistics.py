"""Pedroni's and Kao's statistics, for each copy of a panel. The first series is the outcome."""

from dataclasses import replace

import numpy as np

from paneltools.diagnostics.adf import AdfOptions, adf, bartlett_sums, long_run_variance, published_moments
from paneltools.diagnostics.runs import Runs
from paneltools.diagnostics.simulation import Statistics
from paneltools.regression.by_entity import EntityFits, entity_demeaned, entity_sums, fit_by_entity


def levels_regression(runs: Runs, trend: bool) -> EntityFits:
    return fit_by_entity([*([runs.places] if trend else []), *runs.values[1:]], runs.values[:1], runs.lengths)


def is_sound(runs: Runs, options: AdfOptions) -> np.ndarray:
    fits = levels_regression(runs, options.trend)
    resids = replace(runs, values=fits.resids)
    return fits.full_rank & (fits.ssr[:, 0] > 0) & adf(resids, _bare(options)).is_sound


def _bare(options: AdfOptions) -> AdfOptions:
    return replace(options, trend=False, constant=False)


def _bandwidths(runs: Runs, bandwidth: int | None) -> np.ndarray:
    if bandwidth is None:
        return np.rint(4 * (runs.lengths / 100) ** (2 / 9)).astype(int)
    return np.full(len(runs.lengths), bandwidth)


def _changes(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return values[..., rows] - values[..., rows - 1]


def pedroni(runs: Runs, options: AdfOptions, bandwidth: int | None) -> Statistics:
    periods, count = runs.lengths, runs.nentities
    rows, nrows, bandwidths = np.flatnonzero(runs.places), periods - 1, _bandwidths(runs, bandwidth)
    resids = levels_regression(runs, options.trend).resids
    changes = _changes(runs.values, rows)
    in_changes = fit_by_entity(changes[1:], changes[:1], nrows, constant=False)
    scale = long_run_variance(in_changes.resids[0], nrows, bandwidths)

    plain = fit_by_entity(resids[:, rows - 1], _changes(resids, rows), nrows, constant=False)
    squares, long_run = plain.squares[:, 0], long_run_variance(plain.resids[0], nrows, bandwidths)
    cross = plain.loadings[:, 0, 0] * squares - periods * (long_run - plain.ssr[:, 0] / nrows) / 2
    lagged = adf(replace(runs, values=resids), _bare(options))

    def panel_t(cross: np.ndarray, variance: np.ndarray, squares: np.ndarray) -> np.ndarray:
        return runs.total(cross / scale) / np.sqrt(runs.mean(variance / scale) * runs.total(squares / scale))

    raw = {
        "panel_v": count**1.5 / runs.total(squares / (scale * periods**2)),
        "panel_rho": np.sqrt(count) * runs.total(periods * cross / scale) / runs.total(squares / scale),
        "panel_pp": panel_t(cross, long_run, squares),
        "panel_adf": panel_t(lagged.cross, lagged.ssr / lagged.df, lagged.squares),
        "group_rho": runs.total(periods * cross / squares) / np.sqrt(count),
        "group_pp": runs.total(cross / np.sqrt(long_run * squares)) / np.sqrt(count),
        "group_adf": runs.total(lagged.t) / np.sqrt(count),
    }
    table = published_moments("pedroni").to_numpy()
    own = table[(table[:, 0] == options.trend) & (table[:, 1] == len(runs.values) - 1), 2:]
    moments = {name: (mean, variance) for name, mean, variance in own}
    standardised = {}
    for name, value in raw.items():
        mean, variance = moments[name.replace("_pp", "_t").replace("_adf", "_t")]
        standardised[name] = (value - mean * np.sqrt(count)) / np.sqrt(variance)
    return standardised


def _pooled_df(runs: Runs, resids: np.ndarray, lags: int) -> tuple[np.ndarray, np.ndarray]:
    """The slope and t of one Dickey-Fuller regression for all the entities of a copy."""
    rows, nrows = np.flatnonzero(runs.places > lags), runs.total(runs.lengths - lags - 1)
    change, *earlier = (_changes(resids, rows - lag) for lag in range(lags + 1))
    fits = fit_by_entity([*earlier, resids[rows - 1]], [change], nrows, constant=False)
    slope = fits.loadings[:, -1, 0]
    return slope, slope * np.sqrt(fits.squares[:, -1] * nrows / fits.ssr[:, 0])


def kao(runs: Runs, options: AdfOptions, bandwidth: int | None) -> Statistics:
    within, root = entity_demeaned(runs.values, runs.lengths), np.sqrt(runs.nentities)
    resids = fit_by_entity(within[1:], within[:1], runs.total(runs.lengths), constant=False).resids[0]
    slope, t = _pooled_df(runs, resids, 0)
    nrows = runs.lengths - 1
    bias = runs.mean(nrows) * slope

    changes = _changes(runs.values, np.flatnonzero(runs.places))
    changes /= np.sqrt((changes**2).mean(axis=1, keepdims=True))
    short = np.array([entity_sums(series * changes, nrows) for series in changes])
    long = bartlett_sums(changes, nrows, _bandwidths(runs, bandwidth))
    long_precision, short_precision = (np.linalg.inv(runs.total(sums).T)[:, 0, 0] for sums in (long, short))
    ratio = long_precision / short_precision

    def adjusted(t: np.ndarray) -> np.ndarray:
        return (t + root * np.sqrt(1.5 * ratio)) / np.sqrt(0.5 / ratio + 0.3 * ratio)

    return {
        "modified_df": root * (bias + 3 * ratio) / np.sqrt(3 + 7.2 * ratio**2),
        "df": adjusted(t),
        "adf": adjusted(_pooled_df(runs, resids, options.lags)[1]),
        "unadjusted_modified_df": root * (bias + 3) / np.sqrt(10.2),
        "unadjusted_df": np.sqrt(1.25) * t + np.sqrt(1.875) * root,
    }
