"""Gilchrist and Sim (2007), from the reduced-form regressions to the counterfactuals.

Korean firms with dollar debt met a devaluation in 1998. The paper's firm data is proprietary, so steps 1 and 2
use firms simulated from its model at its estimates. Steps 3 and 4 use the slopes that the paper prints.
"""

import sys
from pathlib import Path

import paneltools as pt
from paneltools.structural import indirect_inference, models

QUICK = "--quick" in sys.argv
output = Path("output")
output.mkdir(exist_ok=True)

types = {"omega": 0.14, "export_share": (0.05, 0.45), "capital_points": 10} if QUICK else {}
model = models.FxDebtInvestment(**types)
solution = model.solve()
print(solution)
data = solution.simulate(firms=400)  # 1995 to 2002, under Korea's exchange rate, risk premium and output gap

print("\n1. Reduced forms, on simulated firms\n")
labels = {"sdk": "Domestic sales / capital", "sfk": "Exports / capital", "bs": "Revalued debt / assets"}
regression = pt.feols("ik ~ sdk + sfk + bs | firm + year")
investment = {
    "Within": regression,
    # The paper's Table 4. The model's firm shocks do not persist, so here the lags are weak instruments.
    "IV": pt.feols("ik ~ 1 | firm + year | sdk + sfk + bs ~ L(sdk) + L(sfk) + L(bs)"),
    "GMM": pt.dpgmm("ik ~ L(ik) + sdk + sfk + bs | gmm(ik + sdk + sfk, 2:) + gmm(bs, 1:)"),
}
print(pt.table({name: spec.fit(data) for name, spec in investment.items()}, labels=labels))
print("\nBy export share:")
print(pt.split(regression, data.assign(exporter=data["export_share"] > 0.2), by="exporter"))
print(
    "\nThe profit function of Table 6. The model's elasticities are 0.412, -0.120 and 1.479. Capital responds"
)
print("to past shocks, so firm effects bias them in eight years; effects for the type of firm do not.")
sales = "np.log(sales_d) ~ np.log(k) + np.log(e) + demand"
print(pt.table({"Firm, AR(1)": pt.fe_ar1(sales, data), "Type": pt.feols(f"{sales} | export_share", data)}))

print("\n2. The same regression recovers the parameters that made the data: psi 0.953, kappa 0.1443\n")
bounds = {"psi": (0.3, 3.0), "kappa": (0.01, 0.5)}
size = {"simulations": 2, "starts": 1, "draws": 40} if QUICK else {"simulations": 100, "n_jobs": -1}
print(indirect_inference(model, data, [regression], bounds, start={"psi": 0.7, "kappa": 0.25}, **size))

print("\n3. The paper's own slopes, from Korean firms. It reports psi 0.953 (0.050), kappa 0.1443 (0.040)\n")
moments, cov = model.published_moments()
fit = indirect_inference(model, None, [regression], bounds, moments=moments, moment_cov=cov, **size)
print(fit, "\n\nWhich slope moves which estimate:", fit.sensitivity.round(2), sep="\n")
fit.moment_table(labels=labels).to_latex(output / "gilchrist_sim_moments.tex")
fit.plot(labels=labels).savefig(output / "gilchrist_sim_moments.png", dpi=150)
if not QUICK:
    fit.plot_profiles(n_jobs=-1).savefig(output / "gilchrist_sim_profiles.png", dpi=150)

print("\n4. The crisis, and what it would have been, at those estimates\n")
counterfactuals = fit.model.counterfactuals(firms=500 if QUICK else 10_000)
print(counterfactuals)
counterfactuals.plot().savefig(output / "gilchrist_sim_counterfactuals.png", dpi=150)

print("\nThe same with the safe rate of the paper's equation 23, which rises in the year of the shock:")
print(fit.model.counterfactuals(firms=500 if QUICK else 10_000, lagged_rate=True))

print("\n5. Who is hurt, at the paper's estimates (its Figures 3 and 4)\n")
responses = solution.crisis_by_type(periods=20, firms=50 if QUICK else 2000)
impact = responses.changes.xs(0, level="horizon")
print(impact.groupby(["omega", "export_share"]).mean().round(1))
responses.plot().savefig(output / "gilchrist_sim_indebted.png", dpi=150)  # most foreign debt, least exports
omega, exports, _ = zip(*impact.index, strict=True)
responses.plot(omega=min(omega), export_share=max(exports)).savefig(
    output / "gilchrist_sim_exporters.png", dpi=150
)
