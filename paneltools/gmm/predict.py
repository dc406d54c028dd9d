"""Predictions in levels from a dynamic panel equation, whose entity effects the fit has only removed."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.columns import group_sums
from paneltools.core.design import design_as_fitted, variable
from paneltools.core.errors import PanelError, check_size, warn
from paneltools.core.formula import Factor, Terms
from paneltools.core.learned import Coding
from paneltools.core.linalg import Whitener
from paneltools.core.new_rows import NewRows
from paneltools.core.panel import Panel
from paneltools.core.result import Result
from paneltools.core.snapshot import Snapshot
from paneltools.core.spread import IN_MEMORY, SpreadSource
from paneltools.gmm.layout import dummy_name
from paneltools.gmm.model import Model

PERIODS = Factor("_periods")  # as `Learned.record_dummies` files them


def _period_effects(fit: Result, panel: Panel, fitted: Panel, model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Each row's period effect, NaN where the fit has none, and its *stretch*.

    A stretch starts at each period whose dummy was left out. No difference links two stretches, as when the data
    skips a year, so an entity has a level of its own in each.
    """
    if not model.time_effects:
        return np.zeros(panel.nrows), np.zeros(panel.nrows, dtype=int)
    params, effects, starts = fit.params, {}, []
    dummies = fit._learned.codings.get(Terms(((PERIODS,),)), Coding({}, {}, {}))
    for number in range(fitted.calendar.numbers[0], fitted.calendar.numbers[-1] + 1):
        if (name := dummy_name(fitted, number)) in params.index:
            effects[number] = params[name]
        elif number == dummies.bases.get(PERIODS) or name in dummies.terms:
            effects[number] = 0.0
            starts.append(number)
    values = pd.Series(effects, dtype=float).reindex(panel.periods).to_numpy()
    return values, np.searchsorted(starts[1:], panel.periods, side="right")


class _Entities:
    """Matches new rows to the fit's `rows` of the same entity and stretch."""

    def __init__(
        self, past: Panel, rows: np.ndarray, weights: np.ndarray, new: Panel, stretches: list[np.ndarray]
    ) -> None:
        count, self.weights = len(past.entities), weights
        groups, self.codes = np.unique((stretches[0] * count + past.entity_codes)[rows], return_inverse=True)
        entities = past.entities.get_indexer(new.entities)[new.entity_codes]
        self.places = pd.Index(groups).get_indexer(
            np.where(entities < 0, -1, stretches[1] * count + entities)
        )

    def means(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weighted means of (row, column), on those rows and on the new ones. NaN for a row without a match."""
        totals = np.bincount(self.codes, self.weights)
        means = group_sums(values * self.weights[:, None], self.codes, len(totals)) / totals[:, None]
        return means[self.codes], np.vstack([means, np.full(values.shape[1], np.nan)])[self.places]


def _regressors(
    fit: Result, model: Model, equation: int, past: Panel, data: pd.DataFrame
) -> tuple[NewRows, list[str], np.ndarray, np.ndarray]:
    """The new rows, the names of the equation's typed columns, and their values in the fit's data and the new."""
    scope, terms = fit.spec._scope, model.equations[equation][1]
    others = [factor for factor, _ in model.equations if (factor,) in terms]  # in a recursive VAR
    learned = replace(fit._learned, codings={model.regressors: fit._learned.codings[model.regressors]})
    new = NewRows(data, fit.spec, learned, others, needs_calendar=True)
    design = design_as_fitted(model.regressors, past, scope, np.zeros(past.nrows, dtype=bool))
    names = [name for name, term in zip(design.names, design.terms, strict=True) if term in terms]
    before, now = dict(zip(design.names, design.columns, strict=True)), new.columns()
    for factor in others:
        names.append(factor.name)
        before[factor.name], now[factor.name] = (variable(factor, one, scope) for one in (past, new.panel))
    return new, names, np.array([before[name] for name in names]).T, np.array([now[name] for name in names]).T


def predict(fit: Result, model: Model, equation: int, source: Any, data: pd.DataFrame) -> pd.Series:
    """x'b, the period's effect and the entity's mean residual, on each row of `data`."""
    _check_source(source)
    past, params = source.panel(), fit.params
    new, names, x_past, x_new = _regressors(fit, model, equation, past, data)
    slopes = params.reindex(names).fillna(0.0).to_numpy()
    past_effects, past_stretches = _period_effects(fit, past, past, model)
    new_effects, new_stretches = _period_effects(fit, new.panel, past, model)

    residuals = variable(model.equations[equation][0], past, fit.spec._scope) - x_past @ slopes - past_effects
    weights = np.ones(past.nrows) if model.weights is None else past.numbers(model.weights)
    is_used = np.bincount(past.entity_codes, fit.resids.notna().to_numpy()) > 0
    rows = np.flatnonzero(past.inside & is_used[past.entity_codes] & (weights > 0) & np.isfinite(residuals))
    entities = _Entities(past, rows, weights[rows], new.panel, [past_stretches, new_stretches])
    values = x_new @ slopes + new_effects + entities.means(residuals[rows, None])[1][:, 0]

    is_complete = ~np.isnan(x_new).any(axis=1)
    for key, lacking in ((past.entity, entities.places < 0), (past.time, np.isnan(new_effects))):
        codes, labels = new.panel.codes(str(key))
        new.note_unseen(key, len(unseen := codes[lacking & is_complete]), labels[np.unique(unseen)])
    if lost := [at for at, name in enumerate(names) if name not in params.index]:
        periods = np.unique(past.periods[rows]) if model.time_effects else np.empty(0)
        check_size(max(len(rows), len(x_new)) * len(periods), "The dummies", "Drop the collinear regressors.")
        known = np.c_[x_past[rows], np.equal.outer(past.periods[rows], periods)]
        asked = np.c_[x_new, np.equal.outer(new.panel.periods, periods)]
        known_means, asked_means = entities.means(known)
        is_free = _moves_alone(known - known_means, asked - asked_means, lost, np.abs(known).max(axis=0))
        if free := np.count_nonzero(is_free & ~np.isnan(values)):
            new.doubts.append(
                f"{free:,} predictions are NaN because the fit does not identify them: they move a variable that "
                "was constant or collinear in the fit."
            )
        values[is_free] = np.nan
    warn(*dict.fromkeys(new.doubts))
    return pd.Series(values, new.index, name="predicted")


def _check_source(source: Snapshot | SpreadSource) -> None:
    if isinstance(source, SpreadSource):
        raise PanelError(
            f"predict needs each entity's effect, and the fit of a Dask DataFrame holds no rows. {IN_MEMORY}"
        )
    if source.units is not None:
        raise PanelError(
            "A bootstrap draw renames the entities that it draws, so their effects cannot be matched to other "
            "rows. Bootstrap a function of the coefficients instead."
        )


def _moves_alone(known: np.ndarray, asked: np.ndarray, lost: list[int], sizes: np.ndarray) -> np.ndarray:
    """The rows of `asked` in which a `lost` column lacks the value that the others imply in the rows `known`."""
    others = np.delete(np.arange(known.shape[1]), lost)
    others = others[np.abs(known[:, others]).max(axis=0) > 1e-12 * sizes[others]]
    basis = known[:, others]
    implied = Whitener(basis.T @ basis).solve(basis.T @ known[:, lost])
    noise = np.abs(known[:, lost] - basis @ implied).max(axis=0)
    return (np.abs(asked[:, lost] - asked[:, others] @ implied) > 10 * noise + 1e-9 * sizes[lost]).any(axis=1)
