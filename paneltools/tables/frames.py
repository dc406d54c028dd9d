"""Any DataFrame as a table."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, as_names
from paneltools.report.labels import labelled, marked
from paneltools.report.numbers import format_number, is_float, row_format
from paneltools.report.tables import Table

MAX_CELLS = 1_000_000


def frame_table(
    frame: pd.DataFrame | pd.Series,
    labels: Mapping[Any, str],
    decimals: int,
    title: str,
    notes: str | Sequence[str] | None,
) -> Table:
    """The frame as it stands. A row whose numbers would all round to zero gets more decimals."""
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("" if frame.name is None else frame.name)
    if not 0 < frame.size <= MAX_CELLS:
        raise PanelError(
            f"A table takes 1 to {MAX_CELLS:,} cells, but this frame has {frame.size:,}. Check its rows."
        )
    # A column of years must not be written 1,990.
    are_short = [
        column.dtype.kind in "iu" and bool((column.abs() < 10_000).all()) for _, column in frame.items()
    ]
    rows = []
    for row in frame.astype(object).to_numpy():
        sizes = [abs(value) for value in row if is_float(value) and np.isfinite(value)]
        shown = row_format([max(sizes, default=0)], decimals)
        rows.append([_cell(value, is_short, shown) for value, is_short in zip(row, are_short, strict=True)])
    cells = pd.DataFrame(
        rows, labelled_axis(frame.index, labels), labelled_axis(frame.columns, labels), object
    )
    return Table(cells, marked(title), as_names("notes", notes), frame=frame.copy())


def _cell(value: Any, is_short: bool, shown: Callable[[Any], str]) -> str:
    if pd.isna(value) is True:
        return ""
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return str(value.date())
    if is_float(value):
        return shown(value)
    return marked(value) if is_short or isinstance(value, str) else format_number(value)


def labelled_axis(axis: pd.Index, labels: Mapping[Any, str]) -> pd.Index:
    """Row or column labels, and the names of their levels, as they are to be shown."""
    levels = []
    for level in map(axis.get_level_values, range(axis.nlevels)):
        texts = level.astype(str) if isinstance(level, pd.DatetimeIndex) else level
        name = None if level.name is None else labelled(level.name, labels)
        levels.append(pd.Index([labelled(text, labels) for text in texts], name=name, dtype=object))
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
