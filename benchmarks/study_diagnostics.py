"""Size and power of the panel tests at 5%, on simulated panels. Name parts to run only those."""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import paneltools as pt

SAMPLES = 1000
DRAWS = 59  # a simulated p-value of at most 3/60 is an exact 5% test
POWER = (95, 100)


def frame(**columns):
    shape = next(iter(columns.values())).shape
    index = pd.MultiIndex.from_product(map(range, shape), names=["firm", "year"])
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)


def ar(rng, shape, root=1.0):
    """AR(1) series, after 50 periods of run-in."""
    return lfilter([1], [1, -root], rng.normal(size=(shape[0], shape[1] + 50)))[:, 50:]


def study(label, shape, test, limits, samples=SAMPLES):
    """Print how often each p-value of test(rng, shape) rejects. `limits` may hold a pair for each name."""
    rng = np.random.default_rng(0)
    pvalues = pd.DataFrame([test(rng, shape) for _ in range(samples)])
    for name, share in (100 * (pvalues <= 0.05).mean()).items():
        own = limits.get(name) if isinstance(limits, dict) else limits
        verdict = (
            "" if own is None else f"{own[0]} to {own[1]}{'' if own[0] <= share <= own[1] else ': OUTSIDE'}"
        )
        print(
            f"| {name} | {label} | {shape[0]}, {shape[1]} | {samples} | {share:.1f} | {verdict} |", flush=True
        )


def pvalues_of(result):
    table = result.table.droplevel("variable") if result.table.index.nlevels > 1 else result.table
    found = dict(table["pvalue"].dropna())
    if "pvalue_simulated" in table:
        found |= dict(table["pvalue_simulated"].dropna().add_suffix(", simulated"))
    return found


def roots(tests, series=ar, draws=0):
    def test(rng, shape):
        data = frame(y=series(rng, shape))
        return pvalues_of(pt.unit_root("y", data, tests=tests, draws=draws, seed=int(rng.integers(2**31))))

    return test


def unit_roots():
    def scaled(rng, shape):
        return ar(rng, shape) * rng.lognormal(0, 0.5, (shape[0], 1))

    def factor(rng, shape):
        return ar(rng, shape) + rng.uniform(0, 3, (shape[0], 1)) * ar(rng, (1, shape[1]))

    def stationary(rng, shape):
        return ar(rng, shape, 0.8)

    simulated = dict.fromkeys(["llc, simulated", "fisher, simulated"], (3, 8))
    study(
        "random walks",
        (50, 30),
        roots(["ips", "fisher_z", "fisher", "llc"]),
        {"ips": (3, 8), "fisher_z": (3, 8)},
    )
    study("random walks", (20, 30), roots(["llc", "fisher"], draws=DRAWS), simulated)
    study("random walks", (200, 12), roots(["llc", "fisher"], draws=19), simulated)
    study("random walks", (2000, 12), roots("ht"), (3, 9))
    study("unequal scales", (2000, 8), roots(["ht_robust", "ht"], scaled), {"ht_robust": (3, 9)})
    study("a common factor", (30, 30), roots(["cips", "ips"], factor, DRAWS), {"cips, simulated": (2, 8)})
    study("power: root 0.8", (50, 30), roots("ips", stationary), POWER, 200)
    study("power: root 0.8", (200, 12), roots("ht_robust", stationary), POWER, 200)


def cointegration():
    def tests(name, root=1.0, draws=0):
        def test(rng, shape):
            x = ar(rng, shape)
            data = frame(y=x + ar(rng, shape, root), x=x)
            return pvalues_of(
                pt.cointegration("y ~ x", data, test=name, draws=draws, seed=int(rng.integers(2**31)))
            )

        return test

    def simulated(test):
        return lambda rng, shape: {name: p for name, p in test(rng, shape).items() if "simulated" in name}

    study("random walks", (20, 100), tests("kao"), (3, 12))
    study("random walks", (20, 100), tests("pedroni"), {"panel_adf": (3, 8), "group_adf": (3, 8)})
    for name in ("pedroni", "kao"):
        study("random walks", (20, 30), simulated(tests(name, draws=DRAWS)), (3, 8))
        study("power: residual root 0.5", (20, 30), simulated(tests(name, 0.5, DRAWS)), POWER, 200)
        study("random walks", (500, 12), tests(name), None, 100)


