"""The solved model, as users hold it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, check_choice, check_flags, check_size, overlaid, warn
from paneltools.report import plots
from paneltools.structural.model import Solution
from paneltools.structural.models.entrepreneurs import simulation
from paneltools.structural.models.entrepreneurs.accuracy import euler_errors

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from paneltools.structural.models.entrepreneurs.households import Households
    from paneltools.structural.models.entrepreneurs.model import Entrepreneurs

_PLOTTED = {
    "assets": "Business assets",
    "consumption": "Consumption",
    "saving": "Next year's wealth",
    "value": "Value, as constant consumption",
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EntrepreneursSolution(Solution):
    """The households' policies. It cannot be changed, it pickles, and it prints as its summary."""

    _households: "Households"

    @cached_property
    def accuracy(self) -> pd.Series:  # type: ignore[override]
        """The last relative change of the values, and simulated owners' Euler errors as shares of consumption."""
        owners = simulation.sample_owners(self._solved, 500)
        errors = euler_errors(self._households, **owners)
        if not len(errors):
            errors = np.array([np.nan])
        return pd.Series(
            {
                "bellman_error": self._households.change,
                "euler_error_median": np.median(errors),
                "euler_error_mean": errors.mean(),
                "euler_error_p99": np.quantile(errors, 0.99),
            }
        )

    @property
    def macro_states(self) -> pd.DataFrame:
        """A row for each macro state: `e`, `r`, `regime` and its long-run `probability`."""
        economy = self._households.economy
        columns = {
            "e": economy.e,
            "r": economy.grids.rate,
            "regime": np.where(economy.macro.high, "high", "low"),
            "probability": economy.macro.stationary,
        }
        return pd.DataFrame(columns).rename_axis("state")

    @property
    def nu_grid(self) -> np.ndarray:
        """The states of the profit shock, which are equally likely in the long run."""
        return self._households.economy.nu

    @property
    def _solved(self) -> simulation.Solved:
        return simulation.Solved(self.model, self._households)

    def policy(self, wealth: float | Sequence[float] | None = None, *, entrant: bool = False) -> pd.DataFrame:
        """The choices of an incumbent, or of a household with an idea, indexed (state, nu, wealth).

        `wealth` is by default the grid. The columns are `operates`, `rationed`, `assets` (0 without a firm),
        `consumption`, `saving` (next year's wealth), and three values, each as the constant consumption that
        gives the same utility: `value`, `outside_value` (without a firm) and `default_value` (after leaving with
        theta times the assets).
        """
        check_flags(entrant=entrant)
        households, grids = self._households, self._households.economy.grids
        levels = grids.wealth if wealth is None else _checked_wealth(wealth)
        check_size(
            20 * grids.scale.size * len(levels), "The table of policies", "Ask for fewer levels of wealth."
        )
        macro, shock, at = np.indices((*grids.scale.shape, len(levels))).reshape(3, -1)
        choices = households.choose(macro, shock, levels[at], np.full(len(at), entrant))
        operates = choices.operates
        cash = np.where(operates, choices.cash, households.cash_without_firm(macro, levels[at]))
        saving = households.save(macro, np.where(operates, shock, -1), cash)
        columns = {
            "operates": operates,
            "rationed": choices.rationed,
            "assets": np.where(operates, choices.assets, 0.0),
            "consumption": cash - saving,
            "saving": saving,
            "value": np.where(operates, choices.owning, choices.outside),
            "outside_value": choices.outside,
            "default_value": np.where(operates, choices.default, np.nan),
        }
        index = pd.MultiIndex.from_arrays(
            [macro, self.nu_grid[shock], levels[at]], names=["state", "nu", "wealth"]
        )
        return pd.DataFrame(columns, index=index)

    def welfare(self, wealth: float | Sequence[float] | None = None) -> pd.DataFrame:
        """An incumbent owner's welfare in each regime, indexed (nu, wealth), as in the paper's Figure 3.

        Welfare is the constant consumption that gives the same expected lifetime utility. The columns `low`
        and `high` take the expectation over the macro states on that side of the threshold, at their long-run
        chances; the published processes switch on `r`, and `low` is the paper's regime 1. `overall` takes it
        over all states. `gain` is `low` over `high`, less one, in percent. An owner may close the firm at once.
        `wealth` is by default the grid.

        Examples
        --------
        >>> from paneltools.structural import models
        >>> solution = models.Entrepreneurs(wealth_points=60, e_points=2, r_points=2).solve()
        >>> bool((solution.welfare(1e5)["gain"] < 0).all())  # the rich lend, and lose from low rates
        True
        """
        chain = self._households.economy.macro
        points = f"{self.model.macro_system.switching}_points"
        if getattr(self.model, points) == 1 or chain.high.all() or not chain.high.any():
            raise PanelError(
                f"The macro states do not tell the two regimes apart. Raise {points}, or check the threshold of "
                "the macro process."
            )
        values = self.policy(wealth)["value"]
        by_state = values.to_numpy().reshape(len(chain.high), -1)
        chances = {
            "low": chain.stationary * ~chain.high,
            "high": chain.stationary * chain.high,
            "overall": chain.stationary,
        }
        frame = pd.DataFrame(
            {
                name: self._households.certain(by_state, weights / weights.sum())
                for name, weights in chances.items()
            },
            index=values.loc[0].index,
        )
        return frame.assign(gain=100 * (frame["low"] / frame["high"] - 1))

    def simulate(
        self,
        firms: int = 250,
        periods: int = 100,
        seed: int = 0,
        *,
        burn_in: int = 30,
        macro: pd.DataFrame | None = None,
    ) -> pd.DataFrame:
        """A simulated panel with a row for each active firm and year, indexed (firm, year).

        Parameters
        ----------
        firms : int
            The households that get an idea each year. The number of active firms is an outcome.
        periods, burn_in : int
            The years kept, numbered from 0, and those discarded before them.
        seed : int
            A firm's number, first wealth and shocks depend on `seed` and the sizes alone.
        macro : DataFrame, optional
            Observed `e` and `r`, indexed by year. The panel covers its last `periods` years, each in the nearest
            macro state. Earlier years go into the burn-in, and the years before those are drawn.

        Returns
        -------
        DataFrame
            `revenue`, `cost` (variable), `profit`, `capital` (K), `assets` (k), `wealth`, `debt`, `leverage` (debt
            over assets), `consumption`. `ret`: profit less net interest, over wealth (NaN at none). `nu`, and
            `next_nu`, on which the owner stays or leaves. `age`: 1 in the first year. `entry`, `exit`: flags for
            the first and last year. `rationed`: lenders hold assets below the level whose marginal product is r.
            `e`, `r`, `regime`: the macro state, and "low" or "high" for its side of the threshold.

        Notes
        -----
        A run starts with 1.2 owners for each yearly idea. The panels of two economies can be joined by firm.
        """
        simulation.check_sizes(firms, periods, burn_in, seed)
        path, first_year = None, 0
        if macro is not None:
            path, first_year = simulation.read_macro(macro, periods)
            warn(*simulation.path_doubts(self._households.economy.macro, path))
        history = [self._solved] * (burn_in + periods + 1)
        panel = simulation.simulate_panel(history, firms, periods, seed, path, first_year)
        if panel.empty:
            raise PanelError(
                "No household runs a firm in the simulated years. Lower entry_cost or fixed_cost, raise "
                "wealth_mean, or check that they are in the units of the profit function."
            )
        warn(*simulation.grid_doubts(panel, self.model.max_wealth))
        return panel

    def plot(
        self,
        variable: str = "assets",
        *,
        compare: Mapping[str, "EntrepreneursSolution"] | None = None,
        label: str = "Baseline",
        figsize: plots.Size = None,
        ax: plots.AxesGrid = None,
        sharey: bool | str = True,
    ) -> "Figure":
        """An active owner's "assets", "consumption", "saving" or "value" against wealth.

        There is a panel for a middling, a good and the best profit shock, in the macro state nearest the mean.
        ``compare={"name": other}`` overlays other solutions, and `label` then names this one.
        """
        check_choice("variable", variable, list(_PLOTTED))
        solutions = overlaid(self, compare, label)
        if not all(np.array_equal(one.nu_grid, self.nu_grid) for one in solutions.values()):
            raise PanelError("The solutions of one figure must have the same rho, sigma_eps and nu_points.")
        shocks = np.unique(
            np.linspace((len(self.nu_grid) - 1) // 2, len(self.nu_grid) - 1, 3).round().astype(int)
        )
        wealth = np.geomspace(self.model.wealth_mean / 10, self.model.max_wealth / 10, 200)
        curves = {name: one._central_policy(variable, wealth) for name, one in solutions.items()}
        figure, axes = plots.new_figure(1, len(shocks), ax=ax, figsize=figsize, sharey=sharey)
        for panel, shock in zip(axes.flat, shocks, strict=True):
            lines = {name: pd.DataFrame({"estimate": curve[shock]}, wealth) for name, curve in curves.items()}
            panel.set(xscale="log", yscale="log")
            handles = plots.draw_estimates(panel, lines, zero_line=False)
            plots.label_axes(panel, title=self._shock_name(shock), x="Wealth")
        plots.label_axes(axes[0, 0], y=_PLOTTED[variable])
        if compare:
            plots.add_legend(figure, handles)
        return figure

    def plot_welfare(
        self,
        wealth: Sequence[float] | None = None,
        *,
        other: "EntrepreneursSolution | None" = None,
        figsize: plots.Size = None,
        ax: plots.AxesGrid = None,
    ) -> "Figure":
        """Draw the `gain` of `welfare` against wealth, with a line for each of up to six profit shocks.

        `wealth` runs by default from 0.4 to 60 times `wealth_mean`, about the range of the paper's Figure 3a.
        `other`, such as the solution with ``theta=0``, adds a panel of its gain less this one's (Figure 3b).
        """
        levels = (
            self.model.wealth_mean * np.geomspace(0.4, 60, 80) if wealth is None else _checked_wealth(wealth)
        )
        if not (len(levels) and (levels > 0).all()):
            raise PanelError("The axis of wealth is in logs. Give a list of positive levels.")
        levels = np.unique(levels)
        gain = self.welfare(list(levels))["gain"]
        panels = [(gain, "Gain from the low regime", "Percent of consumption")]
        if other is not None:
            if not (isinstance(other, EntrepreneursSolution) and np.array_equal(other.nu_grid, self.nu_grid)):
                raise PanelError(
                    "other must be a solution of Entrepreneurs with the same rho, sigma_eps and nu_points."
                )
            panels.append(
                (other.welfare(list(levels))["gain"] - gain, "Its change in the other economy", "Points")
            )
        shocks = np.unique(np.linspace(0, len(self.nu_grid) - 1, 6).round().astype(int))
        figure, axes = plots.new_figure(1, len(panels), ax=ax, figsize=figsize, size=(6.4, 3.9))
        for panel, (values, title, unit) in zip(axes.flat, panels, strict=True):
            curves = values.to_numpy().reshape(-1, len(levels))
            lines = {
                self._shock_name(shock): pd.DataFrame({"estimate": curves[shock]}, levels) for shock in shocks
            }
            panel.set_xscale("log")
            handles = plots.draw_estimates(panel, lines)
            plots.label_axes(panel, title=title, x="Wealth", y=unit)
        plots.add_legend(figure, handles)
        return figure

    def _shock_name(self, shock: int) -> str:
        return f"Profit shock {self.nu_grid[shock]:z.2f}".replace("-", "−")

    def _central_policy(self, variable: str, wealth: np.ndarray) -> np.ndarray:
        """(shock, wealth), and NaN where the firm is closed."""
        chain = self._households.economy.macro
        state = chain.nearest(np.array([[chain.e @ chain.stationary, chain.r @ chain.stationary]]))[0]
        policy = self.policy(list(wealth)).loc[state]
        return policy[variable].where(policy["operates"]).to_numpy().reshape(-1, len(wealth))

    def _description(self) -> dict[str, Any]:
        model, states = self.model, self.macro_states
        return {
            "Share kept in default (theta)": model.theta,
            "Macro states": len(states),
            "Mean log exchange rate": states["e"] @ states["probability"],
            "Mean lending rate": states["r"] @ states["probability"],
            "Profit shocks": model.nu_points,
            "Wealth grid": f"{model.wealth_points:,} points up to {model.max_wealth:,.7g}",
            "Rounds": self._households.rounds,
        }


def _checked_wealth(wealth: Any) -> np.ndarray:
    levels = np.atleast_1d(wealth)
    if levels.ndim > 1 or levels.dtype.kind not in "iuf" or not (np.isfinite(levels) & (levels >= 0)).all():
        raise PanelError("wealth must be a number that is not negative, or a list of such numbers.")
    return levels.astype(float)


def solve(model: "Entrepreneurs") -> EntrepreneursSolution:
    """The solution, with its doubts not yet issued."""
    from paneltools.structural.models.entrepreneurs.households import solve_households

    households = solve_households(model)
    grids, doubts = households.economy.grids, []
    if (grids.rate + model.delta <= 0).any():
        doubts.append(
            f"In some macro states the lending rate is below -delta (down to {grids.rate.min():.2f}), so firms "
            f"gain from any loan. Only lenders and max_wealth={model.max_wealth:g} limit their size."
        )
    elif (grids.borrowing >= grids.wealth[-1]).any():
        doubts.append(
            f"Some firms would borrow to hold more assets than max_wealth={model.max_wealth:g} allows. Raise it."
        )
    return EntrepreneursSolution(model=model, warnings=tuple(doubts), _households=households)
