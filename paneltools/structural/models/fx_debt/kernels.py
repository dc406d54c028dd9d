"""The compiled loops: one round of the endogenous-grid iteration, and reading its tables.

A policy is a pair of tables over (capital, multiplier): the net worth at which a firm's multiplier on
dividends takes each value, which falls along the row, and the firm's marginal q there.
"""

import numpy as np

from paneltools.structural.compiling import compiled
from paneltools.structural.interpolation import bracket, bracket_from


@compiled(error_model="numpy")
def choose_leverage(
    tables: np.ndarray,  # next year's: (state, shock, worth or q, capital, multiplier)
    income: np.ndarray,  # (state, shock, capital): profit before the firm's own shock
    marginal: np.ndarray,  # (state, shock, capital): its slope in capital
    revaluation: np.ndarray,  # (state, shock): Omega
    debt_unit: np.ndarray,  # (state, capital): the debt at a leverage of 1
    gross_rate: np.ndarray,  # (state,)
    own_shocks: np.ndarray,  # (node,): exp(v), rising
    own_weights: np.ndarray,  # (node,): with the macro shock's weight and the survival rate
    capital: np.ndarray,
    costs: np.ndarray,  # (leverage, 3): x, the premium and its slope
    multipliers: np.ndarray,
    fixed_cost: float,
    delta: float,
    psi: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The leverage and q (state, multiplier, next capital) at which both Euler equations hold."""
    states, shocks, _, capitals, levels = tables.shape
    chosen, q = np.empty((states, levels, capitals)), np.empty((states, levels, capitals))
    for s in range(states):
        first = 0  # the scan of leverage starts just under the last capital's unconstrained choice
        for k in range(capitals):
            level, last_debt_side, last_capital_side = 0, 0.0, 0.0
            x = first
            while level < levels:
                leverage, premium, slope = costs[x, 0], costs[x, 1], costs[x, 2]
                debt_side, capital_side = 0.0, 0.0  # A and B
                for shock in range(shocks):
                    owed = revaluation[s, shock] * gross_rate[s] * leverage * debt_unit[s, k]
                    base = (1 - delta) * capital[k] - fixed_cost - (1 + premium) * owed
                    cheaper_debt = slope * owed / capital[k]
                    above = levels  # the first entry of the row that the net worth exceeds
                    for node in range(len(own_shocks)):
                        worth = base + income[s, shock, k] * own_shocks[node]
                        while above > 0 and worth >= tables[s, shock, 0, k, above - 1]:
                            above -= 1
                        low = max(above - 1, 0)
                        multiplier, next_q = multipliers[low], tables[s, shock, 1, k, low]
                        if 0 < above < levels:
                            top = tables[s, shock, 0, k, low]
                            weight = (top - worth) / (top - tables[s, shock, 0, k, above])
                            multiplier += weight * (multipliers[above] - multiplier)
                            next_q += weight * (tables[s, shock, 1, k, above] - next_q)
                        value = own_weights[node] * (1 + multiplier)
                        resale = next_q - delta + (next_q - 1) ** 2 * (0.5 / psi)
                        debt_side += value * revaluation[s, shock]
                        capital_side += value * (
                            marginal[s, shock, k] * own_shocks[node] + cheaper_debt + resale
                        )
                debt_side *= 1 + premium + slope
                capital_side /= gross_rate[s]
                if len(costs) == 1:  # without friction, leverage is given
                    chosen[s, 0, k], q[s, 0, k] = leverage, capital_side
                    break
                if x == first and x > 0 and debt_side >= 1:  # the scan started too high
                    x = first = x - 1
                    continue
                # A rises with leverage, so each multiplier is placed as A passes it; the rest are extrapolated.
                while (
                    x > first
                    and level < levels
                    and (debt_side >= 1 + multipliers[level] or x == len(costs) - 1)
                ):
                    if level == 0:
                        first = x - 1
                    shadow = 1 + multipliers[level]
                    back = (debt_side - shadow) / (debt_side - last_debt_side)
                    chosen[s, level, k] = leverage + back * (costs[x - 1, 0] - leverage)
                    q[s, level, k] = (capital_side + back * (last_capital_side - capital_side)) / shadow
                    level += 1
                last_debt_side, last_capital_side = debt_side, capital_side
                x += 1
    return chosen, q


@compiled(error_model="numpy")
def regrid(log_origin: np.ndarray, leverage: np.ndarray, log_capital: np.ndarray) -> np.ndarray:
    """(log next capital or leverage, state, capital, multiplier), on the grid of today's capital.

    log_origin, leverage: (state, multiplier, next capital); the first is the capital that leads there.
    """
    states, levels, capitals = leverage.shape
    choices = np.empty((2, states, capitals, levels))
    for s in range(states):
        for level in range(levels):
            origins, low = log_origin[s, level], 0
            for k in range(capitals):
                low, weight = bracket_from(origins, log_capital[k], low)
                choices[0, s, k, level] = (1 - weight) * log_capital[low] + weight * log_capital[low + 1]
                # A fire sale lands many segments below the grid. Leverage extended so far makes the rounds cycle.
                weight = min(max(weight, -2.0), 3.0)
                choices[1, s, k, level] = (1 - weight) * leverage[s, level, low] + weight * leverage[
                    s, level, low + 1
                ]
    return choices


@compiled(error_model="numpy")
def decide(
    tables: np.ndarray,  # (policy, worth or q, capital, multiplier)
    log_grid: np.ndarray,
    multipliers: np.ndarray,
    policy: np.ndarray,  # (firm,), as are the next two
    log_capital: np.ndarray,
    worth: np.ndarray,
) -> np.ndarray:
    """(3, firm): the multiplier, q, and the net worth that stays in the firm."""
    levels = len(multipliers)
    decisions = np.empty((3, len(worth)))
    for firm in range(len(worth)):
        k, up = bracket(log_grid, log_capital[firm])
        p, last_entry, last_q = policy[firm], 0.0, 0.0
        for level in range(levels):
            entry = (1 - up) * tables[p, 0, k, level] + up * tables[p, 0, k + 1, level]
            q = (1 - up) * tables[p, 1, k, level] + up * tables[p, 1, k + 1, level]
            multiplier, kept = multipliers[level], entry
            if worth[firm] >= entry:
                if level > 0:
                    back = (worth[firm] - entry) / (last_entry - entry)
                    multiplier += back * (multipliers[level - 1] - multiplier)
                    q += back * (last_q - q)
                    kept = worth[firm]
                break
            last_entry, last_q = entry, q
        decisions[0, firm], decisions[1, firm], decisions[2, firm] = multiplier, q, kept
    return decisions
