"""Densities of productivity and of markups."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, display_names
from paneltools.report.plots import Size, add_legend, draw_estimates, label_axes, single_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def density(values: pd.Series) -> pd.DataFrame:
    """A normal kernel density with Silverman's bandwidth, over the middle 99.8% of the values."""
    data = values.dropna().to_numpy()
    if len(data) < 2 or np.ptp(data) < 1e-10:
        raise PanelError("There is no distribution to plot: the values are all missing, negative or equal.")
    low, lower, upper, high = np.quantile(data, [0.001, 0.25, 0.75, 0.999])
    bandwidth = 0.9 * min(data.std(), (upper - lower) / 1.349 or np.inf) * len(data) ** -0.2
    grid = np.linspace(low - 2 * bandwidth, high + 2 * bandwidth, 400)
    counts, edges = np.histogram(data, 2000, (low - 6 * bandwidth, high + 6 * bandwidth))
    kernels = np.exp(-0.5 * ((grid[:, None] - (edges[1:] + edges[:-1]) / 2) / bandwidth) ** 2)
    return pd.DataFrame({"estimate": kernels @ counts / (len(data) * bandwidth * np.sqrt(2 * np.pi))}, grid)


def plot_densities(
    curves: Mapping[str, pd.DataFrame],
    what: str,
    labels: Mapping[str, str] | None,
    ax: "Axes | None",
    figsize: Size,
    *,
    legend: bool,
    ratios: bool = False,
) -> "Figure":
    """Draw `density` curves. With `ratios` they are of logs, shown as levels with a line at 1."""
    figure, ax = single_axes(ax, figsize)
    if ratios:
        curves = {name: curve.set_axis(np.exp(curve.index)) for name, curve in curves.items()}
        ax.set_xscale("log")
        ax.axvline(1, color="0.35", linewidth=0.7, zorder=1)
    handles = draw_estimates(ax, curves, zero_line=False)
    if ratios:
        _mark_ratios(ax)
    ax.set_ylim(bottom=0)
    label_axes(ax, x=what, y="Density of the log" if ratios else "Density")
    if legend:
        add_legend(ax, {display_names(labels)(name): handle for name, handle in handles.items()})
    return figure


def _mark_ratios(ax: "Axes") -> None:
    from matplotlib import ticker

    low, high = ax.get_xlim()
    steps = (1.0,) if high > 2000 * low else (1.0, 2.0, 5.0)
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=steps) if high > 8 * low else ticker.MaxNLocator(7))
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_locator(ticker.NullLocator())
