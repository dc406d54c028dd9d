"""The result of `trend_bounds`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from paneltools.core.errors import display_names
from paneltools.core.frozen import Reported
from paneltools.core.inference import Estimate, critical_value
from paneltools.report import plots
from paneltools.report.numbers import format_frame, format_number
from paneltools.report.tables import Summary, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MEANINGS = {
    "relative": "largest later step of the trend, over its largest earlier one",
    "smooth": "largest change in the trend's slope in one period",
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TrendBounds(Reported):
    """Intervals for an effect under violations of parallel trends.

    Attributes
    ----------
    bounds : DataFrame
        `lower` and `upper` for each m.
    breakdown : float
        The least m whose interval holds 0, whether or not it is among those asked for.
    original : Estimate
        The target's estimate and standard error under parallel trends.
    target : Series
        Its weights, by event time.
    """

    kind: str
    target: pd.Series
    level: float
    original: Estimate
    bounds: pd.DataFrame
    breakdown: float
    outcome: str = ""
    warnings: tuple[str, ...] = ()

    def summary(self) -> Summary:
        """The intervals and the breakdown value. It has `to_latex()`, `to_html()` and `to_markdown()`."""
        rows = np.vstack([self._original_interval(), self.bounds])
        index = ["Parallel trends", *(f"m = {m:g}" for m in self.bounds.index)]
        columns = [f"{side} {100 * self.level:g}%" for side in ("Lower", "Upper")]
        facts = {"Dependent variable": self.outcome} if self.outcome else {}
        facts |= {
            "Target": self._target_name(),
            "Estimate": format_number(self.original.estimate),
            "Breakdown m": format_number(self.breakdown),
        }
        note = f"m is the {MEANINGS[self.kind]}. The breakdown is the least m whose interval holds 0."
        return Summary(
            title=f"Bounds under violations of parallel trends: {self.kind}",
            facts=facts,
            tables=[Table(format_frame(pd.DataFrame(rows, index, columns)))],
            notes=[note, *(f"Warning: {doubt}" for doubt in self.warnings)],
        )

    def plot(
        self, *, labels: Mapping[str, str] | None = None, figsize: plots.Size = None, ax: "Axes | None" = None
    ) -> "Figure":
        """The intervals by m, beside that under parallel trends. `labels` renames the outcome."""
        outcome = display_names(labels)(self.outcome)
        figure, ax = plots.single_axes(ax, figsize)
        bounds = self.bounds.sort_index()
        sizes = bounds.index.to_numpy()
        left = -(sizes[-1] or 1) / 8
        ax.axhline(0, color="0.35", linewidth=0.7, zorder=1)
        lower, upper = self._original_interval()
        original = {"color": plots.line_style(1)["color"], "marker": "o", "markersize": 4}
        robust = {"color": plots.line_style(0)["color"], "linestyle": "", "capsize": 3}
        handles = {
            "Parallel trends": ax.errorbar(left, self.original.estimate, (upper - lower) / 2, **original),
            "Violation up to m": ax.errorbar(
                sizes, bounds.mean(axis=1), (bounds["upper"] - bounds["lower"]) / 2, **robust
            ),
        }
        if 0 < self.breakdown <= sizes[-1]:
            label = f"Breakdown: {self.breakdown:.3g}"
            handles[label] = ax.axvline(self.breakdown, color="0.5", linewidth=0.8, linestyle="--")  # type: ignore[assignment]
        ax.set_xticks([tick for tick in ax.get_xticks() if 0 <= tick <= 1.04 * sizes[-1]])
        plots.label_axes(ax, x=f"m: {MEANINGS[self.kind]}", y=f"Effect on {outcome}" if outcome else "Effect")
        plots.add_legend(figure, handles)
        plots.add_note(ax, f"{100 * self.level:g}% intervals for the {self._target_name()}.")
        return figure

    def _original_interval(self) -> tuple[float, float]:
        reach = critical_value(self.level) * self.original.se
        return self.original.estimate - reach, self.original.estimate + reach

    def _target_name(self) -> str:
        target = self.target
        times = ", ".join(map(str, target.index))
        if target.tolist() == [1]:
            return f"effect at event time {times}"
        kind = "mean" if np.allclose(target, 1 / len(target)) else "weighted sum"
        return f"{kind} of the effects at event times {times}"
