"""The bias-corrected within estimator, and the predictions that it shares with dpgmm."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from simulated import dynamic_panel
from support import r_data

import paneltools as pt

KEYS = {"entity": "firm", "time": "year"}


@pytest.fixture(scope="module")
def data():
    return dynamic_panel(120, 9, seed=2, holes=0.04).sort_values(["firm", "year"])


def simulated(root, firms, seed=0):
    rng = np.random.default_rng(seed)
    effect, y, values = rng.normal(size=firms), 0, []
    for _ in range(56):
        x = effect + rng.normal(size=firms)
        y = root * y + x + effect + rng.normal(size=firms)
        values.append([y, x])
    index = pd.MultiIndex.from_product([range(firms), range(6)], names=["firm", "year"])
    return pd.DataFrame(np.transpose(values[-6:], (2, 0, 1)).reshape(-1, 2), index, ["y", "x"])


def test_an_autoregression_is_lancasters_mode():
    fit = pt.dpbc(
        "lcrmrte ~ L(lcrmrte)", r_data("plm", "Crime"), entity="county", time="year", time_effects=False
    )
    assert_allclose(fit.params, 0.531062804, atol=1e-6)  # R OrthoPanels 1.2-4


def test_estimates_and_errors_solve_the_moments_spell_by_spell(data):
    fit = pt.dpbc("y ~ z + L(y, 1:2)", data, cluster="sector", **KEYS)
    rows = data.set_index(["firm", "year"])
    y = rows["y"].unstack()
    rows = rows.assign(**{f"y{lag}": y.shift(lag, axis=1).stack() for lag in (1, 2)}).reset_index()
    rows = rows.dropna(subset=["y", "z", "y1", "y2"])
    spells = []
    for _, spell in rows.groupby(((rows.year.diff() != 1) | (rows.firm.diff() != 0)).cumsum()):
        if len(spell) > 2:
            columns = np.c_[
                spell[["y", "z", "y1", "y2"]], np.equal.outer(spell.year.to_numpy(), range(2003, 2009))
            ]
            spells.append((spell.sector.iloc[0], columns - columns.mean(axis=0)))

    def moments(b):
        f, sums = [0, 1], np.zeros((60, len(b)))
        for _ in range(9):
            f.append(b[1] * f[-1] + b[2] * f[-2])
        for sector, columns in spells:
            e, size = columns @ np.r_[1, -b], len(columns)
            sums[sector] += e @ columns[:, 1:]
            for lag in (1, 2):
                c = sum((size - lag - s) * f[s + 1] for s in range(size - lag))
                sums[sector, lag] += e @ e / (size - 1) * c / size
        return sums

    b = fit.params.to_numpy()
    influence = np.linalg.solve(optimize.approx_fprime(b, lambda b: moments(b).sum(axis=0)), moments(b).T)
    assert_allclose(moments(b).sum(axis=0), 0, atol=1e-6)
    assert_allclose(fit.cov, influence @ influence.T, rtol=1e-5, atol=1e-8)
    assert fit.nobs == sum(len(columns) for _, columns in spells) == len(data) - fit.dropped.sum()


def test_known_parameters_are_recovered_where_the_within_estimator_fails():
    data = simulated(0.8, 10_000)
    fit = pt.dpbc("y ~ L(y) + x", data)
    assert (np.abs(fit.params[["L1.y", "x"]] - [0.8, 1]) < 3 * fit.std_errors[["L1.y", "x"]]).all()
    assert fit.std_errors["L1.y"] < 0.01 and pt.feols("y ~ L(y) + x | firm", data).params["L1.y"] < 0.7
    assert fit.long_run().loc["x", "lower"] < 5 < fit.long_run().loc["x", "upper"]


@pytest.mark.filterwarnings("ignore:The standard errors rest on only")
def test_it_is_the_within_var_of_one_variable():
    data = simulated(0.5, 200)
    var = pt.pvar("y", data, estimator="within", correction="analytic")
    assert_allclose(pt.dpbc("y ~ L(y)", data).params["L1.y"], var.params["y", "L1.y"], atol=1e-8)


def test_without_a_root_there_are_no_errors():
    raw = r_data("plm", "EmplUK")
    with pytest.warns(pt.PanelWarning, match="no root"):
        fit = pt.dpbc("np.log(emp) ~ L(np.log(emp))", raw, time_effects=False, **KEYS)
    assert fit.std_errors.isna().all() and not fit.converged and "no root" in str(fit)


def test_a_lag_made_by_hand_is_corrected_too(data):
    own = data.merge(
        data.assign(year=data.year + 2)[["firm", "year", "y"]].rename(columns={"y": "old"}), "left"
    )
    fits = [pt.dpbc(f"y ~ L(y) + {term}", own, **KEYS) for term in ("old", "L(y, 2)")]
    assert_allclose(fits[0].tidy(), fits[1].tidy())


@pytest.mark.parametrize("term", ["I(2 * z)", "I(0.1 * firm)", "I(year ** 2)"])
def test_a_collinear_regressor_is_left_out_and_named(data, term):
    with pytest.warns(pt.PanelWarning, match="collinear"):
        fit = pt.dpbc(f"y ~ L(y) + z + {term}", data, **KEYS)
    assert_allclose(fit.tidy(), pt.dpbc("y ~ L(y) + z", data, **KEYS).tidy(), atol=1e-8)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("y ~ z", "lag of y.*feols"),
        ("y ~ y + z", r"L\(y\)"),
        ("y ~ L(y) | firm", "no instruments"),
        ("y ~ L(y) + L(y):z", "Use dpgmm"),
        ("y ~ L(y, 1:5)", "Too few periods"),
        ("I(0.1 * firm) ~ L(I(0.1 * firm))", "does not vary"),
    ],
)
def test_bad_models_name_their_fault(data, formula, words):
    with pytest.raises(pt.PanelError, match=words):
        pt.dpbc(formula, data, **KEYS)


def changes(values, data):
    """First differences on the calendar."""
    grid = values.set_axis(pd.MultiIndex.from_frame(data[["firm", "year"]])).unstack()
    grid = grid.reindex(columns=range(2000, 2009)).diff(axis=1)
    return grid.to_numpy()[grid.index.get_indexer(data.firm), data.year - 2000]


@pytest.mark.parametrize("options", [{}, {"subset": "year > 2003"}, {"time_effects": False, "weights": "w"}])
@pytest.mark.parametrize("skipped", [None, 2004])
def test_prediction_errors_difference_to_the_residuals(data, options, skipped):
    data = data.assign(w=data.v.abs(), kind=np.where(data.x > 0, "a", "b"))[data.year != skipped]
    fit = pt.dpgmm("y ~ L(y) + center(z) + kind", data, steps=1, **options, **KEYS)
    with pytest.warns(pt.PanelWarning) as caught:
        errors = data.y - fit.predict(pd.concat([data, data.head(3).assign(firm=-1).fillna(0)])).iloc[:-3]
    assert "level of firm" in str(caught[0].message)
    known = fit.resids.notna() & np.isfinite(changes(errors, data))
    assert known.sum() > 0.9 * fit.nobs
    assert_allclose(changes(errors, data)[known], fit.resids[known], atol=1e-10)
    counted = data.eval(options.get("subset", "year > 0")) * data.get(options.get("weights"), 1)
    assert_allclose((errors * counted).groupby(data.firm).sum(), 0, atol=1e-10)


def test_a_system_and_dpbc_predict_with_each_entitys_effect():
    data = simulated(0.5, 100)
    corrected, system = pt.dpbc("y ~ L(y) + x", data), pt.dpgmm("y ~ L(y) + x", data, system=True, steps=1)
    assert_allclose(data.y - corrected.predict(data), corrected.resids, atol=1e-10)
    net = system.resids - system.resids.groupby("firm").transform("mean")
    assert_allclose(data.y - system.predict(data), net, atol=1e-10)
    assert_allclose(system.predict(data.loc[[7]].iloc[::-1]), system.predict(data).loc[[7]].iloc[::-1])


def test_the_next_period_is_predicted_only_without_time_effects():
    data = simulated(0.5, 100)
    past, ahead = data.query("year < 5"), data.assign(y=data.y.where(data.eval("year < 5")))
    fit = pt.dpbc("y ~ L(y) + x", past, time_effects=False)
    change = fit.params["L1.y"] * data.y.shift().diff() + fit.params["x"] * data.x.diff()
    assert_allclose(fit.predict(ahead).diff().xs(5, level="year"), change.xs(5, level="year"))
    with pytest.warns(pt.PanelWarning, match="100 predictions are NaN.*level of year: 5"):
        assert pt.dpbc("y ~ L(y) + x", past).predict(ahead).xs(5, level="year").isna().all()


def test_moving_a_regressor_that_was_left_out_gives_no_prediction():
    data = simulated(0.5, 100).eval("size = 0.1 * firm + year ** 2")
    with pytest.warns(pt.PanelWarning, match="collinear"):
        fit = pt.dpbc("y ~ L(y) + x + size", data)
    assert fit.predict(data).count() == fit.nobs
    with pytest.warns(pt.PanelWarning, match="5 predictions are NaN because the fit does not identify"):
        fit.predict(data.eval("size = size + (firm == 3)"))


@pytest.mark.parametrize("estimator", [pt.dpgmm, pt.dpbc])
def test_rows_without_their_lags_are_told_why_nothing_is_predicted(estimator):
    data = dynamic_panel(100, 6)
    fit = estimator("y ~ L(y) + z", data, entity="firm", time="year")
    with pytest.warns(pt.PanelWarning, match="Every prediction is NaN.*earlier periods"):
        assert fit.predict(data[data.year == data.year.max()]).isna().all()


@pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")
def test_one_equation_in_a_long_panel_is_sent_here():
    data, keys = dynamic_panel(15, 30), {"entity": "firm", "time": "year", "time_effects": False}
    assert "short panels: use dpbc" in " ".join(pt.dpgmm("y ~ L(y)", data, collapse=True, **keys).warnings)
    assert "dpbc" not in " ".join(pt.pvar("y + x", data, collapse=True, **keys).warnings)
