"""Signs in the data that a test rejects because an assumption fails, and not its null.

Each failure makes a test reject too often, so only a rejection is doubted. The part `doubts` of
benchmarks/study_diagnostics.py measures how many false rejections the rules catch, and how many true ones.
"""

import numpy as np

from paneltools.core.rows import RowsUsed
from paneltools.diagnostics.correlations import pooled_cd
from paneltools.diagnostics.runs import Runs
from paneltools.regression.by_entity import entity_demeaned, entity_sums

LEVEL = 0.05


def autocorrelation(used: RowsUsed, values: np.ndarray) -> float:
    """The entities' mean first autocorrelation of `values`, which are on the rows used. 0 without a calendar."""
    panel = used.panel
    if panel.time is None:
        return 0.0
    entities = panel.entity_codes[used.rows]
    sizes = np.bincount(entities)[entities]
    centred = values - np.bincount(entities, values)[entities] / sizes
    spreads = np.sqrt(np.bincount(entities, centred**2)[entities] / sizes)
    scores = np.full(len(panel.entity_codes), np.nan)
    scores[used.rows] = centred / np.where(spreads > 0, spreads, np.nan)
    return float(np.nansum(scores * panel.lag(scores)) / used.nobs)


def persistence_doubts(used: RowsUsed, name: str, values: np.ndarray, stat: float) -> list[str]:
    """Of a CD that rejects. Independent AR(1) series give it a variance of (1 + r²) / (1 - r²)."""
    root = autocorrelation(used, values)
    if root < 0.3 or stat**2 * (1 - root**2) > 9 * (1 + root**2):
        return []
    return [
        f"The autocorrelation of {name} is {root:.2f}, and series so persistent can give this CD even if they "
        "are independent. Test differences, or the residuals of a model with lags."
    ]


def common_shock_doubts(runs: Runs, name: str, score: float, remedy: str) -> list[str]:
    """Of a unit root in the first series, rejected by `score` standard deviations.

    A mean correlation r between the entities' changes moves such a statistic by a few times r sqrt(N).
    """
    rows, lengths = np.flatnonzero(runs.places), runs.lengths - 1
    changes = entity_demeaned(runs.values[0, rows] - runs.values[0, rows - 1], lengths)
    spreads = np.repeat(np.sqrt(entity_sums(changes**2, lengths) / lengths), lengths)
    moves = spreads > 0
    found = pooled_cd(changes[moves] / spreads[moves], runs.periods[rows[moves]])
    if found is None or found.stat < 3:
        return []
    shift = found.mean_corr * np.sqrt(runs.nentities)
    if shift < 0.7 or score > 2 + 3 * shift:
        return []
    return [
        f"The changes in {name} have a mean correlation of {found.mean_corr:.2f} between entities. The test "
        f"assumes none, and common shocks alone can give this rejection. {remedy}"
    ]


def slow_series_doubts(used: RowsUsed, series: dict[str, np.ndarray], remedy: str) -> list[str]:
    """Of a Granger test that rejects. Each entity's Wald statistic is too large where both series persist."""
    joint = np.prod([autocorrelation(used, values[used.rows]) for values in series.values()])
    if joint * np.sqrt(used.nentities) <= 0.06 * (1 - joint) * used.nobs / used.nentities:
        return []
    return [
        f"{' and '.join(sorted(series))} are too persistent for this many entities and periods: the test then "
        f"rejects a true null too often. If they have unit roots, test their differences. {remedy}"
    ]


def serial_error_doubts(used: RowsUsed, resids: np.ndarray, regressors: np.ndarray) -> list[str]:
    """Of equal slopes, rejected. Each slope's variance is 1 + 2 r(e) r(x) times the one assumed, to first order."""
    bias = used.nentities / used.nobs  # of an autocorrelation about the entity's own mean
    errors, *others = (autocorrelation(used, values) + bias for values in (resids, *regressors))
    shift = errors * sum(others) * np.sqrt(2 * used.nentities / len(others))
    if used.panel.time is None or errors < 2 / np.sqrt(used.nobs) or shift < 0.5:
        return []
    return [
        f"The entities' residuals have an autocorrelation of about {errors:.2f}. The test assumes none, and "
        "rejects equal slopes too often with it. Add lags to the model, or test it in differences."
    ]
