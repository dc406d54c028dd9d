"""Simulated panels of producers, with known technology."""

from collections.abc import Iterator
from functools import partial
from itertools import count, islice

import numpy as np
import pandas as pd

from paneltools.core.errors import check_choice, check_integer, check_size

Year = dict[str, np.ndarray]  # each column's values (firm,)

_LABOR, _CAPITAL = 0.6, 0.4
_RHO, _SD = 0.7, 0.3  # productivity's persistence and stationary standard deviation
_RHO_WAGE = 0.3
_SHIFTED_BURN_IN = 20


def production_panel(
    firms: int = 1000, years: int = 10, design: int | str = 1, seed: int = 0
) -> pd.DataFrame:
    """A simulated panel of firms, indexed by `firm` and `year`, for `prodfn` or `profit_function`.

    Designs 1 to 3 and "exit" have log value added y = 0.6 l + 0.4 k + omega + noise, where omega is AR(1)
    with coefficient 0.7. Their other columns are `m` and `i`, the logs of materials and investment, and
    `wage_share`, the wage bill over value added. Firms take prices as given.

    Parameters
    ----------
    firms : int
        The number of firms in each year. One that exits is replaced by an entrant.
    years : int
        The panel's length.
    design : {1, 2, 3, "exit", "profit", "cycle", "export", "age"}
        1, 2 and 3 are those of Ackerberg, Caves and Frazer, with materials measured exactly. In 1, wages
        differ across firms and labour is chosen half a year early; in 2, labour has an optimisation error;
        3 has both. In "exit", a firm leaves when omega falls below a threshold that declines with its
        capital; the column `exit` marks its last year. "profit" has exit too, and follows the profit function
        of Bond, Tybout and Utar, log(revenue) = 5.842 - 0.357 e + 0.629 log(capital) + nu, with rho = 0.893 and
        sigma = 0.418. Its columns are `revenue`, `cost`, `capital`, `debt` (net of savings), `e`, `nu`, `exit`.
        The last three are like 2, without `i`, and with a shift that firms see: year effects of 0, 0.2 and 0.4 in
        turn; 0.1 in next year's omega for an `exporter`; or -0.02 times log `age`.
    seed : int
        The same seed gives the same panel.

    References
    ----------
    Ackerberg, Caves and Frazer (2015), "Identification Properties of Recent Production Function Estimators",
    Econometrica 83, 2411-2451.

    Examples
    --------
    >>> pt.datasets.production_panel(firms=50, years=4).columns.tolist()
    ['y', 'l', 'k', 'm', 'wage_share', 'i', 'omega']
    """
    check_integer("firms", firms, 1)
    check_integer("years", years, 1)
    check_integer("seed", seed, 0)
    check_choice("design", design, list(_DESIGNS))
    check_size(10 * int(firms) * int(years), "The panel", "Simulate fewer firms or years.")
    process, burn_in = _DESIGNS[design]
    kept = list(islice(process(firms, np.random.default_rng(seed)), burn_in, burn_in + years))
    columns = {name: np.concatenate([year[name] for year in kept]) for name in kept[0]}
    firm, year = (
        np.unique(columns.pop("firm"), return_inverse=True)[1] + 1,
        np.repeat(np.arange(years), firms) + 1,
    )
    if "exit" in columns:
        columns["exit"] = (columns["exit"] & (year < years)).astype(np.int64)
    return pd.DataFrame(
        columns, index=pd.MultiIndex.from_arrays([firm, year], names=["firm", "year"])
    ).sort_index()


def _step(values: np.ndarray, rho: float, sd: float, rng: np.random.Generator) -> np.ndarray:
    """One move of an AR(1) whose stationary standard deviation is `sd`."""
    return rho * values + sd * np.sqrt(1 - rho**2) * rng.standard_normal(len(values))


def _production(
    planned: np.ndarray,
    labor_sd: float,
    k: np.ndarray,
    omega: np.ndarray,
    wage: np.ndarray,
    rng: np.random.Generator,
) -> Year:
    """Output and inputs, given planned labour. Materials follow the plan."""
    labor = planned + labor_sd * rng.standard_normal(len(k))
    output = _LABOR * labor + _CAPITAL * k + omega + 0.1 * rng.standard_normal(len(k))
    materials = _LABOR * planned + _CAPITAL * k + omega
    return {"y": output, "l": labor, "k": k, "m": materials, "wage_share": np.exp(wage + labor - output)}


def _acf_years(
    firms: int, rng: np.random.Generator, *, wage_sd: float, lead: float, labor_sd: float
) -> Iterator[Year]:
    """Firms that start without capital and invest optimally against quadratic costs. Labour is set `lead` early."""
    late_variance = _SD**2 * (1 - _RHO ** (2 * lead))  # of the news that comes after labour is chosen
    ahead, power = np.arange(1, 61)[:, None], 1 / _CAPITAL  # later years are discounted below 1e-7
    variances = _SD**2 * (1 - _RHO ** (2 * ahead)) - late_variance
    variances += (_LABOR * wage_sd) ** 2 * (1 - _RHO_WAGE ** (2 * ahead))
    discounts = (0.95 * 0.8) ** ahead[:, 0] * np.exp(power**2 * variances[:, 0] / 2)
    # Beyond these years the present state moves the expected return by about 1e-3 of itself, or less.
    near, far = slice(20), discounts[20:].sum()
    cheapness = np.exp(0.6 * rng.standard_normal(firms))  # of adjusting capital
    omega, wage = _SD * rng.standard_normal(firms), wage_sd * rng.standard_normal(firms)
    capital = np.full(firms, 1e-10)
    while True:
        early = _step(omega, _RHO ** (1 - lead), _SD, rng)
        omega, wage = _step(early, _RHO**lead, _SD, rng), _step(wage, _RHO_WAGE, wage_sd, rng)
        k = np.log(capital)
        planned = k + (np.log(_LABOR) + _RHO**lead * early + late_variance / 2 - wage) / _CAPITAL
        returns = np.exp(power * (_RHO ** ahead[near] * omega - _LABOR * _RHO_WAGE ** ahead[near] * wage))
        investment = cheapness * (discounts[near] @ returns + far)
        year = _production(planned, labor_sd, k, omega, wage, rng)
        yield {**year, "i": np.log(investment), "omega": omega, "firm": np.arange(firms)}
        capital = 0.8 * capital + investment


