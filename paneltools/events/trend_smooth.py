"""The shortest interval of fixed length, when the trend's slope changes by at most m a period."""

import numpy as np
from scipy import optimize, special


class SmoothTrend:
    """estimates, target: (time,); cov: (time, time). Times are consecutive, and `before` of them precede -1.

    A weighting v that is blind to straight lines is the second difference of some w, and its bias is at most
    m sum(abs(w)). The target fixes w from time -1 on, and the earlier ones are chosen.
    """

    def __init__(
        self, estimates: np.ndarray, cov: np.ndarray, target: np.ndarray, before: int, level: float
    ) -> None:
        times = np.arange(len(estimates))
        differences = np.diff(np.eye(len(times)), 2, axis=0)  # (inner time, time): v = w @ differences
        fixed = np.maximum(times - times[before:-1, None], 0) @ target
        self._known, self._free = fixed @ differences[before - 1 :], differences[: before - 1]
        self._least_bias = np.abs(fixed).sum()
        self._estimates, self._cov, self._level = estimates, cov, level
        # At m = 0 the best w is a regression.
        self._gram = self._free @ cov @ self._free.T
        self._quietest = -np.linalg.lstsq(self._gram, self._free @ cov @ self._known, rcond=1e-13)[0]

    def interval(self, m: float) -> tuple[float, float]:
        parts = np.maximum(np.r_[self._quietest, -self._quietest], 0)  # w is the first half less the second
        if m > 0 and len(parts):
            parts = self._shortest(m, min(parts, 0 * parts, key=lambda one: self._reach(one, m)[0]))
        centre, reach = self._weights(parts) @ self._estimates, self._reach(parts, m)[0]
        return centre - reach, centre + reach

    def _weights(self, parts: np.ndarray) -> np.ndarray:
        return self._known + np.subtract(*np.split(parts, 2)) @ self._free

    def _reach(self, parts: np.ndarray, m: float) -> tuple[float, np.ndarray]:
        """The half-length sd cv(bias / sd), which is convex, and its gradient."""
        weights = self._weights(parts)
        pull = self._cov @ weights
        sd, bias = np.sqrt(max(weights @ pull, 1e-16)), m * (self._least_bias + parts.sum())
        ratio = bias / sd
        excess = _folded_excess(ratio, self._level)
        by_bias = np.tanh((ratio + excess) * ratio)
        by_weight = (excess + ratio * (1 - by_bias)) * (self._free @ pull) / sd
        return bias + sd * excess, m * by_bias + np.r_[by_weight, -by_weight]

    def _shortest(self, m: float, start: np.ndarray) -> np.ndarray:
        """Any w gives a valid interval, so a search that stops early only leaves it longer."""
        scale = self._reach(start, m)[0]

        def relative(parts: np.ndarray) -> tuple[float, np.ndarray]:
            reach, gradient = self._reach(parts, m)
            return reach / scale, gradient / scale

        options = {"ftol": 1e-15, "gtol": 1e-9, "maxcor": 30, "maxiter": 2000}
        bounds = optimize.Bounds(0, np.inf)
        return optimize.minimize(
            relative, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        ).x


def _folded_excess(mean: float, level: float) -> float:
    """The `level` quantile of abs(N(mean, 1)), less the mean."""
    low, high = special.ndtri(level) - 0.01, special.ndtri((1 + level) / 2) + 0.01
    return optimize.brentq(
        lambda excess: special.ndtr(excess) - special.ndtr(-excess - 2 * mean) - level, low, high, xtol=1e-14
    )
