"""What moves together across entities, which GMM's errors by entity do not allow for."""

import numpy as np

from paneltools.core.errors import listing
from paneltools.gmm.chunks import Chunk
from paneltools.gmm.grids import blocks_of
from paneltools.gmm.sample import Sample
from paneltools.gmm.shard import Shard
from paneltools.var.rows import VarRows
from paneltools.var.shocks import Shocks

COMMON_SHOCKS = 3  # the ratio of the period sums' squares to the rows' squares; about 1 without common shocks
TOO_SMALL = "so the standard errors and bands, which treat entities as independent, are too small."


def common_doubts(
    names: list[str],
    equations: tuple[str, ...],
    squares: tuple[np.ndarray, np.ndarray],
    long_panel_advice: str,
    period_effects: str,
) -> list[str]:
    """From `common_variables` and `period_squares`, for a fit without the option `period_effects`."""
    doubts, advice = [], long_panel_advice or f"Use {period_effects}."
    if names:
        # Period effects would absorb the variable, so they are no remedy by themselves.
        advice = long_panel_advice or (
            f"Drop {listing(names)} and use {period_effects}; with 20 periods or more, use pvar with "
            'estimator="within".'
        )
        doubts.append(f"{listing(names)} is the same for all entities, {TOO_SMALL} {advice}")
    if shared := with_common_shocks(equations, squares):
        doubts.append(f"The residuals of {listing(shared)} show common shocks, {TOO_SMALL} {advice}")
    return doubts


def with_common_shocks(equations: tuple[str, ...], squares: tuple[np.ndarray, np.ndarray]) -> list[str]:
    together, apart = squares
    return [equations[at] for at in np.flatnonzero(together > COMMON_SHOCKS * apart)]


def squares_of_rows(rows: VarRows, resids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`period_squares` of residuals (row, equation)."""
    return (rows.by_period.sums(resids.T) ** 2).sum(axis=1), (resids**2).sum(axis=0)


def common_variables(sample: Sample, names: list[str]) -> list[str]:
    """Those of these columns that change over time but not across entities."""
    names = [name for name in names if name in sample.names]
    ranges = np.array(sample.shards.map(_ranges, [sample.names.index(name) for name in names]))
    least, most = ranges[:, 0].min(axis=0), ranges[:, 1].max(axis=0)
    is_common = (most - least).max(axis=1) < 1e-7 * (most.max(axis=1) - least.min(axis=1))
    return [name for name, common in zip(names, is_common, strict=True) if common]


def _ranges(shard: Shard, variables: list[int]) -> np.ndarray:
    """(least or most, variable, period), in the subset."""
    assert shard.findings is not None
    least = np.full((len(variables), len(shard.rows)), np.inf)
    most = -least
    for block in blocks_of(shard.rows):
        grids, inside = shard.grids(block), shard.inside[:, block]
        for at, variable in enumerate(variables):
            values = np.where(inside, grids.values(shard.findings.roles.variables[variable].column), np.nan)
            least[at] = np.fmin(least[at], np.fmin.reduce(values, axis=1))
            most[at] = np.fmax(most[at], np.fmax.reduce(values, axis=1))
    return np.array([least, most])


def period_squares(shocks: Shocks) -> tuple[np.ndarray, np.ndarray]:
    """For each equation's `resids`: the sum of squares of their totals by period, and their own."""
    totals, squares = shocks.chunks.sum(_by_period, shocks.series.weights[: shocks.size])
    return (totals**2).sum(axis=1), squares


def _by_period(chunk: Chunk, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    residuals = chunk.variables.dot(weights)[:, -chunk.nperiods :]
    return residuals.sum(axis=2), np.einsum("jti,jti->j", residuals, residuals)
