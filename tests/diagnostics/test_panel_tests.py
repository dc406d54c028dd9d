import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.signal import lfilter
from statsmodels.tsa.stattools import adfuller
from support import r_data

import paneltools as pt
from paneltools.diagnostics import correlations, dependence

pytestmark = pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")
ANY_SHAPE = ["ips", "fisher", "fisher_z", "ht_robust", "cips"]
CALLS = {
    "unit_root": lambda d, **k: pt.unit_root("y + D(x)", d, tests=ANY_SHAPE, lags="aic", draws=9, **k),
    "pedroni": lambda d, **k: pt.cointegration("y ~ x", d, trend=True, demean=True, draws=9, **k),
    "kao": lambda d, **k: pt.cointegration("y ~ x", d, test="kao", draws=9, **k),
    "cross_dependence": lambda d, **k: pt.cross_dependence("y + x", d, **k),
    "serial_correlation": lambda d, **k: pt.serial_correlation("y ~ x", d, **k),
    "slope_homogeneity": lambda d, **k: pt.slope_homogeneity("y ~ x", d, **k),
    "granger": lambda d, **k: pt.granger("y + x", d, lags=2, **k),
}
every_test = pytest.mark.parametrize("name", CALLS)


def simulated(entities=12, periods=30, root=1.0, seed=0):
    shocks = np.random.default_rng(seed).normal(size=(2, entities, periods))
    index = pd.MultiIndex.from_product([range(entities), range(periods)], names=["firm", "year"])
    return pd.DataFrame(lfilter([1], [1, -root], shocks).reshape(2, -1).T, index, ["y", "x"])


def ragged():
    return simulated().query("year >= firm % 5 and not (firm == 3 and year == 8)")


@pytest.fixture(scope="module")
def grunfeld():
    return r_data("plm", "Grunfeld").set_index(["firm", "year"])


def test_unit_roots_match_plm(grunfeld):  # R plm 2.6-2: purtest and cipstest
    tests = ["ips", "fisher", "fisher_z"]
    table = pt.unit_root("inv", grunfeld, tests=tests, lags=2, trend=True, draws=0).table
    assert_allclose(table["stat"], [-0.357588788, 37.42249743, 0.01160290741], atol=1e-6)
    assert_allclose(table["pvalue"], [0.3603255351, 0.01040871964, 0.5046287865], atol=1e-6)
    llc = pt.unit_root("inv + value", grunfeld, tests="llc", draws=0)
    assert_allclose(llc.table["stat"], [2.204936338, 1.420034025], atol=1e-6)
    cigar = r_data("plm", "Cigar").set_index(["state", "year"])
    cips = pt.unit_root("np.log(sales)", cigar, tests="cips", draws=0)
    assert_allclose(cips.table["stat"], -1.658638175, atol=1e-6)


def test_the_other_tests_match_r(grunfeld):  # plm 2.6-2's pgrangertest and pcdtest; lm with sandwich
    assert_allclose(pt.granger("inv + value", grunfeld).table["stat"], [3.289600127, 0.4044233082], atol=1e-6)
    firms = r_data("plm", "EmplUK").set_index(["firm", "year"])
    table = pt.cross_dependence("np.log(emp)", firms).table
    assert_allclose(table[["stat", "mean_corr"]], [[96.78810408, 0.3813280659]], atol=1e-6)
    assert_allclose(pt.serial_correlation("inv ~ value + capital", grunfeld).table["stat"], 263.5915436)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(("lags", "trend"), [("aic", False), ("bic", True)])
def test_chosen_lags_and_pvalues_match_statsmodels_on_each_longest_run(lags, trend):
    data = ragged()
    data["y"] += 0.7 * data.y.groupby("firm").shift().fillna(0)
    runs = data.query("firm != 3 or year > 8").y.groupby("firm")
    options = {"maxlag": 3, "autolag": lags, "regression": "ct" if trend else "c"}
    t, pvalues = np.array([adfuller(run.to_numpy(), **options)[:2] for _, run in runs]).T
    result = pt.unit_root("y", data, tests="fisher", lags=lags, max_lags=3, trend=trend, draws=0)
    assert_allclose(result.table[["estimate", "stat"]], [[t.mean(), -2 * np.log(pvalues).sum()]], rtol=1e-3)
    assert_allclose(result.table["estimate"], t.mean())
    assert result.dropped["y", "fisher"].to_dict() == {"outside the longest run": 5}


