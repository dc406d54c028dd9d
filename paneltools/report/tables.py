"""Render frames of text as a terminal, Markdown, HTML or booktabs LaTeX table."""

import html
import itertools
import textwrap
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from paneltools.report import latex, office
from paneltools.report.escape import escape_markdown, markdown_paragraph, printable
from paneltools.report.files import named_as, write_whole, writing
from paneltools.report.grid import NUMBER, Grid
from paneltools.report.labels import has_mathematics, marked, plain

WIDTH = 100  # of wrapped notes in a terminal
_AS_TYPED = 'class="tex2jax_ignore mathjax_ignore"'  # a notebook would typeset what lies between dollar signs


class _Rendered:
    """What tables and summaries share: they print as text, and each format can go to a file."""

    def _text(self) -> str:
        raise NotImplementedError

    def _markdown(self) -> str:
        raise NotImplementedError

    def _html(self) -> str:
        raise NotImplementedError

    def _sections(self, caption: str | None = None) -> list[office.Section]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return printable(self._text())

    def _repr_html_(self) -> str:
        return self._html()

    def to_markdown(self, path: str | Path | None = None) -> str:
        """A pipe table. It is also written to `path`, if given."""
        return _saved(self._markdown(), path)

    def to_html(self, path: str | Path | None = None) -> str:
        """An HTML fragment. It is also written to `path`, if given."""
        return _saved(self._html(), path)

    def to_docx(self, path: str | Path, *, caption: str | None = None) -> None:
        """Write a Word document, headed by `caption` or else the title. It needs the `io` extra."""
        write_whole(named_as(path, ".docx"), office.as_word(self._sections(caption)))

    def to_excel(self, path: str | Path, *, caption: str | None = None) -> None:
        """Write a workbook of one sheet, in which every cell is text. It needs the `io` extra."""
        write_whole(named_as(path, ".xlsx"), office.as_excel(self._sections(caption)))

    def to_csv(self, path: str | Path, *, caption: str | None = None) -> None:
        """Write a CSV file for a spreadsheet. Each cell is ``="text"``, so that (0.030) is not opened as -0.03."""
        write_whole(path, office.as_csv(self._sections(caption)))


def _saved(text: str, path: str | Path | None) -> str:
    if path is not None:
        with writing(path) as file:
            file.write_text(text, encoding="utf-8")
    return text


