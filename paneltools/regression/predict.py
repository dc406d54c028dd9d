"""The values of absorbed effects, and predictions for new rows."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, listing, warn
from paneltools.core.formula import Factor, Term
from paneltools.core.learned import Learned
from paneltools.core.new_rows import NewRows
from paneltools.regression.absorb import Layout
from paneltools.regression.fitted import Fitted
from paneltools.regression.groups import Slopes, factor_levels, slope_values
from paneltools.regression.least_squares import Solution, solve
from paneltools.regression.model import Model, effect_name

_RECOVERED = 1e-5  # the error in made-up effects, which are of size 1


class _Linear(NamedTuple):
    """A function of a row: a constant, plus its columns and its levels' dummies times coefficients."""

    constant: float
    slopes: dict[int, float]  # by projected column
    effects: list[np.ndarray]  # (level,) for each effect and absorbed slope

    @classmethod
    def of(cls, solution: Solution) -> "_Linear":
        """The fitted values of a regression."""
        data = solution.data
        slopes = dict(zip(solution.regressors, solution.coefficients.tolist(), strict=True))
        combination = np.zeros(len(data.names))
        combination[solution.outcome] = 1
        combination[solution.regressors] = -solution.coefficients
        constant = float(combination @ data.means)
        if data.intercept is not None:  # as a coefficient of the centred columns, it lacks their means
            combination[data.intercept] += constant
            constant = slopes.pop(data.intercept)
        return cls(constant, slopes, [combination @ taken for taken in data.effects])


def effect_values(fitted: Fitted, model: Model) -> dict[str, pd.Series]:
    layout, own = fitted.layout, _Linear.of(fitted.solution)
    if not layout.absorbed:
        return {}
    count, (free, void) = len(layout.effects), _free_effects(layout, with_void=False)
    values = _normalised(own.effects, count, own.constant)
    loose = [
        name
        for name, one in zip(model.absorbed_names, _normalised(free, count, 0.0), strict=True)
        if np.abs(one).max() > _RECOVERED
    ]
    if loose:
        warn(
            f"A zero at the lowest level does not pin down the values of {listing(loose)}, as when the levels "
            "form several unconnected groups or share a trend. These are one solution of many: use only sums "
            "that predict() gives, or differences within a connected group."
        )
    parts = zip(model.absorbed_names, model.absorbed_levels, layout.absorbed, values, void, strict=True)
    return {
        name: pd.Series(np.where(is_void, np.nan, one), fitted.labels(effect, groups), name=name)
        for name, effect, groups, one, is_void in parts
    }


def _normalised(values: list[np.ndarray], count: int, constant: float) -> list[np.ndarray]:
    """The first of `count` effects takes the constant, and the others' values at their lowest levels."""
    if not count:
        return values
    others = values[1:count]
    first = values[0] + constant + sum(one[0] for one in others)
    return [first, *(one - one[0] for one in others), *values[count:]]


