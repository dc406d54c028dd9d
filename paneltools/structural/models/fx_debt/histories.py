"""Follow firms along a macro path, and measure how well their choices meet the Euler equations."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from paneltools.structural.models.fx_debt import economy
from paneltools.structural.models.fx_debt.policies import LEAST_GROWTH, Policies
from paneltools.structural.quadrature import normal_nodes, product_nodes

if TYPE_CHECKING:
    from paneltools.structural.models.fx_debt.model import FxDebtInvestment


def follow(
    model: "FxDebtInvestment",
    policies: Policies,
    path: np.ndarray,
    cells: np.ndarray,
    normals: np.ndarray,
    rates: np.ndarray | None = None,
    exceptions: Mapping[int, np.ndarray] | None = None,
) -> dict[str, np.ndarray]:
    """The panel's columns, which broadcast to (period, firm).

    path: (period, 3); cells: (firm,), from `economy.firm_cells`; normals: (period, firm).
    rates (period,) replace the model's safe rates, and exceptions {period: tables} that period's policies.
    """
    rates = economy.safe_rate(model, path) if rates is None else rates
    steady = economy.steady_state(model)
    kind, first_level = np.divmod(cells, np.size(model.initial_leverage))
    before = np.vstack([path[:1], path[:-1]])
    revaluation = 1 + steady.omega[kind] * economy.surprise(model, before, path)[:, None]
    revaluation[0] = 1
    owed = revaluation * (1 + np.r_[rates[0], rates[:-1]])[:, None]  # R
    shift_d, shift_f = economy.profit_shifts(model, np.vstack([path[:1], path]))  # from the year before
    factor_d, factor_f = np.outer(shift_d, steady.profit_d[kind]), np.outer(shift_f, steady.profit_f[kind])
    scale = (factor_d + factor_f) / (steady.profit_d + steady.profit_f)[kind]  # Phi
    luck = np.exp(model.sigma_u * normals - model.sigma_u**2 / 2)
    fixed_cost = steady.fixed_cost[kind]

    capital, debt = np.ones((2, len(path) + 1, len(cells)))
    debt[0] = np.atleast_1d(model.initial_leverage)[first_level]
    size_d, size_f, premium, multiplier, dividend = np.empty((5, *normals.shape))
    for t in range(len(path)):
        if t % 16 == 0:  # a long path's tables would not fit in memory at once
            tables = policies.at(path[t : t + 16])
        k, b = capital[t], debt[t]
        size_d[t], size_f[t] = k**model.gamma_d, k**model.gamma_f
        premium[t] = model.kappa * np.expm1(b / (scale[t] * k))
        profit = luck[t] * (factor_d[t + 1] * size_d[t] + factor_f[t + 1] * size_f[t])
        worth = profit - fixed_cost + (1 - model.delta) * k - owed[t] * (1 + premium[t]) * b
        now = exceptions[t] if exceptions and t in exceptions else tables[t % 16]
        multiplier[t], q, kept = policies.decide(now, kind, k, worth)
        growth = np.maximum((q - 1) / model.psi, LEAST_GROWTH - 1)
        capital[t + 1] = k * (1 + growth)
        spending = capital[t + 1] + model.psi / 2 * growth**2 * k
        if not model.kappa:
            kept = spending - model.leverage * scale[t + 1] * capital[t + 1]
        debt[t + 1], dividend[t] = spending - kept, worth - kept

    k, b = capital[:-1], debt[:-1]
    profit_d, profit_f = luck * factor_d[1:] * size_d, luck * factor_f[1:] * size_f
    sales_d, sales_f = profit_d / steady.margin_d, profit_f / steady.margin_f
    assets = factor_d[:-1] * size_d + factor_f[:-1] * size_f + (1 - model.delta) * k
    return {
        "ik": capital[1:] / k - 1 + model.delta,
        "sdk": sales_d / k,
        "sfk": sales_f / k,
        "sk": (sales_d + sales_f) / k,
        "ba": b / assets,
        "bs": revaluation * b / assets,
        "k": k,
        "debt": b,
        "sales_d": sales_d,
        "sales_f": sales_f,
        "profit": profit_d + profit_f,
        "dividend": dividend,
        "premium": premium,
        "multiplier": multiplier,
        "omega": steady.omega[None, kind],
        "export_share": steady.export_share[None, kind],
        "e": np.exp(path[:, :1]),
        "r": rates[:, None],
        "risk_premium": path[:, 1:2],
        "demand": path[:, 2:],
    }


def euler_errors(
    model: "FxDebtInvestment",
    policies: Policies,
    path: np.ndarray,
    cells: np.ndarray,
    history: dict[str, np.ndarray],
) -> np.ndarray:
    """|A / (1 + lambda) - 1| and |B / ((1 + lambda) q) - 1|, as (equation, period but the last, firm).

    The quadrature has 27 by 11 nodes, against the solver's 6 by 7.
    """
    steady = economy.steady_state(model)
    kind = cells // np.size(model.initial_leverage)
    profit_d, profit_f = steady.profit_d[kind], steady.profit_f[kind]
    shocks, shock_weights = product_nodes(3, economy.shock_sds(model))
    own, own_weights = normal_nodes(11, -(model.sigma_u**2) / 2, model.sigma_u)
    luck, weights = np.exp(own)[:, None, None], np.outer(own_weights, shock_weights)
    errors = np.empty((2, len(path) - 1, len(cells)))
    for t, state in enumerate(path[:-1]):  # below, arrays are (own shock, macro shock, firm)
        k, b, gross_rate = history["k"][t + 1], history["debt"][t + 1], 1 + economy.safe_rate(model, state)
        shift_d, shift_f = economy.profit_shifts(model, state)
        scale = (profit_d * shift_d + profit_f * shift_f) / (profit_d + profit_f)
        premium, slope = economy.premium_and_slope(model.kappa, b / (scale * k))
        following = economy.expected_macro(model, state) + shocks
        shift_d, shift_f = economy.profit_shifts(model, following)
        domestic = luck * np.outer(shift_d, profit_d * k**model.gamma_d)
        exports = luck * np.outer(shift_f, profit_f * k**model.gamma_f)
        owed = gross_rate * (1 + np.outer(economy.surprise(model, state, following), steady.omega[kind]))
        worth = (
            domestic + exports - steady.fixed_cost[kind] + (1 - model.delta) * k - owed * (1 + premium) * b
        )
        policy = np.arange(len(shocks))[:, None] * len(steady.omega) + kind
        policy, capital = np.broadcast_to(policy, worth.shape), np.broadcast_to(k, worth.shape)
        multiplier, q, _ = policies.decide(policies.at(following), policy, capital, worth)
        payoff = (model.gamma_d * domestic + model.gamma_f * exports + owed * slope * b) / k
        payoff += q - model.delta + (q - 1) ** 2 / (2 * model.psi)
        discount = steady.survival / gross_rate * (1 + multiplier) / (1 + history["multiplier"][t])
        errors[0, t] = np.tensordot(weights, discount * owed * (1 + premium + slope)) - 1
        errors[1, t] = (
            np.tensordot(weights, discount * payoff) / (1 + model.psi * (k / history["k"][t] - 1)) - 1
        )
    return np.abs(errors)
