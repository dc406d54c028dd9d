"""How often the 95% bands of VARs for long panels cover the true responses. All data is simulated.

Arguments, if any, choose the studies whose names hold one of them.
"""

import sys
import warnings
from functools import cache

import numpy as np
import pandas as pd

import paneltools as pt

LAGS, IMPACT = np.array([[0.9, 0.0], [0.1, 0.7]]), np.array([[1.0, 0.0], [0.4, 1.0]])
MILD = np.array([[0.7, 0.0], [0.1, 0.4]])
BURN_IN = 60
PANELS = 1000  # the simulation error of a share of 0.9 is then 0.01
MORE_PANELS = {"Within, jackknife; 30 x 40": 5000}  # its coverage lies close to its target


def simulated(rng, entities, periods, lags=LAGS, impact=IMPACT, common=0.4):
    """A VAR(1) with entity effects and partly common shocks. `first` is the common part of the first shock."""
    shared = rng.normal(size=(BURN_IN + periods, 1, 2))
    shocks = np.sqrt(common) * shared + np.sqrt(1 - common) * rng.normal(size=(len(shared), entities, 2))
    values = (impact @ shocks[..., None])[..., 0]
    for period in range(1, len(values)):
        values[period] += (lags @ values[period - 1, ..., None])[..., 0]
    values = values[BURN_IN:] + rng.normal(size=(entities, 2))
    index = pd.MultiIndex.from_product(
        [range(periods), range(entities)], names=["period", "entity"]
    ).swaplevel()
    return pd.DataFrame(values.reshape(-1, 2), index, ["a", "b"]).assign(
        first=shared[BURN_IN:, 0, 0].repeat(entities)
    )


def truth(lags, impact, horizon):
    """(impulse, response, horizon), flat; the mean, if entities differ."""
    paths = np.array([np.linalg.matrix_power(lags, h) @ impact for h in range(horizon + 1)])
    return (paths.mean(axis=1) if paths.ndim == 4 else paths).T.ravel()


def covers(frame, true):
    """Whether each band that is no mere point covers."""
    varies = (frame["upper"] - frame["lower"] > 1e-9).to_numpy()
    return np.where(varies, (frame["lower"] <= true) & (true <= frame["upper"]), np.nan)


def own_part(time_effects, common=0.4):
    """Time effects leave the entities' own shocks."""
    return np.sqrt(1 - common) if time_effects else 1.0


def within(rng, entities, periods, correction, time_effects=True, common=0.4):
    data = simulated(rng, entities, periods, common=common)
    fit = pt.pvar("a + b", data, estimator="within", correction=correction, time_effects=time_effects)
    true = truth(LAGS, IMPACT * own_part(time_effects, common), 8)
    return covers(fit.irf(8).to_frame(), true), {"bias": fit.params["a", "L1.a"] - 0.9}


def own_lags(rng, count):
    return np.array([[0.6, 0], [0.1, 0.5]]) + np.tril(rng.uniform(-0.3, 0.3, (count, 2, 2)))


@cache
def mean_truth():
    return truth(own_lags(np.random.default_rng(0), 400_000), IMPACT, 4)


def mean_group(rng, entities, periods, time_effects):
    data = simulated(rng, entities, periods, own_lags(rng, entities))
    fit = pt.pvar("a + b", data, estimator="mean_group", time_effects=time_effects)
    return covers(fit.irf(4).to_frame(), mean_truth() * own_part(time_effects)), {}


def long_run(rng):
    gap = np.eye(2) - MILD
    impact = gap @ np.linalg.cholesky(np.linalg.solve(gap, IMPACT) @ np.linalg.solve(gap, IMPACT).T)
    fit = pt.pvar("a + b", simulated(rng, 30, 60, MILD), estimator="within")
    return covers(fit.irf(4, identify="long_run").to_frame(), truth(MILD, impact * own_part(True), 4)), {}


def proxy(rng, noise, methods):
    data = simulated(rng, 20, 120, MILD)
    data["z"] = data["first"] + noise * rng.normal(size=120).repeat(20)
    fit = pt.pvar("a + b", data, estimator="within", time_effects=False)
    results = [fit.irf(4, identify=pt.Proxy("z", shock="a"), shock="unit", bands=one) for one in methods]
    true = truth(MILD, IMPACT[:, :1], 4)
    hits = np.array([covers(one.to_frame(), true) for one in results])
    return hits[:, 1:].ravel(), {"mean F": results[0].first_stage.stat}  # the first is 1 by definition


