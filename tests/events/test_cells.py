"""Averages by cohort and period, and the sums by cell behind Sun-Abraham and imputation."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from estimators import KEYS
from numpy.testing import assert_allclose
from support import r_data

import paneltools as pt
from paneltools.events import cells, influence

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::paneltools.PanelWarning")
BY_CELL = ["sun_abraham", "imputation", "callaway_santanna", "switchers"]


def study(data, method, formula="y ~ 1 | firm + year", **options):
    return pt.event_study(formula, data, cohort="first", method=method, **options, **KEYS)


@pytest.mark.parametrize("method", BY_CELL)
def test_aggregates_recover_the_mean_effects_by_cohort_and_period(staggered, method):
    data = staggered(noise=1e-4).reset_index(drop=True)
    fit, treated = study(data, method, weights="size"), data[data.effect > 0].eval("total = effect * size")
    for by, column in (("cohort", "first"), ("calendar", "year")):
        sums = treated.groupby(column)[["total", "size"]].sum()
        assert list(fit.aggregate(by).index) == list(sums.index)
        assert_allclose(fit.aggregate(by)["estimate"], sums["total"] / sums["size"], atol=1e-3)


@pytest.mark.parametrize("method", BY_CELL)
def test_with_one_cohort_the_aggregates_are_the_att_and_the_effects(staggered, method):
    data = staggered().query("first != 2003 and first != 2007").reset_index(drop=True)
    data["year"] = pd.PeriodIndex(data.year.astype(str), freq="Y")
    fit = study(data, method)
    assert_allclose(fit.aggregate("calendar", level=0.9), fit.bands(0.9).loc[0:])
    assert_allclose(fit.aggregate("cohort").iloc[0, :2], [fit.att.estimate, fit.att.se])
    assert list(fit.aggregate("cohort").index) == [pd.Period("2005", "Y")]


def test_sun_abrahams_cohorts_match_fixest():
    data = r_data("causaldata", "castle")[["sid", "year", "post", "l_homicide"]]
    options = {"treatment": "post", "method": "sun_abraham", "entity": "sid", "time": "year"}
    found = pt.event_study("l_homicide ~ 1 | sid + year", data, **options).aggregate("cohort")
    theirs = [[0.2560162064, 0.03471226306], [0.002438572669, 0.03668813442]]  # R fixest 0.14.2
    assert_allclose(found.iloc[:2, :2], theirs, atol=1e-7)


@pytest.mark.parametrize("method", ["twfe", "lp_did"])
def test_methods_that_pool_the_cohorts_have_no_aggregates(staggered, method):
    fit = study(staggered(), method)
    for by, words in (("cohort", "pools the cohorts"), ("year", "'calendar'")):
        with pytest.raises(pt.PanelError, match=words):
            fit.aggregate(by)


@pytest.mark.parametrize("effects", ["firm + sector^year", "firm[z] + year"])
@pytest.mark.parametrize(
    "errors",
    [
        {"cluster": "sector^block"},
        {"cluster": ["firm", "year"]},
        *({"cov": cov} for cov in ("robust", "classical", "driscoll_kraay")),
    ],
)
def test_sun_abraham_in_batches_is_the_regression_on_all_its_dummies(staggered, monkeypatch, effects, errors):
    for module in (cells, influence):
        monkeypatch.setattr(module, "BATCH", 500)
    data = (
        staggered().sample(frac=0.85, random_state=0).assign(block=lambda d: d.firm % 7, z=lambda d: d.x**2)
    )
    times = data.year - data["first"]
    sizes = data["size"][times != -1].groupby([data["first"], times]).sum()
    dummies = {f"c{at}": 1 * ((data["first"] == g) & (times == e)) for at, (g, e) in enumerate(sizes.index)}
    formula = f"y ~ {' + '.join(dummies)} + x | {effects}"
    full = pt.feols(formula, data.assign(**dummies), weights="size", **errors, **KEYS)
    fit = study(data, "sun_abraham", f"y ~ x | {effects}", weights="size", **errors)
    shares = np.r_[sizes * (sizes.index.get_level_values(1) >= 0), 0]
    shares /= shares.sum()
    assert_allclose([fit.att.estimate, fit.att.se**2], [shares @ full.params, shares @ full.cov @ shares])
    assert_allclose(fit.tidy().loc["x"], full.tidy().loc["x"])
    assert_allclose(fit.resids, full.resids, atol=1e-9)


def test_sun_abraham_never_holds_a_column_for_each_cell():
    firm, year = np.indices((2000, 20)).reshape(2, -1)
    y = np.random.default_rng(0).normal(size=len(firm))
    data = pd.DataFrame({"firm": firm, "year": year, "first": 5 + firm % 16, "y": y})
    tracemalloc.start()
    study(data, "sun_abraham")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.4 * 8 * 15 * 19 * len(data)


def test_a_dependence_among_large_and_tiny_cells_is_found():
    firm, year = np.indices((20_000, 6)).reshape(2, -1)
    first = np.where(firm == 0, 4, np.where(firm % 2, 3, np.nan))
    y = np.random.default_rng(0).normal(size=len(firm))
    data = pd.DataFrame({"firm": firm, "year": year, "first": first, "y": y, "group": firm % 2})
    fit = study(data, "sun_abraham", "y ~ group:year | firm + year")
    assert list(fit.aggregate("cohort").index) == [4]


def test_imputation_absorbs_slopes_as_it_fits_them_among_the_controls(staggered):
    data = staggered(30).query("firm > 5 or year > 2001")
    data = data.assign(y=data.y + data.trait * data.year)
    absorbed = study(data, "imputation", "y ~ x | firm[year] + year", weights="size")
    explicit = study(data, "imputation", "y ~ x + C(firm):year | firm + year", weights="size")
    assert absorbed.dropped["cannot be imputed"] == explicit.dropped["cannot be imputed"] > 0
    assert_allclose(absorbed.effects.loc[0:], explicit.effects.loc[0:], rtol=1e-6)


@pytest.mark.parametrize("method", ["twfe", "lp_did", *BY_CELL])
def test_slopes_crossed_clusters_and_the_jackknife_work_or_are_refused_by_name(staggered, method):
    data = staggered().assign(block=lambda d: d.firm % 7, both=lambda d: d.firm % 21)
    assert_allclose(
        study(data, method, cluster="sector^block").tidy(), study(data, method, cluster="both").tidy()
    )
    if method in ("twfe", "sun_abraham", "imputation"):
        absorbed = study(data, method, "y ~ 1 | firm + year + sector[[x]]")
        explicit = study(data, method, "y ~ C(sector):x | firm + year")
        assert_allclose(absorbed.effects, explicit.effects, atol=1e-9)
    else:
        with pytest.raises(pt.PanelError, match=r"sector\[\[x\]\]"):
            study(data, method, "y ~ 1 | firm + year + sector[[x]]")
    if method in BY_CELL:
        with pytest.raises(pt.PanelError, match="jackknife"):
            study(data, method, cov="jackknife")
        return
    fit = study(data, method, cov="jackknife", cluster="block")
    changes = [
        study(data[data.block != one], method).effects.estimate - fit.effects.estimate for one in range(7)
    ]
    assert_allclose(fit.effects["se"], np.sqrt(6 / 7 * np.square(changes).sum(axis=0)))
