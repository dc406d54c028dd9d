"""A household's choices within one year, compiled.

Values are certainty equivalents: the constant consumption that gives the same lifetime utility. They are nearly
linear in wealth, so they interpolate well. Wealth and assets reach the future only through cash, so the saving
problem is solved once on a grid of cash, and the choice of assets is static.

An "occupation" is a profit shock for an owner; the last occupation is that of a household without a firm.
"""

from typing import Any, NamedTuple

import numpy as np

from paneltools.structural.compiling import compiled
from paneltools.structural.interpolation import blend, bracket, bracket_from, linear

_FIRST: Any = np.int64(0)  # a search starts here; a literal 0 would compile its callee a second time


class Terms(NamedTuple):
    """The parameters that the kernels read."""

    beta: float
    risk_aversion: float
    theta: float
    eta2: float
    delta: float
    spread: float
    income: float
    fixed_cost: float
    entry_cost: float


class Grids(NamedTuple):
    """What is fixed while the values are iterated."""

    wealth: np.ndarray  # (wealth,), from 0; it is the grid of business assets too
    cash: np.ndarray  # (cash,), from 0
    rate: np.ndarray  # (macro,): the lending rate
    scale: np.ndarray  # (macro, shock): A in the gross profit A k^eta2
    borrowing: np.ndarray  # (macro, shock): the assets whose marginal product is the lending rate
    depositing: np.ndarray  # (macro, shock): the same for the deposit rate


@compiled()
def _best_saving(
    terms: Terms, wealth: np.ndarray, future: np.ndarray, ratios: np.ndarray, cash: float, first: int
) -> tuple[float, float, int]:
    """The value of `cash`, the wealth carried on, and its segment, searching from the segment `first`.

    future (wealth,) is linear on each segment, where the first-order condition has a closed form: consumption
    is ratios (segment,) times the future value. Exit and entry make the problem non-concave, so every local
    maximum is compared.
    """
    best, saving, segment = 0.0, wealth[first], first
    rising, last = True, len(wealth) - 2
    for at in range(first, last + 1):
        if wealth[at] >= cash:
            break
        width = wealth[at + 1] - wealth[at]
        slope = (future[at + 1] - future[at]) / width
        spare = cash - wealth[at] - ratios[at] * future[at]
        step = spare / (1 + ratios[at] * slope) if spare > 0 else 0.0
        if step >= width and at < last:
            rising = True
            continue
        if step > 0 or rising:
            later = future[at] + slope * step
            share, power = (cash - wealth[at] - step) / later, 1 - terms.risk_aversion
            if power == 0:
                value = later * share ** (1 - terms.beta)
            else:
                value = later * ((1 - terms.beta) * share**power + terms.beta) ** (1 / power)
            if value > best:
                best, saving, segment = value, wealth[at] + step, at
        rising = False
    return best, saving, segment


