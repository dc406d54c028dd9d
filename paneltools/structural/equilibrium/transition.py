"""The path of an economy after a surprise, as users hold, print and plot it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, as_names, check_integer, display_names, overlaid, unknown
from paneltools.core.frozen import Reported
from paneltools.core.result import format_statistic
from paneltools.report import plots
from paneltools.report.numbers import format_frame
from paneltools.report.tables import Summary, Table
from paneltools.structural.model import accuracy_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Transition(Reported):
    """The path from one steady state towards another. It cannot be changed, pickles, and prints as its summary.

    Attributes
    ----------
    initial, final : Solution
        The steady states before the surprise and in the long run.
    path : DataFrame
        Aggregates by period. Period 0 is the initial steady state, and the surprise comes in period 1.
    accuracy : Series
        Named measures of numerical error.
    warnings : tuple of str
        The doubts that were issued as `PanelWarning`.
    """

    initial: Any
    final: Any
    path: pd.DataFrame
    accuracy: pd.Series
    warnings: tuple[str, ...] = ()

    # What a subclass sets: the columns of `path` that are plotted by default, and those that change in points
    # (shares and rates, with the factor that makes them percentages) where the others change in percent.
    _plotted: ClassVar[tuple[str, ...]] = ("price",)
    _in_points: ClassVar[Mapping[str, float]] = {}

    @property
    def price(self) -> pd.Series:
        """The equilibrium price by period."""
        return self.path["price"]

    @property
    def changes(self) -> pd.DataFrame:
        """`path` as changes from period 0: in percent, or in percentage points for shares and rates."""
        path = self.path
        first = path.iloc[0]
        changes = 100 * (path - first) / first.abs().where(first != 0)
        for name, factor in self._in_points.items():
            changes[name] = factor * (path[name] - first[name])
        return changes

    def simulate(self, firms: int = 1000, *, before: int = 1, after: int = 2, seed: int = 0) -> pd.DataFrame:
        """A simulated panel (firm, year) of `before` years up to year 0, and `after` years from year 1."""
        raise NotImplementedError

    def summary(self) -> Summary:
        """The surprise, the path, the accuracy and any doubts. It has `to_latex()`, `to_html()` and so on."""
        path = self.path
        last = int(path.index[-1])
        periods = sorted({period for period in (1, 2, 3, 5, 10, last) if period <= last})
        cells = format_frame(self.changes.loc[periods].T.rename_axis(columns=None), 2)
        cells.insert(0, "level", format_frame(path.iloc[:1].T).iloc[:, 0])
        cells.columns = pd.MultiIndex.from_tuples(
            [("Level", "0"), *(("Change by period", str(period)) for period in periods)]
        )
        in_points = f", but in percentage points for {', '.join(self._in_points)}" if self._in_points else ""
        return Summary(
            title=f"Transition of {type(self.initial.model).__name__}",
            facts={label: format_statistic(value) for label, value in self._description().items()},
            tables=[
                Table(cells, title="Path", notes=[f"Changes from period 0 are in percent{in_points}."]),
                *self._tables(),
                accuracy_table(self.accuracy),
            ],
            notes=[f"Warning: {doubt}" for doubt in self.warnings],
        )

    def plot(
        self,
        variables: str | Sequence[str] | None = None,
        *,
        periods: int | None = None,
        compare: Mapping[str, "Transition"] | None = None,
        label: str = "Baseline",
        labels: Mapping[str, str] | None = None,
        figsize: plots.Size = None,
        ax: plots.AxesGrid = None,
        sharey: bool | str = False,
    ) -> "Figure":
        """Draw `changes`, a panel for each of `variables` (columns of `path`), up to period `periods`.

        ``compare={"name": other}`` overlays other transitions, and `label` then names this one.
        `labels` gives variables their display names.
        """
        names = as_names("variables", variables) or self._plotted
        if periods is not None:
            check_integer("periods", periods, 1)
        changes = {name: one.changes.loc[:periods] for name, one in overlaid(self, compare, label).items()}
        for name in names:
            if name not in changes[label]:
                raise unknown("variable", name, changes[label].columns)
        figure, axes, columns = plots.panel_grid(len(names), ax=ax, figsize=figsize, sharey=sharey)
        for number, (panel, name) in enumerate(zip(axes, names, strict=True)):
            lines = {key: frame[name].to_frame("estimate") for key, frame in changes.items()}
            handles = plots.draw_estimates(panel, lines)
            plots.label_axes(
                panel,
                title=display_names(labels)(name, name.replace("_", " ").capitalize()),
                x="Period" if number >= len(names) - columns else None,
                y="Change, points" if name in self._in_points else "Change, %",
            )
        if compare:
            plots.add_legend(figure, handles)
        return figure

    def _check_years(self, before: int, after: int) -> np.ndarray:
        """The years of a simulation, once its arguments are checked."""
        check_integer("before", before, 0)
        check_integer("after", after, 1)
        last = int(self.path.index[-1])
        if after > last:
            raise PanelError(
                f"after={after} runs past the path's {last} periods. Solve it with more periods."
            )
        return np.arange(1 - before, after + 1)

    # What a subclass may override

    def _description(self) -> dict[str, Any]:
        """Facts for the head of the summary, such as the surprise."""
        return {}

    def _tables(self) -> list[Table]:
        return []
