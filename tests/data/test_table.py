"""table() shows each fit's own numbers in the right cells, and so does maketables."""

import numpy as np
import pandas as pd
import pytest

import paneltools as pt

pytestmark = pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")


@pytest.fixture(scope="module")
def data():
    return pt.datasets.investment_panel(firms=300, by_rating=True)


@pytest.fixture(scope="module")
def fits(data):
    return [pt.feols("ik ~ L(ik) + ds | firm + year", data), pt.dpgmm("ik ~ L(ik, 1:2) + ds + cfk", data)]


def terms(table):
    return list(filter(None, table.cells.index[: table.rules[0]]))


def pair(table, term, column=0):
    at = list(table.cells.index).index(term)
    return table.cells.iloc[at : at + 2, column].tolist()


def test_cells_and_foot(fits):
    table, (within, gmm) = pt.table(fits), fits
    assert table.cells.columns.tolist() == [("(1)", "ik"), ("(2)", "ik")]
    assert terms(table) == ["L1.ik", "L2.ik", "ds", "cfk"]
    assert pair(table, "ds") == [f"{within.params['ds']:.3f}***", f"({within.std_errors['ds']:.3f})"]
    assert pair(table, "cfk") == ["", ""]
    assert table.cells.loc["Observations"].tolist() == [f"{fit.nobs:,}" for fit in fits]
    assert table.cells.loc["Hansen (p-value)"].tolist() == ["", f"{gmm.hansen.pvalue:.3f}"]
    assert (
        table.cells.loc["year effects"].tolist() == table.cells.loc["firm effects"].tolist() == ["yes", "yes"]
    )
    assert pair(pt.table(gmm, tests="stat"), "AR(2)") == [
        f"{gmm.ar(2).stat:.2f}",
        f"[{gmm.ar(2).pvalue:.3f}]",
    ]


def test_stars_and_what_stands_below(fits):
    row = fits[1].tidy(0.9).loc["L2.ik"]
    thresholds = [row.pvalue * 0.99, row.pvalue * 1.01, (1 + row.pvalue) / 2]
    assert pair(pt.table(fits[1], stars=thresholds, below="stat"), "L2.ik") == [
        f"{row.estimate:.3f}**",
        f"({row.stat:.2f})",
    ]
    plain = pt.table(fits[1], stars=False, below="interval", level=0.9, decimals=4)
    assert pair(plain, "L2.ik")[1] == f"[{row.lower:.4f}, {row.upper:.4f}]" and "*" not in str(plain)
    assert "" not in pt.table(fits, below=None).cells.index


def test_a_small_coefficient_keeps_its_digits(data):
    fit = pt.feols("ik ~ I(1e4 * ds) | firm", data)
    estimate, se = (float(cell.strip("*()")) for cell in pt.table(fit).cells.iloc[:2, 0])
    np.testing.assert_allclose([estimate, se], [fit.params.iloc[0], fit.std_errors.iloc[0]], rtol=0.05)


def test_keep_drop_order_and_labels(fits, data):
    assert terms(pt.table(fits, keep=["ds", "L*"])) == ["ds", "L1.ik", "L2.ik"]
    assert terms(pt.table(fits, drop="L*.ik", order="cfk")) == ["cfk", "ds"]
    assert len(terms(pt.table(fits, keep="*"))) == len(fits[1].params)
    labels = {"ik": "I/K", "ds": "Growth", "cfk": "Cash", "firm": "Firm", "Observations": "N"}
    table = pt.table(
        {"Within": pt.feols("ik ~ L(D(ik)) + ds:cfk | firm", data)}, labels=labels, rows={"Trimmed": [True]}
    )
    assert terms(table) == ["Δ I/K (t−1)", "Growth × Cash"] and table.cells.columns[0] == ("Within", "I/K")
    assert table.cells.index[4:7].tolist() == ["Trimmed", "Firm effects", "N"]


def test_horizons_merge_in_order_and_take_their_variables_label(data):
    spans = [range(2), range(-2, 3)]
    fits = [pt.local_projection("ik ~ ds | firm", data, shock="ds", horizons=span) for span in spans]
    assert terms(pt.table(fits, labels={"ds": "Growth"})) == [f"Growth [{h}]" for h in range(-2, 3)]


