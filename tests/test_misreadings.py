"""Honest data and formulas that could be misread without a sign. Each is read rightly, refused or flagged."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from simulated import dynamic_panel, var_panel

import paneltools as pt

KEYS = {"entity": "firm", "time": "year"}


@pytest.fixture(scope="module")
def data():
    return dynamic_panel(200, 6)


@pytest.mark.parametrize("kind", ["categorical", "index level", "arrow dates", "arrow dictionary"])
def test_time_is_ordered_by_value_whatever_holds_it(data, kind):
    years = pd.Categorical(data.year, [2003, 2000, 2005, 2001, 2004, 2002])
    if kind.startswith("arrow"):
        arrow = pytest.importorskip("pyarrow")
        dates = pd.to_datetime(data.year.astype(str)).astype("timestamp[ns][pyarrow]")
        years = (
            dates
            if "dates" in kind
            else pd.arrays.ArrowExtensionArray(arrow.array(data.year).dictionary_encode())
        )
    held = data.assign(year=years)
    spec = pt.dpgmm("y ~ L(y) + z", **KEYS)
    fit = spec.fit(held.set_index(["firm", "year"]) if kind == "index level" else held)
    assert_allclose(fit.params, spec.fit(data).params)


@pytest.mark.parametrize(
    ("spelt", "plain"),
    [
        ("np.sinh(y) ~ np.sinh(L(y))", "np.sinh(y) ~ L(np.sinh(y))"),
        ("I(y - x) ~ I(L(y) - L(x))", "I(y - x) ~ L(I(y - x))"),
        ("D(y) ~ D(L(y))", "D(y) ~ L(D(y))"),
        ("y ~ L(Q('y'))", "y ~ L(y)"),
    ],
)
def test_a_lag_of_y_is_one_however_it_is_spelt(data, spelt, plain):
    first, second = (pt.dpgmm(f"{formula} + z", data, **KEYS) for formula in (spelt, plain))
    assert_allclose(first.params, second.params)
    assert_allclose(first.long_run(), second.long_run())


@pytest.mark.parametrize("formula", ["D(y) ~ L(y)", "y ~ L(y) + L(y):z", "y ~ L(y) + I(L(y) ** 2)"])
def test_a_regressor_tangled_with_y_is_not_quietly_exogenous(data, formula):
    with pytest.warns(pt.PanelWarning, match="default instruments treat"):
        fit = pt.dpgmm(formula, data, **KEYS)
    with pytest.raises(pt.PanelError, match="not simply its lag"):
        fit.long_run()


def test_a_bootstrap_draw_keeps_what_a_formula_reads_from_the_entity(data):
    by_formula = pt.bootstrap(pt.feols("y ~ I(firm % 2)", **KEYS), data, draws=5)
    by_column = pt.bootstrap(pt.feols("y ~ odd", **KEYS), data.assign(odd=data.firm % 2), draws=5)
    assert_allclose(by_formula.draws, by_column.draws)


def test_a_draw_without_the_base_period_has_no_intercept(data):
    late = data[(data.year > 2000) | (data.firm == 0)]
    with pytest.warns(pt.PanelWarning, match="singular"):
        draws = pt.bootstrap(pt.dpgmm("y ~ L(y)", system=True, steps=1, **KEYS), late, draws=12).draws
    assert 0 < draws["Intercept"].count() < draws["L1.y"].count() == 12


def test_the_callers_function_works_on_the_datas_own_index(data):
    def times_z(values):
        return (values * data.z).sort_values()

    assert_allclose(pt.feols("y ~ times_z(x)", data, **KEYS).params, pt.feols("y ~ x:z", data, **KEYS).params)


@pytest.mark.parametrize(
    ("term", "words"), [("y.shift(1)", r"L\(x\)"), ("x.diff()", r"D\(x\)"), ("x**2", r"I\(x\*\*2\)")]
)
def test_terms_that_do_not_mean_what_they_say_are_refused(data, term, words):
    with pytest.raises(pt.PanelError, match=words):
        pt.feols(f"y ~ {term}", data, **KEYS)


def test_bad_keys_are_refused_or_flagged(data):
    spec = pt.feols("y ~ L(y)", **KEYS)
    with pytest.raises(pt.PanelError, match="both as a number and as text"):
        spec.fit(data.assign(firm=data.firm.astype(object).mask(data.year > 2002, data.firm.astype(str))))
    with pytest.raises(pt.PanelError, match="YYYYMMDD"):
        spec.fit(data.assign(year=data.year * 10_000 + 1231))
    with pytest.warns(pt.PanelWarning, match="wrong way round"):
        pt.feols("y ~ L(y)", data, entity="year", time="firm", cov="robust")


def test_a_var_says_that_responses_hold_its_controls_fixed():
    with pytest.warns(pt.PanelWarning, match="L2.a is built on a"):
        pt.pvar("a + b", var_panel(), controls=["L(a, 2)"])


@pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")
def test_a_joint_weight_with_far_too_many_moments_still_gives_a_result():
    fit = pt.pvar("ik + cfk + ds", pt.datasets.investment_panel(100), weight="joint")
    assert np.isfinite(fit.params).all()
    assert any("outnumber" in doubt for doubt in fit.warnings)


def test_a_threshold_var_does_not_guess_its_time():
    panel = var_panel(3, 60)
    series = panel.loc[0].reset_index(drop=True)
    named_time = pt.threshold_var("a + time", series.rename(columns={"b": "time"}), threshold="a", trim=0.4)
    assert_allclose(named_time.params, pt.threshold_var("a + b", series, threshold="a", trim=0.4).params)
    with pytest.raises(pt.PanelError, match="'year' does not rise"):
        pt.threshold_var("a + b", panel.reset_index(), threshold="a")


def test_a_split_does_not_compare_terms_with_different_bases(data):
    labelled = data.assign(half=data.firm // 100, kind=data.firm % 3 + data.firm // 100)
    with pytest.warns(pt.PanelWarning, match="one base"):
        assert list(pt.split(pt.feols("y ~ x + C(kind)", **KEYS), labelled, by="half").tests.index) == ["x"]
    with pytest.warns(pt.PanelWarning) as caught:
        pt.split(pt.feols("y ~ x", cluster="year", **KEYS), labelled, by="half")
    assert "share clusters of 'year'" in str(caught[-1].message)


def test_empty_instruments_exact_fits_and_contradictions_are_named(data):
    with pytest.warns(pt.PanelWarning, match=r"gmm\(x, 12:\) gives no instrument"):
        fit = pt.dpgmm("y ~ L(y) | gmm(y, 2:) + gmm(x, 12:)", data, **KEYS)
    with pytest.raises(pt.PanelError, match="contradict"):
        fit.wald("L1.y = 0, L1.y = 1")
    with pytest.warns(pt.PanelWarning, match="fits exactly"):
        pt.dpgmm("I(x + z) ~ x + z", data, steps=1, **KEYS)


@pytest.mark.parametrize(
    ("formula", "options"),
    [("ik ~ cfk", {"subset": "sector != 4"}), ("ik ~ cfk", {"cluster": "sector"}), ("ik ~ cfk | sector", {})],
)
def test_a_code_held_both_as_a_number_and_as_text_is_refused(formula, options):
    data = pt.datasets.investment_panel(firms=40)
    data["sector"] = [str(row % 20) if row < 100 else row % 20 for row in range(len(data))]
    with pytest.raises(pt.PanelError, match="both as a number and as text"):
        pt.feols(formula, data, **options)
    assert pt.feols(formula, data.assign(sector=pd.to_numeric(data["sector"])), **options).nobs
