"""Identification beyond the formula's order, historical decompositions, and responses across regimes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm
from simulated import VAR_LAGS, var_panel

import paneltools as pt

pytestmark = pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")
PROXY, BOTH = pt.Proxy("z", shock="b"), pt.Signs({"up": {"a": "+", "b": "+"}, "apart": {"a": "+", "b": "-"}})


@pytest.fixture(scope="module")
def data():
    """z measures the errors along (0.5, 1): it instruments a shock that no ordering gives."""
    data = var_panel(40, 60)
    errors = data - data.groupby("firm").shift().to_numpy() @ VAR_LAGS.T
    noise = np.random.default_rng(5).normal(size=(2, len(data)))
    return data.assign(z=errors @ np.linalg.solve([[1, 0.4], [0.4, 0.8]], [0.5, 1]) + noise[0], x=noise[1])


@pytest.fixture(scope="module")
def fit(data):
    return pt.pvar("a + b", data, estimator="within")


def impact(responses):
    return (
        responses.to_frame()["estimate"]
        .xs(0, level="horizon")
        .to_numpy()
        .reshape(len(responses.impulses), -1)
        .T
    )


def test_long_run_shocks_fit_sigma_and_the_second_leaves_no_trace_on_the_first(fit):
    responses = fit.irf(200, identify="long_run", cumulative=True, bands=None)
    assert_allclose(impact(responses) @ impact(responses).T, fit.sigma)
    assert_allclose(responses.path("b", "a")["estimate"].iloc[-1], 0, atol=1e-10)
    with pytest.raises(pt.PanelError, match="stable"):
        pt.VarSystem.from_params({"a": {"L1.a": 1.1}}, 1).irf(identify="long_run")


def test_the_identified_set_of_uncorrelated_shocks_is_a_quarter_circle():
    system = pt.VarSystem.from_params({"a": {"L1.a": 0.5}, "b": {"L1.b": 0.5}}, np.eye(2))
    responses = system.irf(1, identify=BOTH)
    assert_allclose(responses.bounds("up", "a"), [[0, 1], [0, 0.5]], atol=0.01)
    assert_allclose(impact(responses), np.array([[1, 1], [1, -1]]) / np.sqrt(2), atol=0.05)


def test_signs_hold_in_every_draw_and_zeros_give_an_ordering(fit):
    path = fit.irf(
        3, identify=pt.Signs({"apart": {"a": "+", "b": "-"}}, periods=2), draws=200, level=0.999
    ).path("apart", "b")
    assert (path["upper"][:2] < 0).all()
    ordered = pt.Signs({"a": {"a": "+"}, "b": {"a": "0", "b": "+"}})
    for method in (fit.irf, fit.fevd):
        assert_allclose(
            method(3, identify=ordered, draws=50).to_frame(), method(3, draws=50).to_frame(), atol=1e-12
        )


@pytest.mark.parametrize(
    ("shocks", "words"),
    [
        ({"s": {"c": "+"}}, "'c'"),
        ({"s": {"a": "up"}}, "'up'"),
        ({"s": {"a": "0"}}, "no direction"),
        ({"s": {"a": "0", "b": "+"}, "t": {"b": "0", "a": "+"}}, "zeros"),
        ({"s": {"a": "+", "b": "-"}, "t": {"a": "+", "b": "-"}}, "No rotation"),
    ],
)
def test_impossible_signs_are_refused(shocks, words, fit):
    with pytest.raises(pt.PanelError, match=words):
        fit.irf(identify=pt.Signs(shocks), draws=20)


def test_a_proxy_recovers_its_shock_and_a_strong_one_has_the_usual_bands(fit):
    usual, robust = (
        fit.irf(2, identify=PROXY, shock="unit", bands=one) for one in ("delta", "anderson_rubin")
    )
    assert_allclose(impact(usual).ravel(), [0.5, 1], atol=0.08)
    assert_allclose(robust.to_frame(), usual.to_frame(), atol=0.01)
    assert usual.first_stage.stat > 100 and not usual.warnings


def test_an_irrelevant_proxy_says_so_and_bounds_nothing(fit):
    responses = fit.irf(2, identify=pt.Proxy("x", shock="b"), shock="unit", bands="anderson_rubin")
    assert np.isinf(responses.path("b", "a")["upper"]).all() and "weak" in responses.warnings[0]
    assert "infinite" in str(responses) and responses.plot().axes


@pytest.mark.parametrize("identify", [None, "long_run", PROXY])
def test_history_adds_up_and_its_baseline_does_not_depend_on_the_identification(identify, data):
    data = data.drop(index=(3, 2030))
    fit = pt.pvar("a + b + x", data, lags=2, exog="x", estimator="within")
    parts = fit.history(identify)["b"]
    assert_allclose(parts.sum(axis=1), data.b[parts.index])
    assert_allclose(parts["baseline"], fit.history()["b", "baseline"], atol=1e-10)
    after_gap = parts.drop(columns=["x", "baseline"]).loc[(3, 2033)].sum()
    assert_allclose(after_gap, fit.resids.loc[(3, 2033), "b"])
    assert len(fit.plot_history(3, identify=identify).axes) == 2


def test_history_after_gmm_is_near_that_after_least_squares(fit, data):
    parts = pt.pvar("a + b", data, steps=1, collapse=True, instrument_lags=(2, 4)).history()
    assert parts["b", "a"].corr(fit.history()["b", "a"]) > 0.95
    with pytest.raises(pt.PanelError, match="Signs"):
        fit.history(BOTH)


def regimes(high, delay=1):
    params = {"low": {"r": {"L1.r": 0.5}}, "high": {"r": high}}
    return pt.ThresholdSystem.from_params(
        params, {"low": 1, "high": 1}, threshold=0, switching="r", delay=delay
    )


def test_crossing_adds_the_change_in_the_chance_of_the_other_regime():
    system = regimes({"L1.r": 0.5, "Intercept": 1.0})
    path = system.irf(1, crossing=True, size=-2, start={"r": [-1.0]}, paths=100_000).path("r", "r")
    assert_allclose(path["estimate"], [-2, -1 + norm.cdf(-2.5) - norm.cdf(-0.5)], atol=0.01)
    same = regimes({"L1.r": 0.5}, delay=2)
    crossing = same.irf(3, crossing=True, cumulative=True, start={"r": [1, -1]}, paths=10)
    assert_allclose(crossing.to_frame(), same.irf(3, regime="low", cumulative=True).to_frame())


def test_a_fit_starts_from_its_own_rows_and_refuses_what_does_not_apply():
    fit = pt.threshold_var("r", regimes({"Intercept": -0.5}, delay=2).simulate(600), threshold="r", delay=2)
    groups = fit.irf(2, crossing=True, paths=2000)
    assert_allclose(
        groups.path("r", "r")["estimate"].xs(0, level="horizon"),
        [np.sqrt(one.iloc[0, 0]) for one in fit.sigma.values()],
    )
    for options in ({"size": 2}, {"crossing": True, "shock": "unit"}, {"crossing": True, "bands": "delta"}):
        with pytest.raises(pt.PanelError, match=f"{list(options)[-1]}="):
            fit.irf(**options)
