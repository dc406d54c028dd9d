"""The exogenous processes as Markov chains: exchange and interest rates, and the profit shock."""

from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from paneltools.core.errors import PanelError, listing, unknown
from paneltools.structural.markov import stationary_distribution

# The paper's Tables 1 and 6. By regime: the equations of e and r (intercept, lagged e, lagged r), and the
# innovations' (var e, cov, var r).
_PUBLISHED: dict[str, dict[str, Any]] = {
    "colombia": {
        "threshold": 0.125,
        "low": ((0.086, 0.979, 0.153), (0.282, -0.053, 0.597), (2.06e-3, -4.56e-5, 4.79e-4)),
        "high": ((0.198, 0.954, 0.044), (-0.106, 0.034, 0.674), (1.55e-3, -1.58e-4, 3.26e-4)),
    },
    "argentina": {
        "threshold": 0.034,
        "low": ((1.231, 0.681, 0.328), (-0.687, 0.152, -0.717), (0.0407, 0.0337, 0.5152)),
        "high": ((0.254, 0.943, 0.013), (-0.005, 0.018, 0.086), (0.0045, 0.0004, 0.0397)),
    },
}
# Table 6's rounded coefficients give a mean e of 3.75. This process has e moved to the mean in Table 7.
_SHIFTED, _TABLE_7_MEAN = "argentina_shifted", 4.11
_NAMES = (*_PUBLISHED, _SHIFTED)
_SERIES_LENGTH = 200_000  # periods simulated to count the chain's transitions


class MacroChain(NamedTuple):
    """Yearly macro states. Every array but the last has one item, or row, a state."""

    e: np.ndarray
    r: np.ndarray
    high: np.ndarray  # whether the state lies in the high regime
    transition: np.ndarray
    stationary: np.ndarray
    extremes: np.ndarray  # (2, 2): the least e and r of the simulation, then the greatest

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """The state (point,) closest to each of points (point, 2) of e and r, each scaled by its range."""
        cells = np.column_stack([self.e, self.r])
        gaps = (points[:, None] - cells) / np.ptp(self.extremes, axis=0)
        return (gaps**2).sum(axis=2).argmin(axis=1)


def checked_macro(macro: Any) -> Any:
    """The name of a published process, or the `ThresholdSystem` of e and r that `macro` is or holds."""
    if isinstance(macro, str):
        if macro not in _NAMES:
            raise unknown("published macro process", macro, _NAMES)
        return macro
    from paneltools.var import ThresholdSystem

    system = getattr(macro, "system", macro)
    if not isinstance(system, ThresholdSystem):
        raise PanelError(
            f"macro must be {listing(_NAMES)}, a fitted threshold_var or a ThresholdSystem, "
            f"not a {type(macro).__name__}."
        )
    if set(system.variables) != {"e", "r"}:
        raise PanelError(
            f"The macro process has the variables {listing(system.variables)}. The model needs exactly 'e' "
            "(the log real exchange rate) and 'r' (the yearly lending rate): rename them before fitting it."
        )
    return system


@cache
def published_system(name: str) -> Any:
    """One of the paper's quarterly threshold VARs."""
    from paneltools.var import ThresholdSystem

    shift = 0.0
    if name == _SHIFTED:
        name = "argentina"
        shift = _TABLE_7_MEAN - float(_long_series(published_system(name))["e"].mean())
    params, sigma = {}, {}
    for regime in ("low", "high"):
        *equations, (var_e, cov, var_r) = _PUBLISHED[name][regime]
        params[regime] = {
            variable: dict(zip(("Intercept", "L1.e", "L1.r"), equation, strict=True))
            for variable, equation in zip("er", equations, strict=True)
        }
        for variable, equation in params[regime].items():
            equation["Intercept"] += shift * (float(variable == "e") - equation["L1.e"])
        sigma[regime] = [[var_e, cov], [cov, var_r]]
    return ThresholdSystem.from_params(params, sigma, threshold=_PUBLISHED[name]["threshold"], switching="r")


@lru_cache(maxsize=4)
def _long_series(system: Any) -> dict[str, np.ndarray]:
    series = system.simulate(_SERIES_LENGTH)
    e, r = series["e"].to_numpy(), series["r"].to_numpy()
    if not (np.abs(e).max() < 50 and np.abs(r).max() < 50):
        raise PanelError(
            "Simulated e or r passes 50, so the macro process explodes or is in other units. It must be "
            "stationary, with e in logs and r as a share (0.12 for 12%)."
        )
    return {"e": e, "r": r}


def _bins(values: np.ndarray, points: int, threshold: float | None) -> np.ndarray:
    """Each value's bin. Bins are equally likely, or, with a threshold, equally likely on each side of it."""
    below = 0.0 if threshold is None else float(np.mean(values < threshold))
    if not 0 < below < 1 or points == 1:
        return np.searchsorted(np.quantile(values, np.arange(1, points) / points), values, side="right")
    lower = min(max(round(below * points), 1), points - 1)
    shares = np.r_[np.linspace(0, below, lower + 1)[1:], np.linspace(below, 1, points - lower + 1)[1:-1]]
    edges = np.quantile(values, shares)
    edges[lower - 1] = threshold
    return np.searchsorted(edges, values, side="right")


@lru_cache(maxsize=16)
def macro_chain(system: Any, e_points: int, r_points: int, per_year: int) -> MacroChain:
    """Cut a long simulation into cells, and take their means and their transitions a year apart."""
    series = _long_series(system)
    e_bins, r_bins = (
        _bins(series[name], points, system.threshold if name == system.switching else None)
        for name, points in (("e", e_points), ("r", r_points))
    )
    _, cells, visits = np.unique(e_bins * r_points + r_bins, return_inverse=True, return_counts=True)
    size = len(visits)
    # The series is closed into a ring, so that every cell is left as often as it is entered.
    moves = np.bincount(cells * size + np.roll(cells, -per_year), minlength=size**2).reshape(size, size)
    means = {name: np.bincount(cells, values) / visits for name, values in series.items()}
    transition = moves / visits[:, None]
    high = means[system.switching] > system.threshold
    extremes = np.quantile([series["e"], series["r"]], [0, 1], axis=1)
    return MacroChain(means["e"], means["r"], high, transition, stationary_distribution(transition), extremes)


def equal_bins(points: int, rho: float, sigma: float) -> tuple[np.ndarray, np.ndarray]:
    """Adda and Cooper's (2003) chain for an AR(1): the means (state,) of equally likely bins of its stationary
    normal, and the probabilities (state, next state) of moving between the bins."""
    edges = special.ndtri(np.arange(points + 1) / points)
    density = np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi)
    innovation = np.sqrt(1 - rho**2)  # in standard deviations of the process
    nodes, weights = np.polynomial.legendre.leggauss(200)
    origins = special.ndtri((np.arange(points)[:, None] + (nodes + 1) / 2) / points)  # (state, node)
    below = special.ndtr((edges - rho * origins[:, :, None]) / innovation)  # (state, node, edge)
    transition = np.einsum("n,snt->st", weights / 2, np.diff(below))
    return -np.diff(density) * points * sigma / innovation, transition
