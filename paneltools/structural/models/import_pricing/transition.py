"""The industry's path after a surprise move in the exchange rate."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from paneltools.core.errors import (
    PanelError,
    check_between,
    check_choice,
    check_flags,
    check_integer,
    check_size,
    overlaid,
    warn,
)
from paneltools.report import plots
from paneltools.structural.equilibrium import histogram
from paneltools.structural.equilibrium.prices import find_path
from paneltools.structural.equilibrium.transition import Transition
from paneltools.structural.models.import_pricing import accuracy, decisions, outcomes
from paneltools.structural.models.import_pricing.decisions import Values
from paneltools.structural.models.import_pricing.industry import Firms, Industry, Production, price_index
from paneltools.structural.models.import_pricing.outcomes import Period
from paneltools.structural.models.import_pricing.solution import ImportPricingSolution, solve_on_grids
from paneltools.structural.models.import_pricing.steady_state import SteadyState

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ImportPricingTransition(Transition):
    """The path after the exchange rate jumps in period 1. The paper reports period 2 against period 0.

    Attributes
    ----------
    xi : float
        The new exchange rate.
    import_cost : bool
        Whether imports follow it. If not, the shock works through balance sheets alone.
    """

    xi: float
    import_cost: bool
    _periods: tuple[Period, ...]  # from period 1

    _plotted: ClassVar = ("price", "output", "net_worth", "capital", "cash", "shadow_cost")
    _in_points: ClassVar = {"shadow_cost": 100, "investment": 100, "constrained": 100}

    def simulate(self, firms: int = 1000, *, before: int = 1, after: int = 2, seed: int = 0) -> pd.DataFrame:
        """A simulated panel (firm, year) of `before` years up to year 0, and `after` years from the shock's.

        Capital, debt and cash are those brought into the year; `net_worth` counts the debt as revalued.
        """
        years, steady = self._check_years(before, after), self.initial._steady
        periods = [Period.of(steady)] * before + list(self._periods[:after])
        return outcomes.simulate(steady, periods, firms, seed, int(years[0]))

    def by_exposure(self, period: int = 2) -> pd.DataFrame:
        """Changes from period 0 to `period`, a row for each foreign-currency share of debt, without sampling error.

        `weight` is the share of firms. The others are percent changes in the geometric means of `price`,
        `markup`, `output` and `capital`, and the change in the mean `shadow_cost` of cash, in points.
        """
        check_integer("period", period, 1, len(self._periods))
        steady, exposure = self.initial._steady, self.initial.model.fx_distribution

        def means(periods: Sequence[Period], share: float) -> pd.Series:
            *_, last = _push_forward(steady, periods, pd.Series({share: 1.0}))
            columns = outcomes.accounts(periods[-1], last.firms, last.production, share)
            values = {name: np.log(columns[name]) for name in ("price", "markup", "output", "capital")}
            values["shadow_cost"] = columns["shadow_cost"]
            return pd.Series({name: histogram.mean(column, last.shares) for name, column in values.items()})

        after = pd.DataFrame(
            [means(self._periods[:period], share) for share in exposure.index], exposure.index
        )
        changes = after - means([Period.of(steady)], 0.0)
        percent = np.expm1(changes).assign(shadow_cost=changes["shadow_cost"]) * 100
        return pd.concat([exposure, percent], axis=1)

    def policy(
        self,
        period: int = 1,
        *,
        fx_share: Values = (0.0, 0.325, 0.725),
        z: float | None = None,
        capital: Values | None = None,
        cash: Values | None = None,
        debt: Values | None = None,
    ) -> pd.DataFrame:
        """What firms with these balance sheets choose in `period`: 1 is the year of the shock, 0 the steady state.

        Parameters
        ----------
        period : int
            From 0 to one before the path's last.
        fx_share, capital, cash, debt : float or list of float
            The result has a row for each combination. Debt is as brought into the year, before revaluation.
            By default capital and debt are the steady state's medians, and cash its 10th percentile. The paper
            takes the modes of the first two, which on a histogram depend on the grid.
        z : float, optional
            Productivity: the nearest state is used, by default the median.

        Returns
        -------
        DataFrame
            Indexed (fx_share, capital, cash, debt). `next_capital`, `next_cash`, `next_debt`, `consumption` and
            `constrained` are the choices. `next_shadow_cost`, `next_price` and `next_markup` are their results
            a year later, as means over next year's productivity. A firm that cannot repay has NaN.

        Examples
        --------
        >>> from paneltools.structural import models
        >>> coarse = dict(productivity_points=5, capital_points=24, wealth_points=30, reserve_points=20)
        >>> path = models.ImportPricing(**coarse).solve().transition(xi=2.1, periods=8)
        >>> path.policy()["next_price"].is_monotonic_increasing  # in the foreign share of debt
        True
        """
        check_integer("period", period, 0, len(self._periods) - 1)
        steady = self.initial._steady
        years = [Period.of(steady)] * 2 if period == 0 else self._periods[period - 1 : period + 1]
        sheets = {"fx_share": fx_share, "capital": capital, "cash": cash, "debt": debt}
        return decisions.at_states(steady, years, z, sheets)

    def plot_policies(
        self,
        along: str = "debt",
        *,
        fx_share: Values = (0.0, 0.325, 0.725),
        z: float | None = None,
        capital: Values | None = None,
        cash: float | None = None,
        debt: Values | None = None,
        figsize: plots.Size = None,
        ax: plots.AxesGrid = None,
    ) -> "Figure":
        """Draw `policy` in the year of the shock and in the steady state, as in the paper's Figures 7 to 10.

        `along` is "debt" or "capital": a list of its values, by default over the middle 90% of firms, goes on the
        horizontal axis. There is a line for each `fx_share`. The other states are single numbers, as in `policy`.
        """
        check_choice("along", along, ["debt", "capital"])
        sheets: dict[str, Any] = {"capital": capital, "cash": cash, "debt": debt}
        if sheets[along] is None:
            low, high = decisions.quantiles(self.initial._steady, along, [0.05, 0.95])
            sheets[along] = np.linspace(low, high, 60)
        for name, values in sheets.items():
            if name != along and np.ndim(values):
                raise PanelError(f"In a plot along {along}, {name} is one number. Use policy() for several.")
        before, during = (
            self.policy(0, fx_share=0.0, z=z, **sheets),
            self.policy(1, fx_share=fx_share, z=z, **sheets),
        )
        return decisions.plot(before, during, along, figsize, ax)

    def balance_sheet_only(self) -> "ImportPricingTransition":
        """The path if debt is revalued but imports keep their price. It is solved on first use."""
        return self._without_import_cost if self.import_cost else self

    @cached_property
    def _without_import_cost(self) -> "ImportPricingTransition":
        return solve_transition(self.initial, self.xi, len(self._periods), import_cost=False)

    def balance_sheet_share(self, period: int = 2) -> float:
        """The percent change in the price to `period` on the path `balance_sheet_only`, over that on this one."""
        check_integer("period", period, 1, len(self._periods))
        full = self.changes.loc[period, "price"]
        if abs(full) < 1e-3:
            raise PanelError(
                f"The price has not moved by period {period}, so there is no response to split. Choose another "
                "period, or an industry with imports or foreign-currency debt."
            )
        return float(self.balance_sheet_only().changes.loc[period, "price"] / full)

    def plot_exposure(
        self,
        period: int = 2,
        *,
        compare: Mapping[str, "ImportPricingTransition"] | None = None,
        label: str = "Baseline",
        figsize: plots.Size = None,
        ax: plots.AxesGrid = None,
        sharey: bool | str = False,
    ) -> "Figure":
        """Draw the changes in price and markup of `by_exposure`. `compare` and `label` are as in `plot`."""
        changes = {name: one.by_exposure(period) for name, one in overlaid(self, compare, label).items()}
        figure, axes = plots.new_figure(1, 2, ax=ax, figsize=figsize, sharey=sharey, size=(6.4, 3.1))
        for panel, name in zip(axes.flat, ["price", "markup"], strict=True):
            lines = {key: frame[name].to_frame("estimate") for key, frame in changes.items()}
            handles = plots.draw_estimates(panel, lines)
            plots.label_axes(
                panel,
                title=name.capitalize(),
                x="Foreign-currency share of debt",
                y=f"Change to period {period}, %",
            )
        if compare:
            plots.add_legend(figure, handles)
        return figure

    def _description(self) -> dict[str, Any]:
        model = self.initial.model
        return {
            "Exchange rate": f"{model.xi:g} to {self.xi:g} in period 1",
            "Imports follow it": self.import_cost,
            "Import share": model.kappa,
            "Mean foreign share of debt": model._mean_fx_share,
            "Long-run price change, %": f"{100 * (self.final.price / self.initial.price - 1):z.2f}",
        }


class _Cohort(NamedTuple):
    """A period's firms with their shares, what they produce, and their histogram after repaying."""

    firms: Firms
    shares: np.ndarray
    production: Production
    mass: np.ndarray
    insolvent: float


