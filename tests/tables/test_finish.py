"""Tables and figures that need no touching up, in every format."""

import contextlib
import csv
import io
import sys
import types
import warnings
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from estimators import KEYS, clean_fit, panel

import paneltools as pt
from paneltools.report import plots
from paneltools.report.escape import escape_latex
from paneltools.report.notes import finding

Q = pt.Latex(r"Tobin's $Q_{it}$", text="Tobin's Q")


@pytest.fixture(scope="module")
def fits():
    return {"=1+1": pt.feols("y ~ L(x) + k | firm", panel(), **KEYS), "VAR": clean_fit("pvar")}


@pytest.fixture
def table(fits):
    return pt.table(fits, labels={"k": '=A1 "k"\x0b', "x": Q}, title="Title", notes=["+ A note"])


def test_word_has_rules_merged_headings_and_raised_stars(table, tmp_path):
    docx = pytest.importorskip("docx")
    table.to_docx(tmp_path / "t.docx")
    document = docx.Document(tmp_path / "t.docx")
    rows = document.tables[0].rows
    assert [paragraph.text for paragraph in document.paragraphs] == ["Title", "+ A note"]
    assert rows[0].cells[2].text == "VAR" and rows[0].cells[2].grid_span == 2
    cells = [[cell.text.replace("−", "-") for cell in row.cells[1:]] for row in rows[2:]]
    assert cells == table.cells.to_numpy().tolist()
    assert rows[2].cells[2].paragraphs[0].runs[1].font.superscript and "w:top" in rows[0]._tr.xml
    with pytest.raises(pt.PanelError, match="do not fit"):
        pt.table(pd.DataFrame(np.ones((1, 60)))).to_docx(tmp_path / "t.docx")


def test_word_leaves_numbers_room_for_a_wider_font(tmp_path):
    docx = pytest.importorskip("docx")
    table = pt.summarize(panel(), "y + capital", by="half", stats=["count", "mean", "sd"])
    table.to_docx(tmp_path / "t.docx")
    document = docx.Document(tmp_path / "t.docx")
    size, digit, margins = document.styles["Normal"].font.size.pt, 0.64, 10.8  # DejaVu Serif's, and Word's
    for cell in document.tables[0].rows[-1].cells[1:]:
        signs = sum(sign in ".,()" for sign in cell.text)
        assert cell.width.pt - margins >= size * digit * (len(cell.text) - signs / 2)


