"""Properties of every estimator: which rows it uses, how it is refitted, and what its result stores."""

import dataclasses
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from estimators import FIRMS, KEYS, SPECS, assert_same, clean_fit, every_estimator, every_estimator_but, panel
from numpy.testing import assert_allclose

import paneltools as pt
from paneltools.core.spec import Spec

pytestmark = pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")
WITH_LAGS = (
    "panel_ardl",
    "dpgmm",
    "dpgmm_cue",
    "dpgmm_nonlinear",
    "dpbc",
    "pvar",
    "within_var",
    "mean_group_var",
    "stata_pvar",
    "threshold_var",
    "feols",
    "feols_iv",
    "local_projection",
)


@pytest.fixture
def data():
    return panel().copy()


def first_draw(data, seed, by="firm"):
    """The frame of a bootstrap's first draw, with new names for what it repeats."""
    count = data[by].nunique()
    rng = np.random.default_rng(np.random.SeedSequence(seed).spawn(1)[0])
    drawn = np.sort(rng.integers(count, size=count))
    parts = [data[data[by] == old] for old in drawn]
    return pd.concat(
        [one.assign(**{"firm": one.firm + FIRMS * new, by: new}) for new, one in enumerate(parts)]
    )


@every_estimator_but("indirect_inference")  # whose simulated firms follow the order of the names
@pytest.mark.parametrize("seed", [1, 2])
def test_a_draw_equals_a_plain_fit_to_the_drawn_frame(name, seed, data):
    data = data[data.index % 41 != seed]
    plain = SPECS[name].fit(first_draw(data, seed)).tidy()
    draws = pt.bootstrap(SPECS[name], data, draws=2, seed=seed).draws
    assert_allclose(draws.iloc[0], plain["estimate"], rtol=1e-5, atol=1e-7)
    whole = pt.bootstrap(
        SPECS[name], data, lambda fit: fit.tidy()[["estimate", "se"]], draws=2, seed=seed
    ).draws
    assert_allclose(whole.iloc[0], plain[["estimate", "se"]].to_numpy().ravel(), rtol=1e-5, atol=1e-7)


def test_a_draw_of_indirect_inference_equals_a_plain_fit_to_the_drawn_frame(data):
    spec = SPECS["indirect_inference"]
    assert_allclose(
        pt.bootstrap(spec, data, draws=2).draws.iloc[0], spec.fit(first_draw(data, 0)).params, rtol=1e-5
    )


@pytest.mark.parametrize(
    "name", ["dpgmm", "feols", "twfe", "imputation", "callaway_santanna", "local_projection"]
)
def test_a_cluster_drawn_twice_is_two_clusters(name, data):
    data["region"] = data.firm // 4
    spec = replace(SPECS[name], cluster="region")
    boot = pt.bootstrap(spec, data, lambda fit: fit.tidy()["se"], draws=2, cluster="region")
    assert_allclose(boot.draws.iloc[0], spec.fit(first_draw(data, 0, "region")).tidy()["se"], rtol=1e-6)


@every_estimator
@pytest.mark.parametrize("seed", [1, 2])
def test_renumbering_or_renaming_entities_changes_nothing(name, seed, data):
    numbers = np.random.default_rng(seed).permutation(FIRMS)[data.firm]
    renamed = data.assign(firm=1000 - 3 * numbers if seed == 1 else [f"no. {one}" for one in numbers])
    assert_same(SPECS[name].fit(renamed), clean_fit(name))


@every_estimator
def test_a_subset_of_all_rows_changes_nothing(name, data):
    fit = replace(SPECS[name], subset="year > 0 | firm < 0").fit(data)
    assert_same(fit, clean_fit(name))
    assert fit.dropped.equals(clean_fit(name).dropped)


@every_estimator_but("indirect_inference")
def test_a_subset_of_entities_equals_filtering_whatever_the_other_rows_hold(name, data):
    inside = data.firm % 5 > 0
    spoilt = data.assign(
        x=data.x.where(inside, np.inf), sales=data.sales.where(inside, -1), works=data.works.where(inside, 9)
    )
    spec = replace(SPECS[name], subset="firm % 5 > 0")
    fit = spec.fit(spoilt)
    assert_same(fit, SPECS[name].fit(data[inside]))
    assert fit.dropped["outside the subset"] == (~inside).sum() and fit.nobs + fit.dropped.sum() == len(data)
    assert fit.resids[~inside].isna().all(axis=None)
    assert_allclose(
        pt.bootstrap(spec, spoilt, draws=3).draws,
        pt.bootstrap(SPECS[name], data[inside], draws=3).draws,
        atol=1e-6,
    )
    assert_allclose(
        pt.split(spec, spoilt, "half").params, pt.split(SPECS[name], data[inside], "half").params, atol=1e-6
    )


@every_estimator_but("indirect_inference")
def test_rows_outside_the_subset_still_give_lags(name, data):
    fit, filtered = (
        replace(SPECS[name], subset="year > 2001").fit(data),
        SPECS[name].fit(data[data.year > 2001]),
    )
    if name not in WITH_LAGS or name == "local_projection":  # whose leads lie inside
        assert_same(fit, filtered)
    else:
        assert fit.nobs == (data.year > 2001).sum() > filtered.nobs


