"""The result of `threshold_regression`, and the plot of its likelihood ratio."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from paneltools.core.errors import check_level, display_names
from paneltools.core.formula import parse_factor
from paneltools.core.inference import HypothesisTest
from paneltools.core.result import BY_ROW, Result
from paneltools.report import plots
from paneltools.report.numbers import format_frame
from paneltools.report.tables import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def ratio_limit(level: float) -> float:
    """The likelihood ratio below which a threshold is in the confidence set."""
    check_level(level)
    return float(-2 * np.log(1 - np.sqrt(level)))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ThresholdRegressionResult(Result):
    """A fixed-effects regression whose slope changes at thresholds. Its errors take the thresholds as known.

    Attributes
    ----------
    thresholds : DataFrame
        In ascending order: estimate, and the ends lower and upper of the 95% confidence set.
    tests : DataFrame
        The stat and bootstrap pvalue of 1 threshold against none, and of 2 against 1.
    regime_sizes : tuple of int
        The rows in each regime.
    ssr : float
        The sum of squared residuals.
    collinear : tuple of str
        The regressors that were dropped.
    """

    thresholds: pd.DataFrame
    tests: pd.DataFrame
    regime_sizes: tuple[int, ...]
    ssr: float
    collinear: tuple[str, ...]
    _ratios: tuple[pd.Series, ...] = field(metadata=BY_ROW)  # for each threshold, by candidate

    def plot(
        self,
        *,
        level: float = 0.95,
        labels: Mapping[str, str] | None = None,
        figsize: plots.Size = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """The likelihood ratio at every candidate threshold. The confidence set lies below the level line."""
        limit, display = ratio_limit(level), display_names(labels)
        figure, ax = plots.single_axes(ax, figsize)
        handles = {}
        for number, ratios in enumerate(self._ratios):
            name = f"Threshold {number + 1}" if len(self._ratios) > 1 else "Likelihood ratio"
            (handles[name],) = ax.step(
                ratios.index.to_numpy(), ratios.to_numpy(), where="post", **plots.line_style(number)
            )
        handles[f"{100 * level:g}% critical value"] = ax.axhline(
            limit, color="0.35", linewidth=1, linestyle=":"
        )
        ax.set_ylim(bottom=0)
        plots.label_axes(ax, x=f"Threshold: {display(self._threshold_name)}", y="Likelihood ratio")
        plots.add_legend(figure, handles)
        return figure

    @property
    def _threshold_name(self) -> str:
        return parse_factor(self.spec.threshold).name

    def _column(self, label: Any) -> str:
        return re.sub(r"\[[123]\]$", "", str(label))

    def _title(self) -> str:
        return "Threshold regression with fixed effects"

    def _dependent(self) -> str:
        return self.spec._within._model.outcome.name

    def _description(self) -> dict[str, Any]:
        return {
            "Dependent variable": self._dependent(),
            "Threshold variable": self._threshold_name,
            "Rows by regime": "; ".join(f"{size:,}" for size in self.regime_sizes),
            "Standard errors": self._setup.describe_errors(),
        }

    def _statistics(self) -> dict[str, Any]:
        facts = self._setup.effect_rows() | super()._statistics()
        facts |= {f"Threshold {number}": value for number, value in self.thresholds["estimate"].items()}
        for number, stat, pvalue in self.tests.itertuples():
            if not np.isnan(pvalue):
                name = "One threshold against none" if number == 1 else "Two thresholds against one"
                facts[name] = HypothesisTest(stat, np.nan, pvalue, "F")
        return facts

    def _tables(self) -> list[Table]:
        cells = format_frame(self.thresholds).set_axis(["Estimate", "Lower 95%", "Upper 95%"], axis=1)
        return [*super()._tables(), Table(cells.rename(str).rename_axis(None), title="Thresholds")]

    def _notes(self) -> list[str]:
        notes = [
            f"Regime [1] has {self._threshold_name} at or below the first threshold. The thresholds' intervals "
            "assume errors of one variance."
        ]
        if self.spec.draws and self.spec.bootstrap == "entities":
            notes.append("So do the tests, which redraw whole entities; otherwise they reject too often.")
        return [" ".join(notes)]
