"""The lines of a text file: its separator, its header, and its rows as the csv module reads them."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from paneltools.core.errors import PanelError
from paneltools.data.reading.files import Content
from paneltools.data.reading.layout import HEADER_ROWS, header_size, no_header, no_rows
from paneltools.data.reading.request import Request, tidy_name

_SAMPLE_BYTES, _SAMPLE_CELLS = 2**21, 3000


@dataclass(frozen=True, eq=False)
class Lines:
    """The lines below a header."""

    content: Content
    sep: str
    names: list[str]
    start: int  # the first of their bytes
    above: int  # the lines before them
    path: Path | None = None  # a file that holds `content`, which pandas can parse in several threads
    spaced: bool = False  # quotes may follow spaces, which makes pandas slower
    chosen: list[int] | None = None  # the columns to parse, if not all

    def records(self) -> Iterator[tuple[int, list[str]]]:
        """Each row that is not blank, with its line in the file."""
        with io.TextIOWrapper(self.stream(), encoding="utf-8", newline="") as lines:
            reader = _reader(lines, self.sep)
            try:
                for row in reader:
                    if any(map(str.strip, row)):
                        yield self.above + reader.line_num, row
            except csv.Error:
                raise open_quote(f"line {self.above + reader.line_num:,} or above") from None

    def stream(self) -> BinaryIO:
        stream: BinaryIO = self.path.open("rb") if self.path else io.BytesIO(self.content)
        stream.seek(self.start)
        return stream


def _reader(lines: Iterable[str], sep: str) -> Any:
    if sep == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=sep, skipinitialspace=True)


def find_table(content: Content, path: Path | None, request: Request) -> tuple[Lines, list[list[str]]]:
    """The lines below the header, and the first of their rows."""
    # R's write.table puts a backslash before a quote inside text, where others double the quote.
    if content[:1] == b'"' and content.find(b"\\") >= 0 and re.search(rb'\\"\w', content):
        content, path = content[:].replace(b'\\"', b'""'), None
    text = _below_header(content, request)
    if text.above == 1 and content[: text.start].count(b'"') % 2 == 0:  # pandas will skip the same line
        text = replace(text, path=path)
    if text.path is None:
        text = replace(text, content=content[:])
    sample = list(itertools.islice(text.records(), max(_SAMPLE_CELLS // len(text.names), 20)))
    if not sample:
        raise no_rows()
    spaced = re.search(rf'[\n{re.escape(text.sep)}] +"'.encode(), content[: text.start + 2**16])
    return replace(_widened(text, sample), spaced=bool(spaced)), [row for _, row in sample]


def _below_header(content: Content, request: Request) -> Lines:
    """Find the separator and the header together: they are the pair that yields the key columns' names."""
    lines = list(itertools.islice(io.BytesIO(content[:_SAMPLE_BYTES]), HEADER_ROWS + 50))
    texts = [line.decode("utf-8-sig", "ignore") for line in lines]
    declared = re.fullmatch(r'"?sep=(.)"?[,;\s]*', texts[0], re.IGNORECASE)
    chosen = request.sep or (declared and declared[1])
    seen: dict[str, list[list[str]]] = {}
    for seps in [chosen] if chosen else [",;\t|", " "]:  # spaces last: a title may say "by firm and year"
        found: tuple[str, list[str], int] | None = None
        best = 0
        for top, sep in itertools.product(range(min(len(texts), HEADER_ROWS)), seps):
            if found and top > found[2] + 30:  # a line above the header may hold the names too
                break
            reader = _reader(texts[top:], sep)
            try:
                row = next(reader)
            except csv.Error:
                continue
            seen.setdefault(sep, []).append(row)
            if (size := header_size(row, request)) > best and (sep != " " or _is_regular(texts[top:], size)):
                best, found = size, (sep, row, top + reader.line_num)
        if found:
            sep, row, above = found
            return Lines(content, sep, list(map(tidy_name, row)), sum(map(len, lines[:above])), above)
    tables = [rows for rows in seen.values() if _has_steady_width(rows)]
    raise no_header(max(tables, key=lambda rows: np.median(list(map(len, rows))), default=[]), request)


def _is_regular(lines: list[str], size: int) -> bool:
    """Whether lines split at spaces are a table, and not prose that happens to hold the names."""
    widths = [len(row) for row in _reader(lines[1:], " ") if row]
    return 2 * sum(width in (size, size + 1) for width in widths) > len(widths)


def _has_steady_width(rows: list[list[str]]) -> bool:
    widths = np.array([len(row) for row in rows if row], dtype=int)
    counts = np.bincount(widths, minlength=3)[2:]
    return bool(2 * counts.max() > len(widths))


def _widened(text: Lines, sample: list[tuple[int, list[str]]]) -> Lines:
    """Blank names for R's row names, which have no header, and for separators at the ends of lines."""
    rows, size = [row for _, row in sample], len(text.names)
    overflowing = [(line, row) for line, row in sample if any(map(str.strip, row[size:]))]
    if not overflowing:
        return replace(text, names=text.names + [""] * (max(map(len, rows)) - size))
    labels = [row[0] for row in rows]
    named = text.content[text.start] == ord('"') or all(map(str.isdecimal, labels))
    if named and len(set(labels)) == len(rows) and all(len(row) == size + 1 for row in rows):
        return replace(text, names=["", *text.names])
    raise too_many_fields(text, overflowing[0][0], len(overflowing[0][1]))


def too_many_fields(text: Lines, line: int, count: int) -> PanelError:
    return PanelError(
        f"Line {line:,} has {count} fields, more than the header's {len(text.names)}. A name or number with "
        f"{text.sep!r} in it needs quotes: correct the line, or export the file again."
    )


def open_quote(where: str) -> PanelError:
    return PanelError(
        f"A quotation mark is opened and not closed ({where}), so the file is truncated or a name has a stray "
        "one. Correct it, or export the file again."
    )
