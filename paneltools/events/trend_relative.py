"""Rambachan and Roth's hybrid test, when each later step of the trend is at most m times the largest earlier one.

Given which earlier step g is the largest, and its sign, the test's linear programme has three kinds of corner:
the target is too high, it is too low, or g has the wrong sign. All are linear in the target's estimate and g.
"""

import numpy as np
from scipy import special

from paneltools.core.linalg import normal_draws

DRAWS = 100_000
GRID = 400


class RelativeTrend:
    """estimates, target: (time,); cov: (time, time). Times are consecutive, and `before` of them precede -1."""

    def __init__(
        self, estimates: np.ndarray, cov: np.ndarray, target: np.ndarray, before: int, level: float, seed: int
    ) -> None:
        steps = np.diff(np.eye(len(estimates)), axis=0)
        self._earlier, self._later = np.vstack([steps[:before], -steps[:before]]), steps[before:]
        self._loads = np.cumsum(target[::-1])[::-1][
            before + 1 :
        ]  # c: the target is their sum over later steps
        self._estimates, self._cov, self._target, self._size = estimates, cov, target, 1 - level
        self._normals = normal_draws(np.eye(2), DRAWS, np.random.default_rng(seed)).T.copy()

    def interval(self, m: float) -> tuple[float, float]:
        """The span of the values that some g accepts."""
        lower, upper = np.inf, -np.inf
        most = special.ndtri(1 - self._size / 100)  # above any first-stage critical value
        for step in self._earlier[np.argsort(-self._earlier @ self._estimates)]:
            corners, slopes = self._corners(step, m)
            z, cov = corners @ self._estimates, corners @ self._cov @ corners.T
            ends = (most - z[:2]) / slopes[:2]
            if lower <= ends[0] and ends[1] <= upper:
                continue
            cutoff = self._cutoff(cov)
            ends = (cutoff - z[:2]) / slopes[:2]  # beyond these the first stage rejects
            if ends[0] > ends[1] or (z[2:] > cutoff).any():
                continue
            for outer, inner in (ends, ends[::-1]):
                edge = self._edge(z, slopes, cov, cutoff, outer, inner)
                lower, upper = np.fmin(lower, edge), np.fmax(upper, edge)
        return float(lower), float(upper)

    def _corners(self, step: np.ndarray, m: float) -> tuple[np.ndarray, np.ndarray]:
        """The moments z = corners @ b + slopes t, for a value t of the target: (moment, time) and (moment,)."""
        up, down = (self._sd(sign * self._later - m * step) for sign in (1, -1))  # P and M
        sizes, is_positive = np.abs(self._loads), self._loads > 0
        scales = np.r_[sizes @ np.where(is_positive, up, down), sizes @ np.where(is_positive, down, up)]
        allowance = m * sizes.sum() * step
        # The moments of the later steps are multiples of one another, so only the outermost can be the largest.
        signs = [-2 * m * step / total for total in np.unique([min(up + down), max(up + down)])]
        corners = [(self._target - allowance) / scales[0], (-self._target - allowance) / scales[1], *signs]
        return np.array(corners), np.r_[[-1, 1] / scales, np.zeros(len(signs))]

    def _sd(self, weights: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum((weights @ self._cov * weights).sum(axis=1), 1e-24))

    def _cutoff(self, cov: np.ndarray) -> float:
        """The first stage's critical value for the largest of the moments, whose covariance has rank 2."""
        values, vectors = np.linalg.eigh(cov)
        root = vectors[:, -2:] * np.sqrt(np.maximum(values[-2:], 0))
        rank = min(int(DRAWS * (1 - self._size / 10)), DRAWS - 1)
        return float(np.partition((root @ self._normals).max(axis=0), rank)[rank])

    def _edge(
        self, z: np.ndarray, slopes: np.ndarray, cov: np.ndarray, cutoff: float, outer: float, inner: float
    ) -> float:
        """The accepted value nearest to `outer`, or NaN. Each grid refines the last."""
        for _ in range(3):
            grid = np.linspace(outer, inner, GRID)
            accepted = self._accepts(z + np.outer(grid, slopes), cov, cutoff)
            if not accepted.any():
                return np.nan
            first = int(accepted.argmax())
            outer, inner = grid[max(first - 1, 0)], grid[first]
        return inner

    def _accepts(self, z: np.ndarray, cov: np.ndarray, cutoff: float) -> np.ndarray:
        """The second stage, for z (value, moment): the largest moment is normal, cut to where it is the largest."""
        which, largest = z.argmax(axis=1), z.max(axis=1)
        variance = np.maximum(cov.diagonal()[which], 1e-24)
        ratios = cov[which] / variance[:, None]
        is_below, is_above = ratios < 1 - 1e-9, ratios > 1 + 1e-9
        limits = (z - ratios * largest[:, None]) / np.where(is_below | is_above, 1 - ratios, 1)
        low = np.where(is_below, limits, -np.inf).max(axis=1)
        high = np.where(is_above, limits, cutoff).min(axis=1, initial=cutoff)
        size = 0.9 * self._size / (1 - self._size / 10)
        tails = special.log_ndtr(-np.array([low, largest, high]) / np.sqrt(variance))
        quantile_tail = np.logaddexp(np.log(size) + tails[0], np.log1p(-size) + tails[2])
        return (largest <= 0) | ((largest <= cutoff) & (tails[1] >= quantile_tail))
