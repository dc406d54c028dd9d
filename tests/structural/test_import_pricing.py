"""ImportPricing against closed forms, an independent solution without risk, its own equations and the paper."""

import pickle
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from paneltools import PanelError, PanelWarning, feols
from paneltools.structural import indirect_inference
from paneltools.structural.models import ImportPricing

pytestmark = pytest.mark.filterwarnings("error")

COARSE = ImportPricing(
    kappa=0.13, fx_share=0.33, productivity_points=7, capital_points=36, wealth_points=120, reserve_points=24
)
RISKLESS = ImportPricing(
    sigma_z=0.0, productivity_points=1, capital_points=120, wealth_points=300, reserve_points=60
)
STATES = ("fx_share", "z", "capital", "cash", "debt")
TINY = replace(COARSE, productivity_points=3, sigma_z=0.05, capital_points=24, wealth_points=30)


@pytest.fixture(scope="module")
def solution():
    return COARSE.solve()


@pytest.fixture(scope="module")
def path(solution):
    return solution.transition(periods=6)


@pytest.fixture(scope="module")
def tiny_path():
    return TINY.solve().transition(periods=12)


@pytest.fixture(scope="module")
def wide(path):
    """The simulated panel as a frame (firm, year) for each column."""
    return path.simulate(20_000, before=2, after=3).unstack()


def test_without_risk_the_steady_state_is_the_closed_form():
    solution = RISKLESS.solve()
    assert solution.price == pytest.approx(2.29636, rel=2e-4)
    means = solution.aggregates[["capital", "markup", "shadow_cost", "constrained"]]
    assert_allclose(means, [0.38387, 1.25, 0.07152, 1], rtol=1e-3)
    assert_allclose(solution.moments, [0.67728, 0, 0.42163], atol=3e-3)


def representative_path(model, xi, periods):
    """Prices of identical firms with perfect foresight, from their equations stacked over time: no grids."""
    m, markup = model, model.sigma / (model.sigma - 1)
    kept, labor = 1 - m.delta, 1 - m.alpha - m.kappa

    def outcome(capital, cash, xi):
        scale = capital**m.alpha * (m.kappa / xi) ** m.kappa * labor**labor / (1 - m.alpha) ** (1 - m.alpha)
        power = 1 - 1 / m.nu  # sales = y^power, as every firm has y = Y
        ample = ((1 - m.alpha) * scale**power / markup) ** (1 / (1 - power * (1 - m.alpha)))
        spending = np.minimum(ample, m.theta_a * cash)
        output = scale * spending ** (1 - m.alpha)
        return output ** (-1 / m.nu), output**power, spending

    def gaps(capital, cash, xi, revaluation):
        _, sales, spending = outcome(capital[:-1], cash[:-1], xi)
        rate, loan = capital[1:] / capital[:-1] - kept, m.theta_k * capital
        income = sales - spending + m.w + cash[:-1] - revaluation * (1 + m.r) * loan[:-1] + loan[1:]
        consumption = income - (rate + m.phi / 2 * rate**2) * capital[:-1] - cash[1:]
        discount = m.beta * (consumption[1:] / consumption[:-1]) ** -m.gamma
        eta, premium = (1 - m.alpha) * sales / markup / spending - 1, 1 - (1 + m.r) * discount
        payoff = m.alpha * sales / markup / capital[:-1] + kept + m.phi * rate * (kept + rate / 2)
        investing = discount * payoff[1:] + m.theta_k * premium - 1 - m.phi * rate[:-1]
        return np.r_[discount * (1 + m.theta_a * eta[1:]) - 1, investing], premium

    def steady(xi):
        return optimize.fsolve(lambda x: gaps(np.full(3, x[0]), np.full(3, x[1]), xi, 1)[0], [0.3, 0.15])

    old, new = steady(1.0), steady(xi)
    revaluation = np.r_[1 + m.fx_distribution.index[0] * (xi - 1), np.ones(periods)]

    def stacked(x):
        return np.column_stack([old, x.reshape(2, -1), new])

    found = optimize.fsolve(lambda x: gaps(*stacked(x), xi, revaluation)[0], np.repeat(new, periods))
    assert gaps(*stacked(found), xi, revaluation)[1].min() > 0  # collateral binds, as assumed
    return np.r_[outcome(*old, 1.0)[0], outcome(*stacked(found), xi)[0][:periods]]


