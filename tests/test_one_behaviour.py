"""Every estimator reads data, refuses bad data, and reports in the same way."""

import dataclasses
import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from estimators import FIRMS, SPECS, assert_same, clean_fit, every_estimator, panel
from numpy.testing import assert_allclose

import paneltools as pt
from paneltools.structural import indirect_inference

pytestmark = pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")


@pytest.fixture
def data():
    return panel().copy()


def dated(years):
    return pd.to_datetime(years.astype("Int64").astype("string") + "-12-31")


def quarterly(years):
    return pd.Series(
        [pd.NaT if pd.isna(one) else pd.Period("1990Q3") + int(one - 2000) for one in years], years.index
    )


HELD_ANOTHER_WAY = {
    "shuffled": lambda d: d.sample(frac=1, random_state=1),
    "indexed": lambda d: d.set_index(["firm", "year"]),
    "text entities": lambda d: d.assign(firm="F" + d.firm.astype(str).str.zfill(3)),
    "categorical entities": lambda d: d.assign(firm=pd.Categorical(d.firm, range(-1, FIRMS))),
    "float years": lambda d: d.assign(year=d.year.astype(float)),
    "year-end dates": lambda d: d.assign(year=dated(d.year), cohort=dated(d.cohort)),
    "quarters": lambda d: d.assign(year=quarterly(d.year), cohort=quarterly(d.cohort)),
    "nullable types": lambda d: d.convert_dtypes(),
    "unused empty column": lambda d: d.assign(note=np.nan),
    "repeated row labels": lambda d: d.set_axis([0] * len(d)),
}


@every_estimator
@pytest.mark.parametrize("change", HELD_ANOTHER_WAY)
def test_the_same_panel_held_another_way_gives_the_same_result(name, change, data):
    changed = HELD_ANOTHER_WAY[change](data)
    before = changed.copy(deep=True)
    assert_same(SPECS[name].fit(changed), clean_fit(name))
    pd.testing.assert_frame_equal(changed, before)


@every_estimator
def test_a_gap_equals_an_empty_row_and_every_row_is_counted(name, data):
    is_gap = data.index % 37 == 5
    blanked = data.assign(
        **{
            column: data[column].mask(is_gap)
            for column in data.columns.difference(["firm", "year", "cohort"])
        }
    )
    fit = SPECS[name].fit(blanked)
    assert_same(fit, SPECS[name].fit(data[~is_gap]))
    assert fit.nobs + fit.dropped.sum() == len(data)


@pytest.mark.parametrize(
    "name", [name for name in SPECS if name not in ("indirect_inference", "profit_function")]
)
def test_large_units_leave_the_unit_free_estimates(name, data):
    fit, clean = (
        SPECS[name].fit(data.assign(**{column: data[column] * 1e9 for column in "yxkm"})),
        clean_fit(name),
    )
    ratios = (fit.tidy()["estimate"] / clean.tidy()["estimate"]).to_numpy()
    assert_allclose(np.log10(ratios) / 9, np.round(np.log10(ratios) / 9), atol=1e-5)
    assert_allclose(fit.tidy()["stat"], clean.tidy()["stat"], rtol=1e-4)


BAD_PANELS = {
    "repeated period": (lambda d: pd.concat([d, d.iloc[[122]]]), "firm 17, year 2003"),
    "misspelt column": (lambda d: d.rename(columns={"x": "X"}), "'x'.*'X'"),
    "misspelt time": (lambda d: d.rename(columns={"year": "yaer"}), "'year'.*'yaer'"),
    "infinite value": (lambda d: d.assign(x=d.x.mask(d.works.cumsum() == 9, np.inf)), "x.*infinite"),
    "numbers as text": (lambda d: d.assign(x=d.x.astype(str).mask(d.index == 20, "n/a")), "'x'.*'n/a'"),
    "no rows": (lambda d: d.iloc[:0], "no rows"),
    "not a frame": (lambda d: d.to_numpy(), "DataFrame"),
}


@every_estimator
@pytest.mark.parametrize("fault", BAD_PANELS)
def test_a_bad_panel_gets_a_message_that_names_the_cause(name, fault, data):
    spoil, words = BAD_PANELS[fault]
    with pytest.raises(pt.PanelError, match=words):
        SPECS[name].fit(spoil(data))


@pytest.mark.parametrize("name", [name for name in SPECS if name not in ("heckman", "indirect_inference")])
def test_too_few_periods_or_no_panel_keys_are_named(name, data):
    with pytest.raises(pt.PanelError, match="period"):
        SPECS[name].fit(data[data.year == 2002])
    if name != "threshold_var":  # which takes such a frame as one series
        with pytest.raises(pt.PanelError, match="entity.*time"):
            dataclasses.replace(SPECS[name], entity=None, time=None).fit(data)


