"""Lags, leads, differences and spells, by the calendar."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.columns import is_numeric
from paneltools.core.errors import as_names, check_integer, warn
from paneltools.core.keys import Entity
from paneltools.core.panel import Panel
from paneltools.data.prepare._arguments import each_column, refuse_rows


def lag(
    data: pd.DataFrame,
    columns: str | Sequence[str],
    periods: int = 1,
    *,
    entity: Entity = None,
    time: str | None = None,
) -> Any:
    """Each entity's values `periods` calendar periods earlier; missing where it has no such row.

    Parameters
    ----------
    data : DataFrame
        The panel, in any row order.
    columns : str or list of str
        Numbers and booleans come back as floats; text, categories and dates keep their type.
    periods : int
        How far back.
    entity, time : str, optional
        The columns, if the index does not give them.

    Returns
    -------
    Series, or a DataFrame for a list
        On the data's index, named as in results: ``L1.x``.

    Examples
    --------
    >>> data = pd.DataFrame({"firm": 1, "year": [2001, 2002, 2004], "x": [5, 7, 8]})
    >>> pt.prepare.lag(data, "x", entity="firm", time="year").tolist()
    [nan, 5.0, nan]
    """
    check_integer("periods", periods, 0)
    panel = Panel(data, entity, time)
    rows = source_rows(panel, periods)
    return each_column(columns, lambda name: _shifted(panel, name, rows).rename(f"L{periods}.{name}"))


def lead(
    data: pd.DataFrame,
    columns: str | Sequence[str],
    periods: int = 1,
    *,
    entity: Entity = None,
    time: str | None = None,
) -> Any:
    """Each entity's values `periods` calendar periods later, named ``F1.x``. The arguments are `lag`'s.

    Examples
    --------
    >>> data = pd.DataFrame({"firm": 1, "year": [2001, 2002, 2004], "x": [5, 7, 8]})
    >>> pt.prepare.lead(data, "x", 2, entity="firm", time="year").tolist()
    [nan, 8.0, nan]
    """
    check_integer("periods", periods, 0)
    panel = Panel(data, entity, time)
    rows = source_rows(panel, -periods)
    return each_column(columns, lambda name: _shifted(panel, name, rows).rename(f"F{periods}.{name}"))


def diff(
    data: pd.DataFrame,
    columns: str | Sequence[str],
    periods: int = 1,
    *,
    entity: Entity = None,
    time: str | None = None,
) -> Any:
    """The change over `periods` calendar periods, x(t) - x(t - periods). The arguments are `lag`'s.

    It is named ``D.x`` for one period and, as in Stata, ``S4.x`` for four.

    Examples
    --------
    >>> data = pd.DataFrame({"firm": 1, "year": [2001, 2002, 2004], "x": [5, 7, 8]})
    >>> pt.prepare.diff(data, "x", entity="firm", time="year").tolist()
    [nan, 2.0, nan]
    """
    check_integer("periods", periods, 1)
    panel = Panel(data, entity, time)
    source_rows(panel, periods)
    prefix = "D" if periods == 1 else f"S{periods}"

    def change(name: str) -> pd.Series:
        values = panel.numbers(name)
        return pd.Series(values - panel.lag(values, periods), panel.data.index, name=f"{prefix}.{name}")

    return each_column(columns, change)


def source_rows(panel: Panel, lag: int) -> np.ndarray:
    """`Panel.lag_rows`, with a warning if no row has such a neighbour, as with years five apart."""
    rows = panel.lag_rows(lag)
    if rows.max() < 0:
        warn(f"No entity has two rows whose periods differ by {abs(lag)}: {panel.calendar.describe()}.")
    return rows


def _shifted(panel: Panel, name: str, rows: np.ndarray) -> pd.Series:
    values = panel.column(name)
    if is_numeric(values) or values.dtype.kind == "b":
        values = pd.Series(values.to_numpy(dtype=float, na_value=np.nan))
    return pd.Series(values.array.take(rows, allow_fill=True), index=panel.data.index)


def spells(
    data: pd.DataFrame,
    columns: str | Sequence[str] | None = None,
    *,
    where: str | None = None,
    entity: Entity = None,
    time: str | None = None,
) -> pd.DataFrame:
    """Each entity's runs of consecutive periods.

    Parameters
    ----------
    data : DataFrame
        The panel, in any row order.
    columns : str or list of str, optional
        A row belongs to a spell only if none of these is missing.
    where : str, optional
        A 0/1 or boolean column: a row belongs to a spell only if it is 1, as in spells of exporting.
    entity, time : str, optional
        The columns, if the index does not give them.

    Returns
    -------
    DataFrame
        On the data's index: ``spell`` (1, 2, ... within the entity), ``position`` (1 in the spell's first
        period), ``length``, and ``longest`` (True in the entity's longest spell; the latest of equals).
        A row in no spell has 0, 0, 0 and False.

    Examples
    --------
    >>> data = pd.DataFrame({"firm": 1, "year": [2001, 2002, 2004]}).set_index(["firm", "year"])
    >>> pt.prepare.spells(data)["length"].tolist()
    [2, 2, 1]
    """
    panel = Panel(data, entity, time)
    panel.require("A spell")
    source_rows(panel, 1)
    counted = np.ones(panel.nrows, dtype=bool)
    for name in as_names("columns", columns):
        counted &= panel.column(name).notna().to_numpy()
    if where is not None:
        marks = panel.numbers(where)
        refuse_rows(panel, ~np.isin(marks, (0, 1)) & ~np.isnan(marks), marks, f"{where!r} must be 0 or 1")
        counted &= marks == 1

    order = np.lexsort((panel.periods, panel.entity_codes))
    order = order[counted[order]]
    entities, periods = panel.entity_codes[order], panel.periods[order]
    opens = np.ones(len(order), dtype=bool)
    opens[1:] = (np.diff(entities) != 0) | (np.diff(periods) != 1)
    run, starts = np.cumsum(opens) - 1, np.flatnonzero(opens)
    lengths, owners = np.bincount(run), entities[starts]  # (run,)
    by_length = np.lexsort((lengths, owners))  # stable, so the latest of equals comes last
    longest = by_length[np.searchsorted(owners, owners, side="right") - 1]

    table = np.zeros((panel.nrows, 4), dtype=np.int64)
    number = run - np.searchsorted(owners, entities) + 1
    table[order] = np.c_[number, np.arange(len(order)) - starts[run] + 1, lengths[run], longest[run] == run]
    frame = pd.DataFrame(table, index=panel.data.index, columns=["spell", "position", "length", "longest"])
    return frame.astype({"longest": bool})
