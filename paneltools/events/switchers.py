"""De Chaisemartin and D'Haultfoeuille's estimator: entities whose treatment first changes, against those yet to."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from paneltools.core.errors import PanelError, check_size, listing
from paneltools.events.estimated import Averages, Estimated
from paneltools.events.grid import cohort_resids, entity_rows, sample_grid, unabsorbed
from paneltools.events.timing import Timing
from paneltools.events.treatment import first_period
from paneltools.regression.covariance import Dependence
from paneltools.regression.sample import Sample, Variables, select
from paneltools.regression.spec import RegressionSpec


class _Cell(NamedTuple):
    """The switchers of one starting value and one date, and their controls, at one event time."""

    start: int
    cohort: int  # F
    time: int
    is_switcher: np.ndarray  # (entity,)
    rows: np.ndarray  # (3, entity): in the panel, at F - 1, at F + time, and at the F + e that it belongs to


def switchers(
    spec: RegressionSpec[Any], variables: Variables, timing: Timing, window: tuple[int, int] | None
) -> Estimated:
    panel = timing.panel
    sample = select(variables, drop_singletons=False, excluded=timing.excluded)
    if others := unabsorbed(sample):
        raise PanelError(
            f'method="switchers" allows for entity and period effects only. Remove {listing(others)}, or use '
            'method="lp_did".'
        )
    clusters = panel.unit_groups(*variables.clusters)  # refuses a cluster that changes within an entity
    treatment, start, change = _histories(timing)
    possible, cohorts = _possible(sample, change)
    check_size(len(possible) * len(panel.entities), "The influences", "Keep fewer periods.")
    # Sums over cells, by average: S A (difference of means); A; and U.
    totals, sizes = np.zeros((2, len(possible)))
    influence, doses = np.zeros((len(possible), len(panel.entities))), 0.0
    used, compared = np.zeros(panel.nrows, dtype=bool), np.zeros(len(panel.entities), dtype=bool)
    for cell in _cells(sample, start, change, cohorts, window or (-np.inf, np.inf)):
        base, rows, later = cell.rows
        entities = panel.entity_codes[rows]
        weights = np.ones(len(rows)) if variables.weights is None else variables.weights[later]
        growth = (variables.outcome[rows] - variables.outcome[base]) * (1 - 2 * cell.start)
        total, parts = _compare(growth, cell.is_switcher, weights, clusters[entities])
        at = possible.taking(cell.time, cell.cohort)
        totals[at] += total
        sizes[at] += weights @ cell.is_switcher
        for average in at:
            influence[average][entities] += parts
        used[base] = used[rows] = True
        if cell.time >= 0:
            doses += weights @ (treatment[rows] != cell.start)
            compared[entities[cell.is_switcher]] = True
    if not doses:
        raise PanelError(
            "No entity whose treatment changes can be compared, from the period before, with one that started with "
            f"the same treatment and has kept it: {panel.calendar.describe()}. Add such entities."
        )
    sizes[len(possible.times)] = doses
    found, rows = sizes > 0, np.flatnonzero(used)
    averages, effects = possible.only(found), totals[found] / sizes[found]
    entities, own_rows = entity_rows(panel, rows)
    dependence = Dependence.of(spec.cov, variables, own_rows)
    cov = dependence.meat(influence[np.ix_(found, entities)] / sizes[found, None])
    doubts = dependence.doubts()
    doubts += [
        dependence.lone_doubt(name, "the comparisons") for name in dependence.confining(compared[entities])
    ]
    if lost := np.count_nonzero(~compared[panel.entity_codes] & sample.mask & (panel.periods == change)):
        doubts.append(
            f"{lost:,} of the entities that switch are left out of the effects, for lack of a usable row in the "
            "period before, or of a control with the same starting treatment."
        )
    return Estimated(
        times=averages.times,
        controls=[],
        estimates=effects[averages.main],
        cov=cov[averages.main, averages.main],
        df=np.inf,
        used=sample.only(rows, "in no comparison"),
        resids=cohort_resids(variables, np.minimum(change, panel.last_period + 1) + start / 2, rows),
        dependence=dependence,
        effects=[],
        aggregates=averages.aggregates(effects, cov, np.inf, dependence, panel.calendar),
        doubts=doubts,
    )


def _histories(timing: Timing) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """On each row: its treatment, its entity's first treatment, and the period in which that first changes."""
    if timing.treatment is None:
        return timing.event_time >= 0, np.zeros(len(timing.cohort)), timing.cohort
    untreated = first_period(timing.panel, timing.treatment == 0)
    return timing.treatment, 1.0 * (timing.cohort < untreated), np.maximum(timing.cohort, untreated)


def _possible(sample: Sample, change: np.ndarray) -> tuple[Averages, list[int]]:
    """Every average that the periods allow, and the dates of first changes."""
    periods, dates = np.unique(sample.panel.periods[sample.rows]), np.unique(change[sample.rows])
    dates = dates[np.isin(dates - 1, periods)].astype(np.int64)
    return Averages.possible(periods, dates), dates.tolist()


def _cells(
    sample: Sample, start: np.ndarray, change: np.ndarray, cohorts: list[int], window: tuple[float, float]
) -> Iterator[_Cell]:
    """Every comparison in the window that has both switchers and controls."""
    periods, grid = sample_grid(sample)
    by_period = dict(zip(periods.tolist(), grid, strict=True))
    for cohort in cohorts:
        base = by_period[cohort - 1]
        for value in (0, 1):
            entities = np.flatnonzero((base >= 0) & (start[base] == value) & (change[base] >= cohort))
            dates = change[base[entities]]
            for period in (period for period in by_period if period >= cohort):
                is_member = (by_period[period][entities] >= 0) & ((dates == cohort) | (dates > period))
                for time in (period - cohort, cohort - period - 2):  # the effect, and its placebo
                    if not (window[0] <= time <= window[1] and cohort + time in by_period):
                        continue
                    members = is_member & (by_period[cohort + time][entities] >= 0)
                    is_switcher = dates[members] == cohort
                    if is_switcher.any() and not is_switcher.all():
                        rows = [
                            by_period[one][entities[members]] for one in (cohort - 1, cohort + time, period)
                        ]
                        yield _Cell(value, cohort, time, is_switcher, np.array(rows))


def _compare(
    growth: np.ndarray, is_switcher: np.ndarray, weights: np.ndarray, clusters: np.ndarray
) -> tuple[float, np.ndarray]:
    """A times the difference of the two sides' mean growth, and each entity's part in its error."""
    shares = weights * np.where(is_switcher, 1, -(weights @ is_switcher) / (weights @ ~is_switcher))
    parts = np.empty(len(growth))
    for side in (is_switcher, ~is_switcher):
        # One cluster shows no spread about its own mean, so it takes that of both sides.
        pool = side if np.ptp(clusters[side]) else np.ones_like(side)
        count = int(np.count_nonzero(np.bincount(clusters[pool])))
        mean = np.average(growth[pool], weights=weights[pool])
        parts[side] = (growth[side] - mean) * np.sqrt(count / max(count - 1, 1))
    return float(shares @ growth), shares * parts
