"""The algebra of y(t) = A0 y(t) + ... + Ap y(t-p) + B0 x(t) + ... + Bp x(t-p) + u(t), for a batch of draws.

A *point* is one flat vector: the coefficients (lag, equation, variable), then the lower triangle of the
shocks' Cholesky factor with logs on its diagonal, then the log sd of each x. Every point is a valid VAR, so
points can be drawn from a normal distribution. Under `Signs` the impacts follow, and under a `Proxy` its
products with the residuals.
"""

from dataclasses import dataclass, replace

import numpy as np

from paneltools.core.errors import PanelError, check_choice, check_flags, check_integer, unknown
from paneltools.core.formula import parse_factor
from paneltools.var.identify import (
    KINDS,
    Identification,
    Proxy,
    Signs,
    check_identification,
    impact_matrix,
    long_run_impact,
    proxy_impact,
)

MAX_LAGS = 100


@dataclass(frozen=True, kw_only=True)
class Request:
    """Which responses are wanted."""

    horizon: int
    shock: str = "sd"
    cumulative: bool = False
    feedback: bool = True
    kind: str = "orthogonal"
    shares: bool = False  # the variance decomposition instead
    identify: Identification = None
    part: str | None = None  # of a mean group's responses
    size: float | None = None  # of an impulse that may change the regime, in standard deviations

    def __post_init__(self) -> None:
        check_integer("horizon", self.horizon, int(self.shares), 10_000)
        check_choice("shock", self.shock, ["sd", "unit"])
        check_choice("kind", self.kind, KINDS)
        check_flags(cumulative=self.cumulative, feedback=self.feedback)
        check_choice("part", self.part, [None, "common", "own"])
        check_identification(self.identify)
        for name in ("identify", "part"):
            if getattr(self, name) is not None and not (self.kind == "orthogonal" and self.feedback):
                other = f"kind={self.kind!r}" if self.feedback else "feedback=False"
                raise PanelError(
                    f"{name}= is for orthogonal shocks to the whole system. Drop it, or {other}."
                )
        if isinstance(self.identify, Signs) and self.shock == "unit":
            raise PanelError(
                'A shock named by Signs has no variable of its own to move by 1. Use shock="sd".'
            )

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

    def equation_of(self, name: str) -> int:
        """The place of a variable that the user names, which must have an equation."""
        for at, variable in enumerate(self.variables):
            if name == variable or (variable.startswith("Q(") and name == parse_factor(variable).column):
                return at
        raise unknown("variable with an equation named", name, self.variables)

    def shocks(self, identify: Identification) -> tuple[str, ...]:
        """The names of the shocks that `identify` gives."""
        if identify is not None and self.recursive:
            raise PanelError(
                'identify= needs the reduced form, and a formula with "~" is identified by its order already. '
                f'List the variables instead, as in "{" + ".join(self.variables + self.exog)}".'
            )
        if isinstance(identify, Signs):
            return tuple(name for name, _ in identify.shocks)
        if isinstance(identify, Proxy):
            return (self.variables[self.equation_of(identify.shock)],)
        return self.variables

    def impulses(self, request: Request) -> tuple[str, ...]:
        return self.shocks(request.identify) + (() if request.shares or request.part else self.exog)

    def sigma(self, moments: np.ndarray) -> np.ndarray:
        """(batch, variable, variable), from `moments` that start with its lower triangle."""
        size = len(self.variables)
        rows, columns = np.tril_indices(size)
        sigma = np.empty((len(moments), size, size))
        sigma[:, rows, columns] = sigma[:, columns, rows] = moments[:, : len(rows)]
        return sigma

    def shock_parameters(self, moments: np.ndarray) -> np.ndarray:
        """A point's last part, from the lower triangle of sigma followed by the variance of each x."""
        size = len(self.variables)
        rows, columns = np.tril_indices(size)
        sigma = self.sigma(moments) * np.eye(size) if self.recursive else self.sigma(moments)
        try:
            factor = np.linalg.cholesky(sigma)[:, rows, columns]
        except np.linalg.LinAlgError:
            raise PanelError(
                "The shocks' covariance is not positive definite, as when one variable is a sum of others. "
                "Drop a variable, or correct sigma."
            ) from None
        factor[:, rows == columns] = np.log(factor[:, rows == columns])
        return np.hstack([factor, np.log(moments[:, len(rows) :]) / 2])

    def _unpack(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Coefficients (batch, lag, equation, variable), the Cholesky factor, the sds of x, and what follows."""
        size = len(self.variables)
        rows, columns = np.tril_indices(size)
        ends = np.cumsum([self.ncoefs, len(rows), len(self.exog)])
        coefs, triangle, log_sd, rest = np.split(points, ends, axis=1)
        factor = np.zeros((len(points), size, size))
        factor[:, rows, columns] = triangle
        factor[:, range(size), range(size)] = np.exp(triangle[:, rows == columns])
        return coefs.reshape(-1, *self.shape), factor, np.exp(log_sd), rest

    def coefs(self, points: np.ndarray) -> np.ndarray:
        """Those of the variables with an equation: (batch, lag from 0, equation, variable)."""
        return points[:, : self.ncoefs].reshape(-1, *self.shape)[..., : len(self.variables)]

    def current(self, points: np.ndarray) -> np.ndarray:
        """I - A0: (batch, equation, variable)."""
        return np.eye(len(self.variables)) - self.coefs(points)[:, 0]

    def _impact(
        self, ordered: np.ndarray, lagged: np.ndarray, rest: np.ndarray, request: Request
    ) -> np.ndarray:
        if isinstance(request.identify, Signs):
            return rest.reshape(len(rest), len(self.variables), -1)
        if isinstance(request.identify, Proxy):
            return proxy_impact(ordered, rest, self.equation_of(request.identify.shock), unit=request.is_unit)
        if request.identify == "long_run":
            ordered = long_run_impact(ordered, lagged.sum(axis=1))
        return impact_matrix(ordered, request.kind, unit=request.is_unit)

    def recursion(self, points: np.ndarray, request: Request) -> tuple[np.ndarray, np.ndarray]:
        """R(h) = sum_l lagged[l] R(h - l) + pushes[h]: both (batch, lag, response, variable or impulse)."""
        size = len(self.variables)
        coefs, factor, exog_sd, rest = self._unpack(points)
        identity = np.eye(size)
        inverse = np.linalg.inv(self.current(points)) if self.recursive else identity[None]
        reduced = inverse[:, None] @ coefs if self.recursive else coefs
        impact = self._impact(inverse @ factor, reduced[:, 1:, :, :size], rest, request)
        if request.is_unit:
            exog_sd = np.ones_like(exog_sd)
        if request.feedback:
            nshocks = impact.shape[2]
            pushes = np.zeros((*reduced.shape[:3], nshocks + len(self.exog)))
            pushes[:, 0, :, :nshocks] = impact
            pushes[..., nshocks:] = reduced[..., size:] * exog_sd[:, None, None]
            return reduced[:, 1:, :, :size], pushes
        # One equation alone: every other variable is a blip, and only its own lags carry it on.
        own = np.eye(*self.shape[1:])
        sizes = np.hstack([np.diagonal(impact, axis1=1, axis2=2), exog_sd])
        pushes = coefs * (1 - own)
        pushes[:, 0] += own
        return coefs[:, 1:, :, :size] * identity, pushes * sizes[:, None, None]

    def responses(self, points: np.ndarray, request: Request) -> np.ndarray:
        """(batch, horizon, response, impulse)."""
        paths = self._run(points, request)
        if not request.shares:
            return np.cumsum(paths, axis=1) if request.cumulative else paths
        variances = total = np.cumsum(paths**2, axis=1)
        if request.identify is not None:  # which may leave some shocks unnamed
            total = np.cumsum(self._run(points, replace(request, identify=None)) ** 2, axis=1)
        return variances / total.sum(axis=3, keepdims=True)

    def _run(self, points: np.ndarray, request: Request) -> np.ndarray:
        lagged, pushes = self.recursion(points, request)
        pushes = pushes[..., : len(self.impulses(request))]
        batch, lags, size, _ = lagged.shape
        count = request.horizon + (not request.shares)
        paths = np.zeros((batch, lags + count, *pushes.shape[2:]))  # starts with `lags` periods of zeros
        paths[:, lags : 2 * lags + 1] = pushes[:, :count]
        oldest_first = lagged[:, ::-1].transpose(0, 2, 1, 3).reshape(batch, size, lags * size)
        for horizon in range(1, count):
            history = paths[:, horizon : horizon + lags].reshape(batch, lags * size, paths.shape[3])
            paths[:, lags + horizon] += oldest_first @ history
        return paths[:, lags:]

    def impact_and_sizes(self, points: np.ndarray, request: Request) -> tuple[np.ndarray, np.ndarray]:
        """The shocks' impacts C (batch, response, shock), and C' O^-1, which finds their sizes in the residuals."""
        ordered = self.recursion(points, Request(horizon=0))[1][:, 0, :, : len(self.variables)]
        impact = self.recursion(points, replace(request, shock="sd"))[1][
            :, 0, :, : len(self.shocks(request.identify))
        ]
        inverse = np.linalg.inv(ordered)
        return impact, (inverse @ impact).swapaxes(1, 2) @ inverse

    def long_run(self, points: np.ndarray, request: Request) -> np.ndarray:
        """The sum of the responses over all horizons: (batch, response, impulse)."""
        lagged, pushes = self.recursion(points, request)
        return np.linalg.solve(np.eye(len(self.variables)) - lagged.sum(axis=1), pushes.sum(axis=1))

    def companion(self, points: np.ndarray, feedback: bool = True) -> np.ndarray:
        lagged, _ = self.recursion(points, Request(horizon=0, feedback=feedback))
        batch, lags, size, _ = lagged.shape
        companion = np.tile(np.eye(lags * size, k=-size), (batch, 1, 1))
        companion[:, :size] = lagged.transpose(0, 2, 1, 3).reshape(batch, size, lags * size)
        return companion

    def count_explosive(self, points: np.ndarray, feedback: bool = True) -> int:
        """How many points have a root on or outside the unit circle."""
        companion = power = self.companion(points, feedback)
        # Eigenvalues are dear. A power with a norm below 1 already proves stability.
        for _ in range(5):
            power = power @ power
        doubtful = ~(np.einsum("bij,bij->b", power, power) < 1)
        return int((np.abs(np.linalg.eigvals(companion[doubtful])).max(axis=1) >= 1).sum())
