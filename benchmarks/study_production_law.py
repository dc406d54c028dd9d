"""Monte Carlo study of ACF under year effects, learning by exporting and age, and of the common factor."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.signal import lfilter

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


def autoregressive_firms(seed, second_lag):
    """500 firms and 10 years, with elasticities 0.6 and 0.4, and errors whose autocorrelation is 0.5."""
    rng = np.random.default_rng(seed)
    slopes = {"v": (0.5, 0), "k": (0.8 - second_lag, second_lag), "z": (0.7 - second_lag, second_lag)}
    columns = {
        name: lfilter([1], [1, -first, -second], rng.normal(size=(500, 30)))[:, -10:].ravel()
        for name, (first, second) in slopes.items()
    }
    index = pd.MultiIndex.from_product([range(500), range(10)], names=["firm", "year"])
    return pd.DataFrame(columns, index).eval("l = z + 0.3 * v").eval("y = 0.6 * l + 0.4 * k + 0.3 * v")


def common_factor():
    spec = pt.dpgmm("y ~ L(y) + L(l, 0:1) + L(k, 0:1) | gmm(y + l + k, 2:3)", system=True)
    for inputs, second_lag in (("AR(2)", -0.5), ("AR(1)", 0.0)):
        fits = [spec.fit(autoregressive_firms(seed, second_lag)).common_factor() for seed in range(SAMPLES)]
        values, errors = np.array([[fit.params, fit.std_errors] for fit in fits]).swapaxes(0, 1)
        covers = np.mean(np.abs(values - [0.6, 0.4, 0.5]) < 1.96 * errors, axis=0)
        rejected = np.mean([fit.test.pvalue < 0.05 for fit in fits])
        print(f"Common factor, {inputs} inputs: mean (l, k, rho) {values.mean(axis=0).round(3)},", end=" ")
        print(f"coverage {covers}, restrictions rejected at 5% in {rejected:.1%},", end=" ")
        warned = np.mean(["may not identify" in " ".join(fit.warnings) for fit in fits])
        print(f"warned of as unidentified in {warned:.1%}.", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pt.PanelWarning)
    age()
    hansen()
    common_factor()
    coverage()
