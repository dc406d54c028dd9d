"""Aggregates and moments of the histogram of firms, free of simulation error."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from paneltools.structural.equilibrium.histogram import mean
from paneltools.structural.models.firm_default.firms import Choices, Outlook
from paneltools.structural.models.firm_default.population import Year, carry

ZOMBIE_YEARS, ZOMBIE_AGE = 3, 10  # years of negative cash in a row, and the least age
SPREAD_CAP = 100  # points, on the spread without recovery: its mean would otherwise be ruled by a few firms
MOMENTS = (
    "investment",
    "investment_low_cash",
    "investment_high_cash",
    "spread",
    "exit_rate",
    "entrant_size",
    "entrant_tfp",
    "entrant_investment",
    "exit_net_income_ratio",
    "exit_tfp",
)


def outcomes(outlook: Outlook, ahead: Outlook, choices: Choices) -> dict[str, np.ndarray]:
    """What the firm at each node (z, k, s) does, as the mean over its lottery."""
    economy, cash, policy = outlook.economy, outlook.cash, choices.matrix()
    capital, risk = economy.capital[:, None], ahead.risk(economy.chain)

    def expected(values: np.ndarray) -> np.ndarray:
        return (policy @ np.broadcast_to(values, risk.shape).ravel()).reshape(cash.shape)

    def over_capital(values: np.ndarray) -> np.ndarray:  # values: (k, k')
        held = np.indices(cash.shape)[1].reshape(-1, 1)
        first, second = values[held, choices.capital].T
        return (first + choices.chance * (second - first)).reshape(cash.shape)

    spending = over_capital(economy.cost)
    unsecured = np.minimum(economy.spread(economy.model.beta * (1 - risk)), SPREAD_CAP)
    return {
        "cash": cash,
        "net_income_ratio": cash / capital,
        "next_capital": expected(capital),
        "next_debt": expected(economy.debt),
        "next_gov_debt": expected(economy.government_debt(economy.debt)),
        "investment": over_capital(economy.investment_rate(capital, economy.capital)),
        "spending": spending,
        "dividend": cash - spending + expected(economy.funds(risk)),
        "default_prob": expected(risk),
        "spread": expected(economy.spread(economy.debt_price(risk, capital, economy.debt))),
        "spread_no_recovery": expected(unsecured),
        "log_capital": np.broadcast_to(np.log(capital), cash.shape),
    }


def aggregates(year: Year, doing: dict[str, np.ndarray], zombies: np.ndarray) -> dict[str, float]:
    """A year's totals. Capital, output and productivity are those of last year's firms, which all produce."""
    before, firms, economy = year.before, year.firms, year.outlook.economy
    model, producers = economy.model, before.chosen.sum(axis=2)  # (last year's z, k)
    cutoff = before.economy.default_cutoff(year.outlook.price, year.outlook.limit)
    defaults = (before.arriving * economy.shock_below(cutoff)).sum(axis=(0, 2))  # (k,)
    output, quality = before.supply()
    capital, curvature = float(producers.sum(axis=0) @ economy.capital), 1 - model.alpha
    expected = economy.chain @ economy.productivity
    extensive = mean(expected ** (1 / curvature), producers.sum(axis=1)) ** curvature
    productivity = output / (economy.mean_shock * producers.sum() ** curvature * capital**model.alpha)
    final_output, spending = quality * output**model.alpha_y, float(np.sum(firms * doing["spending"]))
    salvage = float(defaults @ (model.chi * (1 - model.delta) * economy.capital - model.eta))
    debt = float(np.sum(firms * doing["next_debt"]))
    return {
        "price": year.outlook.price,
        "firms": firms.sum(),
        "entrants": year.entrants.sum(),
        "defaults": defaults.sum(),
        "exit_rate": 100 * defaults.sum() / producers.sum(),
        "zombie_share": 100 * zombies.sum() / firms.sum(),
        "capital": capital,
        "output": output,
        "final_output": final_output,
        "investment": spending,
        "consumption": final_output - spending + salvage,
        "debt": debt,
        "gov_share": 100 * np.sum(firms * doing["next_gov_debt"]) / debt if debt else 0.0,
        "productivity": productivity,
        "intensive": productivity / extensive,
        "extensive": extensive,
    }


def by_cash(firms: np.ndarray, doing: dict[str, np.ndarray], groups: int) -> pd.DataFrame:
    """Means in equal groups of firms, from the lowest x / k up. A node on a border is split."""
    order = np.argsort(doing["net_income_ratio"], axis=None)
    cumulative = np.r_[0, np.cumsum(firms.ravel()[order])] * groups / firms.sum()
    weights = np.diff(np.clip(cumulative - np.arange(groups)[:, None], 0, 1), axis=1)  # (group, node)
    columns = {name: doing[name] for name in ("net_income_ratio", "investment", "spread")}
    columns["exit_rate"] = 100 * doing["default_prob"]
    columns["spread_no_recovery"] = doing["spread_no_recovery"]
    means = {name: weights @ values.ravel()[order] for name, values in columns.items()}
    logs = doing["log_capital"].ravel()[order]
    size = weights @ logs
    dispersion = np.sqrt(np.sum(weights * (logs - size[:, None]) ** 2, axis=1))
    return pd.DataFrame(means).assign(log_size=size, log_size_sd=dispersion)


def moments(year: Year, doing: dict[str, np.ndarray]) -> pd.Series:
    """The moments that the paper matches, in a steady state."""
    economy, outlook, firms = year.outlook.economy, year.outlook, year.firms
    capital, arriving, entering = economy.capital[:, None], year.before.arriving, year.before.entry.mass
    level = economy.productivity[:, None, None]
    cutoff = economy.default_cutoff(outlook.price, outlook.limit)
    first_cutoff = year.plain.economy.default_cutoff(outlook.price, year.plain.limit)
    # The shock is integrated exactly on either side of the default cutoff.
    exits, exit_shocks = (arriving * economy.shock_below(cutoff, power) for power in (0, 1))
    entrants_tfp = np.sum(level * entering * (economy.mean_shock - economy.shock_below(first_cutoff, 1)))
    tfp = (np.sum(level * (arriving * economy.mean_shock - exit_shocks)) + entrants_tfp) / firms.sum()
    exit_cash = economy.revenue(outlook.price)[..., None] * exit_shocks
    exit_cash -= economy.obligations(capital, economy.debt) * exits
    values = (
        mean(doing["investment"], firms),
        *by_cash(firms, doing, 2)["investment"],
        mean(doing["spread"], firms),
        100 * exits.sum() / firms.sum(),
        median(economy.capital, year.entrants.sum(axis=(0, 2)))
        / median(economy.capital, firms.sum(axis=(0, 2))),
        entrants_tfp / year.entrants.sum() / tfp,
        mean(doing["investment"], year.entrants),
        np.sum(exit_cash / capital) / exits.sum(),
        np.sum(level * exit_shocks) / exits.sum() / tfp,
    )
    return pd.Series(values, index=MOMENTS, name="moments")


def median(values: np.ndarray, mass: np.ndarray) -> float:
    """The median of rising `values`, with each one's mass spread around it so that it moves without jumps."""
    held = mass > 1e-12 * mass.sum()
    below = np.cumsum(mass) - mass / 2
    return float(np.interp(mass.sum() / 2, below[held], values[held])) if held.any() else np.nan


