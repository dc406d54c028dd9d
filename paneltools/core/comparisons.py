"""Compare a column with constants as the user means them, whatever type and precision hold it."""

import datetime
import numbers
import operator
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, listing, unknown
from paneltools.core.linalg import rounding_noise

_SIGNS = {"Eq": operator.eq, "NotEq": operator.ne, "Lt": operator.lt, "LtE": operator.le}
_SIGNS |= {"Gt": operator.gt, "GtE": operator.ge}
_MIRRORED = {"Lt": "Gt", "LtE": "GtE", "Gt": "Lt", "GtE": "LtE"}


def compare(text: str, sign: str, left: Any, right: Any, notes: list[str]) -> Any:
    """`sign` is the name of Python's operator, and `text` the comparison as typed. Doubts go to `notes`."""
    if sign in ("In", "NotIn"):
        column = pd.Series(left)
        if isinstance(right, list | tuple | set):
            right = [_constant(text, "Eq", column, one, notes) for one in right]
        return column.isin(right) ^ (sign == "NotIn")
    if sign not in _SIGNS:
        raise PanelError(f"Cannot read {text}. Test for a missing value with x.isna() or x.notna().")
    if np.ndim(left) == 0 and isinstance(right, pd.Series):
        sign, left, right = _MIRRORED.get(sign, sign), right, left
    if isinstance(left, pd.Series) and np.ndim(right) == 0:
        right = _constant(text, sign, left, right, notes)
    return _SIGNS[sign](left, right)


def _constant(text: str, sign: str, column: pd.Series, constant: Any, notes: list[str]) -> Any:
    """The constant in the column's own terms. One of another type, or mistyped, would silently equal no row."""
    is_text = isinstance(constant, str)
    if column.dtype.kind in "iufb" and not is_text:
        is_fraction = isinstance(constant, float) and column.dtype == float and constant % 1 > 0
        # Stored in single precision, 4.3 is a little more than 4.3.
        is_single = is_fraction and rounding_noise(column.to_numpy(), column.notna().to_numpy()) > 0
        return float(np.float32(constant)) if is_single else constant
    if column.dtype.kind == "M" and (is_text or isinstance(constant, datetime.date)):
        if is_text and sign not in ("Lt", "GtE") and pd.Period(constant).freqstr[0] in "YAQM":
            raise PanelError(
                f"In {text}, {constant!r} would stand for its first day. Write a whole date, or use .dt.year."
            )
        constant = pd.Timestamp(constant)
        constant = constant if constant.tz else constant.tz_localize(column.dt.tz)
    elif isinstance(column.dtype, pd.PeriodDtype) and is_text:
        constant = pd.Period(constant, column.dt.freq)
    if sign not in ("Eq", "NotEq") or pd.isna(constant) or column.isna().all() or (column == constant).any():
        return constant
    values = column.dropna().unique()
    if isinstance(constant, numbers.Real) != isinstance(values[0], numbers.Real | np.bool_):
        raise PanelError(
            f"{text} compares {constant!r} with values such as {listing(values[:1])}, which it can never equal. "
            "Write it as those are written."
        )
    if not isinstance(constant, numbers.Real):
        notes.append(f"In {text}: {unknown('value', str(constant), sorted(map(str, values)))}")
    return constant
