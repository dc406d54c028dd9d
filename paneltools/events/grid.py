"""What the methods that compare entities' changes between two periods share."""

import numpy as np

from paneltools.core.columns import factorize
from paneltools.core.errors import check_size
from paneltools.core.panel import Panel
from paneltools.regression.absorb import Absorber
from paneltools.regression.groups import Groups, crossed
from paneltools.regression.sample import Sample, Variables


def rows_by_period(sample: Sample) -> dict[int, np.ndarray]:
    """For each period of the sample, in order, each entity's row in the panel, or -1."""
    panel = sample.panel
    codes, periods = factorize(panel.periods[sample.rows])
    check_size(len(periods) * len(panel.entities), "The grid of periods and entities", "Keep fewer periods.")
    row_of = np.full((len(periods), len(panel.entities)), -1)
    row_of[codes, panel.entity_codes[sample.rows]] = sample.positions
    return dict(zip(periods.tolist(), row_of, strict=True))


def entity_rows(panel: Panel, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The entities of these rows, and one of the rows for each."""
    row_of = np.full(len(panel.entities), -1)
    row_of[panel.entity_codes[rows]] = rows
    return np.flatnonzero(row_of >= 0), row_of[row_of >= 0]


def unabsorbed(sample: Sample) -> list[str]:
    """The formula's effects that are constant neither within entities nor within periods."""
    panel, names = sample.panel, sample.variables.model.effect_names
    keys = [Groups.of(panel.codes(str(name))[0][sample.rows]) for name in (panel.entity, panel.time)]
    pairs = zip(names, sample.effects, strict=True)
    return [name for name, effect in pairs if not any(key.is_nested_in(effect) for key in keys)]


def cohort_resids(variables: Variables, cohorts: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The outcome less entity effects and each cohort's own period effects. cohorts: (panel row,)."""
    panel = variables.panel
    cells = crossed(factorize(cohorts[rows])[0], panel.periods[rows] - panel.periods.min())
    weights = None if variables.weights is None else variables.weights[rows]
    values = (variables.outcome[rows] - variables.outcome[rows].mean())[None]
    squares = values**2 @ (np.ones(len(rows)) if weights is None else weights)
    Absorber([Groups.of(panel.entity_codes[rows]), Groups.of(cells)], weights).remove(values, squares)
    return values[0]
