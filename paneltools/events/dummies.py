"""Event studies that are one regression on dummies: two-way fixed effects, and Sun and Abraham's."""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import scipy

from paneltools.core.design import Design
from paneltools.core.errors import PanelError, check_size, listing
from paneltools.events.cells import fit_cells
from paneltools.events.estimated import Averages, Estimated
from paneltools.events.timing import Timing, cell_codes
from paneltools.regression.covariance import covariance
from paneltools.regression.equation import EXACT_FIT, Equation, fit_equation
from paneltools.regression.sample import Sample, Variables
from paneltools.regression.spec import RegressionSpec

STAGGERED_TWFE = (
    "Under staggered adoption, TWFE is biased if effects are heterogeneous across cohorts: it compares newly "
    'treated entities with those treated earlier. Compare method="sun_abraham", "imputation" or '
    '"callaway_santanna".'
)


def twfe(
    spec: RegressionSpec[Any],
    variables: Variables,
    timing: Timing,
    reference: int,
    window: tuple[int, int] | None,
) -> Estimated:
    """A dummy for each event time, with the periods beyond the window pooled into its ends."""
    sample = spec._sample(variables, timing.excluded)
    times = timing.event_time if window is None else np.clip(timing.event_time, *window)
    cells, times, _ = _cells(sample, timing, times, np.zeros(len(times)), reference)
    names = [f"effect[{time}]" for time in times]
    equation = with_dummies(sample, names, cells, timing.exposure)
    solution, known = equation.solution, np.isin(names, list(equation.identified()))
    doubts = [STAGGERED_TWFE] if len(timing.cohorts(sample.rows)) > 1 else []
    doubts += replace(equation, collinear=[name for name in equation.collinear if name not in names]).doubts()
    doubts += _unidentified(names, times, known)
    sizes = np.bincount(cells[sample.rows] + 1, sample.weights)[1:]
    averages, shares = _shares(times, np.zeros(len(times)), sizes, known)
    kept = [column - 1 for column in solution.regressors if column <= len(names)]
    controls = solution.names[len(kept) :]
    combine = scipy.linalg.block_diag(shares[averages.main, kept], np.eye(len(controls)))

    dependence = spec._dependence(sample)
    errors = covariance(solution, equation.sample, dependence)
    doubts += [*errors.doubts, *dependence.doubts('Compare cov="jackknife".')]
    if solution.is_exact:
        doubts.append(EXACT_FIT)
    return Estimated(
        times=averages.times,
        controls=controls,
        estimates=combine @ solution.coefficients,
        cov=combine @ errors.matrix @ combine.T,
        df=errors.df,
        used=sample,
        resids=equation.resids,
        dependence=dependence,
        effects=variables.model.absorbed_names,
        converged=equation.converged,
        doubts=doubts + dependence.lone_doubts(equation.columns(), sample.rows),
    )


def sun_abraham(spec: RegressionSpec[Any], variables: Variables, timing: Timing, reference: int) -> Estimated:
    """A dummy for each cohort and event time, averaged by the cohorts' shares."""
    sample, timing, doubts = _with_controls(spec, variables, timing)
    cells, times, cohorts = _cells(sample, timing, timing.event_time, timing.cohort, reference)
    names = [f"effect[{e}] of cohort {timing.label(g)}" for e, g in zip(times, cohorts, strict=True)]
    fit = fit_cells(sample, names, cells[sample.rows])
    known, has_control = fit.is_identified[: len(names)], fit.is_kept[len(names) :]
    doubts += fit.doubts + _unidentified(names, times, known)
    averages, shares = _shares(times, cohorts, fit.sizes, known)
    combine = scipy.linalg.block_diag(shares, np.eye(len(has_control))[has_control])

    dependence = spec._dependence(sample)
    estimates, errors = combine @ fit.coefficients, fit.covariance(combine, dependence)
    doubts += [*errors.doubts, *dependence.doubts()]
    if fit.is_exact:
        doubts.append(EXACT_FIT)
    if dependence.kind == "cluster":
        doubts += timing.lone_cohort_doubts(dependence, sample.positions)
    elif dependence.clusters:  # periods, and each cell lies in one
        doubts.append(dependence.lone_doubt(str(timing.panel.time), listing(names)))
    shown = np.r_[averages.main, len(averages) : len(estimates)]
    return Estimated(
        times=averages.times,
        controls=list(compress(sample.variables.exogenous.names, has_control)),
        estimates=estimates[shown],
        cov=errors.matrix[np.ix_(shown, shown)],
        df=errors.df,
        used=sample,
        resids=fit.resids,
        dependence=dependence,
        effects=variables.model.absorbed_names,
        aggregates=averages.aggregates(
            estimates, errors.matrix, errors.df, dependence, timing.panel.calendar
        ),
        converged=sample.absorber.converged,
        doubts=doubts,
    )


