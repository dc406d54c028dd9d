"""Draws, groups and forecasts keep the meaning of each estimate, in every estimator that takes such terms."""

import threading
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from estimators import KEYS, SPECS, panel
from numpy.testing import assert_allclose

import paneltools as pt

pytestmark = pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")
WITH_TERM = {
    "feols": lambda term: pt.feols(f"y ~ x + {term}", **KEYS),
    "fe_ar1": lambda term: pt.fe_ar1(f"y ~ x + {term}", **KEYS),
    "dpgmm": lambda term: pt.dpgmm(f"y ~ L(y) + x + {term}", collapse=True, steps=1, **KEYS),
    "pvar": lambda term: pt.pvar("y + x", controls=[term], collapse=True, **KEYS),
    "event_study": lambda term: replace(SPECS["sun_abraham"], formula=f"y ~ x + {term} | firm + year"),
    "local_projection": lambda term: pt.local_projection(
        f"y ~ x * {term}", shock="x", horizons=[0, 1], **KEYS
    ),
    "heckman": lambda term: replace(SPECS["heckman"], formula=f"y ~ x + {term}"),
    "prodfn": lambda term: replace(SPECS["prodfn"], controls=(term,)),
}
with_any_term = pytest.mark.parametrize("name", WITH_TERM)


@pytest.fixture
def data():
    rng, data = np.random.default_rng(3), panel()
    return data.assign(z=rng.normal(size=len(data)), g=rng.choice(list("bcd"), len(data)))


def labels_of(index, text):
    return [label for label in index if text in str(label)]


@with_any_term
@pytest.mark.parametrize("term", ["standardize(z)", "I((z - z.mean()) / z.std(ddof=0))"])
def test_a_draw_keeps_the_learned_scale(name, term, data):
    data["scaled"] = (data.z - data.z.mean()) / data.z.std(ddof=0)
    learned, built = (pt.bootstrap(WITH_TERM[name](one), data, draws=3).draws for one in (term, "scaled"))
    assert_allclose(learned, built, atol=1e-7)


@with_any_term
def test_a_draw_without_the_base_has_no_contrast(name, data):
    data.loc[(data.firm == 7) & (data.year % 2 == 0), "g"] = "a"
    data["works"] = data.works.mask(data.firm == 7, 1)
    data["y"] += 10 * (data.g == "a")
    spec = WITH_TERM[name]("C(g)")
    seeds = np.random.SeedSequence(0).spawn(12)
    has_base = sum(7 in np.random.default_rng(seed).integers(240, size=240) for seed in seeds)
    label = labels_of(spec.fit(data).tidy().index, "[T.c]")[0]
    assert 2 < has_base < 12
    assert pt.bootstrap(spec, data, draws=12).draws[label].count() == has_base
    assert (
        len(pt.bootstrap(spec, data, lambda fit: fit.tidy()["estimate"][label], draws=12).draws) == has_base
    )
    if name != "local_projection":  # where x is the slope of the base
        assert (
            pt.bootstrap(
                spec, data, lambda fit: fit.params.iloc[int(name in ("feols", "heckman"))], draws=12
            ).nfailed
            == 0
        )


@pytest.mark.parametrize("name", ["feols", "fe_ar1", "dpgmm", "heckman"])
def test_terms_on_a_text_entity_need_no_draws(name, data):
    data = data[data.firm < 40].assign(firm=lambda d: "F" + d.firm.astype(str))
    bare, wrapped = (
        pt.bootstrap(WITH_TERM[name](f"{term}:z"), data, draws=4) for term in ("firm", "C(firm)")
    )
    assert_allclose(bare.draws, wrapped.draws)
    assert bare.nfailed == 0 and bare.std_errors[labels_of(bare.params.index, "x")].notna().all()
    assert bare.std_errors[labels_of(bare.params.index, "firm")].isna().all()
    assert "No draw holds every firm" in str(bare)


