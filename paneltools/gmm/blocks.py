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
Entry = tuple[int, int, Origin]  # slot, column, values


class Run(NamedTuple):
    """Entries of one slot whose columns are consecutive."""

    slot: int
    entries: slice
    columns: slice
    is_first: bool  # no earlier slot has any of these columns


class Pattern:
    """Where the entries lie. They are sorted by slot, then column."""

    def __init__(self, slots: np.ndarray, columns: np.ndarray, nslots: int, ncolumns: int) -> None:
        self.slots, self.columns, self.nslots, self.ncolumns = slots, columns, nslots, ncolumns
        self.bounds = np.searchsorted(slots, np.arange(nslots + 1))
        self.spans = {int(slot): slice(*self.bounds[slot : slot + 2].tolist()) for slot in np.unique(slots)}
        self.empty = np.flatnonzero(np.bincount(columns, minlength=ncolumns) == 0)  # columns without entries
        is_first = np.zeros(len(slots), dtype=bool)
        is_first[np.unique(columns, return_index=True)[1]] = True
        breaks = (np.diff(slots) != 0) | (np.diff(columns) != 1) | (is_first[1:] != is_first[:-1])
        edges = [0, *(np.flatnonzero(breaks) + 1).tolist(), len(slots)] if len(slots) else []
        self.runs = [
            Run(int(slots[a]), slice(a, b), slice(columns[a], columns[a] + b - a), bool(is_first[a]))
            for a, b in pairwise(edges)
        ]

    def partners(self, matrix: np.ndarray) -> list[tuple[slice, slice, np.ndarray]]:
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

    Where the entries only repeat a few rows, `shared` has those and each entry's place among them.
    """

    def __init__(
        self, pattern: Pattern, values: np.ndarray, shared: tuple[np.ndarray, np.ndarray] | None = None
    ) -> None:
        self.pattern, self.values, self.shared = pattern, values, shared

    def dot(self, vectors: np.ndarray) -> np.ndarray:
        """Z_i v for each of (vector, column): (vector, slot, entity)."""
        pattern = self.pattern
        result = np.zeros((len(vectors), pattern.nslots, self.values.shape[1]))
        weights = vectors[:, pattern.columns]
        for slot, span in pattern.spans.items():
            np.matmul(weights[:, span], self.values[span], out=result[:, slot])
        return result

    def scores(self, series: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Z_i' e_i for series (slot, entity): (column, entity)."""
        result = np.empty((self.pattern.ncolumns, self.values.shape[1])) if out is None else out
        result[self.pattern.empty] = 0
        for slot, entries, columns, is_first in self.pattern.runs:
            if is_first:
                np.multiply(self.values[entries], series[slot], out=result[columns])
            else:
                result[columns] += self.values[entries] * series[slot]
        return result

    def cross_series(self, series: np.ndarray) -> np.ndarray:
        """The sum of Z_i' e_i for each of (series, slot, entity): (column, series)."""
        result = np.zeros((self.pattern.ncolumns, len(series)))
        for slot, span in self.pattern.spans.items():
            if slot < series.shape[1]:
                result[self.pattern.columns[span]] += self.values[span] @ series[:, slot].T
        return result

    def cross(self, other: "Blocks", weights: np.ndarray | None = None) -> np.ndarray:
        """The sum of w_i Z_i' X_i: (column, column of `other`)."""
        result = np.zeros((self.pattern.ncolumns, other.pattern.ncolumns))
        for slot, span in self.pattern.spans.items():
            if (other_span := other.pattern.spans.get(slot)) is not None:
                right = other.values[other_span] if weights is None else other.values[other_span] * weights
                cells = self.pattern.columns[span, None], other.pattern.columns[other_span]
                result[cells] += self.values[span] @ right.T
        return result

    def quadratic(self, partners: list[tuple[slice, slice, np.ndarray]]) -> np.ndarray:
        """The sum of Z_i' H Z_i, given the pattern's `partners` under H."""
        size, columns = self.pattern.ncolumns, self.pattern.columns
        upper = np.zeros(size * size)
        if self.shared is not None:
            stack, origins = self.shared
            gram = stack @ stack.T
        for span, others, weights in partners:
            if self.shared is None:
                product = self.values[span] @ self.values[others].T
            else:
                product = gram[origins[span, None], origins[others]]
            np.add.at(
                upper, (size * columns[span, None] + columns[others]).ravel(), (product * weights).ravel()
            )
        square = upper.reshape(size, size)
        return square + square.T


class BlockMatrix:
    """Where each entry comes from: a row of a *sheet*, such as a variable's (period, entity) grid.

    It holds no data, and serves every chunk. A lag that instruments ten slots is one row, read ten times.
    """

    def __init__(self, entries: Iterable[Entry], is_live: np.ndarray, ncolumns: int) -> None:
        kept = sorted((entry for entry in entries if is_live[entry[0]]), key=lambda entry: entry[:2])
        slots, columns = (np.array([entry[at] for entry in kept], dtype=int) for at in (0, 1))
        self.pattern = Pattern(slots, columns, len(is_live), ncolumns)
        self.sheets: dict[Any, slice] = {}  # the rows of each that are read
        for sheet, row in dict.fromkeys(entry[2] for entry in kept):
            known = self.sheets.get(sheet, slice(row, row))
            self.sheets[sheet] = slice(min(known.start, row), max(known.stop, row + 1))
        offsets, self.height = {}, 0
        for sheet, rows in self.sheets.items():
            offsets[sheet] = self.height - rows.start
            self.height += rows.stop - rows.start
        self.origins = np.array([offsets[sheet] + row for _, _, (sheet, row) in kept], dtype=int)

    def blocks(
        self, sheet: Callable[[Any], np.ndarray], used: np.ndarray, scale: np.ndarray | None
    ) -> Blocks:
        """The entries of some entities, given their sheets and rows `used` (slot, entity), each times `scale`."""
        stack = np.empty((self.height, used.shape[1]))
        if self.sheets:
            np.concatenate([sheet(key)[rows] for key, rows in self.sheets.items()], out=stack)
        if scale is not None:
            stack *= scale
        values, is_full = stack.take(self.origins, axis=0, mode="clip"), np.logical_and.reduce(used, axis=1)
        ragged = [slot for slot in self.pattern.spans if not is_full[slot]]
        for slot in ragged:
            values[self.pattern.spans[slot]] *= used[slot].astype(float)
        is_shared = not ragged and 2 * self.height <= len(values)
        return Blocks(self.pattern, values, (stack, self.origins) if is_shared else None)
