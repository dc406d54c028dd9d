"""Where the table lies in a sheet: its header, and the rows around the data that are not data."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, listing, unknown
from paneltools.data.reading.cells import MISSING, Cells, Column, RawTable, as_cells, as_text
from paneltools.data.reading.numerals import is_code, parse_number
from paneltools.data.reading.request import Request, folded, tidy_name
from paneltools.data.reading.times import kind_of_time

HEADER_ROWS = 200  # how far down the header is looked for
_TOTAL = re.compile(r"(grand )?totals?:?|sum(me)?:?|(ins)?gesamt:?", re.IGNORECASE)


def header_size(row: Sequence[Any], request: Request) -> int:
    """How many names a row has, if the key columns are among them; otherwise 0."""
    names = list(filter(None, map(folded, row)))
    named = request.keys and len(names) > 1 and set(map(folded, request.keys)) <= set(names)
    return len(names) if named else 0


def no_header(rows: Sequence[Sequence[Any]], request: Request) -> PanelError:
    """The error for rows of which none names the key columns, with the likeliest header's names."""
    filled = [list(filter(None, map(tidy_name, row))) for row in rows]
    keys = set(map(folded, request.keys))
    names = max(filled, key=lambda row: (len(keys & set(map(folded, row))), len(row)), default=[])
    if len(names) < 2:
        return PanelError(
            "The file is not a table: no line of it has several columns. Check the file, or sep=."
        )
    try:
        key_positions([name[:60] for name in names], request)
    except PanelError as error:
        return error
    return PanelError(f"No row has the names {listing(request.keys)}. Check the file's header.")


def no_rows() -> PanelError:
    return PanelError("The file has a header but no rows of data. Export it again.")


def key_positions(names: Sequence[str], request: Request) -> list[int]:
    """Where the entity and (in a long file) the time columns are."""
    if not request.entity or not request.time:
        raise PanelError(
            'Name the columns that identify a row, as in entity="firm", time="year". The file has '
            f"{listing(filter(None, names), 20)}."
        )
    positions = [position_of(key, names, "entity column") for key in request.entity]
    for key in request.keys[len(positions) :]:
        if folded(key) not in map(folded, names) and any(re.search(r"(19|20)\d\d", name) for name in names):
            error = unknown("time column", key, filter(None, names))
            raise PanelError(f"{error} If each period has its own columns, pass wide=True.")
        positions.append(position_of(key, names, "time column"))
    return positions


def position_of(key: str, names: Sequence[str], what: str = "column") -> int:
    """Where a column is that the user named, in any letter case."""
    matches = [at for at, name in enumerate(names) if name == key]
    matches = matches or [at for at, name in enumerate(names) if folded(name) == folded(key)]
    if len(matches) > 1:
        raise PanelError(f"The file has {len(matches)} columns named {key!r}. Rename or remove one.")
    if not matches:
        raise unknown(what, key, filter(None, names))
    return matches[0]


def take_rows(table: RawTable, rows: np.ndarray) -> RawTable:
    columns = [
        column.take(rows) if isinstance(column, Cells) else column.iloc[rows].reset_index(drop=True)
        for column in table.columns
    ]
    return replace(table, columns=columns)


def _blank(column: Column, marks: frozenset[str] = MISSING) -> np.ndarray:
    if isinstance(column, Cells):
        if marks.isdisjoint(column.values):
            return np.zeros(len(column), dtype=bool)
        return np.array([value in marks for value in column.values], dtype=bool)[column.codes]
    return column.isna().to_numpy()


def _missing_key(column: Column, is_entity: bool, request: Request) -> np.ndarray:
    marks = MISSING | request.missing_texts
    if request.missing_numbers and not isinstance(column, Cells) and column.dtype.kind in "iuf":
        return _blank(column) | request.is_marked(column)
    if request.missing_numbers and isinstance(column, Cells):  # a workbook's cells may be numbers
        marks = marks.union(value for value in column.values if value in request.missing_numbers)
    if (
        isinstance(column, Cells)
        and is_entity
        and "NA" in column.values
        and "NA" not in request.missing_texts
    ):
        # NA is Namibia or a ticker, unless it stands among numbers.
        others = [as_text(value) for value in column.values if value not in marks]
        numbered = sum(text.isdecimal() for text in others) > len(others) / 2
        if not numbered or is_code(others):
            marks -= {"NA"}
            if numbered:
                request.doubts.append(
                    "NA was read as an entity. Pass missing=['NA'] if it marks a missing one."
                )
    return _blank(column, marks)


def _row(table: RawTable, row: int) -> list[str]:
    cells = (
        column.values[column.codes[row]] if isinstance(column, Cells) else column.iloc[row]
        for column in table.columns
    )
    return ["" if pd.isna(cell) else as_text(cell) for cell in cells]


