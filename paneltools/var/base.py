"""What the result of every panel VAR offers, whichever estimator gave it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, as_names, check_flags, check_level
from paneltools.core.formula import Terms
from paneltools.core.inference import wald_test
from paneltools.core.labels import ordered_index
from paneltools.core.panel import Panel
from paneltools.core.parallel import Replications
from paneltools.core.result import BY_ROW, Result
from paneltools.core.snapshot import Snapshot
from paneltools.report.numbers import format_frame
from paneltools.report.plots import AxesGrid, Size
from paneltools.report.tables import Table
from paneltools.resample.draws import resample
from paneltools.var.bands import Bands, Point
from paneltools.var.dynamics import Request
from paneltools.var.forecast import forecast
from paneltools.var.history import decompose, plot_parts
from paneltools.var.identify import Identification, Signs
from paneltools.var.levels import Equations, Levels
from paneltools.var.responding import Responding
from paneltools.var.rows import PERIOD_MEAN, as_one_entity
from paneltools.var.system import VarSystem, refuse_proxy
from paneltools.var.terms import VarTerms

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class VarResult(Responding, Result):
    """A fitted VAR. `params` and `cov` are indexed by (equation, term), and `resids` has a column an equation.

    Attributes
    ----------
    system : VarSystem
        The dynamics alone.
    """

    system: VarSystem
    _terms: VarTerms
    _regressors: Terms  # of all equations, as their coding is on record
    _source: Snapshot = field(metadata=BY_ROW)

    def granger(self) -> pd.DataFrame:
        """Wald tests that a variable's terms, with any current value, are all zero in an equation.

        Rows are (equation, excluded), where "all" is every other formula variable: stat, df, pvalue.
        """
        terms, params, cov, rows = self._terms, self.params, self.cov.to_numpy(), {}
        for dependent in terms.endogenous:
            others = [
                one for one in (terms.factors if terms.exog_lags else terms.endogenous) if one != dependent
            ]
            if not others:
                continue
            for label, excluded in [*((f.name, [f]) for f in others), ("all", others)]:
                names = [f.lagged(lag).name for f, lag in terms.regressors(dependent) if f in excluded]
                at = [
                    params.index.get_loc((dependent.name, name))
                    for term in names
                    for name in self._names_of(term)
                ]
                test = wald_test(params.to_numpy()[at], cov[np.ix_(at, at)])
                rows[dependent.name, label] = test.stat, test.df, test.pvalue
        index = ordered_index(list(rows), ["equation", "excluded"])
        return pd.DataFrame(list(rows.values()), index=index, columns=["stat", "df", "pvalue"])

    def history(self, identify: Identification = None) -> pd.DataFrame:
        """The historical decomposition: each row of the data as a sum of what each source has added to it.

        A source's part is c(t) = A1 c(t-1) + ... + Ap c(t-p) + its push at t, from zero at an entity's first row
        and after a gap. The sources are the shocks of `identify`, as in `irf`; "other shocks" under a `Proxy`;
        each variable without an equation; and "baseline", the rest: effects, controls and starting values.

        Returns
        -------
        DataFrame
            The rows used, on the data's index, with columns (variable, source).

        Examples
        --------
        >>> list(pt.pvar("cfk + ik", pt.datasets.investment_panel(firms=300)).history()["ik"])
        ['cfk', 'ik', 'baseline']
        """
        parts = self._history(self._source.panel(), identify)
        return parts.set_axis(self.resids.index[parts.index])

    def plot_history(
        self,
        entity: Any = None,
        variables: Sequence[str] | str | None = None,
        *,
        identify: Identification = None,
        labels: Mapping[Any, str] | None = None,
        sharey: bool | str = False,
        figsize: Size = None,
        ax: AxesGrid = None,
    ) -> "Figure":
        """One entity's `history` as stacked bars, with a panel for each of `variables` (by default all).

        One time series needs no `entity`. `labels` may rename the entity, the variables and the sources, and
        a key such as "gdp shock" names that shock alone.
        """
        panel, dynamics = self._source.panel(), self.system._dynamics
        names = [dynamics.variables[dynamics.equation_of(name)] for name in as_names("variables", variables)]
        parts = self._history(panel, identify)
        parts = parts[list(dict.fromkeys(names or dynamics.variables))]
        return plot_parts(
            parts, dynamics.variables, panel, entity, bool(self.nentities), labels, sharey, figsize, ax
        )

    def forecast(
        self,
        horizon: int = 1,
        *,
        future: pd.DataFrame | None = None,
        time_effect: str = "last",
        intervals: bool = False,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Forecasts for each entity, for the `horizon` periods after its last complete row in the subset.

        The equations run forward without shocks. An entity's effect is the mean of its residuals in levels.

        Parameters
        ----------
        horizon : int
            How many periods.
        future : DataFrame, optional
            Rows after the data's, with the columns behind `exog`, `predetermined` and `controls`. Its
            values of the variables that have an equation are not used.
        time_effect : {"last", "mean"}
            The period effect beyond the sample: the last one estimated, or their mean.
        intervals, level : bool, float
            Add normal intervals. They allow for the shocks and period effects to come, and for the error in the
            entity's effect. The slopes and the values in `future` count as known.

        Returns
        -------
        DataFrame
            Rows (entity, period), and a column for each variable with an equation. With `intervals`, the
            columns are (variable, estimate | se | lower | upper).

        Examples
        --------
        >>> fit = pt.pvar("cfk + ik", pt.datasets.investment_panel(firms=300))
        >>> fit.forecast(horizon=2).shape
        (600, 2)
        """
        check_flags(intervals=intervals)
        check_level(level)
        if level != 0.95 and not intervals:
            raise PanelError("level= belongs to forecast intervals. Add intervals=True.")
        past = self._source.panel()
        if future is not None and not self.nentities:
            future = as_one_entity(Panel(future, None, self.spec.time)).data
        frame = forecast(
            self._equations(past), past, horizon, future, time_effect, level if intervals else None
        )
        return frame if self.nentities else frame.droplevel(0)

    def _history(self, panel: Panel, identify: Identification) -> pd.DataFrame:
        if isinstance(identify, Signs):
            raise PanelError(
                "history needs one model, and the median under Signs is not one. Identify by the formula's order, "
                '"long_run" or a Proxy.'
            )
        request = Request(horizon=0, identify=identify)
        shocks, points = self._shocks(panel), self._points(panel, request)
        return decompose(self._terms, panel, self.spec._scope, shocks, points, request)

    # What an estimator may override

    def _bootstrap(self, bands: Bands) -> Replications[np.ndarray]:
        """The resampler: the specification's `_point` of the dynamics in each draw of entities, or of clusters."""
        panel = self._source.panel()
        groups = panel.unit_groups(*self.spec._correlated_by(panel))
        options: dict[str, Any] = {"seed": bands.seed, "n_jobs": bands.n_jobs, "progress": bands.progress}
        return resample(self.spec._prepare(panel), self.spec._point, bands.draws, groups=groups, **options)

    def _point(self, request: Request) -> Point:
        refuse_proxy(request, Bands(None))
        return self.system._point(request)

    def _points(self, panel: Panel, request: Request) -> np.ndarray:
        """One point of the dynamics for all of the panel's entities, or one for each."""
        return self._point(request).values[None]

    def _equations(self, panel: Panel) -> Equations:
        params = self.params
        slopes = pd.DataFrame({name: params[name] for name in self.system.variables}).fillna(0.0)
        points = self._points(panel, Request(horizon=0))
        return Equations(
            self._terms, self._regressors, self.spec._scope, slopes.index, slopes.to_numpy()[None], points
        )

    def _shocks(self, panel: Panel) -> np.ndarray:
        """(row, equation): the residuals in levels, net of the effects, on the rows used."""
        levels = Levels(self._equations(panel), panel, panel.nrows)
        shocks = levels.shocks.reshape(len(levels.shocks), -1)[:, levels.grid.cells].T
        return np.where(self.resids.isna(), np.nan, shocks)

    def _names_of(self, term: str) -> list[str]:
        """The coefficients through which a variable at one lag enters an equation."""
        return [term]

    def _nuisance(self) -> list[Any]:
        return [label for label in self.params.index if label[1].startswith(PERIOD_MEAN)]

    def _title(self) -> str:
        form = "recursive" if self._terms.recursive else "reduced form"
        return f"Panel VAR, {form}" if self.nentities else f"VAR, {form}"

    def _description(self) -> dict[str, Any]:
        exog = {"Without an equation": ", ".join(self.system.exog)} if self.system.exog else {}
        return {"Formula": self.spec.formula, **exog, "Lags": self.spec.lags}

    def _statistics(self) -> dict[str, Any]:
        counts = super()._statistics() if self.nentities else {"Observations": self.nobs}
        return {**counts, "Largest root": float(self.roots[0])}

    def _equation_statistics(self, equation: str) -> dict[str, Any]:
        return {}

    def _tables(self) -> list[Table]:
        tidy = self.tidy().drop(index=self._nuisance()).rename_axis([None, None])
        tables = [
            self._coefficient_table(tidy.loc[y], title=f"Equation of {y}") for y in self.system.variables
        ]
        return [
            *tables,
            Table(format_frame(self.sigma), title="Covariance of the shocks"),
            *self._granger_tables(),
        ]

    def _granger_tables(self) -> list[Table]:
        if (granger := self.granger()).empty:
            return []
        cells = format_frame(granger, {"stat": 2, "pvalue": 3}).set_axis(["chi2", "df", "p-value"], axis=1)
        return [Table(cells.rename_axis(["Equation", "Excluded"]), title="Granger tests")]