@compiled()
def cash_values(
    terms: Terms, grids: Grids, future: np.ndarray, ratios: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """H, and the segment of wealth that is saved into: both (macro, occupation, cash)."""
    shape = (future.shape[0], future.shape[1], len(grids.cash))
    values, segments = np.empty(shape), np.empty(shape, dtype=np.int64)
    for macro in range(shape[0]):
        for occupation in range(shape[1]):
            ahead, ratio, segment = future[macro, occupation], ratios[macro, occupation], _FIRST
            for at in range(shape[2]):  # saving rises with cash, so each search resumes from the last
                value, _, segment = _best_saving(terms, grids.wealth, ahead, ratio, grids.cash[at], segment)
                values[macro, occupation, at], segments[macro, occupation, at] = value, segment
    return values, segments


@compiled()
def savings(
    terms: Terms,
    grids: Grids,
    future: np.ndarray,
    ratios: np.ndarray,
    segments: np.ndarray,
    macro: np.ndarray,
    occupation: np.ndarray,
    cash: np.ndarray,
) -> np.ndarray:
    """Next year's wealth (household,), from macro, occupation and cash (household,)."""
    saved = np.empty(len(cash))
    for one in range(len(cash)):
        state, job = macro[one], occupation[one]
        first = segments[state, job, bracket(grids.cash, cash[one])[0]]
        saved[one] = _best_saving(
            terms, grids.wealth, future[state, job], ratios[state, job], cash[one], first
        )[1]
    return saved


@compiled()
def _owner_cash(terms: Terms, rate: float, scale: float, wealth: float, assets: float) -> float:
    """m: wealth, income, profit and interest, less the fixed cost."""
    profit = scale * assets**terms.eta2 - terms.delta * assets
    interest = (rate - terms.spread * (wealth > assets)) * (wealth - assets)
    return wealth + terms.income + profit - terms.fixed_cost + interest


@compiled()
def _saver_cash(terms: Terms, rate: float, wealth: float) -> float:
    """The cash of a household without a firm."""
    return terms.income + (1 + rate - terms.spread) * wealth


@compiled()
def _outside(terms: Terms, rate: float, cash: np.ndarray, values: np.ndarray, wealth: float) -> float:
    """V_N(wealth), from the values (cash,) of a household without a firm."""
    return linear(cash, values, _saver_cash(terms, rate, wealth))


@compiled()
def outside_values(terms: Terms, grids: Grids, values: np.ndarray) -> np.ndarray:
    """V_N: (macro, wealth)."""
    outside = np.empty((len(grids.rate), len(grids.wealth)))
    for macro in range(len(grids.rate)):
        for at in range(len(grids.wealth)):
            outside[macro, at] = _outside(
                terms, grids.rate[macro], grids.cash, values[macro, -1], grids.wealth[at]
            )
    return outside


@compiled()
def collateral_needs(terms: Terms, grids: Grids, values: np.ndarray) -> np.ndarray:
    """The least wealth at which an incumbent repays on some assets at or above each point of the grid.

    The result is (macro, shock, assets) and rises along its last axis; assets stop at `grids.borrowing`.
    Solving the constraint for wealth, not for assets, needs no search.
    """
    states, shocks = grids.scale.shape
    points, cash = len(grids.wealth), grids.cash
    needs = np.empty((states, shocks, points))
    for macro in range(states):
        rate, without_firm = grids.rate[macro], values[macro, shocks]
        for shock in range(shocks):
            scale, wanted, owning = (
                grids.scale[macro, shock],
                grids.borrowing[macro, shock],
                values[macro, shock],
            )
            need, low = needs[macro, shock], _FIRST
            for at in range(points):
                if at > 0 and grids.wealth[at - 1] >= wanted:
                    need[at] = need[at - 1]
                    continue
                assets = min(grids.wealth[at], wanted)
                default = _outside(terms, rate, cash, without_firm, terms.theta * assets)
                low, weight = bracket_from(owning, default, low)
                enough = blend(cash, low, weight)  # the cash at which repaying is as good as default
                need[at] = (enough - _owner_cash(terms, rate, scale, 0.0, assets)) / (1 + rate)
            for at in range(points - 2, -1, -1):
                need[at] = min(need[at], need[at + 1])
    return needs


@compiled()
def _limit_area(
    grid: np.ndarray, wanted: float, needs: np.ndarray, areas: np.ndarray, wealth: float
) -> float:
    """The integral of the limit on assets over wealth up to `wealth`; areas (assets,) holds it at `needs`."""
    if wealth <= needs[0]:
        return 0.0
    if wealth >= needs[-1]:
        return areas[-1] + wanted * (wealth - needs[-1])
    low, weight = bracket(needs, wealth)
    rise = weight * (min(grid[low + 1], wanted) - grid[low])
    return areas[low] + (grid[low] + rise / 2) * (wealth - needs[low])


@compiled()
def operating_values(terms: Terms, grids: Grids, values: np.ndarray, needs: np.ndarray) -> np.ndarray:
    """W of incumbents and of entrants: (2, macro, shock, wealth), and 0 where cash would run out.

    The limit on assets jumps at the wealth where a loan first becomes safe. A grid point takes the limit's mean
    over its own cell: with the limit at the point itself, the iteration would cycle as a jump crosses it.
    """
    states, shocks = grids.scale.shape
    grid, cash = grids.wealth, grids.cash
    operating, areas = np.zeros((2, states, shocks, len(grid))), np.zeros(len(grid))
    for macro in range(states):
        rate = grids.rate[macro]
        for shock in range(shocks):
            wanted, need, owning = grids.borrowing[macro, shock], needs[macro, shock], values[macro, shock]
            for at in range(1, len(grid)):
                middle = (min(grid[at - 1], wanted) + min(grid[at], wanted)) / 2
                areas[at] = areas[at - 1] + middle * (need[at] - need[at - 1])
            for entrant in range(2):
                fee, low = entrant * terms.entry_cost, _FIRST
                for at in range(len(grid)):
                    reach = (grid[max(at, 1)] - grid[max(at, 1) - 1]) / 2
                    limit, pledged = wanted, grid[at] - fee / (1 + rate)
                    if terms.theta > 0 and grid[at] < wanted and pledged - reach < need[-1]:
                        upper = _limit_area(grid, wanted, need, areas, pledged + reach)
                        limit = (upper - _limit_area(grid, wanted, need, areas, pledged - reach)) / (
                            2 * reach
                        )
                    assets = min(max(grid[at], limit), grids.depositing[macro, shock])
                    left = _owner_cash(terms, rate, grids.scale[macro, shock], grid[at], assets) - fee
                    if left > 0:
                        low, weight = bracket_from(cash, left, low)
                        operating[entrant, macro, shock, at] = blend(owning, low, weight)
    return operating


@compiled()
def operate(
    terms: Terms,
    grids: Grids,
    values: np.ndarray,
    needs: np.ndarray,
    macro: np.ndarray,
    shock: np.ndarray,
    wealth: np.ndarray,
    entrant: np.ndarray,
) -> np.ndarray:
    """The best way to run a firm at any wealth: (5, household), from four arrays (household,).

    The rows are assets, cash, and the values of operating, of having no firm and of defaulting.
    """
    choices, grid, cash = np.empty((5, len(wealth))), grids.wealth, grids.cash
    for one in range(len(wealth)):
        state, job, owned = macro[one], shock[one], wealth[one]
        rate, scale, fee = grids.rate[state], grids.scale[state, job], entrant[one] * terms.entry_cost
        owning, without_firm, need = values[state, job], values[state, -1], needs[state, job]
        limit, pledged = grids.borrowing[state, job], owned - fee / (1 + rate)
        if terms.theta > 0 and owned < limit and pledged < need[-1]:
            low = bracket(need, pledged)[0] if pledged >= need[0] else -1
            limit, unsafe = (grid[low], min(grid[low + 1], limit)) if low >= 0 else (0.0, 0.0)
            kept = taken = bracket(cash, limit)[0]  # where the last look-ups ended
            while unsafe - limit > 1e-7 * unsafe + 1e-12:  # bisect, and keep the end that is repaid
                middle = (limit + unsafe) / 2
                kept, weight = bracket_from(cash, _owner_cash(terms, rate, scale, owned, middle) - fee, kept)
                repaying = blend(owning, kept, weight)
                taken, weight = bracket_from(cash, _saver_cash(terms, rate, terms.theta * middle), taken)
                if middle <= owned or repaying >= blend(without_firm, taken, weight):
                    limit = middle
                else:
                    unsafe = middle
        assets = min(max(owned, limit), grids.depositing[state, job])
        left = _owner_cash(terms, rate, scale, owned, assets) - fee
        choices[0, one], choices[1, one] = assets, left
        choices[2, one] = linear(cash, owning, left) if left > 0 else 0.0
        choices[3, one] = _outside(terms, rate, cash, without_firm, owned)
        choices[4, one] = _outside(terms, rate, cash, without_firm, terms.theta * assets)
    return choices
