"""What firms take as given: the macro process, their steady state, and how many are of each type.

A macro state is the last axis of an array: (log exchange rate, country premium, output gap).
"""

from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from paneltools.core.columns import as_floats
from paneltools.core.errors import PanelError, listing

if TYPE_CHECKING:
    from paneltools.structural.models.fx_debt.model import FxDebtInvestment

MACRO_COLUMNS = ["e", "risk_premium", "demand"]
FIRST_YEAR = 1995
KOREA = np.column_stack(  # 1995 to 2002, from the paper's Table 11
    [
        np.log([0.760, 0.743, 0.799, 1.3799, 1.044, 1.008, 1.123, 1.154]),
        np.array([1.879, 1.086, 3.600, 10.65, 2.765, 0.936, 0.372, 1.675]) / 100,
        np.array([2.295, 3.771, 3.852, -7.268, -2.552, 0.912, -0.149, 1.753]) / 100,
    ]
)
MACRO_LOW, MACRO_HIGH = (
    np.array([-0.35, 0.0, -0.115]),
    np.array([0.6, 0.11, 0.05]),
)  # where policies are fitted
_CHEBYSHEV = np.sqrt(0.75) * np.array([-1.0, 0.0, 1.0])


def macro_grid() -> np.ndarray:
    """The 27 states (state, 3) at which policies are stored."""
    corners = _CHEBYSHEV[np.indices((3, 3, 3)).reshape(3, -1).T]
    return MACRO_LOW + (corners + 1) / 2 * (MACRO_HIGH - MACRO_LOW)


def macro_weights(states: np.ndarray) -> np.ndarray:
    """(point, grid state): the weights of the tensor quadratic through `macro_grid`, at states (point, 3)."""
    at = (2 * (states - MACRO_LOW) / (MACRO_HIGH - MACRO_LOW) - 1).T / _CHEBYSHEV[-1]
    lagrange = np.stack([at * (at - 1) / 2, 1 - at**2, at * (at + 1) / 2], axis=-1)  # (variable, point, node)
    return np.einsum("pi,pj,pk->pijk", *lagrange).reshape(len(states), -1)


def steady_macro(model: "FxDebtInvestment") -> np.ndarray:
    return np.array([0.0, model.xi_mean, 0.0])


def shock_sds(model: "FxDebtInvestment") -> np.ndarray:
    return np.array([model.sigma_e, model.sigma_xi, model.sigma_z])


def expected_macro(model: "FxDebtInvestment", states: np.ndarray) -> np.ndarray:
    steady = steady_macro(model)
    return steady + np.array([model.rho_e, model.rho_xi, model.rho_z]) * (states - steady)


def extended(model: "FxDebtInvestment", path: np.ndarray, periods: int) -> np.ndarray:
    """The first `periods` states of a path that, past its end, follows its conditional mean."""
    states = list(path[:periods])
    while len(states) < periods:
        states.append(expected_macro(model, states[-1]))
    return np.array(states)


def read_macro(macro: pd.DataFrame) -> tuple[np.ndarray, int]:
    """A user's path as states (period, 3), and its first year."""
    if not isinstance(macro, pd.DataFrame) or macro.empty or not set(MACRO_COLUMNS) <= set(macro.columns):
        raise PanelError(
            f"macro must be a DataFrame with a row a year and the columns {listing(MACRO_COLUMNS)}."
        )
    macro = macro.sort_index()
    if not pd.api.types.is_integer_dtype(macro.index) or (np.diff(macro.index) != 1).any():
        raise PanelError("The index of macro must be consecutive years, as whole numbers.")
    path = np.column_stack([as_floats(macro[name], name) for name in MACRO_COLUMNS])
    if not np.isfinite(path).all() or (path[:, 0] <= 0).any() or (np.abs(path[:, 1:]) >= 1).any():
        raise PanelError(
            "The macro path needs e as a positive level, and risk_premium and demand as fractions (0.03 for "
            "3%), with no value missing."
        )
    path[:, 0] = np.log(path[:, 0])
    return path, int(macro.index[0])


