"""Evaluate a model's terms and lay them out as the block matrices of a `Sample`."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from paneltools.core.design import Design, design, variable
from paneltools.core.errors import PanelError, check_size
from paneltools.core.formula import Terms, term_name
from paneltools.core.linalg import rounding_noise
from paneltools.core.panel import Panel
from paneltools.core.snapshot import Snapshot
from paneltools.gmm.blocks import BlockMatrix, Entry
from paneltools.gmm.instruments import InstrumentGroup
from paneltools.gmm.model import Model
from paneltools.gmm.sample import Sample
from paneltools.gmm.transforms import Transform, first_step_matrix

MAX_MOMENTS = 8_000  # under one weight: a square matrix of 0.5 GiB, factorised several times
MAX_PERIODS = 2_000

Column = dict[int, np.ndarray]  # one column of a block matrix: {slot: value by entity}


class Grid:
    """Puts the rows of a panel on its calendar: (period, entity)."""

    def __init__(self, panel: Panel, extra_periods: int = 0) -> None:
        panel.require("A dynamic panel model")
        calendar = panel.calendar
        self.first = int(calendar.numbers[0])
        nperiods = int(calendar.numbers[-1]) - self.first + 1
        if nperiods > MAX_PERIODS:
            raise PanelError(
                f"The calendar runs from {calendar.labels[0]} to {calendar.labels[-1]}, which is {nperiods:,} "
                f"periods; the limit is {MAX_PERIODS:,}. {calendar.describe()}. Look for a mistyped period."
            )
        self.shape = nperiods + extra_periods, len(panel.entities)
        check_size(self.shape[0] * self.shape[1], "A grid of periods by entities", "Use fewer of either.")
        self.cells = (panel.periods - self.first) * self.shape[1] + panel.entity_codes

    def __call__(self, values: np.ndarray, fill: float = 0) -> np.ndarray:
        grid = np.full(self.shape, fill, dtype=values.dtype)
        grid.ravel()[self.cells] = values
        return grid


def dummy_name(panel: Panel, period: int) -> str:
    return f"{panel.time}[{panel.calendar.label(period)}]"


def _zero_filled(grid: np.ndarray) -> np.ndarray:
    np.copyto(grid, 0.0, where=np.isnan(grid))
    return grid


class _Columns:
    """Turns a variable's values by row into its column of the stacked equations."""

    def __init__(self, grid: Grid, transform: Transform, level_rows: np.ndarray | None) -> None:
        self.grid, self.transform, self.level_rows = grid, transform, level_rows
        self.nperiods = grid.shape[0]
        self.used = transform.used if level_rows is None else np.vstack([transform.used, level_rows])

    def stacked(self, values: np.ndarray) -> Column:
        levels = _zero_filled(self.grid(values))
        column = dict(enumerate(self.transform(levels)))
        return column if self.level_rows is None else column | dict(enumerate(levels, self.nperiods))

    def only(self, column: Column, eq: str) -> Column:
        """The part of a column that lies in the equation `eq`."""
        wanted = {"both": (False, True), "diff": (False,), "level": (True,)}[eq]
        return {slot: row for slot, row in column.items() if (slot >= self.nperiods) in wanted}

    def automatic(self, periods: Iterable[int], intercept: bool) -> list[Column]:
        """The dummies of these periods, then the constant."""
        ones = np.ones(self.grid.shape[1])
        columns = [self.transform.dummy(period) for period in periods]
        if self.level_rows is not None:
            for column, period in zip(columns, periods, strict=True):
                column[self.nperiods + period] = ones
        return columns + [dict.fromkeys(range(self.nperiods, 2 * self.nperiods), ones)] * intercept

    def matrix(self, columns: list[Column]) -> BlockMatrix:
        entries = ((slot, at, row) for at, column in enumerate(columns) for slot, row in column.items())
        return BlockMatrix(entries, self.used, len(columns))


