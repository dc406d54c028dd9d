"""FirmDefault against the paper's tables, closed forms, brute force, and its own simulated firms."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtri

import paneltools as pt
from paneltools.structural import indirect_inference
from paneltools.structural.models import FirmDefault
from paneltools.structural.models.firm_default.economy import Economy
from paneltools.structural.models.firm_default.firms import Menu, stationary_outlook

COARSE = FirmDefault(capital_points=50, debt_points=50, cash_points=20, signal_points=41)
TINY = FirmDefault(capital_points=24, debt_points=24, cash_points=12, signal_points=21, max_capital=5.0)


@pytest.fixture(scope="module")
def solution():
    return COARSE.solve()


@pytest.fixture(scope="module")
def transition(solution):
    with pytest.warns(pt.PanelWarning, match="Raise periods"):  # short, to keep the tests quick
        return solution.transition(0.134, periods=14)


@pytest.fixture(scope="module")
def panel(transition):
    return transition.simulate(40_000, before=4, after=3)


@pytest.fixture(scope="module")
def tiny():
    return TINY.solve()


def assert_within(values, targets, tolerances):
    np.testing.assert_array_less(np.abs(np.subtract(values, targets)), tolerances)


# The paper


def test_the_default_steady_state_gives_the_papers_tables_3_to_5(solution):
    fine = FirmDefault().solve()
    assert not fine.warnings
    assert_within(
        fine.moments.drop(["spread", "entrant_size"]),
        [0.11, 0.07, 0.14, 1.12, 1.55, 0.46, -0.30, 0.59],
        [0.015, 0.015, 0.015, 0.10, 0.06, 0.08, 0.03, 0.02],
    )
    assert_within(fine.quartiles["net_income_ratio"], [-0.10, 0.02, 0.12, 0.31], 0.03)
    assert_within(fine.quartiles["investment"], [0.06, 0.09, 0.12, 0.17], 0.015)
    assert_within(fine.quartiles["exit_rate"], [4.66, 0.33, 0.08, 0.05], [0.6, 0.12, 0.03, 0.03])
    assert_within(fine.quartiles["relative_log_size"], [1, 0.97, 0.95, 0.60], 0.06)
    assert_within(fine.quartiles["relative_log_size_sd"], [1, 0.71, 0.61, 1.14], 0.06)
    assert_within(fine.quartiles["spread_no_recovery"] / [6.78, 0.36, 0.10, 0.05], 1, 0.25)
    assert_within(fine.aggregates["zombie_share"], 8.0, 1.0)
    assert_allclose(solution.price, fine.price, rtol=0.005)


def test_loans_move_the_economy_as_in_table_7_and_figure_13(transition):
    margins = ["productivity", "intensive", "extensive"]
    assert_within(
        transition.long_run[[*margins, "firms", "entrants", "capital", "final_output", "consumption"]],
        [-0.3, 0.1, -0.4, 2.6, -2.2, -0.4, 1.1, 1.2],
        [0.1, 0.1, 0.1, 0.7, 0.7, 0.5, 0.5, 0.5],
    )
    assert_within(transition.changes.loc[10, margins], [-0.3, 0.1, -0.4], 0.15)
    assert_within(transition.changes.loc[1:3, "exit_rate"].mean(), -0.5, 0.15)


def test_the_exit_regression_gives_table_6(panel):
    fit = pt.feols("exit ~ L(zombie):after + L(zombie) | year", panel)
    assert_within(fit.params["L1.zombie:after"], -0.023, 0.015)


def test_entry_rises_with_loans_only_if_entrants_expect_them(tiny):
    entrants = [
        replace(TINY, bg=0.134, entrants_expect_loans=expect).solve(tiny).aggregates["entrants"]
        for expect in (False, True)
    ]
    assert entrants[0] < tiny.aggregates["entrants"] < entrants[1]


# The firm's problem


def test_without_frictions_a_rich_firm_picks_the_neoclassical_capital():
    model = replace(COARSE, tau=0.0, f=0.0, pk_plus=0.0, pk_minus=0.0, max_debt=30.0)
    economy = Economy.of(model)
    outlook, _, _ = stationary_outlook(economy, 1.0, None)
    states = np.arange(11)
    choices = Menu.facing(outlook).choose(economy.cost, states, np.full(11, 25), np.full(11, 50.0))
    best, other = economy.capital[choices.capital].T
    return_on_capital = model.alpha * (economy.chain @ economy.productivity) * np.exp(model.sigma_phi**2 / 2)
    exact = (return_on_capital / (1 / model.beta - 1 + model.delta + model.f_k)) ** (1 / (1 - model.alpha))
    assert_allclose(exact[5], 1.807, atol=5e-4)
    assert_allclose(best + choices.chance * (other - best), exact, rtol=0.003)  # the grid's step is 8%


def test_the_expectation_over_the_shock_equals_a_fine_quadrature(transition):
    outlook = transition.final._state.outlook
    economy, model = outlook.economy, transition.final.model
    expected = (outlook.landing() @ outlook.value.ravel()).reshape(11, 50, 50)
    luck, nodes = np.exp(model.sigma_phi * ndtri((np.arange(200_000) + 0.5) / 200_000)), outlook.cash
    for z, k, b in [(2, 22, 8), (3, 25, 10), (5, 30, 17), (9, 38, 28), (4, 20, 0)]:
        capital, debt = economy.capital[k], economy.debt[b]
        cash = (1 - model.tau) * outlook.price * economy.productivity[z] * luck * capital**model.alpha
        cash += model.tau * (model.delta * capital + (1 / model.beta - 1) * debt)
        cash -= model.f + model.f_k * capital + debt
        stays = cash + outlook.limit[z, k] >= -(1 - model.beta) * min(debt, model.bg)
        assert stays.any()
        assert_allclose(
            expected[z, k, b], np.mean(stays * np.interp(cash, nodes[z, k], outlook.value[z, k])), 1e-3
        )


def test_values_equal_a_search_of_every_capital_and_a_fine_grid_of_debt(transition):
    outlook = transition.final._state.outlook
    menu, cash, rng = Menu.facing(outlook), outlook.cash, np.random.default_rng(0)
    places = np.linspace(0, 49, 49 * 400 + 1)
    for z in (1, 4, 8):
        funds, future = (
            np.array([np.interp(places, np.arange(50), line) for line in part[z]])
            for part in (menu.funds, menu.future)
        )
        for k, s in zip(rng.integers(5, 45, 8), [0, 1, 2, 3, 5, 8, 12, 19], strict=True):
            dividend = cash[z, k, s] - outlook.economy.cost[k][:, None] + funds
            assert_allclose(outlook.value[z, k, s], (dividend + future)[dividend >= -1e-9].max(), atol=2e-3)


def test_the_borrowing_limit_is_unique_and_rises_with_productivity_and_loans(tiny):
    outlook = tiny._state.outlook
    from_above, _, _ = stationary_outlook(
        outlook.economy, tiny.price, replace(outlook, limit=outlook.limit * 0 + 8)
    )
    assert_allclose(from_above.limit, outlook.limit, atol=1e-6)
    assert np.diff(outlook.limit, axis=0).min() > -1e-8
    with_loans, _, _ = stationary_outlook(Economy.of(replace(TINY, bg=0.134)), tiny.price, None)
    assert (with_loans.limit > outlook.limit).all()


def test_cash_is_worth_at_least_its_face_and_exactly_that_where_dividends_are_paid(solution):
    nodes = {name: values.to_numpy().reshape(11, 50, 20) for name, values in solution.policy.items()}
    slope = np.diff(nodes["value"]) / np.diff(nodes["cash"])
    assert nodes["value"].min() >= -1e-9 and nodes["dividend"].min() >= -1e-9
    assert slope.min() >= 1 - 1e-6 and slope.max() > 2
    # Lotteries between nodes leave small dividends, and more cash can tip a firm into a plan that pays none.
    pays = np.minimum(nodes["dividend"][..., :-1], nodes["dividend"][..., 1:]) > 0.25
    assert pays.any()
    assert_allclose(slope[pays], 1, atol=1e-6)
    assert_allclose(nodes["cash"][..., 0], -nodes["limit"][..., 0])


def test_risk_rises_with_debt_and_no_loan_costs_less_than_a_safe_one(transition):
    outlook = transition.final._state.outlook
    economy, risk = outlook.economy, outlook.risk(outlook.economy.chain)
    assert np.diff(risk, axis=2).min() >= -1e-15
    assert economy.debt_price(risk, economy.capital[:, None], economy.debt).max() <= COARSE.beta


# The equilibrium


def test_markets_clear_and_entrants_replace_defaults_in_both_steady_states(transition):
    for end in (transition.initial, transition.final):
        totals = end.aggregates
        assert_allclose(end.price * totals["output"], COARSE.alpha_y * totals["final_output"], rtol=1e-6)
        assert_allclose(totals["entrants"], totals["defaults"], rtol=1e-6)
        assert_allclose(end.policy["mass"].sum(), totals["firms"])
        assert (end.accuracy < 1e-6).all()


def test_along_the_path_mass_is_conserved_markets_clear_and_the_factors_multiply_back(transition):
    path = transition.path
    assert_allclose(path["firms"].diff()[1:], (path["entrants"] - path["defaults"])[1:], atol=1e-10)
    assert_allclose(path["price"] * path["output"], COARSE.alpha_y * path["final_output"], rtol=2e-5)
    producers = path["firms"].shift(fill_value=path["firms"][0])
    inputs = np.exp(COARSE.sigma_phi**2 / 2) * producers**0.7 * path["capital"] ** 0.3
    assert_allclose(path["intensive"] * path["extensive"] * inputs, path["output"], rtol=1e-8)
    assert path["intensive"].between(0.98, 1).all()
    assert path["price"][1] == path["price"][0] and list(path.index) == list(range(15))


@pytest.mark.parametrize("bg", [0.0, 0.134])
def test_a_path_with_no_surprise_stays_put(tiny, bg):
    start = replace(TINY, bg=bg).solve(tiny)
    assert_allclose(start.transition(bg, periods=6).path, np.tile(start.aggregates, (7, 1)), rtol=1e-5)


def test_withdrawing_loans_sets_off_defaults_and_a_short_path_says_so(tiny):
    start = replace(TINY, bg=0.134).solve(tiny)
    with pytest.warns(pt.PanelWarning, match="Raise periods"):
        withdrawal = start.transition(0.0, periods=2)
    assert withdrawal.changes.loc[1, "exit_rate"] > 1
    assert withdrawal.accuracy["mass_error"] < 1e-10 and "Raise periods" in withdrawal.warnings[0]
    assert_allclose(withdrawal.final.price, tiny.price, rtol=1e-6)


def test_a_start_does_not_move_the_answer(tiny, solution):
    model = replace(TINY, f=0.55)
    for start in (tiny, solution):
        assert_allclose(model.solve(start).moments, model.solve().moments, rtol=1e-4)


# The simulated panel


def test_the_panels_moments_agree_with_the_distributions(solution):
    panel = solution.simulate(40_000, periods=6)
    gaps = FirmDefault.moments(panel) - solution.moments
    # Some 2,800 exits and entrants are behind the last six.
    assert_within(gaps, 0, [0.002, 0.002, 0.002, 0.2, 0.1, 0.01, 0.02, 0.01, 0.015, 0.01])
    firms = panel[panel["exit"] == 0]
    assert_allclose(len(firms) / 6, 40_000, rtol=0.01)
    assert_within(100 * firms["zombie"].mean(), solution.aggregates["zombie_share"], 0.6)
    ages = firms.groupby("year")["age"].mean()
    assert_allclose(ages[5], ages[0], atol=1.5)  # five years on, exit and entry have undone the ageing


def test_the_panel_follows_the_path(transition, panel):
    path, years = transition.path.loc[0:3], panel.query("year >= 0")
    assert_within(100 * years.query("age > 1").groupby("year")["exit"].mean(), path["exit_rate"], 0.2)
    zombies = 100 * years.query("exit == 0").groupby("year")["zombie"].mean()
    assert_within(zombies, path["zombie_share"], 0.7)
    sales = years.query("age > 1").groupby("year")["sales"].sum() * path["firms"][0] / 40_000
    assert_allclose(sales, path["price"] * path["output"], rtol=0.01)
    assert (panel.query("year <= 1")["gov_debt"] == 0).all() and panel["gov_debt"].max() == 0.134
    assert panel.groupby("year")["after"].mean().to_dict() == {year: year > 0 for year in range(-3, 4)}


def test_lenders_break_even_except_in_the_year_of_the_surprise(panel):
    loans = panel.join(panel.groupby("firm")[["spread", "default_prob"]].shift().add_prefix("last_"))
    loans = loans.dropna(subset="last_spread")
    private = loans["debt"] - loans["gov_debt"]
    seized = COARSE.chi * (1 - COARSE.delta) * loans["capital"] - loans["gov_debt"] - COARSE.eta
    receipts = private.where(loans["exit"] == 0, seized.clip(0, private))
    profit = COARSE.beta * receipts - private / (loans["last_spread"] / 100 + 1 / COARSE.beta)
    for gain in (profit, loans["last_default_prob"] - loans["exit"]):
        foreseen, surprise = gain.drop(1, level="year"), gain.xs(1, level="year")
        assert abs(foreseen.mean()) < 3 * foreseen.sem()
        assert surprise.mean() > 3 * surprise.sem()


def test_rows_keep_their_books(panel):
    last = panel.groupby("firm").shift()
    follows = last["age"].notna()
    assert panel.index.is_unique and panel.index.is_monotonic_increasing
    assert (panel["age"] - last["age"])[follows].eq(1).all() and last["exit"][follows].eq(0).all()
    assert panel["investment"].isna().equals(panel["exit"] == 1)
    kept = (1 - COARSE.delta) * last["capital"]
    assert_allclose(last["investment"], 2 * (panel["capital"] - kept) / (panel["capital"] + kept))
    saved = COARSE.tau * (COARSE.delta * panel["capital"] + (1 / COARSE.beta - 1) * panel["debt"])
    in_full = panel["profitability"] * panel["capital"] - COARSE.tau * panel["sales"] - panel["debt"] + saved
    relief = panel["cash"] - in_full
    assert relief.between(-1e-12, (1 - COARSE.beta) * panel["gov_debt"] + 1e-12).all() and relief.max() > 1e-3
    flag = pt.prepare.zombie(panel, profit="cash", age="age").dropna()
    assert flag.sum() > 1000 and (flag == panel["zombie"][flag.index]).all()


def test_the_seed_fixes_the_panel_and_nearby_parameters_give_a_nearby_one(tiny):
    panel = tiny.simulate(2000, 3, seed=4)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(tiny)).simulate(2000, 3, seed=4), panel)
    assert not tiny.simulate(2000, 3, seed=5).equals(panel)
    nearby = replace(TINY, f=0.5201).solve(tiny).simulate(2000, 3, seed=4)
    assert nearby["tfp"].isin(panel["tfp"]).mean() > 0.95
    assert tiny.simulate(1, 1).shape[1] == panel.shape[1]


def test_indirect_inference_recovers_entrants_first_capital(tiny):
    fit = indirect_inference(
        replace(TINY, k_e=0.3),
        tiny.simulate(3000, 5, seed=99),
        auxiliary=[(FirmDefault.moments, ["entrant_size"])],
        estimate={"k_e": (0.14, 0.5)},
        simulations=2,
        simulate_options={"firms": 3000},
        draws=40,
        starts=1,
        step=0.1,
    )
    assert abs(fit.params["k_e"] - 0.2) < 2 * fit.std_errors["k_e"] < 0.05


# Reports and refusals


def test_results_print_and_plot(transition):
    assert "exit_tfp" in str(transition.initial) and "Steady states" in transition.summary().to_latex()
    figure = transition.initial.plot(z=0.8, compare={"Loans": transition.final})
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["Baseline", "Loans"]
    density = figure.axes[3].lines[0].get_xydata()
    assert_allclose(density[:, 1].sum() * (density[1, 0] - density[0, 0]), 0.99, atol=0.01)
    assert_allclose(transition.plot().axes[0].lines[1].get_ydata(), transition.changes["productivity"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"beta": 1.0}, "beta must be"),
        ({"chi": np.nan}, "chi must be"),
        ({"sigma_phi": 0}, "sigma_phi must be"),
        ({"bg": -0.1}, "bg"),
        ({"bg": 9.0}, "below max_debt"),
        ({"k_e": 0.1}, "min_capital"),
        ({"entrants_expect_loans": "no"}, "not an option"),
        ({"debt_points": 50.5}, "whole number"),
        ({"debt_points": 1000, "capital_points": 1000, "cash_points": 1000}, "Use fewer points"),
    ],
)
def test_parameters_outside_their_range_are_refused(changes, message):
    with pytest.raises(pt.PanelError, match=message):
        FirmDefault(**changes)


def test_bad_arguments_are_refused(transition, panel):
    solution = transition.initial
    for message, call in {
        "periods must be at least 2": lambda: solution.transition(periods=1),
        "runs past": lambda: transition.simulate(after=15),
        "Simulate fewer": lambda: solution.simulate(10**8, 1),
        "z must be a number in": lambda: solution.plot(z=9),
        "other results of this kind": lambda: solution.plot(compare={"path": transition}),
        "start must be": lambda: COARSE.solve(1.0),
        "numeric columns 'tfp'": lambda: FirmDefault.moments(panel.drop(columns="tfp")),
        "'exit' must be 1": lambda: FirmDefault.moments(panel.assign(exit=2)),
    }.items():
        with pytest.raises(pt.PanelError, match=message):
            call()


def test_a_grid_that_binds_is_a_warning_and_no_equilibrium_an_error():
    with pytest.warns(pt.PanelWarning) as caught:
        replace(TINY, max_capital=1.2, max_debt=0.3).solve()
    assert ["Raise max_capital" in str(caught[0].message), "Raise max_debt" in str(caught[1].message)] == [
        True
    ] * 2
    with pytest.raises(pt.PanelError, match="did not clear"):
        replace(TINY, c_e=1e6, productivity_points=3).solve()


# A fixed price, and the terms of credit


def test_a_fixed_price_gives_the_equilibrium_only_if_it_is_the_equilibriums(tiny):
    same, with_loans = tiny.at_fixed_price(bg=0.0), tiny.at_fixed_price(bg=0.134)
    assert_allclose(same.aggregates, tiny.aggregates, rtol=1e-5)
    assert with_loans.price == tiny.price
    assert with_loans.accuracy["market_gap"] > 1e-3 > with_loans.accuracy["mass_error"]
    assert "held fixed" in str(with_loans)
    assert (with_loans.policy["limit"] >= tiny.policy["limit"] - 1e-6).all()
    assert with_loans.aggregates["firms"] > with_loans.model.solve(start=with_loans).aggregates["firms"]
    with pytest.raises(pt.PanelError, match="held fixed"):
        with_loans.transition(0.0)
    with pytest.raises(pt.PanelError, match="bg"):
        tiny.at_fixed_price(bg=-1)


def test_lenders_break_even_on_the_spread_schedule_over_a_fine_grid_of_shocks(tiny):
    solution = tiny.at_fixed_price(bg=0.134)
    m, limits = solution.model, solution.policy.groupby(["capital", "z"])["limit"].first()
    z, chances = limits.index.unique("z").to_numpy(), Economy.of(m).chain[6]
    schedule = solution.spread_schedule(z=z[6]).stack()
    risky = schedule[schedule.between(0.5, 50)]
    assert len(risky) > 10
    luck = np.exp(m.sigma_phi * ndtri((np.arange(20_000) + 0.5) / 20_000))[:, None]
    for (k, debt), spread in risky.items():
        cash = (1 - m.tau) * solution.price * z * luck * k**m.alpha - m.f - (m.f_k - m.tau * m.delta) * k
        cash -= (1 - m.tau * (1 / m.beta - 1)) * debt
        fails = (cash + limits[k].to_numpy() < -(1 - m.beta) * m.bg).mean(axis=0) @ chances
        recovered = np.clip((m.chi * (1 - m.delta) * k - m.bg - m.eta) / (debt - m.bg), 0, 1)
        assert_allclose((1 / m.beta + spread / 100) * (1 - fails * (1 - recovered)), 1 / m.beta, atol=1e-4)
    assert (solution.spread_schedule().loc[:, :0.134] == 0).all(axis=None)


def test_the_second_spread_agrees_with_simulated_firms(solution):
    firms = solution.simulate(40_000, periods=1).query("exit == 0")
    risk = firms["default_prob"]
    firms["unsecured"] = np.minimum(100 * risk / (0.97 * (1 - risk)), 100)
    groups = firms.groupby(pd.qcut(firms["net_income_ratio"], 4))
    found = groups["unsecured"].agg(["mean", "sem"]).to_numpy().T
    # Simulated firms choose off the grid of cash, which lowers their risk by some 5% on this coarse one.
    assert_within(solution.quartiles["spread_no_recovery"], found[0], 3 * found[1] + 0.05 * found[0])


def test_the_size_rows_are_those_of_a_census_of_the_histogram(solution):
    nodes = solution.policy
    firms = nodes.loc[nodes.index.repeat((2e6 * nodes["mass"]).round().astype(int)), ["cash", "capital"]]
    ranks = np.argsort((firms["cash"] / firms["capital"]).to_numpy())
    quartiles = np.array_split(np.log(firms["capital"].to_numpy())[ranks], 4)
    for name, measure in {"relative_log_size": np.mean, "relative_log_size_sd": np.std}.items():
        found = np.array([measure(logs) for logs in quartiles])
        assert_allclose(solution.quartiles[name], found / found[0], atol=0.005)


def test_the_figure_of_spreads_cuts_through_the_schedule(tiny):
    schedule = tiny.spread_schedule()
    debt = schedule.columns[9]
    line = tiny.plot_spreads(debt=debt).axes[1].lines[0]
    assert line.get_ydata().max() > 1
    assert_allclose(line.get_ydata(), schedule.loc[line.get_xdata(), debt])
