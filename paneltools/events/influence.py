"""Each row's part in the error of many estimates, held without an array of estimates by rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from paneltools.regression.covariance import Dependence
from paneltools.regression.groups import Groups, Slopes
from paneltools.regression.sample import Sample

BATCH = 2**18  # the numbers in a dense temporary


@dataclass(frozen=True, eq=False)
class Influence:
    """The product `scores @ loadings`, (row, estimate). Rows beyond those of `scores` have no part."""

    scores: Any  # sparse (row, term), where a term is a level of an effect, a cell or a control
    loadings: np.ndarray  # (term, estimate)


def dummies(codes: Sequence[np.ndarray], counts: Sequence[int], values: Sequence[Any] | None = None) -> Any:
    """Sparse (row, level) dummies of several codings side by side, times `values`. A code of -1 has none."""
    shape = len(codes[0]), len(codes)
    levels, entries = np.empty(shape, dtype=np.int32), np.empty(shape)
    for at, start in enumerate(np.cumsum([0, *counts[:-1]])):
        levels[:, at] = np.maximum(codes[at], 0) + start
        entries[:, at] = codes[at] >= 0 if values is None else (codes[at] >= 0) * values[at]
    starts = np.arange(0, levels.size + 1, len(codes), dtype=np.int32 if levels.size < 2**31 else np.int64)
    return scipy.sparse.csr_array((entries.ravel(), levels.ravel(), starts), (shape[0], sum(counts)))


def effect_dummies(sample: Sample) -> Any:
    """Z: (row, level), over the levels of all effects and slopes in the absorber's order."""
    effects = sample.absorber.effects
    values = [effect.values if isinstance(effect, Slopes) else 1.0 for effect in effects]
    return dummies([effect.codes for effect in effects], [len(effect) for effect in effects], values)


def fit_levels(sample: Sample, sums: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """A solution (level, column) of Z'W Z a = sums. `squares` (column,) sets the scale of the tolerance."""
    ends = np.cumsum([len(effect) for effect in sample.absorber.effects])
    fitted = sample.absorber.solve([part.T for part in np.split(sums, ends[:-1])], squares)
    return np.concatenate([part.T for part in fitted], out=np.empty(sums.shape))


def scaled_rows(matrix: Any, scale: np.ndarray) -> Any:
    """A sparse matrix with each row times its `scale`."""
    entries = matrix.data * np.repeat(scale, np.diff(matrix.indptr))
    return scipy.sparse.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)


def side_by_side(*parts: Any) -> Any:
    """Sparse or dense (row, term) arrays as one sparse one."""
    return scipy.sparse.hstack(
        [scipy.sparse.csr_array(part) for part in parts if part.shape[1]], format="csr"
    )


def corner_to_corner(first: Any, second: Any) -> Any:
    """The block diagonal of two sparse matrices. SciPy's own sorts every entry again."""
    entries, terms = np.r_[first.data, second.data], np.r_[first.indices, second.indices + first.shape[1]]
    starts = np.r_[first.indptr, second.indptr[1:] + first.nnz]
    return scipy.sparse.csr_array((entries, terms, starts), tuple(np.add(first.shape, second.shape)))


def meat(parts: Sequence[Influence], dependence: Dependence) -> np.ndarray:
    """The covariance of all the parts' estimates with no small-sample factor, as `Dependence.meat` gives it."""
    count = sum(part.loadings.shape[1] for part in parts)
    nrows, total = max(part.scores.shape[0] for part in parts), np.zeros((count, count))
    for sign, groups in dependence.signed_groups or [(1, Groups.of(np.arange(nrows)))]:
        size = len(groups)
        members = dummies([groups.codes], [size])
        sums = [members[: part.scores.shape[0]].T.tocsr() @ part.scores for part in parts]
        step = max(1, BATCH // count) if dependence.periods is None else size
        for start in range(0, size, step):
            pairs = zip(sums, parts, strict=True)
            scores = np.hstack([one[start : start + step] @ part.loadings for one, part in pairs])
            total += sign * (scores.T @ scores + dependence.serial(scores.T))
    return total