def test_without_risk_the_path_is_that_of_the_stacked_equations():
    model = replace(RISKLESS, fx_share={0.6: 1})
    path = model.solve().transition(periods=15)
    prices = representative_path(model, 2.1, 15)
    assert_allclose(path.price, prices, rtol=3e-4)
    firm = path.initial.aggregates[["capital", "cash", "debt"]].to_dict()
    foretold = [path.policy(period, fx_share=0.6, **firm)["next_price"].item() for period in (0, 1)]
    assert_allclose(foretold, prices[[0, 2]], rtol=3e-4)
    assert np.log(path.final.price / path.initial.price) == pytest.approx(0.15 * np.log(2.1), abs=1e-4)


def test_the_papers_calibration_targets_are_met_at_the_default_parameters():
    moments = ImportPricing(capital_points=32, wealth_points=100, reserve_points=20).solve().moments
    assert (abs(moments - [0.66, 0.26, 0.44]) <= [0.02, 0.04, 0.01]).all()


def test_the_papers_price_responses_are_met_on_a_coarse_grid():
    exposed = replace(COARSE, productivity_points=9, capital_points=24, wealth_points=40).solve()
    path = exposed.transition(periods=8)
    sheltered = replace(exposed.model, fx_share=0.02).solve(exposed).transition(periods=8)
    assert sheltered.changes.loc[2, "price"] == pytest.approx(9, abs=0.7)
    assert path.changes.loc[2, "price"] == pytest.approx(14, abs=1.5)
    assert path.balance_sheet_share() == pytest.approx(0.31, abs=0.06)
    assert sheltered.price[1] == pytest.approx(
        path.price[1], rel=1e-5
    )  # capital and cash were already chosen


@pytest.mark.parametrize(
    ("level", "slope", "effect"),
    [(-10.1710, 0.4109, -0.28), (-1.4963, 0.0596, -0.06), (-0.8919, 0.0348, -0.05)],
)
def test_the_papers_effects_at_the_mean_size_follow_from_its_table_5(level, slope, effect):
    rng = np.random.default_rng(0)
    firms = pd.DataFrame({"st_fc": rng.random(50), "size": rng.normal(24.06, 1.36, 50)})
    firms["dy"] = firms["st_fc"] * (level + slope * firms["size"]) + rng.normal(0, 1e-4, 50)
    found = feols("dy ~ st_fc * size", firms, cov="robust").marginal_effect("st_fc", by="size", at=[24.06])
    assert found.effects["estimate"].item() == pytest.approx(effect, abs=0.01)


def test_indirect_inference_recovers_the_constraints_from_the_calibration_moments():
    firms = replace(TINY, theta_k=0.6, theta_a=1.2).solve().simulate(400, 2, seed=5)
    bounds = {"theta_k": (0.4, 0.9), "theta_a": (1.0, 2.0)}
    fit = indirect_inference(TINY, firms, [TINY.moments], bounds, simulations=2, starts=1, draws=100)
    assert (abs(fit.params - [0.6, 1.2]) < 3 * fit.std_errors).all()
    assert (fit.std_errors < 0.01).all()


def test_mass_is_conserved_and_markets_clear(solution, path, wide):
    assert solution.policy["mass"].min() >= 0
    assert solution.policy["mass"].sum() == pytest.approx(1, abs=1e-12)
    assert (solution.accuracy[["market_gap", "distribution_error", "mass_at_edges"]] < 1e-6).all()
    assert (path.accuracy[["market_gap", "mass_error", "mass_at_edges", "mass_insolvent"]] < 1e-6).all()
    gaps = np.log(wide["price"] / wide["industry_price"]).mean()
    assert_allclose(gaps, 0, atol=3e-3)
    assert_allclose(wide["industry_price"].iloc[0], path.price[[0, 0, 1, 2, 3]])


