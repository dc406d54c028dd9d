"""The entity and time columns, and the index that they make."""

import operator
import re
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.columns import factorize
from paneltools.core.errors import PanelError, listing
from paneltools.core.keys import Key, with_step
from paneltools.core.panel import Panel
from paneltools.data.reading.cells import Cells, Column, all_text, as_cells, as_text
from paneltools.data.reading.dates import periods_from
from paneltools.data.reading.request import Request
from paneltools.data.reading.times import on_grid, recognised_times, year_and_part

_WHOLE = {  # by decimal mark
    mark: re.compile(rf"(0|-?[1-9]\d{{0,17}}|[1-9]\d{{0,2}}(?:[{group}' \u202f]\d{{3}}){{1,5}})(?:[.,]00?)?")
    for mark, group in (".,", ",.")
}
_R_EXPONENT = re.compile(r"[1-9](?:\.\d+)?e\+(?:0\d|1[0-4])")  # R writes the number 100000 as 1e+05


def sorted_key(codes: np.ndarray, labels: Any) -> Key:
    """Codes into labels that may repeat, as codes into the sorted, distinct ones."""
    in_order = isinstance(labels, list) and all(map(operator.lt, labels, labels[1:]))
    if in_order:
        return codes, pd.Index(labels)
    ranks, distinct = factorize(pd.Index(labels))
    return codes if (ranks == np.arange(len(ranks))).all() else ranks[codes], distinct


def _distinct(column: Column) -> tuple[np.ndarray, list[Any]]:
    if isinstance(column, Cells):
        return column.codes, column.values
    codes, labels = factorize(column)
    if isinstance(labels, pd.DatetimeIndex):
        return codes, list(labels.tz_localize(None).to_pydatetime())
    return codes, labels.tolist()


def entity_key(name: str, column: Column, stored_as_text: bool, decimal: str, request: Request) -> Key:
    """Whole numbers if that loses nothing, and otherwise the text as typed."""
    keep_text = stored_as_text or request.keeps_as_text(name)
    if not isinstance(column, Cells) and not keep_text and column.dtype.kind in "iuf":
        codes, labels = factorize(column)
        if labels.dtype.kind == "f" and (labels % 1 == 0).all():
            _doubt_rounding(labels, name, request)
            return codes, labels.astype(np.int64) if np.abs(labels).max() < 2**63 else labels
        return codes, labels
    codes, values = _distinct(column)
    texts = values if all_text(values) else list(map(as_text, values))
    whole = _WHOLE[decimal]
    if keep_text or not all(whole.fullmatch(text) or _R_EXPONENT.fullmatch(text) for text in texts):
        _refuse_rounded(texts, name)
        _doubt_lost_zeros(texts, name, request)
        return sorted_key(codes, texts)
    digits = (whole.fullmatch(text) for text in texts)
    numbers = [
        int(re.sub(r"[^-\d]", "", found[1])) if found else int(float(text))
        for found, text in zip(digits, texts, strict=True)
    ]
    return sorted_key(codes, numbers)


def _doubt_rounding(labels: pd.Index, name: str, request: Request) -> None:
    limit = 2**24 if labels.dtype == np.float32 else 2**53
    if np.abs(labels).max() > limit:
        request.doubts.append(
            f"The file stores {name!r} as floating-point numbers, which are exact only up to {limit:,}, so "
            "some identifiers may have been rounded. Store it as text or long integers."
        )


def _doubt_lost_zeros(texts: list[str], name: str, request: Request) -> None:
    if len(set(map(len, texts))) == 1:
        return
    padded = sorted({text for text in texts if text[:1] == "0"})
    first = {text: text for text in texts if text[:1] != "0"} if padded else {}
    twins = [(other, text) for text in padded if (other := first.setdefault(text.lstrip("0"), text)) != text]
    if twins and not request.keeps_as_text(name):
        request.doubts.append(
            f"Some values of {name!r} differ only in leading zeros ({len(twins):,}), as {listing(twins[0])} "
            f"do, and were read as different entities. If a spreadsheet dropped the zeros, restore them; or pass "
            f"text=[{name!r}] to confirm."
        )


