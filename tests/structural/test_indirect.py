"""Indirect inference: against closed forms and a peer, on known parameters, and on awkward models and data."""

import pickle
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import paneltools as pt
from paneltools.structural import indirect_inference
from paneltools.structural.model import balanced_panel

pytestmark = pytest.mark.filterwarnings("error::paneltools.PanelWarning")

WITHIN = pt.feols("y ~ L(y) | firm")
RHO = {"rho": (0, 0.95)}
QUICK = {"simulations": 2, "draws": 20, "starts": 1}


@dataclass(frozen=True)
class Dynamic:
    """y = rho L.y + effect + sigma eps. It is its own solution."""

    rho: float = 0.6
    sigma: float = 1.0

    def solve(self):
        return self

    def simulate(self, firms=100, periods=6, seed=0):
        rng = np.random.default_rng(seed)
        y = self.sigma * rng.standard_normal((firms, periods))
        y[:, 0] /= np.sqrt(1 - self.rho**2)
        for year in range(1, periods):
            y[:, year] += self.rho * y[:, year - 1]
        return balanced_panel({"y": y + rng.standard_normal((firms, 1))})


DATA = Dynamic().simulate()


def spread(panel):
    return {"sd": panel["y"].groupby(level=0).diff().std()}


def exact(function, target, bounds, **options):
    """Match `target` with a model whose moments are function(*params), free of simulation noise."""
    names = [f"m{number}" for number in range(len(target))]

    def simulate(params, rng):
        return pd.DataFrame({"value": function(*params)}, index=names)

    defaults = {"moment_cov": 0.01 * np.eye(len(target)), "simulations": 1, "starts": 1}
    moments = dict(zip(names, target, strict=True))
    return indirect_inference(
        simulate, None, lambda panel: panel["value"], bounds, moments=moments, **defaults | options
    )


# The formulas

SLOPES = np.array([[1.0, 0.0], [1.0, 2.0], [0.5, -1.0], [0.0, 3.0]])
TARGET = np.array([1.1, 1.9, 0.2, 1.2])
COV = 0.01 * (np.diag([1.0, 4.0, 2.0, 9.0]) + 0.5)
PLANE = {"a": (-5, 5), "b": (-5, 5)}


def linear(a, b):
    return SLOPES @ [a, b]


@pytest.mark.parametrize(
    ("weight", "matrix"),
    [
        ("optimal", np.linalg.inv(COV)),
        ("diagonal", np.diag(1 / np.diag(COV))),
        ("identity", np.eye(4)),
        (COV, COV),
    ],
)
def test_a_linear_model_has_the_closed_form_estimate_errors_and_sensitivity(weight, matrix):
    fit = exact(linear, TARGET, PLANE, moment_cov=COV, weight=weight)
    sensitivity = np.linalg.solve(SLOPES.T @ matrix @ SLOPES, SLOPES.T @ matrix)
    assert_allclose(fit.params, sensitivity @ TARGET, rtol=1e-7)
    assert_allclose(fit.sensitivity, sensitivity, atol=1e-10)
    assert_allclose(fit.cov, 2 * sensitivity @ COV @ sensitivity.T)  # 1 + 1/S is 2
    assert_allclose(fit.jacobian, SLOPES, atol=1e-10)
    assert_allclose(fit.weight, matrix, atol=1e-10)
    # Newey's (1985) statistic for any weight
    gaps, annihilator = TARGET - linear(*fit.params), np.eye(4) - SLOPES @ sensitivity
    assert_allclose(
        fit.j.stat, gaps @ np.linalg.pinv(2 * annihilator @ COV @ annihilator.T, 1e-10) @ gaps, rtol=1e-6
    )
    assert fit.j.df == 2


def test_it_matches_generalised_least_squares_in_statsmodels():
    from statsmodels.regression.linear_model import GLS

    fit, peer = exact(linear, TARGET, PLANE, moment_cov=COV), GLS(TARGET, SLOPES, sigma=2 * COV).fit()
    assert_allclose(fit.params, peer.params, rtol=1e-7)
    assert_allclose(fit.cov, peer.normalized_cov_params)
    assert_allclose([fit.j.stat, fit.objective], peer.ssr)


