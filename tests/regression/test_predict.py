"""The effects' values, and predictions under what a fit has learned."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import zscore  # noqa: F401  (a formula calls it)
from support import r_data

import paneltools as pt

quietly = pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")


def test_effects_and_predictions_match_fixest():
    data = r_data("plm", "EmplUK").set_index(["firm", "year"])
    fit = pt.feols("log(emp) ~ log(wage) + log(capital) | firm + year", data)
    assert_allclose(
        fit.fixed_effects["year"].loc[[1976, 1984]], [0, -0.1258136188], atol=1e-6
    )  # R fixest 0.14.2
    assert_allclose(fit.fixed_effects["firm"].loc[[1, 2]], [2.612808083, 3.513281166], atol=1e-6)
    assert_allclose(fit.predict(data).iloc[:2], [1.575649993, 1.609599032], atol=1e-6)


def test_effects_are_the_coefficients_of_explicit_dummies(firms):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = pt.feols("y ~ x | year + firm[w] + shift", firms, weights="size").fixed_effects
    explicit = pt.feols(
        "y ~ x + C(year) + C(firm) + C(shift) + C(firm):w - 1", firms, weights="size", cov="robust"
    )
    params = explicit.params
    assert_allclose(found["year"], params.filter(like="C(year)"), atol=1e-8)
    assert_allclose(found["firm"], [0, *params.filter(regex=r"C\(firm\).*\]$")], atol=1e-8)
    assert_allclose(found["firm[[w]]"], params.filter(like=":w"), atol=1e-8)
    assert found["year"].index.tolist() == list(range(2000, 2012))


def test_a_level_in_which_the_variable_is_constant_has_no_slope(firms):
    data = firms.assign(w=firms.w.where(firms.firm != 3, 0.7))
    fit = pt.feols("y ~ x | firm[w]", data)
    assert fit.fixed_effects["firm[[w]]"].isna().tolist() == [firm == 3 for firm in range(60)]
    assert fit.predict(data).notna().all()
    with pytest.warns(pt.PanelWarning, match="does not identify"):
        assert fit.predict(data.assign(w=1.0)).isna().equals(data.firm == 3)


def test_unconnected_levels_are_not_pinned_down_or_predicted(firms):
    data = firms[(firms.firm < 30) == (firms.year < 2006)]
    fit = pt.feols("y ~ x | firm + year", data)
    with pytest.warns(pt.PanelWarning, match="does not pin down"):
        assert len(fit.fixed_effects["firm"]) == 60
    with pytest.warns(pt.PanelWarning, match="does not identify"):
        assert fit.predict(firms).notna().equals((firms.firm < 30) == (firms.year < 2006))


@quietly
@pytest.mark.parametrize(
    "right",
    [
        "x + C(shift)",
        "x + i(shift, w) - 1",
        "standardize(x) + bs(w, df=4) | firm",
        "L(x) + i(shift, ref=2) | firm + sector^year",
        "x | L(shift)^sector + firm[year]",
        "x + sector + I(2 * x) | firm + year",
        "x + I(x - 3) + C(year) + year",
        "x | firm | p ~ z1",
        "1 | firm[[w]]",
    ],
)
def test_a_prediction_for_some_rows_is_their_fitted_value(right, firms):
    fit = pickle.loads(pickle.dumps(pt.feols(f"y ~ {right}", firms, weights="size")))
    is_chosen = firms.firm.isin([5, 6, 31])
    new = firms[is_chosen].drop(columns=["y", "size", "z1"]).iloc[::-1]
    predicted = fit.predict(new)
    assert predicted.index.equals(new.index)
    assert_allclose(predicted.iloc[::-1], (firms.y - fit.resids)[is_chosen], atol=1e-8)


@quietly
def test_parts_of_a_result_predict_their_own_outcome(firms):
    stage = pt.feols("y ~ x | firm | p ~ i(shift, z1)", firms).first_stage["p"]
    assert_allclose(stage.predict(firms), firms.p - stage.resids)
    horizon = pt.local_projection("y ~ x + C(year) | firm", firms, shock="x", horizons=[-2, 0, 2]).fits[0]
    assert_allclose(horizon.predict(firms), firms.y - horizon.resids)


def test_rows_may_repeat_or_lack_the_keys_without_lags(firms):
    fit = pt.feols("y ~ x | firm", firms)
    grid = firms.iloc[[0, 0]].assign(x=[0.0, 1.0])
    assert_allclose(np.diff(fit.predict(grid)), fit.params["x"])
    assert_allclose(fit.predict(pd.DataFrame({"firm": [0.0], "x": [0]})), fit.fixed_effects["firm"].loc[0])


@pytest.mark.parametrize("right", ["x | year", "x + C(year)", "i(year, x)", "x | sector^year"])
def test_an_unseen_level_is_nan_and_is_named(right, firms):
    fit = pt.feols(f"y ~ {right}", firms, subset="year < 2011")
    with pytest.warns(pt.PanelWarning, match="no row with their level.*2011"):
        assert fit.predict(firms).isna().equals(firms.year == 2011)


@quietly
@pytest.mark.parametrize("right", ["x + sector | firm", "x + sector + I(2 * firm - 8 * (firm // 4))"])
def test_moving_a_dropped_regressor_has_no_prediction(right, firms):
    fit = pt.feols(f"y ~ {right}", firms)
    assert fit.predict(firms.assign(sector=1)).notna().equals(firms.sector == 1)


@pytest.mark.parametrize(
    "term", ["I(x - x.mean())", "zscore(x)", "I(x / np.std(x))", "pd.qcut(x, 3, labels=False)"]
)
def test_an_expression_that_would_learn_again_is_refused(term, firms):
    with pytest.raises(pt.PanelError, match="depends on other rows"):
        pt.feols(f"y ~ {term}", firms).predict(firms.head(20))


def test_lags_and_trends_stay_on_the_fits_calendar(firms):
    dates = pd.date_range("2000-03-31", periods=12, freq="QE")
    data = firms.reset_index(drop=True).assign(day=dates[firms.year - 2000])
    fit = pt.feols("y ~ L(x) | firm", data, entity="firm", time="day")
    with pytest.warns(pt.PanelWarning, match="Every prediction is NaN"):  # a year apart, so none has its lag
        assert fit.predict(data[data.year % 4 == 0]).isna().all()
    trends, late = pt.feols("y ~ x | firm[day]", data, entity="firm", time="day"), data.year % 4 == 3
    assert_allclose(trends.predict(data[late]), (data.y - trends.resids)[late])
    with pytest.raises(pt.PanelError, match="grid"):
        fit.predict(data.assign(day=data.year))


def test_new_rows_take_the_fits_step_and_joined_entity(firms):
    data = firms.reset_index(drop=True).assign(year=lambda d: 5 * d.year - 8000)
    fit = pt.feols("y ~ L(x) | firm", pt.as_panel(data, entity="firm", time="year", step=5))
    new = data.set_index(["firm", "year"])
    assert_allclose(fit.predict(new), new.y - fit.resids)
    with pytest.raises(pt.PanelError, match="grid"):
        fit.predict(data.assign(year=data.year + 1).set_index(["firm", "year"]))
    pairs = pt.feols("y ~ x | region_sector", data, entity=["region", "sector"])
    assert_allclose(pairs.predict(data.tail(5)), (data.y - pairs.resids).tail(5))


def test_a_draw_predicts_with_the_fits_scale_and_never_with_renamed_entities(firms):
    new = pd.DataFrame({"x": [5.0, 7.0], "year": 2003, "firm": 1})
    scaled, plain = (
        pt.bootstrap(pt.feols(f"y ~ {term} | year"), firms, lambda fit: fit.predict(new), draws=2).draws
        for term in ("standardize(x)", "x")
    )
    assert_allclose(scaled, plain)
    with pytest.raises(pt.PanelError, match="renames"):
        pt.bootstrap(pt.feols("y ~ x | firm"), firms, lambda fit: fit.predict(new), draws=2)


def test_a_result_does_not_follow_later_changes_to_the_data(firms):
    data = firms.reset_index(drop=True)
    fit = pt.feols("y ~ x | firm[w] + year", data, weights="size", cluster="region")
    before, test = fit.predict(firms), fit.wild_bootstrap("x", draws=99).lower
    data.loc[:, ["x", "w", "size", "firm", "year"]] = 1
    assert fit.predict(firms).equals(before) and fit.wild_bootstrap("x", draws=99).lower == test


@pytest.mark.parametrize("right", ["L(x) | firm + year", "L(x) + i(year) | firm"])
def test_a_fit_on_an_index_predicts_for_columns_and_is_quiet_about_rows_without_a_lag(right, firms):
    fit = pt.feols(f"y ~ {right}", firms)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_allclose(fit.predict(firms.reset_index(drop=True)), firms.y - fit.resids, atol=1e-9)
