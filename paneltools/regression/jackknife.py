"""The cluster jackknife (CRV3) of least squares and 2SLS, in which the effects are estimated again each time."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from paneltools.core.errors import PanelError, listing
from paneltools.regression.absorb import Layout
from paneltools.regression.groups import Groups
from paneltools.regression.least_squares import Solution

_LOST = 1e-10  # of a column's sum of squares in the whole sample
_BATCH = 2_000_000  # numbers in one batch of cross-products
_MAX_DUMMY_CELLS = 1e8
_MAX_SIDE = 4000  # of a matrix of levels, or of one cluster's rows
MAX_ROWS_REFITTED = 1e9


def jackknife(solution: Solution, layout: Layout, clusters: Groups, name: str) -> np.ndarray:
    """(G - 1) / G times the sum of (b_g - b)(b_g - b)'. Each b_g - b is a regression of the fit's residuals."""
    data, regressors = solution.data, solution.regressors
    if not regressors:
        return np.empty((0, 0))
    columns = list(dict.fromkeys([*regressors, *(solution.instruments or ())]))
    norms, count = np.sqrt(data.gram.diagonal()[columns]), len(regressors)
    values = np.vstack([data.values[columns] / norms[:, None], solution.resids])
    to_units = np.diag(1 / norms[:count])
    if data.intercept in regressors:
        to_units[regressors.index(data.intercept)] -= data.means[regressors] / norms[:count]
    changes = []
    for grams in _grams_without(values, layout, clusters):
        if solution.instruments is not None:
            at = [columns.index(column) for column in solution.instruments]
            grams = _explained(grams[:, at][:, :, at], grams[:, at])
        sizes, directions = np.linalg.eigh(grams[:, :count, :count])
        if (is_lost := sizes[:, 0] < _LOST).any():
            involved = (np.abs(directions[is_lost, :, 0]) > 1e-4).any(axis=0)
            raise unidentified(np.array(solution.names)[involved].tolist(), name)
        changes.append(np.linalg.solve(grams[:, :count, :count], grams[:, :count, -1:])[..., 0])
    return jackknife_covariance(np.concatenate(changes) @ to_units.T)


def jackknife_covariance(changes: np.ndarray) -> np.ndarray:
    """From each cluster's b_g - b: (cluster, coefficient)."""
    return changes.T @ changes * (1 - 1 / len(changes))


def check_refits(count: int, nobs: int, limit: float) -> None:
    if count * nobs > limit:
        raise PanelError(
            f"The jackknife would refit {nobs:,} rows {count:,} times, and the limit is {limit:,.0f} rows in all. "
            'With so many clusters, use cov="cluster".'
        )


def unidentified(terms: Sequence[str], cluster: str) -> PanelError:
    return PanelError(
        f"The jackknife leaves out each cluster of {cluster!r}, and without one of them {listing(terms)} cannot "
        'be estimated. Absorb such terms after "|", or use cov="cluster".'
    )


def _explained(gram: np.ndarray, cross: np.ndarray) -> np.ndarray:
    """cross' gram^- cross for a batch, where the columns behind `gram` had unit length in the whole sample."""
    sizes, directions = np.linalg.eigh(gram)
    whitened = directions.swapaxes(1, 2) @ cross / np.sqrt(np.where(sizes > _LOST, sizes, np.inf))[..., None]
    return whitened.swapaxes(1, 2) @ whitened


def _grams_without(values: np.ndarray, layout: Layout, clusters: Groups) -> Iterator[np.ndarray]:
    """Batches (cluster, column, column) of cross-products without one cluster, less the effects of the other rows.

    There are three exact ways, for few levels that cross the clusters, for small clusters, and for the rest.
    """
    nested = replace(layout, absorbed=[one for one in layout.absorbed if one.is_nested_in(clusters)])
    crossing = replace(layout, absorbed=[one for one in layout.absorbed if one not in nested.absorbed])
    count, nobs, sizes = sum(map(len, crossing.absorbed)), layout.nobs, clusters.sizes.astype(float)
    # The work of each way for one cluster, in multiplications.
    subtraction, leverage, refit = np.inf, np.inf, 100 * nobs + 1e6
    if count * nobs <= _MAX_DUMMY_CELLS:
        subtraction = count**3 + count**2 * sizes.mean() / 10
    if len({id(one.codes) for one in nested.absorbed}) <= 1 and max(count, sizes.max()) <= _MAX_SIDE:
        leverage = count**3 / len(clusters) + np.mean(sizes**3)
    if subtraction <= min(leverage, refit):
        return _by_subtraction(values, _dummies(nested, crossing), clusters)
    if leverage <= refit:
        return _by_leverage(values, nested, crossing, clusters)
    check_refits(len(clusters), nobs, MAX_ROWS_REFITTED)
    return (_projected_gram(values, layout, clusters.codes != one) for one in range(len(clusters)))