@pytest.mark.parametrize("trend", [False, True])
def test_harris_tzavalis_is_centred_and_scaled_for_random_walks(trend):
    walks = simulated(40_000, 6)
    ht, robust = pt.unit_root("y", walks, tests=["ht", "ht_robust"], trend=trend).table["stat"]
    assert abs(ht) < 3
    assert_allclose(ht, robust, rtol=0.03)


@pytest.mark.parametrize("cells", [correlations.CELLS, 200])
def test_cd_equals_the_sum_over_pairs_with_gaps_and_flat_spells(cells, monkeypatch):
    monkeypatch.setattr(correlations, "CELLS", cells)
    data = simulated(40, 6).round().sample(frac=0.7, random_state=0)
    wide, found = data.y.unstack().to_numpy(), []
    for one, other in itertools.combinations(wide, 2):
        pair = np.array([one, other])[:, ~np.isnan(one + other)]
        if pair.size and np.ptp(pair, axis=1).all():
            found.append((np.corrcoef(pair)[0, 1], pair.shape[1]))
    r, shared = np.array(found).T
    expected = [[r @ np.sqrt(shared) / np.sqrt(len(r)), r.mean()]]
    assert_allclose(pt.cross_dependence("y", data).table[["stat", "mean_corr"]], expected)


def test_cd_is_pooled_beyond_the_limit_of_patterns_and_says_so(monkeypatch):
    monkeypatch.setattr(dependence, "MOST_PATTERNS", 3)
    assert "pooled" in str(pt.cross_dependence("y", ragged()))
    assert_frame_equal(*(pt.cross_dependence("y", simulated(), method=m).table for m in (None, "pooled")))


def test_cd_of_a_fit_warns_only_after_time_effects():
    data = ragged()
    plain = pt.feols("y ~ x | firm", data)
    assert pt.cross_dependence(plain).warnings == ()
    own = pt.cross_dependence("e", data.assign(e=plain.resids))
    assert_allclose(pt.cross_dependence(plain, data).table, own.table)
    for fit in (
        pt.feols("y ~ x | firm + year", data),
        pt.random_effects("y ~ x + C(year)", data),
        pt.mean_group("y ~ x", data, cce=True),
    ):
        assert "Time effects" in pt.cross_dependence(fit).warnings[0]
    assert pt.cross_dependence("y", data - data.groupby("year").transform("mean")).warnings
    with pytest.raises(pt.PanelError, match="other rows"):
        pt.cross_dependence(plain, data.iloc[::-1])


def test_cd_refuses_data_that_was_sorted_and_renumbered_after_the_fit():
    data, keys = ragged().reset_index(), {"entity": "firm", "time": "year"}
    fit = pt.feols("y ~ x | firm", data, **keys)
    expected = pt.cross_dependence(pt.feols("y ~ x | firm", ragged())).table
    assert_frame_equal(pt.cross_dependence(fit, data).table, expected)
    with pytest.raises(pt.PanelError, match="same order"):
        pt.cross_dependence(fit, data.sort_values("year", ignore_index=True))


def with_common(data, common):
    return data + common.loc[0].reindex(data.index, level="year")


def test_a_rejection_that_common_shocks_can_explain_is_doubted():
    common = simulated(1, 30, root=0.7, seed=1)
    data = with_common(0.2 * simulated(20), common)
    assert "mean correlation" in pt.unit_root("y", data, tests="ips", draws=0).warnings[0]
    assert "mean correlation" in pt.cointegration("y ~ x", data, test="kao", draws=19).warnings[-1]
    assert pt.unit_root("y", data, tests="ips", draws=0, demean=True).warnings == ()
    clear = with_common(2 * simulated(20, root=0), common)
    assert pt.unit_root("y", clear, tests="ips", draws=0).warnings == ()


