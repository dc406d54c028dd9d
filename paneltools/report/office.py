"""Tables for Word and for spreadsheets. Every cell is text, so nothing is read as a number or a formula."""

import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from paneltools.core.errors import PanelError, import_extra
from paneltools.report.grid import NUMBER, Grid, stars_of
from paneltools.report.latex import text_width

FONT = "Times New Roman"
_PAGE, _TURNED_PAGE = 468, 648  # points of text on a letter page with margins of an inch
_WIDER_FONT = 1.3  # how much wider than Times the font may be that stands in for it
_HEAVY, _LIGHT = 8, 4  # rules, in eighths of a point
_STARS_KEY = re.compile(r"\*+ p < ")  # kept on one line
_NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


class Section(NamedTuple):
    """A table between its title and notes. Without a grid it is only those."""

    grid: Grid | None
    title: str
    notes: Sequence[str]
    centered: bool = False


class _Cell(NamedTuple):
    text: str
    row: int
    column: int
    span: int
    side: str
    above: int  # the weights of its rules
    below: int


def _cells(grid: Grid, centered: bool) -> Iterator[_Cell]:
    """Each cell with its alignment and rules, as in booktabs."""
    rows = [*grid.head, *([(text, 1) for text in row] for row in grid.body)]
    nhead = len(grid.head)
    for number, row in enumerate(rows):
        above = _HEAVY if number == 0 else _LIGHT if number - nhead in (0, *grid.rules) else 0
        for (text, span), end in zip(row, itertools.accumulate(span for _, span in row), strict=True):
            side = "left" if end <= grid.nlabels else "center" if centered or span > 1 else "right"
            below = _HEAVY if number == len(rows) - 1 else _LIGHT if span > 1 and text else 0
            yield _Cell(_clean(text), number, end - span, span, side, above, below)


def _clean(text: str) -> str:
    return _NOT_IN_XML.sub(" ", text)


def _widths(grid: Grid, most: tuple[float, float]) -> list[float]:
    """Each column's width in ems. A label and a cell wrap beyond `most`, but a number never does."""
    widths = [
        max(
            text_width(text) + 0.7 * len(stars_of(text))
            if NUMBER.fullmatch(text)
            else min(text_width(text), most[at >= grid.nlabels])
            for text in column
        )
        for at, column in enumerate(grid.columns)
    ]
    for cell in _cells(grid, False):
        if cell.row < len(grid.head) - 1:
            spanned = slice(cell.column, cell.column + cell.span)
            lacking = min(text_width(cell.text), cell.span * most[1]) - sum(widths[spanned])
            widths[spanned] = [width + max(lacking, 0) / cell.span for width in widths[spanned]]
    return widths


def as_csv(sections: Sequence[Section]) -> bytes:
    rows: list[list[str]] = []
    for grid, title, notes, _ in sections:
        if rows:
            rows.append([])
        if title:
            rows.append([title])
        if grid is not None:
            rows += [[one for text, span in row for one in [text, *[""] * (span - 1)]] for row in grid.head]
            rows += grid.body
        rows += [[note] for note in notes]
    text = io.StringIO()
    csv.writer(text).writerows([_text_formula(cell) for cell in row] for row in rows)
    return text.getvalue().encode("utf-8-sig")


def _text_formula(text: str) -> str:
    """="text". Excel allows 255 characters between quotes, so a longer text is joined from parts."""
    text = _clean(text)
    parts = (text[at : at + 250].replace('"', '""') for at in range(0, len(text), 250))
    return text and "=" + "&".join(f'"{part}"' for part in parts)


