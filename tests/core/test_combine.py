"""Functions of coefficients, and terms spelt as in the formula."""

import numpy as np
import pytest
from estimators import KEYS, clean_fit, every_estimator, panel
from numpy.testing import assert_allclose

import paneltools as pt
from paneltools.core.result import flat_names

pytestmark = pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")


@pytest.fixture(scope="module")
def fit():
    data = panel().assign(**{"R&D (net)": panel()["m"] ** 2})
    return pt.feols('y ~ L(y) + x + L(x):k + np.log(cost) + D(L(k)) + C(half) + Q("R&D (net)")', data, **KEYS)


@every_estimator
def test_a_term_alone_is_its_row_of_tidy(name):
    tidy = clean_fit(name).tidy(0.9)
    assert_allclose(clean_fit(name).combine(flat_names(tidy.index), 0.9), tidy, rtol=1e-5, atol=1e-9)


def test_a_linear_combination_matches_statsmodels():
    ols = pytest.importorskip("statsmodels.formula.api").ols("y ~ x + k", panel()).fit()
    ours = pt.feols("y ~ x + k", panel(), cov="classical").combine("2*x - k/4 - 1e0", level=0.9)
    assert_allclose(ours.iloc[:, 1:4], ols.t_test("2*x - 0.25*k = 1").summary_frame().iloc[:, 1:4], rtol=1e-6)


def test_a_ratio_has_the_delta_methods_error(fit):
    rho, beta = fit.params[["L1.y", "x"]]
    slopes = np.array([beta / (1 - rho) ** 2, 1 / (1 - rho)])
    se = np.sqrt(slopes @ fit.cov.loc[["L1.y", "x"], ["L1.y", "x"]] @ slopes)
    row = fit.combine({"long run": "x / (1 - L(y))"}).loc["long run"]
    assert_allclose(row[["estimate", "se"]], [beta / (1 - rho), se], rtol=1e-8)


def test_terms_may_be_spelt_as_in_the_formula(fit):
    spellings = {"L(y, 1)": "L1.y", "L(x):k": "L1.x:k", "np.log( cost )": "np.log(cost)", "D(L(k))": "D.L1.k"}
    for typed, name in spellings.items():
        assert fit.combine(f"-{typed}*2").iloc[0, 0] == -2 * fit.params[name]
        assert fit.wald(f"{typed} = x, x = 1") == fit.wald(f"{name} = x, x = 1")
    system = clean_fit("pvar")
    assert system.combine("sqrt(y:L(y)**2)").iloc[0, 0] == abs(system.params["y", "L1.y"])
    assert fit.combine(" + ".join(fit.params.index)).iloc[0, 0] == pytest.approx(fit.params.sum())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("xx / 2", "no coefficient 'xx'"),
        ("L(y, 2)", "no coefficient"),
        ("x.real", "no coefficient"),
        ("x ^ 2", "not \\^"),
        ("print(x)", "Cannot read"),
        ("x # 2", "Cannot read"),
        ("(x + 1", "Cannot read"),
        ("x x", "Cannot read"),
        ("log(x, 2)", "Cannot read"),
        ("1 + 1", "Cannot read"),
        ("log(-x**2)", "no finite value"),
        ("x * 9**9**9", "no finite value"),
        ([], "needs an expression"),
    ],
)
def test_anything_else_is_refused(fit, text, words):
    with pytest.raises(pt.PanelError, match=words):
        fit.combine(text)
