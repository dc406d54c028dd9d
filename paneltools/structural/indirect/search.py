"""Minimise a sum of squares within bounds, from several starts, when some points cannot be evaluated."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from paneltools.core.errors import PanelError
from paneltools.core.linalg import Whitener

OPTIMIZERS = ("least_squares", "nelder-mead", "powell", "l-bfgs-b", "differential_evolution")
Batched = Callable[[np.ndarray], np.ndarray]  # (point, parameter) to (point, value), NaN at a failure


@dataclass(frozen=True, eq=False)
class Box:
    """The bounds, and the size of difference steps as a share of each parameter."""

    low: np.ndarray
    high: np.ndarray
    step: float

    @property
    def width(self) -> np.ndarray:
        return self.high - self.low

    def steps(self, point: np.ndarray) -> np.ndarray:
        """A parameter near zero has no size of its own, and a step must fit within the bounds."""
        return self.step * np.clip(np.abs(point), 0.01 * self.width, self.width)

    def holds(self, point: np.ndarray) -> bool:
        return bool(((point >= self.low) & (point <= self.high)).all())

    def on_bound(self, point: np.ndarray) -> np.ndarray:
        return np.minimum(point - self.low, self.high - point) < 0.1 * self.steps(point)

    def scattered(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """A Latin hypercube (point, parameter)."""
        bins = rng.permuted(np.tile(np.arange(count), (len(self.low), 1)), axis=1).T
        return self.low + self.width * (bins + rng.random(bins.shape)) / count


def jacobian(function: Batched, point: np.ndarray, box: Box, *, central: bool = True) -> np.ndarray:
    """(value, parameter) by differences: one-sided at a bound or beside a failure; 0 if both sides fail."""
    centre = function(point[None])[0]
    moves = np.stack([np.diag(box.steps(point)), -np.diag(box.steps(point))])  # (side, parameter, parameter)
    inside = ((point + moves >= box.low) & (point + moves <= box.high)).all(axis=-1)
    values = np.full((2, len(point), len(centre)), np.nan)

    def evaluate(wanted: np.ndarray) -> np.ndarray:
        if wanted.any():
            values[wanted] = function((point + moves)[wanted])
        return ~np.isnan(values).any(axis=-1)

    works = evaluate(inside if central else inside & np.stack([inside[0], ~inside[0]]))
    works = evaluate(inside & ~works.any(axis=0))
    ends = np.where(works[..., None], values, centre)
    return (ends[0] - ends[1]).T / (box.steps(point) * np.maximum(works.sum(axis=0), 1))


class _Settled(Exception):
    """Ends SciPy's search at the point that it carries."""


class Found(NamedTuple):
    start: np.ndarray
    point: np.ndarray
    objective: float
    converged: bool