def _free_effects(layout: Layout, *, with_void: bool) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Random effects that sum to zero on every row used: made-up ones, less those recovered from their sums.

    Also the levels that have no slope, which get a made-up one only `with_void`.
    """
    rng, absorber = np.random.default_rng(0), layout.absorber()
    made_up, void = [], [absorber.is_void(effect) for effect in layout.absorbed]
    for effect, is_void in zip(layout.absorbed, void, strict=True):
        values = rng.uniform(-1, 1, len(effect)) * (with_void | ~is_void)
        if isinstance(effect, Slopes):
            values /= max(effect.values.std(), 1e-4 * np.abs(effect.values).max()) or 1
        made_up.append(values)
    sums = np.sum([effect.spread(one) for effect, one in zip(layout.absorbed, made_up, strict=True)], axis=0)
    squares = sums @ (sums if layout.weights is None else sums * layout.weights)
    recovered = absorber.remove(sums[None], np.array([squares]))
    return [one - found[0] for one, found in zip(made_up, recovered, strict=True)], void


def linear_prediction(
    fitted: Fitted, spec: Any, learned: Learned, entity: str | None, data: pd.DataFrame
) -> tuple[np.ndarray, NewRows]:
    """x'b plus the effects on each row of `data`, and those rows."""
    model, layout = spec._model, fitted.layout
    factors = [*fitted.levels, *(slope.variable for slope in model.slopes)]
    calendar = learned.calendar
    is_dated = calendar is not None and any(slope.variable.column == calendar.name for slope in model.slopes)
    new = NewRows(
        data, spec, replace(learned, codings=fitted.codings), factors, entity=entity, needs_calendar=is_dated
    )
    columns = {fitted.columns[name]: column for name, column in new.columns().items()}
    levels = [
        _levels(fitted, effect, fitted.labels(effect, groups), new, spec._scope)
        for effect, groups in zip(model.absorbed_levels, layout.absorbed, strict=True)
    ]
    scales: list[Any] = [1.0] * len(model.effects)
    scales += [slope_values(slope.variable, new.panel, spec._scope) for slope in model.slopes]

    def value(linear: _Linear) -> np.ndarray:
        total = np.full(len(new.index), linear.constant)
        for at, slope in linear.slopes.items():
            total += slope * columns[at]
        for by_level, codes, scale in zip(linear.effects, levels, scales, strict=True):
            total += np.r_[by_level, np.nan][codes] * scale
        return total

    solution = fitted.solution
    values, is_free = value(_Linear.of(solution)), np.zeros(len(new.index), dtype=bool)
    if len(layout.absorbed) > len(layout.effects[:1]):
        is_free |= np.abs(value(_Linear(0.0, {}, _free_effects(layout, with_void=True)[0]))) > _RECOVERED
    # A dropped column has no coefficient, so a row must have the value that the other terms imply for it.
    for at in set(columns) - set(solution.regressors):
        implied = _Linear.of(solve(solution.data, at, solution.regressors))
        gaps = np.abs(columns[at] - value(implied))
        values[np.isnan(gaps)] = np.nan
        is_free |= gaps > _tolerance(fitted, at, implied)
    if lost := np.count_nonzero(is_free & ~np.isnan(values)):
        new.doubts.append(
            f"{lost:,} predictions are NaN because the fit does not identify them: they join levels that the data "
            "does not connect, or move a variable that was constant or collinear in the fit."
        )
    warn(*dict.fromkeys(new.doubts))
    return np.where(is_free, np.nan, values), new


def _tolerance(fitted: Fitted, column: int, implied: _Linear) -> float:
    """How far a dropped column may lie from its implied value by rounding alone."""
    data, weights = fitted.solution.data, fitted.layout.weights
    noise = data.noise[column] + sum(slope**2 * data.noise[at] for at, slope in implied.slopes.items())
    squares = 1e-10 * data.squares[column] + 1e4 * (data.floors[column] + noise)
    return float(np.sqrt(squares / (data.values.shape[1] if weights is None else weights.sum())))


def _levels(
    fitted: Fitted, effect: Term, known: pd.Index, new: NewRows, scope: Mapping[str, Any]
) -> np.ndarray:
    """Each new row's place among the `known` levels; -1 if it has none."""
    if fitted.renamed or known.has_duplicates:
        raise PanelError(
            "A bootstrap draw renames the entities and clusters that it draws, so their effects cannot be matched "
            "to other rows. Bootstrap a function of the coefficients instead."
        )
    found: dict[Factor, Any] = {factor: factor_levels(factor, new.panel, scope) for factor in effect}
    codes, labels = zip(*map(found.__getitem__, effect), strict=True)
    has_level = np.all([new.complete, *(one >= 0 for one in codes)], axis=0)
    parts = [own[one[has_level]] for one, own in zip(codes, labels, strict=True)]
    wanted = parts[0] if len(parts) == 1 else pd.MultiIndex.from_arrays(parts)
    places = np.full(len(has_level), -1)
    places[has_level] = own_places = known.get_indexer(wanted)
    new.note_unseen(effect_name(effect), np.count_nonzero(own_places < 0), wanted[own_places < 0].unique())
    return places
