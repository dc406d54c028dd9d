"""Files that record their columns' types: Stata, SPSS, SAS, Parquet and Feather."""

import io
import re
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, import_extra
from paneltools.core.keys import step_of
from paneltools.data.reading.choosing import chosen_columns
from paneltools.data.reading.files import damaged, decode
from paneltools.data.reading.request import Request, tidy_name

Labels = dict[str, str]
_PYREADSTAT = {"SPSS": "read_sav", "SAS": "read_sas7bdat", "SAS transport": "read_xport"}
_SAS_DATES = re.compile(
    r"(DATE|DAY|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|DOWNAME|JULDAY|JULIAN|MONNAME|MONTH|NLDATE|QTRR?|WEEKDAT[EX]|WEEKDAY"
    r"|WORDDAT[EX]|YEAR|(B|E|IS)8601DA)[\d.]*"
)
_SAS_TIMESTAMPS = re.compile(r"(DATETIME|DATEAMPM|DTDATE|MDYAMPM|NLDATM|(B|E|IS)8601D[NT])[\d.]*")


def read_typed(content: bytes, kind: str, request: Request) -> tuple[pd.DataFrame, Labels, Request]:
    """The frame with its dates and periods decoded, the variables' labels, and the request with any stored keys."""
    try:
        if kind == "Stata":
            return _read_stata(content, request)
        if kind in _PYREADSTAT:
            return *_read_spss_or_sas(content, kind, request), request
        return _read_arrow(content, kind, request)
    except (PanelError, MemoryError):
        raise
    except Exception as error:  # the readers raise whatever their parsers met
        raise damaged(kind, error) from error


def _to_read(names: list[str], request: Request) -> list[str] | None:
    if request.columns is None:
        return None
    return [names[at] for at in chosen_columns(list(map(tidy_name, names)), request)]


def _with_keys(request: Request, entity: str, time: str, step: Any) -> Request:
    """The keys that the file has stored, unless the user names some."""
    if request.entity or request.time:
        return request
    return replace(request, entity=(entity,), time=(time,), step=request.step or step)


def _read_arrow(content: bytes, kind: str, request: Request) -> tuple[pd.DataFrame, Labels, Request]:
    arrow = import_extra("pyarrow", "io", f"Reading {kind}")
    columns = None
    if request.columns is not None and kind == "Parquet":
        schema = import_extra("pyarrow.parquet", "io", "Reading Parquet").read_schema(
            arrow.BufferReader(content)
        )
        if request.keys:
            levels = (schema.pandas_metadata or {}).get("index_columns", [])
            columns = [name for name in _to_read(schema.names, request) or () if name not in levels]
    frame = (pd.read_parquet if kind == "Parquet" else pd.read_feather)(io.BytesIO(content), columns=columns)
    if len(levels := [name for name in frame.index.names if name is not None]) == 2:
        request = _with_keys(request, levels[0], levels[1], step_of(frame, levels[1]))
    labels, frame.attrs = dict(frame.attrs.get("labels", {})), {}
    return frame, labels, request


def _read_stata(content: bytes, request: Request) -> tuple[pd.DataFrame, Labels, Request]:
    if content.startswith(b"<") and b"</stata_dta>" not in content[-4096:]:
        raise damaged("Stata", "its end is missing")
    is_unicode = re.match(rb"<stata_dta><header><release>1(18|19|2\d)", content)
    with pd.read_stata(
        io.BytesIO(content), iterator=True, convert_dates=False, convert_categoricals=False
    ) as file:
        labels = file.variable_labels()
        # pandas has no public way to the start of the data, to display formats or to the value labels' names.
        request = _xtset(content[: file._data_location], 129 if is_unicode else 33, list(labels), request)
        can_choose = is_unicode or all(map(str.isascii, labels))
        frame = file.read(columns=_to_read(list(labels), request) if can_choose else None)
        formats, label_sets = file._fmtlist, file._lbllist
        value_labels = file.value_labels() if request.value_labels else {}
    for name, display, label_set in zip(list(frame), formats, label_sets, strict=True):
        if label_set in value_labels and not request.is_time(name):
            frame[name] = _labelled(_unmarked(frame[name], request), value_labels[label_set])
        elif frame[name].dtype.kind in "if":
            frame[name] = _stata_times(frame[name], display, request)
    return (frame, labels, request) if is_unicode else (*_recoded(frame, labels, request), request)


def _xtset(header: bytes, width: int, names: list[str], request: Request) -> Request:
    """The keys and delta() of xtset. Each is a characteristic: two names of `width` bytes, and its text."""
    pattern = rb"(?s)(?=_dta\0).{%d}(?=(iis|tis|_TSdelta)\0).{%d}([^\0]+)\0" % (width, width)
    encoding = "utf-8" if width > 33 else "latin-1"
    stored = {name.decode(): text.decode(encoding, "replace") for name, text in re.findall(pattern, header)}
    if stored.get("iis") not in names or stored.get("tis") not in names:
        return request
    delta = 1.0
    if found := re.fullmatch(r"\+(1\.[\da-f]+)X\+(0[01][\da-f])", stored.get("_TSdelta", "")):  # Stata's %21x
        delta = float.fromhex(found[1]) * 2 ** int(found[2], 16)
    return _with_keys(
        request, stored["iis"], stored["tis"], int(delta) if 1 < delta < 1000 and delta % 1 == 0 else None
    )


