"""Give each column its type, with one decimal mark for the whole file."""

import re
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.columns import is_numeric
from paneltools.core.errors import PanelError
from paneltools.data.reading.cells import MISSING, Cells, Column, RawTable, as_cells, as_text, is_unusual
from paneltools.data.reading.dates import as_dates, read_dates, read_periods
from paneltools.data.reading.numerals import DASH, Readings, is_missing, read_numbers
from paneltools.data.reading.request import Request

_BOOLEANS = {"true": True, "wahr": True, "vrai": True, "verdadero": True}
_BOOLEANS |= {"false": False, "falsch": False, "faux": False, "falso": False}


def typed_columns(columns: dict[str, Column], table: RawTable, request: Request) -> dict[str, pd.Series]:
    """The columns other than the keys, as numbers, booleans, dates, periods or text."""
    readings = {
        name: read_numbers(column.values, request)
        for name, column in columns.items()
        if isinstance(column, Cells) and not request.keeps_as_text(name)
    }
    marks = table.decimal_marks.union(*(reading.evidence for reading in readings.values()))
    if len(marks) > 1 and (commas := [name for name in readings if readings[name].evidence == {","}]):
        request.doubts.append(
            f"The column {commas[0]!r} was read with a decimal comma, and others with a point. If some of them "
            "are codes, pass decimal= or list them in text=."
        )
    typed = {}
    for name, column in columns.items():
        if request.keeps_as_text(name):
            typed[name] = _text(as_cells(column), request.missing_texts | {""})
        elif not isinstance(column, Cells):
            typed[name] = _widened(column, request)
        elif readings[name].by_mark:
            mark = _decimal_mark(name, column, readings[name], marks, table.sep, request)
            typed[name] = _widened(_numbers(name, column, readings[name].by_mark[mark], request), request)
        else:
            typed[name] = _not_numbers(name, column, readings[name], request)
    return typed


def _decimal_mark(
    name: str, cells: Cells, readings: Readings, marks: frozenset[str], sep: str, request: Request
) -> str:
    at = readings.ambiguous
    if at is None:
        return max(readings.by_mark)
    if len(marks) == 1:
        (mark,) = marks
        if is_unusual(mark, sep):
            other = "," if mark == "." else "."
            request.doubts.append(
                f"In the column {name!r}, {cells.values[at]!r} was read as {readings.by_mark[mark][at]}, because "
                f'another column has the decimal mark "{mark}". If that one holds codes, pass decimal="{other}" '
                f'and list it in text=; otherwise pass decimal="{mark}".'
            )
        return mark
    if sep == "," and not marks and not any("," in value for value in cells.values):
        return "."
    raise PanelError(
        f"The column {name!r} has numbers such as {cells.values[at]!r}, which could be "
        f'{readings.by_mark["."][at]} or {readings.by_mark[","][at]}. Pass decimal="." for the first or '
        'decimal="," for the second.'
    )


def _numbers(name: str, cells: Cells, numbers: list[Any], request: Request) -> pd.Series:
    for at, value in enumerate(cells.values):
        if value in request.missing_texts:
            numbers[at] = np.nan
        elif numbers[at] is np.nan and DASH.fullmatch(value):
            request.doubts.append(
                f"In the column {name!r}, {value!r} was read as missing, but accounts often write it for zero. "
                f"Pass missing=[{value!r}] to confirm it, or put 0 in the file."
            )
    whole = all(isinstance(number, int) and abs(number) < 2**63 for number in numbers)
    return cells.spread(np.array(numbers, dtype=np.int64 if whole else float))


def _widened(column: pd.Series, request: Request) -> pd.Series:
    """A typed column in 64 bits, since a product of small integers would overflow; and blank text missing."""
    content = pd.api.types.infer_dtype(column, skipna=True)
    if is_numeric(column):
        whole = content == "integer" and not column.hasnans
        if whole and column.max() >= 2**63:
            return column
        widened = column.astype(np.int64 if whole else float)
        return widened.mask(request.is_marked(column)) if request.missing_numbers else widened
    if isinstance(column.dtype, pd.CategoricalDtype):
        marked = [one for one in column.cat.categories if as_text(one) in request.missing_texts]
        return column.cat.remove_categories(marked) if marked else column
    if content == "string":
        return _text(Cells.of(column), request.missing_texts | {""})
    if content in ("date", "datetime", "datetime64") and getattr(column.dtype, "tz", None) is None:
        dates = pd.Series(as_dates(column.where(column.notna(), None) if column.dtype == object else column))
        if marks := [mark for mark in request.missing_texts if re.match(r"\d{4}-\d\d-\d\d", mark)]:
            return dates.mask(dates.dt.strftime("%Y-%m-%d").isin([mark[:10] for mark in marks]))
        return dates
    return column


def _not_numbers(name: str, cells: Cells, readings: Readings, request: Request) -> pd.Series:
    present = [not is_missing(value, request) for value in cells.values]
    values = [value for value, is_present in zip(cells.values, present, strict=True) if is_present]
    converted: Any = None
    if all(str(value).lower() in _BOOLEANS for value in values):
        converted = pd.array([_BOOLEANS[str(value).lower()] for value in values], dtype="boolean")
        if all(present):
            return cells.spread(converted.to_numpy(dtype=bool))
    elif not re.fullmatch(r"\d\d?([-.])\d\d?\1\d\d", str(values[0])) or request.date_format:  # else a code
        try:
            converted = read_dates(values, name, request)
        except PanelError as unclear:  # it is no key, so the rest of the file can be used
            request.doubts.append(f"{unclear} Until then it is left as text.")
        converted = read_periods(values, name, request) if converted is None else converted
    if converted is not None:
        positions = np.where(present, np.cumsum(present) - 1, -1)
        return cells.spread(pd.Series(converted).array.take(positions, allow_fill=True))
    if readings.stray is not None:
        request.doubts.append(
            f"The column {name!r} is mostly numbers, but it was left as text because of {readings.stray!r}. "
            f"Correct that, list it in missing=, check decimal=, or pass text=[{name!r}]."
        )
    return _text(cells, _missing_marks(name, cells, request))


def _missing_marks(name: str, cells: Cells, request: Request) -> frozenset[str]:
    """Among codes in capitals, NA may be Namibia or North America."""
    marks = MISSING | request.missing_texts
    if "NA" in request.missing_texts or "NA" not in cells.values:
        return marks
    if not all(re.fullmatch("[A-Z]{2,5}", str(value)) for value in cells.values if value not in marks):
        return marks
    request.doubts.append(
        f"In the column {name!r}, NA was kept as a code like the others. Pass text=[{name!r}] to confirm "
        "that, or missing=['NA'] if it marks a missing value."
    )
    return marks - {"NA"}


def _text(cells: Cells, missing: frozenset[str]) -> pd.Series:
    return cells.spread([np.nan if text in missing else text for text in map(as_text, cells.values)])
