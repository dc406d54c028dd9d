"""A two-regime VAR's coefficients, estimated or typed in: simulation and responses by regime."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.errors import (
    PanelError,
    check_between,
    check_choice,
    check_integer,
    check_size,
    listing,
    unknown,
)
from paneltools.core.frozen import Reported
from paneltools.core.labels import ordered_index
from paneltools.report.numbers import format_frame, format_number
from paneltools.report.tables import Table
from paneltools.var.bands import Bands
from paneltools.var.crossing import Crossing, Starts, crossing_paths, read_start
from paneltools.var.dynamics import MAX_LAGS, Dynamics, Request
from paneltools.var.groups import ResponseGroups
from paneltools.var.responses import Responses
from paneltools.var.system import VarSystem
from paneltools.var.typed import read_coefficients, read_sigma

REGIMES = ("low", "high")


@dataclass(frozen=True, kw_only=True, repr=False)
class ThresholdSystem(Reported):
    """y(t) = c + A1 y(t-1) + ... + u(t), where c, A and the covariance of u are those of the regime.

    The regime is "low" when `switching`, `delay` periods before, is at or below `threshold`, and "high"
    otherwise. Build one with `from_params`, or take a fit's `system`. Systems compare by value.
    """

    variables: tuple[str, ...]
    lags: int
    switching: str
    delay: int
    threshold: float
    _coefs: tuple[float, ...]  # flat (regime, equation, term)
    _sigma: tuple[float, ...]  # flat (regime, variable, variable)
    _terms: tuple[str, ...] = field(compare=False)

    @classmethod
    def from_params(
        cls,
        params: Mapping[str, Mapping[str, Mapping[str, float]]],
        sigma: Mapping[str, Any],
        *,
        threshold: float,
        switching: str,
        delay: int = 1,
    ) -> "ThresholdSystem":
        """A system from published coefficients.

        Parameters
        ----------
        params : dict
            {"low": {equation: {term: coefficient}}, "high": ...}, with terms "Intercept", "L1.x", "L2.x", ...
        sigma : dict
            Each regime's covariance matrix of the shocks, in the order of the equations.
        threshold, switching, delay
            The value, the variable's name and the lag that decide the regime.

        Examples
        --------
        >>> params = {"low": {"r": {"Intercept": 0.1, "L1.r": 0.9}}, "high": {"r": {"L1.r": 0.5}}}
        >>> sigma = {"low": [[0.04]], "high": [[0.09]]}
        >>> system = pt.ThresholdSystem.from_params(params, sigma, threshold=0.5, switching="r")
        >>> system.irf(horizon=1)["high"].path("r", "r")["estimate"].round(2).tolist()
        [0.3, 0.15]
        """
        for name, value in (("params", params), ("sigma", sigma)):
            if not isinstance(value, Mapping) or set(value) != set(REGIMES):
                raise PanelError(f'{name} must be a dict with the keys "low" and "high".')
        entries = [read_coefficients(params[regime]) for regime in REGIMES]
        variables = tuple(params["low"])
        if set(params["high"]) != set(variables):
            raise PanelError(f"Both regimes need the same equations: {listing(variables)}.")
        if switching not in variables:
            raise unknown("variable", switching, variables)
        check_between("threshold", threshold)
        check_integer("delay", delay, 1, MAX_LAGS)
        for lag, equation, name in (entry for regime in entries for entry in regime):
            if lag == 0 or name not in variables:
                raise PanelError(
                    f'The equation of {equation!r} holds {name!r}, but may hold only "Intercept" and lags of '
                    f'{listing(variables)}, such as "L1.{equation}".'
                )
        lags = max([1, *(lag for regime in entries for lag, _, _ in regime)])
        places = [(lag, name) for lag in range(1, lags + 1) for name in variables]
        coefs = [
            [params[regime][equation].get("Intercept", 0.0)]
            + [known.get((lag, equation, x), 0.0) for lag, x in places]
            for regime, known in zip(REGIMES, entries, strict=True)
            for equation in variables
        ]
        return cls(
            variables=variables,
            lags=lags,
            switching=switching,
            delay=delay,
            threshold=float(threshold),
            _coefs=tuple(np.ravel(coefs).astype(float).tolist()),
            _sigma=tuple(np.ravel([read_sigma(sigma[regime], variables) for regime in REGIMES]).tolist()),
            _terms=("Intercept", *(f"L{lag}.{name}" for lag, name in places)),
        )

    def _arrays(self) -> tuple[np.ndarray, np.ndarray]:
        size = len(self.variables)
        return np.reshape(self._coefs, (2, size, -1)), np.reshape(self._sigma, (2, size, size))

    @property
    def params(self) -> pd.Series:
        """The coefficients by (regime, equation, term)."""
        labels = [
            (regime, name, term) for regime in REGIMES for name in self.variables for term in self._terms
        ]
        return pd.Series(self._coefs, ordered_index(labels, ["regime", "equation", "term"]), name="estimate")

    @property
    def sigma(self) -> dict[str, pd.DataFrame]:
        """Each regime's covariance of the shocks."""
        names = list(self.variables)
        return {
            key: pd.DataFrame(one, names, names) for key, one in zip(REGIMES, self._arrays()[1], strict=True)
        }

    def simulate(self, periods: int, seed: int = 0, *, burn_in: int = 200) -> pd.DataFrame:
        """A simulated series with normal shocks: a row a period, a column a variable.

        It starts at the low regime's own steady state, and the first `burn_in` periods are left out.
        """
        check_integer("periods", periods, 1)
        check_integer("burn_in", burn_in, 0)
        check_integer("seed", seed, 0)
        (coefs, sigma), size, start = self._arrays(), len(self.variables), max(self.lags, self.delay)
        total = start + burn_in + periods
        check_size(4 * total * size, "The simulated series", "Ask for fewer periods.")
        noise = np.random.default_rng(seed).standard_normal((total, size))
        pushes = coefs[:, None, :, 0] + noise @ np.linalg.cholesky(sigma).swapaxes(
            1, 2
        )  # (regime, period, variable)
        persistence = coefs[0, :, 1:].reshape(size, self.lags, size).sum(axis=1)
        series = np.tile(
            np.linalg.lstsq(np.eye(size) - persistence, coefs[0, :, 0], rcond=None)[0], (total, 1)
        )
        slopes, switch = coefs[:, :, 1:], self.variables.index(self.switching)
        with np.errstate(over="ignore", invalid="ignore"):
            for now in range(start, total):
                regime = int(series[now - self.delay, switch] > self.threshold)
                series[now] = (
                    pushes[regime, now] + slopes[regime] @ series[now - self.lags : now][::-1].ravel()
                )
        if not (np.abs(series) < 1e100).all():
            raise PanelError(
                "The simulated series explodes. Check each regime's coefficients for a root above 1."
            )
        return pd.DataFrame(series[-periods:], pd.RangeIndex(periods, name="period"), list(self.variables))

    def _regime_systems(self, covs: list[np.ndarray] | None = None) -> dict[str, VarSystem]:
        """Each regime as a linear VAR. `covs` are those of its (equation, term), then sigma's lower triangle."""
        dynamics, (coefs, sigma) = Dynamics(self.variables, (), self.lags, False), self._arrays()
        lower = np.tril_indices(len(self.variables))
        sources = np.arange(coefs[0].size).reshape(coefs[0].shape)[:, 1:]
        sources = sources.reshape(len(sources), self.lags, -1).transpose(1, 0, 2).ravel()
        carry = np.eye(coefs[0].size + len(lower[0]))[
            np.r_[sources, coefs[0].size + np.arange(len(lower[0]))]
        ]
        carry = np.vstack([np.zeros((sigma[0].size, carry.shape[1])), carry])  # A0 is zero
        return {
            regime: VarSystem(
                _dynamics=dynamics,
                _coefs=np.r_[np.zeros(sigma[0].size), coefs[at].ravel()[sources]],
                _moments=sigma[at][lower],
                _cov=None if covs is None else carry @ covs[at] @ carry.T,
            )
            for at, regime in enumerate(REGIMES)
        }

    def _responses(
        self, request: Request, bands: Bands, regime: str | None, covs: list[np.ndarray] | None
    ) -> Any:
        check_choice("regime", regime, [None, *REGIMES])
        systems = self._regime_systems(covs)
        paths = {
            name: system._paths(request, replace(bands, seed=bands.seed + at))
            for at, (name, system) in enumerate(systems.items())
            if regime in (None, name)
        }
        groups = ResponseGroups._of(systems["low"]._dynamics, paths, request, bands)
        return groups if regime is None else groups[regime]

    def _crossing(
        self,
        request: Request,
        crossing: Crossing,
        regime: str | None,
        seed: int,
        starts: Starts | None = None,
    ) -> Any:
        """From the user's start or else, by their regime, from a fit's `starts`."""
        check_choice("regime", regime, [None, *REGIMES])
        request, dynamics = (
            replace(request, size=crossing.size),
            Dynamics(self.variables, (), self.lags, False),
        )
        model = *self._arrays(), self.variables.index(self.switching), self.threshold
        if crossing.start is not None or starts is None:
            if regime is not None:
                raise PanelError("With crossing=True, start= decides the first regime. Drop regime=.")
            start = read_start(crossing.start, self.variables, self.lags, self.switching, self.delay)
            return Responses._of(
                dynamics, crossing_paths(*model, start, request, crossing, seed), request, Bands(None)
            )
        paths = {}
        for name, rows in zip(
            REGIMES,
            (starts.switches[:, -1] <= self.threshold, starts.switches[:, -1] > self.threshold),
            strict=True,
        ):
            if not rows.any():
                raise PanelError(
                    f"No row of the {name} regime has all of its last {self.delay} periods. Give start=."
                )
            if regime in (None, name):
                paths[name] = crossing_paths(*model, starts.only(rows), request, crossing, seed)
        groups = ResponseGroups._of(dynamics, paths, request, Bands(None), prefix="starting ")
        return groups if regime is None else groups[regime]

    def irf(
        self,
        horizon: int = 10,
        *,
        regime: str | None = None,
        shock: str = "sd",
        cumulative: bool = False,
        feedback: bool = True,
        kind: str = "orthogonal",
        crossing: bool = False,
        size: float = 1.0,
        start: Mapping[str, Any] | None = None,
        paths: int = 10_000,
        bands: None = None,
        seed: int = 0,
    ) -> Any:
        """Responses by regime, as in `ThresholdResult.irf` but without bands. `crossing` needs a `start`."""
        request = Request(horizon=horizon, shock=shock, cumulative=cumulative, feedback=feedback, kind=kind)
        simulation, options = Crossing(crossing, size, start, paths), Bands(bands, seed=seed)
        simulation.check(request, options, Bands(None))
        if crossing:
            return self._crossing(request, simulation, regime, seed)
        return self._responses(request, options, regime, None)

    def _rule(self) -> str:
        return f"low if L{self.delay}.{self.switching} <= {format_number(self.threshold)}"

    def summary(self) -> Table:
        """The coefficients, a column for each regime and equation."""
        columns = pd.MultiIndex.from_product([REGIMES, self.variables])
        frame = pd.DataFrame(np.reshape(self._coefs, (len(columns), -1)).T, list(self._terms), columns)
        return Table(format_frame(frame), title=f"Threshold VAR: {self._rule()}")
