"""Absorbed effects against pyfixest and linearmodels, on simulated panels."""

import importlib.util
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
from harness import Figure, against_peer, best_in_turns, best_time, seconds, show

import paneltools as pt

FORMULA = "y ~ x + w | id + sector^t"
HAS_PYFIXEST = importlib.util.find_spec("pyfixest") is not None


def firm_panel(firms, periods=9, sectors=50):
    rng = np.random.default_rng(0)
    firm, period = np.repeat(np.arange(firms), periods), np.tile(np.arange(periods), firms)
    sector, level = rng.integers(sectors, size=firms)[firm], rng.normal(size=firms)[firm]
    x, w, noise = rng.normal(size=(3, len(firm)))
    x += level
    y = x - 0.5 * w + level + rng.normal(size=(sectors, periods))[sector, period] + noise
    return pd.DataFrame({"id": firm, "t": period, "sector": sector, "y": y, "x": x, "w": w})


def worker_panel(firms, reach):
    """Twenty workers a firm for five years. A fifth move once, to a firm at most `reach` places along a line."""
    rng = np.random.default_rng(0)
    workers = 20 * firms
    worker, period = np.repeat(np.arange(workers), 5), np.tile(np.arange(5), workers)
    step = (np.arange(workers) % 5 == 0) * rng.integers(1, reach + 1, workers)
    firm = (worker // 20 + (period >= 2) * step[worker]) % (firms + 1)
    premium = np.cumsum(rng.normal(size=firms + 1))[firm] / 10
    x = premium + rng.normal(size=len(firm))
    y = x + premium + rng.normal(size=workers)[worker] + rng.normal(size=len(firm))
    return pd.DataFrame({"id": worker, "t": period, "firm": firm, "y": y, "x": x})


def ours(formula, data, **options):
    return lambda: pt.feols(formula, data, entity="id", time="t", **options)


def against_pyfixest(job, formula, data, repeats=3):
    time, fit = best_time(ours(formula, data))
    assert fit.converged
    if not HAS_PYFIXEST:
        return Figure(job, seconds(time))
    import pyfixest

    try:
        theirs, peer = best_time(lambda: pyfixest.feols(formula, data, vcov={"CRV1": "id"}), repeats)
    except ValueError as error:
        if "emeaning failed" not in str(error):
            raise
        return Figure(job, seconds(time), "pyfixest: does not converge at its defaults", "converged")
    np.testing.assert_allclose(fit.params, peer.coef(), rtol=1e-6)
    return against_peer(job, time, "pyfixest", theirs)


def peak_mib(job):
    """The most memory that the job holds at once, beyond its data."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def scaling():
    small, large = (ours(FORMULA, firm_panel(firms)) for firms in (100_000, 1_000_000))
    base, time = best_time(small)[0], best_time(large, 3)[0]
    yield Figure(
        "feols, 9,000,000 rows: time",
        seconds(time),
        f"900,000 rows: {seconds(base)}",
        f"{time / base:.1f} times",
    )
    base, peak = peak_mib(small), peak_mib(large)
    yield Figure(
        "feols, 9,000,000 rows: memory",
        f"{peak:.0f} MiB",
        f"900,000 rows: {base:.0f} MiB",
        f"{peak / base:.1f} times",
    )


def refit():
    from linearmodels import PanelOLS

    data = firm_panel(384, 8).set_index(["id", "t"]).eval("z = x * w")
    spec = pt.feols("y ~ x + w + z | id + t")
    like = spec.fit(data)
    time, params = best_time(lambda: spec._point_estimates(spec._prepare(spec._panel(data)), like), 200)
    theirs, peer = best_time(
        lambda: PanelOLS(data.y, data[["x", "w", "z"]], entity_effects=True, time_effects=True).fit(), 20
    )
    np.testing.assert_allclose(params, peer.params, rtol=1e-8)
    return against_peer("feols refit, 384 firms x 8 years", time, "linearmodels", theirs)


def slopes(data):
    """pyfixest absorbs no slopes, so the measure is our own fit without them."""
    base, time, _, fit = best_in_turns(ours(FORMULA, data), ours("y ~ x + w | id[t] + sector^t", data))
    assert fit.converged
    return Figure(
        "feols, 900,000 rows, id[t] + sector^t",
        seconds(time),
        f"without slopes: {seconds(base)}",
        f"{time / base:.1f} times",
    )


def jackknife(data):
    """A firm is left out at a time, and the 450 effects that cross firms are estimated again."""
    base, time, _, _ = best_in_turns(ours(FORMULA, data), ours(FORMULA, data, cov="jackknife"), 2)
    return Figure(
        "feols, 900,000 rows, id + sector^t, jackknife over 100,000 firms",
        seconds(time),
        f"clustered: {seconds(base)}",
        f"{time / base:.0f} times",
    )


def poisson(data):
    data = data.assign(y=np.random.default_rng(0).poisson(np.exp(data.y / 3)))
    job = "fepois, 900,000 rows, id + sector^t, clustered"
    own = partial(pt.fepois, FORMULA, data, entity="id", time="t")
    if not HAS_PYFIXEST:
        return Figure(job, seconds(best_time(own, 3)[0]))
    import pyfixest

    time, theirs, fit, peer = best_in_turns(
        own, lambda: pyfixest.fepois(FORMULA, data, vcov={"CRV1": "id"}), 3
    )
    np.testing.assert_allclose(fit.params, peer.coef(), rtol=1e-6)
    np.testing.assert_allclose(fit.std_errors, peer.se(), rtol=1e-4)
    return against_peer(job, time, "pyfixest", theirs)


def wild():
    """Ours includes the interval. The slope is near zero, so that the p-values can be compared."""
    data = firm_panel(10_000, 10).eval("y = y + 0.495 * w")
    job, formula = "9,999 wild draws, 100,000 rows, 50 clusters", "y ~ x + w | sector + t"
    fit = pt.feols(formula, data, cluster="sector")
    time, test = best_time(lambda: fit.wild_bootstrap("w"))
    if not (HAS_PYFIXEST and importlib.util.find_spec("wildboottest")):
        return Figure(job, seconds(time))
    import pyfixest

    peer = pyfixest.feols(formula, data, vcov={"CRV1": "sector"})
    theirs, other = best_time(lambda: peer.wildboottest(param="w", reps=9999, seed=0), 2)
    np.testing.assert_allclose(test.pvalue, other["Pr(>|t|)"], atol=0.02)
    return against_peer(job, time, "pyfixest's wildboottest", theirs)


def figures():
    data = firm_panel(100_000)
    yield against_pyfixest("feols, 900,000 rows, id + sector^t, clustered", FORMULA, data)
    yield slopes(data)
    yield jackknife(data)
    yield poisson(data)
    yield wild()
    shuffled = firm_panel(125_000).sample(900_000, random_state=0)
    yield against_pyfixest("feols, 900,000 rows, id + sector^t, unbalanced and shuffled", FORMULA, shuffled)
    for job, firms, reach in (
        ("Workers and 2,000 well-connected firms, 200,000 rows", 2000, 2000),
        ("Workers and a chain of 300 firms, 30,000 rows", 300, 3),
        ("Workers and a chain of 2,000 firms, 200,000 rows", 2000, 1),
    ):
        yield against_pyfixest(job, "y ~ x | id + firm + t", worker_panel(firms, reach), repeats=1)
    yield from scaling()
    yield refit()


if __name__ == "__main__":
    show(figures())
