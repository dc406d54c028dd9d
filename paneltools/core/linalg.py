"""Factorisations whose judgement of rank does not depend on the variables' units."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

RANK_TOLERANCE = 1e-11  # of a column's own sum of squares; xtabond2's results hold from 1e-8 to 1e-13
NOISE_MARGIN = 3
TIE = 1e-8  # of pivots this close the first is taken, or rounding would choose


class Whitener:
    """A generalized inverse of a positive semidefinite matrix A, held as a root: A^- = root' root.

    Where A is singular this is xtabond2's inverse, not Moore and Penrose's: eliminate the column with the
    largest remaining diagonal, skip those that the chosen ones explain, and invert the chosen block.
    """

    def __init__(self, matrix: np.ndarray, max_rank: int | None = None) -> None:
        kept = np.flatnonzero(np.diag(matrix) > 0)
        limit = len(kept) if max_rank is None else max_rank
        root = _inverse_root(matrix, kept) if len(kept) <= limit else None
        # No order of elimination skips a column that all the others together fail to explain.
        if root is None or ((root**2).sum(axis=0) * np.diag(matrix)[kept] > 1 / RANK_TOLERANCE).any():
            kept, factor = _eliminate(matrix, largest_first=True, limit=limit)
            root = _invert_lower(factor)
        self.rank = len(kept)
        self.kept = kept
        self.root = np.zeros((self.rank, len(matrix)))
        self.root[:, kept] = root

    def whiten(self, values: np.ndarray) -> np.ndarray:
        """root @ values, whose cross-product is values' A^- values."""
        return self.root @ values

    def solve(self, values: np.ndarray) -> np.ndarray:
        """A^- values."""
        return self.root.T @ (self.root @ values)


def _invert_lower(factor: np.ndarray) -> np.ndarray:
    # By halves, in NumPy's own BLAS: SciPy's has a second pool of threads that fights NumPy's for the cores.
    size = len(factor)
    if size <= 32:
        return np.linalg.inv(factor.T).T  # an upper triangle needs no pivoting, so this is back substitution
    half = size // 2
    inverse = np.zeros((size, size))
    inverse[:half, :half] = top = _invert_lower(factor[:half, :half])
    inverse[half:, half:] = bottom = _invert_lower(factor[half:, half:])
    inverse[half:, :half] = -bottom @ (factor[half:, :half] @ top)
    return inverse


def _inverse_root(matrix: np.ndarray, kept: np.ndarray) -> np.ndarray | None:
    block = matrix if len(kept) == len(matrix) else matrix[np.ix_(kept, kept)]
    try:
        return _invert_lower(np.linalg.cholesky(block))
    except np.linalg.LinAlgError:
        return None


