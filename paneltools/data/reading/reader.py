"""`read_panel`: the steps from a file to a panel."""

import os
from collections.abc import Collection, Mapping, Sequence
from typing import IO, Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, as_names, warn, within_memory
from paneltools.core.keys import entity_name, entity_parts, joined_key
from paneltools.data.reading.cells import Cells, Column, RawTable
from paneltools.data.reading.choosing import chosen_part
from paneltools.data.reading.convert import typed_columns
from paneltools.data.reading.delimited import read_delimited
from paneltools.data.reading.eurostat import plain_eurostat
from paneltools.data.reading.files import as_utf8, format_of, load
from paneltools.data.reading.keys import entity_key, indexed, time_key
from paneltools.data.reading.layout import data_rows, named_columns, position_of
from paneltools.data.reading.request import Request, folded, tidy_name
from paneltools.data.reading.typed import read_typed
from paneltools.data.reading.variables import (
    combined,
    doubt_scales,
    is_constant,
    refuse_repeats,
    spread,
    variable_key,
)
from paneltools.data.reading.wide import find_families, lengthen, other_frequencies
from paneltools.data.reading.workbooks import read_workbook

_SMALLER_FILE = (
    'Read only the columns that you need, as in columns=["sales", "assets"]. Unpack a compressed file first, and '
    "save a workbook as CSV."
)


