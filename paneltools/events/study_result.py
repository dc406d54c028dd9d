"""The result of `event_study`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, check_choice, display_names
from paneltools.core.inference import Estimate, HypothesisTest
from paneltools.core.result import Result
from paneltools.events.paths import Path, draw_paths
from paneltools.report import plots
from paneltools.report.tables import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

METHODS = {
    "twfe": "TWFE",
    "sun_abraham": "Sun-Abraham",
    "imputation": "Imputation",
    "callaway_santanna": "Callaway-Sant'Anna",
    "switchers": "Switchers",
    "lp_did": "LP-DiD",
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EventStudyResult(Result):
    """Effects by event time.

    `params` and `cov` hold the controls. `tidy()`, `wald()`, tables, bootstraps and splits work on the effects,
    named ``effect[-2]``, ``effect[0]``, ..., then ``att``, then the controls.
    """

    _path: Path
    _all: pd.Series
    _all_cov: pd.DataFrame
    _all_df: np.ndarray
    _aggregates: dict[str, Path]

    @property
    def effects(self) -> pd.DataFrame:
        """A row for each event time, with estimate, se and the 95% bounds lower and upper."""
        return self._path.bands()

    @property
    def effects_cov(self) -> pd.DataFrame:
        """The covariance of `effects`."""
        return pd.DataFrame(self._path.cov.copy(), self._path.index, self._path.index)

    @property
    def att(self) -> Estimate:
        """The mean effect over the treated rows from the event on, including those beyond the window.

        Under "switchers" and "lp_did" it covers the window only. That of "switchers" is per unit of treatment.
        """
        return Estimate(float(self._all["att"]), float(np.sqrt(self._all_cov.loc["att", "att"])))

    @property
    def pretrend(self) -> HypothesisTest:
        """The chi-squared test that the effects before the event are all zero."""
        return self._path.pretrend

    def aggregate(self, by: str, level: float = 0.95) -> pd.DataFrame:
        """The mean effect from the event on, by ``"cohort"`` or by ``"calendar"`` period, laid out like `effects`.

        A row averages the cells of cohort and period that `att` covers, by their sizes, as a row of `effects` does.
        """
        check_choice("by", by, ["cohort", "calendar"])
        if not self._aggregates:
            other = "switchers" if self.spec.method == "lp_did" else "callaway_santanna"
            raise PanelError(
                f'method="{self.spec.method}" pools the cohorts, so it has no effects by cohort or period. '
                f'Use another, such as method="{other}".'
            )
        return self._aggregates[by].bands(level)

    def bands(self, level: float = 0.95, *, simultaneous: bool = False, seed: int = 0) -> pd.DataFrame:
        """`effects` at any level. A `simultaneous` (sup-t) band covers all its rows at once."""
        return self._path.bands(level, simultaneous, seed)

    def plot(
        self,
        compare: Mapping[str, Any] | None = None,
        *,
        label: str | None = None,
        level: float = 0.95,
        simultaneous: bool = False,
        seed: int = 0,
        labels: Mapping[str, str] | None = None,
        figsize: plots.Size = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """The effects and their intervals by event time.

        Parameters
        ----------
        compare : dict, optional
            Other event studies, or frames like `effects`, to overlay under their labels.
        label : str, optional
            This result's name in the legend; by default its method.
        level, simultaneous, seed
            As in `bands`.
        labels : dict, optional
            A display name for the outcome.
        figsize, ax : optional
            The size in inches, or the axes to draw on.
        """
        options: dict[str, Any] = {"level": level, "simultaneous": simultaneous, "seed": seed}
        own = self.bands(**options)
        figure, ax = plots.single_axes(ax, figsize)
        draw_paths(ax, own, label or METHODS[self.spec.method], compare, bars=True, **options)
        ax.axvline(-0.5, color="0.6", linewidth=0.7, linestyle="--", zorder=1)
        outcome = display_names(labels)(self._dependent())
        plots.label_axes(ax, x="Periods since the event", y=f"Effect on {outcome}")
        return figure

    def _estimates(self) -> tuple[pd.Series, pd.DataFrame]:
        return self._all.copy(), self._all_cov.copy()

    def _degrees(self) -> np.ndarray:
        return self._all_df

    def _without(self, labels: list[Any]) -> Self:
        return replace(super()._without(labels), _all=self._all.mask(self._all.index.isin(labels)))

    def _title(self) -> str:
        return f"Event study: {METHODS[self.spec.method]}"

    def _dependent(self) -> str:
        return self.spec._model.outcome.name

    def _description(self) -> dict[str, Any]:
        spec = self.spec
        treatment = f"staggered by {spec.cohort}" if spec.cohort else f"{spec.exposure}, from {spec.event}"
        facts = {"Dependent variable": self._dependent(), "Treatment": spec.treatment or treatment}
        if spec.method != "imputation":
            facts["Reference period"] = spec.reference
        if spec.method == "callaway_santanna":
            facts["Control group"] = "never treated" if spec.control == "never" else "not yet treated"
        if spec.method in ("callaway_santanna", "lp_did") and spec._model.exogenous:
            facts["Covariates"] = ", ".join(spec._model.exogenous.names)
        if spec.settle is not None:
            facts["Periods to settle"] = spec.settle
        return (
            facts
            | {"Standard errors": self._setup.describe_errors()}
            | ({"Weights": spec.weights} if spec.weights else {})
        )

    def _statistics(self) -> dict[str, Any]:
        return self._setup.effect_rows() | super()._statistics() | {"Pre-trend": self.pretrend}

    def _tables(self) -> list[Table]:
        tidy, count = self.tidy(), len(self._all) - len(self.params)
        tables = [self._coefficient_table(tidy.iloc[:count], "Effects by event time, and their average")]
        return tables + ([self._coefficient_table(tidy.iloc[count:], "Controls")] if len(self.params) else [])

    def _notes(self) -> list[str]:
        if self.spec.method == "twfe" and self.spec.window is not None:
            return ["The window's first and last event times include all periods beyond them."]
        if self.spec.method == "switchers":
            return ["Event time runs from an entity's first change, on or off. att is per unit of treatment."]
        return []
