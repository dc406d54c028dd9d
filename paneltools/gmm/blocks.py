"""Products with an instrument or regressor matrix that is never built.

An entity's matrix has a row for each *slot*: a period of the transformed equation, then a period of the
level equation. Most of its cells are zero for every entity. Each other cell is an *entry*, held as one
array over entities.
"""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

Origin = tuple[Any, int]  # a sheet, and a row of it
# (slot, column, (sheet, row)): three numbers, or three arrays for many entries of one sheet.
Entry = tuple[Any, Any, tuple[Any, Any]]
Partners = list[tuple[slice, slice, np.ndarray]]

# A matrix's waste is the cells of a product with all its shared rows, for each one that is wanted.
SHARED_WASTE = 12  # the most at which rows are shared
DENSE_WASTE = 5  # the most at which one large product beats many small ones
SMALLEST_GROUP = 128  # of entities with the same rows, that repays a product of its own


class Run(NamedTuple):
    """Entries of one slot whose columns are consecutive, and whose rows of values are."""

    slot: int
    rows: slice
    columns: slice
    is_first: bool  # no earlier slot has any of these columns


class Pattern:
    """Where the entries lie. They are sorted by slot, then column."""

    def __init__(self, slots: np.ndarray, columns: np.ndarray, nslots: int, ncolumns: int) -> None:
        self.slots, self.columns, self.nslots, self.ncolumns = slots, columns, nslots, ncolumns
        self.bounds = np.searchsorted(slots, np.arange(nslots + 1))
        self.spans = {int(slot): slice(*self.bounds[slot : slot + 2].tolist()) for slot in np.unique(slots)}
        self.empty = np.flatnonzero(np.bincount(columns, minlength=ncolumns) == 0)  # columns without entries
        self.idle = np.flatnonzero(np.diff(self.bounds) == 0)  # slots without entries
        self.is_first = np.zeros(len(slots), dtype=bool)  # the entry is its column's first
        self.is_first[np.unique(columns, return_index=True)[1]] = True
        self.runs = self.runs_over(np.arange(len(slots)))

    def edges(self, rows: np.ndarray) -> list[int]:
        """Where the runs start, and the last one ends, given each entry's row among the values."""
        breaks = (np.diff(self.slots) != 0) | (np.diff(self.columns) != 1) | (np.diff(rows) != 1)
        starts = np.flatnonzero(breaks | np.diff(self.is_first)) + 1
        return [0, *starts.tolist(), len(rows)] if len(rows) else []

    def runs_over(self, rows: np.ndarray) -> list[Run]:
        slots, columns, is_first = self.slots, self.columns, self.is_first
        return [
            Run(
                int(slots[a]),
                slice(rows[a], rows[a] + b - a),
                slice(columns[a], columns[a] + b - a),
                bool(is_first[a]),
            )
            for a, b in pairwise(self.edges(rows))
        ]

    def ragged(self, used: np.ndarray) -> list[int]:
        """The slots with entries that some entity does not use."""
        is_full = np.logical_and.reduce(used, axis=1)
        return [slot for slot in self.spans if not is_full[slot]]

    def partners(self, matrix: np.ndarray) -> Partners:
        """For Z'HZ: a slot's entries, a range of entries that H ties to it, and H's weights on them.

        Only the upper triangle of H is covered, with its diagonal halved.
        """
        found = []
        for slot, span in self.spans.items():
            tied = slot + np.flatnonzero(matrix[slot, slot:])
            for group in np.split(tied, np.flatnonzero(np.diff(tied) > 1) + 1):
                others = slice(self.bounds[group[0]], self.bounds[group[-1] + 1])
                slots = self.slots[others]
                found.append((span, others, matrix[slot, slots] * np.where(slots == slot, 0.5, 1.0)))
        return found


