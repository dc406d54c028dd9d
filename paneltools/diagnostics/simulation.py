"""P-values from repeating a test on random walks of the panel's own shape."""

from collections.abc import Callable, Mapping

import numpy as np

from paneltools.core.errors import check_integer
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


def describe_pvalues(draws: Mapping[str, int]) -> str:
    """Where the printed p-values come from, given the draws behind each test."""
    if not any(draws.values()):
        return "The p-values are asymptotic."
    text = f"The p-values are simulated from {max(draws.values()):,} panels of random walks of this shape"
    if rest := [name for name, count in draws.items() if not count]:
        return f"{text}, but asymptotic for {', '.join(rest)}."
    return f"{text}."


def pvalue_doubts(rows: Mapping[str, Mapping[str, float]], unreliable: list[str]) -> list[str]:
    """Of rows by name. `unreliable` names those whose textbook p-value fails for the panel's shape."""
    doubts = []
    disagree = [
        f"{name} ({row['pvalue']:.3f} against {row['pvalue_simulated']:.3f})"
        for name, row in rows.items()
        if not np.isnan(row["pvalue"] + row["pvalue_simulated"])
        and (row["pvalue"] < 0.05) != (row["pvalue_simulated"] < 0.05)
    ]
    if disagree:
        doubts.append(
            f"The textbook p-value, which other programs print, and the simulated one disagree at 5% for "
            f"{', '.join(disagree)}. Rely on the simulated one."
        )
    if unchecked := [name for name in unreliable if np.isnan(rows[name]["pvalue_simulated"])]:
        doubts.append(
            f"With this many entities for so few periods, the textbook p-value of {', '.join(unchecked)} can "
            f"be far off. Pass draws={DRAWS} for a simulated one."
        )
    return doubts
