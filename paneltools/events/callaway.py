"""Callaway and Sant'Anna's estimator: a two-by-two comparison for each cohort and period, then averages."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from paneltools.core.errors import PanelError, check_size, listing
from paneltools.events.doubly_robust import Comparison, compare, compare_means
from paneltools.events.estimated import Averages, Estimated
from paneltools.events.grid import cohort_resids, entity_rows, sample_grid, unabsorbed
from paneltools.events.timing import Timing
from paneltools.regression.covariance import Dependence, repaired
from paneltools.regression.sample import Sample, Variables, select
from paneltools.regression.spec import RegressionSpec


class _Cell(NamedTuple):
    """A cohort and its controls, each seen in a period and in the cohort's base period."""

    cohort: int
    time: int  # event time
    now: int  # a row of the grid
    base: int
    own: slice  # the cohort's columns of the grid
    others: tuple[slice, slice]  # its controls': of earlier cohorts, and of later ones

    def of(self, values: np.ndarray) -> np.ndarray:
        """(entity,): the cohort's own entities, then its controls."""
        return np.concatenate([values[columns] for columns in (self.own, *self.others)])


@dataclass(frozen=True, eq=False)
class _Grid:
    """The sample as (period, entity). Entities are in the order of their cohorts, so that groups are slices."""

    periods: np.ndarray
    cohorts: np.ndarray  # (entity,)
    own_rows: np.ndarray  # (entity,): one of its rows in the panel
    rows: np.ndarray  # in the panel
    is_seen: np.ndarray
    outcome: np.ndarray  # 0 where it is not seen

    @classmethod
    def of(cls, sample: Sample, timing: Timing) -> "_Grid":
        periods, rows = sample_grid(sample)
        entities, own_rows = entity_rows(sample.panel, sample.positions)
        order = np.argsort(timing.cohort[own_rows], kind="stable")
        rows, own_rows = rows.take(entities[order], axis=1), own_rows[order]
        outcome = np.where(rows >= 0, sample.variables.outcome[rows], 0)
        return cls(periods, timing.cohort[own_rows], own_rows, rows, rows >= 0, outcome)

    @property
    def treated_cohorts(self) -> np.ndarray:
        return np.unique(self.cohorts[np.isfinite(self.cohorts)]).astype(np.int64)

    def cells(self, reference: int, control: str) -> Iterator[_Cell]:
        for cohort in self.treated_cohorts.tolist():
            base = int(np.searchsorted(self.periods, cohort + reference, "right")) - 1
            own = slice(*np.searchsorted(self.cohorts, [cohort, cohort + 1]).tolist())
            for now, period in enumerate(self.periods.tolist()):
                if base >= 0 and now != base:
                    earliest = np.inf if control == "never" else max(period, self.periods[base]) + 1.0
                    first = int(np.searchsorted(self.cohorts, earliest))
                    others = (
                        slice(min(first, own.start), own.start),
                        slice(max(first, own.stop), len(self.cohorts)),
                    )
                    yield _Cell(cohort, period - cohort, now, base, own, others)


def callaway_santanna(
    spec: RegressionSpec[Any], variables: Variables, timing: Timing, reference: int, control: str
) -> Estimated:
    panel = timing.panel
    sample = select(variables, drop_singletons=False, excluded=timing.excluded)
    variables, grid = sample.variables, _Grid.of(sample, timing)
    if control == "never" and np.isfinite(grid.cohorts).all():
        raise PanelError('No entity is never treated, so there are no controls. Use control="not_yet".')
    for name in variables.clusters.keys() - {panel.entity}:
        panel.unit_groups(name)  # refuses a cluster that changes within an entity
    averages, effects, influence, is_used, unmatched = _averages(grid, variables, reference, control)
    used = np.zeros(panel.nrows, dtype=bool)
    used[grid.rows[is_used]] = True
    rows, counts = np.flatnonzero(used), is_used.any(axis=0)
    own_rows = grid.own_rows[counts]
    dependence = Dependence.of(spec.cov, variables, own_rows)
    raw = dependence.meat(influence if counts.all() else influence[:, counts])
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
    if lost := sorted(set(grid.treated_cohorts) - set(timing.cohorts(own_rows))):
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


def _compare(grid: _Grid, variables: Variables, cell: _Cell) -> tuple[Comparison, np.ndarray] | None:
    """The comparison and its weights, which are 0 for an entity that lacks a row. None if a side is empty."""
    is_seen = cell.of(grid.is_seen[cell.now]) & cell.of(grid.is_seen[cell.base])
    count = cell.own.stop - cell.own.start
    if not (is_seen[:count].any() and is_seen[count:].any()):
        return None
    change, weights = (
        cell.of(grid.outcome[cell.now]) - cell.of(grid.outcome[cell.base]),
        is_seen.astype(float),
    )
    earlier, columns = grid.rows[min(cell.now, cell.base)], variables.exogenous.columns
    if variables.weights is not None:
        weights = np.where(is_seen, variables.weights[cell.of(earlier)], 0)
    if not columns:
        return compare_means(change, count, weights), weights
    rows, influence = cell.of(earlier)[is_seen], np.zeros(len(change))
    covariates = np.array([column[rows] for column in columns], dtype=float)
    found = compare(change[is_seen], int(is_seen[:count].sum()), covariates, weights[is_seen])
    influence[is_seen] = found.influence
    return found._replace(influence=influence), weights


def _averages(
    grid: _Grid, variables: Variables, reference: int, control: str
) -> tuple[Averages, np.ndarray, np.ndarray, np.ndarray, list[int]]:
    """The averages; estimates; influences (average, entity); the grid's rows used; cohorts without overlap."""
    possible = Averages.possible(grid.periods, grid.treated_cohorts)
    check_size(len(possible) * len(grid.cohorts), "The influences", "Keep fewer periods.")
    # Sums over cells, by average: n ATT; n; and n psi.
    totals, sizes = np.zeros((2, len(possible)))
    influence, is_used = np.zeros((len(possible), len(grid.cohorts))), np.zeros_like(grid.is_seen)
    compared, unmatched = [], set()
    for cell in grid.cells(reference, control):
        if (outcome := _compare(grid, variables, cell)) is None:
            continue
        found, weights = outcome
        at, own = possible.taking(cell.time, cell.cohort), weights[: cell.own.stop - cell.own.start].copy()
        size = own.sum()
        totals[at] += size * found.effect
        sizes[at] += size
        parts, start = size * found.influence, 0
        for columns in (one for one in (cell.own, *cell.others) if one.stop > one.start):
            span = slice(start, start + columns.stop - columns.start)
            start = span.stop
            for average in at:
                influence[average, columns] += parts[span]
            is_member = weights[span] > 0
            is_used[cell.now, columns] |= is_member
            is_used[cell.base, columns] |= is_member
        compared.append((at, cell.own, own, found.effect))
        if not found.overlaps:
            unmatched.add(cell.cohort)
    if sizes[len(possible.times)] == 0:
        raise PanelError(
            f"No cohort can be compared with controls both in its reference period ({reference}) and after "
            f"treatment: {variables.panel.calendar.describe()}. Choose another reference, or add untreated "
            "entities."
        )
    is_found = sizes > 0
    effects = totals / np.where(is_found, sizes, 1)
    for at, columns, own, effect in compared:  # the cohorts' shares are estimated too
        influence[at, columns] += (effect - effects[at, None]) * own
    influence = influence[is_found]
    influence /= sizes[is_found, None]
    return possible.only(is_found), effects[is_found], influence, is_used, sorted(unmatched)
