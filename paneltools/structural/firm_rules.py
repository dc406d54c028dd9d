"""The functions in which a user states a firm's problem: calling them, and catching their slips."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from paneltools.core.errors import PanelError

Rule = Callable[..., Any]
ARGUMENTS = {
    "payoff": ("k", "k_next", "z"),
    "inaction": ("k",),
    "fixed_cost": ("k", "z"),
    "exit": ("k", "z"),
    "observe": ("k", "k_next", "z"),
}
SPOT_CHECKS = 16


def check_rule(name: str, rule: Any) -> None:
    """Refuse what is no function, or one of other arguments."""
    try:
        inspect.signature(rule).bind(*ARGUMENTS[name])
    except TypeError:
        raise PanelError(
            f"{name} must be a function, as in {name}=lambda {', '.join(ARGUMENTS[name])}: ... It takes these "
            "arguments in this order, even if it uses none."
        ) from None
    except ValueError:
        pass  # a compiled function may have no signature to read


def tabulate(name: str, rule: Rule, shape: tuple[int, ...], *arguments: np.ndarray) -> np.ndarray:
    """One of the user's functions at every point, minus infinity where it has no value."""
    values = _called(name, rule, shape, arguments)
    spots = tuple(np.random.default_rng(0).integers(shape, size=(SPOT_CHECKS, len(shape))).T)
    again = _called(name, rule, (SPOT_CHECKS,), [np.broadcast_to(one, shape)[spots] for one in arguments])
    if not np.allclose(again, values[spots], rtol=1e-6, atol=1e-9 * np.abs(again[again > -np.inf]).sum()):
        raise PanelError(
            f"{name} must treat each point on its own, but its value at one depends on the others. Write "
            "np.maximum(x, 0), not np.max(x, 0), and use no sums, means or random numbers."
        )
    return values


def _called(name: str, rule: Rule, shape: tuple[int, ...], arguments: Any) -> np.ndarray:
    try:
        with np.errstate(all="ignore"):
            given = rule(*(one.copy() for one in arguments))  # the function may write to them
            values = np.broadcast_to(np.asarray(given, dtype=float), shape)
    except (TypeError, ValueError) as error:
        raise PanelError(
            f"{name} must be a function of NumPy arrays that gives a number for each point ({error}). "
            "Write np.where, np.maximum, np.exp and ** for if, max, math.exp and ^."
        ) from error
    if given is None:
        raise PanelError(f"{name} returns nothing. End it with a return statement.")
    return np.where(np.isfinite(values), values, -np.inf)


def observed(observe: Rule, k: np.ndarray, k_next: np.ndarray, z: np.ndarray) -> Mapping[str, Any]:
    """The further columns of a simulated panel."""
    columns = observe(k, k_next, z)
    if not (isinstance(columns, Mapping) and all(np.shape(one) in ((), k.shape) for one in columns.values())):
        raise PanelError(
            'observe must return a dict of columns with a value for each row, as in {"i": k_next / k - 1}.'
        )
    return columns


def kink_doubts(
    payoff: Rule, grid: np.ndarray, z: np.ndarray, idle: np.ndarray, fixed: np.ndarray
) -> tuple[str, ...]:
    """A doubt if firms would stop at a corner of the payoff at `idle` (z, k), which parabolas round off."""
    near = 0.01  # of the grid's step
    shifts = near * np.gradient(grid) * np.arange(-2, 3)[:, None, None]
    around = _called("payoff", payoff, (5, *idle.shape), (grid, idle + shifts, z))
    with np.errstate(invalid="ignore"):
        narrow, wide = (2 * around[2] - around[2 - reach] - around[2 + reach] for reach in (1, 2))
        # Over half the reach a smooth bend falls to a quarter, and a corner's to a half.
        is_corner = (narrow > 0.4 * np.abs(wide)) & (narrow > 1e-10 * np.abs(around).max(axis=0))
        # A parabola overshoots a corner by up to an eighth of its change of slope over one step.
        is_missed = is_corner & (fixed < narrow / near / 8)
    if is_missed.mean() <= 0.5:
        return ()
    return (
        "The payoff has a kink or a jump where the firm does nothing, as from firing costs, and the solver rounds "
        "it off. Firms that should stand still move a little, so `inactive` and the share of small changes are too "
        "low. Give inaction=, with no fixed_cost= or a larger one. Keep fixed costs out of the payoff.",
    )


def corner_slopes(payoff: Rule, grid: np.ndarray, z: np.ndarray, idle: np.ndarray) -> np.ndarray | None:
    """The payoff's slopes in k_next (below | above, z, k) beside `idle`; None if it jumps there."""
    step = 1e-4 * np.gradient(grid)
    around = _called(
        "payoff", payoff, (5, *idle.shape), (grid, idle + step * np.arange(-2, 3)[:, None, None], z)
    )
    with np.errstate(invalid="ignore"):
        narrow, wide = (2 * around[2] - around[2 - reach] - around[2 + reach] for reach in (1, 2))
        return None if np.mean(narrow > 0.75 * np.abs(wide)) > 0.5 else np.diff(around[1:4], axis=0) / step
