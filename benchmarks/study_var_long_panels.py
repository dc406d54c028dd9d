"""How often the 95% bands of VARs for long panels cover the true responses. All data is simulated.

Arguments, if any, choose the studies whose names hold one of them.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import paneltools as pt

LAGS, IMPACT = np.array([[0.9, 0.0], [0.1, 0.7]]), np.array([[1.0, 0.0], [0.4, 1.0]])
MILD = np.array([[0.7, 0.0], [0.1, 0.4]])
BURN_IN = 60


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


def mean_group(rng, entities, periods, time_effects):
    def lags(count):
        return np.array([[0.6, 0], [0.1, 0.5]]) + np.tril(rng.uniform(-0.3, 0.3, (count, 2, 2)))

    data = simulated(rng, entities, periods, lags(entities))
    fit = pt.pvar("a + b", data, estimator="mean_group", time_effects=time_effects)
    return covers(fit.irf(4).to_frame(), truth(lags(20_000), IMPACT * own_part(time_effects), 4)), {}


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


def signs(rng, with_bands):
    """The first shock's true effect on b at horizon 3 is at the edge of the identified set."""
    impact, named = (
        np.array([[1.0, 0.6], [0.5, -0.8]]),
        {"one": {"a": "+", "b": "+"}, "two": {"a": "+", "b": "-"}},
    )
    fit = pt.pvar("a + b", simulated(rng, 30, 60, MILD, impact), estimator="within")
    responses = fit.irf(4, identify=pt.Signs(named), bands="montecarlo" if with_bands else None)
    limits = responses.path if with_bands else responses.bounds
    frame = pd.concat([limits(shock, response) for shock in named for response in "ab"])
    return covers(frame, truth(MILD, impact * own_part(True), 4)), {}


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
    "Within, uncorrected; 30 x 40": (200, within, 30, 40, None),
    "Within, jackknife; 30 x 40": (200, within, 30, 40, "jackknife"),
    "Within, analytic; 30 x 40": (300, within, 30, 40, "analytic"),
    "Within, analytic; 20 x 120, no time effects": (300, within, 20, 120, "analytic", False),
    "Within, analytic; 50 x 20, no common shocks": (300, within, 50, 20, "analytic", True, 0.0),
    "Mean group; 20 x 120, no time effects": (120, mean_group, 20, 120, False),
    "Mean group; 30 x 60, no time effects": (120, mean_group, 30, 60, False),
    "Mean group; 30 x 60": (120, mean_group, 30, 60, True),
    "Mean group, more panels; 30 x 60": (400, mean_group, 30, 60, True),
    "Long-run restrictions; 30 x 60": (200, long_run),
    "Strong proxy, both bands; 20 x 120": (150, proxy, 1.25, ["montecarlo", "anderson_rubin"]),
    "Weak proxy, Anderson-Rubin; 20 x 120": (150, proxy, 25, ["anderson_rubin"]),
    "Signs, truth within the bounds; 30 x 60": (100, signs, False),
    "Signs, bands; 30 x 60": (100, signs, True),
    "Interaction, z = 0.9 less 0.1; 30 x 60": (200, interact),
    "Forecast intervals, 1 to 4 periods; 30 x 60": (100, forecast),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", pt.PanelWarning)
    for name, (panels, study, *design) in STUDIES.items():
        if not any(word in name for word in sys.argv[1:] or [""]):
            continue
        hits, others = zip(
            *(study(np.random.default_rng(seed), *design) for seed in range(panels)), strict=True
        )
        coverage = pd.DataFrame(hits).mean()
        extra = "".join(f"; {key} {value:.3f}" for key, value in pd.DataFrame(others).mean().items())
        print(
            f"{name}: {panels} panels; coverage {coverage.min():.2f} to {coverage.max():.2f}{extra}",
            flush=True,
        )
