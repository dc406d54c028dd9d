"""Other terms in the law of motion, further proxies and instruments, and the two kinds of errors."""

import ast
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import r_data, shared_data

import paneltools as pt
from paneltools.production import spec as spec_module
from paneltools.production.doubts import tail_doubts

pytestmark = pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")
ACF = pt.prodfn("y ~ l + k", state="k", proxy="m", bootstrap=0)
ANALYTIC = replace(ACF, cov="analytic")


@pytest.fixture(scope="module")
def exporters():
    return pt.datasets.production_panel(800, 8, "export")


def said(fit):
    return " ".join(fit.warnings)


def test_year_effects_that_firms_see_are_warned_of_and_mended():
    data = pt.datasets.production_panel(800, 8, "cycle")
    assert 'law="C(year)"' in said(replace(ACF, controls="C(year)").fit(data))
    fit = replace(ANALYTIC, time_effects=True).fit(data)
    assert (np.abs(fit.params[:2] - [0.6, 0.4]) < 3 * fit.std_errors[:2]).all()
    assert "control" not in said(fit)
    by_hand = replace(ANALYTIC, controls="C(year)", law="C(year)").fit(data)
    assert_allclose(by_hand.cov, fit.cov, rtol=1e-6, atol=1e-12)
    assert_allclose(by_hand.law.effects, fit.law.effects, rtol=1e-6)
    assert "year[" not in str(fit)
    assert "C(year)[" not in str(by_hand)
    assert_allclose(fit.tfp, data["y"] - data[["l", "k"]] @ fit.params[:2])


@pytest.mark.parametrize("control", ["exporter", "C(exporter)", "exporter:age"])
def test_the_remedy_for_a_control_that_firms_see_works(exporters, control):
    advice = replace(ACF, controls=control).fit(exporters).warnings[-1]
    assert "control" in advice
    assert "control" not in said(replace(ACF, controls=control, law=advice.split('"')[1]).fit(exporters))


@pytest.mark.parametrize("method", ["acf", "lp"])
def test_learning_by_exporting_is_recovered_and_is_least_squares(exporters, method):
    fit = replace(ACF, method=method, law="L(exporter) + I(2 * L(exporter))", bootstrap=20).fit(exporters)
    ((estimate, se),) = fit.law.effects[["estimate", "se"]].to_numpy()
    assert abs(estimate - 0.1) < 3 * se < 0.03
    rows = exporters.assign(w=fit.productivity)
    law = pt.feols("w ~ L(w) + I(L(w)**2) + I(L(w)**3) + L(exporter)", rows)
    assert_allclose(estimate, law.params["L1.exporter"])
    assert_allclose(fit.law.rho, pt.feols("w ~ L(w) + L(exporter)", rows).params["L1.w"])
    assert "L1.exporter" in str(fit)


@pytest.mark.parametrize("options", [{"law": "y"}, {"law": "l:exporter"}, {"instruments": "m"}])
def test_a_forgotten_lag_is_named(exporters, options):
    assert "Write its lag" in said(replace(ACF, **options).fit(exporters))


def test_a_pair_without_a_term_leaves_the_second_stage_only(exporters):
    fit, plain = replace(ACF, law="L(exporter, 2)").fit(exporters), ACF.fit(exporters)
    assert (fit.nobs, fit.npairs) == (plain.nobs, 6 * 800)
    assert_allclose(fit.resids, plain.resids)


def test_a_negative_effect_of_age_is_admissible_in_either_order():
    data = pt.datasets.production_panel(800, 8, "age", seed=1)
    for state in (["k", "age"], ["age", "k"]):
        fit = replace(ACF, formula="y ~ l + k + age", state=state).fit(data)
        assert_allclose(fit.params, [0.6, 0.4, -0.02], atol=0.05)
        assert fit.params["age"] < 0
        assert "Not every" not in said(fit)


def test_a_second_proxy_takes_a_price_out_of_productivity(exporters):
    price = np.random.default_rng(0).normal(0, 0.3, len(exporters))
    data, spec = exporters.assign(price=price, m=exporters["m"] - price), replace(ACF, method="lp")
    assert spec.fit(data).params["l"] > 0.7
    assert abs(replace(spec, proxy=["m", "price", "exporter"]).fit(data).params["l"] - 0.6) < 0.015
    assert replace(spec, proxy=["m"]) == spec


