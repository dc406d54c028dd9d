"""Intervals for an event study's effect that allow parallel trends to fail by a stated amount."""

from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.errors import (
    PanelError,
    check_between,
    check_choice,
    check_integer,
    check_level,
    listing,
    warn,
)
from paneltools.core.inference import Estimate
from paneltools.events.study_result import EventStudyResult
from paneltools.events.trends_result import TrendBounds

MAX_VALUES = 1000
MAX_TIMES = 200


def trend_bounds(
    fit: EventStudyResult | tuple[pd.Series, pd.DataFrame | np.ndarray],
    kind: str,
    m: float | Iterable[float],
    target: int | Mapping[int, float] = 0,
    level: float = 0.95,
    seed: int = 0,
) -> TrendBounds:
    """How an effect's interval widens as the treated may have had a trend of their own [1]_.

    The estimates are b = effect + trend, with no effect before the event and b = 0 at -1. Each interval covers
    the target under every trend that `kind` and `m` allow.

    Parameters
    ----------
    fit : EventStudyResult, or (Series, covariance)
        An event study with reference -1 and consecutive event times, other than by imputation. Or the estimates
        by event time, without -1, and their covariance.
    kind : {"relative", "smooth"}
        "relative": from -1 on, each step of the trend is at most m times its largest step before.
        "smooth": the trend's slope changes by at most m a period, in the outcome's units; m = 0 is a straight line.
    m : float or list of float
        The sizes of the violation.
    target : int or dict
        An event time from 0 on, or weights on several, such as ``{0: 0.5, 1: 0.5}``.
    level : float
        The coverage.
    seed : int
        Of the draws behind the critical values of "relative".

    Returns
    -------
    TrendBounds
        With `bounds`, `breakdown` and `plot()`.

    References
    ----------
    .. [1] Rambachan and Roth (2023), "A More Credible Approach to Parallel Trends", Review of Economic
       Studies 90, 2555-2591.

    Examples
    --------
    >>> estimates = pd.Series([0.1, -0.1, 1.0, 1.2], index=[-3, -2, 0, 1])
    >>> found = pt.trend_bounds((estimates, 0.01 * np.eye(4)), "smooth", m=[0, 0.5, 1])
    >>> (found.bounds["lower"] > 0).tolist(), round(found.breakdown, 1)
    ([True, True, False], 0.7)
    """
    from paneltools.events.trend_relative import RelativeTrend
    from paneltools.events.trend_smooth import SmoothTrend  # which brings scipy.optimize

    check_choice("kind", kind, ["relative", "smooth"])
    check_level(level)
    check_integer("seed", seed, 0)
    sizes, (estimates, cov), doubts = _sizes(m), _path(fit), _doubts(fit)
    weights = _weights(target, estimates.index)
    own, before = weights.reindex(estimates.index, fill_value=0.0).to_numpy(), -1 - estimates.index[0]
    if not own @ cov @ own > 0:
        raise PanelError("The target has no standard error, so it has no interval. Check the covariance.")
    # In units of the target's standard error, and of its weights.
    se, total = float(np.sqrt(own @ cov @ own)), np.abs(own).sum()
    unit = se / total
    scaled = estimates.to_numpy() / unit, cov / unit**2, own / total, before, level
    trend = SmoothTrend(*scaled) if kind == "smooth" else RelativeTrend(*scaled, seed)
    interval, m_unit = cache(trend.interval), unit if kind == "smooth" else 1.0
    bounds = [interval(size / m_unit) for size in sizes]
    warn(*doubts)
    return TrendBounds(
        kind=kind,
        target=weights,
        level=level,
        original=Estimate(float(own @ estimates), se),
        bounds=pd.DataFrame(se * np.array(bounds), pd.Index(sizes, name="m"), ["lower", "upper"]),
        breakdown=float(m_unit * _breakdown(interval, sizes / m_unit)),
        outcome=fit._dependent() if isinstance(fit, EventStudyResult) else "",
        warnings=tuple(doubts),
    )


def _breakdown(interval: Callable[[float], tuple[float, float]], known: np.ndarray) -> float:
    """The least m whose interval holds 0. The centre moves with m, so a scan finds the first crossing."""
    from scipy import optimize

    def gap(m: float) -> float:
        lower, upper = interval(m)
        return max(lower, -upper)

    if gap(0.0) <= 0:
        return 0.0
    high = next((m for m in 4.0 ** np.arange(-5, 25) if gap(m) <= 0), None)
    if high is None:
        return np.inf
    scan = np.union1d(np.linspace(0, high, 9), known[known < high])
    first = next(at for at, m in enumerate(scan) if gap(m) <= 0)
    return optimize.brentq(gap, scan[first - 1], scan[first], xtol=1e-6 * high)


