"""Finite Markov chains that stand in for x' = mean + rho (x - mean) + sigma eps, with eps standard normal.

Each builder returns the states (state,), rising, and the transition matrix (state, next state). `sigma` is
the standard deviation of the innovation, not of x.
"""

import numpy as np
from scipy import special

from paneltools.core.errors import PanelError, check_between, check_integer
from paneltools.structural.quadrature import normal_nodes


def _unconditional_sd(points: int, rho: float, sigma: float) -> float:
    """The standard deviation of x, once the arguments are checked."""
    check_integer("points", points, 1, 1000)
    check_between("rho", rho, -1, 1)
    check_between("sigma", sigma, 0, ends="[)")
    return float(sigma / np.sqrt(1 - rho**2))


def _even_grid(points: int, reach: float) -> np.ndarray:
    return np.linspace(-reach, reach, points) if points > 1 else np.zeros(1)


def tauchen(
    points: int, rho: float, sigma: float, mean: float = 0.0, width: float = 3.0
) -> tuple[np.ndarray, np.ndarray]:
    """Tauchen's chain: evenly spaced states, each reached with the normal probability of the interval around it.

    With few states and a high `rho` it overstates the variance; `rouwenhorst` does not.

    Parameters
    ----------
    points : int
        The number of states.
    rho, sigma, mean : float
        The process's autocorrelation, the standard deviation of its innovation, and its mean.
    width : float
        How far the states reach on each side of the mean, in standard deviations of x.

    Returns
    -------
    states, transition : ndarray
        The rising values of x, and the chance of moving from each row's state to each column's.

    References
    ----------
    Tauchen (1986), "Finite State Markov-Chain Approximations to Univariate and Vector Autoregressions", Economics
    Letters 20, 177-181.
    """
    spread = _unconditional_sd(points, rho, sigma)
    check_between("width", width, 0)
    standard = _even_grid(points, width)  # in standard deviations of x, so that sigma may be zero
    edges = np.r_[-np.inf, (standard[1:] + standard[:-1]) / 2, np.inf]
    below = special.ndtr((edges - rho * standard[:, None]) / np.sqrt(1 - rho**2))
    return mean + spread * standard, np.diff(below, axis=1)


def rouwenhorst(points: int, rho: float, sigma: float, mean: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """Rouwenhorst's chain, which has the process's variance and autocorrelation at any `rho`.

    Its states are evenly spaced, out to sqrt(points - 1) standard deviations of x.

    Parameters
    ----------
    points : int
        The number of states.
    rho, sigma, mean : float
        The process's autocorrelation, the standard deviation of its innovation, and its mean.

    Returns
    -------
    states, transition : ndarray
        The rising values of x, and the chance of moving from each row's state to each column's.

    References
    ----------
    Rouwenhorst (1995), "Asset Pricing Implications of Equilibrium Business Cycle Models", in Cooley (ed.),
    Frontiers of Business Cycle Research.

    Examples
    --------
    The chain's variance is sigma² / (1 - rho²) = 0.25:

    >>> from paneltools.structural.markov import rouwenhorst, simulate_chain, stationary_distribution
    >>> states, transition = rouwenhorst(5, rho=0.8, sigma=0.3)
    >>> print(f"{stationary_distribution(transition) @ states**2:.3f}")
    0.250
    >>> uniforms = np.random.default_rng(0).random((100, 8))  # 100 firms, 8 years
    >>> states[simulate_chain(transition, uniforms)].shape
    (100, 8)
    """
    spread = _unconditional_sd(points, rho, sigma)
    stay = (1 + rho) / 2
    # The state counts how many of points - 1 independent switches are on. Row n of `kept`: how many of n stay on.
    kept = [np.ones(1)]
    for _ in range(points - 1):
        kept.append(np.convolve(kept[-1], [1 - stay, stay]))
    transition = np.array([np.convolve(kept[on], kept[-1 - on][::-1]) for on in range(points)])
    return mean + spread * _even_grid(points, np.sqrt(points - 1)), transition


def tauchen_hussey(points: int, rho: float, sigma: float, mean: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """Tauchen and Hussey's chain, whose states are the innovation's Gauss-Hermite nodes.

    It understates the variance when `rho` is high and the points are few; `rouwenhorst` does not.

    Parameters
    ----------
    points : int
        The number of states.
    rho, sigma, mean : float
        The process's autocorrelation, the standard deviation of its innovation, and its mean.

    Returns
    -------
    states, transition : ndarray
        The rising values of x, and the chance of moving from each row's state to each column's.

    References
    ----------
    Tauchen and Hussey (1991), "Quadrature-Based Methods for Obtaining Approximate Solutions to Nonlinear Asset
    Pricing Models", Econometrica 59, 371-396.
    """
    _unconditional_sd(points, rho, sigma)
    check_integer("points", points, 1, 100)  # further out, the weights underflow
    nodes, weights = normal_nodes(points)
    mass = weights * np.exp(rho * np.outer(nodes, nodes))  # the weight times f(x' | x) / f(x' | mean)
    return mean + sigma * nodes, mass / mass.sum(axis=1, keepdims=True)


def stationary_distribution(transition: np.ndarray) -> np.ndarray:
    """The long-run probability of each state: the vector p that sums to 1 and has p = p @ transition.

    Each row of `transition` sums to 1. A chain with several such distributions is refused.
    """
    size = len(transition)
    system = np.vstack([np.transpose(transition) - np.eye(size), np.ones(size)])
    mass, _, rank, _ = np.linalg.lstsq(system, np.r_[np.zeros(size), 1.0], rcond=1e-13)
    if rank < size:
        raise PanelError(
            "The Markov chain has groups of states that never reach each other, so it has no single "
            "stationary distribution. Use more points, or a less persistent process."
        )
    mass = np.maximum(mass, 0)
    return mass / mass.sum()


def draw_states(probabilities: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """Draw states with the given `probabilities`, one for each of the `uniforms`, random numbers on [0, 1).

    The result has the shape of `uniforms`, and holds the states' numbers, from 0. Reusing the uniforms at every
    parameter point keeps simulated moments from moving by chance.
    """
    return np.searchsorted(np.cumsum(probabilities)[:-1], uniforms, side="right")


def next_states(transition: np.ndarray, states: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """Move each of `states` one period along the chain.

    `states` holds numbers of rows of `transition`, not values of x. `uniforms` has the same shape, with a random
    number on [0, 1) for each. The result is the next period's state numbers.
    """
    edges = np.cumsum(transition, axis=1)[:, :-1]
    return (np.asarray(uniforms)[..., None] >= edges[states]).sum(axis=-1)


def simulate_chain(
    transition: np.ndarray, uniforms: np.ndarray, first: np.ndarray | None = None
) -> np.ndarray:
    """Simulate paths of a chain from given random numbers.

    Parameters
    ----------
    transition : ndarray
        The chance of moving from each row's state to each column's.
    uniforms : ndarray
        Random numbers on [0, 1). Time is the last axis: give (firm, period), for a (period, firm) array would link
        firms instead of years.
    first : ndarray, optional
        Each path's state number in period 0. By default it is drawn from the stationary distribution.

    Returns
    -------
    ndarray
        State numbers in the shape of `uniforms`. ``states[paths]`` gives the values of x.
    """
    paths = np.empty(uniforms.shape, dtype=np.int64)
    paths[..., 0] = (
        draw_states(stationary_distribution(transition), uniforms[..., 0]) if first is None else first
    )
    for period in range(1, uniforms.shape[-1]):
        paths[..., period] = next_states(transition, paths[..., period - 1], uniforms[..., period])
    return paths
