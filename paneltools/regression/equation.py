"""Fit one equation on a sample: decide which columns can stay, then solve."""

from dataclasses import dataclass

import numpy as np

from paneltools.core.errors import PanelError, listing
from paneltools.regression.least_squares import Projected, Solution, project, solve
from paneltools.regression.sample import Sample

NOT_CONVERGED = (
    "The removal of the effects did not converge, so the estimates may be off. Their levels are poorly "
    "connected: keep the largest well-connected part of the data, or absorb fewer effects."
)
EXACT_FIT = "The model fits the outcome exactly, so its standard errors and tests are only rounding."


@dataclass(frozen=True, eq=False)
class Equation:
    """A solved regression, and the parts that its projected columns play. The outcome is column 0."""

    sample: Sample
    solution: Solution
    exogenous: list[int]
    endogenous: list[int]
    instruments: list[int]  # the excluded ones
    collinear: list[str]  # regressors left out
    redundant: list[str]  # instruments left out
    contrasts: dict[str, set[str]]  # a regressor, and the collinear ones that it helps to explain

    @property
    def converged(self) -> bool:
        return not self.sample.absorbs or self.sample.absorber.converged

    @property
    def resids(self) -> np.ndarray:
        """In the outcome's units, on the sample's rows."""
        weights = self.sample.weights
        return self.solution.resids if weights is None else self.solution.resids / np.sqrt(weights)

    @property
    def total_squares(self) -> float:
        """The outcome's sum of squares about its weighted mean."""
        sample, data, outcome = self.sample, self.solution.data, self.solution.outcome
        if sample.effects or data.intercept is not None:
            return float(data.squares[outcome])
        ones = np.ones(sample.nobs) if sample.weights is None else np.sqrt(sample.weights)
        values = data.values[outcome]
        for slopes, taken in zip(sample.layout.absorbed, data.effects, strict=True):
            values = values + ones * slopes.spread(taken[outcome])
        centred = values - ones * (ones @ values) / (ones @ ones)
        return float(centred @ centred)

    def doubts(self) -> list[str]:
        doubts = [] if self.converged else [NOT_CONVERGED]
        for what, names in (("regressors", self.collinear), ("instruments", self.redundant)):
            if names:
                causes = "the effects or earlier terms" if self.sample.absorbs else "earlier terms"
                doubts.append(
                    f"These {what} are collinear with {causes}, and were dropped: {listing(names)}."
                )
        if self.sample.variables.instruments.names and not self.endogenous:
            unused = listing(self.sample.variables.instruments.names)
            doubts.append(
                f"No instrumented regressor is left, so {unused} has no effect: this is least squares."
            )
        return doubts

    def identified(self) -> set[str]:
        """The regressors that are in no linear dependence with those that were dropped."""
        return set(self.solution.names) - self.contrasts.keys()

    def columns(self) -> dict[str, np.ndarray]:
        """The regressors that stayed, as they were before the projection, on every row of the panel."""
        variables, kept = self.sample.variables, set(self.solution.names)
        pairs = (
            zip(part.names, part.columns, strict=True) for part in (variables.endogenous, variables.exogenous)
        )
        return {name: column for part in pairs for name, column in part if name in kept}


def fit_equation(sample: Sample) -> Equation:
    variables = sample.variables
    names, columns, roles = [variables.model.outcome.name], [variables.outcome], []
    for part in (variables.exogenous, variables.endogenous, variables.instruments):
        roles.append(list(range(len(names), len(names) + len(part.names))))
        names += part.names
        columns += part.columns
    data = project(sample, names, columns)
    constant = [] if data.intercept is None else [data.intercept]
    kept = data.independent(constant + roles[0] + roles[1])
    if constant and data.intercept not in kept:
        raise PanelError(
            'The absorbed slopes explain the constant. Write f[x] for intercepts and slopes, or add "- 1".'
        )
    exogenous = [column for column in kept if column not in roles[1]]
    endogenous = [column for column in kept if column in roles[1]]
    lost = [column for column in roles[0] + roles[1] if column not in kept]
    collinear, contrasts = [names[column] for column in lost], data.contrasts(kept, lost)
    sample.panel.learned.contrasts.update(contrasts)
    if not roles[1]:
        return Equation(sample, solve(data, 0, kept), kept, [], [], collinear, [], contrasts)
    instruments = _usable_instruments(sample, data, exogenous, roles[2], len(endogenous))
    regressors = constant + endogenous + exogenous[len(constant) :]
    solution = solve(data, 0, regressors, exogenous + instruments)
    redundant = [names[column] for column in roles[2] if column not in instruments]
    return Equation(sample, solution, exogenous, endogenous, instruments, collinear, redundant, contrasts)


def _usable_instruments(
    sample: Sample, data: Projected, exogenous: list[int], offered: list[int], needed: int
) -> list[int]:
    terms = dict(zip(offered, sample.variables.instruments.terms, strict=True))
    varying = {term for column, term in terms.items() if not data.is_absorbed(column)}
    if absorbed := [data.names[column] for column, term in terms.items() if term not in varying]:
        cause = "the effects absorb" if sample.absorbs else "there is no variation in"
        raise PanelError(
            f"An instrument must vary, but {cause} {listing(absorbed)}. Remove it, or use another instrument."
        )
    usable = [column for column in data.independent(exogenous + offered) if column in terms]
    if len(usable) < needed:
        lost = [data.names[column] for column in offered if column not in usable]
        cause = f" (the other terms explain {listing(lost)})" if lost else ""
        raise PanelError(
            f"Each endogenous regressor needs an instrument, but there are {len(usable)} for {needed}{cause}. "
            "Add instruments that are not regressors."
        )
    return usable
