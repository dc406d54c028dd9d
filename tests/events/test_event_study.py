import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import r_data

import paneltools as pt

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::paneltools.PanelWarning")
ROBUST = ["sun_abraham", "imputation", "callaway_santanna"]
METHODS = ["twfe", *ROBUST]


def study(data, method, formula="y ~ 1 | firm + year", **options):
    return pt.event_study(formula, data, cohort="first", method=method, entity="firm", time="year", **options)


@pytest.mark.parametrize("method", ROBUST)
def test_robust_methods_recover_the_effects_with_shares_taken_at_each_event_time(staggered, method):
    data = staggered(noise=1e-4)
    data = data[(np.arange(len(data)) % 7 > 0) | (data.year == data["first"] - 1)]
    fit = study(data, method, weights="size", window=(-3, 2))
    treated = data[data.year >= data["first"]]
    by_time = treated.groupby(treated.year - treated["first"])
    truth = [np.average(group.effect, weights=group["size"]) for _, group in by_time]
    assert list(fit.effects.index) == [-3, -2, -1, 0, 1, 2]
    assert_allclose(fit.effects["estimate"], [0, 0, 0, *truth[:3]], atol=1e-3)
    assert_allclose(fit.att.estimate, np.average(treated.effect, weights=treated["size"]), atol=1e-3)
    assert fit.warnings == ()
    assert fit.pretrend.df == (3 if method == "imputation" else 2)


def test_castle_doctrine_laws_match_pyfixest_and_statspai():
    data = r_data("causaldata", "castle")[["sid", "year", "post", "l_homicide", "poverty"]]
    data = data.rename(columns={"sid": "firm", "l_homicide": "y"})
    data["first"] = data.firm.map(data[data.post == 1].groupby("firm").year.min())
    data["poverty"] = data.groupby("firm").poverty.transform("first")
    saturated = [[0.0143337506, 0.0563029185], [0.0146215663, 0.0414390896]]  # pyfixest 0.60.0
    assert_allclose(study(data, "sun_abraham").effects.loc[0:1, ["estimate", "se"]], saturated, atol=1e-9)
    for fit, theirs in (  # StatsPAI 1.40.2
        (study(data, "imputation"), [0.0668998376, 0.0566935508]),
        (study(data, "callaway_santanna"), [0.0194028080, 0.0383886467]),
        (study(data, "callaway_santanna", "y ~ poverty", control="not_yet"), [-0.0043141767, 0.0474831583]),
    ):
        assert_allclose([fit.att.estimate, fit.att.se], theirs, atol=1e-9)


def test_twfe_is_biased_there_and_says_so(staggered):
    with pytest.warns(pt.PanelWarning, match="biased if effects are heterogeneous"):
        fit = study(staggered(noise=1e-4), "twfe")
    assert fit.effects.loc[:-2, "estimate"].abs().max() > 0.1


def test_a_common_date_matches_statsmodels(staggered):
    import statsmodels.formula.api as smf

    data = staggered(40)
    fit = pt.event_study(
        "y ~ x | firm + year", data, exposure="trait", event=2005, reference=-2, cov="robust"
    )
    years = [year for year in range(2001, 2009) if year != 2003]
    terms = " + ".join(f"I(trait * (year == {year}))" for year in years)
    peer = smf.ols(f"y ~ C(firm) + C(year) + x + {terms}", data).fit(cov_type="HC1", use_t=True)
    assert_allclose(fit.effects.drop(index=-2)[["lower", "upper"]], peer.conf_int().iloc[-7:], rtol=1e-8)
    assert_allclose(fit.conf_int().loc["x"], peer.conf_int().loc["x"], rtol=1e-8)
    assert_allclose(fit.att.estimate, peer.params.iloc[-4:].mean(), rtol=1e-8)
    assert (fit.effects.loc[-2] == 0).all()