def others():
    def dependence(rng, shape):
        data = frame(y=rng.normal(size=shape), x=rng.normal(size=shape))
        is_in = (np.arange(shape[1]) >= rng.integers(0, 5, (shape[0], 1))).ravel()
        found = {
            f"CD, {method}": pt.cross_dependence("y", data[is_in], method=method).table["pvalue"].item()
            for method in ("pairwise", "pooled")
        }
        fit = pt.feols("y ~ x | firm + year", data)
        return found | {"CD after time effects": pt.cross_dependence(fit).table["pvalue"].item()}

    def regression(rng, shape):
        x = ar(rng, shape, 0.5)
        data = frame(y=x + rng.normal(size=(shape[0], 1)) + rng.normal(size=shape), x=x)
        return pvalues_of(pt.serial_correlation("y ~ x", data)) | pvalues_of(
            pt.slope_homogeneity("y ~ x", data)
        )

    def dynamic(rng, shape):
        return pvalues_of(pt.slope_homogeneity("y ~ L(y)", frame(y=ar(rng, shape, 0.5))))

    def causality(rng, shape):
        data = frame(y=ar(rng, shape, 0.5), x=ar(rng, shape, 0.5))
        return {"granger": pt.granger("y + x", data).table["pvalue"].iloc[0]}

    study("late entry", (200, 10), dependence, {"CD, pairwise": (3, 9), "CD, pooled": (3, 9)})
    study("white noise", (200, 10), regression, {"wooldridge": (3, 9), "delta_adj": (3, 9)})
    study("a lagged outcome", (200, 10), dynamic, None, 200)
    study("AR(1) series", (20, 50), causality, (4, 10))
    study("AR(1) series", (200, 10), causality, None, 200)


def estimators():
    def hausman(rng, shape):
        x = ar(rng, shape, 0.5) + rng.normal(size=(shape[0], 1))
        errors = ar(rng, shape, 0.5) * np.sqrt(0.2 + x**2)
        fit = pt.random_effects("y ~ x", frame(y=x + rng.normal(size=(shape[0], 1)) + errors, x=x))
        return {"hausman": fit.hausman.pvalue, "hausman_contrast": fit.hausman_contrast.pvalue}

    def with_dummies(rng, shape):
        x = ar(rng, shape, 0.5) + rng.normal(size=(shape[0], 1))
        data = frame(y=x + rng.normal(size=(shape[0], 1)) + rng.normal(size=shape), x=x)
        is_in = np.arange(1, shape[1] + 1) >= rng.geometric(0.6, (shape[0], 1))
        fit = pt.random_effects("y ~ x + C(year)", data[is_in.ravel()])
        is_explained = "only through" in " ".join(fit.warnings)
        return {
            "hausman": fit.hausman.pvalue,
            "hausman, unless doubted": max(fit.hausman.pvalue, is_explained),
        }

    def cce(rng, shape):
        factor, each = ar(rng, (1, shape[1]), 0.5), (shape[0], 1)
        x = rng.normal(1, 0.5, each) * factor + rng.normal(size=shape)
        data = frame(
            y=rng.normal(1, 0.2, each) * x + rng.normal(1, 0.5, each) * factor + rng.normal(size=shape), x=x
        )
        options = {"mean group": {}, "CCE": {"cce": True}, "pooled CCE": {"cce": True, "pooled": True}}
        return {
            name: pt.mean_group("y ~ x", data, **own).wald("x = 1").pvalue for name, own in options.items()
        }

    def threshold(scheme):
        def test(rng, shape):
            x, q, noise = rng.normal(size=(3, *shape))
            data = frame(y=x + noise * np.sqrt(0.2 + x**2), x=x, q=q)
            options = {"draws": DRAWS, "bootstrap": scheme, "seed": int(rng.integers(2**31))}
            fit = pt.threshold_regression("y ~ x | firm", data, threshold="q", varying="x", **options)
            return {f"threshold, {scheme}": fit.tests["pvalue"].item()}

        return test

    study("AR(1), heteroskedastic errors", (200, 6), hausman, {"hausman": (3, 8)})
    study("AR(1), heteroskedastic errors", (10, 20), hausman, None, 200)
    study("period dummies, a few late entrants", (140, 9), with_dummies, None, 200)
    study("one factor; the true slope", (40, 40), cce, {"CCE": (3, 10), "pooled CCE": (3, 10)})
    study("error variance 0.2 + x²", (60, 8), threshold("wild"), (3, 9))
    study("error variance 0.2 + x²", (60, 8), threshold("entities"), None, 200)


