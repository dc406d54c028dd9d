"""Make users' text come out as typed in LaTeX, Markdown and plots."""

import re
import sys
import unicodedata

from paneltools.report.labels import Latex, marked, typeset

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
    "`": r"\textasciigrave{}",
    "[": "{[}",  # these two would be read as part of the line break before them
    "*": "{*}",
    "−": "$-$",
    **{sign: f"$\\{name}$" for sign, name in _SIGNS.items()},
    **{small: f"$_{digit}$" for digit, small in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{small: f"$^{digit}$" for digit, small in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{small: f"$_{letter}$" for small, letter in zip("ᵢⱼₜ₊₋", "ijt+-", strict=True)},
}
_ACCENTS = {"\u0302": "hat", "\u0303": "tilde", "\u0304": "bar", "\u0305": "bar", "\u0307": "dot"}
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


def _accented(match: re.Match[str]) -> str:
    """A letter under a combining mark is a symbol, unless it is a Latin letter within a word."""
    letter, composed = match[1], unicodedata.normalize("NFC", match[0])
    neighbours = match.string[max(match.start() - 1, 0) : match.start()] + match.string[match.end() :][:1]
    if letter.isascii() and len(composed) == 1 and any(map(str.isalpha, neighbours)):
        return composed
    return marked(Latex(f"$\\{_ACCENTS[match[2]]}{{{_latex_character(letter).strip('$')}}}$", text=""))


def _latex_text(text: str) -> str:
    escaped = "".join(map(_latex_character, unicodedata.normalize("NFC", text)))
    escaped = re.sub(r"(?<![^\s(])'(?=\w.*'(?!\w))", "`", escaped)  # a quotation opens
    return re.sub("([-'])(?=\\1)", r"\1{}", escaped)


def escape_latex(text: str) -> str:
    accents = rf"([A-Za-zΑ-ω])([{''.join(_ACCENTS)}])"
    return typeset(text, lambda part: typeset(re.sub(accents, _accented, part), _latex_text))


def escape_markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|$~&#])", r"\\\1", " ".join(text.splitlines()))


def markdown_paragraph(text: str) -> str:
    """Escaped text that does not open a list, a rule or a block of code."""
    return re.sub(r"^(?=[-+])|^\d+(?=[.)](?:\s|$))", r"\g<0>\\", escape_markdown(text).lstrip())


def printable(text: str) -> str:
    """Text that the standard output can encode: Windows sends output to a file in cp1252."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    for sign, stand_in in (("−", "-"), ("Δ", "D"), ("×", "x")):
        if not sign.encode(encoding, "ignore"):
            text = text.replace(sign, stand_in)
    return text.encode(encoding, "backslashreplace").decode(encoding)


def escape_plot(text: object) -> str:
    """matplotlib reads what lies between two dollar signs as mathematics."""
    return typeset(text, lambda part: part.replace("$", r"\$"))
