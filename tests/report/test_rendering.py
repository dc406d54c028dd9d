"""Tables and plots show users' text as typed, and LaTeX stays on the page."""

import html
import io
import re
import shutil
import subprocess
import unicodedata

import numpy as np
import pandas as pd
import pytest

import paneltools as pt
from paneltools.report import plots
from paneltools.report.numbers import format_frame, format_number
from paneltools.report.tables import Summary, Table

NAMES = ["R&D_50%", "$x$", "<b>", r"\input{x}", "a|b", "[1]", "*a*", "#1", "a--b", "x^2~y"]


def awkward():
    cells = pd.DataFrame({"R&D_50%": NAMES}, NAMES)
    return Table(cells, title="$x$ & <b>", notes=["100% <b>"])


def pdflatex(body, folder):
    """The run of pdflatex on these pages, and their text if it can be read."""
    head = r"\documentclass{article}\usepackage{booktabs}\hfuzz=1pt"
    source = f"{head}\\begin{{document}}\n{body}\n\\end{{document}}\n"
    (folder / "page.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "page.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    if done.returncode or not shutil.which("pdftotext"):
        return done, ""
    text = subprocess.run(["pdftotext", "page.pdf", "-"], cwd=folder, capture_output=True).stdout
    return done, unicodedata.normalize("NFKC", text.decode(errors="replace"))


@pytest.fixture(scope="module")
def typeset(tmp_path_factory):
    """Compiles pages, with nothing sticking out, and looks for those texts whose signs the fonts can give back."""
    if not shutil.which("pdflatex"):
        pytest.skip("LaTeX is not installed")
    folder = tmp_path_factory.mktemp("latex")
    signs = r"\textbackslash{} \{ \} \& \% \$ \# \textless{} \textgreater{} \textbar{} [ ] ( ) * - . fi a"
    sizes = (r"\normalsize", r"\small", r"\footnotesize", r"\scriptsize")
    done, probe = pdflatex(
        "\n\n".join(rf"{size} {signs} \emph{{a}} \textbf{{a}} $\beta^*$" for size in sizes), folder
    )
    if done.returncode:
        pytest.skip("LaTeX lacks booktabs or its own fonts")
    unmapped = [sign for sign in [*"\\{}&%$#<>|[]()*-.a", "fi"] if probe.count(sign) < len(sizes)]

    def check(pieces, expected):
        done, text = pdflatex("\n\\clearpage\n".join(pieces), folder)
        assert done.returncode == 0, done.stdout[-1500:]
        assert not re.findall(r"(?:Overfull|Float too large).*", done.stdout)
        readable = [one for one in expected if probe and not any(sign in one for sign in unmapped)]
        assert [one for one in readable if one not in text] == []

    return check


def test_numbers():
    values = [1234567, np.int64(3), 0.12345, -0.00001, 2e9, np.nan, None, True, "text"]
    assert list(map(format_number, values)) == [
        "1,234,567",
        "3",
        "0.1235",
        "-1.00e-05",
        "2.00e+09",
        "",
        "",
        "yes",
        "text",
    ]
    assert format_number(-0.0001, 2) == "0.00"


def test_text_lines_up_digits_and_spans_headings():
    columns = pd.MultiIndex.from_tuples([("Both", "a"), ("Both", "b")])
    cells = pd.DataFrame(
        [["-0.12**", "1.50"], ["(0.05)", "(2.00)"], ["100", "7"]], ["x", "", "삼성"], columns
    )
    assert str(Table(cells, rules=[2], centered=True)).splitlines() == [
        "---------------------",
        "           Both",
        "         a       b",
        "---------------------",
        "x     -0.12**   1.50",
        "      (0.05)   (2.00)",
        "---------------------",
        "삼성    100        7",
        "---------------------",
    ]


def test_html_and_markdown_keep_text_as_typed(tmp_path):
    page = Summary("<b>", {"<b>": "$x$"}, [awkward()], ["<b>"]).to_html(tmp_path / "a.html")
    assert "<b>" not in page and page == (tmp_path / "a.html").read_text(encoding="utf-8")
    assert set(NAMES) <= set(map(html.unescape, re.findall(r">([^<>]+)</td>", page)))
    rows = [re.split(r"(?<!\\)\|", line) for line in awkward().to_markdown().splitlines() if line[:1] == "|"]
    assert [re.sub(r"\\(.)", r"\1", row[1].strip()) for row in rows[2:]] == NAMES
    assert rows[3][1] == r" \$x\$ "


def test_plots_keep_text_as_typed():
    import matplotlib

    figure, ax = plots.single_axes(None)
    path = pd.DataFrame({"estimate": [1.0, 2.0]})
    plots.add_legend(ax, plots.draw_estimates(ax, dict.fromkeys(["_a", *NAMES], path)))
    plots.label_axes(ax, title=r"$\oops$")
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(picture := io.StringIO(), format="svg")
    assert {"_a", r"$\oops$", *NAMES} <= set(
        map(html.unescape, re.findall(r">([^<>]+)</text>", picture.getvalue()))
    )


def test_latex_keeps_text_as_typed(typeset):
    signs = Table(pd.DataFrame({"Δβ₁ ≤ σ² × ε": ["Müller\u202f'a' \"b\"\t`c`"]}))
    pieces = [awkward().to_latex(caption="50% & more", label="tab:a%b"), signs.to_latex()]
    # Fonts differ in how they give back an underscore, ^ and ~.
    typeset(pieces, ["R&D", *NAMES[1:-1], "50% & more", "100% <b>"])


def test_wide_and_long_tables_are_fitted_to_the_page(typeset):
    def numbers(rows, columns, name="x"):
        frame = pd.DataFrame(-1.5 - np.arange(rows * columns).reshape(rows, columns) / 1000)
        cells = (format_frame(frame, 3) + "***").rename(index=lambda at: f"{name}{at}")
        return Table(cells.rename(columns="A long heading {}".format), notes=["A note. " * 40], centered=True)

    formula = "np.log(tangible_assets):C(sector_of_activity)[T.Manufacturing]:after"
    tables = [numbers(*size) for size in [(3, 6), (3, 25), (42, 3), (130, 12), (0, 2)]] + [
        numbers(30, 4, formula)
    ]
    summary = Summary("Title", {"Formula": formula * 3, formula: "1"}, tables, ["A warning. " * 60] * 12)
    pieces = [summary.to_latex(), *(table.to_latex(caption="Large") for table in tables)]
    typeset([*pieces, tables[1].to_latex()], ["Table 4 (continued)", "3.059"])
    assert [table.to_latex().count("toprule") for table in tables[:3:2]] == [1, 1]
    assert tables[3].to_latex(fit=False).count("toprule") == 1


def every_result():
    """One small fit of each estimator, under names that LaTeX would trip over."""
    data = pt.datasets.investment_panel(firms=200, by_rating=True)
    firms, years = (data.index.get_level_values(level) for level in (0, 1))
    data["R&D_50%"], data["sold_abroad"] = (
        data["cfk"],
        data["ds"] + data["duc"].sample(frac=1, random_state=0).to_numpy() > 0,
    )
    data["first_year"] = np.where(firms % 2, years.min() + 5, np.nan)
    plants = pt.datasets.production_panel(firms=300, design=2)
    sellers = pt.datasets.production_panel(firms=500, design="profit")
    within = pt.feols('ik ~ L(ik) + Q("R&D_50%") | firm + year')
    series = pt.ThresholdSystem.from_params(
        {"low": {"r": {"Intercept": 0.5, "L1.r": 0.8}}, "high": {"r": {"L1.r": 0.2}}},
        {"low": 0.1, "high": 0.1},
        threshold=1,
        switching="r",
    ).simulate(200)

    def simulate(params, rng):
        return pd.DataFrame({"ds": rng.normal(params["mean_growth"], 0.1, len(data))}, data.index)

    moments = [lambda frame: frame["ds"].agg(["mean", "median"])]
    return data, {
        "feols": within.fit(data),
        "IV": pt.feols("ik ~ 1 | firm | cfk ~ L(cfk) + ds", data),
        "fe_ar1": pt.fe_ar1("ik ~ ds", data),
        "dpgmm": pt.dpgmm('ik ~ L(ik, 1:2) + Q("R&D_50%") + L(ds, 0:1)', data, system=True),
        "pvar": pt.pvar("ik ~ cfk + ds", data, collapse=True),
        "threshold_var": pt.threshold_var("r", series, threshold="r"),
        "event_study": pt.event_study("ik ~ ds | firm + year", data, cohort="first_year"),
        "local_projection": pt.local_projection("ik ~ ds | firm", data, shock="ds", horizons=range(-2, 3)),
        "prodfn": pt.prodfn("y ~ l + k", plants, state="k", proxy="m", method="lp", bootstrap=5),
        "heckman": pt.heckman("ik ~ cfk", data, selection="sold_abroad ~ cfk + ds"),
        "profit_function": pt.profit_function(
            sellers, revenue="revenue", cost="cost", capital="capital", debt="debt", shifters="e", bootstrap=0
        ),
        "bootstrap": pt.bootstrap(within, data, draws=5),
        "indirect": pt.structural.indirect_inference(
            simulate, data, moments, {"mean_growth": (-1, 1)}, simulations=2, draws=20, starts=1
        ),
        "split": pt.split(within, data, by="rating"),
    }


@pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")
def test_the_latex_of_every_result_compiles(typeset):
    data, fits = every_result()
    var = fits["pvar"]
    others = [
        var.irf(draws=20),
        var.fevd(draws=20),
        var.system,
        fits["dpgmm"].robustness(depths=[2]),
        fits["threshold_var"].system,
        pt.describe_panel(data),
    ]
    pieces = [var.irf(draws=20).to_latex(caption="Responses")]
    pieces += [result.summary().to_latex() for result in [*fits.values(), *others]]
    pieces += [pt.table(fit, title=name).to_latex() for name, fit in fits.items()]
    pieces += [
        pt.table(dict(list(fits.items())[:5])).to_latex(caption="Five"),
        pt.table(fits).to_latex(caption="All"),
    ]
    typeset(pieces, [*(word for name in fits for word in name.split("_")), "R&D", "50%"])
