"""Numbers as table cells."""

import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd


def format_number(value: Any, decimals: int | None = None) -> str:
    """A count with separators; a float to `decimals`, or by default so that its size shows; NaN as blank."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, numbers.Integral):
        return f"{int(value):,}"
    if not isinstance(value, numbers.Real):
        return "" if value is None or value is pd.NA else str(value)
    number = float(value)
    if np.isnan(number):
        return ""
    if decimals is None and number != 0 and not 5e-4 <= abs(number) < 1e7:
        return f"{number:.2e}"
    return f"{number:z.{4 if decimals is None else decimals}f}"


def row_format(
    scales: Iterable[float], decimals: int, *, least: float | None = None, digits: int = 2
) -> Callable[[Any], str]:
    """One way to write all the numbers of a row.

    They get `decimals`, unless the smallest scale is below `least` (by default, it would round to zero). Then
    they get enough to show `digits` of it, or past eight decimals are all in powers of ten.
    """
    smallest = min((scale for scale in scales if scale > 0), default=np.inf)
    if smallest < (0.5 * 10.0**-decimals if least is None else least):
        decimals = digits - 1 - int(np.floor(np.log10(smallest)))
        if decimals > 8:
            return _in_powers
    return lambda value: format_number(value, decimals)


def _in_powers(value: Any) -> str:
    return f"{value:.2e}" if is_float(value) and not np.isnan(value) else format_number(value)


def error_scales(tidy: pd.DataFrame) -> np.ndarray:
    """The size that each estimate's digits must show: its error, unless it has none but rounding."""
    size, se = np.abs(tidy["estimate"].to_numpy(dtype=float)), tidy["se"].to_numpy(dtype=float)
    return np.where(se > 1e-10 * size, se, size)


def is_float(value: Any) -> bool:
    return isinstance(value, float | np.floating)


def format_frame(
    frame: pd.DataFrame, decimals: int | Mapping[Any, int] | None = None, scales: np.ndarray | None = None
) -> pd.DataFrame:
    """Every cell as text. `decimals` is one count, or a count for some of the columns.

    The other floats of a row share one count, which shows the row's scale: by default its smallest number
    that is not negligible beside its largest.
    """
    given = [decimals.get(name) if isinstance(decimals, Mapping) else decimals for name in frame.columns]
    cells = np.empty(frame.shape, dtype=object)
    for at, row in enumerate(frame.astype(object).to_numpy()):
        pairs = list(zip(row, given, strict=True))
        sizes = [abs(one) for one, places in pairs if places is None and is_float(one) and np.isfinite(one)]
        largest = max(sizes, default=0)
        own = [size for size in sizes if size > 1e-3 * largest] if scales is None else [scales[at]]
        shared = _in_powers if largest >= 1e7 else row_format(own, 4, least=1e-3, digits=3)
        cells[at] = [shared(one) if places is None else format_number(one, places) for one, places in pairs]
    return pd.DataFrame(cells, index=frame.index, columns=frame.columns, dtype=object)


def format_set(intervals: Iterable[tuple[float, float]]) -> str:
    """A confidence set in words: its intervals, whose ends may be infinite."""

    def end(value: float) -> str:
        return format_number(value) if np.isfinite(value) else str(value).replace("inf", "infinity")

    return ", and ".join(f"{end(lower)} to {end(upper)}" for lower, upper in intervals) or "empty"
