import os
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import r_data

import paneltools as pt

# The fixture has 12 years and 12 regions. The test of that warning asks for it.
pytestmark = [
    pytest.mark.filterwarnings("error"),
    pytest.mark.filterwarnings("ignore:'(year|region)' has fewer than 15"),
]


def test_within_slopes_match_plm():
    fit = pt.feols("inv ~ value + capital | firm", r_data("plm", "Grunfeld"), entity="firm", cov="classical")
    assert_allclose(fit.params, [0.110123804121, 0.310065341300], rtol=1e-10)  # R plm 2.6.2, "within"
    assert_allclose(fit.std_errors, [0.011857, 0.017355], atol=5e-7)


@pytest.mark.parametrize(("cov", "theirs"), [("classical", "nonrobust"), ("robust", "HC1")])
@pytest.mark.parametrize("effects", ["", "firm", "firm + year + shift"])
def test_weighted_fit_matches_statsmodels_with_dummies(firms, effects, cov, theirs):
    import statsmodels.formula.api as smf

    dummies = "".join(f" + C({name})" for name in effects.split(" + ") if name)
    peer = smf.wls("y ~ x * w" + dummies, firms, weights=firms["size"]).fit(cov_type=theirs, use_t=True)
    fit = pt.feols(f"y ~ x * w | {effects or 0}", firms, cov=cov, weights="size")
    names = fit.params.index
    assert list(names) == ["Intercept"] * (not effects) + ["x", "w", "x:w"]
    assert_allclose(fit.params, peer.params[names], rtol=1e-9)
    assert_allclose(fit.cov, peer.cov_params().loc[names, names], rtol=1e-8)
    assert_allclose(fit.conf_int(), peer.conf_int().loc[names], rtol=1e-8)
    assert_allclose(fit.resids, peer.resid, atol=1e-9)
    assert_allclose(fit.rsquared, peer.rsquared, rtol=1e-10)


def test_clustering_without_effects_or_intercept_matches_statsmodels(firms):
    import statsmodels.formula.api as smf

    for formula in ("y ~ x + C(sector)", "y ~ x + C(sector) - 1"):
        peer = smf.ols(formula, firms).fit(cov_type="cluster", cov_kwds={"groups": firms.firm.to_numpy()})
        fit = pt.feols(formula, firms)
        assert_allclose(fit.params[peer.params.index], peer.params, rtol=1e-9)
        assert_allclose(fit.std_errors[peer.params.index], peer.bse, rtol=1e-9)


@pytest.mark.parametrize("weights", [None, "w"])
def test_rsquared_is_about_the_mean_even_without_a_constant(weights):
    x, noise, w = np.random.default_rng(0).uniform(1, 2, (3, 50))
    data = pd.DataFrame({"x": x, "y": 3 * x + noise, "w": w if weights else 1.0})
    fit = pt.feols("y ~ x - 1", data, cov="robust", weights=weights)
    total = data.w @ (data.y - np.average(data.y, weights=data.w)) ** 2
    assert_allclose(fit.rsquared, 1 - data.w @ fit.resids**2 / total, rtol=1e-10)


def test_known_slopes_are_recovered(firms):
    fit = pt.feols("y ~ x + w | firm + sector^year | p ~ z1 + z2", firms)
    assert (abs(fit.params - [2, 1, -0.5]) < 3 * fit.std_errors).all()


def test_order_labels_units_and_levels_do_not_matter(firms):
    spec = pt.feols("y ~ L(x) + w | firm + sector^year", cluster=["firm", "year"], entity="firm", time="year")
    other = firms.reset_index(drop=True).sample(frac=1, random_state=0)
    other = other.assign(firm="F" + other.firm.astype(str), x=other.x * 1e-9, w=other.w + 1e7, note=np.nan)
    before = other.convert_dtypes()
    given = before.copy()
    fit, clean = spec.fit(given), spec.fit(firms)
    assert_allclose(fit.params * [1e-9, 1], clean.params, rtol=1e-7)
    assert_allclose(fit.std_errors * [1e-9, 1], clean.std_errors, rtol=1e-7)
    pd.testing.assert_frame_equal(given, before)