def test_sun_abraham_uses_the_full_covariance_of_its_cells(staggered):
    data = staggered()
    cells = [
        f"I(1 * (g == {g}) * (year == {t}))"
        for g in (2003, 2005, 2007)
        for t in range(2001, 2009)
        if t != g - 1
    ]
    full = pt.feols(f"y ~ {' + '.join(cells)} | firm + year", data.assign(g=data["first"].fillna(0)))
    sizes = data["first"].value_counts()
    shares = pd.Series(
        {f"I(1 * (g == {g:.0f}) * (year == {g:.0f}))": n / sizes.sum() for g, n in sizes.items()}
    )
    variance = shares @ full.cov.loc[shares.index, shares.index] @ shares
    assert_allclose(study(data, "sun_abraham").effects.loc[0, "se"], np.sqrt(variance), rtol=1e-9)


def test_imputation_matches_its_formulas_with_weights_controls_and_gaps(staggered):
    data = staggered(40).query("(firm * 3 + year) % 11 > 0")
    data = data.assign(size=data["size"] * (1 + data.year % 3), cell=data.sector * 10_000 + data.year)
    fit = study(data, "imputation", "y ~ x | firm + sector^year", weights="size")
    z = np.c_[data.x, pd.get_dummies(data.firm), pd.get_dummies(data.cell)].astype(float)
    post, w, y = (data.year >= data["first"]).to_numpy(), data["size"].to_numpy(), data.y.to_numpy()
    fitted = np.linalg.pinv((z[~post].T * w[~post]) @ z[~post], 1e-10) @ z[~post].T * w[~post]
    u, v = y - z @ fitted @ y[~post], w * post / (w @ post)
    v[~post] = -v[post] @ z[post] @ fitted
    estimate, cells = v @ u, pd.factorize(data["first"][post] * 10_000 + data.year[post])[0]
    u[post] -= (np.bincount(cells, v[post] ** 2 * u[post]) / np.bincount(cells, v[post] ** 2))[cells]
    assert_allclose([fit.att.estimate, fit.att.se], [estimate, np.linalg.norm(np.bincount(data.firm, v * u))])
    assert_allclose(fit.params, (fitted @ y[~post])[:1])


def test_imputation_estimates_every_lead_of_the_window_that_the_effects_leave_free(staggered):
    data = staggered()
    leads = " + ".join(f"I(1 * (e == {lead}))" for lead in range(-6, 0))
    untreated = data.assign(e=(data.year - data["first"]).fillna(-99)).query("e < 0")
    peer = pt.feols(f"y ~ {leads} | sector + year", untreated, singletons="keep")
    fit = study(data, "imputation", "y ~ 1 | sector + year", window=(-6, 2))
    assert_allclose(fit.effects.loc[:-1, ["estimate", "se"]], peer.tidy()[["estimate", "se"]], rtol=1e-9)
    within, unlimited = study(data, "imputation", window=(-6, 9)), study(data, "imputation")
    assert_allclose(within.effects, unlimited.effects, rtol=1e-9)
    assert within.warnings == ()


def test_covariates_that_set_some_controls_apart_leave_those_out(staggered):
    data = staggered()
    data["apart"] = 1.0 * (data["first"].isna() & (data.sector == 0))
    fit = study(data, "callaway_santanna", "y ~ apart")
    assert_allclose(fit.effects, study(data[data.apart == 0], "callaway_santanna").effects, atol=1e-8)
    assert fit.warnings == ()


def test_callaway_santannas_influence_is_the_derivative_in_each_weight(staggered):
    data = staggered(50).query("year < 2007 and (firm * 3 + year) % 17 > 0")

    def fit(size):
        return study(
            data.assign(size=size), "callaway_santanna", "y ~ trait", weights="size", control="not_yet"
        )

    base = fit(data["size"]).tidy()
    nudged = [fit(data["size"] * (1 + 1e-6 * (data.firm == firm))).tidy()["estimate"] for firm in range(50)]
    assert_allclose(
        base["se"], np.linalg.norm(np.array(nudged) - base["estimate"].to_numpy(), axis=0) / 1e-6, 1e-4
    )


