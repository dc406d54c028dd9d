"""The households' dynamic problem: its grids, its iteration, and the choices that follow at any state."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from paneltools.core.errors import PanelError
from paneltools.structural.models.entrepreneurs import kernels
from paneltools.structural.models.entrepreneurs.shocks import MacroChain, equal_bins, macro_chain

if TYPE_CHECKING:
    from paneltools.structural.models.entrepreneurs.model import Entrepreneurs

_FLOOR = 1e-10  # of a value: with no income and no wealth it is 0, whose utility is not finite
_PATIENCE = 12  # rounds without a new smallest change, after which the step is halved


@dataclass(frozen=True, eq=False)
class Economy:
    """A model laid out on its grids."""

    terms: kernels.Terms
    grids: kernels.Grids
    macro: MacroChain  # before `volatility` scales it
    e: np.ndarray  # (macro,)
    nu: np.ndarray  # (shock,)
    nu_transition: np.ndarray  # (shock, next shock)
    idea_prob: float


class Choices(NamedTuple):
    """Arrays (household,). Assets, cash and `owning` are those of running the firm, even where it is not run."""

    assets: np.ndarray
    cash: np.ndarray
    owning: np.ndarray  # W
    outside: np.ndarray  # V_N(a)
    default: np.ndarray  # V_N(theta k)
    operates: np.ndarray
    rationed: np.ndarray


@dataclass(frozen=True, eq=False)
class Households:
    """The solved problem."""

    economy: Economy
    future: np.ndarray  # (macro, occupation, wealth): the value of carrying wealth into next year
    ratios: np.ndarray  # (macro, occupation, segment): consumption over that value, at an interior optimum
    values: np.ndarray  # (macro, occupation, cash): H
    segments: np.ndarray  # (macro, occupation, cash)
    needs: np.ndarray  # (macro, shock, assets)
    rounds: int = 0
    change: float = np.inf

    def choose(
        self, macro: np.ndarray, shock: np.ndarray, wealth: np.ndarray, entrant: np.ndarray
    ) -> Choices:
        """What incumbents, and households with an idea, do. The arguments are (household,)."""
        terms, grids = self.economy.terms, self.economy.grids
        assets, cash, owning, outside, default = kernels.operate(
            terms, grids, self.values, self.needs, macro, shock, wealth, entrant
        )
        operates = (cash > 0) & (owning >= outside)
        rationed = operates & (assets < grids.borrowing[macro, shock])
        return Choices(assets, cash, owning, outside, default, operates, rationed)

    def save(self, macro: np.ndarray, occupation: np.ndarray, cash: np.ndarray) -> np.ndarray:
        """Next year's wealth. The occupation -1 is that of a household without a firm."""
        terms, grids = self.economy.terms, self.economy.grids
        return kernels.savings(terms, grids, self.future, self.ratios, self.segments, macro, occupation, cash)

    def certain(self, values: np.ndarray, chances: np.ndarray) -> np.ndarray:
        """The certainty equivalent (household,) of values (outcome, household) at chances (outcome,)."""
        values, power = np.maximum(values, _FLOOR), 1 - self.economy.terms.risk_aversion
        return (chances @ values**power) ** (1 / power) if power else np.exp(chances @ np.log(values))

    def cash_without_firm(self, macro: np.ndarray, wealth: np.ndarray) -> np.ndarray:
        terms = self.economy.terms
        return terms.income + (1 + self.economy.grids.rate[macro] - terms.spread) * wealth


def _log_grid(top: float, bend: float, points: int) -> np.ndarray:
    """Points from 0 to `top`, evenly spaced well below `bend` and log-spaced well above it."""
    return bend * np.expm1(np.linspace(0, np.log1p(top / bend), points))