def as_excel(sections: Sequence[Section]) -> bytes:
    openpyxl = import_extra("openpyxl", "io", "Writing an Excel table")
    styles, book = openpyxl.styles, openpyxl.Workbook()
    grids = [section.grid for section in sections if section.grid is not None]
    needed = itertools.zip_longest(*(_widths(grid, (30, 30)) for grid in grids), fillvalue=0)
    sheet, widths = book.active, [2.1 * max(column) + 3 for column in needed] or [80.0]  # in digits
    if len(widths) > 16_384 or sum(len(grid.body) for grid in grids) > 1_000_000:
        raise PanelError("A sheet holds 16,384 columns and a million rows. Show a part of this table.")
    sheet.title, sheet.sheet_view.showGridLines = "Table", False
    sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0
    for at, width in enumerate(widths, 1):
        sheet.column_dimensions[openpyxl.utils.get_column_letter(at)].width = width

    def write(text: str, row: int, column: int, span: int, side: str, **font: Any) -> None:
        cell = sheet.cell(row, column, text or None)
        if text:
            cell.data_type, cell.quotePrefix = "s", True  # also once the cell is edited
        cell.number_format, cell.font = "@", styles.Font(name=FONT, **{"size": 11} | font)
        cell.alignment = styles.Alignment(horizontal=side, vertical="top", wrap_text=True)
        if span > 1:
            sheet.merge_cells(start_row=row, end_row=row, start_column=column, end_column=column + span - 1)

    def paragraph(text: str, row: int, size: int, bold: bool = False) -> None:
        write(_clean(text), row, 1, len(widths), "left", size=size, bold=bold)
        lines = 1 + int(2.1 * text_width(text) * size / 11 / sum(widths))  # merged cells do not grow
        sheet.row_dimensions[row].height = 1.2 * size * lines + 4

    rules = {0: styles.Side(), _LIGHT: styles.Side("thin"), _HEAVY: styles.Side("medium")}
    row = 1
    for grid, title, notes, centered in sections:
        if title:
            paragraph(title, row, 11, bold=True)
            row += 1
        if grid is not None:
            for one in _cells(grid, centered):
                write(one.text, row + one.row, one.column + 1, one.span, one.side)
                for column in range(one.column + 1, one.column + one.span + 1):
                    border = styles.Border(top=rules[one.above], bottom=rules[one.below])
                    sheet.cell(row + one.row, column).border = border
            row += len(grid.head) + len(grid.body)
        for at, note in enumerate(notes):
            paragraph(note, row + at, 9)
        row += len(notes) + 1
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def _unbroken_width(text: str) -> float:
    """In ems, the number or the longest word, which Word would break anywhere in a narrower column."""
    if NUMBER.fullmatch(text):
        return text_width(text) + 0.7 * len(stars_of(text))
    return min(max(map(text_width, text.split(" "))), 8)


def _word_layout(grid: Grid) -> tuple[int, list[float], bool]:
    """The largest type at which the table fits, its columns' widths in points, and whether the page is turned."""
    unbroken = [max(map(_unbroken_width, column)) for column in grid.columns]
    for page, allowance in itertools.product((_PAGE, _TURNED_PAGE), (_WIDER_FONT, 1)):
        for size, most in ((11, (22, 12)), (10, (18, 9)), (9, (14, 7)), (8, (12, 5))):
            pairs = zip(_widths(grid, most), unbroken, strict=True)
            widths = [size * max(width, allowance * least) + 12 for width, least in pairs]
            if (total := sum(widths)) <= page:  # spare room keeps labels on one line, and widens the notes
                spread = min(max(1.15 * total, 0.7 * page), page) / total
                return size, [width * spread for width in widths], page != _PAGE
    raise PanelError(
        f"This table's {len(widths)} columns do not fit a Word page, even one turned on its side. "
        "Make several tables of it, or use to_excel."
    )


