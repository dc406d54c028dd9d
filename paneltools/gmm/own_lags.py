"""Where a model holds its own dependent variable: in columns made by hand, and among its instruments."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from paneltools.core.design import variable
from paneltools.core.expression import factor_value
from paneltools.core.formula import Factor, Term
from paneltools.core.panel import Panel
from paneltools.core.pieces import total
from paneltools.core.spread import SpreadPanel, pieces_of
from paneltools.gmm.grids import Column, Grids, blocks_of, row_grid, span_of, store
from paneltools.gmm.instruments import InstrumentGroup
from paneltools.gmm.model import Model

PROBES = 16  # entities on which every lag is tried, before one is tried on all


def lags_by_hand(
    model: Model, terms: Iterable[Term], panel: Panel | SpreadPanel, scope: Mapping[str, Any]
) -> tuple[tuple[Factor, Factor], ...]:
    """Each factor of `terms` whose values are those of a lag of a dependent variable, with that lag."""
    dependents = [factor for factor, _ in model.equations]
    factors = [
        f for f in dict.fromkeys(f for term in terms for f in term) if not any(map(f.is_built_on, dependents))
    ]
    if not factors:
        return ()
    parts = pieces_of(panel).map(_likenesses, factors, dependents, scope, span_of(panel))
    found = []
    for at, factor in enumerate(factors):
        for number, dependent in enumerate(dependents):
            own = [part[at][number] for part in parts]
            equal, unequal = total(one.counts for one in own)
            # At lag 0 are counted the rows that have the factor.
            lags = np.flatnonzero((unequal == 0) & (2 * equal >= equal[0]))[1:]
            if len(lags) and min(one.least for one in own) < max(one.most for one in own):
                found.append((factor, dependent.lagged(int(lags[0]))))
    return tuple(found)


class _Likeness(NamedTuple):
    """How a factor compares with the lags of a dependent variable, in one piece."""

    counts: np.ndarray  # (equal or unequal, lag)
    least: float = np.inf
    most: float = -np.inf


def _likenesses(
    panel: Panel, factors: list[Factor], dependents: list[Factor], scope: Mapping[str, Any], span: range
) -> list[list[_Likeness]]:
    stored: dict[Any, np.ndarray] = {}
    histories = []
    for dependent in dependents:
        is_stored = store(dependent, panel, scope, stored)
        if not is_stored:
            stored[dependent] = variable(dependent, panel, scope)
        histories.append(Column(dependent.code, dependent.operators) if is_stored else Column(dependent))
    rows, found = row_grid(panel, span), []
    for factor in factors:
        column = Column(factor.code, factor.operators)
        if not store(factor, panel, scope, stored) or not (known := np.isfinite(stored[factor.code])).any():
            found.append([_Likeness(np.zeros((2, len(span))))] * len(dependents))
            continue
        # An irrational stride cannot keep meeting one kind of entity.
        places = (np.arange(PROBES) * 0.618034 % 1 * np.count_nonzero(known)).astype(int)
        probes = rows[:, panel.entity_codes[places if known.all() else np.flatnonzero(known)[places]]]
        found.append([_likeness(stored, rows, probes, column, history) for history in histories])
    return found


def _likeness(
    stored: dict[Any, np.ndarray], rows: np.ndarray, probes: np.ndarray, column: Column, history: Column
) -> _Likeness:
    def compare(grids: Grids, lags: Iterable[int]) -> np.ndarray:
        values, past, counts = grids.values(column), grids.values(history), np.zeros((2, len(rows)))
        counts[0, 0], tolerance = np.isfinite(values).sum(), 1e-6 * np.abs(values)
        for lag in lags:
            excess = np.abs(values[lag:] - past[:-lag]) - tolerance[lag:]
            counts[:, lag] = np.count_nonzero(excess <= 0), np.count_nonzero(excess > 0)
        return counts

    with np.errstate(invalid="ignore"):
        probed = compare(Grids(stored, probes), range(1, len(rows)))
        lags = np.flatnonzero((probed[0] > 0) & (probed[1] == 0))[1:]
        counts, least, most = probed * [[0], [1]], np.inf, -np.inf
        for block in blocks_of(rows) if len(lags) else ():
            grids = Grids(stored, rows[:, block])
            counts += compare(grids, lags)
            least = np.fmin.reduce(grids.values(column), axis=None, initial=least)
            most = np.fmax.reduce(grids.values(column), axis=None, initial=most)
    return _Likeness(counts, least, most)


def difference_by_hand(
    model: Model, panel: Panel | SpreadPanel, scope: Mapping[str, Any]
) -> tuple[tuple[Factor, Factor], ...]:
    """The dependent variable with D(x), if it has those values for an x whose lag is a regressor."""
    dependent = model.equations[0][0]
    lagged = (f for term in model.regressors for f in term if f.lag > 0 and not f.is_built_on(dependent))
    for code in dict.fromkeys(factor.code for factor in lagged):
        compared, unequal = pieces_of(panel).sum(_against_difference, dependent, code, scope)
        if compared and not unequal:
            return ((dependent, Factor(code, ("D",))),)
    return ()


def _against_difference(
    panel: Panel, dependent: Factor, code: str, scope: Mapping[str, Any]
) -> tuple[int, int]:
    """How many of the first rows can be compared with the difference of `code`, and how many differ from it."""
    outcome, levels = variable(dependent, panel, scope), factor_value(Factor(code), panel, scope)
    if not isinstance(levels, np.ndarray) or levels.ndim != 1:
        return 0, 0
    rows = np.flatnonzero((panel.lag_rows(1) >= 0) & ~np.isnan(outcome))[:10_000]
    gaps = np.abs(levels[rows] - levels[panel.lag_rows(1)[rows]] - outcome[rows])
    return np.isfinite(gaps).sum(), (gaps > 1e-6 * (np.abs(levels[rows]) + np.abs(outcome[rows]))).sum()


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
    reads_later = model.transform == "fod" and not group.passthru
    if group.eq != "level" and (lag < 2 or reads_later):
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