@dataclass(frozen=True, eq=False)
class History:
    """The parts (z, k, s) of a year's firms that it takes to count zombies."""

    young: tuple[np.ndarray, ...] = ()  # by age, until a run of bad years could end at the zombies' age
    runs: tuple[np.ndarray, ...] = ()  # the older ones with at least 1, 2, ... years of negative cash

    @property
    def zombies(self) -> np.ndarray:
        return self.runs[-1]

    def advance(self, policy: sparse.csr_array, year: Year) -> "History":
        """The history in `year`, if the firms of the year before followed `policy`."""
        cash = year.outlook.cash
        negative = np.clip(0.5 - cash / np.gradient(cash, axis=2), 0, 1)  # the share of a node's cell

        def aged(masses: tuple[np.ndarray, ...], count: int) -> list[np.ndarray]:
            return [year.survivors(carry(mass, policy)) for mass in masses[:count]]

        young = (year.entrants, *aged(self.young, ZOMBIE_AGE - ZOMBIE_YEARS - 1))
        runs = (year.firms - sum(young), *aged(self.runs, ZOMBIE_YEARS - 1))
        return History(young, tuple(negative * mass for mass in runs))

    @classmethod
    def stationary(cls, policy: sparse.csr_array, year: Year) -> "History":
        history = cls()
        for _ in range(ZOMBIE_AGE - 1):
            history = history.advance(policy, year)
        return history
