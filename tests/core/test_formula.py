import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

import paneltools as pt
from paneltools.core.design import design
from paneltools.core.formula import parse_equation, parse_terms, split_outside_brackets
from paneltools.core.panel import Panel
from paneltools.core.scope import Scope

NAN = np.nan


@pytest.fixture
def data():
    return pd.DataFrame(
        {
            "firm": ["a", "a", "a", "a", "b", "b"],
            "year": [2000, 2001, 2002, 2004, 2001, 2002],
            "x": [1.0, 2.0, 4.0, 8.0, 3.0, 9.0],
            "kind": ["p", "q", "r", "p", "q", "p"],
        }
    )


def build(text, data, scope=None):
    built = design(parse_terms(text), Panel(data, "firm", "year"), scope or {})
    return pd.DataFrame(built.matrix(), columns=built.names)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("L(x) + L(x, 2) + F(x) + D(x) + L(D(x))", ["L1.x", "L2.x", "F1.x", "D.x", "L1.D.x"]),
        ("L(x, 0:2) + x - L(x)", ["x", "L2.x"]),
        ("L(x, 1:2):z", ["L1.x:z", "L2.x:z"]),
        ("D(L(x, 0 : 1)) + L(L(x)) + F(x, 1:2)", ["D.x", "D.L1.x", "L2.x", "F1.x", "F2.x"]),
        ('L(np.log(x)) + I(x**2) + Q("a|b ~ c")', ["L1.np.log(x)", "I(x ** 2)", 'Q("a|b ~ c")']),
        ("L(x / z) + a*b", ["L1.(x / z)", "a", "b", "a:b"]),
    ],
)
def test_terms_are_named_as_documented(text, names):
    assert parse_terms(text).names == names


def test_separators_inside_brackets_and_quotes_do_not_split():
    assert split_outside_brackets('y ~ I(a | b) + Q("|") | f', "|") == ['y ~ I(a | b) + Q("|")', "f"]
    assert not parse_equation("y ~ x - 1")[1].intercept


def test_lags_follow_the_calendar_not_the_rows(data):
    built = build("L(x) + L(x, 2) + F(x) + D(x) + L(D(x)) + np.log(L(x))", data)
    assert_allclose(built["L1.x"], [NAN, 1, 2, NAN, NAN, 3])
    assert_allclose(built["L2.x"], [NAN, NAN, 1, 4, NAN, NAN])
    assert_allclose(built["F1.x"], [2, 4, NAN, NAN, 9, NAN])
    assert_allclose(built["D.x"], [NAN, 1, 2, NAN, NAN, 6])
    assert_allclose(built["L1.D.x"], [NAN, NAN, 1, NAN, NAN, NAN])
    assert_allclose(built["np.log(L(x))"], np.log(built["L1.x"]))


@pytest.mark.parametrize(
    "text",
    ["x + C(kind) + x:C(year)", "kind - 1", "C(kind, Treatment('q')) * x", "I(x > 2)", "bs(x, df=3)"],
)
def test_columns_are_patsys(data, text):
    expected = patsy.dmatrix(text, data, return_type="dataframe").drop(columns="Intercept", errors="ignore")
    built = build(text, data)
    assert sorted(built) == sorted(expected)
    assert_allclose(built, expected[built.columns], atol=1e-12)


def test_categories_stay_where_they_were_typed_and_can_be_lagged(data):
    built = build("x + L(kind)", data)
    assert list(built) == ["x", "L1.kind[T.q]"]
    assert_allclose(built["L1.kind[T.q]"], [NAN, 0, 1, NAN, NAN, 1])


def test_a_comparison_with_a_missing_value_is_missing(data):
    assert_allclose(build("I(1 * (L(x) > 1))", data).iloc[:, 0], [NAN, 0, 1, NAN, NAN, 1])
    assert_allclose(build("I(L(x) > 1)", data).iloc[:, 0], [NAN, 0, 1, NAN, NAN, 1])
    assert_allclose(build("center(L(x))", data).iloc[:, 0], [NAN, -1, 0, NAN, NAN, 1])


def test_columns_may_be_called_like_the_operators(data):
    built = build("L(L) + I(I / L) + np.log(C)", data.assign(L=data.x, I=2 * data.x, C=1))
    assert_allclose(built.iloc[1], [1, 2, 0])


def test_small_integers_do_not_overflow(data):
    assert build("I(x**2)", data.assign(x=np.int16(200))).iloc[0, 0] == 40_000


def test_the_callers_functions_and_constants_survive_a_pickle(data):
    power, double = 2, lambda values: 2 * values
    text = "double(x ** power)"
    scope = pickle.loads(pickle.dumps(Scope.of_caller([text])))
    assert_allclose(build(text, data, scope).iloc[:, 0], double(data.x**power))


def test_a_callers_array_never_stands_in_for_a_column(data):
    outside = np.arange(len(data))
    with pytest.raises(pt.PanelError, match="no column 'outside'"):
        build("I(x + outside)", data, Scope.of_caller(["I(x + outside)"]))
    assert len(outside) == len(data)


def test_text_in_the_data_is_never_run(data):
    assert build("kind", data.assign(kind=["1/0", "exit()"] * 3)).columns[0] == "kind[T.exit()]"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("L(x", "brackets"),
        ("x +", "Cannot read"),
        ("x^2", r"I\(x\*\*2\)"),
        ("L(x, 1:)", "both ends"),
        ("L(x, 2:1)", "must rise"),
        ("L1.x", r"L\(x\)"),
        ("D(x, 2)", "second difference"),
        ("log10(x)", r"np\.log10"),
        ("np.log(X)", "Did you mean 'x'"),
        ("np.log(x - 1)", "infinite.*firm a, year 2000"),
        ("D(np.log(0 * x))", "infinite"),
    ],
)
def test_a_bad_formula_names_its_fault(data, text, words):
    with pytest.raises(pt.PanelError, match=words):
        build(text, data)


@pytest.mark.parametrize("text", ["x", "np.log(x)", "L(x)"])
def test_numbers_held_as_text_are_not_categories(data, text):
    with pytest.raises(pt.PanelError, match="'x' holds numbers as text.*'n/a'"):
        build(text, data.assign(x=["1.5", "2", "n/a", "3", "4,5", "6"]))