def _refuse_rounded(texts: list[str], name: str) -> None:
    lines = "\n".join(texts)
    if "E+" in lines and (rounded := re.search(r"^\d[.,]\d{1,5}E\+\d\d$", lines, re.MULTILINE)):
        raise PanelError(
            f"The entity column {name!r} has values such as {rounded[0]!r}: a spreadsheet has rounded its long "
            "identifiers. Export the file again, with that column formatted as text."
        )


def time_key(columns: list[Column], entity: Key, request: Request) -> Key:
    if len(columns) == 2:
        return _year_and_part_key(columns, request)
    codes, values = _distinct(columns[0])
    times = recognised_times(values, request.time[0], request)
    if request.frequency == "Y" and isinstance(times, pd.DatetimeIndex):
        return factorize(_fiscal_years(times, codes, entity))
    return sorted_key(codes, on_grid(times, request.time[0], request))


def _fiscal_years(dates: pd.DatetimeIndex, codes: np.ndarray, entity: Key) -> np.ndarray:
    """Years of 52 or 53 weeks end on either side of New Year. Those that end after it belong to the year before."""
    is_late = ((dates.month == 12) & (dates.day >= 22))[codes]
    is_early = (dates.day_of_year <= 7)[codes]
    ends_late = np.bincount(entity[0][is_late], minlength=len(entity[1])) > 0
    return dates.year.to_numpy(np.int64)[codes] - (is_early & ends_late[entity[0]])


def _year_and_part_key(columns: list[Column], request: Request) -> Key:
    numbers = []
    for name, column in zip(request.time, columns, strict=True):
        cells = as_cells(column)
        matches = [re.fullmatch(r"[QM]?(\d{1,4})(\.0*)?", as_text(value), re.I) for value in cells.values]
        if not all(matches):
            odd = cells.values[matches.index(None)]
            raise PanelError(f"The time column {name!r} has the value {odd!r}. It must hold whole numbers.")
        numbers.append(np.array([int(found[1]) for found in matches if found])[cells.codes])
    years, parts = numbers
    name = request.time[1]
    if parts.min() < 1 or parts.max() > 12:
        raise PanelError(f"{name!r} must hold quarters or months. Give the year first in time=.")
    if parts.max() <= 4 and re.search("^f?q|quart|trim", name, re.IGNORECASE):
        return factorize(periods_from(years, parts, "Q"))
    return factorize(year_and_part(years, parts, name, request, example=str(parts[0])))


def indexed(columns: dict[str, pd.Series], keys: dict[str, Key], request: Request) -> pd.DataFrame:
    """The panel, from the keys of its entity and time."""
    if clashes := [name for name in keys if name in columns]:
        raise PanelError(f"The file has a column {clashes[0]!r}, a name that the index needs. Rename it.")
    codes, levels = zip(*keys.values(), strict=True)
    # Many columns are copied into one block, or pandas would warn of fragmentation at each new one.
    frame = pd.DataFrame(columns, index=pd.RangeIndex(len(codes[0])), copy=len(columns) > 50)
    frame.index = pd.MultiIndex(levels, codes, names=list(keys), verify_integrity=False)
    frame = with_step(frame, frame.index.names[1], request.step)
    if request.step is not None:
        _ = Panel(frame).calendar  # refuses times that are off the grid
    elif isinstance(levels[1], pd.DatetimeIndex) and len(frame) > len(levels[0]):
        _doubt_ragged_dates(Panel(frame), request)
    return frame


def _doubt_ragged_dates(panel: Panel, request: Request) -> None:
    """Firms' different year ends make a monthly or daily calendar, on which hardly a row has a lag."""
    linked = np.count_nonzero(panel.lag_rows(1) >= 0)
    if 2 * linked < panel.nrows - len(panel.entities):
        request.doubts.append(
            f"Most rows have no row one period earlier: {panel.calendar.describe()}. If the dates are the ends "
            'of fiscal years or quarters, pass frequency="Y" or frequency="Q".'
        )
