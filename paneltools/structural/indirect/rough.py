"""Slopes of rough moments, taken across the confidence ellipsoid.

Exit, inaction and choices on a grid make simulated moments step functions. Small differences of those count noise
as information, so errors come out too small, and a search stops in a dent of the objective near its start.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from paneltools.core.linalg import Whitener
from paneltools.structural.indirect.inference import infer
from paneltools.structural.indirect.search import Batched, Box, jacobian

NOISY = 0.02  # the share of a parameter's information that may be noise
REACH = 2.5  # of the ellipsoid, in standard errors
BESIDE = 0.25  # a parameter within so many standard errors of a bound is beside it
MAX_ROUNDS = 12


class Smoothed(NamedTuple):
    point: np.ndarray
    slopes: np.ndarray  # (moment, parameter)
    is_regular: bool  # the rounds settled, and no point lay beyond a cliff


@dataclass(frozen=True, eq=False)
class Surface:
    """The model's `moments` around an estimate, with `target`, the weight root'root and the gaps' covariance."""

    moments: Batched
    box: Box
    target: np.ndarray
    root: np.ndarray
    gap_cov: np.ndarray
    efficient: bool

    @cached_property
    def _whitener(self) -> Whitener:
        return Whitener(self.gap_cov)

    def _length(self, changes: np.ndarray) -> np.ndarray:
        """Of changes in the moments (..., moment), in standard errors."""
        return np.linalg.norm(changes @ self._whitener.root.T, axis=-1)

    def _linear(self, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The estimate's sensitivity and covariance under these slopes."""
        inference = infer(0 * self.target, slopes, self.root, self.gap_cov, self.efficient)
        return inference.sensitivity, inference.cov

    def smoothed(self, point: np.ndarray) -> Smoothed | None:
        """Go on from where a search ended. None if the slopes of small steps are good as they are."""
        slopes = jacobian(self.moments, point, self.box)
        cov = self._linear(slopes)[1]
        if not slopes.any(axis=0).all():  # a flat step of the moments, or a parameter without effect
            cov = np.diag((0.02 * self.box.width) ** 2)
        elif np.isnan(cov).any() or not (self._noise(point) * np.diag(cov) > NOISY).any():
            return None
        points, planes = [], []
        for _ in range(MAX_ROUNDS):
            level, slopes, is_whole = self._plane(point, cov)
            before, (sensitivity, cov) = cov, self._linear(slopes)
            if np.isnan(cov).any():
                break
            step = self._within_bounds(point, sensitivity @ (self.target - level), slopes, cov)
            point = self._stepped(point, step, slopes, sensitivity)
            points.append(point)
            planes.append(slopes)
            stretch = np.abs(np.log(np.linalg.eigvals(np.linalg.solve(before, cov)).real)).max() / 2
            if self._length(slopes @ step) < 0.5 and stretch < np.log(1.25):
                return Smoothed(point, slopes, is_whole)
            cov = (before + cov) / 2 if stretch < np.log(2) else cov  # or the rounds may swing to and fro
        return self._unsettled(points, planes) if points else None

    def _within_bounds(
        self, point: np.ndarray, step: np.ndarray, slopes: np.ndarray, cov: np.ndarray
    ) -> np.ndarray:
        """The best step if parameters beside a bound stop at it. Otherwise the rounds would never settle there."""
        allowed = np.clip(point + step, self.box.low, self.box.high) - point
        is_held = (np.abs(allowed) < np.abs(step) / 2) & (np.abs(allowed) < BESIDE * np.sqrt(np.diag(cov)))
        if not is_held.any():
            return step
        weighted, change = self.root @ slopes, np.where(is_held, allowed - step, 0)
        if not is_held.all():
            change[~is_held] = np.linalg.lstsq(weighted[:, ~is_held], -weighted @ change, rcond=None)[0]
        return step + change

    def _unsettled(self, points: list[np.ndarray], planes: list[np.ndarray]) -> Smoothed:
        """Of rounds that wander, the last is a matter of chance: take the best point and the middle errors."""
        later = planes[len(planes) // 2 :]
        sizes = [np.log(np.diag(self._linear(slopes)[1])).sum() for slopes in later]
        misfits = np.linalg.norm((self.target - self.moments(np.array(points))) @ self.root.T, axis=1)
        return Smoothed(points[misfits.argmin()], later[np.argsort(sizes)[len(later) // 2]], False)

    def _noise(self, point: np.ndarray) -> np.ndarray:
        """By parameter, the squared slope that second differences show, at points that the slopes have used."""
        steps = self.box.steps(point)
        moves = np.diag(steps)[(point - steps >= self.box.low) & (point + steps <= self.box.high)]
        if not len(moves):
            return np.zeros(len(point))
        bends = self.moments(point + moves) + self.moments(point - moves) - 2 * self.moments(point[None])
        return np.nan_to_num(self._length(bends) ** 2) @ (moves > 0) / (4 * steps**2)

    def _shortened(self, point: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """Moves (move, parameter) of at most a quarter of the bounds' width, and half the way to a bound."""
        room = np.where(moves > 0, self.box.high - point, point - self.box.low)
        room = np.minimum(room / 2, self.box.width / 4)
        shares = np.minimum(1, room / np.maximum(np.abs(moves), 1e-300)).min(axis=1, keepdims=True)
        # Beside a bound the other parameters must still move.
        return np.clip(moves * np.maximum(shares, 0.1), -room, room)

    def _plane(self, point: np.ndarray, cov: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
        """The level and slopes of a plane through the ends of the ellipsoid's axes; whether it used them all."""
        se = np.sqrt(np.diag(cov))
        values, vectors = np.linalg.eigh(cov / np.outer(se, se))
        axes = REACH * np.sqrt(np.maximum(values, 0))[:, None] * vectors.T * se
        axes = np.vstack([axes, -axes])
        moves = self._shortened(point, axes)
        centre, ends = self.moments(point[None])[0], self.moments(point + moves)
        shares = np.linalg.norm(moves / se, axis=1) / np.maximum(np.linalg.norm(axes / se, axis=1), 1e-300)
        changes = self._length(ends - centre) / np.maximum(shares, 1e-9)
        is_cliff = (
            (changes > 5) & (changes > 3 * np.roll(changes, len(point))) & np.roll(shares > 0, len(point))
        )
        kept = ~np.isnan(changes) & ~is_cliff
        design = np.c_[np.ones(kept.sum() + 1), np.vstack([0 * se, moves[kept] / se])]
        plane = np.linalg.lstsq(design, np.vstack([centre, ends[kept]]) - centre, rcond=None)[0]
        return centre + plane[0], plane[1:].T / se, bool(kept.all())

    def _stepped(
        self, point: np.ndarray, step: np.ndarray, slopes: np.ndarray, sensitivity: np.ndarray
    ) -> np.ndarray:
        """The point after a Gauss-Newton step. A small rise is allowed: a dent is lower than its surroundings."""

        def misfit(point: np.ndarray) -> float:
            gaps = self.target - self.moments(point[None])[0]
            return float(self._length(gaps if self.efficient else slopes @ sensitivity @ gaps) ** 2)

        step = step * REACH / max(float(self._length(slopes @ step)), REACH)
        step = self._shortened(point, step[None])[0]
        for share in (1, 0.5, 0.25):
            if misfit(point + share * step) < misfit(point) + 4:
                return point + share * step
        return point


def irregular_doubt(efficient: bool) -> str:
    remedy = (
        'Report conf_int(method="profile")' if efficient else 'Use weight="optimal" and its profile intervals'
    )
    return (
        "The moments jump, and they also bend within the range of the standard errors, so symmetric intervals may "
        f"mislead. {remedy}, and read plot_profiles(reoptimize=True)."
    )
