"""booktabs tables that stay on the page, with no other package.

Sizes are estimated in ems of Computer Modern, for the narrow text block of the article class. A table that
is too large has its long texts wrapped, then its type made smaller, and at last is cut into parts.
"""

import bisect
import itertools
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from paneltools.report.escape import escape_latex
from paneltools.report.grid import NUMBER, Grid, stars_of
from paneltools.report.labels import has_mathematics, plain, words

PAGE_WIDTH, PAGE_LINES = 32.5, 36
_LETTERS = {
    **dict.fromkeys("il.,:;'![]|", 0.28),
    **dict.fromkeys(" fjtrIs()-_", 0.39),
    **dict.fromkeys("0123456789aceogz/*$", 0.5),
    **dict.fromkeys("bdhknpquvxy", 0.56),
    **dict.fromkeys("MW", 1.0),
    **dict.fromkeys("m%#", 0.84),
}


@dataclass(frozen=True)
class _Style:
    size: str = ""
    scale: float = 1.0  # of widths; small type is wider than its size suggests
    leading: float = 1.0
    wrap: tuple[float, float] = (math.inf, math.inf)  # the widest label and the widest cell
    roomy: bool = False  # columns with stars stand further apart


_STYLES = [
    _Style(roomy=True),
    _Style(r"\small", 0.925, 0.94, roomy=True),
    _Style(r"\footnotesize", 0.85, 0.83, roomy=True),
    _Style(),
    _Style(wrap=(16, 12)),
    _Style(r"\small", 0.925, 0.94, (15, 8)),
    _Style(r"\footnotesize", 0.85, 0.83, (14, 6)),
    _Style(r"\scriptsize", 0.8, 0.7, (12, 5)),
]


def text_width(text: str) -> float:
    """In ems."""
    text = plain(text)
    if number := NUMBER.fullmatch(text):  # its stars take no room, and its minus signs are long
        text = text[: number.start(1)].replace("-", "+")
    return sum(
        _LETTERS.get(letter, 1.0 if unicodedata.east_asian_width(letter) == "W" else 0.78) for letter in text
    )


def _pieces(text: str) -> list[str]:
    """The parts between which a long text may break: after a space or sign, or every twelve characters.

    A short equation, such as p = 0.05, is one part.
    """
    if has_mathematics(text) or "'" in text or any(map(unicodedata.combining, text)):
        return words(text)
    return re.findall(
        r"\w{1,4}(?:\(\d+\))? = -?[\d.]{1,9},? ?|[^ :_+*/,(]{1,12}[ :_+*/,(]*|[ :_+*/,(]+", text
    )


def _room(text: str, limit: float) -> float:
    """The width of a text, once it is wrapped to `limit` as far as it can be."""
    if text_width(text) <= limit or NUMBER.fullmatch(text):
        return text_width(text)
    return max(limit, *(text_width(piece.rstrip()) + 0.2 for piece in _pieces(text)))


def _with_breaks(text: str) -> str:
    return r"\allowbreak{}".join(map(escape_latex, _pieces(text)))


def breakable(text: str) -> str:
    """Escaped text, which may also break inside a long formula."""
    return "".join(
        _with_breaks(word) if len(word.rstrip()) > 14 else escape_latex(word) for word in words(text)
    )


