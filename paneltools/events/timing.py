"""Who is treated, how much, and since when."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.columns import factorize
from paneltools.core.errors import PanelError, listing
from paneltools.core.panel import Panel
from paneltools.regression.covariance import Dependence
from paneltools.regression.groups import crossed


@dataclass(frozen=True, eq=False)
class Timing:
    """Each array has one item for each row of the panel."""

    panel: Panel
    cohort: np.ndarray  # the first treated period; infinite for the never treated
    exposure: np.ndarray  # 0 for the never treated
    excluded: dict[str, np.ndarray] = field(default_factory=dict)
    doubts: tuple[str, ...] = ()
    treatment: np.ndarray | None = None  # the user's column of 0, 1 and NaN, if the cohorts come from one

    @cached_property
    def event_time(self) -> np.ndarray:
        """Minus infinity for the never treated."""
        return self.panel.periods - self.cohort

    def within_data(self) -> "Timing":
        """With the cohorts after the last period counted as never treated."""
        return self.never_from(period_span(self.panel)[1] + 1)

    def never_from(self, period: float) -> "Timing":
        """With the cohorts from `period` on counted as never treated."""
        late = self.cohort >= period
        return replace(
            self, cohort=np.where(late, np.inf, self.cohort), exposure=np.where(late, 0, self.exposure)
        )

    def cohorts(self, rows: np.ndarray | slice) -> np.ndarray:
        """The distinct cohorts of the treated among these rows."""
        cohorts = np.sort(pd.unique(self.cohort[rows]))
        return cohorts[np.isfinite(cohorts)]

    def label(self, period: float) -> str:
        return str(self.panel.calendar.label(int(period)))

    def lone_cohort_doubts(self, dependence: Dependence, rows: np.ndarray) -> list[str]:
        """Name the cohorts that lie in a single cluster. `dependence` is that of these rows."""
        codes, labels = factorize(self.cohort[rows])
        cohorts = labels.to_numpy()
        doubts = []
        for name, groups in dependence.clusters.items():
            some_cluster = np.empty(len(cohorts), dtype=int)
            some_cluster[codes] = groups.codes
            elsewhere = np.bincount(codes, groups.codes != some_cluster[codes])
            lone = cohorts[(elsewhere == 0) & np.isfinite(cohorts)]
            if len(lone):
                doubts.append(dependence.lone_doubt(name, f"cohort {listing(map(self.label, lone))}"))
        return doubts


def cell_codes(times: np.ndarray, cohorts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's cell, in the order of event time and then cohort; and each cell's event time and cohort."""
    times, cohorts = times.astype(np.int64), cohorts.astype(np.int64)
    codes = crossed(factorize(times)[0], factorize(cohorts)[0])
    some_row = np.empty(codes.max() + 1, dtype=int)
    some_row[codes] = np.arange(len(codes))
    return codes, times[some_row], cohorts[some_row]


def period_span(panel: Panel) -> tuple[int, int]:
    """The first and last period of the subset."""
    periods = panel.calendar.numbers if panel.inside.all() else panel.periods[panel.inside]
    return int(periods.min()), int(periods.max())


def common_timing(panel: Panel, exposure: str, event: Any) -> Timing:
    """One date for all, with an exposure that is 0 for the untreated."""
    values, date = np.where(panel.inside, panel.numbers(exposure), np.nan), panel.calendar.number(event)
    first, last = period_span(panel)
    if not first < date <= last:
        raise PanelError(
            f"event={event!r} needs a period before it and one from it on, but {panel.time!r} runs from "
            f"{panel.calendar.label(first)} to {panel.calendar.label(last)}. Choose a date inside that span."
        )
    missing = np.isnan(values)
    doubts = []
    if _varies_within_entity(panel, values).any():
        doubts.append(
            f"The exposure {exposure!r} changes within entities, so the effects also pick up those changes. "
            "Use its value from before the event."
        )
    values = np.where(missing, 0, values)
    return Timing(
        panel, np.where(values != 0, date, np.inf), values, {"missing exposure": missing}, tuple(doubts)
    )


def staggered_timing(panel: Panel, cohort: str) -> Timing:
    """A column with each entity's first treated period, missing or 0 for the never treated."""
    codes, labels = panel.codes(cohort)
    dates = np.array([*(_date(panel, label, cohort) for label in labels), np.nan])[codes]
    if (varies := _varies_within_entity(panel, dates)).any():
        raise PanelError(
            f"The cohort {cohort!r} changes within an entity (at {panel.locate(int(varies.argmax()))}). It must "
            "hold the entity's first treated period on each of its rows, and be missing for the never treated."
        )
    dates = np.nan_to_num(_by_entity(panel, dates), nan=np.inf, posinf=np.inf)
    first, last = period_span(panel)
    always = (dates <= first) & panel.inside
    if not ((dates > first) & (dates <= last) & panel.inside).any():
        raise PanelError(
            f"No value of {cohort!r} lies after the first period and within the data, which runs from "
            f"{panel.calendar.label(first)} to {panel.calendar.label(last)}. It must hold first treated periods."
        )
    hint = f" If 0 in {cohort!r} means never treated, make it missing." if (dates == 0).any() else ""
    doubts = tuple(doubt + hint for doubt in always_treated_doubts(panel, always))
    timing = Timing(panel, dates, np.ones(panel.nrows), {"always treated": always}, doubts)
    return timing.never_from(2 * last - first + 1)  # so far out, a date such as 9999 is a placeholder


def always_treated_doubts(panel: Panel, always: np.ndarray) -> list[str]:
    if not always.any():
        return []
    return [
        f"{len(np.unique(panel.entity_codes[always])):,} of the entities are always treated (from the first "
        "period or before), and were dropped."
    ]


def _date(panel: Panel, label: Any, name: str) -> float:
    if isinstance(label, float) and np.isinf(label):
        return label
    if label in (0, "0", "0.0") and (panel.calendar.frequency is not None or panel.calendar.numbers[0] > 0):
        return np.inf  # never treated, as in R's did and Stata's csdid
    try:
        return panel.calendar.number(int(label) if isinstance(label, float) and label.is_integer() else label)
    except PanelError as error:
        raise PanelError(f"In the cohort {name!r}: {error} Leave it missing for the never treated.") from None


def _by_entity(panel: Panel, values: np.ndarray) -> np.ndarray:
    """On each row, one of its entity's values that is not missing, if there is one."""
    known = ~np.isnan(values)
    chosen = np.full(len(panel.entities), np.nan)
    chosen[panel.entity_codes[known]] = values[known]
    return chosen[panel.entity_codes]


def _varies_within_entity(panel: Panel, values: np.ndarray) -> np.ndarray:
    usual = _by_entity(panel, values)
    varies = ~np.isnan(values) & (values != usual)
    varies[varies] = ~np.isclose(values[varies], usual[varies], rtol=1e-12, atol=0)
    return varies
