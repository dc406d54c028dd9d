"""Sort plants by whether their owner's wealth is known. The classes and the estimates depend on each other."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from paneltools.core.histories import Histories
from paneltools.selection.profit_moments import ProfitMoments, Solution, Survival, survival_probit

MAX_ROUNDS = 5


@dataclass(frozen=True, eq=False)
class Round:
    """The solutions for one sorting of the rows into classes, the chosen one first."""

    unobserved: np.ndarray  # (row,): whether wealth is unknown (class U)
    probits: list[Survival | None]
    solutions: list[Solution]
    unsettled: int = 0  # rows that another round would move


def solve_round(
    sample: Histories, starts: tuple[float, ...], degree: int | None, has_debt: bool, unobserved: np.ndarray
) -> Round:
    """The estimates for given classes. `degree` is that of the probits; None leaves exit uncorrected."""
    probits = []
    if degree is not None:
        probits.append(survival_probit(sample, ~unobserved, degree, debt=has_debt))
        probits.append(survival_probit(sample, unobserved, degree, debt=False))
    solutions = ProfitMoments(sample, unobserved, probits).solve(starts)
    solutions.sort(key=lambda one: (not one.is_admissible, round(one.hansen.stat, 8), one.slopes[-1]))
    return Round(unobserved, probits, solutions)


def settle(
    sample: Histories,
    solve: Callable[[np.ndarray], Round],
    asset_ratio: float,
    depreciation: float,
    spread: float,
) -> Round:
    """Sort the rows into classes and estimate, in turn, until the classes settle."""
    debt_free = sample["leverage"] == 0
    margin = 1 - np.exp(np.mean(sample["cost"] - sample["revenue"]))  # 1 - tau
    average_product = margin * np.exp(sample["revenue"] - sample["capital"]) / asset_ratio
    unobserved = debt_free
    for _ in range(MAX_ROUNDS):
        found = solve(unobserved)
        net_return = found.solutions[0].slopes[-1] * average_product - depreciation
        unobserved = debt_free & (net_return <= sample["rate"] - spread)
        if np.array_equal(unobserved, found.unobserved):
            break
    return replace(found, unsettled=int(np.count_nonzero(unobserved != found.unobserved)))