def solve_transition(
    initial: ImportPricingSolution, xi: float, periods: int, import_cost: bool
) -> ImportPricingTransition:
    steady, model = initial._steady, initial.model
    check_between("xi", xi, 0)
    check_integer("periods", periods, 2, 500)
    check_flags(import_cost=import_cost)
    check_size(4 * steady.policy.nodes.size * int(periods), "The path's policies", "Use fewer periods.")
    final = initial
    if import_cost and xi != model.xi:
        final = solve_on_grids(Industry(replace(model, xi=xi), steady.industry.grids), steady)
    exposure = model.fx_distribution

    def implied(prices: np.ndarray) -> tuple[np.ndarray, tuple[Period, ...]]:
        years = _solve_backward(final._steady, prices, xi, xi / model.xi - 1)
        cohorts = _push_forward(steady, years, exposure)
        return np.array([price_index(cohort.production, cohort.shares) for cohort in cohorts]), years

    guess = final.price * (initial.price / final.price) ** (0.5 ** np.arange(1, periods + 1))
    clearing = find_path(implied, guess, tolerance=1e-6, acceptable=1e-5, damping=1.0)
    path, measures = _record(initial, clearing.state)
    measures = {
        "market_gap": clearing.gap,
        "terminal_gap": abs(np.log(clearing.price[-1] / final.price)),
        "euler_error_mean": max(end.accuracy["euler_error_mean"] for end in (initial, final)),
        **measures,
    }
    transition = ImportPricingTransition(
        initial=initial,
        final=final,
        path=path,
        accuracy=pd.Series(measures),
        warnings=accuracy.doubts(measures),
        xi=float(xi),
        import_cost=bool(import_cost),
        _periods=clearing.state,
    )
    warn(*transition.warnings)
    return transition


