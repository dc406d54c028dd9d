"""Run a fitted panel VAR forward for each entity."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.design import variable
from paneltools.core.errors import PanelError, check_choice, check_integer, listing, warn
from paneltools.core.expression import factor_value
from paneltools.core.formula import Factor, Terms, term_name
from paneltools.core.inference import critical_value, interval_frame
from paneltools.core.linalg import covariance_root
from paneltools.core.new_rows import has_changed
from paneltools.core.panel import Panel
from paneltools.var.dynamics import Request
from paneltools.var.levels import Equations, Levels, times


def forecast(
    equations: Equations,
    past: Panel,
    horizon: int,
    future: pd.DataFrame | None,
    time_effect: str,
    level: float | None,
) -> pd.DataFrame:
    """With a `level`, each variable has the columns estimate, se, lower and upper."""
    check_integer("horizon", horizon, 1, 1000)
    check_choice("time_effect", time_effect, ["last", "mean"])
    terms, regressors, scope = equations.terms, equations.regressors, equations.scope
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
    levels = Levels(equations, panel, past.nrows, extra_periods=horizon)
    grid, values, counts = levels.grid, levels.values, levels.counts
    in_sample = levels.known.any(axis=1)
    last, estimated = np.flatnonzero(in_sample)[-1], levels.period_effects[:, in_sample]
    if time_effect == "mean" and not np.ptp(estimated, axis=1).any():
        warn("time_effect= changes nothing: this fit has no time effects. Drop it.")
    effects = levels.period_effects[..., None].copy()
    effects[:, last + 1 :] = (estimated[:, -1] if time_effect == "last" else estimated.mean(axis=1))[
        :, None, None
    ]
    origins, inverse = grid.shape[0] - 1 - levels.known[::-1].argmax(axis=0), np.linalg.inv(levels.current)
    for period in range(terms.lags, grid.shape[0]):
        ahead = (period > origins) & (period <= origins + horizon)
        expected = times(inverse, levels.explained(period) + effects[:, period] + levels.entity_effects)
        values[:, period, ahead] = expected[:, ahead]
    entities = np.flatnonzero(counts).repeat(horizon)
    periods = origins[entities] + np.tile(np.arange(1, horizon + 1), len(entities) // horizon)
    labels = pd.Index([panel.calendar.label(grid.first + period) for period in range(grid.shape[0])])
    index = pd.MultiIndex.from_arrays(
        [panel.entities[entities], labels[periods]], names=[panel.entity, panel.time]
    )
    frame = pd.DataFrame(values[:, periods, entities].T, index=index, columns=list(terms.dynamics.variables))
    if lacking := np.count_nonzero((counts == 0) & grid(panel.inside & levels.is_past).any(axis=0)):
        warn(f"{lacking:,} entities have no complete row with its lags, and get no forecast.")
    if blank := frame.isna().any(axis=1).sum():
        warn(
            f"{blank:,} forecasts are NaN for lack of a value of {listing(outside)}. Add those rows to future=."
        )
    if level is None:
        return frame
    steps, beyond = periods - origins[entities], np.maximum(periods - last, 0)
    own = entities if len(equations.points) > 1 else np.zeros_like(entities)
    shocks, entity_effect, period_effect = _variances(equations, inverse, estimated, horizon, time_effect)
    variances = (
        shocks[own, steps] + entity_effect[own, steps] / counts[entities, None] + period_effect[own, beyond]
    )
    errors, critical = np.sqrt(variances).T, critical_value(level)
    parts = {
        y: interval_frame(frame[y].to_numpy(), se, index, critical)
        for y, se in zip(frame, errors, strict=True)
    }
    return pd.concat(parts, axis=1)


def _variances(
    equations: Equations, inverse: np.ndarray, effects: np.ndarray, horizon: int, rule: str
) -> list[np.ndarray]:
    """The error variance (entity, periods ahead from 0, variable) that three things cause.

    They are the shocks to come, an entity effect estimated from one row, and the period effects to come. Those
    follow the model in which `rule` is the best guess: a random walk for "last", independent draws for "mean".
    """
    dynamics, size = equations.terms.dynamics, len(effects)
    ordered, simple = (
        dynamics.responses(equations.points, Request(horizon=horizon - 1, kind=kind))[..., :size]
        for kind in ("orthogonal", "simple")
    )
    pushed, surprises = simple @ inverse[:, None], effects - effects.mean(axis=1, keepdims=True)
    if rule == "last":
        pushed, surprises = np.cumsum(pushed, axis=1), np.diff(effects)
    common = pushed @ covariance_root(surprises @ surprises.T / max(effects.shape[1] - 1, 1)).T
    parts = np.cumsum(ordered**2, axis=1), np.cumsum(ordered, axis=1) ** 2, np.cumsum(common**2, axis=1)
    return [np.pad(part.sum(axis=3), ((0, 0), (1, 0), (0, 0))) for part in parts]


def _extended(
    past: Panel, future: pd.DataFrame, endogenous: list[Factor], regressors: Terms, scope: Mapping[str, Any]
) -> Panel:
    """The data with the future rows below it, under what the fit has learned."""
    coming = past.like(future)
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
    panel = past.like(stacked)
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
        if has_changed(before, now[np.arange(past.nrows)]):
            raise PanelError(
                f"{code} depends on other rows, and changes when the future ones are added. Make it a "
                "column of the data and of future=, or use center(x) or standardize(x), which the fit remembers."
            )
    return panel