def test_a_rejection_that_persistence_can_explain_is_doubted():
    walks, noise = simulated(40, 60), simulated(40, 60, root=0, seed=1)
    assert "too persistent" in pt.granger("y + x", walks).warnings[0]
    assert "autocorrelation" in pt.slope_homogeneity("y ~ x", walks).warnings[0]
    several = [pt.cross_dependence("y", simulated(20, 100, seed=seed)) for seed in range(8)]
    rejecting = [one for one in several if one.table["pvalue"].item() < 0.05]
    assert sum("persistent" in " ".join(one.warnings) for one in rejecting) > len(rejecting) / 2
    for sound in (
        pt.granger("y + x", noise.assign(y=noise.y + noise.x.groupby("firm").shift())),
        pt.slope_homogeneity("I(y + firm * x) ~ x", noise),
        pt.cross_dependence("y", with_common(walks, 2 * simulated(1, 60, seed=1))),
    ):
        assert sound.table["pvalue"].iloc[0] < 0.001 and sound.warnings == ()


def test_doubts_of_pvalues_and_samples_name_their_test():
    noise = simulated(root=0.5)
    assert "Robust HT on y" in pt.unit_root("y", noise, tests="ht_robust", draws=0).warnings[0]
    assert "With 9 draws" in pt.unit_root("y", noise, tests="ips", draws=9).warnings[0]
    assert pt.unit_root("y", noise, tests="ips", draws=19).warnings == ()
    short = pt.unit_root("y", noise.query("year < 5 or firm < 6"), draws=19)
    assert "6 of 12 entities are used for LLC, IPS, Fisher on y" in short.warnings[0]


def test_serial_correlation_takes_a_series_alone():
    data = ragged()
    changes = data.y.unstack().diff(axis=1).to_numpy()
    now, before = changes[:, 1:], changes[:, :-1]
    slope = np.nansum(now * before) / np.nansum(before**2 + 0 * now)
    assert_allclose(pt.serial_correlation("y ~ 1", data).table["estimate"], slope)


def test_each_test_finds_what_is_there():
    walks, noise = simulated(20, 40), simulated(20, 40, root=0.3, seed=1)
    slopes = noise.index.get_level_values("firm").to_numpy() / 10
    for result in (
        pt.unit_root("y", noise, tests=[*ANY_SHAPE, "llc", "ht"], draws=39),
        pt.cointegration("y ~ x", walks.assign(y=walks.x + noise.y), draws=39),
        pt.cointegration("y ~ x", walks.assign(y=walks.x + noise.y), test="kao", draws=39),
    ):
        assert (result.table["pvalue_simulated"] == 1 / 40).all()
    for result in (
        pt.cross_dependence("y", noise + 2 * noise.groupby("year").transform("first")),
        pt.serial_correlation("y ~ x", noise),
        pt.slope_homogeneity("y ~ x", noise.assign(y=noise.y + slopes * noise.x)),
    ):
        assert (result.table["pvalue"] < 0.01).all()
    caused = pt.granger("y + x", noise.assign(y=noise.y + noise.x.groupby("firm").shift())).table["pvalue"]
    assert caused["y", "x"] < 1e-6 < 0.01 < caused["x", "y"]


def test_simulated_pvalues_hold_where_the_textbook_ones_fail():
    walks = simulated(200, 12)
    result = pt.unit_root("y", walks, tests="llc", draws=99)
    assert result.table["pvalue"].item() < 1e-6 < 0.05 < result.table["pvalue_simulated"].item()
    assert "disagree" in result.warnings[0] and "*" not in "".join(result.summary().cells["LLC"])
    assert "draws=499" in pt.unit_root("y", walks, tests="llc", draws=0).warnings[0]
    assert "draws=499" in pt.cointegration("y ~ x", walks, draws=0).warnings[0]
    assert "pvar" in pt.granger("D(y) + D(x)", walks).warnings[0]
    assert pt.unit_root("y", walks, tests=["ips", "ht_robust"], draws=0).warnings == ()