def _eliminate(
    matrix: np.ndarray, *, largest_first: bool, limit: int, floor: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Cholesky elimination that skips explained columns: the pivots, and the lower factor of their block."""
    remaining = np.diag(matrix).copy()
    floor = RANK_TOLERANCE * remaining if floor is None else floor
    rows = np.zeros((min(limit, len(matrix)), len(matrix)))
    is_open = remaining > floor
    pivots: list[int] = []
    while len(pivots) < limit and is_open.any():
        least = (1 - TIE) * remaining[is_open].max() if largest_first else -np.inf
        pivot = int(np.argmax(is_open & (remaining >= least)))
        done = len(pivots)
        rows[done] = (matrix[pivot] - rows[:done, pivot] @ rows[:done]) / np.sqrt(remaining[pivot])
        remaining -= rows[done] ** 2
        is_open &= remaining > floor
        is_open[pivot] = False
        pivots.append(pivot)
    return np.array(pivots, dtype=int), np.tril(rows[: len(pivots), pivots].T)


def independent_columns(
    gram: np.ndarray, floor: np.ndarray | None = None, noise: np.ndarray | None = None
) -> np.ndarray:
    """The columns of X, given X'X, that the earlier ones do not explain.

    A column goes when its unexplained sum of squares is at most `floor`: by default RANK_TOLERANCE of its own.
    It also goes when that is little more than the `noise` (column,) of itself and the columns that explain it.
    """
    floor = RANK_TOLERANCE * np.diag(gram) if floor is None else floor.copy()
    if noise is None or not noise.any():
        with suppress(np.linalg.LinAlgError):  # the usual case, and quick: the pivots are what is unexplained
            if (np.linalg.cholesky(gram).diagonal() ** 2 > 2 * floor).all():
                return np.arange(len(gram))
    while True:
        kept, factor = _eliminate(gram, largest_first=False, limit=len(gram), floor=floor)
        if noise is None or not noise.any():
            return kept
        # A row of the inverse factor combines columns into what is left of one, scaled to unit length.
        is_noise = _invert_lower(factor) ** 2 @ noise[kept] > 1 / NOISE_MARGIN**2
        if not is_noise.any():
            return kept
        floor[kept[is_noise.argmax()]] = np.inf


def contrasts(
    gram: np.ndarray, noise: np.ndarray, names: Sequence[str], kept: Sequence[int], lost: Sequence[int]
) -> dict[str, set[str]]:
    """For each kept column that helps to explain lost ones, those: its coefficient is only a contrast with them."""
    kept, lost = list(kept), list(lost)
    if not (kept and lost):
        return {}
    norms = np.sqrt(gram.diagonal())
    slopes = Whitener(gram[np.ix_(kept, kept)]).solve(gram[np.ix_(kept, lost)])
    tolerance = 1e-6 * norms[lost] + 100 * np.sqrt(noise[lost] + noise[kept] @ slopes**2)
    explains = np.abs(slopes) * norms[kept, None] > tolerance
    partners = ({names[lost[at]] for at in np.flatnonzero(row)} for row in explains)
    return {names[column]: own for column, own in zip(kept, partners, strict=True) if own}


def needs_double(values: np.ndarray) -> bool:
    """Whether single precision cannot hold some of these."""
    with np.errstate(over="ignore", invalid="ignore"):
        return bool((abs(values - values.astype(np.float32)) > 0).any())


def rounding_noise(values: np.ndarray, rows: np.ndarray | slice, weights: np.ndarray | None = None) -> float:
    """A bound on the squared rounding errors in these rows of fractions that were stored in single precision."""
    middle = float(values[len(values) // 2])
    if abs(middle) < 1e38 and middle != float(np.float32(middle)):  # the usual case, and quick
        return 0.0
    probe = values[:: 1 + len(values) // 1000].astype(float)
    with np.errstate(over="ignore", invalid="ignore"):
        if needs_double(probe) or not (probe % 1 > 0).any():
            return 0.0
        if ((used := values[rows]) != used.astype(np.float32)).any():
            return 0.0
    return 2.0**-48 * float(used @ (used if weights is None else used * weights))


def least_squares_map(regressors: np.ndarray) -> np.ndarray:
    """(X'X)^-1 X' for X (row, column) of full column rank, by QR: (column, row)."""
    orthogonal, triangle = np.linalg.qr(regressors)
    return _invert_lower(triangle.T).T @ orthogonal.T


def symmetric_power(matrix: np.ndarray, power: float) -> np.ndarray:
    """A power of a positive semidefinite matrix; directions without variance stay at zero."""
    values, vectors = np.linalg.eigh(matrix)
    positive = values > 1e-15 * values.max(initial=0)
    return (vectors[:, positive] * values[positive] ** power) @ vectors[:, positive].T


def covariance_map(have: np.ndarray, want: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """M such that M have M' = want, from the symmetric roots of both in units of `scale`."""
    units = np.outer(scale, scale)
    return scale[:, None] * (symmetric_power(want / units, 0.5) @ symmetric_power(have / units, -0.5)) / scale


def pseudo_inverse_root(cov: np.ndarray, max_rank: int) -> np.ndarray:
    """R such that R'R is the Moore-Penrose inverse of the standardised `cov`, carried back to its units."""
    scale = np.sqrt(np.where(np.diag(cov) > 0, np.diag(cov), 1.0))
    values, vectors = np.linalg.eigh(cov / np.outer(scale, scale))
    kept = np.flatnonzero(values > RANK_TOLERANCE * values[-1])[-max_rank:]
    return (vectors[:, kept] / np.sqrt(values[kept])).T / scale


def covariance_root(cov: np.ndarray) -> np.ndarray:
    """R with R'R = cov, which may be singular and in any units."""
    spread = np.sqrt(np.diag(cov))
    scale = np.where(spread > 0, spread, 1.0)
    return symmetric_power(cov / np.outer(scale, scale), 0.5) * spread


def normal_draws(cov: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
    """(draw, variable) from N(0, cov)."""
    return rng.standard_normal((draws, len(cov))) @ covariance_root(cov)
