"""Numbers, labels and tables as JSON values, and back.

A reader takes a value from a file that may be damaged, and raises `Damaged` unless it has the right form.
Sizes are never declared, so nothing can ask for more memory than the file takes.
"""

import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from paneltools.core.inference import Estimate, HypothesisTest
from paneltools.core.labels import ordered_index
from paneltools.report.tables import Summary, Table

T = TypeVar("T")
_NOT_FINITE = ("nan", "inf", "-inf")  # JSON has no numbers for these


class Damaged(Exception):
    """A value that the format does not allow."""


def require(condition: object, what: str) -> None:
    if not condition:
        raise Damaged(what)


def of_type(kind: type[T], value: Any) -> T:
    require(type(value) is kind, f"a {type(value).__name__} stands where a {kind.__name__} belongs")
    return value


def read_text(value: Any) -> str:
    of_type(str, value).encode()  # half a surrogate pair could not be printed
    return value


def read_count(value: Any) -> int:
    require(0 <= of_type(int, value) < 2**63, "a count is out of range")
    return value


def read_list(read: Callable[[Any], T], values: Any) -> list[T]:
    return [read(value) for value in of_type(list, values)]


def write_pairs(write: Callable[[Any], Any], mapping: Mapping[Any, Any]) -> list[list[Any]]:
    """A dict as [label, value] pairs, since JSON's objects have no order and only text for keys."""
    return [[write_label(key), write(value)] for key, value in mapping.items()]


def read_pairs(read: Callable[[Any], T], pairs: Any, key: Callable[[Any], Any] = read_text) -> dict[Any, T]:
    return {key(label): read(value) for label, value in read_list(lambda pair: of_type(list, pair), pairs)}


def write_numbers(values: Any) -> Any:
    """A number, or an array as nested lists."""
    array = np.asarray(values, dtype=float)
    written = array.astype(object)
    written[~np.isfinite(array)] = list(map(str, array[~np.isfinite(array)]))
    return written.tolist()


def read_number(value: Any) -> float:
    require(
        type(value) in (int, float) or value in _NOT_FINITE, "something else stands where a number belongs"
    )
    return float(value)


def read_numbers(values: Any, *shape: int | None) -> np.ndarray:
    """An array of this shape, in which None is any length."""

    def nested(value: Any, depth: int) -> Any:
        require(shape[depth] in (None, len(of_type(list, value))), "an array has the wrong length")
        return [nested(one, depth + 1) if depth + 1 < len(shape) else read_number(one) for one in value]

    array = np.array(nested(values, 0), dtype=float)
    return array if array.ndim == len(shape) else array.reshape([length or 0 for length in shape])


def write_label(label: Any) -> Any:
    """Text, a number, a switch or a tuple of those. Anything else, such as a date, becomes its text."""
    if isinstance(label, tuple):
        return list(map(write_label, label))
    label = label.item() if isinstance(label, np.number | np.bool_) else label
    return (
        label if type(label) in (bool, int) or (type(label) is float and math.isfinite(label)) else str(label)
    )


def read_label(label: Any) -> Any:
    if type(label) is list:
        return tuple(map(read_label, label))
    return label if type(label) in (bool, int, float) else read_text(label)


def write_index(index: pd.Index, write: Callable[[Any], Any] = write_label) -> dict[str, Any]:
    labels = (label if index.nlevels > 1 else (label,) for label in index)
    names = [None if name is None else str(name) for name in index.names]
    return {"names": names, "labels": [list(map(write, label)) for label in labels]}


def read_index(record: Any) -> pd.Index:
    names = read_list(lambda name: None if name is None else read_text(name), record["names"])
    labels = read_list(lambda label: read_label(of_type(list, label)), record["labels"])
    require(names and all(len(label) == len(names) for label in labels), "labels do not fit their levels")
    if len(names) > 1:
        return ordered_index(labels, names)  # type: ignore[arg-type]
    return pd.Index([label for (label,) in labels], name=names[0], tupleize_cols=False)


def write_statistic(value: Any) -> dict[str, Any]:
    if isinstance(value, HypothesisTest):
        numbers_of = {name: write_numbers(getattr(value, name)) for name in ("stat", "df", "pvalue")}
        return {"test": numbers_of | {"distribution": value.distribution}}
    if isinstance(value, Estimate):
        return {"estimate": write_numbers([value.estimate, value.se])}
    if isinstance(value, bool | np.bool_):
        return {"switch": bool(value)}
    if isinstance(value, numbers.Integral):
        return {"integer": int(value)}
    if isinstance(value, numbers.Real):
        return {"number": write_numbers(value)}
    return {"text": "" if value is None else str(value)}


def read_statistic(record: Any) -> Any:
    ((kind, value),) = of_type(dict, record).items()
    if kind == "test":
        stat, df, pvalue = (read_number(value[name]) for name in ("stat", "df", "pvalue"))
        return HypothesisTest(stat, df, pvalue, read_text(value["distribution"]))
    if kind == "estimate":
        return Estimate(*read_numbers(value, 2).tolist())
    return (
        read_number(value)
        if kind == "number"
        else of_type({"switch": bool, "integer": int, "text": str}[kind], value)
    )


def write_table(table: Table) -> dict[str, Any]:
    return {
        "title": table.title,
        "rows": write_index(table.cells.index, str),
        "columns": write_index(table.cells.columns, str),
        "cells": [list(map(str, row)) for row in table.cells.to_numpy()],
        "rules": list(map(int, table.rules)),
        "centered": table.centered,
        "notes": list(table.notes),
    }


def read_table(record: Any) -> Table:
    rows, columns = read_index(record["rows"]), read_index(record["columns"])
    cells = read_list(lambda row: read_list(read_text, row), record["cells"])
    require(
        [len(row) for row in cells] == [len(columns)] * len(rows), "a table's cells do not fit its labels"
    )
    return Table(
        pd.DataFrame(cells, rows, columns, dtype=object),
        title=read_text(record["title"]),
        notes=read_list(read_text, record["notes"]),
        rules=read_list(read_count, record["rules"]),
        centered=of_type(bool, record["centered"]),
    )


def write_summary(summary: Summary) -> dict[str, Any]:
    return {
        "title": summary.title,
        "facts": write_pairs(str, summary.facts),
        "tables": list(map(write_table, summary.tables)),
        "notes": list(summary.notes),
    }


def read_summary(record: Any) -> Summary:
    return Summary(
        title=read_text(record["title"]),
        facts=read_pairs(read_text, record["facts"]),
        tables=read_list(read_table, record["tables"]),
        notes=read_list(read_text, record["notes"]),
    )


def write_frame(frame: pd.DataFrame) -> dict[str, Any]:
    return {"rows": write_index(frame.index), "columns": list(frame.columns), "values": write_numbers(frame)}


def read_frame(record: Any, needed: list[str]) -> pd.DataFrame:
    rows, columns = read_index(record["rows"]), read_list(read_text, record["columns"])
    require(set(needed) <= set(columns) and len(set(columns)) == len(columns), "a frame lacks columns")
    return pd.DataFrame(read_numbers(record["values"], len(rows), len(columns)), rows, columns)