def test_simulation_noise_adds_one_over_s_and_less_from_larger_panels():
    def simulate(params, rng, rows):
        return pd.DataFrame({"y": params["mean"] + rng.standard_normal(rows)})

    data = simulate({"mean": 1}, np.random.default_rng(0), 400)
    for rows, factor in [(400, 1 + 1 / 4), (4000, 1 + 1 / 40)]:
        options = {
            "simulations": 4,
            "moment_cov": [[1 / 400]],
            "simulate_options": {"rows": rows},
            "starts": 1,
        }
        fit = indirect_inference(simulate, data, pd.DataFrame.mean, {"mean": (-3, 3)}, **options)
        assert_allclose(fit.cov.iloc[0, 0], factor / 400)
        assert_allclose(fit.moments["model"], data["y"].mean())


def test_the_within_bias_is_removed_as_nickells_formula_says():
    data = Dynamic().simulate(firms=4000, seed=3)
    fit = indirect_inference(Dynamic(rho=0.2), data, [WITHIN], RHO, simulations=10, draws=50, starts=1)

    def within_limit(rho, periods=5):  # Nickell (1981), equation 17
        tail = 1 - (1 - rho**periods) / (periods * (1 - rho))
        return rho - (1 + rho) / (periods - 1) * tail / (1 - 2 * rho * tail / ((1 - rho) * (periods - 1)))

    within = WITHIN.fit(data)
    inverted = optimize.brentq(lambda rho: within_limit(rho) - within.params.iloc[0], 0, 0.95)
    assert abs(fit.params["rho"] - inverted) < fit.std_errors["rho"]  # they differ by simulation noise alone
    assert abs(fit.params["rho"] - 0.6) < 2 * fit.std_errors["rho"] < 0.04
    assert fit.model == Dynamic(rho=fit.params["rho"])
    assert fit.nobs + fit.dropped.sum() == len(data)


def test_the_j_test_rejects_a_wrong_model():
    data = Dynamic(sigma=1.3).simulate(firms=500)
    assert indirect_inference(Dynamic(), data, [WITHIN, spread], RHO, **QUICK).j.pvalue < 1e-4


# The covariance of the moments


def test_the_bootstrap_is_joint_and_is_the_librarys_own():
    def mean_and_slope(panel):
        return {"mean": panel["y"].mean(), "slope": WITHIN.fit(panel).params.iloc[0]}

    with pytest.warns(pt.PanelWarning, match="has rank 2"):
        fit = indirect_inference(Dynamic(), DATA, [WITHIN, mean_and_slope], RHO, **QUICK)
    own = pt.bootstrap(WITHIN, DATA, draws=20).cov.iloc[0, 0]
    assert_allclose(fit.moment_cov.loc[["L1.y", "slope"], ["L1.y", "slope"]], own)
    assert fit.j.df == 1