def lay_out(model: Model, panel: Panel, scope: Mapping[str, Any]) -> Sample:
    grid = Grid(panel)
    outcomes, regressors = (
        [variable(y, panel, scope) for y, _ in model.equations],
        design(model.regressors, panel, scope),
    )
    group_designs = [design(group.terms, panel, scope) for group in model.groups]
    variables = _variables(model, outcomes, regressors)
    complete = variables.complete & design(Terms(model.also_required), panel, scope).complete
    inside = grid(panel.inside)
    transform, complete_levels = _rows(model, grid, complete, group_designs, inside)
    if not transform.used.any():
        raise _no_rows(panel, [variables, *group_designs])
    level_rows = complete_levels & inside if model.system else None
    columns = _Columns(grid, transform, level_rows)

    entering = transform.entering if level_rows is None else transform.entering | level_rows
    read = entering.ravel()[grid.cells]
    variables = _variables(model, outcomes, regressors.within(read))
    group_designs = [
        d.within(read) if g.lags is None else d for g, d in zip(model.groups, group_designs, strict=True)
    ]
    # The first period is the base, unless a system lacks its constant.
    periods = np.flatnonzero(entering.any(axis=1)).tolist() if model.time_effects else []
    base = [periods.pop(0)] if periods and model.regressors.intercept else []
    planned = [_GmmColumns(g, d, columns) for g, d in zip(model.groups, group_designs, strict=True)]
    _refuse_too_many(model, sum(plan.count for plan in planned) + len(periods) + model.intercept)
    if model.transform == "fod":
        check_size(len(periods) ** 2 / 2 * grid.shape[1], "The period dummies", 'Use transform="fd".')

    automatic = columns.automatic(periods, model.intercept)
    stacked = {n: columns.stacked(v) for n, v in zip(variables.names, variables.columns, strict=True)}
    variable_matrix = columns.matrix([*stacked.values(), *automatic])
    differences = variable_matrix
    if model.transform == "fod":
        differenced = _Columns(grid, Transform(transform.complete, "fd", inside), None)
        parts = [*map(differenced.stacked, variables.columns), *differenced.automatic(periods, False)]
        differences = differenced.matrix(parts + [{}] * model.intercept)

    own_instruments = [columns.only(column, "level" if model.system else "diff") for column in automatic]
    if (
        level_rows is not None
    ):  # a period that the subset leaves without level rows needs its transformed dummy
        lost = [one for one in (*base, *periods) if complete_levels[one].any() and not level_rows[one].any()]
        own_instruments += map(transform.dummy, lost)
    instruments, group_of, is_level_gmm = _instruments(planned, stacked, own_instruments, columns)
    first_step = first_step_matrix(grid.shape[0], model.transform, model.system, model.h)
    columns_of_term: dict[str, list[int]] = {}
    for at, term in enumerate(variables.terms):
        columns_of_term.setdefault(term_name(term), []).append(at)
    dummies = [dummy_name(panel, grid.first + period) for period in periods]
    if base:
        panel.learned.record_dummies("periods", dummies, grid.first + base[0])
    counted = transform.complete & inside if level_rows is None else level_rows
    noise = [
        (model.error_variance_ratio + model.system) * rounding_noise(one, read) for one in variables.columns
    ]
    return Sample(
        model=model,
        instruments=instruments,
        variables=variable_matrix,
        differences=differences,
        names=[*variables.names, *dummies, *["Intercept"] * model.intercept],
        columns_of_term=columns_of_term,
        automatic=list(range(len(stacked), len(stacked) + len(automatic))),
        noise=np.r_[noise, np.zeros(len(automatic))],
        group_of_instrument=group_of,
        is_level_gmm=is_level_gmm,
        first_step=first_step,
        partners=instruments.pattern.partners(first_step),
        clusters=None if model.cluster in (None, panel.entity) else panel.unit_groups(str(model.cluster)),
        rows_by_entity=np.array([np.bincount(panel.entity_codes), inside.sum(axis=0), counted.sum(axis=0)]),
        cells=grid.cells,
        first_period=grid.first,
        source=Snapshot.of(panel),
    )


def _variables(model: Model, outcomes: list[np.ndarray], rest: Design) -> Design:
    """The dependent variables, then every other term of any equation."""
    dependents = [(factor,) for factor, _ in model.equations]
    names = [*map(term_name, dependents), *rest.names]
    return Design(names, [*outcomes, *rest.columns], [*dependents, *rest.terms], rest.nrows)


