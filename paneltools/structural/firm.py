"""A firm's dynamic problem with one state, one shock, and perhaps inaction or exit: its solver and simulator."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from paneltools.core.errors import PanelError, check_between, check_integer, check_size, warn
from paneltools.structural.equilibrium.policy import FixedPoint, iterate_policy
from paneltools.structural.firm_rules import Rule, check_rule, corner_slopes, kink_doubts, observed, tabulate
from paneltools.structural.markov import rouwenhorst
from paneltools.structural.model import Solution, check_simulation

MAX_ROUNDS = 500
TOLERANCE = 1e-8  # of the payoffs' range
AT_EDGE_LIMIT = 0.01  # of the simulated rows


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FirmSolution(Solution):
    """What `solve_firm` returns.

    Attributes
    ----------
    value, policy : DataFrame
        The firm's value, and the next state that it chooses if it acts: a row a state k, a column a shock z.
    """

    model: Any = None
    value: pd.DataFrame
    policy: pd.DataFrame
    _tables_by_state: np.ndarray  # (policy | idle state | gain from acting | gain from leaving, z, k)
    _shock: tuple[float, float]  # rho and sigma
    _entry: float
    _observe: Rule | None
    _rounds: int
    _change: float

    @property
    def accuracy(self) -> pd.Series:
        """`value_change`: the last round's largest change in the value, as a share of the payoffs' range."""
        return pd.Series({"value_change": self._change}, name="accuracy")

    def simulate(
        self, firms: int = 1000, periods: int = 10, seed: int = 0, *, burn_in: int = 50
    ) -> pd.DataFrame:
        """A simulated panel, indexed (firm, year), after `burn_in` periods from the state of entry.

        The columns are k, z, k_next, inactive and exits, and those of `observe`. The shock is continuous, and
        choices are interpolated. A firm that exits has no k_next, and a new one takes its place.
        """
        check_simulation(firms, periods, seed, 12)
        check_integer("burn_in", burn_in, 0, 10_000)
        grid, shocks = self.value.index.to_numpy(), self.value.columns.to_numpy()
        (rho, sigma), rng = self._shock, np.random.default_rng(seed)
        k, z, is_new = np.zeros(firms), np.zeros(firms), np.ones(firms, dtype=bool)
        names, kept = np.arange(firms), []
        for period in range(-burn_in, periods):
            noise = sigma * rng.standard_normal(firms)
            k, z = (
                np.where(is_new, self._entry, k),
                np.where(is_new, noise / np.sqrt(1 - rho**2), rho * z + noise),
            )
            if period > 0:
                names = np.where(is_new, names.max() + np.cumsum(is_new), names)
            chosen, idle, acting, leaving = _interpolated(self._tables_by_state, shocks, z, grid, k)
            is_new, is_idle = leaving > 0, acting < 0
            following = np.where(is_idle, idle, np.clip(chosen, grid[0], grid[-1]))
            if period >= 0:
                kept.append((names, k, z, np.where(is_new, np.nan, following), is_idle & ~is_new, is_new))
            k = following
        names, *columns = (np.stack(one, axis=1).ravel() for one in zip(*kept, strict=True))
        data = dict(zip(("k", "z", "k_next", "inactive", "exits"), columns, strict=True))
        if (share := np.mean((data["k_next"] <= grid[0]) | (data["k_next"] >= grid[-1]))) > AT_EDGE_LIMIT:
            warn(f"The state is at an end of the grid in {share:.1%} of the simulated rows. Widen the grid.")
        if self._observe is not None:
            data |= observed(self._observe, data["k"], data["k_next"], data["z"])
        index = pd.MultiIndex.from_arrays([names, np.tile(np.arange(periods), firms)], names=["firm", "year"])
        panel = pd.DataFrame(data, index)
        return panel if names.max() < firms else panel.sort_index()

    def _description(self) -> dict[str, Any]:
        return {"States": len(self.value), "Shocks": self.value.shape[1], "Rounds": self._rounds}

    def _title(self) -> str:
        return "Solution of a firm's problem"


def solve_firm(
    payoff: Rule,
    grid: ArrayLike,
    *,
    beta: float,
    rho: float,
    sigma: float,
    inaction: Rule | None = None,
    fixed_cost: Rule | None = None,
    exit: Rule | None = None,
    entry: float | None = None,
    observe: Rule | None = None,
    shock_points: int = 11,
) -> FirmSolution:
    """Solve V(k, z) = max over k' of payoff(k, k', z) + beta E V(k', z'), where z' = rho z + sigma eps.

    With `inaction` the firm may instead keep k' = inaction(k) and save `fixed_cost`; with `exit` it may take that
    value and leave. Each round of maximising is followed by Howard steps. The best k' lies between grid points, at
    the top of a parabola through three of them, so that simulated moments move smoothly with the parameters.
    A kink in the payoff, as from firing costs, needs `inaction` at that kink.

    Parameters
    ----------
    payoff : callable
        ``payoff(k, k_next, z)`` on NumPy arrays that broadcast. NaN or minus infinity rules a choice out.
    grid : array_like
        Rising values of the state. Leave room beyond the states that firms reach.
    beta, rho, sigma : float
        The discount factor, and the shock's persistence and innovation. It has mean zero.
    inaction, fixed_cost : callable, optional
        ``inaction(k)`` is the next state of a firm that does nothing; any other costs ``fixed_cost(k, z)``.
    exit : callable, optional
        ``exit(k, z)`` is the value of leaving, in place of this period's payoff. A model that uses it sets
        ``entry_and_exit = True``.
    entry : float, optional
        The state of a new firm, and of all when a simulation begins; by default the middle of the grid.
    observe : callable, optional
        ``observe(k, k_next, z)`` returns a dict of further columns for simulated panels.
    shock_points : int
        The states of the shock's Rouwenhorst chain.

    References
    ----------
    Cooper and Haltiwanger (2006), "On the Nature of Capital Adjustment Costs", Review of Economic Studies 73,
    611-633. Howard (1960), Dynamic Programming and Markov Processes.

    Examples
    --------
    Without costs of adjustment, log capital moves by rho / (1 - 0.5) for a unit of the shock:

    >>> from paneltools.structural import solve_firm
    >>> payoff = lambda k, k_next, z: np.exp(z) * k**0.5 - (k_next - 0.9 * k)
    >>> solution = solve_firm(payoff, np.geomspace(2, 60, 100), beta=0.95, rho=0.8, sigma=0.1)
    >>> fit = pt.feols("np.log(k_next) ~ z", solution.simulate(firms=200))
    >>> print(f"{fit.params['z']:.2f}")
    1.60
    """
    check_rule("payoff", payoff)
    optional = {"inaction": inaction, "fixed_cost": fixed_cost, "exit": exit, "observe": observe}
    for name, rule in optional.items():
        if rule is not None:
            check_rule(name, rule)
    states = _checked_grid(grid)
    check_between("beta", beta, 0, 1, ends="[)")
    check_between("sigma", sigma, 0)
    check_integer("shock_points", shock_points, 2, 101)
    check_size(8 * shock_points * len(states) ** 2, "The table of payoffs", "Use fewer points.")
    entry = float(np.median(states)) if entry is None else entry
    check_between("entry", entry, states[0], states[-1], ends="[]")
    if fixed_cost is not None and inaction is None:
        raise PanelError("fixed_cost is what inaction saves. Give inaction= too, or put the cost in payoff.")
    shocks, transition = rouwenhorst(shock_points, rho, sigma)
    k, z, shape = states[None], shocks[:, None], (len(shocks), len(states))
    payoffs = tabulate("payoff", payoff, (*shape, len(states)), k[..., None], states, z[..., None])
    fixed = tabulate("fixed_cost", fixed_cost, shape, k, z) if fixed_cost else np.zeros(shape)
    payoffs -= fixed[..., None]
    idle = tabulate("inaction", inaction, shape, k) if inaction else np.broadcast_to(k, shape)
    idle_payoff = tabulate("payoff", payoff, shape, k, idle, z) if inaction else np.full(shape, -np.inf)
    leaving = tabulate("exit", exit, shape, k, z) if exit else np.full(shape, -np.inf)
    best = np.maximum.reduce([payoffs.max(axis=2), idle_payoff, leaving])
    if np.isinf(best).any():
        raise PanelError("At some states no choice has a finite payoff. Widen the grid, or give exit=.")

    scale = np.ptp(best) or np.abs(best).max() or 1.0
    found = _iterate(payoffs, idle, idle_payoff, leaving, states, beta * transition, TOLERANCE * scale)
    at, weights = _best_choice(payoffs + beta * (transition @ found.value)[:, None], of_all=False)
    options, policy = found.policy.options, (weights * states[at]).sum(axis=-1)
    acting, staying = options[0], options[:2].max(axis=0)
    span = np.ptp(options.max(axis=0)) + scale  # so that a choice that is ruled out can be interpolated
    with np.errstate(invalid="ignore"):
        gains = np.clip(np.nan_to_num([acting - options[1], leaving - staying]), -span, span)
    labels = pd.Index(states, name="k"), pd.Index(shocks, name="z")
    doubts = kink_doubts(payoff, states, z, idle, fixed)
    slopes = corner_slopes(payoff, states, z, idle) if doubts and inaction and not fixed.any() else None
    if slopes is not None:
        # At a kink a firm stands still while a small move either way would lose.
        later = np.gradient(beta * transition @ found.value, states, axis=1)
        below, above = slopes + [np.interp(to, states, row) for to, row in zip(idle, later, strict=True)]
        gains[0], doubts = np.maximum(above, -below), ()
    warn(*doubts)
    return FirmSolution(
        warnings=doubts,
        value=pd.DataFrame(options.max(axis=0).T, *labels),
        policy=pd.DataFrame(policy.T, *labels),
        _tables_by_state=np.array([policy, idle, *gains]),
        _shock=(rho, sigma),
        _entry=entry,
        _observe=observe,
        _rounds=found.iterations,
        _change=found.error / scale,
    )


def _checked_grid(grid: ArrayLike) -> np.ndarray:
    states = np.asarray(grid)
    is_list = states.dtype.kind in "iuf" and states.ndim == 1 and len(states) >= 3
    if not (is_list and np.isfinite(states).all() and (np.diff(states) > 0).all()):
        raise PanelError("grid must be three or more rising numbers, such as np.geomspace(1, 100, 150).")
    return states.astype(float)


class _Choices(NamedTuple):
    options: np.ndarray  # the values (acting | idle | leaving, z, k)
    flow: np.ndarray  # the best option's payoff, and its next state as weights on three points (z, k, 3)
    at: np.ndarray
    weights: np.ndarray


def _iterate(
    payoffs: np.ndarray,
    idle: np.ndarray,
    idle_payoff: np.ndarray,
    leaving: np.ndarray,
    grid: np.ndarray,
    discounted: np.ndarray,
    tolerance: float,
) -> FixedPoint[_Choices]:
    rows = np.arange(len(idle))[:, None, None]
    low, weight = _bracket(grid, np.clip(idle, grid[0], grid[-1]))
    idle_at, idle_weights = low[..., None] + [0, 1, 1], np.stack([1 - weight, weight, 0 * weight], axis=-1)

    def discounted_at(value: np.ndarray, at: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.einsum("zkj,zkj->zk", weights, (discounted @ value)[rows, at])

    def improve(value: np.ndarray) -> tuple[np.ndarray, _Choices]:
        at, weights = _best_choice(payoffs + (discounted @ value)[:, None], of_all=True)
        gain = (weights * np.where(weights != 0, np.take_along_axis(payoffs, at, 2), 0)).sum(axis=-1)
        acting = gain + discounted_at(value, at, weights)
        options = np.array([acting, idle_payoff + discounted_at(value, idle_at, idle_weights), leaving])
        action = options.argmax(axis=0)[..., None]
        flow = np.choose(action[..., 0], [gain, idle_payoff, leaving])
        at, weights = np.where(action == 0, at, idle_at), np.choose(action, [weights, idle_weights, 0])
        return options.max(axis=0), _Choices(options, flow, at, weights)

    return iterate_policy(
        improve,
        np.zeros(idle.shape),
        evaluate=lambda value, chosen: chosen.flow + discounted_at(value, chosen.at, chosen.weights),
        tolerance=tolerance,
        max_iterations=MAX_ROUNDS,
        what="The firm's value",
        remedy="Use a finer grid, or a lower beta.",
    )


def _parabolas(totals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Through each three neighbours of totals (z, k, k next): the offset of the top in steps, and its height."""
    below, middle, above = totals[..., :-2], totals[..., 1:-1], totals[..., 2:]
    halves = np.full(middle.shape[-1] - 1, 0.5)
    with np.errstate(all="ignore"):
        bend, slope = below - 2 * middle + above, (above - below) / 2
        offsets = np.clip(-slope / bend, -np.r_[1, halves], np.r_[halves, 1])
        tops = middle + offsets * (slope + offsets * bend / 2)
    tops[~(np.isfinite(tops) & (bend < 0))] = -np.inf
    return offsets, tops


