"""Fit a Poisson regression by reweighted least squares, on the rows that are not separated."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from paneltools.core.errors import PanelError
from paneltools.regression import separation
from paneltools.regression.equation import Equation, fit_equation
from paneltools.regression.sample import Sample, Variables, select

TOLERANCE = 1e-10  # of the deviance
MAX_STEPS = 200
TRIAL_STEPS = 10  # after which a fit that has not ruled out separation stops for the search
UNSETTLED = (
    "The search for separated rows did not settle. If there are any, some estimates are infinite and only look "
    "large. Drop rare categories, or absorb fewer effects."
)


@dataclass(frozen=True, eq=False)
class PoissonFit:
    sample: Sample  # with the user's own weights
    equation: Equation  # the last regression, under the weights w mu
    means: np.ndarray  # (sample row,): mu
    deviance: float
    converged: bool
    doubts: tuple[str, ...] = ()


def fit_poisson(
    variables: Variables, offset: np.ndarray, *, drop_singletons: bool, excluded: Mapping[str, np.ndarray]
) -> PoissonFit:
    """Separated rows go first, then singletons, then collinear regressors. `offset` is by row of the panel."""
    separated, is_zero = np.zeros(len(offset), dtype=bool), variables.outcome == 0

    def remaining(drop_singletons: bool) -> Sample:
        return select(
            variables, drop_singletons=drop_singletons, excluded={**excluded, "separated": separated}
        )

    sample = remaining(False)
    _check_outcome(sample)
    usable = sample.mask
    separated[sample.rows] = separation.in_empty_levels(sample)
    sample = remaining(drop_singletons)
    if (alone := usable & is_zero & ~separated & ~sample.mask).any():  # its own dummy separates a lone zero
        separated |= alone
        sample = remaining(drop_singletons)
    if (fit := _iterate(sample, offset[sample.rows], is_cleared=False)) is not None:
        return fit
    before, is_settled = np.count_nonzero(separated), _search(lambda: remaining(False), separated)
    sample = remaining(drop_singletons)
    fit = _iterate(sample, offset[sample.rows], is_cleared=True)
    assert fit is not None
    doubts = [] if is_settled else [UNSETTLED]
    if count := np.count_nonzero(separated) - before:
        doubts.append(
            f"The terms predict a zero outcome perfectly in {count:,} rows, which were dropped as separated. A "
            "term that only those rows identify has no finite coefficient, and is left out."
        )
    return replace(fit, converged=fit.converged and is_settled, doubts=(*doubts, *fit.doubts))


def _check_outcome(sample: Sample) -> None:
    outcome, name = sample.variables.outcome[sample.rows], sample.variables.model.outcome.name
    if (negative := outcome < 0).any():
        raise PanelError(
            f"A Poisson outcome cannot be negative, but {name!r} is in {negative.sum():,} of the rows (the first: "
            f"{sample.panel.locate(int(sample.positions[negative.argmax()]))}). Give it in levels, or use feols."
        )
    if not outcome.any():
        raise PanelError(f"{name!r} is zero in every row that can be used. Check the outcome and the subset.")


def _search(remaining: Callable[[], Sample], separated: np.ndarray) -> bool:
    """Mark every separated row in the mask, and say whether that succeeded."""
    while True:
        sample = remaining()
        if sample.variables.outcome[sample.rows].all():
            return True
        is_small = sample.nobs <= separation.PROGRAMME_ROWS
        exact = separation.by_programme(sample) if is_small else None
        found = separation.by_iteration(sample) if exact is None else exact
        if found is None:
            return False
        separated[sample.rows] = found
        if exact is not None or not found.any():
            return True


def _iterate(sample: Sample, offset: np.ndarray, *, is_cleared: bool) -> PoissonFit | None:
    """Newton's steps. Unless the sample `is_cleared` of separation, None if the first of them do not clear it.

    A step's weighted residuals are orthogonal to every z. If they are negative wherever y = 0, no z can separate.
    """
    y = sample.variables.outcome[sample.rows]
    weights = np.ones(sample.nobs) if sample.weights is None else sample.weights
    zeros, total = np.flatnonzero(y == 0), weights @ y
    logs = np.log(np.where(y > 0, y, 1))
    means = (y + total / weights.sum()) / 2
    index, deviance, converged = np.log(means), np.inf, False
    working = np.zeros(sample.panel.nrows)
    variables = replace(sample.variables, outcome=working)
    for number in range(MAX_STEPS):
        surprise = y / means - 1
        working[sample.rows] = index - offset + surprise
        equation = fit_equation(replace(sample, variables=variables, weights=weights * means))
        resids = equation.resids
        is_cleared = is_cleared or bool((resids[zeros] < -0.1).all())
        if not is_cleared and (converged or number == TRIAL_STEPS):
            return None
        step, start, before = surprise - resids, index, deviance
        for _ in range(50):
            index = start + step
            with np.errstate(over="ignore", invalid="ignore"):
                means = np.exp(np.maximum(index, -500))
                deviance = 2 * float(weights @ (y * (logs - index) - y + means))
            slack = TOLERANCE * abs(deviance) + 1e-14 * total  # the second part is its rounding
            if np.isfinite(deviance) and deviance <= before + slack:
                break
            step = step / 2
        if converged:  # so this last regression had the final weights
            break
        converged = abs(before - deviance) <= slack
    doubts = (
        () if converged else (f"The fit did not converge in {MAX_STEPS} steps. Check for extreme values.",)
    )
    return PoissonFit(sample, equation, means, max(deviance, 0.0), converged and equation.converged, doubts)


def log_likelihood(fit: PoissonFit) -> float:
    y = fit.sample.variables.outcome[fit.sample.rows]
    terms = y * np.log(fit.means) - fit.means - special.gammaln(y + 1)
    return float(terms.sum() if fit.sample.weights is None else terms @ fit.sample.weights)
