"""Test statistics, intervals and the delta method."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from paneltools.core.errors import check_level
from paneltools.core.linalg import Whitener, normal_draws

WEAK_F = 10  # Staiger and Stock's rule of thumb for a first stage


@dataclass(frozen=True)
class HypothesisTest:
    """A test's statistic, degrees of freedom and p-value. `df` is NaN for a z statistic."""

    stat: float
    df: float
    pvalue: float
    distribution: str = "chi2"

    def __str__(self) -> str:
        if np.isnan(self.stat):
            return "not available"
        name = self.distribution if np.isnan(self.df) else f"{self.distribution}({self.df:g})"
        return f"{name} = {self.stat:.2f}, p = {self.pvalue:.3f}"


@dataclass(frozen=True)
class Estimate:
    """One number and its standard error."""

    estimate: float
    se: float


def two_sided_pvalue(ratio: ArrayLike, df: float = np.inf) -> np.ndarray:
    """From Student's t, or from the normal when `df` is infinite."""
    lower = -np.abs(ratio)
    return 2 * (special.ndtr(lower) if np.isinf(df) else special.stdtr(df, lower))


def critical_value(level: float, df: float = np.inf) -> float:
    """The half-width of a two-sided interval, in standard errors."""
    check_level(level)
    upper = (1 + level) / 2
    return float(special.ndtri(upper) if np.isinf(df) else special.stdtrit(df, upper))


def z_test(stat: float) -> HypothesisTest:
    return HypothesisTest(float(stat), np.nan, float(two_sided_pvalue(stat)), "z")


def chi2_test(stat: float, df: int) -> HypothesisTest:
    """With no degrees of freedom there is nothing to test, and the p-value is NaN."""
    pvalue = special.chdtrc(df, max(stat, 0.0)) if df > 0 else np.nan
    return HypothesisTest(float(stat), int(df), float(pvalue))


def wald_test(gaps: ArrayLike, cov: ArrayLike, df_resid: float = np.inf) -> HypothesisTest:
    """gaps' cov^- gaps, on as many degrees of freedom as `cov` has rank.

    With finite `df_resid` the p-value is that of stat / df under F, so one restriction agrees with its t test.
    """
    gaps, cov = np.asarray(gaps, dtype=float), np.asarray(cov, dtype=float)
    if not (len(gaps) and np.isfinite(gaps).all() and np.isfinite(cov).all()):
        return HypothesisTest(np.nan, len(gaps), np.nan)
    whitener = Whitener(cov)
    if whitener.rank == 0:
        return HypothesisTest(np.nan, 0, np.nan)
    stat, rank = float(np.sum(whitener.whiten(gaps) ** 2)), whitener.rank
    if np.isinf(df_resid):
        return chi2_test(stat, rank)
    return HypothesisTest(stat, rank, float(special.fdtrc(rank, df_resid, stat / rank)), "Wald")


def interval_frame(estimate: ArrayLike, se: ArrayLike, index: pd.Index, critical: ArrayLike) -> pd.DataFrame:
    """The columns estimate, se, lower and upper, with bounds `critical` standard errors out."""
    estimate, se = np.asarray(estimate, dtype=float), np.asarray(se, dtype=float)
    reach = np.asarray(critical) * se
    return pd.DataFrame(
        {"estimate": estimate, "se": se, "lower": estimate - reach, "upper": estimate + reach}, index=index
    )


def sup_t_value(deviations: np.ndarray, se: np.ndarray, level: float) -> np.ndarray:
    """The critical value of a band that covers a whole path (Montiel Olea and Plagborg-Møller 2019).

    deviations: (draw, point, ...) about the estimate; se: (point, ...). Points without error do not count.
    """
    check_level(level)
    ratios = np.abs(deviations) / np.where(se > 0, se, np.inf)
    return np.quantile(ratios.max(axis=1), level, axis=0)


def simultaneous_critical_value(cov: np.ndarray, level: float, df: float = np.inf, seed: int = 0) -> float:
    """The sup-t critical value for jointly normal estimates, or jointly t on `df`, by simulation."""
    rng = np.random.default_rng(seed)
    deviations = normal_draws(cov, 20_000, rng)
    if np.isfinite(df):
        deviations /= np.sqrt(rng.chisquare(df, (len(deviations), 1)) / df)
    return max(float(sup_t_value(deviations, np.sqrt(np.diag(cov)), level)), critical_value(level, df))


def delta_method(
    function: Callable[[np.ndarray], np.ndarray], point: np.ndarray, cov: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Standard errors (...) of function(point), and its derivatives (parameter, ...).

    `function` maps a batch of points (batch, parameter) to (batch, ...). Steps are small shares of each
    parameter's standard error, so units do not matter.
    """
    spread = np.sqrt(np.diag(cov))
    steps = np.maximum(1e-5 * spread, 1e-7 * np.abs(point))
    steps[steps == 0] = 1e-7
    change = function(point + np.diag(steps)) - function(point - np.diag(steps))
    slopes = change.reshape(len(point), -1) / (2 * steps[:, None])
    variance = np.einsum("pk,pk->k", slopes, cov @ slopes)
    return np.sqrt(np.maximum(variance, 0)).reshape(change.shape[1:]), slopes.reshape(change.shape)