def _unmarked(codes: pd.Series, request: Request) -> pd.Series:
    """`missing=` applies to a code before it becomes a label or a date."""
    is_numbers = request.missing_numbers and codes.dtype.kind in "iuf"
    return codes.mask(request.is_marked(codes)) if is_numbers else codes


def _stata_times(counts: pd.Series, display: str, request: Request) -> Any:
    """Stata counts periods from 1960. Years, half-years and weeks stay numbers, which are consecutive."""
    unit = re.match(r"%-?t?([qmdcC])", display)
    if unit is None:
        return counts
    counts = _unmarked(counts, request)
    if unit[1] in "qm":
        ordinals = np.floor(counts.fillna(0)).to_numpy(np.int64) - (40 if unit[1] == "q" else 120)
        return pd.PeriodIndex.from_ordinals(ordinals, freq=unit[1].upper()).where(counts.notna())
    return _dates(counts, "1960-01-01", 86_400 if unit[1] == "d" else 1e-3)


def _dates(counts: pd.Series, origin: str, seconds: float) -> np.ndarray:
    elapsed = np.round(counts.to_numpy(dtype=float) * (seconds * 1000)).astype("timedelta64[ms]")
    return np.datetime64(origin, "us") + elapsed


def _labelled(codes: pd.Series, labels: Mapping[Any, str]) -> pd.Categorical:
    """Categories in the order of their codes. A code without a label of its own shows its number."""
    at, distinct = pd.factorize(codes, sort=True)
    shown = [f"{code:.15g}" if isinstance(code, float) else str(code) for code in distinct]
    names = pd.Index([labels.get(code, number) for code, number in zip(distinct, shown, strict=True)])
    repeated = names.duplicated(keep=False)
    unique = [
        f"{name} ({number})" if twice else name
        for name, number, twice in zip(names, shown, repeated, strict=True)
    ]
    return pd.Categorical.from_codes(at, unique)


def _recoded(frame: pd.DataFrame, labels: Labels, request: Request) -> tuple[pd.DataFrame, Labels]:
    """Before version 14 Stata recorded no encoding, and pandas takes the text for Latin-1."""
    textual = [
        name for name in frame if frame[name].dtype.kind == "O" and frame[name].dtype.name[:6] != "period"
    ]
    texts = [*frame, *labels.values(), *(text for name in textual for text in frame[name].dropna().unique())]
    foreign = [text for text in dict.fromkeys(texts) if isinstance(text, str) and not text.isascii()]
    if not foreign:
        return frame, labels
    decoded = decode("\0".join([*foreign, ""]).encode("latin-1"), request.encoding, request).split("\0")
    proper = dict(zip(foreign, decoded, strict=False))
    for name in textual:
        frame[name] = frame[name].map(lambda text: proper.get(text, text))
    labels = {proper.get(name, name): proper.get(label, label) for name, label in labels.items()}
    return frame.rename(columns=proper), labels


def _read_spss_or_sas(content: bytes, kind: str, request: Request) -> tuple[pd.DataFrame, Labels]:
    reader = getattr(import_extra("pyreadstat", "io", f"Reading {kind}"), _PYREADSTAT[kind])
    if kind == "SAS transport" and len(content) % 80:
        raise damaged(kind, "its last record is incomplete")
    with tempfile.TemporaryDirectory() as folder:  # pyreadstat takes only a path
        path = Path(folder) / "data"
        path.write_bytes(content)
        columns = None
        if request.columns is not None:
            columns = _to_read(
                reader(str(path), encoding=request.encoding, metadataonly=True)[1].column_names, request
            )
        frame, meta = reader(str(path), encoding=request.encoding, usecols=columns)
    for name, display in meta.original_variable_types.items():
        if request.value_labels and name in meta.variable_value_labels and not request.is_time(name):
            frame[name] = _labelled(_unmarked(frame[name], request), meta.variable_value_labels[name])
        elif period := re.match(r"(QYR|YYQ)|MOYR|MONYY|YYMON|YYMM(?!DD)|MMYY", display or ""):
            dates = frame[name]
            if dates.dtype.kind == "f":
                dates = (
                    _dates(dates, "1582-10-14", 1) if kind == "SPSS" else _dates(dates, "1960-01-01", 86_400)
                )
            frame[name] = pd.DatetimeIndex(dates).to_period("Q" if period[1] else "M")
        elif kind != "SPSS" and frame[name].dtype.kind == "f":  # pyreadstat knows only some widths
            for formats, seconds in ((_SAS_DATES, 86_400), (_SAS_TIMESTAMPS, 1)):
                if formats.fullmatch((display or "").upper()):
                    frame[name] = _dates(_unmarked(frame[name], request), "1960-01-01", seconds)
    return frame, meta.column_names_to_labels
