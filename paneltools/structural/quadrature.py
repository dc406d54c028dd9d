"""Rules for expectations over normal shocks: E f(x) is weights @ f(nodes)."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from paneltools.core.errors import check_between, check_integer


def normal_nodes(points: int, mean: float = 0.0, sd: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Hermite nodes and weights for one normal variable with this `mean` and standard deviation `sd`.

    Each is a vector of length `points`, and the weights sum to 1. The expectation is exact for polynomials up to
    degree 2 points - 1.

    Examples
    --------
    The mean of a lognormal variable is exp(sd² / 2):

    >>> from paneltools.structural.quadrature import normal_nodes
    >>> nodes, weights = normal_nodes(5, sd=0.4)
    >>> print(f"{weights @ np.exp(nodes):.5f} {np.exp(0.08):.5f}")
    1.08329 1.08329
    """
    check_integer("points", points, 1, 1000)
    check_between("sd", sd, 0, ends="[)")
    nodes, weights = special.roots_hermitenorm(points)
    return mean + sd * nodes, weights / weights.sum()


def product_nodes(points: int, sds: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for independent normal shocks of mean zero and standard deviations `sds`.

    They are all combinations of `points` Gauss-Hermite nodes for each shock, so n shocks have ``points**n``.
    The nodes have a row for each weight and a column for each shock.
    """
    sds = np.asarray(sds, dtype=float)
    nodes, weights = normal_nodes(points)
    choices = np.indices([points] * len(sds)).reshape(len(sds), -1).T
    return nodes[choices] * sds, weights[choices].prod(axis=1)


def axis_nodes(sds: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights as from `product_nodes`, but only 2n of them for n shocks.

    Each node moves one shock by ± sqrt(n) standard deviations, and the weights are equal. The expectation is exact
    for polynomials up to degree three.

    References
    ----------
    Stroud (1971), Approximate Calculation of Multiple Integrals.
    """
    reach = np.diag(np.sqrt(np.size(sds)) * np.asarray(sds, dtype=float))
    return np.vstack([reach, -reach]), np.full(2 * len(reach), 0.5 / len(reach))
