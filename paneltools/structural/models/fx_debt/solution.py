"""The solved model: its accuracy, its simulated panel and the crisis experiment."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, check_flags, check_integer, warn
from paneltools.structural.model import Solution, balanced_panel, check_simulation, check_start
from paneltools.structural.models.fx_debt import economy
from paneltools.structural.models.fx_debt.by_type import TRAITS, CrisisByType
from paneltools.structural.models.fx_debt.histories import euler_errors, follow
from paneltools.structural.models.fx_debt.policies import Policies, solve_policies, year_before

if TYPE_CHECKING:
    from paneltools.structural.models.fx_debt.model import FxDebtInvestment

MEAN_ERROR_LIMIT, LARGEST_ERROR_LIMIT, OFF_GRID_LIMIT = 0.005, 0.02, 0.01
_COLUMNS = 20
_LEAST_PERSISTENCE = 0.5  # below it, log(e) / rho_e more than doubles the effect of a surprise on the rate
_STACKED_ROWS = 32_000  # of one history: more would leave the processor's cache


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FxDebtSolution(Solution):
    """The policies of `FxDebtInvestment`, for every type of firm."""

    _policies: Policies
    _accuracy: dict[str, float]

    @property
    def accuracy(self) -> pd.Series:
        """Errors at the states of 128 firms simulated over 1995-2003.

        `euler_error_mean` and `euler_error_max` are the relative errors of the debt and capital equations.
        `off_grid` and `emergency_equity` are the shares of rows with capital outside its grid, and with funds at
        their cap. The quadrature is finer than the solver's. Errors above 0.005 and 0.02 are a warning.
        """
        return pd.Series(self._accuracy, name="accuracy")

    @property
    def steady_state(self) -> pd.DataFrame:
        """A row for each type (omega, export_share): its constants and flows where capital is 1."""
        model, steady = self.model, economy.steady_state(self.model)
        premium = float(economy.premium_and_slope(model.kappa, model.leverage)[0])
        interest = ((1 + model.r_world + model.xi_mean) * (1 + premium) - 1) * model.leverage
        columns = {
            "profit_d": steady.profit_d,
            "profit_f": steady.profit_f,
            "margin_d": steady.margin_d,
            "margin_f": steady.margin_f,
            "fixed_cost": steady.fixed_cost,
            "marginal_profit": model.gamma_d * steady.profit_d + model.gamma_f * steady.profit_f,
            "survival": steady.survival,
            "premium": premium,
            "dividend": model.operating_income - model.delta - interest,
        }
        types = pd.MultiIndex.from_arrays(
            [steady.omega, steady.export_share], names=["omega", "export_share"]
        )
        return pd.DataFrame(columns, index=types)

    def simulate(
        self, firms: int = 400, periods: int = 8, seed: int = 0, *, macro: pd.DataFrame | None = None
    ) -> pd.DataFrame:
        """A simulated panel, indexed (firm, year), of firms that start with capital 1.

        Parameters
        ----------
        firms, periods, seed : int
            The firms are shared among the types and initial leverages in the model's proportions.
        macro : DataFrame, optional
            A row a year, with the columns `e` (a level; up is a devaluation), `risk_premium` and `demand`
            (fractions). By default, Korea from 1995 to 2002. Past its end a path follows its expected value.

        Returns
        -------
        DataFrame
            `ik`, `sdk`, `sfk`, `sk`: investment, and domestic, export and total sales, over opening capital.
            `ba`, `bs`: opening debt over assets, before and after revaluation. `k`, `debt`: opening stocks.
            `sales_d`, `sales_f`, `profit`, `dividend`: flows. `premium`: the premium paid. `multiplier`: the
            shadow cost of funds. `omega`, `export_share`: the firm's type. `e`: the exchange rate, as a level.
            `r`, `risk_premium`, `demand`: the safe rate, the country premium and the output gap, as fractions.
        """
        check_simulation(firms, periods, seed, 2 * _COLUMNS)
        path, first_year = self._path(macro, periods)
        cells, normals = _draws(economy.firm_cells(self.model, firms), periods, seed)
        history = follow(self.model, self._policies, path, cells, normals)
        warn(*_history_doubts(self.model, path, history))
        return balanced_panel({name: values.T for name, values in history.items()}, first_year)

    def _stacked(
        self, seeds: Sequence[int], firms: int = 400, periods: int = 8, *, macro: pd.DataFrame | None = None
    ) -> Iterator[dict[str, np.ndarray]]:
        """The columns (firm, period) of `simulate` for each seed, from one history of several panels' firms."""
        path, together = self._path(macro, periods)[0], max(_STACKED_ROWS // (firms * periods), 1)
        cells = economy.firm_cells(self.model, firms)
        for first in range(0, len(seeds), together):
            kinds, normals = zip(
                *(_draws(cells, periods, seed) for seed in seeds[first : first + together]), strict=True
            )
            history = follow(self.model, self._policies, path, np.concatenate(kinds), np.hstack(normals))
            for at in range(len(kinds)):
                own = slice(at * firms, (at + 1) * firms)
                yield {
                    name: values.T[own] if values.shape[1] > 1 else values.T
                    for name, values in history.items()
                }

    def _path(self, macro: pd.DataFrame | None, periods: int) -> tuple[np.ndarray, int]:
        path, first_year = (economy.KOREA, economy.FIRST_YEAR) if macro is None else economy.read_macro(macro)
        return economy.extended(self.model, path, periods), first_year

    def crisis(
        self,
        *,
        e: float = 1.3799,
        risk_premium: float = 0.1065,
        demand: float = -0.07268,
        periods: int = 15,
        firms: int = 10_000,
        seed: int = 0,
        lagged_rate: bool = False,
    ) -> pd.DataFrame:
        """Mean investment when the macro state jumps from its steady state, by default to Korea's in 1998.

        Firms start a year before the jump, which then decays. The rows are the `periods` years from the jump.
        The columns are `ik`; `ik_calm`, for the same firms and luck without the jump; `change`, their ratio
        less one; and the mean `premium` and `premium_calm` paid.

        Parameters
        ----------
        e, risk_premium, demand : float
            The macro state after the jump: the exchange rate as a level, and the others as fractions.
        periods, firms, seed : int
            The years reported, the firms simulated, and the seed of their own shocks.
        lagged_rate : bool
            Date the safe rate as the paper's equation 23 does, by last year's exchange rate, and not as its
            Table 11 does, by this year's. Rates then rise in the year of the jump, and fall after it. The
            policies are solved again with ``log(e) / rho_e`` for last year's ``log(e)``. That is exact along
            the simulated path, and approximate in firms' view of later surprises.
        """
        check_integer("periods", periods, 1)
        check_simulation(firms, periods + 1, seed, 2 * _COLUMNS)
        draws = _draws(economy.firm_cells(self.model, firms), periods + 1, seed)
        means = {
            name + suffix: history[name][1:].mean(axis=1)
            for suffix, history in self._with_and_without([e, risk_premium, demand], *draws, lagged_rate)
            for name in ("ik", "premium")
        }
        means["change"] = means["ik"] / means["ik_calm"] - 1
        frame = pd.DataFrame(means).rename_axis("horizon")
        return frame[["ik", "ik_calm", "change", "premium", "premium_calm"]]

    def crisis_by_type(
        self,
        *,
        e: float = 1.3799,
        risk_premium: float = 0.1065,
        demand: float = -0.07268,
        periods: int = 15,
        firms: int = 500,
        seed: int = 0,
        lagged_rate: bool = False,
    ) -> CrisisByType:
        """`crisis` for each type of firm and initial leverage, as in the paper's Figures 3 and 4.

        Each of those groups has `firms` firms, with the same luck in every group. The other arguments are
        those of `crisis`.

        Examples
        --------
        >>> from paneltools.structural import models
        >>> model = models.FxDebtInvestment(omega=0.3, export_share=(0.0, 0.6), initial_leverage=0.4)
        >>> responses = model.solve().crisis_by_type(periods=3)
        >>> responses.changes.xs(0, level="horizon")["sk"].round().tolist()  # percent
        [-14.0, 2.0]
        """
        check_integer("periods", periods, 1)
        check_integer("firms", firms, 1)
        levels = {name: np.atleast_1d(getattr(self.model, name)).astype(float) for name in TRAITS}
        groups = int(np.prod([len(values) for values in levels.values()]))
        years = periods + 2  # with the year before, and the one in which the last premium is paid
        check_simulation(groups * firms, years, seed, 2 * _COLUMNS)
        normals = np.tile(np.random.default_rng(seed).standard_normal((years, firms)), groups)
        runs = self._with_and_without(
            [e, risk_premium, demand], np.arange(groups).repeat(firms), normals, lagged_rate
        )
        means = {}
        for suffix, history in runs:
            columns = {name: history[name][1:-1] for name in ("ik", "sk", "multiplier")}
            for name, values in (columns | {"new_premium": history["premium"][2:]}).items():
                means[name + suffix] = values.reshape(periods, groups, firms).mean(axis=2).T.ravel()
        index = pd.MultiIndex.from_product([*levels.values(), range(periods)], names=[*TRAITS, "horizon"])
        paths = pd.DataFrame(means, index).groupby(index.names).mean()  # a level may be given twice
        return CrisisByType(paths=paths, warnings=self.warnings)

    def _with_and_without(
        self, jump: list[float], cells: np.ndarray, normals: np.ndarray, lagged_rate: bool
    ) -> Iterator[tuple[str, dict[str, np.ndarray]]]:
        """A suffix and a history: of firms that meet the jump in their second year, and of the same without it."""
        check_flags(lagged_rate=lagged_rate)
        model, steady = self.model, economy.steady_macro(self.model)[None]
        shock, _ = economy.read_macro(pd.DataFrame([jump], columns=economy.MACRO_COLUMNS))
        for suffix, start in (("", np.vstack([steady, shock])), ("_calm", steady)):
            path = economy.extended(model, start, len(normals))
            if lagged_rate:
                policies, rates = (
                    self._lagged_policies,
                    economy.safe_rate(model, path, np.r_[0, path[:-1, 0]]),
                )
                in_jump = {1: year_before(model, policies, path[1], rates[1])}
                history = follow(model, policies, path, cells, normals, rates, in_jump)
            else:
                history = follow(model, self._policies, path, cells, normals)
            warn(*_history_doubts(model, path, history))
            yield suffix, history

    @cached_property
    def _lagged_policies(self) -> Policies:
        """The policies while the exchange rate decays, so that last year's follows from this year's."""
        model, states = self.model, economy.macro_grid()
        if model.rho_e < _LEAST_PERSISTENCE:
            raise PanelError(
                f"lagged_rate=True infers last year's exchange rate from this year's, which needs rho_e of at "
                f"least {_LEAST_PERSISTENCE}, not {model.rho_e:g}. Raise rho_e, or leave lagged_rate out."
            )
        return solve_policies(
            model, self._policies, economy.safe_rate(model, states, states[:, 0] / model.rho_e)
        )

    def _description(self) -> dict[str, Any]:
        return {
            "Adjustment cost (psi)": self.model.psi,
            "Premium slope (kappa)": self.model.kappa,
            "Types of firm": self._policies.tables.shape[1],
            "Most rounds of a type": self._policies.rounds,
        }


def solve(model: "FxDebtInvestment", start: FxDebtSolution | None) -> FxDebtSolution:
    """The policies, with their accuracy measured along Korea's path."""
    check_start(model, start, FxDebtSolution)
    policies = solve_policies(model, None if start is None else start._policies)
    path, cells = (
        economy.extended(model, economy.KOREA, len(economy.KOREA) + 1),
        economy.firm_cells(model, 128),
    )
    normals = np.random.default_rng(0).standard_normal((len(path), len(cells)))
    history = follow(model, policies, path, cells, normals)
    errors = euler_errors(model, policies, path, cells, history)[0 if model.kappa else 1 :]
    accuracy = {
        "euler_error_mean": float(errors.mean()),
        "euler_error_max": float(errors.max()),
        "off_grid": _share_off_grid(model, history),
        "emergency_equity": float(np.mean(history["dividend"] < 0)) if model.kappa else 0.0,
    }
    doubts = _capital_doubts(accuracy["off_grid"])
    if not (
        accuracy["euler_error_mean"] <= MEAN_ERROR_LIMIT
        and accuracy["euler_error_max"] <= LARGEST_ERROR_LIMIT
    ):
        doubts.append(
            f"The Euler errors (mean {errors.mean():.2g}, largest {errors.max():.2g}) pass the limits of "
            f"{MEAN_ERROR_LIMIT} and {LARGEST_ERROR_LIMIT}, so the policies are rough at these parameters. "
            "Finer grids (capital_points, leverage_points, multiplier_points) may help."
        )
    return FxDebtSolution(model=model, warnings=tuple(doubts), _policies=policies, _accuracy=accuracy)


def _draws(cells: np.ndarray, periods: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Each firm's cell (firm,) and its own shocks (period, firm)."""
    rng = np.random.default_rng(seed)
    # Shuffled, so that a firm's number, and so its pattern of missing rows, says nothing of its type.
    return rng.permutation(cells), rng.standard_normal((periods, len(cells)))


def _history_doubts(model: "FxDebtInvestment", path: np.ndarray, history: dict[str, np.ndarray]) -> list[str]:
    return [*_capital_doubts(_share_off_grid(model, history)), *_macro_doubts(path)]


def _share_off_grid(model: "FxDebtInvestment", history: dict[str, np.ndarray]) -> float:
    low, high = model.capital_range
    return float(1 - np.mean((history["k"] >= low) & (history["k"] <= high)))


def _capital_doubts(share: float) -> list[str]:
    if share <= OFF_GRID_LIMIT:
        return []
    return [
        f"Capital is outside its grid in {share:.1%} of the simulated rows, where the policies are "
        "extrapolated. Widen capital_range."
    ]


def _macro_doubts(path: np.ndarray) -> list[str]:
    low, high = economy.MACRO_LOW, economy.MACRO_HIGH
    if ((path >= low) & (path <= high)).all():
        return []
    return [
        f"The macro path leaves the range where the policies are fitted (e {np.exp(low[0]):.2f} to "
        f"{np.exp(high[0]):.2f}, risk_premium {low[1]:g} to {high[1]:g}, demand {low[2]:g} to {high[2]:g}), so "
        "they are extrapolated."
    ]