@dataclass(frozen=True, eq=False, repr=False)
class Table(_Rendered):
    """Cells of text under their row and column labels, either of which may have several levels.

    Everything is escaped on the way out. `rules` lists the rows that have a line above them, and
    `centered` sets the cells in the middle of their columns, not to the right. A table of a
    DataFrame keeps its numbers, unrounded, as `frame`.
    """

    cells: pd.DataFrame
    title: str = ""
    notes: Sequence[str] = ()
    rules: Sequence[int] = ()
    centered: bool = False
    frame: pd.DataFrame | None = None
    _mathematics: Mapping[str, str] = field(default_factory=dict)  # the texts that LaTeX sets otherwise

    def __post_init__(self) -> None:
        cells, found = self.cells, dict(self._mathematics)

        def without_marks(text: Any) -> Any:
            if not (isinstance(text, str) and has_mathematics(full := marked(text))):
                return text
            found[plain(full)] = full
            return plain(full)

        notes, title = list(map(without_marks, self.notes)), without_marks(self.title)
        axes = (cells.index, cells.columns)
        texts = [*cells.to_numpy().flat, *(one for axis in axes for one in [*axis.names, *axis])]
        parts = (part for one in texts for part in (one if isinstance(one, tuple) else [one]))
        if any(isinstance(part, str) and has_mathematics(marked(part)) for part in parts):
            cells = _with_texts(cells, without_marks)
        vars(self).update(cells=cells, title=title, notes=notes, _mathematics=found)

    def _text(self) -> str:
        grid = Grid.of(self.cells)
        head, body, nlabels = grid.head, _digits_aligned(grid), grid.nlabels
        flat = [*body, [text for text, _ in head[-1]]]
        widths = [max(map(_columns, column)) for column in zip(*flat, strict=True)]
        for row in head[:-1]:
            for (text, span), end in zip(row, itertools.accumulate(span for _, span in row), strict=True):
                widths[end - 1] += max(0, _columns(text) - sum(widths[end - span : end]) - 2 * (span - 1))

        def line(row: list[tuple[str, int]], in_head: bool = False) -> str:
            pieces, at = [], 0
            for text, span in row:
                width = sum(widths[at : at + span]) + 2 * (span - 1) - (_columns(text) - len(text))
                pieces.append(f"{text:{'<' if at < nlabels else '^' if span > 1 or in_head else '>'}{width}}")
                at += span
            return "  ".join(pieces).rstrip()

        rule = "-" * (sum(widths) + 2 * len(widths) - 2)
        lines = [self.title] if self.title else []
        lines += [rule, *(line(row, self.centered) for row in head), rule]
        for at, cells in enumerate(body):
            if at in self.rules and at > 0:
                lines.append(rule)
            lines.append(line([(text, 1) for text in cells]))
        return "\n".join([*lines, rule, *(textwrap.fill(note, WIDTH) for note in self.notes)])

    def _markdown(self) -> str:
        grid = Grid.of(self.cells)
        spread = [[text for text, span in row for _ in range(span)] for row in grid.head]
        names = [" ".join(filter(None, parts)) for parts in zip(*spread, strict=True)]
        rows = [[escape_markdown(text) for text in row] for row in [names, *grid.body]]
        rows.insert(1, [":--"] * grid.nlabels + [":-:" if self.centered else "--:"] * self.cells.shape[1])
        table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
        title = [f"**{escape_markdown(self.title)}**"] if self.title else []
        return "\n\n".join([*title, table, *map(markdown_paragraph, self.notes)]) + "\n"

    def _html(self) -> str:
        grid = Grid.of(self.cells)

        def cell(tag: str, text: str, at: int, span: int = 1) -> str:
            side = "left" if at < grid.nlabels else "center" if span > 1 or self.centered else "right"
            spanned = f' colspan="{span}"' if span > 1 else ""
            return f'<{tag}{spanned} style="text-align:{side};padding:0 .6em">{html.escape(text)}</{tag}>'

        lines = [
            f'<table {_AS_TYPED} style="border-collapse:collapse;border-top:2px solid;border-bottom:2px solid">'
        ]
        if self.title:
            lines.append(f"<caption>{html.escape(self.title)}</caption>")
        lines.append('<thead style="border-bottom:1px solid">')
        for row in grid.head:
            lines.append(f"<tr>{''.join(cell('th', text, at, n) for at, (text, n) in enumerate(row))}</tr>")
        lines.append("</thead><tbody>")
        for number, cells in enumerate(grid.body):
            style = ' style="border-top:1px solid"' if number in self.rules else ""
            lines.append(f"<tr{style}>{''.join(cell('td', text, at) for at, text in enumerate(cells))}</tr>")
        return "\n".join([*lines, "</tbody></table>", *map(_paragraph, self.notes)]) + "\n"

    def to_latex(
        self,
        path: str | Path | None = None,
        *,
        caption: str | None = None,
        label: str | None = None,
        fit: bool = True,
    ) -> str:
        r"""A booktabs table (``\usepackage{booktabs}``). It is also written to `path`, if given.

        With a `caption` or `label` it is a floating ``table``; otherwise it goes inside your own. A table too
        large for an article's page is wrapped, set smaller or cut into parts, unless `fit` is False.
        """

        def as_given(text: Any) -> Any:
            return self._mathematics.get(text, text)

        cells = _with_texts(self.cells, as_given) if self._mathematics else self.cells
        title, texts = as_given(self.title), list(map(as_given, self.notes))
        notes, room = latex.note_block(texts), latex.PAGE_LINES - min(latex.note_lines(texts), 12)
        parts = latex.tabulars(cells, self.rules, centered=self.centered, fit=fit, lines=room)
        if caption is not None or label is not None:
            lines = latex.floated(parts, notes, title if caption is None else caption, label)
        else:
            lines = (
                [rf"\noindent\emph{{{latex.breakable(title)}}}\par\nopagebreak\smallskip"] if title else []
            )
            lines += [r"\noindent", "\n\\par\\medskip\\noindent\n".join(parts), *notes]
        return _saved("\n".join(lines) + "\n", path)

    def _sections(self, caption: str | None = None) -> list[office.Section]:
        title = self.title if caption is None else str(caption)
        return [office.Section(Grid.of(self.cells, self.rules), title, self.notes, self.centered)]


