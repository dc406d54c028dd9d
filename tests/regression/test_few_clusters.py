"""The jackknife, the wild bootstrap and Anderson and Rubin's set, against the refits that define them."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import r_data

import paneltools as pt
from paneltools.regression import jackknife

pytestmark = pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")

WAYS = {
    "subtraction": ["_MAX_SIDE"],
    "leverage": ["_MAX_DUMMY_CELLS"],
    "refits": ["_MAX_SIDE", "_MAX_DUMMY_CELLS"],
}


def allow_only(way, monkeypatch):
    """Close the jackknife's other short cuts."""
    for limit in WAYS[way]:
        monkeypatch.setattr(jackknife, limit, 0)


def test_nine_regions_match_fixest_and_wildboottest():
    data = r_data("plm", "Produc").set_index(["state", "year"])
    fit = pt.feols(
        "log(gsp) ~ log(pcap) + log(pc) + log(emp) | state + year", data, cov="jackknife", cluster="region"
    )
    assert_allclose(
        fit.std_errors, [0.08224060363, 0.08734086859, 0.1026394674], rtol=1e-6
    )  # R fixest 0.14.2
    assert fit.df_resid == 8 and not fit.warnings and "jackknife by region (9)" in str(fit)
    test = fit.wild_bootstrap("log(pc)")
    assert test.pvalue == 6 / 512  # wildboottest 0.3.2, with ties counted
    assert_allclose([test.lower, test.upper], [0.03355, 0.48295], atol=2e-4)


@pytest.mark.parametrize(
    "right",
    [
        "x + w",
        "x + w | firm",
        "x | firm + year",
        "x | firm[year] + shift[w]",
        "x | year[[w]]",
        "x | firm + sector^year | p ~ z1 + z2",
        "x | p ~ z1",
        "x | firm + region^year + shift",
        "x | firm + I(year * (firm < 3))",
    ],
)
@pytest.mark.parametrize("way", WAYS)
def test_the_jackknife_equals_refits_without_each_cluster(right, way, firms, monkeypatch):
    allow_only(way, monkeypatch)
    fit = pt.feols(f"y ~ {right}", firms, cov="jackknife", cluster="region", weights="size")
    plain = pt.feols(f"y ~ {right}", cov="robust", weights="size")
    changes = np.array([plain.fit(firms[firms.region != one]).params - fit.params for one in range(12)])
    assert_allclose(fit.cov, changes.T @ changes * 11 / 12, rtol=1e-7)


@pytest.mark.parametrize("way", WAYS)
def test_the_jackknife_refuses_a_term_that_one_cluster_identifies(way, firms, monkeypatch):
    allow_only(way, monkeypatch)
    data = firms.assign(treated=1.0 * ((firms.region == 0) & (firms.year > 2005)))
    with pytest.raises(pt.PanelError, match="'treated' cannot be estimated"):
        pt.feols("y ~ x + treated | firm + year", data, cov="jackknife", cluster="region")
    with pytest.raises(pt.PanelError, match="one cluster column"):
        pt.feols("y ~ x", cov="jackknife", cluster=["firm", "year"])


def test_the_jackknife_refuses_too_many_refits(firms, monkeypatch):
    allow_only("refits", monkeypatch)
    monkeypatch.setattr(jackknife, "MAX_ROWS_REFITTED", 1000)
    with pytest.raises(pt.PanelError, match="60 times"):
        pt.feols("y ~ x | firm + year", firms, cov="jackknife")


def test_small_clusters_need_no_refit_under_many_crossing_levels(firms, monkeypatch):
    spec = pt.feols("y ~ x + w | firm[year] + sector^year + shift^year", cov="jackknife", weights="size")
    with monkeypatch.context() as patch:
        patch.setattr(jackknife, "MAX_ROWS_REFITTED", 0)
        fit = spec.fit(firms)
    allow_only("refits", monkeypatch)
    assert_allclose(fit.cov, spec.fit(firms).cov, rtol=1e-8)


def test_the_warning_about_few_clusters_counts_unequal_ones_as_fewer_and_names_the_remedies(firms):
    with pytest.warns(pt.PanelWarning, match="fewer than 15 clusters.*jackknife.*wild_bootstrap"):
        pt.feols("y ~ x", firms, cluster="region")
    data = firms.assign(even=firms.firm % 20, lopsided=firms.firm.clip(upper=30))
    assert pt.feols("y ~ x", data, cluster="even").warnings == ()
    assert "so unequal in size" in pt.feols("y ~ x", data, cluster="lopsided").warnings[0]


def test_the_wild_bootstrap_doubts_an_interval_from_few_draws(firms):
    fit = pt.feols("y ~ x | firm", firms)
    assert "at least 80 draws" in fit.wild_bootstrap("x", draws=79).warnings[0]
    assert fit.wild_bootstrap("x", draws=80).warnings == ()


@pytest.mark.parametrize("cluster", ["sector:year", "sector + year", "~sector", "sector#year"])
def test_clusters_in_the_spelling_of_r_or_stata_say_what_to_type(cluster, firms):
    with pytest.raises(pt.PanelError, match=r'\["a", "b"\].*"a\^b"'):
        pt.feols("y ~ x", firms, cluster=cluster)


