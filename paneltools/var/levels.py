"""A fitted VAR in levels, on the grid of periods by entities: its effects, and the shocks that they leave."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from paneltools.core.design import design_as_fitted, variable
from paneltools.core.formula import Terms
from paneltools.core.panel import Panel
from paneltools.gmm.layout import Grid, dummy_name
from paneltools.regression.groups import Groups
from paneltools.var.terms import VarTerms


class Equations(NamedTuple):
    """The estimates. The first axis of an array has one item for all entities, or one for each."""

    terms: VarTerms
    regressors: Terms
    scope: Mapping[str, Any]
    names: pd.Index  # the columns of the regressors, and any period dummies
    slopes: np.ndarray  # (entity, name, equation); NaN for an entity without a fit
    points: np.ndarray  # (entity, parameter) of the dynamics
    finds_period_effects: bool = False  # the model has them, but not among its `names`


class Levels:
    """Arrays are (equation, period, entity). Rows from `npast` on are future ones, whose outcomes are unknown."""

    def __init__(self, equations: Equations, panel: Panel, npast: int, extra_periods: int = 0) -> None:
        terms, scope, names = equations.terms, equations.scope, equations.names
        dynamics, size = terms.dynamics, len(terms.endogenous)
        self.grid = grid = Grid(panel, extra_periods)
        self.is_past = np.arange(panel.nrows) < npast
        self.current, self.lagged = (
            dynamics.current(equations.points),
            dynamics.coefs(equations.points)[:, 1:],
        )
        self.values = np.array(
            [
                grid(np.where(self.is_past, variable(y, panel, scope), np.nan), np.nan)
                for y in terms.endogenous
            ]
        )
        columns = design_as_fitted(equations.regressors, panel, scope, ~self.is_past)
        dynamic = {(y.lagged(lag),) for y in terms.endogenous for lag in range(terms.lags + 1)}
        # The part that the variables without an equation explain.
        self.given = np.zeros((size, *grid.shape)) * equations.slopes[:, 0, 0]
        for name, term, column in zip(columns.names, columns.terms, columns.columns, strict=True):
            if term not in dynamic and name in names:
                self.given += equations.slopes[:, names.get_loc(name)].T[:, None] * grid(column, np.nan)
        residuals = np.full(self.values.shape, np.nan)
        for period in range(terms.lags, grid.shape[0]):
            residuals[:, period] = times(self.current, self.values[:, period]) - self.explained(period)
        self.known = ~np.isnan(residuals).any(axis=0) & grid(panel.inside)
        self.counts = self.known.sum(axis=0)
        if equations.finds_period_effects:
            self.period_effects = _projected(residuals, self.known)
        else:
            dummies = [dummy_name(panel, grid.first + period) for period in range(grid.shape[0])]
            places = names.get_indexer(pd.Index(dummies))
            self.period_effects = np.where(
                places >= 0, equations.slopes[0, places].T, 0.0
            )  # (equation, period)
        residuals = np.where(self.known, residuals - self.period_effects[..., None], np.nan)
        self.entity_effects = np.nansum(residuals, axis=1) / np.where(self.counts, self.counts, np.nan)
        self.shocks = residuals - self.entity_effects[:, None]

    def explained(self, period: int) -> np.ndarray:
        """(equation, entity), but for the effects."""
        lags = range(self.lagged.shape[1])
        return self.given[:, period] + sum(
            times(self.lagged[:, at], self.values[:, period - at - 1]) for at in lags
        )


def times(matrices: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(entity, equation, variable) by (variable, entity), which gives (equation, entity)."""
    return np.einsum("iev,vi->ei", matrices, values)


def _projected(residuals: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The period effects of a two-way fit to the residuals: (equation, period)."""
    from paneltools.regression.absorb import Absorber  # slow to import, and a GMM fit needs none

    periods, entities = map(Groups.of, np.nonzero(known))
    absorber, values = Absorber([entities, periods]), residuals[:, known]
    solved = absorber.solve([effect.sums(values) for effect in absorber.effects], (values**2).sum(axis=1))
    effects = np.zeros(residuals.shape[:2])
    effects[:, known.any(axis=1)] = solved[absorber.effects.index(periods)]
    return effects