@pytest.mark.parametrize(
    ("method", "name", "words"),
    [
        ("to_latex", "absent/t.tex", "folder exists"),
        ("to_csv", "", "is a folder"),
        ("to_excel", "t.xls", "Name it 't.xlsx'"),
        ("to_docx", "t.rtf", "Name it 't.docx'"),
    ],
)
def test_a_path_that_will_not_do_is_named(table, tmp_path, method, name, words):
    with pytest.raises(pt.PanelError, match=words):
        getattr(table, method)(tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_spreadsheets_hold_text(table, tmp_path):
    texts = {"Title", "=1+1", '=A1 "k" ', "Tobin's Q (t−1)", table.cells.iloc[1, 1], "+ A note"}
    table.to_csv(tmp_path / "t.csv")
    content = (tmp_path / "t.csv").read_text(encoding="utf-8")
    cells = {cell for row in csv.reader(content[1:].splitlines()) for cell in row}
    assert content[0] == "\ufeff" and {'="' + text.replace('"', '""') + '"' for text in texts} <= cells
    openpyxl = pytest.importorskip("openpyxl")
    table.to_excel(tmp_path / "t.xlsx")
    filled = [
        cell for row in openpyxl.load_workbook(tmp_path / "t.xlsx").active for cell in row if cell.value
    ]
    assert texts <= {cell.value for cell in filled} and {cell.data_type for cell in filled} == {"s"}
    with pytest.raises(pt.PanelError, match="folder exists"):
        table.to_excel(tmp_path / "absent" / "t.xlsx")


def test_mathematics_reaches_latex_and_plots_only(fits, table):
    assert r"Tobin's $Q_{it}$ (t$-$1)" in table.to_latex() == replace(table, title="Title").to_latex()
    assert "Q_{it}" not in str(table) + table.to_html() + table.to_markdown() + str(table.cells)
    for other in (
        pt.summarize(panel(), "x", labels={"x": Q}),
        pt.table(fits, notes=[Q]),
        pt.table(fits, title=Q),
    ):
        assert Q.latex in other.to_latex() and Q in str(other)
    labels = pt.coefplot(fits, ["x", "k"], {"x": Q, "k": "$k$"}).axes[0].get_yticklabels()
    assert [label.get_text() for label in labels] == [Q.latex, r"\$k\$"]


def test_latex_sets_accents_and_apostrophes():
    assert escape_latex("β\u0302 x\u0304 y\u0302 Co\u0302te") == r"$\hat{\beta}$ $\bar{x}$ $\hat{y}$ Côte"
    assert escape_latex("firms' 'age'") == "firms' `age'"


def test_markdown_notes_open_no_list(fits):
    notes = pt.table(fits, notes=["+ a", "- b", "1. c", "2) d", "1.5 e"], warnings=False).to_markdown()
    assert notes.split("\n\n")[1:] == [r"\+ a", r"\- b", r"1\. c", r"2\) d", "1.5 e\n"]


def test_printing_to_a_windows_log(fits):
    with contextlib.redirect_stdout(
        log := io.TextIOWrapper(io.BytesIO(), encoding="cp1252", write_through=True)
    ):
        print(pt.table(fits, labels={"x": "Größe", "k": "Δ資"}))
    assert "Größe (t-1)" in (text := log.buffer.getvalue().decode("cp1252")) and r"D\u8cc7" in text


def test_a_row_has_one_number_of_decimals():
    pair = [pt.feols("y ~ x", panel().assign(x=panel()["x"] * scale), **KEYS) for scale in (1, 100)]
    cells = pt.table(pair, stars=False).cells.iloc[:2].to_numpy().ravel()
    assert {len(cell.strip("()").partition(".")[2]) for cell in cells} == {5}
    row = pair[1].summary().tables[0].cells.loc["x"].iloc[[0, 1, 4, 5]]
    assert {len(cell.partition(".")[2]) for cell in row} == {6}
    assert pt.table(pair[0]).cells.columns.tolist() == ["y"]


@pytest.mark.parametrize(
    ("found", "advice"),
    [
        ("The AR(2) test rejects (p = 0.005)", ". Add a lag, and check ar(3)."),
        ("The errors do not cover the choice", "; see `solutions`."),
        ("'U. K.' and L1.x are collinear (Smith et al. 2011; see there)", ". Drop one."),
        ("Nickell's bias is 0.1", ". A regime's own pvar has none."),
    ],
)
def test_a_note_states_the_finding_without_the_advice(fits, found, advice):
    assert finding(found + advice) == finding(found + ".") == found + "."
    doubtful = replace(fits["=1+1"], warnings=(found + advice,))
    assert pt.table([doubtful, fits["=1+1"], doubtful]).notes[1:] == [f"(1), (3): {found}."]


def test_coefplot_draws_the_intervals(fits):
    figure = pt.coefplot(fits, keep="k", level=0.9, figsize=(4, 2))
    (low, _), (high, _) = figure.axes[0].collections[0].get_segments()[0]
    assert [low, high] == fits["=1+1"].conf_int(0.9).loc["k"].tolist()
    assert figure.get_size_inches().tolist() == [4, 2] and "90%" in figure.axes[0].get_xlabel()


def test_plots_take_the_users_axes_and_style(fits):
    with plt.style.context("grayscale"):
        figure, axes = plt.subplots(2, 2)
        assert pt.coefplot(fits, ax=axes[0, 1]) is figure and not figure.legends and axes[0, 1].get_legend()
        assert axes[0, 1].lines[1].get_color() == "#000000"
    plots.new_figure(2, 2, ax=axes, sharey="row")
    assert axes[0, 0].get_shared_y_axes().get_siblings(axes[1, 0]) in (list(axes[1]), list(axes[1, ::-1]))
    for options in ({"ax": axes}, {"figsize": 5}, {"figsize": (4, 3), "ax": axes[0, 0]}):
        with pytest.raises(pt.PanelError, match=next(iter(options))):
            pt.coefplot(fits, **options)


def test_a_notebook_shows_a_figure_and_a_warning_once(fits, monkeypatch):
    figure = pt.coefplot(fits)
    monkeypatch.setattr(plt, "get_backend", lambda: "inline")
    figure._repr_html_()
    assert not plt.fignum_exists(figure.number)

    monkeypatch.setitem(sys.modules, "__main__", cell := types.ModuleType("__main__"))
    vars(cell).update(get_ipython=None, pt=pt, data=panel())
    with warnings.catch_warnings(record=True, action="default") as shown:
        exec("fit = pt.feols('y ~ x + I(2 * x)', data, cov='robust')", vars(cell))
    assert len(shown) == 1 and "Warning" not in cell.fit._repr_html_() and "Warning" in str(cell.fit)
    del cell.__warningregistry__  # the next cell
    assert "Warning" in cell.fit._repr_html_()


def test_a_summary_goes_whole_to_word_and_spreadsheets(fits, tmp_path):
    docx, openpyxl = pytest.importorskip("docx"), pytest.importorskip("openpyxl")
    tables = [pt.table(fits), pt.summarize(panel(), "x + y")]
    summary = replace(fits["VAR"].summary(), tables=tables, notes=["=Last"])
    summary.to_docx(tmp_path / "a.docx")
    summary.to_excel(tmp_path / "a.xlsx")
    summary.to_csv(tmp_path / "a.csv")
    document = docx.Document(tmp_path / "a.docx")
    assert [len(one.columns) for one in document.tables] == [one.cells.shape[1] + 1 for one in tables]
    assert document.paragraphs[0].text == summary.title and document.paragraphs[-1].text == "=Last"
    sheet = [
        cell for row in openpyxl.load_workbook(tmp_path / "a.xlsx").active.values for cell in row if cell
    ]
    with open(tmp_path / "a.csv", encoding="utf-8-sig") as file:
        assert [cell[2:-1] for row in csv.reader(file) for cell in row if cell] == sheet
    assert f"Observations: {summary.facts['Observations']}" in sheet and sheet[-1] == "=Last"
    assert {cell for table in tables for cell in table.cells.to_numpy().flat if cell} <= set(sheet)


@pytest.mark.parametrize(("typed", "words"), [("k = 1", "wald"), ("_b[k] / 2", r"without _b\[\]")])
def test_statas_spellings_of_a_combination_are_translated(fits, typed, words):
    with pytest.raises(pt.PanelError, match=words):
        fits["=1+1"].combine(typed)