def test_the_simulated_panel_agrees_with_the_distribution(solution, path, wide):
    assert_allclose(COARSE.moments(solution.simulate(20_000, 2)), solution.moments, rtol=0.03)
    means = wide.mean().unstack(0).loc[0:]
    columns = path.path.columns.drop(["price", "constrained", "shadow_cost", "investment"])
    assert_allclose(means[columns], path.path.loc[:3, columns], rtol=0.015)
    rates = ["shadow_cost", "investment"]
    assert_allclose(means[rates], path.path.loc[:3, rates], atol=0.005)
    assert means["fx_share"].iloc[0] == pytest.approx(0.33, abs=0.01)


def test_each_firm_is_on_its_production_function_and_demand_curve(wide):
    m, w = COARSE, wide
    made = w["z"] * w["capital"] ** m.alpha * w["imports"] ** m.kappa * w["labor"] ** (1 - m.alpha - m.kappa)
    assert_allclose(w["output"], made, rtol=1e-9)
    demanded = (1 - m.epsilon * np.log(w["price"] / w["industry_price"])) ** (m.sigma / m.epsilon)
    assert_allclose(w["output"], demanded * w["industry_price"] ** -m.nu, rtol=1e-9)
    marginal_cost = w["labor"] / (1 - m.alpha - m.kappa) / w["output"]
    assert_allclose(w["price"], w["markup"] * marginal_cost * (1 + w["shadow_cost"]), rtol=1e-9)


def test_budgets_hold_and_constraints_bind_only_with_a_multiplier(wide):
    m, now, later = COARSE, wide.loc[:, (slice(None), slice(-1, 2))], wide.drop(columns=-1, level="year")
    capital, cash, debt = (later[name].to_numpy() for name in ("capital", "cash", "debt"))
    owed = now["debt"] * (1 + now["fx_share"] * [0, 0, 1.1, 0])
    wealth = now["profit"] + now["cash"] + m.w + (1 - m.delta) * now["capital"] - owed
    uses = now["consumption"] + capital + m.phi / 2 * now["investment"] ** 2 * now["capital"] + cash
    assert_allclose(uses - debt / (1 + m.r), wealth, atol=1e-10)
    assert_allclose(now["net_worth"], now["capital"] + now["cash"] - owed, atol=1e-12)
    spare_cash = m.theta_a * wide["cash"] - wide["labor"] - wide["exchange_rate"] * wide["imports"]
    spare_credit = m.theta_k * capital - debt / (1 + m.r)
    for spare, multiplier in [(spare_cash, wide["shadow_cost"]), (spare_credit, now["constrained"])]:
        assert np.min(spare) > -1e-12
        assert 0.1 < np.mean(multiplier > 0) < 0.9
        assert_allclose(spare * multiplier, 0, atol=1e-12)


@pytest.mark.parametrize("year", [-1, 1, 2])  # year 0's plans are upset by the surprise
def test_euler_equations_hold_on_average_in_the_panel(wide, year):
    m, now, later = COARSE, wide.xs(year, level="year", axis=1), wide.xs(year + 1, level="year", axis=1)
    discount = m.beta * (later["consumption"] / now["consumption"]) ** -m.gamma
    premium, rate, kept = 1 - (1 + m.r) * discount, later["investment"], 1 - m.delta
    payoff = m.alpha * later["sales"] / later["markup"] / later["capital"] + kept
    payoff += m.phi * rate * (kept + rate / 2)
    assert (discount * (1 + m.theta_a * later["shadow_cost"])).mean() == pytest.approx(1, abs=3e-3)
    assert (discount * payoff + m.theta_k * premium - m.phi * now["investment"]).mean() == pytest.approx(
        1, abs=3e-3
    )
    assert premium[now["constrained"] == 0].mean() == pytest.approx(0, abs=3e-3)


