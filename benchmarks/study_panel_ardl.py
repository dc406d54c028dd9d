"""Monte Carlo study of panel_ardl on simulated panels whose entities share a long-run slope of 1."""

import warnings

import numpy as np
import pandas as pd
from study_diagnostics import ar, frame

import paneltools as pt

SAMPLES, RUN_IN = 300, 50
SHAPES = [(10, 200), (20, 100), (100, 100), (20, 50), (20, 30), (100, 15)]


def simulate(rng, shape):
    """x is a random walk. The adjustment is uniform on (-0.6, -0.2), and dx's slope and the scale vary too."""
    count, periods = shape[0], shape[1] + RUN_IN
    x = ar(rng, (count, periods))
    phi, impact, scale = rng.uniform([-0.6, 0, 0.5], [-0.2, 1, 1.5], (count, 3)).T
    y = x.copy()
    for t in range(1, periods):
        change = (
            phi * (y[:, t - 1] - x[:, t]) + impact * (x[:, t] - x[:, t - 1]) + scale * rng.normal(size=count)
        )
        y[:, t] = y[:, t - 1] + change
    return frame(y=y[:, RUN_IN:], x=x[:, RUN_IN:])


def one_sample(rng, shape):
    data = simulate(rng, shape)
    pooled, separate = (pt.panel_ardl("y ~ x", data, method=method) for method in ("pmg", "mg"))
    return {
        "PMG slope": pooled.params["long_run", "x"],
        "MG slope": separate.params["long_run", "x"],
        "PMG adjustment": pooled.params["short_run", "ec"],
        "PMG slope rejected": pooled.wald("long_run:x = 1").pvalue < 0.05,
        "MG slope rejected": separate.wald("long_run:x = 1").pvalue < 0.05,
        "Adjustment rejected": pooled.wald("short_run:ec = -0.4").pvalue < 0.05,
        "Hausman rejects": pooled.hausman.pvalue < 0.05,
        "Power: PMG rejects 0.9": pooled.wald("long_run:x = 0.9").pvalue < 0.05,
        "Power: MG rejects 0.9": separate.wald("long_run:x = 0.9").pvalue < 0.05,
        "PMG warns": bool(pooled.warnings),
    }


def bootstrap_rejects(rng, shape):
    result = pt.bootstrap(pt.panel_ardl("y ~ x"), simulate(rng, shape), draws=30, n_jobs=1, progress=False)
    row = result.tidy().loc["long_run", "x"]
    return abs(row["estimate"] - 1) > 1.96 * row["se"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", pt.PanelWarning)
    rng = np.random.default_rng(0)
    for shape in SHAPES:
        found = pd.DataFrame([one_sample(rng, shape) for _ in range(SAMPLES)])
        if shape == SHAPES[0]:
            print(f"| N, T | {' | '.join(found)} |\n" + "| --- " * (found.shape[1] + 1) + "|")
        cells = [
            f"{one.mean():.0%}" if one.dtype == bool else f"{one.mean():.3f} ({one.std():.3f})"
            for _, one in found.items()
        ]
        print(f"| {shape[0]}, {shape[1]} | {' | '.join(cells)} |", flush=True)
    share = np.mean([bootstrap_rejects(rng, (20, 30)) for _ in range(150)])
    print(f"\nWith bootstrap errors, the true PMG slope is rejected in {share:.0%} of 150 samples at 20, 30.")
