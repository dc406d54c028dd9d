"""Borusyak, Jaravel and Spiess's estimator: impute untreated outcomes from a model of the untreated rows."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, check_size, listing
from paneltools.events.cells import fit_cells
from paneltools.events.estimated import Averages, Estimated
from paneltools.events.influence import (
    Influence,
    corner_to_corner,
    dummies,
    effect_dummies,
    fit_levels,
    meat,
    scaled_rows,
    side_by_side,
)
from paneltools.events.joint import with_own_blocks
from paneltools.events.timing import Timing, cell_codes
from paneltools.regression.covariance import Dependence, covariance, repaired
from paneltools.regression.equation import EXACT_FIT, Equation, fit_equation
from paneltools.regression.sample import Sample, Variables, select
from paneltools.regression.spec import RegressionSpec


@dataclass(frozen=True, eq=False)
class _Treated:
    """Treated rows, placed among the levels of the untreated sample."""

    rows: np.ndarray  # positions in the panel
    levels: Any  # sparse (row, level): Z1
    untreated_levels: Any  # Z0

    @classmethod
    def among(cls, untreated: Sample, rows: np.ndarray) -> "_Treated":
        """Those of the rows whose levels all occur among the untreated, and have the slopes that they need."""
        variables = untreated.variables
        sources = [*((codes, None) for codes in variables.effects), *variables.slopes]
        source_of = dict(zip(untreated.layout.absorbed, sources, strict=True))
        levels, entries, keep = [], [], np.ones(len(rows), dtype=bool)
        for basis in untreated.absorber._bases:
            codes = source_of[basis.given[0]][0]
            level_of = np.full(codes.max() + 1, -1)
            level_of[codes[untreated.rows]] = basis.given[0].codes
            own, parts = level_of[codes[rows]], []
            keep &= own >= 0
            for at, given in enumerate(basis.given):
                values = source_of[given][1]
                if values is None:
                    parts.append(np.ones(len(rows)))
                    continue
                overlaps, inverse_norms = basis.overlaps[at], basis.inverse_norms[at]
                # The absorber's own orthogonal parts, carried on to these rows.
                explained = [overlap[own] * part for overlap, part in zip(overlaps, parts, strict=True)]
                left = values[rows] - np.sum(explained, axis=0)
                keep &= (inverse_norms[own] > 0) | (np.abs(left) <= 1e-11 * np.abs(explained).sum(axis=0))
                parts.append(left * inverse_norms[own])
            levels += [own] * len(parts)
            entries += parts
        counts = [len(effect) for effect in untreated.absorber.effects]
        return cls(rows, dummies(levels, counts, entries), effect_dummies(untreated))._only(keep)

    def predict(self, untreated: Sample, values: np.ndarray) -> np.ndarray:
        """The effects fitted to (column, untreated row), on the treated rows."""
        weighted = values if untreated.weights is None else values * untreated.weights
        fitted = fit_levels(untreated, self.untreated_levels.T @ weighted.T, (values * weighted).sum(axis=1))
        return (self.levels @ fitted).T

    def imputable(self, untreated: Sample) -> "_Treated":
        """The rows whose sum of effects the untreated rows pin down: there, made-up effects are recovered."""
        made_up = np.random.default_rng(0).normal(size=(self.levels.shape[1], 2))
        seen, truth = (self.untreated_levels @ made_up).T, (self.levels @ made_up).T
        return self._only((np.abs(self.predict(untreated, seen) - truth) < 1e-5).all(axis=0))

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
        return self if keep.all() else _Treated(self.rows[keep], self.levels[keep], self.untreated_levels)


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
    averages, effects, influence, resids = _effects(equation, treated, timing)
    rows = np.r_[untreated.positions, treated.rows]
    dependence = Dependence.of(spec.cov, variables, rows)
    leads, solution = _leads(spec, untreated, timing, window), equation.solution
    parts = [*leads.influences, influence]
    if solution.regressors:
        by_row = solution.influence(range(len(solution.names))).T
        parts.append(Influence(side_by_side(by_row), np.eye(len(solution.names))))
    raw, start = meat(parts, dependence), len(leads.times)
    of_averages = raw[start:, start:][: len(averages), : len(averages)]
    cov, doubts = repaired(of_averages[averages.main, averages.main], dependence)
    covs = [*leads.covs, cov]
    if solution.regressors:
        covs.append(covariance(solution, untreated, spec._dependence(untreated)).matrix)
    shown = np.r_[: start + averages.main.stop, start + len(averages) : len(raw)]
    joint, joint_doubts = with_own_blocks(raw[np.ix_(shown, shown)], covs, dependence)

    doubts += [*equation.doubts(), *leads.doubts, *joint_doubts]
    if solution.is_exact:
        doubts.append(EXACT_FIT)
    doubts += dependence.doubts() + timing.lone_cohort_doubts(dependence, rows)
    if lost := len(candidates) - len(treated.rows):
        doubts.append(
            f"{lost:,} treated rows were dropped because no untreated rows identify their fixed effects or "
            "controls, as in periods when every entity is treated."
        )
    return Estimated(
        times=np.r_[leads.times, averages.times],
        controls=solution.names,
        estimates=np.r_[leads.effects, effects[averages.main], solution.coefficients],
        cov=joint,
        df=np.inf,
        used=sample.only(rows, "cannot be imputed"),
        resids=resids,
        dependence=dependence,
        effects=variables.model.absorbed_names,
        aggregates=averages.aggregates(effects, of_averages, np.inf, dependence, timing.panel.calendar),
        converged=equation.converged,
        doubts=list(dict.fromkeys(doubts)),
    )


def _effects(
    equation: Equation, treated: _Treated, timing: Timing
) -> tuple[Averages, np.ndarray, Influence, np.ndarray]:
    """The averages, their estimates, and influences and residuals (untreated rows, then treated)."""
    untreated, solution = equation.sample, equation.solution
    variables = untreated.variables
    columns = np.array([variables.outcome, *equation.columns().values()])
    columns -= solution.data.means[[0, *solution.regressors], None]
    unexplained = columns[:, treated.rows] - treated.predict(untreated, columns[:, untreated.rows])
    gaps = unexplained[0] - solution.coefficients @ unexplained[1:]  # y less its imputed value

    weights = np.ones(timing.panel.nrows) if variables.weights is None else variables.weights
    own = weights[treated.rows]
    cells, times, cohorts = cell_codes(timing.event_time[treated.rows], timing.cohort[treated.rows])
    averages, sizes = Averages.of(times, cohorts), np.bincount(cells, own)
    check_size(len(averages) * treated.levels.shape[1], "The imputation weights", "Keep fewer periods.")
    members = dummies([cells], [len(sizes)], [own])
    shares = averages.shares(times, cohorts, sizes).T / sizes[:, None]  # v1 = members @ shares
    spread = gaps - (np.bincount(cells, own**2 * gaps) / np.bincount(cells, own**2))[cells]

    # v0 = -W Z0 (Z0'W Z0)^- Z1' v1, in two parts: through the effects, and through the controls.
    on_levels = fit_levels(untreated, (members.T.tocsr() @ treated.levels).T @ shares, sizes @ shares**2)
    sums = (members.T @ np.c_[gaps, unexplained[1:].T]).T @ shares
    on_untreated = side_by_side(
        scaled_rows(treated.untreated_levels, weights[untreated.rows] * equation.resids),
        solution.influence(range(len(solution.names))).T,
    )
    scores = corner_to_corner(on_untreated, scaled_rows(members, spread))
    influence = Influence(scores, np.vstack([-on_levels, -sums[1:], shares]))
    return averages, sums[0], influence, np.r_[equation.resids, spread]


class _Leads(NamedTuple):
    """`influences` and `covs` have one item, or none if there is no lead."""

    times: np.ndarray
    effects: np.ndarray
    influences: list[Influence]
    covs: list[np.ndarray]
    doubts: list[str]


def _leads(
    spec: RegressionSpec[Any], untreated: Sample, timing: Timing, window: tuple[int, int] | None
) -> _Leads:
    """The placebo effects before treatment, from a regression of the untreated rows on lead dummies."""
    event_time = timing.event_time[untreated.rows]
    leads = np.sort(pd.unique(event_time[np.isfinite(event_time)])).astype(np.int64)
    times = (leads[1:] if window is None else leads[leads >= window[0]])[::-1]  # a collinear one is a far one
    if not len(times):
        return _Leads(times, np.empty(0), [], [], [])
    names = [f"effect[{time}]" for time in times]
    fit = fit_cells(
        untreated, names, pd.Index(times, dtype=float).get_indexer(event_time), controls_first=True
    )
    at = np.flatnonzero(fit.is_kept[: len(times)])[::-1]
    base = tuple(np.setdiff1d(leads, times[at]))
    timing.panel.learned.record_dummies("leads", [names[one] for one in at], base)
    doubts = []
    # Under entity effects the earliest lead is always the base, which needs no warning.
    if lost := [f"effect[{time}]" for time in times if time in base and time != leads[0]]:
        doubts.append(
            f"These leads are collinear with the fixed effects or controls, and join the base: {listing(lost)}."
        )
    if not len(at):
        return _Leads(times[at], np.empty(0), [], [], doubts)
    combine = np.eye(len(fit.coefficients))[at]
    errors = fit.covariance(combine, spec._dependence(untreated))
    return _Leads(
        times[at], fit.coefficients[at], [fit.influence(combine)], [errors.matrix], errors.doubts + doubts
    )
