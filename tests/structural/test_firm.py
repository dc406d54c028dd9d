"""The solver of a user's own firm problem: against a closed form and a plain grid, and on bad input."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import paneltools as pt
from paneltools.structural import solve_firm
from paneltools.structural.markov import rouwenhorst

pytestmark = pytest.mark.filterwarnings("error::paneltools.PanelWarning")

PROCESS = {"beta": 0.95, "rho": 0.8, "sigma": 0.1}
GRID = np.geomspace(2, 60, 60)


def payoff(k, k_next, z, gamma=0.5):
    rate = k_next / k - 0.9
    return np.exp(z) * k**0.5 - (rate + gamma * rate**2 / 2) * k


def lumpy(fixed=0.02, **options):
    costs = {"inaction": lambda k: 0.9 * k, "fixed_cost": lambda k, z: fixed * k}
    return solve_firm(payoff, GRID, **PROCESS, **costs, **options)


def test_brock_and_mirmans_policy_is_found_between_the_grid_points():
    """With log utility and full depreciation, k' = alpha beta exp(z) k^alpha (Brock and Mirman 1972)."""
    grid = np.geomspace(0.04, 0.6, 60)
    solution = solve_firm(lambda k, k_next, z: np.log(np.exp(z) * k**0.3 - k_next), grid, **PROCESS)
    exact = 0.3 * 0.95 * np.exp(solution.policy.columns.to_numpy()) * grid[:, None] ** 0.3
    assert_allclose(solution.policy, exact, rtol=1e-3)  # the grid's own step is 5%


def test_the_value_with_inaction_and_exit_is_that_of_a_fine_grid():
    k, (z, transition) = 2 * 0.9 ** (-np.arange(324) / 10), rouwenhorst(5, 0.8, 0.1)
    is_active = np.arange(324) != np.arange(324)[:, None] - 10
    payoffs = payoff(k[:, None], k, z[:, None, None]) - 0.02 * k[:, None] * is_active
    value = np.zeros((5, 324))
    for _ in range(250):
        value = np.maximum((payoffs + 0.95 * (transition @ value)[:, None]).max(axis=2), 30 + k)
    solution = lumpy(exit=lambda k, z: 30 + k, shock_points=5)
    assert 0 < (value == 30 + k).mean() < 1
    assert_allclose(solution.value.T, [np.interp(GRID, k, row) for row in value], rtol=2e-3)


def test_a_choice_moves_smoothly_with_a_parameter():
    solutions = [
        solve_firm(lambda *at, g=gamma: payoff(*at, g), GRID, **PROCESS)
        for gamma in np.linspace(0.5, 0.52, 5)
    ]
    steps = np.diff([np.log(one.simulate(200).eval("k_next / k")).std() for one in solutions])
    assert_allclose(steps, steps.mean(), rtol=0.1)


def test_a_higher_fixed_cost_makes_more_firms_wait():
    low, high = (lumpy(fixed).simulate(300) for fixed in (0.005, 0.02))
    assert 0 < low["inactive"].mean() < high["inactive"].mean() < 1
    assert_allclose(high.query("inactive").eval("k_next / k"), 0.9)


def test_a_firm_that_exits_is_replaced_by_one_of_a_new_name():
    panel = lumpy(exit=lambda k, z: 27 + k, entry=8.0).simulate(200, 8)
    assert panel.index.is_monotonic_increasing and panel.index.is_unique
    assert panel["exits"].any() and (panel.groupby("year").size() == 200).all()
    assert not panel["exits"].groupby("firm").shift(fill_value=False).any()
    assert (panel.query("firm >= 200").groupby("firm")["k"].first() == 8).all()
    following = panel["k"].groupby("firm").shift(-1).dropna()
    assert_allclose(panel.loc[following.index, "k_next"], following)


def test_a_solution_pickles_and_prints():
    solution = lumpy()
    assert pickle.loads(pickle.dumps(solution)).simulate(20).equals(solution.simulate(20))
    assert "Rounds" in str(solution)


def test_a_grid_that_binds_is_reported():
    with pytest.warns(pt.PanelWarning, match="Widen the grid"):
        solve_firm(payoff, np.geomspace(1, 4, 30), **PROCESS).simulate(50)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"grid": [3, 2, 1]}, "rising"),
        ({"beta": 1.0}, "beta"),
        ({"fixed_cost": lambda k, z: 0.1}, "inaction"),
        ({"payoff": lambda k, k_next, z: max(k, k_next)}, "np.maximum"),
        ({"payoff": lambda k, k_next, z: np.log(-k)}, "no choice"),
        ({"payoff": lambda k, k_next, z: payoff(k, k_next, z) - np.max(k - k_next, 0)}, "np.maximum"),
        ({"payoff": lambda k, k_next, z: None}, "returns nothing"),
        ({"exit": 0}, "exit=lambda k, z"),
        ({"inaction": lambda k, z: k}, "inaction=lambda k:"),
        ({"observe": lambda k: {}}, "observe=lambda k, k_next, z"),
        ({"observe": lambda k, k_next, z: {"i": k[:3]}}, "each row"),
        ({"grid": np.arange(1, 100_000)}, "fewer points"),
    ],
)
def test_bad_problems_are_refused(change, message):
    with pytest.raises(pt.PanelError, match=message):
        solve_firm(**{"payoff": payoff, "grid": GRID, **PROCESS} | change).simulate(5)


def test_a_kink_is_reported_unless_a_fixed_cost_hides_it():
    def labour(n, n_next, z):
        return np.exp(z) * n_next**0.6 - 0.6 * n_next - 0.2 * np.maximum(n - n_next, 0)

    problem = {"payoff": labour, "grid": np.geomspace(0.2, 5, 40), **PROCESS}
    with pytest.warns(pt.PanelWarning, match="kink"):
        assert solve_firm(**problem).warnings
    with pytest.warns(pt.PanelWarning, match="kink"):
        solve_firm(**problem, inaction=lambda n: n, fixed_cost=lambda n, z: 1e-5 * n)
    assert not solve_firm(**problem, inaction=lambda n: n, fixed_cost=lambda n, z: 0.02 * n).warnings


def test_a_payoff_that_writes_to_its_arguments_leaves_the_grid_alone():
    def writing(k, k_next, z):
        k_next *= 2
        return payoff(k, k_next / 2, z)

    assert_allclose(solve_firm(writing, GRID, **PROCESS).policy, solve_firm(payoff, GRID, **PROCESS).policy)


def test_firms_stand_still_at_a_kink_as_often_as_under_the_exact_band():
    """The marginal value of a worker lies between minus the firing cost and zero."""
    grid, (z, transition) = np.geomspace(0.2, 5, 600), rouwenhorst(51, 0.8, 0.1)
    marginal = np.zeros((51, 600))
    for _ in range(100):
        marginal = 0.6 * np.exp(z[:, None]) * grid**-0.4 - 0.6 + 0.95 * transition @ marginal.clip(-0.2, 0)
    low, high = ([np.interp(edge, -row, grid) for row in marginal] for edge in (0, 0.2))
    panel = solve_firm(
        lambda n, n_next, z: np.exp(z) * n_next**0.6 - 0.6 * n_next - 0.2 * np.maximum(n - n_next, 0),
        grid[::10],
        inaction=lambda n: n,
        **PROCESS,
    ).simulate(500)
    is_inside = panel["k"].between(np.interp(panel["z"], z, low), np.interp(panel["z"], z, high))
    assert 0.3 < is_inside.mean() < 0.8
    assert (panel["inactive"] == is_inside).mean() > 0.95
