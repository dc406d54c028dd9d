"""Keeping single entities out of a file, where a result's own names and texts would carry them in."""

import re
from typing import Any

import pandas as pd

from paneltools.core.errors import PanelError
from paneltools.core.result import Result, flat_names
from paneltools.resample.draws import BootstrapResult

# An error that a warning quotes may point at a row and give its value, as in "but is 2 at firm 17, year 1980".
_QUOTED_ERROR = re.compile(
    r"(is left out\.|no standard errors\.|cause \([\d,]+\):) .*(?:first:|\bat) (?!least|most).*", re.DOTALL
)
_POINTER = re.compile(r" \(the first: (?:[^()]|\([^()]*\))*\)")


def without_rows(value: Any) -> Any:
    """A record whose texts point at no row of the data."""
    if isinstance(value, dict):
        return {key: without_rows(one) for key, one in value.items()}
    if isinstance(value, list):
        return [one if type(one) is float else without_rows(one) for one in value]
    if not isinstance(value, str):
        return value
    return _QUOTED_ERROR.sub(r"\1 (The error is not saved, as it may name a row.)", _POINTER.sub("", value))


def entity_column(result: Result) -> str | None:
    """The name of the data's entities. A loaded result has none."""
    fit = result.fit if isinstance(result, BootstrapResult) else result
    return None if fit._entity is None else str(fit._entity)


def refuse_entity_estimates(result: Result, index: pd.Index) -> None:
    """A coefficient on an entity's dummy is that entity's own value, under its label."""
    if (entity := entity_column(result)) is None:
        return
    column = re.escape(entity)
    dummy = re.compile(rf"""(?:^|[:.])(?:C\((?:Q\(.)?{column}\b.*\)|Q\(.{column}.\)|{column})\[""")
    if entity in index.names or any(map(dummy.search, flat_names(index))):
        raise PanelError(
            f"This result has an estimate for each {entity}, and a file holds nothing of single entities. Absorb "
            f'them, as in "y ~ x | {entity}", or keep tidy() as a table.'
        )


def refuse_entity_groups(by: Any, fits: list[Result]) -> None:
    if any(fit.nentities == 1 or (by is not None and by == entity_column(fit)) for fit in fits):
        raise PanelError(
            "One of these groups is a single entity, and a file holds nothing of single entities. Use larger "
            "groups, or keep tidy() as a table."
        )