def safe_rate(model: "FxDebtInvestment", states: np.ndarray, log_e: np.ndarray | None = None) -> np.ndarray:
    """The rate from this year to the next, by uncovered interest parity at the states' log e, or at `log_e`."""
    return model.r_world + states[..., 1] + (model.rho_e - 1) * (states[..., 0] if log_e is None else log_e)


def surprise(model: "FxDebtInvestment", before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The exchange rate over its expectation a year before, less one."""
    return np.expm1(after[..., 0] - model.rho_e * before[..., 0] - model.sigma_e**2 / 2)


def profit_shifts(model: "FxDebtInvestment", states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Domestic and export profit over their values in the steady macro state."""
    log_e, gap = states[..., 0], states[..., 2]
    return np.exp(model.fx_d * log_e + model.demand_d * gap), np.exp(model.fx_f * log_e)


def premium_and_slope(kappa: float, leverage: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The premium eta(x), and m(x) = x eta'(x): what one more unit of debt adds to the cost of the rest."""
    return kappa * np.expm1(leverage), kappa * leverage * np.exp(leverage)


class SteadyState(NamedTuple):
    """The constants that make capital 1 and debt `leverage` a steady state. Arrays have one item a type."""

    survival: float  # mu
    margin_d: float  # Gamma: profit over sales
    margin_f: float
    omega: np.ndarray
    export_share: np.ndarray
    profit_d: np.ndarray  # f_d
    profit_f: np.ndarray
    fixed_cost: np.ndarray


def steady_state(model: "FxDebtInvestment") -> SteadyState:
    """Appendix D, for every pair of `omega` (the slower) and `export_share`."""
    omega, exports = (grid.ravel() for grid in np.meshgrid(model.omega, model.export_share, indexing="ij"))
    share = model.capital_share
    margin_d, margin_f = (share / (share + gamma * (1 - share)) for gamma in (model.gamma_d, model.gamma_f))
    premium, slope = premium_and_slope(model.kappa, np.array(model.leverage))
    gross, survival = 1 + model.r_world + model.xi_mean, float(1 / (1 + premium + slope))
    marginal_profit = gross / survival - 1 + model.delta - gross * slope * model.leverage
    sales = marginal_profit / (model.gamma_d * margin_d * (1 - exports) + model.gamma_f * margin_f * exports)
    profit_d, profit_f = margin_d * (1 - exports) * sales, margin_f * exports * sales
    fixed_cost = profit_d + profit_f - model.operating_income
    return SteadyState(
        survival,
        margin_d,
        margin_f,
        omega.astype(float),
        exports.astype(float),
        profit_d,
        profit_f,
        fixed_cost,
    )


@lru_cache(maxsize=16)
def _cell_shares(counts: tuple[int, ...], corr_export: float, corr_leverage: float) -> np.ndarray:
    """(omega, export share, initial leverage): the copula's mass in each cell of equally likely bins."""
    nodes, weights = special.roots_legendre(48)
    exports, leverage = (special.ndtri((np.arange(n)[:, None] + (nodes + 1) / 2) / n) for n in counts[1:])
    # Given the other two, which are independent, omega's normal score is normal.
    mean = corr_export * exports[:, :, None, None] + corr_leverage * leverage
    edges = special.ndtri(np.linspace(0, 1, counts[0] + 1)).reshape(-1, 1, 1, 1, 1)
    mass = np.diff(special.ndtr((edges - mean) / np.sqrt(1 - corr_export**2 - corr_leverage**2)), axis=0)
    shares = np.einsum("oeilj,i,j->oel", mass, weights, weights)
    return shares / shares.sum()


def firm_cells(model: "FxDebtInvestment", firms: int) -> np.ndarray:
    """Each firm's cell, numbered by type and then initial leverage. Cells are filled by largest remainder."""
    counts = tuple(np.size(levels) for levels in (model.omega, model.export_share, model.initial_leverage))
    exact = firms * _cell_shares(counts, model.corr_export, model.corr_leverage).ravel()
    filled = np.floor(exact.round(8)).astype(int)  # rounded, so that mirrored cells tie on every machine
    filled[np.argsort((filled - exact).round(8), kind="stable")[: firms - filled.sum()]] += 1
    return np.repeat(np.arange(len(filled)), filled)