# (lags, impact). In the first, the truth is the middle one of the rotations that meet the signs, and every
# response lies 29% of its set's width from the nearer edge. In the second, the first shock's effect on b at
# horizon 3 is the largest that any rotation gives.
INSIDE = 0.7 * np.eye(2), np.array([[1.0, 1.0], [1.0, -1.0]])
AT_EDGE = MILD, np.array([[1.0, 0.6], [0.5, -0.8]])


def signs(rng, lags, impact, with_bands):
    named = {"one": {"a": "+", "b": "+"}, "two": {"a": "+", "b": "-"}}
    fit = pt.pvar("a + b", simulated(rng, 30, 60, lags, impact), estimator="within")
    responses = fit.irf(4, identify=pt.Signs(named), bands="montecarlo" if with_bands else None)
    limits = responses.path if with_bands else responses.bounds
    frame = pd.concat([limits(shock, response) for shock in named for response in "ab"])
    return covers(frame, truth(lags, impact * own_part(True), 4)), {}


def interact(rng):
    def impact(z):
        return np.eye(2) + np.multiply.outer(0.2 + 0.5 * z, [[0, 0], [1, 0]])

    z = rng.uniform(size=30)
    data = simulated(rng, 30, 60, MILD, impact(z), common=0).assign(z=np.tile(z, 60))
    groups = pt.pvar("b ~ a", data, estimator="within", interact="z").irf(4, at=[0.1, 0.9])
    true = (truth(MILD, impact(0.9), 4) - truth(MILD, impact(0.1), 4))[5:10]
    return covers(groups.difference(0.9, 0.1).path("a", "b"), true), {}


def forecast(rng):
    data = simulated(rng, 30, 64, MILD)
    fit = pt.pvar("a + b", data.query("period < 60"), estimator="within")
    bands, later = (
        fit.forecast(4, time_effect="mean", intervals=True),
        data.query("period >= 60").sort_index(),
    )
    return np.concatenate(
        [covers(bands[y], later[y].to_numpy()).reshape(30, 4).mean(axis=0) for y in "ab"]
    ), {}


STUDIES = {
    "Within, uncorrected; 30 x 40": (within, 30, 40, None),
    "Within, jackknife; 30 x 40": (within, 30, 40, "jackknife"),
    "Within, analytic; 30 x 40": (within, 30, 40, "analytic"),
    "Within, analytic; 20 x 120, no time effects": (within, 20, 120, "analytic", False),
    "Within, analytic; 50 x 20, no common shocks": (within, 50, 20, "analytic", True, 0.0),
    "Mean group; 20 x 120, no time effects": (mean_group, 20, 120, False),
    "Mean group; 30 x 60, no time effects": (mean_group, 30, 60, False),
    "Mean group; 30 x 60": (mean_group, 30, 60, True),
    "Long-run restrictions; 30 x 60": (long_run,),
    "Strong proxy, both bands; 20 x 120": (proxy, 1.25, ["montecarlo", "anderson_rubin"]),
    "Weak proxy, Anderson-Rubin; 20 x 120": (proxy, 25, ["anderson_rubin"]),
    "Signs, bounds, truth inside the set; 30 x 60": (signs, *INSIDE, False),
    "Signs, bounds, truth at the set's edge; 30 x 60": (signs, *AT_EDGE, False),
    "Signs, bands, truth at the set's edge; 30 x 60": (signs, *AT_EDGE, True),
    "Interaction, z = 0.9 less 0.1; 30 x 60": (interact,),
    "Forecast intervals, 1 to 4 periods; 30 x 60": (forecast,),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", pt.PanelWarning)
    for name, (study, *design) in STUDIES.items():
        if not any(word in name for word in sys.argv[1:] or [""]):
            continue
        panels = MORE_PANELS.get(name, PANELS)
        hits, others = zip(
            *(study(np.random.default_rng(seed), *design) for seed in range(panels)), strict=True
        )
        coverage = pd.DataFrame(hits).mean()
        extra = "".join(f"; {key} {value:.3f}" for key, value in pd.DataFrame(others).mean().items())
        print(
            f"{name}: {panels} panels; coverage {coverage.min():.3f} to {coverage.max():.3f}{extra}",
            flush=True,
        )