def test_nesting_is_judged_from_the_data(firms):
    data = firms.assign(copy=firms.firm * 7)
    by_firm = pt.feols("y ~ x | firm + year", data)
    assert_allclose(pt.feols("y ~ x | copy + year", data).cov, by_firm.cov, rtol=1e-10)
    data.iloc[0, -1] = 7  # one row now crosses clusters, so the effect's 59 levels count
    ratio = pt.feols("y ~ x | copy + year", data).cov.iloc[0, 0] / by_firm.cov.iloc[0, 0]
    assert ratio == pytest.approx((len(data) - 13) / (len(data) - 72), rel=0.03)


def test_results_do_not_depend_on_the_hash_seed(firms, tmp_path):
    firms.assign(first=(2003 + firms.sector * 2).where(firms.sector < 3)).to_pickle(tmp_path / "firms.pkl")
    code = (
        "import pandas as pd, paneltools as pt; data = pd.read_pickle('firms.pkl');"
        "fits = [pt.feols('y ~ x * w | firm + sector^year + shift | p ~ z1 + z2', data, cluster=['firm', 'year']),"
        "pt.event_study('y ~ x | firm + year', data, cohort='first', method='imputation'),"
        "pt.local_projection('y ~ x * w | firm + year', data, shock='x')];"
        "print([(fit.tidy().to_dict(), fit.warnings) for fit in fits])"
    )
    outputs = {
        subprocess.run(
            [sys.executable, "-c", code],
            cwd=tmp_path,
            env=os.environ | {"PYTHONHASHSEED": seed},
            capture_output=True,
            check=True,
        ).stdout
        for seed in ("1", "2")
    }
    assert len(outputs) == 1


def test_driscoll_kraay_follows_the_calendar(firms):
    data = firms[firms.year != 2005].sample(frac=1, random_state=0)
    fit = pt.feols("y ~ x | firm", data, cov="driscoll_kraay", bandwidth=3)
    x = data.x - data.groupby(level="firm").x.transform("mean")
    sums = (x * fit.resids).groupby(level="year").sum()
    kernel = np.maximum(0, 1 - abs(np.subtract.outer(*[sums.index.to_numpy()] * 2)) / 4)
    factor = 11 / 10 * (len(data) - 1) / (len(data) - 61)
    assert_allclose(fit.cov.iloc[0, 0], factor * sums @ kernel @ sums / (x @ x) ** 2, rtol=1e-10)
    assert fit.df_resid == 10


@pytest.mark.parametrize("effects", ["firm + year", "firm + year + shift", "firm + shift + sector^year"])
@pytest.mark.parametrize("dtype", [float, np.float32])
def test_a_large_regressor_that_the_effects_absorb_is_dropped(firms, effects, dtype):
    data = firms.assign(age=(1e6 * (np.sin(firms.firm) + np.cos(firms.year))).astype(dtype))
    with pytest.warns(pt.PanelWarning, match="collinear.*'age'"):
        fit = pt.feols(f"y ~ age + x | {effects}", data)
    assert fit.collinear == ("age",)
    assert_allclose(fit.cov, pt.feols(f"y ~ x | {effects}", data).cov, rtol=1e-9)


def test_the_later_of_collinear_terms_and_constants_are_dropped(firms):
    with pytest.warns(pt.PanelWarning, match="collinear"):
        fit = pt.feols("y ~ x + w + I(x - 2 * w) + tenth", firms.assign(tenth=0.1))
    assert fit.collinear == ("I(x - 2 * w)", "tenth")
    assert "collinear" in str(fit)


def test_a_chain_of_singletons_is_dropped_and_counted(firms):
    chain = pd.DataFrame({"firm": [100, 100, 101, 101, 102], "year": [2000, 1, 1, 2, 2], "x": 1.0, "y": 0.0})
    data = pd.concat([firms, chain], ignore_index=True)
    fit = pt.feols("y ~ x | firm + year", data, entity="firm")
    assert fit.dropped.to_dict() == {"singletons": 5}
    assert (fit.nobs, fit.nentities) == (len(firms), 60)
    assert_allclose(fit.cov, pt.feols("y ~ x | firm + year", firms).cov, rtol=1e-10)
    kept = pt.feols("y ~ x | firm + year", data, entity="firm", singletons="keep")
    assert kept.nobs == len(data)
    assert_allclose(kept.params, fit.params, rtol=1e-10)


