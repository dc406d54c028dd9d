"""The steady state of the import-pricing model, as users hold it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from paneltools.core.errors import overlaid
from paneltools.report import plots
from paneltools.report.numbers import format_frame
from paneltools.report.tables import Table
from paneltools.structural.model import Solution, check_simulation, check_start
from paneltools.structural.models.import_pricing import accuracy, outcomes
from paneltools.structural.models.import_pricing.grids import build_grids, fire_sale
from paneltools.structural.models.import_pricing.industry import Industry
from paneltools.structural.models.import_pricing.model import ImportPricing, target_moments
from paneltools.structural.models.import_pricing.plots import plot_policies
from paneltools.structural.models.import_pricing.steady_state import SteadyState, find_steady_state

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from paneltools.structural.models.import_pricing.transition import ImportPricingTransition


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ImportPricingSolution(Solution):
    """The industry's steady state.

    Attributes
    ----------
    moments : Series
        The calibration targets of `ImportPricing.moments`, from the distribution of firms.
    aggregates : Series
        The industry's price, and the means over firms of the simulated panel's main columns.
    """

    moments: pd.Series
    aggregates: pd.Series
    _accuracy: pd.Series
    _steady: SteadyState

    @property
    def price(self) -> float:
        """The industry's price: the geometric mean of its firms' prices."""
        return self._steady.price

    @property
    def accuracy(self) -> pd.Series:
        """The gap in the market, the relative Euler errors, and the mass of firms that the grids distort.

        - `market_gap`: between the log prices expected and set. Above 1e-5 it is an error.
        - `euler_error_mean`, `euler_error_max`: in marginal utility, the worst of three equations, for 2,000
          firms off the grid. A mean above 0.005 warns. A transition repeats its steady states' larger mean.
        - `distribution_error`: the mass that moves in a steady year. On a path, `mass_error` is the distance
          of a period's total from 1.
        - `mass_at_edges`: firms at an end of the grid of capital or the top of wealth's. It warns above 0.001.
        - `mass_insolvent`: firms that cannot repay and still consume. It warns above 1e-6.
        - `terminal_gap`, on a path: from the last log price to the new steady state's. It warns above 0.002.
        """
        return self._accuracy.copy()

    @property
    def policy(self) -> pd.DataFrame:
        """A row for each node of the grids: its z, capital and wealth, its `mass` of firms, and their choices."""
        industry, mass = self._steady.industry, self._steady.mass
        z, k, m = cells = np.unravel_index(np.arange(mass.size), mass.shape)
        grids, choices = industry.grids, industry.choose_in_cells(self._steady.policy, cells)
        return pd.DataFrame(
            {
                "z": np.exp(grids.log_z[z]),
                "capital": grids.capital[k],
                "wealth": grids.spare[m] + fire_sale(self.model)[1] * grids.capital[k],
                "mass": mass.flatten(),
                "next_capital": choices.capital,
                "next_cash": choices.cash,
                "next_debt": choices.debt,
                "consumption": choices.consumption,
                "constrained": choices.constrained,
            }
        )

    def simulate(self, firms: int = 1000, periods: int = 10, seed: int = 0) -> pd.DataFrame:
        """A simulated panel (firm, year) from the steady state.

        Returns
        -------
        DataFrame
            `z`, `capital`, `debt`, `cash`: as brought into the year, with debt before revaluation. `net_worth`:
            capital plus cash, less revalued debt. `price`, `output`, `sales`, `labor`, `imports` (a quantity),
            `profit`: the year's production. `shadow_cost`: that of cash. `markup`: price over marginal cost,
            which includes the shadow cost. `investment`: the rate. `consumption`. `constrained`: 1 if collateral
            limits the new debt. `fx_share`, `import_share`, `exchange_rate`, `industry_price`.
        """
        check_simulation(firms, periods, seed, columns=20)
        return outcomes.simulate(self._steady, [outcomes.Period.of(self._steady)] * periods, firms, seed)

    def transition(
        self, xi: float = 2.1, *, periods: int = 25, import_cost: bool = True
    ) -> "ImportPricingTransition":
        """The path after the exchange rate jumps, unexpectedly and for good, in period 1.

        Parameters
        ----------
        xi : float
            The new price of foreign goods. Foreign-currency debt is revalued by ``xi / model.xi``.
        periods : int
            The years solved for, after which firms expect the new steady state.
        import_cost : bool
            False keeps imports at their old price, so that the shock works through balance sheets alone.
        """
        from paneltools.structural.models.import_pricing.transition import solve_transition

        return solve_transition(self, xi, periods, import_cost)

    def plot(
        self,
        *,
        compare: Mapping[str, "ImportPricingSolution"] | None = None,
        label: str = "Baseline",
        figsize: plots.Size = None,
        ax: plots.AxesGrid = None,
    ) -> "Figure":
        """Draw the choices of capital, cash and debt against wealth, and the distribution of wealth.

        There is a line for low, median and high productivity, each at the mean capital of such firms.
        ``compare={"name": other}`` overlays other solutions at their median productivity; `label` names this one.
        """
        solutions = overlaid(self, compare, label)
        return plot_policies({name: solution._steady for name, solution in solutions.items()}, figsize, ax)

    def _description(self) -> dict[str, Any]:
        return {
            "Industry price": self.price,
            "Import share": self.model.kappa,
            "Exchange rate": self.model.xi,
        }

    def _tables(self) -> list[Table]:
        parts = {"Calibration moments": self.moments, "Means over firms": self.aggregates.drop("price")}
        return [Table(format_frame(values.to_frame("Value")), title) for title, values in parts.items()]


def solve(model: ImportPricing, start: ImportPricingSolution | None) -> ImportPricingSolution:
    check_start(model, start, ImportPricingSolution)
    return solve_on_grids(Industry(model, build_grids(model)), None if start is None else start._steady)


def solve_on_grids(industry: Industry, start: SteadyState | None) -> ImportPricingSolution:
    steady, gap = find_steady_state(industry, start)
    firms, shares = industry.cohort(steady.policy, steady.mass)
    production, errors = industry.produce(firms, steady.price), accuracy.euler_errors(steady)
    spare = industry.spare(firms, production)
    measures = {
        "market_gap": gap,
        "euler_error_mean": errors.mean(),
        "euler_error_max": errors.max(),
        "distribution_error": np.abs(industry.land(firms, spare, shares) - steady.mass).sum(),
        "mass_at_edges": accuracy.mass_at_edges(steady.mass),
        "mass_insolvent": accuracy.mass_insolvent(industry, spare, shares),
    }
    return ImportPricingSolution(
        model=industry.model,
        warnings=accuracy.doubts(measures),
        moments=target_moments(firms.debt, firms.cash, production.sales, shares),
        aggregates=outcomes.aggregates(outcomes.Period.of(steady), firms, shares, steady.mass),
        _accuracy=pd.Series(measures),
        _steady=steady,
    )
