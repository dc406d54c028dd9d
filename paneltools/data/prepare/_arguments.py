"""The arguments that the builders share: one column or several, and a number or a column."""

import numbers
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from paneltools.core.columns import as_floats
from paneltools.core.errors import PanelError, as_names
from paneltools.core.panel import Panel

Quantity: TypeAlias = float | str | pd.Series


def row_values(panel: Panel, value: Quantity, name: str) -> np.ndarray:
    """A number, a column's name or a Series on the data's index, as a float for each row."""
    if isinstance(value, str):
        return panel.numbers(value)
    if isinstance(value, pd.Series):
        if not value.index.equals(panel.data.index):
            raise PanelError(
                f"The Series given as {name} is not on the data's index. Join it to the data first, and "
                "give the column's name."
            )
        values = as_floats(value, name)
        panel.finite(values, name)
        return values
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
        raise PanelError(f"{name} takes a finite number, a column's name or a Series, not {value!r:.60}.")
    return np.full(panel.nrows, float(value))


def refuse_rows(panel: Panel, wrong: np.ndarray, values: np.ndarray, rule: str) -> None:
    """Name the first row whose value breaks a rule."""
    if wrong.any():
        row = int(wrong.argmax())
        raise PanelError(f"{rule}, but it is {values[row]:g} at {panel.locate(row)}. Rescale or correct it.")


def each_column(columns: str | Sequence[str], build: Callable[[str], pd.Series]) -> Any:
    """A Series for one name, and a DataFrame for a list of them."""
    built = [build(name) for name in as_names("columns", columns)]
    if not built:
        raise PanelError("columns is empty. Name at least one.")
    if isinstance(columns, str):
        return built[0]
    return pd.DataFrame({column.name: column.array for column in built}, index=built[0].index)
