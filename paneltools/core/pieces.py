"""The one map-and-sum: a function of each piece of the entities, added up in a fixed order."""

import copy
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from paneltools.core.columns import group_sums
from paneltools.core.parallel import own_threads, thread_map


class Pieces:
    """Values that each stand for some whole entities, held in this process. `spread` has those of a cluster.

    A function is called as ``function(piece, *arguments)``. It must leave the piece as it is, and it and its
    arguments must be small when pickled.
    """

    is_local = True

    def __init__(self, items: Sequence[Any]) -> None:
        self.items = items

    def map(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Each piece's value, which is brought here."""
        return [function(item, *arguments) for item in self.items]

    def then(self, function: Callable[..., Any], *arguments: Any) -> "Pieces":
        """Each piece's value, which stays where the piece is."""
        return Pieces(self.map(function, *arguments))

    def sum(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """The `total` of the pieces' values."""
        return total(self.map(function, *arguments))


def thread_sum(function: Callable[[Any], Any], items: Sequence[Any], *, serial: bool = False) -> Any:
    """The `total` of `function` of each item, which is the same on any number of threads."""
    with own_threads():
        return total((map if serial else thread_map)(function, items))


def total(parts: Iterable[Any]) -> Any:
    """The sum, from left to right, of numbers, arrays, `ByGroup`s or tuples of those. Masks add as "or"."""
    result = None
    for count, part in enumerate(parts):
        if count == 1:  # the first part may be held elsewhere
            result = copy.deepcopy(result)
        result = _add(result, part) if count else part
    return result


def _add(left: Any, right: Any) -> Any:
    if isinstance(left, tuple):
        return getattr(left, "_make", tuple)(map(_add, left, right))
    left += right
    return left


@dataclass(eq=False)
class ByGroup:
    """Sums (item, group) for groups of entities, such as clusters, of which one piece holds only some."""

    ngroups: int
    present: np.ndarray | slice
    sums: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, groups: np.ndarray, ngroups: int) -> Self:
        """From values (item, entity). An entity of group -1 must have zeros."""
        present, codes = np.unique(np.maximum(groups, 0), return_inverse=True)
        return cls(ngroups, present, group_sums(values.T, codes, len(present)).T)

    def full(self) -> np.ndarray:
        """With a column for every group."""
        if isinstance(self.present, slice):
            return self.sums
        sums = np.zeros((len(self.sums), self.ngroups))
        sums[:, self.present] = self.sums
        return sums

    def __iadd__(self, other: "ByGroup") -> Self:
        self.sums, self.present = self.full(), slice(None)
        self.sums[:, other.present] += other.sums
        return self