def read_panel(
    path: str | os.PathLike[str] | IO[Any],
    entity: str | Sequence[str] | None = None,
    time: str | Sequence[str] | None = None,
    *,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    frequency: str | None = None,
    missing: str | float | Sequence[str | float] = (),
    text: str | Sequence[str] = (),
    wide: bool | str | Sequence[str] = False,
    sheet: str | int | None = None,
    value_labels: bool = False,
    missing_keys: str = "raise",
    columns: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    variable: str | None = None,
    value: str | None = None,
    step: int | str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Stata, Excel, Parquet, SPSS or SAS file as a panel.

    The format, compression, encoding, separator, header row and decimal mark are found from the content.
    What the file leaves ambiguous, such as 1,234 or 03/04/2001, is an error that names the argument to pass;
    a guess that is made, or a row that is left out, is a `PanelWarning`.

    Parameters
    ----------
    path : str, Path or open file
        A local file, which may be compressed with gzip, bzip2, xz or zip.
    entity, time : str
        The columns that identify a row, in any letter case. `time` may be a year and its quarter or month,
        as in ``["year", "quarter"]``, which make the level ``period``. `entity` may be several, as in
        ``["exporter", "importer"]``, which make the level ``exporter_importer``. The default is a Stata file's
        xtset, or a Parquet file's index.
    encoding, sep, decimal : str, optional
        The code page, the separator (" " for any spaces) and the decimal mark, "." or ",". None detects each.
    dayfirst : bool, optional
        Whether 03/04/2001 is the 3rd of April.
    date_format : str, optional
        A ``strptime`` format for other dates, such as "%y%m%d".
    frequency : {"Y", "Q", "M", "D"}, optional
        Put dates on this grid, as for fiscal years that end in different months; or say whether 2001-3 is a
        quarter or a month. "Y" gives whole numbers. Of wide columns of several frequencies, it picks one.
    missing : list, optional
        More marks of a missing value, such as -999 or "n.r.".
    text : list of str, optional
        Columns to keep as typed.
    wide : bool or list of str
        Reshape columns such as sales2001 and sales2002: True for all, or the variables' names. `time` is then
        the name of the new level.
    sheet : str or int, optional
        The worksheet, if several have the entity and time columns. The first is 0.
    value_labels : bool
        Replace Stata's and SPSS's codes by their labels, as categories.
    missing_keys : {"raise", "drop"}
        What to do with rows that lack their entity or time.
    columns : list of str, optional
        Read only these, and the keys. With `wide`, a variable's name stands for all its periods.
    where : dict, optional
        Keep the rows that match every column, as in ``{"indfmt": "INDL", "fyear": range(1990, 2001)}``.
    variable, value : str, optional
        The column whose cells name variables, each of which becomes a column; and, in a long file, the column
        with their numbers. Other columns are kept if they do not differ between the variables.
    step : int or str, optional
        The length of one period, such as 5 (years) or "6M"; see `as_panel`.

    Returns
    -------
    DataFrame
        With an (entity, time) index, in the file's order of rows.
        ``attrs["labels"]`` has the variables' labels, if the file has any.

    Examples
    --------
    >>> import io
    >>> file = io.StringIO("Accounts\\nFirm;Quarter;sales\\n007;2001Q4;1.234,5\\n007;2002Q1;n.a.\\n")
    >>> pt.read_panel(file, entity="firm", time="quarter")
                   sales
    firm quarter
    007  2001Q4   1234.5
         2002Q1      NaN
    """
    request = Request(
        entity=entity_parts(entity),
        time=as_names("time", time),
        encoding="utf-8" if isinstance(getattr(path, "encoding", 0), str | None) else encoding,
        sep=sep,
        decimal=decimal,
        dayfirst=dayfirst,
        date_format=date_format,
        frequency=frequency,
        missing=missing,
        text=as_names("text", text),
        wide=wide if isinstance(wide, bool) else as_names("wide", wide),
        sheet=sheet,
        value_labels=value_labels,
        missing_keys=missing_keys,
        columns=None if columns is None else as_names("columns", columns),
        where=where,
        variable=variable,
        value=value,
        step=step,
    )
    frame = within_memory(lambda: _read(path, request), _SMALLER_FILE)
    warn(*request.doubts)
    return frame


def _read(path: Any, request: Request) -> pd.DataFrame:
    content, on_disk = load(path)
    try:
        kind = format_of(content)
        if kind == "text":
            text, request = plain_eurostat(as_utf8(content, request), request)
            table = read_delimited(text, on_disk if text is content else None, request)
        elif kind in ("xlsx", "xls"):
            table = read_workbook(content[:], kind, request)
        else:
            stored, labels, request = read_typed(content[:], kind, request)
            table = _stored_table(stored, labels, request)
        table = data_rows(chosen_part(table, request), request)
        return _panel(table, kind not in ("text", "xlsx", "xls"), request)
    except PanelError as error:
        if isinstance(path, str | os.PathLike):
            error.args = (f"{os.path.basename(path)}: {error}",)
        raise


def _panel(table: RawTable, is_typed: bool, request: Request) -> pd.DataFrame:
    raw = named_columns(table, request)
    table.columns.clear()  # so that the entities' column is freed once coded, and the times' codes reuse its memory
    decimal = request.decimal or ("," if table.decimal_marks == {","} else ".")
    parts = {
        name: entity_key(name, raw[name], is_typed and isinstance(raw[name], Cells), decimal, request)
        for name in request.entity
    }
    entity = joined_key(list(parts.values())) if len(parts) > 1 else parts[request.entity[0]]
    times = [raw.pop(name) for name in request.keys][len(parts) :]
    own = {name: pd.Series(labels[codes]) for name, (codes, labels) in parts.items() if len(parts) > 1}
    names = str(entity_name(request.entity)), request.time[0] if len(request.time) == 1 else "period"
    variables = {}
    if request.variable is not None:
        variables[request.variable] = variable_key(raw.pop(_spelling(request.variable, raw)), request)
    if request.wide:
        for name in other_frequencies(list(raw), request):
            del raw[name]
        families = find_families(list(raw), request)
        kept = _describing(raw, families[""], entity[0]) if variables else raw
        typed = own | typed_columns(kept, table, request)
        columns, entity, time, rows = lengthen(typed, families, entity, request)
        value = ""
    else:
        time, rows = time_key(times, entity, request), None
        value = "" if request.value is None else _spelling(request.value, raw)
        kept = _describing(raw, [value], combined([entity, time])) if variables else raw
        columns = own | typed_columns(kept, table, request)
    variables = {
        name: (codes if rows is None else codes[rows], labels) for name, (codes, labels) in variables.items()
    }
    refuse_repeats(dict(zip(names, (entity, time), strict=True)) | variables, raw, rows, request)
    for variable in variables.values():
        values = columns.pop(value)
        doubt_scales(raw, rows, variable, values, request)
        columns, entity, time = spread(columns, values, entity, time, variable, request)
    frame = indexed(columns, dict(zip(names, (entity, time), strict=True)), request)
    if labels := {name: label for name, label in table.labels.items() if label and name in frame}:
        frame.attrs["labels"] = labels
    return frame


def _spelling(name: str, columns: dict[str, Column]) -> str:
    return list(columns)[position_of(name, list(columns))]


def _describing(columns: dict[str, Column], values: Collection[str], groups: np.ndarray) -> dict[str, Column]:
    """The columns of values, and those that describe a group and not one of its variables."""
    return {name: column for name, column in columns.items() if name in values or is_constant(column, groups)}


def _stored_table(frame: pd.DataFrame, labels: dict[str, str], request: Request) -> RawTable:
    """A typed file's columns, with its stored index among them."""
    if not len(frame):
        raise PanelError("The file has no rows of data. Export it again.")
    levels = [name for name in frame.index.names if name is not None]
    frame = frame.reset_index([name for name in levels if name not in frame]).reset_index(drop=True)
    keys = set(map(folded, request.keys))
    columns: list[Column] = [
        Cells.of(column) if folded(name) in keys and _holds_text(column) else column
        for name, column in frame.items()
    ]
    return RawTable(list(map(tidy_name, frame)), columns, labels=labels)


def _holds_text(column: pd.Series) -> bool:
    values = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else column
    return bool(pd.api.types.infer_dtype(values, skipna=True) == "string")