def _solve_backward(
    final: SteadyState, prices: np.ndarray, xi: float, depreciation: float
) -> tuple[Period, ...]:
    """Each period's conditions, for firms that expect `prices` and then the steady state `final`."""
    years, policy = [], final.policy
    for price, later_price in zip(prices[::-1], [final.price, *prices[:0:-1]], strict=True):
        policy = final.industry.step_back(policy, later_price)
        years.append(Period(final.industry, float(price), policy, xi))
    return (years[-1]._replace(depreciation=depreciation), *years[-2::-1])


def _push_forward(steady: SteadyState, periods: Sequence[Period], exposure: pd.Series) -> Iterator[_Cohort]:
    """Each period's firms. Exposure only shifts wealth when debt is revalued, so one histogram holds them all."""
    policy, mass = steady.policy, steady.mass
    for period in periods:
        industry = period.industry
        firms, shares = industry.cohort(policy, mass)
        production = industry.produce(firms, period.price)
        policy, mass, insolvent = period.policy, np.zeros(industry.shape), 0.0
        for share, weight in exposure.items() if period.depreciation else [(0.0, 1.0)]:
            spare = industry.spare(firms, production, 1 + share * period.depreciation)
            mass += industry.land(firms, spare, weight * shares)
            insolvent += accuracy.mass_insolvent(industry, spare, weight * shares)
        yield _Cohort(firms, shares, production, mass, insolvent)


def _record(
    initial: ImportPricingSolution, periods: Sequence[Period]
) -> tuple[pd.DataFrame, dict[str, float]]:
    """The aggregates by period, and the worst of each period's checks on the distribution."""
    rows, checks = [initial.aggregates], []
    cohorts = _push_forward(initial._steady, periods, initial.model.fx_distribution)
    for period, cohort in zip(periods, cohorts, strict=True):
        rows.append(outcomes.aggregates(period, cohort.firms, cohort.shares, cohort.mass))
        checks.append([abs(cohort.mass.sum() - 1), accuracy.mass_at_edges(cohort.mass), cohort.insolvent])
    worst = dict(zip(["mass_error", "mass_at_edges", "mass_insolvent"], np.max(checks, axis=0), strict=True))
    return pd.DataFrame(rows).rename_axis("period"), worst