@every_estimator
def test_a_result_prints_tabulates_pickles_and_refits(name, data):
    fit = clean_fit(name)
    copy = pickle.loads(pickle.dumps(fit))
    assert repr(copy) == str(fit.summary())
    assert "<table" in fit._repr_html_()
    assert list(fit.tidy()) == ["estimate", "se", "stat", "pvalue", "lower", "upper"]
    assert f"{fit.tidy()['estimate'].iloc[0]:.3f}".lstrip("-") in str(pt.table([fit]))
    assert fit.params.index.equals(fit.std_errors.index) and fit.params.index.equals(fit.conf_int().index)
    assert fit.resids is None or fit.resids.index.equals(data.index)
    assert_same(copy.spec.fit(data), fit)
    if name != "indirect_inference":  # whose bounds are a dict
        assert (copy.spec, hash(copy.spec)) == (SPECS[name], hash(SPECS[name]))


@every_estimator
def test_results_and_specifications_cannot_be_changed(name):
    fit = clean_fit(name)
    before, params = fit.tidy(), fit.params
    params *= 100
    pd.testing.assert_frame_equal(fit.tidy(), before)
    for value, attribute in ((fit, "nobs"), (fit.spec, "entity")):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(value, attribute, 0)


@every_estimator
def test_every_specification_can_be_bootstrapped_and_split(name, data):
    draws = pt.bootstrap(SPECS[name], data, draws=3).draws
    assert draws.columns.equals(clean_fit(name).tidy().index)
    assert (draws.std() > 0).all()
    if name != "indirect_inference":  # whose model makes panels of one size
        groups = pt.split(SPECS[name], data, by="half")
        assert_same(groups[1], SPECS[name].fit(data[data.half == 1]))
        assert "half" in str(groups)


def public_callables():
    functions = [getattr(module, name) for module in (pt, pt.prepare, pt.datasets) for name in module.__all__]
    functions += [
        indirect_inference,
        *(getattr(pt.structural.models, name) for name in pt.structural.models.__all__),
    ]
    classes = {*filter(inspect.isclass, functions), *(type(clean_fit(name)) for name in SPECS)}
    methods = [
        one for cls in classes for name, one in inspect.getmembers(cls, inspect.isroutine) if name[0] != "_"
    ]
    return [
        one
        for one in [*filter(inspect.isfunction, functions), *methods]
        if inspect.isfunction(one) or inspect.ismethod(one)
    ]


def test_the_same_argument_has_the_same_default_everywhere():
    defaults = {
        "subset": None,
        "entity": None,
        "time": None,
        "seed": 0,
        "n_jobs": None,
        "progress": None,
        "level": 0.95,
    }
    defaults |= {
        "cluster": None,
        "weights": None,
        "simultaneous": False,
        "labels": None,
        "compare": None,
        "ax": None,
    }
    for function in public_callables():
        assert inspect.getdoc(function), function
        for name, parameter in inspect.signature(function).parameters.items():
            assert parameter.kind is not parameter.VAR_KEYWORD, function
            assert parameter.default == defaults.get(name, parameter.default), (function, name)


def test_every_public_function_has_an_example():
    for module in (pt, pt.prepare, pt.datasets):
        for function in filter(inspect.isfunction, (getattr(module, name) for name in module.__all__)):
            assert ">>>" in function.__doc__, function


@pytest.mark.parametrize("option", [{"level": 0.5}, {"seed": 3}, {"draws": 50}, {"simultaneous": True}])
def test_an_option_of_bands_is_not_ignored_without_them(option, data):
    fit = clean_fit("pvar")
    for method in (fit.irf, fit.fevd):
        with pytest.warns(pt.PanelWarning, match=f"{next(iter(option))}= does not apply with bands=None"):
            method(bands=None, **option)


def test_slips_of_a_stata_user_get_a_remedy_that_works(data):
    fit = clean_fit("feols")
    for function in (pt.split, pt.rolling):
        with pytest.raises(pt.PanelError, match=r"data.assign\(group=data.eval\('firm > 50'\)\)"):
            function(fit.spec, data, by="firm > 50")
    assert len(pt.split(fit.spec, data.assign(group=data.eval("firm > 50")), by="group")) == 2
    with pytest.raises(pt.PanelError, match="as one list"):
        pt.coefplot(fit, fit)
