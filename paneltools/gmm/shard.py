"""A model's terms evaluated on some whole entities, and what the layout must know of them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from paneltools.core.design import design, design_as_fitted, variable
from paneltools.core.expression import Categories, factor_value
from paneltools.core.formula import Factor, Term, Terms, term_name
from paneltools.core.learned import Coding, Learned
from paneltools.core.linalg import rounding_noise
from paneltools.core.panel import Panel
from paneltools.core.pieces import thread_sum
from paneltools.gmm.grids import Column, Grids, blocks_of, row_grid, store
from paneltools.gmm.model import Model
from paneltools.gmm.transforms import Transform

Levels = dict[Factor, list[Any]]  # of the categorical factors
Seen = dict[Factor, tuple[list[Any], np.ndarray]]  # all their levels, and which of those some rows have


class Named(NamedTuple):
    """One column of a list of terms."""

    name: str
    term: Term
    column: Column


class Roles(NamedTuple):
    """A model's columns. They are the same in every shard."""

    variables: list[Named]  # the dependent variables, then every other term of any equation
    groups: list[list[Named]]  # of instruments

    @property
    def everything(self) -> list[Named]:
        return [*self.variables, *(one for group in self.groups for one in group)]


class Survey(NamedTuple):
    """What decides the matrices' pattern. It adds up over entities. Masks are by period: some entity has ..."""

    transformed: np.ndarray  # a transformed row
    differenced: np.ndarray  # a row in first differences
    level: np.ndarray  # a row of the level equation
    complete: np.ndarray  # a row that is complete in levels, in the subset or not
    entering: np.ndarray  # a row that either equation reads
    nonzero: np.ndarray  # (level or change, instrument, period): a value other than zero
    has_value: np.ndarray  # by column of `Roles.everything`
    noise: np.ndarray  # by variable: what storage in single precision may have added
    rows: np.ndarray  # counts: in the data, and in the subset


class Findings(NamedTuple):
    """What a shard reports."""

    roles: Roles
    survey: Survey
    learned: Learned
    seen: Seen  # among the rows that the equations read
    nentities: int
    nclusters: int


@dataclass(frozen=True, eq=False)
class Shard:
    """Whole entities, ready for any pass. Values stay by row, where they may be the user's own memory."""

    stored: dict[Any, np.ndarray]
    rows: np.ndarray  # (period, entity): the row in `stored`, or -1
    inside: np.ndarray  # (period, entity), as are the next two
    for_transform: np.ndarray  # complete, for the transformed equation
    for_levels: np.ndarray  # complete, for the level equation
    clusters: np.ndarray | None  # by entity; -1 outside the subset
    copies: np.ndarray | None = None  # by entity, once a draw's repeated entities are merged
    findings: Findings | None = None

    @property
    def nentities(self) -> int:
        return self.rows.shape[1]

    def take(self, entities: np.ndarray, **changes: Any) -> Self:
        names = ("rows", "inside", "for_transform", "for_levels")
        return replace(
            self, **{name: getattr(self, name).take(entities, axis=1) for name in names}, **changes
        )

    def __sizeof__(self) -> int:  # a Dask worker decides by this what to move to disk
        return sum(values.nbytes for values in self.stored.values()) + 7 * self.rows.size


def seen_levels(
    panel: Panel, lists: list[Terms], scope: Mapping[str, Any], rows: np.ndarray | slice = slice(None)
) -> Seen:
    seen = {}
    for factor in dict.fromkeys(factor for terms in lists for term in terms for factor in term):
        if isinstance(factor_value(Factor(factor.code), panel, scope), Categories):
            value = factor_value(factor, panel, scope)
            if isinstance(value, Categories):
                counts = np.bincount(value.codes[rows] + 1, minlength=len(value.levels) + 1)
                seen[factor] = value.levels, counts[1:] > 0
    return seen


def pooled_levels(parts: list[Seen]) -> Levels:
    """The levels that any piece has."""
    return {
        factor: [levels[at] for at in np.flatnonzero(sum(part[factor][1] for part in parts))]
        for factor, (levels, _) in parts[0].items()
    }


def term_lists(model: Model) -> list[Terms]:
    """The regressors, the other terms that a row needs, and each group of instruments."""
    return [model.regressors, Terms(model.also_required), *(group.terms for group in model.groups)]


