"""Evaluate one factor of a formula on a panel. Only the formula is ever run as code, never the data."""

import ast
import builtins
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from paneltools.core.columns import as_floats, factorize, is_numeric, refuse_numbers_as_text
from paneltools.core.comparisons import compare
from paneltools.core.errors import PanelError, listing, unknown
from paneltools.core.formula import PLAIN_FUNCTIONS, Factor, column_named, masked, syntax_tree
from paneltools.core.panel import Panel
from paneltools.core.rewrite import ROW_ORDER_METHODS, compiled
from paneltools.core.spelling import respell, respell_function


@dataclass(frozen=True, eq=False)
class Categories:
    """A categorical factor: a code for each row, -1 where missing."""

    codes: np.ndarray
    levels: list[Any]
    contrast: Any = None

    def __getitem__(self, rows: np.ndarray) -> "Categories":
        return replace(self, codes=self.codes[rows])

    def among(self, rows: np.ndarray | slice) -> "Categories":
        """With only the levels that these rows have."""
        seen = np.bincount(self.codes[rows] + 1, minlength=len(self.levels) + 1)[1:] > 0
        return self if seen.all() else self.with_levels([self.levels[at] for at in np.flatnonzero(seen)])

    def with_levels(self, levels: list[Any]) -> "Categories":
        """A row of any other level becomes missing."""
        base = getattr(self.contrast, "reference", None)
        if base in self.levels and base not in levels:  # patsy would read a number as a position
            raise PanelError(
                f"No row that is used has the base level {base!r}. Choose from {listing(levels)}."
            )
        code_of = {level: code for code, level in enumerate(levels)}
        codes = np.array([*(code_of.get(level, -1) for level in self.levels), -1])
        return replace(self, codes=codes[self.codes], levels=levels)


@dataclass(frozen=True)
class Indicators:
    """The contrast of i(): a dummy for each level but these."""

    refs: tuple[Any, ...]


Value = np.ndarray | Categories  # an array is floats, (row,) or (row, column)


def factor_value(factor: Factor, panel: Panel, scope: Mapping[str, Any], *, numeric: bool = False) -> Value:
    """A factor on every row of the panel. With `numeric`, booleans count as 0 and 1 and text is refused."""
    value = _evaluated(factor, panel, scope)
    if (
        isinstance(value, Categories)
        and (numeric or "D" in factor.operators)
        and not factor.code.startswith(("C(", "i("))
    ):
        levels = as_floats(pd.Series(value.levels, dtype=object), factor.column or factor.code)
        value = np.r_[levels, np.nan][value.codes]
    for step in reversed(factor.operators):
        value = _shift(panel, value, step) if isinstance(step, int) else _difference(panel, value)
    return value


def _evaluated(factor: Factor, panel: Panel, scope: Mapping[str, Any]) -> Value:
    """An expression is run once, on the user's own rows."""
    code, name = factor.code, factor.column
    if code in panel.evaluated:
        return panel.evaluated[code]
    if panel.whole is not None and panel.is_draw:
        value = _evaluated(factor, panel.whole[0], scope)[panel.whole[1]]
        panel.learned.states.update(panel.whole[0].learned.states)
    else:
        value = _evaluate(code, panel, scope) if name is None else panel.column(name)
    if isinstance(value, pd.Series) and not is_numeric(value):
        if value.dtype.kind == "m":
            inside = code if name else f"({code})"
            raise PanelError(f"{name or code!r} is a duration, which has no unit. Write I({inside}.dt.days).")
        refuse_numbers_as_text(value, name or code)
        value = _categories(value)
    elif isinstance(value, pd.Series):
        value = as_floats(value, name or code)
        if name is not None:
            return value  # the user's own memory, which may change
    panel.evaluated[code] = value
    return value


def _shift(panel: Panel, values: Any, lag: int) -> Any:
    source = panel.lag_rows(lag)
    if isinstance(values, Categories):
        return replace(values, codes=np.where(source < 0, -1, values.codes[source]))
    if not isinstance(values, pd.Series):
        return panel.lag(values, lag)
    if values.dtype.kind in "iufb":
        return pd.Series(panel.lag(as_floats(values, ""), lag), values.index)
    return pd.Series(values.array.take(source, allow_fill=True), values.index)


def _difference(panel: Panel, values: Any) -> Any:
    if isinstance(values, Categories):
        raise PanelError("D() needs numbers, not categories. Difference a dummy, as in D(1 * (x == 2)).")
    with np.errstate(invalid="ignore"):
        values = _Evaluation.counted(values)
        change = values - _shift(panel, values, 1)
    change[np.isinf(values)] = np.inf  # inf - inf would pass for a missing value
    return change