def test_every_lost_row_is_counted(firms):
    data = firms.astype({"sector": float, "region": float})
    for row, name in enumerate(["y", "x", "sector", "region", "size"]):
        data.loc[data.index[20 * row], name] = np.nan
    data.loc[data.index[200], "size"] = 0
    fit = pt.feols("y ~ x | firm + sector^year", data, cluster="region", weights="size")
    assert fit.dropped.to_dict() == {"missing values": 5, "zero weight": 1}
    assert fit.nobs == fit.resids.count() == len(data) - 6


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y ~ x | firm", {"cluster": "sector"}, "fewer than 15 clusters"),
        ("y ~ I(1 * (firm == 3) * (year > 2005)) | firm + year", {}, "Only one cluster"),
        ("y ~ x + C(year) | firm", {"cov": "driscoll_kraay"}, "period dummies"),
        ("y ~ I(2 * y) | firm", {}, "exactly"),
    ],
)
def test_doubtful_errors_warn(firms, formula, options, words):
    with pytest.warns(pt.PanelWarning, match=words):
        pt.feols(formula, firms, **options)


def test_an_indefinite_two_way_covariance_is_repaired(firms):
    with pytest.warns(pt.PanelWarning) as caught:
        fit = pt.feols("y ~ x + C(year) | firm", firms, cluster=["firm", "year"])
    assert any("negative eigenvalues" in str(one.message) for one in caught)
    assert np.linalg.eigvalsh(fit.cov).min() > -1e-12


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y ~ x | frim", {}, "Did you mean 'firm'"),
        ("y ~ x | firm | year", {}, "repeated part"),
        ("y ~ x | firm*year", {}, "sector\\^year"),
        ("y ~ x | firm[year]^sector", {}, r"firm\[year\]"),
        ("y ~ x | firm^year", {}, "singletons"),
        ("y ~ L(x, 20) | firm", {}, "Every row lacks 'L20.x'.*12 distinct periods"),
        ("y ~ I(1 / (0 * x))", {}, "infinite"),
        ("y ~ x", {"weights": "x"}, "negative"),
        ("y ~ x", {"weights": [1, 2]}, "name of a column"),
        ("y ~ x", {"cov": "hc1"}, "'robust'"),
        ("y ~ x", {"cov": "robust", "cluster": "firm"}, "no meaning"),
        ("y ~ x", {"cluster": ["firm", "year", "sector"]}, "one or two"),
        ("y ~ x", {"bandwidth": 2}, "driscoll_kraay"),
        ("y ~ x", {"cluster": "one"}, "one value"),
    ],
)
def test_bad_input_is_refused(firms, formula, options, words):
    with pytest.raises(pt.PanelError, match=words):
        pt.feols(formula, firms.assign(one=1), **options)


def test_a_cross_section_needs_no_entity_unless_it_clusters(firms):
    plain = firms.reset_index(drop=True)
    assert "Entities" not in str(pt.feols("y ~ x | sector", plain, cov="robust"))
    with pytest.raises(pt.PanelError, match="entity.*time"):
        pt.feols("y ~ x | sector", plain)


def test_effects_may_be_expressions_and_stand_alone(firms):
    fit = pt.feols("y ~ 1 | L(sector)^I(year > 2005)", firms)
    used = firms[fit.resids.notna()]
    means = used.groupby([used.sector, used.year > 2005]).y.transform("mean")
    assert_allclose(fit.resids.dropna(), used.y - means, atol=1e-12)
    assert fit.params.empty and "R-squared" in str(fit)


def test_quick_refits_pickles_bootstraps_and_splits_agree_with_fits(firms):
    spec = pt.feols("y ~ x + w | firm + year | p ~ z1", weights="size")
    like = pickle.loads(pickle.dumps(spec.fit(firms)))
    part = firms[firms.sector < 2]
    assert like.spec == spec and hash(like.spec) == hash(spec)
    assert_allclose(spec._point_estimates(spec._prepare(spec._panel(part)), like), spec.fit(part).params)
    assert_allclose(pt.bootstrap(spec, firms, draws=150).std_errors, like.std_errors, rtol=0.25)
    groups = pt.split(spec, firms.assign(early=firms.sector < 2), by="early")
    assert_allclose(groups[True].params, spec.fit(part).params)


def test_the_adjusted_rsquared_is_that_of_explicit_dummies(firms):
    from statsmodels.formula.api import ols

    expected = ols("y ~ x + C(firm) + C(year) + C(firm):w", firms).fit().rsquared_adj
    assert pt.feols("y ~ x | firm[w] + year", firms).rsquared_adj == pytest.approx(expected)
