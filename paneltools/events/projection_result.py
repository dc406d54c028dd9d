"""The result of `local_projection`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, display_names, unknown
from paneltools.core.inference import HypothesisTest
from paneltools.core.result import Result
from paneltools.events.paths import Path, draw_paths
from paneltools.regression.result import FeolsResult
from paneltools.report import plots
from paneltools.report.numbers import format_number
from paneltools.report.tables import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LocalProjectionResult(Result):
    """Responses by horizon.

    `params` and `cov` hold the coefficients of the shock and its interactions at every horizon, named as in
    ``shock[0]`` and ``shock:small[2]``; one that is fixed by construction is left out. `nobs` counts the rows
    used at any horizon, and `resids` has a column for each.

    Attributes
    ----------
    fits : dict
        Each horizon's `feols` result, with its controls, sample and first stage. These and `resids` are the
        plain regressions', also under ``debias=True``.
    """

    fits: dict[int, FeolsResult]
    _terms: list[str]  # the shock first, then its interactions
    _stacked: Path  # every horizon of the first term, then of the second, ...
    _is_free: np.ndarray  # which of those are in `params`

    @property
    def effects(self) -> pd.DataFrame:
        """The shock's coefficient by horizon (0 is the impact), with se and the 95% bounds lower and upper."""
        return self._path().bands()

    @property
    def effects_cov(self) -> pd.DataFrame:
        """The covariance of `effects` across horizons."""
        path = self._path()
        return pd.DataFrame(path.cov, path.index, path.index)

    @property
    def pretrend(self) -> HypothesisTest:
        """The chi-squared test that the placebo responses, at negative horizons, are all zero."""
        return self._path().pretrend

    def joint_test(
        self,
        horizons: Iterable[int] | None = None,
        *,
        term: str | None = None,
        at: Mapping[str, Any] | None = None,
    ) -> HypothesisTest:
        """The chi-squared test of no response at `horizons`: by default all from 0 on. See `bands` for the rest."""
        path = self._path(term, at)
        chosen = (
            list(path.index[path.index >= 0]) if horizons is None else np.ravel(np.array(horizons)).tolist()
        )
        for horizon in chosen:
            if horizon not in path.index:
                raise unknown("horizon", horizon, path.index)
        return path.test(path.index.isin(chosen))

    def bands(
        self,
        level: float = 0.95,
        *,
        simultaneous: bool = False,
        seed: int = 0,
        term: str | None = None,
        at: Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """A response by horizon, in the columns estimate, se, lower and upper.

        Parameters
        ----------
        level : float
            The coverage.
        simultaneous : bool
            Whether the band covers all horizons at once (sup-t, simulated from `seed`).
        term : str, optional
            An interaction of the shock, such as ``"shock:small"``, for its coefficient.
        at : dict, optional
            Values of the variables that interact with the shock, such as ``{"small": 1}``, for the whole
            response there. Those not named are at their means.
        """
        return self._path(term, at).bands(level, simultaneous, seed)

    def plot(
        self,
        compare: Mapping[str, Any] | None = None,
        *,
        label: str = "Local projection",
        level: float = 0.95,
        simultaneous: bool = False,
        seed: int = 0,
        term: str | None = None,
        at: Mapping[str, Any] | None = None,
        labels: Mapping[str, str] | None = None,
        figsize: plots.Size = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """The response and its band by horizon.

        Parameters
        ----------
        compare : dict, optional
            Results or frames to overlay under their labels, such as a VAR's response to a unit shock:
            ``{"VAR": var.irf(shock="unit").path("ds", "ik")}``.
        label : str
            This response's name in the legend.
        level, simultaneous, seed, term, at
            As in `bands`.
        labels : dict, optional
            Display names for the outcome and the shock.
        figsize, ax : optional
            The size in inches, or the axes to draw on.
        """
        options: dict[str, Any] = {"level": level, "simultaneous": simultaneous, "seed": seed}
        own = self.bands(term=term, at=at, **options)
        figure, ax = plots.single_axes(ax, figsize)
        draw_paths(ax, own, label, compare, bars=False, **options)
        outcome, shock = (display_names(labels)(name) for name in (self._dependent(), term or self._terms[0]))
        plots.label_axes(ax, x="Horizon", y=f"Response of {outcome} to {shock}")
        return figure

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of `tstats`, each from its own horizon's t."""
        return self.tidy()["pvalue"]

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Confidence intervals for `params`, in the columns lower and upper."""
        return self.tidy(level)[["lower", "upper"]]

    @property
    def _nearest(self) -> FeolsResult:
        fits = self.fits
        return fits[min(fits, key=abs)]

    def _path(self, term: str | None = None, at: Mapping[str, Any] | None = None) -> Path:
        if at is None:
            if term is not None and term not in self._terms:
                raise unknown("shock term", term, self._terms)
            weights = np.eye(len(self._terms))[self._terms.index(term or self._terms[0])]
        elif term is not None or not isinstance(at, Mapping):
            raise PanelError('Give either term=, or at= with a dict such as {"small": 1}.')
        else:
            interactions = self._nearest._interactions
            values = {interactions.factor(name): value for name, value in at.items()}
            weights = interactions.slope(interactions.terms[self._terms[0]], values, self._terms)
        stacked, count = self._stacked, len(self.spec.horizons)
        combine = np.kron(weights, np.eye(count))
        cov = combine @ stacked.cov @ combine.T
        return Path(stacked.index[:count], combine @ stacked.estimates, cov, stacked.df[:count])

    def _degrees(self) -> np.ndarray:
        return self._stacked.df[self._is_free]

    def _column(self, label: Any) -> str:
        return str(label).rpartition("[")[0]

    def _title(self) -> str:
        return "Local projection with instruments" if self._nearest.first_stage else "Local projection"

    def _dependent(self) -> str:
        return self.spec._model.outcome.name

    def _description(self) -> dict[str, Any]:
        name = self._dependent()
        outcome = f"{name}(t+h) - {name}(t-1)" if self.spec.cumulative else f"{name}(t+h)"
        facts = self._nearest._description() | {"Dependent variable": outcome}
        return facts | ({"Bias correction": "split-panel jackknife"} if self.spec.debias else {})

    def _statistics(self) -> dict[str, Any]:
        facts = self._setup.effect_rows() | super()._statistics()
        if self.spec.horizons[-1] >= 0:
            facts["No response"] = self.joint_test()
        return facts | ({"Pre-trend": self.pretrend} if self.pretrend.df else {})

    def _tables(self) -> list[Table]:
        tidy, fits, tables = self.tidy(), self.fits, []
        for term in self._terms:
            horizons = {f"{term}[{h}]": h for h in fits if f"{term}[{h}]" in tidy.index}
            rows = tidy.loc[list(horizons)].rename(index=horizons).rename_axis("Horizon")
            cells = self._coefficient_table(rows).cells
            cells["Rows"] = [format_number(fits[horizon].nobs) for horizon in rows.index]
            if term in self._nearest.first_stage:
                tests: list[Any] = [fits[horizon].first_stage_tests for horizon in rows.index]
                cells["First-stage F"] = [format_number(test.loc[term, "f"], 1) for test in tests]
            tables.append(Table(cells, title=f"Response to {term}"))
        return tables

    def _notes(self) -> list[str]:
        count = len(self.spec.horizons)
        fixed = self._stacked.index[:count][~self._is_free[:count]]
        if fixed.empty:
            return []
        return [f"Fixed by construction, and not shown: horizon {', '.join(map(str, fixed))}."]