@dataclass(frozen=True)
class _Tabular:
    grid: Grid
    style: _Style
    centered: bool

    def _limit(self, at: int) -> float:
        return self.style.wrap[at >= self.grid.nlabels]

    @property
    def _starred(self) -> bool:
        return any(stars_of(text) for row in self.grid.body for text in row)

    @property
    def _gap(self) -> float:
        """Half the usual space between columns."""
        if self._starred and self.style.roomy:
            return 0.9
        return 0.4 if self.style.size else 0.6

    def _spaces(self) -> list[float]:
        """The space after each column: the usual, or what keeps its stars clear of the next."""
        spaces = []
        for at, column in enumerate(self.grid.columns):
            # A wrapped or long heading is measured loosely, so only a part of it is relied on.
            width = max(0.9 * _room(text, self._limit(at)) for text in column)
            reaches = [
                0.5 * len(stars) - (max(width - text_width(text), 0) / 2 if self.centered else 0) + 0.4
                for text in column
                if (stars := stars_of(text))
            ]
            spaces.append(max([2 * self._gap, *reaches]))
        return spaces

    def width(self) -> float:
        widths = [
            max(_room(text, self._limit(at)) for text in column) + space
            for at, (column, space) in enumerate(zip(self.grid.columns, self._spaces(), strict=True))
        ]
        for row in self.grid.head[:-1]:
            for (text, span), end in zip(row, itertools.accumulate(span for _, span in row), strict=True):
                needed = _room(text, span * self._limit(end - 1)) + 2 * self._gap
                widths[end - 1] += max(0, needed - sum(widths[end - span : end]))
        return (sum(widths) + self._gap * self._starred) * self.style.scale

    def heights(self) -> list[float]:
        """In lines of normal text: the head's, then each row's."""

        def lines(cells: Sequence[tuple[str, int]]) -> float:
            ratios = (
                text_width(text) / _room(text, span * self._limit(at))
                for at, (text, span) in enumerate(cells)
                if text
            )
            return max((1 if ratio <= 1 else math.ceil(1.2 * ratio) for ratio in ratios), default=1)

        rows = [
            lines([(text, 1) for text in row]) + 0.4 * (at in self.grid.rules)
            for at, row in enumerate(self.grid.body)
        ]
        return [height * self.style.leading for height in [sum(map(lines, self.grid.head)) + 1.5, *rows]]

    def _cell(self, text: str, at: int, span: int = 1, *, in_head: bool = False) -> str:
        if number := NUMBER.fullmatch(text):
            digits = re.sub(r"(?<!\d)-", "$-$", text[: number.start(1)]).replace("[", "{[}")
            return digits + (rf"\rlap{{$^{{{number[1]}}}$}}" if number[1] else "")
        room = _room(text, span * self._limit(at))
        if room >= text_width(text):
            return escape_latex(text)
        is_label, in_middle = at < self.grid.nlabels, self.centered or span > 1
        side = r"\raggedright" if is_label else r"\centering" if in_middle else r"\raggedleft"
        pieces = _with_breaks(text).replace(r" \allowbreak{}", " ")
        pieces = re.sub(r"(?<![^ ])(\w{1,4}(?:\(\d+\))?) = (?=-?\d)", r"\1~=~", pieces)
        return rf"\parbox[{'b' if in_head else 't'}]{{{room:.1f}em}}{{{side}\strut {pieces}\strut}}"

    def _head_row(self, row: list[tuple[str, int]]) -> str:
        texts, underlines, at = [], "", 0
        for text, span in row:
            cell = self._cell(text, at, span, in_head=True)
            texts.append(rf"\multicolumn{{{span}}}{{c}}{{{cell}}}" if span > 1 else cell)
            if row is not self.grid.head[-1] and text and (span > 1 or not self.centered):
                underlines += rf"\cmidrule(lr){{{at + 1}-{at + span}}}"
            at += span
        return " & ".join(texts) + r" \\" + underlines

    def __str__(self) -> str:
        grid = self.grid
        columns = ""
        for at, space in enumerate(self._spaces()):
            columns += "l" if at < grid.nlabels else "c" if self.centered else "r"
            if space > 2 * self._gap or (self._starred and at == len(grid.head[-1]) - 1):
                columns += rf"@{{\hspace{{{space:.1f}em}}}}"
        lines = [
            rf"\begin{{tabular}}{{{columns}}}",
            r"\toprule",
            *map(self._head_row, grid.head),
            r"\midrule",
        ]
        for number, row in enumerate(grid.body):
            if number in grid.rules and number > 0:
                lines.append(r"\midrule")
            lines.append(" & ".join(self._cell(text, at) for at, text in enumerate(row)) + r" \\")
        text = "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])
        if not self.style.size and self._gap == 0.6:  # LaTeX's own
            return text
        return rf"{{{self.style.size}\setlength{{\tabcolsep}}{{{self._gap}em}}%" + f"\n{text}}}"


