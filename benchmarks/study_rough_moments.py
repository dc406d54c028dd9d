"""Coverage of indirect inference where exit, inaction or a grid make the simulated moments jump.

Run `python benchmarks/study_rough_moments.py [exit|grid|solver] [samples]`. All data is simulated, and S = 3.
"""

import sys
import warnings
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from paneltools.core.parallel import Failure, parallel_map
from paneltools.structural import indirect_inference, solve_firm
from paneltools.structural.markov import rouwenhorst, simulate_chain
from paneltools.structural.model import balanced_panel

DELTA, BETA, CURVATURE = 0.069, 0.95, 0.592


@dataclass(frozen=True)
class Lumpy:
    """Firms close a share `speed` of the gap to their target once it passes `band`, and leave below `floor`.

    A wider band and a higher speed both make investment lumpier, so they are near substitutes.
    """

    band: float = 0.3
    speed: float = 0.6
    floor: float = -1.2

    def solve(self):
        return self

    def simulate(self, firms=800, periods=6, seed=0):
        rng = np.random.default_rng(seed)
        shocks, noise = rng.normal(size=(2, periods + 6, firms))
        z, k, is_alive, rates, outputs = 0.6 * shocks[0], 0.6 * shocks[0], np.ones(firms, bool), [], []
        for period in range(1, periods + 6):
            z = 0.85 * z + 0.3 * shocks[period]
            rate = np.where(np.abs(z - k) > self.band, self.speed * (z - k), 0)
            k = k + rate
            if period >= 6:
                rates.append(np.where(is_alive, rate + 0.25 * noise[period], np.nan))
                outputs.append(np.where(is_alive, z, np.nan))
                is_alive = is_alive & (z + k > self.floor)
        return balanced_panel({"i": np.transpose(rates), "z": np.transpose(outputs)})

    @staticmethod
    def moments(panel):
        i, z = (panel[name].to_numpy().reshape(-1, 6) for name in "iz")
        change, size = np.diff(z), np.abs(i[~np.isnan(i)])
        products = [
            i**2,
            i * z,
            i[:, 1:] * i[:, :-1],
            i[:, 2:] * i[:, :-2],
            i[:, 1:] * change,
            i[:, 2:] * change[:, :-1],
        ]
        exits = [np.isnan(z[:, year]).mean() for year in (1, 5)]
        return [
            *map(np.nanmean, products),
            np.nanmean(z),
            np.nanmean(i),
            np.mean(size < 0.15),
            np.mean(size > 0.5),
            *exits,
        ]


@dataclass(frozen=True)
class Investment:
    """Profit is exp(z) k^0.592, and investing at the rate i costs (i + gamma i²/2 + fixed 1[i != 0]) k."""

    gamma: float = 0.5
    fixed: float = 0.02

    def payoff(self, k, k_next, z):
        i = k_next / k - (1 - DELTA)
        return np.exp(z) * k**CURVATURE - (i + self.gamma * i**2 / 2) * k

    def solve(self):
        return solve_firm(
            self.payoff,
            np.geomspace(4, 800, 100),
            beta=BETA,
            rho=0.85,
            sigma=0.2,
            inaction=lambda k: (1 - DELTA) * k,
            fixed_cost=lambda k, z: self.fixed * k,
            observe=lambda k, k_next, z: {"i": k_next / k - (1 - DELTA)},
        )

    @staticmethod
    def moments(panel):
        i, z = (panel[name].to_numpy().reshape(-1, 10) for name in "iz")
        with_lag, with_shock = (
            np.corrcoef(i[:, 1:].ravel(), i[:, :-1].ravel()),
            np.corrcoef(i.ravel(), z.ravel()),
        )
        return [i.std(), with_lag[0, 1], with_shock[0, 1], np.mean(i > 0.2), np.mean(np.abs(i) < 0.01)]


@dataclass(frozen=True)
class InvestmentOnGrid(Investment):
    """The same as a textbook solves it: the choice is a grid point, and inaction moves two points down."""

    def solve(self):
        k, (z, transition) = 4 * (1 - DELTA) ** (-np.arange(170) / 2), rouwenhorst(9, 0.85, 0.2)
        is_active = np.arange(170) != np.arange(170)[:, None] - 2
        payoffs = self.payoff(k[:, None], k, z[:, None, None]) - self.fixed * k[:, None] * is_active
        value = np.zeros((9, 170))
        while True:
            totals = payoffs + BETA * (transition @ value)[:, None]
            policy = totals.argmax(axis=2)
            if np.abs(totals.max(axis=2) - value).max() < 1e-6:
                return GridPolicy(k, z, transition, policy)
            flow = np.take_along_axis(payoffs, policy[..., None], 2)[..., 0]
            for _ in range(60):
                value = flow + BETA * np.take_along_axis(transition @ value, policy, 1)


