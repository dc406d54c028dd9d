"""The moments' covariance S where a period of a few entities leaves it singular.

Such a period's dummy fits its rows exactly, or nearly, so some combination of the moments has no variance. A
generalized inverse drops it, and the dummy then uses up a moment that the slopes need.
"""

import numpy as np

from paneltools.core.linalg import Whitener

EXACT = 1e-16  # of a moment's usual variance: less is rounding
NULL = 1e-9  # of the largest eigenvalue


def usual_variances(gram: np.ndarray, zhz: np.ndarray) -> np.ndarray:
    """By equation: the mean ratio of S's diagonal to that of Z'HZ."""
    sizes = zhz.diagonal()
    return (gram.diagonal().reshape(-1, len(sizes))[:, sizes > 0] / sizes[sizes > 0]).mean(axis=1)


def without_rounding(gram: np.ndarray, zhz: np.ndarray, nequations: int) -> np.ndarray:
    """S with exact zeros for the moments of rows that are fitted exactly. Any nonlinear moments come last."""
    linear, is_real = slice(nequations * len(zhz)), np.ones(len(gram), dtype=bool)
    usual = np.outer(usual_variances(gram[linear, linear], zhz), zhz.diagonal()).ravel()
    is_real[linear] = gram.diagonal()[linear] > EXACT * usual
    return gram if is_real.all() else gram * np.outer(is_real, is_real)


def filled(gram: np.ndarray, zhz: np.ndarray, first_weight: Whitener) -> np.ndarray:
    """S, with the variance that the first step assumes in each direction that has none."""
    spreads, root = np.sqrt(usual_variances(gram, zhz)), first_weight.root
    whiten = np.kron(np.diag(1 / spreads), root)
    values, vectors = np.linalg.eigh(whiten @ gram @ whiten.T)
    lacking = np.kron(np.diag(spreads), zhz @ root.T) @ vectors[:, values < NULL * values[-1]]
    return gram + lacking @ lacking.T
