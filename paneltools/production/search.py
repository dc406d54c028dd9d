"""Find the roots of the second stage's moments, or the minima of its criterion, from many starts."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from paneltools.production.innovations import Innovations
from paneltools.regression.newton import Derivatives, maximize

ROOT_TOLERANCE = 1e-9  # of the multiple correlation of the innovation with the instruments
# From the innovations and points (batch, coefficient) to values (batch,) and gradients (batch, coefficient).
Criterion = Callable[[Innovations, np.ndarray], tuple[np.ndarray, np.ndarray]]


class Moments(Protocol):
    """What `descend` asks of `Innovations`. Of xi's own products it reads only the first."""

    def __call__(self, coefs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...

    def among(self, points: np.ndarray) -> Self: ...


@dataclass(frozen=True, eq=False)
class Candidate:
    """Where one search ended: its coefficients, the criterion, and whether it is a true root or minimum."""

    coefs: np.ndarray
    criterion: float
    converged: bool


def even_points(count: int, size: int) -> np.ndarray:
    """Points (count, size) that cover -1 to 1 evenly and are the same on every run: a Kronecker sequence."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (size + 1))  # the golden ratio of this dimension
    return 2 * ((0.5 + np.arange(count)[:, None] / ratio ** np.arange(1, size + 1)) % 1) - 1


def descend(
    innovations: Moments, starts: np.ndarray, steps: int = 200, goal: float = 1e-12
) -> list[Candidate]:
    """Levenberg-Marquardt on the moments, from all `starts` (batch, coefficient) at once: where each ends.

    The instruments must be orthonormal. A start ends when their correlation with the innovation is below `goal`,
    and is given up when it settles at a minimum above zero.
    """
    ends: dict[int, Candidate] = {}
    active = np.arange(len(starts))
    points, identity = starts.copy(), np.eye(starts.shape[1])
    moments, slopes, squares = innovations(points)
    sizes, variation = (moments**2).sum(axis=1), squares[:, 0]
    damping, checkpoint = np.full(len(points), 1e-3), np.full(len(points), np.inf)
    for step in range(steps + 1):
        done = ~(sizes > goal**2 * variation) | (step == steps)
        if step % 6 == 0:
            done |= sizes > 0.98 * checkpoint
            checkpoint = sizes.copy()
        if done.any():
            is_root = sizes < ROOT_TOLERANCE**2 * variation
            ends.update(
                zip(active[done], map(Candidate, points[done], sizes[done], is_root[done]), strict=True)
            )
            if done.all():
                break
            active, innovations = active[~done], innovations.among(~done)
            state = (points, moments, slopes, sizes, variation, damping, checkpoint)
            points, moments, slopes, sizes, variation, damping, checkpoint = (part[~done] for part in state)
        transposed = slopes.swapaxes(1, 2)
        # Damping in proportion to the criterion vanishes at a root, where the steps become Newton's.
        curvature = transposed @ slopes * (1 + 1e-14 * identity) + (damping * sizes)[:, None, None] * identity
        trials = points - np.linalg.solve(curvature, transposed @ moments[..., None])[..., 0]
        new_moments, new_slopes, squares = innovations(trials)
        new_sizes = (new_moments**2).sum(axis=1)
        gains = new_sizes < sizes
        damping = np.where(gains, damping / 2, np.maximum(4 * damping, 1.0))
        if gains.all():
            points, moments, slopes, sizes, variation = (
                trials,
                new_moments,
                new_slopes,
                new_sizes,
                squares[:, 0],
            )
        else:
            points[gains], moments[gains], slopes[gains] = (
                trials[gains],
                new_moments[gains],
                new_slopes[gains],
            )
            sizes[gains], variation[gains] = new_sizes[gains], squares[gains, 0]
    return [ends[at] for at in range(len(starts))]


def squared_moments(innovations: Innovations, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """xi'Z (Z'Z)^-1 Z'xi, for orthonormal instruments."""
    moments, slopes, _ = innovations(points)
    return (moments**2).sum(axis=1), 2 * (moments[:, None] @ slopes)[:, 0]


def squared_errors(innovations: Innovations, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sum of (xi + eps)^2, where eps is the one extra variable."""
    moments, slopes, squares = innovations(points)
    total = squares[:, 0] + 2 * moments[:, 0] + innovations.extra[0] @ innovations.extra[0]
    return total, 2 * (squares[:, 1:] + slopes[:, 0])


def minimum(criterion: Criterion, innovations: Innovations, start: np.ndarray) -> Candidate:
    """The local minimum next to `start`, by Newton's method with differences of the exact gradient."""
    offsets = 1e-6 * np.eye(len(start) + 1, len(start), k=-1)

    def negative(point: np.ndarray) -> Derivatives:
        values, gradients = criterion(innovations, point + offsets)
        curvature = (gradients[1:] - gradients[0]) / 1e-6
        return -values[0], -gradients[0], (curvature + curvature.T) / 2

    best = maximize(negative, start)
    return Candidate(best.point, -best.value, best.converged)


def distinct(candidates: list[Candidate], tolerance: float = 1e-5) -> list[Candidate]:
    """One candidate for each point, the lowest criterion first."""
    kept: list[Candidate] = []
    for one in sorted(candidates, key=lambda one: one.criterion):
        if all(np.abs(one.coefs - other.coefs).max() > tolerance for other in kept):
            kept.append(one)
    return kept
