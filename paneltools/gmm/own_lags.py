"""Where a model holds its own dependent variable: in columns made by hand, and among its instruments."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from paneltools.core.design import variable
from paneltools.core.expression import factor_value
from paneltools.core.formula import Factor, Term
from paneltools.core.panel import Panel
from paneltools.gmm.instruments import InstrumentGroup
from paneltools.gmm.layout import Grid
from paneltools.gmm.model import Model

PROBES = 40  # rows on which every lag is tried, before one is tried on all


def lags_by_hand(
    model: Model, terms: Iterable[Term], panel: Panel, scope: Mapping[str, Any]
) -> tuple[tuple[Factor, Factor], ...]:
    """Each factor of `terms` whose values are those of a lag of a dependent variable, with that lag."""
    dependents = [factor for factor, _ in model.equations]
    factors = [
        f for f in dict.fromkeys(f for term in terms for f in term) if not any(map(f.is_built_on, dependents))
    ]
    if not factors:
        return ()
    grid, found = Grid(panel), []
    histories = {y: grid(variable(y, panel, scope), np.nan) for y in dependents}
    for factor in factors:
        values = factor_value(factor, panel, scope)
        for dependent, history in histories.items():
            if (
                isinstance(values, np.ndarray)
                and values.ndim == 1
                and (lag := _lag_of(values, history, grid))
            ):
                found.append((factor, dependent.lagged(lag)))
    return tuple(found)


def difference_by_hand(
    model: Model, panel: Panel, scope: Mapping[str, Any]
) -> tuple[tuple[Factor, Factor], ...]:
    """The dependent variable with D(x), if it has those values for an x whose lag is a regressor."""
    dependent = model.equations[0][0]
    outcome = variable(dependent, panel, scope)
    for code in {
        f.code for term in model.regressors for f in term if f.lag > 0 and not f.is_built_on(dependent)
    }:
        levels = factor_value(Factor(code), panel, scope)
        if isinstance(levels, np.ndarray) and levels.ndim == 1:
            rows = np.flatnonzero((panel.lag_rows(1) >= 0) & ~np.isnan(outcome))[:10_000]
            gaps = np.abs(levels[rows] - levels[panel.lag_rows(1)[rows]] - outcome[rows])
            if (
                np.isfinite(gaps).any()
                and not (gaps > 1e-6 * (np.abs(levels[rows]) + np.abs(outcome[rows]))).any()
            ):
                return ((dependent, Factor(code, ("D",))),)
    return ()


def _lag_of(values: np.ndarray, history: np.ndarray, grid: Grid) -> int:
    """The lag of `history` (period, entity) that equals `values` (row,) wherever both exist, or 0."""

    def compare(rows: np.ndarray, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cells = grid.cells[rows] - lags[:, None] * grid.shape[1]
        gaps = np.abs(np.where(cells >= 0, history.ravel()[np.maximum(cells, 0)], np.nan) - values[rows])
        tolerance = 1e-6 * np.abs(values[rows])
        return (gaps <= tolerance).sum(axis=1), (gaps > tolerance).sum(axis=1)

    rows, lags = np.flatnonzero(np.isfinite(values)), np.arange(1, len(history))
    # An irrational stride cannot keep meeting one period of a balanced panel.
    probes = rows[(np.arange(PROBES) * 0.618034 % 1 * len(rows)).astype(int)] if len(rows) else rows
    for lag in lags[compare(probes, lags)[1] == 0]:
        if compare(probes, lag[None])[0][0]:
            equal, unequal = compare(rows, lag[None])
            if not unequal[0] and 2 * equal[0] >= len(rows) and np.ptp(values[rows]) > 0:
                return int(lag)
    return 0


def instrument_doubts(model: Model, equation: int) -> list[str]:
    """Name the groups that hold the error by construction."""
    dependent = model.equations[equation][0]
    own, doubts = model.meaning(dependent).normal_form, []
    for group in model.groups:
        forms = [model.meaning(factor).normal_form for term in group.terms for factor in term]
        if any(
            form.code == own.code and _holds_error(model, group, form, form.lag - own.lag) for form in forms
        ):
            doubts.append(
                f"{group.label} holds {dependent.name} where it is correlated with the error by construction, so "
                f"the estimates are biased. Use gmm({dependent.text}, 2:), whose first lag is the second."
            )
    return doubts


def _holds_error(model: Model, group: InstrumentGroup, form: Factor, lag: int) -> bool:
    """For an instrument that is the dependent variable, or its difference, `lag` periods back."""
    in_levels = model.system and group.eq != "diff"
    if group.lags is not None:
        transformed, level = group.lag_range(False), group.lag_range(True) if in_levels else None
        return bool((transformed and lag + transformed[0] < 2) or (level and lag + level[0] < 1))
    if group.eq != "level" and (lag < 2 or model.transform == "fod"):  # a deviation reads all later values
        return True
    return in_levels and (lag < 1 or "D" not in form.operators)  # the level holds the entity's effect


def sum_doubts(model: Model) -> list[str]:
    """Stata's L.(a b) is two variables, and L(a + b) here is one."""
    return [
        f"In {group.label}, {factor.text} is one instrument, built on the sum. For one of each variable, give each "
        "its own operator, as in L(a) + L(b). If you mean their total, put it inside I()."
        for group in model.groups
        for term in group.terms
        for factor in term
        if factor.is_sum
    ]