def test_indirect_inference_takes_its_subset_of_the_data_and_of_the_simulations(data):
    def simulate(params, rng):
        return data[["firm", "year"]].assign(
            x=params["sd"] * rng.normal(size=len(data)) + 9 * (data.year < 2003)
        )

    auxiliary = [pt.feols("I(x**2) ~ 1", cov="robust"), lambda frame: frame.x.abs().mean()]
    first = 2003
    fit = pt.structural.indirect_inference(
        simulate,
        data,
        auxiliary,
        {"sd": (0.1, 5)},
        simulations=5,
        draws=20,
        starts=1,
        subset="year >= first",
        **KEYS,
    )
    late = data.x[data.year >= first]
    assert_allclose(fit.moments["data"], [(late**2).mean(), late.abs().mean()])
    assert_allclose(fit.params["sd"], late.std(), rtol=0.05)
    assert fit.nobs == len(late)


@every_estimator
@pytest.mark.parametrize("subset", ["year > 3000", "x", "year = 2002", "", np.ones(3, bool), "yaer > 0"])
def test_a_bad_subset_is_named(name, subset, data):
    with pytest.raises(pt.PanelError, match="subset"):
        replace(SPECS[name], subset=subset).fit(data)


def test_an_outside_estimator_cannot_ignore_a_subset(data):
    class Mean(Spec):
        def _estimate(self, prepared):
            return replace(clean_fit("feols"), spec=self)

    with pytest.raises(pt.PanelError, match="cannot take a subset"):
        Mean(subset="year > 2002").fit(data)


PARTS = {
    "equation": lambda d: pt.pvar("y + x", d, collapse=True, **KEYS).equations["x"],
    "joint weight": lambda d: pt.pvar(
        "y + x", d, collapse=True, weight="joint", subset="k < 2", **KEYS
    ).equations["x"],
    "first stage": lambda d: pt.feols("y ~ 1 | firm | x ~ k", d, **KEYS).first_stage["x"],
    "first stage of a dummy": lambda d: pt.feols("y ~ 1 | C(works) ~ k", d, **KEYS).first_stage[
        "C(works)[T.1]"
    ],
    "horizon": lambda d: pt.local_projection(
        "y ~ x + C(year) | firm", d, shock="x", subset="k < 2", **KEYS
    ).fits[2],
}


@pytest.mark.parametrize("part", PARTS)
def test_a_part_refits_itself_on_the_rows_of_the_whole(part, data):
    data["y"] = data.y.mask(data.index % 11 == 0)
    fit = PARTS[part](data)
    assert_same(fit.spec.fit(data), fit)
    assert_allclose(
        pt.bootstrap(fit.spec, data, draws=2).draws.iloc[0],
        PARTS[part](first_draw(data, 0)).params,
        atol=1e-8,
    )


def test_a_variant_of_a_part_takes_its_new_options(data):
    equation, one_step = (pt.pvar("y + x", data, steps=steps, **KEYS).equations["x"] for steps in (2, 1))
    assert_same(replace(equation.spec, steps=1).fit(data), one_step)
    stage = PARTS["first stage"](data)
    assert_same(replace(stage.spec, formula="m ~ k").fit(data), pt.feols("m ~ k", data, **KEYS))


def stored(value):
    """Every leaf of a result, but for specifications and the fields that are declared to hold rows."""
    if isinstance(value, Spec):
        return
    if dataclasses.is_dataclass(value):
        value = [
            getattr(value, one.name) for one in dataclasses.fields(value) if "by_row" not in one.metadata
        ]
    if isinstance(value, dict):
        value = [*value, *value.values()]
    if isinstance(value, list | tuple | set):
        for item in value:
            yield from stored(item)
    else:
        yield value


@every_estimator_but("indirect_inference")  # which holds the user's model
def test_a_result_stores_plain_data_apart_from_its_rows(name):
    plain = (str, int, float, np.generic, np.ndarray, pd.Series, pd.DataFrame, pd.Index, type(None))
    for leaf in stored(clean_fit(name)):
        assert isinstance(leaf, plain) and max(np.shape(leaf), default=0) < FIRMS, type(leaf)


def test_a_result_never_runs_its_formula_again(data):
    calls = []

    def counted(values):
        calls.append(len(values))
        return values

    single = pt.dpgmm("y ~ L(y) + counted(x)", data, **KEYS)
    system = pt.pvar("y + counted(x)", data, collapse=True, **KEYS)
    data["x"] = data["y"] = 0.0
    third_order = single.ar(3)
    single.robustness(depths=[1]), system.irf(bands="bootstrap", draws=3), system.forecast()
    pt.bootstrap(pt.feols("y ~ counted(x)", **KEYS), panel(), draws=3)
    assert calls == [len(data)] * 3
    assert (
        third_order.stat
        == pickle.loads(pickle.dumps(single)).ar(3).stat
        == pt.dpgmm("y ~ L(y) + x", panel(), **KEYS).ar(3).stat
    )


@every_estimator_but("indirect_inference")
def test_a_table_takes_the_effects_from_the_result(name):
    both, entity = ["firm effects", "year effects"], ["firm effects"]
    expected = dict.fromkeys(["dpgmm", "pvar", "feols", "twfe", "sun_abraham", "imputation"], both)
    expected |= dict.fromkeys(["threshold_var", "feols_iv", "fe_ar1", "local_projection"], entity)
    expected |= {"fepois": both, "feols_slopes": [*both, "firm[[year]] effects"]}
    expected |= dict.fromkeys(["mean_group", "panel_ardl", "threshold_regression"], entity)
    expected |= dict.fromkeys(["dpgmm_cue", "dpgmm_nonlinear", "dpbc"], both)
    expected["prodfn_acf"] = ["year effects"]
    expected |= {"lp_did": ["year effects"], "debiased": entity}
    expected |= {"within_var": both, "mean_group_var": entity, "stata_pvar": entity}
    rows = pt.table([clean_fit(name)]).cells.index
    assert [row for row in rows if row.endswith(" effects")] == expected.get(name, [])
