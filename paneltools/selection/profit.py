"""`profit_function`: its specification, and the way from its sample to a result."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, overload

import numpy as np
import pandas as pd
from scipy import special

from paneltools.core.design import variable
from paneltools.core.errors import PanelError, as_names, check_between, listing
from paneltools.core.histories import Histories, as_factor, missing_rows, undefined_doubts
from paneltools.core.keys import Entity
from paneltools.core.linalg import independent_columns
from paneltools.core.panel import Panel
from paneltools.regression.polynomial import polynomial
from paneltools.resample.alignment import Alignment
from paneltools.resample.bootstrapped import BootstrappedSpec, covariance, drawn_setup
from paneltools.selection.profit_classes import MAX_ROUNDS, Round, settle, solve_round
from paneltools.selection.profit_moments import (
    CAPITAL_STARTS,
)
from paneltools.selection.profit_result import ProfitResult

_OWN_NAMES = ("log_capital", "log_cost_share", "rho", "sigma", "sigma_threshold")


@dataclass(frozen=True, kw_only=True)
class ProfitSpec(BootstrappedSpec[ProfitResult]):
    """The specification that `profit_function` returns without data."""

    revenue: str
    cost: str
    capital: str
    debt: str | None = None
    shifters: tuple[str, ...] = ()
    rate: str | None = None
    spread: float = 0.0
    depreciation: float = 0.0
    asset_ratio: float = 1.0
    exit: str | bool | None = True

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "shifters", as_names("shifters", self.shifters))
        check_between("spread", self.spread, 0, ends="[)")
        check_between("depreciation", self.depreciation, 0, 1, ends="[]")
        check_between("asset_ratio", self.asset_ratio, 0)
        if taken := {"Intercept", *_OWN_NAMES}.intersection(self.shifters):
            raise PanelError(f"The shifter {listing(sorted(taken))} has a parameter's name. Rename it.")

    def _texts(self) -> list[str]:
        return list(self.shifters)

    def _prepare(self, panel: Panel) -> Histories:
        panel.require("profit_function")
        levels = {"revenue": self.revenue, "cost": self.cost, "capital": self.capital}
        if self.debt is not None:
            levels |= {"debt": self.debt} | ({} if self.rate is None else {"rate": self.rate})
        elif self.rate is not None:
            panel.column(self.rate)  # unused without debt, but a mistyped name is still an error
        values = {role: np.where(panel.inside, panel.numbers(name), np.nan) for role, name in levels.items()}
        missing = {f"missing {name}": np.isnan(values[role]) for role, name in levels.items()}
        values["leverage"] = values.pop("debt", 0.0) / _positive(values["capital"], self.capital, panel)
        for role in ("revenue", "cost", "capital"):
            values[role] = np.log(_positive(values[role], levels[role], panel))
        values["shifters"] = np.empty((len(self.shifters), panel.nrows))
        for name, column in zip(self.shifters, values["shifters"], strict=True):
            factor = as_factor(name, panel)
            column[:] = variable(factor, panel, self._scope)
            missing |= missing_rows(factor, column, panel)
        return Histories.lay_out(panel, {**values, "period": panel.periods}, missing, self.exit)

    def _estimate(self, prepared: Histories) -> ProfitResult:
        fit = self._result(prepared, self._solve(prepared, CAPITAL_STARTS))
        estimates = partial(self._point_estimates, like=fit)
        alignment = Alignment(fit)
        alignment.optional.add("sigma_threshold")
        draws, doubts = self._draws(prepared, prepared.panel, estimates, fit.params.index, alignment)
        doubts = [*fit.warnings, *self._unused_doubts(), *doubts]
        return replace(
            fit,
            cov=covariance(draws),
            draws=draws,
            warnings=tuple(doubts),
            _setup=drawn_setup(draws, prepared.panel),
        )

    def _unused_doubts(self) -> list[str]:
        if self.rate is not None and self.debt is not None and self.exit:
            return []
        defaults = {"rate": None, "spread": 0, "depreciation": 0, "asset_ratio": 1}
        if not (given := [name for name, default in defaults.items() if getattr(self, name) != default]):
            return []
        return [
            f"{listing(given)} has no effect: plants are sorted by wealth only with debt=, rate= and exit=."
        ]

    def _refit(self, prepared: Histories, like: ProfitResult) -> ProfitResult:
        return self._result(prepared, self._follow(prepared, like))

    def _point_estimates(self, prepared: Histories, like: ProfitResult) -> pd.Series:
        return self._params(prepared, self._follow(prepared, like))

    def _follow(self, sample: Histories, like: ProfitResult) -> Round:
        """The solution next to the one that `like` chose, which is the first of its solutions."""
        known = like.solutions["log_capital"].to_numpy()
        found = self._solve(sample, (known[0],))
        if not found.solutions[0].converged or np.abs(known - found.solutions[0].slopes[-1]).argmin():
            raise PanelError("The moments have no minimum near the chosen one.")
        return found

    def _solve(self, sample: Histories, starts: tuple[float, ...]) -> Round:
        """The solutions from these values of eta2, once the classes of wealth have settled."""
        variables = polynomial(np.vstack([sample["shifters"], sample["capital"], sample["revenue"]]), 1)
        kept = independent_columns(variables @ variables.T)
        for at, name in enumerate([*self.shifters, self.capital, self.revenue], 1):
            if at not in kept:
                raise PanelError(
                    f"{name!r} never varies, or the other variables explain it exactly, so the profit function "
                    "is not identified. Check it, or leave out a shifter."
                )
        solve = partial(
            solve_round, sample, starts, self.degree if self.exit else None, self.debt is not None
        )
        if not (self.exit and "rate" in sample.values):
            return solve(np.zeros(len(sample.rows), dtype=bool))
        return settle(sample, solve, self.asset_ratio, self.depreciation, self.spread)

    def _params(self, sample: Histories, found: Round) -> pd.Series:
        best = found.solutions[0]
        values = [
            best.intercept,
            *best.slopes,
            np.mean(sample["cost"] - sample["revenue"]),
            best.rho,
            best.sigma,
        ]
        if found.unobserved.any():
            values.append(best.sigma * np.sqrt(1 / best.own_share - 1))
        return pd.Series(values, ["Intercept", *self.shifters, *_OWN_NAMES][: len(values)], name="estimate")

    def _result(self, sample: Histories, found: Round) -> ProfitResult:
        best, params = found.solutions[0], self._params(sample, found)
        shocks = (
            sample["revenue"]
            - best.intercept
            - best.slopes @ np.vstack([sample["shifters"], sample["capital"]])
        )
        # Outside the probits, all of a period's plants stay or all leave.
        survival = np.where(sample["at_risk"], sample["stays"], np.nan) if self.exit else np.nan * shocks
        for fit in filter(None, found.probits):
            survival[fit.rows] = special.ndtr(fit.index)
        solutions = pd.DataFrame(
            [
                (one.slopes[-1], one.rho, one.sigma, one.hansen.stat, one.is_admissible, one is best)
                for one in found.solutions
            ],
            columns=["log_capital", "rho", "sigma", "hansen", "admissible", "chosen"],
        )
        draws, resids = pd.DataFrame(columns=params.index, dtype=float), np.full(sample.nobs, np.nan)
        resids[sample.now] = best.resids
        return ProfitResult(
            spec=self,
            params=params,
            cov=covariance(draws),
            **sample.counts,
            resids=sample.on_index(resids, "resid"),
            converged=best.converged,
            warnings=(*undefined_doubts(sample.dropped), *_doubts(found, params, bool(self.exit))),
            hansen=best.hansen,
            shocks=sample.on_index(shocks, "shock"),
            survival=sample.on_index(survival, "survival"),
            share_unobserved=float(found.unobserved.mean()),
            solutions=solutions,
            draws=draws,
        )


def _doubts(found: Round, params: pd.Series, corrected: bool) -> list[str]:
    best, admissible = found.solutions[0], sum(one.is_admissible for one in found.solutions)
    doubts = {
        "The search for the GMM minimum did not converge; the moments may not identify the model.": (
            not best.converged
        ),
        "No solution has a capital coefficient between 0 and 1. See `solutions`.": admissible == 0,
        f"{admissible} solutions have a capital coefficient between 0 and 1, and the one with the smallest J "
        "is reported. See `solutions`.": admissible > 1,
        "rho is not between -1 and 1, so the shock has no mean and the Intercept means nothing.": (
            abs(best.rho) >= 1
        ),
        "Variable cost exceeds revenue on average. Check the columns and their units.": (
            params["log_cost_share"] >= 0
        ),
        "No period has both leavers and stayers, so nothing is corrected for exit.": (
            corrected and not any(found.probits)
        ),
        "The probit of survival predicts some exits perfectly, so the correction is doubtful. Try a lower "
        "degree.": any(not fit.converged for fit in filter(None, found.probits)),
        "Too few plants with unknown wealth exit to estimate sigma_threshold.": (
            found.unobserved.any() and not best.own_share > 1e-4
        ),
        f"The classes of wealth had not settled after {MAX_ROUNDS} rounds: {found.unsettled:,} rows would "
        "still move.": found.unsettled > 0.001 * len(found.unobserved),
    }
    return [doubt for doubt, holds in doubts.items() if holds]


def _positive(values: np.ndarray, name: str, panel: Panel) -> np.ndarray:
    if (bad := values <= 0).any():
        raise PanelError(
            f"{name!r} must be a positive level, not a log, but it is zero or negative in {bad.sum():,} rows (the "
            f"first: {panel.locate(int(bad.argmax()))}). Set these values to NaN to leave them out."
        )
    return values


@overload
def profit_function(
    *, revenue: str, cost: str, capital: str, debt: str | None = None, shifters: str | Sequence[str] = (),
    rate: str | None = None, spread: float = 0.0, depreciation: float = 0.0, asset_ratio: float = 1.0,
    exit: str | bool | None = True, degree: int = 2, bootstrap: int = 200, seed: int = 0,
    n_jobs: int | None = None, progress: bool | None = None, subset: str | None = None, entity: Entity = None,
    time: str | None = None
) -> ProfitSpec: ...  # fmt: skip
@overload
def profit_function(
    data: pd.DataFrame, *, revenue: str, cost: str, capital: str, debt: str | None = None,
    shifters: str | Sequence[str] = (), rate: str | None = None, spread: float = 0.0,
    depreciation: float = 0.0, asset_ratio: float = 1.0, exit: str | bool | None = True, degree: int = 2,
    bootstrap: int = 200, seed: int = 0, n_jobs: int | None = None, progress: bool | None = None,
    subset: str | None = None, entity: Entity = None, time: str | None = None
) -> ProfitResult: ...  # fmt: skip
def profit_function(
    data: pd.DataFrame | None = None,
    *,
    revenue: str,
    cost: str,
    capital: str,
    debt: str | None = None,
    shifters: str | Sequence[str] = (),
    rate: str | None = None,
    spread: float = 0.0,
    depreciation: float = 0.0,
    asset_ratio: float = 1.0,
    exit: str | bool | None = True,
    degree: int = 2,
    bootstrap: int = 200,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    subset: str | None = None,
    entity: Entity = None,
    time: str | None = None,
) -> Any:
    """The profit function of Bond, Tybout and Utar, by GMM on moments that correct for exit.

    Revenue G, variable cost C and capital K follow ln G = eta0 + eta1'e + eta2 ln K + nu and
    ln C = ln G + ln tau + noise, where nu = rho L.nu + eps and eps is N(0, sigma^2). Capital is chosen after nu
    is seen, and a plant leaves when nu falls below a threshold. With h the index of a probit of survival and
    M = mills_ratio(h), a survivor's eps has mean sigma sqrt(w) M and variance sigma^2 (1 - w M (M + h)).
    Here w = 1, except where the owner's wealth is unknown: w = sigma^2 / (sigma^2 + sigma_threshold^2).

    Parameters
    ----------
    data : DataFrame, optional
        The panel, with the plants that later exit.
    revenue, cost, capital : str
        Columns in levels.
    debt : str, optional
        A column in levels. Last period's debt over capital enters the probit and the instruments.
    shifters : str or list of str
        The exogenous variables e, as they are to enter: columns, or terms such as ``"np.log(rer)"``.
    rate : str, optional
        The column of the lending rate. With `debt`, it marks wealth as unknown where there is no debt and
        (1 - tau) eta2 G / (asset_ratio K) - depreciation <= rate - spread.
    spread, depreciation, asset_ratio : float
        The lending less the deposit rate, the depreciation rate, and business assets over fixed capital.
    exit : bool, str or None
        True takes a last row before the panel's last period as an exit; a name is a column that is 1 in
        those rows; None turns the correction off.
    degree : int
        That of the probit's polynomial in ln G, ln K and debt / K.
    bootstrap : int
        Draws of whole plants, each through every step; 0 skips the standard errors.
    seed, n_jobs, progress
        For the bootstrap. The draws depend on `seed` alone, and the estimates on none of these.
    subset : str, optional
        Stata's ``if``: a condition such as ``"year >= 1980"``. Both rows of a pair of periods must meet it.
        Exits are those of the whole data.
    entity, time : str, optional
        The columns, if the index does not give them.

    Returns
    -------
    ProfitResult, or ProfitSpec without `data`
        `params` holds Intercept, each shifter, log_capital (eta2), log_cost_share (ln tau), rho, sigma and,
        if some wealth is unknown, sigma_threshold.

    References
    ----------
    Bond, Tybout and Utar, "Credit Rationing, Risk Aversion and Industrial Evolution in Developing Countries",
    NBER Working Paper 14116, appendix 1.

    Examples
    --------
    >>> plants = pt.datasets.production_panel(firms=2000, design="profit")
    >>> fit = pt.profit_function(
    ...     plants, revenue="revenue", cost="cost", capital="capital", debt="debt", shifters="e", bootstrap=0
    ... )
    >>> fit.params[["log_capital", "rho", "sigma"]].round(1).tolist()
    [0.6, 0.9, 0.4]
    """
    shifters = as_names("shifters", shifters)
    spec = ProfitSpec(
        revenue=revenue,
        cost=cost,
        capital=capital,
        debt=debt,
        shifters=shifters,
        rate=rate,
        spread=spread,
        depreciation=depreciation,
        asset_ratio=asset_ratio,
        exit=exit,
        degree=degree,
        bootstrap=bootstrap,
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
        subset=subset,
        entity=entity,
        time=time,
    )
    return spec._given(data)
