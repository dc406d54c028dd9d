"""Run a fitted panel VAR forward for each entity."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.design import design_as_fitted, variable
from paneltools.core.errors import PanelError, check_choice, check_integer, listing, warn
from paneltools.core.expression import Categories, Value, factor_value
from paneltools.core.formula import Factor, Terms, term_name
from paneltools.core.panel import Panel
from paneltools.gmm.layout import Grid, dummy_name
from paneltools.var.system import VarSystem
from paneltools.var.terms import VarTerms


def forecast(
    system: VarSystem,
    estimates: pd.DataFrame,
    terms: VarTerms,
    regressors: Terms,
    past: Panel,
    scope: Mapping[str, Any],
    horizon: int,
    future: pd.DataFrame | None,
    time_effect: str,
) -> pd.DataFrame:
    """`estimates` has a row for each column of the `regressors` and each period dummy, and a column an equation."""
    check_integer("horizon", horizon, 1, 1000)
    check_choice("time_effect", time_effect, ["last", "mean"])
    dynamic = {(y.lagged(lag),) for y in terms.endogenous for lag in range(terms.lags + 1)}
    lagged = {(x.lagged(lag),) for x in terms.exog for lag in range(1, terms.lags + 1)}
    outside = [term_name(term) for term in regressors if term not in dynamic | lagged]
    if outside and future is None and past.inside.all():
        raise PanelError(
            f"The model has no equation for {listing(outside)}, so a forecast needs future values. Pass "
            "future=, a frame with the rows to come."
        )
    if future is not None and not outside:
        warn(
            "future= has no effect: every variable has an equation, and forecasts are not conditional on any."
        )
    panel = past if future is None else _extended(past, future, terms.endogenous, regressors, scope)
    grid = Grid(panel, extra_periods=horizon)
    size, lags = len(system.variables), system.lags
    coefs = system._coefs.reshape(system._dynamics.shape)
    is_past = np.arange(panel.nrows) < past.nrows
    # (variable, period, entity)
    values = np.array(
        [grid(np.where(is_past, variable(y, panel, scope), np.nan), np.nan) for y in terms.endogenous]
    )
    columns = design_as_fitted(regressors, panel, scope, ~is_past)
    given = np.zeros((size, *grid.shape))  # the part that the variables without an equation explain
    for name, term, column in zip(columns.names, columns.terms, columns.columns, strict=True):
        if term not in dynamic and name in estimates.index:
            given += estimates.loc[name].to_numpy()[:, None, None] * grid(column, np.nan)

    def explained(period: int) -> np.ndarray:
        return given[:, period] + sum(
            coefs[lag, :, :size] @ values[:, period - lag] for lag in range(1, lags + 1)
        )

    current = np.eye(size) - coefs[0, :, :size]
    residuals = np.full(values.shape, np.nan)
    for period in range(lags, grid.shape[0]):
        residuals[:, period] = current @ values[:, period] - explained(period)
    known = ~np.isnan(residuals).any(axis=0) & grid(panel.inside)
    period_effects = _period_effects(estimates, panel, grid, known.any(axis=1), time_effect)
    counts = known.sum(axis=0)
    entity_effects = np.where(known, residuals - period_effects, 0).sum(axis=1) / np.where(
        counts, counts, np.nan
    )

    origins = grid.shape[0] - 1 - known[::-1].argmax(axis=0)
    for period in range(lags, grid.shape[0]):
        ahead = (period > origins) & (period <= origins + horizon)
        expected = np.linalg.inv(current) @ (explained(period) + period_effects[:, period] + entity_effects)
        values[:, period, ahead] = expected[:, ahead]
    entities = np.flatnonzero(counts).repeat(horizon)
    periods = origins[entities] + np.tile(np.arange(1, horizon + 1), len(entities) // horizon)
    labels = pd.Index([panel.calendar.label(grid.first + period) for period in range(grid.shape[0])])
    index = pd.MultiIndex.from_arrays(
        [panel.entities[entities], labels[periods]], names=[panel.entity, panel.time]
    )
    frame = pd.DataFrame(values[:, periods, entities].T, index=index, columns=list(system.variables))
    if lacking := np.count_nonzero((counts == 0) & grid(panel.inside & is_past).any(axis=0)):
        warn(f"{lacking:,} entities have no complete row with its lags, and get no forecast.")
    if blank := frame.isna().any(axis=1).sum():
        warn(
            f"{blank:,} forecasts are NaN for lack of a value of {listing(outside)}. Add those rows to future=."
        )
    return frame


def _extended(
    past: Panel, future: pd.DataFrame, endogenous: list[Factor], regressors: Terms, scope: Mapping[str, Any]
) -> Panel:
    """The data with the future rows below it, under what the fit has learned."""
    coming = Panel(future, past.entity, past.time)
    frames = [
        pd.DataFrame({name: panel.column(name).array for name in past.names if name in panel})
        for panel in (past, coming)
    ]
    stacked = pd.concat(frames, ignore_index=True)
    if (repeats := stacked.duplicated([past.entity, past.time]).to_numpy()[past.nrows :]).any():
        raise PanelError(
            f"future= has rows that the fitted data has too (the first: {coming.locate(int(repeats.argmax()))}). "
            "Leave them out to use the data's own values, or fit to the earlier periods alone."
        )
    panel = Panel(stacked, past.entity, past.time)
    if panel.calendar.frequency != past.calendar.frequency:
        raise PanelError(
            f"The times in future= are not on the data's grid: {past.calendar.describe()}. Continue it."
        )
    panel.inside[: past.nrows] = past.inside
    panel.learned.states, panel.learned.codings = past.learned.states, past.learned.codings
    for code in {y.code for y in endogenous}:
        panel.evaluated[code] = np.r_[variable(Factor(code), past, scope), np.full(coming.nrows, np.nan)]
    for code in {factor.code for term in regressors for factor in term}:
        before, now = (factor_value(Factor(code), one, scope) for one in (past, panel))
        if _has_changed(before, now[np.arange(past.nrows)]):
            raise PanelError(
                f"{code} depends on other rows, and changes when the future ones are added. Make it a "
                "column of the data and of future=, or use center(x) or standardize(x), which the fit remembers."
            )
    return panel


def _has_changed(before: Value, now: Value) -> bool:
    if isinstance(before, Categories) and isinstance(now, Categories):
        return bool(((before.codes >= 0) & (now.with_levels(before.levels).codes != before.codes)).any())
    if isinstance(before, Categories) or isinstance(now, Categories):
        return False  # another type, which the design refuses
    return bool((np.isfinite(before) & ~np.isclose(before, now, rtol=1e-9, atol=1e-12)).any())


def _period_effects(
    estimates: pd.DataFrame, panel: Panel, grid: Grid, in_sample: np.ndarray, rule: str
) -> np.ndarray:
    """(equation, period, 1): as estimated, and by `rule` after the sample."""
    names = [dummy_name(panel, grid.first + period) for period in range(grid.shape[0])]
    effects = estimates.reindex(names, fill_value=0.0).to_numpy().T.copy()
    last = np.flatnonzero(in_sample)[-1]
    effects[:, last + 1 :] = (effects[:, last] if rule == "last" else effects[:, in_sample].mean(axis=1))[
        :, None
    ]
    return effects[..., None]
