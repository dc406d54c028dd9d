"""Which rows a fit uses, and the account of the others."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError
from paneltools.core.expression import factor_value
from paneltools.core.formula import Factor
from paneltools.core.panel import Panel

OUTSIDE = "outside the subset"


def count_dropped(causes: Mapping[str, int | np.integer]) -> pd.Series:
    """A result's `dropped`: the causes that cost any rows. With `nobs` they add up to the data's rows."""
    counts = {cause: int(count) for cause, count in causes.items() if count}
    return pd.Series(counts, dtype=np.int64, name="rows")


def on_index(index: pd.Index, values: np.ndarray, rows: np.ndarray | slice, name: str | Sequence[Any]) -> Any:
    """Values of some rows, NaN elsewhere: a Series of (row,), or a DataFrame of (row, column)."""
    full = values
    if not isinstance(rows, slice):
        full = np.full((len(index), *values.shape[1:]), np.nan)
        full[rows] = values
    if values.ndim == 1:
        return pd.Series(full, index, name=name, copy=False)
    return pd.DataFrame(full, index, name, copy=False)


@dataclass(frozen=True, eq=False)
class RowsUsed:
    """The rows of a panel that a fit uses, and the others counted by cause."""

    panel: Panel
    rows: np.ndarray | slice  # positions in the panel, or all of it
    dropped: dict[str, int]

    @staticmethod
    def of(panel: Panel, causes: Mapping[str, np.ndarray]) -> "RowsUsed":
        """The rows of the subset that none of the masks in `causes` marks. A row counts under its first cause."""
        keep = panel.inside.copy()
        dropped = {OUTSIDE: panel.nrows - int(np.count_nonzero(keep))}
        for cause, lost in causes.items():
            dropped[cause] = int(np.count_nonzero(keep & lost))
            keep &= ~lost
        return RowsUsed(panel, np.flatnonzero(keep) if any(dropped.values()) else slice(None), dropped)

    def only(self, rows: np.ndarray, cause: str) -> Self:
        """These positions alone, in this order. The rest are counted under `cause`."""
        return replace(self, rows=rows, dropped=self.dropped | {cause: self.nobs - len(rows)})

    @property
    def nobs(self) -> int:
        return self.panel.nrows if isinstance(self.rows, slice) else len(self.rows)

    @property
    def positions(self) -> np.ndarray:
        return np.arange(self.nobs) if isinstance(self.rows, slice) else self.rows

    @property
    def mask(self) -> np.ndarray:
        mask = np.zeros(self.panel.nrows, dtype=bool)
        mask[self.rows] = True
        return mask

    @property
    def nentities(self) -> int:
        if self.panel.entity is None:
            return 0
        if isinstance(self.rows, slice):
            return len(self.panel.entities)
        return int(np.count_nonzero(np.bincount(self.panel.entity_codes[self.rows])))

    @property
    def counts(self) -> dict[str, Any]:
        """A result's `nobs`, `nentities` and `dropped`."""
        return {"nobs": self.nobs, "nentities": self.nentities, "dropped": count_dropped(self.dropped)}

    def on_index(self, values: np.ndarray, name: str | Sequence[Any]) -> Any:
        """Values of these rows on the data's index, NaN elsewhere."""
        return on_index(self.panel.index, values, self.rows, name)

    def losses(self) -> str:
        """For a message about too few rows."""
        lost = "; ".join(f"{count:,} ({cause})" for cause, count in self.dropped.items() if count)
        return f"Rows lost: {lost or 'none'}."


def check_subset(subset: Any) -> None:
    if not (subset is None or (isinstance(subset, str) and subset.strip())):
        raise PanelError(
            'subset takes a condition as text, such as "year >= 1980", or the name of a True/False column, not '
            f"{'empty text' if isinstance(subset, str) else f'a {type(subset).__name__}'}. Make a mask a column."
        )


def subset_mask(subset: str, panel: Panel, scope: Mapping[str, Any]) -> np.ndarray:
    """The rows in which a condition holds. Where it is missing, it does not."""
    code = f"Q({subset!r})" if subset in panel else " ".join(subset.strip().splitlines())
    try:
        values = factor_value(Factor(code), panel, scope, numeric=True)
    except PanelError as error:
        raise PanelError(f"In subset={subset!r}: {error}") from None
    if (
        not isinstance(values, np.ndarray)
        or values.ndim > 1
        or not np.isin(values[~np.isnan(values)], (0, 1)).all()
    ):
        raise PanelError(
            f'subset={subset!r} must be true or false in each row. Write a comparison, such as "{subset} != 0".'
        )
    if not (values == 1).any():
        raise PanelError(
            f"subset={subset!r} holds in no row. Check the condition. {' '.join(panel.learned.notes)}".strip()
        )
    return values == 1


def read_weights(panel: Panel, name: str) -> np.ndarray:
    """A column of weights, NaN where missing."""
    weights = panel.numbers(name)
    if (negative := (weights < 0) & panel.inside).any():
        raise PanelError(
            f"The weights {name!r} are negative in {negative.sum():,} of the rows (the first: "
            f"{panel.locate(int(negative.argmax()))}). Correct them, or set them to 0 to drop the rows."
        )
    return weights
