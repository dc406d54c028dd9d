"""The result of `bacon`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from paneltools.core.errors import display_names
from paneltools.core.result import Result
from paneltools.report import plots
from paneltools.report.numbers import format_frame
from paneltools.report.tables import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

KINDS = {
    "never": "Never treated",
    "later": "Treated later",
    "earlier": "Treated earlier",
    "always": "Always treated",
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BaconResult(Result):
    """A two-way fixed-effects estimate and its parts. `params` and `cov` are those of `feols`.

    Attributes
    ----------
    comparisons : DataFrame
        A row for each `cohort` and `control` group, with its `estimate` and `weight`. `kind` says when the control
        is treated: "never", "later", "earlier" or "always". `control` is missing for the first and the last.
    """

    comparisons: pd.DataFrame
    _outcome: str

    @property
    def estimate(self) -> float:
        """The weighted sum of the comparisons, which is the regression's coefficient."""
        comparisons = self.comparisons
        return float(comparisons["estimate"] @ comparisons["weight"])

    def plot(
        self, *, labels: Mapping[str, str] | None = None, figsize: plots.Size = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Each comparison's estimate against its weight, by kind of control. `labels` renames the outcome."""
        outcome = display_names(labels)(self._outcome)
        figure, ax = plots.single_axes(ax, figsize)
        ax.axhline(0, color="0.35", linewidth=0.7, zorder=1)
        ax.axhline(self.estimate, color="0.35", linewidth=1, linestyle="--", zorder=1)
        handles = {}
        for number, name, own in self._by_kind():
            style = plots.line_style(number)
            style.update(linestyle="", marker=plots.MARKERS[number], markersize=5)
            (handles[name],) = ax.plot(own["weight"], own["estimate"], alpha=0.8, **style)
        plots.label_axes(ax, x="Weight", y=f"Effect on {outcome}")
        plots.add_legend(figure, handles)
        plots.add_note(
            ax, f"Two-by-two comparisons, by control group. Dashed: their weighted mean, {self.estimate:.3g}."
        )
        return figure

    def _by_kind(self) -> list[tuple[int, str, pd.DataFrame]]:
        found = dict(list(self.comparisons.groupby("kind")))
        return [(number, KINDS[kind], found[kind]) for number, kind in enumerate(KINDS) if kind in found]

    def _title(self) -> str:
        return "Two-way fixed effects: Goodman-Bacon decomposition"

    def _dependent(self) -> str:
        return self._outcome

    def _description(self) -> dict[str, Any]:
        return {"Dependent variable": self._outcome, "Standard errors": self._setup.describe_errors()}

    def _statistics(self) -> dict[str, Any]:
        return self._setup.effect_rows() | super()._statistics()

    def _tables(self) -> list[Table]:
        rows = [
            (name, len(own), own["weight"].sum(), own["estimate"] @ own["weight"] / own["weight"].sum())
            for _, name, own in self._by_kind()
        ]
        frame = pd.DataFrame(rows, columns=["Control group", "Comparisons", "Weight", "Mean estimate"])
        cells = format_frame(frame.set_index("Control group"), {"Weight": 4})
        return [*super()._tables(), Table(cells, title="Its two-by-two comparisons")]
