"""prodfn against peers' numbers and against known technologies."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import r_data, shared_data

import paneltools as pt
from paneltools.production.innovations import CompressedInnovations, Innovations, Pairs

pytestmark = pytest.mark.filterwarnings(
    "ignore:The moment conditions have", "ignore:Not every input", "ignore:The data identifies"
)
SPEC = pt.prodfn("y ~ l + k", state="k", proxy="m", bootstrap=0)


@pytest.mark.parametrize(
    ("options", "expected"),  # where R prodest 1.0.1's own objective functions are lowest
    [
        ({"method": "op", "proxy": "investment"}, [0.314346258, 0.255581795, 0.167541964]),
        ({"method": "op", "proxy": "investment", "exit": True}, [0.314346258, 0.255581795, 0.182680923]),
        ({"method": "lp"}, [0.198524199, 0.169371011, 0.116542413]),
        ({"method": "acf"}, [0.645673912, 0.644030218, 0.250807588]),
        ({"method": "wooldridge"}, [0.25480133, 0.218014068, 0.160103369]),
    ],
)
def test_chilean_plants_match_prodest(options, expected):
    spec = replace(SPEC, formula="va ~ skilled + unskilled + k", **{"proxy": "materials", **options})
    fit = spec.fit(shared_data("chilean"), entity="firm", time="year")
    assert_allclose(fit.params, expected, atol=1e-7)
    assert (fit.nobs, fit.npairs) == (2544, 1944)


@pytest.fixture(scope="module")
def spanish():
    data = r_data("plm", "Snmesp").query("y > i").eval("va = log(exp(y) - exp(i))")
    return data.set_index(["firm", "year"])


@pytest.mark.parametrize(
    ("method", "expected"), [("lp", [0.5939204372, 0.5646291206]), ("acf", [0.8148698429, 0.246236727])]
)  # StatsPAI 1.40.2
def test_spanish_firms_match_statspai(spanish, method, expected):
    fit = pt.prodfn("va ~ n + k", spanish, state="k", proxy="i", method=method, bootstrap=0)
    assert_allclose(fit.params, expected, atol=1e-7)


def test_a_second_minimum_that_fits_almost_as_well_is_named(spanish):
    options = {"state": "k", "proxy": "np.log(np.exp(F(k)) - 0.9 * np.exp(k))", "controls": "C(year)"}
    with pytest.warns(pt.PanelWarning, match="another minimum|The controls predict"):
        fit = pt.prodfn("va ~ n + k", spanish, method="op", bootstrap=0, **options)
    assert "another minimum" in " ".join(fit.warnings)
    assert fit.solutions["criterion"].is_monotonic_increasing
    assert fit.params["k"] == fit.solutions["k"][0] != fit.solutions["k"][1]


def test_wooldridge_with_year_effects_matches_linearmodels(spanish):
    from linearmodels import IV2SLS

    fit = pt.prodfn(
        "va ~ n + k", spanish, state="k", proxy="i", method="wooldridge", controls="C(year)", bootstrap=0
    )
    lags = spanish[["n", "k", "i"]].rename(lambda year: year + 1, level="year")
    pairs = spanish.join(lags.add_suffix("1"), how="inner").reset_index()
    peer = IV2SLS.from_formula("va ~ 1 + k + k1 * i1 + I(k1**2) + I(i1**2) + C(year) + [n ~ n1]", pairs).fit()
    assert_allclose(fit.params[["n", "k"]], peer.params[["n", "k"]], rtol=1e-8)
    later = fit.params["C(year)[T.1990]"] - fit.params["C(year)[T.1984]"]
    assert_allclose(later, peer.params["C(year)[T.1990]"], atol=1e-9)


@pytest.mark.parametrize("design", [1, 2, 3])
def test_acf_chooses_the_true_root_and_shows_the_false_one(design):
    fit = replace(SPEC, law_degree=1).fit(pt.datasets.production_panel(design=design))
    assert_allclose(fit.params, [0.6, 0.4], atol=0.045)
    if design != 3:  # there the inputs and the proxy reveal omega only roughly
        assert_allclose([fit.law.rho, fit.law.sigma], [0.7, 0.3 * np.sqrt(0.51)], atol=0.03)
    roots = fit.solutions
    assert roots["chosen"].sum() == 1
    assert (np.hypot(roots["l"] - 1, roots["k"]) < 0.1).sum() == 1
    assert "Roots" in str(fit)


@pytest.mark.parametrize(("design", "published"), [(1, -0.004), (2, 0.600), (3, 0.473)])
def test_the_designs_give_lp_the_published_bias(design, published):
    fit = replace(SPEC, method="lp").fit(pt.datasets.production_panel(500, design=design))
    assert_allclose(fit.params["l"], published, atol=0.02)


def test_the_exit_correction_removes_the_bias_in_capital():
    data, spec = pt.datasets.production_panel(3000, design="exit"), replace(SPEC, method="op", proxy="i")
    corrected = replace(spec, exit=True).fit(data)
    assert_allclose(corrected.params, [0.6, 0.4], atol=0.03)
    assert spec.fit(data).params["k"] < 0.34
    assert_allclose(replace(spec, exit="exit").fit(data).params, corrected.params)


def markov(rng, rho, sd, firms=1500, years=8):
    values = rng.normal(0, sd, (firms, years))
    for year in range(1, years):
        values[:, year] = rho * values[:, year - 1] + np.sqrt(1 - rho**2) * values[:, year]
    return values


def panel_of(**columns):
    index = pd.MultiIndex.from_product(map(range, columns["y"].shape), names=["firm", "year"])
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)


@pytest.mark.parametrize("method", ["lp", "acf", "wooldridge"])
def test_two_free_inputs_two_states_and_a_control_are_recovered(method):
    rng = np.random.default_rng(0)
    omega, exports = markov(rng, 0.8, 0.3), markov(rng, 0.5, 1)
    k, land = markov(rng, 0.7, 1), markov(rng, 0.6, 1)
    skilled, unskilled = (omega + 0.3 * k + markov(rng, 0.6, 0.5) for _ in range(2))
    y = 0.3 * skilled + 0.2 * unskilled + 0.25 * k + 0.15 * land + 0.1 * exports + omega + markov(rng, 0, 0.1)
    data = panel_of(
        y=y, skilled=skilled, unskilled=unskilled, k=k, land=land, exports=exports, m=omega + k + land
    )
    options = {"state": ["land", "k"], "proxy": "m", "controls": "exports", "bootstrap": 0}
    fit = pt.prodfn("y ~ k + skilled + land + unskilled", data, method=method, **options)
    spread = np.array([0.012, 0.018, 0.004, 0.019, 0.001])  # of ACF, the least precise, across 30 samples
    assert (np.abs(fit.params - [0.25, 0.3, 0.15, 0.2, 0.1]) < 3 * spread).all()
    assert fit.productivity.corr(pd.Series(omega.ravel(), data.index)) > 0.99


def test_a_translog_is_recovered():
    rng = np.random.default_rng(0)
    omega, k = markov(rng, 0.8, 0.1), 2 + markov(rng, 0.3, 1)
    labor = 1 + omega + 0.3 * k + markov(rng, 0.5, 1.5)
    y = 0.5 * labor + 0.2 * k + 0.05 * labor**2 - 0.04 * labor * k + 0.03 * k**2 + omega + markov(rng, 0, 0.1)
    fit = replace(SPEC, form="translog", bootstrap=15).fit(panel_of(y=y, l=labor, k=k, m=omega + k))
    table = fit.translog()
    assert table.index.tolist() == ["l", "k", "l**2", "l:k", "k**2"]
    assert (np.abs(table["estimate"] - [0.5, 0.2, 0.05, -0.04, 0.03]) < 3.5 * table["se"]).all()
    assert (table["lower"] * table["upper"] > 0).all()  # precise enough to tell each from zero
    b = table["estimate"]
    assert_allclose(fit.elasticities["l"], (b["l"] + 2 * b["l**2"] * labor + b["l:k"] * k).ravel())
    assert_allclose(fit.params, fit.elasticities.mean())


@pytest.mark.parametrize("state", [["l", "k"], ["k"]])
def test_gnr_recovers_gross_output_elasticities_and_a_control(state):
    rng = np.random.default_rng(0)
    omega, labor, k, noise = (
        markov(rng, 0.8, 0.3),
        markov(rng, 0.7, 1),
        markov(rng, 0.7, 1),
        markov(rng, 0, 0.2),
    )
    price = np.broadcast_to(rng.normal(0, 0.2, 8), k.shape)
    m = (np.log(0.6) + 0.02 + 0.25 * labor + 0.15 * k + omega - price) / 0.4
    y = 0.25 * labor + 0.15 * k + 0.6 * m + omega + noise
    data = panel_of(y=y, l=labor, k=k, m=m, s=price + m - y)
    spec = pt.prodfn("y ~ l + m + k", state=state, proxy="m", method="gnr", share="s", bootstrap=0)
    fit = spec.fit(data)
    assert_allclose(fit.params, [0.25, 0.6, 0.15], atol=0.02)
    assert_allclose(fit.markups("m", "np.exp(s)"), 1 / np.exp(fit.resids).mean())
    controlled = replace(spec, controls=("z",))
    data["z"] = rng.normal(size=len(data))
    before, after = controlled.fit(data), controlled.fit(data.eval("y = y + 0.5 * z"))
    assert_allclose(after.params - before.params, [0, 0, 0, 0.5], atol=1e-8)


@pytest.mark.parametrize(("nsurvival", "nshifters"), [(0, 0), (1, 0), (1, 2)])
def test_compressed_rows_give_the_same_products_and_exact_derivatives(nsurvival, nshifters):
    rng = np.random.default_rng(0)
    shifters = np.linalg.qr(rng.normal(size=(300, 2)))[0].T[:nshifters]
    pairs = Pairs(*(rng.normal(size=(count, 300)) for count in (3, 3, nsurvival, 2)), 3, shifters)
    points, exact = rng.normal(size=(4, 2)), Innovations(pairs)
    for quick, slow in zip(CompressedInnovations(pairs)(points), exact(points), strict=True):
        assert_allclose(quick, slow, rtol=1e-9)
    step = np.array([0, 1e-6])
    assert_allclose(
        (exact(points + step)[0] - exact(points - step)[0]) / 2e-6, exact(points)[1][..., 1], rtol=1e-6
    )
