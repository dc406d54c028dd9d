"""The entrepreneurs model: its optimality conditions, a brute-force solution, and the paper's figures."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import paneltools as pt
from paneltools.structural import indirect_inference, models
from paneltools.structural.models.entrepreneurs.shocks import equal_bins, macro_chain

COARSE = models.Entrepreneurs(wealth_points=50, e_points=2, r_points=2)
WEALTH = np.geomspace(1, 2e5, 61)


@cache
def solved(**changes):
    return replace(COARSE, **changes).solve()


@cache
def plants(**changes):
    return solved(**changes).simulate(firms=100, periods=20, burn_in=15)


def marginal_product(panel):
    return COARSE.eta2 * (panel["revenue"] - panel["cost"]) / panel["assets"] - COARSE.delta


# The exogenous processes


def test_shock_states_are_those_of_the_papers_figure_3():
    assert_allclose(solved().nu_grid, [-1.3937, -0.6345, -0.1971, 0.1971, 0.6345, 1.3937], atol=0.002)


def test_shock_transitions_are_bivariate_normal_probabilities():
    edges = np.clip(special.ndtri(np.arange(7) / 6), -9, 9)
    normal = stats.multivariate_normal(cov=[[1, 0.893], [0.893, 1]])
    below = normal.cdf(np.stack(np.meshgrid(edges, edges), axis=-1))
    assert_allclose(equal_bins(6, 0.893, 0.418)[1], 6 * np.diff(np.diff(below), axis=0), atol=2e-4)


def test_macro_chain_has_the_papers_rates_by_regime_and_the_yearly_persistence():
    chain = macro_chain(COARSE.macro_system, 10, 10, 4)
    by_regime = [
        np.average(chain.r[rows], weights=chain.stationary[rows]) for rows in (~chain.high, chain.high)
    ]
    assert_allclose(by_regime, [0.08, 0.16], atol=0.01)  # Table 5
    gap = chain.e - chain.e @ chain.stationary
    persistence = (chain.stationary * gap) @ chain.transition @ gap / (chain.stationary @ gap**2)
    assert persistence == pytest.approx(
        COARSE.macro_system.simulate(30_000, seed=1)["e"].autocorr(4), abs=0.04
    )


def test_volatility_scales_the_macro_states_around_unchanged_means():
    full, half = solved().macro_states, solved(volatility=0.5).macro_states
    for name in "er":
        mean = full[name] @ full["probability"]
        assert_allclose(half[name] - mean, (full[name] - mean) / 2)


def test_a_fitted_threshold_var_and_its_system_are_the_same_macro():
    fit = pt.threshold_var("r + e", COARSE.macro_system.simulate(2000), threshold="r")
    model = replace(COARSE, macro=fit)
    assert model == replace(COARSE, macro=fit.system) == pickle.loads(pickle.dumps(model))
    assert_allclose(model.solve().macro_states[["e", "r"]], solved().macro_states[["e", "r"]], rtol=0.1)


def test_the_shifted_argentine_process_moves_e_alone_and_a_quarter_of_its_volatility_keeps_capital_costly():
    printed, shifted = (
        replace(COARSE, macro=name).macro_system for name in ("argentina", "argentina_shifted")
    )
    gaps = shifted.simulate(300, seed=3)[["e", "r"]] - printed.simulate(300, seed=3)[["e", "r"]]
    assert_allclose(gaps, np.tile([gaps["e"].mean(), 0], (300, 1)), atol=1e-6)
    with pytest.warns(pt.PanelWarning, match="more assets than max_wealth"):  # capital is still nearly free
        states = (
            replace(COARSE, macro="argentina_shifted", volatility=0.25, theta=0, r_points=6)
            .solve()
            .macro_states
        )
    assert_allclose(states["probability"] @ states[["e", "r"]], [4.11, 0.10], atol=0.01)  # Table 7
    assert states["r"].min() > -COARSE.delta


def test_argentina_warns_that_loans_can_be_free():
    with pytest.warns(pt.PanelWarning, match="lending rate is below -delta"):
        solution = replace(COARSE, macro="argentina", theta=0.0, r_points=4).solve()
    states = solution.macro_states
    assert states["r"] @ states["probability"] == pytest.approx(0.10, abs=0.01)  # Table 7
    with pytest.warns(pt.PanelWarning, match="depend on that limit"):
        solution.simulate(firms=20, periods=20)


# The households' problem


@pytest.mark.parametrize("risk_aversion", [0.7, 1.0, 1 + 1e-12, 1.85])
def test_without_ideas_or_income_saving_has_its_closed_form(risk_aversion):
    changes = {"idea_prob": 0.0, "income": 0.0, "volatility": 0.0, "e_points": 1, "r_points": 1}
    solution = solved(risk_aversion=risk_aversion, fixed_cost=1e8, tolerance=1e-8, **changes)
    policy = solution.policy(WEALTH)
    assert not policy["operates"].any()
    gross = 1 + solution.macro_states["r"].iloc[0] - COARSE.spread
    wealth = policy.index.get_level_values("wealth")
    assert_allclose(policy["saving"], (COARSE.beta * gross) ** (1 / risk_aversion) * wealth, rtol=1e-6)


def brute_force(model, e, r, nu, transition, wealth):
    """V_N (wealth,) and V_I (shock, wealth), by searching grids of assets and saving in units of utility."""
    power = 1 - model.risk_aversion
    cash, assets = np.geomspace(0.01, 3 * wealth[-1], 700), np.geomspace(20, wealth[-1], 1000)
    spent = cash[:, None] - wealth
    utility = np.where(spent > 0, np.abs(spent) ** power / power, -np.inf)
    revenue = (
        np.exp(model.eta0 + model.eta1 * e + nu[:, None, None]) * (assets / model.asset_ratio) ** model.eta2
    )
    deposits = wealth[:, None] - assets
    owner = (
        wealth[:, None] + model.income + (1 - model.tau) * revenue - model.delta * assets - model.fixed_cost
    )
    owner += np.where(deposits > 0, r - model.spread, r) * deposits  # (shock, wealth, assets)

    def value_of(levels, future):
        return np.interp(levels, cash, (utility + model.beta * future).max(axis=1), left=-1e9)

    outside = np.zeros(len(wealth))
    incumbent, with_idea = np.zeros((len(nu), len(wealth))), outside
    for theta in [0.0] * 15 + [model.theta] * 45:
        future = model.idea_prob * with_idea + (1 - model.idea_prob) * outside
        outside = value_of(model.income + (1 + r - model.spread) * wealth, future)
        default, best = np.interp(theta * assets, wealth, outside), []
        for levels, future in zip(owner, transition @ incumbent, strict=True):
            values = value_of([levels, levels - model.entry_cost], future)
            best.append(np.maximum(np.where(values >= default, values, -np.inf).max(axis=2), outside))
        incumbent, with_idea = np.array(best)[:, 0], np.array(best)[:, 1].mean(axis=0)
    return [((1 - model.beta) * power * value) ** (1 / power) for value in (outside, incumbent)]


def test_values_agree_with_a_brute_force_search():
    solution = solved(e_points=1, r_points=1, nu_points=3, wealth_points=300, beta=0.8)
    model, state = solution.model, solution.macro_states.iloc[0]
    wealth = 10 * np.expm1(np.linspace(0, np.log(1e4), 400))
    outside, incumbent = brute_force(model, state["e"], state["r"], *equal_bins(3, 0.893, 0.418), wealth)
    policy = solution.policy(wealth)
    assert policy["rationed"].mean() > 0.2
    assert_allclose(policy["outside_value"].iloc[:400], outside, rtol=0.01)
    assert_allclose(policy["value"], incumbent.ravel(), rtol=0.01)


@pytest.mark.parametrize("entrant", [False, True])
@pytest.mark.parametrize("changes", [{}, {"idea_prob": 0.896}, {"theta": 1.0, "risk_aversion": 1.0}])
def test_no_borrower_prefers_default_and_the_rationed_are_indifferent(changes, entrant):
    owners = solved(**changes).policy(WEALTH, entrant=entrant).query("operates")
    assert (owners["value"] >= owners["default_value"]).all()
    rationed = owners[owners["rationed"] & (owners["assets"] > owners.index.get_level_values("wealth"))]
    assert len(rationed) > 50
    assert_allclose(rationed["value"], rationed["default_value"], rtol=1e-6)


def test_simulated_borrowers_follow_the_policy_and_repay():
    solution, panel = solved(), plants()
    for entrant in (False, True):
        rows = panel[(panel["debt"] > 0) & (panel["entry"] == entrant)].sample(100, random_state=0)
        states = pd.MultiIndex.from_frame(solution.macro_states[["e", "r"]]).get_indexer(
            rows.set_index(["e", "r"]).index
        )
        policy = solution.policy(rows["wealth"].unique(), entrant=entrant)
        policy = policy.reindex(pd.MultiIndex.from_arrays([states, rows["nu"], rows["wealth"]]))
        assert_allclose(policy[["assets", "consumption"]], rows[["assets", "consumption"]])
        assert (policy["value"] >= policy["default_value"]).all()


def test_with_perfect_enforcement_nobody_is_rationed_and_capital_earns_its_cost():
    panel = plants(theta=0.0)
    assert not panel["rationed"].any()
    excess = marginal_product(panel) - panel["r"]
    side = np.sign(panel["assets"] - panel["wealth"])
    assert side.value_counts().min() > 100
    assert_allclose(excess[side > 0], 0, atol=1e-12)
    assert_allclose(excess[side < 0], -COARSE.spread)
    assert excess[side == 0].between(-COARSE.spread, 0).all()


def test_rationed_firms_alone_earn_more_than_the_lending_rate():
    panel = plants()
    assert panel["rationed"].mean() > 0.1
    assert_array_equal(marginal_product(panel) > panel["r"] + 1e-12, panel["rationed"])


def test_without_frictions_assets_do_not_depend_on_wealth():
    sizes = plants(theta=0.0, spread=0.0).groupby(["e", "r", "nu"])["assets"]
    assert (sizes.min() == sizes.max()).all()


def test_without_an_entry_cost_entering_and_staying_follow_one_rule():
    free = solved(entry_cost=0.0)
    pd.testing.assert_frame_equal(free.policy(WEALTH), free.policy(WEALTH, entrant=True))
    assert solved().policy(WEALTH)["operates"].sum() > solved().policy(WEALTH, entrant=True)["operates"].sum()


def test_values_rise_with_wealth_the_shock_and_enforcement():
    policy = solved().policy(WEALTH)
    value, outside = (policy[name].to_numpy().reshape(4, 6, -1) for name in ("value", "outside_value"))
    assert (value >= outside).all()
    assert (np.diff(value, axis=2) > 0).all() and (np.diff(outside, axis=2) > 0).all()
    assert (np.diff(value, axis=1) >= 0).all()
    assert (solved(theta=0.0).policy(WEALTH)["value"] >= policy["value"]).all()


def test_euler_errors_are_small_and_fall_on_a_finer_grid():
    coarse, fine = solved().accuracy, solved(wealth_points=200).accuracy
    assert fine["bellman_error"] < COARSE.tolerance
    assert fine["euler_error_mean"] < min(0.003, coarse["euler_error_mean"] / 2)


def test_the_unit_of_money_does_not_matter():
    money = {
        name: 1e3 * getattr(COARSE, name)
        for name in ("income", "fixed_cost", "entry_cost", "wealth_mean", "max_wealth")
    }
    pesos = plants(
        eta0=COARSE.eta0 + (1 - COARSE.eta2) * np.log(1e3), wealth_var=1e6 * COARSE.wealth_var, **money
    )
    columns = ["assets", "wealth", "consumption"]
    assert_allclose(pesos[columns], 1e3 * plants()[columns], rtol=1e-5)


def test_a_start_cannot_select_another_equilibrium():
    pd.testing.assert_frame_equal(COARSE.solve(start=solved(theta=0.0)).policy(), solved().policy())


# The panel


def test_every_row_obeys_the_budget():
    panel = plants()
    deposits = panel["wealth"] - panel["assets"]
    earned = panel["profit"] + (panel["r"] - COARSE.spread * (deposits > 0)) * deposits
    left = panel["wealth"] + COARSE.income + earned - COARSE.fixed_cost - COARSE.entry_cost * panel["entry"]
    following = panel["wealth"].groupby("firm").shift(-1).dropna()
    assert_allclose((left - panel["consumption"])[following.index], following, rtol=1e-9, atol=1e-9)
    assert (panel["consumption"] > 0).all() and (panel["wealth"] >= 0).all()
    assert_allclose((panel["ret"] * panel["wealth"]).dropna(), earned[panel["wealth"] > 0])
    log_revenue = (
        COARSE.eta0 + COARSE.eta1 * panel["e"] + COARSE.eta2 * np.log(panel["capital"]) + panel["nu"]
    )
    assert_allclose(np.log(panel["revenue"]), log_revenue)


def test_firms_are_last_years_plus_entrants_less_leavers():
    panel = plants()
    years = panel.groupby("year").agg(firms=("age", "size"), entry=("entry", "sum"), exit=("exit", "sum"))
    assert (years > 0).all(axis=None)
    assert_array_equal(years["firms"].diff()[1:], (years["entry"] - years["exit"].shift())[1:])
    assert_array_equal(panel["entry"], panel["age"] == 1)
    assert panel.index.is_monotonic_increasing
    assert_array_equal(panel["regime"] == "high", panel["r"] > 0.125)


def test_counterfactuals_share_each_firms_draws():
    base, enforced = plants().align(plants(theta=0.0), join="inner")
    assert len(base) > 0.9 * len(plants())
    pd.testing.assert_frame_equal(base[["nu", "e", "r"]], enforced[["nu", "e", "r"]])
    assert_array_equal(base.loc[base["entry"], "wealth"], enforced.loc[base["entry"], "wealth"])
    again = pickle.loads(pickle.dumps(solved()))
    pd.testing.assert_frame_equal(again.simulate(firms=100, periods=20, burn_in=15), plants())
    assert not again.simulate(firms=100, periods=20, burn_in=15, seed=1).equals(plants())


@pytest.mark.parametrize(("periods", "burn_in"), [(20, 5), (8, 0), (8, 5)])
def test_a_simulation_follows_an_observed_macro_path(periods, burn_in):
    observed = plants().groupby("year")[["e", "r"]].first().rename(lambda year: year + 1980)
    panel = solved().simulate(20, periods, seed=3, burn_in=burn_in, macro=observed + 0.001)
    pd.testing.assert_frame_equal(panel.groupby("year")[["e", "r"]].first(), observed.tail(periods))


# Moments, estimation and counterfactuals


def test_moments_of_a_small_panel_with_a_gap_and_a_loss():
    rows = [
        ("a", 1, 1, 1, 0),
        ("a", 2, 2, 2, 0.5),
        ("a", 3, 4, -1, 0.25),
        ("b", 1, 2, 1, 0),
        ("b", 2, 8, 4, 0),
    ]
    rows += [("c", 2, 4, 2, 1), ("c", 3, 2, 1, 0), ("d", 1, 1, 1, 0), ("d", 3, 8, 4, 0)]
    data = pd.DataFrame(rows, columns=["plant", "t", "capital", "profit", "leverage"]).set_index(
        ["plant", "t"]
    )
    moments, two = COARSE.moments(data), np.log(2)
    assert len(moments) == 23
    assert moments["mean(log_profit)"] == pytest.approx(6 * two / 8)
    assert moments["mean(log_leverage)"] == pytest.approx(-two)
    assert moments["mean(growth)"] == pytest.approx((1 + 1 + 2 - 1) * two / 4)
    assert moments["mean(entrant_log_capital)"] == pytest.approx(2 * two)
    assert moments["mean(entry_rate)"] == moments["mean(exit_rate)"] == pytest.approx(1 / 6)
    assert moments["cov(log_capital, lag_log_capital)"] == pytest.approx(
        np.cov([1, 2, 3, 1], [0, 1, 1, 2])[0, 1] * two**2, abs=1e-12
    )
    assert moments["cov(log_capital, lag_log_profit)"] == pytest.approx(
        np.cov([1, 2, 3, 1], [0, 1, 0, 1])[0, 1] * two**2
    )
    pd.testing.assert_series_equal(COARSE.moments(data.sample(frac=1, random_state=0)), moments)


def test_enforcement_and_the_entry_cost_are_recovered_from_a_simulated_panel():
    truth = replace(COARSE, wealth_points=30, e_points=1, tolerance=1e-3)
    options = {"burn_in": 5, "macro": truth.macro_system.simulate(44).iloc[::4].reset_index(drop=True)}
    fit = indirect_inference(
        replace(truth, theta=0.8, entry_cost=120.0),
        truth.solve().simulate(periods=6, seed=1, **options),
        [truth.moments],
        {"theta": (0.5, 1.0), "entry_cost": (50.0, 400.0)},
        simulations=2,
        weight="diagonal",
        draws=50,
        simulate_options=options,
        starts=1,
        step=0.05,
    )
    assert (abs(fit.params - [truth.theta, truth.entry_cost]) < 2 * fit.std_errors).all()
    assert (fit.std_errors < [0.04, 20]).all()  # so the starting values are well outside the intervals


def test_profit_function_estimates_become_parameters():
    panel = pt.datasets.production_panel(firms=500, design="profit")
    fit = pt.profit_function(
        panel, revenue="revenue", cost="cost", capital="capital", shifters="e", bootstrap=0
    )
    model = COARSE.with_profit_function(fit)
    ours = [model.eta0, model.eta1, model.eta2, np.log(model.tau), model.rho, model.sigma_eps]
    assert_allclose(ours, fit.params[["Intercept", "e", "log_capital", "log_cost_share", "rho", "sigma"]])


@cache
def experiments(idea_prob):
    changes = {"Enforced": {"theta": 0.0}, "Same": {}}
    return replace(COARSE, idea_prob=idea_prob).counterfactuals(changes, firms=60, periods=40, simulations=2)


@pytest.mark.parametrize("idea_prob", [0.104, 0.896])
def test_enforcement_moves_the_industry_as_in_the_papers_table_4(idea_prob):
    table = experiments(idea_prob).statistics
    change = table["Enforced"] - table["Baseline"]
    assert (change[["firms", "log_capital", "ret", "log_leverage"]] > 0).all()
    assert (change[["nu", "wealth_capital_corr"]] < 0).all()
    assert_array_equal(table["Same"], table["Baseline"])


def test_only_the_complement_of_the_printed_idea_probability_gives_the_papers_turnover():
    printed, complement = (experiments(p).statistics["Baseline"] for p in (0.104, 0.896))
    assert printed["entry_rate"] < 0.05
    assert complement["entry_rate"] == pytest.approx(0.10, abs=0.02)


def test_counterfactual_statistics_are_yearly_means_of_the_panel():
    result = COARSE.counterfactuals({}, firms=50, periods=8, burn_in=5, simulations=1, seed=4)
    seed = int(np.random.SeedSequence(4).generate_state(1, np.uint64)[0])
    panel = solved().simulate(50, 8, seed, burn_in=5)
    expected = panel.groupby("year").apply(
        lambda year: pd.Series(
            {
                "firms": len(year),
                "median_ret": year["ret"].median(),
                "weighted_nu": np.average(year["nu"], weights=np.log(year["capital"])),
                "exit_nu": year.loc[year["exit"], "next_nu"].mean(),
                "log_leverage": np.log(year.loc[year["debt"] > 0, "leverage"]).mean(),
                "wealth_capital_corr": np.log(year.query("wealth > 0")[["wealth", "capital"]])
                .corr()
                .iloc[0, 1],
            }
        )
    )
    assert_allclose(result.paths["Baseline"][expected.columns], expected)
    assert_allclose(result.statistics.loc[expected.columns, "Baseline"], expected.mean())
    low = expected[panel.groupby("year")["regime"].first() == "low"]
    assert_allclose(result.by_regime.loc[expected.columns, ("Baseline", "low")], low.mean())


def test_a_narrower_spread_is_a_surprise_that_closes_firms():
    result = COARSE.counterfactuals(
        {"$a$": {"spread": 0.02}}, reform_year=5, firms=60, periods=30, simulations=1
    )
    firms = result.paths.xs("firms", axis=1, level="statistic")
    assert_array_equal(firms["$a$"][:5], firms["Baseline"][:5])
    assert (firms["$a$"][10:] < firms["Baseline"][10:]).all()
    assert_allclose(result.statistics.loc["firms"], firms[5:].mean())
    figure = result.plot("firms")
    assert_array_equal(figure.axes[0].lines[1].get_ydata(), firms["$a$"])
    assert figure.legends[0].get_texts()[1].get_text() == r"\$a\$"


def test_plots_and_summaries_show_the_numbers():
    result = experiments(0.104)
    bars = result.plot(["firms"]).axes[0].patches
    assert_allclose([bar.get_width() for bar in bars], result.statistics.loc["firms"])
    assert "Number of firms" in result.summary().to_latex()
    base, enforced = solved().plot(compare={"Enforced": solved(theta=0.0)}).axes[-1].lines
    assert base.get_ydata()[0] < enforced.get_ydata()[0]
    assert "euler_error_mean" in repr(solved())


# Bad input


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"theta": 1.2}, r"theta must be a number in \[0, 1\]"),
        ({"eta2": 1.0}, "eta2 must be"),
        ({"beta": float("nan")}, "beta must be"),
        ({"entry_cost": -1}, "entry_cost must be"),
        ({"wealth_points": 50.5}, "whole number"),
        ({"wealth_mean": 1e6}, "same money"),
        ({"wealth_points": 5000, "e_points": 30, "r_points": 30, "nu_points": 200}, "GiB"),
        ({"macro": "columbia"}, "Did you mean 'colombia'"),
        ({"macro": pd.DataFrame()}, "a fitted threshold_var"),
        ({"max_iterations": 5}, "did not converge: after 5 rounds"),
        ({"volatility": 50.0}, "deposit rate"),
        ({"eta0": 1000.0}, "eta0"),
        ({"beta": 0.99, "risk_aversion": 0.2, "e_points": 1, "max_iterations": 200}, "did not converge"),
    ],
)
def test_bad_parameters_are_named(changes, message):
    with pytest.raises(pt.PanelError, match=message):
        replace(COARSE, **changes).solve()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solved().simulate(firms=0), "firms must be at least 1"),
        (lambda: solved().simulate(firms=10**7), "GiB"),
        (lambda: solved().simulate(macro=plants()), "indexed by whole years"),
        (lambda: solved().simulate(macro=pd.DataFrame({"e": [4.5], "r": [0.1]})), "too few for periods=100"),
        (lambda: solved().simulate(periods=1, macro=pd.DataFrame({"e": [4.5], "r": [np.nan]})), "missing"),
        (lambda: solved(fixed_cost=1e8, theta=0.0).simulate(10, 3), "No household runs a firm"),
        (lambda: solved().policy(-1), "not negative"),
        (lambda: solved().plot("debt"), "not an option"),
        (lambda: COARSE.moments(plants().drop(columns="profit")), "no column 'profit'"),
        (lambda: COARSE.moments(plants().query("year == 3")), "two periods in a row"),
        (lambda: COARSE.with_profit_function(plants()), "result of profit_function"),
        (lambda: COARSE.counterfactuals({"theta": 0.0}), "names each economy"),
        (lambda: COARSE.counterfactuals({"x": {"teta": 0.0}}), "Did you mean 'theta'"),
        (lambda: COARSE.counterfactuals({"x": {"macro": "argentina"}}, reform_year=3), "a reform cannot"),
        (lambda: COARSE.counterfactuals({"x": {"max_iterations": 2}}), "'x'.*did not converge"),
    ],
)
def test_bad_calls_are_named(call, message):
    with pytest.raises(pt.PanelError, match=message):
        call()


def test_doubtful_grids_and_paths_warn():
    with pytest.warns(pt.PanelWarning, match="more assets than max_wealth"):
        assert "Warning" in repr(replace(COARSE, max_wealth=5e3, theta=0.0).solve())
    with pytest.warns(pt.PanelWarning, match="far outside"):
        solved().simulate(10, 1, macro=pd.DataFrame({"e": [4.5], "r": [12.0]}))


# Welfare


def test_a_savers_welfare_by_regime_has_its_closed_form():
    model = replace(COARSE, fixed_cost=1e9, idea_prob=0.0, income=0.0, theta=0.0, tolerance=1e-7)
    chain, gamma = macro_chain(model.macro_system, 2, 2, 4), model.risk_aversion
    # Utility is weight * wealth^(1 - gamma) / (1 - gamma), with a weight for each macro state.
    weight, growth = np.ones(len(chain.r)), (1 + chain.r - model.spread) ** (1 - gamma)
    for _ in range(1000):
        weight = growth * (1 + (model.beta * chain.transition @ weight) ** (1 / gamma)) ** gamma
    welfare = model.solve().welfare(500.0)
    for name, rows in {"low": ~chain.high, "high": chain.high, "overall": chain.stationary > 0}.items():
        mean = np.average(weight[rows], weights=chain.stationary[rows])
        assert_allclose(welfare[name], 500 * ((1 - model.beta) * mean) ** (1 / (1 - gamma)), rtol=1e-5)


def test_regimes_matter_only_through_their_rates():
    assert_allclose(solved(volatility=0.0).welfare([50, 5000])["gain"], 0, atol=1e-8)
    with pytest.raises(pt.PanelError, match="r_points"):
        solved(r_points=1).welfare()


def test_low_rates_help_poor_productive_owners_and_more_so_with_enforcement():
    weak, strong = (solved(theta=theta).welfare([50, 1e5]) for theta in (0.97, 0.0))
    best, worst = solved().nu_grid[[-1, 0]]
    assert strong["gain"][best, 50] > weak["gain"][best, 50] > 0 > weak["gain"][worst, 1e5]
    assert (strong["overall"] >= weak["overall"] * (1 - 1e-3)).all()
    first, second = solved().plot_welfare([50, 1e5], other=solved(theta=0.0)).axes
    assert_allclose(first.lines[-1].get_ydata(), weak["gain"][best])
    assert_allclose(second.lines[-1].get_ydata(), (strong - weak)["gain"][best])
    with pytest.raises(pt.PanelError, match="same rho"):
        solved().plot_welfare(other=solved(nu_points=4))
