"""Make an effect's slopes orthogonal within its levels, so that each can be solved for on its own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from paneltools.regression.groups import Groups, Slopes

_ROUNDING = 1e-22  # of a variable's sum of squares about zero, in one level


@dataclass(frozen=True, eq=False)
class Basis:
    """An effect's intercepts and slopes as given, and `parts` that span the same columns.

    In each level the parts are orthogonal, with a mean square of 1, or 0 where the earlier ones explain a variable:
    part j = (variable j - the sum over i < j of overlaps[j][i] part i) * inverse_norms[j].
    """

    given: list[Groups]
    parts: list[Groups]
    overlaps: list[np.ndarray]  # (earlier part, level); empty for the intercepts
    inverse_norms: list[np.ndarray]  # (level,); empty for the intercepts

    @classmethod
    def of(cls, family: Sequence[Groups], weights: np.ndarray | None) -> "Basis":
        basis = cls(list(family), [], [], [])
        for one in family:
            if isinstance(one, Slopes):
                basis._add(one, weights)
            else:
                basis.parts.append(one)
                basis.overlaps.append(np.empty(0))
                basis.inverse_norms.append(np.empty(0))
        return basis

    def _add(self, slopes: Slopes, weights: np.ndarray | None) -> None:
        levels, left = Groups(slopes.codes, slopes.sizes), slopes.values
        totals = levels.sizes if weights is None else np.bincount(levels.codes, weights)
        floors = _ROUNDING * levels.sums(left[None] ** 2, weights)[0]
        overlaps = np.zeros((len(self.parts), len(levels)))
        for _ in range(2):  # the second pass wins back the digits that a variable such as the year loses
            for overlap, part in zip(overlaps, self.parts, strict=True):
                step = part.sums(left[None], weights)[0] / totals
                left = left - part.spread(step)
                overlap += step
        squares = levels.sums(left[None] ** 2, weights)[0]
        inverse_norms = np.sqrt(totals / np.where(squares > floors, squares, np.inf))
        self.overlaps.append(overlaps)
        self.inverse_norms.append(inverse_norms)
        self.parts.append(Slopes(levels.codes, levels.sizes, left * levels.spread(inverse_norms)))

    def coefficients(self, on_parts: Sequence[np.ndarray]) -> dict[Groups, np.ndarray]:
        """From coefficients (column, level) on the parts, those on the variables as given."""
        found = list(on_parts)
        for at in reversed(range(len(found))):
            if isinstance(self.given[at], Slopes):
                found[at] = found[at] * self.inverse_norms[at]
            for earlier, overlap in enumerate(self.overlaps[at]):
                found[earlier] = found[earlier] - found[at] * overlap
        return dict(zip(self.given, found, strict=True))
