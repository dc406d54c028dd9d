"""One specification of each estimator, and a simulated panel that all of them can be fitted to."""

import functools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import paneltools as pt
from paneltools.structural import indirect_inference

KEYS = {"entity": "firm", "time": "year"}
FIRMS, YEARS = 240, 7


def simulate_x(params, rng):
    index = pd.MultiIndex.from_product([range(FIRMS), range(YEARS)], names=["firm", "year"])
    return pd.DataFrame({"x": params["sd"] * rng.normal(size=len(index))}, index)


def staggered(method):
    return pt.event_study("y ~ x | firm + year", cohort="cohort", method=method, window=(-2, 2), **KEYS)


# Each uses the column x.
SPECS = {
    "dpgmm": pt.dpgmm("y ~ L(y) + x | gmm(y, 2:3) + iv(x)", system=True, **KEYS),
    "dpgmm_cue": pt.dpgmm("y ~ L(y) + x | gmm(y, 2:3) + iv(x)", steps="cue", collapse=True, **KEYS),
    "dpgmm_nonlinear": pt.dpgmm("y ~ L(y) + x | gmm(y, 2:3) + iv(x)", nonlinear=True, **KEYS),
    "dpbc": pt.dpbc("y ~ L(y) + x", **KEYS),
    "pvar": pt.pvar("y ~ x", instrument_lags=(2, 3), **KEYS),
    "within_var": pt.pvar("y ~ x", estimator="within", **KEYS),
    "mean_group_var": pt.pvar("x", estimator="mean_group", correction=None, time_effects=False, **KEYS),
    "stata_pvar": pt.stata_pvar("y + x", transform="fd", vce="cluster", **KEYS),
    "threshold_var": pt.threshold_var("y + x", threshold="x", **KEYS),
    "feols": pt.feols("y ~ L(x) | firm + year", **KEYS),
    "feols_iv": pt.feols("y ~ 1 | firm | x ~ L(x)", cov="driscoll_kraay", **KEYS),
    "feols_slopes": pt.feols("y ~ x | firm[year] + year", cov="jackknife", **KEYS),
    "fepois": pt.fepois("sales ~ x | firm + year", **KEYS),
    "random_effects": pt.random_effects("y ~ x", mundlak=True, **KEYS),
    "between": pt.between("y ~ x", **KEYS),
    "mean_group": pt.mean_group("y ~ x", cce=True, **KEYS),
    "panel_ardl": pt.panel_ardl("y ~ x", order=(1, 0), **KEYS),
    "threshold_regression": pt.threshold_regression(
        "y ~ x | firm", threshold="k", varying="x", draws=0, **KEYS
    ),
    "fe_ar1": pt.fe_ar1("y ~ x", **KEYS),
    **{name: staggered(name) for name in ("twfe", "sun_abraham", "imputation", "callaway_santanna")},
    "switchers": pt.event_study("I(y + x) ~ 1 | firm + year", cohort="cohort", method="switchers", **KEYS),
    "lp_did": staggered("lp_did"),
    "debiased": pt.local_projection("y ~ x | firm", shock="x", horizons=range(2), debias=True, **KEYS),
    "local_projection": pt.local_projection("y ~ x | firm", shock="x", horizons=range(3), **KEYS),
    "prodfn": pt.prodfn("y ~ x + k", state="k", proxy="m", method="lp", bootstrap=0, **KEYS),
    "prodfn_acf": pt.prodfn(
        "y ~ x + k", state=["x", "k"], proxy="m", time_effects=True, cov="analytic", **KEYS
    ),
    "heckman": pt.heckman("y ~ x", selection="works ~ x + k", **KEYS),
    "profit_function": pt.profit_function(
        revenue="sales", cost="cost", capital="capital", shifters=["x"], exit=None, bootstrap=0, **KEYS
    ),
    "indirect_inference": indirect_inference(
        simulate_x,
        auxiliary=[pt.feols(f"{y} ~ 1", cov="robust") for y in ("x", "I(x**2)")],
        estimate={"sd": (0.1, 5)},
        simulations=1,
        starts=1,
        moment_cov=np.eye(2) / 100,
        **KEYS,
    ),
}
every_estimator = pytest.mark.parametrize("name", SPECS)


def every_estimator_but(*names):
    return pytest.mark.parametrize("name", [name for name in SPECS if name not in names])


@functools.cache
def panel():
    rng = np.random.default_rng(0)
    shocks = rng.normal(size=(5, FIRMS, YEARS))
    for year in range(1, YEARS):
        shocks[:3, :, year] += 0.6 * shocks[:3, :, year - 1]
    x, k, omega, noise, choice = shocks.reshape(5, -1)
    firm, y = np.arange(FIRMS).repeat(YEARS), 0.5 * x + 0.4 * k + 0.5 * omega + 0.2 * noise
    sales = np.exp(y - 0.2 * noise)
    columns = {"firm": firm, "year": np.tile(np.arange(2000, 2000 + YEARS), FIRMS), "y": y, "x": x, "k": k}
    columns |= {
        "m": omega + 0.5 * k,
        "works": (k + choice > 0) * 1.0,
        "cohort": np.array([2003, 2005, np.nan])[firm % 3],
    }
    return pd.DataFrame(
        columns
        | {
            "sales": sales,
            "cost": 0.8 * sales * np.exp(0.01 * choice),
            "capital": np.exp(k),
            "half": firm // (FIRMS // 2),
        }
    )


@functools.cache
def clean_fit(name):
    return SPECS[name].fit(panel())


def assert_same(fit, expected):
    assert_allclose(fit.tidy()[["estimate", "se"]], expected.tidy()[["estimate", "se"]], rtol=1e-5, atol=1e-7)
    assert fit.nobs == expected.nobs
