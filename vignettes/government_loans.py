"""Government loans, zombie firms and productivity: Kim's (2023) experiment, with its regressions.

The model is solved without loans, and then along the path after they arrive by surprise. The regressions
that the paper runs on Korean manufacturers are run here on firms simulated from that path.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import paneltools as pt
from paneltools.structural import models

QUICK = "--quick" in sys.argv
GRIDS = {"capital_points": 30, "debt_points": 30, "cash_points": 12, "signal_points": 21} if QUICK else {}
FIRMS = 4000 if QUICK else 100_000
output = Path("output")
output.mkdir(exist_ok=True)

# The economy without loans, beside the moments of the paper's Table 3.
solution = models.FirmDefault(**GRIDS).solve()
table_3 = {
    "Korean data": [0.11, 0.06, 0.15, 1.46, 1.10, 0.16, 1.81, 0.43, -0.27, 0.61],
    "paper's model": [0.11, 0.07, 0.14, 1.61, 1.12, 0.17, 1.55, 0.46, -0.30, 0.59],
}
print(pd.DataFrame({**table_3, "this model": solution.moments}).round(2), end="\n\n")

# Its Table 4. The paper's spreads, 6.78, 0.36, 0.10 and 0.05, are near those of lenders who recover nothing.
print(solution.quartiles.T.round(2), end="\n\n")

# What loans do to one firm, before the price of output responds (Figures 10 and 11).
fixed = {"With loans, at the same price": solution.at_fixed_price(bg=0.134)}
solution.plot(label="No loans", compare=fixed).savefig(output / "government_loans_policies.pdf")
solution.plot_spreads(label="No loans", compare=fixed).savefig(output / "government_loans_spreads.pdf")

# Loans let constrained firms invest (the intensive margin), and keep weak ones alive (the extensive margin).
transition = solution.transition(bg=0.134, periods=12 if QUICK else 40)
print(transition, end="\n\n")
margins = {"intensive": "Allocation of capital", "extensive": "Selection of firms"}
transition.plot(labels=margins).savefig(output / "government_loans_path.pdf")


def with_flags(panel):
    """The paper's variables, built as they would be from accounts. Years before -2 only supply lags."""
    spread = panel.query("-2 <= year <= 0").groupby("firm")["spread"].mean().dropna()
    panel = panel.join((spread > spread.quantile(0.9)).astype(float).rename("high"))  # the dearest tenth
    panel["zombie"] = pt.prepare.zombie(panel, profit="cash", age="age")
    panel["investment"] *= 100
    return panel.query("year >= -3")


panel = with_flags(transition.simulate(FIRMS, before=6, after=3))

# Firms with high spreads are picked for their bad luck, from which they recover with or without loans.
# So the same years in the steady state serve as a placebo.
placebo = with_flags(solution.simulate(FIRMS, periods=9).rename(index=lambda year: year - 5, level="year"))
placebo["after"] = 1 * (placebo.index.get_level_values("year") > 0)

# Who invests more, and who stops exiting? The paper's model gives 4.02 and -0.023 (equations 33 and 34).
controls = "L(np.log(capital)) + L(profitability)"
investment = pt.feols(f"investment ~ high:after + high + {controls} | year")
exits = pt.feols("exit ~ L(zombie):after + L(zombie) | year")
table = pt.table([spec.fit(data) for data in (panel, placebo) for spec in (investment, exits)])
print("Columns 1 and 2: loans arrive. Columns 3 and 4: the placebo.")
print(table, end="\n\n")
table.to_latex(output / "government_loans_regressions.tex")

# The contrast in investment by year (equation A1).
study = pt.event_study(f"investment ~ {controls} | firm + year", exposure="high", event=1, reference=-1)
with_loans, without = study.fit(panel), study.fit(placebo)
print(pd.concat({"loans": with_loans.effects, "no loans": without.effects}, axis=1).round(2), end="\n\n")
with_loans.plot(label="Loans", compare={"No loans": without}).savefig(
    output / "government_loans_event_study.pdf"
)

# The approach to default (Figure 5), in the steady state.
firms = solution.simulate(FIRMS, periods=10, seed=1)
firms["left"] = pt.prepare.time_to_exit(firms, exit="exit").fillna(0)
distance = " + ".join(f"I(1 * (left == {years}))" for years in range(1, 5))
approach = {
    outcome: pt.feols(f"{outcome} ~ {distance}", firms.query("exit == 0 and year <= 5")).params.to_numpy()[1:]
    for outcome in ("net_income_ratio", "leverage", "spread", "investment")
}
print("Differences from firms that are far from default")
print(pd.DataFrame(approach, index=pd.RangeIndex(1, 5, name="years to default")).round(3), end="\n\n")

# Adjustment costs and borrowing limits spread the response of capital to productivity over many years.
log_z = pt.prepare.lag(firms.assign(log_z=np.log(firms["z"])), "log_z")
firms["innovation"] = np.log(firms["z"]) - solution.model.rho_z * log_z
response = pt.local_projection(
    "np.log(capital) ~ innovation + L(np.log(z)) + L(np.log(capital)) | year",
    firms,
    shock="innovation",
    horizons=range(6),
    cumulative=True,
)
print("Response of log capital to an innovation in log productivity, among survivors")
print(response.effects.round(3))
response.plot(labels={"np.log(capital)": "log capital"}).savefig(output / "government_loans_capital.pdf")
