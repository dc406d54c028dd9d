"""Random effects, between, mean group, panel ARDL and threshold regression."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from support import r_data

import paneltools as pt
from paneltools.regression.running_splits import RunningSplits

pytestmark = pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")


def frame(**columns):
    shape = next(iter(columns.values())).shape
    index = pd.MultiIndex.from_product(map(range, shape), names=["firm", "year"])
    return pd.DataFrame({name: np.broadcast_to(one, shape).ravel() for name, one in columns.items()}, index)


def test_random_effects_match_plm():  # R plm 2.6-2: plm, phtest and plmtest
    data = r_data("plm", "Grunfeld").set_index(["firm", "year"])
    fit = pt.random_effects("inv ~ value + capital", data, cov="classical")
    assert_allclose(fit.params, [-57.83441491, 0.1097811522, 0.3081129828])
    assert_allclose(fit.std_errors, [28.89893526, 0.01049266355, 0.01718046909])
    found = [fit.sigma_e, fit.sigma_u, fit.hausman_contrast.stat, fit.breusch_pagan.stat]
    assert_allclose(found, [52.76796595, 84.2009507, 2.330366894, 798.1615484])
    assert fit.warnings == ()
    errors = data.inv - fit.params["Intercept"] - data[["value", "capital"]] @ fit.params[1:]
    reliability = fit.sigma_u**2 / (fit.sigma_u**2 + fit.sigma_e**2 / 20)
    assert_allclose(fit.resids, errors - reliability * errors.groupby("firm").transform("mean"))


def test_between_matches_plm():
    data = r_data("plm", "EmplUK").set_index(["firm", "year"])
    fit = pt.between("np.log(emp) ~ np.log(wage) + np.log(capital)", data, cov="classical")
    assert_allclose(fit.params, [2.709670535, -0.4076352074, 0.8183490869])
    assert_allclose(fit.std_errors, [0.5821384237, 0.1840139, 0.02974651796])


def correlated_effects():
    rng = np.random.default_rng(0)
    (x, noise), (effect, trait) = rng.normal(size=(2, 400, 5)), rng.normal(size=(2, 400, 1))
    return frame(y=(x + effect) + 2 * trait + 2 * effect + noise, x=x + effect, trait=trait)


def test_mundlak_recovers_the_slopes_that_random_effects_miss():
    data = correlated_effects().sample(frac=0.8, random_state=0)
    plain, mundlak = (pt.random_effects("y ~ x + trait + C(year)", data, mundlak=on) for on in (False, True))
    assert "Hausman test rejects" in plain.warnings[0] and mundlak.warnings == ()
    assert_allclose(mundlak.params["x"], pt.feols("y ~ x | firm + year", data).params["x"])
    assert_allclose([*mundlak.params[["x", "trait"]], mundlak.sigma_e], [1, 2, 1], rtol=0.07)
    assert plain.hausman == mundlak.hausman and "mean.trait" not in mundlak.params


def test_traits_alone_and_period_dummies_spend_no_degree_of_freedom_where_they_vanish():
    data = correlated_effects()
    fit = pt.random_effects("y ~ trait", data)
    assert_allclose(fit.sigma_e**2, data.y.groupby("firm").var().mean())
    assert np.isnan(fit.hausman.pvalue)
    dummies, plain = pt.between("y ~ x + C(year)", data), pt.between("y ~ x", data)
    assert_allclose(dummies.tidy(), plain.tidy())
    assert len(dummies.collinear) == 4 and "dropped" in dummies.warnings[0]


def test_a_rejection_that_rests_on_the_means_of_period_dummies_is_doubted():
    x, noise = np.random.default_rng(0).normal(size=(2, 140, 8))
    data = frame(y=x + noise + noise[:, :1], x=x).query("year > 0 and year != firm")
    fit = pt.random_effects("y ~ x + C(year)", data)
    assert fit.hausman.pvalue < 0.05 and len(fit.warnings) == 1 and "only through" in fit.warnings[0]


def test_without_a_variance_of_effects_the_fit_is_pooled():
    data = correlated_effects()
    data -= data.groupby("firm").transform("mean") * 0.999
    fit = pt.random_effects("y ~ x", data)
    assert fit.sigma_u == 0 and "pooled least squares" in fit.warnings[0]
    assert_allclose(fit.cov, pt.feols("y ~ x", data).cov)


def test_mean_group_and_cce_match_plm():  # R plm 2.6-2: pmg and pcce
    data = r_data("plm", "Produc").set_index(["state", "year"])
    formula = "np.log(gsp) ~ np.log(pcap) + np.log(pc) + np.log(emp) + unemp"
    for options, expected in (
        ({}, [0.9334775602, 0.07500716925]),
        ({"cce": True}, [0.6258657465, 0.1071720145]),
        ({"cce": True, "pooled": True}, [0.8209631227, 0.1390202098]),
    ):
        fit = pt.mean_group(formula, data, **options)
        assert_allclose(fit.tidy().loc["np.log(emp)", ["estimate", "se"]], expected, atol=1e-6)
        assert fit.warnings == () and fit.by_entity.index[0] == "ALABAMA"


def test_period_means_remove_a_common_factor():
    rng = np.random.default_rng(0)
    factor, loadings = rng.normal(size=(1, 40)), rng.uniform(0.5, 1.5, (3, 60, 1))
    x = loadings[0] * factor + rng.normal(size=(60, 40))
    data = frame(y=loadings[1] * x + 2 * loadings[2] * factor + rng.normal(size=x.shape), x=x)
    assert pt.mean_group("y ~ x", data).params["x"] > 1.5
    for pooled in (False, True):
        assert_allclose(
            pt.mean_group("y ~ x", data, cce=True, pooled=pooled).params, loadings[1].mean(), atol=0.06
        )
    dynamic = pt.mean_group("y ~ L(y) + L(x, 0:1)", data, cce=True)
    assert (dynamic.cce_lags, dynamic.nobs) == (3, 60 * 36) and "bias" in dynamic.warnings[0]


def test_entities_that_cannot_be_fitted_are_counted():
    data = correlated_effects().query("firm > 0 or year < 2").copy()
    data.loc[[1], "x"] = 3.0
    fit = pt.mean_group("y ~ x", data)
    assert fit.dropped.to_dict() == {"entity with too few periods": 2, "constant or collinear entity": 5}
    assert_allclose(fit.by_entity.loc[2], np.polyfit(data.x[2], data.y[2], 1)[::-1])
    single = data.assign(a=30 + data.x / 20, b=20 + data.y**2 / 99).eval("r = a - b").astype("float32")
    with pytest.raises(pt.PanelError, match="'r' is constant or collinear"):
        pt.mean_group("y ~ a + b + r", single)


def error_correction(entities=10, periods=150):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(entities, periods)).cumsum(axis=1)
    y, phi = 2 * x, np.linspace(-0.6, -0.2, entities)
    for t in range(1, periods):
        y[:, t] = y[:, t - 1] + phi * (y[:, t - 1] - 2 * x[:, t]) + rng.normal(size=entities)
    return frame(y=y, x=x)


@pytest.mark.parametrize("method", ["pmg", "mg"])
def test_panel_ardl_recovers_the_long_run(method):
    fit = pt.panel_ardl("y ~ x", error_correction(), order=(2, 2), method=method)
    assert list(fit.params["short_run"].index) == ["ec", "L1.D.y", "D.x", "L1.D.x", "Intercept"]
    assert_allclose(fit.params.iloc[:-1], [2, -0.4, 0, 0, 0], atol=0.07)
    assert fit.warnings == () and "Long run" in str(fit)


def test_pmg_is_the_maximum_of_the_likelihood_of_separate_regressions():
    data = error_correction(4, 30).query("year >= firm")

    def loss(theta):
        total = 0
        for _, own in data.groupby("firm"):
            y, x = own.to_numpy().T
            regressors = np.c_[y[:-1] - theta * x[1:], np.diff(x), np.ones(len(y) - 1)]
            ssr = np.linalg.lstsq(regressors, np.diff(y), rcond=None)[1][0]
            total += len(regressors) / 2 * (np.log(2 * np.pi * ssr / len(regressors)) + 1)
        return total

    best, fit = minimize_scalar(loss, (1.5, 2.5)), pt.panel_ardl("y ~ x", data)
    assert "pt.bootstrap" in " ".join(fit.warnings)
    assert_allclose([fit.params["long_run", "x"], fit.loglik], [best.x, -best.fun], rtol=1e-6)


def regimes(entities=150, jumps=(1.0, -1.5)):
    x, z, q, noise = np.random.default_rng(0).normal(size=(4, entities, 6))
    q = q.round(2)
    y = (
        x * (1 + jumps[0] * (q > -0.5) + jumps[1] * (q > 0.6))
        + z
        + np.arange(entities)[:, None]
        + 0.3 * noise
    )
    return frame(y=y, x=x, z=z, q=q)


THRESHOLD = {"threshold": "q", "varying": "x"}


def test_the_search_equals_feols_at_every_candidate():
    data = regimes(12, (0.3, 0)).sample(frac=0.9, random_state=0)
    fit = pt.threshold_regression("y ~ x + z | firm", data, trim=0.25, draws=0, **THRESHOLD)
    cuts = [cut for cut in np.unique(data.q) if 0.25 <= (data.q <= cut).mean() <= 0.75]
    spec = pt.feols("y ~ low + I(x - low) + z | firm")
    fits = [spec.fit(data.assign(low=data.x * (data.q <= cut))) for cut in cuts]
    ssr = np.array([(one.resids**2).sum() for one in fits])
    ratios = (len(data) - 12) * (ssr / ssr.min() - 1)
    assert_allclose(fit.tidy(), fits[ssr.argmin()].tidy())
    inside = np.array(cuts)[ratios <= 7.3523]
    assert_allclose(fit.thresholds, [[cuts[ssr.argmin()], inside[0], inside[-1]]])
    figure = fit.plot(labels={"q": "Leverage"})
    assert_allclose(figure.axes[0].lines[0].get_xydata(), np.c_[cuts, ratios], atol=1e-8)
    assert "Leverage" in figure.axes[0].get_xlabel()


@pytest.mark.parametrize("scheme", ["wild", "entities"])
def test_two_thresholds_are_recovered_and_a_needless_one_is_doubted(scheme):
    spec = pt.threshold_regression("y ~ x + z | firm", thresholds=2, draws=39, bootstrap=scheme, **THRESHOLD)
    fit = spec.fit(regimes())
    assert_allclose(fit.thresholds["estimate"], [-0.5, 0.6], atol=0.015)
    assert_allclose(fit.params, [1, 2, 0.5, 1], atol=0.06)
    assert (fit.tests["pvalue"] == 1 / 40).all() and fit.warnings == () and sum(fit.regime_sizes) == fit.nobs
    assert "a second threshold" in spec.fit(regimes(jumps=(1, 0))).warnings[0]


def test_a_lagged_outcome_is_doubted_where_regressors_must_be_exogenous():
    for spec in (
        pt.random_effects("y ~ L(y) + x"),
        pt.threshold_regression("y ~ L(y) + x | firm", draws=0, **THRESHOLD),
    ):
        assert "lag of the outcome" in spec.fit(regimes(20)).warnings[0]


def test_a_model_in_changes_is_known_to_be_dynamic():
    data = error_correction(20, 30)
    assert "lag of the outcome" in pt.random_effects("D(y) ~ L(y)", data).warnings[0]
    fit = pt.mean_group("D(y) ~ L(y) + x", data, cce=True)
    assert "bias" in fit.warnings[0] and "cce_lags=3" in fit.warnings[1]
    assert len(pt.mean_group("D(y) ~ L(y) + x", data, cce=True, cce_lags=3).warnings) == 1
    assert pt.mean_group("D(y) ~ L(x)", data, cce=True).warnings == ()


def test_a_threshold_in_the_lagged_outcome_and_too_few_draws_are_doubted():
    spec = pt.threshold_regression("y ~ x | firm", threshold="L(y)", varying="x", draws=9)
    lagged, few = spec.fit(regimes(20)).warnings[:2]
    assert "lag of the outcome" in lagged and "cannot reject" in few


def test_running_splits_equal_least_squares_with_several_columns_and_equations():
    rng = np.random.default_rng(0)
    x, outcomes, entities = rng.normal(size=(2, 40)), rng.normal(size=(2, 40)), rng.integers(4, size=40)
    x[0, :15] = 0  # so that it adds nothing at the first cuts
    added, dummies, cuts = np.vstack([np.ones(40), x]), np.eye(4)[entities], np.arange(8, 32)

    def resids(values, *columns):
        regressors = np.column_stack(columns)
        return values - regressors @ np.linalg.lstsq(regressors, values, rcond=None)[0]

    splits = RunningSplits.of(added, entities, np.linalg.qr(resids(x.T, dummies))[0].T, cuts)
    linear = resids(outcomes.T, dummies, x.T)
    ssr = [(resids(outcomes.T, dummies, x.T, (added * (np.arange(40) <= cut)).T) ** 2).sum() for cut in cuts]
    assert_allclose(splits.gains(linear.T), (linear**2).sum() - np.array(ssr))
    assert splits.full_rank.tolist() == (cuts >= 15).tolist()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda d: pt.random_effects("y ~ x - 1", d), "constant"),
        (lambda d: pt.random_effects("y ~ x | firm", d), r'Remove the "\|"'),
        (lambda d: pt.random_effects("I(1 * firm) ~ x", d), "between"),
        (lambda d: pt.between("y ~ x + z", d.loc[:2]), "more entities"),
        (lambda d: pt.mean_group("y ~ x", d, pooled=True), "cce=True"),
        (lambda d: pt.mean_group("y ~ x + z", d, cce=True), "7 complete periods"),
        (lambda d: pt.mean_group("y ~ year", d, cce=True), "'year'.*period means"),
        (lambda d: pt.panel_ardl("y ~ L(y) + x", d), "order="),
        (lambda d: pt.panel_ardl("y ~ x", d, order=(1, 1, 1)), "two numbers"),
        (lambda d: pt.threshold_regression("y ~ x | firm + year", d, **THRESHOLD), r"C\(year\)"),
        (lambda d: pt.threshold_regression("y ~ x | year", d, **THRESHOLD), "The entity is 'firm'"),
        (lambda d: pt.threshold_regression("y ~ z | firm", d, **THRESHOLD), "not among"),
        (lambda d: pt.threshold_regression("y ~ x | firm", d.assign(q=1), **THRESHOLD), "more values"),
        (
            lambda d: pt.threshold_regression("y ~ x | firm", d[1:], bootstrap="entities", **THRESHOLD),
            "balanced",
        ),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(pt.PanelError, match=words):
        call(regimes(20))