@with_any_term
def test_the_base_is_chosen_among_the_rows_used(name, data):
    data.loc[data.year == 2000, "g"] = "a"
    fit = replace(WITH_TERM[name]("C(g)"), subset="year > 2001").fit(data)
    assert not labels_of(fit.tidy().index, "[T.b]") and labels_of(fit.tidy().index, "[T.d]")
    assert not any("collinear" in doubt or "explain" in doubt for doubt in fit.warnings)


@with_any_term
@pytest.mark.parametrize("term", ["C(g)", "standardize(z)", "I(z / z.std())", "bs(z, df=3)"])
def test_a_split_leaves_out_a_term_of_another_base_or_scale(name, term, data):
    data.loc[(data.half == 1) & (data.g == "b"), "g"] = "a"
    data["z"] *= 1 + 2 * data.half
    groups = pt.split(WITH_TERM[name](term), data, by="half")
    assert not labels_of(groups.tests.index, term[:4]) + labels_of(groups.tests.index, "Intercept") * (
        name != "heckman"
    )
    assert bool(labels_of(groups.tests.index, "x")) == (name != "local_projection")
    is_hidden = name == "prodfn" and term[:2] in ("C(", "bs")  # its terms of several columns are never tested
    assert any("one base or scale" in doubt for doubt in groups.warnings) != is_hidden


@with_any_term
def test_a_split_compares_terms_of_one_base_quietly(name, data):
    data.loc[(data.half == 1) & (data.g == "d"), "g"] = "e"
    groups = pt.split(WITH_TERM[name]("C(g)"), data, by="half")
    assert labels_of(groups.tests.index, "[T.c]") or name == "prodfn"  # which hides its dummies
    assert not any("one base" in doubt for doubt in groups.warnings)


def test_a_split_compares_nothing_if_the_outcome_has_another_scale(data):
    groups = pt.split(pt.feols("standardize(y) ~ x", **KEYS), data, by="half")
    assert groups.tests.empty and np.isnan(groups.test().pvalue) and "one base or scale" in str(groups)


@pytest.mark.parametrize("name", ["feols", "dpgmm", "pvar", "threshold_var", "fe_ar1", "prodfn"])
def test_a_group_keeps_the_calendar_of_the_whole_data(name, data):
    quarters = np.where(data.half == 1, 4, 1) * (data.year - 2000)
    data["year"] = pd.period_range("2000Q4", periods=30, freq="Q").end_time.normalize()[quarters]
    with pytest.raises(pt.PanelError, match="Group 1 could not be fitted"):
        pt.split(SPECS[name], data, by="half")


@pytest.mark.parametrize("name", ["prodfn", "profit_function"])
def test_leaving_a_group_or_the_subset_is_no_exit(name, data):
    data = data[data.year <= 2003 + data.firm % 7]
    data = data.assign(gone=1 * ((data.year == 2003 + data.firm % 7) & (data.year < 2006)), big=data.k > 0)
    inferred, marked = (replace(SPECS[name], exit=exit) for exit in (True, "gone"))
    assert_allclose(*(pt.split(spec, data, "big", draws=4).params for spec in (inferred, marked)))
    assert_allclose(*(replace(spec, subset="big").fit(data).params for spec in (inferred, marked)))


@pytest.mark.parametrize("name", ["feols", "twfe", "local_projection"])
def test_draws_and_splits_say_that_they_ignore_driscoll_kraay(name, data):
    spec = replace(SPECS[name], cov="driscoll_kraay")
    for result in (pt.split(spec, data, "half"), pt.bootstrap(spec, data, draws=2)):
        assert "Driscoll-Kraay" in result.warnings[-1] and "'year'" in result.warnings[-1]


def test_a_probit_without_a_maximum_is_a_failed_draw(data):
    data["rare"] = 1 * (data.firm < 2)
    data["works"] = data.works.mask(data.firm < 2, data.firm)
    spec = replace(SPECS["heckman"], selection="works ~ x + k + rare")
    for statistic in (None, lambda fit: fit.params):
        boot = pt.bootstrap(spec, data, statistic, draws=20)
        assert boot.draws["selection", "rare"].abs().max() < 3 and "did not converge" in boot.warnings[-1]


