"""The crisis in several economies, side by side."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from paneltools.core.errors import display_names
from paneltools.core.frozen import Reported
from paneltools.report import plots
from paneltools.report.numbers import format_frame
from paneltools.report.tables import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Counterfactuals(Reported):
    """The response of investment to the crisis in each economy.

    Attributes
    ----------
    paths : DataFrame
        A row a year from the shock and a column an economy: the mean investment rate over its value without
        the shock, less one.
    warnings : tuple of str
        The doubts about the economies' solutions.
    """

    paths: pd.DataFrame
    warnings: tuple[str, ...] = ()

    def summary(self) -> Table:
        """The first five years, in percent. It has `to_latex()`, `to_html()` and `to_markdown()`."""
        cells = format_frame(100 * self.paths.head(5).T, decimals=1).rename(columns="Year {}".format)
        return Table(
            cells.rename_axis(columns=None),
            title="Investment after the crisis",
            notes=[
                "Simulated. Percent change in the mean investment rate from a run without the shock.",
                *(f"Warning: {doubt}" for doubt in self.warnings),
            ],
        )

    def plot(
        self, *, labels: Mapping[str, str] | None = None, figsize: plots.Size = None, ax: "Axes | None" = None
    ) -> "Figure":
        """The paths, as in the paper's Figure 5. `labels` renames the economies."""
        figure, ax = plots.single_axes(ax, figsize)
        paths = (100 * self.paths).rename(columns=display_names(labels))
        lines = plots.draw_estimates(ax, {name: path.to_frame("estimate") for name, path in paths.items()})
        plots.label_axes(ax, x="Years since the shock", y="Investment rate, % change")
        plots.add_legend(ax, lines)
        return figure