def _sizes(m: Any) -> np.ndarray:
    sizes = list(m) if pd.api.types.is_list_like(m) else [m]
    if not 0 < len(sizes) <= MAX_VALUES:
        raise PanelError(f"m takes 1 to {MAX_VALUES:,} numbers, as in m=[0.5, 1, 2].")
    for size in sizes:
        check_between("m", size, 0, np.inf, ends="[)")
    return np.array(sizes, dtype=float)


def _path(fit: Any) -> tuple[pd.Series, np.ndarray]:
    """The estimates at consecutive event times, with 0 at -1, and their covariance."""
    if isinstance(fit, EventStudyResult):
        if fit.spec.method == "imputation":
            raise PanelError(
                "Imputation measures its effects before and after the event from different bases, so they form no "
                'single trend. Use method="callaway_santanna" or "sun_abraham".'
            )
        if fit.spec.reference != -1:
            raise PanelError(f"trend_bounds needs reference=-1, not {fit.spec.reference}. Fit it with that.")
        estimates, cov = fit.effects["estimate"], fit.effects_cov
    else:
        estimates, cov = _checked_pair(fit)
    times = estimates.index
    if times.min() > -2 or times.max() < 0:
        raise PanelError(
            "trend_bounds needs an estimate before event time -1 and one from 0 on, and these run from "
            f"{times.min()} to {times.max()}. Use a wider window."
        )
    if times.max() - times.min() >= MAX_TIMES:
        raise PanelError(f"trend_bounds takes at most {MAX_TIMES} event times. Use a narrower window.")
    whole = pd.RangeIndex(times.min(), times.max() + 1)
    if len(missing := whole.difference(times.union([-1]))):
        raise PanelError(
            f"trend_bounds needs consecutive event times, and {listing(missing)} is missing. Use a window "
            "without gaps, or number the periods 1, 2, 3, ..."
        )
    cov = cov.reindex(index=whole, columns=whole, fill_value=0.0).to_numpy()
    return estimates.reindex(whole, fill_value=0.0), cov


def _checked_pair(pair: Any) -> tuple[pd.Series, pd.DataFrame]:
    if not (isinstance(pair, tuple | list) and len(pair) == 2 and isinstance(pair[0], pd.Series)):
        raise PanelError(
            "trend_bounds takes an event study, or a pair: a Series of estimates by event time, and their "
            "covariance."
        )
    estimates, cov = pair
    times = estimates.index
    if times.dtype.kind != "i" or times.has_duplicates or not len(times):
        raise PanelError("The estimates' index must hold each event time once, as in [-3, -2, 0, 1].")
    if isinstance(cov, pd.DataFrame):
        if not set(cov.index) == set(cov.columns) == set(times):
            raise PanelError("The covariance must have the estimates' event times as its rows and columns.")
        cov = cov.loc[times, times]
    try:
        values, cov = estimates.to_numpy(dtype=float), np.asarray(cov, dtype=float)
    except (TypeError, ValueError):
        raise PanelError("The estimates and their covariance must be numbers.") from None
    if cov.shape != (len(times), len(times)) or not (np.isfinite(cov).all() and np.isfinite(values).all()):
        raise PanelError(f"The covariance must be {len(times)} by {len(times)}, and no value may be missing.")
    slack = 1e-6 * np.abs(cov).max()
    if np.abs(cov - cov.T).max() > slack or np.linalg.eigvalsh(cov)[0] < -slack:
        raise PanelError(
            "The covariance must be symmetric and positive semidefinite. Check it, or give more digits."
        )
    if values[times == -1].any() or cov[times == -1].any():
        raise PanelError(
            "The estimates must be measured from event time -1. Make it the reference, and leave it out."
        )
    return pd.Series(values, times), pd.DataFrame(cov, times, times)


def _weights(target: Any, times: pd.Index) -> pd.Series:
    weights = dict(target.items()) if isinstance(target, Mapping | pd.Series) else None
    if weights is None:
        check_integer("target (an event time, or a dict of weights on them)", target)
        weights = {target: 1.0}
    for time, weight in weights.items():
        check_integer("An event time in target", time, 0, int(times[-1]))
        check_between("A weight in target", weight)
    if not any(weights.values()):
        raise PanelError("target needs a weight that is not zero, as in {0: 0.5, 1: 0.5}.")
    return pd.Series(weights, dtype=float, name="weight").sort_index().rename_axis("event_time")


def _doubts(fit: Any) -> list[str]:
    if not (isinstance(fit, EventStudyResult) and fit.spec.method == "twfe" and fit.spec.window is not None):
        return []
    return [
        "TWFE pools the periods beyond its window into the ends, so the first and last steps of the trend may "
        "span more than one period. Fit it without a window, or use another method."
    ]
