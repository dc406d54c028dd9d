"""Dynamic panel GMM against gretl, StatsPAI and R's plm, and as the panel grows. All data is simulated."""

import importlib.util

import numpy as np
import pandas as pd
import peers
from harness import Figure, against_peer, best_time, peak_gib, seconds, show
from numpy.testing import assert_allclose

import paneltools as pt

FORMULA = "y ~ L(y) + x + z | gmm(y + x, 2:) + iv(z)"


def simulated(firms, years=12, seed=0):
    """y is persistent, x endogenous and z strictly exogenous; all three move with the firm's effect."""
    rng = np.random.default_rng(seed)
    effect, y, x = rng.normal(size=firms), np.zeros(firms), np.zeros(firms)
    values = np.empty((3, firms, years))
    for year in range(-20, years):
        error, z = rng.normal(size=firms), rng.normal(size=firms)
        x = 0.6 * x + 0.2 * effect + 0.3 * error + rng.normal(size=firms)
        y = 0.5 * y + 0.3 * x + 0.2 * z + effect + error
        if year >= 0:
            values[:, :, year] = y, x, z
    keys = {
        "firm": np.arange(1, firms + 1).repeat(years),
        "year": np.tile(np.arange(2001, 2001 + years), firms),
    }
    return pd.DataFrame(keys | dict(zip("yxz", values.reshape(3, -1), strict=True)))


def unbalanced(data):
    """Each firm loses up to three years at either end."""
    first, last = np.random.default_rng(1).integers(4, size=(2, data.firm.max() + 1))[:, data.firm]
    return data[data.year.between(data.year.min() + first, data.year.max() - last)]


def job(data, **options):
    fit = pt.dpgmm(FORMULA, data, entity="firm", time="year", time_effects=False, **options)
    return fit.params[["L1.y", "x", "z"]].to_numpy(), fit.std_errors, fit.hansen, fit.ar(1), fit.ar(2)


def against_gretl(name, data, **options):
    ours, (coefs, *_) = best_time(lambda: job(data, **options), 15)
    if not peers.has_gretl():
        return Figure(name, seconds(ours))
    level = "GMMlevel(x, 1, 1) " if options else ""
    command = f"dpanel 1 ; y x z{' const' * bool(options)} ; GMM(y, 2, 99) GMM(x, 2, 99) {level}z"
    command += " const --two-step --system" if options else " --two-step"
    theirs, their_coefs = peers.gretl(data, [command])
    assert_allclose(coefs, their_coefs[:3], atol=1e-8)
    return against_peer(name, ours, "gretl", theirs)


def figures():
    data = simulated(20_000)
    name = "dpgmm: 20,000 entities, 12 periods, 111 instruments"
    yield against_gretl(name, data)
    yield against_gretl("The same, system GMM", data, system=True)
    yield against_gretl("The same, unbalanced", unbalanced(data))

    ours, (coefs, *_) = best_time(lambda: job(data), 15)
    if importlib.util.find_spec("statspai"):
        import statspai

        options = {"x": ["z"], "endogenous": ["x"], "id": "firm", "time": "year", "twostep": True}
        theirs, fit = best_time(lambda: statspai.xtabond(data, y="y", **options), 1)
        assert_allclose(coefs[0], fit.estimate, atol=1e-8)
        yield against_peer("The same, balanced difference GMM", ours, "StatsPAI", theirs)
    if peers.has_plm():
        theirs, their_coefs = peers.plm(data, "y ~ lag(y) + x + z | lag(y, 2:99) + lag(x, 2:99) | z")
        assert_allclose(coefs, their_coefs, atol=1e-8)
        yield against_peer("The same", ours, "R plm", theirs)
    scores = np.random.default_rng(0).normal(size=(111, 20_000))
    floor, _ = best_time(lambda: scores @ scores.T, 15)
    yield Figure(
        "The same",
        seconds(ours),
        f"the product G'G alone: {seconds(floor)}",
        f"{ours / floor:.1f} times the floor",
    )

    small, large = (best_time(lambda d=simulated(n): job(d), 3)[0] for n in (100_000, 1_000_000))  # noqa: B008
    yield Figure(
        "The same, 1,000,000 entities",
        seconds(large),
        f"100,000 entities: {seconds(small)}",
        f"{large / small:.1f} times as long",
    )
    memory = peak_gib("from speed_gmm import *; job(simulated(1_000_000))")
    yield Figure("The same, peak memory of the process", f"{memory:.2f} GiB")
    long = simulated(50, 200)
    yield Figure(
        "dpgmm: 50 entities, 200 periods, 397 collapsed instruments",
        seconds(best_time(lambda: job(long, collapse=True))[0]),
    )


if __name__ == "__main__":
    show(figures())
