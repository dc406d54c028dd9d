"""Which rows a table shows, in what order, and under what labels."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from paneltools.core.errors import as_names, unknown
from paneltools.report.labels import labelled
from paneltools.tables.fits import Equation


def merged(sequences: Iterable[Sequence[str]], last: Sequence[str] = ()) -> list[str]:
    """All names in order of appearance, but a new lag or horizon beside the others of its variable."""
    names: list[str] = []
    for name in dict.fromkeys(name for sequence in sequences for name in sequence):
        variable, lag = _variable_and_lag(name)
        kin = [
            (at, _variable_and_lag(other)[1])
            for at, other in enumerate(names)
            if variable in other and _variable_and_lag(other)[0] == variable
        ]
        later = [at for at, other in kin if other > lag]
        names.insert(later[0] if later else kin[-1][0] + 1 if kin else len(names), name)
    return sorted(names, key=lambda name: name in last)


def _variable_and_lag(name: str) -> tuple[str, int]:
    if horizon := re.fullmatch(r"(.+\[)(-?\d+)\]", name):
        return horizon[1], int(horizon[2])
    found = re.fullmatch(r"([LF])(\d+)\.([^:]+)", name)
    return (found[3], int(found[2]) * (1 if found[1] == "L" else -1)) if found else (name, 0)


def matching(patterns: Sequence[str], names: Sequence[str], what: str) -> list[str]:
    """The names that the patterns pick, in the patterns' order. * stands for any text."""
    picked = []
    for pattern in patterns:
        expression = re.compile(".*".join(map(re.escape, pattern.split("*"))), re.DOTALL)
        matches = [pattern] if pattern in names else list(filter(expression.fullmatch, names))
        if not matches:
            raise unknown(what, pattern, names)
        picked += matches
    return list(dict.fromkeys(picked))


def shown_terms(equations: list[Equation], keep: Any, drop: Any, order: Any) -> list[str]:
    """The terms that `keep`, `drop` and `order` choose."""
    terms = merged((list(equation.estimates.index) for equation in equations), last=["Intercept"])
    if keep is None:
        visible = {
            term for equation in equations for term in equation.estimates.index if term not in equation.hidden
        }
        shown = [term for term in terms if term in visible]
    else:
        shown = matching(as_names("keep", keep), terms, "term")
    dropped = set(matching(as_names("drop", drop), terms, "term"))
    first = [term for term in matching(as_names("order", order), terms, "term") if term in shown]
    return [term for term in dict.fromkeys(first + shown) if term not in dropped]


def estimate_rows(
    equations: list[Equation], terms: list[str], labels: Mapping[str, str]
) -> list[tuple[str, list[Any]]]:
    """Each row's label and estimates. Terms with one label share a row, if no column has both."""
    by_term = [dict(zip(own.estimates.index, own.estimates.itertuples(), strict=True)) for own in equations]
    rows: list[tuple[str, list[Any]]] = []
    for term in terms:
        label, estimates = labelled(term, labels), [column.get(term) for column in by_term]
        for other, taken in rows:
            if other == label and not any(old and new for old, new in zip(taken, estimates, strict=True)):
                taken[:] = [old or new for old, new in zip(taken, estimates, strict=True)]
                break
        else:
            rows.append((label, estimates))
    return rows
