"""Which rows a table shows, in what order, and under what labels."""

import re
from collections.abc import Iterable, Mapping, Sequence

from paneltools.core.errors import unknown

_OPERATOR = re.compile(r"([LF])(\d+)\.(.+)|D\.(.+)")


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


def labelled(name: str, labels: Mapping[str, str]) -> str:
    """A term's own label, or one built from its variables': L1.x is "X (t-1)", and a:b is "A × B"."""
    if name in labels:
        return str(labels[name])
    if quoted := re.fullmatch(r"""Q\((["'])([^"']*)\1\)""", name):
        return str(labels.get(quoted[2], quoted[2]))
    factors = re.split(r":(?![^(\[]*[)\]])", name)
    if len(factors) > 1:
        shown = [labelled(factor, labels) for factor in factors]
        return name if shown == factors else " × ".join(shown)
    if (part := re.fullmatch(r"(?:C\((\w+).*\)|(.+?))\[(?:T\.)?(.+)\]", name)) and (
        part[1] or part[2]
    ) in labels:
        return f"{labels[part[1] or part[2]]} [{part[3]}]"
    found = _OPERATOR.fullmatch(name)
    inner = found and (found[3] or found[4])
    if not found or not inner or (label := labelled(inner, labels)) == inner:
        return name
    return f"Δ {label}" if found[4] else f"{label} (t{'−' if found[1] == 'L' else '+'}{found[2]})"
