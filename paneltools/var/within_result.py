"""The result of a VAR by within least squares."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from paneltools.core.errors import PanelError, check_between, warn
from paneltools.core.panel import Panel
from paneltools.core.result import BY_ROW
from paneltools.var.bands import Bands, Paths, Point
from paneltools.var.base import VarResult
from paneltools.var.dynamics import Request
from paneltools.var.identify import Proxy
from paneltools.var.levels import Equations
from paneltools.var.proxy import instrument_of, proxy_paths, with_instrument
from paneltools.var.rows import NO_PERIOD_MEANS, VarRows
from paneltools.var.system import VarSystem

PERSISTENT = 15  # (1 - root) x rows an entity: at 4, the jackknife's 95% bands cover as little as 85%


class Interaction(NamedTuple):
    """How the coefficients of the dynamics move with the variable of ``interact=``."""

    name: str
    mean: float
    lowest: float
    highest: float
    slopes: np.ndarray  # (coefficient,)
    loadings: np.ndarray  # (period, coefficient)

    def moved(self, system: VarSystem, change: float) -> VarSystem:
        loadings = np.array(system._loadings)
        loadings[:, : len(self.slopes)] += change * self.loadings
        coefs = system._coefs + change * self.slopes
        return replace(system, _coefs=coefs, _cov=loadings.T @ loadings, _loadings=loadings)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class WithinResult(VarResult):
    """A `pvar` fit with ``estimator="within"``. It has all that `VarResult` has.

    Under ``interact=``, `system` and `roots` are those at that variable's mean.

    Attributes
    ----------
    correction : {"analytic", "jackknife", None}
        The bias correction that was used.
    """

    correction: str | None
    _rows: VarRows = field(metadata=BY_ROW)
    _loadings: np.ndarray  # (period, parameter of the system): each period's influence
    _periods: np.ndarray  # their calendar numbers
    _time_effects: bool
    _interaction: Interaction | None

    @property
    def _system_gives_responses(self) -> bool:
        return self._interaction is None

    @property
    def _at_prefix(self) -> str:
        return f"{self.spec.interact} = "

    def _at(self, at: Any) -> Self:
        if (z := self._interaction) is None:
            return super()._at(at)
        if at is None:
            raise PanelError(
                f"These responses vary with {z.name}. Give its value, such as its mean: at={z.mean:.3g}."
            )
        check_between("at", at)
        if not z.lowest <= at <= z.highest:
            warn(
                f"at={at:g} is outside the values of {z.name} in the rows used. The responses are extrapolated."
            )
        system = z.moved(self.system, at - z.mean)
        return replace(self, system=system, _loadings=np.array(system._loadings))

    def _point(self, request: Request) -> Point:
        if not isinstance(request.identify, Proxy):
            return self.system._point(request)
        point = replace(self.system, _loadings=self._loadings)._point(request)
        z = instrument_of(
            request.identify, self._source.panel(), self.spec._scope, self._rows, self._time_effects
        )
        resids = self.resids.to_numpy()[self._rows.positions]
        return with_instrument(point, z, resids, np.searchsorted(self._periods, self._rows.periods))

    def _paths(self, request: Request, bands: Bands) -> Paths:
        if bands.method == "bootstrap":
            raise PanelError(
                'bands="bootstrap" draws entities, which misses the shocks that they share, so it does not apply '
                'to estimator="within". Use "montecarlo".'
            )
        if not isinstance(request.identify, Proxy) or request.part is not None:
            return super()._paths(request, bands)
        paths = proxy_paths(self.system._dynamics, self._point(request), request, bands)
        return replace(paths, doubts=(*self.system._doubts(), *paths.doubts))

    @classmethod
    def _paired(cls, fits: Mapping[Any, Self]) -> dict[Any, Self]:
        periods = np.unique(np.concatenate([fit._periods for fit in fits.values()]))
        return {group: fit._over(periods) for group, fit in fits.items()}

    def _over(self, periods: np.ndarray) -> Self:
        """With loadings on all these periods, its own among them."""

        def spread(loadings: np.ndarray) -> np.ndarray:
            wider = np.zeros((len(periods), loadings.shape[1]))
            wider[np.searchsorted(periods, self._periods)] = loadings
            return wider

        z, loadings = self._interaction, spread(self._loadings)
        z = None if z is None else z._replace(loadings=spread(z.loadings))
        system = replace(self.system, _loadings=loadings)
        return replace(self, system=system, _loadings=loadings, _periods=periods, _interaction=z)

    def _names_of(self, term: str) -> list[str]:
        return [term] if self._interaction is None else [term, f"{term}:{self._interaction.name}"]

    def _refuse_interaction(self, method: str) -> None:
        if self._interaction is not None:
            raise PanelError(f"{method} needs constant coefficients. Refit without interact=.")

    def _shocks(self, panel: Panel) -> np.ndarray:
        self._refuse_interaction("history")
        return self.resids.to_numpy()

    def _equations(self, panel: Panel) -> Equations:
        self._refuse_interaction("forecast")
        if self._nuisance():
            raise PanelError(NO_PERIOD_MEANS)
        return super()._equations(panel)._replace(finds_period_effects=self._time_effects)

    def _description(self) -> dict[str, Any]:
        corrections = {None: "no", "analytic": "analytic", "jackknife": "half-panel jackknife"}
        facts = super()._description()
        if self._interaction is not None:
            facts["Interacted with"] = self._interaction.name
        return facts | {
            "Estimator": f"Within least squares, {corrections[self.correction]} bias correction",
            "Time effects": "yes" if self._time_effects else "no",
            "Standard errors": self._setup.describe_errors(),
        }

    def _notes(self) -> list[str]:
        notes = []
        if self._interaction is not None:
            notes.append(f"The largest root is that at the mean of {self._interaction.name}.")
        is_jackknifed = self.correction == "jackknife" and self.nentities > 1
        if is_jackknifed and (1 - self.roots[0]) * self.nobs / self.nentities < PERSISTENT:
            notes.append(
                "With data this persistent for its length, the jackknife's standard errors are somewhat too "
                "small, and its bands too narrow."
            )
        return notes
