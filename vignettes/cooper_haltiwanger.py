"""Your own dynamic programme: Cooper and Haltiwanger's costs of adjusting capital, solved and estimated.

A plant earns exp(z) k^theta. Investing at the rate i costs i k, a convex gamma i² k / 2 and a fixed F k, and
capital is sold at a discount (Cooper and Haltiwanger 2006, Review of Economic Studies 73, 611-633). The plants
here are simulated, with gamma = 0.5 and F = 0.02, so the estimates can be set beside the truth.
"""

import sys
from dataclasses import dataclass, replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import paneltools as pt
from paneltools.structural import indirect_inference, solve_firm

QUICK = "--quick" in sys.argv


@dataclass(frozen=True)
class Plant:
    gamma: float = 0.5  # the convex cost
    fixed: float = 0.02  # F
    resale: float = 0.98  # the price of used capital
    theta: float = 0.592
    delta: float = 0.069

    def rate(self, k, k_next):
        return k_next / k - (1 - self.delta)

    def payoff(self, k, k_next, z):
        i = self.rate(k, k_next)
        return np.exp(z) * k**self.theta - (np.where(i > 0, i, self.resale * i) + self.gamma * i**2 / 2) * k

    def solve(self):
        return solve_firm(
            self.payoff, np.geomspace(3, 600, 40 if QUICK else 100), beta=0.95, rho=0.85, sigma=0.2,
            inaction=lambda k: (1 - self.delta) * k,
            fixed_cost=lambda k, z: self.fixed * k,
            observe=lambda k, k_next, z: {"i": self.rate(k, k_next), "profit": np.exp(z) * k ** (self.theta - 1)},
        )  # fmt: skip


def lumps(panel):
    """The shares of spikes and of inaction fix F / gamma. The rate of profit shows how dear capital is in all."""
    i = panel["i"]
    return {
        "Spikes": (i > 0.2).mean(),
        "Inaction": (i.abs() < 0.01).mean(),
        "Profit rate": panel["profit"].mean(),
    }


data = Plant().solve().simulate(firms=300 if QUICK else 1000, periods=10, seed=1)
auxiliary = [pt.feols("i ~ L(i) + z"), lumps]
size = {"simulations": 1, "draws": 40} if QUICK else {"simulations": 10}
guess, bounds = Plant(gamma=1.0, fixed=0.04), {"gamma": (0.05, 2), "fixed": (0.001, 0.1)}
fit = indirect_inference(guess, data, auxiliary, bounds, starts=1, **size)
print(fit)
if not QUICK:
    print("\nIntervals from the profile:", fit.conf_int(method="profile").round(4), sep="\n")

# What the fixed cost and the resale price do to the distribution of investment
figure, ax = plt.subplots(figsize=(5.6, 3.7), layout="constrained")
bins = np.arange(-0.21, 0.6, 0.02)
ax.hist(data["i"], bins, weights=np.full(len(data), 1 / len(data)), color="0.8", label="Data (simulated)")
convex = replace(fit.model, fixed=0.0, resale=1.0)
for label, model in {"Estimated": fit.model, "Convex cost alone": convex}.items():
    rates = model.solve().simulate(firms=2000)["i"]
    ax.hist(rates, bins, weights=np.full(len(rates), 1 / len(rates)), histtype="step", label=label)
ax.set(xlabel="Investment rate", ylabel="Share of plant-years (log scale)", yscale="log")
ax.spines[["top", "right"]].set_visible(False)
ax.legend(frameon=False)

output = Path("output")
output.mkdir(exist_ok=True)
figure.savefig(output / "cooper_haltiwanger_rates.png", dpi=150)
fit.plot().savefig(output / "cooper_haltiwanger_moments.png", dpi=150)
