"""Bias and coverage, on simulated data, of debiased projections, treatments that switch off and bounds on trends.

Name the studies to run, as in `python study_event_methods.py switching`; by default all.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import signal

import paneltools as pt
from paneltools.events.trend_relative import RelativeTrend
from paneltools.events.trend_smooth import SmoothTrend

DRAWS = 1000


def frame(**columns):
    index = pd.MultiIndex.from_product(map(range, columns["y"].shape), names=["firm", "year"])
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)


def outcome(row, truth):
    return row["estimate"] - truth, row["lower"] <= truth <= row["upper"]


def projection(rng):
    """x is AR(1) with root 0.8, and y = -0.6 x + noise: 50 firms, 60 periods."""
    x = signal.lfilter([1], [1, -0.8], rng.normal(size=(50, 110)))[:, 50:]
    data = frame(x=x, y=-0.6 * x + rng.normal(size=x.shape))
    for name, debias in (("plain", False), ("debiased", True)):
        fit = pt.local_projection("y ~ x | firm", data, shock="x", horizons=[6, 12, 18], debias=debias)
        for horizon, row in fit.effects.iterrows():
            yield f"Local projection, {name}, horizon {horizon}", outcome(row, -0.6 * 0.8**horizon)


def switching(rng):
    """400 firms, 10 periods. A firm switches with probability 0.15; its effect, of mean 1, halves and then ends."""
    d = np.cumsum(rng.random((400, 10)) < np.r_[0.3, [0.15] * 9], axis=1) % 2
    effects = rng.uniform(0.5, 1.5, (400, 1)) * (d + 0.5 * np.c_[d[:, 0], d[:, :-1]])
    data = frame(d=d, y=effects + rng.normal(size=(400, 1)) + rng.normal(size=10) + rng.normal(size=d.shape))
    # A switcher is still away from its start one period on with probability 0.85, and two on with 0.745.
    truths = {
        "switchers": {-2: 0, 0: 1, 1: 0.85 + 0.5, 2: 0.745 + 0.5 * 0.85},
        "lp_did": {-2: 0, 0: 1, 1: 1.5, 2: 1.5},
    }
    for method, truth in truths.items():
        settle = 2 if method == "lp_did" else None
        fit = pt.event_study(
            "y ~ 1 | year", data, treatment="d", method=method, window=(-2, 2), settle=settle
        )
        for time, value in truth.items():
            yield f"{method}, event time {time}", outcome(fit.effects.loc[time], value)


def trends(rng):
    """Estimates at event times -4 to 1, about a trend on the edge of the allowed set. The effect at 1 is 0."""
    times = np.arange(-4, 2)
    from_reference = np.eye(6) - (times == -1)
    cov, target = from_reference @ from_reference.T / 2, 1.0 * (times == 1)
    noise = from_reference @ rng.normal(size=6) / np.sqrt(2)
    for kind, trend in (("smooth", (times + 1) * (times + 2) / 2), ("relative", np.r_[-4, -4, -4, 0, 4, 8])):
        estimates = trend + noise
        # The kernels behind trend_bounds, which would also search for the breakdown value.
        arguments = estimates, cov, target, 3, 0.95
        lower, upper = (
            SmoothTrend(*arguments) if kind == "smooth" else RelativeTrend(*arguments, 0)
        ).interval(1)
        yield f"trend_bounds, {kind}", (np.nan, lower <= 0 <= upper)
        yield f"The plain interval, {kind} trend", (estimates[-1], abs(estimates[-1]) <= 1.96)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pt.PanelWarning)
    print(f"{DRAWS:,} samples each\n\n| Estimate | Bias | 95% interval covers |\n| --- | --- | --- |")
    for study in (projection, switching, trends):
        if study.__name__ in (sys.argv[1:] or [study.__name__]):
            rng = np.random.default_rng(0)
            samples = [dict(study(rng)) for _ in range(DRAWS)]
            for name in samples[0]:
                bias, covers = np.mean([sample[name] for sample in samples], axis=0)
                print(f"| {name} | {'' if np.isnan(bias) else f'{bias:.3f}'} | {covers:.1%} |", flush=True)
