"""A model's terms evaluated on some whole entities, and what the layout must know of them."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from paneltools.core.design import design, design_as_fitted, variable
from paneltools.core.expression import Categories, factor_value
from paneltools.core.formula import Factor, Term, Terms, term_name
from paneltools.core.learned import Coding, Learned
from paneltools.core.linalg import needs_double, rounding_noise
from paneltools.core.panel import Panel
from paneltools.core.pieces import thread_sum
from paneltools.core.rows import read_weights
from paneltools.gmm.grids import Column, Grids, blocks_of, row_grid, store
from paneltools.gmm.model import Model
from paneltools.gmm.transforms import Transform

PROBES = 64  # entities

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
    observed: np.ndarray  # by period: the count of entities with the first dependent variable
    rows: np.ndarray  # counts: in the data, and in the subset
    weight: np.ndarray  # of the rows that `nobs` counts: their sum, and their count. Zeros without weights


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
    full: frozenset[Any]  # the keys of those that have a value in every row
    rows: np.ndarray  # (period, entity): the row in `stored`, or -1
    inside: np.ndarray  # (period, entity), as are the next three
    for_transform: np.ndarray  # complete, for the transformed equation
    for_levels: np.ndarray  # complete, for the level equation
    transformable: np.ndarray | None  # inside, with any passthru instruments at the transformed row's date
    clusters: np.ndarray | None  # by entity; -1 outside the subset
    weights: np.ndarray | None  # by row
    copies: np.ndarray | None = None  # by entity, once a draw's repeated entities are merged
    findings: Findings | None = None

    @property
    def nentities(self) -> int:
        return self.rows.shape[1]

    def take(self, entities: np.ndarray, **changes: Any) -> Self:
        for name in ("rows", "inside", "for_transform", "for_levels", "transformable"):
            if (grid := getattr(self, name)) is not None:
                changes[name] = grid.take(entities, axis=1)
        return replace(self, **changes)

    def grids(self, entities: slice) -> Grids:
        return Grids(self.stored, self.rows[:, entities], self.full)

    def transform(self, kind: str, entities: slice) -> Transform:
        own = self.inside if self.transformable is None else self.transformable
        return Transform(self.for_transform[:, entities], kind, own[:, entities])

    def __sizeof__(self) -> int:  # a Dask worker decides by this what to move to disk
        arrays = [*self.stored.values(), *vars(self).values()]
        return sum(one.nbytes for one in arrays if isinstance(one, np.ndarray))


def seen_levels(
    panel: Panel, lists: list[Terms], scope: Mapping[str, Any], rows: np.ndarray | slice = slice(None)
) -> Seen:
    factors, seen = dict.fromkeys(factor for terms in lists for term in terms for factor in term), {}
    codes = dict.fromkeys(factor.code for factor in factors)
    categorical = {code for code in codes if isinstance(factor_value(Factor(code), panel, scope), Categories)}
    for factor in factors:
        if factor.code in categorical:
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
        self.full: set[str] = set()
        self._has_infinity: dict[str, bool] = {}

    def _is_plain(self, factor: Factor) -> bool:
        """Whether its lags can be left to the grids. That hangs on its type alone, so all shards agree."""
        code = factor.code
        if not store(factor, self.panel, self.scope, self.stored):
            return False
        if code not in self._has_infinity:
            values = self.stored[code]
            if np.isfinite(values).all():
                self.full.add(code)
            self._has_infinity[code] = code not in self.full and bool(np.isinf(values).any())
            if self._has_infinity[code]:
                self.stored[code] = np.where(np.isinf(values), np.nan, values)
        if self._has_infinity[code]:  # it is refused if a row of the subset reads it
            self.panel.finite(np.asarray(factor_value(factor, self.panel, self.scope)), factor.name)
        return True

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


class _Needs(NamedTuple):
    """The columns that a row must have."""

    for_transform: list[Column]  # in every row that a transformed row reads
    for_levels: list[Column]
    at_date: list[Column]  # at a transformed row's date

    @classmethod
    def of(cls, model: Model, variables: list[Named], groups: list[list[Named]]) -> Self:
        needs = cls([one.column for one in variables], [one.column for one in variables], [])
        for group, named in zip(model.groups, groups, strict=True):
            if group.lags is not None or group.mz:  # these cost no row
                continue
            columns = [one.column for one in named]
            if model.transform == "fod" or not (group.eq == "level" or group.passthru):
                needs.for_transform.extend(columns)
            if group.passthru:
                needs.at_date.extend(columns)
            elif group.eq != "diff":
                needs.for_levels.extend(columns)
        return needs


def make_shard(
    panel: Panel, model: Model, scope: Mapping[str, Any], span: range, levels: Levels, read: Levels
) -> Shard:
    """Categories have `levels` in deciding which rows are complete, and then only those of the rows `read`."""
    weights = None if model.weights is None else read_weights(panel, model.weights)
    if weights is not None:
        panel = copy.copy(panel)
        panel.inside = panel.inside & (weights > 0)
    rows, evaluation = row_grid(panel, span), _Evaluation(panel, scope)
    outcomes = [evaluation.outcome(factor) for factor, _ in model.equations]
    regressors, others, *groups = (evaluation.columns(terms, levels) for terms in term_lists(model))
    needs = _Needs.of(model, [*outcomes, *regressors, *others], groups)
    if read != levels:
        regressors = evaluation.columns(model.regressors, read)
        pairs = zip(model.groups, groups, strict=True)
        groups = [evaluation.columns(g.terms, read) if g.lags is None else named for g, named in pairs]
    roles = Roles([*outcomes, *regressors], groups)

    inside = rows >= 0 if panel.inside.all() else panel.inside[rows] & (rows >= 0)
    clusters = None if model.cluster in (None, panel.entity) else panel.unit_groups(str(model.cluster))
    shard = Shard(
        evaluation.stored,
        frozenset(evaluation.full),
        rows,
        inside,
        for_transform=np.empty_like(inside),
        for_levels=np.empty_like(inside),
        transformable=np.empty_like(inside) if needs.at_date else None,
        clusters=clusters,
        weights=weights,
    )
    is_read = np.zeros(panel.nrows, dtype=bool) if levels else None
    survey = thread_sum(partial(_survey, shard, model, roles, needs, is_read), blocks_of(rows))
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
    needs: _Needs,
    is_read: np.ndarray | None,
    block: slice,
) -> Survey:
    """It also fills in these entities' part of the shard's masks, and of `is_read` (row,)."""
    grids, inside = shard.grids(block), shard.inside[:, block]
    complete = grids.complete(needs.for_transform)
    in_levels = complete if needs.for_levels == needs.for_transform else grids.complete(needs.for_levels)
    shard.for_transform[:, block], shard.for_levels[:, block] = complete, in_levels
    if shard.transformable is not None:
        dated = grids.complete(needs.at_date)
        shard.transformable[:, block] = inside & (
            dated if model.transform == "fd" else np.roll(dated, -1, axis=0)
        )
    transform = shard.transform(model.transform, block)
    differenced = transform if model.transform == "fd" else Transform(complete, "fd", inside)
    level_rows = in_levels & inside & model.system
    entering = transform.entering | level_rows
    if is_read is not None:
        is_read[grids.rows[entering]] = True
    # A few entities mostly settle what needs the values, and the others' are then never read.
    few = shard.grids(slice(block.start, min(block.start + PROBES, block.stop)))
    instruments = roles.everything[len(roles.variables) :]
    nonzero = np.zeros((2, len(instruments), len(inside)), dtype=bool)
    for at, one in enumerate(instruments):
        nonzero[0, at] = _nonzero(one.column, grids, few)
        if model.system:
            nonzero[1, at] = _nonzero(one.column.differenced, grids, few)
    transformed, in_differences, level, complete_in_levels, entered = (
        np.logical_or.reduce(mask, axis=1)
        for mask in (transform.used, differenced.used, level_rows, in_levels, entering)
    )
    weight = np.zeros(2)
    if shard.weights is not None:
        weights = shard.weights[grids.rows]
        counted = weights[level_rows] if model.system else transform.by_date(weights)[transform.used]
        weight[:] = counted.sum(), len(counted)
    return Survey(
        weight=weight,
        transformed=transformed,
        differenced=in_differences,
        level=level,
        complete=complete_in_levels,
        entering=entered,
        nonzero=nonzero,
        has_value=np.array([grids.known(one.column).any() for one in roles.everything]),
        noise=np.array([_noise(one.column, grids, few, entering) for one in roles.variables]),
        observed=np.array(list(map(np.count_nonzero, grids.known(roles.variables[0].column)))),
        rows=np.array([np.count_nonzero(grids.present), np.count_nonzero(inside)]),
    )


def _nonzero(column: Column, grids: Grids, few: Grids) -> np.ndarray:
    """The periods in which it has a value other than zero."""
    found = few.levels(column).any(axis=1)
    is_settled = (found == grids.known(column).any(axis=1)).all()
    return np.asarray(found if is_settled else (grids.levels(column) != 0).any(axis=1))


def _noise(column: Column, grids: Grids, few: Grids, entering: np.ndarray) -> float:
    if needs_double(few.levels(column)):
        return 0.0
    return rounding_noise(grids.levels(column).ravel(), entering.ravel())
