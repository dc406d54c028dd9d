"""FxDebtInvestment beside the numbers in Gilchrist and Sim (2007), and the recovery of its own parameters."""

from dataclasses import replace

import numpy as np

import paneltools as pt
from paneltools.structural import indirect_inference, models

MODEL = models.FxDebtInvestment()
REGRESSION = pt.feols("ik ~ sdk + sfk + bs | firm + year")
BOUNDS = {"psi": (0.3, 3.0), "kappa": (0.01, 0.5)}


def row(result, paper, ours):
    print(f"| {result} | {paper} | {ours} |", flush=True)


def listed(values, form=".3f"):
    return ", ".join(format(value, form) for value in values)


def slopes(**change):
    return MODEL.moments(replace(MODEL, **change).solve().simulate(firms=50_000))


def estimates(fit):
    pairs = ", ".join(f"{value:.3f} ({se:.3f})" for value, se in zip(fit.params, fit.std_errors, strict=True))
    return f"{pairs}; J {fit.j.stat:.2f}, p {fit.j.pvalue:.4f}"


def main():
    solution = MODEL.solve()
    print("| Result | Paper | paneltools |\n| --- | --- | --- |")
    margins = solution.steady_state[["margin_d", "margin_f"]].iloc[0]
    row("Markups, domestic and export", "1.32, 1.18", listed((1 - MODEL.capital_share) / (1 - margins)))
    row("Slopes on `sdk`, `sfk`, `bs`", "0.069, 0.046, -0.206", listed(slopes()))
    row("`bs` slope at `psi` 0.6, 1.4", "-0.341, 0.013", listed(slopes(psi=psi)["bs"] for psi in (0.6, 1.4)))
    row(
        "`bs` slope at `kappa` 0.07, 0.15",
        "-0.166, -0.414",
        listed(slopes(kappa=k)["bs"] for k in (0.07, 0.15)),
    )
    paper = "80%, 20%, 76-80%, 94-98%"
    for name, model, lagged in [
        ("", MODEL, False),
        (", `lagged_rate`", MODEL, True),
        (", `delta` 0.06", replace(MODEL, delta=0.06), False),
    ]:
        falls = -model.counterfactuals(lagged_rate=lagged).paths.iloc[0]
        row(
            f"Fall in investment: baseline, no friction, no and 50% foreign debt{name}",
            paper,
            listed(falls, ".0%"),
        )
    responses = solution.crisis_by_type(firms=5000)
    impact, levels = (frame.xs(0, level="horizon") for frame in (responses.changes, responses.paths))
    for figure, kind, paper in [(3, (0.3665, 0.017), "1 to 10"), (4, (0.012, 0.6185), "0 to 3")]:
        row(
            f"Figure {figure}: premium by leverage, points",
            paper,
            listed(impact.loc[kind, "new_premium"], ".1f"),
        )
        row("sales, %", "", listed(impact.loc[kind, "sk"], ".1f"))
        row("investment, points", "", listed(impact.loc[kind, "ik"], ".1f"))
        row("multiplier without the shock", "", listed(levels.loc[kind, "multiplier_calm"], ".2f"))
        row("and with it", "", listed(levels.loc[kind, "multiplier"], ".2f"))
    falls = -replace(MODEL, rho_e=0.9).counterfactuals().paths.iloc[0]
    row("Share of the fall due to friction, `rho_e` 0.9", "half", f"{1 - falls.iloc[1] / falls.iloc[0]:.0%}")
    for name, value in solution.accuracy.items():
        row(f"`{name}`", "", f"{value:.4f}")
    for name, value in [("delta", 0.15), ("sigma_u", 0.1), ("sigma_u", 0.3), ("equity_cost", 3.0)]:
        row(f"Slopes at `{name}` {value}", "", listed(slopes(**{name: value})))
    row("Slopes at `sigma_e` 0.11, `sigma_xi` 0.024", "", listed(slopes(sigma_e=0.11, sigma_xi=0.024)))
    moments, cov = MODEL.published_moments()
    options = {"auxiliary": [REGRESSION], "estimate": BOUNDS, "starts": 1, "progress": False}
    fit = indirect_inference(MODEL, moments=moments, moment_cov=cov, **options)
    row("`psi`, `kappa` from the paper's slopes", "0.953 (0.050), 0.144 (0.040); J 0.004", estimates(fit))
    freed = options | {"estimate": BOUNDS | {"sigma_u": (0.05, 0.6)}}
    fit = indirect_inference(MODEL, moments=moments, moment_cov=cov, **freed)
    misses = moments - MODEL.moments(fit.model.solve().simulate(firms=50_000))
    fall = -fit.model.solve().crisis(periods=1)["change"].iloc[0]
    distance = misses @ np.linalg.solve(cov, misses)
    row("The same with `sigma_u` free", "", f"{listed(fit.params)}; distance {distance:.1f}; fall {fall:.0%}")
    fit = indirect_inference(
        MODEL, solution.simulate(firms=384), start={"psi": 0.7, "kappa": 0.25}, **options
    )
    row("Recovered from 384 simulated firms", "truth: 0.953, 0.144", estimates(fit))


if __name__ == "__main__":
    main()