def _cluster_rows(clusters: Groups, width: int) -> Iterator[np.ndarray]:
    """Batches (cluster, row) of the positions in clusters of one size, for work on `width` columns."""
    order, starts = np.argsort(clusters.codes, kind="stable"), np.cumsum(clusters.sizes) - clusters.sizes
    for size in np.unique(clusters.sizes):
        alike = starts[clusters.sizes == size]
        step = max(1, _BATCH // (width * max(width, size)))
        for first in range(0, len(alike), step):
            yield order[alike[first : first + step, None] + np.arange(size)]


def _by_subtraction(values: np.ndarray, dummies: np.ndarray, clusters: Groups) -> Iterator[np.ndarray]:
    """A cluster's own cross-products can be subtracted once every effect that crosses clusters is a column."""
    count = len(dummies)
    if count:
        values = np.vstack([dummies, values])
    whole = values @ values.T
    for rows in _cluster_rows(clusters, len(values)):
        own = values.T[rows]  # (cluster, row, column)
        grams = whole - own.swapaxes(1, 2) @ own
        yield grams[:, count:, count:] - _explained(grams[:, :count, :count], grams[:, :count, count:])


def _by_leverage(
    values: np.ndarray, nested: Layout, crossing: Layout, clusters: Groups
) -> Iterator[np.ndarray]:
    """V'V - V_g' (I - H_g)^- V_g, where H_g is cluster g's block of the effects' hat matrix.

    The columns of one nested effect, N, are orthonormal. With M = I - N N' and the crossing dummies D, the part
    of H that matters is M D (D'M D)^- D'M.
    """
    inner, outer = _unit_dummies(nested), _unit_dummies(crossing)
    links = inner.matrix.T @ outer.matrix
    sizes, directions = np.linalg.eigh((outer.matrix.T @ outer.matrix - links.T @ links).toarray())
    inverse, whole = directions / np.where(sizes > _LOST, sizes, np.inf) @ directions.T, values @ values.T
    for rows in _cluster_rows(clusters, max(len(values), int(clusters.sizes.max()))):
        identity = np.eye(rows.shape[1])
        within = identity - inner.block(rows, np.equal)
        hat = within @ outer.block(rows, lambda down, across: inverse[down, across]) @ within
        yield whole - _explained(identity - hat, values.T[rows])


@dataclass(frozen=True, eq=False)
class _Dummies:
    """Sparse columns, of which a row has one for each effect and slope."""

    levels: np.ndarray  # (effect, row): the column
    entries: np.ndarray  # (effect, row): the row's value in it

    @cached_property
    def matrix(self) -> "scipy.sparse.csr_array":
        rows = np.indices(self.levels.shape)[1]
        shape = self.levels.shape[1], self.levels.max(initial=0) + 1
        return scipy.sparse.csr_array((self.entries.ravel(), (rows.ravel(), self.levels.ravel())), shape)

    def block(self, rows: np.ndarray, middle: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
        """D_g A D_g' for a batch (cluster, row) of clusters, where `middle` looks up the entries of A."""
        total = np.zeros((*rows.shape, rows.shape[1]))
        own = list(zip(self.levels[:, rows], self.entries[:, rows], strict=True))
        for (down, left), (across, right) in itertools.product(own, repeat=2):
            total += left[:, :, None] * middle(down[:, :, None], across[:, None]) * right[:, None]
        return total


def _unit_dummies(layout: Layout) -> _Dummies:
    """The effects' columns, scaled as the data are, each of length 1 or 0."""
    parts, start = layout.orthogonal_parts(), 0
    roots = np.ones(layout.nobs) if layout.weights is None else np.sqrt(layout.weights)
    levels, entries = np.empty((len(parts), layout.nobs), dtype=int), np.empty((len(parts), layout.nobs))
    for at, part in enumerate(parts):
        entries[at] = part.entries(roots)
        norms = np.sqrt(np.bincount(part.codes, entries[at] ** 2))
        entries[at] /= np.where(norms > 0, norms, 1)[part.codes]
        levels[at], start = start + part.codes, start + len(part)
    return _Dummies(levels, entries)


def _dummies(nested: Layout, crossing: Layout) -> np.ndarray:
    """(level, row): the effects that cross clusters, scaled as the data are, less the nested effects."""
    if not crossing.absorbed:
        return np.empty((0, crossing.nobs))
    dummies = _unit_dummies(crossing).matrix.T.toarray(order="C")
    if nested.absorbed:
        roots = 1.0 if nested.weights is None else np.sqrt(nested.weights)
        dummies /= roots
        nested.absorber().remove(dummies, np.ones(len(dummies)))
        dummies *= roots
    return dummies


def _projected_gram(values: np.ndarray, layout: Layout, rows: np.ndarray) -> np.ndarray:
    rest, part = layout.among(rows), values[:, rows]
    roots = 1.0 if rest.weights is None else np.sqrt(rest.weights)
    squares, absorber = np.einsum("cr,cr->c", part, part), rest.absorber()
    part = np.ascontiguousarray(part / roots)
    absorber.remove(part, squares)
    if not absorber.converged:
        raise PanelError(
            'Without one cluster, the removal of the effects did not converge. Use cov="cluster".'
        )
    part *= roots
    return (part @ part.T)[None]
