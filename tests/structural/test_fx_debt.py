"""The Gilchrist-Sim model: closed forms, identities, the paper's printed numbers, and recovery."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import paneltools as pt
from paneltools.structural import indirect_inference
from paneltools.structural.models import FxDebtInvestment
from paneltools.structural.models.fx_debt import economy, policies

ONE_TYPE = FxDebtInvestment(omega=0.14, export_share=0.255, initial_leverage=0.363)
TWO_TYPES = FxDebtInvestment(omega=0.14, export_share=(0.05, 0.45))
RISKLESS = replace(ONE_TYPE, sigma_u=0, sigma_e=0, sigma_xi=0, sigma_z=0)
CALM = pd.DataFrame({"e": [1.0], "risk_premium": 0.03, "demand": 0.0})
REGRESSION = pt.feols("ik ~ sdk + sfk + bs | firm + year")


@pytest.fixture(scope="module")
def solution():
    return FxDebtInvestment().solve()


@pytest.fixture(scope="module")
def panel(solution):
    return solution.simulate(firms=2000, periods=10)


def test_steady_state_matches_appendix_d_and_the_papers_markups():
    steady = ONE_TYPE.solve().steady_state.iloc[0]
    assert_allclose(steady[["margin_d", "margin_f"]], [0.4134, 0.3476], atol=5e-5)
    found = [
        *steady[["survival", "premium", "marginal_profit", "dividend"]],
        steady.profit_d + steady.profit_f,
    ]
    assert_allclose(found, [0.87838, 0.06315, 0.26668, 0.09878, 0.60372], atol=5e-6)
    assert_allclose(0.775 / (1 - steady[["margin_d", "margin_f"]]), [1.32, 1.18], atol=0.01)


def test_without_shocks_a_firm_stays_in_the_steady_state():
    last = RISKLESS.solve().simulate(firms=1, periods=60, macro=CALM).iloc[-1]
    assert_allclose(last[["k", "debt", "dividend", "ik"]], [1, 0.363, 0.09878, 0.1], atol=2e-3)
    assert last["multiplier"] == 0


def test_without_friction_capital_adjusts_at_the_linearised_rate():
    model = replace(RISKLESS, kappa=0, capital_points=200)  # a coarse grid would give a chord's slope
    solution = model.solve()
    steady = solution.steady_state.iloc[0]
    curvature = 0.412 * 0.588 * steady.profit_d + 0.545 * 0.455 * steady.profit_f
    root = np.roots([model.psi, -(2.05 * model.psi + curvature), 1.05 * model.psi]).min()
    assert_allclose(root, 0.7659, atol=1e-4)
    # One bad year displaces capital, and the steady macro state then returns.
    macro = pd.concat([CALM.assign(risk_premium=0.032), CALM], ignore_index=True)
    k = solution.simulate(firms=1, periods=4, macro=macro)["k"].to_numpy()
    assert_allclose((k[3] - k[2]) / (k[2] - k[1]), root, atol=1e-3)


def test_without_friction_investment_ignores_debt_and_its_currency():
    panel = FxDebtInvestment(kappa=0, export_share=0.255).solve().simulate(firms=64)
    assert_allclose(panel["ik"].groupby("year").std(), 0, atol=1e-5)
    assert (panel[["premium", "multiplier"]] == 0).all(axis=None)


def test_euler_errors_are_small_and_printed(solution):
    assert solution.accuracy["euler_error_mean"] < 0.005
    assert solution.accuracy["euler_error_max"] < 0.02
    assert "euler_error_max" in str(solution)
    assert not solution.warnings


def test_finer_grids_lower_the_euler_errors():
    fine = replace(ONE_TYPE, capital_points=32, leverage_points=48, multiplier_points=30)
    assert fine.solve().accuracy["euler_error_mean"] < 0.5 * ONE_TYPE.solve().accuracy["euler_error_mean"]


def test_every_row_obeys_the_budget_and_the_law_of_capital(solution, panel):
    now, ahead, before = panel, panel.groupby("firm").shift(-1), panel.groupby("firm").shift(1)
    surprise = now.e / np.exp(0.85 * np.log(before.e) + 0.07**2 / 2)
    revaluation = (1 - now.omega + now.omega * surprise).fillna(1)
    assert_allclose(now.bs, revaluation * now.ba)
    repaid = revaluation * (1 + before.r.fillna(now.r)) * (1 + now.premium) * now.debt
    fixed_cost = now.join(solution.steady_state["fixed_cost"], on=["omega", "export_share"]).fixed_cost
    known = ahead.k.notna()
    assert_allclose(ahead.k[known], ((0.9 + now.ik) * now.k)[known])
    spent = now.ik * now.k + 0.953 / 2 * (now.ik - 0.1) ** 2 * now.k
    assert_allclose(
        now.dividend[known], (now.profit - fixed_cost - repaid - spent + ahead.debt)[known], atol=1e-12
    )


def test_dividends_are_paid_only_by_unconstrained_firms(panel):
    paying, raising = panel.dividend > 0, panel.dividend < 0
    assert (panel.multiplier[paying] == 0).all()
    assert (panel.multiplier[raising] == 1).all()
    assert panel.multiplier.between(0, 1).all()
    assert 0.02 < raising.mean() < 0.08 < paying.mean()


def test_sales_follow_the_profit_function(panel):
    shock = np.log(panel.sales_d) - 0.412 * np.log(panel.k) + 0.12 * np.log(panel.e) - 1.479 * panel.demand
    shock -= shock.groupby(panel.export_share).transform("mean")
    assert_allclose(shock.std(), 0.2, atol=0.004)
    assert_allclose(shock.groupby("year").mean(), 0, atol=0.015)
    exports = np.log(panel.sales_f) - 0.545 * np.log(panel.k) - 0.36 * np.log(panel.e)
    assert_allclose((exports - shock).groupby(panel.export_share).std(), 0, atol=1e-12)


def test_without_foreign_debt_nothing_is_revalued():
    panel = replace(ONE_TYPE, omega=0).solve().simulate(firms=5)
    assert panel["bs"].equals(panel["ba"])


def test_interest_rates_match_table_11(panel):
    printed = [7.996, 7.542, 8.966, 7.826, 4.119, 2.816, 0.632, 1.526]
    assert_allclose(100 * panel.loc[0, "r"].loc[:2002], printed, atol=0.01)


def test_published_covariance_gives_the_j_statistics_of_table_10():
    moments, cov = FxDebtInvestment.published_moments()
    rows = [
        [0.0904, 0.0918, -0.3412],
        [0.0831, 0.0130, -0.1763],
        [0.0274, 0.0249, -0.1662],
        [-0.0049, 0.1402, -0.4144],
    ]
    gaps = moments.to_numpy() - rows
    j = np.einsum("ri,ij,rj->r", gaps, np.linalg.inv(cov), gaps) / 1.01
    assert_allclose(j, [62.180, 13.003, 61.8962, 196.491], rtol=0.01)


def test_firms_are_shared_among_cells_as_the_copula_says():
    draws = np.random.default_rng(0).multivariate_normal(
        [0] * 3, [[1, 0.25, -0.3], [0.25, 1, 0], [-0.3, 0, 1]], 400_000
    )
    cells = np.digitize(draws, [-0.67449, 0, 0.67449]) @ [16, 4, 1]
    ours = np.bincount(economy.firm_cells(FxDebtInvestment(), 100_000))
    assert_allclose(ours / 100_000, np.bincount(cells) / len(cells), atol=8e-4)
    assert len(economy.firm_cells(FxDebtInvestment(), 7)) == 7


def test_the_balance_sheet_slope_moves_as_in_table_10():
    def slope(**change):
        return FxDebtInvestment.moments(replace(TWO_TYPES, **change).solve().simulate(2000))["bs"]

    assert slope(psi=0.6) < slope() < slope(kappa=0.07) < 0


def test_friction_and_foreign_debt_deepen_the_crisis():
    counterfactuals = FxDebtInvestment(omega=0.14, export_share=0.255).counterfactuals(firms=1000, periods=6)
    baseline, frictionless, domestic, foreign = counterfactuals.paths.iloc[0]
    assert foreign < baseline < domestic < frictionless < 0
    assert baseline < 3 * frictionless
    assert "50% foreign debt" in str(counterfactuals)
    assert len(counterfactuals.plot().axes[0].get_legend().get_texts()) == 4


def test_no_shock_is_no_crisis(solution):
    assert (solution.crisis(e=1, risk_premium=0.03, demand=0, firms=50, periods=2)["change"] == 0).all()


@pytest.mark.parametrize("lagged_rate", [False, True])
def test_a_riskless_crisis_without_friction_solves_the_stacked_euler_equations(lagged_rate, monkeypatch):
    # Over their usual range, the quadratics in the macro state are off by 5e-4.
    monkeypatch.setattr(economy, "MACRO_LOW", np.array([-0.02, 0.025, -0.045]))
    monkeypatch.setattr(economy, "MACRO_HIGH", np.array([0.2, 0.075, 0.005]))
    model = replace(RISKLESS, kappa=0, export_share=0, capital_points=100)
    years = np.arange(60)
    log_e, xi, gap = np.log(1.2) * 0.85**years, 0.03 + 0.04 * 0.6**years, -0.04 * 0.7**years
    rate = 0.02 + xi - 0.15 * (np.r_[0, log_e[:-1]] if lagged_rate else log_e)

    def gaps(chosen):
        k = np.r_[1, chosen, 1]
        growth = k[1:] / k[:-1] - 1
        q = 1 + model.psi * growth
        profit = (
            0.15 * np.exp(-0.12 * log_e + 1.479 * gap) * k[:-1] ** (0.412 - 1)
        )  # marginal: r + delta at rest
        return q[:-1] * (1 + rate[:-1]) - (profit + q - 0.1 + model.psi / 2 * growth**2)[1:]

    k = np.r_[1, optimize.fsolve(gaps, np.ones(59))]
    jump = {"e": 1.2, "risk_premium": 0.07, "demand": -0.04}
    crisis = model.solve().crisis(**jump, firms=1, periods=6, lagged_rate=lagged_rate)
    assert_allclose(crisis["ik"], k[1:7] / k[:6] - 0.9, atol=2e-4)  # the two datings differ by 0.02


def test_the_lagged_rate_deepens_the_crisis_and_needs_a_persistent_exchange_rate():
    now, lagged = (
        ONE_TYPE.counterfactuals(firms=200, periods=1, lagged_rate=lag).paths for lag in (False, True)
    )
    assert (lagged < now).all(axis=None)
    solution = replace(ONE_TYPE.solve(), model=replace(ONE_TYPE, rho_e=0.0))
    with pytest.raises(pt.PanelError, match="rho_e of at least"):
        solution.crisis(lagged_rate=True)


def test_types_respond_as_their_own_economies_and_their_sales_as_the_profit_function_says():
    model = FxDebtInvestment(
        omega=(0.0, 0.4), export_share=(0.0, 1.0), initial_leverage=(0.2, 0.5), sigma_u=0
    )
    responses = model.solve().crisis_by_type(periods=3, firms=2)
    impact = responses.changes.xs(0, level="horizon")["sk"].unstack("export_share")
    assert_allclose(impact[0.0], 100 * (1.3799**-0.12 * np.exp(-1.479 * 0.07268) - 1))
    assert_allclose(impact[1.0], 100 * (1.3799**0.36 - 1))
    alone = (
        replace(model, omega=0.4, export_share=0.0, initial_leverage=0.5).solve().crisis(firms=1, periods=4)
    )
    own = responses.paths.loc[0.4, 0.0, 0.5]
    assert_allclose(own[["ik", "ik_calm"]], alone[["ik", "ik_calm"]][:3], atol=1e-4)
    assert_allclose(own["new_premium"], alone["premium"][1:], atol=1e-4)
    multiplier = responses.changes["multiplier"]
    assert multiplier[0.4, 0.0, 0.5, 0] > multiplier[0.0, 0.0, 0.5, 0] > multiplier[0.0, 1.0, 0.5, 0]
    assert "0.4, 1, 0.2" in str(responses)
    line = responses.plot(omega=0, export_share=1).axes[1].lines[1]
    assert_allclose(line.get_ydata(), responses.changes.loc[(0, 1, 0.2), "sk"])
    with pytest.raises(pt.PanelError, match=r"Choose from 0, 0\.4"):
        responses.plot(omega=0.3)


def test_a_warm_start_gives_the_same_panel_and_changes_nothing():
    start, model = ONE_TYPE.solve(), replace(ONE_TYPE, psi=1.5, kappa=0.2)
    kept = pickle.dumps(start)
    assert_allclose(model.solve(start).simulate(50), model.solve().simulate(50), atol=2e-4)
    assert pickle.loads(kept).simulate(50).equals(start.simulate(50))
    assert replace(model, capital_points=12).solve(start).accuracy["euler_error_max"] < 0.02


def test_psi_and_kappa_are_recovered_from_the_models_own_panel():
    solution = TWO_TYPES.solve()
    bounds, start = {"psi": (0.3, 3.0), "kappa": (0.01, 0.5)}, {"psi": 0.7, "kappa": 0.25}
    data = solution.simulate(firms=384)
    fit = indirect_inference(
        solution.model, data, [REGRESSION], bounds, simulations=5, draws=100, start=start, starts=1
    )
    assert ((fit.params - [0.953, 0.1443]).abs() < 2 * fit.std_errors).all()
    assert (fit.std_errors < [0.15, 0.02]).all()
    assert fit.j.pvalue > 0.05
    assert fit.model == replace(solution.model, **fit.params)
    assert not fit.warnings


def test_later_years_of_data_meet_the_same_years_of_the_model():
    def fitted(data):
        options = {
            "simulations": 1,
            "draws": 10,
            "starts": 1,
            "optimizer": lambda objective, start, bounds: start,
        }
        return indirect_inference(TWO_TYPES, data, REGRESSION, {"psi": (0.3, 3)}, **options)

    data = TWO_TYPES.solve().simulate(firms=60).query("year >= 1997")
    assert fitted(data).simulate()["e"].equals(data["e"])
    with pytest.warns(pt.PanelWarning, match="start in 1995 and the data's in 1990"):
        fitted(data.rename(lambda year: year - 7, level="year"))


def test_rough_and_extrapolated_solutions_say_so(solution, monkeypatch):
    with pytest.warns(pt.PanelWarning, match="Euler errors"):
        replace(ONE_TYPE, kappa=2).solve()
    with pytest.warns(pt.PanelWarning):
        assert "Widen capital_range" in replace(ONE_TYPE, capital_range=(0.9, 1.1)).solve().warnings[0]
    with pytest.warns(pt.PanelWarning, match="macro path leaves"):
        solution.simulate(firms=5, periods=2, macro=CALM.assign(e=2.5))
    monkeypatch.setattr(policies, "MAX_ROUNDS", 3)
    with pytest.raises(pt.PanelError, match="did not converge"):
        ONE_TYPE.solve()


@pytest.mark.parametrize(
    "bad",
    [
        {"psi": 0},
        {"kappa": -0.1},
        {"rho_e": 1},
        {"omega": (0.5, 0.1)},
        {"omega": 50},
        {"omega": ()},
        {"psi": "1"},
        {"capital_range": (1.2, 2)},
        {"capital_points": 2},
        {"corr_export": 0.99},
    ],
)
def test_parameters_out_of_range_are_refused(bad):
    with pytest.raises(pt.PanelError, match=next(iter(bad))):
        FxDebtInvestment(**bad)


@pytest.mark.parametrize(
    ("macro", "cause"),
    [
        (CALM.drop(columns="e"), "the columns"),
        (CALM.assign(risk_premium=3), "fractions"),
        (CALM.assign(e=np.nan), "missing"),
        (pd.concat([CALM, CALM]).set_axis([2000, 2002]), "consecutive"),
    ],
)
def test_a_bad_macro_path_is_refused(solution, macro, cause):
    with pytest.raises(pt.PanelError, match=cause):
        solution.simulate(macro=macro)