def test_covariates_remove_trends_that_differ_by_them(staggered):
    data = staggered(300, noise=1e-4)
    data["trait"] += 0.5 * data["first"].notna()
    data["y"] += data.trait * data.year
    truth = data.effect[data.effect > 0].mean()
    assert study(data, "callaway_santanna", "y ~ trait").att.estimate == pytest.approx(truth, abs=1e-3)
    assert abs(study(data, "callaway_santanna").att.estimate - truth) > 0.5


def test_the_methods_agree_where_theory_says_so(staggered):
    data = staggered()
    estimates = [study(data, method, reference=-2).effects["estimate"] for method in ROBUST[::2]]
    assert_allclose(*estimates, atol=1e-10)
    data["treated"] = data["first"].notna()
    common = [
        pt.event_study(
            "y ~ 1 | firm + year", data, exposure="treated", event=2002, method=method
        ).att.estimate
        for method in METHODS
    ]
    assert_allclose(common, common[0])


@pytest.mark.parametrize("method", METHODS)
def test_the_same_panel_held_another_way_gives_the_same_result(staggered, method):
    data = staggered().reset_index(drop=True)
    gone = data.index % 37 == 5
    clean = study(data[~gone], method, "y ~ x | firm + year")
    emptied = data.assign(y=data.y.mask(gone), first=data["first"].mask(gone), note=np.nan)

    def dates(years):
        return pd.to_datetime(
            years.astype("Int64").astype(str) + "-12-31", errors="coerce", format="%Y-%m-%d"
        )

    for other in (
        emptied.sample(frac=1, random_state=0).assign(firm=lambda d: "F" + d.firm.astype(str)),
        emptied.convert_dtypes(),
        emptied.assign(year=dates(data.year), first=dates(data["first"])),
        emptied.assign(year=dates(data.year)),
        emptied.assign(year=data.year.astype(float), first=data["first"].fillna(9999)),
        emptied.assign(first=data["first"].fillna(np.inf), x=data.x * 1e9),
    ):
        fit = study(other, method, "y ~ x | firm + year")
        assert_allclose(fit.effects, clean.effects, atol=1e-8)
        assert fit.nobs == clean.nobs == fit.resids.count() == len(other) - fit.dropped.sum()


@pytest.mark.parametrize("method", METHODS)
def test_the_never_treated_are_kept_and_the_always_treated_are_never_controls(staggered, method):
    data = staggered()
    early = data.firm < 10
    with pytest.warns(pt.PanelWarning, match="10 of the entities are always treated"):
        fit = study(data.assign(first=data["first"].mask(early, 1995 + 6 * (data.firm % 2))), method)
    assert fit.dropped.to_dict() == {"always treated": 80} and fit.nentities == 110
    assert_allclose(fit.effects, study(data[~early], method).effects)


def test_without_never_treated_entities_only_what_is_identified_is_reported(staggered):
    data = staggered(noise=1e-4).dropna()
    truth = data.effect[(data.effect > 0) & (data.year < 2007)].mean()
    for method in ROBUST:
        fit = study(data, method, **({"control": "not_yet"} if method == "callaway_santanna" else {}))
        assert fit.att.estimate == pytest.approx(truth, abs=1e-3)
        assert fit.dropped.sum() == (data.year >= 2007).sum()
    for method, words in (("twfe", "window="), ("callaway_santanna", "not_yet")):
        with pytest.raises(pt.PanelError, match=words):
            study(data, method)
    assert study(data, "twfe", window=(-2, 2)).pretrend.df == 1


@pytest.mark.parametrize("method", ["sun_abraham", "callaway_santanna"])
def test_a_cohort_without_its_reference_period_is_left_out(staggered, method):
    data = staggered(noise=1e-4)
    with pytest.warns(pt.PanelWarning, match="2003"):
        fit = study(data, method, reference=-3)
    assert fit.att.estimate == pytest.approx(
        data.effect[(data.effect > 0) & (data["first"] > 2003)].mean(), 1e-3
    )