def tabulars(
    cells: pd.DataFrame, rules: Sequence[int], *, centered: bool, fit: bool, lines: float
) -> list[str]:
    """The table as one ``tabular`` if it can fit the page's width and `lines`, and otherwise as several."""
    grid = Grid.of(cells, rules)
    options = [_Tabular(grid, style, centered) for style in _STYLES]
    if not fit:
        return [str(options[0])]
    narrow = [option for option in options if option.width() <= PAGE_WIDTH]
    for option in narrow:
        if sum(option.heights()) <= lines:
            return [str(option)]
    parts = []
    for block in [cells] if narrow else _column_blocks(cells, options[-2]):
        rows = list(range(len(block))) if narrow else _filled_rows(Grid.of(block))
        block, lined = block.iloc[rows], [bisect.bisect_left(rows, rule) for rule in rules]
        whole = replace((narrow or options[-2:])[0], grid=Grid.of(block, lined))
        for start, stop in itertools.pairwise(_page_breaks(whole, lines)):
            part = Grid.of(block.iloc[start:stop], [rule - start for rule in lined])
            parts.append(str(replace(whole, grid=part)))
    return parts


def _filled_rows(grid: Grid) -> list[int]:
    """The rows with a cell in this block of columns. The others belong to other blocks."""
    return [at for at, row in enumerate(grid.body) if any(row[grid.nlabels :])]


def _column_blocks(cells: pd.DataFrame, like: _Tabular) -> list[pd.DataFrame]:
    """Blocks of columns of about equal count, each as narrow as the page. A group stays whole if it can."""

    def fits(start: int, stop: int) -> bool:
        return replace(like, grid=Grid.of(cells.iloc[:, start:stop])).width() <= PAGE_WIDTH

    ends = [0]
    for _, group in itertools.groupby(cells.columns.get_level_values(0)):
        stop = ends[-1] + len(list(group))
        ends += [stop] if fits(ends[-1], stop) else range(ends[-1] + 1, stop + 1)

    def cut(most: int) -> list[int]:
        edges = [0]
        for stop, further in itertools.pairwise(ends[1:]):
            if stop - edges[-1] >= most or not fits(edges[-1], further):
                edges.append(stop)
        return [*edges, ends[-1]]

    edges = cut(math.ceil(ends[-1] / (len(cut(ends[-1])) - 1)))
    return [cells.iloc[:, start:stop] for start, stop in itertools.pairwise(edges)]


def _page_breaks(tabular: _Tabular, lines: float) -> list[int]:
    """The first row of each part, and the end. A row without a label stays with the row above it."""
    head, *heights = tabular.heights()
    parts = math.ceil(sum(heights) / max(lines - head - 2, 1))
    breaks, used = [0], 0.0
    for at, (height, row) in enumerate(zip(heights, tabular.grid.body, strict=True)):
        if used >= sum(heights) / parts and (any(row[: tabular.grid.nlabels]) or used + head > lines):
            breaks.append(at)
            used = 0.0
        used += height
    return [*breaks, len(heights)]


def note_lines(notes: Sequence[str]) -> float:
    """The lines of normal text that `note_block` takes."""
    return 0.83 * math.ceil(sum(map(text_width, notes)) / PAGE_WIDTH)


def note_block(notes: Sequence[str]) -> list[str]:
    """The notes under a table. Long ones come in several boxes, between which the page can break."""
    texts = [" ".join(notes)] if notes and note_lines(notes) <= 8 else notes
    tied = [breakable(text).replace(r"{*} p \textless{} ", r"{*}~$p<{}$") for text in texts]
    if note_lines(notes) < 1:  # one line is centred or not, like the table
        return [rf"\par\nopagebreak\smallskip\noindent{{\footnotesize {text}\par}}" for text in tied]
    box = r"\par\smallskip\noindent\parbox{0.95\linewidth}{\footnotesize\raggedright "
    return [box + text + "}" for text in tied]


def floated(parts: list[str], notes: list[str], caption: str, label: str | None) -> list[str]:
    """A floating table for each part, all with one number."""
    lines = []
    for at, part in enumerate(parts):
        lines += [r"\begin{table}[htbp]", r"\centering"]
        if at == 0:
            lines.append(rf"\caption{{{escape_latex(caption)}}}")
            lines += [rf"\label{{{re.sub(r'[^-:./A-Za-z0-9_]', '-', label)}}}"] if label else []
        else:
            lines.append(r"\tablename~\thetable\ (continued)\par")
        lines += [r"\smallskip", part, *(notes if at == len(parts) - 1 else []), r"\end{table}"]
    return lines
