"""From raw accounts in a Stata file to the finished tables and figures of a paper.

The accounts are simulated: nominal, with missing years and a few figures entered in the wrong unit. True
investment follows  I/K = 0.30 (I/K)(t-1) + 0.20 sales growth + a firm effect + noise,  and does not depend
on cash flow. The script rebuilds the capital stock, trims the ratios, and compares three estimators.
"""

import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

import paneltools as pt
from paneltools import prepare

QUICK = "--quick" in sys.argv
FIRMS, YEARS, DEPRECIATION = (400 if QUICK else 5000), np.arange(2005, 2017), 0.1
output = Path("output")
output.mkdir(exist_ok=True)

# 1. Simulate the file that a statistical office might send.
rng = np.random.default_rng(0)
effect = rng.normal(0.09, 0.025, FIRMS)
rate, capital, sales = effect / 0.7, rng.lognormal(7, 1, FIRMS), rng.lognormal(8, 1, FIRMS)
born = rng.choice(YEARS[:5], FIRMS, p=[0.6, 0.1, 0.1, 0.1, 0.1])
last = born + 3 + rng.geometric(0.08, FIRMS)
statements = []
for year in range(YEARS[0] - 10, YEARS[-1] + 1):
    price, growth = 1.02 ** (year - YEARS[0]), rng.normal(0.02, 0.12, FIRMS)
    rate = effect + 0.30 * rate + 0.20 * growth + rng.normal(0, 0.04, FIRMS)
    investment, cash_flow = rate * capital, (2 * effect + rng.normal(0, 0.1, FIRMS)) * capital
    capital, sales = (1 - DEPRECIATION) * capital + investment, sales * np.exp(growth)
    amounts = pd.DataFrame({"capex": investment, "fixed": capital, "sales": sales, "cashflow": cash_flow})
    accounts = (price * amounts).assign(FIRM=[f"{firm:06}" for firm in range(FIRMS)], YEAR=year, price=price)
    statements.append(accounts[(born <= year) & (year <= last) & (rng.random(FIRMS) > 0.02)])
raw = pd.concat(statements, ignore_index=True)
raw.loc[rng.random(len(raw)) < 0.002, "cashflow"] *= 1000
raw.loc[rng.random(len(raw)) < 0.005, "capex"] = -999
raw.to_stata(output / "accounts.dta", write_index=False, version=118)

# 2. Read it, and see what is there.
data = pt.read_panel(output / "accounts.dta", entity="firm", time="year", missing=[-999])
shape = pt.describe_panel(data)
print(shape, end="\n\n")
shape.plot().savefig(output / "accounts_coverage.pdf")

# 3. Build the variables. Each builder follows the calendar, so a missing year is never bridged.
data["capital"] = prepare.perpetual_inventory(data, "capex", "fixed", DEPRECIATION, price="price")
opening = prepare.lag(data, "capital") * data["price"]
data["ik"], data["cfk"] = data["capex"] / opening, data["cashflow"] / opening
data["ds"] = prepare.diff(data.assign(log_sales=np.log(data["sales"] / data["price"])), "log_sales")
data["cfk"] = prepare.trim(data, "cfk", 0.01, by="year")
data = data[prepare.spells(data, ["ik", "cfk", "ds"])["length"] >= 3]

# 4. Estimate. Pooled least squares overstates persistence, and the within estimator understates it.
model = "ik ~ L(ik) + ds + cfk"
fits = {
    "Pooled": pt.feols(f"{model} | year", data),
    "Within": pt.feols(f"{model} | firm + year", data),
    "GMM": pt.dpgmm(f"{model} | gmm(ik, 2:4) + iv(ds + cfk)", data),
}

for name, fit in fits.items():  # these files hold no row of the data
    pt.save(fit, output / f"accounts_{name}.json")

# 5. The tables and figures. The fits come from their files, as they might weeks later.
fits = {name: pt.load(output / f"accounts_{name}.json") for name in fits}
labels = {"ik": "I/K", "ds": "Sales growth", "cfk": "Cash flow / K", "firm": "Firm", "year": "Year"}
summary = pt.summarize(data, "ik + ds + cfk", labels=labels, title="Summary statistics (simulated accounts)")
print(summary, end="\n\n")
summary.to_latex(output / "accounts_summary.tex", label="tab:summary")

table = pt.table(
    fits,
    labels=labels | {"Entities": "Firms"},
    statistics=["* effects", "Observations", "Entities", "Instruments", "Hansen", "AR(2)"],
    title="Investment and cash flow (simulated accounts)",
)
print(table)
print("True values: 0.30, 0.20 and 0.")
table.to_latex(output / "accounts_table.tex", label="tab:investment")
table.to_html(output / "accounts_table.html")
if find_spec("docx") and find_spec("openpyxl"):  # the io extra
    table.to_docx(output / "accounts_table.docx")
    table.to_excel(output / "accounts_table.xlsx")

long_run = fits["GMM"].combine({"Long-run effect of sales growth": "ds / (1 - L(ik))"})
print("", pt.table(long_run[["estimate", "se"]], notes="True value: 0.20 / (1 - 0.30) = 0.286."), sep="\n")
pt.coefplot(fits, labels=labels).savefig(output / "accounts_coefficients.pdf")

response = pt.pvar("ik ~ ds", data, exog=["ds"], instrument_lags=(2, 4)).irf(horizon=5, shock="unit")
response.plot(impulses="ds", labels=labels).savefig(output / "accounts_response.pdf")
print(f"Wrote the fits, two tables and three figures to {output}/.")
