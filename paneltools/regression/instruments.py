"""The strength and the validity of instruments."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from paneltools.core.errors import listing
from paneltools.core.inference import WEAK_F, HypothesisTest, chi2_test, wald_test
from paneltools.core.linalg import Whitener
from paneltools.regression.covariance import Dependence, covariance
from paneltools.regression.equation import Equation
from paneltools.regression.least_squares import Solution, inverse, solve


def first_stage(equation: Equation, column: int) -> Solution:
    """An endogenous column on the intercept, the instruments and the other regressors."""
    data = equation.solution.data
    regressors = sorted(equation.instruments + equation.exogenous, key=lambda one: one != data.intercept)
    return solve(data, column, regressors)


def strength(equation: Equation, stages: Sequence[Solution], dependence: Dependence) -> pd.DataFrame:
    """For each endogenous regressor: the instruments' F, their partial R², and the conditional and effective F."""
    data, count = equation.solution.data, len(equation.instruments)
    rows = []
    for stage in stages:
        slopes, cov, df = _excluded(equation, stage, dependence)
        test = wald_test(slopes, cov, df)
        restricted = solve(data, stage.outcome, equation.exogenous).resids
        conditional = test if len(stages) == 1 else _conditional_test(equation, stage, stages, dependence)
        partial = 1 - (stage.resids @ stage.resids) / (restricted @ restricted)
        effective = _effective_f(equation, slopes, cov) if len(stages) == 1 else np.nan
        conditional_f = conditional.stat / (count - len(stages) + 1)
        rows.append((test.stat / count, count, test.pvalue, partial, conditional_f, effective))
    index = pd.Index([data.names[stage.outcome] for stage in stages])
    columns = ["f", "df", "pvalue", "partial_rsquared", "conditional_f", "effective_f"]
    return pd.DataFrame(rows, index=index, columns=columns)


def _effective_f(equation: Equation, slopes: np.ndarray, cov: np.ndarray) -> float:
    """Montiel Olea and Pflueger's p'Qp / trace(V Q), with Q = Z'Z less the controls and effects."""
    gram, own, controls = equation.solution.data.gram, equation.instruments, equation.exogenous
    cross = gram[np.ix_(own, controls)]
    spread = gram[np.ix_(own, own)] - cross @ inverse(gram[np.ix_(controls, controls)]) @ cross.T
    noise = np.trace(cov @ spread)
    return float(slopes @ spread @ slopes / noise) if noise > 0 else np.nan


def weakness_doubts(tests: pd.DataFrame) -> list[str]:
    weak = tests["conditional_f"][tests["conditional_f"] < WEAK_F]
    if weak.empty:
        return []
    kind = "first-stage F" if len(tests) == 1 else "conditional first-stage F"
    remedy = " Those of anderson_rubin() do." if len(tests) == 1 else ""
    return [
        f"The instruments are weak for {listing(weak.index)} ({kind} {', '.join(f'{f:.1f}' for f in weak)}, "
        f"below {WEAK_F}): the estimates lean towards least squares, and the intervals may not cover.{remedy}"
    ]


def _excluded(
    equation: Equation, stage: Solution, dependence: Dependence
) -> tuple[np.ndarray, np.ndarray, int]:
    """The excluded instruments' coefficients, their covariance, and its degrees of freedom."""
    errors = covariance(stage, equation.sample, dependence)
    at = [stage.regressors.index(column) for column in equation.instruments]
    return stage.coefficients[at], errors.matrix[np.ix_(at, at)], errors.df


def _conditional_test(
    equation: Equation, stage: Solution, stages: Sequence[Solution], dependence: Dependence
) -> HypothesisTest:
    """The instruments' test in the first stage of what the other endogenous regressors leave of this one."""
    others = [other for other in stages if other is not stage]
    regressors = [other.outcome for other in others] + equation.exogenous
    slopes = solve(stage.data, stage.outcome, regressors, stage.regressors).coefficients[: len(others)]
    remainder = replace(
        stage,
        coefficients=stage.coefficients - slopes @ np.array([other.coefficients for other in others]),
        resids=stage.resids - slopes @ np.array([other.resids for other in others]),
    )
    return wald_test(*_excluded(equation, remainder, dependence))


def overidentification(equation: Equation, dependence: Dependence) -> HypothesisTest:
    """Hansen's J at the efficient GMM estimate, which is Sargan's statistic under classical errors."""
    df = len(equation.instruments) - len(equation.endogenous)
    solution, data = equation.solution, equation.solution.data
    resids = solution.resids
    if df == 0 or not equation.endogenous:
        return HypothesisTest(np.nan, 0, np.nan)
    # With the exogenous regressors partialled out, J is the same and needs fewer clusters.
    loadings = np.eye(len(data.names))[equation.instruments]
    loadings[:, equation.exogenous] = -data.gram[np.ix_(equation.instruments, equation.exogenous)] @ inverse(
        data.gram[np.ix_(equation.exogenous, equation.exogenous)]
    )
    if dependence.kind == "classical":
        spread = loadings @ data.gram @ loadings.T * (resids @ resids) / len(resids)
    else:
        spread = dependence.meat(data.values, resids, loadings)
    whitener = Whitener(spread)
    if whitener.rank < len(equation.instruments):
        return HypothesisTest(np.nan, df, np.nan)
    moments = whitener.whiten(loadings @ (data.values @ resids))
    basis = np.linalg.qr(whitener.whiten(loadings @ data.gram[:, equation.endogenous]))[0]
    return chi2_test(float(np.sum((moments - basis @ (basis.T @ moments)) ** 2)), df)
