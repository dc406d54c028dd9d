"""Make users' text come out as typed in LaTeX, Markdown and plots."""

import re
import unicodedata

from paneltools.report.labels import typeset

_SIGNS = {
    **{"≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx", "×": "times", "±": "pm", "∞": "infty", "→": "to"},
    **{"∆": "Delta", "∑": "Sigma", "√": "surd", "∂": "partial", "′": "prime", "ς": "varsigma", "ϕ": "phi"},
    **{"ϵ": "epsilon", "ε": "varepsilon", "ℓ": "ell"},
}
_LATEX = {
    **{symbol: "\\" + symbol for symbol in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "'": r"\textquotesingle{}",
    "`": r"\textasciigrave{}",
    "[": "{[}",  # these two would be read as part of the line break before them
    "*": "{*}",
    "−": "$-$",
    **{sign: f"$\\{name}$" for sign, name in _SIGNS.items()},
    **{small: f"$_{digit}$" for digit, small in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{small: f"$^{digit}$" for digit, small in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{small: f"$_{letter}$" for small, letter in zip("ᵢⱼₜ₊₋", "ijt+-", strict=True)},
}
_GREEK_LIKE_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))


def _latex_character(character: str) -> str:
    if character in _LATEX:
        return _LATEX[character]
    if unicodedata.category(character) in ("Cc", "Zs", "Zl", "Zp"):
        return " "
    if character in _GREEK_LIKE_LATIN:
        return _GREEK_LIKE_LATIN[character]
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, "")):
        name = greek[2].lower().replace("lamda", "lambda")
        return f"$\\{name.capitalize() if greek[1] == 'CAPITAL' else name}$"
    return character


def escape_latex(text: str) -> str:
    return re.sub("-(?=-)", "-{}", "".join(map(_latex_character, unicodedata.normalize("NFC", text))))


def escape_markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|$~&#])", r"\\\1", " ".join(text.splitlines()))


def escape_plot(text: object) -> str:
    """matplotlib reads what lies between two dollar signs as mathematics."""
    return typeset(text, lambda part: part.replace("$", r"\$"))
