"""Responses of a threshold VAR in which an impulse may change the regime (Koop, Pesaran and Potter 1996)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from paneltools.core.errors import (
    PanelError,
    check_between,
    check_flags,
    check_integer,
    check_size,
    listing,
    unknown,
)
from paneltools.var.bands import Bands, Paths
from paneltools.var.dynamics import Request


@dataclass(frozen=True)
class Crossing:
    """The arguments of `irf` that belong to ``crossing=True``."""

    wanted: bool = False
    size: float = 1.0
    start: Any = None
    paths: int = 10_000

    def check(self, request: Request, bands: Bands, default_bands: Bands) -> None:
        check_flags(crossing=self.wanted)
        check_between("size", self.size)
        check_integer("paths", self.paths, 2)
        if not self.wanted:
            self._refuse(
                "without",
                size=self.size != 1,
                start=self.start is not None,
                paths=self.paths != Crossing.paths,
            )
            return
        self._refuse(
            "with",
            shock=request.shock != "sd",
            kind=request.kind != "orthogonal",
            feedback=not request.feedback,
            bands=bands.method not in (None, default_bands.method),
            draws=bands.draws != default_bands.draws,
            level=bands.level != default_bands.level,
            simultaneous=bands.simultaneous,
        )

    @staticmethod
    def _refuse(word: str, **typed: bool) -> None:
        for name in (name for name, is_typed in typed.items() if is_typed):
            raise PanelError(f"{name}= does not apply {word} crossing=True. Drop it.")


class Starts(NamedTuple):
    """Where paths may start. Periods run from the newest back."""

    lagged: np.ndarray  # (start, lag and variable)
    switches: np.ndarray  # (start, lag): the switching variable, back to its delay
    effects: np.ndarray  # (start, variable): the entity's own

    def only(self, rows: np.ndarray) -> "Starts":
        return Starts(*(one[rows] for one in self))


def read_start(start: Any, variables: tuple[str, ...], lags: int, switching: str, delay: int) -> Starts:
    """From {variable: its last values, oldest first}."""
    if not isinstance(start, Mapping) and not hasattr(start, "items"):
        raise PanelError(
            f"start takes the last values of {listing(variables)}, as in {{{variables[0]!r}: [0.5], ...}}."
        )
    given, newest_first = dict(start.items()), {}
    for name in given.keys() - set(variables):
        raise unknown("variable", name, variables)
    for name in variables:
        needed = max(lags, delay) if name == switching else lags
        try:
            values = np.array(given.get(name, []), dtype=float, ndmin=1)[::-1][:needed]
        except (TypeError, ValueError):
            values = np.zeros(0)
        if values.shape != (needed,) or not np.isfinite(values).all():
            raise PanelError(
                f"start needs the last {needed} values of {name!r}, as numbers, the oldest first."
            )
        newest_first[name] = values
    lagged = np.array([newest_first[name][:lags] for name in variables]).T.reshape(1, -1)
    return Starts(lagged, newest_first[switching][None, :delay], np.zeros((1, len(variables))))


def crossing_paths(
    coefs: np.ndarray,
    sigma: np.ndarray,
    switch: int,
    threshold: float,
    starts: Starts,
    request: Request,
    crossing: Crossing,
    seed: int,
) -> Paths:
    """The mean difference of paths with and without each impulse, on the same shocks.

    `coefs` are (regime, equation, term), `sigma` (regime, variable, variable), and `switch` is a variable's place.
    """
    size, count, rng = sigma.shape[1], crossing.paths, np.random.default_rng(seed)
    width = starts.lagged.shape[1] + starts.switches.shape[1]
    check_size(4 * (1 + size) * count * width, "The simulated paths", "Use fewer paths.")
    drawn, factors = starts.only(rng.integers(len(starts.lagged), size=count)), np.linalg.cholesky(sigma)
    # (no impulse | each impulse, path, ...)
    lagged, switches = (np.broadcast_to(one, (1 + size, *one.shape)) for one in drawn[:2])
    impulses = crossing.size * np.eye(1 + size, size, k=-1)[:, None]
    means, error, sums = [], 0.0, np.zeros((size, count, size))
    with np.errstate(over="ignore", invalid="ignore"):
        for horizon in range(request.horizon + 1):
            noise = rng.standard_normal((count, size)) + (impulses if horizon == 0 else 0)
            low, high = (
                b[:, 0] + lagged @ b[:, 1:].T + noise @ p.T for b, p in zip(coefs, factors, strict=True)
            )
            now = np.where(switches[..., -1:] > threshold, high, low) + drawn.effects
            lagged = np.concatenate([now, lagged[..., :-size]], axis=2)
            switches = np.concatenate([now[..., [switch]], switches[..., :-1]], axis=2)
            sums = now[1:] - now[0] + (sums if request.cumulative else 0)
            means.append(sums.mean(axis=1).T)
            error = max(error, sums.std(axis=1).max() / np.sqrt(count))
    if not np.isfinite(means).all():
        raise PanelError("The simulated paths explode. Use a shorter horizon, and check each regime's roots.")
    note = (
        f"Means over {count:,} pairs of simulated paths, which may change regime; the simulation's standard "
        f"error is at most {error:.2g}. The coefficients count as known, so there are no bands."
    )
    return Paths(np.array(means), notes=(note,))
