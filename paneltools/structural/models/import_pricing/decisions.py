"""The choices of firms with given balance sheets in one year of a path, and their figure."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, check_between, check_size
from paneltools.report import plots
from paneltools.structural.equilibrium import histogram
from paneltools.structural.models.import_pricing.industry import Firms
from paneltools.structural.models.import_pricing.outcomes import Period
from paneltools.structural.models.import_pricing.steady_state import SteadyState

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Values: TypeAlias = float | Sequence[float] | np.ndarray

_TYPICAL = {"capital": 0.5, "cash": 0.1, "debt": 0.5}  # quantiles. Cash is short, so that the limits matter
_TITLES = {
    "next_capital": "Next year's capital",
    "next_shadow_cost": "Next year's shadow cost of cash",
    "next_price": "Next year's price",
    "next_markup": "Next year's markup",
}


def quantiles(steady: SteadyState, name: str, levels: Sequence[float]) -> np.ndarray:
    """Of the capital, cash or debt that firms bring into a steady year."""
    firms, shares = steady.industry.cohort(steady.policy, steady.mass)
    return histogram.quantiles(getattr(firms, name), shares, levels)


def at_states(
    steady: SteadyState, years: Sequence[Period], z: float | None, sheets: Mapping[str, Values | None]
) -> pd.DataFrame:
    """The choices in the first of two `years`, and their results in the second, at each combination of `sheets`."""
    now, later = years
    industry, grids = now.industry, now.industry.grids
    levels = {name: _levels(steady, name, values) for name, values in sheets.items()}
    rows = np.prod([len(values) for values in levels.values()], dtype=float)
    check_size(20 * len(grids.log_z) * rows, "The table of policies", "Ask for fewer states.")
    index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
    share, capital, cash, debt = (index.get_level_values(name).to_numpy() for name in levels)
    state = _productivity(steady, z)
    firms = Firms(np.full(len(index), state), capital, cash, debt)
    spare = industry.spare(firms, industry.produce(firms, now.price), 1 + share * now.depreciation)
    if (spare > grids.spare[-1]).any():
        raise PanelError(
            "Some of these firms are richer than the grid of wealth reaches. Give them less, or raise m_max."
        )
    choices = industry.choose(now.policy, firms.z, capital, spare)
    made = later.industry.produce(industry.successors(choices), later.price)
    columns = {f"next_{name}": getattr(choices, name) for name in ("capital", "cash", "debt")}
    columns |= {"consumption": choices.consumption, "constrained": choices.constrained}
    for name in ("shadow_cost", "price", "markup"):
        columns[f"next_{name}"] = getattr(made, name) @ grids.chain[state]
    frame = pd.DataFrame(columns, index, dtype=float)
    frame.loc[spare < grids.spare[0]] = np.nan
    return frame


def _levels(steady: SteadyState, name: str, values: Values | None) -> np.ndarray:
    if values is None and name in _TYPICAL:
        return quantiles(steady, name, [_TYPICAL[name]])
    levels = np.atleast_1d(np.asarray(values))
    if levels.ndim > 1 or not levels.size or levels.dtype.kind not in "iuf":
        raise PanelError(f"{name} must be a number or a list of numbers.")
    capital = steady.industry.grids.capital
    low, high, ends = {
        "fx_share": (0, 1, "[]"),
        "capital": (capital[0], capital[-1], "[]"),
        "cash": (0, np.inf, "()"),
        "debt": (-np.inf, np.inf, "()"),
    }[name]
    for level in (levels.min(), levels.max()):
        check_between(name, float(level), low, high, ends=ends)
    return np.unique(levels.astype(float))


def _productivity(steady: SteadyState, z: float | None) -> int:
    log_z = steady.industry.grids.log_z
    if z is None:
        return int(histogram.quantiles(np.arange(len(log_z)), steady.mass.sum(axis=(1, 2)), 0.5))
    check_between(
        "z", z, float(np.exp(log_z[0]) * (1 - 1e-9)), float(np.exp(log_z[-1]) * (1 + 1e-9)), ends="[]"
    )
    return int(np.argmin(np.abs(log_z - np.log(z))))


def plot(
    before: pd.DataFrame, during: pd.DataFrame, along: str, figsize: plots.Size, ax: plots.AxesGrid
) -> "Figure":
    """Two results of `at_states` in which only `along`, and in the second the foreign share, vary."""
    frames = {"Steady state": before}
    frames |= {f"{100 * share:g}% foreign debt": frame for share, frame in during.groupby("fx_share")}
    figure, axes = plots.new_figure(2, 2, ax=ax, figsize=figsize, size=(6.4, 5.2))
    for number, (panel, (name, title)) in enumerate(zip(axes.flat, _TITLES.items(), strict=True)):
        lines = {
            label: pd.DataFrame({"estimate": frame[name].to_numpy()}, frame.index.get_level_values(along))
            for label, frame in frames.items()
        }
        handles = plots.draw_estimates(panel, lines, zero_line=False)
        plots.label_axes(panel, title=title, x=f"{along.capitalize()} brought in" if number > 1 else None)
    plots.add_legend(figure, handles)
    held = [f"{name} {before.index.unique(name)[0]:.3g}" for name in _TYPICAL if name != along]
    plots.add_note(
        axes[1, 0],
        f"Choices in the year of the shock and in the steady state, of a firm with {' and '.join(held)}.",
    )
    return figure
