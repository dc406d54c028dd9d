"""The columns of fixest's i(): a dummy for each level, alone or times other variables."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from paneltools.core.errors import PanelError, check_size, listing
from paneltools.core.expression import Categories, Indicators, Value
from paneltools.core.formula import Factor, Term, term_name


def is_indicator(value: Value) -> bool:
    return isinstance(value, Categories) and isinstance(value.contrast, Indicators)


def indicator_columns(
    term: Term, values: Mapping[Factor, Value], has_constant: bool, nrows: int
) -> tuple[dict[str, np.ndarray], dict[Factor, Any]]:
    """The named columns of a term that holds an i(), and the bases of its factors."""
    widths = (
        len(value.levels) if isinstance(value, Categories) else value.size // nrows
        for value in map(values.__getitem__, term)
    )
    check_size(
        math.prod(widths) * nrows,
        f"The columns of {term_name(term)}",
        'Absorb so many categories after "|" in feols, as in firm or firm[x].',
    )
    parts, bases = [], {}
    for factor in term:
        value, left_out = values[factor], []
        if isinstance(value, Categories) and is_indicator(value):
            left_out = [_level(factor, value, ref) for ref in value.contrast.refs]
            if not left_out and has_constant and len(term) == 1:
                left_out = value.levels[:1]
        if left_out:
            bases[factor] = left_out[0] if len(left_out) == 1 else tuple(left_out)
        parts.append(_factor_columns(factor, value, left_out).items())
    columns = {}
    for combination in itertools.product(*parts):
        names, arrays = zip(*combination, strict=True)
        columns[":".join(names)] = math.prod(arrays[1:], start=arrays[0])
    return columns, bases


def _shown(level: Any) -> str:
    """A date without its midnight."""
    return level if isinstance(level, str) else str(level).removesuffix(" 00:00:00")


def _level(factor: Factor, value: Categories, ref: Any) -> Any:
    """The level that `ref` names. A date may be given as text."""
    for level in value.levels:
        if level == ref or _shown(level) == str(ref):
            return level
    raise PanelError(
        f"No row that is used has the level {ref!r} of {factor.name}. Choose ref= from {listing(value.levels)}."
    )


def _factor_columns(factor: Factor, value: Value, left_out: list[Any]) -> dict[str, np.ndarray]:
    if isinstance(value, np.ndarray):
        if value.ndim == 1:
            return {factor.label: value}
        return {f"{factor.label}[{at}]": column for at, column in enumerate(value.T)}
    is_condition = all(isinstance(level, bool | np.bool_) for level in value.levels)
    if not value.levels or (is_condition and not factor.code.startswith(("C(", "i("))):
        return {factor.label: np.array([*value.levels, np.nan], dtype=float)[value.codes]}
    if value.contrast is not None and not is_indicator(value):
        raise PanelError(f"Beside i(), {factor.name} cannot have a contrast. Write it as i(x, ref=...) too.")
    return {
        f"{factor.label}[{_shown(level)}]": np.where(value.codes < 0, np.nan, value.codes == code)
        for code, level in enumerate(value.levels)
        if level not in left_out
    }
