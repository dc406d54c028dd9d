"""Prices after a depreciation, when firms import inputs and owe foreign currency (Kim and Lee 2023).

Solves industries that differ in their import share and their foreign-currency debt, and runs the paper's
regressions on their firms. All data are simulated. Pass --quick for coarse grids and few firms.
"""

import itertools
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import paneltools as pt
from paneltools.structural import models

QUICK = "--quick" in sys.argv
GRIDS = (
    {"productivity_points": 5, "capital_points": 24, "wealth_points": 30, "reserve_points": 16}
    if QUICK
    else {}
)
FIRMS, PERIODS = (300, 8) if QUICK else (10_000, 15)
IMPORT_SHARES = (0.05, 0.13) if QUICK else (0.05, 0.13, 0.30)
output = Path("output")
output.mkdir(exist_ok=True)

# The mean industry before the crisis. The paper's targets are 0.66, 0.26 and 0.44.
model = models.ImportPricing(**GRIDS)
steady = model.solve()
print(steady, end="\n\n")
steady.plot().savefig(output / "import_pricing_policies.png", dpi=150)

# The exchange rate jumps from 1 to 2.1 in year 1, in industries with low and high foreign-currency debt.
paths = {}
for kappa, fx_share in itertools.product(IMPORT_SHARES, (0.02, 0.33)):
    steady = replace(model, kappa=kappa, fx_share=fx_share).solve(start=steady)
    paths[kappa, fx_share] = steady.transition(xi=2.1, periods=PERIODS)

exposed, sheltered = paths[0.13, 0.33], paths[0.13, 0.02]
print(exposed, end="\n\n")
print(f"Price rise by year 2 with 2% foreign debt: {sheltered.changes.loc[2, 'price']:.1f}% (paper: 9%)")
print(f"Price rise by year 2 with 33% foreign debt: {exposed.changes.loc[2, 'price']:.1f}% (paper: 14%)")
print(f"The share of it through balance sheets: {exposed.balance_sheet_share():.0%} (paper: 31%)\n")
others = {"2% foreign debt": sheltered, "33%, balance sheets only": exposed.balance_sheet_only()}
exposed.plot(periods=8, compare=others, label="33% foreign debt").savefig(
    output / "import_pricing_paths.png", dpi=150
)
exposed.plot_exposure(compare={"Industry mean 2%": sheltered}, label="Industry mean 33%").savefig(
    output / "import_pricing_exposure.png", dpi=150
)

# Figures 7 to 10: one firm's choices in the year of the shock. Without imports, only debt and rivals move them.
debts_only = replace(model, kappa=0.0, fx_share=0.33).solve(start=steady).transition(xi=2.1, periods=PERIODS)
for along in ("debt", "capital"):
    debts_only.plot_policies(along).savefig(output / f"import_pricing_by_{along}.png", dpi=150)

# One panel of all the industries' firms, from three years before the shock to six after.
panel = pd.concat(
    path.simulate(FIRMS, before=3, after=6, seed=industry)
    .reset_index()
    .eval("firm = firm + @industry * @FIRMS")
    .assign(industry=industry)
    for industry, path in enumerate(paths.values())
).set_index(["firm", "year"])

# The paper's Tables 8 and 9: log changes from year 0 to year 2. Its first columns have 0.072 and -0.061.
years = panel.unstack()
changes = pd.DataFrame(
    {f"d_{name}": np.log(years[name, 2] / years[name, 0]) for name in ("price", "markup", "industry_price")}
).assign(
    fx_share=years["fx_share", 0],
    import_share=years["import_share", 0],
    # Two meanings of "unconstrained". The first is an outcome of the shock; the second was settled before it.
    free_after=1 - years["constrained", 1],
    free_before=1.0 * (years["debt", 1] < 0.9 * (1 + model.r) * model.theta_k * years["capital", 1]),
)
fits = [
    pt.feols(f"{outcome} ~ {exposure} + import_share + d_industry_price", changes, cov="robust")
    for outcome in ("d_price", "d_markup")
    for exposure in ("fx_share", "fx_share * free_after", "fx_share * free_before")
]
table = pt.table(fits)
print(table, end="\n\n")
table.to_latex(output / "import_pricing_regressions.tex")

# The response by year. Nothing happens in year 1, since capital and cash were chosen before the shock.
study = pt.event_study("np.log(price) ~ 1 | firm + industry^year", panel, exposure="fx_share", event=1)
print(study.effects.round(4), end="\n\n")
study.plot(labels={"np.log(price)": "log price"}).savefig(output / "import_pricing_event_study.png", dpi=150)

# A local projection on exposure times the depreciation traces the cause: exposed firms cut their capital.
panel["shock"] = panel["fx_share"] * np.log(panel["exchange_rate"]).groupby("firm").diff()
projection = pt.local_projection(
    "np.log(capital) ~ shock | industry^year",
    panel,
    shock="shock",
    horizons=range(5),
    cumulative=True,
)
print(projection.effects.round(4))
projection.plot(labels={"np.log(capital)": "log capital", "shock": "the shock"}).savefig(
    output / "import_pricing_projection.png", dpi=150
)