def _best_choice(totals: np.ndarray, *, of_all: bool) -> tuple[np.ndarray, np.ndarray]:
    """The best next state as weights on three grid points: the points and the weights (z, k, 3).

    The top of the parabola at the best point moves smoothly, but its height jumps, so that values need not settle.
    The highest of all parabolas does the reverse. So the one gives the policy, and the other the value.
    """
    (offsets, tops), best = _parabolas(totals), totals.argmax(axis=2)[..., None]
    inner = np.clip(best - 1, 0, tops.shape[2] - 1)
    top = tops.argmax(axis=2)[..., None] if of_all else inner
    is_between = np.take_along_axis(tops, top, 2) > np.take_along_axis(totals, best, 2)
    offset = np.where(is_between, np.take_along_axis(offsets, top, 2), best - inner - 1)
    weights = np.concatenate([offset * (offset - 1) / 2, 1 - offset**2, offset * (offset + 1) / 2], axis=-1)
    return np.where(is_between, top, inner) + np.arange(3), weights


def _bracket(grid: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`interpolation.bracket` for many points at once."""
    low = np.clip(np.searchsorted(grid, points) - 1, 0, len(grid) - 2)
    return low, (points - grid[low]) / (grid[low + 1] - grid[low])


def _interpolated(
    tables: np.ndarray, shocks: np.ndarray, z: np.ndarray, grid: np.ndarray, k: np.ndarray
) -> np.ndarray:
    """Tables (table, z, k) at each firm's point, bilinearly: (table, firm)."""
    (row, up), (column, right) = _bracket(shocks, z), _bracket(grid, k)
    flat, at = tables.reshape(len(tables), -1), row * len(grid) + column
    near, far = (
        (1 - right) * flat.take(one, 1) + right * flat.take(one + 1, 1) for one in (at, at + len(grid))
    )
    return near + up * (far - near)
