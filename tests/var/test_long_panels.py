"""The within and mean-group VARs, and Stata's."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from simulated import VAR_IMPACT, VAR_LAGS, var_panel
from support import r_data

import paneltools as pt
from paneltools.regression.within_bias import WithinBias

pytestmark = pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")
PLAIN = {"correction": None, "time_effects": False}


@pytest.fixture(scope="module")
def data():
    whole = var_panel(12, 50)
    return whole.assign(x=np.random.default_rng(1).normal(size=len(whole)))[np.arange(len(whole)) % 47 != 9]


def test_within_slopes_and_errors_match_linearmodels(data):
    from linearmodels import PanelOLS

    lagged = data[["a", "b"]].rename(lambda year: year + 1, level="year").add_prefix("L1.")
    rows = data.join(lagged, how="inner")
    peer = PanelOLS(rows.b, rows[list(lagged)], entity_effects=True, time_effects=True).fit(
        cov_type="clustered", cluster_time=True, debiased=False, auto_df=False, count_effects=False
    )
    fit = pt.pvar("a + b", data, estimator="within", correction=None)
    assert_allclose([fit.params["b"], fit.std_errors["b"]], [peer.params, peer.std_errors], rtol=1e-8)


def test_jackknife_bands_rest_on_the_sandwich_of_its_three_fits():
    series = var_panel(1, 61).loc[0].reset_index(drop=True)
    lags, outcome = np.c_[series[:-1], np.ones(60)], series["a"].to_numpy()[1:]

    def scores(rows):
        solver = np.linalg.pinv(lags[rows])
        return solver[0] * (outcome[rows] - lags[rows] @ solver @ outcome[rows])

    combined = 2 * scores(slice(60)) - np.r_[scores(slice(30)), scores(slice(30, 60))] / 2
    fit = pt.pvar("a + b", series, estimator="within", correction="jackknife")
    path = fit.irf(1, kind="simple", bands="delta").path("a", "a")
    assert path.loc[1, "se"] == pytest.approx(np.linalg.norm(combined), rel=1e-5)


def test_one_series_matches_statsmodels():
    from statsmodels.tsa.api import VAR

    series = var_panel(1, 80).loc[0].reset_index(drop=True)
    fit, peer = pt.pvar("a + b", series, lags=2, estimator="within", correction=None), VAR(series).fit(2)
    assert_allclose(fit.params["b"][["Intercept", "L2.a"]], peer.params["b"][["const", "L2.a"]])
    assert_allclose(fit.sigma, peer.sigma_u)
    ahead = fit.forecast(3, intervals=True)["b"]
    assert_allclose(ahead["estimate"], peer.forecast(series.to_numpy()[-2:], 3)[:, 1])
    assert_allclose(ahead["se"].iloc[0] ** 2, peer.mse(1)[0, 1, 1] * (1 + 1 / fit.nobs))
    assert list(ahead.index) == [80, 81, 82]


@pytest.mark.parametrize("correction", ["analytic", "jackknife"])
def test_a_correction_removes_the_bias(correction):
    data = var_panel(5000, 16)  # the jackknife leaves a bias of order 1 / T^2: here about 0.01
    plain, fit = (pt.pvar("a + b", data, estimator="within", correction=one) for one in (None, correction))
    assert plain.params["b", "L1.b"] < VAR_LAGS[1, 1] - 0.07 and "Nickell" in plain.warnings[0]
    assert_allclose(fit.params, VAR_LAGS.ravel(), atol=0.025)
    assert_allclose(np.linalg.cholesky(fit.sigma), VAR_IMPACT, atol=0.03)


def test_the_bias_of_a_static_process_is_minus_one_over_the_periods():
    values = np.random.default_rng(0).normal(size=(5000, 6))
    y, x = ((one - one.mean(axis=1, keepdims=True)).reshape(-1, 1) for one in (values[:, 1:], values[:, :-1]))
    bias = WithinBias(y, x, np.array([[0]]), np.arange(5000).repeat(5), np.tile(np.arange(5), 5000))
    assert_allclose([bias.uncorrected.item(), bias.solve().coefs.item()], [-1 / 5, 0], atol=0.02)


@pytest.mark.parametrize("estimator", ["within", "mean_group"])
def test_a_recursive_formula_is_the_cholesky_of_the_reverse_order(estimator, data):
    recursive, reduced = (
        pt.pvar(one, data, exog="x", estimator=estimator) for one in ("b ~ a + x", "a + b + x")
    )
    for impulse in "abx":
        assert_allclose(
            *(fit.irf(3, bands="delta").path(impulse, "b") for fit in (recursive, reduced)), atol=1e-6
        )
    assert_allclose(recursive.history()["b"][list("abx")], reduced.history()["b"][list("abx")], atol=1e-9)
    if estimator == "within":
        assert_allclose(*(fit.forecast(future=following(data))["b"] for fit in (recursive, reduced)))


def following(data):
    return data.xs(2049, level="year", drop_level=False).rename(lambda year: 2050, level="year")


def test_a_mean_group_is_the_mean_of_separate_series(data):
    fit = pt.pvar("a + b", data, estimator="mean_group", **PLAIN)
    own = [pt.pvar("a + b", data.loc[firm], estimator="within", correction=None) for firm in fit.entities]
    for result in (
        lambda one: one.irf(3, identify="long_run", bands=None).to_frame()["estimate"],
        lambda one: one.fevd(3, bands=None).to_frame()["estimate"],
        lambda one: one.long_run()["estimate"],
    ):
        assert_allclose(result(fit), np.mean([result(one) for one in own], axis=0), atol=1e-12)
    for one in (fit, fit.entities[3], fit.entities[3].spec.fit(data)):
        assert_allclose(one.history().loc[3], own[3].history(), atol=1e-10)
        assert_allclose(one.forecast(2, intervals=True).loc[3], own[3].forecast(2, intervals=True))
    common, rest = (fit.irf(2, part=part)._paths.entities for part in ("common", "own"))
    assert_allclose(common**2 + rest**2, fit.irf(2)._paths.entities ** 2)
    assert len(fit.irf(2).plot("a", "b", entities=True).axes[0].lines) == 12 + 2


def test_a_mean_group_counts_the_entities_that_it_leaves_out(data):
    firm, year = (data.index.get_level_values(level) for level in (0, 1))
    spoilt = data.assign(a=data.a.mask(firm == 1, 1.0))[(firm > 0) | (year < 2006)]
    fit = pt.pvar("a + b", spoilt, estimator="mean_group", time_effects=False)
    assert list(fit.entities) == list(range(2, 12)) and sum("leaves out" in one for one in fit.warnings) == 2
    assert fit.nobs + fit.dropped.sum() == len(spoilt) and len(fit.forecast()) == 10


def test_an_interaction_with_a_dummy_gives_each_group_its_own_var(data):
    data = data.assign(z=data.index.get_level_values("firm") % 2 * 1.0)
    groups = pt.pvar("b ~ a", data, estimator="within", interact="z", **PLAIN).irf(
        3, shock="unit", at=[0, 1], bands="delta"
    )
    split = pt.split(pt.pvar("b ~ a", estimator="within", **PLAIN), data, "z").irf(
        3, shock="unit", bands="delta"
    )
    # The errors agree only if the split, too, allows for the shocks that its groups share.
    assert_allclose(groups.difference(1, 0).path("a", "b"), split.difference(1, 0).path("a", "b"), atol=1e-6)


@pytest.mark.parametrize("estimator", ["gmm", "within"])
def test_forecast_intervals_cover(estimator):
    data = var_panel(400, 21, seed=3)
    data -= data.groupby("year").transform("mean")
    options = {"collapse": True} if estimator == "gmm" else {}
    bands = pt.pvar("a + b", data.query("year < 2018"), estimator=estimator, **options).forecast(
        3, intervals=True, level=0.8
    )["b"]
    assert_allclose(data.b[bands.index].between(bands["lower"], bands["upper"]).mean(), 0.8, atol=0.04)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"estimator": "within", "collapse": True}, "collapse="),
        ({"estimator": "mean_group", "cluster": "x"}, "cluster="),
        ({"estimator": "mean_group", "interact": "x"}, "interact="),
        ({"estimator": "mean_group", "correction": "analytic"}, "analytic"),
        ({"estimator": "within", "interact": "x", "correction": "analytic"}, "analytic"),
        ({"correction": None}, "correction="),
        ({"estimator": "within", "transform": "fd"}, "transform="),  # GMM's default, but typed
        ({"estimator": "mean_group", "steps": 2}, "steps="),
        ({"estimator": "within", "weights": "x"}, "weights="),
        ({"weight": "x"}, "goes in weights="),
    ],
)
def test_an_option_of_another_estimator_is_refused(options, words):
    with pytest.raises(pt.PanelError, match=words):
        pt.pvar("a + b", **options)


@pytest.mark.parametrize(
    ("estimator", "options"),
    [
        ("within", {"bands": "bootstrap"}),
        ("within", {"bands": "anderson_rubin"}),
        ("within", {"part": "own"}),
        ("within", {"at": 1}),
        ("mean_group", {"part": "own"}),
        ("mean_group", {"identify": pt.Proxy("x", shock="a")}),
    ],
)
def test_responses_that_do_not_apply_are_refused(estimator, options, data):
    with pytest.raises(pt.PanelError, match=f"{next(iter(options))}="):
        pt.pvar("a + b", data, estimator=estimator).irf(**options)


@pytest.mark.parametrize("estimator", ["within", "mean_group"])
def test_lag_choice_finds_the_order_and_a_sound_fit_is_quiet(estimator):
    data, spec = var_panel(20, 80), pt.pvar("a + b", estimator=estimator)
    assert "bic" in pt.select_lags(spec, data, max_lags=3).loc[1, "chosen_by"] and not spec.fit(data).warnings


def test_gmm_names_what_its_errors_miss_and_advises_only_what_helps():
    data = var_panel(30, 45)
    data["price"] = np.tile(np.random.default_rng(0).normal(size=45), 30)
    options = {"collapse": True, "instrument_lags": (2, 2)}
    said = " ".join(pt.pvar("a + b", data, controls="price", time_effects=False, **options).warnings)
    assert "'price' is the same for all entities" in said and "common shocks" in said and "mean_group" in said
    with pytest.raises(pt.PanelError, match="period dummies alone.*within") as refusal:
        pt.pvar("a + b", data, **options)
    assert "collapse" not in str(refusal.value) and "steps=1" not in str(refusal.value)


def test_a_panel_of_the_wrong_shape_is_sent_to_the_estimator_that_suits_it():
    with pytest.raises(pt.PanelError, match='estimator="gmm"'):
        pt.pvar("a + b", var_panel(30, 7), estimator="mean_group")
    series = var_panel(1, 40).loc[0]
    with pytest.raises(pt.PanelError, match='one time series, use estimator="within"'):
        pt.pvar("a + b", series)


def test_stata_pvar_matches_linearmodels():
    from linearmodels import IVSystemGMM

    data = np.log(r_data("plm", "EmplUK").set_index(["firm", "year"])[["emp", "wage"]])
    fit = pt.stata_pvar("emp + wage", data, transform="fd", instlags=(2, 3))
    lags = [data.groupby("firm").shift(lag).add_suffix(str(lag)) for lag in range(4)]
    used = lags[3].notna().all(axis=1)
    changes, x, z = (
        (lags[0] - lags[1].to_numpy())[used],
        (lags[1] - lags[2].to_numpy())[used],
        pd.concat(lags[2:], axis=1)[used],
    )
    equations = {y: {"dependent": changes[y], "endog": x, "instruments": z} for y in changes}
    peer = IVSystemGMM(equations).fit(iter_limit=2, initial_weight=np.eye(8))
    assert_allclose([*fit.params, fit.hansen.stat], [*peer.params, peer.j_stat.stat], rtol=1e-6)


def test_stata_pvar_recovers_the_slopes_and_meets_pvar_when_exactly_identified():
    data = var_panel(3000, 8)
    assert_allclose(
        pt.stata_pvar("a + b", data, td=True, instlags=(1, 3), gmmstyle=True).params,
        VAR_LAGS.ravel(),
        atol=0.04,
    )
    fit, same = (
        pt.stata_pvar("a + b", data),
        {"collapse": True, "instrument_lags": (2, 2), "time_effects": False},
    )
    assert_allclose(fit.params, pt.pvar("a + b", data, transform="fod", **same).params)
    assert fit.irf(2, bands="bootstrap", draws=3).ndraws == 3 and "too small" in str(fit)


@pytest.mark.parametrize(
    "spec",
    [
        pt.pvar("a + b", estimator="within"),
        pt.pvar("a + b", estimator="within", correction="jackknife"),
        pt.pvar("a + b", estimator="mean_group", time_effects=False),
        pt.stata_pvar("a + b", td=True, vce="cluster"),
    ],
)
def test_row_order_labels_and_units_move_only_what_they_should(spec, data):
    moved = (
        data.eval("b = 1e4 * b").rename(lambda firm: f"n{-firm}", level="firm").sample(frac=1, random_state=0)
    )
    one, other = (spec.fit(rows).irf(3, identify="long_run", bands="delta") for rows in (data, moved))
    assert_allclose(other.path("b", "a"), one.path("b", "a"), rtol=1e-5)
    assert_allclose(other.path("a", "b"), 1e4 * one.path("a", "b"), rtol=1e-5)


def test_lag_choice_says_that_common_shocks_mislead_it():
    data = var_panel(40, 30)
    cycle = data + 2 * np.sin(data.index.get_level_values("year")).to_numpy()[:, None]
    with pytest.warns(pt.PanelWarning, match="lean to long orders"):
        pt.select_lags(pt.pvar("a + b", estimator="within", time_effects=False), cycle)


def test_a_figures_note_holds_for_all_that_it_overlays(data):
    fit = pt.pvar("a + b", data, estimator="mean_group", time_effects=False)
    common, labels = fit.irf(part="common"), {"a shock": "Supply"}
    figure = common.plot("a", "a", labels=labels, compare={"Own": fit.irf(part="own", level=0.9)})
    note = " ".join(figure.get_supxlabel().split())
    assert "common part" not in note and "Estimate: 95%" in note and "Own: 90%" in note
    assert (figure.axes[0].get_title(), figure.axes[0].get_ylabel()) == ("Supply", "a")


def test_a_rule_for_time_effects_that_a_fit_lacks_is_flagged(data):
    with pytest.warns(pt.PanelWarning, match="time_effect= changes nothing"):
        pt.pvar("a + b", data, estimator="within", time_effects=False).forecast(time_effect="mean")


def test_a_historys_title_says_what_a_numbered_entity_is(data):
    fit = pt.pvar("a + b", data, estimator="within")
    assert fit.plot_history(3).axes[0].get_title() == f"{data.index.names[0]} 3"
    assert fit.plot_history(3, labels={3: "Spain"}).axes[0].get_title() == "Spain"


@pytest.mark.parametrize(
    ("estimator", "options"),
    [
        ("within", {"bands": "delta"}),
        ("within", {"bands": "anderson_rubin", "shock": "unit", "identify": pt.Proxy("x", shock="a")}),
        ("mean_group", {}),
    ],
)
def test_draws_that_nothing_uses_are_flagged(estimator, options, data):
    with pytest.warns(pt.PanelWarning, match="draws= does not apply"):
        pt.pvar("a + b", data, estimator=estimator).irf(draws=50, **options)
