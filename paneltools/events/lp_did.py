"""Dube, Girardi, Jordà and Taylor's estimator: local projections on starters and entities that stay untreated."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from paneltools.core.errors import PanelError, listing
from paneltools.core.rows import RowsUsed
from paneltools.events.dummies import with_dummies
from paneltools.events.estimated import Estimated
from paneltools.events.joint import Block, joint_covariance
from paneltools.events.paths import merged_doubts
from paneltools.events.timing import Timing
from paneltools.events.treatment import switches_off
from paneltools.regression.covariance import Dependence, covariance
from paneltools.regression.equation import EXACT_FIT
from paneltools.regression.groups import Groups
from paneltools.regression.sample import Sample, Variables, select
from paneltools.regression.spec import RegressionSpec

START = "the start of treatment"


class _Horizon(NamedTuple):
    """The regression of one event time."""

    effect: float
    block: Block
    df: float
    starters: float  # their total weight
    resids: np.ndarray  # on the block's rows
    converged: bool
    doubts: list[str]


def lp_did(
    spec: RegressionSpec[Any],
    variables: Variables,
    timing: Timing,
    window: tuple[int, int] | None,
    settle: int | None,
) -> Estimated:
    panel = timing.panel
    if settle is None and (ended := switches_off(timing) & panel.inside).any():
        raise PanelError(
            f"The treatment returns to 0 (first at {panel.locate(int(ended.argmax()))}), so an untreated "
            "entity may still feel an earlier one. Give settle=, the periods that an effect takes to "
            "settle, as in settle=2."
        )
    variables = _without_entity_effects(select(variables, drop_singletons=False, excluded=timing.excluded))
    fits, failures = _fit_horizons(spec, variables, timing, window, settle)
    times = np.array(sorted(fits))
    if not (times >= 0).any():
        cause = failures.get(0, f"Note that {panel.calendar.describe()}.")
        before = (
            "the period before" if settle is None else f"the {settle + 1} periods before (settle={settle})"
        )
        raise PanelError(
            "No effect from the event on can be estimated. It needs entities that start treatment, and others that "
            f"stay untreated, with usable rows in {before}. {cause}"
        )
    ordered = [fits[time] for time in times]
    cov, doubts = joint_covariance([fit.block for fit in ordered], variables, spec.cov, spec.bandwidth)
    doubts += merged_doubts({time: fits[time].doubts for time in times}, "event time")
    if failures:
        doubts.append(f"Event time {listing(sorted(failures))} is left out. {next(iter(failures.values()))}")
    shares = np.array([fit.starters for fit in ordered]) * (times >= 0)
    combine, df = (
        np.vstack([np.eye(len(times)), shares / shares.sum()]),
        np.array([fit.df for fit in ordered]),
    )
    resids = np.full(panel.nrows, np.nan)
    for time in sorted(fits, key=abs, reverse=True):  # a row keeps that of the nearest event time
        resids[fits[time].block.rows] = fits[time].resids
    used = RowsUsed.of(panel, timing.excluded | {"used at no event time": np.isnan(resids)})
    return Estimated(
        times=times,
        controls=[],
        estimates=combine @ [fit.effect for fit in ordered],
        cov=combine @ cov @ combine.T,
        df=np.r_[df, df[times >= 0].min()],
        used=used,
        resids=resids[used.rows],
        dependence=Dependence.of(spec.cov, variables, used.rows, spec.bandwidth),
        effects=variables.model.effect_names,
        converged=all(fit.converged for fit in ordered),
        doubts=doubts,
    )


def _without_entity_effects(sample: Sample) -> Variables:
    """The differences of the outcome have removed them already."""
    panel, variables = sample.panel, sample.variables
    entities, periods = (
        Groups.of(panel.codes(str(key))[0][sample.rows]) for key in (panel.entity, panel.time)
    )
    if not any(effect.is_nested_in(periods) for effect in sample.effects):
        raise PanelError(
            f'method="lp_did" compares entities in the same period, so it needs period effects. Add them, as in '
            f'"y ~ 1 | {panel.time}".'
        )
    kept = [
        at
        for at, effect in enumerate(sample.effects)
        if not (len(effect) == len(entities) and effect.is_nested_in(entities))
    ]
    model = replace(variables.model, effects=tuple(variables.model.effects[at] for at in kept))
    return replace(variables, model=model, effects=[variables.effects[at] for at in kept])


def _fit_horizons(
    spec: RegressionSpec[Any],
    variables: Variables,
    timing: Timing,
    window: tuple[int, int] | None,
    settle: int | None,
) -> tuple[dict[int, _Horizon], dict[int, str]]:
    """The regressions of the event times that have a comparison, and the reason for each that fails."""
    panel, periods = timing.panel, timing.panel.calendar.numbers
    treatment = 1.0 * (timing.event_time >= 0) if timing.treatment is None else timing.treatment
    is_clean = ~np.isnan(treatment)
    for lag in range(1, min(settle or 0, int(np.ptp(periods))) + 2):
        is_clean &= panel.lag(treatment, lag) == 0
    first, last = window or (-np.inf, np.inf)
    times = np.unique(periods - np.unique(panel.periods[is_clean & (treatment == 1)])[:, None])
    outcome = np.where(panel.inside, variables.outcome, np.nan)  # as in the other methods
    base, fits, failures = panel.lag(outcome, 1), {}, {}
    is_steady, steps = is_clean, 0
    for time in times[(first <= times) & (times <= last) & (times != -1)].tolist():
        if settle is None:  # a treatment that stays on is known between two rows that agree
            is_steady = is_clean & (panel.lag(treatment, -max(time, 0)) == treatment)
        while settle is not None and steps < time:
            steps += 1
            is_steady = is_steady & (panel.lag(treatment, -steps) == treatment)
        growth = panel.lag(outcome, -time) - base
        rows = is_steady & panel.inside & ~np.isnan(growth)
        if not len(np.intersect1d(*(panel.periods[rows & (treatment == value)] for value in (0, 1)))):
            continue
        try:
            sample = spec._sample(replace(variables, outcome=growth), timing.excluded | {"not clean": ~rows})
            fits[time] = _fit_horizon(spec, sample, treatment == 1)
        except PanelError as error:
            failures[time] = str(error)
    return fits, failures


def _fit_horizon(spec: RegressionSpec[Any], sample: Sample, starts: np.ndarray) -> _Horizon:
    equation = with_dummies(sample, [START], starts - 1, starts)
    if START not in equation.identified():
        raise PanelError(
            "The start of treatment is collinear with the effects or controls. Use fewer of them."
        )
    solution, dependence = equation.solution, spec._dependence(sample)
    errors = covariance(solution, equation.sample, dependence)
    doubts = [*equation.doubts(), *errors.doubts, *dependence.doubts('Compare cov="jackknife".')]
    doubts += [
        dependence.lone_doubt(name, "this comparison") for name in dependence.confining(starts[sample.rows])
    ]
    if solution.is_exact:
        doubts.append(EXACT_FIT)
    return _Horizon(
        effect=solution.coefficients[0],
        block=Block(sample.positions, solution.influence([0]), errors.matrix[:1, :1]),
        df=errors.df,
        starters=np.bincount(starts[sample.rows], sample.weights)[1],
        resids=equation.resids,
        converged=equation.converged,
        doubts=doubts,
    )
