"""Read a test's formula and data as an estimator would."""

import numpy as np
import pandas as pd

from paneltools.core.design import variable
from paneltools.core.errors import PanelError
from paneltools.core.formula import Factor, Terms, parse_terms, split_outside_brackets, term_name
from paneltools.core.keys import Entity, hashable_entity
from paneltools.core.panel import Panel
from paneltools.core.scope import Scope
from paneltools.core.spec import Spec


def open_panel(
    formula: str, data: pd.DataFrame, subset: str | None, entity: Entity, time: str | None
) -> tuple[Panel, Scope]:
    """The panel with its subset, and the caller's names that the texts use."""
    scope = Scope.of_caller([formula, f"I({subset})"])
    return Spec(subset=subset, entity=hashable_entity(entity), time=time, _scope=scope)._panel(data), scope


def single_factors(terms: Terms, purpose: str) -> list[Factor]:
    """The terms of a test that takes plain variables."""
    if not terms or not terms.intercept:
        raise PanelError(f'{purpose} needs variables joined by "+", and its constant cannot be removed.')
    for term in terms:
        if len(term) > 1:
            raise PanelError(f"{purpose} takes no interaction such as {term_name(term)}. Write I(a * b).")
    return [term[0] for term in terms]


def parse_variables(text: str, purpose: str) -> list[Factor]:
    """The variables of "y + D(y)"."""
    if not isinstance(text, str) or len(split_outside_brackets(text, "~")) > 1:
        raise PanelError(f'{purpose} first takes its variables as one text, such as "y + x", without a "~".')
    return single_factors(parse_terms(text), purpose)


def read_series(factors: list[Factor], panel: Panel, scope: Scope) -> dict[str, np.ndarray]:
    return {factor.name: variable(factor, panel, scope) for factor in factors}
