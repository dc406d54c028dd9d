"""The two inner loops: where next year's shock takes a firm, and its best choice of capital and debt."""

import numpy as np

from paneltools.structural.compiling import compiled

_NEGLIGIBLE = 1e-9  # a smaller chance goes to the next node, which keeps the matrix sparse
_ROUNDING = 1e-10  # a firm with no slack can raise exactly what it needs, up to this


@compiled(error_model="numpy")
def landing_chances(
    revenue: np.ndarray,
    shortfall: np.ndarray,
    cutoff: np.ndarray,
    survival: np.ndarray,
    slack: np.ndarray,
    excess: np.ndarray,
    step: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The CSR arrays of the chance that (cell, debt) survives and lands on (cell, slack node).

    revenue: (cell,); shortfall, cutoff, survival: (cell, debt); slack: (cell, node). A firm survives if
    u = exp(phi) >= cutoff, with slack max(revenue u - shortfall, 0). `excess` tabulates E max(u - v, 0) at
    v = 0, step, ...; its slope between two nodes is the chance of landing above the lower one, so the
    integral of a piecewise linear value needs no quadrature.
    """
    cells, debts = shortfall.shape
    nodes = slack.shape[1]
    chances = np.empty(cells * debts * nodes)
    columns = np.empty(cells * debts * nodes, dtype=np.int32)
    starts = np.zeros(cells * debts + 1, dtype=np.int32)
    count = 0
    for cell in range(cells):
        for debt in range(debts):
            left = survival[cell, debt]
            last_shock = last_excess = 0.0
            for node in range(nodes + 1 if left > 0 else 0):
                above = 0.0
                if node < nodes:
                    shock = (shortfall[cell, debt] + slack[cell, node]) / revenue[cell]
                    floor = max(shock, cutoff[cell, debt], 0.0)
                    place = min(floor / step, len(excess) - 1.5)
                    at = int(place)
                    beyond = excess[at] + (place - at) * (excess[at + 1] - excess[at])
                    beyond += (floor - shock) * survival[cell, debt]
                    above = (last_excess - beyond) / (shock - last_shock) if node else left
                    last_shock, last_excess = shock, beyond
                if node and (above < _NEGLIGIBLE or left - above > _NEGLIGIBLE):
                    above = above if above >= _NEGLIGIBLE else 0.0
                    chances[count], columns[count] = left - above, cell * nodes + node - 1
                    count, left = count + 1, above
                    if left == 0:
                        break
            starts[cell * debts + debt + 1] = count
    return chances[:count], columns[:count], starts


@compiled(error_model="numpy")
def _frontier(funds: np.ndarray, worth: np.ndarray, kink: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By (line, debt), the most that a debt up to this one raises, and the best debt from this one up.

    Funds have several humps in debt, and only a debt that raises more than any smaller one is of use.
    Also, by line, the place between nodes where worth peaks; a peak at the node `kink` stays there.
    """
    lines, debts = funds.shape
    reach, best_from, peak = np.empty((lines, debts)), np.empty((lines, debts), np.int64), np.empty(lines)
    for line in range(lines):
        reach[line, 0] = funds[line, 0]
        for debt in range(1, debts):
            reach[line, debt] = max(reach[line, debt - 1], funds[line, debt])
        best = -1
        for debt in range(debts - 1, -1, -1):
            useful = debt == 0 or funds[line, debt] > reach[line, debt - 1]
            if useful and (best < 0 or worth[line, debt] >= worth[line, best]):
                best = debt
            best_from[line, debt] = best
        peak[line] = best
        if 0 < best < debts - 1 and best != kink and funds[line, best + 1] > funds[line, best]:
            peak[line] += _vertex(worth[line, best - 1], worth[line, best], worth[line, best + 1])
    return reach, best_from, peak


@compiled(error_model="numpy")
def _vertex(left: float, middle: float, right: float) -> float:
    """How many steps from the middle of three values their parabola peaks; 0 if the middle is no peak."""
    bend = 2 * middle - left - right
    return (right - left) / (2 * bend) if 0 < bend < np.inf and middle >= max(left, right) else 0.0


@compiled(error_model="numpy")
def _best_debt(
    reach: np.ndarray, funds: np.ndarray, worth: np.ndarray, best_from: np.ndarray, line: int, need: float
) -> tuple[float, float]:
    """The worth of the best loan that raises `need`, and the least place on the debt grid that will do."""
    if need <= reach[line, 0]:
        return worth[line, best_from[line, 0]], 0.0
    low, high = 0, reach.shape[1] - 1
    need = min(need, reach[line, high])
    while high - low > 1:
        middle = (low + high) >> 1
        if reach[line, middle] < need:
            low = middle
        else:
            high = middle
    share = (need - funds[line, low]) / (funds[line, high] - funds[line, low])
    exact = worth[line, low] + share * (worth[line, high] - worth[line, low])
    ample = best_from[line, high]
    if ample == best_from[line, 0]:  # the line's peak is within reach
        return worth[line, ample], low + share
    return (worth[line, ample], float(ample)) if worth[line, ample] > exact else (exact, low + share)


@compiled(error_model="numpy")
def best_choices(
    funds: np.ndarray,
    worth: np.ndarray,
    kink: int,
    cost: np.ndarray,
    productivity: np.ndarray,
    capital: np.ndarray,
    cash: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each firm's value, its best next capital and a neighbour, the debt with each, and the neighbour's chance.

    funds, worth: (productivity x next capital, debt), where worth is funds plus the discounted value;
    cost: (capital, next capital); productivity, capital (both positions), cash: (firm,).
    The lottery with the neighbour has its mean at the top of a parabola through three values, so that
    investment moves smoothly with prices although capital stays on its grid.
    """
    choices = cost.shape[1]
    reach, best_from, peak = _frontier(funds, worth, kink)
    most, ceiling = np.empty(len(funds)), np.empty(len(funds))
    for line in range(len(funds)):
        most[line], ceiling[line] = reach[line, -1] + _ROUNDING, worth[line, best_from[line, 0]]
    value, chance = np.empty(len(cash)), np.empty(len(cash))
    picks, places = np.empty((len(cash), 2), dtype=np.int64), np.empty((len(cash), 2))
    near, near_places = np.empty(3), np.zeros(3)
    best = 0
    for firm in range(len(cash)):
        first, held, top = productivity[firm] * choices, capital[firm], -np.inf
        guess = best  # the last firm's choice is tried first, and its value rules out most of the rest
        for turn in range(-1, choices):
            pick = guess if turn < 0 else turn
            need = cost[held, pick] - cash[firm]
            if need <= most[first + pick] and ceiling[first + pick] - need > top:
                found = _best_debt(reach, funds, worth, best_from, first + pick, need)[0] - need
                if found > top:
                    top, best = found, pick
        for side in range(3):
            pick = best + side - 1
            near[side] = -np.inf
            if 0 <= pick < choices and cost[held, pick] - cash[firm] <= most[first + pick]:
                need = cost[held, pick] - cash[firm]
                found, place = _best_debt(reach, funds, worth, best_from, first + pick, need)
                near[side], near_places[side] = found - need, max(place, peak[first + pick])
        offset = _vertex(near[0], top, near[2])
        side = 1 + (offset > 0) - (offset < 0)
        value[firm], chance[firm] = top, abs(offset)
        picks[firm, 0], picks[firm, 1] = best, best + side - 1
        places[firm, 0], places[firm, 1] = near_places[1], near_places[side]
    return value, picks, places, chance
