"""Dates and periods as Stata, R, SAS and spreadsheets write them."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError
from paneltools.data.reading.request import Request

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    name[:length]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for length in (3, 4, 9)
}
_GAP = r"[-/._: ]*"
_PERIODS = [
    (frequency, re.compile(pattern, re.IGNORECASE))
    for frequency, pattern in [
        ("Q", rf"(?:FY ?)?(?P<year>\d{{4}}){_GAP}[QTK] ?0?(?P<part>[1-4])"),
        ("Q", rf"[QT](?P<part>[1-4]){_GAP}(?:FY ?)?(?P<year>\d{{4}})"),
        ("Q", r"Q(?P<part>[1-4])[-/ ']+(?P<year>\d\d)"),
        ("Q", rf"(?P<part>[1-4]) ?Q{_GAP}(?P<year>\d{{4}}|\d\d)"),
        ("M", rf"(?P<year>\d{{4}}){_GAP}M(?P<part>0?[1-9]|1[0-2])"),
        ("M", rf"(?P<year>\d{{4}}){_GAP}(?P<part>[a-z]{{3,9}})\.?"),
        ("M", rf"(?P<part>[a-z]{{3,9}}),?{_GAP}(?P<year>\d{{4}}|\d\d)"),
    ]
]
_CLOCK = (
    r"(?:[T :]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?P<fraction>\.\d+)?)? ?(?P<noon>[AP]M)?"
    r" ?(?:Z|UTC|[-+]\d\d:?(?:\d\d)?)?)?"
)
_DATES = [
    re.compile(pattern + _CLOCK, re.IGNORECASE)
    for pattern in [
        r"(?P<year>\d{4})(?P<gap>[-/.]) ?(?P<month>\d\d?)(?P=gap) ?(?P<day>\d\d?)\.?",
        r"(?P<first>\d\d?)(?P<gap>[-/.]) ?(?P<next>\d\d?)(?P=gap) ?(?P<year>\d{4}|\d\d)",
        rf"(?P<day>\d\d?){_GAP}(?P<month>[a-z]{{3,9}}),?{_GAP}(?P<year>\d{{4}}|\d\d)",
        r"(?:[a-z]+day, )?(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})",
    ]
]


def _full_year(digits: str) -> int:
    """Two digits are 1969 to 2068, as in C and Python."""
    year = int(digits)
    return year if len(digits) > 2 else year + (1900 if year >= 69 else 2000)


def _month(text: str) -> int:
    return int(text) if text.isdecimal() else _MONTHS.get(text.lower(), 0)


def periods_from(years: Any, parts: Any, frequency: str) -> pd.PeriodIndex:
    """Quarters ("Q") or months ("M") from years and their parts, counted from 1."""
    ordinals = (np.asarray(years) - 1970) * (4 if frequency == "Q" else 12) + np.asarray(parts) - 1
    return pd.PeriodIndex.from_ordinals(ordinals.astype(np.int64), freq=frequency)


def match_period(text: Any) -> tuple[str, int, int] | None:
    """(frequency, year, quarter or month) of a spelling with a letter in it, such as 2001Q3 or Jul-01."""
    for frequency, pattern in _PERIODS if isinstance(text, str) else ():
        if (found := pattern.fullmatch(text)) and (part := _month(found["part"])):
            return frequency, _full_year(found["year"]), part
    return None


def read_periods(values: Sequence[Any], name: str, request: Request) -> pd.PeriodIndex | None:
    """Periods, if every value spells a quarter or every value a month."""
    matches = []
    for value in values:
        if (found := match_period(value)) is None:
            return None
        matches.append(found)
    frequencies, years, parts = zip(*matches, strict=True)
    if len(set(frequencies)) > 1:
        return None
    _doubt_century(values, years, name, request)
    return periods_from(years, parts, frequencies[0])


def _doubt_century(values: Sequence[Any], years: Sequence[int], name: str, request: Request) -> None:
    """Two digits put 1968 in 2068, a century from its neighbours."""
    if max(years) - min(years) > 90:
        last = values[years.index(max(years))]
        if str(max(years)) not in str(last):
            request.doubts.append(
                f"In the column {name!r}, {last!r} was read as in {max(years)}, though others are in {min(years)}: "
                "years of two digits count as 1969 to 2068. Export the file with four digits."
            )


def match_date(value: Any) -> dict[str, Any] | None:
    matches = (pattern.fullmatch(value) for pattern in _DATES) if isinstance(value, str) else ()
    return next((found.groupdict() for found in matches if found), None)


def as_dates(values: Any) -> pd.DatetimeIndex:
    """One resolution, whatever the format and the version of pandas."""
    return pd.DatetimeIndex(np.array(values, dtype="datetime64[us]"))


def read_dates(values: Sequence[Any], name: str, request: Request) -> pd.DatetimeIndex | None:
    """Dates, if every value is one. The order of day and month must be proved by the column, or given."""
    if request.date_format is not None:
        try:
            parsed = [datetime.datetime.strptime(value, request.date_format) for value in values]
            _doubt_century(values, [date.year for date in parsed], name, request)
            return as_dates(parsed)
        except (ValueError, TypeError, re.error):
            pass  # the format is meant for another column
    fields: list[Any] = []
    for value in values:
        fields.append(value if isinstance(value, datetime.date) else match_date(value))
        if fields[-1] is None:
            return None
    unordered = [parts for parts in fields if isinstance(parts, dict) and "first" in parts]
    orders = [True, False] if request.dayfirst is None and unordered else [bool(request.dayfirst)]
    readings = [dates for dayfirst in orders if (dates := _assembled(fields, dayfirst)) is not None]
    if not readings:
        return None
    dotted = all(parts["gap"] == "." for parts in unordered)  # nobody writes the month first with dots
    if readings[0] != readings[-1] and not dotted:
        example = next(value for value, one, other in zip(values, *readings, strict=True) if one != other)
        raise PanelError(
            f"The column {name!r} has dates such as {example!r}, which could start with the day or the month. "
            "Pass dayfirst=True or dayfirst=False."
        )
    if request.dayfirst is None and not dotted and _may_start_with_year(unordered):
        raise PanelError(
            f"The column {name!r} has dates such as {values[0]!r}, which could start or end with the year. "
            'Pass date_format=, as in "%y-%m-%d", or dayfirst= if the year comes last.'
        )
    _doubt_century(values, [date.year for date in readings[0]], name, request)
    return as_dates(readings[0])


def _may_start_with_year(unordered: list[dict[str, Any]]) -> bool:
    """13-12-31 and 14-12-31 are more likely two year ends than two days of 2031."""
    last = {parts["year"] for parts in unordered}
    return len({parts["first"] for parts in unordered}) > 1 and last <= {"01", "28", "29", "30", "31"}


def _assembled(fields: list[Any], dayfirst: bool) -> list[Any] | None:
    try:
        return [_date(parts, dayfirst) if isinstance(parts, dict) else parts for parts in fields]
    except ValueError:
        return None


def _date(parts: dict[str, Any], dayfirst: bool) -> datetime.datetime:
    roles = ("day", "month") if "day" in parts else ("first", "next") if dayfirst else ("next", "first")
    day, month = (parts[role] for role in roles)
    hour, minute, second = (int(parts[unit] or 0) for unit in ("hour", "minute", "second"))
    if parts["noon"]:
        hour = hour % 12 + 12 * (parts["noon"].upper() == "PM")
    moment = datetime.datetime(_full_year(parts["year"]), _month(month), int(day), hour, minute, second)
    return moment + datetime.timedelta(seconds=float(parts["fraction"] or 0))
