"""Expressions in a fit's coefficients: finding the names in the text, and arithmetic without `eval`."""

import ast
import operator
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from paneltools.core.errors import PanelError, unknown
from paneltools.core.formula import masked, parse_factor, split_outside_brackets
from paneltools.core.inference import delta_method

_FUNCTIONS = {"log": np.log, "exp": np.exp, "sqrt": np.sqrt}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
_NUMBER = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_CALL = re.compile(rf"(?:np\.)?({'|'.join(_FUNCTIONS)})\s*(?=\()")


def _word_end(blanked: str, start: int) -> int:
    """Where a term ends: it runs over letters, dots, colons and whatever its brackets hold."""
    depth = 0
    for at in range(start, len(blanked)):
        if not (depth or re.match(r"[\w.:(\[]", blanked[at])):
            return at
        depth += (blanked[at] in "([") - (blanked[at] in ")]")
    return len(blanked)


def _as_printed(word: str) -> str:
    """A term typed as in a formula, by the name that results give it: L(q):x is L1.q:x."""
    try:
        parts = [
            re.fullmatch(r"(.*?)((?<=\))\[.*\])?", part, re.S) for part in split_outside_brackets(word, ":")
        ]
        return ":".join(
            (parse_factor(part[1]).name if part[1].endswith(")") else part[1]) + (part[2] or "")
            for part in parts
            if part
        )
    except PanelError:
        return word


def _pieces(text: str, names: Sequence[str]) -> list[str | int]:
    """The text cut into the positions of the names that it holds, and the words and signs between them."""
    positions = {name: at for at, name in enumerate(names) if name and not _NUMBER.fullmatch(name)}
    longest_first = sorted((name for name in positions if name in text), key=len, reverse=True)
    pieces: list[str | int] = []
    blanked, at = masked(text), 0
    while at < len(text):
        end = _word_end(blanked, at) if re.match(r"\w", text[at]) else at + 1
        whole = (
            name
            for name in longest_first
            if text.startswith(name, at)
            and at + len(name) >= end
            and not re.match(r"\w", text[at + len(name) :])
        )
        piece: str | int = text[at:end]
        if name := next(whole, ""):
            piece, end = positions[name], at + len(name)
        elif number := _NUMBER.match(text, at):
            piece, end = number[0], number.end()
        elif (printed := _as_printed(text[at:end]) if end > at + 1 else "") in positions:
            piece = positions[printed]
        elif call := _CALL.match(text, at):
            piece, end = call[1], call.end()
        pieces.append(piece)
        at = end
    return pieces


def respelt(text: str, names: Sequence[str]) -> str:
    """The text with each term spelt as in `names`."""
    return "".join(names[piece] if isinstance(piece, int) else piece for piece in _pieces(text, names))


def _value(node: ast.expr, coefs: dict[str, np.ndarray]) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number):
            return np.float64(number)
        case ast.Name(id=name) if name in coefs:
            return coefs[name]
        case ast.UnaryOp(op=sign, operand=inner) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_value(inner, coefs))
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](_value(left, coefs), _value(right, coefs))
        case ast.Call(func=ast.Name(id=name), args=[inner], keywords=[]) if name in _FUNCTIONS:
            return _FUNCTIONS[name](_value(inner, coefs))
    raise SyntaxError


def combination(
    text: str, names: Sequence[str], estimates: np.ndarray, cov: np.ndarray
) -> tuple[float, float, list[int]]:
    """An expression's value, its delta-method error, and the positions of the estimates in it."""
    pieces = _pieces(text, names)
    if "=" in pieces:
        raise PanelError(
            f"{text!r} is an equation. Subtract its right side from its left, or test it with wald."
        )
    if any(isinstance(piece, str) and piece.startswith("_b[") for piece in pieces):
        raise PanelError(f'In {text!r}, write each name without _b[], as in "x / (1 - L1.y)".')
    unreadable = PanelError(
        f"Cannot read {text!r}. An expression holds coefficients' names, numbers, brackets, + - * / and ** "
        '(not ^), log, exp and sqrt, as in "x / (1 - L1.y)".'
    )
    for word in (piece for piece in pieces if isinstance(piece, str)):
        if word in names and _NUMBER.fullmatch(word):
            raise PanelError(
                f"{word} in {text!r} is both a number and an estimate's name. Give the estimates names, as a "
                "bootstrap's statistic does by returning a dict."
            )
        if re.match(r"[^\W\d]", word) and word not in _FUNCTIONS:
            raise (
                unreadable if re.match(r"(?![LFDCIQ]\()\w+\(", word) else unknown("coefficient", word, names)
            )
    used = sorted({piece for piece in pieces if isinstance(piece, int)})
    code = "".join(f" b{piece} " if isinstance(piece, int) else piece for piece in pieces)
    if not used or "#" in code:
        raise unreadable

    def function(points: np.ndarray) -> np.ndarray:
        return _value(tree, {f"b{at}": column for at, column in zip(used, points.T, strict=True)})

    try:
        tree = ast.parse(" ".join(code.split()), mode="eval").body
        with np.errstate(all="ignore"):
            value = float(function(estimates[None, used])[0])
            se, _ = delta_method(function, estimates[used], cov[np.ix_(used, used)])
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        raise unreadable from None
    if not np.isfinite(value) and np.isfinite(estimates[used]).all():
        at_estimates = ", ".join(f"{names[at]} = {estimates[at]:.4g}" for at in used)
        raise PanelError(
            f"{text!r} has no finite value at the estimates ({at_estimates}). Check its logs and divisors."
        )
    return value, float(se), used
