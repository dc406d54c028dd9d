"""Blundell and Bond's common factor."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import paneltools as pt
from paneltools.core.formula import parse_equation
from paneltools.gmm.common_factor import common_factor

pytestmark = pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")


@pytest.fixture(scope="module")
def firms():
    return simulated(second_lag=-0.5)


def simulated(second_lag):
    rng = np.random.default_rng(0)
    shocks = rng.normal(size=(3, 1500, 16))
    for year in range(2, 16):  # inputs that were AR(1) would leave the unrestricted slopes unidentified
        shocks[..., year] += np.array([[0.7 - second_lag], [0.8 - second_lag], [0.5]]) * shocks[..., year - 1]
        shocks[:2, :, year] += second_lag * shocks[:2, :, year - 2]
    n, k, v = shocks[..., 10:]
    effect = rng.normal(size=(1500, 1))
    n = n + 0.3 * v + effect
    columns = {"y": 0.6 * n + 0.4 * k + effect + 0.3 * v, "n": n, "k": k}
    index = pd.MultiIndex.from_product([range(1500), range(6)], names=["firm", "year"])
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)


def restricted(equation, data, **options):
    fit = pt.dpgmm(f"{equation} | gmm(y + n + k, 2:3)", data, system=True, **options)
    return common_factor(fit, *parse_equation(equation))


def test_slopes_and_rho_are_recovered_in_any_order_and_refit(firms):
    fit = restricted("y ~ L(y) + L(n, 0:1) + L(k, 0:1)", firms)
    assert (np.abs(fit.params - [0.6, 0.4, 0.5]) < 3 * fit.std_errors).all()
    assert fit.std_errors.max() < 0.06
    assert (fit.test.df, fit.test.pvalue > 0.01) == (2, True)
    assert "identify" not in " ".join(fit.warnings)
    other = restricted("y ~ L(k) + L(n) + k + L(y) + n", firms)
    assert_allclose(other.params[["n", "k", "rho"]], fit.params)
    assert_allclose(fit.spec.fit(firms).cov, fit.cov)
    assert "Common factor" in str(pt.table([fit]))
    draws = pt.bootstrap(fit.spec, firms, draws=3).draws
    assert draws.shape == (3, 3)
    assert_allclose(pt.bootstrap(fit.spec, firms, draws=3, statistic=lambda one: one.params).draws, draws)


def test_inputs_that_are_ar1_draw_a_warning_in_refits_too():
    data = simulated(second_lag=0)
    dynamic = pt.dpgmm("y ~ L(y) + L(n, 0:1) + L(k, 0:1) | gmm(y + n + k, 2:3)", data, system=True)
    with pytest.warns(pt.PanelWarning, match="may not identify the unrestricted slopes"):
        fit = dynamic.common_factor()
    assert fit.spec.fit(data).warnings == fit.warnings


def test_too_few_entities_to_test_the_identification_are_named(firms):
    fit = restricted("y ~ L(y) + L(n, 0:1) + L(k, 0:1)", firms.loc[:29], steps=1)
    assert "was not tested: underid needs more entities" in " ".join(fit.warnings)


def test_false_restrictions_are_rejected(firms):
    data = firms.assign(y=firms["y"] + 0.5 * firms["k"].groupby("firm").shift())
    data["y"] += 0.8 * data["y"].groupby("firm").shift()
    assert "restrictions are rejected" in restricted("y ~ L(y) + L(n, 0:1) + L(k, 0:1)", data).warnings[-1]


@pytest.mark.parametrize(
    ("equation", "words"),
    [
        ("y ~ L(y) + L(n, 0:1) + k", "needs L1.k"),
        ("y ~ L(n, 0:1)", "needs L1.y"),
        ("y ~ L(y, 1:2) + L(n, 0:1)", "no place for L2.y"),
        ("y ~ L(y) + L(n, 0:2)", "no place for L2.n"),
        ("y ~ L(y) + L(n, 0:1) + L(k)", "no place for L1.k"),
        ("y ~ L(y)", "needs a regressor"),
    ],
)
def test_another_shape_is_refused_by_name(firms, equation, words):
    with pytest.raises(pt.PanelError, match=words):
        restricted(equation, firms)