def _with_controls(
    spec: RegressionSpec[Any], variables: Variables, timing: Timing
) -> tuple[Sample, Timing, list[str]]:
    """The rows to use. If every entity is treated in the end, the last cohort is the control until then."""
    sample = spec._sample(variables, timing.excluded)
    cohorts = timing.cohorts(sample.rows)
    if np.isinf(timing.cohort[sample.rows]).any() or len(cohorts) < 2:
        return sample, timing, []
    late = {"no untreated entity left": timing.panel.periods >= cohorts[-1]}
    doubt = (
        f"No entity is never treated, so the last cohort ({timing.label(cohorts[-1])}) is the control "
        "group, and the periods from its treatment on were dropped."
    )
    return spec._sample(variables, timing.excluded | late), timing.never_from(cohorts[-1]), [doubt]


def with_dummies(sample: Sample, names: list[str], cells: np.ndarray, exposure: np.ndarray) -> Equation:
    """The regression with exposure x 1[cell] ahead of the controls. cells: (panel row,), -1 outside any."""
    check_size(len(names) * len(cells), f"The {len(names):,} event dummies", "Keep fewer periods or cohorts.")
    is_binary = np.isin(exposure, (0, 1)).all()  # booleans take an eighth of the memory
    columns = [cells == cell if is_binary else (cells == cell) * exposure for cell in range(len(names))]
    controls = sample.variables.exogenous
    regressors = Design(names + controls.names, columns + controls.columns, [], len(cells))
    return fit_equation(replace(sample, variables=replace(sample.variables, exogenous=regressors)))


def _cells(
    sample: Sample, timing: Timing, times: np.ndarray, cohorts: np.ndarray, reference: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each panel row's cell (-1 for none), and each cell's event time and cohort."""
    rows = sample.positions
    exposed = rows[timing.exposure[rows] != 0]
    _check_periods(times[exposed], reference)
    treated = exposed[times[exposed] != reference]
    cells = np.full(timing.panel.nrows, -1)
    cells[treated], *keys = cell_codes(times[treated], cohorts[treated])
    return cells, keys[0], keys[1]


def _unidentified(names: list[str], times: np.ndarray, known: np.ndarray) -> list[str]:
    """The doubt about the dummies that are not `known`.

    Dropping just one column of a collinear set would silently turn the others into contrasts with it.
    """
    if not (known & (times >= 0)).any():
        raise PanelError(
            "No effect from the event on is identified: the fixed effects, the controls and the other event "
            "dummies explain them. Add untreated entities, or absorb fewer effects. For trends by entity or group, "
            'use method="imputation", which fits them to the untreated rows. Without never-treated entities, TWFE '
            "needs a window= to pool distant periods, and the other methods use the last cohort as the control."
        )
    if known.all():
        return []
    lost = listing(np.array(names)[~known])
    return [
        f"These are collinear with the fixed effects or controls, and are left out of the averages: {lost}."
    ]


def _shares(
    times: np.ndarray, cohorts: np.ndarray, sizes: np.ndarray, known: np.ndarray
) -> tuple[Averages, np.ndarray]:
    averages = Averages.of(times[known], cohorts[known])
    return averages, averages.shares(times, cohorts, sizes * known)


def _check_periods(times: np.ndarray, reference: int) -> None:
    if not (times >= 0).any():
        raise PanelError(
            "None of the rows that can be used is treated. Check the exposure or cohort, and which periods lags "
            "and missing values leave."
        )
    if reference not in times:
        before = np.unique(times[times < 0]).astype(int)[::-1]
        remedy = f"Choose reference= from {listing(before)}." if len(before) else "Add earlier periods."
        raise PanelError(f"No treated entity has a usable row in the reference period {reference}. {remedy}")
