"""Staggered event studies against diff-diff, their memory, and the bounds on trends, on simulated panels."""

import importlib.util

import numpy as np
import pandas as pd
from harness import Figure, against_budget, against_peer, best_in_turns, best_time, peak_gib, seconds, show

import paneltools as pt

PERIODS, COHORTS = 20, 15
NAMES = {"callaway_santanna": "Callaway-Sant'Anna", "imputation": "Imputation", "sun_abraham": "Sun-Abraham"}


def staggered_panel(firms):
    """Fifteen cohorts and the never treated (0), equally likely."""
    rng = np.random.default_rng(0)
    firm, year = np.repeat(np.arange(firms), PERIODS), np.tile(np.arange(1, PERIODS + 1), firms)
    first = rng.choice([0, *range(4, 4 + COHORTS)], firms)[firm]
    effect = np.where(first > 0, np.maximum(year - first + 1, 0) / 10, 0)
    y = effect + rng.normal(size=firms)[firm] + np.sin(year) + rng.normal(size=len(firm))
    return pd.DataFrame({"firm": firm, "year": year, "first": first, "y": y})


def ours(method, data, **options):
    formula, keys = "y ~ 1 | firm + year", {"entity": "firm", "time": "year"}
    return lambda: pt.event_study(formula, data, cohort="first", method=method, **keys, **options)


def against_diff_diff(job, method, data, **options):
    if importlib.util.find_spec("diff_diff") is None:
        return Figure(job, seconds(best_time(ours(method, data, **options))[0]))
    import diff_diff

    peer = diff_diff.ImputationDiD()
    if method == "callaway_santanna":
        control = "not_yet_treated" if options else "never_treated"
        peer = diff_diff.CallawaySantAnna(control_group=control, base_period="universal")
    keys = {"outcome": "y", "unit": "firm", "time": "year", "first_treat": "first"}
    time, theirs, fit, other = best_in_turns(
        ours(method, data, **options), lambda: peer.fit(data, **keys, aggregate="event_study"), 3
    )
    after = fit.effects.loc[0:, "estimate"]
    np.testing.assert_allclose(
        after, [other.event_study_effects[e]["effect"] for e in after.index], rtol=1e-6
    )
    np.testing.assert_allclose(
        [fit.att.estimate, fit.att.se], [other.overall_att, other.overall_se], rtol=1e-6
    )
    return against_peer(job, time, "diff-diff", theirs)


def figures():
    data = staggered_panel(20_000)
    yield against_diff_diff(
        "Callaway-Sant'Anna, 20,000 firms x 20 years, 15 cohorts", "callaway_santanna", data
    )
    yield against_diff_diff(
        "The same, with the not yet treated", "callaway_santanna", data, control="not_yet"
    )
    yield against_diff_diff("Imputation, the same panel", "imputation", data)
    time, base, fit, _ = best_in_turns(ours("sun_abraham", data), ours("imputation", data), 3)
    yield Figure(
        "Sun-Abraham, the same panel",
        seconds(time),
        f"our imputation: {seconds(base)}",
        f"{time / base:.1f} times",
    )
    for method, name in NAMES.items():
        code = f"from speed_events import *\nours({method!r}, staggered_panel(50_000))()"
        yield against_budget(f"{name}, 1,000,000 rows: the process's peak", peak_gib(code), 1, "GiB")
    for kind, sizes in (("relative", np.linspace(0.2, 2, 10)), ("smooth", np.linspace(0, 0.01, 10))):
        time = best_time(lambda kind=kind, sizes=sizes: pt.trend_bounds(fit, kind, sizes, target=3), 2)[0]
        yield against_budget(f"trend_bounds, {kind}, 10 values of m, {len(fit.effects)} event times", time, 2)


if __name__ == "__main__":
    show(figures())