def test_analytic_errors_and_hansen_are_those_of_the_stacked_equations():
    """Against numerical derivatives of the equations as they are written on paper."""
    data = pt.datasets.production_panel(200, 5, "export", seed=2)
    options = {"controls": "age", "law": "L(exporter)", "instruments": "L(k)", "law_degree": 2}
    fit = replace(ANALYTIC, **options).fit(data)
    y, n, k, m, age, c = (
        data[name].to_numpy().reshape(200, 5) for name in ["y", "l", "k", "m", "age", "exporter"]
    )
    first = np.stack([k**0, n, k, m, n * n, n * k, n * m, k * k, k * m, m * m, age], axis=-1)
    z = np.stack([n[:, :-1], k[:, 1:], k[:, :-1]], axis=-1)
    z -= z.mean(axis=(0, 1))

    def stages(theta):
        omega = first[..., :-1] @ theta[:10] - theta[15] * n - theta[16] * k
        return omega[:, 1:], np.stack([*(omega[:, :-1] ** p for p in range(3)), c[:, :-1]], axis=-1)

    def sums(theta):
        omega, law = stages(theta)
        xi, eps = (omega - law @ theta[11:15])[..., None], (y - first @ theta[:11])[..., None]
        return np.hstack([(first * eps).sum(1), (law * xi).sum(1), (z * xi).sum(1)])

    theta = np.r_[np.linalg.lstsq(first.reshape(-1, 11), y.ravel())[0], np.zeros(4), fit.params[:2]]
    omega, law = stages(theta)
    theta[11:15] = np.linalg.lstsq(law.reshape(-1, 4), omega.ravel())[0]
    slopes = np.array([sums(theta + 1e-20j * step).sum(0).imag * 1e20 for step in np.eye(17)]).T
    carried = slopes[15:, :15] @ np.linalg.inv(slopes[:15, :15])
    net, scores = slopes[15:, 15:] - carried @ slopes[:15, 15:], sums(theta) @ np.c_[-carried, np.eye(3)].T
    chosen = np.zeros((17, 18))
    chosen[:15, :15] = np.eye(15)
    chosen[15:] = net.T @ np.linalg.inv(np.einsum("ita,itb->ab", z, z)) @ np.c_[-carried, np.eye(3)]
    errors = np.linalg.norm(np.linalg.solve(chosen @ slopes, chosen @ sums(theta).T), axis=1)
    assert_allclose(fit.std_errors, errors[[15, 16, 10]], rtol=1e-6)
    assert_allclose(fit.law.effects["se"], errors[14], rtol=1e-6)
    weight, totals = np.linalg.inv(scores.T @ scores), sums(theta).sum(0)[15:]
    lost = weight @ net @ np.linalg.solve(net.T @ weight @ net, net.T @ weight)
    assert_allclose([fit.hansen.stat, fit.hansen.df], [totals @ (weight - lost) @ totals, 1], rtol=1e-6)
    assert replace(ACF, **options, bootstrap=3).fit(data).hansen == fit.hansen


def curved_panel():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(4, 600, 6))
    for year in range(1, 6):
        values[:3, :, year] += np.array([[0.8], [0.2], [0.3]]) * values[:3, :, year - 1]
    omega, k, price, noise = values.reshape(4, -1)
    labor = 0.1 * omega + 0.3 * k + price
    y = 0.5 * labor + 0.3 * k + 0.05 * labor**2 + 0.1 * omega + 0.1 * noise
    index = pd.MultiIndex.from_product([range(600), range(6)], names=["firm", "year"])
    return pd.DataFrame({"y": y, "l": labor, "k": k, "m": omega + k}, index)


def test_a_translogs_analytic_errors_are_near_the_bootstraps():
    spec = replace(ACF, form="translog", law_degree=1)
    analytic, drawn = (
        replace(spec, **o).fit(curved_panel())
        for o in ({"cov": "analytic"}, {"bootstrap": 200, "progress": False})
    )
    assert_allclose(analytic.std_errors, drawn.std_errors, rtol=0.2)
    assert_allclose(analytic.translog()["se"], drawn.translog()["se"], rtol=0.2)


@pytest.mark.parametrize(
    "options", [{}, {"time_effects": True, "law": "L(exporter)", "controls": "rare"}, {"form": "translog"}]
)
def test_draws_in_batches_equal_draws_one_at_a_time(options, monkeypatch):
    data = curved_panel().iloc[:1200].sample(frac=0.9, random_state=0)
    firm = data.index.get_level_values("firm")
    data = data.assign(exporter=1.0 * (firm % 3 == 0), rare=1.0 * (firm == 7))
    spec = replace(ACF, bootstrap=40, **options)
    together = spec.fit(data)
    monkeypatch.setattr(spec_module, "batch_size", lambda stages, like: 0)
    alone = spec.fit(data)
    assert_allclose(together.draws, alone.draws, atol=1e-8)
    assert_allclose(together.law.effects, alone.law.effects, atol=1e-8)
    assert_allclose(together._coef_errors, alone._coef_errors, atol=1e-8)
    assert together.warnings == alone.warnings


def test_a_false_instrument_is_rejected(exporters):
    spec = replace(ANALYTIC, law="L(exporter)")
    assert replace(spec, instruments="L(k)").fit(exporters).hansen.pvalue > 0.01
    assert "Hansen's test rejects" in said(replace(ANALYTIC, instruments="L(exporter) + L(k)").fit(exporters))