def test_clusters_and_blocks_see_the_shocks_that_firms_share():
    rng = np.random.default_rng(0)
    by_year = np.convolve(rng.standard_normal(402), np.ones(3), "valid")  # its long-run variance is 9
    data = balanced_panel({"y": by_year[None] + np.zeros((20, 1)), "group": np.arange(20)[:, None] // 2})
    data["x"] = rng.standard_normal(10)[data["group"]]

    def variance(column, **options):
        def simulate(params, rng):
            return data.assign(y=params["mean"], x=params["mean"])

        options = {"draws": 100, "simulations": 1, "starts": 1} | options
        fit = indirect_inference(
            simulate, data, lambda panel: panel[column].mean(), {"mean": (-3, 3)}, **options
        )
        return fit.moment_cov.iloc[0, 0]

    assert_allclose(variance("y", block=20), 9 / 400, rtol=0.45)
    assert_allclose(variance("y", block=1), by_year.var() / 400, rtol=0.25)
    assert_allclose(variance("x", cluster="group"), data["x"].var() / 10, rtol=0.25)
    with pytest.raises(pt.PanelError, match="no sampling variance.*block="):
        variance("y", draws=5)


def test_one_time_series_is_drawn_in_blocks():
    def simulate(params, rng):
        return Dynamic(params["rho"]).simulate(1, 300, rng.integers(10**9)).loc[0]

    series, spec = simulate({"rho": 0.5}, np.random.default_rng(0)), lambda one: one["y"].autocorr()
    fit = indirect_inference(simulate, series, spec, RHO, time="year", block=30, **QUICK)
    assert abs(fit.params["rho"] - 0.5) < 2 * fit.std_errors["rho"] < 0.2
    with pytest.raises(pt.PanelError, match="Give block="):
        indirect_inference(simulate, series, spec, RHO, time="year", **QUICK)


# The shape of simulated panels


def gappy_data():
    data = DATA.sample(frac=0.8, random_state=0).reset_index().rename(columns={"firm": "id", "year": "date"})
    data["id"], data["date"] = (
        data["id"].map("f{:03}".format),
        pd.to_datetime((2001 + data["date"]).astype(str)),
    )
    data.loc[::7, "y"] = np.nan
    return data


def test_simulated_panels_have_the_datas_rows_labels_and_missing_values():
    data, seen = gappy_data(), []
    kept = data.copy()

    def watch(panel):
        seen.append(panel.copy())
        panel["y"] *= 2  # a function may write to its panel
        return {"sd": panel.groupby("id")["y"].std().mean()}

    spec = pt.feols("y ~ L(y) | id", entity="id", time="date")
    fit = indirect_inference(Dynamic(), data, [watch, spec], RHO, **QUICK)
    in_order = data.sort_values(["id", "date"], ignore_index=True)
    for panel in (seen[-1], fit.simulate(seed=5)):
        assert panel[["id", "date"]].equals(in_order[["id", "date"]])
        assert panel["y"].isna().equals(in_order["y"].isna())
    assert data.equals(kept)
    assert_allclose(fit.moments.loc["L1.y", "data"], spec.fit(data).params.iloc[0])


@pytest.mark.parametrize("flat_model", [False, True])
def test_a_function_can_group_by_the_index_in_every_panel(flat_model):
    def simulate(params, rng):
        panel = Dynamic(params["rho"]).simulate(seed=rng.integers(10**9))
        return panel.reset_index() if flat_model else panel

    def moment(panel):
        assert panel.columns.tolist() == ["y"]
        return panel.groupby("firm")["y"].diff().std()

    for options in ({}, {"block": 2}):
        assert indirect_inference(simulate, DATA, [WITHIN, moment], RHO, **QUICK, **options).nfailed == 0


def test_other_sizes_copy_the_pattern_and_it_can_be_switched_off():
    data, options = DATA.sample(frac=0.8, random_state=0), {"moment_cov": [[0.001]], **QUICK}
    larger = indirect_inference(Dynamic(), data, WITHIN, RHO, simulate_options={"firms": 300}, **options)
    assert larger.simulate().groupby("year").size().equals(3 * data.groupby("year").size())
    assert (
        len(indirect_inference(Dynamic(), data, WITHIN, RHO, match_rows=False, **options).simulate()) == 600
    )
    with pytest.warns(pt.PanelWarning, match="have 5 periods and the data 6"):
        indirect_inference(Dynamic(), data, WITHIN, RHO, simulate_options={"periods": 5}, **options)


def test_a_model_with_entry_and_exit_keeps_its_own_rows():
    @dataclass(frozen=True)
    class Turnover(Dynamic):
        entry_and_exit: ClassVar[bool] = True

        def simulate(self, firms=150, periods=20, seed=0):
            return super().simulate(firms, periods, seed).query("year >= firm % 3")

    data = DATA.rename_axis(["plant", "t"])
    panel = indirect_inference(Turnover(), data, pt.feols("y ~ L(y) | plant"), RHO, **QUICK).simulate()
    assert panel.index.names == ["plant", "t"]
    assert panel.groupby("t").size().tolist() == [50, 100, 150, 150, 150, 150]


def test_row_order_labels_and_units_do_not_move_the_estimate():
    both = {**RHO, "sigma": (0.2, 3)}
    fit = indirect_inference(Dynamic(), DATA, [WITHIN, spread], both, **QUICK)
    shuffled = DATA.sample(frac=1, random_state=1).rename(lambda firm: 7 * firm + 3, level="firm")
    other = indirect_inference(
        Dynamic(), shuffled, [WITHIN, lambda panel: 1e9 * spread(panel)["sd"]], both, **QUICK
    )
    assert_allclose(other.params, fit.params, rtol=1e-6)
    assert_allclose(other.cov, fit.cov, rtol=1e-5)


# Auxiliaries and published moments


def test_moments_are_chosen_and_named():
    two_lags = pt.feols("y ~ L(y, 1:2) | firm")

    def names(auxiliary):
        return indirect_inference(Dynamic(), DATA, auxiliary, RHO, **QUICK).moments.index.tolist()

    assert names((two_lags, ["L2.y"])) == ["L2.y"]
    assert names([WITHIN, two_lags]) == ["1:L1.y", "2:L1.y", "L2.y"]
    assert names({"short": WITHIN, "long": (two_lags, "L1.y")}) == ["short:L1.y", "long:L1.y"]


def test_published_moments_give_the_answer_of_the_data_behind_them():
    fit = indirect_inference(Dynamic(), DATA, [WITHIN, spread], RHO, **QUICK)
    table, auxiliary = fit.moments["data"].iloc[::-1], [WITHIN, spread, lambda panel: {"unused": np.nan}]
    for cov in (fit.moment_cov, fit.moment_cov.to_numpy()[::-1, ::-1]):  # by label, or in the order typed
        published = indirect_inference(
            Dynamic(), None, auxiliary, RHO, moments=table, moment_cov=cov, **QUICK
        )
        assert_allclose([*published.params, *published.std_errors], [*fit.params, *fit.std_errors])
    with pytest.warns(pt.PanelWarning, match="no standard errors"):
        calibrated = exact(linear, TARGET, PLANE, moment_cov=None, weight="identity")
    assert calibrated.std_errors.isna().all()
    assert "Data" in str(calibrated)
    assert calibrated.plot().axes[0].get_xlabel() == "Model less data"


def test_it_is_a_specification_like_any_other():
    spec = indirect_inference(
        Dynamic(), auxiliary=[WITHIN, lambda panel: spread(panel)], estimate=RHO, **QUICK
    )
    fit = pickle.loads(pickle.dumps(spec)).fit(DATA)
    assert hash(spec) == hash(replace(spec))
    restored = pickle.loads(pickle.dumps(fit))
    assert restored.profile("rho", [0.5]).equals(fit.profile("rho", [0.5]))
    halves = pt.split(spec, DATA.assign(odd=DATA.index.get_level_values("firm") % 2), by="odd")
    assert "rho" in str(halves)


# The search


@pytest.mark.parametrize(
    "optimizer",
    [
        "least_squares",
        "nelder-mead",
        "powell",
        "l-bfgs-b",
        "differential_evolution",
        lambda objective, start, bounds: optimize.minimize(
            objective, start, method="Nelder-Mead", bounds=bounds
        ),
    ],
)
def test_every_optimizer_goes_around_points_where_the_model_fails(optimizer):
    def moments(a, b):
        if a > 2.2:
            raise np.linalg.LinAlgError("no equilibrium")
        return [np.exp(a), a * b, np.nan if b < 0.2 else b]

    with pytest.warns(pt.PanelWarning, match="The model failed at"):
        fit = exact(
            moments, [np.e, 2, 2], {"a": (0, 5), "b": (0, 3)}, optimizer=optimizer
        )  # the start fails too
    assert_allclose(fit.params, [1, 2], atol=3e-3)
    assert 0 < fit.nfailed < fit.nevaluations


def test_more_starts_and_the_global_search_leave_a_local_minimum():
    def waves(a):
        return [np.sin(3 * a), 0.3 * a]

    problem = waves, waves(1.0), {"a": (0, 6)}
    assert exact(*problem, start={"a": 5}).params["a"] > 4
    assert_allclose(exact(*problem, start={"a": 5}, starts=6).params, 1, atol=1e-6)
    assert_allclose(exact(*problem, start={"a": 5}, optimizer="differential_evolution").params, 1, atol=0.01)


def test_a_rough_objective_needs_the_global_search_and_a_long_step():
    def stairs(a):
        return [np.floor(20 * a) / 20]

    fit = exact(stairs, [2.0], {"a": (0, 3)}, optimizer="differential_evolution", step=0.2)
    assert 2 <= fit.params["a"] < 2.05
    assert_allclose(fit.jacobian, 1, atol=0.07)


@pytest.mark.parametrize("bounds", [(0, 1e4), (1.999, 2.001), (-1e3, 2.5)])
def test_the_width_of_the_bounds_hardly_matters(bounds):
    fit = exact(
        lambda a: [a + np.arctan(a)], [2 + np.arctan(2)], {"a": bounds}, moment_cov=[[1e-10]], step=0.002
    )
    assert_allclose(fit.params, 2, rtol=1e-5)
    assert_allclose(fit.jacobian, 1.2, rtol=1e-3)


@pytest.mark.parametrize(
    ("function", "target", "bounds", "doubt"),
    [
        (lambda a: [a], [2], {"a": (0, 1)}, "'a' is on its upper bound of 1"),
        (lambda a: [a], [-2], {"a": (0, 1)}, "'a' is on its lower bound of 0"),
        (lambda a: [1.0], [1], {"a": (0, 1)}, "Not identified: 'a'"),
        (lambda a: [1e-3 * a], [3e-4], {"a": (0, 1)}, "Barely identified: 'a'"),
        (
            lambda a: [a + 5 * (a > 0.505)],
            [0.5],
            {"a": (0, 1)},
            "symmetric intervals may mislead",
        ),
        (lambda a: [a**2], [4], {"a": (-3, 4)}, "Another search ended far away"),
        (lambda a: [np.cos(a)], [-2], {"a": (1, 4)}, "they are not matched"),
    ],
)
def test_doubtful_estimates_say_so(function, target, bounds, doubt):
    with pytest.warns(pt.PanelWarning) as caught:
        fit = exact(function, target, bounds, starts=4)
    assert any(doubt in str(warning.message) for warning in caught)
    assert any(doubt in note for note in fit.summary().notes)


def test_parameters_that_offset_each_other_have_no_errors_but_the_rest_do():
    bounds = {"a": (0, 3), "b": (0, 3), "c": (0, 3)}
    with pytest.warns(pt.PanelWarning, match=r"Not identified: 'a', 'b'\."):
        fit = exact(lambda a, b, c: [np.exp(a + b), a + b, c], [np.exp(2), 2, 1], bounds, start={"a": 0.4})
    assert fit.std_errors[["a", "b"]].isna().all()
    assert_allclose(fit.std_errors["c"], np.sqrt(0.02))
    assert fit.j.df == 1


def test_a_model_that_ignores_its_generator_is_caught():
    def fresh(params, rng):
        return Dynamic(params["rho"]).simulate(seed=None)

    with pytest.raises(pt.PanelError, match="one seed gave different moments"):
        indirect_inference(fresh, DATA, WITHIN, RHO, **QUICK)
    with pytest.warns(pt.PanelWarning, match="different seeds give the same"):
        indirect_inference(
            lambda params, rng: Dynamic(params["rho"]).simulate(seed=1), DATA, WITHIN, RHO, **QUICK
        )


# The result


def test_profiles_are_the_slice_and_the_likelihood_ratio():
    fit = exact(linear, TARGET, PLANE, moment_cov=COV)
    sliced, concentrated = fit.profile("a", 3), fit.profile("a", 3, reoptimize=True)
    assert_allclose(concentrated["objective"] - fit.j.stat, [9, 0, 9], atol=1e-6)  # three errors out
    assert_allclose(
        sliced["objective"].iloc[0] - fit.j.stat, 9 * fit.cov.iloc[0, 0] * np.linalg.inv(fit.cov)[0, 0]
    )
    assert_allclose(fit.profile("b", [0.0]).iloc[0, 1:], linear(fit.params["a"], 0))
    with pytest.raises(pt.PanelError, match="no estimated parameter 'c'"):
        fit.profile("c")


def test_tables_and_plots_show_the_moments():
    fit, other = (
        exact(linear, TARGET, PLANE, moment_cov=COV, weight=weight) for weight in ("optimal", "identity")
    )
    assert r"100\% \& more & 1.1000" in fit.moment_table(labels={"m0": "100% & more"}).to_latex()
    assert "J test" in str(pt.table([fit, other]))
    ax = fit.plot(compare={"Identity": other}, label="Optimal").axes[0]
    assert_allclose(ax.lines[1].get_xdata(), (linear(*fit.params) - TARGET) / np.sqrt(2 * np.diag(COV)))
    assert_allclose(ax.lines[2].get_xdata(), other.moments["stat"])
    assert [ax.get_xlabel() for ax in fit.plot_profiles(values=3, labels={"b": "beta"}).axes] == ["a", "beta"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": Dynamic}, "Pass an instance"),
        ({"model": "dynamic"}, "must be a dataclass with a solve"),
        ({"model": lambda params, rng: np.zeros(3)}, "must simulate a DataFrame"),
        ({"model": lambda params, rng: DATA.rename(columns={"y": "x"})}, "At the start: .*'y'"),
        ({"estimate": {"rh": (0, 1)}}, "Did you mean 'rho'"),
        ({"estimate": {"rho": (1, 0)}}, "upper bound of 'rho'"),
        ({"estimate": {"rho": (0, np.inf)}}, "upper bound of 'rho'"),
        ({"estimate": {"rho": 0.5}}, "two bounds"),
        ({"estimate": ["rho"]}, "must be a dict"),
        ({"estimate": None}, "names no parameter"),
        ({"estimate": {**RHO, "sigma": (1, 2)}}, "at least as many moments"),
        (
            {"data": DATA.reset_index(), "auxiliary": pd.DataFrame.mean},
            "needs to know each row's entity and time",
        ),
        ({"auxiliary": []}, "auxiliary is empty"),
        ({"auxiliary": ["y ~ L(y)"]}, "is a str"),
        ({"auxiliary": [(WITHIN, ["L.y"])]}, "Did you mean 'L1.y'"),
        ({"auxiliary": [lambda panel: {"m": np.nan}]}, "moment 'm' on the data"),
        ({"auxiliary": [pt.feols("y ~ L(y)", entity="id")], "entity": "firm"}, "named as 'firm', 'id'"),
        ({"weight": "best"}, "not an option"),
        ({"weight": np.eye(2)}, "has 2 rows"),
        ({"moment_cov": [[-1.0]]}, "positive semidefinite"),
        ({"moment_cov": [0.1, 0.2]}, "square matrix"),
        ({"moments": {"L1.y": 0.2}, "weight": "identity"}, "not both"),
        ({"data": None, "moments": {"L1.y": 0.2}}, "needs the covariance"),
        ({"data": None, "moments": {"L.y": 0.2}, "weight": "identity"}, "Did you mean 'L1.y'"),
        ({"start": {"rho": 2}}, "start of 'rho'"),
        ({"optimizer": "newton"}, "not an option"),
        ({"optimizer": lambda objective, start, bounds: [7.0]}, "within the bounds"),
        ({"simulations": 0}, "at least 1"),
        ({"draws": 3}, "Raise draws"),
        ({"block": 4}, "over half"),
        ({"block": 2, "cluster": "firm"}, "one of them"),
        ({"simulate_options": {"seed": 1}}, "Pass seed="),
    ],
)
def test_bad_input_is_refused_with_its_cause(change, message):
    arguments = {"model": Dynamic(), "data": DATA, "auxiliary": [WITHIN], "estimate": RHO, **QUICK}
    with pytest.raises(pt.PanelError, match=message):
        indirect_inference(**arguments | change)


# Through the library's other tools


def test_in_a_bootstrap_a_function_finds_the_keys_where_the_data_has_them():
    def by_name(panel):
        return {"sd": panel["y"].groupby("firm").diff().std()}

    found = []
    for function, data, keys in [
        (by_name, DATA, {}),
        (
            lambda panel: by_name(panel.set_index("firm")),
            DATA.reset_index(),
            {"entity": "firm", "time": "year"},
        ),
    ]:
        spec = indirect_inference(Dynamic(), None, function, {"sigma": (0.2, 3)}, **QUICK, **keys)
        found.append(pt.bootstrap(spec, data, draws=3, n_jobs=1).std_errors)
    assert found[0].item() > 0
    assert_allclose(*found)


def test_a_subset_that_simulated_panels_cannot_follow_is_refused():
    data = DATA.assign(sector=DATA.index.get_level_values("firm") % 2).rename(
        lambda t: t + 1976, level="year"
    )
    with pytest.raises(pt.PanelError, match="no column 'sector'.*data.query"):
        indirect_inference(Dynamic(), data, WITHIN, RHO, subset="sector == 1", **QUICK)
    with pytest.raises(pt.PanelError, match="numbers its own.*data.query"):
        indirect_inference(Dynamic(), data, WITHIN, RHO, subset="year <= 1980", match_rows=False, **QUICK)
    assert indirect_inference(Dynamic(), data, WITHIN, RHO, subset="year <= 1980", **QUICK).nobs == 400


def test_a_split_refuses_one_checkpoint_for_all_groups(tmp_path):
    spec = indirect_inference(Dynamic(), None, WITHIN, RHO, checkpoint=tmp_path / "run.json", **QUICK)
    with pytest.raises(pt.PanelError, match="its own file"):
        pt.split(spec, DATA.assign(odd=DATA.index.get_level_values("firm") % 2), by="odd")
    assert not list(tmp_path.iterdir())


def test_a_profile_shows_progress_as_its_fit_did(capsys):
    for progress in (True, False):
        fit = indirect_inference(Dynamic(), DATA, WITHIN, RHO, progress=progress, **QUICK)
        fit.profile("rho", 3)
        assert ("profile of rho" in capsys.readouterr().err) == progress
