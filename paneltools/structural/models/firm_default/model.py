"""The model's parameters and their ranges, and the paper's moments of a panel."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from paneltools.core.errors import (
    PanelError,
    check_between,
    check_flags,
    check_integer,
    check_size,
    listing,
    warn,
)
from paneltools.structural.model import Model, check_ranges, check_start
from paneltools.structural.models.firm_default.economy import Economy
from paneltools.structural.models.firm_default.solution import FirmDefaultSolution
from paneltools.structural.models.firm_default.statistics import MOMENTS, median
from paneltools.structural.models.firm_default.steady import doubts, steady_state

_RANGES = {
    (0, 1, "()"): "beta alpha alpha_y delta rho_z",
    (0.01, 0.6, "[]"): "sigma_z sigma_phi",
    (0, np.inf, "[)"): "pk_plus pk_minus f f_k eta",
    (0, np.inf, "()"): "c_e k_e min_capital max_capital max_debt",
    (0, 1, "[)"): "tau",
    (0, 1, "[]"): "chi",
    (1, np.inf, "()"): "xi",
}
_LEAST_POINTS = {"productivity": 3, "capital": 20, "debt": 20, "cash": 10, "signal": 10}


@dataclass(frozen=True, kw_only=True)
class FirmDefault(Model):
    r"""Firms that invest, borrow at a risk of default, enter and exit, with or without government loans [1]_.

    A firm with cash :math:`x`, capital :math:`k` and productivity :math:`z` chooses capital and debt:

    .. math::

        V(x, k, z) = \max_{k', B' \ge 0}\; d + \beta\, E[V(x', k', z');\ \text{no default}], \qquad
        d = x - \psi(k, k') + \beta g + q(k', B', z)(B' - g) \ge 0,

        x' = (1 - \tau)\, p\, z' e^{\phi} k'^{\alpha} - f - (f_k - \tau\delta) k' - (1 - \tau r_f) B'.

    The government lends :math:`g = \min(B', b_g)` at the safe rate, and forgives its interest if that saves the
    firm. A firm defaults when new debt and sales of capital cannot cover its shortfall, and the price :math:`q`
    lets private lenders break even. Candidates enter if their signal makes it worth the fee, and the price
    :math:`p` clears the market for the firms' output. A period is a year, and the defaults are the paper's.

    Parameters
    ----------
    beta, alpha, delta, tau : float
        The discount factor, the elasticity of output to capital, depreciation, and the tax rate.
    chi, eta : float
        The share of a defaulter's capital that lenders recover, and their fixed cost of doing so.
    rho_z, sigma_z, sigma_phi : float
        The AR(1) of log z, and the standard deviation of the transitory shock phi.
    alpha_y : float
        The returns to scale of final producers, who buy the firms' output.
    pk_plus, pk_minus : float
        The quadratic costs of raising and of lowering capital.
    f, f_k : float
        Operating costs: fixed, and for each unit of capital.
    c_e, k_e, xi : float
        The entry fee, an entrant's first capital, and the Pareto exponent of candidates' signals.
    bg : float
        The most that the government lends to a firm. The paper's policy raises it from 0 to 0.134.
    entrants_expect_loans : bool
        Whether candidates value the loans that they can have after their first year. The paper's equations
        say that they do, but its results follow only if they do not.
    productivity_points : int
        The states of z. Entrants' best prospects are the top state's, so this is part of the calibration.
    capital_points, debt_points, cash_points, signal_points : int
        The sizes of the other grids.
    min_capital, max_capital, max_debt : float
        Their ends, which suit parameters near the paper's. A solution warns if over 0.1% of firms reach one.

    Notes
    -----
    The economic parameters are the paper's Table 2, and the 11 productivity states its appendix A6. The other
    grids are ours; the paper has 50, 101 and 15 points for capital, debt and cash.

    Where the paper's statements conflict:

    - Entrants' value includes their first dividend, as in equation A13. Equation 15 omits it.
    - Recovery is equation 20's for all firms. Equation 23 takes `eta` from the rate, not the amount.
    - Depreciation is deducted on next capital, as in equations 9 and 15. Equations 14 and 19 print today's.
    - Efficient output includes the mean of exp(phi). Only then is the intensive loss the 1.1% of footnote 27.

    Where it is silent: the safe rate is ``1 / beta - 1``, firms cannot save, and a firm with no private debt has a
    spread of 0. An entrant draws z from the chain's rows, interpolated at its signal, so signals above the top
    state are all alike; a solution warns if only those enter. The least signal is that of section 5.1. An entrant
    counts as a firm once it survives its first year, and that year's output is not in the market's supply.

    Values are piecewise linear in cash above the default threshold, so the integral over phi needs no quadrature.
    Capital stays on its grid, but a firm draws between two neighbouring points with the mean at the best level,
    so supply moves smoothly with the price. `sigma_z` and `sigma_phi` lie between 0.01 and 0.6.

    References
    ----------
    .. [1] Kim, J. (2023), "Government-Backed Financing and Aggregate Productivity", working paper, 15 October.

    Examples
    --------
    >>> from paneltools.structural import models
    >>> solution = models.FirmDefault(capital_points=40, debt_points=40, cash_points=20).solve()
    >>> round(solution.price, 2)
    1.02
    >>> panel = solution.simulate(firms=2000, periods=5)
    >>> round(float(panel["exit"].mean()), 2)
    0.01
    """

    beta: float = 0.97
    alpha: float = 0.3
    delta: float = 0.1
    tau: float = 0.275
    chi: float = 0.47
    eta: float = 0.2
    rho_z: float = 0.9
    sigma_z: float = 0.1
    sigma_phi: float = 0.13
    alpha_y: float = 0.85
    pk_plus: float = 1.8
    pk_minus: float = 2.8
    f: float = 0.52
    f_k: float = 0.07
    c_e: float = 3.2
    k_e: float = 0.2
    xi: float = 3.2
    bg: float = 0.0
    entrants_expect_loans: bool = False
    productivity_points: int = 11
    capital_points: int = 100
    debt_points: int = 100
    cash_points: int = 40
    signal_points: int = 101
    min_capital: float = 0.12
    max_capital: float = 7.0
    max_debt: float = 9.0

    entry_and_exit: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_ranges(self, _RANGES)
        check_between("bg (which must lie below max_debt)", self.bg, 0, self.max_debt, ends="[)")
        check_flags(entrants_expect_loans=self.entrants_expect_loans)
        for grid, least in _LEAST_POINTS.items():
            check_integer(f"{grid}_points", getattr(self, f"{grid}_points"), least, 1000)
        if not self.min_capital <= (1 - self.delta) * self.k_e < self.max_capital:
            raise PanelError(
                f"An entrant keeps (1 - delta) k_e = {(1 - self.delta) * self.k_e:.3g} of capital, which must lie "
                f"between min_capital ({self.min_capital:g}) and max_capital ({self.max_capital:g}). Widen them."
            )
        choices = int(self.capital_points) * int(self.debt_points)
        cells = (
            max(int(self.productivity_points) * int(self.cash_points), 4 * int(self.signal_points)) * choices
        )
        check_size(cells, "A year's transitions between the points of the grids", "Use fewer points.")

    def solve(self, start: FirmDefaultSolution | None = None) -> FirmDefaultSolution:
        """The stationary equilibrium. `start`, a solution at other parameters, only shortens the search."""
        check_start(self, start, FirmDefaultSolution)
        state = steady_state(Economy.of(self), None if start is None else start._state)
        solution = FirmDefaultSolution(model=self, warnings=tuple(doubts(state)), _state=state)
        warn(*solution.warnings)
        return solution

    @staticmethod
    def moments(panel: pd.DataFrame) -> pd.Series:
        """The paper's ten calibration moments of a panel, real or simulated, for `indirect_inference`.

        The panel needs the columns age (1 in a firm's first year), exit (1 in a defaulter's last), capital,
        tfp, net_income_ratio, investment and spread. Sizes and TFP are relative to the firms that stay, and
        the exit rate is in percent of the rows past age 1. Each moment leaves out its own missing values,
        and is NaN if no row has it.
        """
        needed = ["age", "exit", "capital", "tfp", "net_income_ratio", "investment", "spread"]
        if not isinstance(panel, pd.DataFrame):
            raise PanelError(f"The moments are taken from a DataFrame, not a {type(panel).__name__}.")
        unusable = [name for name in needed if name not in panel or panel[name].dtype.kind not in "biuf"]
        if unusable:
            raise PanelError(f"The moments need the numeric columns {listing(unusable)}. Add or rename them.")
        rows = panel[needed].astype(float)
        if not rows["exit"].dropna().isin([0, 1]).all():
            raise PanelError("The column 'exit' must be 1 in a defaulter's last year and 0 in other years.")
        firms, leavers = rows[rows["exit"] == 0], rows[rows["exit"] == 1]
        entrants, ratio = firms[firms["age"] == 1], firms["net_income_ratio"]
        values = (
            firms["investment"].mean(),
            firms["investment"][ratio < ratio.median()].mean(),
            firms["investment"][ratio >= ratio.median()].mean(),
            firms["spread"].mean(),
            100 * rows["exit"][rows["age"] > 1].mean(),
            _median_size(entrants) / _median_size(firms),
            entrants["tfp"].mean() / firms["tfp"].mean(),
            entrants["investment"].mean(),
            leavers["net_income_ratio"].mean(),
            leavers["tfp"].mean() / firms["tfp"].mean(),
        )
        return pd.Series(values, index=MOMENTS, name="moments")


def _median_size(firms: pd.DataFrame) -> float:
    """The usual median of distinct sizes; simulated ones are tied on a grid, and are interpolated."""
    return median(*np.unique(firms["capital"].dropna().to_numpy(), return_counts=True))
