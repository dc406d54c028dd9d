"""Read fixest's formulas: "y ~ x | firm + sector^year | p ~ z"."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

from paneltools.core.errors import PanelError
from paneltools.core.formula import (
    Factor,
    Term,
    Terms,
    masked,
    parse_equation,
    parse_factor,
    parse_terms,
    split_outside_brackets,
    term_name,
    top_level,
)

STEPS = re.compile(r"(?<![\w.])(c?sw0?)\(")
_LAYOUT = 'Write it as "y ~ x | firm + year | p ~ z": regressors, effects, then any instrumented terms.'


class SlopeTerm(NamedTuple):
    """A slope on `variable` for each level of `effect`."""

    effect: Term
    variable: Factor

    @property
    def name(self) -> str:
        return f"{effect_name(self.effect)}[[{self.variable.name}]]"


def effect_name(effect: Term) -> str:
    return "^".join(factor.name for factor in effect)


@dataclass(frozen=True)
class Model:
    """The parts of a formula. Each effect is the factors whose combinations are its levels."""

    outcome: Factor
    exogenous: Terms
    effects: tuple[Term, ...]
    endogenous: Terms
    instruments: Terms
    slopes: tuple[SlopeTerm, ...] = ()

    @property
    def has_intercept(self) -> bool:
        return self.exogenous.intercept and not self.effects

    @property
    def effect_names(self) -> list[str]:
        return [effect_name(effect) for effect in self.effects]

    @property
    def absorbed_names(self) -> list[str]:
        """Of the effects, and then of the slopes."""
        return self.effect_names + [slope.name for slope in self.slopes]

    @property
    def absorbed_levels(self) -> list[Term]:
        return [*self.effects, *(slope.effect for slope in self.slopes)]

    def first_stage(self, term: Term) -> str:
        """The formula of an endogenous term on the instruments and the other regressors."""
        right = [_joined(":", one) for one in (*self.instruments, *self.exogenous)]
        left = term[0].text if len(term) == 1 else f"I({_joined(' * ', term)})"
        absorbed = [_joined("^", effect) for effect in self.effects]
        absorbed += [f"{_joined('^', effect)}[[{variable.text}]]" for effect, variable in self.slopes]
        ending = "" if self.exogenous.intercept else " - 1"
        if absorbed:
            ending += f" | {' + '.join(absorbed)}"
        return f"{left} ~ {' + '.join(right)}{ending}"


def _joined(sign: str, term: Term) -> str:
    return sign.join(factor.text for factor in term)


def parse_model(formula: str) -> Model:
    return _parse_parts(*split_outside_brackets(formula, "|"))


def _refuse_several(equation: str, others: tuple[str, ...]) -> None:
    outcome = split_outside_brackets(equation, "~")[0]
    has_steps = any(STEPS.search(masked(part)) for part in (equation, *others))
    if has_steps or outcome.startswith("c(") or len(split_outside_brackets(outcome, "+")) > 1:
        advice = "" if has_steps else " For one outcome that is a sum, write I(a + b)."
        raise PanelError(
            "The formula stands for several models, and a fit must be one variable on one list of terms. Give it "
            f"to pt.stepwise, which fits each with feols.{advice}"
        )


@lru_cache(maxsize=256)
def _parse_parts(equation: str, *others: str) -> Model:
    _refuse_several(equation, others)
    equation, bracketed = _without_brackets(equation)
    outcome, exogenous = parse_equation(equation)
    instrumented = bracketed + [part for part in others if len(split_outside_brackets(part, "~")) > 1]
    absorbed = [part for part in others if part not in instrumented]
    if len(instrumented) > 1 or len(absorbed) > 1 or not all(others):
        raise PanelError(f'The formula has an empty, bracketed or repeated part after "|". {_LAYOUT}')
    effects, slopes = _parse_effects(absorbed[0]) if absorbed else ((), ())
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
    return Model(outcome, exogenous, effects, endogenous, excluded, slopes)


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


def _parse_effects(text: str) -> tuple[tuple[Term, ...], tuple[SlopeTerm, ...]]:
    spellings: dict[frozenset[Factor], Term] = {}  # a^b is b^a
    effects, slopes = [], []
    for piece in split_outside_brackets(text, "+"):
        if piece in ("0", "1"):
            continue
        levels, variables, has_intercepts = _without_slopes(piece)
        parts = [
            part for one in split_outside_brackets(levels, "^") for part in split_outside_brackets(one, ":")
        ]
        is_other = any(len(split_outside_brackets(levels, sign)) > 1 for sign in "*/")
        if is_other or not all(parts + variables) or any(part.endswith("]") for part in parts):
            raise PanelError(
                f'Cannot read the effects {text!r}. Write them as in "firm + sector^year", and slopes as in '
                '"firm[year]" or "sector^region[x, z]".'
            )
        if any(part.startswith("i(") for part in parts + variables):
            raise PanelError(f"i() belongs among the regressors. To absorb {piece}, write f or f[x].")
        effect = tuple(map(parse_factor, parts))
        effect = spellings.setdefault(frozenset(effect), effect)
        if has_intercepts:
            effects.append(effect)
        slopes += [SlopeTerm(effect, parse_factor(variable)) for variable in variables]
    return tuple(dict.fromkeys(effects)), tuple(dict.fromkeys(slopes))


def _without_slopes(piece: str) -> tuple[str, list[str], bool]:
    """The levels of "f[x, z]", its variables, and whether it has intercepts, as "f[[x]]" has not."""
    if not piece.endswith("]"):
        return piece, [], True
    opening = top_level(piece).rindex("[")
    inside = piece[opening + 1 : -1].strip()
    is_double = re.fullmatch(r"\[ *\]", top_level(inside)) is not None
    return piece[:opening], split_outside_brackets(inside[1:-1] if is_double else inside, ","), not is_double
