"""Productivity's innovation, and its derivatives, for a batch of trial coefficients.

With omega = phi - beta'x, the innovation xi is omega less its least squares fit on a polynomial in last
period's omega (and, with exit, the probability of survival) and on the law's other columns. Estimators see it
only through its products with their instruments and with itself.
"""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from paneltools.core.linalg import Whitener
from paneltools.regression.polynomial import BLOCK, Polynomial, monomials


@dataclass(frozen=True, eq=False)
class Pairs:
    """The second stage's data, centred. A row is a pair of consecutive periods."""

    now: np.ndarray  # (1 + coefficient, row): phi, then x
    before: np.ndarray  # the same, a period earlier
    survival: np.ndarray  # (0 or 1, row): the probability, seen a period earlier
    extra: np.ndarray  # (variable, row): the instruments, or the first stage's residual
    degree: int
    shifters: np.ndarray  # (column, row): the law's other columns, orthonormal


class Innovations:
    """Computes on the rows themselves."""

    def __init__(self, pairs: Pairs) -> None:
        self.pairs, self.extra, self.shifters = pairs, pairs.extra, pairs.shifters
        self.now = self._net(pairs.now)
        self.terms = monomials(1 + len(pairs.survival), pairs.degree)
        self.lowering = _lowering(1 + len(pairs.survival), pairs.degree)
        self.ridge = 1 + 1e-14 * np.eye(len(self.terms))  # keeps a degenerate trial point solvable

    def __call__(self, coefs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At `coefs` (batch, coefficient): the products with (extra, xi) of xi and of its derivatives.

        They are (batch, variable) and (batch, variable, coefficient) for `extra`, and (batch, 1 + coefficient)
        for xi's products with itself and with its derivatives.
        """
        size = max(1, 2**15 // self.now.shape[1])
        if len(coefs) > size:
            parts = [self(coefs[at : at + size]) for at in range(0, len(coefs), size)]
            moments, slopes, squares = map(np.concatenate, zip(*parts, strict=True))
            return moments, slopes, squares
        changes = self._changes(coefs)
        products = changes @ self.extra.T
        return products[:, 0], products[:, 1:].swapaxes(1, 2), (changes @ changes[:, 0, :, None])[..., 0]

    def among(self, points: np.ndarray) -> Self:
        """For a search that goes on with the `points` in this mask. Here all points have the same data."""
        return self

    def values(self, coefs: np.ndarray) -> np.ndarray:
        """xi (row,) at one point."""
        return self._fit(coefs[None], self._net(self._basis(coefs[None])[0]))[2][0]

    def slopes(self, coefs: np.ndarray) -> np.ndarray:
        """xi's derivatives (coefficient, row) at one point."""
        return self._changes(coefs[None])[0, 1:]

    def shifts(self, coefs: np.ndarray) -> np.ndarray:
        """The law's coefficients on the shifters, at one point. It needs the data's own rows."""
        basis, now = self._basis(coefs[None])[0], self.pairs.now
        law = self._fit(coefs[None], self._net(basis))[1]
        return self.shifters @ (now[0] - coefs @ now[1:] - (law @ basis)[0, 0])

    def _net(self, values: np.ndarray) -> np.ndarray:
        """What the shifters leave of `values` (..., row)."""
        if not self.shifters.size:
            return values
        return values - (values @ self.shifters.T) @ self.shifters

    def _fit(self, coefs: np.ndarray, net: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The inverse cross-product of the `net` basis, the law's coefficients (batch, 1, term), and xi."""
        omega = self.now[0] - coefs @ self.now[1:]
        inverse = np.linalg.inv((net @ net.swapaxes(1, 2)) * self.ridge)
        law = (inverse @ (net @ omega[..., None])).swapaxes(1, 2)
        return inverse, law, omega - (law @ net)[:, 0]

    def _changes(self, coefs: np.ndarray) -> np.ndarray:
        """xi, then its derivative in each coefficient: (batch, 1 + coefficient, row)."""
        basis, state = self._basis(coefs)  # (batch, term, row)
        net, changes = self._net(basis), np.empty((len(coefs), *self.now.shape))
        inverse, law, changes[:, 0] = self._fit(coefs, net)
        along, against = self._basis_slopes(basis, state, law, changes[:, :1])
        # The derivatives if the law stood still; the next line refits it.
        direct = self._net(along) - self.now[1:]
        changes[:, 1:] = direct - ((direct @ net.swapaxes(1, 2) - against) @ inverse) @ net
        return changes

    def _basis(self, coefs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The law's terms (batch, term, row), and what `_basis_slopes` needs besides."""
        before = self.pairs.before
        variables = (before[0] - coefs @ before[1:], *self.pairs.survival)
        basis = np.empty((len(coefs), len(self.terms), before.shape[1]))
        basis[:, 0] = 1
        for term, at in self.terms.items():
            if term:
                np.multiply(basis[:, self.terms[term[:-1]]], variables[term[-1]], out=basis[:, at])
        return basis, before[1:]

    def _basis_slopes(
        self, basis: np.ndarray, state: np.ndarray, law: np.ndarray, xi: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Minus the terms' derivatives, summed over terms with weights `law`, and over rows with weights `xi`.

        They are (batch, coefficient, row) and (batch, coefficient, term).
        """
        return (law @ self.lowering @ basis) * state, (xi * state) @ basis.swapaxes(1, 2) @ self.lowering.T


@cache
def _lowering(nvariables: int, degree: int) -> np.ndarray:
    """The matrix that takes a basis' terms to their derivatives in the first variable."""
    basis = Polynomial(np.zeros(nvariables), np.ones(nvariables), degree)
    return basis.derivative(np.eye(len(basis.terms)), 0).T


class CompressedInnovations(Innovations):
    """Gives the same products from a few artificial rows, so that a search does not pass over the data again.

    Each term of the law is a combination of the monomials in last period's (phi, x, survival). Any rows on
    which those monomials, `now` and `extra` have the data's cross-products will therefore serve.
    """

    def __init__(self, pairs: Pairs) -> None:
        super().__init__(pairs)
        nrows = pairs.now.shape[1]
        # In uncorrelated variables, the powers of a small omega are not differences of large numbers.
        whitening = Whitener(pairs.before @ pairs.before.T / nrows).root
        self.loadings = pairs.before @ pairs.before.T @ whitening.T / nrows  # before = loadings @ whitened
        nvariables = len(whitening) + len(pairs.survival)
        self.monomials = Polynomial(np.zeros(nvariables), np.ones(nvariables), pairs.degree)
        terms = self.monomials.terms
        gram = np.zeros((len(terms) + len(pairs.now) + len(pairs.extra),) * 2)
        explained = np.zeros((len(gram), len(pairs.shifters)))
        for start in range(0, nrows, BLOCK):
            rows = slice(start, start + BLOCK)
            lagged = self.monomials(np.vstack([whitening @ pairs.before[:, rows], pairs.survival[:, rows]]))
            block = np.vstack([lagged, pairs.now[:, rows], pairs.extra[:, rows]])
            gram += block @ block.T
            explained += block @ pairs.shifters[:, rows].T
        scale = np.sqrt(np.diag(gram)) + 1e-300
        gram -= explained @ explained.T  # so the artificial rows are net of the shifters, and need none
        self.shifters = np.empty((0, len(gram)))
        sizes, axes = np.linalg.eigh(gram / np.outer(scale, scale))
        artificial = scale[:, None] * axes * np.sqrt(np.maximum(sizes, 0))
        self.lagged, self.now, self.extra = np.split(artificial, np.cumsum([len(terms), len(pairs.now)]))

        # A monomial belongs to the one term of the law that has its powers of omega and of survival.
        self.membership = np.zeros((len(self.terms), len(terms)))
        for term, at in terms.items():
            owner = tuple(int(variable >= len(whitening)) for variable in term)
            powers = Counter(variable for variable in term if variable < len(whitening)).values()
            multinomial = math.factorial(sum(powers)) / math.prod(map(math.factorial, powers))
            self.membership[self.terms[owner], at] = multinomial
        # A monomial's derivative in a variable is that variable's power times a lower monomial.
        identity = np.eye(len(terms))
        lowerings = (self.monomials.derivative(identity, at) for at in range(len(whitening)))
        self.powers, self.lower = map(
            np.array, zip(*((one.max(0), one.argmax(0)) for one in lowerings), strict=True)
        )

    def _basis(self, coefs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        weights = np.ones((len(self.monomials.centre), len(coefs)))
        weights[: self.loadings.shape[1]] = (self.loadings[0] - coefs @ self.loadings[1:]).T
        products = self.monomials(weights).T  # (batch, monomial)
        return _flat_product(self.membership * products[:, None], self.lagged), products

    def _basis_slopes(
        self, basis: np.ndarray, state: np.ndarray, law: np.ndarray, xi: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        slopes = self.loadings[1:] @ (self.powers * state[:, self.lower])  # (batch, coefficient, monomial)
        along = _flat_product(slopes * _flat_product(law, self.membership), self.lagged)
        return along, _flat_product(slopes * _flat_product(xi, self.lagged.T), self.membership.T)


def _flat_product(batch: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """batch @ matrix as one product, not one for each item."""
    return (batch.reshape(-1, len(matrix)) @ matrix).reshape(*batch.shape[:-1], -1)


def for_search(pairs: Pairs) -> Innovations:
    """The cheaper of the two where many points will be tried."""
    nmonomials = math.comb(len(pairs.before) + len(pairs.survival) + pairs.degree, pairs.degree)
    compress = nmonomials <= 1000 and nmonomials**2 < 30 * pairs.now.shape[1]
    return CompressedInnovations(pairs) if compress else Innovations(pairs)
