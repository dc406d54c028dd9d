"""What unit-root and cointegration tests share: Dickey-Fuller regressions, long-run variances and moments."""

from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import NamedTuple

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, check_choice, check_flags, check_integer
from paneltools.diagnostics.runs import Runs, period_means, places_in
from paneltools.regression.by_entity import EntityFits, entity_sums, fit_by_entity


@cache
def published_moments(name: str) -> pd.DataFrame:
    """A table of the folder `moments`, whose first lines cite its source."""
    with (resources.files("paneltools.diagnostics") / "moments" / f"{name}.csv").open() as file:
        return pd.read_csv(file, comment="#")


@dataclass(frozen=True)
class AdfOptions:
    """The deterministic terms, and `lags` lagged changes: for all, or at most so many by a `criterion`."""

    lags: int
    criterion: str | None = None
    trend: bool = False
    constant: bool = True

    @classmethod
    def of(cls, lags: int | str, max_lags: int | None, trend: bool, lengths: np.ndarray) -> "AdfOptions":
        """From the user's arguments."""
        check_flags(trend=trend)
        if isinstance(lags, str):
            check_choice("lags", lags, ["aic", "bic"])
            most = int(4 * (np.median(lengths) / 100) ** 0.25) if max_lags is None else max_lags
            check_integer("max_lags", most, 0)
            return cls(int(most), lags, bool(trend))
        check_integer("lags", lags, 0)
        if max_lags is not None:
            raise PanelError('max_lags belongs to lags="aic" or "bic". Choose one of those, or remove it.')
        return cls(int(lags), None, bool(trend))

    def describe_terms(self) -> str:
        return f"Each entity has its own constant{' and trend' if self.trend else ''}."

    def describe_lags(self) -> str:
        if self.criterion:
            return f"up to {self.lags} lags, chosen for each entity by {self.criterion.upper()}"
        return "1 lag" if self.lags == 1 else f"{self.lags} lags"


class Adf(NamedTuple):
    """Each entity's regression of the change on the lagged level, both net of the other regressors."""

    cross: np.ndarray  # of the two
    squares: np.ndarray  # of the level
    ssr: np.ndarray
    nrows: np.ndarray
    df: np.ndarray
    lags: np.ndarray
    is_sound: np.ndarray

    @property
    def t(self) -> np.ndarray:
        return self.cross / np.sqrt(self.squares * self.ssr / self.df)


def adf(runs: Runs, options: AdfOptions, *, augmented: bool = False) -> Adf:
    """Of the first series. `augmented` adds the period means of the change, the level and the lags."""
    lags = _chosen_lags(runs, options) if options.criterion else np.full(len(runs.lengths), options.lags)
    rows = np.flatnonzero(runs.places > np.repeat(lags, runs.lengths))
    nrows, most = runs.lengths - lags - 1, int(lags.max())
    change, level, earlier = _columns(runs, rows, most)
    common = []
    if augmented:
        periods, places = runs.periods[rows], runs.places[rows]
        common = [period_means(column, periods, places > lag) for lag, column in enumerate(earlier, 1)]
        common += [period_means(change, periods), period_means(level, periods)]
        for mean, column in zip(common, [*earlier, change, level], strict=True):
            if np.abs(mean).max() <= 1e-12 * np.abs(column).max():  # the data came without its means
                mean[:] = 0
    if lags.min() < most:  # a column of zeros is skipped in that entity
        own = np.repeat(lags, nrows)
        for at in range(most):
            for column in earlier[at : at + 1] + common[at : at + 1]:
                column[own <= at] = 0
    fits = _fit(runs, rows, [*common, *earlier, level], change, nrows, options)
    squares, ssr = fits.squares[:, -1], fits.ssr[:, 0]
    has_rank = np.count_nonzero(fits.squares[:, -most - 1 :], axis=1) == lags + 1
    return Adf(
        fits.loadings[:, -1, 0] * squares, squares, ssr, nrows, fits.df_resid, lags, has_rank & (ssr > 0)
    )


def _columns(runs: Runs, rows: np.ndarray, lags: int) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """The change, the lagged level and the lagged changes. A lag that leaves its run holds any number."""
    series = runs.values[0]
    changes = np.diff(series, prepend=series[0])
    return changes[rows], series[rows - 1], [changes[rows - lag] for lag in range(1, lags + 1)]


def _fit(
    runs: Runs,
    rows: np.ndarray,
    regressors: list[np.ndarray],
    change: np.ndarray,
    nrows: np.ndarray,
    options: AdfOptions,
) -> EntityFits:
    trend = [runs.places[rows]] if options.trend else []
    return fit_by_entity([*trend, *regressors], [change], nrows, constant=options.constant)


def _chosen_lags(runs: Runs, options: AdfOptions) -> np.ndarray:
    """Each entity's best count by the criterion, on the rows of the longest model."""
    most = options.lags
    rows, nrows = np.flatnonzero(runs.places > most), runs.lengths - most - 1
    change, level, earlier = _columns(runs, rows, most)
    fits = _fit(runs, rows, [level, *earlier], change, nrows, options)
    gains = fits.explained[:, fits.squares.shape[1] - most :, 0]
    ssr = np.c_[gains, fits.ssr][:, ::-1].cumsum(axis=1)[:, ::-1]
    penalty = np.log(nrows)[:, None] if options.criterion == "bic" else 2
    with np.errstate(divide="ignore"):
        return np.argmin(nrows[:, None] * np.log(ssr) + penalty * np.arange(most + 1), axis=1)


def bartlett_sums(values: np.ndarray, lengths: np.ndarray, bandwidths: np.ndarray) -> np.ndarray:
    """Each entity's long-run covariance of (variable, row) times its rows: (variable, variable, entity)."""
    places, smoothed = places_in(lengths), values / 2
    widths = np.repeat(bandwidths + 1, lengths)
    for lag in range(1, min(bandwidths.max() + 1, lengths.max())):
        weights = np.maximum(1 - lag / widths[lag:], 0) * (places[lag:] >= lag)
        smoothed[:, lag:] += weights * values[:, :-lag]
    half = np.array([entity_sums(series * smoothed, lengths) for series in values])
    return half + half.swapaxes(0, 1)


def long_run_variance(series: np.ndarray, lengths: np.ndarray, bandwidths: np.ndarray) -> np.ndarray:
    """(entity,) of a series (row,)."""
    return bartlett_sums(series[None], lengths, bandwidths)[0, 0] / lengths
