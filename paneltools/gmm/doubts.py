"""What a GMM fit warns of."""

import numpy as np

from paneltools.core.errors import listing
from paneltools.core.inference import HypothesisTest
from paneltools.gmm.advice import long_panel_advice, remedies, thin_periods
from paneltools.gmm.engine import MAX_ITERATIONS, Problem, Solution
from paneltools.gmm.sample import Sample

SERIAL = "The AR(2) test rejects"


def _remedies(problem: Problem, steps: int | None = None) -> str:
    spare = problem.rank - problem.zx.shape[1]
    return remedies(problem.sample, problem.moments.nclusters, spare, steps=steps)


def collinear_doubts(dependent: str, collinear: list[str]) -> list[str]:
    if not collinear:
        return []
    return [
        f"Left out of the equation of {dependent}: {listing(collinear)}, collinear with the entity effects, "
        "the period dummies or earlier regressors. Remove it from the formula."
    ]


def serial_doubts(dependent: str, second_order: HypothesisTest, sample: Sample | None = None) -> list[str]:
    if not second_order.pvalue < 0.05:
        return []
    firsts = [] if sample is None else [group.lags[0] for group in sample.model.groups if group.lags]
    advice = "Add a lag to the model, or start the instruments at lag 3 and check ar(3)."
    if firsts and min(firsts) >= 3:
        advice = f"These start at lag {min(firsts)}, so check ar({min(firsts)})."
    if sample is not None:
        advice = f"{advice} {long_panel_advice(sample)}".strip()
    return [
        f"{SERIAL} in the equation of {dependent} (p = {second_order.pvalue:.3f}): its errors are serially "
        f"correlated, so second lags are not valid instruments. {advice}"
    ]


def weight_doubts(problem: Problem, solution: Solution) -> list[str]:
    count, doubts = problem.moments.nclusters, []
    units = "clusters" if problem.sample.is_clustered else "entities"
    if problem.rank > count:
        doubts.append(
            f"The {problem.rank} instruments under one weight outnumber the {count} {units}: they overfit, "
            f"and the Hansen test loses its power. {_remedies(problem)}"
        )
    if solution.weight_rank < problem.rank:
        affected = "Hansen test depends" if problem.sample.model.steps == 1 else "estimates and tests depend"
        remedy = thin_periods(problem.sample, count, problem.rank) or _remedies(problem)
        doubts.append(
            f"The two-step weight is singular (rank {solution.weight_rank} for {problem.rank} instruments), so "
            f"the {affected} on the generalized inverse and on the variables' units. {remedy}"
        )
    model = problem.sample.model
    if not solution.converged and (model.nonlinear or model.steps == "cue"):
        doubts.append(
            "The search for the minimum did not converge; these are its last estimates. The instruments may be "
            "weak: look at fit.underid, and compare the linear fit with steps=2."
        )
    elif not solution.converged:
        doubts.append(
            f"Iterated GMM did not converge in {MAX_ITERATIONS} rounds; these are the last round's estimates. "
            f"{_remedies(problem, steps=2)}"
        )
    return doubts


def fit_doubts(problem: Problem, variances: np.ndarray, cov: np.ndarray) -> list[str]:
    sample, moments, doubts = problem.sample, problem.moments, []
    for number, group in enumerate(sample.model.groups):
        if not np.diag(moments.zhz)[sample.group_of_instrument == number].any():
            doubts.append(
                f"{group.label} gives no instrument: it has no value at those lags, or never changes."
            )
    for equation, variance in zip(problem.equations, variances, strict=True):
        if (
            variance * sample.counts.by_slot.sum()
            < 1e-20 * moments.xx[equation.dependent, equation.dependent]
        ):
            doubts.append(
                f"The equation of {sample.names[equation.dependent]} fits exactly, so its standard errors and "
                "tests are only rounding. Look for an accounting identity among the variables."
            )
    spread = np.sqrt(np.abs(np.diag(cov)) + 1e-300)
    if np.linalg.eigvalsh(cov / np.outer(spread, spread))[0] < -1e-6:
        doubts.append(
            "The corrected covariance has negative eigenvalues, so standard errors and tests cannot be trusted. "
            f"{_remedies(problem, steps=1)}"
        )
    return doubts
