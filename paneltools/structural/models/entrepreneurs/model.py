"""The model's parameters, and what users call on it."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, check_integer, check_size, unknown, warn
from paneltools.core.panel import Panel
from paneltools.structural.model import Model, check_ranges
from paneltools.structural.models.entrepreneurs import statistics
from paneltools.structural.models.entrepreneurs.counterfactuals import Counterfactuals, compare_economies
from paneltools.structural.models.entrepreneurs.shocks import checked_macro, published_system
from paneltools.structural.models.entrepreneurs.solution import EntrepreneursSolution, solve

_RANGES = {
    (-np.inf, np.inf, "()"): "eta0 eta1",
    (0, 1, "()"): "eta2 tau beta tolerance",
    (-1, 1, "()"): "rho",
    (0, 1, "[]"): "delta theta idea_prob",
    (0, 1, "[)"): "spread",
    (0, 20, "(]"): "risk_aversion",
    (0, np.inf, "[)"): "sigma_eps income fixed_cost entry_cost wealth_var volatility",
    (0, np.inf, "()"): "wealth_mean asset_ratio max_wealth",
}
_COUNTS = {
    "wealth_points": (20, 5000),
    "e_points": (1, 30),
    "r_points": (1, 30),
    "nu_points": (1, 200),
    "macro_frequency": (1, 12),
    "max_iterations": (1, None),
}


@dataclass(frozen=True, kw_only=True)
class Entrepreneurs(Model):
    r"""Risk-averse households that run firms and can borrow only what they would choose to repay [1]_.

    Each year a household with wealth :math:`a` sees the exchange rate, the lending rate and its profit shock.
    It keeps, closes or starts a firm, chooses business assets :math:`k = \zeta K`, and saves. The firm earns

    .. math:: \pi = (1 - \tau) \exp(\eta_0 + \eta_1 e + \nu) K^{\eta_2} - \delta k,

    and lenders finance :math:`k - a` only if running it is worth at least :math:`V_N(\theta k)`, the value of
    leaving with a share :math:`\theta` of the assets. The defaults are the paper's estimates for Colombian
    apparel plants, in thousands of 1977 pesos. They give a third of the entry and exit that the paper
    reports; ``idea_prob=0.896``, one less its estimate, comes much closer. docs/model-entrepreneurs.md has both.

    Parameters
    ----------
    eta0, eta1, eta2, tau, rho, sigma_eps : float
        The revenue function, the ratio of variable cost to revenue, and the root of the profit shock with the
        standard deviation of its innovation. `with_profit_function` sets them from an estimate.
    delta, spread, beta, risk_aversion : float
        Depreciation, the lending rate less the deposit rate, the discount factor, and relative risk aversion.
    income, fixed_cost, entry_cost : float
        Every household's yearly wage income, a firm's yearly fixed cost, and the sunk cost of starting one.
    theta : float
        The share of its assets that a defaulter keeps: 0 is perfect enforcement.
    idea_prob : float
        The yearly chance that a household without a firm has an idea for one.
    wealth_mean, wealth_var : float
        The mean and variance of the lognormal wealth (its level) of new households with an idea.
    asset_ratio : float
        Business assets over fixed capital.
    macro : "colombia", "argentina", "argentina_shifted", threshold_var result or ThresholdSystem
        The process of `e`, the log real exchange rate (up is an appreciation), and `r`, the yearly lending rate.
        The first two are the paper's Tables 1 and 6. The third is Table 6's with `e` moved to Table 7's mean of
        4.11. With ``volatility=0.25`` and ``idea_prob=0.896`` it comes nearer to that table.
    macro_frequency : int
        The periods of that process in a year.
    volatility : float
        Multiplies the distance of `e` and `r` from their means: 0.5 is a calmer economy, 0 a constant one.
    wealth_points, max_wealth : int, float
        The grid of wealth. `max_wealth` is also the most business assets that a firm can hold.
    e_points, r_points, nu_points : int
        The states of the Markov chains.
    tolerance, max_iterations : float, int
        The largest relative change in a value at which the iteration stops, and the cap on its rounds.

    Notes
    -----
    The profit function is the paper's Table 2, `spread` and `beta` its section III, and the rest its Table 3. Its
    grids have 75 points of wealth, 10 by 10 macro states and 6 shocks. `volatility` is not in it.

    Where the paper is silent or ambiguous:

    - Revenue depends on fixed capital K; depreciation, interest and default on business assets k.
    - Table 2's "variance" of 0.418 is a standard deviation, and the states of nu are the means of equally likely
      bins. These give the six states on the axis of its Figure 3. Entrants draw nu from its long-run chances.
    - Table 3's mean and variance of "log assets" are those of the level, as in its text. Its "log debt" is log
      leverage, whose scale it has. Of its two covariances of capital with lagged profit, the first is with lagged
      capital.
    - Wealth runs from 0 to `max_wealth`, log-spaced above a tenth of `wealth_mean`. Choices are continuous.
    - The macro chain cuts 200,000 simulated periods at quantiles, with one edge at the threshold, and takes the
      cells' means and their transitions a year apart. The threshold's delay is one quarter.
    - Households that decline an idea or close a firm leave the simulation, so `idea_prob` acts only through the
      value of having no firm.

    References
    ----------
    .. [1] Bond, Tybout and Utar (2010), "Credit Rationing, Risk Aversion and Industrial Evolution in Developing
       Countries", NBER Working Paper 14116.

    Examples
    --------
    >>> from paneltools.structural import models
    >>> model = models.Entrepreneurs(theta=0.0, wealth_points=60, e_points=2, r_points=2)
    >>> plants = model.solve().simulate(periods=10)
    >>> bool(plants["rationed"].any())
    False
    >>> len(model.moments(plants))
    23
    """

    entry_and_exit: ClassVar[bool] = True

    eta0: float = 5.842
    eta1: float = -0.357
    eta2: float = 0.629
    tau: float = 0.8041
    rho: float = 0.893
    sigma_eps: float = 0.418
    delta: float = 0.093
    spread: float = 0.06
    beta: float = 0.875
    risk_aversion: float = 1.85
    income: float = 4.058
    fixed_cost: float = 26.269
    entry_cost: float = 168.713
    theta: float = 0.97
    idea_prob: float = 0.104
    wealth_mean: float = 114.8
    wealth_var: float = 1862.696
    asset_ratio: float = 7.086
    macro: Any = "colombia"
    macro_frequency: int = 4
    volatility: float = 1.0
    wealth_points: int = 200
    max_wealth: float = 1e6
    e_points: int = 6
    r_points: int = 6
    nu_points: int = 6
    tolerance: float = 1e-5
    max_iterations: int = 1000

    def __post_init__(self) -> None:
        check_ranges(self, _RANGES)
        for name, (least, most) in _COUNTS.items():
            check_integer(name, getattr(self, name), least, most)
        if self.max_wealth < 10 * self.wealth_mean:
            raise PanelError(
                f"max_wealth={self.max_wealth:g} is less than ten times wealth_mean={self.wealth_mean:g}. It is "
                "the top of the grid, so give it in the same money and well above the largest firm's assets."
            )
        states = int(self.e_points) * int(self.r_points) * (int(self.nu_points) + 1)
        check_size(20 * states * int(self.wealth_points), "The value functions", "Use fewer grid points.")
        object.__setattr__(self, "macro", checked_macro(self.macro))

    @property
    def macro_system(self) -> Any:
        """The `ThresholdSystem` that `macro` stands for."""
        return published_system(self.macro) if isinstance(self.macro, str) else self.macro

    def with_profit_function(self, fit: Any) -> "Entrepreneurs":
        """This model with the estimates of `fit`, a `profit_function` whose only shifter, if any, is `e`."""
        params = getattr(fit, "params", None)
        needed = {"Intercept", "log_capital", "log_cost_share", "rho", "sigma"}
        if not isinstance(params, pd.Series) or set(params.index) - {"e", "sigma_threshold"} != needed:
            raise PanelError(
                "with_profit_function takes the result of profit_function, fitted with shifters=['e'] or none."
            )
        return replace(
            self,
            eta0=float(params["Intercept"]),
            eta1=float(params.get("e", 0.0)),
            eta2=float(params["log_capital"]),
            tau=float(np.exp(params["log_cost_share"])),
            rho=float(params["rho"]),
            sigma_eps=float(params["sigma"]),
        )

    def solve(self, start: Any = None) -> EntrepreneursSolution:
        """The households' policies and their accuracy.

        `start` is ignored. The model can have several equilibria, and every solution begins from perfect
        enforcement so that it finds the paper's, whatever was solved before.
        """
        solution = solve(self)
        warn(*solution.warnings)
        return solution

    def counterfactuals(
        self,
        changes: Mapping[str, Mapping[str, Any]] | None = None,
        *,
        reform_year: int | None = None,
        firms: int = 250,
        periods: int = 100,
        burn_in: int = 30,
        simulations: int = 50,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Counterfactuals:
        """The industry in this economy and in others, on the same random numbers.

        Parameters
        ----------
        changes : dict, optional
            ``{"label": {"parameter": value}}``, one item an economy. By default: perfect enforcement, half the
            macro volatility, and both.
        reform_year : int, optional
            Each economy is the baseline until this year, when the change comes as a lasting surprise. The
            tables then cover the years from it on.
        firms, periods, burn_in, seed : int
            As in the solution's `simulate`.
        simulations : int
            The number of panels, each with its own macro history.
        """
        if changes is None:
            calmer = {"volatility": self.volatility / 2}
            changes = {"Enforced": {"theta": 0.0}, "Calmer": calmer, "Both": {"theta": 0.0, **calmer}}
        economies = {"Baseline": self, **self._variants(changes)}
        result = compare_economies(
            economies, reform_year, firms, periods, burn_in, simulations, seed, n_jobs, progress
        )
        warn(*result.warnings)
        return result

    def _variants(self, changes: Mapping[str, Mapping[str, Any]]) -> dict[str, "Entrepreneurs"]:
        if not (isinstance(changes, Mapping) and all(isinstance(one, Mapping) for one in changes.values())):
            raise PanelError('changes names each economy and its parameters, as {"Enforced": {"theta": 0}}.')
        if "Baseline" in changes:
            raise PanelError("The label 'Baseline' is that of this model. Give the other economy another.")
        known = [one.name for one in fields(self)]
        for name in (name for change in changes.values() for name in change if name not in known):
            raise unknown("parameter", name, known)
        return {label: replace(self, **change) for label, change in changes.items()}

    @staticmethod
    def moments(panel: pd.DataFrame) -> pd.Series:
        """The 23 moments of the paper's Table 3, on a panel with an (entity, year) index.

        It reads the columns `capital`, `profit` and `leverage` (debt over business assets), each in logs where it
        is positive. Entry and exit are a firm's first and last rows, outside the panel's first and last years.
        """
        return statistics.table_moments(Panel(panel))
