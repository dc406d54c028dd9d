"""What `load` returns for a fit, a split or a panel test."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, check_choice, check_level, display_names, unknown
from paneltools.core.frozen import Refused
from paneltools.core.result import Result
from paneltools.diagnostics.result import DiagnosticResult
from paneltools.events.paths import Path, draw_paths
from paneltools.report import plots
from paneltools.report.tables import Summary, Table
from paneltools.resample.draws import BootstrapResult
from paneltools.resample.splits import SplitResult
from paneltools.resample.windows_result import RollingResult
from paneltools.var.bands import Bands, Paths
from paneltools.var.dynamics import Request
from paneltools.var.identify import Proxy
from paneltools.var.responding import Responding
from paneltools.var.system import VarSystem
from paneltools.var.threshold_result import ThresholdResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class NotSaved(PanelError, AttributeError):
    """For what a file does not hold. As an AttributeError, it lets `hasattr` say no."""

    @classmethod
    def of(cls, what: str) -> "NotSaved":
        return cls(
            f"A loaded result cannot give {what}: its file holds no row of the data and no model to refit. "
            "What the summary shows is there, and a fit has those numbers in tidy() and statistics. For more, "
            "fit the model again. Responses can be computed first, and saved themselves."
        )


class Loaded:
    """Says why a loaded result lacks what the original had."""

    @classmethod
    def _from_fields(cls, **given: Any) -> Self:
        """Every field that is not given refuses to be read, and so does each method that needs it."""
        lacking = (one.name for one in fields(cls) if one.name not in given)  # type: ignore[arg-type]
        refused = {name: Refused(str(NotSaved.of("this" if name[0] == "_" else name))) for name in lacking}
        return cls(**given, **refused)

    if not TYPE_CHECKING:  # a type checker would take any attribute to exist

        def __getattr__(self, name):  # noqa: ANN001, ANN204
            raise NotSaved.of(name)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SavedResult(Loaded, Result):
    """A fit that was loaded. It has what every `Result` has, but `resids` and `spec`.

    It also has the estimator's own attributes that are one number or one test, such as `rsquared` and `hansen`.

    Attributes
    ----------
    statistics : dict
        The counts, measures of fit and tests at the foot of its table, by their labels.
    """

    statistics: dict[str, Any]
    _attributes: dict[str, Any]
    _name: str
    _outcome: str
    _tidy: pd.DataFrame  # at 95%
    _tidy_cov: pd.DataFrame
    _df: np.ndarray | None  # None where the intervals are not those of a t or a normal
    _hidden: list[Any]
    _on_request: dict[str, Any]
    _by_equation: dict[str, dict[str, Any]]
    _summary: Summary

    if not TYPE_CHECKING:

        def __getattr__(self, name):  # noqa: ANN001, ANN204
            attributes = object.__getattribute__(self, "__dict__").get("_attributes", {})
            return attributes[name] if name in attributes else super().__getattr__(name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._attributes]

    def summary(self) -> Summary:
        """The summary as it was when saved."""
        return self._summary

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each estimate, with the columns estimate, se, stat, pvalue, lower and upper."""
        check_level(level)
        if level == 0.95:
            return self._tidy.copy()
        if self._df is None:
            raise NotSaved.of("intervals of this estimator but at level=0.95")
        return super().tidy(level)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of `params`."""
        return self._of_params(0.95)["pvalue"]

    def conf_int(self, level: float = 0.95, method: str = "wald") -> pd.DataFrame:
        """Confidence intervals for `params`, in the columns lower and upper. Other methods need the model."""
        if method != "wald":
            raise NotSaved.of(f"intervals by method={method!r}")
        return self._of_params(level)[["lower", "upper"]]

    def _of_params(self, level: float) -> pd.DataFrame:
        tidy, params = self.tidy(level), self.params
        if tidy.index.equals(params.index):
            return tidy
        if params.index.isin(tidy.index).all():
            return tidy.loc[params.index]
        return super().conf_int(level).assign(pvalue=super().pvalues)

    def _estimates(self) -> tuple[pd.Series, pd.DataFrame]:
        return self._tidy["estimate"].copy(), self._tidy_cov.copy()

    def _degrees(self) -> np.ndarray:
        return super()._degrees() if self._df is None else self._df

    def _title(self) -> str:
        return self._name

    def _dependent(self) -> str:
        return self._outcome

    def _statistics(self) -> dict[str, Any]:
        return self.statistics

    def _statistics_on_request(self) -> dict[str, Any]:
        return self._on_request

    def _equation_statistics(self, equation: str) -> dict[str, Any] | None:
        return self._by_equation.get(equation)

    def _nuisance(self) -> list[Any]:
        return self._hidden


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SavedBootstrap(SavedResult):
    """A loaded bootstrap, with its `draws` of the estimates."""

    draws: pd.DataFrame

    def conf_int(self, level: float = 0.95, method: str = "normal") -> pd.DataFrame:
        """Intervals: "normal", or "percentile" from the quantiles of the draws."""
        check_choice("method", method, ["normal", "percentile"])
        if method == "normal":
            return super().conf_int(level)
        return BootstrapResult.conf_int(self, level, method)  # type: ignore[arg-type]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SavedVar(SavedResult, Responding):
    """A loaded VAR. It gives responses with Monte Carlo or delta bands."""

    system: VarSystem
    _common_shocks: bool  # whether its errors allow for shocks that it may share with other fits

    def _paths(self, request: Request, bands: Bands) -> Paths:
        if bands.method == "bootstrap":
            raise NotSaved.of("bootstrap bands")
        if isinstance(request.identify, Proxy):
            raise NotSaved.of("responses under an outside instrument")
        return super()._paths(request, bands)

    @classmethod
    def _paired(cls, fits: Mapping[Any, Self]) -> dict[Any, Self]:
        if any(fit._common_shocks for fit in fits.values()):
            raise NotSaved.of("the joint responses of groups that share each period's shocks")
        return {}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SavedThresholdVar(SavedResult, ThresholdResult):
    """A loaded threshold VAR. It gives the responses of its regimes."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SavedEffects(SavedResult):
    """A loaded event study or local projection."""

    _paths: dict[str, Path]  # by term; the first is the main one
    _by_event_time: bool

    @property
    def effects(self) -> pd.DataFrame:
        """A row for each event time or horizon, with estimate, se and the 95% bounds lower and upper."""
        return self.bands()

    @property
    def effects_cov(self) -> pd.DataFrame:
        """The covariance of `effects`."""
        path = next(iter(self._paths.values()))
        return pd.DataFrame(path.cov.copy(), path.index, path.index)

    def bands(
        self, level: float = 0.95, *, simultaneous: bool = False, seed: int = 0, term: str | None = None
    ) -> pd.DataFrame:
        """`effects` at any level, or those of another `term`. A `simultaneous` band covers all its rows at once."""
        if term is not None and term not in list(self._paths):
            raise unknown("shock term", term, self._paths)
        return self._paths[term or next(iter(self._paths))].bands(level, simultaneous, seed)

    def plot(
        self,
        compare: Mapping[str, Any] | None = None,
        *,
        label: str | None = None,
        level: float = 0.95,
        simultaneous: bool = False,
        seed: int = 0,
        term: str | None = None,
        labels: Mapping[str, str] | None = None,
        figsize: plots.Size = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """The effects and their intervals, as the original's `plot` draws them."""
        options: dict[str, Any] = {"level": level, "simultaneous": simultaneous, "seed": seed}
        own, name = self.bands(term=term, **options), display_names(labels)
        figure, ax = plots.single_axes(ax, figsize)
        draw_paths(
            ax, own, label or self._name.rpartition(": ")[2], compare, bars=self._by_event_time, **options
        )
        if self._by_event_time:
            ax.axvline(-0.5, color="0.6", linewidth=0.7, linestyle="--", zorder=1)
            plots.label_axes(ax, x="Periods since the event", y=f"Effect on {name(self._outcome)}")
        else:
            shock = name(term or next(iter(self._paths)))
            plots.label_axes(ax, x="Horizon", y=f"Response of {name(self._outcome)} to {shock}")
        return figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SavedSplit(Loaded, SplitResult):
    """A loaded split, whose groups are loaded fits."""

    _summary: Summary

    def summary(self) -> Summary:
        """The summary as it was when saved."""
        return self._summary


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SavedWindows(Loaded, RollingResult):
    """Loaded rolling windows, each a loaded fit."""

    _summary: Summary

    def summary(self) -> Summary:
        """The summary as it was when saved."""
        return self._summary


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SavedTest(Loaded, DiagnosticResult):
    """A loaded panel test."""

    _printed: Table

    def summary(self, labels: Mapping[str, str] | None = None) -> Table:
        """The table as it was when saved. `labels` gives display names to variables and tests."""
        display = display_names(labels)
        keys = {printed: key for key, printed in self._names.items()}

        def name(printed: str) -> str:
            return display(keys.get(printed, printed), printed)

        return replace(self._printed, cells=self._printed.cells.rename(index=name, columns=name))