class Blocks:
    """The entries of some entities, side by side: values is (entry, entity), zero in unused rows.

    A series that is multiplied with them must be zero in unused rows too.
    """

    def __init__(self, pattern: Pattern, values: np.ndarray) -> None:
        self.pattern, self.values = pattern, values

    def dot(self, vectors: np.ndarray) -> np.ndarray:
        """Z_i v for each of (vector, column): (vector, slot, entity)."""
        pattern = self.pattern
        result = np.empty((len(vectors), pattern.nslots, self.values.shape[1]))
        result[:, pattern.idle] = 0
        weights = vectors[:, pattern.columns]
        for slot, span in pattern.spans.items():
            np.matmul(weights[:, span], self.values[span], out=result[:, slot])
        return result

    def _runs(self) -> list[Run]:
        return self.pattern.runs

    def scores(self, series: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Z_i' e_i for series (slot, entity): (column, entity)."""
        result = np.empty((self.pattern.ncolumns, self.values.shape[1])) if out is None else out
        result[self.pattern.empty] = 0
        for slot, rows, columns, is_first in self._runs():
            if is_first:
                np.multiply(self.values[rows], series[slot], out=result[columns])
            else:
                result[columns] += self.values[rows] * series[slot]
        return result

    def add_to(self, series: np.ndarray, columns: list[int], weights: np.ndarray) -> None:
        """Add w_i times each of these columns to its item of series (item, slot, entity). Not for shared rows."""
        for target, column in zip(series, columns, strict=True):
            for entry in np.flatnonzero(self.pattern.columns == column):
                target[self.pattern.slots[entry]] += self.values[entry] * weights

    def _times(self, slot: int, right: np.ndarray) -> np.ndarray:
        """A slot's entries times right (entity, item)."""
        return self.values[self.pattern.spans[slot]] @ right

    def cross_series(self, series: np.ndarray) -> np.ndarray:
        """The sum of Z_i' e_i for each of (series, slot, entity): (column, series)."""
        result = np.zeros((self.pattern.ncolumns, len(series)))
        for slot, span in self.pattern.spans.items():
            if slot < series.shape[1]:
                result[self.pattern.columns[span]] += self._times(slot, series[:, slot].T)
        return result

    def cross(self, other: "Blocks", weights: np.ndarray | None = None) -> np.ndarray:
        """The sum of w_i Z_i' X_i: (column, column of `other`)."""
        result = np.zeros((self.pattern.ncolumns, other.pattern.ncolumns))
        for slot, span in self.pattern.spans.items():
            if (other_span := other.pattern.spans.get(slot)) is not None:
                right = other.values[other_span] if weights is None else other.values[other_span] * weights
                cells = self.pattern.columns[span, None], other.pattern.columns[other_span]
                result[cells] += self._times(slot, right.T)
        return result

    def quadratic(self, partners: Partners) -> np.ndarray:
        """The sum of Z_i' H Z_i, given the pattern's `partners` under H."""
        return self._quadratic(partners, lambda span, others: self.values[span] @ self.values[others].T)

    def _quadratic(self, partners: Partners, product: Callable[[slice, slice], np.ndarray]) -> np.ndarray:
        size, columns = self.pattern.ncolumns, self.pattern.columns
        upper = np.zeros(size * size)
        for span, others, weights in partners:
            cells = size * columns[span, None] + columns[others]
            np.add.at(upper, cells.ravel(), (product(span, others) * weights).ravel())
        square = upper.reshape(size, size)
        return square + square.T


class SharedBlocks(Blocks):
    """Entries that repeat a few rows, as all lags of a variable do. Here values is (row, entity), and not masked.

    They take a quarter of the memory, and in a balanced panel one small product gives all of Z'HZ.
    """

    def __init__(self, matrix: "BlockMatrix", values: np.ndarray, used: np.ndarray) -> None:
        super().__init__(matrix.pattern, values)
        self.matrix, self.origins, self.used = matrix, matrix.origins, used

    def dot(self, vectors: np.ndarray) -> np.ndarray:
        """Not zero in unused rows."""
        pattern = self.pattern
        weights, first = np.zeros((len(vectors), pattern.nslots, len(self.values))), pattern.slots[0]
        result = np.empty((len(vectors), pattern.nslots, self.values.shape[1]))
        result[:, :first] = 0
        for own, vector, target in zip(weights, vectors, result, strict=True):
            np.add.at(own, (pattern.slots, self.origins), vector[pattern.columns])
            np.matmul(own[first:], self.values, out=target[first:])
        return result

    def _runs(self) -> list[Run]:
        return self.matrix.shared_runs

    def _times(self, slot: int, right: np.ndarray) -> np.ndarray:
        return np.concatenate([self.values[rows] @ right for rows in self.matrix.shared_rows[slot]])

    def cross_series(self, series: np.ndarray) -> np.ndarray:
        if self.matrix.waste > DENSE_WASTE:
            return super().cross_series(series)
        pattern, result = self.pattern, np.zeros((self.pattern.ncolumns, len(series)))
        first, own = pattern.slots[0], slice(pattern.bounds[series.shape[1]])
        by_slot = series.transpose(1, 0, 2)[first:]  # lags leave the first slots empty
        products = self.values @ by_slot.reshape(-1, series.shape[2]).T
        products = products.reshape(len(products), *by_slot.shape[:2])
        np.add.at(result, pattern.columns[own], products[self.origins[own], pattern.slots[own] - first])
        return result

    def cross(self, other: Blocks, weights: np.ndarray | None = None) -> np.ndarray:
        if self.matrix.waste > DENSE_WASTE:
            return super().cross(other, weights)
        products = (self.values if weights is None else self.values * weights) @ other.values.T
        result = np.zeros((self.pattern.ncolumns, other.pattern.ncolumns))
        for slot, span in self.pattern.spans.items():
            if (other_span := other.pattern.spans.get(slot)) is not None:
                cells = self.pattern.columns[span, None], other.pattern.columns[other_span]
                result[cells] += products[self.origins[span], other_span]
        return result

    def quadratic(self, partners: Partners) -> np.ndarray:
        """Entities that use the same slots share one product of their rows. The rest are masked entry by entry."""
        values, origins = self.values, self.origins
        if not self.pattern.ragged(self.used):
            gram = values @ values.T
            return self._quadratic(partners, lambda span, others: gram[origins[span, None], origins[others]])
        groups, rest = _alike(self.used, max(SMALLEST_GROUP, len(values)))
        result = np.zeros((self.pattern.ncolumns,) * 2)
        if len(rest):
            entries = values.take(rest, axis=1).take(origins, axis=0)
            result += self.matrix.masked(entries, self.used.take(rest, axis=1)).quadratic(partners)
        if groups:
            grams = np.array([(own := values.take(members, axis=1)) @ own.T for members in groups])
            uses = self.used[:, [members[0] for members in groups]].astype(float)  # (slot, group)
            slots = self.pattern.slots

            def product(span: slice, others: slice) -> np.ndarray:
                both = uses[slots[span.start]] * uses[slots[others]]  # (other entry, group)
                return np.einsum("gab,bg->ab", grams[:, origins[span]][:, :, origins[others]], both)

            result += self._quadratic(partners, product)
        return result


def _alike(used: np.ndarray, least: int) -> tuple[list[np.ndarray], np.ndarray]:
    """The groups of at least `least` entities with equal columns of `used`, and all other entities."""
    packed = np.packbits(used, axis=0)
    order = np.lexsort(packed)
    changes = np.flatnonzero(np.diff(packed.take(order, axis=1)).any(axis=0)) + 1
    sizes = np.diff(np.r_[0, changes, len(order)])
    is_large = sizes >= least
    ends = np.cumsum(sizes)[is_large]
    groups = [order[end - size : end] for end, size in zip(ends, sizes[is_large], strict=True)]
    return groups, order[np.repeat(~is_large, sizes)]


class BlockMatrix:
    """Where each entry comes from: a row of a *sheet*, such as a variable's (period, entity) grid.

    It holds no data, and serves every chunk. Only instruments `may_share` their rows.
    """

    def __init__(
        self, entries: Iterable[Entry], is_live: np.ndarray, ncolumns: int, *, may_share: bool = False
    ) -> None:
        sheets: dict[Any, int] = {}
        singles, arrays = [], []
        for slot, column, (sheet, row) in entries:
            number = sheets.setdefault(sheet, len(sheets))
            if isinstance(slot, np.ndarray):
                arrays.append(np.array([slot, column, np.full(len(slot), number), row]))
            else:
                singles.append((slot, column, number, row))
        table = np.hstack([np.array(singles, dtype=int).reshape(-1, 4).T, *arrays])
        table = table[:, is_live[table[0]]]
        slots, columns, sheet_of, row_of = table.take(np.lexsort((table[1], table[0])), axis=1)
        self.pattern = Pattern(slots, columns, len(is_live), ncolumns)
        self.reads: list[tuple[Any, np.ndarray, Any]] = []  # a sheet, its entries, and their rows
        self.stacked: list[tuple[Any, slice]] = []  # a sheet, and the rows that cover those
        self.origins, height = np.zeros(len(slots), dtype=int), 0  # each entry's row in that stack
        for sheet, number in sheets.items():
            if not len(places := np.flatnonzero(sheet_of == number)):
                continue
            rows = row_of[places]
            first, stop = int(rows.min()), int(rows.max()) + 1
            self.reads.append((sheet, places, slice(first, stop) if (np.diff(rows) == 1).all() else rows))
            self.stacked.append((sheet, slice(first, stop)))
            self.origins[places], height = height + rows - first, height + stop - first
        self.height = height
        self.waste = len(is_live) * height / max(len(slots), 1)
        # Collapsed lags run against their rows, one entry at a time.
        repeats = 0 < 2 * max(height, len(self.pattern.edges(self.origins)) - 1) <= len(slots)
        self.is_shared = may_share and repeats and self.waste <= SHARED_WASTE
        self.shared_runs = self.pattern.runs_over(self.origins) if self.is_shared else []
        self.shared_rows: dict[int, list[slice]] = {}  # by slot
        for run in self.shared_runs:
            self.shared_rows.setdefault(run.slot, []).append(run.rows)

    def nrows(self, is_weighted: bool) -> int:
        """The rows of values that it takes to hold the entries."""
        return self.height if self.is_shared and not is_weighted else len(self.origins)

    def blocks(
        self,
        sheet: Callable[[Any], np.ndarray],
        used: np.ndarray,
        scale: np.ndarray | None,
        values: np.ndarray,
    ) -> Blocks:
        """Fill `values` with entries times `scale`, given some entities' sheets and rows `used` (slot, entity)."""
        if self.is_shared:
            start = 0
            for key, rows in self.stacked:
                values[start : (start := start + rows.stop - rows.start)] = sheet(key)[rows]
        else:
            self._fill(values, sheet)
        if scale is not None:
            values *= scale
        return SharedBlocks(self, values, used) if self.is_shared else self.masked(values, used)

    def weighted(self, sheet: Callable[[Any], np.ndarray], roots: np.ndarray, values: np.ndarray) -> Blocks:
        """The same, times `roots` (slot, entity), which are zero in unused rows. They can share no rows."""
        self._fill(values, sheet)
        for slot, span in self.pattern.spans.items():
            values[span] *= roots[slot]
        return Blocks(self.pattern, values)

    def _fill(self, values: np.ndarray, sheet: Callable[[Any], np.ndarray]) -> None:
        for key, places, rows in self.reads:
            values[places] = sheet(key)[rows]

    def masked(self, values: np.ndarray, used: np.ndarray) -> Blocks:
        for slot in self.pattern.ragged(used):
            values[self.pattern.spans[slot]] *= used[slot].astype(float)
        return Blocks(self.pattern, values)
