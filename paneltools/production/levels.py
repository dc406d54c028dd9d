"""Variables that are given after a fit, by name or as a Series: shares, sizes and values to decompose."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.columns import as_floats
from paneltools.core.design import variable
from paneltools.core.errors import PanelError, unknown, warn
from paneltools.core.histories import as_factor
from paneltools.core.panel import Panel


def read(role: str, source: str | pd.Series, panel: Panel, scope: Mapping[str, Any]) -> np.ndarray:
    """A column, a term or a Series on the data's index, as floats (row,)."""
    if isinstance(source, str):
        return variable(as_factor(source, panel), panel, scope)
    if not isinstance(source, pd.Series):
        raise PanelError(f"{role} takes a column's name or a Series, not a {type(source).__name__}.")
    index, own = panel.data.index, source.index
    if not own.equals(index):
        if not (own.is_unique and own.nlevels == index.nlevels and index.isin(own).any()):
            raise PanelError(f"The Series given as {role} is not on the data's index. Reindex it.")
        source = source.reindex(index)
    return panel.finite(as_floats(source, role), role)


def check_level_not_log(role: str, values: np.ndarray) -> None:
    if np.sum(values < 0) >= np.sum(values > 0):
        raise PanelError(f"{role} must be a positive level, not a log, but it is mostly negative or missing.")


def size_doubts(sizes: np.ndarray) -> list[str]:
    """Logs can be all positive. They are small and close together, as the sizes of many firms never are."""
    sizes = sizes[sizes > 0]
    if len(sizes) < 50 or np.ptp(sizes) == 0 or (sizes % 1 == 0).all():
        return []
    if np.median(sizes) <= 1 or sizes.max() >= min(30, 4 * np.median(sizes)):
        return []
    return [
        f"The size lies between {sizes.min():.3g} and {sizes.max():.3g}, as a log would. Shares need levels: if it "
        "is a log, give np.exp(...) of it."
    ]


def positive(
    role: str, source: str | pd.Series, panel: Panel, rows: np.ndarray, scope: Mapping[str, Any]
) -> np.ndarray:
    """A variable in levels on these rows of a fit's data, NaN where it is missing or not positive."""
    if isinstance(source, str) and source.isidentifier() and source not in panel:
        error = unknown("column", source, panel.names)
        raise PanelError(f"{error} Give a column that was made after the fit as a Series.")
    values = read(role, source, panel, scope)[rows]
    check_level_not_log(role, values)
    if not (usable := values > 0).all():
        warn(f"The {role} is missing, zero or negative in {np.sum(~usable):,} rows, which are left out.")
    return np.where(usable, values, np.nan)
