"""Borusyak, Jaravel and Spiess's estimator: impute untreated outcomes from a model of the untreated rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from paneltools.core.errors import PanelError, check_size, listing
from paneltools.events.dummies import with_dummies
from paneltools.events.estimated import Estimated, averaging_weights
from paneltools.events.joint import Block, joint_covariance
from paneltools.events.timing import Timing
from paneltools.regression.covariance import Dependence, covariance, repaired
from paneltools.regression.equation import EXACT_FIT, Equation, fit_equation
from paneltools.regression.sample import Sample, Variables, select
from paneltools.regression.spec import RegressionSpec


@dataclass(frozen=True, eq=False)
class _Treated:
    """Treated rows, placed among the levels of the untreated sample."""

    rows: np.ndarray  # positions in the panel
    levels: list[np.ndarray]  # (row,) for each effect in the absorber's order; -1 for an unseen level

    @classmethod
    def among(cls, untreated: Sample, rows: np.ndarray) -> "_Treated":
        levels = []
        for effect in untreated.absorber.effects:
            codes = untreated.variables.effects[untreated.effects.index(effect)]
            level_of = np.full(codes.max() + 1, -1)
            level_of[codes[untreated.rows]] = effect.codes
            levels.append(level_of[codes[rows]])
        return cls(rows, levels)

    def predict(self, untreated: Sample, values: np.ndarray) -> np.ndarray:
        """The effects fitted to (column, untreated row), on the treated rows."""
        absorber, weights = untreated.absorber, untreated.weights
        squares = (values**2).sum(axis=1) if weights is None else values**2 @ weights
        fitted = absorber.solve([effect.sums(values, weights) for effect in absorber.effects], squares)
        return np.sum(
            [by_level[:, levels] for by_level, levels in zip(fitted, self.levels, strict=True)], axis=0
        )

    def imputable(self, untreated: Sample) -> "_Treated":
        """The rows whose sum of effects the untreated rows pin down: there, made-up effects are recovered."""
        effects = untreated.absorber.effects
        rng = np.random.default_rng(0)
        made_up = [rng.normal(size=(2, len(effect))) for effect in effects]
        seen = np.sum([one[:, effect.codes] for one, effect in zip(made_up, effects, strict=True)], axis=0)
        truth = np.sum([one[:, levels] for one, levels in zip(made_up, self.levels, strict=True)], axis=0)
        keep = (np.abs(self.predict(untreated, seen) - truth) < 1e-5).all(axis=0)
        keep &= np.all([levels >= 0 for levels in self.levels], axis=0)
        return self._only(keep)

    def with_known_controls(self, equation: Equation) -> "_Treated":
        """The rows on which each control that the untreated rows drop as collinear is collinear still."""
        untreated, solution = equation.sample, equation.solution
        data, keep = solution.data, untreated.variables.exogenous.complete[self.rows]
        if equation.collinear and len(self.rows):
            lost = [data.names.index(name, 1) for name in equation.collinear]
            kept, own = solution.regressors, untreated.variables.exogenous.columns
            columns = np.array([own[at - 1] - data.means[at] for at in (*lost, *kept)])
            left = columns[:, self.rows] - self.predict(untreated, columns[:, untreated.rows])
            slopes = data.gram[np.ix_(lost, kept)] @ solution.bread
            gaps = np.abs(left[: len(lost)] - slopes @ left[len(lost) :])
            total = untreated.nobs if untreated.weights is None else untreated.weights.sum()
            zero = 1e-10 * data.squares[lost] + 1e4 * (
                data.floors[lost] + data.noise[lost] + slopes**2 @ data.noise[kept]
            )
            keep &= (gaps <= np.sqrt(zero / total)[:, None]).all(axis=0)
        return self._only(keep)

    def _only(self, keep: np.ndarray) -> "_Treated":
        return _Treated(self.rows[keep], [levels[keep] for levels in self.levels])


def imputation(
    spec: RegressionSpec[Any], variables: Variables, timing: Timing, window: tuple[int, int] | None
) -> Estimated:
    sample = select(variables, drop_singletons=False, excluded=timing.excluded)
    is_treated = timing.event_time >= 0
    untreated = select(variables, drop_singletons=False, excluded=timing.excluded | {"treated": is_treated})
    candidates = sample.positions[is_treated[sample.rows]]
    equation = fit_equation(untreated)
    treated = _Treated.among(untreated, candidates).imputable(untreated).with_known_controls(equation)
    if not len(treated.rows):
        raise PanelError(
            "No treated row can be imputed: each needs untreated rows of its own entity and in its own period. "
            "Add never-treated entities or earlier periods, or use fewer effects or controls: with these, "
            "no effect is identified."
        )
    times, effects, influence, resids = _effects(equation, treated, timing)
    rows = np.r_[untreated.positions, treated.rows]
    dependence = Dependence.of(spec.cov, variables, rows)
    cov, doubts = repaired(dependence.meat(influence), dependence)
    leads, lead_effects, lead_blocks, lead_doubts = _leads(spec, untreated, timing, window)
    solution = equation.solution
    blocks = [*lead_blocks, Block(rows, influence, cov)]
    if solution.regressors:
        errors = covariance(solution, untreated, spec._dependence(untreated))
        blocks.append(
            Block(untreated.positions, solution.influence(range(len(solution.names))), errors.matrix)
        )
    joint, joint_doubts = joint_covariance(blocks, variables, spec.cov)

    doubts += [*equation.doubts(), *lead_doubts, *joint_doubts]
    if solution.is_exact:
        doubts.append(EXACT_FIT)
    doubts += dependence.doubts() + timing.lone_cohort_doubts(dependence, rows)
    if lost := len(candidates) - len(treated.rows):
        doubts.append(
            f"{lost:,} treated rows were dropped because no untreated rows identify their fixed effects or "
            "controls, as in periods when every entity is treated."
        )
    return Estimated(
        times=np.r_[leads, times],
        controls=solution.names,
        estimates=np.r_[lead_effects, effects, solution.coefficients],
        cov=joint,
        df=np.inf,
        used=sample.only(rows, "cannot be imputed"),
        resids=resids,
        dependence=dependence,
        converged=equation.converged,
        doubts=list(dict.fromkeys(doubts)),
    )


def _effects(
    equation: Equation, treated: _Treated, timing: Timing
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The event times; their effects and the average; influences and residuals (untreated rows, then treated)."""
    untreated, solution = equation.sample, equation.solution
    variables, absorber = untreated.variables, untreated.absorber
    columns = np.array([variables.outcome, *equation.columns().values()])
    columns -= solution.data.means[[0, *solution.regressors], None]
    unexplained = columns[:, treated.rows] - treated.predict(untreated, columns[:, untreated.rows])
    gaps = unexplained[0] - solution.coefficients @ unexplained[1:]  # y less its imputed value

    weights = np.ones(timing.panel.nrows) if variables.weights is None else variables.weights
    own, event_time = weights[treated.rows], timing.event_time[treated.rows]
    check_size(len(np.unique(event_time)) * len(weights), "The imputation weights", "Keep fewer periods.")
    times, shares = averaging_weights(event_time, own)  # v1: (effect, treated row)
    cells = np.unique(event_time + 1j * timing.cohort[treated.rows], return_inverse=True)[1]
    spread = gaps - (np.bincount(cells, own**2 * gaps) / np.bincount(cells, own**2))[cells]

    # v0 = -W Z0 (Z0'W Z0)^- Z1' v1, in two parts: through the effects, and through the controls.
    pairs = list(zip(absorber.effects, treated.levels, strict=True))
    sums = [np.array([np.bincount(levels, one, len(effect)) for one in shares]) for effect, levels in pairs]
    influence = np.zeros((len(shares), untreated.nobs + len(gaps)))
    on_untreated = influence[:, : untreated.nobs]
    for effect, by_level in zip(absorber.effects, absorber.solve(sums, shares**2 @ (1 / own)), strict=True):
        on_untreated -= by_level[:, effect.codes]
    on_untreated *= weights[untreated.rows] * equation.resids
    on_untreated -= shares @ unexplained[1:].T @ solution.influence(range(len(solution.names)))
    influence[:, untreated.nobs :] = shares * spread
    return times, shares @ gaps, influence, np.r_[equation.resids, spread]


