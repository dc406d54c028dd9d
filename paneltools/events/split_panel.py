"""Mei, Sheng and Shi's split-panel jackknife, which removes a local projection's bias of order h / periods."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from paneltools.core.errors import PanelError, listing
from paneltools.regression.equation import Equation, fit_equation
from paneltools.regression.groups import Groups
from paneltools.regression.sample import Sample, select

LONG_HORIZON = 0.1  # of an entity's periods: about as much of the response is then lost to the bias
BEYOND_DEBIASING = 0.2  # about half of the bias then stays, and from 0.3 on the correction adds to it


def debiased(equation: Equation) -> Equation:
    """With b = 2 b_all - (b_1 + b_2) / 2, and with a solution whose scores are (2 x - x_half)(y - x'b)."""
    sample, solution = equation.sample, equation.solution
    regressors, values = solution.regressors, solution.data.values
    coefficients, scores = 2 * solution.coefficients, 2 * values
    is_early, converged = _is_early(sample), True
    for name, inside in (("first", is_early), ("second", ~is_early)):
        half = _fit_half(equation, inside, name)
        at = [half.solution.names.index(term) for term in solution.names]
        coefficients -= half.solution.coefficients[at] / 2
        scores[np.ix_(np.array(regressors), inside)] -= half.solution.data.values[half.solution.regressors][
            at
        ]
        converged &= half.converged
    sample.absorber.converged &= converged
    resids = values[solution.outcome] - coefficients @ values[regressors]
    data = replace(solution.data, values=scores)
    return replace(equation, solution=replace(solution, data=data, coefficients=coefficients, resids=resids))


def _is_early(sample: Sample) -> np.ndarray:
    """Which of the sample's rows lie at or before the median period of their entity's."""
    entities = Groups.of(sample.panel.entity_codes[sample.rows])
    periods = sample.panel.periods[sample.rows]
    ordered = periods[np.lexsort((periods, entities.codes))]
    lower_medians = ordered[np.cumsum(entities.sizes) - entities.sizes // 2 - 1]
    return periods <= lower_medians[entities.codes]


def _fit_half(equation: Equation, inside: np.ndarray, name: str) -> Equation:
    sample, learned = equation.sample, equation.sample.panel.learned
    outside = np.ones(sample.panel.nrows, dtype=bool)
    outside[sample.positions[inside]] = False
    record = dict(learned.codings), dict(learned.contrasts)
    half = fit_equation(select(sample.variables, drop_singletons=False, excluded={"other half": outside}))
    learned.codings, learned.contrasts = record  # the result is that of the whole sample
    known = half.identified() | (equation.contrasts.keys() & set(half.solution.names))
    if lost := [term for term in equation.solution.names if term not in known]:
        raise PanelError(
            f"debias=True fits each half of every entity's periods, and the {name} halves do not identify "
            f"{listing(lost)}. Absorb such categories as effects, drop such terms, or use shorter horizons."
        )
    return half


def has_entity_effects(sample: Sample) -> bool:
    """Whether some effect absorbs a mean of each entity."""
    entities = Groups.of(sample.panel.entity_codes[sample.rows])
    return any(effect.is_nested_in(entities) for effect in sample.effects)


def long_horizon_doubts(sample: Sample, horizons: Sequence[int], *, is_debiased: bool) -> list[str]:
    periods, longest = sample.nobs / sample.nentities, max(horizons, key=abs)
    is_beyond = abs(longest) / periods >= BEYOND_DEBIASING
    if (
        abs(longest) / periods < LONG_HORIZON
        or (is_debiased and not is_beyond)
        or not has_entity_effects(sample)
    ):
        return []
    start = f"Horizon {longest} is long against the {periods:.3g} periods of an entity."
    limit = f"horizons below {BEYOND_DEBIASING * periods:.3g}"
    if is_debiased:
        return [f"{start} debias=True then leaves much of the bias, or adds to it. Rely only on {limit}."]
    remedy = f"Compare debias=True, which helps at {limit}" if is_beyond else "Compare debias=True"
    if sample.variables.model.endogenous:
        remedy = "Use shorter horizons"
    return [
        f"{start} With entity effects the response has a bias of order horizon / periods, which the intervals "
        f"ignore. {remedy}."
    ]