@pytest.mark.parametrize("rest", ["w", "w | firm + year", "1 | firm[w] + year[z1]"])
def test_the_wild_bootstrap_equals_refits_of_every_sign_pattern(rest, firms):
    options, null = {"cluster": "group", "weights": "size"}, 0.9
    data = firms.assign(group=firms.firm % 5)
    fit = pt.feols(f"y ~ x + {rest}", data, **options)
    resids = pt.feols(f"I(y - {null} * x) ~ {rest}", data, **options).resids
    stats = []
    for signs in itertools.product([1, -1], repeat=4):  # the other half mirrors these
        draw = fit.spec.fit(data.assign(y=data.y + (np.array([1, *signs])[data.group] - 1) * resids))
        stats.append((draw.params["x"] - null) / draw.std_errors["x"])
    test = fit.wild_bootstrap("x", null, level=0.8)
    assert_allclose(test.stat, stats[0])
    assert test.draws == 32 and test.pvalue == np.mean(np.abs(stats) >= abs(stats[0]) * (1 - 1e-9))
    for limit, outward in ((test.lower, -1e-6), (test.upper, 1e-6)):
        inside, outside = (fit.wild_bootstrap("x", limit + step).pvalue for step in (-outward, outward))
        assert inside > 0.2 >= outside


def test_the_wild_bootstrap_is_seeded_and_near_the_t_interval_with_many_clusters(firms):
    fit = pt.feols("y ~ x + w + p | firm + year", firms)
    test, (lower, upper) = fit.wild_bootstrap("w"), fit.conf_int().loc["w"]
    assert_allclose([test.lower, test.upper], [lower, upper], atol=0.05 * (upper - lower))
    assert test.lower == fit.wild_bootstrap("w").lower != fit.wild_bootstrap("w", seed=1).lower
    assert "w = 0" in str(test) and not test.warnings


def test_the_wild_bootstrap_says_where_it_cannot_help(firms):
    with pytest.warns(pt.PanelWarning, match="unbounded"):
        assert pt.feols("y ~ x", firms, cluster="sector").wild_bootstrap("x").upper == np.inf
    data = firms.assign(treated=1.0 * ((firms.region == 0) & (firms.year > 2005)))
    with pytest.warns(pt.PanelWarning, match="One cluster holds"):
        pt.feols("y ~ treated | firm + year", data, cluster="region").wild_bootstrap("treated")
    for formula, options, arguments, words in (
        ("y ~ x", {"cov": "robust"}, {}, "one cluster column"),
        ("y ~ x", {"cluster": ["firm", "year"]}, {}, "one cluster column"),
        ("y ~ x | p ~ z1", {}, {}, "no instruments"),
        ("y ~ w", {}, {}, "no coefficient 'x'"),
        ("y ~ x", {}, {"draws": 0}, "draws"),
        ("y ~ x", {}, {"level": 95}, "level"),
        ("I(2 * x) ~ x", {}, {}, "exactly"),
    ):
        with pytest.raises(pt.PanelError, match=words):
            pt.feols(formula, firms, **options).wild_bootstrap("x", **arguments)


def test_anderson_rubin_matches_fixest():
    data = r_data("plm", "Cigar").set_index(["state", "year"])
    fit = pt.feols("log(sales) ~ log(ndi / cpi) | state + year | log(price / cpi) ~ log(pimin / cpi)", data)
    test = fit.anderson_rubin()
    assert_allclose([test.stat, test.pvalue], [6.341964887, 0.01541646384], rtol=1e-6)  # R fixest 0.14.2
    assert_allclose(test.intervals, [[-4.475585654, -0.5744326057]], atol=1e-5)
    assert_allclose(fit.first_stage_tests["effective_f"], 6.913763836, rtol=1e-6)
    assert "anderson_rubin()" in fit.warnings[0] and "-4.4756 to -0.5744" in str(test)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cov": "classical"},
        {"cov": "robust", "weights": "size"},
        {"cov": "jackknife"},
        {"cov": "driscoll_kraay"},
    ],
)
@pytest.mark.parametrize("instruments", ["z1", "z1 + z2", "z3 + L(z3)"])
def test_anderson_rubin_is_the_test_of_a_refit_and_its_set_ends_where_that_rejects(
    options, instruments, firms
):
    def refit(null):
        fit = pt.feols(f"I(y - {null!r} * p) ~ x + {instruments} | firm + year", firms, **options)
        return fit.wald(list(fit.params.index[1:]))

    fit = pt.feols(f"y ~ x | firm + year | p ~ {instruments}", firms, **options)
    test, expected = fit.anderson_rubin(null=1.8, level=0.9), refit(1.8)
    assert_allclose([test.stat, test.df, test.pvalue], [expected.stat, expected.df, expected.pvalue])
    for end in filter(np.isfinite, np.ravel(test.intervals).tolist()):
        assert_allclose(refit(end).pvalue, 0.1, rtol=1e-6)
    for value in (-1e6, 1.0, 2.0, 3.0):
        assert any(lower < value < upper for lower, upper in test.intervals) == (refit(value).pvalue > 0.1)


def test_instruments_that_disagree_give_an_empty_set(firms):
    with pytest.warns(pt.PanelWarning, match="Every value is rejected"):
        test = pt.feols("I(y + 3 * z2) ~ x | firm | p ~ z1 + z2", firms).anderson_rubin()
    assert test.intervals == () and "empty" in str(test)
    for formula in ("y ~ x", "y ~ x | p + q ~ z1 + z2"):
        with pytest.raises(pt.PanelError, match="one instrumented"):
            pt.feols(formula, firms).anderson_rubin()
    with pytest.raises(pt.PanelError, match="too few"):
        pt.feols("y ~ 1 | p ~ i(shift, z1)", firms, cluster="sector").anderson_rubin()


def test_the_effective_f_is_the_usual_one_under_classical_errors_or_with_one_instrument(firms):
    for instruments, cov in (("z1 + z2", "classical"), ("z1", "cluster")):
        tests = pt.feols(f"y ~ x | firm | p ~ {instruments}", firms, cov=cov).first_stage_tests
        assert_allclose(tests["effective_f"], tests["f"])
    assert pt.feols("y ~ x | p + q ~ z1 + z2", firms).first_stage_tests["effective_f"].isna().all()
