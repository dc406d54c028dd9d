"""Turn a formula's terms into named columns of floats."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from paneltools.core.errors import PanelError, check_size, listing
from paneltools.core.expression import Categories, Value, factor_value
from paneltools.core.formula import Factor, Term, Terms, term_name
from paneltools.core.indicators import indicator_columns, is_indicator
from paneltools.core.learned import Coding, Learned
from paneltools.core.panel import Panel


@dataclass(frozen=True, eq=False)
class Design:
    """Columns on every row of a panel, NaN where missing. The constant is never among them."""

    names: list[str]
    columns: list[np.ndarray]  # each (row,); may be the user's own memory, so never written to
    terms: list[Term]  # the term that each column came from
    nrows: int
    source: tuple[Terms, dict[Factor, Value], Learned] | None = field(default=None, repr=False)
    coding: Coding | None = field(default=None, repr=False)

    def matrix(self, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """A fresh (row, column) array of the chosen rows, each column contiguous."""
        if not self.columns:
            return np.empty((len(np.empty(self.nrows)[rows]), 0))
        return np.array([column[rows] for column in self.columns]).T

    @property
    def complete(self) -> np.ndarray:
        """Which rows have every value."""
        missing = np.zeros(self.nrows, dtype=bool)
        for column in self.columns:
            missing |= np.isnan(column)
        return ~missing

    def within(self, rows: np.ndarray | slice) -> "Design":
        """With the categories of the rows used: a level that none of them has goes before the base is chosen."""
        if self.source is None:
            return self
        terms, values, learned = self.source
        narrowed = _among(values, rows)
        if all(narrowed[factor] is value for factor, value in values.items()):
            return self
        return _build(terms, narrowed, learned, self.nrows)


def variable(factor: Factor, panel: Panel, scope: Mapping[str, Any], *, finite: bool = True) -> np.ndarray:
    """One numeric variable, such as the dependent one: (row,). Booleans count as 0 and 1."""
    values = factor_value(factor, panel, scope, numeric=True)
    if isinstance(values, Categories) or values.ndim != 1:
        raise PanelError(f"{factor.name} must be a single numeric variable here. Use one of its columns.")
    panel.learned.variables.add(factor)
    return panel.finite(values, factor.name) if finite else values


def design(terms: Terms, panel: Panel, scope: Mapping[str, Any], *, finite: bool = True) -> Design:
    """The columns of `terms`, in the order typed. Infinities are refused unless `finite` is False.

    Categories are coded as patsy codes them: against a base level if `terms.intercept`.
    """
    if not terms:
        return Design([], [], [], panel.nrows)
    return _build(
        terms, _among(_values(terms, panel, scope, finite), slice(None)), panel.learned, panel.nrows
    )


def design_as_fitted(terms: Terms, panel: Panel, scope: Mapping[str, Any], new: np.ndarray) -> Design:
    """The columns on record in `panel.learned`. The rows in the mask `new` must have the fit's levels."""
    values = _values(terms, panel, scope, True)
    for factor, value in values.items():
        levels = panel.learned.codings[terms].levels.get(factor)
        if isinstance(value, Categories) != (levels is not None):
            raise PanelError(
                f"{factor.name} has another type than in the fit. Give the new rows the data's types."
            )
        if isinstance(value, Categories) and levels is not None:
            unseen = [value.levels[code] for code in np.unique(value.codes[new]) if code >= 0]
            if unseen := [level for level in unseen if level not in levels]:
                raise PanelError(
                    f"The fit has no coefficient for {listing(unseen)} in {factor.name}. Its levels are "
                    f"{listing(levels)}: use one of them."
                )
            values[factor] = value.with_levels(levels)
    return _build(terms, values, Learned(), panel.nrows)


def _values(terms: Terms, panel: Panel, scope: Mapping[str, Any], finite: bool) -> dict[Factor, Value]:
    values = {}
    for factor in dict.fromkeys(factor for term in terms for factor in term):
        value = factor_value(factor, panel, scope)
        values[factor] = (
            panel.finite(value, factor.name) if finite and isinstance(value, np.ndarray) else value
        )
    return values


def _among(values: dict[Factor, Value], rows: np.ndarray | slice) -> dict[Factor, Value]:
    return {f: value.among(rows) if isinstance(value, Categories) else value for f, value in values.items()}


def _build(terms: Terms, values: dict[Factor, Value], learned: Learned, nrows: int) -> Design:
    """The columns, whose coding goes on record."""
    arrays = {f: v for f, v in values.items() if isinstance(v, np.ndarray) and v.ndim == 1}
    bases: dict[Factor, Any] = {}
    if len(arrays) < len(values):
        names, columns, origins, bases = _coded_columns(terms, values, nrows)
    else:
        names, origins = terms.names, list(terms)
        columns = [
            math.prod((arrays[factor] for factor in term[1:]), start=arrays[term[0]]) for term in terms
        ]
    levels = {factor: value.levels for factor, value in values.items() if isinstance(value, Categories)}
    doubts = _doubts(terms, origins, values, bases)
    coding = learned.codings[terms] = Coding(dict(zip(names, origins, strict=True)), levels, bases, doubts)
    return Design(names, columns, origins, nrows, (terms, values, learned) if levels else None, coding)