def test_chilean_plants_identify_acf_poorly():
    spec = replace(ACF, formula="va ~ skilled + unskilled + k", proxy="materials", entity="firm", time="year")
    assert "instruments are weak" in said(spec.fit(shared_data("chilean")))


def test_rare_returns_to_scale_are_doubted_and_spanish_firms_are_not():
    data = (
        r_data("plm", "Snmesp").query("y > i").eval("va = log(exp(y) - exp(i))").set_index(["firm", "year"])
    )
    spec = pt.prodfn("va ~ n + k", state="k", proxy="i", time_effects=True, cov="analytic")
    assert spec.fit(data).warnings == ()
    assert "are rare" in said(spec.fit(data.eval("va = va + 0.5 * k")))


def test_quantiles_are_advised_only_if_few_draws_failed():
    draws = pd.DataFrame({"l": np.r_[np.linspace(0, 1, 49), 100]})
    assert "quantiles" in tail_doubts(draws, 55)[0]
    assert "quantiles" not in tail_doubts(draws, 56)[0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "wooldridge", "law": "L(exporter)"}, "no second stage"),
        ({"method": "lp", "instruments": "L(k)"}, "belongs to"),
        ({"method": "lp", "cov": "analytic"}, "without exit"),
        ({"exit": True, "cov": "analytic"}, "without exit"),
        ({"cov": "analytic", "bootstrap": 50}, "no draws"),
        ({"instruments": "L(l)"}, "cannot use 'L1.l'"),
        ({"law": "k"}, "cannot use 'k'"),
        ({"law": "L(exporter)", "instruments": "L(exporter)"}, "cannot use 'L1.exporter'"),
        ({"law": "L(exporter, 9)"}, "No pair"),
        ({"proxy": ["m", "l"]}, "already an input"),
        ({"proxy": []}, "and a proxy"),
        ({"formula": "y ~ l + k + C(year)"}, "controls="),
    ],
)
def test_what_cannot_hold_is_refused(exporters, options, words):
    with pytest.raises(pt.PanelError, match=words):
        replace(ACF, **options).fit(exporters)


def test_near_chooses_each_root_and_its_draws_follow():
    data = pt.datasets.production_panel(500, design=1)
    roots = ACF.fit(data).solutions.query("admissible")[["l", "k"]]
    assert len(roots) > 1
    for _, root in roots.iloc[:2].iterrows():
        fit = replace(ACF, near=root.round(2), bootstrap=10).fit(data)
        assert_allclose(fit.params, root, rtol=1e-9)
        assert_allclose(fit.draws.mean(), root, atol=0.05)
        assert_allclose(fit.tfp, data["y"] - data[["l", "k"]] @ root, atol=1e-8)
        assert "most persistent" not in said(fit) and "nearest to" in str(fit)
    assert replace(ACF, near={"l": 1}) in {replace(ACF, near=pd.Series({"l": 1.0}))}


def test_a_weak_root_names_a_stronger_one_that_near_reports():
    firms = r_data("plm", "Snmesp").query("year >= 1986 and firm % 5 == 3").set_index(["firm", "year"])
    spec = pt.prodfn(
        "np.log(np.exp(y) - np.exp(i)) ~ n + k", state="k", proxy="i", time_effects=True, bootstrap=0
    )
    near = ast.literal_eval(re.search(r"give near=({.*})", said(spec.fit(firms)))[1])
    other = replace(spec, near=near).fit(firms)
    assert other.params[["n", "k"]].round(3).to_dict() == near
    assert other.returns_to_scale > 1 > spec.fit(firms).returns_to_scale
    assert "Another solution" not in said(other)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"near": 0.6}, "near takes inputs"),
        ({"near": {"l": np.nan}}, "near takes inputs"),
        ({"near": {"labour": 0.6}}, "no input .* 'labour'"),
        ({"near": {"l": 0.6}, "method": "wooldridge"}, "one solution"),
        ({"proxy": "m + exporter"}, r"proxy=\['m', 'exporter'\]"),
        ({"proxy": "m exporter"}, r"proxy=\['m', 'exporter'\]"),
    ],
)
def test_slips_in_near_and_proxy_get_their_remedy(exporters, options, words):
    with pytest.raises(pt.PanelError, match=words):
        replace(ACF, **options).fit(exporters)


@pytest.mark.parametrize(
    ("term", "responds"),
    [("F(k)", True), ("F(l)", True), ("D(m)", True), ("F(y, 2)", True), ("L(D(m))", False), ("D(k)", False)],
)
def test_an_instrument_that_follows_the_innovation_is_warned_of(exporters, term, responds):
    assert ("responds to" in said(replace(ACF, instruments=term).fit(exporters))) is responds
