"""Set a draw's estimates beside the fit's own, without those that mean something else in the draw."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, listing
from paneltools.core.formula import Factor
from paneltools.core.result import Result


class Alignment:
    """`unshared` are categories, such as the entity, of which no draw holds every level.

    Estimates that rest on them or on automatic dummies are `optional`: NaN where a draw cannot give them.
    """

    def __init__(self, fit: Result, unshared: Collection[Factor] = ()) -> None:
        self.learned = fit._learned
        self.columns = {label: fit._column(label) for label in fit._estimates()[0].index}
        self.undrawn = self._resting_on(unshared)
        nuisance = {self.columns[label] for label in fit._nuisance()}
        terms = (
            term for c in self.learned.codings.values() for name, term in c.terms.items() if name in nuisance
        )
        self.optional = {
            *self.undrawn,
            *fit._nuisance(),
            *self._resting_on({f for term in terms for f in term}),
        }

    def _resting_on(self, factors: Collection[Factor]) -> list[Any]:
        resting = self.learned.resting_on(factors) if factors else ()
        return [label for label, column in self.columns.items() if column in resting]

    def unsettled(self, index: pd.Index) -> list[Any]:
        """The estimates that may have another base in a draw that has those of `index`."""
        present = set(index)
        lost = {column for label, column in self.columns.items() if label not in present}
        rebased = self.learned.rebased(set(self.columns.values()), lost) if lost else ()
        return self.undrawn + self._resting_on(rebased)

    def settled(self, fit: Result) -> Result:
        """A draw's result, with NaN for the estimates that mean something else than in the fit."""
        other = self.learned.other_contrasts(fit._learned)
        labels = self.unsettled(fit._estimates()[0].index)
        labels += [label for label, column in self.columns.items() if column in other]
        return fit._without(labels) if labels else fit

    def estimates(self, values: pd.Series, index: pd.Index) -> np.ndarray:
        """A draw's own estimates, in the order of `index`."""
        if self.undrawn or not values.index.equals(index):
            values = values[~values.index.isin(self.unsettled(values.index))]
        return self.ordered(values, index)

    def ordered(self, values: pd.Series, index: pd.Index) -> np.ndarray:
        """Values in the order of `index`. The draw fails if it lacks any but the optional ones."""
        ordered = (values if values.index.equals(index) else values.reindex(index)).to_numpy(dtype=float)
        known = np.isfinite(ordered)
        if not known.all() and (lacking := [label for label in index[~known] if label not in self.optional]):
            raise PanelError(f"The draw has no estimate of {listing(lacking)}.")
        return ordered
