"""Excel workbooks, cell by cell, so that merged cells and codes formatted as 007 keep their meaning."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from paneltools.core.errors import PanelError, import_extra, listing, unknown
from paneltools.data.reading.cells import Cells, Column, RawTable
from paneltools.data.reading.choosing import chosen_columns
from paneltools.data.reading.files import damaged
from paneltools.data.reading.layout import HEADER_ROWS, header_size, no_header
from paneltools.data.reading.request import Request, tidy_name

Rows = list[list[Any]]
Filled = dict[int, dict[int, Any]]  # {row: {column: value}}, from 1
_MOST_CELLS = 30_000_000


class Sheet(NamedTuple):
    """Only the sheet with the key columns is read to its end, so that no other can stop the reading."""

    top: Rows  # where a header may be
    rows: Callable[[], Rows]


def read_workbook(content: bytes, kind: str, request: Request) -> RawTable:
    import_extra("openpyxl" if kind == "xlsx" else "xlrd", "io", f"Reading an .{kind} workbook")
    with _excel_errors():
        sheets = _xlsx_sheets(content, request) if kind == "xlsx" else _xls_sheets(content, request)
    sizes = {name: [header_size(row, request) for row in sheet.top] for name, sheet in sheets.items()}
    fitting = [name for name in sheets if any(sizes[name])]
    if not fitting:
        tops = [row for sheet in sheets.values() for row in sheet.top]
        if not any(cell is not None for row in tops for cell in row):
            raise PanelError("The workbook is empty. Check the file, or sheet=.")
        raise no_header(tops, request)
    if len(fitting) > 1:
        raise PanelError(f"The sheets {listing(fitting)} all have these columns. Choose one with sheet=.")
    with _excel_errors():
        rows, top = sheets[fitting[0]].rows(), int(np.argmax(sizes[fitting[0]]))
    if top == len(rows) - 1:
        raise PanelError(f"The sheet {fitting[0]!r} has a header but no rows of data. Check the file.")
    names = _names(rows, top, request)
    chosen = chosen_columns(names, request)
    columns: list[Column] = [
        Cells.of(np.array([row[at] for row in rows[top + 1 :]], dtype=object)) for at in chosen
    ]
    return RawTable([names[at] for at in chosen], columns)


@contextmanager
def _excel_errors() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about styles and extensions
            yield
    except (PanelError, MemoryError):
        raise
    except Exception as error:  # the readers raise whatever their parsers met
        raise damaged("Excel", error) from error


def _names(rows: Rows, top: int, request: Request) -> list[str]:
    """The header. pandas writes the names of an index one row below those of the other columns."""
    names = list(map(tidy_name, rows[top]))
    above = list(map(tidy_name, rows[top - 1])) if top else []
    if sum(map(bool, names)) == len(request.keys) and any(above):
        return [name or upper for name, upper in zip(names, above, strict=True)]
    return names


def _chosen(names: list[str], sheet: str | int | None) -> list[str]:
    if sheet is None:
        return names
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return [names[sheet]]
    if sheet not in names:
        raise unknown("sheet", sheet, names)
    return [str(sheet)]


def _xlsx_sheets(content: bytes, request: Request) -> dict[str, Sheet]:
    from openpyxl.reader.excel import ExcelReader

    reader = ExcelReader(io.BytesIO(content), data_only=True, keep_links=False)
    reader.read()
    parts = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}

    def rows(name: str, filled: Filled) -> Rows:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            _refuse_uncalculated(archive.read(parts[name]))
        return _rows(name, filled)

    sheets = {}
    for name in _chosen([sheet.title for sheet in reader.wb.worksheets], request.sheet):
        filled = _filled(reader.wb[name])
        top = _rows(name, {row: filled[row] for row in sorted(filled)[:HEADER_ROWS]})[:HEADER_ROWS]
        sheets[name] = Sheet(top, partial(rows, name, filled))
    return sheets


def _filled(sheet: Any) -> Filled:
    filled: Filled = {}
    # openpyxl's public ways build every empty cell up to the last formatted one.
    for (row, column), cell in sheet._cells.items():
        if cell.value is not None and (not isinstance(cell.value, str) or cell.value.strip()):
            filled.setdefault(row, {})[column] = _shown(cell)
    for merged in sheet.merged_cells.ranges:  # a name merged down over its rows belongs to each
        if (value := filled.get(merged.min_row, {}).get(merged.min_col)) is not None:
            for row in range(merged.min_row, merged.max_row + 1):
                filled.setdefault(row, {})[merged.min_col] = value
    return filled


def _rows(name: str, filled: Filled) -> Rows:
    """The rows up to the last value. One empty row stands for any run of them."""
    width = max(map(max, filled.values()), default=0)
    if len(filled) * width > _MOST_CELLS:
        raise PanelError(f"The sheet {name!r} spans more than {_MOST_CELLS:,} cells. Save it as CSV.")
    rows: Rows = []
    for row in sorted(filled):
        if rows and row - 1 not in filled:
            rows.append([None] * width)
        rows.append(list(map(filled[row].get, range(1, width + 1))))
    return rows


def _shown(cell: Any) -> Any:
    value = cell.value
    if type(value) is int and value >= 0 and cell.has_style and re.fullmatch("00+", cell.number_format):
        return str(value).zfill(len(cell.number_format))
    return value


def _refuse_uncalculated(sheet: bytes) -> None:
    """A workbook that a program wrote has formulas without values, which would pass for blanks."""
    # Excel itself marks a formula whose result is empty text with t="str".
    pattern = rb'<c (?![^>]*t="str")[^>]*?r="(\w+)"[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>'
    if found := re.search(pattern, sheet):
        raise PanelError(
            f"The workbook has formulas whose values were never calculated, as in cell {found[1].decode()}. "
            "Open it in Excel and save it."
        )


def _xls_sheets(content: bytes, request: Request) -> dict[str, Sheet]:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content, logfile=io.StringIO(), encoding_override=request.encoding
    )

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            is_date = abs(cell.value) < 2_900_000  # else it lies beyond the year 9999
            return xlrd.xldate_as_datetime(cell.value, book.datemode) if is_date else cell.value
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            return int(cell.value) if cell.value.is_integer() else cell.value
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return cell.value if cell.ctype == xlrd.XL_CELL_TEXT else None

    def rows(name: str, count: int | None = None) -> Rows:
        return [list(map(value, row)) for row in itertools.islice(book.sheet_by_name(name).get_rows(), count)]

    names = _chosen(book.sheet_names(), request.sheet)
    return {name: Sheet(rows(name, HEADER_ROWS), partial(rows, name)) for name in names}
