"""Solve the two Euler equations by iterating backward on a grid of next year's capital and leverage."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from paneltools.core.errors import PanelError, check_size
from paneltools.structural.mixing import anderson_step
from paneltools.structural.models.fx_debt import economy
from paneltools.structural.quadrature import axis_nodes, normal_nodes

if TYPE_CHECKING:
    from paneltools.structural.models.fx_debt.model import FxDebtInvestment

MAX_ROUNDS = 500
NEAR, MEMORY = 0.05, 3  # once a round changes the tables this little, it is mixed with so many earlier ones
MOST_STRETCH = 4  # a line through two types is extended by at most this many times their distance
LEAST_GROWTH = 0.05  # of k'/k, where q is so low that the firm would sell more than all its capital


@dataclass(frozen=True, eq=False)
class Policies:
    """tables: (macro state, type, worth or q, capital, multiplier), as `kernels` describes them."""

    tables: np.ndarray
    log_capital: np.ndarray
    multipliers: np.ndarray
    rounds: int

    def at(self, states: np.ndarray) -> np.ndarray:
        """The tables at other macro states (point, 3)."""
        flat = economy.macro_weights(states) @ self.tables.reshape(len(self.tables), -1)
        return flat.reshape(len(states), *self.tables.shape[1:])

    def decide(
        self, tables: np.ndarray, policy: np.ndarray, capital: np.ndarray, worth: np.ndarray
    ) -> np.ndarray:
        """(multiplier, q, net worth kept) of firms (...) that follow the numbered policies of `tables`."""
        from paneltools.structural.models.fx_debt.kernels import decide

        numbered = tables.reshape(-1, *tables.shape[-3:])
        firms = policy.ravel(), np.log(capital).ravel(), worth.ravel()
        return decide(numbered, self.log_capital, self.multipliers, *firms).reshape(3, *worth.shape)


def solve_policies(
    model: "FxDebtInvestment", start: Policies | None, rates: np.ndarray | None = None
) -> Policies:
    """Each type starts from its own policy in `start`, moved as its solved neighbours have moved from theirs.

    rates: (macro state,), in place of the model's safe rates on the grid.
    """
    steady, states = economy.steady_state(model), economy.macro_grid()
    rates = economy.safe_rate(model, states) if rates is None else rates
    low, high = np.log(model.capital_range)
    log_capital = np.linspace(low, high, model.capital_points)
    multipliers = model.equity_cost * np.linspace(0, 1, model.multiplier_points if model.kappa else 1) ** 2
    shape = (len(states), len(steady.omega), 2, len(log_capital), len(multipliers))
    check_size(np.prod(shape, dtype=float), "The policies", "Use fewer types of firm or coarser grids.")
    is_warm = start is not None and start.tables.shape == shape and (start.log_capital == log_capital).all()
    if start is not None and is_warm:
        base = start.tables
    else:
        base = np.ones(shape)
        base[:, :, 0] = -1e3  # nobody is constrained next year, and q is 1
    tables, most_rounds = base.copy(), 0
    for kind in range(len(steady.omega)):
        guess = base[:, kind].copy()
        for other, weight in _neighbours(model, kind):
            guess += weight * (tables[:, other] - base[:, other])
        step = _step_back(model, steady, kind, log_capital, multipliers, states, rates)
        tables[:, kind], rounds = _iterate(model, step, guess)
        most_rounds = max(most_rounds, rounds)
    return Policies(tables, log_capital, multipliers, most_rounds)


def year_before(model: "FxDebtInvestment", later: Policies, state: np.ndarray, rate: float) -> np.ndarray:
    """The tables (type, ...) of one year with its own safe rate, if `later` are followed from the next."""
    steady, grids = economy.steady_state(model), (later.log_capital, later.multipliers)
    return np.concatenate(
        [
            _step_back(model, steady, kind, *grids, state[None], np.array([rate]))(later.tables[:, kind])
            for kind in range(len(steady.omega))
        ]
    )


def _neighbours(model: "FxDebtInvestment", kind: int) -> list[tuple[int, float]]:
    """The earlier types, and their weights, that extend a smooth function of the two traits to this type."""
    omegas, exports = np.atleast_1d(model.omega), np.atleast_1d(model.export_share)
    row, column = divmod(kind, len(exports))
    # The mixed difference along both traits is taken as zero.
    return [
        (other_row * len(exports) + other_column, -row_weight * column_weight)
        for other_row, row_weight in _difference(omegas, row)
        for other_column, column_weight in _difference(exports, column)
    ][1:]


def _difference(levels: np.ndarray, at: int) -> list[tuple[int, float]]:
    """Places and weights of a value less its extension from up to two earlier levels."""
    if at >= 2 and levels[at] - levels[at - 1] < MOST_STRETCH * (levels[at - 1] - levels[at - 2]):
        stretch = (levels[at] - levels[at - 1]) / (levels[at - 1] - levels[at - 2])
        return [(at, 1.0), (at - 1, -1 - stretch), (at - 2, stretch)]
    return [(at, 1.0), (at - 1, -1.0)][: at + 1]


def _leverage_costs(model: "FxDebtInvestment") -> np.ndarray:
    """(leverage, 3): the grid of x, with the premium and its slope."""
    grid = np.r_[-0.5, np.linspace(-0.1, 1, model.leverage_points), 1.3, 1.8, 2.6]
    grid = grid if model.kappa else np.array([model.leverage])
    return np.column_stack([grid, *economy.premium_and_slope(model.kappa, grid)])


def _step_back(
    model: "FxDebtInvestment",
    steady: economy.SteadyState,
    kind: int,
    log_capital: np.ndarray,
    multipliers: np.ndarray,
    states: np.ndarray,
    rates: np.ndarray,
) -> Callable[[np.ndarray], np.ndarray]:
    """For one type, the map from next year's tables on the macro grid to this year's at `states`."""
    from paneltools.structural.models.fx_debt.kernels import choose_leverage, regrid

    capital = np.exp(log_capital)
    shocks, shock_weights = axis_nodes(economy.shock_sds(model))
    following = economy.expected_macro(model, states)[:, None] + shocks  # (state, shock, 3)
    to_following = economy.macro_weights(following.reshape(-1, 3))
    own, own_weights = normal_nodes(7, -(model.sigma_u**2) / 2, model.sigma_u)
    profit_d, profit_f = steady.profit_d[kind], steady.profit_f[kind]
    shift_d, shift_f = economy.profit_shifts(model, following)
    domestic = profit_d * shift_d[..., None] * capital**model.gamma_d
    exports = profit_f * shift_f[..., None] * capital**model.gamma_f
    shift_d, shift_f = economy.profit_shifts(model, states)
    scale = (profit_d * shift_d + profit_f * shift_f) / (profit_d + profit_f)  # Phi
    givens = (
        domestic + exports,
        (model.gamma_d * domestic + model.gamma_f * exports) / capital,
        1 + steady.omega[kind] * economy.surprise(model, states[:, None], following),
        np.outer(scale, capital),
        1 + rates,
        np.exp(own),
        steady.survival * shock_weights[0] * own_weights,
        capital,
        _leverage_costs(model),
        multipliers,
        float(steady.fixed_cost[kind]),
        float(model.delta),
        float(model.psi),
    )

    def step(tables: np.ndarray) -> np.ndarray:
        ahead = to_following @ tables.reshape(len(tables), -1)
        leverage, q = choose_leverage(ahead.reshape(*following.shape[:2], *tables.shape[1:]), *givens)
        log_origin = log_capital - np.log(np.maximum(1 + (q - 1) / model.psi, LEAST_GROWTH))
        log_next, leverage = regrid(log_origin, leverage, log_capital)
        next_capital = np.exp(log_next)
        growth = next_capital / capital[:, None] - 1
        equity = next_capital * (1 - leverage * scale[:, None, None])
        worth = equity + model.psi / 2 * growth**2 * capital[:, None]
        return np.stack([worth, 1 + model.psi * growth], axis=1)

    return step


def _iterate(
    model: "FxDebtInvestment", step: Callable[[np.ndarray], np.ndarray], tables: np.ndarray
) -> tuple[np.ndarray, int]:
    """The fixed point (macro state, worth or q, capital, multiplier) of one type, and the rounds it took."""
    points: list[np.ndarray] = []
    gaps: list[np.ndarray] = []
    for rounds in range(1, MAX_ROUNDS + 1):
        with np.errstate(all="ignore"):
            tables, last = step(tables), tables
            change = np.abs(tables - last).max()
        if change < model.tolerance:
            return tables, rounds
        if not np.isfinite(change):
            break
        if change < NEAR:
            points, gaps = [*points[-MEMORY:], last.ravel()], [*gaps[-MEMORY:], (tables - last).ravel()]
            tables = last + anderson_step(np.array(points), np.array(gaps), 1.0).reshape(last.shape)
        else:
            points, gaps = [], []
    raise PanelError(
        f"FxDebtInvestment did not converge at psi={model.psi:g}, kappa={model.kappa:g}: after {rounds} rounds "
        f"the policies still changed by {change:.2g}. Move the parameters nearer to the defaults, or widen "
        "capital_range."
    )