class _Evaluation:
    """Turns terms into columns, and collects the values behind them."""

    def __init__(self, panel: Panel, scope: Mapping[str, Any]) -> None:
        self.panel, self.scope = panel, scope
        self.stored: dict[Any, np.ndarray] = {}
        self._is_finite: dict[str, bool] = {}

    def _is_plain(self, factor: Factor) -> bool:
        """Whether its lags can be left to the grids. Infinities and categories need `design`."""
        if factor.code not in self._is_finite:
            is_stored = store(factor, self.panel, self.scope, self.stored)
            self._is_finite[factor.code] = is_stored and not np.isinf(self.stored[factor.code]).any()
        return self._is_finite[factor.code]

    def outcome(self, factor: Factor) -> Named:
        column = Column(factor.code, factor.operators)
        if self._is_plain(factor):
            self.panel.learned.variables.add(factor)
        else:
            column = Column(factor)
            self.stored[factor] = variable(factor, self.panel, self.scope)
        return Named(term_name((factor,)), (factor,), column)

    def columns(self, terms: Terms, levels: Levels) -> list[Named]:
        panel, codings = self.panel, self.panel.learned.codings
        if all(len(term) == 1 and self._is_plain(term[0]) for term in terms):
            if terms:
                codings[terms] = Coding(dict(zip(terms.names, terms, strict=True)), {}, {})
            return [Named(term_name(term), term, Column(term[0].code, term[0].operators)) for term in terms]
        own = {factor: levels[factor] for term in terms for factor in term if factor in levels}
        if own:
            codings[terms] = Coding({}, own, {})
            built = design_as_fitted(terms, panel, self.scope, np.zeros(panel.nrows, dtype=bool))
            assert built.source is not None
            codings[terms] = built.source[2].codings[terms]
        else:
            built = design(terms, panel, self.scope)
        named = []
        for name, term, values in zip(built.names, built.terms, built.columns, strict=True):
            named.append(Named(name, term, Column(len(self.stored))))
            self.stored[len(self.stored)] = values
        return named


def make_shard(
    panel: Panel, model: Model, scope: Mapping[str, Any], span: range, levels: Levels, read: Levels
) -> Shard:
    """Categories have `levels` in deciding which rows are complete, and then only those of the rows `read`."""
    rows, evaluation = row_grid(panel, span), _Evaluation(panel, scope)
    outcomes = [evaluation.outcome(factor) for factor, _ in model.equations]
    regressors, others, *groups = (evaluation.columns(terms, levels) for terms in term_lists(model))
    for_transform = [one.column for one in (*outcomes, *regressors, *others)]
    for_levels = for_transform.copy()
    for group, named in zip(model.groups, groups, strict=True):
        if group.lags is None:  # only iv terms can cost a row
            if group.eq != "level" or model.transform == "fod":
                for_transform += [one.column for one in named]
            if group.eq != "diff":
                for_levels += [one.column for one in named]
    if read != levels:
        regressors = evaluation.columns(model.regressors, read)
        pairs = zip(model.groups, groups, strict=True)
        groups = [evaluation.columns(g.terms, read) if g.lags is None else named for g, named in pairs]
    roles = Roles([*outcomes, *regressors], groups)

    inside = rows >= 0 if panel.inside.all() else panel.inside[rows] & (rows >= 0)
    clusters = None if model.cluster in (None, panel.entity) else panel.unit_groups(str(model.cluster))
    shard = Shard(evaluation.stored, rows, inside, np.empty_like(inside), np.empty_like(inside), clusters)
    is_read = np.zeros(panel.nrows, dtype=bool) if levels else None
    survey = thread_sum(
        partial(_survey, shard, model, roles, for_transform, for_levels, is_read), blocks_of(rows)
    )
    seen = {} if is_read is None else seen_levels(panel, term_lists(model), scope, is_read)
    nclusters = 0 if clusters is None else int(clusters.max()) + 1
    keys = {one.column.key for one in roles.everything}
    return replace(
        shard,
        stored={key: values for key, values in shard.stored.items() if key in keys},
        findings=Findings(roles, survey, panel.learned, seen, shard.nentities, nclusters),
    )


def _survey(
    shard: Shard,
    model: Model,
    roles: Roles,
    for_transform: list[Column],
    for_levels: list[Column],
    is_read: np.ndarray | None,
    block: slice,
) -> Survey:
    """It also fills in these entities' part of the shard's masks, and of `is_read` (row,)."""
    grids, inside = Grids(shard.stored, shard.rows[:, block]), shard.inside[:, block]
    complete = grids.complete(list(dict.fromkeys(for_transform)))
    in_levels = complete if for_levels == for_transform else grids.complete(for_levels)
    shard.for_transform[:, block], shard.for_levels[:, block] = complete, in_levels
    transform = Transform(complete, model.transform, inside)
    differenced = transform if model.transform == "fd" else Transform(complete, "fd", inside)
    level_rows = in_levels & inside & model.system
    entering = transform.entering | level_rows
    if is_read is not None:
        is_read[grids.rows[entering]] = True
    instruments = roles.everything[len(roles.variables) :]
    nonzero = np.zeros((2, len(instruments), len(inside)), dtype=bool)
    for at, one in enumerate(instruments):
        nonzero[0, at] = (grids.levels(one.column) != 0).any(axis=1)
        if model.system:
            nonzero[1, at] = (grids.changes(one.column) != 0).any(axis=1)
    transformed, in_differences, level, complete_in_levels, entered = (
        np.logical_or.reduce(mask, axis=1)
        for mask in (transform.used, differenced.used, level_rows, in_levels, entering)
    )
    return Survey(
        transformed=transformed,
        differenced=in_differences,
        level=level,
        complete=complete_in_levels,
        entering=entered,
        nonzero=nonzero,
        has_value=np.array([_has_value(grids.values(one.column)) for one in roles.everything]),
        noise=np.array(
            [rounding_noise(grids.values(one.column).ravel(), entering.ravel()) for one in roles.variables]
        ),
        rows=np.array([inside.size - np.count_nonzero(grids.absent), np.count_nonzero(inside)]),
    )


def _has_value(grid: np.ndarray) -> bool:
    return not (math.isnan(grid[-1, -1]) and np.isnan(grid).all())