def _with_texts(cells: pd.DataFrame, change: Callable[[Any], Any]) -> pd.DataFrame:
    """The frame with every cell, label and name of a level changed."""
    changed = cells.map(change).rename(index=change, columns=change)
    changed.index.names, changed.columns.names = (list(map(change, axis.names)) for axis in cells.axes)
    return changed


def _columns(text: str) -> int:
    """The width of a text in a terminal, where Chinese, Japanese and Korean characters count twice."""
    if text.isascii():
        return len(text)
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text if not unicodedata.combining(c))


def _digits_aligned(grid: Grid) -> list[list[str]]:
    """The body with room after each cell for its column's stars and closing brackets."""

    def hanging(text: str) -> int:
        return len(text) - len(text.rstrip("*)]")) if NUMBER.fullmatch(text) else 0

    most = [max(map(hanging, column[1:]), default=0) for column in grid.columns]
    return [[text + " " * (most[at] - hanging(text)) for at, text in enumerate(row)] for row in grid.body]


def _paragraph(text: str) -> str:
    return f"<p {_AS_TYPED}>{html.escape(text)}</p>"


@dataclass(frozen=True, eq=False, repr=False)
class Summary(_Rendered):
    """A titled report: labelled facts, then tables, then notes."""

    title: str
    facts: Mapping[str, str] = field(default_factory=dict)
    tables: Sequence[Table] = ()
    notes: Sequence[str] = ()

    def _text(self) -> str:
        indent = max(map(len, self.facts), default=0) + 2
        facts = [
            textwrap.fill(
                value or " ", WIDTH, initial_indent=label.ljust(indent), subsequent_indent=" " * indent
            )
            for label, value in self.facts.items()
        ]
        head = "\n".join([self.title, "=" * len(self.title), *filter(None, facts)])
        notes = "\n".join(textwrap.fill(note, WIDTH) for note in self.notes)
        return "\n\n".join(filter(None, [head, *map(str, self.tables), notes]))

    def _markdown(self) -> str:
        facts = "\n".join(f"- {escape_markdown(f'{label}: {value}')}" for label, value in self.facts.items())
        tables = [table.to_markdown().rstrip() for table in self.tables]
        parts = [f"**{escape_markdown(self.title)}**", facts, *tables, *map(markdown_paragraph, self.notes)]
        return "\n\n".join(filter(None, parts)) + "\n"

    def _html(self) -> str:
        left = 'style="text-align:left;padding:0 .6em"'
        facts = "".join(
            f"<tr><th {left}>{html.escape(label)}</th><td {left}>{html.escape(value)}</td></tr>\n"
            for label, value in self.facts.items()
        )
        parts = [f"<h4 {_AS_TYPED}>{html.escape(self.title)}</h4>", f"<table {_AS_TYPED}>\n{facts}</table>"]
        return "\n".join([*parts, *(table.to_html() for table in self.tables), *map(_paragraph, self.notes)])

    def _sections(self, caption: str | None = None) -> list[office.Section]:
        facts = [f"{label}: {value}" for label, value in self.facts.items()]
        sections = [office.Section(None, self.title if caption is None else str(caption), facts)]
        sections += [section for table in self.tables for section in table._sections()]
        sections[-1] = sections[-1]._replace(notes=[*sections[-1].notes, *self.notes])
        return sections

    def to_latex(self, path: str | Path | None = None) -> str:
        r"""The report as booktabs tables (``\usepackage{booktabs}``), also written to `path` if given."""
        lines = [
            r"\begin{center}\small",
            rf"\textbf{{{latex.breakable(self.title)}}}\par\nopagebreak\smallskip",
        ]
        if self.facts:
            lines.append(r"\begin{tabular}{@{}p{0.36\linewidth}p{0.59\linewidth}@{}}")
            for pair in self.facts.items():
                lines.append(
                    " & ".join(rf"\raggedright {latex.breakable(text)}" for text in pair)
                    + r" \tabularnewline"
                )
            lines.append(r"\end{tabular}")
        for table in self.tables:
            lines += [r"\par\medskip", table.to_latex().rstrip()]
        return _saved("\n".join([*lines, *latex.note_block(self.notes), r"\end{center}"]) + "\n", path)
