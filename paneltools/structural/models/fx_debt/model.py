"""The model's parameters, and what the paper gives to set beside it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, check_between, check_integer, warn
from paneltools.regression import feols
from paneltools.structural.model import Model, check_ranges
from paneltools.structural.models.fx_debt.counterfactuals import Counterfactuals
from paneltools.structural.models.fx_debt.solution import FxDebtSolution, solve

Levels = float | tuple[float, ...]

_RANGES = {
    (0, np.inf, "()"): "psi equity_cost operating_income",
    (0, np.inf, "[)"): "kappa sigma_u sigma_e sigma_xi sigma_z",
    (0, 1, "()"): "gamma_d gamma_f capital_share delta leverage tolerance",
    (-1, 1, "()"): "rho_e rho_xi rho_z r_world xi_mean corr_export corr_leverage",
    (-np.inf, np.inf, "()"): "fx_d fx_f demand_d",
}


@dataclass(frozen=True, kw_only=True)
class FxDebtInvestment(Model):
    """Investment by firms with foreign-currency debt and a premium on borrowing (Gilchrist and Sim 2007).

    Each year a firm sells at home and abroad, repays its debt b, and picks next year's capital and debt. It
    pays (psi / 2) (k'/k - 1)^2 k to adjust capital, and a premium kappa (exp(x) - 1) on its leverage x. A share
    omega of its debt is revalued by any surprise in the exchange rate. Dividends cannot be negative, except
    at the shadow cost `equity_cost`. The defaults are the paper's; a star marks those it does not give.

    Parameters
    ----------
    psi, kappa : float
        The cost of adjustment, and the slope of the premium. ``kappa=0`` removes every financial friction.
    gamma_d, gamma_f, fx_d, fx_f, demand_d : float
        Elasticities of domestic and export profit to capital and to the exchange rate; and of domestic
        profit to the output gap.
    capital_share, delta*, operating_income, leverage : float
        Capital's share of costs, depreciation, and the steady state's income and debt over capital.
    rho_e, rho_xi, rho_z, sigma_e*, sigma_xi*, sigma_z* : float
        Persistence and innovations of the log exchange rate, the country premium and the output gap.
    r_world, xi_mean : float
        The world interest rate and the mean country premium.
    sigma_u*, equity_cost* : float
        The standard deviation of a firm's own profit shock, and the cap on the shadow cost of funds.
    omega, export_share, initial_leverage : float or tuple of float
        Equally likely, rising levels of the foreign share of debt, of exports over sales, and of debt over
        capital in the first year. One number gives all firms that level.
    corr_export*, corr_leverage* : float
        The correlations of `omega` with the other two, in a Gaussian copula.
    capital_range, capital_points, leverage_points, multiplier_points, tolerance
        The grids, and the change in the policies at which the solver stops.

    Notes
    -----
    From the paper: `psi` and `kappa` (Table 9), the elasticities (Table 6), `capital_share` and the persistences
    (sections 5.1 and 5.2), `operating_income` (appendix D) and `leverage` (Table 1). Section 5.2 gives the sum of
    `r_world` and `xi_mean`, and Table 11 their split. The three sets of levels are the midpoints of Table 2's first
    three quartiles, with a fourth that matches the mean.

    Our choices: `delta` is customary, and `sigma_u` a judgement. The macro innovations are about those of Table 11
    outside 1998-99. `equity_cost` is well above the multipliers of Figure 3. The copula's correlations follow
    Tables 1 and 3, and firms are shared among its cells in proportion, in place of the paper's weights.

    The profit constants, the fixed cost and the survival rate are set for each type and each `kappa`, so that
    capital 1 and debt `leverage` are a steady state. Leverage is scaled by profitability over its steady value;
    unscaled, the steady premium would pass 20%. The safe rate alone discounts: the paper's variant with a
    household's discount factor is left out, since it gives no value for it.

    The paper fits quadratic polynomials to the expectations. Here the Euler equations are iterated on an
    endogenous grid of capital and the multiplier, which keeps the kink where dividends stop, with tensor
    quadratics in the macro state.

    References
    ----------
    Gilchrist and Sim (2007), "Investment during the Korean Financial Crisis: A Structural Econometric
    Analysis", NBER Working Paper 13315.

    Examples
    --------
    >>> from paneltools.structural import models
    >>> solution = models.FxDebtInvestment(omega=0.3, export_share=0.1).solve()
    >>> panel = solution.simulate(firms=200)
    >>> panel.loc[0, "e"].round(2).tolist()
    [0.76, 0.74, 0.8, 1.38, 1.04, 1.01, 1.12, 1.15]
    >>> bool(solution.model.moments(panel)["bs"] < 0)  # revalued debt lowers investment
    True
    """

    psi: float = 0.953
    kappa: float = 0.1443
    gamma_d: float = 0.412
    gamma_f: float = 0.545
    fx_d: float = -0.120
    fx_f: float = 0.360
    demand_d: float = 1.479
    capital_share: float = 0.225
    delta: float = 0.10
    operating_income: float = 0.241
    leverage: float = 0.363
    rho_e: float = 0.85
    rho_xi: float = 0.6
    rho_z: float = 0.7
    sigma_e: float = 0.07
    sigma_xi: float = 0.015
    sigma_z: float = 0.02
    r_world: float = 0.02
    xi_mean: float = 0.03
    sigma_u: float = 0.20
    equity_cost: float = 1.0
    omega: Levels = (0.012, 0.0525, 0.133, 0.3665)
    export_share: Levels = (0.017, 0.096, 0.2885, 0.6185)
    initial_leverage: Levels = (0.1305, 0.33, 0.4515, 0.652)
    corr_export: float = 0.25
    corr_leverage: float = -0.3
    capital_range: tuple[float, float] = (0.45, 1.8)
    capital_points: int = 16
    leverage_points: int = 24
    multiplier_points: int = 12
    tolerance: float = 1e-5

    def __post_init__(self) -> None:
        check_ranges(self, _RANGES)
        for name in ("capital_points", "leverage_points", "multiplier_points"):
            check_integer(name, getattr(self, name), 4, 200)
        for name in ("omega", "export_share", "initial_leverage"):
            self._check_levels(name, 1, "[]")
        self._check_levels("capital_range", np.inf, "()")
        if np.size(self.capital_range) != 2 or not self.capital_range[0] < 1 < self.capital_range[1]:
            raise PanelError(
                f"capital_range must be (low, high) around the steady state of 1, not {self.capital_range!r}."
            )
        if self.corr_export**2 + self.corr_leverage**2 >= 1:
            raise PanelError("corr_export and corr_leverage must have squares that sum to less than 1.")
        check_between("The safe rate r_world + xi_mean", self.r_world + self.xi_mean, 0)

    def _check_levels(self, name: str, high: float, ends: str) -> None:
        levels = getattr(self, name)
        if np.iterable(levels) and not isinstance(levels, str):
            levels = tuple(levels)
            object.__setattr__(self, name, levels)  # a list would make the model unhashable
        else:
            levels = (levels,)
        for level in levels:
            check_between(name, level, 0, high, ends=ends)
        if not 1 <= len(levels) <= 20 or (np.diff(levels) < 0).any():
            raise PanelError(f"{name} takes one number, or up to 20 in rising order, not {levels!r}.")

    def solve(self, start: FxDebtSolution | None = None) -> FxDebtSolution:
        """The policies of every type of firm. `start`, a solution at other parameters, shortens the work."""
        solution = solve(self, start)
        warn(*solution.warnings)
        return solution

    def counterfactuals(
        self,
        more_debt: float = 0.5,
        *,
        periods: int = 15,
        firms: int = 10_000,
        seed: int = 0,
        lagged_rate: bool = False,
    ) -> Counterfactuals:
        """Investment after the 1998 shock, here and in the paper's three other economies.

        Those have no financial friction, no foreign debt, and a foreign share of `more_debt` at every firm.
        The other arguments are those of the solution's `crisis`.
        """
        check_between("more_debt", more_debt, 0, 1, ends="[]")
        economies = {
            "Baseline": self,
            "No financial friction": replace(self, kappa=0.0),
            "No foreign debt": replace(self, omega=0.0),
            f"{100 * more_debt:g}% foreign debt": replace(self, omega=more_debt),
        }
        solutions = {name: model.solve() for name, model in economies.items()}
        changes = {
            name: solution.crisis(periods=periods, firms=firms, seed=seed, lagged_rate=lagged_rate)["change"]
            for name, solution in solutions.items()
        }
        doubts = tuple(f"{name}: {doubt}" for name, one in solutions.items() for doubt in one.warnings)
        return Counterfactuals(paths=pd.DataFrame(changes), warnings=doubts)

    @staticmethod
    def moments(panel: pd.DataFrame) -> pd.Series:
        """The slopes of ``ik ~ sdk + sfk + bs | firm + year``. An index of two levels is read as those two."""
        named = panel.rename_axis(["firm", "year"]) if panel.index.nlevels == 2 else panel
        return feols("ik ~ sdk + sfk + bs | firm + year", named, entity="firm", time="year").params

    @staticmethod
    def published_moments() -> tuple[pd.Series, pd.DataFrame]:
        """The paper's slopes for Korean firms (Table 8), and the covariance that its Table 10 implies."""
        names = ["sdk", "sfk", "bs"]
        errors = np.array([0.006452, 0.010554, 0.036866])
        correlations = np.array([[1, -0.2447, 0.1250], [-0.2447, 1, 0.1181], [0.1250, 0.1181, 1]])
        cov = pd.DataFrame(correlations * np.outer(errors, errors), index=names, columns=names)
        return pd.Series([0.0692, 0.0465, -0.2075], index=names), cov