@dataclass(frozen=True)
class GridPolicy:
    k: np.ndarray
    z: np.ndarray
    transition: np.ndarray
    policy: np.ndarray

    def simulate(self, firms=1000, periods=10, seed=0):
        shocks = simulate_chain(self.transition, np.random.default_rng(seed).random((firms, 40 + periods)))
        states = [np.full(firms, 70)]
        for shock in shocks.T:
            states.append(self.policy[shock, states[-1]])
        k = self.k[np.transpose(states[40:])]
        return balanced_panel({"i": k[:, 1:] / k[:, :-1] - (1 - DELTA), "z": self.z[shocks[:, 40:]]})


INVESTMENT = {"gamma": (0.05, 2), "fixed": (0.001, 0.1)}, {"gamma": 1, "fixed": 0.04}
DESIGNS = {
    "exit": (
        Lumpy(),
        {"band": (0.05, 1), "speed": (0.2, 1), "floor": (-3, 0)},
        {"band": 0.45, "speed": 0.8, "floor": -1.5},
    ),
    "grid": (InvestmentOnGrid(), *INVESTMENT),
    "solver": (Investment(), *INVESTMENT),
}


def mean_moments(model, seeds):
    solution = model.solve()
    return np.array([model.moments(solution.simulate(seed=seed)) for seed in seeds])


def efficient_errors(truth, names, cov):
    """With slopes over a tenth of each parameter, from 100 panels, and the factor 1 + 1/3 of three simulations."""

    def slope(name):
        step = 0.1 * getattr(truth, name)
        ends = (replace(truth, **{name: getattr(truth, name) + side * step}) for side in (1, -1))
        return np.subtract(*(mean_moments(end, range(100)).mean(axis=0) for end in ends)) / (2 * step)

    slopes = np.array([slope(name) for name in names])
    return np.sqrt(4 / 3 * np.diag(np.linalg.inv(slopes @ np.linalg.solve(cov, slopes.T))))


def one_sample(design, cov, seed):
    truth, bounds, start = DESIGNS[design]
    data = truth.solve().simulate(seed=seed)
    options = {"simulations": 3, "starts": 1, "start": start, "moment_cov": cov, "match_rows": False}
    fit = indirect_inference(truth, data, [truth.moments], bounds, seed=seed, progress=False, **options)
    misses = (fit.params - [getattr(truth, name) for name in bounds]) / fit.std_errors
    facts = {"warned": bool(fit.warnings), "points": fit.nevaluations, "rejects": fit.j.pvalue < 0.05}
    return pd.DataFrame({"miss": misses.abs(), "se": fit.std_errors}).assign(**facts)


def report(design, samples):
    truth, bounds, _ = DESIGNS[design]
    cov = np.cov(mean_moments(truth, range(10_000, 10_600)), rowvar=False)
    outcomes = parallel_map(partial(one_sample, design, cov), range(samples), n_jobs=1, progress=False)
    assert not any(isinstance(outcome, Failure) for outcome in outcomes), outcomes
    fits = pd.concat(outcomes, keys=range(samples))
    by_name, by_sample = fits.groupby(level=1, sort=False), fits.groupby(level=0).max()
    table = {
        "95% coverage": (fits["miss"] < 1.96).groupby(level=1, sort=False).mean(),
        "Median error": by_name["se"].median(),
    }
    if design == "exit":  # along the other models' curved ridge no one slope stands for the information
        table["Efficient error"] = efficient_errors(truth, bounds, cov)
    is_far = ~(fits["miss"] <= 3).groupby(level=0).all()
    print(f"{design}: {samples} samples\n{pd.DataFrame(table).round(4)}")
    print(
        f"Over three errors off: {is_far.sum()}, of which {(is_far & ~by_sample['warned']).sum()} without a warning"
    )
    print(f"Warned: {by_sample['warned'].sum()}; J rejects: {by_sample['rejects'].sum()}")
    print(f"Median points evaluated: {by_sample['points'].median():g}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:2] or DESIGNS:
        report(name, int(sys.argv[2]) if sys.argv[2:] else 30 if name == "grid" else 100)