def _doubts(
    terms: Terms, origins: list[Term], values: dict[Factor, Value], bases: dict[Factor, Any]
) -> tuple[str, ...]:
    """Where the columns may not be what was meant."""
    doubts = [
        f"{term_name(term)} has one category in the rows used, so it is collinear with the constant and is "
        "left out."
        for term in terms
        if term not in origins
    ]
    doubts += [
        f"{term_name(term)} / ... stands for {term_name(term)} and its product with the next term. For a "
        'ratio, write I(a / b), and for those two terms "a + a:b".'
        for term in terms.nesting
        if not any(isinstance(values.get(factor), Categories) for factor in term)
    ]
    for factor, base in bases.items():
        asked = getattr(getattr(values[factor], "contrast", None), "reference", None)
        if asked is not None and asked != base and not isinstance(base, str | list):
            doubts.append(
                f"{factor.name} has no level {asked!r}, so that number counts as a position and the base is "
                f"{base!r}. Name a level that the data has."
            )
    return tuple(doubts)


def _coded_columns(
    terms: Terms, values: dict[Factor, Value], nrows: int
) -> tuple[list[str], list[np.ndarray], list[Term], dict[Factor, Any]]:
    """Names, columns, their terms and the bases, where patsy codes the terms without an i()."""
    others = tuple(term for term in terms if not any(is_indicator(values[factor]) for factor in term))
    if len(others) == len(terms):
        return _patsy_columns(terms, values, nrows)
    by_term: dict[Term, dict[str, np.ndarray]] = {term: {} for term in terms}
    bases: dict[Factor, Any] = {}
    if others:
        own = {factor: values[factor] for term in others for factor in term}
        *coded, bases = _patsy_columns(replace(terms, terms=others), own, nrows)
        for name, column, term in zip(*coded, strict=True):
            by_term[term][name] = column
    for term in terms:
        if term not in others:
            by_term[term], own_bases = indicator_columns(term, values, terms.intercept, nrows)
            bases |= own_bases
    names = [name for columns in by_term.values() for name in columns]
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise PanelError(f"Two terms give the column {repeated!r}. Keep one of them.")
    columns = [column for columns in by_term.values() for column in columns.values()]
    return names, columns, [term for term in terms for _ in by_term[term]], bases


def _patsy_columns(
    terms: Terms, values: dict[Factor, Value], nrows: int
) -> tuple[list[str], list[np.ndarray], list[Term], dict[Factor, Any]]:
    """Names, columns, their terms and the bases. A missing value blanks the terms that hold it."""
    missing: dict[Factor, Any] = {}
    widths, frame, lookups = {}, {}, {}
    for factor, value in values.items():
        if isinstance(value, Categories):
            # Without any level, two stand-ins give a column that is missing throughout.
            levels = pd.Index(value.levels or [0, 1], dtype=object, tupleize_cols=False)
            missing[factor], widths[factor] = value.codes < 0, len(levels)
            frame[factor.name] = pd.Categorical.from_codes(np.maximum(value.codes, 0), levels)
            lookups[factor] = patsy.LookupFactor(factor.name, force_categorical=True, contrast=value.contrast)
        else:
            missing[factor] = np.isnan(value.reshape(nrows, -1)).any(axis=1)
            widths[factor], frame[factor.name] = value.size // nrows, value
            lookups[factor] = patsy.LookupFactor(factor.name)
    for term in terms:
        width = math.prod(widths[factor] for factor in term)
        check_size(
            width * max(nrows, width),
            f"The {width:,} columns of {term_name(term)}",
            'Absorb so many categories as a fixed effect, after "|" in feols.',
        )
    described = [patsy.Term([lookups[factor] for factor in term]) for term in terms]
    model = patsy.ModelDesc([], [patsy.INTERCEPT, *described] if terms.intercept else described)
    try:
        matrix = patsy.dmatrix(model, frame, NA_action=patsy.NAAction(NA_types=[]))
    except MemoryError:
        raise
    except Exception as error:  # a contrast may be anything that the formula gave C()
        cause = getattr(error, "message", error)
        raise PanelError(
            f'Cannot build {" + ".join(terms.names)}: {cause}. To choose a base level, write C(x, Treatment("b")).'
        ) from error
    info, factor_of = matrix.design_info, {lookup: factor for factor, lookup in lookups.items()}
    names, columns, origins, bases = [], [], [], {}
    for term, described_term in zip(terms, described, strict=True):
        blank = np.logical_or.reduce([missing[factor] for factor in term])
        for at in range(matrix.shape[1])[info.term_slices[described_term]]:
            names.append(info.column_names[at])
            columns.append(np.where(blank, np.nan, np.asarray(matrix)[:, at]))
            origins.append(term)
        for part in info.term_codings[described_term]:
            for lookup, contrast in part.contrast_matrices.items():
                if contrast.matrix.shape[1] < len(contrast.matrix):
                    bases[factor_of[lookup]] = _base(contrast.matrix, info.factor_infos[lookup].categories)
    return names, columns, origins, bases


def _base(contrast: np.ndarray, levels: tuple[Any, ...]) -> Any:
    """The level whose dummies are all zero. Other contrasts, such as Sum, rest on the list of all levels."""
    (zero,) = np.nonzero(~contrast.any(axis=1))
    return levels[zero[0]] if len(zero) and np.isin(contrast, (0, 1)).all() else list(levels)