def _categories(values: Any, contrast: Any = None, levels: Any = None) -> Categories:
    """patsy's C(), on any column type."""
    values = pd.Series(values)
    if levels is not None:
        codes = pd.Index(levels).get_indexer(values)
        stray = (codes < 0) & values.notna().to_numpy()
        if stray.any():
            raise PanelError(f"The levels given to C() lack {values[stray].iloc[0]!r}. Add it.")
        return Categories(codes, list(levels), contrast)
    codes, labels = factorize(values)
    if labels.dtype.kind == "f" and np.isfinite(labels).all() and (labels == np.round(labels)).all():
        labels = labels.astype(np.int64)
    return Categories(codes, labels.tolist(), contrast)


def _indicators(values: Any, *others: Any, ref: Any = ()) -> Categories:
    """fixest's i(). The parser has made its second variable a factor of its own."""
    if others:
        raise PanelError("i(f, x) cannot stand inside another call. For its lag, write i(L(f), L(x)).")
    contrast = Indicators(tuple(ref) if pd.api.types.is_list_like(ref) else (ref,))
    return replace(values if isinstance(values, Categories) else _categories(values), contrast=contrast)


def _plain(name: str, values: Any, *others: Any) -> Any:
    if others:  # NumPy would write its result there
        raise PanelError(f"{name}() takes one argument. For another base, write I(log(x) / log(10)).")
    return getattr(np, name)(_Evaluation.counted(values))


_FUNCTIONS = {**{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}, "np": np, "pd": pd}
_BUILTINS = {name: value for name, value in vars(builtins).items() if name != "bin"}  # fixest's is meant
_LEARNING = ("center", "standardize", "scale", "bs", "cr", "cc")


