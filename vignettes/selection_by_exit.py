"""What exit does to estimates from surviving firms, with and without the correction.

Both panels are simulated, so the truth is known.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import paneltools as pt

QUICK = "--quick" in sys.argv
FIRMS, DRAWS = (400, 4) if QUICK else (3000, 100)
output = Path("output")
output.mkdir(exist_ok=True)

# A plant stays only if its shock is above a threshold, so a survivor's innovation is a truncated normal.
print("The innovation (sd 0.418) among survivors")
for threshold in (-np.inf, -0.8, -0.4, 0.0):
    moments = pt.truncnorm_moments(threshold, np.inf, sd=0.418)
    print(f"  {moments.prob:4.0%} stay: mean {moments.mean:.3f}, sd {np.sqrt(moments.var):.3f}")

# Weak plants that survive had good luck, so the shock looks less persistent and less volatile than it is.
plants = pt.datasets.production_panel(FIRMS, 11, design="profit")
profit = pt.profit_function(
    revenue="revenue", cost="cost", capital="capital", debt="debt", shifters="e", bootstrap=DRAWS
)
fits = {"Corrected": profit.fit(plants), "Not corrected": replace(profit, exit=None).fit(plants)}
table = pt.table(fits)
print(f"\nProfit function. Truth: e -0.357, log_capital 0.629, rho 0.893, sigma 0.418\n{table}")
table.to_latex(output / "profit_function.tex", caption="The profit function of simulated plants")
labels = {"rho": "Persistence (truth: 0.893)", "sigma": "Innovation's sd (truth: 0.418)"}
pt.coefplot(fits, keep=list(labels), labels=labels).savefig(output / "profit_shock.png", dpi=150)

# Large firms outlast bad draws, so among survivors capital goes with low productivity and its elasticity
# looks too small.
firms = pt.datasets.production_panel(FIRMS, 10, design="exit")
production = pt.prodfn("y ~ l + k", state="k", proxy="i", method="op", exit=True, bootstrap=DRAWS)
fits = {"Corrected": production.fit(firms), "Not corrected": replace(production, exit=None).fit(firms)}
table = pt.table(fits)
print(f"\nOlley-Pakes. Truth: l 0.6, k 0.4\n{table}")
table.to_latex(output / "olley_pakes.tex", caption="The production function of simulated firms")
labels = {"l": "Labour (truth: 0.6)", "k": "Capital (truth: 0.4)"}
pt.coefplot(fits, labels=labels).savefig(output / "olley_pakes.png", dpi=150)
