"""The firm's problem, compiled: a year's production, and one step back in time on an endogenous grid."""

from typing import NamedTuple

import numpy as np

from paneltools.structural.compiling import compiled
from paneltools.structural.interpolation import blend, blend2, bracket, bracket_from
from paneltools.structural.models.import_pricing.grids import Grids

# A policy is (capital, z, row, node): at each node, a level of spare wealth and the choices made there.
CONSUMPTION, CAPITAL, RESERVE, CASH, SPARE = range(5)
_Q = 4  # takes the place of wealth until this year's capital is known


class Year(NamedTuple):
    """The parameters, and the prices of the year in which the firm produces."""

    alpha: float
    beta: float
    gamma: float
    r: float
    w: float
    delta: float
    phi: float
    sigma: float
    epsilon: float
    theta_k: float
    theta_a: float
    fire_sale_rate: float  # j
    least_wealth: float  # m0
    spare_floor: float
    price: float  # P
    demand: float  # Y
    input_cost: float  # cv


@compiled(error_model="numpy")
def _log_price(year: Year, size: float, height: float) -> float:
    # log(p / P) at size = log(y / Y) and height = (y / Y)^(epsilon / sigma). The limit at epsilon = 0 is CES.
    return (1 - height) / year.epsilon if year.epsilon > 1e-8 else -size / year.sigma


@compiled(error_model="numpy")
def _steepness(year: Year, height: float) -> float:
    # By how many percent the marginal revenue of spending falls when spending rises 1%.
    return year.alpha + (1 - year.alpha) * height / year.sigma * (1 + year.epsilon / (year.sigma - height))


@compiled(error_model="numpy")
def _unit_size(year: Year, log_z: float, capital: float) -> float:
    # log(y / Y) at a spending of 1.
    return (
        log_z
        + year.alpha * np.log(capital)
        - (1 - year.alpha) * np.log(year.input_cost)
        - np.log(year.demand)
    )


@compiled(error_model="numpy")
def _best_log_spending(year: Year, unit_size: float, most: float) -> float:
    """Log spending, at most `most`, at which MR (1 - alpha) y = E: by Newton steps inside a bracket."""
    variable, curvature = 1 - year.alpha, year.epsilon / year.sigma
    level = np.log(year.price * year.demand * variable)
    spending, low, high = min(most, -unit_size / variable), -np.inf, np.inf
    for _ in range(200):
        size = unit_size + variable * spending
        height = np.exp(curvature * size)
        gap = step = -1.0  # where marginal revenue is negative
        if height < year.sigma:
            gap = level + _log_price(year, size, height) + np.log(1 - height / year.sigma) + size - spending
            step = gap / _steepness(year, height)
        if abs(gap) < 1e-11 or (gap > 0 and spending == most):
            break
        low, high = (spending, high) if gap > 0 else (low, spending)
        spending = min(spending + step, most)
        if not low < spending < high:
            spending = (low + high) / 2
    return spending


@compiled(error_model="numpy")
def produce(year: Year, log_z: np.ndarray, capital: np.ndarray, cash: np.ndarray) -> np.ndarray:
    """Rows of price, output, markup, spending and the shadow cost of cash, from arrays (firm,)."""
    outcomes = np.empty((5, len(capital)))
    for firm in range(len(capital)):
        unit_size, most = _unit_size(year, log_z[firm], capital[firm]), np.log(year.theta_a * cash[firm])
        log_spending = _best_log_spending(year, unit_size, most)
        size = unit_size + (1 - year.alpha) * log_spending
        height = np.exp(year.epsilon / year.sigma * size)
        price, output = year.price * np.exp(_log_price(year, size, height)), year.demand * np.exp(size)
        markup, spending = 1 / (1 - height / year.sigma), np.exp(log_spending)
        shadow_cost = price / markup * (1 - year.alpha) * output / spending - 1
        outcomes[0, firm], outcomes[1, firm], outcomes[2, firm] = price, output, markup
        outcomes[3, firm], outcomes[4, firm] = (
            spending,
            max(shadow_cost, 0.0) if log_spending == most else 0.0,
        )
    return outcomes


