"""Lay a model out as the block matrices of a `Sample`: first survey the entities, then fix one pattern for all."""

import itertools
from collections.abc import Iterator, Mapping
from operator import attrgetter
from typing import Any

import numpy as np

from paneltools.core.errors import PanelError, check_size
from paneltools.core.formula import term_name
from paneltools.core.panel import Panel
from paneltools.core.pieces import Pieces, total
from paneltools.core.snapshot import Snapshot
from paneltools.core.spread import SpreadPanel, pieces_of
from paneltools.gmm.advice import advice_for_rows
from paneltools.gmm.blocks import BlockMatrix, Entry, Origin
from paneltools.gmm.chunks import Layout
from paneltools.gmm.grids import Column, blocks_of, check_grid, span_of
from paneltools.gmm.instruments import InstrumentGroup
from paneltools.gmm.model import Model
from paneltools.gmm.sample import Sample
from paneltools.gmm.shard import (
    Findings,
    Named,
    Roles,
    Shard,
    Survey,
    make_shard,
    pooled_levels,
    seen_levels,
    term_lists,
)
from paneltools.gmm.transforms import dummy_dates, first_step_matrix

MAX_MOMENTS = 8_000  # under one weight: a square matrix of 0.5 GiB, factorised several times

Slots = dict[int, Origin]  # one column of a block matrix


class Grid:
    """Puts the rows of a panel on its calendar: (period, entity)."""

    def __init__(self, panel: Panel, extra_periods: int = 0) -> None:
        span = span_of(panel)
        self.first, self.shape = span.start, (len(span) + extra_periods, len(panel.entities))
        check_grid(*self.shape)
        self.cells = (panel.periods - self.first) * self.shape[1] + panel.entity_codes

    def __call__(self, values: np.ndarray, fill: float = 0) -> np.ndarray:
        grid = np.full(self.shape, fill, dtype=values.dtype)
        grid.ravel()[self.cells] = values
        return grid


def dummy_name(panel: Panel | SpreadPanel, period: int) -> str:
    return f"{panel.time}[{panel.calendar.label(period)}]"


class _Columns:
    """Says where a variable's column of the stacked equations comes from."""

    def __init__(self, kind: str, transformed: np.ndarray, level: np.ndarray | None) -> None:
        self.kind, self.nperiods, self.system = kind, len(transformed), level is not None
        self.is_live = transformed if level is None else np.r_[transformed, level]  # by slot

    def stacked(self, column: Column, top: str = "transformed") -> Slots:
        """`top` is the kind of sheet that the transformed equation reads."""
        kinds = (top, "level")[: 1 + self.system]
        origins = (((kind, column), period) for kind in kinds for period in range(self.nperiods))
        return dict(enumerate(origins))

    def only(self, column: Slots, eq: str) -> Slots:
        """The part of a column that lies in the equation `eq`."""
        wanted = {"both": (False, True), "diff": (False,), "level": (True,)}[eq]
        return {slot: row for slot, row in column.items() if (slot >= self.nperiods) in wanted}

    def dummy(self, period: int) -> Slots:
        """In the transformed equation."""
        dates = dummy_dates(period, self.nperiods, self.kind)
        return {date: (("dummy", period), row) for row, date in enumerate(dates)}

    def automatic(self, periods: list[int], intercept: bool) -> list[Slots]:
        """The dummies of these periods, then the constant."""
        ones, columns = (("constant", None), 0), [self.dummy(period) for period in periods]
        if self.system:
            for column, period in zip(columns, periods, strict=True):
                column[self.nperiods + period] = ones
        if intercept:
            columns.append(dict.fromkeys(range(self.nperiods, len(self.is_live)), ones))
        return columns

    def matrix(self, columns: list[Slots]) -> BlockMatrix:
        entries = ((slot, at, row) for at, column in enumerate(columns) for slot, row in column.items())
        return BlockMatrix(entries, self.is_live, len(columns))

    def variables(self, roles: Roles, periods: list[int], intercept: bool) -> BlockMatrix:
        typed = [self.stacked(one.column) for one in roles.variables]
        return self.matrix(typed + self.automatic(periods, intercept))


