"""Trim or winsorize the tails of a distribution, overall or within groups."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.columns import as_floats
from paneltools.core.errors import PanelError, as_names, check_between, check_choice, warn
from paneltools.core.panel import Panel
from paneltools.core.rows import on_index
from paneltools.data.prepare._arguments import each_column


def trim(
    data: pd.DataFrame,
    columns: str | Sequence[str],
    tails: float | tuple[float, float] = 0.01,
    *,
    by: str | Sequence[str] | None = None,
    quantile: str = "stata",
) -> Any:
    """Set values beyond the tails' quantiles to missing. A value equal to a quantile stays.

    No row is removed: an estimator counts a trimmed value in `dropped`, and lags see a gap there.

    Parameters
    ----------
    data : DataFrame
        Any data; it need not be a panel.
    columns : str or list of str
        Each has its own quantiles, from its values that are not missing.
    tails : float or (float, float)
        The share of each tail, or of the lower and the upper: ``(0, 0.02)`` trims only the top 2%.
    by : str or list of str, optional
        Columns or index levels whose groups have their own quantiles. A row without a group comes back
        missing, with a warning.
    quantile : {"stata", "linear"}
        Stata's percentiles (R's type 2), or the interpolation of pandas, NumPy and R (type 7).

    Returns
    -------
    Series, or a DataFrame for a list
        On the data's index, under the same names.

    Examples
    --------
    >>> pt.prepare.trim(pd.DataFrame({"x": [1, 2, 3, 4, 100]}), "x", (0, 0.2)).tolist()
    [1.0, 2.0, 3.0, 4.0, nan]
    """
    return _treated(data, columns, tails, by, quantile, clip=False)


def winsorize(
    data: pd.DataFrame,
    columns: str | Sequence[str],
    tails: float | tuple[float, float] = 0.01,
    *,
    by: str | Sequence[str] | None = None,
    quantile: str = "stata",
) -> Any:
    """Replace values beyond the tails' quantiles by those quantiles. The arguments are `trim`'s.

    Examples
    --------
    >>> pt.prepare.winsorize(pd.DataFrame({"x": [1, 2, 3, 4, 100]}), "x", 0.25).tolist()
    [2.0, 2.0, 3.0, 4.0, 4.0]
    """
    return _treated(data, columns, tails, by, quantile, clip=True)


def _treated(data: pd.DataFrame, columns: Any, tails: Any, by: Any, quantile: str, *, clip: bool) -> Any:
    check_choice("quantile", quantile, ["stata", "linear"])
    lower, upper = _tail_shares(tails)
    panel = _cross_section(data)
    groups = _group_codes(panel, as_names("by", by))

    def treat(name: str) -> pd.Series:
        values = as_floats(panel.column(name), name)
        rows = np.flatnonzero(~np.isnan(values) & (groups >= 0))
        known, codes = values[rows], pd.factorize(groups[rows])[0]
        ordered, counts = known[np.lexsort((known, codes))], np.bincount(codes)
        low, high = (_quantiles(ordered, counts, share, quantile)[codes] for share in (lower, 1 - upper))
        kept = np.where((known < low) | (known > high), np.nan, known)
        treated = np.clip(known, low, high) if clip else kept
        if infinite := np.isinf(treated).sum():
            warn(
                f"{name!r} keeps {infinite:,} infinite values, more than its tails hold. Set them to NaN first."
            )
        return on_index(panel.data.index, treated, rows, name)

    return each_column(columns, treat)


def _cross_section(data: pd.DataFrame) -> Panel:
    """The data without the checks of a panel, which would refuse an index such as (sector, year)."""
    if not (isinstance(data, pd.DataFrame) and data.index.nlevels == 2):
        return Panel(data)
    levels = {name: data.index.get_level_values(name) for name in data.index.names if name is not None}
    panel = Panel(pd.DataFrame({**levels, **{name: column.array for name, column in data.items()}}))
    panel.data.index = data.index
    return panel


def _tail_shares(tails: Any) -> tuple[float, float]:
    shares = tuple(tails) if isinstance(tails, tuple | list) else (tails, tails)
    if len(shares) != 2:
        raise PanelError(f"tails takes one share, or two as in (0.01, 0.02), not {tails!r}.")
    for share in shares:
        check_between("Each of tails (0.01 cuts at the 1st and 99th percentiles)", share, 0, 0.5, ends="[)")
    return shares


def _group_codes(panel: Panel, by: Sequence[str]) -> np.ndarray:
    groups, lacking = np.zeros(panel.nrows, dtype=np.int64), np.zeros(panel.nrows, dtype=bool)
    for name in by:
        codes, labels = panel.codes(name)
        groups = pd.factorize(groups * (len(labels) + 1) + codes)[0]
        lacking |= codes < 0
    if lacking.any():
        warn(f"{lacking.sum():,} of the rows have no {' or '.join(by)}, so they come back missing.")
    return np.where(lacking, -1, groups)


def _quantiles(ordered: np.ndarray, counts: np.ndarray, share: float, quantile: str) -> np.ndarray:
    """Each group's quantile. ordered: (row,), ascending within each group; counts and the result: (group,)."""
    # Rounded, because 100 * 0.07 must count as the whole number 7.
    place = np.round(share * (counts if quantile == "stata" else counts - 1), 8)
    if quantile == "stata":
        below, above, weight = np.ceil(place) - 1, np.floor(place), np.full(len(counts), 0.5)
    else:
        below, above, weight = np.floor(place), np.ceil(place), place % 1
    starts = np.cumsum(counts) - counts
    low, high = (ordered[starts + np.clip(at, 0, counts - 1).astype(int)] for at in (below, above))
    with np.errstate(invalid="ignore"):
        between = low + weight * (high - low)
    return np.where(np.isinf(low), high, np.where(np.isinf(high), low, between))
