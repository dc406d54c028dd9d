"""Read fixest's formulas: "y ~ x | firm + sector^year | p ~ z"."""

import ast
from dataclasses import dataclass, replace
from functools import lru_cache

from paneltools.core.errors import PanelError
from paneltools.core.formula import (
    Factor,
    Term,
    Terms,
    parse_equation,
    parse_factor,
    parse_terms,
    split_outside_brackets,
    syntax_tree,
    term_name,
)

_LAYOUT = 'Write it as "y ~ x | firm + year | p ~ z": regressors, effects, then any instrumented terms.'


@dataclass(frozen=True)
class Model:
    """The parts of a formula. Each effect is the factors whose combinations are its levels."""

    outcome: Factor
    exogenous: Terms
    effects: tuple[Term, ...]
    endogenous: Terms
    instruments: Terms

    @property
    def has_intercept(self) -> bool:
        return self.exogenous.intercept and not self.effects

    @property
    def effect_names(self) -> list[str]:
        return ["^".join(factor.name for factor in effect) for effect in self.effects]

    def first_stage(self, term: Term) -> str:
        """The formula of an endogenous term on the instruments and the other regressors."""
        right = [_joined(":", one) for one in (*self.instruments, *self.exogenous)]
        left = term[0].text if len(term) == 1 else f"I({_joined(' * ', term)})"
        effects = " + ".join(_joined("^", effect) for effect in self.effects)
        ending = f" | {effects}" if effects else "" if self.exogenous.intercept else " - 1"
        return f"{left} ~ {' + '.join(right)}{ending}"


def _joined(sign: str, term: Term) -> str:
    return sign.join(factor.text for factor in term)


def parse_model(formula: str) -> Model:
    return _parse_parts(*split_outside_brackets(formula, "|"))


@lru_cache(maxsize=256)
def _parse_parts(equation: str, *others: str) -> Model:
    equation, bracketed = _without_brackets(equation)
    outcome, exogenous = parse_equation(equation)
    instrumented = bracketed + [part for part in others if len(split_outside_brackets(part, "~")) > 1]
    absorbed = [part for part in others if part not in instrumented]
    if len(instrumented) > 1 or len(absorbed) > 1 or not all(others):
        raise PanelError(f'The formula has an empty, bracketed or repeated part after "|". {_LAYOUT}')
    effects = _parse_effects(absorbed[0]) if absorbed else ()
    endogenous, instruments = _parse_instrumented(instrumented[0]) if instrumented else (Terms(()), Terms(()))
    for term in endogenous:
        if any(set(term) == set(other) for other in (*exogenous, *instruments)):
            raise PanelError(
                f"{term_name(term)!r} is instrumented, so it cannot also be an exogenous regressor or an "
                "instrument. Name it once."
            )
    excluded = replace(instruments, terms=tuple(term for term in instruments if term not in exogenous.terms))
    # Effects span the constant, so categories need a base level even after "- 1".
    exogenous = replace(exogenous, intercept=exogenous.intercept or bool(effects))
    return Model(outcome, exogenous, effects, endogenous, excluded)


def _without_brackets(equation: str) -> tuple[str, list[str]]:
    """Take linearmodels' "[p ~ z]" out of an equation."""
    sides = split_outside_brackets(equation, "~")
    pieces = split_outside_brackets(sides[-1], "+")
    if len(sides) != 2 or not any(piece.startswith("[") for piece in pieces):
        return equation, []
    found: list[str] = []
    right: list[str] = []
    for piece in pieces:
        if piece.startswith("["):
            inside, _, rest = piece[1:].rpartition("]")
            found.append(inside)
            right.append(f"1 {rest}" if rest or not right else "")
        else:
            right.append(piece)
    return f"{sides[0]} ~ {' + '.join(filter(None, right))}", found


def _parse_instrumented(text: str) -> tuple[Terms, Terms]:
    sides = split_outside_brackets(text, "~")
    if len(sides) != 2 or not all(sides) or not all(map(parse_terms, sides)):
        raise PanelError(f"Cannot read the instruments {text!r}. {_LAYOUT}")
    return replace(parse_terms(sides[0]), intercept=True), replace(parse_terms(sides[1]), intercept=True)


def _parse_effects(text: str) -> tuple[Term, ...]:
    effects: dict[frozenset[Factor], Term] = {}
    for piece in split_outside_brackets(text, "+"):
        if piece in ("0", "1"):
            continue
        parts = split_outside_brackets(piece, "^")
        if not all(parts) or any(len(split_outside_brackets(piece, sign)) > 1 for sign in ":*"):
            raise PanelError(f'Cannot read the effects {text!r}. Write them as in "firm + sector^year".')
        effect = tuple(map(parse_factor, parts))
        if any(isinstance(syntax_tree(factor.code), ast.Subscript) for factor in effect):
            raise PanelError(
                f"{piece!r} asks for a slope for each level, and only intercepts are absorbed. "
                'Put such slopes among the regressors, as in "C(sector):year".'
            )
        effects.setdefault(frozenset(effect), effect)
    return tuple(effects.values())
