"""Monte Carlo study of the dynamic panel methods for persistent series, on simulated panels.

y(t) = r y(t-1) + a + e(t), with a and e standard normal and y(1) = c a / (1 - r) + e(1) / sqrt(1 - r^2). Unless a
row says otherwise there are 500 entities and 6 periods, c = 1, and the instruments are gmm(y, 2:).
Name parts on the command line to run only those: sets, underid, cue, nonlinear, corrected.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import paneltools as pt

SAMPLES = {"sets": 1000, "underid": 1000, "cue": 500, "nonlinear": 500, "corrected": 500}
TERM = "L1.y"


def simulate(rng, root, firms=500, periods=6, start=1.0, with_x=False):
    """A root of 1 is a random walk without effects. x = a + noise has a coefficient of 1, and doubles y's mean."""
    effect = rng.normal(size=firms) * (root < 1)
    errors, x = rng.normal(size=(2, periods, firms))
    x = (x + effect) * with_x
    y = [errors[0]]
    if root < 1:
        y = [start * effect / (1 - root) + errors[0] / np.sqrt(1 - root**2)]
    for error, shift in zip(errors[1:], x[1:], strict=True):
        y.append(root * y[-1] + shift + effect + error)
    index = pd.MultiIndex.from_product([range(firms), range(periods)], names=["firm", "year"])
    return pd.DataFrame({"y": np.ravel(y, "F"), "x": np.ravel(x, "F")}, index)


def gmm(data, time_effects=False, **options):
    return pt.dpgmm("y ~ L(y)", data, time_effects=time_effects, **options)


def covers(fit, root):
    lower, upper = fit.conf_int().loc[TERM]
    return lower <= root <= upper


def sets(data, root, time_effects=False):
    fit = gmm(data, time_effects)
    tests = fit.weak_iv(TERM, grid=[root]).table.iloc[0]
    return {
        "Wald covers": covers(fit, root),
        "S covers": tests["s_pvalue"] >= 0.05,
        "K covers": tests["k_pvalue"] >= 0.05,
    }


def underid(data, root):
    return {"rejects": gmm(data).underid.loc["all", "pvalue"] < 0.05}


def cue(data, root):
    robust, plain = (gmm(data, steps="cue", cov=cov) for cov in ("robust", "uncorrected"))
    return {
        "two steps": gmm(data).params[TERM] - root,
        "CUE": robust.params[TERM] - root,
        "covers": covers(robust, root),
        "uncorrected covers": covers(plain, root),
        "converges": robust.converged,
    }


def nonlinear(data, root):
    fit = gmm(data, nonlinear=True)
    return {
        "linear": gmm(data).params[TERM] - root,
        "nonlinear": fit.params[TERM] - root,
        "system": gmm(data, system=True).params[TERM] - root,
        "covers": covers(fit, root),
        "Hansen rejects": fit.hansen.pvalue < 0.05,
        "converges": fit.converged,
    }


def corrected(data, root):
    formula = "y ~ L(y) + x" if data["x"].any() else "y ~ L(y)"
    fit = pt.dpbc(formula, data, time_effects=False)
    return {
        "within": pt.feols(f"{formula} | firm", data).params[TERM] - root,
        "dpbc": fit.params[TERM] - root,
        "has a root": fit.converged,
        "has one and covers": covers(fit, root),
    }


def sets_with_time_effects(data, root):
    return sets(data, root, time_effects=True)


PARTS = {
    "sets": [
        (sets, {"root": 0.9}),
        (sets, {"root": 1}),
        (sets, {"root": 0.9, "firms": 100, "periods": 10}),
        (sets_with_time_effects, {"root": 0.9, "firms": 200}),
    ],
    "underid": [(underid, {"root": root}) for root in (1, 0.9, 0.5)],
    "cue": [(cue, {"root": 0.9})],
    "nonlinear": [
        (nonlinear, design) for design in ({"root": 0.5}, {"root": 0.5, "start": 0.5}, {"root": 0.8})
    ],
    "corrected": [
        *((corrected, {"root": 0.8, "firms": 200, "with_x": True, "start": start}) for start in (1, 2)),
        *((corrected, {"root": root, "firms": 200}) for root in (0.5, 0.9)),
    ],
}


def described(name, values):
    if values.dtype == bool:
        return f"{name} {values.mean():.1%}"
    return f"{name}: median bias {values.median():.3f}, RMSE {np.sqrt((values**2).mean()):.3f}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", pt.PanelWarning)
    print("| Part | Design | Samples | Found |\n| --- | --- | --- | --- |")
    for part in sys.argv[1:] or PARTS:
        for measure, design in PARTS[part]:
            rng = np.random.default_rng(0)
            found = pd.DataFrame(
                [measure(simulate(rng, **design), design["root"]) for _ in range(SAMPLES[part])]
            )
            setting = ", ".join(f"{name} = {value}" for name, value in design.items())
            cells = "; ".join(described(name, values) for name, values in found.items())
            print(f"| {measure.__name__} | {setting} | {len(found)} | {cells} |", flush=True)
