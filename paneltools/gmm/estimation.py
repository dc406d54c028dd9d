"""From the engine's arrays to each equation's result, with its doubts."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError
from paneltools.core.inference import chi2_test
from paneltools.core.linalg import contrasts
from paneltools.core.result import Setup
from paneltools.gmm.diagnostics import Fitted, SubsetTests, error_variances, serial_correlation
from paneltools.gmm.doubts import collinear_doubts, fit_doubts, serial_doubts, weight_doubts
from paneltools.gmm.engine import Problem, Solution
from paneltools.gmm.nonlinear import NonlinearProblem, NonlinearSubsets
from paneltools.gmm.result import GmmResult
from paneltools.gmm.sample import Residuals


class Estimation(NamedTuple):
    """The fit of the equations under one weight."""

    results: list[GmmResult]
    solution: Solution
    cov: np.ndarray  # of all their coefficients
    influence: np.ndarray  # maps an entity's scores at `solution.scored` to its influence on them


def estimate(problem: Problem, specs: Sequence[Any]) -> Estimation:
    """Fit `problem`. `specs` holds the specification that each equation's result reports."""
    with problem.sample.threads():
        return _estimate(problem, specs)


def _estimate(problem: Problem, specs: Sequence[Any]) -> Estimation:
    sample, model = problem.sample, problem.sample.model
    if problem.moments.nclusters < 2 and model.cov != "classical":
        raise PanelError(
            "Robust errors need at least two entities or clusters, and the usable rows have one."
        )
    solution = problem.solve()
    variances = error_variances(problem, solution)
    cov, influence = problem.covariance(solution, variances)
    cov = (cov + cov.T) / 2
    fitted = Fitted(solution.final.coefs, solution.final.projection, cov, variances)
    linear_subsets = SubsetTests.of(problem, solution)
    subsets: SubsetTests | NonlinearSubsets = linear_subsets
    ninstruments = linear_rank = problem.moments.first_weight.rank
    if isinstance(problem, NonlinearProblem):
        fitted = fitted._replace(further_scores=problem.further_scores(fitted.coefs))
        subsets, ninstruments = NonlinearSubsets(linear_subsets, problem.sums, fitted.coefs), problem.rank
    residuals = Residuals(sample, len(problem.equations)) if sample.shards.is_local else None
    ar_tests = serial_correlation(problem, fitted, (1, 2), residuals)

    counts, nobs = sample.counts, sample.counts.nobs
    criterion = np.nan if solution.second is None else solution.second.criterion
    hansen = chi2_test(criterion, problem.rank - len(fitted.coefs))
    first_moments = (problem.zy - problem.zx @ solution.first.coefs).reshape(len(variances), -1)
    sargans = (problem.moments.first_weight.whiten(first_moments.T) ** 2).sum(axis=0) / variances

    shared_doubts = [*weight_doubts(problem, solution), *fit_doubts(problem, variances, cov)]
    source = sample.source
    effects = (source.entity, source.time) if model.time_effects else (source.entity,)
    setup = Setup(
        tuple(map(str, effects)), model.errors, None if model.cluster is None else problem.moments.nclusters
    )
    results = []
    for at, (equation, span, spec) in enumerate(zip(problem.equations, problem.spans, specs, strict=True)):
        names = pd.Index([sample.names[column] for column in equation.regressors])
        factor, df_resid = _small_sample(problem, nobs, len(names))
        dependent = sample.names[equation.dependent]
        collinear = [sample.names[column] for column in equation.collinear]
        result = GmmResult(
            spec=spec,
            params=pd.Series(fitted.coefs[span], names, name="estimate"),
            cov=pd.DataFrame(cov[span, span] * factor, names, names),
            nobs=nobs,
            nentities=counts.nentities,
            dropped=sample.dropped(),
            resids=None if residuals is None else residuals.series(at, dependent),
            df_resid=df_resid,
            converged=solution.converged,
            warnings=(
                *collinear_doubts(dependent, collinear),
                *serial_doubts(dependent, ar_tests[at][1], sample),
                *shared_doubts,
            ),
            ninstruments=ninstruments,
            hansen=hansen,
            sargan=chi2_test(sargans[at], linear_rank - len(names)),
            _model=model,
            _equation=equation.dependent,
            _automatic=[sample.names[column] for column in equation.regressors if column in sample.automatic],
            _periods_per_entity=(int(counts.length(0)), nobs / counts.nentities, int(counts.length(1))),
            _setup=setup,
            _learned=replace(
                source.learned,
                contrasts=contrasts(
                    problem.moments.xx, sample.noise, sample.names, equation.regressors, equation.collinear
                ),
            ),
            _ar_tests=ar_tests[at],
            _fitted=fitted,
            _subsets=subsets,
            _source=sample.source,
        )
        results.append(result)
    return Estimation(results, solution, cov, influence)


def _small_sample(problem: Problem, nobs: int, ncoefs: int) -> tuple[float, float]:
    """xtabond2's `small`: the factor on the covariance, and the degrees of freedom of t."""
    sample, model, count = problem.sample, problem.sample.model, problem.moments.nclusters
    if not model.small:
        return 1.0, np.inf
    if nobs <= ncoefs:
        raise PanelError(f"small=True needs more rows ({nobs}) than coefficients ({ncoefs}). Add data.")
    if model.cov == "classical":
        rows = sample.nrows(model.system and model.h == 1)
        return rows / (rows - ncoefs), nobs - ncoefs
    clustering = count / (count - 1) if model.cluster is None else 1.0
    return clustering * (nobs - 1) / (nobs - ncoefs), count - model.intercept
