"""Does investment follow cash flow more closely in indebted firms? Hansen's (1999) test, on simulated firms.

A study's usual steps come first: unit roots, dependence between firms, and the choice of fixed or random
effects. In the simulation the slope on cash flow rises from 0.06 to 0.16 where leverage passes 0.4.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal, special

import paneltools as pt

OUTPUT = Path("output")
OUTPUT.mkdir(exist_ok=True)
FIRMS, YEARS = 500, 15
LABELS = {
    "inv": "Investment",
    "cf": "Cash flow",
    "q": "Tobin's Q",
    "debt": "Leverage",
    "L1.debt": "Lagged leverage",
}

rng = np.random.default_rng(0)
quality = rng.normal(size=(FIRMS, 1))  # raises both cash flow and investment
shocks = signal.lfilter([1], [1, -0.6], rng.normal(size=(3, FIRMS, YEARS + 20)))[:, :, 19:]
cf, q = 0.2 + 0.05 * quality + 0.1 * shocks[0], 1.5 + 0.3 * shocks[1]
debt = special.expit(-0.8 + 0.6 * shocks[2])
slope = np.where(debt > 0.4, 0.16, 0.06)
inv = 0.03 * quality + (0.04 * q + slope * cf - 0.02 * debt)[:, :-1] + 0.04 * rng.normal(size=(FIRMS, YEARS))
columns = {"inv": inv, "cf": cf[:, 1:], "q": q[:, 1:], "debt": debt[:, 1:]}
index = pd.MultiIndex.from_product([range(FIRMS), range(2000, 2000 + YEARS)], names=["firm", "year"])
data = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)

# The threshold's test needs stationary variables.
roots = pt.unit_root("inv + cf + q + debt", data, tests=["ips", "ht_robust"], draws=199).summary(LABELS)
print(roots, end="\n\n")
roots.to_latex(OUTPUT / "thresholds_unit_roots.tex", caption="Unit-root tests, simulated firms")

formula = "inv ~ L(cf) + L(q) + L(debt)"
fixed = pt.feols(f"{formula} | firm", data)
print(pt.cross_dependence(fixed), end="\n\n")
print(pt.serial_correlation(formula, data), end="\n\n")

# A split at the median would guess the threshold. Here it is estimated, and tested.
options = {"threshold": "L(debt)", "varying": "L(cf)"}
one = pt.threshold_regression(f"{formula} | firm", data, **options)
print(one, end="\n\n")
one.plot(labels=LABELS).savefig(OUTPUT / "threshold_likelihood_ratio.png", dpi=150)
two = pt.threshold_regression(f"{formula} | firm", data, thresholds=2, **options)
print(f"A second threshold has a p-value of {two.tests.loc[2, 'pvalue']:.2f}.\n")

regimes = {"L1.cf[1]": "Cash flow (t−1), low leverage", "L1.cf[2]": "Cash flow (t−1), high leverage"}
fits = {"Random effects": pt.random_effects(formula, data), "Fixed effects": fixed, "Threshold": one}
table = pt.table(fits, labels=LABELS | regimes)
print(table)
table.to_latex(OUTPUT / "thresholds.tex", caption="Investment and cash flow, simulated firms")
