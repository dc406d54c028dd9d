"""A loaded result reports as the original did, and its file holds nothing of single rows or entities."""

import functools
import json
import os
import pickle

import numpy as np
import pandas as pd
import pytest
from estimators import KEYS, SPECS, clean_fit, every_estimator, panel
from pandas.testing import assert_frame_equal, assert_series_equal

import paneltools as pt
from paneltools.core.result import flat_names

pytestmark = pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")
same = functools.partial(
    assert_frame_equal, check_exact=True, check_index_type=False, check_column_type=False
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.json"


def reloaded(result, path):
    pt.save(result, path)
    return pt.load(path)


def leaves(value):
    if isinstance(value, dict | list):
        for one in value.values() if isinstance(value, dict) else value:
            yield from leaves(one)
    else:
        yield value


def drawn(figure):
    """The lines and the axes' texts."""
    return [
        ([np.ravel(line.get_xydata()).tolist() for line in ax.lines], ax.get_xlabel(), ax.get_ylabel())
        for ax in figure.axes
    ]


@every_estimator
def test_a_loaded_fit_reports_the_same(name, path):
    fit = clean_fit(name)
    back = reloaded(fit, path)
    assert str(back) == str(fit) and back.summary().to_latex() == fit.summary().to_latex()
    for options in ({}, {"below": "interval", "level": 0.9, "tests": "stat", "keep": "*", "statistics": "*"}):
        assert pt.table(back, **options).to_latex() == pt.table(fit, **options).to_latex()
    for level in (0.95, 0.8):
        same(back.tidy(level), fit.tidy(level))
        np.testing.assert_array_equal(back.conf_int(level), fit.conf_int(level))
    np.testing.assert_array_equal(back.cov, fit.cov)
    np.testing.assert_array_equal(back.pvalues, fit.pvalues)
    assert back.params.to_dict().keys() == fit.params.to_dict().keys()
    np.testing.assert_array_equal(back.params, fit.params)
    assert_series_equal(back.dropped, fit.dropped)
    assert (back.nobs, back.nentities, back.warnings) == (fit.nobs, fit.nentities, fit.warnings)
    term = flat_names(fit.tidy().index)[0]
    assert str(back.wald(term)) == str(fit.wald(term))
    same(back.combine(f"exp({term})"), fit.combine(f"exp({term})"))
    written = path.read_bytes()
    pt.save(pickle.loads(pickle.dumps(back)), path)
    assert path.read_bytes() == written


@every_estimator
def test_a_file_holds_no_row_and_no_entity(name, path):
    data = panel().assign(firm="SECRET" + panel()["firm"].astype(str))
    data = data.drop(
        [*range(1, 7), 17, 30]
    )  # an entity of one row and two with gaps, which a warning might name
    if name in ("threshold_regression", "indirect_inference"):  # these need a balanced panel
        data = panel().assign(firm="SECRET" + panel()["firm"].astype(str))
    pt.save(fit := SPECS[name].fit(data), path)
    assert "SECRET" not in path.read_text() and path.stat().st_size < 100_000
    stored = {value for value in leaves(json.loads(path.read_text())) if isinstance(value, float)}
    rows = [
        data[["y", "x", "k", "m", "sales", "cost", "capital"]],
        *([] if fit.resids is None else [fit.resids]),
    ]
    values = {value for frame in rows for value in np.ravel(frame) if value % 1}
    thresholds = fit.thresholds["estimate"] if name == "threshold_regression" else []
    assert stored & values <= {getattr(fit, "threshold", None), *thresholds}  # each is a value of the data


@pytest.mark.parametrize("name", [name for name in SPECS if hasattr(SPECS[name], "lags")])
def test_a_loaded_var_gives_the_same_responses(name, path):
    fit = clean_fit(name)
    back = reloaded(fit, path)
    if getattr(fit.spec, "interact", None) or hasattr(fit, "entities"):  # these are not their system's
        with pytest.raises(pt.PanelError, match="cannot give irf"):
            back.irf()
        return
    for options in ({"draws": 50}, {"bands": "delta", "cumulative": True}, {"bands": None, "shock": "unit"}):
        same(back.irf(3, **options).to_frame(), fit.irf(3, **options).to_frame())
        assert str(back.irf(3, **options)) == str(fit.irf(3, **options))
    if hasattr(fit, "fevd"):
        same(back.fevd(3, draws=50).to_frame(), fit.fevd(3, draws=50).to_frame())
        same(back.long_run(), fit.long_run())


@every_estimator
def test_loaded_effects_plot_the_same(name, path):
    if not hasattr(fit := clean_fit(name), "effects_cov"):
        return
    back = reloaded(fit, path)
    same(back.effects_cov, fit.effects_cov)
    same(back.bands(0.9, simultaneous=True), fit.bands(0.9, simultaneous=True))
    assert drawn(back.plot(labels={"y": "Output"})) == drawn(fit.plot(labels={"y": "Output"}))


def test_what_needs_rows_says_so(path):
    back = reloaded(clean_fit("pvar"), path)
    for use in (
        lambda: back.resids,
        lambda: back.spec,
        lambda: back.forecast(),
        lambda: back.conf_int(method="profile"),
        lambda: back.irf(bands="bootstrap"),
    ):
        with pytest.raises(pt.PanelError, match="no row of the data"):
            use()


def test_other_results_of_the_common_kind_print_the_same(path):
    for fit in (
        pt.bacon("y ~ d | firm + year", panel().eval("d = (year >= cohort) * 1"), **KEYS),
        pt.pvar("y ~ x", panel(), estimator="within", interact="k", **KEYS),
    ):
        back = reloaded(fit, path)
        assert str(back) == str(fit) and str(pt.table(back)) == str(pt.table(fit))
    with pytest.raises(pt.PanelError, match="cannot give irf"):
        back.irf(at=0)


def test_a_bootstrap_keeps_its_draws(path):
    fit = pt.bootstrap(SPECS["feols"], panel(), lambda fit: [fit.params.iloc[0], fit.rsquared], draws=12)
    back = reloaded(fit, path)
    same(back.draws, fit.draws)
    same(back.conf_int(0.9, method="percentile"), fit.conf_int(0.9, method="percentile"))
    assert str(back) == str(fit)


@pytest.mark.parametrize(
    "groups", [[0, 1], ["a", "b"], [False, True], [pd.Interval(0, 1), pd.Interval(1, 2)]]
)
def test_a_split_keeps_its_groups_and_tests(groups, path):
    fit = pt.split(SPECS["pvar"], panel().assign(half=lambda data: pd.Index(groups)[data["half"]]), by="half")
    back = reloaded(fit, path)
    assert str(back) == str(fit) and str(pt.table(back)) == str(pt.table(fit)) and back.test() == fit.test()
    same(back.difference(), fit.difference())
    same(back.irf(2, draws=20).difference().to_frame(), fit.irf(2, draws=20).difference().to_frame())
    assert drawn(pt.coefplot(back)) == drawn(pt.coefplot(fit))


def test_groups_that_share_shocks_are_not_compared_as_independent(path):
    back = reloaded(pt.split(pt.pvar("y ~ x", estimator="within", **KEYS), panel(), by="half"), path)
    assert back[0].irf(2, draws=20).ndraws == 20
    with pytest.raises(pt.PanelError, match="share each period's shocks"):
        back.irf()


@pytest.mark.parametrize("by", [None, "half"])
def test_rolling_windows_print_and_plot(by, path):
    fit = pt.rolling(SPECS["feols"], panel(), window=5, by=by)
    back = reloaded(fit, path)
    assert str(back) == str(fit) and drawn(back.plot()) == drawn(fit.plot())
    same(back.params, fit.params)


def test_responses_print_and_plot(path):
    var = clean_fit("pvar")
    for responses in (var.irf(3, cumulative=True), var.fevd(3), clean_fit("threshold_var").irf(2)):
        back = reloaded(responses, path)
        assert str(back) == str(responses)
        same(back.to_frame(), responses.to_frame())
        assert drawn(back.plot("x")) == drawn(responses.plot("x"))
    same(back["low"].path("x", "y"), responses["low"].path("x", "y"))
    assert back["low"].to_latex(caption="A") == responses["low"].to_latex(caption="A")


@pytest.mark.parametrize("bands", ["delta", None])
def test_loaded_responses_take_the_options_of_their_table(bands, path):
    responses = clean_fit("pvar").irf(3, bands=bands)
    back, labels = reloaded(responses, path), {"x": "Sales", "x shock": "Demand"}
    for options in ({"impulses": "x", "labels": labels}, {"responses": ["x", "y"], "decimals": 5}):
        assert back.to_latex(caption="A", **options) == responses.to_latex(caption="A", **options)
    titles = [one.plot("x", labels=labels).axes[0].get_title() for one in (back, responses)]
    assert titles[0] == titles[1] and str(back) == str(responses)


@pytest.mark.parametrize(
    "run",
    [
        lambda data: pt.unit_root("ik + D(cfk)", data, draws=19),
        lambda data: pt.cointegration("ik ~ cfk", data, draws=19),
        lambda data: pt.cross_dependence(pt.feols("ik ~ cfk | firm", data)),
        lambda data: pt.serial_correlation("ik ~ cfk", data),
        lambda data: pt.slope_homogeneity("ik ~ cfk", data),
        lambda data: pt.granger("ik + cfk", data),
    ],
    ids=["unit_root", "cointegration", "dependence", "serial", "slopes", "granger"],
)
def test_a_loaded_panel_test_reports_the_same(run, path):
    data = pt.datasets.investment_panel(firms=20, years=25).rename("SECRET{}".format, level="firm")
    test = run(data.iloc[22:])
    back = reloaded(test, path)
    assert str(back) == str(test) and back.to_latex(caption="A") == test.to_latex(caption="A")
    labels = {"ik": "I/K", "ips": "Im et al."}
    assert str(back.summary(labels)) == str(test.summary(labels))
    same(back.table, test.table)
    assert back.dropped.to_dict() == test.dropped.to_dict() and back.warnings == test.warnings
    assert "SECRET" not in path.read_text()


def test_results_about_single_entities_are_refused(path):
    few = panel().query("firm < 4")
    for data, keys in ((few, KEYS), (few.set_index(["firm", "year"]), {})):
        spec = pt.feols("y ~ x", cov="robust", **keys)
        for result in (pt.feols("y ~ x + C(firm)", data, **keys), pt.split(spec, data, by="firm")):
            with pytest.raises(pt.PanelError, match="single entities"):
                pt.save(result, path)
    assert not path.exists()


@pytest.mark.parametrize(
    "spec", [pt.feols("y ~ x", weights="works", **KEYS), SPECS["heckman"]], ids=["first", "at"]
)
def test_a_warning_does_not_carry_a_row_into_the_file(spec, path):
    data = panel().assign(third=lambda data: data["firm"] % 3)
    data = data.assign(firm="SECRET" + data["firm"].astype(str))
    data.loc[0, "works"] = -1
    fit = pt.split(spec, data, by="third")
    assert "SECRET" in str(fit) and "could not be fitted" in str(reloaded(fit, path))
    assert "SECRET" not in path.read_text()


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    path.write_text("old")

    def locked(*_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(os, "replace", locked)
    with pytest.raises(pt.PanelError, match="result.json"):
        pt.save(clean_fit("feols"), path)
    assert list(path.parent.iterdir()) == [path] and path.read_text() == "old"
    with pytest.raises(pt.PanelError, match="one to a file"):
        pt.save([clean_fit("feols")], path)


@every_estimator
def test_single_numbers_and_tests_keep_their_names(name, path):
    back = reloaded(fit := clean_fit(name), path)
    known = ("hansen", "sargan", "rsquared", "rsquared_adj", "ninstruments", "loglik", "att", "pretrend")
    for attribute in set(known) & set(dir(fit)):
        if not isinstance(own := getattr(fit, attribute), pd.Series | pd.DataFrame | None):
            assert attribute in dir(back) and str(getattr(back, attribute)) == str(own)
    assert not hasattr(back, "fixed_effects")


def test_loaded_and_live_responses_overlay_alike(path):
    live = clean_fit("pvar").irf(3, draws=30, level=0.9)
    back, expected = reloaded(live, path), live.plot(compare={"Other": live})
    for first, other in ((back, back), (live, back), (back, live)):
        figure = first.plot(compare={"Other": other})
        assert drawn(figure) == drawn(expected) and figure.get_supxlabel() == expected.get_supxlabel()
    written = path.read_bytes()
    pt.save(back, path)
    assert path.read_bytes() == written and back.ndraws == 30