def test_terms_with_one_label_share_a_row_but_never_a_cell(data):
    fits = [pt.feols(f"ik ~ {right} | firm", data) for right in ("ds", "cfk", "ds + cfk")]
    assert terms(pt.table(fits[:2], labels={"ds": "x", "cfk": "x"})) == ["x"]
    assert terms(pt.table(fits, labels={"ds": "x", "cfk": "x"})) == ["x", "x"]


def test_a_system_has_a_column_for_each_equation_and_a_split_for_each_group(data):
    fit = pt.pvar("ik ~ cfk", data, collapse=True)
    table = pt.table(fit, stars=False)
    assert table.cells.columns.tolist() == ["ik", "cfk"] and terms(table) == [
        "L1.ik",
        "cfk",
        "L1.cfk",
    ]
    assert table.cells.loc["L1.ik"].tolist() == [f"{fit.params[name, 'L1.ik']:.3f}" for name in ("ik", "cfk")]
    assert table.cells.loc["AR(2) (p-value)"].iloc[1] == f"{fit.equations['cfk'].ar(2).pvalue:.3f}"
    groups = pt.split(pt.feols("ik ~ ds | firm"), data, by="rating")
    assert pt.table(groups).cells.equals(pt.table(groups.fits).cells)


def test_statsmodels_and_linearmodels_agree_with_feols(data):
    from linearmodels import IV2SLS, SUR, PanelOLS
    from statsmodels.api import OLS, Probit, add_constant

    flat, exog = data.reset_index(), add_constant(data[["ds"]])
    pooled = [
        pt.feols("ik ~ ds", data, cov="classical"),
        OLS(data["ik"], exog).fit(),
        IV2SLS.from_formula("ik ~ 1 + ds", flat).fit(cov_type="unadjusted", debiased=True),
    ]
    within = [
        pt.feols("ik ~ ds | firm", data, cov="classical"),
        PanelOLS(data["ik"], data[["ds"]], entity_effects=True).fit(),
    ]
    for group, foot in ((pooled, ["R-squared"]), (within, ["firm effects", "Entities", "Within R-squared"])):
        table = pt.table(group, decimals=6, below="interval", level=0.9, statistics=["Observations", *foot])
        assert (table.cells.nunique(axis=1) == 1).all() and set(table.cells.columns.get_level_values(1)) == {
            "ik"
        }
        assert "Standard errors: classical." in table.notes[0]
    probit = Probit((data["ik"] > 0.1).to_numpy(), exog.to_numpy()).fit(disp=0)
    assert pt.table(probit).cells.loc["Pseudo R-squared"].iloc[0] == f"{probit.prsquared:.3f}"
    system = SUR.from_formula({"a": "ik ~ 1 + ds", "b": "cfk ~ 1 + duc"}, flat).fit()
    assert pair(pt.table(system, stars=False), "duc", 1)[0] == f"{system.params['b_duc']:.3f}"


def test_a_doubtful_fit_says_so(data):
    fit = pt.dpgmm("ik ~ L(ik) + ds | gmm(ik + ds, 2:)", data.iloc[:200])
    assert fit.warnings[0].startswith(pt.table(fit).notes[1]) and "Add a lag" not in str(pt.table(fit))
    assert len(pt.table(fit, warnings=False).notes) == 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"keep": "cfkk"}, "Did you mean 'cfk'"),
        ({"statistics": "Hanson"}, "Did you mean 'Hansen'"),
        ({"stars": [5, 1]}, "stars"),
        ({"rows": {"Controls": "no"}}, "each of the 2 fits"),
        ({"labels": ["a"]}, "dict"),
        ({"results": []}, "at least one"),
        ({"results": [pd.DataFrame({"a": [1]})]}, "table by itself"),
        ({"results": pt.VarSystem.from_params({"y": {"L1.y": 0.5}})}, "call its summary"),
        ({"results": [1.5]}, "fitted results"),
    ],
)
def test_bad_arguments_are_named(fits, options, words):
    with pytest.raises(pt.PanelError, match=words):
        pt.table(**{"results": fits, **options})


def test_maketables_reads_our_results(fits, data):
    maketables = pytest.importorskip("maketables")
    text = maketables.ETable([*fits, pt.pvar("ik ~ cfk", data, collapse=True)]).make(type="tex")
    for expected in [
        f"{fits[1].params['L2.ik']:.3f}",
        f"{fits[0].nobs:,}",
        "Hansen (p-value)",
        "firm",
        "cfk / L1.ik",
    ]:
        assert expected in text
    assert fits[0].__maketables_fixef_string__ == "firm+year" and fits[0].__maketables_stat__("aic") is None
