"""ACF with its bootstrap against StatsPAI, on a million rows, and in rolling windows. The firms are simulated."""

from dataclasses import replace
from importlib.util import find_spec
from itertools import chain

import numpy as np
import pandas as pd
from harness import Figure, against_peer, best_in_turns, best_time, peak_gib, seconds, show
from threadpoolctl import threadpool_limits

import paneltools as pt


def plants(firms, years=5):
    """Design 1 of Ackerberg, Caves and Frazer, with a second free input that has its own persistent price."""
    data = pt.datasets.production_panel(firms, years).reset_index()
    rng = np.random.default_rng(1)
    price = rng.normal(0, 0.3, (firms, years)).cumsum(axis=1).ravel()
    data["l2"] = 0.5 * data["k"] + data["omega"] - price
    data[["y", "m"]] = data[["y", "m"]].add(0.2 * data["l2"], axis=0)
    return data


def acf(data, draws):
    options = {"state": "k", "proxy": "m", "entity": "firm", "time": "year", "progress": False}
    return pt.prodfn("y ~ l + l2 + k", data, bootstrap=draws, **options)


def statspai_acf(data, draws):
    import statspai

    names = {
        "output": "y",
        "free": ["l", "l2"],
        "state": "k",
        "proxy": "m",
        "panel_id": "firm",
        "time": "year",
    }
    fit = statspai.prod_fn(data, **names, polynomial_degree=2, productivity_degree=3, boot_reps=draws, seed=0)
    return pd.Series(fit.coef)


def window_figures():
    data = pt.datasets.production_panel(20 * 1667, 15, "cycle").reset_index().eval("industry = firm % 20")
    plain = pt.prodfn(
        "y ~ l + k", state="k", proxy="m", time_effects=True, bootstrap=0, entity="firm", time="year"
    )
    analytic = replace(plain, cov="analytic")

    def windows(n_jobs):
        return pt.rolling(analytic, data, 5, "industry", n_jobs=n_jobs, progress=False).params

    parts = [
        rows[rows["year"].between(centre - 2, centre + 2)]
        for _, rows in data.groupby("industry")
        for centre in range(3, 14)
    ]
    with threadpool_limits(1):
        alone, one, _, params = best_in_turns(
            lambda: [plain.fit(part) for part in parts], lambda: windows(1), 3
        )
    job = "ACF in 220 rolling windows of 500,000 rows, analytic errors"
    against = f"the fits alone, without errors: {seconds(alone)}"
    yield Figure(f"{job}, one core", seconds(one), against, f"{one / alone:.2f} times as long (limit: 1.5)")
    one, two, _, shared = best_in_turns(lambda: windows(1), lambda: windows(2), 3)
    np.testing.assert_allclose(params, shared, rtol=1e-12)
    yield against_peer(f"{job}, two cores", two, "one core", one)


def figures():
    data, job = plants(500), "ACF, 2,500 rows, 3 inputs, 100 bootstrap draws, one core"
    with threadpool_limits(1):
        if find_spec("statspai"):
            ours, theirs, fit, coefs = best_in_turns(
                lambda: acf(data, 100), lambda: statspai_acf(data, 100), 3
            )
            np.testing.assert_allclose(fit.params, coefs[fit.params.index], atol=1e-7)
            figure = against_peer(job, ours, "StatsPAI", theirs)
        else:
            figure = Figure(job, seconds(best_time(lambda: acf(data, 100))[0]), "StatsPAI is not installed")
    yield figure

    large = plants(100_000, 10)
    yield Figure(
        "ACF, 1,000,000 rows, 3 inputs, no bootstrap", seconds(best_time(lambda: acf(large, 0), 1)[0])
    )
    peak = peak_gib("from speed_production import acf, plants; acf(plants(100_000, 10), 3)")
    yield Figure("ACF, 1,000,000 rows, with bootstrap draws: peak memory", f"{peak:.2f} GiB", "limit: 2 GiB")


if __name__ == "__main__":
    show(chain(figures(), window_figures()))