def test_finer_grids_shrink_the_euler_errors(solution):
    finer = replace(COARSE, capital_points=72, wealth_points=30, reserve_points=48).solve()
    assert finer.accuracy["euler_error_mean"] < solution.accuracy["euler_error_mean"] / 2


@pytest.mark.parametrize(("changes", "xi"), [({}, 1.0), ({"kappa": 0.0, "fx_share": 0.0}, 2.1)])
def test_a_path_with_no_shock_stays_put(changes, xi):
    path = replace(TINY, **changes).solve().transition(xi, periods=5)
    assert_allclose(path.changes.drop(columns="imports"), 0, atol=1e-3)
    with pytest.raises(PanelError, match="no response to split"):
        path.balance_sheet_share()


def test_balance_sheets_alone_move_the_price_late_and_not_for_good(tiny_path):
    path = tiny_path
    alone = path.balance_sheet_only()
    assert alone is path.balance_sheet_only() is alone.balance_sheet_only()
    assert np.ptp(path.by_exposure(1)["price"]) == 0
    assert path.balance_sheet_share(1) == pytest.approx(0, abs=1e-4)
    assert alone.changes.loc[2, "price"] > 3 > 0.1 > abs(alone.changes.loc[12, "price"])
    assert np.log(path.final.price / path.initial.price) == pytest.approx(0.13 * np.log(2.1), abs=1e-3)


def test_exposed_firms_raise_prices_and_cut_markups_as_the_panel_shows(path, wide):
    table = path.by_exposure()
    assert table["price"].is_monotonic_increasing
    assert table["markup"].is_monotonic_decreasing
    assert table["markup"].iloc[0] > 0  # firms with no foreign debt follow their rivals up
    growth = np.log1p(table["price"] / 100)
    assert table["weight"] @ growth == pytest.approx(np.log(path.price[2] / path.price[0]), abs=1e-5)
    simulated = np.polyfit(wide["fx_share", 0], np.log(wide["price", 2] / wide["price", 0]), 1)
    assert_allclose(simulated, np.polyfit(table.index, growth, 1, w=table["weight"] ** 0.5), atol=4e-3)


@pytest.mark.parametrize("period", [0, 1])
def test_policies_foretell_what_simulated_firms_choose_and_charge(path, wide, period):
    rows = [
        path.policy(period, **{name: wide[name, period][firm] for name in STATES}).iloc[0]
        for firm in range(150)
    ]
    told, later = pd.DataFrame(rows).reset_index(drop=True), wide.xs(period + 1, axis=1, level="year")[:150]
    for name in ("capital", "cash", "debt"):
        assert_allclose(told[f"next_{name}"], later[name], rtol=1e-9)
    if period:  # the year after period 0 is a surprise
        grids = path.initial._steady.industry.grids
        expected = np.interp(np.log(wide["z", 1][:150]), grids.log_z, grids.chain @ grids.log_z)
        told["luck"] = np.log(later["z"]) - expected
        for name in ("price", "markup", "shadow_cost"):
            fit = feols("miss ~ luck", told.assign(miss=later[name] - told[f"next_{name}"]), cov="robust")
            assert abs(fit.params["Intercept"]) < 3 * fit.std_errors["Intercept"]


def test_foreign_debt_acts_as_its_revalued_amount_in_the_year_of_the_shock_alone(path):
    exposed = path.policy(fx_share=0.5, debt=0.2)
    assert_allclose(exposed, path.policy(fx_share=0, debt=0.2 * (1 + 0.5 * 1.1)))
    for period in (0, 2):
        assert (path.policy(period).nunique() == 1).all()
    assert path.policy(fx_share=0.5, debt=[0.2, 50])["next_price"].isna().tolist() == [False, True]