def as_word(sections: Sequence[Section]) -> bytes:
    docx = import_extra("docx", "io", "Writing a Word table")
    from docx.enum.section import WD_ORIENT
    from docx.shared import Pt

    layouts = {at: _word_layout(one.grid) for at, one in enumerate(sections) if one.grid is not None}
    size = min((size for size, _, _ in layouts.values()), default=11)
    is_turned = any(is_turned for _, _, is_turned in layouts.values())
    room = _TURNED_PAGE if is_turned else _PAGE
    widest = max((sum(widths) for _, widths, _ in layouts.values()), default=room)
    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    page, style = document.sections[0], document.styles["Normal"]
    page.left_margin = page.right_margin = Pt(72)
    if is_turned:
        page.orientation = WD_ORIENT.LANDSCAPE
        page.page_width, page.page_height = page.page_height, page.page_width
    style.font.name, style.font.size = FONT, Pt(size)
    style.paragraph_format.space_before = style.paragraph_format.space_after = Pt(1)
    style.paragraph_format.line_spacing = 1

    def paragraph(text: str, points: int) -> Any:
        added = document.add_paragraph()
        added.add_run(_clean(text)).font.size = Pt(points)
        added.paragraph_format.left_indent = added.paragraph_format.right_indent = Pt((room - widest) / 2)
        added.paragraph_format.space_before = added.paragraph_format.space_after = Pt(3)
        return added

    for at, (grid, title, notes, centered) in enumerate(sections):
        if at:
            document.add_paragraph()  # Word joins tables that touch
        if title:
            heading = paragraph(title, 11)
            heading.runs[0].bold = heading.paragraph_format.keep_with_next = True
        if grid is not None:
            widths = layouts[at][1]
            _add_word_table(document, grid, [one * widest / sum(widths) for one in widths], size, centered)
        for note in notes:
            paragraph(_STARS_KEY.sub(lambda key: key[0].replace(" ", "\xa0"), note), min(size, 9))
    file = io.BytesIO()
    document.save(file)
    return file.getvalue()


def _add_word_table(document: Any, grid: Grid, widths: list[float], size: int, centered: bool) -> None:
    from docx.enum.table import WD_TABLE_ALIGNMENT
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Pt

    table = document.add_table(len(grid.head) + len(grid.body), len(widths))
    table.alignment, table.autofit = WD_TABLE_ALIGNMENT.CENTER, False
    for column, width in zip(table.columns, widths, strict=True):
        column.width = Pt(width)
    for row in table.rows[: len(grid.head)]:  # repeated on every page
        _add_element(row._tr.get_or_add_trPr(), "tblHeader")
    places = [row.cells for row in table.rows]
    most_stars = [max(len(stars_of(text)) for text in column) for column in grid.columns]
    for one in _cells(grid, centered):
        cell = places[one.row][one.column]
        if one.span > 1:
            cell = cell.merge(places[one.row][one.column + one.span - 1])
        cell.width = Pt(sum(widths[one.column : one.column + one.span]))
        borders = _add_element(cell._tc.get_or_add_tcPr(), "tcBorders")
        for edge, weight in (("top", one.above), ("bottom", one.below)):
            if weight:
                _add_element(borders, edge, val="single", sz=str(weight), color="000000")
        line = cell.paragraphs[0]
        line.alignment = getattr(WD_ALIGN_PARAGRAPH, one.side.upper())
        line.paragraph_format.keep_with_next = len(places) < 40
        text, stars = one.text, ""
        if one.column >= grid.nlabels and one.row >= len(grid.head) and (number := NUMBER.fullmatch(text)):
            text, stars = re.sub(r"(?<![\de])-", "−", text[: number.start(1)]), number[1]
            if centered and most_stars[one.column]:  # the digits are centred, and the stars hang
                line.paragraph_format.left_indent = Pt(0.32 * size * len(stars))
        line.add_run(text)
        if stars:
            line.add_run(stars).font.superscript = True


def _add_element(parent: Any, tag: str, **attributes: str) -> Any:
    """python-docx has no names for borders and repeated headers."""
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    element = OxmlElement(f"w:{tag}", {qn(f"w:{name}"): value for name, value in attributes.items()})
    parent.append(element)
    return element
