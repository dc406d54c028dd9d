"""Callaway and Sant'Anna's estimator: a two-by-two comparison for each cohort and period, then averages."""

from typing import Any, NamedTuple

import numpy as np

from paneltools.core.errors import PanelError, check_size, listing
from paneltools.events.doubly_robust import compare
from paneltools.events.estimated import Averages, Estimated
from paneltools.events.grid import cohort_resids, entity_rows, rows_by_period, unabsorbed
from paneltools.events.timing import Timing
from paneltools.regression.covariance import Dependence, repaired
from paneltools.regression.sample import Sample, Variables, select
from paneltools.regression.spec import RegressionSpec


class _Cohort(NamedTuple):
    """A cohort's comparisons, each of one period with its base. Entities are its own and any controls."""

    entities: np.ndarray
    times: np.ndarray  # (cell,): event times
    effects: np.ndarray  # (cell,)
    weights: np.ndarray  # (cell, entity): w D
    influence: np.ndarray  # (cell, entity): psi
    overlaps: bool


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
    averages, effects, influence, used, unmatched = _averages(sample, timing, reference, control)
    rows = np.flatnonzero(used)
    entities, own_rows = entity_rows(panel, rows)
    dependence = Dependence.of(spec.cov, variables, own_rows)
    raw = dependence.meat(influence[:, entities])
    cov, doubts = repaired(raw[averages.main, averages.main], dependence)
    doubts += dependence.doubts() + timing.lone_cohort_doubts(dependence, own_rows)
    if unmatched:
        doubts.append(
            f"In cohort {listing(map(timing.label, unmatched))}, the covariates set some treated entities apart "
            "from every control (poor overlap), so their effects rest on extrapolation. Use fewer covariates."
        )
    if others := unabsorbed(sample):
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
        times=averages.times,
        controls=[],
        estimates=effects[averages.main],
        cov=cov,
        df=np.inf,
        used=sample.only(rows, "in no comparison"),
        resids=cohort_resids(variables, timing.cohort, rows),
        dependence=dependence,
        effects=[],
        aggregates=averages.aggregates(effects, raw, np.inf, dependence, panel.calendar),
        doubts=doubts,
    )


def _compare_cohort(
    variables: Variables,
    by_period: dict[int, np.ndarray],
    cohort_of: np.ndarray,
    cohort: int,
    base: int,
    control: str,
    used: np.ndarray,
) -> _Cohort:
    """Every comparison that has both treated entities and controls. It marks their rows in `used`."""
    can_serve = np.isinf(cohort_of) if control == "never" else cohort_of > base
    entities = np.flatnonzero(((cohort_of == cohort) | can_serve) & (by_period[base] >= 0))
    cohorts, base_rows = cohort_of[entities], by_period[base][entities]
    times: list[int] = []
    is_own, effects, overlaps = cohorts == cohort, [], True
    own_weights, influence = np.zeros((2, len(by_period), len(entities)))
    for period, row_of in by_period.items():
        now = row_of[entities]
        members = np.flatnonzero((now >= 0) & (is_own | (cohorts > period)))
        treated = is_own[members]
        if period == base or treated.all() or not treated.any():
            continue
        now, then = now[members], base_rows[members]
        earlier = now if period < base else then
        weights = np.ones(len(now)) if variables.weights is None else variables.weights[earlier]
        covariates = np.reshape([column[earlier] for column in variables.exogenous.columns], (-1, len(now)))
        found = compare(variables.outcome[now] - variables.outcome[then], treated, covariates, weights)
        own_weights[len(times), members], influence[len(times), members] = weights * treated, found.influence
        times.append(period - cohort)
        effects.append(found.effect)
        overlaps &= found.overlaps
        used[now] = used[then] = True
    count = len(times)
    return _Cohort(
        entities, np.array(times), np.array(effects), own_weights[:count], influence[:count], overlaps
    )


def _averages(
    sample: Sample, timing: Timing, reference: int, control: str
) -> tuple[Averages, np.ndarray, np.ndarray, np.ndarray, list[int]]:
    """The averages; their estimates; influences (average, entity); rows used; cohorts without overlap."""
    panel, by_period = timing.panel, rows_by_period(sample)
    cohort_of = np.empty(len(panel.entities))
    cohort_of[panel.entity_codes] = timing.cohort
    cohorts, periods = timing.cohorts(sample.rows).astype(np.int64), np.array(list(by_period))
    possible = Averages.of((periods - cohorts[:, None]).ravel(), cohorts.repeat(len(periods)))
    shape = len(possible), len(panel.entities)
    check_size(shape[0] * shape[1], "The influences", "Keep fewer periods.")
    # Sums over cells, by average: n ATT; w D; and n psi + w D ATT.
    totals, members, influence = np.zeros(shape[0]), np.zeros(shape), np.zeros(shape)
    used, unmatched = np.zeros(panel.nrows, dtype=bool), []
    for cohort in cohorts[cohorts + reference >= periods[0]].tolist():
        base = int(periods[periods <= cohort + reference][-1])
        cells = _compare_cohort(sample.variables, by_period, cohort_of, cohort, base, control, used)
        includes = possible.includes(cells.times, np.full(len(cells.times), cohort))
        at, sizes = np.flatnonzero(includes.any(axis=1)), cells.weights.sum(axis=1)
        totals += includes @ (sizes * cells.effects)
        is_own = cohort_of[cells.entities] == cohort
        members[np.ix_(at, cells.entities[is_own])] = includes[at] @ cells.weights[:, is_own]
        parts = sizes[:, None] * cells.influence + cells.effects[:, None] * cells.weights
        for average, part in zip(at, includes[at] @ parts, strict=True):
            influence[average][cells.entities] += part
        if not cells.overlaps:
            unmatched.append(cohort)
    sizes = members.sum(axis=1)
    if sizes[len(possible.times)] == 0:
        raise PanelError(
            f"No cohort can be compared with controls both in its reference period ({reference}) and after "
            f"treatment: {panel.calendar.describe()}. Choose another reference, or add untreated entities."
        )
    found = sizes > 0
    effects = totals[found] / sizes[found]
    influence = (influence[found] - effects[:, None] * members[found]) / sizes[found, None]
    return possible.only(found), effects, influence, used, unmatched
