"""`columns=` and `where=`: the part of a file that is read."""

import datetime
import numbers
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, listing, unknown
from paneltools.data.reading.cells import Cells, Column, RawTable, as_cells, as_text
from paneltools.data.reading.headers import split_headers
from paneltools.data.reading.layout import key_positions, position_of, take_rows
from paneltools.data.reading.numerals import parse_number
from paneltools.data.reading.request import Request, folded


def chosen_columns(names: Sequence[str], request: Request, *, with_where: bool = True) -> list[int]:
    """The positions of the columns to read. In a wide file, a variable's name stands for all its periods."""
    if request.columns is None:
        return list(range(len(names)))
    chosen = set(key_positions(names, request))
    for role, name in (("variable", request.variable), ("value", request.value)):
        if name is not None:
            chosen.add(position_of(name, names, f"{role} column"))
    if with_where:
        chosen.update(condition_column(name, names, request) for name in request.conditions)
    headers = split_headers(names, request) if request.wide else {}
    stubs = {at: folded(headers[name][0]) for at, name in enumerate(names) if name in headers}
    for name in (*request.columns, *request.text):
        found = {at for at, own in enumerate(names) if folded(name) in (folded(own), stubs.get(at))}
        if not found:
            error = unknown("column", name, filter(None, names))
            if request.variable is not None:
                remedy = f"To keep some of the variables, pass where={{{request.variable!r}: [{name!r}]}}."
                error = PanelError(f"{error} {remedy}")
            raise error
        chosen |= found
    if isinstance(request.wide, tuple):
        chosen.update(at for at, stub in stubs.items() if stub in map(folded, request.wide))
    if chosen.isdisjoint(stubs):
        chosen.update(at for at, stub in stubs.items() if stub in ("", "y"))
    return sorted(chosen)


def condition_column(name: str, names: Sequence[str], request: Request) -> int:
    if request.wide and request.is_time(name) and folded(name) not in map(folded, names):
        raise PanelError(
            f"where= chooses among the file's rows, and in a wide file {name!r} runs along the columns. Choose "
            f'the periods afterwards, as in data.query("{name} >= 2000").'
        )
    return position_of(name, names)


def chosen_part(table: RawTable, request: Request) -> RawTable:
    """The rows that match `where`, in the columns that were asked for."""
    keep = np.ones(len(table.columns[0]), dtype=bool)
    mark = request.decimal or ("," if table.decimal_marks == {","} else ".")
    for name, wanted in request.conditions.items():
        column = table.columns[condition_column(name, table.names, request)]
        cells = as_cells(column)
        is_single = not isinstance(column, Cells) and column.dtype == np.float32
        matches = np.array([_matching(cells.values, one, mark, is_single) for one in wanted])
        left = np.bincount(cells.codes[keep], minlength=len(cells.values)) > 0
        lacking = [one for one, found in zip(wanted, matches, strict=True) if not found[left].any()]
        if lacking:
            among = "" if keep.all() else ", among those that match the earlier conditions,"
            values = listing((as_text(cells.values[at])[:60] for at in np.flatnonzero(left)), 20)
            found = f"No row{among} has {listing(lacking)} in the column {name!r}. It has {values}."
            if len(lacking) == len(wanted):
                raise PanelError(f"{found} Correct where=.")
            request.doubts.append(found)
        keep &= np.logical_or.reduce(matches)[cells.codes]
    if request.columns is not None:
        chosen = chosen_columns(table.names, request, with_where=False)
        columns: list[Column] = [table.columns[at] for at in chosen]
        table = replace(table, names=[table.names[at] for at in chosen], columns=columns)
    return table if keep.all() else take_rows(table, np.flatnonzero(keep))


def _matching(values: list[Any], wanted: Any, mark: str, is_single: bool) -> list[bool]:
    """Text matches a cell as typed, and a number its value."""
    if isinstance(wanted, numbers.Real) and not isinstance(wanted, bool):
        number = float(np.float32(float(wanted))) if is_single else wanted
        return [(parse_number(value, mark) or (None,))[0] == number for value in values]
    if isinstance(wanted, bool | np.bool_):
        return [as_text(value).lower() in (str(wanted).lower(), str(int(wanted))) for value in values]
    text = _typed(Cells.of(np.array([wanted], dtype=object)).values[0])
    return [_typed(value) == text for value in values]


def _typed(value: Any) -> str:
    if isinstance(value, datetime.date | np.datetime64):
        return str(pd.Timestamp(value)).removesuffix(" 00:00:00")
    return as_text(value)
