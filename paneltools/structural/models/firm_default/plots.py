"""The figures of a steady state: one firm's policies and terms, and the distribution of cash."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from paneltools.core.errors import check_between
from paneltools.report import plots
from paneltools.structural.equilibrium.histogram import quantiles
from paneltools.structural.models.firm_default.firms import stationary_choices
from paneltools.structural.models.firm_default.statistics import outcomes
from paneltools.structural.models.firm_default.steady import SteadyState

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANELS = (
    ("Chance of surviving next year", "Cash", "Percent"),
    ("Investment rate", "Cash", None),
    ("Spread, at unchanged capital", "Debt chosen", "Points"),
    ("All firms", "Cash over capital", "Density"),
)
_STEEPEST_SPREAD = 20  # points: the schedule is cut there


def plot_policies(
    states: Mapping[str, SteadyState],
    z: float | None,
    capital: float | None,
    figsize: plots.Size,
    ax: plots.AxesGrid,
) -> "Figure":
    """The four panels for each steady state. The first one's medians fill in for `z` and `capital`."""
    first = next(iter(states.values()))
    economy = first.outlook.economy
    z, capital = _firm(first, z, capital)
    ratios = quantiles(first.outlook.cash / economy.capital[:, None], first.firms, [0.002, 0.99])
    curves = {label: _curves(state, z, capital, ratios) for label, state in states.items()}
    figure, axes = plots.new_figure(2, 2, ax=ax, figsize=figsize, size=(6.4, 5.2))
    for number, (panel, (title, x, y)) in enumerate(zip(axes.flat, _PANELS, strict=True)):
        lines = {label: panels[number].to_frame("estimate") for label, panels in curves.items()}
        handles = plots.draw_estimates(panel, lines, zero_line=number == 1)
        panel.margins(x=0.02)
        plots.label_axes(panel, title=title, x=x, y=y)
        if x == "Cash":
            for label, line in lines.items():
                panel.axvline(line.index[0], color=handles[label].get_color(), linewidth=0.6, alpha=0.6)
    axes[1, 0].set_ylim(-0.5, _STEEPEST_SPREAD)
    plots.add_note(
        axes[1, 0],
        f"A firm with productivity {z:.2f} and capital {capital:.2f}. It defaults left of the vertical line.",
    )
    if len(states) > 1:
        plots.add_legend(figure, handles)
    return figure


def plot_spreads(
    states: Mapping[str, SteadyState],
    z: float | None,
    capital: float | None,
    debt: float | None,
    figsize: plots.Size,
    ax: plots.AxesGrid,
) -> "Figure":
    """Two cuts through each steady state's schedule. The first one's typical firm fills in for what is None."""
    first = next(iter(states.values()))
    z, capital = _firm(first, z, capital)
    by_debt = {label: _by_debt(state, z, capital) for label, state in states.items()}
    if debt is None:
        own = next(iter(by_debt.values())).cummax()
        debt = float(np.interp(1, own, own.index))
    check_between("debt", debt, 0, first.outlook.economy.debt[-1], ends="(]")
    by_capital = {}
    for label, state in states.items():
        spreads = pd.Series(_spreads(state, z, np.array([debt]))[:, 0], state.outlook.economy.capital)
        # From the last point above the figure to a little past where the spread vanishes.
        last = max(spreads.index[spreads > 0.02].to_numpy().max(initial=0), capital)
        by_capital[label] = spreads[spreads.shift(-1, fill_value=0) <= _STEEPEST_SPREAD].loc[: 1.15 * last]
    figure, axes = plots.new_figure(1, 2, ax=ax, figsize=figsize, size=(6.4, 3.3))
    cuts = [
        (by_debt, f"Next capital {capital:.2f}", "Debt chosen"),
        (by_capital, f"Debt {debt:.2f}", "Next capital"),
    ]
    for panel, (curves, title, x) in zip(axes.flat, cuts, strict=True):
        lines = {label: curve.to_frame("estimate") for label, curve in curves.items()}
        handles = plots.draw_estimates(panel, lines, zero_line=False)
        panel.set_ylim(-0.5, _STEEPEST_SPREAD)
        plots.label_axes(panel, title=title, x=x, y="Spread, points")
    plots.add_note(axes[0, 0], f"The spread that private lenders ask of a firm with productivity {z:.2f}.")
    if len(states) > 1:
        plots.add_legend(figure, handles)
    return figure


def spread_schedule(state: SteadyState, z: float | None) -> pd.DataFrame:
    economy = state.outlook.economy
    return pd.DataFrame(
        _spreads(state, _firm(state, z, None)[0], economy.debt),
        index=pd.Index(economy.capital, name="next_capital", copy=True),
        columns=pd.Index(economy.debt, name="next_debt", copy=True),
    )


def _spreads(state: SteadyState, z: float, debt: np.ndarray) -> np.ndarray:
    """(next capital, debt), at any debts."""
    outlook, economy = state.outlook, state.outlook.economy
    capital = economy.capital[:, None]
    cutoff = (economy.owed(capital, debt) - outlook.limit[..., None]) / economy.revenue(outlook.price)[
        ..., None
    ]
    risk = np.tensordot(economy.chain[_nearest(economy.productivity, z)], economy.shock_below(cutoff), 1)
    return economy.spread(economy.debt_price(risk, capital, debt))


def _by_debt(state: SteadyState, z: float, capital: float) -> pd.Series:
    economy = state.outlook.economy
    debt = np.linspace(0, economy.debt[-1], 500)
    spread = _spreads(state, z, debt)[_nearest(economy.capital, capital)]
    shown = 1 + np.searchsorted(np.maximum.accumulate(spread), _STEEPEST_SPREAD)
    return pd.Series(spread[:shown], debt[:shown])


def _firm(state: SteadyState, z: float | None, capital: float | None) -> tuple[float, float]:
    economy = state.outlook.economy
    return (
        _point("z", z, economy.productivity, state.firms.sum(axis=(1, 2))),
        _point("capital", capital, economy.capital, state.firms.sum(axis=(0, 2))),
    )


def _point(name: str, value: float | None, grid: np.ndarray, mass: np.ndarray) -> float:
    if value is None:
        return float(quantiles(grid, mass, 0.5))
    check_between(name, value, grid[0], grid[-1], ends="[]")
    return float(grid[_nearest(grid, value)])


def _nearest(grid: np.ndarray, value: float) -> int:
    return int(np.argmin(np.abs(np.log(grid / value))))


def _curves(state: SteadyState, z: float, capital: float, ratios: np.ndarray) -> list[pd.Series]:
    outlook, economy = state.outlook, state.outlook.economy
    cell = _nearest(economy.productivity, z), _nearest(economy.capital, capital)
    doing = outcomes(outlook, outlook, stationary_choices(outlook))
    # A narrow kernel hides the lumps that nodes would leave in a histogram.
    points, width = np.linspace(ratios[0], ratios[1], 101), np.ptp(ratios) / 50
    held = state.firms > 0
    distances = (points[:, None] - doing["net_income_ratio"][held]) / width
    density = (
        np.exp(-(distances**2) / 2) @ state.firms[held] / (state.firms.sum() * width * np.sqrt(2 * np.pi))
    )
    return [
        pd.Series(100 * (1 - doing["default_prob"][cell]), doing["cash"][cell]),
        pd.Series(doing["investment"][cell], doing["cash"][cell]),
        _by_debt(state, z, capital),
        pd.Series(density, points),
    ]
