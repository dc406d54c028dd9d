"""A VAR's coefficients and shocks, estimated or typed in, and what follows from them alone."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, display_names, unknown, warn
from paneltools.core.frozen import Reported
from paneltools.core.inference import critical_value, delta_method, interval_frame
from paneltools.report.numbers import format_frame, format_number
from paneltools.report.plots import COLORS, Size, label_axes, single_axes
from paneltools.report.tables import Table
from paneltools.var.bands import Bands, Bootstrap, Paths, Point, response_paths
from paneltools.var.dynamics import Dynamics, Request
from paneltools.var.identify import Identification, Proxy
from paneltools.var.responses import Responses
from paneltools.var.typed import read_coefficients, read_sigma

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class VarSystem(Reported):
    """The system y(t) = A0 y(t) + A1 y(t-1) + ... + B0 x(t) + B1 x(t-1) + ... + u(t).

    Build one with `from_params`, or take a fit's `system`.
    """

    _dynamics: Dynamics
    _coefs: np.ndarray  # flat (lag, equation, variable)
    _moments: np.ndarray  # the lower triangle of sigma, then the variance of each x; NaN where not given
    _cov: np.ndarray | None = None  # of both, if they are estimates
    _loadings: np.ndarray | None = None  # (period, both): a root of `_cov`, for draws shared with others

    @classmethod
    def from_params(
        cls,
        params: Mapping[str, Mapping[str, float]],
        sigma: Any = None,
        *,
        sd: Mapping[str, float] | None = None,
    ) -> "VarSystem":
        """A system from published coefficients.

        Parameters
        ----------
        params : dict
            {equation: {term: coefficient}}, with terms named "x" and "L2.x". A variable without an equation
            is exogenous. An "Intercept" is ignored.
        sigma : array or DataFrame, optional
            The covariance of the equations' shocks, for sd responses. If an equation holds another's current
            value, the system is recursive and only the diagonal counts.
        sd : dict, optional
            Standard deviations by variable: of uncorrelated shocks, and of the exogenous variables.

        Examples
        --------
        >>> params = {"ik": {"cfk": 0.07, "L1.ik": 0.14, "ds": 0.16}, "cfk": {"L1.cfk": 0.3}}
        >>> responses = pt.VarSystem.from_params(params).irf(horizon=2, shock="unit")
        >>> responses.path("cfk", "ik")["estimate"].round(4).tolist()
        [0.07, 0.0308, 0.0106]
        """
        entries = read_coefficients(params)
        variables = tuple(params)
        exog = tuple(dict.fromkeys(name for _, _, name in entries if name not in variables))
        recursive = any(lag == 0 and name in variables for lag, _, name in entries)
        dynamics = Dynamics(variables, exog, max([1, *(lag for lag, _, _ in entries)]), recursive)
        coefs = np.zeros(dynamics.ncoefs)
        for entry, value in entries.items():
            coefs[dynamics.position(*entry)] = value
        if abs(np.linalg.det(dynamics.current(coefs[None])[0])) < 1e-12:
            raise PanelError(
                "The current values cannot be solved for: I - A0 is singular. Check the coefficients."
            )
        if not (sd is None or hasattr(sd, "items")):
            raise PanelError('sd takes a dict by variable, as in {"y": 0.2}.')
        sd = {} if sd is None else dict(sd)
        if near := [name for name in exog if name.lower() in map(str.lower, variables)]:
            raise unknown("equation for", near[0], variables)
        for name, value in sd.items():
            if name not in (*variables, *exog):
                raise unknown("variable", name, (*variables, *exog))
            if not value > 0 or (sigma is not None and name in variables):
                raise PanelError(
                    f"The sd of {name!r} must be positive, and given in sigma or in sd, not both."
                )
        variances = np.array([sd.get(name, np.nan) ** 2 for name in (*variables, *exog)])
        matrix = np.diag(variances[: len(variables)]) if sigma is None else read_sigma(sigma, variables)
        moments = np.r_[matrix[np.tril_indices(len(variables))], variances[len(variables) :]]
        return cls(_dynamics=dynamics, _coefs=coefs, _moments=moments)

    @property
    def variables(self) -> tuple[str, ...]:
        """The variables with an equation."""
        return self._dynamics.variables

    @property
    def exog(self) -> tuple[str, ...]:
        """The variables without one."""
        return self._dynamics.exog

    @property
    def lags(self) -> int:
        """The lag order."""
        return self._dynamics.lags

    @property
    def sigma(self) -> pd.DataFrame:
        """The covariance of the equations' shocks, in levels."""
        matrix = self._dynamics.sigma(self._moments[None])[0]
        return pd.DataFrame(matrix, index=list(self.variables), columns=list(self.variables))

    @cached_property
    def _eigenvalues(self) -> np.ndarray:
        point = np.r_[self._coefs, np.zeros(len(self._moments))]
        return np.linalg.eigvals(self._dynamics.companion(point[None])[0])

    @property
    def roots(self) -> np.ndarray:
        """The moduli of the companion matrix's eigenvalues, largest first."""
        return np.sort(np.abs(self._eigenvalues))[::-1]

    @property
    def is_stable(self) -> bool:
        """Whether every root is below 1, so that responses die out."""
        return bool(self.roots[0] < 1)

    def _doubts(self) -> list[str]:
        if self.is_stable:
            return []
        return [
            f"The VAR is unstable: its largest root is {self.roots[0]:.3f}, so responses do not die out and no "
            "long run exists. Difference the most persistent variable."
        ]

    def _point(self, request: Request) -> Point:
        """The system as a point of its `Dynamics`."""
        dynamics, size = self._dynamics, len(self._coefs)
        dynamics.shocks(request.identify)  # which refuses what does not fit this system
        if request.identify == "long_run" and not self.is_stable:
            raise PanelError(
                f'identify="long_run" needs a stable VAR, and the largest root is {self.roots[0]:.3f}. Difference '
                "the variables whose levels the shocks move for good."
            )
        lacking = np.isnan(self._moments)
        if request.shares or request.is_unit:
            lacking[len(lacking) - len(self.exog) :] = False
        if lacking.any() and not (
            request.is_unit and request.kind != "generalized" and request.identify is None
        ):
            raise PanelError(
                "These responses need the size of each shock. Give from_params a sigma, with sd= for any "
                'variable without an equation, or ask for irf(shock="unit").'
            )
        moments = np.nan_to_num(self._moments, nan=1.0)
        point = np.r_[self._coefs, dynamics.shock_parameters(moments[None])[0]]
        if self._cov is None:
            return Point(point, np.zeros((len(point), len(point))))
        _, slopes = delta_method(dynamics.shock_parameters, moments, self._cov[size:, size:])
        carry = np.zeros(np.add(slopes.shape, size))
        carry[:size, :size], carry[size:, size:] = np.eye(size), slopes
        return Point(
            point, carry.T @ self._cov @ carry, None if self._loadings is None else self._loadings @ carry
        )

    def _paths(self, request: Request, bands: Bands, bootstrap: Bootstrap | None = None) -> Paths:
        refuse_proxy(request, bands)
        if bands.method is not None and self._cov is None:
            raise PanelError(
                "Coefficients that were typed in have no covariance, and so no bands. Use bands=None."
            )
        if bands.method == "bootstrap" and bootstrap is None:
            raise PanelError('bands="bootstrap" belongs to the irf of a panel VAR\'s fit. Use "montecarlo".')
        paths = response_paths(self._dynamics, self._point(request), request, bands, bootstrap)
        return replace(paths, doubts=(*self._doubts(), *paths.doubts))

    def _responses(self, request: Request, bands: Bands) -> Responses:
        responses = Responses._of(self._dynamics, self._paths(request, bands), request, bands)
        warn(*responses.warnings)
        return responses

    def irf(
        self,
        horizon: int = 10,
        *,
        shock: str = "sd",
        cumulative: bool = False,
        feedback: bool = True,
        kind: str = "orthogonal",
        identify: Identification = None,
        bands: None = None,
    ) -> Responses:
        """Impulse responses and dynamic multipliers, as in `VarResult.irf` but without bands."""
        request = Request(
            horizon=horizon,
            shock=shock,
            cumulative=cumulative,
            feedback=feedback,
            kind=kind,
            identify=identify,
        )
        return self._responses(request, Bands(method=bands))

    def fevd(self, horizon: int = 10, *, identify: Identification = None, bands: None = None) -> Responses:
        """The forecast-error variance decomposition, as in `VarResult.fevd` but without bands."""
        return self._responses(Request(horizon=horizon, shares=True, identify=identify), Bands(method=bands))

    def long_run(self, level: float = 0.95, *, feedback: bool = True) -> pd.DataFrame:
        """The sum of the responses to a unit impulse over all horizons.

        Rows are (impulse, response); columns are estimate, the delta-method se, lower and upper.
        """
        request = Request(horizon=0, shock="unit", feedback=feedback)
        point, cov, _ = self._point(request)
        warn(*self._doubts())
        if not feedback and self._dynamics.count_explosive(point[None], feedback):
            warn("An equation is unstable on its own, so it has no long run without feedback.")
        try:
            estimate = self._dynamics.long_run(point[None], request)[0]
        except np.linalg.LinAlgError:
            raise PanelError(
                "The VAR has a unit root, so no long run exists. Use irf(cumulative=True)."
            ) from None
        se, _ = delta_method(lambda points: self._dynamics.long_run(points, request), point, cov)
        index = pd.MultiIndex.from_product(
            [(*self.variables, *self.exog), self.variables], names=["impulse", "response"]
        )
        se = se * np.nan if self._cov is None else se
        return interval_frame(estimate.T.ravel(), se.T.ravel(), index, critical_value(level))

    def plot_roots(
        self, *, labels: Mapping[str, str] | None = None, figsize: Size = None, ax: "Axes | None" = None
    ) -> "Figure":
        """The companion matrix's eigenvalues, which lie inside the unit circle if the VAR is stable.

        `labels` may rename the axes, "Real part" and "Imaginary part".
        """
        name = display_names(labels)
        figure, ax = single_axes(ax, figsize, size=(3.7, 3.7))
        angles = np.linspace(0, 2 * np.pi, 361)
        ax.plot(np.cos(angles), np.sin(angles), color="0.35", linewidth=0.9)
        for line in (ax.axhline, ax.axvline):
            line(0, color="0.85", linewidth=0.7, zorder=0)
        ax.scatter(self._eigenvalues.real, self._eigenvalues.imag, color=COLORS[0], s=22, zorder=3)
        ax.set_aspect("equal")
        ax.locator_params(nbins=5)
        label_axes(
            ax, title=f"Largest root: {self.roots[0]:.3f}", x=name("Real part"), y=name("Imaginary part")
        )
        return figure

    def summary(self) -> Table:
        """The coefficients, a column an equation."""
        coefs = self._coefs.reshape(self._dynamics.shape).transpose(2, 0, 1).reshape(-1, len(self.variables))
        names = [
            f"L{lag}.{name}" if lag else name
            for name in self.variables + self.exog
            for lag in range(self.lags + 1)
        ]
        frame = pd.DataFrame(np.where(coefs == 0, np.nan, coefs), index=names, columns=list(self.variables))
        notes = [f"Largest root: {format_number(self.roots[0])}.", *self._doubts()]
        return Table(format_frame(frame.dropna(how="all")), title="Vector autoregression", notes=notes)


def refuse_proxy(request: Request, bands: Bands) -> None:
    """For responses that have no outside instrument to hand."""
    if isinstance(request.identify, Proxy):
        raise PanelError('identify=pt.Proxy(...) belongs to a fit of pvar with estimator="within". Refit so.')
    if bands.method == "anderson_rubin":
        raise PanelError(
            'bands="anderson_rubin" belongs to identify=pt.Proxy(...). Use "montecarlo" or "delta".'
        )