def test_blocks_of_one_series_can_be_drawn(data):
    series = data[["y", "x"]].assign(block=data.index // 40)
    boot = pt.bootstrap(pt.threshold_var("y + x", threshold="x"), series, cluster="block", draws=3)
    assert (boot.nfailed, boot.nentities) == (0, 0)


def test_draws_mute_only_their_own_thread(data):
    def from_another_thread(fit):
        thread = threading.Thread(target=pt.feols, args=("y ~ x + I(2 * x)", data), kwargs=KEYS)
        thread.start()
        thread.join()
        pt.feols("y ~ k + I(2 * k)", data, **KEYS)
        return fit.params

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pt.bootstrap(SPECS["feols"], data, from_another_thread, draws=2)
    assert [sum(text in str(one.message) for one in caught) for text in ("2 * x", "2 * k")] == [3, 1]


def test_a_forecast_keeps_scales_and_levels_and_refuses_what_it_cannot_keep(data):
    past, future = data[data.year < 2005], data[data.year >= 2005].assign(z=lambda d: d.z + 3)

    def forecast(term, future=future):
        return WITH_TERM["pvar"](term).fit(past).forecast(2, future=future)

    assert_allclose(forecast("standardize(z)"), forecast("z"), atol=1e-8)
    only_d = future.assign(g="d")
    assert_allclose(forecast("C(g)", only_d), forecast("C(g, Treatment('d'))", only_d), atol=1e-8)
    assert_allclose(
        replace(WITH_TERM["pvar"]("z"), subset="year < 2005").fit(data).forecast(2),
        forecast("z", data[data.year >= 2005]),
        atol=1e-8,
    )
    for term, rows, words in (
        ("C(g)", future.assign(g="a"), "no coefficient for 'a'"),
        ("I(z - z.mean())", future, "depends on other rows"),
    ):
        with pytest.raises(pt.PanelError, match=words):
            forecast(term, rows)


@pytest.mark.parametrize("name", ["feols", "fe_ar1", "dpgmm", "pvar", "event_study", "heckman"])
def test_dummies_that_stand_against_another_dropped_one_are_not_compared_or_drawn(name, data):
    data.loc[(data.firm == 7) & (data.year % 2 == 0), "g"] = "e"
    data["works"] = data.works.mask(data.firm == 7, 1)
    spec = WITH_TERM[name]("b + c + d + e")
    data = data.assign(**{level: 1 * (data.g == level) for level in "bcde"}).eval("y = y + 10 * e")
    compared = [
        str(label[-1] if isinstance(label, tuple) else label)
        for label in pt.split(spec, data, "half").tests.index
    ]
    assert not {"b", "c"} & set(compared) and labels_of(compared, "x")
    label = next(one for one in spec.fit(data).params.index if "b" in (one, one[-1]))
    boot = pt.bootstrap(spec, data, lambda fit: fit.params[label], draws=12)
    assert boot.nfailed > 0 and boot.draws.max(axis=None) < -4


def test_a_dummy_cut_at_each_groups_median_is_not_compared(data):
    data["z"] += 2 * data.half
    assert list(pt.split(WITH_TERM["feols"]("I(z > z.median())"), data, "half").tests.index) == ["x"]


@with_any_term
def test_a_draws_residuals_group_by_entity_and_never_align_with_other_rows(name, data):
    def checks(fit):
        resids = pd.DataFrame(fit.resids).iloc[:, 0]
        return [resids.groupby(level=0, observed=True).ngroups, resids.index.isin(data.index).sum()]

    data = data.set_index(["firm", "year"])
    assert_allclose(pt.bootstrap(WITH_TERM[name]("z"), data, checks, draws=2).draws, [[240, 0]] * 2)
