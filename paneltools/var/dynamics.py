"""The algebra of y(t) = A0 y(t) + ... + Ap y(t-p) + B0 x(t) + ... + Bp x(t-p) + u(t), for a batch of draws.

A *point* is one flat vector: the coefficients (lag, equation, variable), then the lower triangle of the
shocks' Cholesky factor with logs on its diagonal, then the log sd of each x. Every point is a valid VAR, so
points can be drawn from a normal distribution.
"""

from dataclasses import dataclass

import numpy as np

from paneltools.core.errors import PanelError, check_choice, check_flags, check_integer
from paneltools.var.identify import KINDS, impact_matrix


@dataclass(frozen=True, kw_only=True)
class Request:
    """Which responses are wanted."""

    horizon: int
    shock: str = "sd"
    cumulative: bool = False
    feedback: bool = True
    kind: str = "orthogonal"
    shares: bool = False  # the variance decomposition instead

    def __post_init__(self) -> None:
        check_integer("horizon", self.horizon, int(self.shares), 10_000)
        check_choice("shock", self.shock, ["sd", "unit"])
        check_choice("kind", self.kind, KINDS)
        check_flags(cumulative=self.cumulative, feedback=self.feedback)

    @property
    def is_unit(self) -> bool:
        return self.shock == "unit" or self.kind == "simple"


@dataclass(frozen=True)
class Dynamics:
    """The shape of a VAR. Methods take points as (batch, parameter)."""

    variables: tuple[str, ...]  # with an equation
    exog: tuple[str, ...]
    lags: int
    recursive: bool  # the shocks are uncorrelated, and A0 carries what they share

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.lags + 1, len(self.variables), len(self.variables) + len(self.exog)

    @property
    def ncoefs(self) -> int:
        return int(np.prod(self.shape))

    def position(self, lag: int, equation: str, variable: str) -> int:
        """A coefficient's place in a point."""
        place = lag, self.variables.index(equation), (*self.variables, *self.exog).index(variable)
        return int(np.ravel_multi_index(place, self.shape))

    def shock_parameters(self, moments: np.ndarray) -> np.ndarray:
        """A point's last part, from the lower triangle of sigma followed by the variance of each x."""
        size = len(self.variables)
        rows, columns = np.tril_indices(size)
        sigma = np.zeros((len(moments), size, size))
        sigma[:, rows, columns] = moments[:, : len(rows)] * ((rows == columns) | (not self.recursive))
        try:
            factor = np.linalg.cholesky(sigma)[:, rows, columns]  # reads the lower triangle only
        except np.linalg.LinAlgError:
            raise PanelError(
                "The shocks' covariance is not positive definite, as when one variable is a sum of others. "
                "Drop a variable, or correct sigma."
            ) from None
        factor[:, rows == columns] = np.log(factor[:, rows == columns])
        return np.hstack([factor, np.log(moments[:, len(rows) :]) / 2])

    def _unpack(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Coefficients (batch, lag, equation, variable), the Cholesky factor, and the sds of x."""
        size = len(self.variables)
        rows, columns = np.tril_indices(size)
        coefs, triangle, log_sd = np.split(points, [self.ncoefs, self.ncoefs + len(rows)], axis=1)
        factor = np.zeros((len(points), size, size))
        factor[:, rows, columns] = triangle
        factor[:, range(size), range(size)] = np.exp(triangle[:, rows == columns])
        return coefs.reshape(-1, *self.shape), factor, np.exp(log_sd)

    def _recursion(self, points: np.ndarray, request: Request) -> tuple[np.ndarray, np.ndarray]:
        """R(h) = sum_l lagged[l] R(h - l) + pushes[h]: both (batch, lag, response, variable)."""
        size = len(self.variables)
        coefs, factor, exog_sd = self._unpack(points)
        identity = np.eye(size)
        inverse = np.linalg.inv(identity - coefs[:, 0, :, :size])
        impact = impact_matrix(inverse @ factor, request.kind, unit=request.is_unit)
        if request.is_unit:
            exog_sd = np.ones_like(exog_sd)
        if request.feedback:
            reduced = inverse[:, None] @ coefs
            pushes = np.zeros_like(reduced)
            pushes[:, 0, :, :size] = impact
            pushes[..., size:] = reduced[..., size:] * exog_sd[:, None, None]
            return reduced[:, 1:, :, :size], pushes
        # One equation alone: every other variable is a blip, and only its own lags carry it on.
        own = np.eye(*self.shape[1:])
        sizes = np.hstack([np.diagonal(impact, axis1=1, axis2=2), exog_sd])
        pushes = coefs * (1 - own)
        pushes[:, 0] += own
        return coefs[:, 1:, :, :size] * identity, pushes * sizes[:, None, None]

    def responses(self, points: np.ndarray, request: Request) -> np.ndarray:
        """(batch, horizon, response, impulse)."""
        lagged, pushes = self._recursion(points, request)
        batch, lags, size, _ = lagged.shape
        count = request.horizon + (not request.shares)
        paths = np.zeros((batch, lags + count, *pushes.shape[2:]))  # starts with `lags` periods of zeros
        paths[:, lags : 2 * lags + 1] = pushes[:, :count]
        oldest_first = lagged[:, ::-1].transpose(0, 2, 1, 3).reshape(batch, size, lags * size)
        for horizon in range(1, count):
            history = paths[:, horizon : horizon + lags].reshape(batch, lags * size, paths.shape[3])
            paths[:, lags + horizon] += oldest_first @ history
        paths = paths[:, lags:]
        if request.shares:
            variances = np.cumsum(paths[..., :size] ** 2, axis=1)
            return variances / variances.sum(axis=3, keepdims=True)
        return np.cumsum(paths, axis=1) if request.cumulative else paths

    def long_run(self, points: np.ndarray, request: Request) -> np.ndarray:
        """The sum of the responses over all horizons: (batch, response, impulse)."""
        lagged, pushes = self._recursion(points, request)
        return np.linalg.solve(np.eye(len(self.variables)) - lagged.sum(axis=1), pushes.sum(axis=1))

    def companion(self, points: np.ndarray, feedback: bool = True) -> np.ndarray:
        lagged, _ = self._recursion(points, Request(horizon=0, feedback=feedback))
        batch, lags, size, _ = lagged.shape
        companion = np.tile(np.eye(lags * size, k=-size), (batch, 1, 1))
        companion[:, :size] = lagged.transpose(0, 2, 1, 3).reshape(batch, size, lags * size)
        return companion

    def count_explosive(self, points: np.ndarray, feedback: bool) -> int:
        """How many points have a root on or outside the unit circle."""
        companion = power = self.companion(points, feedback)
        # Eigenvalues are dear. A power with a norm below 1 already proves stability.
        for _ in range(5):
            power = power @ power
        doubtful = ~(np.einsum("bij,bij->b", power, power) < 1)
        return int((np.abs(np.linalg.eigvals(companion[doubtful])).max(axis=1) >= 1).sum())
