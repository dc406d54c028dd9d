"""The time column: its distinct values as whole numbers, Periods or dates."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError
from paneltools.data.reading.cells import as_text
from paneltools.data.reading.dates import (
    as_dates,
    match_date,
    match_period,
    periods_from,
    read_dates,
    read_periods,
)
from paneltools.data.reading.request import Request

_WHOLE = re.compile(r"([-+]?\d{1,18})(?:[.,]0*)?")
_YEAR = re.compile(
    r"(?:FY|CY|YR|Y|X) ?(\d{4})|(\d{4}) \[YR\d{4}\]|([12])[,.' \xa0\u202f](\d{3})(?:[.,]0+)?", re.I
)
_TWO_NUMBERS = re.compile(r"(?:FY ?)?(\d{4})[-–/:_ ](\d\d?|\d{4})|(\d\d?)[-/.](\d{4})")
_FRACTION = re.compile(r"\d{4}(?:[.,]\d+)?")
_STATA_COUNT = re.compile(r"(\d{4})[- ]?([hs])([12])|(\d{4})(w)([1-9]|[1-4]\d|5[0-2])", re.I)
_ISO_WEEK = re.compile(r"(\d{4})-?W(\d\d)")


def read_times(values: Sequence[Any], name: str, request: Request) -> pd.Index:
    """One time for each of the distinct, non-missing `values`, on the grid that the user asked for."""
    return on_grid(recognised_times(list(values), name, request), name, request)


def on_grid(times: pd.Index, name: str, request: Request) -> pd.Index:
    frequency = request.frequency
    if frequency is None:
        return times
    if isinstance(times, pd.DatetimeIndex):
        times = times.to_period("D")
    if isinstance(times, pd.PeriodIndex):
        return pd.Index(times.year, dtype=np.int64) if frequency == "Y" else times.asfreq(frequency)
    if frequency != "Y":
        raise PanelError(
            f"The time column {name!r} holds plain numbers such as {times[0]}, which name no quarter, month or "
            'day. Leave frequency out, or give two columns, as in time=["year", "quarter"].'
        )
    if times.max() > 9999:
        raise PanelError(
            f"The time column {name!r} holds numbers such as {times.max()}, which are neither years nor dates. If "
            "they count days, as Stata and SAS do from 1960, format them as dates in the file; or leave "
            "frequency out."
        )
    return times


def recognised_times(values: list[Any], name: str, request: Request) -> pd.Index:
    if all(isinstance(value, pd.Period) for value in values):
        return pd.PeriodIndex(values)
    texts = [as_text(value) for value in values]
    if request.date_format is not None:
        values = [value if isinstance(value, datetime.date) else as_text(value) for value in values]
    for reader in (lambda: read_dates(values, name, request), lambda: read_periods(texts, name, request)):
        if (times := reader()) is not None:
            return times
    for pattern, interpret in _INTERPRETERS:
        matches = [pattern.fullmatch(text) for text in texts]
        if all(matches) and (times := interpret(matches, name, request)) is not None:
            return times
    raise _unreadable(texts, name)


def _whole_numbers(matches: list[Any], name: str, request: Request) -> pd.Index | None:
    """Plain numbers, unless they pack a date: 20011231, 200107, 20013 or a spreadsheet's day count."""
    if any(_YEAR.fullmatch(found[0]) for found in matches):  # 2.000 is the year 2000
        return None
    numbers = np.array([int(found[1]) for found in matches])
    if numbers.min() >= 1800_01_01 and numbers.max() <= 2200_12_31:
        dates = pd.to_datetime(numbers.astype(str), format="%Y%m%d", errors="coerce")
        if not dates.hasnans:
            return as_dates(dates)
    for base, last in ((100, 12), (10, 4)):
        years, parts = np.divmod(numbers, base)
        if ((years >= 1800) & (years <= 2200) & (parts >= 1) & (parts <= last)).all():
            if base == 10:
                return periods_from(years, parts, "Q")
            return year_and_part(years, parts, name, request, example=matches[0][0])
    steps = np.diff(np.unique(numbers))
    if numbers.min() > 25_000 and numbers.max() < 55_000 and (request.frequency or steps.min(initial=7) >= 7):
        dates = as_dates(np.datetime64("1899-12-30") + numbers.astype("timedelta64[D]"))
        request.doubts.append(
            f"The time column {name!r} was read as a spreadsheet's day numbers: {numbers[0]} is "
            f"{dates[0]:%Y-%m-%d}. Format it as dates in the file to be sure."
        )
        return dates
    return pd.Index(numbers)


