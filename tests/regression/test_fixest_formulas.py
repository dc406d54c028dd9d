"""i(), absorbed slopes, crossed clusters and stepwise formulas, against explicit dummies or a plain spelling."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import r_data

import paneltools as pt
from paneltools.regression import absorb

pytestmark = pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")


def assert_same_numbers(fit, other):
    assert_allclose(fit.params, other.params, rtol=1e-8)
    assert_allclose(fit.std_errors, other.std_errors, rtol=1e-8)


def test_slopes_and_indicators_match_fixest():
    data = r_data("plm", "EmplUK").set_index(["firm", "year"])
    trends = pt.feols("log(emp) ~ log(wage) + log(capital) | firm[year] + year", data)
    assert_allclose(trends.params, [-0.3682047644, 0.4182164731], rtol=1e-5)  # R fixest 0.14.2
    assert_allclose(trends.std_errors, [0.165443395, 0.08373051857], rtol=1e-5)
    years = pt.feols("log(emp) ~ log(wage) + i(year, ref=1980) | firm", data).tidy()
    assert_allclose(years.loc["year[1984]", ["estimate", "se"]], [-0.2315868603, 0.05525879428], rtol=1e-5)


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        ("i(shift) + x", "C(shift) + x"),
        ("i(shift) + x - 1", "C(shift) + x - 1"),
        ("i(shift, ref=2) | firm", "C(shift, Treatment(2)) | firm"),
        ("i(shift, ref=[0, 2, 4]) | firm", "I(1 * (shift == 1)) + I(1 * (shift == 3)) | firm"),
        ("i(shift, x) | firm", "C(shift):x | firm"),
        ("x + i(shift, x, 0) | firm", "x + C(shift):x | firm"),
        ("i(shift, var=x * w)", "C(shift):I(x * w)"),
        ("i(shift, x > 0)", "C(shift):I(1 * (x > 0))"),
        ("i(L(shift), L(x, 1:2))", "L(C(shift)):L(x) + L(C(shift)):L(x, 2)"),
        ("C(sector) + i(shift) + w", "C(sector) + C(shift) + w"),
        ("i(sector) + i(shift) + i(shift, ref=0):i(sector, ref=0)", "C(sector) * C(shift)"),
        ("i(shift, C(sector), ref=0, ref2=1)", "i(shift, ref=0):i(sector, ref=1)"),
        ("1 | firm | p ~ i(shift, z1)", "1 | firm | p ~ C(shift):z1"),
        ("log(size) + sqrt(size) + exp(w)", "np.log(size) + np.sqrt(size) + np.exp(w)"),
        ("x | firm + sector:year", "x | firm + sector^year"),
        ("x | sector^shift[w]", "x | shift:sector + sector^shift[[w]]"),
    ],
)
def test_a_formula_equals_its_plain_spelling(typed, plain, firms):
    assert_same_numbers(pt.feols(f"y ~ {typed}", firms), pt.feols(f"y ~ {plain}", firms))


def test_indicators_of_dates_are_named_as_they_are_typed(firms):
    data = firms.assign(date=pd.to_datetime(firms.year.astype(str)))
    fit = pt.feols("y ~ i(date, ref='2011-01-01') | firm", data, subset="year > 2009")
    assert list(fit.params.index) == ["date[2010-01-01]"]


def test_indicators_are_named_by_the_levels_of_the_rows_used(firms):
    fit = pt.feols("y ~ i(year) + i(L(sector), x, ref=[0, 1])", firms, subset="year > 2008")
    assert list(fit.params.index) == [
        "Intercept",
        "year[2010]",
        "year[2011]",
        "L1.sector[2]:x",
        "L1.sector[3]:x",
    ]
    dated = firms.assign(day=pd.to_datetime(firms.year.astype(str)))
    assert len(pt.feols("y ~ i(day, x, ref='2005-01-01') | firm", dated).params) == 11
    slopes = pt.feols("y ~ i(sector, x) | firm", firms)
    assert_allclose(slopes.marginal_effect("x", by="sector").effects["estimate"], slopes.params)


def test_splits_and_draws_know_the_base_of_indicators(firms):
    data = firms.assign(half=firms.firm % 2).query("half == 0 or shift > 0")
    typed, plain = (pt.split(pt.feols(f"y ~ x + {f}(shift) | firm"), data, "half") for f in "iC")
    assert len(typed.warnings) == len(plain.warnings) > 0
    assert "shift" in typed.warnings[0]
    rare = firms.assign(kind=np.where(firms.firm == 0, 0, 1 + firms["shift"]))
    typed, plain = (pt.bootstrap(pt.feols(f"y ~ {f}(kind)"), rare, draws=10).draws for f in "iC")
    assert len(typed.dropna()) < 10
    assert_allclose(typed, plain)


@pytest.mark.parametrize(
    ("absorbed", "dummies"),
    [
        ("firm[year]", "C(firm) + C(firm):I(year - 2005)"),
        ("firm[year] + year", "C(firm) + C(firm):I(year - 2005) + C(year)"),
        ("firm + shift[z2, z3]", "C(firm) + C(shift) + C(shift):z2 + C(shift):z3"),
        ("firm[[z2]]", "C(firm):z2"),
        ("year + firm[[z2, z3]] + shift[size]", "C(year) + C(firm):z2 + C(firm):z3 + C(shift) * size"),
        ("sector[year, I(year**2)]", "C(sector) * (I(year - 2005) + I((year - 2005)**2))"),
        ("firm[sector, z2] + year", "C(firm) + C(firm):z2 + C(year)"),
    ],
)
@pytest.mark.parametrize("dense_levels", [0, 1000])
def test_absorbed_slopes_equal_explicit_dummies(absorbed, dummies, dense_levels, firms, monkeypatch):
    monkeypatch.setattr(absorb, "DENSE_LEVELS", dense_levels)
    fit = pt.feols(f"y ~ x + w | {absorbed}", firms, weights="size")
    explicit = pt.feols(f"y ~ x + w + {dummies}", firms, weights="size")
    assert fit.converged
    assert_allclose(fit.params, explicit.params[fit.params.index], rtol=1e-8)
    assert_allclose(fit.resids, explicit.resids, atol=1e-8)
    assert_allclose(fit.rsquared, explicit.rsquared)
    assert_allclose(fit.predict(firms), firms.y - explicit.resids, atol=1e-7)


def test_slopes_count_in_k_and_serve_instruments(firms):
    fit = pt.feols("y ~ x | firm[z3] | p ~ z1", firms, cov="classical")
    explicit = pt.feols("y ~ x + C(firm) + C(firm):z3 | p ~ z1", firms, cov="classical")
    assert_allclose(fit.std_errors, explicit.std_errors[["p", "x"]], rtol=1e-8)
    assert fit.absorbed == {"firm": 60, "firm[[z3]]": 60}
    stage = fit.first_stage["p"]
    assert_same_numbers(pt.feols(stage.spec.formula, firms, cov="classical"), stage)
    bare = pt.feols("y ~ x - 1 | firm[[z3]]", firms)
    assert_allclose(bare.rsquared, pt.feols("y ~ x + C(firm):z3 - 1", firms).rsquared)


def test_a_row_without_its_slope_is_counted(firms):
    fit = pt.feols("y ~ x | firm[L(w)]", firms)
    assert fit.nobs == pt.feols("y ~ L(w) | firm", firms).nobs == len(firms) - fit.dropped.sum()


def test_a_crossed_cluster_is_the_column_of_pairs(firms):
    data = firms.assign(pair=firms.sector * 100 + firms.region, half=firms.firm % 2)
    crossed, plain = (pt.feols("y ~ x | firm", cluster=name) for name in ("sector^region", "pair"))
    assert_same_numbers(crossed.fit(data), plain.fit(data))
    assert_allclose(*(pt.bootstrap(one, data, draws=3).draws for one in (crossed, plain)))
    assert_allclose(*(pt.split(one, data, "half").params for one in (crossed, plain)))
    studies = (
        pt.event_study(
            "y ~ 1 | firm + year", data, exposure="half", event=2005, method="imputation", cluster=name
        )
        for name in ("sector^region", "pair")
    )
    assert_same_numbers(*studies)


@pytest.mark.parametrize(
    ("formula", "models"),
    [
        ("c(y, p) ~ sw(x, w)", ["y ~ x", "y ~ w", "p ~ x", "p ~ w"]),
        ("y + I(p + q) ~ x | sw0(firm)", ["y ~ x", "I(p + q) ~ x", "y ~ x | firm", "I(p + q) ~ x | firm"]),
        ("y ~ csw0(x, L(w, 2))", ["y ~ 1", "y ~ x", "y ~ x + L(w, 2)"]),
        ("y ~ q + sw0(x + w) + p - 1", ["y ~ q + p - 1", "y ~ q + x + w + p - 1"]),
        ("y ~ sw0(x) + w | firm[year]", ["y ~ w | firm[year]", "y ~ x + w | firm[year]"]),
        ("y ~ x | csw(firm, year) | p ~ z1", ["y ~ x | firm | p ~ z1", "y ~ x | firm + year | p ~ z1"]),
        ("y ~ x", ["y ~ x"]),
    ],
)
def test_stepwise_lists_its_models(formula, models):
    assert [spec.formula for spec in pt.stepwise(formula)] == models


def test_stepwise_fits_each_model_on_its_own_rows_with_the_callers_names(firms):
    first, scale = 2003, 2
    fits = pt.stepwise("y ~ csw(x, L(I(scale * w))) | firm", firms, subset="year >= first", weights="size")
    assert fits[0].nobs == (firms.year >= first).sum() > fits[1].nobs
    plain = pt.feols(f"y ~ x + L(I({scale} * w)) | firm", firms, subset="year >= first", weights="size")
    assert_same_numbers(fits[1], plain)
    assert "L1.I(scale * w)" in str(pt.table(fits))


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("y ~ i(shift, ref=9)", "level 9.*Choose ref= from 0, 1"),
        ("y ~ i(shift, 2)", "ref=2"),
        ("y ~ i(shift, ref=1:2)", r"ref=\[1, 2\]"),
        ("y ~ i(shift, ref=c(1, 2))", r"\[1, 2\]"),
        ("y ~ i(shift, x, keep=1)", "leave out"),
        ("y ~ i(shift, bin=2)", "Group the levels"),
        ("y ~ i(shift, ref2=1)", "two categories"),
        ("y ~ i(x > 0, ref=FALSE)", "Write False"),
        ("y ~ L(i(shift, x))", r"i\(L\(f\), L\(x\)\)"),
        ("y ~ i(shift, ref=0) + i(shift, ref=1)", "Two terms"),
        ("y ~ x | i(shift)", "among the regressors"),
        ("y ~ x | firm[]", "Cannot read the effects"),
        ("y ~ x | firm[[I(1 + sector)]]", "explain the constant"),
        ("y ~ log(size, 10)", "one argument"),
        ("y ~ exp", "no column 'exp'"),
        ("y ~ bin(shift, 2)", "pd.cut"),
        ("y ~ sunab(shift, year)", "event_study"),
        ("y ~ .[controls]", "as text"),
        ("y ~ sw(x, w)", "pt.stepwise"),
        ("y ~ x | csw0(firm)", "pt.stepwise"),
        ("c(y, p) ~ x", "pt.stepwise"),
        ("y + p ~ x", r"pt.stepwise.*I\(a \+ b\)"),
    ],
)
def test_a_refused_form_says_what_to_type(formula, words, firms):
    with pytest.raises(pt.PanelError, match=words):
        pt.feols(formula, firms)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ sw(x) + sw(w)",
        "y ~ x:sw(w, p)",
        "y ~ L(sw(x, w))",
        "y ~ sw()",
        "y ~ 1 | p ~ sw(z1, z2)",
        "y ~ mvsw(x, w)",
    ],
)
def test_stepwise_refuses_steps_that_are_no_term(formula, firms):
    with pytest.raises(pt.PanelError, match=r"sw0?\("):
        pt.stepwise(formula, firms)


@pytest.mark.parametrize(("effects", "cov"), [("firm[w] + year", "cluster"), ("firm + year", "jackknife")])
def test_a_method_that_cannot_apply_an_option_refuses_it(effects, cov):
    with pytest.raises(pt.PanelError, match="slopes|jackknife"):
        pt.event_study(f"y ~ 1 | {effects}", cohort="cohort", method="callaway_santanna", cov=cov)
