"""Rolling windows, groups by several columns, and values by row stacked over the fits."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from estimators import KEYS, SPECS, assert_same, every_estimator_but, panel
from numpy.testing import assert_allclose

import paneltools as pt

LP = pt.prodfn("y ~ l + k", state="k", proxy="m", method="lp", bootstrap=0, **KEYS)
OLS = pt.feols("y ~ L(l) | firm", **KEYS)


@pytest.fixture(scope="module")
def firms():
    """In no order, and with an index that repeats."""
    data = pt.datasets.production_panel(400, 7, "export").reset_index().sample(frac=1, random_state=0)
    data = data.assign(industry=np.where(data["firm"] % 2, "food", "steel"), large=data["firm"] > 200)
    return data.set_axis(np.arange(len(data)) % 10)


@pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")
@every_estimator_but("indirect_inference")
def test_a_window_is_the_fit_to_its_rows(name):
    data = panel()
    windows = pt.rolling(SPECS[name], data, window=5)
    assert windows.params.index.tolist() == [2002, 2003, 2004]
    assert_same(windows[2003], SPECS[name].fit(data[data["year"].between(2001, 2005)]))
    assert "rolling windows" in str(windows)


def test_a_row_takes_the_window_centred_on_it_or_the_nearest(firms):
    windows = pt.rolling(LP, firms, 3, by="industry")
    markups = windows.markups("l", firms["wage_share"])
    assert markups.index.equals(firms.index)
    for year, centre in ((1, 2), (2, 2), (4, 4), (7, 6)):
        rows = (firms["industry"] == "food") & (firms["year"] - centre).abs().le(1)
        fit, own = LP.fit(firms[rows]), (firms[rows]["year"] == year).to_numpy()
        there = (rows & (firms["year"] == year)).to_numpy()
        assert_allclose(markups[there], fit.markups("l", "wage_share")[own])
        assert_allclose(windows.tfp[there], fit.tfp[own])
        assert_allclose(windows.params.loc["food", centre], fit.params)
    assert len(pickle.dumps(windows["food", 2])) < len(pickle.dumps(LP.fit(firms))) / 2


def test_windows_that_fail_are_missing_and_counted_once(firms):
    data = firms[(firms["industry"] == "food") | (firms["year"] > 4)]
    with pytest.warns(pt.PanelWarning, match="3 of 10 windows could not") as issued:
        windows = pt.rolling(LP, data, 3, by="industry")
    assert len(issued) == 1
    assert windows.params["l"].isna().tolist() == [False] * 5 + [True] * 3 + [False] * 2
    assert windows.productivity.notna().all()


def test_dates_label_the_windows_and_their_plot(firms):
    data = firms.assign(
        year=pd.PeriodIndex.from_fields(year=firms["year"] + 2000, quarter=[1] * len(firms)).asfreq("Y")
    )
    windows = pt.rolling(OLS, data, 5, by=["industry", "large"])
    assert windows.std_errors.index[0] == ("food", False, pd.Period("2003", "Y"))
    (ax,) = windows.plot("L1.l", labels={"L1.l": "Labour"}).axes
    assert (ax.get_title(), ax.get_xticklabels()[0].get_text()) == ("Labour", "2003")
    assert_allclose(ax.lines[1].get_ydata(), windows.params["L1.l"].iloc[3:6])
    assert len(pt.rolling(OLS, firms.eval("five = firm % 5"), 5, by="five").plot().axes) == 5


def test_a_base_that_moves_with_the_window_is_named(firms):
    with pytest.warns(pt.PanelWarning, match="one base in all windows"):
        pt.rolling(pt.feols("y ~ l + C(year)", **KEYS), firms, 5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"window": 4}, "odd"),
        ({"window": 9}, "Shorten"),
        ({"window": 1}, "No window can be fitted"),
        ({"by": "year"}, "already run over"),
        ({"by": []}, "list of different"),
        ({"by": ["industry", "Large"]}, "Did you mean"),
    ],
)
def test_bad_windows_are_refused(firms, options, words):
    with pytest.raises(pt.PanelError, match=words):
        pt.rolling(LP, firms, **options)


def test_a_split_by_two_columns_is_the_split_by_their_combination(firms):
    data = firms.assign(industry=firms["industry"].mask(firms["firm"] == 1))
    groups = pt.split(OLS, data, by=["industry", "large"])
    joined = pt.split(OLS, data.assign(both=data["industry"] + data["large"].astype(str)), by="both")
    assert list(groups) == [("food", False), ("food", True), ("steel", False), ("steel", True)]
    assert groups.params.columns.names == groups.tidy().index.names[:2] == ["industry", "large"]
    assert groups.dropped.to_dict() == {"missing industry or large": 7}
    assert groups.test() == joined.test()
    assert_allclose(
        groups.difference(("food", True), ("steel", True)), joined.difference("foodTrue", "steelTrue")
    )
    assert_allclose(groups.resids, joined.resids)
    assert "food, True" in str(groups)
    with pytest.raises(pt.PanelError, match="no tfp"):
        groups.tfp  # noqa: B018
    assert not hasattr(groups, "tfp")


def test_a_split_stacks_each_groups_values_and_warns_once(firms):
    groups, food = pt.split(LP, firms, by="industry"), (firms["industry"] == "food").to_numpy()
    assert_allclose(groups.productivity[food], LP.fit(firms[food]).productivity)
    assert_allclose(groups.elasticities[~food], groups["steel"].elasticities)
    with pytest.warns(pt.PanelWarning, match="percent") as issued:
        markups = groups.markups("l", "I(100 * wage_share)", correct=False)
    assert len(issued) == 1
    assert_allclose(100 * markups[food], groups["food"].markups("l", "wage_share", correct=False))


def test_a_window_is_found_and_shown_by_its_period_or_date(firms):
    quarters = pd.PeriodIndex(pd.Period("2000Q4") + firms["year"])
    windows = pt.rolling(OLS, firms.assign(year=quarters), 5)
    assert windows["2001Q3"] is windows[pd.Period("2001Q3")]
    with pytest.raises(pt.PanelError, match="no window '2009Q1'. They run from '2001Q3' to '2002Q1'"):
        windows["2009Q1"]
    dated = pt.rolling(OLS, firms.assign(year=quarters.to_timestamp()), 5, by="industry")
    assert dated["food", "2001-07-01"] is dated["food", pd.Timestamp("2001-07-01")]
    assert "2001-07-01" in str(dated) and "00:00" not in str(dated)


def test_the_summary_names_windows_that_lack_periods(firms):
    assert "only some" not in str(pt.rolling(OLS, firms, 5, by="industry"))
    late = pt.rolling(OLS, firms[(firms["industry"] == "food") | (firms["year"] > 1)], 5, by="industry")
    assert "only some of their periods: ('steel', 3)." in str(late)
    assert f"{late['steel', 3].nobs:,}" in str(late)


@pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")
def test_every_kind_of_warning_in_the_windows_is_passed_on_once(firms):
    windows = pt.rolling(LP, firms.assign(y=firms["y"] + 200, m=firms["m"].clip(firms["m"].quantile(0.1))), 5)
    for words in ("takes logs", "at its minimum"):
        assert [doubt[:6] for doubt in windows.warnings if words in doubt] == ["3 of 3"]


@pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_window_keeps_the_exits_and_columns_of_the_whole_data(n_jobs):
    """Firms change their industry, which is no exit; nor is the end of a window."""
    data = pt.datasets.production_panel(900, 7, "exit").reset_index().sample(frac=1, random_state=0)
    data["industry"] = (data.firm + (data.year > 3) * (data.firm % 5 == 0)) % 2
    data["gone"] = 1 * ((data.year == data.groupby("firm").year.transform("max")) & (data.year < 7))
    spec = pt.prodfn("y ~ l + k", state="k", proxy="i", method="op", exit=True, bootstrap=0, **KEYS)
    windows = pt.rolling(spec, data, 5, "industry", n_jobs=n_jobs)
    marked = pt.rolling(replace(spec, exit="gone"), data, 5, "industry")
    assert len(windows) == 6
    pd.testing.assert_frame_equal(windows.params, marked.params)
    fit, rows = windows[1, 4], data[(data.industry == 1) & data.year.between(2, 6)]
    expected = fit.params["l"] / np.exp(rows.l - rows.y)
    for one in (fit, pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_series_equal(
            one.markups("l", "np.exp(l - y - 3)", correct=False), expected * np.exp(3), check_names=False
        )


def test_a_worker_is_sent_its_groups_rows_and_returns_none(firms, monkeypatch):
    sizes = []

    def measured(function, items, **_):
        outputs = [function(item) for item in items]
        sizes.extend(len(pickle.dumps(one)) for one in ((function, items[0]), outputs[0]))
        return outputs

    monkeypatch.setattr("paneltools.resample.windows.parallel_map", measured)
    unread = pd.DataFrame(np.zeros((len(firms), 500)), firms.index).add_prefix("unread")
    pt.rolling(LP, pd.concat([firms, unread], axis=1), 5, ["industry", "large"])
    assert sizes[0] < 0.3 * unread.to_numpy().nbytes
    assert sizes[1] < 0.02 * unread.to_numpy().nbytes


def test_a_group_outside_the_subset_fails_alone(firms):
    with pytest.warns(pt.PanelWarning, match="3 of 6 windows .* None of the group's rows is in the subset"):
        windows = pt.rolling(replace(OLS, subset="industry == 'food'"), firms, 5, "industry")
    assert list(windows) == [("food", 3), ("food", 4), ("food", 5)]


def test_a_group_outside_the_subset_hides_no_other_cause(firms):
    data = firms.assign(l=firms.l.mask(firms.firm == firms.year * 2 + 1, np.inf))
    with pytest.raises(pt.PanelError, match="No window can be fitted. .* is infinite"):
        pt.rolling(replace(OLS, subset="industry == 'food'"), data, 5, "industry")