class _Evaluation:
    """The look-ups of one expression. NaN > 0 is False in Python; here that row is `undecided`, and so missing."""

    def __init__(self, code: str, panel: Panel, scope: Mapping[str, Any]) -> None:
        self.code, self.panel, self.scope, self.stored = code, panel, scope, panel.column
        self.undecided = np.zeros(panel.nrows, dtype=bool)
        self.transforms = 0

    def value(self, name: str) -> Any:
        if name not in self.panel:
            if name in self.scope or name in _FUNCTIONS or name in ("int", "float", "bool", "str"):
                return self.function(name)
            if name in ("TRUE", "FALSE"):
                raise PanelError(f"There is no column {name!r}. Write {name.title()}.")
            raise unknown("column", name, self.panel.names)
        column, index = self.panel.column(name), self.panel.data.index
        if is_numeric(column) or (column.hasnans and pd.api.types.infer_dtype(column) == "boolean"):
            return pd.Series(as_floats(column, name), index, copy=True)  # floats: small integers overflow
        if column.dtype == object and pd.api.types.infer_dtype(column) == "date":
            column = pd.to_datetime(column)
        return column.astype(bool if column.dtype.kind == "b" else column.dtype).set_axis(index)

    def function(self, name: str) -> Any:
        operators: dict[str, Any] = {
            "L": lambda values, lag=1: _shift(self.panel, values, operator.index(lag)),
            "F": lambda values, lead=1: _shift(self.panel, values, -operator.index(lead)),
            "D": lambda values: _difference(self.panel, values),
            "C": _categories,
            "i": _indicators,
            "I": lambda values: values,
        }
        if name in PLAIN_FUNCTIONS and not callable(self.scope.get(name)):
            return partial(_plain, name)
        learning = {one: partial(self.transformed, one) for one in _LEARNING}
        for names in (operators, self.scope, learning, _FUNCTIONS, _BUILTINS):
            if name in names:
                self._note_row_order(name, names[name])
                return names[name]
        raise PanelError(f"The formula calls {name}(), which is not defined. {respell_function(name)}")

    def _note_row_order(self, name: str, function: Any) -> None:
        used = (
            set(getattr(getattr(function, "__code__", None), "co_names", ())) if name in self.scope else set()
        )
        if "groupby" not in used and (methods := sorted(used & ROW_ORDER_METHODS)):
            self.panel.learned.notes.append(
                f"{name}() calls .{methods[0]}(), which follows the order of the rows, across entities and gaps. "
                "Use L(x), F(x) or D(x)."
            )

    def transformed(self, name: str, values: Any, *arguments: Any, **options: Any) -> np.ndarray:
        """One of patsy's transforms. It learns from the rows that have a value, unless a fit has done so."""
        values = np.asarray(values, dtype=float)
        known, states = np.isfinite(values), self.panel.learned.states
        transform, key = _FUNCTIONS[name].__patsy_stateful_transform__(), (self.code, self.transforms)
        self.transforms += 1
        if key not in states:
            transform.memorize_chunk(values[known], *arguments, **options)
            transform.memorize_finish()
            states[key] = vars(transform)
        vars(transform).update(states[key])
        result = np.asarray(transform.transform(values[known], *arguments, **options))
        full = np.full((*result.shape[1:], len(values)), values).T
        full[known] = result
        return full

    def compared(self, values: Any) -> Any:
        if np.shape(values) == self.undecided.shape:
            self.undecided |= np.asarray(pd.isna(values))
        return values

    def compare(self, text: str, sign: str, left: Any, right: Any) -> Any:
        right = right if "In" in sign else self.compared(right)
        return compare(text, sign, self.compared(left), right, self.panel.learned.notes)

    def isin(self, text: str, values: Any, options: Any) -> Any:
        """pandas' own method, for which a missing value is simply not among the options."""
        return compare(text, "In", values, options, self.panel.learned.notes)

    def settled(self, part: Callable[[], Any]) -> Any:
        """A part of the expression, missing in the rows that it leaves undecided."""
        outer, self.undecided = self.undecided, np.zeros_like(self.undecided)
        value = part()
        undecided, self.undecided = self.undecided, outer
        if not undecided.any():
            return value
        if isinstance(value, Categories):
            return replace(value, codes=np.where(undecided, -1, value.codes))
        if np.ndim(value) == 2:
            return np.where(undecided[:, None], np.nan, np.asarray(value, dtype=float))
        value = self.on_rows(value)
        return value.astype("boolean" if value.dtype == bool else value.dtype).mask(undecided)

    def on_rows(self, values: Any) -> pd.Series:
        index = self.panel.data.index
        if np.shape(values) != (len(index),):
            raise PanelError(
                f"{self.code} must give one value for each row. Check that it uses a column of the data."
            )
        values = pd.Series(values)
        if isinstance(values.index, pd.RangeIndex) or values.index.equals(index):
            return values.set_axis(index)
        if not (index.is_unique and index.isin(values.index).all()):
            raise PanelError(
                f"{self.code} returns other rows than the data's. Return a plain array in their order."
            )
        return values.reindex(index)

    def truth(self, condition: Any) -> np.ndarray:
        """1, 0 or NaN in each row."""
        condition = self.on_rows(condition if np.ndim(condition) else np.full(self.panel.nrows, condition))
        values = as_floats(condition, self.code)
        if (odd := ~np.isnan(values) & (values != 0) & (values != 1)).any():
            raise PanelError(
                f'In {self.code}, "&", "|" and "not" take conditions, but one has the value {values[odd][0]:g}. '
                "Write each comparison in full, as in x == 1 | x == 2."
            )
        return values

    def joined(self, is_or: bool, left: Any, right: Any) -> Any:
        """As in R, one true side decides an "or" and one false side an "and", even if the other is missing."""
        if isinstance(left, set):
            return left | right if is_or else left & right
        left, right = self.truth(left), self.truth(right)
        decided = (left == is_or) | (right == is_or)
        self.undecided |= ~decided & np.isnan(left + right)
        return self.on_rows(decided == is_or)

    def negated(self, condition: Any) -> pd.Series:
        return self.on_rows(self.compared(self.truth(condition)) == 0)

    @staticmethod
    def counted(values: Any) -> Any:
        """Conditions as 0 and 1: NumPy would add two of them as an "or"."""
        is_condition = getattr(getattr(values, "dtype", None), "kind", "") == "b"
        return values.astype(float) if is_condition else values


def _evaluate(code: str, panel: Panel, scope: Mapping[str, Any]) -> Any:
    if code in panel:
        raise PanelError(f'{code} is not a Python name. Write Q("{code}").')
    evaluation, program = _Evaluation(code, panel, scope), compiled(code)
    try:
        with np.errstate(all="ignore"):
            result = evaluation.settled(lambda: eval(program, {"_on": evaluation}))
    except MemoryError:
        raise
    except Exception as error:
        is_misread = isinstance(error, AttributeError | IndexError) or str(error).startswith(
            "There is no column"
        )
        if is_misread and "." in code and (remedy := respell(masked(code))):
            raise PanelError(f"Cannot read {code}. {remedy}") from None
        if isinstance(error, PanelError):
            raise
        for name in map(column_named, ast.walk(syntax_tree(code))):
            if name is not None and name in panel:
                refuse_numbers_as_text(panel.column(name), name)
        remedy = (
            "Write np.maximum or np.minimum."
            if "truth value" in str(error) and ("max(" in code or "min(" in code)
            else "Correct it."
        )
        raise PanelError(f"Cannot evaluate {code} ({type(error).__name__}: {error}). {remedy}") from error
    if isinstance(result, Categories) and len(result.codes) == panel.nrows:
        return result
    if np.ndim(result) == 2 and len(result) == panel.nrows:
        return np.asarray(result, dtype=float)
    return evaluation.on_rows(result)
