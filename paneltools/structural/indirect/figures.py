"""The plots of a result: its moments against the data's, and its objective against each parameter."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, listing
from paneltools.core.inference import critical_value
from paneltools.report import plots
from paneltools.report.escape import escape_plot
from paneltools.report.numbers import format_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def moment_gaps(
    tables: Mapping[str, pd.DataFrame],
    shown: Callable[[str], str],
    level: float,
    ax: "Axes | None",
    figsize: plots.Size,
) -> "Figure":
    """A row a moment. Moments have their own units, so gaps are drawn and the values are written."""
    reach, own = critical_value(level), next(iter(tables.values()))
    for name, table in tables.items():
        if not table.index.isin(own.index).any():
            raise PanelError(f"{name!r} has none of this fit's moments ({listing(own.index)}) to compare.")
    figure, ax = plots.single_axes(ax, figsize, size=(6.2, 1.4 + 0.32 * len(own)))
    rows, has_errors = np.arange(len(own)), own["stat"].notna().any()
    handles: dict[str, object] = {}
    ax.axvline(0, color="0.35", linewidth=0.7)
    for number, (name, table) in enumerate(tables.items()):
        gaps = (table["stat"] if has_errors else table["model"] - table["data"]).reindex(own.index)
        shift = (number - (len(tables) - 1) / 2) * min(0.2, 0.7 / len(tables))
        style = plots.line_style(number)
        style.update(linestyle="", marker=plots.MARKERS[number % len(plots.MARKERS)])
        (handles[name],) = ax.plot(gaps.to_numpy(), rows + shift, markersize=5, **style)
    if has_errors:
        handles[f"{100 * level:g}% band"] = ax.axvspan(-reach, reach, color="0.9", linewidth=0, zorder=0)
    ax.set_yticks(rows, [escape_plot(shown(name)) for name in own.index])
    ax.set_ylim(len(own) - 0.5, -0.5)
    plots.label_axes(ax, x="Model less data, in standard errors" if has_errors else "Model less data")
    for offset, heading, column in ((50, "Data", "data"), (100, next(iter(tables)), "model")):
        _write_column(ax, offset, heading, own[column])
    if len(handles) > 1:
        plots.add_legend(figure if len(figure.axes) == 1 else ax, handles)
    return figure


def _write_column(ax: "Axes", offset: float, heading: str, values: pd.Series) -> None:
    """Numbers to the right of the axes, ending `offset` points from them."""
    for row, text in [(-0.85, escape_plot(heading)), *enumerate(map(format_number, values))]:
        ax.annotate(
            text,
            (1, row),
            xycoords=("axes fraction", "data"),
            xytext=(offset, 0),
            textcoords="offset points",
            ha="right",
            va="center",
            fontsize=8,
            fontweight="bold" if row < 0 else None,
            annotation_clip=False,
        )


def profiles(
    curves: Mapping[str, pd.Series],
    estimates: pd.Series,
    least: float,
    shown: Callable[[str], str],
    given: plots.AxesGrid,
    figsize: plots.Size,
) -> "Figure":
    figure, axes, columns = plots.panel_grid(len(curves), ax=given, figsize=figsize)
    for at, (ax, (name, curve)) in enumerate(zip(axes, curves.items(), strict=True)):
        through = pd.concat([curve, pd.Series({estimates[name]: least})]).sort_index()
        ax.plot(through.index, through.to_numpy(), **plots.line_style(0))
        ax.plot(estimates[name], least, marker="o", markersize=5, color=plots.COLORS[1])
        plots.label_axes(ax, x=shown(name), y="Objective" if at % columns == 0 else None)
    return figure
