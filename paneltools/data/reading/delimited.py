"""CSV and its kin.

pandas parses the columns that the top of the file shows to be plain numbers, and the rest stay text. Counts
over the whole file then reveal what pandas would pass over: leading zeros further down, and short lines.
"""

import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from paneltools.data.reading.cells import MISSING, Cells, Column, RawTable, is_unusual
from paneltools.data.reading.choosing import chosen_columns, condition_column
from paneltools.data.reading.files import Content, damaged
from paneltools.data.reading.layout import key_positions
from paneltools.data.reading.lines import Lines, find_table, open_quote, too_many_fields
from paneltools.data.reading.numerals import PLAIN, Readings, is_code, read_numbers
from paneltools.data.reading.request import Request

_WORDS = re.compile(r"$|(?!true|false|inf|nan)[^\W\d]", re.IGNORECASE)
_SURE_POINT = re.compile(r"-?(?:0\.\d+|\d+\.(?:\d\d?|\d{4,}))")  # no thousands are written so
_WHOLE = re.compile(r"0|-?[1-9]\d{0,14}")


def read_delimited(content: Content, path: Path | None, request: Request) -> RawTable:
    text, sample = find_table(content, path, request)
    if request.columns is not None:
        text = replace(text, chosen=chosen_columns(text.names, request))
    return _read(text, sample, request)


def _read(text: Lines, sample: list[list[str]], request: Request) -> RawTable:
    keys = key_positions(text.names, request)
    tops = [
        Cells.of(np.array([row[at] if at < len(row) else "" for row in sample], dtype=object)).values
        for at in range(len(text.names))
    ]
    others = [at for at, name in enumerate(text.names) if at not in keys and not request.keeps_as_text(name)]
    readings = {at: _sample_readings(tops[at], request) for at in others}
    proofs = {at: reading.evidence for at, reading in readings.items()}
    marks = frozenset().union(*proofs.values())
    mark = request.decimal or (
        min(marks) if len(marks) == 1 else "." if text.sep == "," and not marks else None
    )
    parsed_mark = mark if mark and mark != text.sep else "."

    # Fractions are left to pandas only where their decimal mark is beyond doubt.
    fractional = {at for at in others if mark == parsed_mark or (mark is None and proofs[at] == {"."})}
    is_odd = request.decimal is None and is_unusual(mark, text.sep)
    borrowing = {at for at in others if is_odd and not proofs[at]}
    fractional -= {at for at in borrowing if readings[at].ambiguous is not None}
    chosen = set(text.chosen or range(len(text.names)))
    as_typed = {
        condition_column(name, text.names, request)
        for name in [*request.conditions, *filter(None, [request.variable])]
    }
    parsed = chosen - as_typed
    numeric = {
        at
        for at in parsed.intersection(others)
        if _is_plain(tops[at], PLAIN[parsed_mark] if at in fractional else _WHOLE)
    }
    whole_keys = {at for at in parsed.intersection(keys) if all(map(_WHOLE.fullmatch, tops[at]))}
    words = {at for at in chosen if tops[at][0] and all(map(_WORDS.match, tops[at]))} - numeric
    columns, counts = _parse(text, numeric, whole_keys, words, parsed_mark)
    again = [at for at in numeric | whole_keys if _is_doubtful(columns[at], at in fractional)]
    again += [at for at in (borrowing & numeric) - set(again) if _had_a_mark(columns[at])]
    if any(at in again or _has_blank(columns[at]) for at in keys):
        # Empty rows and notes are about to be dropped, and must not turn whole numbers into floats.
        again += [at for at in numeric if _is_float(columns[at]) and _is_plain(tops[at], _WHOLE)]
    columns |= _parse_as_text(text, again)
    if not text.spaced and any(map(_has_quoted, columns.values())):
        return _read(replace(text, spaced=True), sample, request)
    columns |= _parse_as_text(text, _audit(text, columns, counts, request))
    return RawTable(
        [text.names[at] for at in sorted(chosen)], [columns[at] for at in sorted(chosen)], marks, text.sep
    )


def _sample_readings(values: list[str], request: Request) -> Readings:
    """The decimal marks that fit. The usual column shows its point without being parsed."""
    is_unmarked = request.decimal is None and not request.missing_texts
    if is_unmarked and any(map(_SURE_POINT.fullmatch, values)) and _is_plain(values, PLAIN["."]):
        return Readings({".": []})
    return read_numbers(values, request)


def _is_plain(values: list[str], pattern: re.Pattern[str]) -> bool:
    return all(value in MISSING or pattern.fullmatch(value) for value in values) and not is_code(values)


def _read_csv(text: Lines, **options: object) -> pd.DataFrame:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # such a column is read again as text
            return pd.read_csv(
                text.path or text.stream(),
                skiprows=1 if text.path else 0,
                compression=None,
                sep=r"\s+" if text.sep == " " else text.sep,
                header=None,
                names=range(len(text.names)),
                usecols=text.chosen,
                skipinitialspace=text.spaced,
                keep_default_na=False,
                **options,
            )
    except pd.errors.ParserError as error:
        if "out of memory" in str(error):
            raise MemoryError from None
        if "EOF inside string" in str(error):
            raise open_quote("it runs to the end of the file") from None
        for line, row in text.records():
            if len(row) > len(text.names):
                raise too_many_fields(text, line, len(row)) from None
        raise damaged("text", str(error).strip()) from error