@compiled(error_model="numpy")
def _tabulate(year: Year, log_z: np.ndarray, capital: float) -> np.ndarray:
    """(z, 6): size, output and height at a spending of 1; spending, sales and MR y if cash is ample."""
    table = np.empty((len(log_z), 6))
    for z in range(len(log_z)):
        unit_size = _unit_size(year, log_z[z], capital)
        log_spending = _best_log_spending(year, unit_size, np.inf)
        size = unit_size + (1 - year.alpha) * log_spending
        log_price = _log_price(year, size, np.exp(year.epsilon / year.sigma * size))
        table[z, 0], table[z, 1] = unit_size, year.demand * np.exp(unit_size)
        table[z, 2], table[z, 3] = np.exp(year.epsilon / year.sigma * unit_size), np.exp(log_spending)
        table[z, 4], table[z, 5] = (
            year.price * year.demand * np.exp(log_price + size),
            table[z, 3] / (1 - year.alpha),
        )
    return table


@compiled(error_model="numpy", inline="always")
def _expect(
    year: Year,
    chances: np.ndarray,
    table: np.ndarray,
    later: np.ndarray,
    hints: np.ndarray,
    capital: float,
    reserve: float,
    cash: float,
) -> tuple[float, float, float, float]:
    """Next year's E u', and the means weighted by u' of eta', its fall with log cash, and capital's payoff.

    later: (z, row, node), next year's policy at this `capital`. hints: (z,), the nodes last used.
    """
    variable, kept, limit = 1 - year.alpha, 1 - year.delta, year.theta_a * cash
    gain = variable * np.log(limit)
    output_gain, height_gain = np.exp(gain), np.exp(year.epsilon / year.sigma * gain)
    debt = (1 + year.r) * (cash + year.theta_k * capital - reserve)
    spare_before_profit = cash + year.w + (kept - year.least_wealth) * capital - debt
    utility = shadow_cost = fall = payoff = 0.0
    for z in range(len(chances)):
        if chances[z] < 1e-14:
            continue
        spending, sales, earned = table[z, 3], table[z, 4], table[z, 5]  # earned: MR y
        eta = eta_fall = 0.0
        if limit < spending:
            height, output = table[z, 2] * height_gain, table[z, 1] * output_gain
            sales = year.price * np.exp(_log_price(year, table[z, 0] + gain, height)) * output
            spending, earned = limit, sales * (1 - height / year.sigma)
            eta = variable * earned / limit - 1
            eta_fall = (1 + eta) * _steepness(year, height)
        spare = max(spare_before_profit + sales - spending, year.spare_floor)
        low, weight = bracket_from(later[z, SPARE], spare, hints[z])
        hints[z] = low
        consumption = blend(later[z, CONSUMPTION], low, weight)
        rate = blend(later[z, CAPITAL], low, weight) / capital - kept
        marginal = chances[z] * (1 / consumption**2 if year.gamma == 2 else consumption**-year.gamma)
        utility += marginal
        shadow_cost += marginal * eta
        fall += marginal * eta_fall
        payoff += marginal * (year.alpha * earned / capital + kept + year.phi * rate * (kept + rate / 2))
    return utility, shadow_cost / utility, fall / utility, payoff / utility


