"""The within estimator's bias in a dynamic model with entity effects, and its analytic correction.

An entity's mean error is correlated with its mean lagged outcome, by an amount that the coefficients
themselves imply. The corrected coefficients B solve B = B0 + Q M(B), where Q = (x'x)^-1 and M(B) is that
expected cross-product (Breitung, Kripfganz and Hayakawa 2022, Econometrics and Statistics 24, 116-132).
"""

from typing import NamedTuple

import numpy as np

from paneltools.core.columns import group_sums
from paneltools.core.errors import check_size

MAX_ROUNDS = 1000
TOLERANCE = 1e-10  # of a coefficient, in units of its variables' standard deviations


class Corrected(NamedTuple):
    coefs: np.ndarray  # (regressor, equation)
    multiplier: np.ndarray  # (I - df/dB)^-1, which carries an error in the flat B0 to the flat coefs


class WithinBias:
    """The map f(B) = B0 + Q M(B). Once it is built, its cost does not depend on the number of entities.

    `outcomes` (row, equation) and `regressors` (row, regressor) are net of the effects. `own_lags`
    (lag, equation) is the column that holds each lag of each outcome, from lag 1, or -1 where there is none.
    `entities` (row,) count from 0, and `periods` (row,) are calendar numbers.
    """

    def __init__(
        self,
        outcomes: np.ndarray,
        regressors: np.ndarray,
        own_lags: np.ndarray,
        entities: np.ndarray,
        periods: np.ndarray,
    ) -> None:
        self.own_lags = own_lags
        norms = np.linalg.norm(regressors, axis=0)
        self.units = np.linalg.norm(outcomes, axis=0) / norms[:, None]
        scaled = regressors / norms
        self.bread = np.linalg.inv(scaled.T @ scaled) / np.outer(norms, norms)
        self.uncorrected = self.bread @ (regressors.T @ outcomes)
        counts = np.bincount(entities)
        weights = _pair_counts(entities, periods) / np.maximum(counts * (counts - 1), 1)[:, None]
        data = np.hstack([outcomes, regressors])
        # (distance, column, column): the entities' cross-products, weighted by their pairs of rows so far apart
        self.grams = np.stack(
            [weights.T @ group_sums(data * one[:, None], entities, len(counts)) for one in data.T], axis=1
        )

    def __call__(self, coefs: np.ndarray) -> np.ndarray:
        """f of (batch, regressor, equation)."""
        batch, _, size = coefs.shape
        to_residuals = np.concatenate([np.broadcast_to(np.eye(size), (batch, size, size)), -coefs], axis=1)
        shocks = to_residuals.swapaxes(1, 2)[:, None] @ (self.grams @ to_residuals[:, None])
        lagged = coefs[:, self.own_lags.ravel()] * (self.own_lags.reshape(-1, 1) >= 0)
        responses = _moving_average(lagged.swapaxes(1, 2), len(self.grams))
        expected = np.zeros_like(coefs)
        for lag, columns in enumerate(self.own_lags[: len(self.grams) - 1], start=1):
            products = (responses[:, :-lag] @ shocks[:, lag:]).sum(axis=1)
            expected[:, columns[columns >= 0]] = products[:, columns >= 0]
        return self.uncorrected + self.bread @ expected

    def solve(self) -> Corrected | None:
        """The root that repeating f finds from B0. Near a unit root there may be none."""
        coefs = self.uncorrected
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in range(MAX_ROUNDS):
                previous, coefs = coefs, self(coefs[None])[0]
                if not np.isfinite(coefs).all():
                    break
                if (np.abs(coefs - previous) < TOLERANCE * self.units).all():
                    return Corrected(coefs, self._multiplier(coefs))
        return None

    def _multiplier(self, coefs: np.ndarray) -> np.ndarray:
        step, units = 1e-6, self.units.ravel()
        shifts = np.diag(step * units).reshape(len(coefs), -1, *coefs.shape)  # a batch for each regressor
        changes = np.array([self(coefs + batch) - self(coefs - batch) for batch in shifts])
        slopes = (changes.reshape(coefs.size, -1) / (2 * step * units)).T
        return np.linalg.inv(np.eye(coefs.size) - slopes) * units[:, None] / units


def _pair_counts(entities: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """(entity, distance): how many pairs of an entity's rows lie so many periods apart."""
    shape = int(entities.max()) + 1, int(np.ptp(periods)) + 1
    check_size(4 * shape[0] * shape[1], "A grid of entities by periods", "Look for a mistyped period.")
    present = np.zeros(shape)
    present[entities, periods - periods.min()] = 1
    power = np.abs(np.fft.rfft(present, 2 * shape[1])) ** 2
    return np.rint(np.fft.irfft(power)[:, : shape[1]])


def _moving_average(lagged: np.ndarray, count: int) -> np.ndarray:
    """The first `count` matrices (batch, horizon, equation, equation), from [A1 ... Ap] (batch, equation, lags)."""
    batch, size, width = lagged.shape
    power = np.tile(np.eye(width, k=-size), (batch, 1, 1))
    power[:, :size] = lagged
    rows = np.tile(np.eye(size, width), (batch, 1, 1))
    while rows.shape[1] < count * size:  # each round doubles the horizons
        rows, power = np.concatenate([rows, rows @ power], axis=1), power @ power
    return rows[:, : count * size, :size].reshape(batch, count, size, size)
