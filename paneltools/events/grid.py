"""What the methods that compare entities' changes between two periods share."""

import numpy as np

from paneltools.core.columns import factorize
from paneltools.core.errors import check_size
from paneltools.core.panel import Panel
from paneltools.regression.absorb import Absorber
from paneltools.regression.groups import Groups
from paneltools.regression.sample import Sample, Variables


def sample_grid(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """The sample's periods, in order; and (period, entity) the rows in the panel, -1 where it has none."""
    panel = sample.panel
    times = panel.codes(str(panel.time))[0][sample.rows]
    codes, periods = Groups.of(times).codes, panel.calendar.numbers[np.flatnonzero(np.bincount(times))]
    check_size(len(periods) * len(panel.entities), "The grid of periods and entities", "Keep fewer periods.")
    row_of = np.full((len(periods), len(panel.entities)), -1)
    row_of[codes, panel.entity_codes[sample.rows]] = sample.positions
    return periods, row_of


def entity_rows(panel: Panel, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The entities of these rows, and one of the rows for each."""
    row_of = np.full(len(panel.entities), -1)
    row_of[panel.entity_codes[rows]] = rows
    return np.flatnonzero(row_of >= 0), row_of[row_of >= 0]


def unabsorbed(sample: Sample) -> list[str]:
    """The formula's effects that are constant neither within entities nor within periods."""
    panel, names = sample.panel, sample.variables.model.effect_names
    keys = panel.entity, panel.time
    return [
        name
        for name, effect in zip(names, sample.effects, strict=True)
        if name not in keys
        and not any(Groups.of(panel.codes(str(key))[0][sample.rows]).is_nested_in(effect) for key in keys)
    ]


def cohort_resids(variables: Variables, cohorts: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The outcome less entity effects and each cohort's own period effects. cohorts: (panel row,)."""
    panel = variables.panel
    entities, own_rows = entity_rows(panel, rows)
    codes, labels = factorize(cohorts[own_rows])
    cohort_of = np.zeros(len(panel.entities), dtype=np.min_scalar_type(len(labels)))  # small codes sort fast
    cohort_of[entities] = codes
    by_row, resids = cohort_of[panel.entity_codes[rows]], np.empty(len(rows))
    keys = [panel.codes(str(name))[0] for name in (panel.entity, panel.time)]
    for at in np.split(np.argsort(by_row, kind="stable"), np.cumsum(np.bincount(by_row))[:-1]):
        own = rows[at]
        weights = None if variables.weights is None else variables.weights[own]
        values = variables.outcome[own][None]
        values -= values.mean()
        squares = (values**2 if weights is None else values**2 * weights).sum(axis=1)
        effects = [Groups.of(key[own]) for key in keys]
        Absorber(effects, weights).remove(values, squares)
        resids[at] = values[0]
    return resids
