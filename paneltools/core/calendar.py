"""Turn a time column into whole numbers that rise by one each period."""

import datetime
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, warn

_GRID_NAMES = {"Y": "yearly", "A": "yearly", "Q": "quarterly", "M": "monthly", "W": "weekly", "D": "daily"}
_MONTHS = {"Y": 12, "A": 12, "Q": 3, "M": 1}
_ACCEPTED = "Time must be whole numbers, pandas Periods or dates"


@dataclass(frozen=True, eq=False)
class Calendar:
    """The distinct times of a panel, ascending, and each one's period number."""

    name: str
    labels: pd.Index
    numbers: np.ndarray
    frequency: str | None  # pandas' code; None when time is whole numbers

    def number(self, label: Any) -> int:
        """The period number of a time, such as an event date, which need not occur in the data."""
        try:
            if self.frequency is None:
                if float(label) != int(float(label)):
                    raise ValueError
                return int(float(label))
            if not np.isscalar(label) and label in self.labels:
                return int(self.numbers[self.labels.get_loc(label)])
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
        return int(self.numbers[0] - months_before // _MONTHS[str(self.frequency)[0]])

    def part(self, codes: np.ndarray) -> "Calendar":
        """The times at these positions, on the same grid."""
        seen = np.bincount(codes, minlength=len(self.labels)) > 0
        return replace(self, labels=self.labels[seen], numbers=self.numbers[seen])

    def label(self, number: int) -> Any:
        """A period as results name it: its number, or a Period."""
        return int(number) if self.frequency is None else pd.Period(ordinal=number, freq=self.frequency)

    def describe(self) -> str:
        """How the time column was read, for a message about too few periods."""
        grid = _GRID_NAMES.get(self.frequency[0], self.frequency) if self.frequency else "whole numbers"
        text = f"{self.name!r} has {len(self.numbers)} distinct periods, read as {grid}"
        step = np.diff(self.numbers).min() if len(self.numbers) > 1 else 1
        if step > 1:
            text += f"; they lie {step} or more apart, so number them 1, 2, 3, ... if they are consecutive"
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


def read_calendar(name: str, labels: pd.Index) -> Calendar:
    """The calendar of the sorted, distinct values of a time column."""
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
    if (day_steps == 1).sum() > 10 and dates.dayofweek.max() < 5:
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
