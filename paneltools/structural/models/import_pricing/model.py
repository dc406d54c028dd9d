"""The parameters of the import-pricing model, and the moments it is calibrated to."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, check_integer, unknown, warn
from paneltools.structural.equilibrium import histogram
from paneltools.structural.model import Model, check_ranges
from paneltools.structural.models.import_pricing.exposure import exposure_distribution, frozen_exposure

if TYPE_CHECKING:
    from paneltools.structural.models.import_pricing.solution import ImportPricingSolution

_RANGES: dict[tuple[float, float, str], str] = {
    (0, 1, "()"): "alpha beta k_min",
    (0, 1, "[)"): "kappa theta_k delta",
    (0, np.inf, "()"): "gamma r xi nu theta_a m_max",
    (0, np.inf, "[)"): "w phi epsilon sigma_z",
    (1, np.inf, "()"): "sigma k_max",
    (-1, 1, "()"): "rho_z",
    (-10, 10, "[]"): "mu_z",
}
_MOST_MOVES = 5_000_000  # from a cell of the histogram to a next productivity; each takes some 300 bytes


@dataclass(frozen=True, kw_only=True)
class ImportPricing(Model):
    r"""An industry of price setters that import inputs and owe foreign currency [1]_.

    An entrepreneur with capital :math:`k`, cash :math:`a`, debt :math:`d` and productivity :math:`z` makes
    :math:`y = z k^\alpha x^\kappa n^{1-\alpha-\kappa}` from imports and labour, and sells it on Kimball's
    demand curve :math:`p = P \exp((1 - (y/Y)^{\epsilon/\sigma}) / \epsilon)`, where :math:`Y = P^{-\nu}` and
    :math:`\log P` is the mean of :math:`\log p`. Cash limits spending, :math:`n + \xi x \le \theta_a a`, and
    capital limits debt, :math:`d' / (1 + r) \le \theta_k k'`. A surprise rise in the exchange rate
    :math:`\xi` makes imports dearer and revalues the foreign-currency share of debt. A period is a year.

    Parameters
    ----------
    kappa : float
        The share of imported inputs in production.
    fx_share : float, mapping or sequence
        The mean foreign-currency share of debt, spread over the shares 0, 0.025, 0.075, ..., 0.975 with
        exponential weights. Or the distribution itself: ``{share: weight}``, or 21 weights for those shares.
        It plays no part in the steady state.
    alpha : float
        The share of capital. The paper does not give it; 0.22 meets its three calibration targets.
    beta, gamma : float
        The owner's discount factor, below ``1 / (1 + r)``, and relative risk aversion.
    r, xi, w : float
        The interest rate, the price of foreign goods, and the owner's income from outside the firm.
    delta, phi : float
        The rate of depreciation, and the cost ``phi / 2 * i**2 * k`` of investing at the rate ``i``.
    nu, sigma, epsilon : float
        The elasticity of the industry's demand, that of a firm's at ``y = Y``, and the super-elasticity.
        ``epsilon=0`` is CES demand, with a constant markup.
    theta_k, theta_a : float
        The loan that a unit of capital secures, and the spending that a unit of cash allows.
    rho_z, sigma_z, mu_z : float
        The persistence of log productivity, the standard deviation of its innovation, and its mean.
    productivity_points, capital_points, wealth_points, reserve_points : int
        The sizes of Tauchen's chain, and of the grids of capital, wealth, and cash plus unused credit.
    k_min, k_max, m_max : float
        The ends of the grid of capital, in multiples of a riskless firm's capital; and how far the grid of
        wealth reaches above that firm's, in multiples of its assets.

    Notes
    -----
    The parameters are the paper's Table 6; the text of its section 5 gives other targets and another productivity
    process. `kappa` and `fx_share` are those of its mean industry in 1996. It does not give `alpha` (0.33 would put
    debt over sales near 1), `mu_z`, which sets firms' size against `w`, the chain, or the weights of the shares.

    Where the paper's statements conflict:

    - Debt is revalued as in section 4.3. The appendix swaps the two shares, which would revalue domestic debt.
    - Outside income is in the budget, as in the appendix. Section 4.3 omits it; firms would then save on average.
    - Industry output is ``P**-nu``, since section 4.3's aggregator is not of degree 1 in output.

    Policies come from the Euler equations on an endogenous grid, with a node where collateral starts to bind. The
    distribution is a histogram, and a path is found by Anderson mixing. Tauchen's chain spans 3 standard
    deviations.
    ``productivity_points**2 * capital_points * max(wealth_points, reserve_points)`` is at most 5,000,000.

    References
    ----------
    .. [1] Kim and Lee (2023), "Liability Dollarization and Exchange Rate Pass-Through", working paper,
       31 December.

    Examples
    --------
    >>> from paneltools.structural import models
    >>> coarse = dict(productivity_points=7, capital_points=24, wealth_points=30, reserve_points=20)
    >>> solution = models.ImportPricing(kappa=0.13, fx_share=0.33, **coarse).solve()
    >>> path = solution.transition(xi=2.1, periods=8)
    >>> path.changes.loc[1:3, "price"].round().tolist()  # percent
    [5.0, 14.0, 10.0]
    >>> path.simulate(firms=100, before=1, after=2).shape
    (300, 20)
    """

    kappa: float = 0.15
    fx_share: Any = 0.067
    alpha: float = 0.22
    beta: float = 0.9101
    gamma: float = 2.0
    r: float = 0.08
    xi: float = 1.0
    w: float = 1.0
    delta: float = 0.1
    phi: float = 0.9569
    nu: float = 2.0
    sigma: float = 5.0
    epsilon: float = 4.0
    theta_k: float = 0.7114
    theta_a: float = 1.3812
    rho_z: float = 0.9106
    sigma_z: float = 0.0986
    mu_z: float = 0.0
    productivity_points: int = 9
    capital_points: int = 64
    wealth_points: int = 200
    reserve_points: int = 48
    k_min: float = 0.005
    k_max: float = 20.0
    m_max: float = 30.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "fx_share", frozen_exposure(self.fx_share))
        check_ranges(self, _RANGES)
        if self.alpha + self.kappa >= 1:
            raise PanelError(
                f"alpha + kappa is {self.alpha + self.kappa:g}, which leaves labour no share. Keep it below 1."
            )
        if self.beta * (1 + self.r) >= 1:
            raise PanelError(
                f"beta * (1 + r) is {self.beta * (1 + self.r):.4f}: at 1 or more, owners save without limit and "
                f"there is no steady state. Keep beta below {1 / (1 + self.r):.4f}, or lower r."
            )
        self._check_grids()

    def _check_grids(self) -> None:
        check_integer("productivity_points", self.productivity_points, 1)
        for name in ("capital_points", "wealth_points", "reserve_points"):
            check_integer(name, getattr(self, name), 10)
        moves = (
            int(self.productivity_points) ** 2
            * int(self.capital_points)
            * int(max(self.wealth_points, self.reserve_points))
        )
        if moves > _MOST_MOVES:
            raise PanelError(
                f"productivity_points**2 * capital_points * max(wealth_points, reserve_points) is {moves:,}; "
                f"the limit is {_MOST_MOVES:,}. Use smaller grids."
            )

    @property
    def fx_distribution(self) -> pd.Series:
        """The share of firms at each foreign-currency share of debt."""
        return exposure_distribution(self.fx_share)

    @property
    def _mean_fx_share(self) -> float:
        weights = self.fx_distribution
        return float(np.average(weights.index, weights=weights))

    def solve(self, start: "ImportPricingSolution | None" = None) -> "ImportPricingSolution":
        """The industry's steady state. `start`, a solution at nearby parameters, shortens the search."""
        from paneltools.structural.models.import_pricing.solution import solve

        solution = solve(self, start)
        warn(*solution.warnings)
        return solution

    @staticmethod
    def moments(panel: pd.DataFrame) -> pd.Series:
        """The paper's calibration targets, from the columns debt, cash and sales of a real or simulated panel.

        They are the mean and standard deviation of debt / sales and the mean of cash / sales, unweighted, with
        debt and cash as brought into the year. Rows with a missing value or no sales are left out, with a warning.
        """
        if not isinstance(panel, pd.DataFrame):
            raise PanelError(f"moments takes a DataFrame of firms, not a {type(panel).__name__}.")
        names = ["debt", "cash", "sales"]
        for name in names:
            if name not in panel:
                raise unknown("column", name, panel.columns)
            if not pd.api.types.is_numeric_dtype(panel[name]):
                raise PanelError(f"The column {name!r} must hold numbers. Convert it with pd.to_numeric.")
        values = panel[names].to_numpy(dtype=float, na_value=np.nan)
        usable = np.isfinite(values).all(axis=1) & (values[:, 2] > 0)
        if not usable.any():
            raise PanelError("The moments need rows with debt, cash and positive sales, and there are none.")
        if not usable.all():
            warn(f"The moments leave out {(~usable).sum():,} rows with a missing value or no positive sales.")
        debt, cash, sales = values[usable].T
        return target_moments(debt, cash, sales, np.ones(len(sales)))


def target_moments(debt: np.ndarray, cash: np.ndarray, sales: np.ndarray, mass: np.ndarray) -> pd.Series:
    return pd.Series(
        {
            "debt_to_sales": histogram.mean(debt / sales, mass),
            "debt_to_sales_sd": histogram.standard_deviation(debt / sales, mass),
            "cash_to_sales": histogram.mean(cash / sales, mass),
        }
    )
