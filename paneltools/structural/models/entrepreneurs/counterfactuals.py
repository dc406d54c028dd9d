"""The industry in several economies, simulated on the same random numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, as_names, check_integer, display_names, unknown
from paneltools.core.frozen import Reported
from paneltools.core.parallel import Failure, check_workers, parallel_map
from paneltools.report import plots
from paneltools.report.numbers import format_frame, format_number
from paneltools.report.tables import Table
from paneltools.structural.models.entrepreneurs import simulation
from paneltools.structural.models.entrepreneurs.solution import solve
from paneltools.structural.models.entrepreneurs.statistics import INDUSTRY_LABELS, industry_by_year

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from paneltools.structural.models.entrepreneurs.model import Entrepreneurs

_PLOTTED = ("firms", "log_capital", "weighted_nu", "log_leverage", "ret", "wealth_capital_corr")
# A reform cannot change what the states mean, since the households are in them when it comes.
_SAME_STATES = ("macro", "macro_frequency", "e_points", "r_points", "nu_points")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Counterfactuals(Reported):
    """Statistics of the industry, taken across each year's firms and averaged over years and simulations.

    Attributes
    ----------
    statistics : DataFrame
        A row a statistic and a column an economy, as in the paper's Tables 4, 7 and 8.
    std_errors : DataFrame
        Their simulation errors; NaN with one simulation.
    by_regime : DataFrame
        `statistics` with the columns (economy, regime), as in its Table 5.
    paths : DataFrame
        A row a year, and the columns (economy, statistic), as in its Figure 5.
    reform_year : int or None
        The first year of the changes, if they came as a surprise. The three tables start there.
    warnings : tuple of str
        The doubts that were issued as `PanelWarning`.
    """

    statistics: pd.DataFrame
    std_errors: pd.DataFrame
    by_regime: pd.DataFrame
    paths: pd.DataFrame
    reform_year: int | None
    warnings: tuple[str, ...]
    _simulations: int

    def summary(self) -> Table:
        """`statistics` as a table. It has `to_latex()`, `to_html()` and `to_markdown()`."""
        cells = format_frame(
            self.statistics.T, {name: 0 if name == "firms" else 3 for name in INDUSTRY_LABELS}
        ).T
        years = f"years {self.reform_year or 0} to {len(self.paths) - 1}"
        panels = "1 panel" if self._simulations == 1 else f"{self._simulations} panels"
        return Table(
            cells.rename(index=INDUSTRY_LABELS).rename_axis(index=None, columns=None),
            title="The industry in each economy",
            notes=[
                f"Simulated. Means over {years} of {panels}.",
                *(f"Warning: {doubt}" for doubt in self.warnings),
            ],
        )

    def plot(
        self,
        statistics: str | Sequence[str] = _PLOTTED,
        *,
        labels: Mapping[str, str] | None = None,
        figsize: plots.Size = None,
        ax: plots.AxesGrid = None,
    ) -> "Figure":
        """A panel for each of `statistics`: its mean in each economy or, after a reform, its path by year.

        `labels` gives statistics and economies their display names.
        """
        names, shown = as_names("statistics", statistics) or _PLOTTED, display_names(labels)
        for name in names:
            if name not in INDUSTRY_LABELS:
                raise unknown("statistic", name, INDUSTRY_LABELS)
        figure, axes, columns = plots.panel_grid(
            len(names), ax=ax, figsize=figsize, sharey=self.reform_year is None
        )
        for number, (panel, name) in enumerate(zip(axes, names, strict=True)):
            plots.label_axes(panel, title=shown(name, INDUSTRY_LABELS[name]))
            if self.reform_year is None:
                _draw_means(panel, self.statistics.loc[name].rename(shown))
                continue
            paths = self.paths.xs(name, axis=1, level="statistic").rename(columns=shown)
            lines = {economy: path.to_frame("estimate") for economy, path in paths.items()}
            handles = plots.draw_estimates(panel, lines, zero_line=False)
            panel.axvline(self.reform_year - 0.5, color="0.6", linewidth=0.7)
            plots.label_axes(panel, x="Year" if number >= len(names) - columns else None)
        if self.reform_year is not None:
            plots.add_legend(figure, handles)
        return figure


def _draw_means(ax: "Axes", means: pd.Series) -> None:
    """A bar an economy, from the top down, with its value at its end."""
    rows = -np.arange(len(means))
    bars = ax.barh(rows, means, height=0.65, color=[plots.line_style(at)["color"] for at in range(len(rows))])
    decimals = 0 if means.abs().max() >= 100 else 2
    texts = [format_number(mean, decimals).replace("-", "−") for mean in means]
    ax.bar_label(bars, texts, padding=2, fontsize=8)
    ax.set_yticks(rows, [plots.escape_plot(name) for name in means.index])
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    ax.axvline(0, color="0.35", linewidth=0.7)
    ax.margins(x=0.25)


def _run(
    histories: Mapping[str, list[simulation.Solved]], firms: int, periods: int, seed: int
) -> tuple[pd.DataFrame, list[str]]:
    """One simulation of every economy: rows (economy, year), and its doubts."""
    years, doubts = {}, []
    for label, history in histories.items():
        panel = simulation.simulate_panel(history, firms, periods, seed)
        years[label] = industry_by_year(panel, periods)
        if (years[label]["firms"] == 0).any():
            doubts.append(f"{label}: Some years have no firm. They count in the number of firms alone.")
        doubts += [f"{label}: {one}" for one in simulation.grid_doubts(panel, history[-1].model.max_wealth)]
    return pd.concat(years, names=["economy"]), doubts


def _outputs(function: Any, items: Mapping[str, Any], **options: Any) -> list[Any]:
    """`function` of each of {name for an error: item}. A mean over the rest would hide a failure."""
    outputs = parallel_map(function, list(items.values()), **options)
    for name, output in zip(items, outputs, strict=True):
        if isinstance(output, Failure):
            raise PanelError(f"In {name}: {output.reason}")
    return outputs


def _check_reform(economies: Mapping[str, "Entrepreneurs"], reform_year: int, periods: int) -> None:
    check_integer("reform_year", reform_year, 0, periods - 1)
    for label, model in economies.items():
        for name in _SAME_STATES:
            if getattr(model, name) != getattr(economies["Baseline"], name):
                raise PanelError(
                    f"{label!r} changes {name}, which a reform cannot do. Leave out reform_year to compare the "
                    "economies in the long run, or change volatility."
                )


def compare_economies(
    economies: Mapping[str, "Entrepreneurs"],
    reform_year: int | None,
    firms: int,
    periods: int,
    burn_in: int,
    simulations: int,
    seed: int,
    n_jobs: int | None,
    progress: bool | None,
) -> Counterfactuals:
    """Solve and simulate each economy. The first is the baseline."""
    simulation.check_sizes(firms, periods, burn_in, seed)
    check_integer("simulations", simulations, 1, 10_000)
    check_workers(n_jobs, progress)
    if reform_year is not None:
        _check_reform(economies, reform_year, periods)
    named = {f"the economy {label!r}": model for label, model in economies.items()}
    solutions = _outputs(solve, named, n_jobs=n_jobs, progress=progress, label="solutions")
    before = 0 if reform_year is None else burn_in + reform_year
    histories, doubts = {}, []
    for label, solution in zip(economies, solutions, strict=True):
        histories[label] = [solutions[0]._solved] * before + [solution._solved] * (
            burn_in + periods + 1 - before
        )
        doubts += [f"{label}: {doubt}" for doubt in solution.warnings]
    seeds = np.random.SeedSequence(seed).generate_state(simulations, np.uint64).tolist()
    task = partial(_run, histories, firms, periods)
    numbered = {f"simulation {number}": one for number, one in enumerate(seeds, 1)}
    runs = _outputs(task, numbered, n_jobs=n_jobs, progress=progress, label="simulations")
    years = pd.concat([frame for frame, _ in runs], keys=range(simulations), names=["simulation"])
    doubts += [doubt for _, found in runs for doubt in found]
    return _tabulated(years, list(economies), reform_year, tuple(dict.fromkeys(doubts)))


def _tabulated(
    years: pd.DataFrame, labels: list[str], reform_year: int | None, doubts: tuple[str, ...]
) -> Counterfactuals:
    """The result, from the rows (simulation, economy, year)."""
    years = years.rename_axis(columns="statistic")
    years = years.set_index(years.pop("high").map({0: "low", 1: "high"}).rename("regime"), append=True)
    counted = years[years.index.get_level_values("year") >= (reform_year or 0)]
    by_panel = counted.groupby(["economy", "simulation"], sort=False).mean().groupby("economy", sort=False)
    regimes = pd.MultiIndex.from_product([labels, ["low", "high"]], names=["economy", "regime"])
    paths = years.groupby(["economy", "year"], sort=False).mean()
    return Counterfactuals(
        statistics=by_panel.mean().T,
        std_errors=by_panel.sem().T,
        by_regime=counted.groupby(["economy", "regime"], sort=False).mean().reindex(regimes).T,
        paths=pd.concat({label: paths.xs(label) for label in labels}, axis=1, names=["economy"]),
        reform_year=reform_year,
        warnings=doubts,
        _simulations=len(years.index.unique("simulation")),
    )
