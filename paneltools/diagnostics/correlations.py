"""Pesaran's CD from sums over entities, never from a matrix of their correlations."""

import itertools
from typing import NamedTuple

import numpy as np

CELLS = 2**22  # of the sums that two blocks of patterns hold for each other
CHUNK = 2**15  # cells of (entity, pattern) that are worked on at once


class Dependence(NamedTuple):
    stat: float
    mean_corr: float


def pooled_cd(scores: np.ndarray, periods: np.ndarray) -> Dependence | None:
    """From series (row,) that have mean 0 and mean square 1. None if no period has two entities."""
    counts = np.bincount(periods).astype(float)
    pairs = counts @ (counts - 1)
    products = (np.bincount(periods, scores) ** 2).sum() - scores @ scores
    return Dependence(products / np.sqrt(2 * pairs), products / pairs) if pairs else None


def find_patterns(entities: np.ndarray, periods: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct sets of periods as a mask (pattern, period), and each entity's pattern."""
    present = np.zeros((entities.max() + 1, periods.max() + 1), dtype=bool)
    present[entities, periods] = True
    return _distinct(present)


def _distinct(masks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows, and each row's place among them."""
    packed = np.ascontiguousarray(np.packbits(masks, axis=1))
    width = packed.shape[1]
    keys = packed.view(f"u{width}" if width in (1, 2, 4, 8) else f"S{width}").ravel()
    _, first, places = np.unique(keys, return_index=True, return_inverse=True)
    return masks[first], places


def pairwise_cd(
    scores: np.ndarray, entities: np.ndarray, periods: np.ndarray, masks: np.ndarray, patterns: np.ndarray
) -> Dependence | None:
    """From each pair's correlation on its shared periods. None if no pair has one.

    Centre each series on the periods that two patterns share, and scale it to length 1. The sum of the
    correlations between the two groups is then the dot product of their sums.
    """
    ranks = np.empty_like(patterns)
    ranks[np.argsort(patterns, kind="stable")] = np.arange(len(patterns))
    dense = np.zeros((len(patterns), masks.shape[1]))
    dense[ranks[entities], periods] = scores
    groups = np.split(dense, np.cumsum(np.bincount(patterns))[:-1])
    step = max(1, int(np.sqrt(CELLS / masks.shape[1])))
    blocks = [slice(start, start + step) for start in range(0, len(masks), step)]
    weighted = total = pairs = 0.0
    for one, other in itertools.combinations_with_replacement(blocks, 2):
        sums, counts = _unit_sums(groups[one], masks[one], masks[other])
        back, back_counts = (
            (sums, counts) if one == other else _unit_sums(groups[other], masks[other], masks[one])
        )
        correlations, npairs = np.einsum("abt,bat->ab", sums, back), counts * back_counts.T
        if one == other:  # each pair came twice, and each series once with itself
            own = np.diag(counts.diagonal())
            correlations, npairs = (correlations - own) / 2, (npairs - own) / 2
        weighted += (np.sqrt(masks[one].astype(float) @ masks[other].T) * correlations).sum()
        total, pairs = total + correlations.sum(), pairs + npairs.sum()
    return Dependence(weighted / np.sqrt(pairs), total / pairs) if pairs else None


def _unit_sums(
    groups: list[np.ndarray], own: np.ndarray, others: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each (group, other pattern): the sum (..., period) of the series that vary there, and their count."""
    sums, counts = np.zeros((len(own), *others.shape)), np.zeros((len(own), len(others)))
    for at, (group, mask) in enumerate(zip(groups, own, strict=True)):
        overlaps, places = _distinct(others & mask)  # many patterns meet this one in the same periods
        is_usable = np.count_nonzero(overlaps, axis=1) > 1
        total, count = np.zeros(overlaps.shape), np.zeros(len(overlaps))
        if is_usable.any():
            total[is_usable], count[is_usable] = _sums_on(group, overlaps[is_usable].astype(float))
        sums[at], counts[at] = total[places], count[places]
    return sums, counts


def _sums_on(group: np.ndarray, shared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of series (entity, period), on each of the sets of periods that `shared` (set, period) marks with 1."""
    sizes = shared.sum(axis=1, keepdims=True)
    averaging = shared / np.sqrt(sizes)
    floor = 1e-13 * (group[0] @ group[0])  # rounding; all series have the same sum of squares
    total, count = np.zeros_like(shared), np.full(len(shared), len(group))
    step = max(1, CHUNK // len(shared))
    for start in range(0, len(group), step):
        series = group[start : start + step]
        squares = shared @ (series**2).T
        squares -= (averaging @ series.T) ** 2
        if squares.min() <= floor:
            is_flat = squares <= floor
            squares[is_flat] = np.inf
            count -= is_flat.sum(axis=1)
        total += np.reciprocal(np.sqrt(squares, out=squares), out=squares) @ series
    total *= shared
    return total - shared * total.sum(axis=1, keepdims=True) / sizes, count
