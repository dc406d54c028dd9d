"""The timing of a treatment given as a column of 0 and 1, read from the rows outside the subset too."""

from dataclasses import replace

import numpy as np

from paneltools.core.errors import PanelError
from paneltools.core.panel import Panel
from paneltools.events.timing import Timing, always_treated_doubts, period_span


def first_period(panel: Panel, rows: np.ndarray) -> np.ndarray:
    """On each row, its entity's first period among the rows that a mask marks; infinite if it has none."""
    first = np.full(len(panel.entities), np.inf)
    np.minimum.at(first, panel.entity_codes[rows], panel.periods[rows].astype(float))
    return first[panel.entity_codes]


def switching_timing(panel: Panel, name: str) -> Timing:
    """For the methods that follow the treatment itself, wherever it goes."""
    values = panel.numbers(name)
    is_valid = (values == 0) | (values == 1)
    if (odd := ~is_valid & ~np.isnan(values) & panel.inside).any():
        raise PanelError(
            f"The treatment {name!r} must be 0 or 1, but it is {values[odd][0]:g} at "
            f"{panel.locate(int(odd.argmax()))}. Recode it. For a column of first treated periods use cohort=, "
            "and for a dose from one date on, exposure= and event=."
        )
    on, off = first_period(panel, values == 1), first_period(panel, values == 0)
    if not (np.isfinite(on) & np.isfinite(off) & panel.inside).any():
        raise PanelError(
            f"The treatment {name!r} changes in no entity. It must be 1 only in the periods under treatment. If it "
            "marks the treated group, give it as exposure=, with the date as event=."
        )
    treatment = np.where(is_valid, values, np.nan)
    return Timing(panel, on, np.isfinite(on) * 1.0, {"missing treatment": ~is_valid}, (), treatment)


def switches_off(timing: Timing) -> np.ndarray:
    """The rows that are untreated after a treated one."""
    return (timing.treatment == 0) & (timing.event_time > 0)


def lasting_timing(panel: Panel, name: str) -> Timing:
    """For the methods in which a treatment stays on: the cohort is the first period with 1."""
    timing = switching_timing(panel, name)
    if (ended := switches_off(timing) & panel.inside).any():
        raise PanelError(
            f"The treatment {name!r} returns to 0 (first at {panel.locate(int(ended.argmax()))}), and this method "
            'needs one that stays on. Use method="switchers" or method="lp_did".'
        )
    first, last = period_span(panel)
    is_untreated = np.asarray(timing.treatment == 0)
    # An entity that enters the data treated has no known date.
    always = panel.inside & np.isfinite(timing.cohort)
    always &= (timing.cohort <= first) | (first_period(panel, is_untreated) > timing.cohort)
    if not (panel.inside & ~always & (timing.cohort <= last)).any():
        raise PanelError(
            f"The treatment {name!r} starts in no entity after {timing.label(first)} and by {timing.label(last)}. "
            "Use periods in which it does."
        )
    doubts = always_treated_doubts(panel, always)
    before = np.r_[np.nan, panel.calendar.numbers][np.searchsorted(panel.calendar.numbers, timing.cohort)]
    is_dated = np.isfinite(first_period(panel, is_untreated & (panel.periods == before)))
    if (vague := panel.inside & ~always & ~is_dated & (timing.event_time == 0)).any():
        doubts.append(
            f"In {vague.sum():,} of the entities, {name!r} is not seen in the period before its first 1, so the "
            "treatment may have started earlier. If you know the dates, give them as cohort=."
        )
    return replace(timing, excluded=timing.excluded | {"always treated": always}, doubts=tuple(doubts))