@compiled(error_model="numpy")
def euler_choices(year: Year, grids: Grids, later: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """The choices that solve the Euler equations at each next capital and slack: (next capital, z, row, slack).

    later: next year's policy. guess: an earlier result, whose cash starts the search. The last row holds q.
    Cash is wanted up to where its shadow return is r. Most firms lie close to the kink at which that takes the
    whole reserve and collateral starts to bind, so the kink is found first and the nodes are laid around it.
    """
    nodes, kink = len(grids.slack), np.argmax(grids.slack == 0)
    implied, hints = np.empty_like(guess), np.zeros(len(grids.log_z), dtype=np.int64)
    for k, capital in enumerate(grids.capital):
        table, ahead = _tabulate(year, grids.log_z, capital), later[k]
        for z in range(len(grids.log_z)):
            chances, at_kink = grids.chain[z], 0.0
            for turn in range(nodes):
                e = (kink + turn) % nodes
                slack, low, high = grids.slack[e], 0.0, np.inf
                cash = at_kink * (1 + slack) if slack < 0 else guess[k, z, CASH, e]
                for _ in range(100):  # Newton steps inside a bracket
                    reserve = cash if slack <= 0 else at_kink + slack
                    utility, eta, fall, payoff = _expect(
                        year, chances, table, ahead, hints, capital, reserve, cash
                    )
                    excess = year.theta_a * eta - year.r
                    if slack < 0 or abs(excess) < 1e-9:
                        break
                    low, high = (cash, high) if excess > 0 else (low, cash)
                    cash *= 1 + min(max(excess / (year.theta_a * fall), -0.5), 1.0)
                    if not low < cash < high:
                        cash = (low + high) / 2
                if slack == 0:
                    at_kink = cash
                cash_return = (
                    1 + year.theta_a * eta
                )  # u = beta E[u'] cash_return; mu = u excess / cash_return
                implied[k, z, CONSUMPTION, e] = (year.beta * utility * cash_return) ** (-1 / year.gamma)
                implied[k, z, CAPITAL, e], implied[k, z, RESERVE, e] = capital, reserve
                implied[k, z, CASH, e] = min(cash, reserve)
                implied[k, z, _Q, e] = (payoff + year.theta_k * excess) / cash_return
    return implied


@compiled(error_model="numpy")
def policy_nodes(year: Year, grids: Grids, implied: np.ndarray) -> np.ndarray:
    """The policy (capital, z, row, node), from `euler_choices`. Node 0 has nothing to spare; then one a slack.

    At each slack a firm picks the next capital at which q = 1 + phi i. Its budget then gives its wealth.
    """
    nodes, kept = grids.capital, 1 - year.delta
    policy = np.zeros((len(nodes), len(grids.log_z), 5, len(grids.slack) + 1))
    for k, capital in enumerate(nodes):
        slope, intercept, low = year.phi / capital, 1 - year.phi * kept, k  # 1 + phi i, as a line in k'
        low = min(low, len(nodes) - 2)
        for z in range(len(grids.log_z)):
            policy[k, z, CAPITAL, 0] = (kept + year.fire_sale_rate) * capital
            for e in range(len(grids.slack)):
                while (
                    low < len(nodes) - 2 and implied[low + 1, z, _Q, e] > intercept + slope * nodes[low + 1]
                ):
                    low += 1
                while low > 0 and implied[low, z, _Q, e] <= intercept + slope * nodes[low]:
                    low -= 1
                below = implied[low, z, _Q, e] - intercept - slope * nodes[low]
                above = implied[low + 1, z, _Q, e] - intercept - slope * nodes[low + 1]
                weight = 0.0 if below <= 0 else 1.0 if above >= 0 else below / (below - above)
                for row in range(SPARE):
                    near = implied[low, z, row, e]
                    policy[k, z, row, e + 1] = near + weight * (implied[low + 1, z, row, e] - near)
                chosen = policy[k, z, CAPITAL, e + 1]
                outlay = (1 - year.theta_k) * chosen + year.phi / 2 * (chosen / capital - kept) ** 2 * capital
                outlay += policy[k, z, CONSUMPTION, e + 1] + policy[k, z, RESERVE, e + 1]
                policy[k, z, SPARE, e + 1] = outlay - year.least_wealth * capital
    return policy


@compiled(error_model="numpy")
def look_up(
    capital_grid: np.ndarray, policy: np.ndarray, z: np.ndarray, capital: np.ndarray, spare: np.ndarray
) -> np.ndarray:
    """Rows of next capital, reserve and cash at the states (firm,).

    Like nodes are blended across capital before wealth is placed among them, which keeps the kink sharp.
    """
    values = np.empty((3, len(z)))
    for firm in range(len(z)):
        k, across = bracket(capital_grid, capital[firm])
        spares, low, high = policy[:, z[firm], SPARE], 0, policy.shape[-1] - 1
        while high - low > 1:
            middle = (low + high) >> 1
            low, high = (
                (middle, high) if blend(spares[:, middle], k, across) <= spare[firm] else (low, middle)
            )
        left, right = blend(spares[:, low], k, across), blend(spares[:, high], k, across)
        along = (spare[firm] - left) / (right - left)
        for row in range(3):
            values[row, firm] = blend2(policy[:, z[firm], CAPITAL + row], k, across, low, along)
    return values