def data_rows(table: RawTable, request: Request) -> RawTable:
    """The table without empty rows, repeated headers, a row of units, and totals or notes below."""
    keys = key_positions(table.names, request)
    lacking = [_missing_key(table.columns[at], at in keys[: len(request.entity)], request) for at in keys]
    keyless = np.logical_or.reduce(lacking)
    keep = ~_repeated_headers(table, keys)
    if keyless.any():
        keep &= ~np.logical_and.reduce([_blank(column) for column in table.columns])
    textual = any(isinstance(table.columns[at], Cells) for at in keys)
    kept = range(len(keep)) if keep.all() else np.flatnonzero(keep)
    margins = (
        _margins(table, [keys[0], *keys[len(request.entity) :]], kept) if textual or keyless.any() else []
    )
    keep[margins] = False
    if margins:
        shown = listing((" ".join(filter(None, _row(table, row)))[:50] for row in margins), 3)
        request.doubts.append(f"Rows of units, totals or notes were left out ({len(margins)}): {shown}.")
    if (keyless := keyless & keep).any():
        first = int(keyless.argmax())
        key = next(key for key, rows in zip(request.keys, lacking, strict=True) if rows[first])
        found = (
            f"{keyless.sum():,} of the rows have no {' or no '.join(request.keys)} (the first: data row "
            f"{first + 1:,}, without {key!r})"
        )
        if request.missing_keys == "raise":
            raise PanelError(f'{found}. Fill them in, or pass missing_keys="drop" to leave them out.')
        request.doubts.append(f"{found}, and were left out.")
        keep &= ~keyless
    if not keep.any():
        raise no_rows()
    return table if keep.all() else take_rows(table, np.flatnonzero(keep))


def _repeated_headers(table: RawTable, keys: list[int]) -> np.ndarray:
    """Files that were joined end to end repeat their header."""
    repeated = np.ones(len(table.columns[0]), dtype=bool)
    for at in reversed(keys):
        column, name = table.columns[at], table.names[at].casefold()
        if not (isinstance(column, Cells) and repeated.any()):
            return np.zeros_like(repeated)
        repeated &= np.array([str(value).casefold() == name for value in column.values], np.bool_)[
            column.codes
        ]
    return repeated


def _margins(table: RawTable, keys: list[int], rows: np.ndarray | range) -> list[int]:
    """Rows of units just below the header, and of totals and notes at the end."""
    if len(rows) < 2 or not any(isinstance(column, Cells) for column in table.columns):
        return []
    entities = table.columns[keys[0]]

    def is_margin(row: int, at_end: bool) -> bool:
        cells = _row(table, row)
        entity, times = cells[keys[0]], "".join(cells[at] for at in keys[1:])
        if entity and (
            not isinstance(entities, Cells) or np.count_nonzero(entities.codes == entities.codes[row]) > 1
        ):
            return False
        numbers = any(parse_number(cell, ".") or parse_number(cell, ",") for cell in cells)
        if at_end and (_TOTAL.fullmatch(entity) or _TOTAL.fullmatch(times or cells[0])):
            return True
        if len(keys) == 1:  # wide
            return not numbers and (not entity or (at_end and sum(map(bool, cells)) == 1 and " " in entity))
        if at_end and not entity and not times:
            return True
        return not numbers and kind_of_time(cells[keys[1]]) is None

    margins = []
    for candidates, at_end in ((rows[:2], False), (rows[:-HEADER_ROWS:-1], True)):
        for row in candidates:
            if not is_margin(row, at_end):
                break
            margins.append(int(row))
    # A table that is all margin has a time column that cannot be read, which is the better message.
    return sorted(margins) if len(margins) < min(len(rows), HEADER_ROWS - 1) else []


def named_columns(table: RawTable, request: Request) -> dict[str, Column]:
    """The columns under distinct names, the keys under the user's. Spacers and row numbers are left out."""
    keys = dict(zip(key_positions(table.names, request), request.keys, strict=True))
    columns: dict[str, Column] = {key: table.columns[at] for at, key in keys.items()}
    for at, (name, column) in enumerate(zip(table.names, table.columns, strict=True)):
        if at in keys or (not name and (_blank(column).all() or (at == 0 and _numbers_rows(column)))):
            continue
        distinct = name or f"column_{at + 1}"
        while distinct in columns:
            distinct += f"_{at + 1}"
        if name and distinct != name:
            request.doubts.append(
                f"The file has several columns named {name!r}; a later one is {distinct!r}."
            )
        columns[distinct] = column
    for name in request.text:
        if folded(name) not in map(folded, columns):
            raise unknown("column", name, columns)
    return columns


def _numbers_rows(column: Column) -> bool:
    if not isinstance(column, Cells) and column.dtype.kind == "i":
        return bool(column.is_unique)
    cells = as_cells(column)
    return len(cells.values) == len(cells) and all(as_text(value).isdecimal() for value in cells.values)