def test_debt_lowers_capital_and_markups_and_raises_prices_in_the_figure(path):
    capital, shadow_cost, price, markup = (ax.lines[-1].get_ydata() for ax in path.plot_policies().axes)
    assert (np.diff([-capital, shadow_cost, price, -markup]) > -1e-3).all()
    assert price[-1] > 1.05 * price[0]
    drawn = path.plot_policies("capital", capital=[0.3, 0.4], fx_share=0.5).axes[2].lines[1].get_ydata()
    assert_allclose(drawn, path.policy(capital=[0.3, 0.4], fx_share=0.5)["next_price"])


@pytest.mark.parametrize(
    ("job", "cause"),
    [
        (lambda path: path.policy(6), "period"),
        (lambda path: path.policy(fx_share=30), "fx_share"),
        (lambda path: path.policy(capital=1e4), "capital"),
        (lambda path: path.policy(cash=[0.1, np.nan]), "cash"),
        (lambda path: path.policy(debt="high"), "debt must be a number"),
        (lambda path: path.policy(debt=-1e4), "richer than the grid"),
        (lambda path: path.policy(z=50), "z"),
        (lambda path: path.plot_policies("cash"), "along"),
        (lambda path: path.plot_policies(capital=[0.3, 0.4]), "one number"),
    ],
)
def test_states_that_the_policies_do_not_cover_are_refused(path, job, cause):
    with pytest.raises(PanelError, match=cause):
        job(path)


def test_the_response_rises_with_the_import_share():
    low, high = (replace(TINY, kappa=kappa).solve().transition(periods=10) for kappa in (0.05, 0.3))
    assert high.changes.loc[2, "price"] > low.changes.loc[2, "price"] + 10


def test_only_the_exchange_rates_ratio_revalues_debt():
    first, second = (
        replace(TINY, kappa=0.0, xi=xi).solve().transition(2 * xi, periods=10) for xi in (1, 800)
    )
    assert_allclose(first.price, second.price, rtol=1e-6)


@pytest.mark.parametrize(("epsilon", "passed_on"), [(4.0, 0.5), (0.0, 1.0)])
def test_a_typical_firm_passes_on_half_its_cost_and_all_of_it_under_ces(epsilon, passed_on):
    panel = replace(TINY, epsilon=epsilon, sigma_z=0.005).solve().simulate(2000, 1)
    slope = np.polyfit(np.log(panel["price"] / panel["markup"]), np.log(panel["price"]), 1)[0]
    assert slope == pytest.approx(passed_on, abs=0.01)


def test_a_start_does_not_move_the_answer_and_is_not_changed(solution, tiny_path):
    start, other = tiny_path.initial, replace(TINY, theta_k=0.6, kappa=0.2)
    before = start.policy
    assert_allclose(other.solve(start).aggregates, other.solve().aggregates, rtol=1e-5)
    assert TINY.solve(solution).price == start.price  # its grids do not fit
    pd.testing.assert_frame_equal(start.policy, before)


def test_panels_follow_the_seed_and_move_little_with_the_parameters(tiny_path):
    solution = tiny_path.initial
    panel = solution.simulate(200, 3)
    assert panel.index.names == ["firm", "year"]
    assert panel.equals(solution.simulate(200, 3))
    assert not panel.equals(solution.simulate(200, 3, seed=1))
    nearby = replace(TINY, theta_k=TINY.theta_k + 1e-4).solve(solution).simulate(200, 3)
    assert_allclose(nearby["debt"], panel["debt"], atol=2e-3)


def test_exposure_is_a_mean_or_a_distribution():
    for mean in (0, 1e-9, 0.067, 0.8, 0.975):
        weights = ImportPricing(fx_share=mean).fx_distribution
        assert (len(weights), weights.sum(), weights @ weights.index) == pytest.approx((21, 1, mean))
    model = ImportPricing(fx_share={1.0: 1, 0.0: 3})
    assert model.fx_distribution.to_dict() == {0.0: 0.75, 1.0: 0.25}
    assert hash(replace(model)) == hash(ImportPricing(fx_share=pd.Series([3, 1], [0, 1])))
    assert_allclose(
        ImportPricing(fx_share=list(COARSE.fx_distribution)).fx_distribution, COARSE.fx_distribution
    )


