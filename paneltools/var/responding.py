"""What follows from a VAR's estimated system without its data: responses, variance shares and roots."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, unknown, warn
from paneltools.core.parallel import Replications
from paneltools.report.plots import Size
from paneltools.var.bands import Bands, Paths
from paneltools.var.dynamics import Request
from paneltools.var.groups import ResponseGroups
from paneltools.var.identify import Identification
from paneltools.var.responses import Responses
from paneltools.var.system import VarSystem

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Responding:
    """The part of `VarResult` that a result without rows, such as a loaded one, has too."""

    system: VarSystem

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
            How many draws, and the bands' coverage. Delta, Anderson-Rubin and mean-group bands draw nothing.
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

    def _responses(self, request: Request, bands: Bands, at: Any) -> Responses | ResponseGroups:
        dynamics = self.system._dynamics
        if isinstance(at, list | tuple | np.ndarray | pd.Series | range) and len(at):
            values = [value.item() if isinstance(value, np.generic) else value for value in at]
            fits = [self._at(value) for value in values]
            paths = {value: fit._paths(request, bands) for value, fit in zip(values, fits, strict=True)}
            return ResponseGroups._of(dynamics, paths, request, bands, paired=True, prefix=self._at_prefix)
        responses = Responses._of(dynamics, self._at(at)._paths(request, bands), request, bands)
        warn(*responses.warnings)
        return responses if at is None else replace(responses, _subject=f": {self._at_prefix}{at}")

    @classmethod
    def _compare_responses(
        cls, fits: Mapping[Any, Self], independent: bool, **options: Any
    ) -> ResponseGroups:
        """The `irf` of a split. Groups that are not paired each have a seed, for independent draws."""
        known = [name for name in inspect.signature(Responding.irf).parameters if name != "self"]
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

    @classmethod
    def _paired(cls, fits: Mapping[Any, Self]) -> dict[Any, Self]:
        """The fits with loadings on the same normals, so that their draws covary as they do; or none."""
        return {}

    def _bootstrap(self, bands: Bands) -> Replications[np.ndarray]:
        """A point of the dynamics for each draw."""
        raise NotImplementedError

    @property
    def _system_gives_responses(self) -> bool:
        """Whether `irf` is that of `system`, so that nothing else need be saved."""
        return True

    @property
    def _at_prefix(self) -> str:
        """What stands before a value of `at` in titles and legends."""
        return ""