@every_test
def test_order_names_and_units_change_nothing(name):
    data = ragged()
    other = (data * [1e9, 1e-7]).reset_index().sample(frac=1, random_state=0)
    other["firm"] = "no. " + (50 - other.firm).astype(str)
    before = other.copy()
    assert_frame_equal(
        CALLS[name](other, entity="firm", time="year").table, CALLS[name](data).table, rtol=1e-7
    )
    assert_frame_equal(other, before)


@every_test
def test_a_subset_of_entities_equals_filtering_and_every_row_is_counted(name):
    data = ragged()
    result = CALLS[name](data, subset="firm >= 2")
    assert_frame_equal(result.table, CALLS[name](data.loc[2:]).table)
    label, dropped = result.table.index[0], result.dropped
    lost = dropped[label] if dropped.index.nlevels > 1 else dropped
    assert result.table["nobs"][label] + lost.sum() == len(data)


@pytest.mark.parametrize("name", [name for name in CALLS if name != "serial_correlation"])
def test_constant_and_single_row_entities_are_left_out(name):
    data = ragged()
    odd = simulated(14).loc[12:].assign(y=4.7, x=0.1).query("firm == 12 or year == 0")
    result = CALLS[name](pd.concat([data, odd]))
    assert_frame_equal(result.table, CALLS[name](data).table)
    assert "constant" in str(result)


@every_test
def test_a_result_states_its_null_in_every_format(name):
    result = CALLS[name](ragged())
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
    for text in (str(result), result.to_latex(), result.to_html(), result.to_markdown()):
        assert "Null:" in text and f"{abs(result.table['stat'].iloc[0]):.3f}" in text


def test_the_callers_names_reach_the_formula_and_the_subset():
    data, power, first = simulated(), 3, 4
    result = pt.cross_dependence("I(y**power)", data, subset="year >= first")
    assert_allclose(result.table, pt.cross_dependence("y", (data**power).query(f"year >= {first}")).table)


def test_the_default_tests_are_those_that_the_panel_allows():
    result = pt.unit_root("y", simulated(50, 5), draws=0)
    assert result.table.index.tolist() == [("y", "ht_robust")] and "LLC on y" in str(result)
    assert result.summary(labels={"y": "Output"}).cells.index[0] == "Output"


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda d: pt.unit_root("y ~ x", d), "without a"),
        (lambda d: pt.unit_root(["y", "x"], d), "one text"),
        (lambda d: pt.serial_correlation("y ~ x | firm", d), "what follows it"),
        (lambda d: pt.unit_root("y:x", d), "interaction"),
        (lambda d: pt.unit_root("y", d, tests=[]), "not an option"),
        (lambda d: pt.unit_root("y", d, tests="llc"), "balanced.*ips"),
        (lambda d: pt.unit_root("y", d, tests="ips", lags=9), "up to 8"),
        (lambda d: pt.unit_root("y", d, max_lags=2), "belongs to"),
        (lambda d: pt.unit_root("y", d.query("year < 9"), tests="ips"), "12 consecutive periods.*ht_robust"),
        (lambda d: pt.unit_root("y", d.loc[[0]]), "two entities"),
        (lambda d: pt.unit_root("np.sqrt(year)", simulated(), demean=True), "across entities"),
        (lambda d: pt.unit_root("y", d.reset_index()), "entity and time"),
        (lambda d: pt.cointegration("y ~ x", d, test="kao", trend=True), "pedroni"),
        (lambda d: pt.cointegration("y ~ x + I(2 * x)", d), "collinear"),
        (lambda d: pt.granger("y", d), "two variables"),
        (lambda d: pt.cross_dependence("I(1 * firm)", d), "varies"),
        (lambda d: pt.cross_dependence("y", d.query("year // 2 == firm")), "share periods"),
        (lambda d: pt.serial_correlation("y ~ I(2 * y)", d), "exactly"),
        (lambda d: pt.serial_correlation("y ~ x", d.query("year < 2")), "3 consecutive"),
        (lambda d: pt.slope_homogeneity("y ~ x + firm", d), "'firm' is constant"),
        (lambda d: pt.slope_homogeneity("y ~ x - 1", d), "constant"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(pt.PanelError, match=words):
        call(ragged())
