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
    packed = np.packbits(present, axis=1)
    keys = packed.view(f"S{packed.shape[1]}").ravel()
    _, first, patterns = np.unique(keys, return_index=True, return_inverse=True)
    return present[first], patterns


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
    """For (group, other pattern): the sum over periods (..., period) of the series that vary there; their count."""
    sums, counts = np.zeros((len(own), *others.shape)), np.zeros((len(own), len(others)))
    for at, (group, mask) in enumerate(zip(groups, own, strict=True)):
        partners = np.flatnonzero(np.count_nonzero(others & mask, axis=1) > 1)
        shared = others[np.ix_(partners, mask)].astype(float)  # (partner, period)
        sizes = shared.sum(axis=1, keepdims=True)
        averaging, floor = shared / np.sqrt(sizes), 1e-13 * shared.shape[1]
        total, count = np.zeros_like(shared), np.zeros(len(partners))
        step = max(1, CHUNK // max(1, len(partners)))
        for start in range(0, len(group), step):
            series = group[start : start + step, mask]
            squares = shared @ (series**2).T
            squares -= (averaging @ series.T) ** 2
            count += len(series)
            if squares.min(initial=1) <= floor:
                is_flat = squares <= floor
                squares[is_flat] = np.inf
                count -= is_flat.sum(axis=1)
            total += np.reciprocal(np.sqrt(squares, out=squares), out=squares) @ series
        total *= shared
        sums[at][np.ix_(partners, mask)] = total - shared * total.sum(axis=1, keepdims=True) / sizes
        counts[at, partners] = count
    return sums, counts
