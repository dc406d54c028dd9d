"""What the result of every panel VAR offers, whichever estimator gave it."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from paneltools.core.errors import unknown
from paneltools.core.formula import Terms
from paneltools.core.inference import wald_test
from paneltools.core.labels import ordered_index
from paneltools.core.parallel import Replications
from paneltools.core.result import BY_ROW, Result
from paneltools.core.snapshot import Snapshot
from paneltools.report.numbers import format_frame
from paneltools.report.tables import Table
from paneltools.resample.draws import resample
from paneltools.var.bands import Bands
from paneltools.var.dynamics import Request
from paneltools.var.forecast import forecast
from paneltools.var.responses import ResponseGroups, Responses
from paneltools.var.system import VarSystem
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

    def plot_roots(self, *, ax: "Axes | None" = None) -> "Figure":
        """The companion matrix's eigenvalues in the unit circle."""
        return self.system.plot_roots(ax=ax)

    def long_run(self, level: float = 0.95, *, feedback: bool = True) -> pd.DataFrame:
        """The sum of the responses to a unit impulse: rows (impulse, response); estimate, se, lower, upper."""
        return self.system.long_run(level, feedback=feedback)

    def granger(self) -> pd.DataFrame:
        """Wald tests that a variable's terms, with any current value, are all zero in an equation.

        Rows are (equation, excluded), where "all" is every other formula variable: stat, df, pvalue.
        """
        terms, params, cov, rows = self._terms, self.params, self.cov.to_numpy(), {}
        for dependent in terms.endogenous:
            others = [factor for factor in terms.factors if factor != dependent]
            for label, excluded in [*((f.name, [f]) for f in others), *[("all", others)] * bool(others)]:
                names = [f.lagged(lag).name for f, lag in terms.regressors(dependent) if f in excluded]
                at = [params.index.get_loc((dependent.name, name)) for name in names]
                test = wald_test(params.to_numpy()[at], cov[np.ix_(at, at)])
                rows[dependent.name, label] = test.stat, test.df, test.pvalue
        index = ordered_index(list(rows), ["equation", "excluded"])
        return pd.DataFrame(list(rows.values()), index=index, columns=["stat", "df", "pvalue"])

    def _bootstrap(self, bands: Bands) -> Replications[np.ndarray]:
        """The resampler: the specification's `_point` of the dynamics in each draw of entities."""
        panel = self._source.panel()
        sample = self.spec._prepare(panel)
        options: dict[str, Any] = {"seed": bands.seed, "n_jobs": bands.n_jobs, "progress": bands.progress}
        return resample(sample, self.spec._point, bands.draws, groups=panel.unit_groups(), **options)

    def irf(
        self,
        horizon: int = 10,
        *,
        shock: str = "sd",
        cumulative: bool = False,
        feedback: bool = True,
        kind: str = "orthogonal",
        bands: str | None = "montecarlo",
        draws: int = 1000,
        level: float = 0.95,
        simultaneous: bool = False,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Responses:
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
        bands : {"montecarlo", "bootstrap", "delta", None}
            Normal draws of the coefficients and shock sizes together; refits on resampled entities; or a
            linear approximation.
        draws, level : int, float
            How many draws, and the bands' coverage.
        simultaneous : bool
            Widen each band to cover its whole path at once (sup-t).
        seed, n_jobs, progress
            The draws depend on `seed` alone. The last two serve the bootstrap.

        References
        ----------
        Pesaran and Shin (1998), Economics Letters 58, 17-29. Montiel Olea and Plagborg-Møller (2019), Journal
        of Applied Econometrics 34, 1-17.

        Examples
        --------
        >>> fit = pt.pvar("ik ~ cfk + ds", pt.datasets.investment_panel(firms=300), exog=["ds"])
        >>> responses = fit.irf(horizon=5, shock="unit", level=0.90)
        >>> responses.path("cfk", "cfk").loc[0].tolist()
        [1.0, 0.0, 1.0, 1.0]
        """
        request = Request(horizon=horizon, shock=shock, cumulative=cumulative, feedback=feedback, kind=kind)
        options = Bands(bands, draws, level, simultaneous, seed, n_jobs, progress)
        return self.system._responses(request, options, self._bootstrap)

    def fevd(
        self,
        horizon: int = 10,
        *,
        bands: str | None = "montecarlo",
        draws: int = 1000,
        level: float = 0.95,
        simultaneous: bool = False,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Responses:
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
        return self.system._responses(Request(horizon=horizon, shares=True), options, self._bootstrap)

    @staticmethod
    def _compare_responses(
        fits: Mapping[Any, "VarResult"], independent: bool, **options: Any
    ) -> ResponseGroups:
        """The `irf` of a split. Each group has its own seed, so that their draws are independent."""
        known = [name for name in inspect.signature(VarResult.irf).parameters if name != "self"]
        for name in sorted(options.keys() - set(known)):
            raise unknown("argument of irf", name, known)
        wanted = {name: options.pop(name) for name in Request.__annotations__ if name in options}
        request, bands = Request(**wanted), Bands(options.pop("bands", "montecarlo"), **options)
        paths = {
            group: fit.system._paths(request, replace(bands, seed=bands.seed + at), fit._bootstrap)
            for at, (group, fit) in enumerate(fits.items())
        }
        return ResponseGroups._of(
            next(iter(fits.values())).system._dynamics, paths, request, bands, independent
        )

    def forecast(
        self, horizon: int = 1, *, future: pd.DataFrame | None = None, time_effect: str = "last"
    ) -> pd.DataFrame:
        """Point forecasts for each entity, for the `horizon` periods after its last complete row in the subset.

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

        Returns
        -------
        DataFrame
            Rows (entity, period), and a column for each variable with an equation.

        Examples
        --------
        >>> fit = pt.pvar("cfk + ik", pt.datasets.investment_panel(firms=300))
        >>> fit.forecast(horizon=2).shape
        (600, 2)
        """
        params = self.params
        coefs = pd.DataFrame({name: params[name] for name in self.system.variables}).fillna(0.0)
        past, scope = self._source.panel(), self.spec._scope
        return forecast(
            self.system, coefs, self._terms, self._regressors, past, scope, horizon, future, time_effect
        )

    def _granger_tables(self) -> list[Table]:
        if (granger := self.granger()).empty:
            return []
        cells = format_frame(granger, {"stat": 2, "pvalue": 3}).set_axis(["chi2", "df", "p-value"], axis=1)
        return [Table(cells.rename_axis(["Equation", "Excluded"]), title="Granger tests")]