def _rows(
    model: Model, grid: Grid, complete: np.ndarray, designs: list[Design], inside: np.ndarray
) -> tuple[Transform, np.ndarray]:
    """The transform with its rows, and the rows that are complete in levels. Only iv terms can cost a row."""
    for_transform, for_levels = complete.copy(), complete.copy()
    for group, values in zip(model.groups, designs, strict=True):
        if group.lags is None:
            known = values.complete
            if group.eq != "level" or model.transform == "fod":
                for_transform &= known
            if group.eq != "diff":
                for_levels &= known
    return Transform(grid(for_transform), model.transform, inside), grid(for_levels)


def _no_rows(panel: Panel, designs: list[Design]) -> PanelError:
    pairs = (pair for one in designs for pair in zip(one.names, one.columns, strict=True))
    empty = [name for name, values in pairs if np.isnan(values).all()]
    cause = f"{empty[0]} is missing in every row. " if empty else ""
    if not panel.inside.all():
        cause += f"The subset has {panel.inside.sum():,} rows. "
    return PanelError(
        "Too few periods: no entity has the two complete rows, lags included, that removing its effect "
        f"takes. {cause}{panel.calendar.describe()}. Use fewer lags, or data with more periods."
    )


def _refuse_too_many(model: Model, count: int) -> None:
    moments = count * (len(model.equations) if model.joint else 1)
    if moments > MAX_MOMENTS:
        raise PanelError(
            f"The model has {moments:,} instruments under one weight, and the limit is {MAX_MOMENTS:,}. Use "
            "collapse=True, or a last lag: gmm(y, 2:4) in dpgmm, instrument_lags=(2, 4) in pvar."
        )


class _GmmColumns:
    """A group's columns: counted first, so that a set too large is refused before it is built."""

    def __init__(self, group: InstrumentGroup, values: Design, columns: _Columns) -> None:
        self.group, self.values, self.columns = group, values, columns
        self.reaches = {}  # level -> {date: the periods whose values instrument it}
        self.count = len(values.names) * (group.lags is None)
        nperiods = columns.nperiods
        for level in (False, True)[: len(columns.used) // nperiods]:
            if (lags := group.lag_range(level)) is None:
                continue
            first, last = lags[0], nperiods if lags[1] is None else lags[1]
            dates = np.flatnonzero(columns.used[level * nperiods :][:nperiods].any(axis=1)).tolist()
            reach = {t: range(max(t - last, int(level)), min(t - first + 1, nperiods)) for t in dates}
            self.reaches[level] = reach
            widths = [len(periods) for periods in reach.values()]
            self.count += len(values.names) * (max(widths, default=0) if group.collapse else sum(widths))

    def entries(self, level: bool) -> Iterator[tuple[int, tuple[int, ...], np.ndarray]]:
        """(slot, key, values), where entries with one key share a column."""
        offset = level * self.columns.nperiods
        for number, values in enumerate(self.values.columns):
            grid = self.columns.grid(values, np.nan)
            if level:
                grid = np.diff(grid, axis=0, prepend=np.nan)
            rows = [row if row.any() else None for row in _zero_filled(grid)]
            for date, periods in self.reaches[level].items():
                for period in periods:
                    if (row := rows[period]) is not None:
                        key = (number, date - period) if self.group.collapse else (date, number, period)
                        yield offset + date, key, row


def _instruments(
    planned: list[_GmmColumns], stacked: dict[str, Column], automatic: list[Column], columns: _Columns
) -> tuple[BlockMatrix, np.ndarray, np.ndarray]:
    """The instrument matrix, each column's group, and which columns are gmm ones of the level equation."""
    entries: list[Entry] = []
    kinds: list[tuple[int, bool]] = []

    def add(column: Column, group: int) -> None:
        entries.extend((slot, len(kinds), row) for slot, row in column.items())
        kinds.append((group, False))

    for number, plan in enumerate(planned):
        if plan.group.lags is None:
            for name, values in zip(plan.values.names, plan.values.columns, strict=True):
                add(columns.only(stacked.get(name) or columns.stacked(values), plan.group.eq), number)
        for level in plan.reaches:
            keyed = list(plan.entries(level))
            column_of = {key: at for at, key in enumerate(sorted({key for _, key, _ in keyed}), len(kinds))}
            entries += [(slot, column_of[key], row) for slot, key, row in keyed]
            kinds += [(number, level)] * len(column_of)
    for column in automatic:
        add(column, -1)
    group_of = np.array([group for group, _ in kinds], dtype=int)
    return BlockMatrix(entries, columns.used, len(kinds)), group_of, np.array([level for _, level in kinds])
