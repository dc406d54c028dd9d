"""What the result of every panel VAR offers, whichever estimator gave it."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, as_names, check_flags, check_level, unknown, warn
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
from paneltools.var.bands import Bands, Paths, Point
from paneltools.var.dynamics import Request
from paneltools.var.forecast import forecast
from paneltools.var.groups import ResponseGroups
from paneltools.var.history import decompose, plot_parts
from paneltools.var.identify import Identification, Signs
from paneltools.var.levels import Equations, Levels
from paneltools.var.responses import Responses
from paneltools.var.rows import PERIOD_MEAN, as_one_entity
from paneltools.var.system import VarSystem, refuse_proxy
from paneltools.var.terms import VarTerms

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class VarResult(Result):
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

    @property
    def sigma(self) -> pd.DataFrame:
        """The covariance of the shocks in levels. A recursive system's responses use only its diagonal."""
        return self.system.sigma

    @property
    def roots(self) -> np.ndarray:
        """The moduli of the companion matrix's eigenvalues, largest first."""
        return self.system.roots

    @property
    def is_stable(self) -> bool:
        """Whether every root is below 1."""
        return self.system.is_stable

    def plot_roots(
        self, *, labels: Mapping[str, str] | None = None, figsize: Size = None, ax: "Axes | None" = None
    ) -> "Figure":
        """The companion matrix's eigenvalues in the unit circle."""
        return self.system.plot_roots(labels=labels, figsize=figsize, ax=ax)

    def long_run(
        self, level: float = 0.95, *, feedback: bool = True, at: float | None = None
    ) -> pd.DataFrame:
        """The sum of the responses to a unit impulse: rows (impulse, response); estimate, se, lower, upper."""
        return self._at(at)._long_run(level, feedback)

    def granger(self) -> pd.DataFrame:
        """Wald tests that a variable's terms, with any current value, are all zero in an equation.

        Rows are (equation, excluded), where "all" is every other formula variable: stat, df, pvalue.
        """
        terms, params, cov, rows = self._terms, self.params, self.cov.to_numpy(), {}
        for dependent in terms.endogenous:
            others = [
                one for one in (terms.factors if terms.exog_lags else terms.endogenous) if one != dependent
            ]
            for label, excluded in [*((f.name, [f]) for f in others), *[("all", others)] * bool(others)]:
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

    def irf(
        self,
        horizon: int = 10,
        *,
        shock: str = "sd",
        cumulative: bool = False,
        feedback: bool = True,
        kind: str = "orthogonal",
        identify: Identification = None,
        at: float | Sequence[float] | None = None,
        part: str | None = None,
        bands: str | None = "montecarlo",
        draws: int = 1000,
        level: float = 0.95,
        simultaneous: bool = False,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Any:
        """Impulse responses, and the dynamic multipliers of the variables without an equation.

        R(h) = (I - A0)^-1 (A1 R(h-1) + ... + Ap R(h-p)) from the impact R(0). An impulse in x lasts one period
        and adds (I - A0)^-1 Bh.

        Parameters
        ----------
        horizon : int
            The last period; 0 is the impact.
        shock : {"sd", "unit"}
            An impulse of one standard deviation, or one that moves its own variable by 1 on impact.
        cumulative : bool
            Sum over horizons 0 to h.
        feedback : bool
            False runs the response's equation alone, with the other variables held fixed.
        kind : {"orthogonal", "generalized", "simple"}
            The model's own ordering; Pesaran and Shin's, which needs none; or the reduced form's
            moving-average coefficients, which are for unit impulses whatever `shock` is.
        identify : "long_run", Signs or Proxy, optional
            Instead of the formula's order. Under "long_run" (Blanchard and Quah) a shock has no lasting effect
            on the sums of the variables typed before its own.
        at : float or list of float
            After ``interact=``, the value at which that variable is held. A list gives `ResponseGroups`.
        part : {"common", "own"}, optional
            After ``estimator="mean_group"``, the responses to the part of each shock that the entities share,
            or to the rest (Pedroni).
        bands : {"montecarlo", "bootstrap", "delta", "anderson_rubin", None}
            Normal draws of the coefficients and shock sizes together; refits on resampled entities; a linear
            approximation; or, for a unit shock under a `Proxy`, bands that allow for a weak instrument.
        draws, level : int, float
            How many draws, and the bands' coverage.
        simultaneous : bool
            Widen each band to cover its whole path at once (sup-t).
        seed, n_jobs, progress
            The draws depend on `seed` alone. The last two serve the bootstrap.

        Returns
        -------
        Responses, or ResponseGroups for a list `at`

        References
        ----------
        Pesaran and Shin (1998), Economics Letters 58, 17-29. Montiel Olea and Plagborg-Møller (2019), Journal
        of Applied Econometrics 34, 1-17. Blanchard and Quah (1989), American Economic Review 79, 655-673.
        Pedroni (2013), Econometrics 1, 180-206.

        Examples
        --------
        >>> fit = pt.pvar("ik ~ cfk + ds", pt.datasets.investment_panel(firms=300), exog=["ds"])
        >>> responses = fit.irf(horizon=5, shock="unit", level=0.90)
        >>> responses.path("cfk", "cfk").loc[0].tolist()
        [1.0, 0.0, 1.0, 1.0]
        """
        request = Request(
            horizon=horizon,
            shock=shock,
            cumulative=cumulative,
            feedback=feedback,
            kind=kind,
            identify=identify,
            part=part,
        )
        options = Bands(bands, draws, level, simultaneous, seed, n_jobs, progress)
        return self._responses(request, options, at)

    def fevd(
        self,
        horizon: int = 10,
        *,
        identify: Identification = None,
        at: float | Sequence[float] | None = None,
        bands: str | None = "montecarlo",
        draws: int = 1000,
        level: float = 0.95,
        simultaneous: bool = False,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Any:
        """Each shock's share of a variable's forecast-error variance, at horizons 1 (the impact) to `horizon`.

        The share at h is the shock's sum of squared sd responses over 0 to h-1, divided by that of all shocks.
        Only variables with an equation have shares. The other arguments are those of `irf`.

        Examples
        --------
        >>> fit = pt.pvar("ik ~ cfk", pt.datasets.investment_panel(firms=300))
        >>> float(fit.fevd(horizon=5).path("cfk", "cfk").loc[1, "estimate"])
        1.0
        """
        options = Bands(bands, draws, level, simultaneous, seed, n_jobs, progress)
        return self._responses(Request(horizon=horizon, shares=True, identify=identify), options, at)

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
        figsize: Size = None,
        ax: AxesGrid = None,
    ) -> "Figure":
        """One entity's `history` as stacked bars, with a panel for each of `variables` (by default all).

        One time series needs no `entity`. `labels` may rename the entity, the variables and the sources.
        """
        panel, dynamics = self._source.panel(), self.system._dynamics
        names = [dynamics.variables[dynamics.equation_of(name)] for name in as_names("variables", variables)]
        parts = self._history(panel, identify)
        return plot_parts(
            parts[names or list(dynamics.variables)], panel, entity, bool(self.nentities), labels, figsize, ax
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

    def _responses(self, request: Request, bands: Bands, at: Any) -> Responses | ResponseGroups:
        dynamics = self.system._dynamics
        if isinstance(at, list | tuple | np.ndarray | pd.Series | range) and len(at):
            values = [value.item() if isinstance(value, np.generic) else value for value in at]
            fits = [self._at(value) for value in values]
            paths = {value: fit._paths(request, bands) for value, fit in zip(values, fits, strict=True)}
            return ResponseGroups._of(
                dynamics, paths, request, bands, paired=True, prefix=f"{self.spec.interact} = "
            )
        responses = Responses._of(dynamics, self._at(at)._paths(request, bands), request, bands)
        warn(*responses.warnings)
        return responses if at is None else replace(responses, _subject=f": {self.spec.interact} = {at}")

    def _history(self, panel: Panel, identify: Identification) -> pd.DataFrame:
        if isinstance(identify, Signs):
            raise PanelError(
                "history needs one model, and the median under Signs is not one. Identify by the formula's order, "
                '"long_run" or a Proxy.'
            )
        request = Request(horizon=0, identify=identify)
        shocks, points = self._shocks(panel), self._points(panel, request)
        return decompose(self._terms, panel, self.spec._scope, shocks, points, request)

    @classmethod
    def _compare_responses(
        cls, fits: Mapping[Any, Self], independent: bool, **options: Any
    ) -> ResponseGroups:
        """The `irf` of a split. Groups that are not paired each have a seed, for independent draws."""
        known = [name for name in inspect.signature(VarResult.irf).parameters if name != "self"]
        for name in sorted(options.keys() - set(known)):
            raise unknown("argument of irf", name, known)
        wanted = {name: options.pop(name) for name in Request.__annotations__ if name in options}
        at, paired = options.pop("at", None), cls._paired(fits)
        request, bands = Request(**wanted), Bands(options.pop("bands", "montecarlo"), **options)
        paths = {
            group: fit._at(at)._paths(request, bands if paired else replace(bands, seed=bands.seed + number))
            for number, (group, fit) in enumerate((paired or fits).items())
        }
        dynamics = next(iter(fits.values())).system._dynamics
        return ResponseGroups._of(
            dynamics, paths, request, bands, independent=independent, paired=bool(paired)
        )

    # What an estimator may override

    def _at(self, at: Any) -> Self:
        """The fit whose system is that at one value of the variable of `interact`."""
        if at is not None:
            raise PanelError(
                'at= belongs to a fit with estimator="within" and interact=. Drop it, or refit so.'
            )
        return self

    def _paths(self, request: Request, bands: Bands) -> Paths:
        if request.part is not None:
            raise PanelError('part= belongs to a fit with estimator="mean_group". Drop it, or refit so.')
        return self.system._paths(request, bands, self._bootstrap)

    def _long_run(self, level: float, feedback: bool) -> pd.DataFrame:
        return self.system.long_run(level, feedback=feedback)

    def _bootstrap(self, bands: Bands) -> Replications[np.ndarray]:
        """The resampler: the specification's `_point` of the dynamics in each draw of entities, or of clusters."""
        panel = self._source.panel()
        groups = panel.unit_groups(*self.spec._correlated_by(panel))
        options: dict[str, Any] = {"seed": bands.seed, "n_jobs": bands.n_jobs, "progress": bands.progress}
        return resample(self.spec._prepare(panel), self.spec._point, bands.draws, groups=groups, **options)

    @classmethod
    def _paired(cls, fits: Mapping[Any, Self]) -> dict[Any, Self]:
        """The fits with loadings on the same normals, so that their draws covary as they do; or none."""
        return {}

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
