"""The columns besides the inputs: controls, further variables of the law of motion, and added instruments."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Self

import numpy as np

from paneltools.core.design import Design
from paneltools.core.errors import check_size
from paneltools.core.formula import Term, Terms
from paneltools.core.linalg import independent_columns
from paneltools.core.panel import Panel


@dataclass(frozen=True, eq=False)
class Columns:
    """Named columns on a sample's rows."""

    names: list[str]
    values: np.ndarray  # (column, row): 0 where missing
    is_dummy: np.ndarray  # (column,): one of a term's several columns
    is_period: np.ndarray  # (column,): a period's dummy

    @classmethod
    def of(cls, found: Design, panel: Panel, rows: np.ndarray, used: np.ndarray, *, periods: bool) -> Self:
        """On the panel's `rows`, with the categories of the `used` ones. With `periods`, their dummies lead."""
        found = found.within(used)
        widths = Counter(found.terms)
        numbers = np.unique(panel.periods[used])[1:] if periods else np.empty(0, dtype=int)
        check_size(len(numbers) * len(rows), f"{len(numbers):,} period dummies", "Use longer periods.")
        return cls(
            [*(f"{panel.time}[{panel.calendar.label(number)}]" for number in numbers), *found.names],
            np.vstack([panel.periods[rows] == numbers[:, None], np.nan_to_num(found.matrix(rows).T)]),
            np.array([True] * len(numbers) + [widths[term] > 1 for term in found.terms], dtype=bool),
            np.array([True] * len(numbers) + [is_period(term, panel) for term in found.terms], dtype=bool),
        )

    def only(self, kept: np.ndarray) -> Self:
        """The columns in a mask."""
        return type(self)(self.named(kept), self.values[kept], self.is_dummy[kept], self.is_period[kept])

    def named(self, mask: np.ndarray) -> list[str]:
        return list(compress(self.names, mask))


def is_period(term: Term, panel: Panel) -> bool:
    """Whether a term is the categories of the time column."""
    factor = term[0]
    is_category = factor.code.startswith("C(") and not factor.operators
    return len(term) == 1 and is_category and factor.names_read & set(panel.names) == {panel.time}


def demeaned(values: np.ndarray) -> np.ndarray:
    return values - values.mean(axis=-1, keepdims=True)


def is_independent(values: np.ndarray) -> np.ndarray:
    """Which columns (column, row) a constant and the earlier ones do not explain."""
    centred = demeaned(values - values[:, :1])  # first about an observed value, so that a constant is zero
    kept = np.zeros(len(values), dtype=bool)
    if len(values):
        kept[independent_columns(centred @ centred.T)] = True
    return kept


def law_with_controls(law: Sequence[str], controls: Terms, panel: Panel) -> str:
    """What to type as `law`, so that it also holds the controls of both periods."""
    texts = list(law)
    for term in controls:
        if is_period(term, panel):
            texts.append(term[0].text)
        elif len(term) == 1:
            texts.append(f"L({term[0].text}, 0:1)")
        else:
            texts += [":".join(factor.lagged(lag).text for factor in term) for lag in (0, 1)]
    return " + ".join(dict.fromkeys(texts))
