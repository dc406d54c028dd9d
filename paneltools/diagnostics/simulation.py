"""P-values from repeating a test on random walks of the panel's own shape."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy import special

from paneltools.core.errors import check_integer
from paneltools.diagnostics.assumptions import LEVEL
from paneltools.diagnostics.runs import Runs

DRAWS, MOST_ROWS = 499, 20_000
BATCH_ROWS = 50_000  # of the panels simulated together: they stay in the processor's cache

Statistics = dict[str, np.ndarray]  # for each test, (copy,)


def check_draws(draws: int | None, seed: int) -> None:
    if draws is not None:
        check_integer("draws", draws, 0, 1_000_000)
    check_integer("seed", seed, 0)


def count_draws(draws: int | None, runs: Runs, *, always: bool = False) -> int:
    if draws is not None:
        return int(draws)
    return DRAWS if always or len(runs.periods) <= MOST_ROWS else 0


def simulate(statistics: Callable[[Runs], Statistics], outline: Runs, draws: int, seed: int) -> Statistics:
    """The statistics of `draws` panels of independent random walks."""
    rng, batch = np.random.default_rng(seed), max(1, BATCH_ROWS // len(outline.periods))
    parts = [
        statistics(outline.random_walks(min(batch, draws - done), rng)) for done in range(0, draws, batch)
    ]
    return {test: np.concatenate([part[test] for part in parts]) for test in parts[0]}


def simulated_pvalue(stat: float, null: np.ndarray | None, *, upper: bool) -> float:
    if null is None:
        return np.nan
    return (1 + np.count_nonzero(null >= stat if upper else null <= stat)) / (1 + len(null))


def rejection_score(row: Mapping[str, float], null: np.ndarray | None) -> float:
    """How many standard deviations a statistic lies from its null's mean, or 0 if it does not reject."""
    if null is None:
        return -special.ndtri(row["pvalue"]) if row["pvalue"] <= LEVEL else 0
    return abs(row["stat"] - null.mean()) / null.std() if row["pvalue_simulated"] <= LEVEL else 0


def describe_pvalues(draws: Mapping[str, int]) -> str:
    """Where the printed p-values come from, given the draws behind each test."""
    if not any(draws.values()):
        return "The p-values are asymptotic."
    text = f"The p-values are simulated from {max(draws.values()):,} panels of random walks of this shape"
    if rest := [name for name, count in draws.items() if not count]:
        return f"{text}, but asymptotic for {', '.join(rest)}."
    return f"{text}."


def pvalue_doubts(
    rows: Mapping[str, Mapping[str, float]], unreliable: list[str], draws: int | None
) -> list[str]:
    """Of rows by name. `unreliable` names those whose textbook p-value fails for the panel's shape."""
    if draws and 1 / (1 + draws) > LEVEL:
        return [f"With {draws} draws no simulated p-value can reject at 5%. Pass draws={DRAWS}."]
    doubts = []
    disagree = [
        f"{name} ({row['pvalue']:.3f} against {row['pvalue_simulated']:.3f})"
        for name, row in rows.items()
        if not np.isnan(row["pvalue"] + row["pvalue_simulated"])
        and (row["pvalue"] <= LEVEL) != (row["pvalue_simulated"] <= LEVEL)
    ]
    if disagree:
        doubts.append(
            f"The textbook p-value, which other programs print, and the simulated one disagree at 5% for "
            f"{', '.join(disagree)}. Rely on the simulated one."
        )
    if unchecked := [name for name in unreliable if np.isnan(rows[name]["pvalue_simulated"])]:
        doubts.append(
            f"For a panel of this shape, the textbook p-value of {', '.join(unchecked)} can "
            f"be far off. Pass draws={DRAWS} for a simulated one."
        )
    return doubts