def lay_out(model: "Entrepreneurs") -> Economy:
    """The chains, the grids and the unconstrained choices of assets."""
    macro = macro_chain(model.macro_system, model.e_points, model.r_points, model.macro_frequency)
    e, r = (x @ macro.stationary * (1 - model.volatility) + model.volatility * x for x in (macro.e, macro.r))
    if r.min() - model.spread <= -1:
        raise PanelError(
            f"In one macro state the deposit rate is {r.min() - model.spread:.2f}, so deposits lose more than "
            "their whole value. Lower r_points, volatility or spread, and check that r is a share."
        )
    nu, nu_transition = equal_bins(model.nu_points, model.rho, model.sigma_eps)
    log_revenue = model.eta0 + model.eta1 * e[:, None] + nu
    if np.abs(log_revenue).max() > 50:
        raise PanelError(
            "eta0 + eta1 e + nu, the log of revenue on one unit of capital, passes 50 in size. Check eta0, eta1, "
            "rho and sigma_eps."
        )
    scale = (1 - model.tau) * np.exp(log_revenue) / model.asset_ratio**model.eta2

    def assets_at(rate: np.ndarray) -> np.ndarray:
        with np.errstate(
            divide="ignore", over="ignore"
        ):  # capital that costs nothing is wanted without limit
            wanted = (model.eta2 * scale / np.maximum(rate + model.delta, 0)[:, None]) ** (
                1 / (1 - model.eta2)
            )
        return np.minimum(wanted, wealth[-1])

    bend = model.wealth_mean / 10
    wealth = _log_grid(model.max_wealth, bend, model.wealth_points)
    cash = _log_grid(2 * model.max_wealth, bend / 10, 2 * model.wealth_points)
    grids = kernels.Grids(wealth, cash, r, scale, assets_at(r), assets_at(r - model.spread))
    terms = kernels.Terms(*(float(getattr(model, name)) for name in kernels.Terms._fields))
    if abs(terms.risk_aversion - 1) < 1e-6:  # the power form loses its digits this near log utility
        terms = terms._replace(risk_aversion=1.0)
    return Economy(terms, grids, macro, e, nu, nu_transition, model.idea_prob)


def _facing(economy: Economy, future: np.ndarray) -> Households:
    """This year's problem, given the value of carrying wealth into the next."""
    terms, grids = economy.terms, economy.grids
    slopes = np.maximum(np.diff(future) / np.diff(grids.wealth), 0)
    with np.errstate(divide="ignore", over="ignore"):
        ratios = (terms.beta / (1 - terms.beta) * slopes) ** (-1 / terms.risk_aversion)
    values, segments = kernels.cash_values(terms, grids, future, ratios)
    return Households(
        economy, future, ratios, values, segments, kernels.collateral_needs(terms, grids, values)
    )


def _year_before(households: Households) -> np.ndarray:
    """The Bellman operator: last year's `future`, the certainty equivalent of this year's values."""
    economy = households.economy
    terms, grids = economy.terms, economy.grids
    operating = kernels.operating_values(terms, grids, households.values, households.needs)
    outside = kernels.outside_values(terms, grids, households.values)[:, None]  # (macro, 1, wealth)
    power = 1 - terms.risk_aversion

    def utility(value: np.ndarray) -> np.ndarray:
        value = np.maximum(value, _FLOOR)
        return value**power if power else np.log(value)

    incumbent, entrant = utility(np.maximum(operating, outside))  # (macro, shock, wealth)
    with_idea = entrant.mean(axis=1, keepdims=True)  # the shock's bins are equally likely
    without_firm = economy.idea_prob * with_idea + (1 - economy.idea_prob) * utility(outside)
    by_macro = np.concatenate([economy.nu_transition @ incumbent, without_firm], axis=1)
    expected = np.tensordot(economy.macro.transition, by_macro, 1)
    return expected ** (1 / power) if power else np.exp(expected)


def _iterate(economy: Economy, future: np.ndarray, tolerance: float, most: int) -> Households:
    """Apply the Bellman operator until no value moves by `tolerance`, in shorter steps if it stalls."""
    step, smallest, stalled = 1.0, np.inf, 0
    for rounds in range(1, most + 1):
        households = _facing(economy, future)
        gap = _year_before(households) - future
        change = float(np.max(np.abs(gap) / future))
        if change < tolerance:
            return replace(households, rounds=rounds, change=change)
        if not np.isfinite(change):
            break
        smallest, stalled = (change, 0) if change < smallest else (smallest, stalled + 1)
        if stalled == _PATIENCE:
            step, smallest, stalled = max(step / 2, 0.125), change, 0
        future = future + step * gap
    raise PanelError(
        f"The households' values did not converge: after {rounds} rounds they still moved by {change:.1e}, "
        f"against tolerance={tolerance:g}. Raise max_iterations or tolerance, or change wealth_points. There is "
        "no solution if households are so patient, for the return on wealth, that their utility has no bound."
    )


def solve_households(model: "Entrepreneurs") -> Households:
    """Iterate without the borrowing constraint, then with it.

    Beliefs about a firm's value can fulfil themselves through the constraint. Starting from perfect enforcement
    selects the paper's equilibrium, whatever was solved before.
    """
    economy = lay_out(model)
    shape = (len(economy.macro.r), model.nu_points + 1, model.wealth_points)
    guess = np.maximum(model.income + (1 - model.beta) * economy.grids.wealth, _FLOOR)
    enforced = replace(economy, terms=economy.terms._replace(theta=0.0))
    first_best = _iterate(
        enforced, np.broadcast_to(guess, shape).copy(), model.tolerance, model.max_iterations
    )
    if model.theta == 0:
        return first_best
    households = _iterate(economy, first_best.future, model.tolerance, model.max_iterations)
    return replace(households, rounds=first_best.rounds + households.rounds)
