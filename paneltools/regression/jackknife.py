"""The cluster jackknife (CRV3) of least squares and 2SLS, in which the effects are estimated again each time."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from paneltools.core.errors import PanelError, listing
from paneltools.regression.absorb import Layout
from paneltools.regression.groups import Groups
from paneltools.regression.least_squares import Solution

_LOST = 1e-10  # of a column's sum of squares in the whole sample
_BATCH = 2_000_000  # numbers in one batch of cross-products
_MAX_DUMMY_CELLS = 1e8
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

    A cluster's own cross-products can be subtracted only once every effect that crosses clusters is a column.
    """
    crossing = [effect for effect in layout.absorbed if not effect.is_nested_in(clusters)]
    count, nobs = sum(map(len, crossing)), values.shape[1]
    if count * nobs > _MAX_DUMMY_CELLS or count**3 + count**2 * nobs / len(clusters) / 10 > 100 * nobs + 1e6:
        check_refits(len(clusters), nobs, MAX_ROWS_REFITTED)
        yield from (_projected_gram(values, layout, clusters.codes != one) for one in range(len(clusters)))
        return
    if crossing:
        values = np.vstack([_dummies(layout, clusters), values])
    whole = values @ values.T
    order, starts = np.argsort(clusters.codes, kind="stable"), np.cumsum(clusters.sizes) - clusters.sizes
    for size in np.unique(clusters.sizes):
        alike = starts[clusters.sizes == size]
        step = max(1, _BATCH // (len(values) * max(len(values), size)))
        for first in range(0, len(alike), step):
            own = values.T[
                order[alike[first : first + step, None] + np.arange(size)]
            ]  # (cluster, row, column)
            grams = whole - own.swapaxes(1, 2) @ own
            yield grams[:, count:, count:] - _explained(grams[:, :count, :count], grams[:, :count, count:])


def _dummies(layout: Layout, clusters: Groups) -> np.ndarray:
    """(level, row): the effects that cross clusters, scaled as the data are, less the nested effects."""
    nested = [effect for effect in layout.absorbed if effect.is_nested_in(clusters)]
    crossing = replace(layout, absorbed=[effect for effect in layout.absorbed if effect not in nested])
    dummies = np.vstack([part.spread(np.eye(len(part))) for part in crossing.orthogonal_parts()])
    weights = np.ones(dummies.shape[1]) if layout.weights is None else layout.weights
    norms = np.sqrt(np.einsum("lr,lr,r->l", dummies, dummies, weights))
    dummies /= np.where(norms > 0, norms, 1)[:, None]
    if nested:
        replace(layout, absorbed=nested).absorber().remove(dummies, np.ones(len(dummies)))
    dummies *= np.sqrt(weights)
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
