"""Event studies that are one regression on dummies: two-way fixed effects, and Sun and Abraham's."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from paneltools.core.design import Design
from paneltools.core.errors import PanelError, check_size, listing
from paneltools.events.estimated import Estimated, averaging_weights
from paneltools.events.timing import Timing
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
    estimated = _regress(spec, sample, timing, times, reference, by_cohort=False)
    if len(timing.cohorts(sample.rows)) > 1:
        return replace(estimated, doubts=[STAGGERED_TWFE, *estimated.doubts])
    return estimated


def sun_abraham(spec: RegressionSpec[Any], variables: Variables, timing: Timing, reference: int) -> Estimated:
    """A dummy for each cohort and event time, averaged by the cohorts' shares."""
    sample = spec._sample(variables, timing.excluded)
    cohorts, doubts = timing.cohorts(sample.rows), []
    if np.isfinite(timing.cohort[sample.rows]).all() and len(cohorts) > 1:
        late = {"no untreated entity left": timing.panel.periods >= cohorts[-1]}
        sample, timing = spec._sample(variables, timing.excluded | late), timing.never_from(cohorts[-1])
        doubts.append(
            f"No entity is never treated, so the last cohort ({timing.label(cohorts[-1])}) is the control "
            "group, and the periods from its treatment on were dropped."
        )
    estimated = _regress(spec, sample, timing, timing.event_time, reference, by_cohort=True)
    return replace(estimated, doubts=doubts + estimated.doubts)


def with_dummies(
    sample: Sample, names: list[str], cells: np.ndarray, exposure: np.ndarray, *, last: bool = False
) -> Equation:
    """The regression with exposure x 1[cell] ahead of the controls, or `last`.

    cells: (panel row,), -1 outside any.
    """
    check_size(len(names) * len(cells), f"The {len(names):,} event dummies", "Keep fewer periods or cohorts.")
    is_binary = np.isin(exposure, (0, 1)).all()  # booleans take an eighth of the memory
    columns = [cells == cell if is_binary else (cells == cell) * exposure for cell in range(len(names))]
    controls = sample.variables.exogenous
    regressors = Design(names + controls.names, columns + controls.columns, [], len(cells))
    if last:
        regressors = Design(controls.names + names, controls.columns + columns, [], len(cells))
    return fit_equation(replace(sample, variables=replace(sample.variables, exogenous=regressors)))


def _regress(
    spec: RegressionSpec[Any],
    sample: Sample,
    timing: Timing,
    times: np.ndarray,
    reference: int,
    *,
    by_cohort: bool,
) -> Estimated:
    rows = sample.positions
    exposed = rows[timing.exposure[rows] != 0]
    _check_periods(times[exposed], reference)
    treated = exposed[times[exposed] != reference]
    cohorts = timing.cohort[treated] if by_cohort else np.zeros(len(treated))
    # A complex number sorts by its real part, then its imaginary one: a pair that np.unique handles fast.
    keys, codes = np.unique(times[treated] + 1j * cohorts, return_inverse=True)
    cells = np.full(timing.panel.nrows, -1)
    cells[treated] = codes
    names = [
        f"effect[{key.real:.0f}]" + (f" of cohort {timing.label(key.imag)}" if by_cohort else "")
        for key in keys
    ]
    equation = with_dummies(sample, names, cells, timing.exposure)
    # Dropping one column of a collinear set would silently turn the others into contrasts with it.
    solution, known = equation.solution, np.isin(names, list(equation.identified()))
    if not (known & (keys.real >= 0)).any():
        raise PanelError(
            "No effect from the event on is identified: the fixed effects, the controls and the other event "
            "dummies explain them. Add untreated entities, or absorb fewer effects. For trends by entity or group, "
            'use method="imputation", which fits them to the untreated rows. Without never-treated entities, TWFE '
            "needs a window= to pool distant periods, and the other methods use the last cohort as the control."
        )
    weights = sample.variables.weights
    sizes = np.bincount(codes, None if weights is None else weights[treated])
    shown, shares = averaging_weights(keys.real[known], sizes[known])
    kept = [column - 1 for column in solution.regressors if column <= len(names)]
    on_kept = np.zeros((len(shares), len(kept)))
    on_kept[:, known[kept]] = shares
    controls = solution.names[len(kept) :]
    combine = block_diag(on_kept, np.eye(len(controls)))

    dependence = spec._dependence(sample)
    errors = covariance(solution, equation.sample, dependence)
    doubts = replace(equation, collinear=[name for name in equation.collinear if name not in names]).doubts()
    if not known.all():
        lost = listing(np.array(names)[~known])
        doubts.append(
            f"These are collinear with the fixed effects or controls, and are left out of the averages: {lost}."
        )
    doubts += [*errors.doubts, *dependence.doubts()]
    if solution.is_exact:
        doubts.append(EXACT_FIT)
    if by_cohort and dependence.kind == "cluster":
        doubts += timing.lone_cohort_doubts(dependence, rows)
    else:
        doubts += dependence.lone_doubts(equation.columns(), sample.rows)
    return Estimated(
        times=shown,
        controls=controls,
        estimates=combine @ solution.coefficients,
        cov=combine @ errors.matrix @ combine.T,
        df=errors.df,
        used=sample,
        resids=equation.resids,
        dependence=dependence,
        converged=equation.converged,
        doubts=doubts,
    )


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
