"""Read a VAR's formula into its variables, and write out each equation."""

from collections.abc import Callable
from dataclasses import dataclass

from paneltools.core.errors import PanelError, unknown
from paneltools.core.formula import (
    Factor,
    Terms,
    parse_equation,
    parse_factor,
    parse_terms,
    split_outside_brackets,
    term_name,
)
from paneltools.var.dynamics import Dynamics


@dataclass(frozen=True)
class VarTerms:
    """The variables of a VAR in the order typed, and which lags of each an equation holds."""

    factors: tuple[Factor, ...]
    exog: tuple[Factor, ...]
    lags: int
    recursive: bool
    intercept: bool
    exog_lags: bool = True  # otherwise only their current values enter

    @classmethod
    def parse(cls, formula: str, exog: tuple[str, ...], lags: int) -> "VarTerms":
        recursive = len(split_outside_brackets(formula, "~")) > 1
        first, terms = parse_equation(formula) if recursive else (None, parse_terms(formula))
        if any(len(term) > 1 for term in terms):
            raise PanelError(
                f"A VAR's formula lists variables, but {formula!r} has an interaction. Write I(a * b)."
            )
        factors = tuple(factor for factor in (first, *(term[0] for term in terms)) if factor is not None)
        parsed = cls(factors, tuple(map(parse_factor, exog)), lags, recursive, terms.intercept)
        parsed._check(formula)
        return parsed

    def _check(self, formula: str) -> None:
        for factor in self.exog:
            if factor not in self.factors:
                raise unknown(
                    "formula variable (which exog must name)", factor.name, [f.name for f in self.factors]
                )
        if not self.endogenous:
            raise PanelError(f"No variable of {formula!r} is left with an equation. Take one out of exog.")
        if self.recursive and self.factors[0] in self.exog:
            raise PanelError(
                f'{self.factors[0].name} stands before "~", so it has an equation. Take it out of exog.'
            )
        for at, factor in enumerate(self.factors):
            for other in self.factors[:at]:
                if factor == other or factor.is_lag_of(other) or other.is_lag_of(factor):
                    raise PanelError(
                        f"{formula!r} holds both {other.name} and {factor.name}. Name each variable once: lags= "
                        "adds its lags."
                    )

    @property
    def endogenous(self) -> list[Factor]:
        return [factor for factor in self.factors if factor not in self.exog]

    @property
    def dynamics(self) -> Dynamics:
        exog = tuple(factor.name for factor in self.factors if factor in self.exog)
        return Dynamics(tuple(factor.name for factor in self.endogenous), exog, self.lags, self.recursive)

    def regressors(self, dependent: Factor) -> list[tuple[Factor, int]]:
        """The (variable, lag) pairs of one equation."""
        to_the_right = self.factors[self.factors.index(dependent) + 1 :] if self.recursive else ()
        return [
            (factor, lag)
            for factor in self.factors
            for lag in range(0 if factor in (*to_the_right, *self.exog) else 1, self.lags + 1)
            if lag == 0 or self.exog_lags or factor not in self.exog
        ]

    @property
    def reduced_form(self) -> Terms:
        """The terms that every equation holds."""
        return Terms(tuple((factor.lagged(lag),) for factor, lag in self.regressors(self.endogenous[-1])))

    def positions(self) -> dict[tuple[str, str], int]:
        """Each (equation, term) of the dynamics, and its place in a point."""
        dynamics = self.dynamics
        return {
            (dependent.name, factor.lagged(lag).name): dynamics.position(lag, dependent.name, factor.name)
            for dependent in self.endogenous
            for factor, lag in self.regressors(dependent)
        }

    def all_lags(self, lags: int) -> Terms:
        return Terms(tuple((factor.lagged(lag),) for factor in self.factors for lag in range(lags + 1)))

    def held_fixed_doubts(
        self, others: Terms, meaning: Callable[[Factor], Factor] = lambda one: one
    ) -> list[str]:
        """Of `others` that are built on a variable with an equation."""
        doubts = []
        for term in others:
            if held := [y.name for y in self.endogenous if any(meaning(one).is_built_on(y) for one in term)]:
                doubts.append(
                    f"{term_name(term)} is built on {held[0]}, but roots, responses and forecasts hold it fixed. "
                    "For more lags use lags=."
                )
        return doubts
