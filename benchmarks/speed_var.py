"""The paper-size panel VAR against gretl, and the cost of its bootstrap. All data is simulated."""

import numpy as np
import pandas as pd
import peers
from harness import Figure, against_peer, best_in_turns, best_time, seconds, show, timed
from numpy.testing import assert_allclose
from scipy import signal
from threadpoolctl import threadpool_limits

import paneltools as pt
from paneltools.var.dynamics import Request
from paneltools.var.rotations import Rotations


def paper_job(data):
    fit = pt.pvar("ik ~ cfk + duc + ds", data, lags=3, exog=["duc", "ds"])
    return fit, fit.irf(draws=1000)


def long_panel_figures(firms):
    index = pd.MultiIndex.from_product([range(30), range(120)], names=["country", "quarter"])
    values = signal.lfilter([1], [1, -0.7], np.random.default_rng(0).normal(size=(30, 120, 4)), axis=1)
    data, spec = (
        pd.DataFrame(values.reshape(-1, 4), index, list("abcd")),
        pt.pvar("a + b + c + d", lags=4, estimator="within"),
    )
    within, paper_time, *_ = best_in_turns(
        lambda: spec.fit(data).irf(draws=1000), lambda: paper_job(firms), 7
    )
    name = "pvar, within: 30 countries, 120 quarters, 4 variables, 4 lags, with bands from 1,000 draws"
    yield Figure(
        name, seconds(within), f"the GMM job: {seconds(paper_time)}", f"{within / paper_time:.2f} of the time"
    )

    fit = spec.fit(data)
    signs = pt.Signs({"one": dict.fromkeys("abc", "+"), "two": {"a": "+", "d": "-", "b": "-"}})
    ordered, rotated, *_ = best_in_turns(fit.irf, lambda: fit.irf(identify=signs), 7)
    kept, tries = Rotations(fit.system._dynamics, signs, 0).at_estimate(
        fit.system._point(Request(horizon=0)).values, 20_000
    )
    name = f"Its bands under Signs, 1,000 rotations, {len(kept) / tries:.0%} of those tried"
    yield Figure(
        name, seconds(rotated), f"Cholesky: {seconds(ordered)}", f"{rotated / ordered:.1f} times the time"
    )


def bootstrap_figures(data, firms):
    spec = pt.pvar("ds + cfk + ik")
    with threadpool_limits(1):
        one_fit, fit = best_time(lambda: spec.fit(data), 10)

    def cost(jobs):
        fit.irf(bands="bootstrap", draws=10, n_jobs=jobs, progress=False)  # starts the workers
        return timed(lambda: fit.irf(bands="bootstrap", draws=500, n_jobs=jobs, progress=False))[0]

    fits, one, two = 500 * one_fit, cost(1), cost(2)
    name = f"pvar: 500 bootstrap draws, 3 variables, {firms:,} firms, one core"
    yield Figure(name, seconds(one), f"500 times a fit: {seconds(fits)}", f"{one / fits:.2f} of the time")
    yield against_peer("The same, two cores", two, "one core", one)


def figures():
    data = pt.datasets.investment_panel()
    name = "pvar: 6,408 firms, 10 years, 3 lags, 2 equations, with bands from 1,000 draws"
    ours, (fit, _) = best_time(lambda: paper_job(data), 15)
    if peers.has_gretl():
        shared = "duc(0 to -3) ds(0 to -3) ; GMM(ik,2,99) GMM(cfk,2,99) GMM(duc,2,99) GMM(ds,2,99)"
        commands = [
            f"dpanel 3 ; {dependent} {other} {shared} --two-step --time-dummies"
            for dependent, other in [("ik", "cfk(0 to -3)"), ("cfk", "ik(-1 to -3)")]
        ]
        theirs, their_coefs = peers.gretl(data.drop(columns="rating").reset_index(), commands)
        slopes = fit.params[~fit.params.index.get_level_values("term").str.startswith("year")].to_numpy()
        assert_allclose(np.abs(slopes[:, None] - their_coefs).min(axis=1), 0, atol=1e-8)
        yield against_peer(name, ours, "gretl, estimates only", theirs)
    else:
        yield Figure(name, seconds(ours))
    yield from long_panel_figures(data)

    for firms in (738, 6408):
        yield from bootstrap_figures(pt.datasets.investment_panel(firms), firms)


if __name__ == "__main__":
    show(figures())