def doubts():
    """How often a test rejects, and how often with no warning, where an assumption fails and where none does."""

    def counted(name, call):
        def test(rng, shape):
            result = call(rng, shape)
            pvalue = result.table["pvalue"].iloc[-1]
            return {name: pvalue, f"{name}, with no warning": max(pvalue, bool(result.warnings))}

        return test

    def shared(rng, shape, root, share):
        return np.sqrt(1 - share) * ar(rng, shape, root) + np.sqrt(share) * ar(rng, (1, shape[1]), root)

    def root_test(name, root, share):
        return counted(
            name, lambda *of: pt.unit_root("y", frame(y=shared(*of, root, share)), tests=name, draws=0)
        )

    def kao(root, share):
        def call(*of):
            x = ar(*of)
            return pt.cointegration("y ~ x", frame(y=x + shared(*of, root, share), x=x), test="kao", draws=0)

        return counted("Kao's unadjusted DF", call)

    def cd(root, share):
        return counted("CD", lambda *of: pt.cross_dependence("y", frame(y=shared(*of, root, share))))

    def granger(root, effect):
        def call(*of):
            x = ar(*of, root)
            data = frame(x=x, y=ar(*of, root) + effect * np.c_[np.zeros(len(x)), x[:, :-1]])
            return pt.granger("x + y", data)

        return counted("granger", call)

    def slopes(root, spread):
        def call(rng, shape):
            x = ar(rng, shape, 0.5)
            data = frame(y=rng.normal(1, spread, (shape[0], 1)) * x + ar(rng, shape, root), x=x)
            return pt.slope_homogeneity("y ~ x", data)

        return counted("delta_adj", call)

    for label, shape, test in (
        ("walks, correlation 0.6", (20, 30), root_test("ips", 1, 0.6)),
        ("walks, correlation 0.15", (200, 15), root_test("ips", 1, 0.15)),
        ("walks, correlation 0.3", (200, 15), root_test("ht_robust", 1, 0.3)),
        ("independent walks", (20, 30), root_test("ht_robust", 1, 0)),
        ("independent walks", (20, 30), root_test("ht", 1, 0)),
        ("power: root 0.8", (50, 30), root_test("ips", 0.8, 0)),
        ("power: root 0.3, correlation 0.3", (20, 30), root_test("ips", 0.3, 0.3)),
        ("walks, correlation 0.6", (20, 50), kao(1, 0.6)),
        ("power: residual root 0.5", (20, 50), kao(0.5, 0)),
        ("independent AR(1) at 0.8", (20, 100), cd(0.8, 0)),
        ("independent walks", (20, 100), cd(1, 0)),
        ("power: AR(1) at 0.8, correlation 0.3", (20, 100), cd(0.8, 0.3)),
        ("independent AR(1) at 0.8", (20, 30), granger(0.8, 0)),
        ("independent walks", (20, 100), granger(1, 0)),
        ("power: AR(1) at 0.5, effect 0.3", (20, 50), granger(0.5, 0.3)),
        ("errors AR(1) at 0.8", (20, 30), slopes(0.8, 0)),
        ("errors AR(1) at 0.3", (200, 10), slopes(0.3, 0)),
        ("power: slopes with sd 0.3", (200, 10), slopes(0, 0.3)),
    ):
        study(label, shape, test, None, 300)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pt.PanelWarning)
    parts = {part.__name__: part for part in (unit_roots, cointegration, others, estimators, doubts)}
    print("| Test | Data | N, T | Samples | Rejections, % | Limits |\n" + "| --- " * 6 + "|")
    for name in sys.argv[1:] or parts:
        parts[name]()
