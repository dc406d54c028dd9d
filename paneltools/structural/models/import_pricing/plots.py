"""The figure of a steady state."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from paneltools.report import plots
from paneltools.structural.equilibrium import histogram
from paneltools.structural.models.import_pricing.grids import fire_sale
from paneltools.structural.models.import_pricing.steady_state import SteadyState

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLES = {
    "capital": "Next year's capital",
    "cash": "Next year's cash",
    "debt": "Next year's debt",
    "poorer": "Share with less wealth",
}


def plot_policies(states: Mapping[str, SteadyState], figsize: plots.Size, ax: plots.AxesGrid) -> "Figure":
    """A line for the median productivity of each steady state; or, of a single one, for low, median and high."""
    lines = {}
    for label, steady in states.items():
        levels = np.arange(len(steady.mass))[:, None, None]
        for z in histogram.quantiles(levels, steady.mass, [0.1, 0.5, 0.9] if len(states) == 1 else [0.5]):
            name = f"Productivity {np.exp(steady.industry.grids.log_z[z]):.2f}" if len(states) == 1 else label
            lines[name] = _by_wealth(steady, z)
    figure, axes = plots.new_figure(2, 2, ax=ax, figsize=figsize, sharex=True)
    for panel, (column, title) in zip(axes.flat, _TITLES.items(), strict=True):
        paths = {name: frame[column].to_frame("estimate") for name, frame in lines.items()}
        handles = plots.draw_estimates(panel, paths, zero_line=False)
        plots.label_axes(panel, title=title, x="Wealth after repaying debt" if panel in axes[1] else None)
    plots.add_legend(figure, handles)
    return figure


def _by_wealth(steady: SteadyState, z: int) -> pd.DataFrame:
    """The choices of firms with this productivity and their mean capital, over the industry's range of wealth."""
    industry, grids, mass = steady.industry, steady.industry.grids, steady.mass
    least = fire_sale(industry.model)[1]
    wealth, capital = (
        grids.spare + least * grids.capital[:, None],
        histogram.mean(grids.capital[:, None], mass[z]),
    )
    poorest, richest = histogram.quantiles(wealth, mass, [0.001, 0.99])
    reach = np.linspace(0.98 * poorest, 1.02 * richest, 200)
    choices = industry.choose(steady.policy, np.array(z), np.array(capital), reach - least * capital)
    poorer = [mass[z][wealth <= level].sum() / mass[z].sum() for level in reach]
    return pd.DataFrame(choices._asdict(), reach).assign(poorer=poorer)