def _exit_years(firms: int, rng: np.random.Generator) -> Iterator[Year]:
    """Olley and Pakes' world: investment depends on omega and capital alone, and big firms outlast bad draws."""
    ids, wage = np.arange(firms), np.zeros(firms)
    omega, k = _SD * rng.standard_normal(firms), rng.standard_normal(firms)
    while True:
        investment = np.log(0.2) + 0.9 * k + omega
        planned = k + (np.log(_LABOR) + omega) / _CAPITAL
        year = _production(planned, 0.37, k, omega, wage, rng)
        next_omega, next_k = _step(omega, _RHO, _SD, rng), np.log(0.8 * np.exp(k) + np.exp(investment))
        leaves = next_omega < -0.2 - 0.2 * next_k
        yield {**year, "i": investment, "omega": omega, "firm": ids, "exit": leaves}
        ids = np.where(leaves, ids.max() + np.cumsum(leaves), ids)
        omega = np.where(leaves, _SD * rng.standard_normal(firms), next_omega)
        # Without this accident to capital, omega and the chance of survival would explain it exactly.
        k = np.where(leaves, rng.standard_normal(firms), next_k + rng.normal(0, 0.15, firms))


def _shifted_years(
    firms: int, rng: np.random.Generator, *, cycle: float = 0.0, learning: float = 0.0, ageing: float = 0.0
) -> Iterator[Year]:
    """Firms that also act on the year's shock, learn by exporting, or lose output with age."""
    omega, k, wage = _SD * rng.standard_normal(firms), rng.normal(0, 0.5, firms), np.zeros(firms)
    exporter, first_age = rng.random(firms) < 0.4, rng.integers(1, 30, firms)
    for year in count(-_SHIFTED_BURN_IN):
        k = 0.8 * k + 0.5 * omega + rng.normal(0, 0.15, firms)
        omega = _step(omega, _RHO, _SD, rng) + learning * exporter
        exporter = np.where(rng.random(firms) < 0.2, rng.random(firms) < 0.4, exporter)
        age = np.log(first_age + max(year, 0))
        seen = omega + cycle * (year % 3) + ageing * age
        columns = _production(k + (np.log(_LABOR) + seen) / _CAPITAL, 0.37, k, seen, wage, rng)
        yield {**columns, "exporter": 1.0 * exporter, "age": age, "omega": omega, "firm": np.arange(firms)}


def _profit_years(firms: int, rng: np.random.Generator) -> Iterator[Year]:
    """Plants with Bond, Tybout and Utar's estimates, whose threshold for exit moves with their leverage."""

    def entrants() -> tuple[np.ndarray, np.ndarray]:
        return rng.normal(0.3, 0.7, firms), rng.standard_normal(firms)

    ids, (shock, leverage), exchange_rate = np.arange(firms), entrants(), rng.normal(4.6, 0.18)
    while True:
        log_capital = 6 + 0.7 * shock + 0.8 * leverage + rng.normal(0, 0.3, firms)
        log_revenue = 5.842 - 0.357 * exchange_rate + 0.629 * log_capital + shock
        next_shock, next_rate = 0.893 * shock + rng.normal(0, 0.418, firms), rng.normal(4.6, 0.18)
        leaves = next_shock <= -0.25 * leverage + 0.5 * (next_rate - 4.6)
        yield {
            "firm": ids,
            "revenue": np.exp(log_revenue),
            "cost": np.exp(log_revenue - 0.218 + rng.normal(0, 0.05, firms)),
            "capital": np.exp(log_capital),
            "debt": leverage * np.exp(log_capital),
            "e": np.full(firms, exchange_rate),
            "nu": shock,
            "exit": leaves,
        }
        next_leverage = 0.8 * leverage + 0.2 * shock + rng.normal(0, 0.3, firms)
        shock, leverage = np.where(leaves, entrants(), (next_shock, next_leverage))
        ids, exchange_rate = np.where(leaves, ids.max() + np.cumsum(leaves), ids), next_rate


# Each design's process, and the years that it runs before the panel starts.
_DESIGNS: dict[int | str, tuple[partial[Iterator[Year]], int]] = {
    1: (partial(_acf_years, wage_sd=0.1, lead=0.5, labor_sd=0.0), 90),
    2: (partial(_acf_years, wage_sd=0.0, lead=0.0, labor_sd=0.37), 90),
    3: (partial(_acf_years, wage_sd=0.1, lead=0.5, labor_sd=0.37), 90),
    "exit": (partial(_exit_years), 5),
    "profit": (partial(_profit_years), 10),
    "cycle": (partial(_shifted_years, cycle=0.2), _SHIFTED_BURN_IN),
    "export": (partial(_shifted_years, learning=0.1), _SHIFTED_BURN_IN),
    "age": (partial(_shifted_years, ageing=-0.02), _SHIFTED_BURN_IN),
}
