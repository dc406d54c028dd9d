"""Turn a time column into whole numbers that rise by one each period."""

import datetime
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, check_integer, warn

_GRID_NAMES = {"Y": "yearly", "A": "yearly", "Q": "quarterly", "M": "monthly", "W": "weekly", "D": "daily"}
_MONTHS = {"Y": 12, "A": 12, "Q": 3, "M": 1}
_DAYS = {"W": 7, "D": 1}
_STEP = re.compile(r"([1-9]\d{0,5})([YQMWD])")
_ACCEPTED = "Time must be whole numbers, pandas Periods or dates"


@dataclass(frozen=True, eq=False)
class Calendar:
    """The distinct times of a panel, ascending, and each one's period number."""

    name: str
    labels: pd.Index
    numbers: np.ndarray
    frequency: str | None  # pandas' code; None when time is whole numbers
    step: int = 1  # how many of the frequency's periods, or of the whole numbers, make one period
    origin: int = 0  # which of them is period 0

    def number(self, label: Any) -> int:
        """The period number of a time, such as an event date, which need not occur in the data.

        A time between two steps belongs to the later.
        """
        return -((self.origin - self._ordinal(label)) // self.step)

    def _ordinal(self, label: Any) -> int:
        try:
            if self.frequency is None:
                if float(label) != int(float(label)):
                    raise ValueError
                return int(float(label))
            if not np.isscalar(label) and label in self.labels:
                return self.origin + self.step * int(self.numbers[self.labels.get_loc(label)])
            if self._ends_months and _is_date(label):
                return self._period_ending(pd.Period(label, "M").ordinal)
            return int(pd.Period(str(label) if np.isscalar(label) else label, self.frequency).ordinal)
        except (ValueError, TypeError, OverflowError):
            raise PanelError(
                f"{label!r} is not a time like those of {self.name!r}. Give one such as {self.labels[0]}."
            ) from None

    @property
    def _ends_months(self) -> bool:
        is_dated = isinstance(self.labels, pd.DatetimeIndex) and str(self.frequency)[0] in _MONTHS
        return is_dated and bool(self.labels.is_month_end.all())

    def _period_ending(self, month: int) -> int:
        """The first period that ends in or after this month: October 2005 is in the year to March 2006."""
        months_before = pd.Period(self.labels[0], "M").ordinal - month
        return int(
            self.origin + self.step * self.numbers[0] - months_before // _MONTHS[str(self.frequency)[0]]
        )

    def part(self, codes: np.ndarray) -> "Calendar":
        """The times at these positions, on the same grid."""
        seen = np.bincount(codes, minlength=len(self.labels)) > 0
        return replace(self, labels=self.labels[seen], numbers=self.numbers[seen])

    def label(self, number: int) -> Any:
        """A period as results name it: its number, or a Period."""
        ordinal = self.origin + self.step * int(number)
        return ordinal if self.frequency is None else pd.Period(ordinal=ordinal, freq=self.frequency)

    def describe(self) -> str:
        """How the time column was read, for a message about too few periods."""
        grid = _GRID_NAMES.get(self.frequency[0], self.frequency) if self.frequency else "whole numbers"
        text = f"{self.name!r} has {len(self.numbers)} distinct periods, read as {grid}"
        if self.step > 1:
            text += f" in steps of {self.step}"
        gaps = np.diff(self.numbers) * self.step
        if (common := int(np.gcd.reduce(gaps))) > self.step:
            step = (
                f"{common}{self.frequency[0]}" if self.frequency and self.frequency[0] in "YQMWD" else common
            )
            text += f"; they lie {gaps.min()} or more apart; if that is one period, "
            text += f"use pt.as_panel(..., step={step!r})"
        elif len(gaps) and gaps.min() > self.step:
            text += (
                f"; they lie {gaps.min()} or more apart, so number them 1, 2, 3, ... if they are consecutive"
            )
        if isinstance(self.labels, pd.DatetimeIndex) and grid != "yearly":
            text += "; if these are fiscal year-ends, use the year itself (.dt.year)"
        return text


def _is_date(label: Any) -> bool:
    """Whether a time is a day, as opposed to a year or a quarter."""
    if isinstance(label, str):
        return pd.Period(label).freqstr[0] not in "YAQ"
    return isinstance(label, datetime.date | np.datetime64)


def look_like_years(labels: pd.Index) -> bool:
    return len(labels) > 2 and labels.dtype.kind in "iuf" and labels[0] >= 1800 and labels[-1] <= 2100


def check_step(step: Any) -> None:
    if isinstance(step, str) and not _STEP.fullmatch(step):
        raise PanelError(
            f'step takes a whole number, or one with a unit (Y, Q, M, W or D) as in "6M", not {step!r}.'
        )
    if not isinstance(step, str | None):
        check_integer('step (for half-years, "6M")', step, 1, 10**9)


def read_calendar(name: str, labels: pd.Index, step: int | str | None = None) -> Calendar:
    """The calendar of the sorted, distinct values of a time column."""
    check_step(step)
    calendar = _plain_calendar(name, labels)
    if step is None:
        return calendar
    if isinstance(step, str):
        calendar, size = _in_units(calendar, int(step[:-1]), step[-1])
    elif isinstance(calendar.labels, pd.DatetimeIndex):
        raise PanelError(f'{name!r} holds dates, so step={step} needs a unit, as in "{step}Y" or "{step}M".')
    else:
        size = int(step)
    numbers, phases = np.divmod(calendar.numbers, size)
    usual = int(pd.Series(phases).mode()[0])
    if (off := (phases != usual) | pd.Index(calendar.numbers).duplicated()).any():
        raise PanelError(
            f"With step={step!r}, the times of {name!r} must lie whole steps apart, but "
            f"{calendar.labels[off][0]} and {calendar.labels[~off][0]} do not. Drop or recode such rows, or "
            "give another step with pt.as_panel."
        )
    return replace(calendar, numbers=numbers, step=size, origin=usual)


def _in_units(calendar: Calendar, count: int, unit: str) -> tuple[Calendar, int]:
    """A calendar of which a step such as "6M" is a whole number of periods, and that number."""
    labels = calendar.labels
    if calendar.frequency is None and unit != "Y":
        raise PanelError(
            f"{calendar.name!r} holds whole numbers, so step takes a whole number too, without {unit!r}."
        )
    own, lengths = (calendar.frequency or "Y")[0], _MONTHS if unit in _MONTHS else _DAYS
    if own in lengths and count * lengths[unit] % lengths[own] == 0:
        return calendar, count * lengths[unit] // lengths[own]
    if not isinstance(labels, pd.DatetimeIndex):
        raise PanelError(
            f"step='{count}{unit}' is no whole number of the periods of {calendar.name!r}, such as {labels[0]}. "
            "Give the number of them."
        )
    periods = labels.tz_localize(None).to_period(unit)
    return replace(calendar, numbers=periods.asi8, frequency=periods.freqstr), count


def _plain_calendar(name: str, labels: pd.Index) -> Calendar:
    if labels.inferred_type in ("date", "datetime") or labels.dtype.kind == "M":
        labels = pd.DatetimeIndex(list(labels))
    elif labels.dtype == object:
        labels = pd.Index(list(labels))
    if isinstance(labels, pd.DatetimeIndex):
        periods = _dates_as_periods(name, labels.tz_localize(None))
        return Calendar(name, labels, periods.asi8, periods.freqstr)
    if isinstance(labels, pd.PeriodIndex):
        return Calendar(name, labels, labels.asi8, labels.freqstr)
    if labels.dtype.kind not in "iuf":
        raise PanelError(
            f"The time column {name!r} holds values such as {labels[0]!r}. {_ACCEPTED}: convert it with "
            "pd.to_numeric or pd.PeriodIndex, or check that entity and time are not the wrong way round."
        )
    values = labels.to_numpy(dtype=float)
    broken = ~np.isfinite(values) | (values != np.round(values))
    if broken.any():
        raise PanelError(
            f"The time column {name!r} holds {values[broken][0]}. {_ACCEPTED}: number the periods, "
            "as in 4 * year + quarter."
        )
    numbers = labels.to_numpy(dtype=np.int64)
    _refuse_packed_dates(name, numbers)
    return Calendar(name, labels, numbers, None)


def _dates_as_periods(name: str, dates: pd.DatetimeIndex) -> pd.PeriodIndex:
    """Dates on the coarsest grid that keeps them evenly spaced."""
    if dates.normalize().has_duplicates:
        raise PanelError(
            f"The time column {name!r} has several times within a day, and the finest grid is daily. "
            "Number the periods 1, 2, 3, ... instead."
        )
    day_steps = np.diff(dates.to_period("D").asi8)
    month_steps = np.diff(dates.to_period("M").asi8)
    four_weekly = len(day_steps) > 2 and (day_steps == 28).all()
    # Fiscal years of 52 or 53 weeks end near one date, but not always in one month or calendar year.
    if (np.abs(day_steps - 365.25 * np.round(day_steps / 365.25)) < 10).all() and (day_steps > 350).all():
        around_new_year = {1, 12} <= set(dates.month)
        return (dates - pd.Timedelta(days=60 * around_new_year)).to_period("Y")
    if (day_steps >= 26).all() and (month_steps > 0).all() and not four_weekly:
        if (month_steps % 12 == 0).all():
            return dates.to_period("Y")
        if (month_steps % 3 == 0).all():
            return dates.to_period("Q")
        return dates.to_period("M")
    if (day_steps % 7 == 0).all():
        return dates.to_period("W")
    if (day_steps == 1).sum() > 10 and dates.day_of_week.max() < 5:
        warn(
            f"{name!r} has working days only. Lags follow the calendar, so a Monday has none: for trading "
            "time, number the days 1, 2, 3, ..."
        )
    return dates.to_period("D")


def _refuse_packed_dates(name: str, numbers: np.ndarray) -> None:
    """200112 and 200201 are neighbours, but as numbers they would lose a lag at every turn of the year."""
    for code, digits, most in [("YYYYMMDD", 10_000, 1231), ("YYYYMM", 100, 12), ("YYYYQ", 10, 4)]:
        year, part = np.divmod(numbers, digits)
        is_packed = ((year >= 1800) & (year <= 2200) & (part >= 1) & (part <= most)).all()
        if is_packed and np.diff(numbers).max(initial=0) > 1:
            remedy = f"Number the periods as {most} * (t // {digits}) + t % {digits}, or use Periods."
            raise PanelError(
                f"The time column {name!r} looks like {code} codes ({numbers[0]}), which jump at the end of a "
                f"month or year. {remedy if digits < 10_000 else 'Convert it with pd.to_datetime(t.astype(str)).'}"
            )
