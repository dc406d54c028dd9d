"""Callaway and Sant'Anna's estimator: a two-by-two comparison for each cohort and period, then averages."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from paneltools.core.errors import PanelError, check_size, listing
from paneltools.events.doubly_robust import compare
from paneltools.events.estimated import Estimated
from paneltools.events.timing import Timing
from paneltools.regression.absorb import Absorber
from paneltools.regression.covariance import Dependence, repaired
from paneltools.regression.groups import Groups, crossed
from paneltools.regression.sample import Sample, Variables, select
from paneltools.regression.spec import RegressionSpec


class _Cell(NamedTuple):
    """A cohort and its controls, each seen in a period and in the cohort's base period."""

    cohort: float
    time: int  # event time
    rows: np.ndarray  # (entity,): positions in the panel
    base_rows: np.ndarray


def callaway_santanna(
    spec: RegressionSpec[Any], variables: Variables, timing: Timing, reference: int, control: str
) -> Estimated:
    panel = timing.panel
    sample = select(variables, drop_singletons=False, excluded=timing.excluded)
    if control == "never" and np.isfinite(timing.cohort[sample.rows]).all():
        raise PanelError('No entity is never treated, so there are no controls. Use control="not_yet".')
    variables = sample.variables
    for name in variables.clusters:
        panel.unit_groups(name)  # refuses a cluster that changes within an entity
    times, effects, influence, used, unmatched = _averages(sample, timing, reference, control)
    rows = np.flatnonzero(used)
    entities, first = np.unique(panel.entity_codes[rows], return_index=True)
    dependence = Dependence.of(spec.cov, variables, rows[first])
    cov, doubts = repaired(dependence.meat(influence[:, entities]), dependence)
    doubts += dependence.doubts() + timing.lone_cohort_doubts(dependence, rows[first])
    if unmatched:
        doubts.append(
            f"In cohort {listing(map(timing.label, unmatched))}, the covariates set some treated entities apart "
            "from every control (poor overlap), so their effects rest on extrapolation. Use fewer covariates."
        )
    if others := _unabsorbed(sample):
        doubts.append(
            f"Callaway and Sant'Anna's estimator absorbs only entity and period effects, so {listing(others)} "
            "is ignored. For trends by group, add a covariate such as C(sector)."
        )
    if lost := sorted(set(timing.cohorts(sample.rows)) - set(timing.cohorts(rows))):
        doubts.append(
            f"Cohort {listing(map(timing.label, lost))} has no usable rows or no controls in its base period, and "
            "was dropped."
        )
    return Estimated(
        times=times,
        controls=[],
        estimates=effects,
        cov=cov,
        df=np.inf,
        used=sample.only(rows, "in no comparison"),
        resids=_resids(variables, timing, rows),
        dependence=dependence,
        doubts=doubts,
    )


def _unabsorbed(sample: Sample) -> list[str]:
    """The formula's effects that are constant neither within entities nor within periods."""
    panel, names = sample.panel, sample.variables.model.effect_names
    keys = [Groups.of(panel.codes(str(name))[0][sample.rows]) for name in (panel.entity, panel.time)]
    pairs = zip(names, sample.effects, strict=True)
    return [name for name, effect in pairs if not any(key.is_nested_in(effect) for key in keys)]


def _cells(sample: Sample, timing: Timing, reference: int, control: str) -> Iterator[_Cell]:
    """Every comparison that has both treated entities and controls."""
    panel, rows = timing.panel, sample.positions
    periods, period_codes = np.unique(panel.periods[rows], return_inverse=True)
    row_of = np.full((len(periods), len(panel.entities)), -1)
    row_of[period_codes, panel.entity_codes[rows]] = rows
    by_period = dict(zip(periods.tolist(), row_of, strict=True))
    cohort_of = np.empty(len(panel.entities))
    cohort_of[panel.entity_codes] = timing.cohort
    for cohort in timing.cohorts(rows):
        earlier = periods[periods <= cohort + reference]
        if not len(earlier):
            continue
        base = int(earlier[-1])
        for period, now in by_period.items():
            is_own = cohort_of == cohort
            is_control = (
                np.isinf(cohort_of) if control == "never" else (cohort_of > max(period, base)) & ~is_own
            )
            seen = (now >= 0) & (by_period[base] >= 0)
            if period != base and (seen & is_own).any() and (seen & is_control).any():
                members = np.flatnonzero(seen & (is_own | is_control))
                yield _Cell(cohort, period - int(cohort), now[members], by_period[base][members])


def _averages(
    sample: Sample, timing: Timing, reference: int, control: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, list[float]]:
    """Event times; their effects and average; influences (effect, entity); rows used; cohorts without overlap."""
    variables, panel = sample.variables, timing.panel
    times = np.unique(timing.event_time[sample.rows])
    times = times[np.isfinite(times)].astype(np.int64)
    shape = len(times) + 1, len(panel.entities)
    check_size(max(shape[0], len(panel.calendar.numbers)) * shape[1], "The influences", "Keep fewer periods.")
    weights = np.ones(panel.nrows) if variables.weights is None else variables.weights
    # Sums over cells, by event time: n ATT; w D; and n psi + w D ATT.
    totals, members, influence = np.zeros(shape[0]), np.zeros(shape), np.zeros(shape)
    used, unmatched = np.zeros(panel.nrows, dtype=bool), set()
    for cell in _cells(sample, timing, reference, control):
        earlier = cell.rows if cell.time < reference else cell.base_rows
        treated = timing.cohort[earlier] == cell.cohort
        change = variables.outcome[cell.rows] - variables.outcome[cell.base_rows]
        covariates = np.reshape(
            [column[earlier] for column in variables.exogenous.columns], (-1, len(change))
        )
        effect, parts, overlaps = compare(change, treated, covariates, weights[earlier])
        at, entities, own = (
            np.searchsorted(times, cell.time),
            panel.entity_codes[earlier],
            weights[earlier] * treated,
        )
        totals[at] += own.sum() * effect
        members[at, entities] += own
        influence[at, entities] += own.sum() * parts + own * effect
        used[cell.rows] = used[cell.base_rows] = True
        unmatched |= set() if overlaps else {cell.cohort}
    for sums in (totals, members, influence):
        sums[-1] = sums[:-1][times >= 0].sum(axis=0)
    sizes = members.sum(axis=1)
    if sizes[-1] == 0:
        raise PanelError(
            f"No cohort can be compared with controls both in its reference period ({reference}) and after "
            f"treatment: {panel.calendar.describe()}. Choose another reference, or add untreated entities."
        )
    found = sizes > 0
    effects = totals[found] / sizes[found]
    influence = (influence[found] - effects[:, None] * members[found]) / sizes[found, None]
    return times[found[:-1]], effects, influence, used, sorted(unmatched)


def _resids(variables: Variables, timing: Timing, rows: np.ndarray) -> np.ndarray:
    """The outcome less entity effects and each cohort's own period effects."""
    panel = timing.panel
    cohorts = np.unique(timing.cohort[rows], return_inverse=True)[1]
    cells = crossed(cohorts, panel.periods[rows] - panel.periods.min())
    weights = None if variables.weights is None else variables.weights[rows]
    values = (variables.outcome[rows] - variables.outcome[rows].mean())[None]
    squares = values**2 @ (np.ones(len(rows)) if weights is None else weights)
    Absorber([Groups.of(panel.entity_codes[rows]), Groups.of(cells)], weights).remove(values, squares)
    return values[0]
