"""What a user of Stata or R types is read as they mean it, or refused with the right spelling."""

import datetime
import pickle
import threading
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from estimators import KEYS, SPECS, assert_same, panel
from numpy.testing import assert_allclose, assert_array_equal

import paneltools as pt

pytestmark = pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")
WITH_EQUATION = [name for name, spec in SPECS.items() if "y ~" in getattr(spec, "formula", "")]


@pytest.fixture
def data():
    data = panel()
    return data.assign(g=np.array(list("abc"))[data.firm % 3], z=data.k.mask(data.index % 9 == 0))


def inside(data, subset):
    return pt.feols("y ~ x", data, subset=subset, **KEYS).resids.notna()


@pytest.mark.parametrize("name", WITH_EQUATION)
@pytest.mark.parametrize("outcome", ["y - m", "y - L(y)", "y - 1", "y * y", "y + y", "y / m"])
def test_arithmetic_in_an_outcome_is_refused(name, outcome):
    with pytest.raises(pt.PanelError, match=r"I\("):
        replace(SPECS[name], formula=SPECS[name].formula.replace("y ~", f"{outcome} ~"))


@pytest.mark.parametrize(
    ("terms", "remedy"),
    [
        ("x - k", "I(a - b)"),
        ("x * x", "I(x**2)"),
        ("x:x", "I(x**2)"),
        ("(x)**2", "I(x**2)"),
        ("I(x^2)", "x**2"),
        ("poly(x, 2)", "I(x**2)"),
        ("i.year", "C(x)"),
        ("factor(year)", "C(x)"),
        ("c.x#c.k", "a:b"),
        ("L.x", "L(x)"),
        ("l2.x", "L(x, 2)"),
        ("L(1/2).x", "L(x, 1:2)"),
        ("diff(x)", "D(x)"),
        ("x if year > 2002", "subset="),
        ("np.maximum(x, k, m)", "Nest two"),
        ("max(x, 0)", "np.maximum"),
        ("I(year == 2001 | 2002)", "x == 1 | x == 2"),
        ("I(year == '2001')", "can never equal"),
        ("I(g != 1)", "can never equal"),
        ("x | firm - year", "one variable"),
    ],
)
def test_a_foreign_spelling_gets_the_right_one(terms, remedy, data):
    with pytest.raises(pt.PanelError) as caught:
        pt.feols(f"y ~ {terms}", data, **KEYS)
    assert remedy in str(caught.value)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("year >= 2002 & g == 'a' | x > 1", lambda d: ((d.year >= 2002) & (d.g == "a")) | (d.x > 1)),
        ("2001 < year <= 2004 and not works", lambda d: d.year.between(2002, 2004) & (d.works == 0)),
        ("g in ['a', 'b'] & year not in (2001, 2002)", lambda d: (d.g != "c") & ~d.year.isin([2001, 2002])),
        ("z.isna() | z > 0", lambda d: ~(d.z <= 0)),
        ("~(z > 0)", lambda d: d.z <= 0),
        ("L(z > 0)", lambda d: d.groupby("firm").z.shift() > 0),
        ("works", lambda d: d.works == 1),
    ],
)
def test_a_condition_reads_as_in_stata_and_r(typed, meant, data):
    assert_array_equal(inside(data, typed), meant(data))


@pytest.mark.parametrize(
    ("subset", "remedy"),
    [
        ("!missing(z)", '"not"'),
        ("z != .", "notna"),
        ("inlist(g, 'a')", "in [1, 2]"),
        ("x > 0 && k > 0", '"&"'),
    ],
)
def test_a_foreign_condition_gets_the_right_spelling(subset, remedy, data):
    with pytest.raises(pt.PanelError) as caught:
        inside(data, subset)
    assert remedy in str(caught.value)


def test_conditions_are_counted_and_lagged_with_their_missing_values(data):
    data["count"], data["before"] = 1 * (data.x > 0) + (data.k > 0) - (data.m > 0), np.sign(data.z).clip(0)
    typed = pt.feols("y ~ I((x > 0) + (k > 0) - (m > 0)) + I(L(z > 0) * x)", data, **KEYS)
    assert_same(typed, pt.feols("y ~ count + L(before):x", data, **KEYS))
    flagged = data.assign(b=(data.k > 0).astype("boolean").mask(data.z.isna()))
    assert "b[T.True]" in pt.feols("y ~ b", flagged, **KEYS).params


def test_what_has_no_effect_or_another_one_draws_a_warning(data):
    def lag(values):
        return values.shift()

    for fit, words in (
        (pt.feols("y ~ lag(x)", data, **KEYS), "order of the rows"),
        (pt.feols("y ~ x / k", data, **KEYS), "I(a / b)"),
        (pt.feols("y ~ x", data, subset="g != 'B'", **KEYS), "Did you mean 'b'"),
        (pt.feols("y ~ x + C(g)", data, subset="g == 'a'", **KEYS), "one category"),
        (replace(SPECS["profit_function"], spread=0.02).fit(data), "'spread' has no effect"),
    ):
        assert words in " ".join(fit.warnings)
    assert pt.feols("y ~ g / x", data, **KEYS).warnings == ()


def test_a_specification_keeps_constants_and_dates_but_not_what_a_column_hides(data):
    specs = []
    for cut in (1.0, 2.0, 1.0):  # noqa: B007
        specs.append(pt.feols("y ~ I(k > cut)"))
    assert specs[0] == specs[2] != specs[1] and len(set(specs)) == 2
    day, k = datetime.datetime(2002, 6, 30), threading.Lock().acquire  # noqa: F841
    dated = data.assign(date=pd.to_datetime(data.year.astype(str)))
    fit = pickle.loads(pickle.dumps(pt.feols("y ~ np.exp(k) + I(date > day)", dated, **KEYS)))
    assert_same(fit, pt.feols("y ~ np.exp(k) + I(year > 2002)", data, **KEYS))


