"""Bond, Tybout and Utar's chain on simulated plants: threshold VAR, profit function, moments, counterfactuals.

The paper's Colombian data are not included, so the rates and plants here are simulated from its estimates, and
each step can be held against the truth. The full run takes a few minutes; pass --quick for a rough one.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import paneltools as pt
from paneltools.structural import indirect_inference, models

QUICK = "--quick" in sys.argv
output = Path("output")
output.mkdir(exist_ok=True)

# The simulated world. The profit function assumes normal shocks, so they get many more states than the paper's
# six, and the grid of wealth reaches further to hold the best of them.
grid = {"wealth_points": 30, "nu_points": 12} if QUICK else {"wealth_points": 70, "nu_points": 30}
truth = models.Entrepreneurs(
    e_points=3, r_points=2, max_wealth=1e7, tolerance=1e-3 if QUICK else 1e-4, **grid
)
quarters = truth.macro_system.simulate(2000, seed=1)
years = quarters.iloc[::4].reset_index(drop=True)
sample = {"firms": 100, "burn_in": 10, "macro": years} if QUICK else {"firms": 250, "macro": years}
plants = truth.solve().simulate(periods=11, seed=1, **sample)
plants["cost"] *= np.random.default_rng(1).lognormal(0, 0.1, len(plants))  # books record costs with error
print(f"{len(plants):,} simulated plant-years, {plants['rationed'].mean():.0%} of them rationed\n")

# 1. Exchange and interest rates.
macro = pt.threshold_var("e + r", quarters, threshold="r")
print(macro, end="\n\n")

# 2. The profit function, corrected for exit and for capital that is chosen after the shock.
profits = pt.profit_function(
    plants,
    revenue="revenue",
    cost="cost",
    capital="capital",
    debt="debt",
    shifters="e",
    bootstrap=0 if QUICK else 50,
)
print(profits, end="\n\n")

# 3. Enforcement and the costs of a firm, from the paper's 23 moments, with steps 1 and 2 held fixed.
# The simulations follow the observed rates, since the data's moments are those of these years.
# The true theta of 0.97 is so near its limit of 1 that the estimate may stop there, with a warning.
bounds = {"theta": (0.5, 1.0)}
if not QUICK:
    bounds |= {"entry_cost": (50.0, 400.0), "fixed_cost": (5.0, 80.0)}
fit = indirect_inference(
    replace(truth, macro=macro, theta=0.8).with_profit_function(profits),
    plants,
    [models.Entrepreneurs.moments],
    bounds,
    simulations=1 if QUICK else 5,
    weight="diagonal",
    draws=30 if QUICK else 300,
    simulate_options=sample,
    starts=1,
    step=0.05,  # entry and exit make the moments move in jumps
)
print(fit, end="\n\n")
fit.plot().savefig(output / "entrepreneurs_moments.png", dpi=150)
names = ["eta0", "eta1", "eta2", "rho", "sigma_eps", *bounds]
both = {"True": truth, "Estimated": fit.model}
print(
    pd.DataFrame({label: {name: getattr(one, name) for name in names} for label, one in both.items()}).round(
        3
    )
)
print("The standard errors of step 3 leave out the errors of steps 1 and 2.\n")

# 4. Perfect enforcement, a calmer macroeconomy, and both.
size = {"simulations": 1, "periods": 10, "firms": 100, "burn_in": 10} if QUICK else {"simulations": 10}
changes = fit.model.counterfactuals(**size)
print(changes, end="\n\n")
changes.summary().to_latex(output / "entrepreneurs_counterfactuals.tex")
changes.plot().savefig(output / "entrepreneurs_counterfactuals.png", dpi=150)

# 5. Who gains from the regime of low rates, and how enforcement changes that (the paper's Figure 3).
estimated, enforced = fit.model.solve(), replace(fit.model, theta=0.0).solve()
print("An owner's gain from low rates, in percent of consumption")
print(estimated.welfare([50, 500, 5000])["gain"].unstack().iloc[::3].round(1), end="\n\n")
estimated.plot_welfare(other=enforced).savefig(output / "entrepreneurs_welfare.png", dpi=150)

if not QUICK:
    # Who gains from enforcement: owners with a good firm and little wealth.
    figure = estimated.plot(compare={"Perfect enforcement": enforced}, label="Estimated")
    figure.savefig(output / "entrepreneurs_assets.png", dpi=150)

    # A narrower spread between lending and deposit rates, as a surprise in year 50.
    reform = fit.model.counterfactuals({"Spread of 0.02": {"spread": 0.02}}, reform_year=50, simulations=10)
    print(reform)
    reform.plot(["firms", "nu", "log_capital"]).savefig(output / "entrepreneurs_spread.png", dpi=150)