def lay_out(model: Model, panel: Panel | SpreadPanel, scope: Mapping[str, Any]) -> Sample:
    span = span_of(panel)
    shards, findings = _shards(model, panel, scope, span)
    roles, survey = findings[0].roles, total(one.survey for one in findings)
    if not survey.transformed.any():
        raise _no_rows(model, panel, roles, survey)
    columns = _Columns(model.transform, survey.transformed, survey.level if model.system else None)

    # The first period is the base, unless a system lacks its constant.
    periods = np.flatnonzero(survey.entering).tolist() if model.time_effects else []
    base = [periods.pop(0)] if periods and model.regressors.intercept else []
    nonzero = np.split(survey.nonzero, np.cumsum([len(group) for group in roles.groups]), axis=1)
    planned = [
        _GmmColumns(*group, columns) for group in zip(model.groups, roles.groups, nonzero, strict=False)
    ]
    _refuse_too_many(model, shards, sum(plan.count for plan in planned) + len(periods) + model.intercept)
    if model.transform == "fod":
        check_size(len(periods) ** 2 / 2 * findings[0].nentities, "The period dummies", 'Use transform="fd".')

    variables = differences = columns.variables(roles, periods, model.intercept)
    if model.transform == "fod":
        differences = _Columns("fd", survey.differenced, None).variables(roles, periods, model.intercept)
    automatic = columns.automatic(periods, model.intercept)
    own_instruments = [columns.only(column, "level" if model.system else "diff") for column in automatic]
    if model.system:  # a period that the subset leaves without level rows needs its transformed dummy
        lost = [one for one in (*base, *periods) if survey.complete[one] and not survey.level[one]]
        own_instruments += map(columns.dummy, lost)
    instruments, group_of, is_level_gmm = _instruments(planned, own_instruments, columns)
    partners = instruments.pattern.partners(
        first_step_matrix(len(span), model.transform, model.system, model.h)
    )

    columns_of_term: dict[str, list[int]] = {}
    for at, one in enumerate(roles.variables):
        columns_of_term.setdefault(term_name(one.term), []).append(at)
    dummies = [dummy_name(panel, span[period]) for period in periods]
    if base:
        panel.learned.record_dummies("periods", dummies, span[base[0]])
    nclusters, ntyped = max(one.nclusters for one in findings), len(roles.variables)
    mean_weight = survey.weight[0] / survey.weight[1] if survey.weight[1] else 1.0
    moments = instruments.pattern.ncolumns * (len(model.equations) if model.joint else 1)
    check_size(nclusters * moments, "The sums by cluster", "Use collapse=True, or leave cluster= out.")
    return Sample(
        layout=Layout(model, instruments, variables, differences, partners, nclusters, mean_weight),
        shards=shards,
        names=[*(one.name for one in roles.variables), *dummies, *(["Intercept"] if model.intercept else [])],
        columns_of_term=columns_of_term,
        automatic=list(range(ntyped, ntyped + len(automatic))),
        dummy_periods=periods,
        noise=np.r_[(model.error_variance_ratio + model.system) * survey.noise, np.zeros(len(automatic))],
        group_of_instrument=group_of,
        is_level_gmm=is_level_gmm,
        span=span,
        observed=survey.observed,
        source=panel.source if isinstance(panel, SpreadPanel) else Snapshot.of(panel),
    )


def _shards(
    model: Model, panel: Panel | SpreadPanel, scope: Mapping[str, Any], span: range
) -> tuple[Pieces, list[Findings]]:
    """A level that no row used has goes before the base is chosen, which may take a second evaluation."""
    pieces = pieces_of(panel)
    read = levels = pooled_levels(pieces.map(seen_levels, term_lists(model), scope))
    while True:
        shards = pieces.then(make_shard, model, scope, span, levels, read)
        findings = shards.map(attrgetter("findings"))
        found = pooled_levels([one.seen for one in findings])
        if found == read or not any(one.survey.transformed.any() for one in findings):
            break
        read = found
    panel.learned.codings.update(findings[0].learned.codings)
    panel.learned.variables.update(findings[0].learned.variables)
    return shards, findings


def _no_rows(model: Model, panel: Panel | SpreadPanel, roles: Roles, survey: Survey) -> PanelError:
    empty = [one.name for one, known in zip(roles.everything, survey.has_value, strict=True) if not known]
    cause = f"{empty[0]} is missing in every row. " if empty else ""
    if model.weights is not None and not survey.rows[1]:
        return PanelError(f"The weights {model.weights!r} are zero or missing in every row used. Check them.")
    if survey.rows[1] < survey.rows[0]:
        rows = "rows" if model.weights is None else "rows of positive weight"
        cause += f"The subset has {survey.rows[1]:,} {rows}. "
    calendar = panel.describe_calendar() if isinstance(panel, SpreadPanel) else panel.calendar.describe()
    return PanelError(
        "Too few periods: no entity has the two complete rows, lags included, that removing its effect "
        f"takes. {cause}{calendar}. Use fewer lags, or data with more periods."
    )


