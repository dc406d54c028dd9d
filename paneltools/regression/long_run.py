"""Maximum likelihood for long-run slopes that all entities share, on a few numbers for each entity."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from paneltools.regression.by_entity import EntityFits
from paneltools.regression.least_squares import inverse

MOST_STEPS = 5000
TOLERANCE = 1e-9  # of a step, in standard errors


class Maximum(NamedTuple):
    theta: np.ndarray
    cov: np.ndarray
    loglik: float
    converged: bool


@dataclass(frozen=True, eq=False)
class ErrorCorrection:
    """dy = phi_i (y_(t-1) - theta'x) + e, net of the short-run terms.

    Each entity's rows are rotated onto one coordinate for each of x and y_(t-1), which keeps all their products.
    """

    x: np.ndarray  # (entity, coordinate, regressor)
    level: np.ndarray  # (entity, coordinate)
    change: np.ndarray  # (entity, coordinate)
    ssr: np.ndarray  # (entity,): what the entity's own long run leaves
    lengths: np.ndarray

    @classmethod
    def of(cls, fits: EntityFits, count: int) -> "ErrorCorrection":
        """From regressions that end with the `count` columns of x, and then y_(t-1)."""
        root = fits.root(count + 1)
        change = np.sqrt(fits.squares[:, -count - 1 :]) * fits.loadings[:, -count - 1 :, 0]
        return cls(root[:, :, :-1], root[:, :, -1], change, fits.ssr[:, 0], fits.lengths)

    def loglik(self, ssr: np.ndarray) -> float:
        return float(-self.lengths @ (np.log(2 * np.pi * ssr / self.lengths) + 1) / 2)

    def dynamic_within(self) -> np.ndarray:
        """theta if the entities also shared phi."""
        columns = np.concatenate([self.x, self.level[:, :, None]], axis=2).reshape(self.level.size, -1)
        slopes = inverse(columns.T @ columns) @ (self.change.ravel() @ columns)
        return -slopes[:-1] / slopes[-1]

    def maximize(self, theta: np.ndarray) -> Maximum:
        """Alternate between each entity's phi and variance, and theta. No step lowers the likelihood."""
        count = len(theta)
        for _ in range(MOST_STEPS):
            gaps = self.level - self.x @ theta
            squares = (gaps**2).sum(axis=1)
            phi = (gaps * self.change).sum(axis=1) / squares
            resids = self.change - phi[:, None] * gaps
            ssr = self.ssr + (resids**2).sum(axis=1)
            precision = np.sqrt(self.lengths / ssr)
            slopes = (phi * precision)[:, None, None] * self.x
            flat = slopes.reshape(-1, count)
            score = -(resids * precision[:, None]).ravel() @ flat
            step = inverse(flat.T @ flat) @ score
            if converged := bool(step @ score < TOLERANCE**2):
                break
            theta = theta + step
        along = np.einsum("ic,ick->ik", gaps, slopes) / squares[:, None]
        net = (slopes - gaps[:, :, None] * along[:, None, :]).reshape(-1, count)
        return Maximum(theta, inverse(net.T @ net), self.loglik(ssr), converged)