@pytest.mark.parametrize("name", ["feols", "fe_ar1", "dpgmm", "twfe", "imputation", "heckman", "prodfn"])
def test_an_identity_in_single_precision_is_collinear(name, data):
    stored = data.assign(a=30 + data.m / 20, b=20 + data.x / 20).eval("r = a - b")
    stored[list("abr")] = stored[list("abr")].astype(np.float32).astype(float)
    spec = SPECS[name]
    formula = {"dpgmm": "y ~ L(y) + {}", "feols": "y ~ {} | firm", "twfe": "y ~ {} | firm + year"}
    formula = formula.get("twfe" if name == "imputation" else name, "y ~ {}")
    if name == "prodfn":
        with pytest.raises(pt.PanelError, match="explain 'r' exactly"):
            replace(spec, formula="y ~ k + a + b + r").fit(stored)
        return
    fit, without = (
        replace(spec, formula=formula.format(terms)).fit(stored) for terms in ("a + b + r", "a + b")
    )
    assert fit.params.index.equals(without.params.index) and fit.nobs == without.nobs
    assert "'r'" in " ".join(fit.warnings)


def test_a_lag_made_by_hand_is_that_lag(data):
    data["before"] = data.groupby("firm").y.shift().astype(np.float32)
    by_hand, typed = (pt.dpgmm(f"y ~ {lag} + x", data, **KEYS) for lag in ("before", "L(y)"))
    assert_same(by_hand, typed)
    assert_allclose(by_hand.long_run(), typed.long_run(), rtol=1e-5)
    assert "iv(before) holds y" in " ".join(pt.dpgmm("y ~ before | iv(before)", data, **KEYS).warnings)
    data["older"] = data.groupby("firm").y.shift(2)
    assert "older is built on y" in " ".join(pt.pvar("y + x", data, controls=["older"], **KEYS).warnings)


@pytest.mark.parametrize(
    ("group", "options", "is_valid"),
    [
        ("gmm(y)", {}, False),
        ("gmm(L(y))", {"system": True}, True),
        ("gmm(D(y), 1:2)", {}, False),
        ("iv(L(y))", {}, False),
        ("iv(L(y, 2))", {}, True),
        ("iv(L(y, 2))", {"transform": "fod"}, False),
        ("iv(L(y, 2))", {"system": True}, False),
        ('gmm(y, 1:1, eq="level")', {"system": True}, True),
        ('gmm(y, 0:0, eq="level")', {"system": True}, False),
        ("gmm(L(y + k, 2))", {}, False),
        ("gmm(L(I(y + k), 2))", {}, True),
    ],
)
def test_an_instrument_that_holds_the_error_or_a_sum_is_named(group, options, is_valid, data):
    fit = pt.dpgmm(f"y ~ L(y) | gmm(x, 1:2) + {group}", data, **options, **KEYS)
    assert any(group in doubt for doubt in fit.warnings) != is_valid


@pytest.mark.parametrize("group", ["gmm(y, 2:3, 5:6)", "gmm(y, 2:, collapse=True, collapse=False)", "iv(1)"])
def test_an_instrument_group_cannot_ignore_an_argument(group):
    with pytest.raises(pt.PanelError, match="has both|names no variable"):
        pt.dpgmm(f"y ~ L(y) | {group}")


def test_a_singular_joint_weight_does_not_depend_on_the_entities_numbers():
    data = pt.datasets.investment_panel(100).reset_index()
    spec = pt.pvar("ik + cfk + ds", weight="joint", **KEYS)
    assert_allclose(spec.fit(data.assign(firm=-data.firm)).params, spec.fit(data).params, atol=1e-5)


def test_every_labels_argument_refuses_a_list(data):
    fit = SPECS["indirect_inference"].fit(data)
    for method in (
        fit.moment_table,
        fit.plot,
        fit.plot_profiles,
        lambda labels: pt.table([fit], labels=labels),
    ):
        with pytest.raises(pt.PanelError, match="labels takes a dict"):
            method(labels=["Mean"])


@pytest.mark.parametrize("held", ["dates", "objects", "periods"])
def test_times_written_as_text_match_however_the_column_holds_them(held, data):
    dates = pd.to_datetime(data.year.astype(str) + "-12-31")
    data["t"] = {"dates": dates, "objects": dates.dt.date, "periods": dates.dt.to_period("Y")}[held]
    for subset in ("t not in ['2002-12-31']", "~t.isin(['2002-12-31'])", "'2002-12-31' != t"):
        assert_array_equal(inside(data, subset), data.year != 2002)
    if held != "periods":
        with pytest.raises(pt.PanelError, match="first day"):
            inside(data, "t <= '2002'")


def test_single_precision_is_compared_in_single_precision(data):
    data["u"] = (data.firm % 10 / 10).astype(np.float32)
    assert_array_equal(inside(data, "0.1 <= u <= 0.3 | u in [0.7]"), (data.firm % 10).isin([1, 2, 3, 7]))


def test_slips_that_would_pass_for_something_else_are_named(data):
    with pytest.raises(pt.PanelError, match="in full"):
        inside(data, "works == 0 | 1")
    with pytest.raises(pt.PanelError, match="a number is none"):
        pt.feols("y ~ k + x:0")
    assert "the base is 2006" in pt.feols("y ~ C(year, Treatment(-1))", data, **KEYS).warnings[0]
    data["growth"] = data.groupby("firm").y.diff()
    assert "default instruments treat" in " ".join(pt.dpgmm("growth ~ L(y)", data, **KEYS).warnings)
