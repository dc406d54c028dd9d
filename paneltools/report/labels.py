"""Display names: a term's label from its variables', and labels that hold mathematics."""

import re
from collections.abc import Callable, Mapping
from typing import Any, Self

# A `Latex` label travels between these noncharacters, so that it can be joined to other text like any label.
_OPEN, _MIDDLE, _CLOSE = "\ufdd0", "\ufdd1", "\ufdd2"
_MARKED = re.compile(f"{_OPEN}([^{_OPEN}{_MIDDLE}]*){_MIDDLE}([^{_OPEN}{_CLOSE}]*){_CLOSE}")
_OPERATOR = re.compile(r"([LF])(\d+)\.(.+)|D\.(.+)")


class Latex(str):
    r"""A label with mathematics. LaTeX tables and plots take `latex` unescaped, and other formats take `text`.

    Any other label is printed as typed, dollar signs and all. Plots know only matplotlib's part of LaTeX.

    Examples
    --------
    >>> fit = pt.feols("ik ~ cfk | firm", pt.datasets.investment_panel(firms=100))
    >>> table = pt.table(fit, labels={"cfk": pt.Latex(r"$CF / K$", text="CF / K")})
    >>> table.cells.index[0], "$CF / K$" in table.to_latex()
    ('CF / K', True)
    """

    latex: str

    def __new__(cls, latex: str, text: str | None = None) -> Self:
        label = super().__new__(cls, latex if text is None else text)
        label.latex = str(latex)
        return label


def marked(label: object) -> str:
    """Any label as text that keeps its mathematics."""
    return f"{_OPEN}{label.latex}{_MIDDLE}{label!s}{_CLOSE}" if isinstance(label, Latex) else str(label)


def plain(label: Any) -> Any:
    """The label for formats without mathematics. What is not text stays as it is."""
    return _MARKED.sub(r"\2", label) if isinstance(label, str) else label


def has_mathematics(text: str) -> bool:
    return _OPEN in text


def words(text: str) -> list[str]:
    """The words with their spaces. A label with mathematics, or a short quotation, is one word."""
    return re.findall(rf"(?:{_OPEN}[^{_CLOSE}]*{_CLOSE}|(?<!\w)'[^']{{1,30}}'(?!\w)|[^ ])+ *| +", text)


def typeset(label: object, escape: Callable[[str], str]) -> str:
    """The label with its mathematics as given, and the rest escaped."""
    parts = _MARKED.split(marked(label))  # text, mathematics, its stand-in, text, ...
    return "".join(part if at % 3 else escape(part) for at, part in enumerate(parts) if at % 3 != 2)


def labelled(name: Any, labels: Mapping[Any, str]) -> str:
    """A term's own label, or one built from its variables': L1.x is "X (t-1)", and a:b is "A × B"."""
    if name in labels or not isinstance(name, str):
        return marked(labels.get(name, name))
    if quoted := re.fullmatch(r"""Q\((["'])([^"']*)\1\)""", name):
        return marked(labels.get(quoted[2], quoted[2]))
    factors = re.split(r":(?![^(\[]*[)\]])", name)
    if len(factors) > 1:
        shown = [labelled(factor, labels) for factor in factors]
        return name if shown == factors else " × ".join(shown)
    part = re.fullmatch(r"(?:C\((\w+).*\)|(.+?))\[(?:T\.)?(.+)\]", name)
    if part and (variable := part[1] or part[2]) in labels:
        return f"{marked(labels[variable])} [{part[3]}]"
    if (call := re.fullmatch(r"(?:np\.)?(log|exp|sqrt)\((\w+)\)", name)) and call[2] in labels:
        return f"{call[1]}({marked(labels[call[2]])})"
    found = _OPERATOR.fullmatch(name)
    inner = found and (found[3] or found[4])
    if not found or not inner or (label := labelled(inner, labels)) == inner:
        return marked(name)
    return f"Δ {label}" if found[4] else f"{label} (t{'−' if found[1] == 'L' else '+'}{found[2]})"
