"""How to write here what a user of Stata or R has typed."""

import re
from collections.abc import Collection

import numpy as np

_LAGS = "Write lags as L(x), L(x, 2) or L(x, 1:2), leads as F(x) and differences as D(x)."
_CATEGORIES = 'Write C(x) for categories, or C(x, Treatment("b")) to choose their base.'
_SYNTAX = (
    (r"\bif\b(?!.*\belse\b)", 'Give a condition as subset="year >= 1980".'),
    (r"#", "Write an interaction as a:b, or as a*b with its main effects, and among effects as a^b."),
    (r"\bref\s*=\s*-?\d+\s*:", "Give several levels as a list, as in ref=[1, 2]."),
    (r"\.\[|(?<![\w.])\.\.\w", 'Build the formula as text, as in f"y ~ {controls}".'),
    (r"(?<![\w.])(?:i|ib?\d+|b\d+)\.[^\W\d]", _CATEGORIES),
    (r"(?<![\w.])c\.[^\W\d]", 'Numbers are continuous as they stand: leave out "c.".'),
    (r"(?i)(?<![\w.])(?:[LFD]\d*)+(?:\([\d/ ]+\))?\.(?:[^\W\d]|\()", _LAGS),
    (r"[=<>]\s*\.(?!\d)", "Test for a missing value with x.isna() or x.notna()."),
    (r"\bis\.na\b", "Test for a missing value with x.isna() or x.notna()."),
    (r"%in%|\bin\s+\d", "Write x in [1, 2], or x.between(1, 9)."),
    (r"&&|\|\|", 'Join conditions with "&" or "|".'),
    (r"~=", 'Write "!=" for not equal.'),
    (r"!(?!=)", 'Write "not" for "!".'),
    (r"^[^(]*(?<![=!<>])=(?!=)", 'Write "==" to compare.'),
    (r"\w\s*:\s*\)|\d\s*/\s*\d+\s*\)", "A lag range needs both ends as numbers, as in L(x, 1:2)."),
)
_FUNCTIONS = {
    "l lag f lead d diff shift": _LAGS,
    "factor": _CATEGORIES,
    "sw sw0 csw csw0": "It stands for several models: give the formula to pt.stepwise.",
    "mvsw": "List the models, as in sw0(a, b, a + b), and give the formula to pt.stepwise.",
    "sunab": 'Use pt.event_study with method="sun_abraham".',
    "bin": "Group the values with pd.cut(x, [0, 10, 20]) or x // 10.",
    "poly": "Write the powers out, as in x + I(x**2).",
    "ln": "Write log(x).",
    "ifelse cond": "Write np.where(condition, a, b).",
    "pmax pmin": "Write np.maximum(a, b) or np.minimum(a, b).",
    "missing mi": "Write x.isna() or x.notna().",
    "inlist": "Write x in [1, 2].",
    "inrange between": "Write x.between(1, 2).",
    "c": "Write a list as [1, 2], and a range of lags as 1:2.",
    "sd": "Write x.std().",
    "offset": "Subtract it from the outcome, as in I(y - z). fepois takes offset=.",
    "gmm iv": 'Instruments follow "|" in dpgmm.',
    "cumsum": "Build the column beforehand.",
}


def respell(text: str) -> str | None:
    """The remedy for foreign syntax, in text whose quotations are blanked."""
    return next((remedy for pattern, remedy in _SYNTAX if re.search(pattern, text)), None)


def respell_indicator(options: Collection[str]) -> str:
    """The remedy for options of fixest's i() that ours lacks."""
    if "bin" in options or "bin2" in options:
        return "Group the levels first, as in i(f.clip(-3, 3)), i(f // 10) or i(f.replace({'b': 'a'}))."
    if "keep" in options or "keep2" in options:
        return "List the levels to leave out instead, as in ref=[1, 2]."
    return "Write i(f), i(f, x, ref=level), or for two categories i(f, g, ref=level, ref2=level)."


def respell_function(name: str) -> str:
    for names, remedy in _FUNCTIONS.items():
        if name in names.split():
            return remedy
    return (
        f"Write np.{name}."
        if hasattr(np, name)
        else "Define it, and then give the formula to the estimator's function."
    )