@pytest.mark.parametrize("method", METHODS)
def test_one_treated_cluster_and_few_clusters_warn(staggered, method):
    data = staggered()
    lone = study(data.assign(first=np.where(data.firm == 0, 2005, np.nan)), method)
    assert any("Only one cluster" in doubt for doubt in lone.warnings)
    assert any("fewer than 15 clusters" in doubt for doubt in study(data, method, cluster="sector").warnings)


def test_other_doubts_are_reported(staggered):
    data = staggered()
    apart = data.assign(trait=data.trait + 20 * (data["first"] == 2005))
    moving = pt.event_study("y ~ 1 | firm + year", data, exposure="x", event=2005, cov="driscoll_kraay")
    for fit, words in (
        (study(apart, "callaway_santanna", "y ~ trait"), "poor overlap"),
        (study(data, "callaway_santanna", "y ~ 1 | firm + sector^year"), "'sector^year' is ignored"),
        (moving, "changes within entities"),
        (moving, "period dummies"),
    ):
        assert words in " ".join(fit.warnings)


def test_simultaneous_bands_cover_the_whole_path(staggered):
    fit = study(staggered(), "imputation")
    bands = fit.bands(0.9, simultaneous=True)
    draws = np.random.default_rng(1).multivariate_normal(bands["estimate"], fit.effects_cov, 20_000)
    inside = ((draws > bands["lower"].to_numpy()) & (draws < bands["upper"].to_numpy())).all(axis=1)
    assert inside.mean() == pytest.approx(0.9, abs=0.01)


def test_tests_resampling_and_plots_work_on_the_effects(staggered):
    data = staggered()
    fit = pickle.loads(pickle.dumps(study(data, "sun_abraham", "y ~ x | firm + year", window=(-3, 1))))
    assert list(fit.tidy().index) == ["effect[-3]", "effect[-2]", "effect[0]", "effect[1]", "att", "x"]
    assert list(fit.params.index) == ["x"] and "Pre-trend" in str(fit)
    assert fit.wald("effect[-3], effect[-2]").stat == pytest.approx(fit.pretrend.stat)
    assert pt.bootstrap(fit.spec, data, draws=60).std_errors["effect[0]"] == pytest.approx(
        fit.effects.se[0], 0.3
    )
    assert pt.split(fit.spec, data, by="sector").test("att").df == 2
    (legend,) = fit.plot(compare={"Other": study(data, "imputation")}, simultaneous=True).legends
    assert [text.get_text() for text in legend.get_texts()] == ["Sun-Abraham", "Other"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "either exposure="),
        ({"cohort": "first", "event": 2005}, "either exposure="),
        ({"cohort": "frist"}, "Did you mean 'first'"),
        ({"cohort": "year"}, "changes within an entity"),
        ({"cohort": "sector"}, "first treated periods"),
        ({"cohort": "trait"}, "not a time"),
        ({"cohort": "first", "method": "did"}, "'sun_abraham'"),
        ({"cohort": "first", "window": 3}, "first and a last"),
        ({"cohort": "first", "window": (0, 3)}, "at most -1"),
        ({"cohort": "first", "reference": -9}, "reference period -9"),
        ({"cohort": "first", "control": "not_yet"}, "callaway_santanna"),
        ({"cohort": "first", "method": "imputation", "cov": "classical"}, "no classical"),
        ({"cohort": "first", "method": "callaway_santanna", "cluster": "year"}, "changes within"),
        ({"exposure": "trait", "event": 2020}, "2001 to 2008"),
        ({"exposure": "one", "event": 2005}, "No effect from the event on is identified"),
        ({"exposure": "one", "event": 2005, "method": "imputation"}, "No treated row can be imputed"),
        ({"exposure": "trait", "event": 2005, "method": "imputation"}, "0 or 1"),
    ],
)
def test_bad_input_is_refused(staggered, options, words):
    with pytest.raises(pt.PanelError, match=words):
        pt.event_study("y ~ 1 | firm + year", staggered().assign(one=1), **options)