@dataclass(frozen=True, eq=False)
class Search:
    """SciPy's optimisers work on the cube [1, 2]^n, where their relative tolerances are shares of the bounds."""

    residuals: Batched
    box: Box
    optimizer: str | Callable[..., Any]
    seed: int
    spread: np.ndarray | None = None  # the covariance of the residuals, by which a step is judged small

    def run(self, first: np.ndarray, starts: int) -> list[Found]:
        """Where each search ended, best first; none if the model fails at every start.

        The searches start at `first` and at the best of some scattered points.
        """
        origins = [first] if np.isfinite(self.objectives(first[None])[0]) else []
        lacking = (1 if self.optimizer == "differential_evolution" else starts) - len(origins)
        if lacking:
            scattered = self.box.scattered(4 * len(first) * lacking, np.random.default_rng(self.seed))
            values = self.objectives(scattered)
            origins += [scattered[at] for at in np.argsort(values)[:lacking] if np.isfinite(values[at])]
        found: list[Found] = []
        for origin in origins:
            found.append(self._from(origin, found))
        found.sort(key=lambda end: end.objective)
        if found and self.optimizer == "least_squares":  # the rough searches only chose the valley
            found[0] = self._ended(found[0].start, *self._polished(found[0].point))
        return found

    def objectives(self, points: np.ndarray) -> np.ndarray:
        squares = (self.residuals(points) ** 2).sum(axis=1)
        return np.where(np.isnan(squares), np.inf, squares)

    def _from(self, start: np.ndarray, earlier: Sequence[Found]) -> Found:
        if callable(self.optimizer):
            return self._ended(start, *self._users(start))
        methods: dict[str, Callable[..., tuple[np.ndarray, bool]]] = {
            "least_squares": partial(self._least_squares, earlier=earlier),
            "differential_evolution": self._evolve,
        }
        return self._ended(start, *methods.get(self.optimizer, self._minimize)(start))

    def _ended(self, start: np.ndarray, point: np.ndarray, converged: bool) -> Found:
        before, after = self.objectives(np.stack([start, point]))
        if after > before:
            return Found(start, start, float(before), bool(converged and np.isfinite(after)))
        return Found(start, point, float(after), bool(converged))

    def _point(self, start: np.ndarray, units: np.ndarray) -> np.ndarray:
        """From the cube. Measured from `start`, so that it comes back to the last bit and is not solved twice."""
        return np.clip(start + (units - self._units(start)) * self.box.width, self.box.low, self.box.high)

    def _units(self, point: np.ndarray) -> np.ndarray:
        return np.clip(1 + (point - self.box.low) / self.box.width, 1, 2)

    def _least_squares(
        self, start: np.ndarray, precise: bool = False, earlier: Sequence[Found] = ()
    ) -> tuple[np.ndarray, bool]:
        point, size = partial(self._point, start), np.sqrt(self.objectives(start[None])[0])
        if size == 0:
            return start, True

        def slopes(units: np.ndarray) -> np.ndarray:
            here = point(units)
            found = jacobian(self.residuals, here, self.box, central=precise)
            if not precise and (end := self._foreseen(here, found, earlier)) is not None:
                raise _Settled(end)
            return found * (self.box.width / size)

        try:
            with np.errstate(
                all="ignore"
            ):  # a flat objective divides by zero; the result reports the flatness
                fit = optimize.least_squares(
                    lambda units: self.residuals(point(units)[None])[0] / size,
                    self._units(start),
                    slopes,
                    bounds=(1, 2),
                    ftol=1e-7 if precise else 1e-3,
                    xtol=1e-6 if precise else 1e-3,
                    gtol=1e-12,
                )
        except _Settled as settled:
            return settled.args[0], True
        return point(fit.x), fit.status > 0

    def _newton(
        self, point: np.ndarray, slopes: np.ndarray
    ) -> tuple[np.ndarray, Callable[[np.ndarray], float]] | None:
        """The Gauss-Newton step, and a length in standard errors. None without errors, or beyond a bound."""
        if self.spread is None:
            return None
        sensitivity = self.box.width[:, None] * np.linalg.pinv(slopes * self.box.width)
        step = -sensitivity @ self.residuals(point[None])[0]
        whitener = Whitener(sensitivity @ self.spread @ sensitivity.T)
        if whitener.rank < len(point) or not self.box.holds(point + step):
            return None
        return step, lambda move: float(np.linalg.norm(whitener.whiten(move)))

    def _foreseen(self, point: np.ndarray, slopes: np.ndarray, earlier: Sequence[Found]) -> np.ndarray | None:
        """Where a rough search may end: at an earlier end that it heads for, or after a small step."""
        if (newton := self._newton(point, slopes)) is None:
            return None
        step, length = newton
        for end in earlier:
            if length(point + step - end.point) < 1:
                return end.point
        return self._best(point, point + step) if length(step) < 0.5 else None

    def _polished(self, point: np.ndarray) -> tuple[np.ndarray, bool]:
        """From near the least to within a hundredth or so of a standard error of it."""
        for _ in range(6):
            slopes = jacobian(self.residuals, point, self.box)
            if (newton := self._newton(point, slopes)) is None:
                break
            step, length = newton
            # Where the model fits badly, full steps go to and fro. A parabola gives the best share of one.
            before, after = self.objectives(np.stack([point, point + step]))
            gain = np.sum((slopes @ step) ** 2)
            bend = after - before + 2 * gain
            if length(step) < 0.02 and not abs(bend - gain) > 0.1 * gain:
                return self._best(point, point + step), True
            if not 0 < bend < np.inf or length(step) > 1:
                break
            move = step * gain / bend
            if max(length(move), length(step) / 4) < 0.015:
                return point, True
            if not self.box.holds(point + move) or self.objectives((point + move)[None])[0] >= before:
                break
            point = point + move
        return self._least_squares(point, precise=True)

    def _best(self, *points: np.ndarray) -> np.ndarray:
        return points[int(self.objectives(np.stack(points)).argmin())]

    def _minimize(self, start: np.ndarray) -> tuple[np.ndarray, bool]:
        point, units = partial(self._point, start), self._units(start)
        size = self.objectives(start[None])[0] or 1.0

        def objective(units: np.ndarray) -> float:
            value = self.objectives(point(units)[None])[0] / size
            return float(value) if np.isfinite(value) else 1e3  # line searches need a finite wall

        def gradient(units: np.ndarray) -> np.ndarray:
            residuals = self.residuals(point(units)[None])[0]
            if np.isnan(residuals).any():
                return np.zeros(len(units))
            return 2 * residuals @ jacobian(self.residuals, point(units), self.box) * self.box.width / size

        inward = np.where(units < 1.5, 0.1, -0.1)
        simplex = np.vstack([units, units + np.diag(inward)])
        settings: dict[Any, dict[str, Any]] = {
            "nelder-mead": {"options": {"initial_simplex": simplex, "xatol": 1e-4, "fatol": np.inf}},
            "powell": {"options": {"xtol": 1e-4, "ftol": 1e-6}},
            "l-bfgs-b": {"jac": gradient, "options": {"ftol": 1e-10, "gtol": 1e-8}},
        }
        bounds = [(1, 2)] * len(units)
        fit = optimize.minimize(
            objective, units, method=self.optimizer, bounds=bounds, **settings[self.optimizer]
        )
        return point(fit.x), fit.success

    def _evolve(self, start: np.ndarray) -> tuple[np.ndarray, bool]:
        def has_gathered(intermediate_result: Any) -> bool:
            """SciPy's own test is relative to the objective, and so never passes where that goes to zero."""
            return bool(np.ptp(intermediate_result.population, axis=0).max() < 1e-3)

        fit = optimize.differential_evolution(
            lambda units: self.objectives(self._point(start, units.T)),  # a generation at once, in parallel
            [(1, 2)] * len(start),
            x0=np.clip(self._units(start), 1 + 1e-12, 2 - 1e-12),
            popsize=10,
            maxiter=300,
            tol=1e-4,
            seed=self.seed,
            callback=has_gathered,
            polish=False,
            updating="deferred",
            vectorized=True,
        )
        return self._point(start, fit.x), fit.success or has_gathered(fit)

    def _users(self, start: np.ndarray) -> tuple[np.ndarray, bool]:
        assert callable(self.optimizer)
        low, high = self.box.low, self.box.high

        def objective(values: Any) -> float:
            point = np.asarray(values, dtype=float).reshape(start.shape)
            return float(self.objectives(point[None])[0]) if self.box.holds(point) else np.inf

        answer = self.optimizer(objective, start.copy(), list(zip(low.tolist(), high.tolist(), strict=True)))
        try:
            point = np.asarray(getattr(answer, "x", answer), dtype=float).reshape(start.shape)
        except (TypeError, ValueError):
            point = np.full(start.shape, np.nan)
        if not self.box.holds(point):
            raise PanelError(
                f"The optimizer must return {len(start)} values within the bounds, or an object with them as "
                f"its x, but it returned {getattr(answer, 'x', answer)!r}."
            )
        return point, getattr(answer, "success", True)