def _refuse_too_many(model: Model, shards: Pieces, count: int) -> None:
    moments = count * (len(model.equations) if model.joint else 1)
    if moments > MAX_MOMENTS:
        lengths = np.concatenate(shards.map(_lengths, model))
        advice = advice_for_rows(float(np.median(lengths[lengths > 0])), len(model.equations) == 1)
        raise PanelError(
            f"The model has {moments:,} instruments under one weight, and the limit is {MAX_MOMENTS:,}. Use "
            f"collapse=True, or a last lag: gmm(y, 2:4) in dpgmm, instrument_lags=(2, 4) in pvar. {advice}".strip()
        )


def _lengths(shard: Shard, model: Model) -> np.ndarray:
    """Each entity's count of transformed rows."""
    used = (shard.transform(model.transform, block).used for block in blocks_of(shard.rows))
    return np.concatenate([one.sum(axis=0, dtype=np.int16) for one in used])


class _GmmColumns:
    """A group's columns: counted first, so that a set too large is refused before it is built."""

    def __init__(
        self, group: InstrumentGroup, named: list[Named], nonzero: np.ndarray, columns: _Columns
    ) -> None:
        self.group, self.named, self.nonzero, self.nperiods = group, named, nonzero, columns.nperiods
        self.reaches = {}  # level -> {date: the periods whose values instrument it}
        self.count = len(named) * (group.lags is None)
        nperiods = columns.nperiods
        for level in (False, True)[: 1 + columns.system]:
            if (lags := group.lag_range(level)) is None:
                continue
            first, last = lags[0], nperiods if lags[1] is None else lags[1]
            dates = np.flatnonzero(columns.is_live[level * nperiods :][:nperiods]).tolist()
            reach = {t: range(max(t - last, int(level)), min(t - first + 1, nperiods)) for t in dates}
            self.reaches[level] = reach
            widths = [len(periods) for periods in reach.values()]
            self.count += len(named) * (max(widths, default=0) if group.collapse else sum(widths))

    def entries(self, level: bool) -> Iterator[Entry]:
        """Each variable's (slots, keys, values). Entries with one key share a column, in the order of the keys."""
        reach, size = self.reaches[level], self.nperiods
        every_date = np.repeat(np.fromiter(reach, int), np.fromiter(map(len, reach.values()), int))
        every_period = np.fromiter(itertools.chain.from_iterable(reach.values()), int)
        for number, one in enumerate(self.named):
            is_kept = self.nonzero[int(level), number][every_period]
            dates, periods = every_date[is_kept], every_period[is_kept]
            if self.group.collapse:
                keys = 2 * size * number + dates - periods
            else:
                keys = (dates * len(self.named) + number) * size + periods
            yield level * size + dates, keys, (("change" if level else "level", one.column), periods)


def _instruments(
    planned: list[_GmmColumns], automatic: list[Slots], columns: _Columns
) -> tuple[BlockMatrix, np.ndarray, np.ndarray]:
    """The instrument matrix, each column's group, and which columns are gmm ones of the level equation."""
    entries: list[Entry] = []
    kinds: list[tuple[int, bool]] = []

    def add(column: Slots, group: int) -> None:
        entries.extend((slot, len(kinds), row) for slot, row in column.items())
        kinds.append((group, False))

    for number, plan in enumerate(planned):
        if plan.group.lags is None:
            top = "transformed or zero" if plan.group.mz else "transformed"
            for one in plan.named:
                add(
                    columns.only(
                        columns.stacked(one.column, "level" if plan.group.passthru else top), plan.group.eq
                    ),
                    number,
                )
        for level in plan.reaches:
            keyed = list(plan.entries(level))
            known = np.unique(np.concatenate([np.zeros(0, dtype=int), *(keys for _, keys, _ in keyed)]))
            entries += [(slots, len(kinds) + known.searchsorted(keys), rows) for slots, keys, rows in keyed]
            kinds += [(number, level)] * len(known)
    for column in automatic:
        add(column, -1)
    group_of = np.array([group for group, _ in kinds], dtype=int)
    is_level_gmm = np.array([level for _, level in kinds])
    return BlockMatrix(entries, columns.is_live, len(kinds), may_share=True), group_of, is_level_gmm
