"""The steady state and the transition as users hold them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, check_integer, check_size, overlaid, warn
from paneltools.report import plots
from paneltools.report.numbers import format_frame
from paneltools.report.tables import Table
from paneltools.structural.equilibrium.transition import Transition
from paneltools.structural.model import Solution, check_simulation
from paneltools.structural.models.firm_default import statistics, steady
from paneltools.structural.models.firm_default.economy import Economy
from paneltools.structural.models.firm_default.firms import enter, stationary_choices
from paneltools.structural.models.firm_default.path import Outlooks, solve_path
from paneltools.structural.models.firm_default.plots import plot_policies, plot_spreads, spread_schedule
from paneltools.structural.models.firm_default.simulation import COLUMNS, Stage, simulate_panel
from paneltools.structural.models.firm_default.steady import SteadyState

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHARES = {"exit_rate": 1.0, "zombie_share": 1.0, "gov_share": 1.0}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FirmDefaultSolution(Solution):
    """The stationary equilibrium of `FirmDefault`. Its moments come from the histogram, not from a simulation."""

    _state: SteadyState
    _is_price_fixed: bool = False

    @property
    def price(self) -> float:
        """The price p of the firms' output, in final goods."""
        return self._state.outlook.price

    @property
    def aggregates(self) -> pd.Series:
        """Totals, shares in percent, and productivity with its intensive and extensive factors.

        - `output` is Y, `final_output` what final producers make of it, and `capital` that which made Y.
        - `firms` are the survivors, `entrants` those of them in their first year, and `defaults` last year's
          firms that fail. `exit_rate` is in percent of last year's firms, and `zombie_share` of this year's.
        - `investment` is survivors' spending, `debt` their new debt, and `gov_share` the government's part of it.
        - `consumption` (the paper's equation 27) is final output less investment, plus what is recovered from
          defaults. Operating and entry costs are not deducted.
        - With M firms and capital K, `productivity` is ``Y / (E exp(phi) M**(1 - alpha) K**alpha)``. Its
          `extensive` factor, ``mean(E[z' | z]**(1 / (1 - alpha)))**(1 - alpha)``, is what these firms would reach
          with capital in the right hands. The `intensive` factor is the rest, at most 1.
        """
        return self._tabulated[0]

    @property
    def moments(self) -> pd.Series:
        """The ten moments that the paper matches. `FirmDefault.moments` measures them on a panel."""
        return self._tabulated[1]

    @property
    def quartiles(self) -> pd.DataFrame:
        """Means by quartile of cash over capital, as in the paper's Table 4.

        `exit_rate` is the chance of default next year, in percent. `spread` is the one that lenders charge.
        `spread_no_recovery` is what they would charge on the same choices if they recovered nothing,
        ``100 PD / (beta (1 - PD))`` points up to a cap of 100, which is what the paper's table matches. The cap is
        our choice, and matters in the first quartile. `relative_log_size` and `relative_log_size_sd` are the mean
        and standard deviation of log capital over the first quartile's. The former depends on capital's unit.
        """
        quartiles = statistics.by_cash(self._state.firms, self._tabulated[2], 4)
        for name in ("log_size", "log_size_sd"):
            levels = quartiles.pop(name)
            quartiles[f"relative_{name}"] = levels / levels[0]
        return quartiles.set_axis(pd.RangeIndex(1, 5, name="quartile"))

    @property
    def policy(self) -> pd.DataFrame:
        """A row for each node of the grid: the state, the mass of firms there, their value and their choices."""
        outlook, doing = self._state.outlook, self._tabulated[2]
        chosen = ("next_capital", "next_debt", "investment", "dividend", "spread", "default_prob")
        columns = {
            "z": outlook.economy.productivity[:, None, None],
            "capital": outlook.economy.capital[:, None],
            "cash": doing["cash"],
            "limit": outlook.limit[..., None],
            "mass": self._state.firms,
            "value": outlook.value,
            **{name: doing[name] for name in chosen},
        }
        return pd.DataFrame(
            {name: np.broadcast_to(one, outlook.value.shape).flatten() for name, one in columns.items()}
        )

    @property
    def accuracy(self) -> pd.Series:
        """The gap in the log price, the last change in values and limits, and defaults over entrants less 1.

        Markets clear to 1e-7. Where supply jumps a gap up to 5e-4 is accepted, and a larger one is an error.
        After `at_fixed_price` the market does not clear, and `market_gap` says by how much.
        """
        totals = self.aggregates
        errors = {
            "market_gap": abs(np.log(self._state.plans.clearing_price() / self.price)),
            "value_error": self._state.value_error,
            "mass_error": abs(totals["defaults"] / totals["entrants"] - 1),
        }
        return pd.Series(errors, name="accuracy")

    def simulate(self, firms: int = 5000, periods: int = 10, seed: int = 0) -> pd.DataFrame:
        """A simulated panel (firm, year) of the steady state, with about `firms` firms in each year from 0.

        Firms are drawn from the histogram ten years before the first row, and then enter and leave. Ages above
        ten are drawn as if exit depended on z alone.

        Returns
        -------
        DataFrame
            `age`: 1 in the first year. `exit`: 1 in a defaulter's last row. `zombie`: 1 if at least 10 years
            old, with negative cash for three years running. `z`; `tfp`, which is z exp(phi); `sales`. `capital`,
            `debt`, `gov_debt`, `leverage`: as brought into the year. `cash`: x, after any relief.
            `net_income_ratio`: x / k. `profitability`: sales less operating costs, over k. Missing at exit:
            `investment`, over the mean of the capital kept and chosen; and the new debt's `spread`, in points,
            and `default_prob`.
        """
        check_simulation(firms, periods, seed, COLUMNS)
        stages = [Stage.stationary(self._state)] * periods
        return simulate_panel(self._state, stages, np.arange(periods), firms, seed)

    def at_fixed_price(self, bg: float = 0.134) -> "FirmDefaultSolution":
        """The economy with another limit on government loans, while output keeps this solution's price.

        Its policies show what loans do to a firm before the market responds, as in the paper's Figures 10 and 11.
        Its aggregates are those of the firms that this price would sustain for ever; the market does not clear.

        Examples
        --------
        >>> from paneltools.structural import models
        >>> solution = models.FirmDefault(capital_points=30, debt_points=30, cash_points=12).solve()
        >>> with_loans = solution.at_fixed_price(bg=0.134)
        >>> with_loans.price == solution.price
        True
        >>> bool((with_loans.policy["limit"] > solution.policy["limit"]).any())  # firms can raise more
        True
        """
        model = replace(self.model, bg=bg)
        state = steady.at_fixed_price(Economy.of(model), self._state)
        doubts = tuple(steady.doubts(state))
        warn(*doubts)
        return FirmDefaultSolution(model=model, warnings=doubts, _state=state, _is_price_fixed=True)

    def spread_schedule(self, z: float | None = None) -> pd.DataFrame:
        """The spread, in points, that private lenders ask of a firm: a row for each next capital, a column a debt.

        Productivity is the state nearest `z`, by default the median. Debt includes the government's loan.
        """
        return spread_schedule(self._state, z)

    def transition(self, bg: float = 0.134, *, periods: int = 40) -> "FirmDefaultTransition":
        """The path after the limit on each firm's government loan changes to `bg`, by surprise and for good.

        The news comes in period 1, after output is made and before firms default. Firms foresee all later
        prices, and take the economy to be in its new steady state after `periods` years, at most 300. In period 1
        the price is still the old one and old debt keeps its terms, but the new borrowing limit applies at once.

        The path's `accuracy` has `market_gap` and `mass_error` in the worst year, and `terminal_gap`, the largest
        gap in the log price in the 20 years after its end. A large one is a warning.
        """
        if self._is_price_fixed:
            raise PanelError(
                "A path starts from an equilibrium, but this solution's price is held fixed. Start from its "
                "model.solve()."
            )
        check_integer("periods", periods, 2, 300)
        model = replace(self.model, bg=bg)
        check_size(12 * periods * self._state.firms.size, "The path", "Use fewer periods or coarser grids.")
        final = self if model == self.model else model.solve(start=self)
        solved = solve_path(self._state, final._state, periods)
        doubts = []
        distance = abs(np.log(final.price / self.price))
        if solved.accuracy["terminal_gap"] > max(0.1 * distance, 5e-4):
            doubts.append(
                f"After {periods} periods the price is up to {solved.accuracy['terminal_gap']:.1e} in logs from "
                "its new steady state, which distorts the path. Raise periods."
            )
        warn(*doubts)
        return FirmDefaultTransition(
            initial=self,
            final=final,
            path=pd.concat([self.aggregates.to_frame(0).T, solved.aggregates]).rename_axis("period"),
            accuracy=pd.Series(solved.accuracy, name="accuracy"),
            warnings=tuple(dict.fromkeys([*self.warnings, *final.warnings, *doubts])),
            _outlooks=solved.outlooks,
        )

    def plot(
        self,
        *,
        z: float | None = None,
        capital: float | None = None,
        compare: Mapping[str, "FirmDefaultSolution"] | None = None,
        label: str = "Baseline",
        figsize: plots.Size = None,
        ax: plots.AxesGrid = None,
    ) -> "Figure":
        """Draw one firm's survival and investment by cash, its spread by debt, and all firms' cash over capital.

        The firm is at the grid points nearest `z` and `capital`, by default the medians. It defaults with less
        cash than at the vertical line. The upper panels are the paper's Figure 10.
        ``compare={"name": other}`` overlays other steady states, and `label` then names this one.
        """
        states = {name: one._state for name, one in overlaid(self, compare, label).items()}
        return plot_policies(states, z, capital, figsize, ax)

    def plot_spreads(
        self,
        *,
        z: float | None = None,
        capital: float | None = None,
        debt: float | None = None,
        compare: Mapping[str, "FirmDefaultSolution"] | None = None,
        label: str = "Baseline",
        figsize: plots.Size = None,
        ax: plots.AxesGrid = None,
    ) -> "Figure":
        """Draw `spread_schedule` by debt at the next `capital`, and by capital at `debt` (the paper's Figure 11).

        By default `z` and `capital` are the medians, and `debt` is that at which this firm pays 1 point.
        `compare` and `label` are as in `plot`.
        """
        states = {name: one._state for name, one in overlaid(self, compare, label).items()}
        return plot_spreads(states, z, capital, debt, figsize, ax)

    @cached_property
    def _tabulated(self) -> tuple[pd.Series, pd.Series, dict[str, np.ndarray]]:
        """The aggregates, the moments and what firms do at each node: put off, as estimation needs none."""
        outlook, year = self._state.outlook, self._state.year
        choices = stationary_choices(outlook)
        doing = statistics.outcomes(outlook, outlook, choices)
        zombies = statistics.History.stationary(choices.matrix(), year).zombies
        totals = pd.Series(statistics.aggregates(year, doing, zombies), name="aggregates")
        return totals, statistics.moments(year, doing), doing

    def _description(self) -> dict[str, Any]:
        return {
            "Government loan limit": float(self.model.bg),
            "Price, held fixed" if self._is_price_fixed else "Price": self.price,
            "Least signal that enters": self._state.plans.entry.cutoff,
        }

    def _tables(self) -> list[Table]:
        parts = {"Aggregates": self.aggregates.drop("price"), "Moments": self.moments}
        return [
            Table(format_frame(values.to_frame("Value"), 4), title=title) for title, values in parts.items()
        ]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FirmDefaultTransition(Transition):
    """The path of `FirmDefault` after government loans change. `path` has the columns of `aggregates`."""

    _outlooks: Outlooks

    _plotted: ClassVar[tuple[str, ...]] = (
        "productivity",
        "intensive",
        "extensive",
        "firms",
        "exit_rate",
        "zombie_share",
    )
    _in_points: ClassVar[Mapping[str, float]] = _SHARES

    @property
    def long_run(self) -> pd.Series:
        """The changes from the old steady state to the new one, in the units of `changes`."""
        ends = pd.DataFrame([self.initial.aggregates, self.final.aggregates])
        return replace(self, path=ends).changes.iloc[1].rename("long_run")

    def simulate(self, firms: int = 5000, *, before: int = 3, after: int = 3, seed: int = 0) -> pd.DataFrame:
        """A simulated panel (firm, year) of `before` years up to year 0, and `after` years from year 1.

        It has the steady state's columns, and `after`, which is 1 from year 1.
        """
        years = self._check_years(before, after)
        check_simulation(firms, len(years), seed, COLUMNS)
        initial = self.initial._state
        stages = [Stage.stationary(initial)] * before
        for number, (outlook, plain) in enumerate(self._outlooks[:after]):
            entry = enter(outlook, plain) if number else initial.plans.entry
            stages.append(Stage(outlook, plain, entry, self._outlooks[number + 1][0]))
        panel = simulate_panel(initial, stages, years, firms, seed)
        return panel.assign(after=(panel.index.get_level_values("year") > 0).astype(np.int64))

    def _description(self) -> dict[str, Any]:
        return {
            "Government loan limit": f"{self.initial.model.bg:g} to {self.final.model.bg:g}",
            "Entrants expect loans": self.final.model.entrants_expect_loans,
        }

    def _tables(self) -> list[Table]:
        levels = {
            "Before": self.initial.aggregates,
            "Long run": self.final.aggregates,
            "Change": self.long_run,
        }
        return [Table(format_frame(pd.DataFrame(levels), {"Change": 2}), title="Steady states")]
