"""Every estimator takes an entity of two columns, a step between periods, and an Arrow table."""

import inspect
import pickle
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from estimators import KEYS, SPECS, assert_same, clean_fit, every_estimator, every_estimator_but, panel
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import paneltools as pt

pytestmark = pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")
PAIR = ["exporter", "importer"]


def pairs():
    return panel().assign(exporter=panel().firm // 20, importer=panel().firm % 20)


def five_yearly():
    data = panel().assign(year=5 * panel().year - 8039, cohort=5 * panel().cohort - 8039)  # 1961, 1966, ...
    return pt.as_panel(data, **KEYS, step=5)


@every_estimator_but("indirect_inference")
def test_two_columns_make_an_entity(name):
    data = pairs()
    fit = SPECS[name].fit(data, entity=PAIR)
    assert_same(fit, clean_fit(name))
    assert_frame_equal(data, pairs())
    assert not data.attrs and hash(fit.spec)


def test_indirect_inference_takes_two_columns():
    spec = replace(SPECS["indirect_inference"], entity=tuple(PAIR))
    assert_same(spec.fit(pairs()), clean_fit("indirect_inference"))


@every_estimator
def test_five_years_make_a_period(name):
    assert_same(SPECS[name].fit(five_yearly()), clean_fit(name))


@pytest.mark.parametrize("name", ["feols", "dpgmm"])
def test_draws_and_groups_keep_the_pair_and_the_step(name):
    data = five_yearly().reset_index().assign(exporter=pairs().exporter, importer=pairs().importer)
    for run in (
        lambda *given, **keys: pt.bootstrap(*given, draws=5, **keys),
        lambda *given, **keys: pt.split(*given, by="half", draws=5, **keys),
    ):
        expected = run(SPECS[name], panel()).tidy()
        assert_allclose(run(SPECS[name], data, entity=PAIR).tidy().se[:2], expected.se[:2])


def test_results_name_the_real_years():
    fit = pt.dpgmm("y ~ L(y)", five_yearly())
    assert "year[1991]" in str(fit.tidy())
    assert list(pt.describe_panel(five_yearly()).coverage.index) == list(range(1961, 1992, 5))
    forecast = SPECS["pvar"].fit(five_yearly()).forecast(2)
    assert list(forecast.index.get_level_values(1)[:2]) == [1996, 2001]


def test_new_rows_keep_the_pair_and_the_step():
    data = five_yearly().reset_index().assign(exporter=pairs().exporter, importer=pairs().importer)
    past, future = data[data.year < 1991], data[data.year == 1991].copy()
    future.attrs = {}
    spec = pt.pvar("y ~ x", exog="x", instrument_lags=(2, 3), **KEYS)
    expected = spec.fit(panel().query("year < 2006")).forecast(1, future=panel().query("year == 2006"))
    assert_allclose(spec.fit(past, entity=PAIR).forecast(1, future=future), expected)
    fit = pt.feols("y ~ L(x) | exporter_importer", data, entity=PAIR, time="year")
    assert_allclose(fit.predict(data), data.y - fit.resids)


def test_an_event_between_two_steps_belongs_to_the_later():
    data = five_yearly().assign(treated=lambda frame: frame.half)
    first, second = (
        pt.event_study("y ~ 1 | firm + year", data, exposure="treated", event=t) for t in (1973, 1976)
    )
    assert_same(first, second)


@pytest.mark.parametrize(
    ("times", "step"),
    [
        (pd.to_datetime(["2001-06-30", "2001-12-31", "2002-12-31"]), "6M"),
        (pd.to_datetime(["2001-01-01", "2001-07-01", "2002-07-01"]), "2Q"),
        (pd.to_datetime(["1990-12-31", "1995-12-31", "2005-12-31"]), "5Y"),
        (pd.to_datetime(["2001-01-05", "2001-01-19", "2001-02-16"]), "2W"),
        (pd.PeriodIndex(["2001Q2", "2001Q4", "2002Q4"], freq="Q"), 2),
        (pd.PeriodIndex(["2001-06", "2001-12", "2002-12"], freq="M"), "2Q"),
        ([1990, 1995, 2005], "5Y"),
    ],
)
def test_a_lag_is_one_step(times, step):
    data = pt.as_panel(pd.DataFrame({"firm": 1, "t": times, "x": [1, 2, 3]}), "firm", "t", step=step)
    assert_allclose(pt.prepare.lag(data, "x"), [np.nan, 1, np.nan])
    assert_allclose(pt.prepare.lag(data, "x", 2), [np.nan, np.nan, 2])


@pytest.mark.parametrize(
    ("times", "step", "message"),
    [
        ([1990, 1995, 1997], 5, "1997 and 1990"),
        ([1990, 1995, 2000], 0.5, "6M"),
        ([1990, 1995, 2000], "6M", "whole number"),
        ([1990, 1995, 2000], "five", "unit"),
        (pd.to_datetime(["2001-06-30", "2001-12-31", "2002-12-31"]), 2, "needs a unit"),
        (pd.to_datetime(["2001-06-01", "2001-06-30", "2001-12-31"]), "6M", "whole steps"),
    ],
)
def test_a_step_that_does_not_fit_is_refused(times, step, message):
    with pytest.raises(pt.PanelError, match=message):
        pt.as_panel(pd.DataFrame({"firm": 1, "t": times}), "firm", "t", step=step)


def test_a_missing_step_is_offered():
    data = five_yearly()
    data.attrs = {}
    with pytest.raises(pt.PanelError, match=r"as_panel\(..., step=5\)"):
        pt.feols("y ~ L(x)", data)


def test_pairs_are_told_apart_and_checked():
    data = pd.DataFrame({"a": ["x_y", "x"], "b": ["z", "y_z"], "year": 2001})
    assert pt.describe_panel(data, entity=["a", "b"], time="year").nentities == 2
    for change, message in [({"b": ["z", None]}, "'b' is missing"), ({"a_b": 1}, "another column")]:
        with pytest.raises(pt.PanelError, match=message):
            pt.as_panel(data.assign(**change), ["a", "b"], "year")
    with pytest.raises(pt.PanelError, match=r"differ in 'b' \('z', 'y_z'\).*entity=\["):
        pt.as_panel(data.assign(a=1), "a", "year")


def test_a_split_keeps_one_calendar():
    dates = pd.date_range("2001-01-01", periods=12, freq="QE")
    data = pd.DataFrame(
        [(i, t) for i in range(8) for t in dates if i < 4 or t.month == 12], columns=["firm", "t"]
    )
    x, y = np.random.default_rng(0).normal(size=(2, len(data)))
    data = data.assign(x=x, y=y, kind=np.where(data.firm < 4, "often", "seldom"))
    with pytest.raises(pt.PanelError, match="seldom"):
        pt.split(pt.feols("y ~ L(x) | firm"), data, by="kind", entity="firm", time="t")


@pytest.mark.filterwarnings("error")
def test_daily_dates_use_nothing_deprecated():
    data = pd.DataFrame({"firm": 1, "day": pd.date_range("2001-01-01", periods=20), "x": np.arange(20.0)})
    assert pt.prepare.lag(data, "x", entity="firm", time="day").count() == 19


@pytest.mark.parametrize("name", ["feols", "dpgmm", "threshold_var", "prodfn", "indirect_inference"])
def test_an_arrow_table_is_data(name):
    table = pytest.importorskip("pyarrow").Table.from_pandas(panel())
    assert_same(SPECS[name].fit(table), clean_fit(name))


def test_arrow_tables_are_prepared_and_their_decimals_are_numbers():
    arrow = pytest.importorskip("pyarrow")
    assert_allclose(pt.prepare.diff(arrow.table(panel()), "x", **KEYS), pt.prepare.diff(panel(), "x", **KEYS))
    data = panel().assign(w=panel().capital.round(2) + 1)
    exact = pd.arrays.ArrowExtensionArray(arrow.array([Decimal(f"{w:.2f}") for w in data.w]))
    spec = pt.feols("y ~ x + w", weights="w", **KEYS)
    assert_same(spec.fit(data.assign(w=exact)), spec.fit(data))


def test_a_dask_frame_is_never_collected_unasked():
    frame = pytest.importorskip("dask.dataframe").from_pandas(panel(), npartitions=2)
    with pytest.raises(pt.PanelError, match=r"compute\(\)"):
        pt.describe_panel(frame, **KEYS)


@pytest.mark.parametrize(
    ("function", "keyword", "advice"),
    [
        ("feols", "vcov", 'cov="robust"'),
        ("feols", "absorb", "after a bar"),
        ("feols", "clustr", "Did you mean cluster="),
        ("feols", "twostep", "It takes 'formula'"),
        ("dpgmm", "twostep", "steps=2"),
        ("dpgmm", "robust", 'cov="robust"'),
        ("heckman", "twostep", 'method="twostep"'),
        ("pvar", "delta", "as_panel"),
        ("rolling", "step", "every second window"),
    ],
)
def test_a_guessed_keyword_is_translated(function, keyword, advice):
    with pytest.raises(pt.PanelError, match=f"{function} has no argument {keyword}=.*{advice}"):
        getattr(pt, function)("y ~ x", **{keyword: True})


def test_an_argument_too_many_gets_a_remedy():
    fit = pt.feols("y ~ x", panel(), **KEYS)
    with pytest.raises(pt.PanelError, match=r"as one list, as in pt.table\(\[first, second\]\)"):
        pt.table(fit, fit)
    with pytest.raises(pt.PanelError, match=r"feols\(formula, data\) got too many"):
        pt.feols("y ~ x", panel(), "robust")


@pytest.mark.parametrize("typed", ["Country Code", '"Country Code"', "`Country Code`"])
def test_a_name_with_a_space_is_told_to_use_q(typed):
    for formula in (f"y ~ x | {typed}", f"{typed} ~ x"):
        with pytest.raises(pt.PanelError, match=r'write Q\("Country Code"\)'):
            pt.feols(formula)


def test_effects_of_a_quoted_name_show_as_the_column():
    data = panel().rename(columns={KEYS["entity"]: "Country Code"})
    fit = pt.feols('y ~ x | Q("Country Code")', data, entity="Country Code", time=KEYS["time"])
    assert "Country Code effects" in str(fit)
    assert "Country effects" in str(pt.table(fit, labels={"Country Code": "Country"}))
    assert "Country effects" in str(pt.table(fit, labels={'Q("Country Code")': "Country"}))


def test_public_functions_keep_their_signatures_and_pickle():
    from paneltools.regression import feols

    assert inspect.signature(pt.feols) == inspect.signature(feols) and pt.feols.__doc__ == feols.__doc__
    assert pickle.loads(pickle.dumps(pt.feols)) is pt.feols


def test_memory_that_runs_out_gets_a_remedy(monkeypatch):
    spec = pt.feols("y ~ x", **KEYS)
    monkeypatch.setattr(type(spec), "_estimate", lambda *_: np.empty(2**57))
    for run in (spec.fit, lambda data: pt.bootstrap(spec, data)):
        with pytest.raises(pt.PanelError, match="not enough memory.*Absorb"):
            run(panel())


@pytest.mark.parametrize("method", ["cummax", "cummin", "cumprod", "expanding", "interpolate"])
def test_methods_that_run_across_entities_are_refused(method):
    with pytest.raises(pt.PanelError, match=f"{method}.. follows the order"):
        pt.feols(f"y ~ x.{method}()", panel(), **KEYS)


def test_a_duration_is_no_category():
    data = panel().assign(age=pd.to_timedelta(panel().year, unit="D"))
    with pytest.raises(pt.PanelError, match=r"age.dt.days"):
        pt.feols("y ~ age", data, **KEYS)
    assert pt.feols("y ~ I(age.dt.days)", data, **KEYS).nobs == len(data)