def _parse(
    text: Lines, numeric: set[int], keys: set[int], words: set[int], decimal: str
) -> tuple[dict[int, Column], tuple[int, int]]:
    """The columns, and `_count_bytes`. pandas is quicker to find that `words` are text than to be told so."""
    textual = set(text.chosen or range(len(text.names))) - numeric - keys
    blanks = {at: list(MISSING) for at in numeric}
    frame = _read_csv(text, dtype=dict.fromkeys(textual - words, str), na_values=blanks, decimal=decimal)
    mixed = [at for at in words if pd.api.types.infer_dtype(frame[at]) != "string"]
    with ThreadPoolExecutor(1) as beside:  # numbering the text takes one core, so the count takes another
        counts = beside.submit(_count_bytes, text)
        columns = {at: Cells.of(column) if at in textual else column for at, column in frame.items()}
    return columns | _parse_as_text(text, mixed), counts.result()


def _parse_as_text(text: Lines, positions: list[int]) -> dict[int, Column]:
    if not positions:
        return {}
    frame = _read_csv(text, dtype=str)
    return {at: Cells.of(frame[at]) for at in positions}


def _is_doubtful(column: pd.Series, may_be_fractional: bool) -> bool:
    """Whether pandas found something below the sample that needs a closer look."""
    if column.dtype.kind not in ("if" if may_be_fractional else "i"):
        return True
    values = column.to_numpy()
    return bool(np.fmax.reduce(values) >= 1e15) and _is_whole(values)


def _is_float(column: pd.Series) -> bool:
    return bool(column.dtype.kind == "f")


def _had_a_mark(column: pd.Series) -> bool:
    """Whether pandas made floats for another reason than missing values."""
    return _is_float(column) and not (column.hasnans and _is_whole(column.to_numpy()))


def _has_quoted(column: Column) -> bool:
    return isinstance(column, Cells) and '\0"' in "\0" + "\0".join(column.values)


def _has_blank(column: Column) -> bool:
    return isinstance(column, Cells) and "" in column.values


def _is_whole(values: np.ndarray) -> bool:
    return values.dtype.kind == "i" or not any(
        (part > np.floor(part)).any() for part in (values[:999], values)
    )


def _audit(text: Lines, columns: dict[int, Column], counts: tuple[int, int], request: Request) -> list[int]:
    """Check the lines' lengths, and list the columns that may have lost leading zeros.

    The file's separators and zero-padded fields are counted. Only if the text columns do not account for
    them is a slow second look needed.
    """
    separators, padded = counts
    separators -= len(columns[min(columns)]) * (len(text.names) - 1)
    for column in columns.values():
        if isinstance(column, Cells):
            inner, zeros = _count_in_cells(text, column)
            separators, padded = separators - inner, padded - zeros
    if text.chosen:  # pandas then lets long lines pass, and the columns left out are not in the count
        with text.stream() as lines:
            separators = any(line.count(text.sep.encode()) != len(text.names) - 1 for line in lines)
    if separators or text.sep == " ":
        _check_lines(text, request)
    typed = {at: column.to_numpy() for at, column in columns.items() if not isinstance(column, Cells)}
    return [at for at, values in typed.items() if _is_whole(values)] if padded else []


def _count_bytes(text: Lines) -> tuple[int, int]:
    """The separators, and the zero-padded fields below the header."""
    everything, sep = np.frombuffer(text.content, np.uint8), ord(text.sep)
    separators, padded, step = 0, 0, 2**17  # pieces that stay in the processor's cache
    for at in range(text.start, len(everything), step):
        separators += int(np.count_nonzero(everything[at : at + step] == sep))
        piece = everything[at - 1 : at + step + 1]
        padded += int(np.count_nonzero(_precedes_padding(piece, sep)))
    return separators, padded


def _precedes_padding(characters: np.ndarray, sep: int) -> np.ndarray:
    """Of all bytes but the last two, those after which a field or word opens with a zero and a digit."""
    opens = (characters[:-2] == sep) | (characters[:-2] <= ord('"'))  # a line end, tab, space or quote
    return opens & (characters[1:-1] == ord("0")) & (characters[2:] - np.uint8(ord("0")) < 10)


def _count_in_cells(text: Lines, column: Cells) -> tuple[int, int]:
    """What `_count_bytes` finds inside one text column."""
    joined = "\0" + "\0".join(column.values)
    if "\n" in joined:
        for value in column.values:
            if "\n" in value and value.count(text.sep) == value.count("\n") * (len(text.names) - 1):
                raise open_quote(f"at {value[:30]!r}, which takes in the lines below it")
    characters = np.frombuffer(joined.encode() + b"\0", np.uint8)
    is_sep = characters == ord(text.sep)
    padded = _precedes_padding(characters, ord(text.sep))
    if not (is_sep.any() or padded.any()):
        return 0, 0
    owner = np.cumsum(characters == 0) - 1
    repeats = np.bincount(column.codes, minlength=len(column.values))
    return int(repeats[owner[is_sep]].sum()), int(repeats[owner[:-2][padded]].sum())


def _check_lines(text: Lines, request: Request) -> None:
    size = max(at for at, name in enumerate(text.names) if name) + 1
    short, last = [], 0
    for last, row in text.records():
        if any(map(str.strip, row[len(text.names) :])):
            raise too_many_fields(text, last, len(row))
        if len(row) >= size:
            continue
        is_note = not any(re.fullmatch(r"[-+(]?[\d.,]+\)?", cell.strip()) for cell in row)
        if not (is_note and re.search(r"[ :`]|^#", row[0].strip())):
            short.append((last, len(row)))
    if not short:
        return
    line, count = short[0]
    found = f"line {line:,} has {count} of the header's {size} fields"
    if text.sep == " " or (line == last and text.content[-1:] != b"\n"):
        raise damaged("text", found)
    request.doubts.append(
        f"{len(short):,} of the lines are short (the first: {found}). Their last columns were read as missing; "
        "check that no separator was lost, and that the file is not truncated."
    )