def test_moments_count_the_rows_they_cannot_use():
    firms = pd.DataFrame({"debt": [1, 3, 1, None], "cash": [1, 1, 1, 1], "sales": [2, 2, 0, 2]})
    with pytest.warns(PanelWarning, match="2 rows"):
        assert_allclose(ImportPricing.moments(firms), [1.0, 0.5, 0.5])
    with pytest.raises(PanelError, match="no column 'cash'"):
        ImportPricing.moments(firms.drop(columns="cash"))


def test_results_pickle_print_plot_and_cannot_be_changed(tiny_path):
    solution, path = tiny_path.initial, tiny_path
    copy = pickle.loads(pickle.dumps(path))
    assert copy.simulate(10).equals(path.simulate(10))
    frame = copy.path
    frame *= 0
    assert str(copy) == str(path)
    assert f"{solution.price:.4f}" in str(solution)
    assert r"net\_worth" in path.summary().to_latex()
    figure = path.plot(["price", "markup"], periods=5, compare={"Debt only": path.balance_sheet_only()})
    assert_allclose(figure.axes[0].lines[1].get_ydata(), path.changes.loc[:5, "price"])
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["Baseline", "Debt only"]
    assert [len(one.axes) for one in (solution.plot(), path.plot(), path.plot_exposure())] == [4, 6, 2]
    assert len(solution.plot(compare={"Long run": path.final}).axes[0].lines) == 2
    plt.close("all")


@pytest.mark.parametrize(
    ("job", "doubt"),
    [
        (lambda: replace(TINY, k_max=1.05).solve(), "end of the grid"),
        (lambda: TINY.solve().transition(periods=2), "cut short"),
        (lambda: replace(TINY, kappa=0, fx_share={0: 99, 1: 1}).solve().transition(8.0), "cannot repay"),
    ],
)
def test_a_doubtful_result_says_so(job, doubt):
    with pytest.warns(PanelWarning) as caught:
        result = job()
    assert any(doubt in str(warning.message) for warning in caught)
    assert doubt in " ".join(str(result).split())


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"beta": 0.95}, "save without limit"),
        ({"kappa": 0.8}, "labour no share"),
        ({"sigma": 1.0}, "sigma must be"),
        ({"theta_k": np.nan}, "theta_k must be"),
        ({"fx_share": 33}, "fx_share must be"),
        ({"fx_share": [0.5, 0.5]}, "21 weights"),
        ({"fx_share": {30: 1}}, "from 0 to 1"),
        ({"fx_share": {0.3: -1}}, "none negative"),
        ({"capital_points": 40.0}, "whole number"),
        ({"wealth_points": 10**6}, "smaller grids"),
    ],
)
def test_parameters_out_of_range_are_refused(changes, cause):
    with pytest.raises(PanelError, match=cause):
        ImportPricing(**changes)


@pytest.mark.parametrize(
    ("job", "cause"),
    [
        (lambda path: path.initial.transition(xi=0), "xi must be"),
        (lambda path: path.initial.transition(import_cost="no"), "not an option"),
        (lambda path: path.initial.simulate(10**9), "fewer firms"),
        (lambda path: COARSE.solve(path), "start must be a solution of ImportPricing"),
        (lambda path: path.simulate(after=7), "more periods"),
        (lambda path: path.by_exposure(0), "at least 1"),
        (lambda path: path.plot("prices"), "Did you mean 'price'"),
        (lambda path: path.plot(compare=[path]), "compare takes"),
    ],
)
def test_bad_arguments_are_refused(path, job, cause):
    with pytest.raises(PanelError, match=cause):
        job(path)
