"""Monte Carlo study of ACF on simulated firms that see year effects, learn by exporting, or age."""

import warnings
from dataclasses import replace

import numpy as np

import paneltools as pt

SAMPLES = 200
ACF = pt.prodfn("y ~ l + k", state="k", proxy="m", bootstrap=100, progress=False)


def estimates(fit):
    """The elasticities and any effect of exporting, and their standard errors."""
    rows = fit.law.effects.filter(like="exporter", axis=0)
    return np.r_[fit.params[:2], rows["estimate"]], np.r_[fit.std_errors[:2], rows["se"]]


def coverage():
    print("| Design, 500 firms | Term | Truth | Mean (sd) | Bootstrap covers | Analytic covers |")
    print("| --- " * 6 + "|")
    for design, options in (("cycle", {"time_effects": True}), ("export", {"law": "L(exporter)"})):
        rows = []
        for seed in range(SAMPLES):
            data, spec = (
                pt.datasets.production_panel(500, 8, design, seed),
                replace(ACF, seed=seed, **options),
            )
            values, drawn = estimates(spec.fit(data))
            rows.append([values, drawn, estimates(replace(spec, cov="analytic", bootstrap=0).fit(data))[1]])
        for term, truth, (values, *errors) in zip(
            ("l", "k", "L1.exporter"), (0.6, 0.4, 0.1), np.transpose(rows), strict=False
        ):
            covers = " | ".join(f"{np.mean(np.abs(values - truth) < 1.96 * se):.1%}" for se in errors)
            print(
                f"| {design} | {term} | {truth} | {values.mean():.3f} ({values.std():.3f}) | {covers} |",
                flush=True,
            )


def age():
    spec = replace(ACF, formula="y ~ l + k + age", state=("k", "age"), bootstrap=0)
    fits = [spec.fit(pt.datasets.production_panel(800, 8, "age", seed)) for seed in range(100)]
    true = sum(abs(fit.params["l"] - 0.6) < 0.1 for fit in fits)
    print(f"With age as a state input, the true root is chosen in {true} of 100 samples.", flush=True)


def hansen():
    spec = replace(ACF, law="L(exporter)", instruments="L(k) + L(l, 2)", bootstrap=0)
    fits = [spec.fit(pt.datasets.production_panel(800, 8, "export", seed)) for seed in range(SAMPLES)]
    true = sum(abs(fit.params["l"] - 0.6) < 0.1 for fit in fits)
    rejected = np.mean([fit.hansen.pvalue < 0.05 for fit in fits])
    print(f"With two added instruments, the true minimum is chosen in {true} of {SAMPLES} samples,", end=" ")
    print(f"and Hansen's test rejects at 5% in {rejected:.1%}.", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pt.PanelWarning)
    age()
    hansen()
    coverage()
