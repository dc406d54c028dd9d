"""Size and coverage, in simulated data, with few clusters, with weak instruments, and of fepois.

Name the studies to run, as in `python study_regression_inference.py poisson`; by default all.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import paneltools as pt


def few_clusters(rng):
    """Ten clusters of 5 to 160 rows; half of the variance of x and of u is common. Whether each test rejects."""
    cluster = np.repeat(np.arange(10), np.geomspace(5, 160, 10).round().astype(int))
    x, y = rng.normal(size=(2, 10))[:, cluster] + rng.normal(size=(2, len(cluster)))
    data = pd.DataFrame({"g": cluster, "x": x, "y": y})
    plain, jackknife = (pt.feols("y ~ x", data, cov=cov, cluster="g") for cov in ("cluster", "jackknife"))
    return {
        "clustered t rejects": plain.pvalues["x"] <= 0.05,
        "jackknife rejects": jackknife.pvalues["x"] <= 0.05,
        "wild bootstrap rejects": plain.wild_bootstrap("x").pvalue <= 0.05,
    }


def cluster_counts(rng):
    """The same design with more clusters, equal or of 5 to 160 rows. Whether the clustered t rejects."""
    rejects = {}
    for count in (10, 15, 30):
        for name, sizes in (("equal", np.full(count, 20)), ("unequal", np.geomspace(5, 160, count).round())):
            cluster = np.repeat(np.arange(count), sizes.astype(int))
            x, y = rng.normal(size=(2, count))[:, cluster] + rng.normal(size=(2, len(cluster)))
            fit = pt.feols("y ~ x", pd.DataFrame({"g": cluster, "x": x, "y": y}), cluster="g")
            label = f"{count} {name}, which count as {sizes.sum() ** 2 / (sizes @ sizes):.1f}"
            rejects[label] = fit.pvalues["x"] <= 0.05
    return rejects


def weak_instrument(rng):
    """100 firms for 5 years; the two errors are correlated 0.9, and the true slope is 1."""
    firm = np.repeat(np.arange(100), 5)
    z, first, other = rng.normal(size=(3, 500))
    p = 0.05 * z + first + rng.normal(size=100)[firm]
    data = pd.DataFrame({"firm": firm, "z": z, "p": p, "y": p + 0.9 * first + np.sqrt(0.19) * other})
    fit = pt.feols("y ~ 1 | firm | p ~ z", data, cluster="firm")
    return {
        "first-stage F": fit.first_stage_tests.loc["p", "f"],
        "t interval covers": covers(fit, "p", 1),
        "Anderson-Rubin set covers": any(low <= 1 <= high for low, high in fit.anderson_rubin().intervals),
    }


def poisson(rng):
    """500 firms for 8 years; y is its mean times a lognormal error whose variance moves with x. The slope is 1."""
    firm, year = np.repeat(np.arange(500), 8), np.tile(np.arange(8), 500)
    level = 0.5 * rng.normal(size=500)[firm]
    x = 0.5 * (level + rng.normal(size=4000))
    variance = np.log1p(0.5 * np.exp(-x))
    y = np.exp(x + level + year / 10 + np.sqrt(variance) * rng.normal(size=4000) - variance / 2)
    data = pd.DataFrame({"firm": firm, "year": year, "x": x, "y": y}).set_index(["firm", "year"])
    logs, fit = pt.feols("log(y) ~ x | firm + year", data), pt.fepois("y ~ x | firm + year", data)
    return {
        "bias of feols on log y": logs.params["x"] - 1,
        "bias of fepois": fit.params["x"] - 1,
        "fepois covers": covers(fit, "x", 1),
    }


def covers(fit, term, truth):
    lower, upper = fit.conf_int().loc[term]
    return lower <= truth <= upper


if __name__ == "__main__":
    warnings.simplefilter("ignore", pt.PanelWarning)
    for study in (few_clusters, cluster_counts, weak_instrument, poisson):
        if study.__name__ not in (sys.argv[1:] or [study.__name__]):
            continue
        generator = np.random.default_rng(0)
        means = pd.DataFrame([study(generator) for _ in range(1500)]).mean()
        print(f"{study.__name__}, means over 1,500 samples\n{means.round(3).to_string()}\n", flush=True)
