"""The historical decomposition: what each shock has added to each row, and its figure."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from paneltools.core.design import variable
from paneltools.core.errors import PanelError, check_size, display_names, listing, unknown
from paneltools.core.labels import ordered_index
from paneltools.core.panel import Panel
from paneltools.report.plots import (
    AxesGrid,
    Size,
    add_legend,
    add_note,
    draw_stacked,
    escape_plot,
    label_axes,
    new_figure,
)
from paneltools.var.dynamics import Request
from paneltools.var.identify import Proxy
from paneltools.var.terms import VarTerms

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BASELINE, OTHER = "baseline", "other shocks"


def decompose(
    terms: VarTerms,
    panel: Panel,
    scope: Mapping[str, Any],
    shocks: np.ndarray,
    points: np.ndarray,
    request: Request,
) -> pd.DataFrame:
    """The parts of the rows whose `shocks` (row, equation) are known, on their positions in the panel.

    `points` holds one point of the dynamics for all entities, or one for each.
    """
    dynamics, size = terms.dynamics, len(terms.endogenous)
    is_proxy = isinstance(request.identify, Proxy)
    sources = [*dynamics.shocks(request.identify), *([OTHER] if is_proxy else []), *dynamics.exog, BASELINE]
    if len(set(sources)) < len(sources):
        raise PanelError(f"history has a column {BASELINE!r} of its own. Rename the variable of that name.")
    rows = np.flatnonzero(~np.isnan(shocks).any(axis=1))
    rows = rows[np.lexsort((panel.periods[rows], panel.entity_codes[rows]))]
    check_size(3 * len(rows) * size * len(sources), "The historical decomposition", "Use subset=.")
    entities, periods = panel.entity_codes[rows], panel.periods[rows]
    own = entities if len(points) > 1 else np.zeros_like(entities)

    lagged, pushes = dynamics.recursion(points, Request(horizon=0, shock="unit"))
    errors = np.linalg.inv(dynamics.current(points))[own] @ shocks[rows, :, None]  # of the reduced form
    impact, sizes = dynamics.impact_and_sizes(points, request)
    parts = np.zeros((len(rows), size, len(sources)))
    nshocks = impact.shape[2]
    parts[..., :nshocks] = impact[own] * (sizes[own] @ errors).swapaxes(1, 2)
    if is_proxy:
        parts[..., 1] = errors[..., 0] - parts[..., 0]
    for at, name in enumerate(dynamics.exog):
        x = next(factor for factor in terms.exog if factor.name == name)
        for lag in range(terms.lags + 1 if terms.exog_lags else 1):
            values = variable(x.lagged(lag), panel, scope)[rows, None]
            parts[..., sources.index(name)] += pushes[own, lag, :, size + at] * values

    # A row's age counts the rows before it since its entity's first, or since a gap.
    starts = np.r_[True, (np.diff(entities) != 0) | (np.diff(periods) != 1)]
    ages = np.arange(len(rows)) - np.flatnonzero(starts)[np.cumsum(starts) - 1]
    by_age = np.split(np.argsort(ages, kind="stable"), np.cumsum(np.bincount(ages))[:-1])
    for age, now in enumerate(by_age):
        for lag in range(1, min(age, terms.lags) + 1):
            parts[now] += lagged[own[now], lag - 1] @ parts[now - lag]
    data = np.column_stack([variable(y, panel, scope)[rows] for y in terms.endogenous])
    parts[..., -1] = data - parts.sum(axis=2)
    columns = ordered_index(
        [(y, source) for y in dynamics.variables for source in sources], ["variable", "source"]
    )
    return pd.DataFrame(parts.reshape(len(rows), -1), rows, columns).sort_index()


def plot_parts(
    parts: pd.DataFrame,
    shocks: tuple[str, ...],
    data: Panel,
    entity: Any,
    is_panel: bool,
    labels: Mapping[Any, str] | None,
    sharey: bool | str,
    figsize: Size,
    ax: AxesGrid,
) -> "Figure":
    """One entity's rows of `decompose`, with a panel for each variable."""
    from matplotlib.ticker import MaxNLocator

    name, codes = display_names(labels), data.entity_codes[parts.index]
    known = data.entities[np.unique(codes)]
    if entity is None and len(known) > 1:
        raise PanelError(f"A figure shows one entity. Name it, as in plot_history({listing(known[:1])}).")
    if entity is not None and not is_panel:
        raise PanelError(f"One time series has no entity {entity!r}. To choose panels, use variables=.")
    if entity is not None and entity not in list(known):
        raise unknown("entity with a history named", entity, known)
    entity = known[0] if entity is None else entity
    parts = parts[codes == data.entities.get_loc(entity)]
    parts = parts.set_axis(data.periods[parts.index]).sort_index()
    times = {period: data.calendar.label(period) for period in range(parts.index[0], parts.index[-1] + 1)}
    plain = str(entity) if isinstance(entity, str) else f"{data.entity} {entity}"  # a bare code says little
    title, responses = name(entity, plain) if is_panel else None, parts.columns.unique(0)
    size = 7.0, 1.4 + 2.0 * len(responses)
    figure, axes = new_figure(
        len(responses), 1, ax=ax, figsize=figsize, size=size, sharex=True, sharey=sharey
    )
    handles: dict[str, Any] = {}
    for panel, response in zip(axes.flat, responses, strict=True):
        frame = parts[response].drop(columns=BASELINE)
        for source, bars in zip(frame, draw_stacked(panel, frame.index, frame, 0.9), strict=True):
            shock = name(f"{source} shock", f"Shock: {name(source)}")
            handles[shock if source in shocks else name(source)] = bars
        total = frame.sum(axis=1).reindex(list(times))  # so that the line breaks at a gap
        (handles["Data less baseline"],) = panel.plot(
            total.index, total.to_numpy(), color="black", linewidth=1
        )
        panel.margins(x=0.01)
        first, last = min(times), max(times)
        ticks = MaxNLocator(7, integer=True, steps=[1, 2, 4, 5, 10]).tick_values(first, last)
        ticks = [int(tick) for tick in ticks if first <= tick <= last]
        panel.set_xticks(ticks, [escape_plot(times[tick]) for tick in ticks])
        label_axes(panel, title=title if panel is axes[0, 0] else None, y=name(response))
    add_legend(figure, handles)
    add_note(
        axes[-1, 0],
        "Bars are what each source has added. The baseline holds the effects, controls and starting values.",
    )
    return figure