def year_and_part(years: Any, parts: Any, name: str, request: Request, example: str) -> pd.PeriodIndex | None:
    """Quarters or months, where only the numbers show which; None if they are neither."""
    if min(parts) < 1 or max(parts) > 12:
        return None
    if max(parts) > 4:
        return periods_from(years, parts, "M")
    if request.frequency is None:
        raise PanelError(
            f"The time column {name!r} has values such as {example!r}, which could be quarters or months. "
            'Pass frequency="Q" or frequency="M".'
        )
    return periods_from(years, parts, "Q" if request.frequency == "Q" else "M")


def _marked_years(matches: list[Any], name: str, request: Request) -> pd.Index:
    return pd.Index([int("".join(filter(None, found.groups()))) for found in matches])


def _two_numbers(matches: list[Any], name: str, request: Request) -> pd.Index | None:
    """A fiscal year (2001/02), named by its first year; or a year and its part (2001-07, 7/2001, 2001:3)."""
    pairs = [(found[1], found[2]) if found[1] else (found[4], found[3]) for found in matches]
    years, parts = np.array(pairs, dtype=int).T
    fiscal = all(found[1] for found in matches) and ((years + 1) % 100 == parts % 100).all()
    if fiscal and (len(matches) > 1 or parts[0] > 12) and request.frequency in (None, "Y"):
        return pd.Index(years)
    padded = all(len(part) == 2 for _, part in pairs)
    if padded and len(set(years)) == 1 and 1 <= parts.min() <= parts.max() <= 12 and request.frequency != "Q":
        return periods_from(years, parts, "M")
    return year_and_part(years, parts, name, request, example=matches[0][0])


def _fractions(matches: list[Any], name: str, request: Request) -> pd.Index | None:
    """R's 2001.25 (the second quarter) and 2001.083 (February); or 2001.3 and 2001.07, a year and its part."""
    years, rest = np.divmod([float(found[0].replace(",", ".")) for found in matches], 1)
    for frequency, count in (("Q", 4), ("M", 12)):
        steps = np.round(rest * count)
        if np.abs(rest - steps / count).max() < 0.004 and (steps % 2 == 1).any():
            return periods_from(years, steps + 1, frequency)
    parts = np.round(rest * 100)
    if np.abs(rest * 100 - parts).max() > 0.05:
        return None
    if not (parts % 10).any():
        parts //= 10
        if parts.max() > 4:  # as a number, 2001.10 is 2001.1
            return None
    return year_and_part(years, parts, name, request, example=matches[0][0])


def _stata_counts(matches: list[Any], name: str, request: Request) -> pd.Index | None:
    """pandas has neither half-years nor Stata's years of 52 weeks, so they keep Stata's numbers from 1960."""
    fields = [list(filter(None, found.groups())) for found in matches]
    counts = {52 if letter.lower() == "w" else 2 for _, letter, _ in fields}
    if len(counts) > 1:
        return None
    (count,) = counts
    return pd.Index([(int(year) - 1960) * count + int(part) - 1 for year, _, part in fields])


def _iso_weeks(matches: list[Any], name: str, request: Request) -> pd.Index | None:
    try:
        mondays = [datetime.date.fromisocalendar(int(found[1]), int(found[2]), 1) for found in matches]
    except ValueError:
        return None
    return as_dates(mondays).to_period("W")


_INTERPRETERS = [
    (_WHOLE, _whole_numbers),
    (_YEAR, _marked_years),
    (_TWO_NUMBERS, _two_numbers),
    (_FRACTION, _fractions),
    (_ISO_WEEK, _iso_weeks),
    (_STATA_COUNT, _stata_counts),
]


def kind_of_time(text: str) -> object:
    """Something that is equal for texts of one spelling, and None if the text is no time at all."""
    if period := match_period(text):
        return period[0]
    if match_date(text):
        return "date"
    return next((pattern for pattern, _ in _INTERPRETERS if pattern.fullmatch(text)), None)


def _unreadable(texts: list[str], name: str) -> PanelError:
    kinds = [kind_of_time(text) for text in texts]
    other = next((text for text, own in zip(texts, kinds, strict=True) if own != kinds[0]), None)
    if None in kinds:
        found = f"has the value {texts[kinds.index(None)]!r}, which is not a period"
    elif other is not None:
        return PanelError(
            f"The time column {name!r} mixes kinds of period, such as {texts[0]!r} and {other!r}. If another "
            'column names the frequency, keep one, as in where={"FREQ": "Q"}. Otherwise write them in one way, '
            "or list a mark of a missing time in missing=."
        )
    else:
        found = f"has values such as {texts[0]!r}, but they are not all valid in one order of their parts"
    return PanelError(
        f"The time column {name!r} {found}. It takes whole numbers, periods such as 2001Q3 and 2001m7, or dates "
        "(see dayfirst= and date_format=). Correct it, or list a mark of a missing time in missing=."
    )
