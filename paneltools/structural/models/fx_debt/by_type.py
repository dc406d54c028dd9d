"""The crisis for each type of firm."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, check_between
from paneltools.core.frozen import Reported
from paneltools.report import plots
from paneltools.report.numbers import format_frame
from paneltools.report.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TRAITS = ("omega", "export_share", "initial_leverage")
_PANELS = {
    "ik": ("Investment rate", "Change, points"),
    "sk": ("Sales over capital", "Change, %"),
    "new_premium": ("Premium on new debt", "Change, points"),
    "multiplier": ("Shadow cost of funds", "Change, points"),
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CrisisByType(Reported):
    """The response to the crisis by foreign debt, export share and initial leverage.

    Attributes
    ----------
    paths : DataFrame
        Indexed (omega, export_share, initial_leverage, horizon): the means of `ik`, `sk`, `multiplier` and
        `new_premium`, the premium on the debt issued that year. Names that end in `_calm` are without the jump.
    warnings : tuple of str
        The doubts about the solution.
    """

    paths: pd.DataFrame
    warnings: tuple[str, ...] = ()

    @property
    def changes(self) -> pd.DataFrame:
        """`paths` against their calm values: `sk` in percent, and the others in percentage points.

        An indebted firm's calm investment can be near zero, so a percent change in it would say little.
        """
        paths = self.paths
        changes = pd.DataFrame({name: paths[name] - paths[f"{name}_calm"] for name in _PANELS})
        return 100 * changes.assign(sk=changes["sk"] / paths["sk_calm"])

    def summary(self) -> Table:
        """`changes` in the year of the jump. It has `to_latex()`, `to_html()` and `to_markdown()`."""
        cells = format_frame(self.changes.xs(0, level="horizon"), decimals=1)
        cells.index = pd.Index([", ".join(f"{level:g}" for level in group) for group in cells.index])
        return Table(
            cells.set_axis(["Investment", "Sales", "Premium", "Shadow cost"], axis=1),
            title="The year of the crisis, by foreign debt, export share and initial leverage",
            notes=[
                "Simulated. Changes from a run without the shock: sales in percent, the others in points.",
                *(f"Warning: {doubt}" for doubt in self.warnings),
            ],
        )

    def plot(
        self,
        *,
        omega: float | None = None,
        export_share: float | None = None,
        figsize: plots.Size = None,
        ax: plots.AxesGrid = None,
    ) -> "Figure":
        """Draw `changes` for one type, in four panels with a line for each initial leverage.

        `omega` and `export_share` are among the model's levels. By default they are the most foreign debt and
        the least exports, as in the paper's Figure 3. Its Figure 4 has the opposite ends.
        """
        changes = self.changes
        omega = _level(changes, "omega", omega, default=-1)
        export_share = _level(changes, "export_share", export_share, default=0)
        groups = changes.xs((omega, export_share)).groupby("initial_leverage")
        paths = {f"Leverage {level:.3g}": frame.droplevel(0) for level, frame in groups}
        figure, axes = plots.new_figure(2, 2, ax=ax, figsize=figsize, size=(6.4, 5.2))
        for number, (panel, (name, (title, unit))) in enumerate(zip(axes.flat, _PANELS.items(), strict=True)):
            lines = {label: path[name].to_frame("estimate") for label, path in paths.items()}
            handles = plots.draw_estimates(panel, lines)
            plots.label_axes(panel, title=title, x="Years since the shock" if number > 1 else None, y=unit)
        plots.add_legend(figure, handles)
        plots.add_note(
            axes[1, 0],
            f"Simulated firms with {omega:.0%} of debt in foreign currency and {export_share:.0%} of sales abroad.",
        )
        return figure


def _level(changes: pd.DataFrame, name: str, value: float | None, default: int) -> float:
    levels = changes.index.unique(name).to_numpy()
    if value is None:
        return float(levels[default])
    check_between(name, value, 0, 1, ends="[]")
    if not (matches := np.isclose(levels, value)).any():
        known = ", ".join(f"{level:g}" for level in levels)
        raise PanelError(f"The model has no firms with {name}={value:g}. Choose from {known}.")
    return float(levels[matches][0])