def _leads(
    spec: RegressionSpec[Any], untreated: Sample, timing: Timing, window: tuple[int, int] | None
) -> tuple[np.ndarray, np.ndarray, list[Block], list[str]]:
    """The placebo effects before treatment, from a regression of the untreated rows on lead dummies."""
    event_time = timing.event_time
    times = np.unique(event_time[untreated.rows])
    leads = times[np.isfinite(times)].astype(np.int64)
    times = (leads[1:] if window is None else leads[leads >= window[0]])[::-1]  # a collinear one is a far one
    if not len(times):
        return times, np.empty(0), [], []
    names = [f"effect[{time}]" for time in times]
    cells = np.where(np.isin(event_time, times), np.searchsorted(-times, -event_time), -1)
    equation = with_dummies(untreated, names, cells, timing.exposure, last=True)
    solution = equation.solution
    at = [at for at, name in enumerate(solution.names) if name in names][::-1]
    errors = covariance(solution, equation.sample, spec._dependence(untreated))
    doubts = [*errors.doubts, *replace(equation, collinear=[]).doubts()]
    # Under entity effects the earliest lead is always the base, which needs no warning.
    if lost := [name for name in names if name not in (*solution.names, f"effect[{leads[0]}]")]:
        doubts.append(
            f"These leads are collinear with the fixed effects or controls, and join the base: {listing(lost)}."
        )
    base = tuple(lead for lead in leads if f"effect[{lead}]" not in solution.names)
    timing.panel.learned.record_dummies("leads", [solution.names[one] for one in at], base)
    blocks = [Block(untreated.positions, solution.influence(at), errors.matrix[np.ix_(at, at)])] if at else []
    return times[[names.index(solution.names[one]) for one in at]], solution.coefficients[at], blocks, doubts
