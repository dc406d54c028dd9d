"""A treatment given as a column of 0 and 1, and the methods that let it switch off."""

import re

import numpy as np
import pandas as pd
import pytest
from estimators import KEYS, assert_same
from numpy.testing import assert_allclose
from support import r_data

import paneltools as pt

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::paneltools.PanelWarning")
LASTING = ["twfe", "sun_abraham", "imputation", "callaway_santanna"]


def study(data, method, formula="y ~ 1 | firm + year", **options):
    timing = {} if "cohort" in options else {"treatment": "d"}
    return pt.event_study(formula, data, method=method, **timing, **options, **KEYS)


@pytest.fixture
def lasting(staggered):
    return staggered().reset_index(drop=True).assign(d=lambda data: data.year >= data["first"])


@pytest.fixture
def switching():
    """Simulated entry and exit. The treatment adds 1 at once and 0.5 in the next period."""
    rng = np.random.default_rng(0)
    d = np.cumsum(rng.random((300, 9)) < np.r_[0.3, [0.15] * 8], axis=1) % 2
    y = d + 0.5 * np.c_[d[:, 0], d[:, :-1]] + rng.normal(size=(300, 1)) + rng.normal(size=9)
    firm, year = np.indices(d.shape).reshape(2, -1)
    data = pd.DataFrame({"firm": firm, "year": year, "d": d.ravel(), "x": rng.normal(size=d.size)})
    return data.assign(y=y.ravel() + 1e-4 * rng.normal(size=d.size), size=1 + firm % 3)


@pytest.fixture(scope="module")
def unions():
    data = r_data("wooldridge", "wagepan")[["nr", "year", "lwage", "union", "hours"]]
    return data.rename(columns={"nr": "firm", "lwage": "y", "union": "d"})


@pytest.mark.parametrize("method", [*LASTING, "switchers", "lp_did"])
def test_a_treatment_column_gives_the_result_of_its_cohorts(lasting, method):
    assert_same(study(lasting, method), study(lasting, method, cohort="first"))
    late = {"subset": "year > 2003"}
    assert_same(study(lasting, method, **late), study(lasting, method, cohort="first", **late))


def test_a_date_that_the_treatment_column_does_not_show_is_dropped_or_doubted(lasting):
    enters_treated = (lasting["first"] == 2005) & (lasting.firm < 40)
    fit = study(lasting[~(enters_treated & (lasting.year < 2006))], "twfe")
    assert_same(fit, study(lasting[~enters_treated], "twfe"))
    assert "always treated" in fit.dropped
    fit = study(lasting.assign(d=lasting.d.mask(enters_treated & (lasting.year == 2005))), "imputation")
    assert "may have started earlier" in fit.warnings[0] and "missing treatment" in fit.dropped


@pytest.mark.parametrize("method", LASTING)
def test_the_other_methods_refuse_a_treatment_that_ends(switching, method):
    with pytest.raises(pt.PanelError, match="'d' returns to 0.*switchers"):
        study(switching, method)


def test_switchers_match_did_multiplegt_dyn(unions):
    fit = study(unions, "switchers", window=(-3, 3))  # py-did-multiplegt-dyn 0.1.9
    theirs = [[-0.08839452446, 0.04225816164], [0.01816268163, 0.04720997153], [0.0416815628, 0.05213875204]]
    assert_allclose(fit.tidy().loc[["effect[-2]", "effect[3]", "att"], ["estimate", "se"]], theirs, atol=1e-7)
    gappy = unions.assign(y=unions.y.mask(unions.index % 13 == 0))
    for data, options, att in (
        (unions.eval("w = hours / 2000"), {"weights": "w"}, [0.04562687, 0.04990473]),
        (unions.eval("c = firm % 40"), {"cluster": "c"}, [0.04362073, 0.04690797]),
        (gappy, {}, [0.034528, 0.05286461]),
    ):
        assert_allclose(
            study(data, "switchers", window=(0, 2), **options).tidy().iloc[-1, :2], att, atol=1e-7
        )


def test_switchers_recover_the_effect_of_each_ones_own_path(switching):
    fit = study(switching, "switchers", window=(-3, 2), weights="size")
    d = switching.pivot(index="firm", columns="year", values="d").to_numpy()
    moved = d != d[:, :1]
    date, size = np.where(moved.any(axis=1), moved.argmax(axis=1), 99), 1 + np.arange(300) % 3
    truth, sums = [], np.zeros(2)
    for e in range(3):
        firms = np.flatnonzero(date + e < 9)
        now, before = moved[firms, date[firms] + e], moved[firms, date[firms] + e - 1]
        truth.append(np.average(now + 0.5 * before, weights=size[firms]))
        sums += size[firms] @ np.c_[now + 0.5 * before, now]
    assert_allclose(fit.effects["estimate"], [0, 0, 0, *truth], atol=1e-3)
    assert fit.att.estimate == pytest.approx(sums[0] / sums[1], abs=1e-3)
    assert fit.warnings == ()
    flipped = study(switching.assign(d=1 - switching.d), "switchers", window=(-3, 2), weights="size")
    assert_allclose(
        flipped.effects[["estimate", "se"]], fit.effects[["estimate", "se"]] * [-1, 1], atol=1e-12
    )


def test_switchers_are_callaway_santanna_with_the_not_yet_treated_if_treatment_stays_on(lasting):
    data = lasting.sample(frac=0.9, random_state=0)
    fit = study(data, "switchers", cohort="first", weights="size")
    other = study(data, "callaway_santanna", cohort="first", weights="size", control="not_yet")
    assert_allclose(fit.effects.loc[0:, "estimate"], other.effects.loc[0:, "estimate"])
    for by in ("cohort", "calendar"):
        assert_allclose(fit.aggregate(by)["estimate"], other.aggregate(by)["estimate"])


def test_lp_did_matches_pyfixest_on_its_samples(unions):
    fit = study(unions, "lp_did", settle=1, window=(-2, 2))  # pyfixest 0.60.0's feols
    theirs = [[-0.1202026725, 0.04174104429], [0.1441381621, 0.1116907109]]
    assert_allclose(fit.effects.loc[[-2, 2], ["estimate", "se"]], theirs, atol=1e-7)


def test_lp_did_recovers_the_effects_once_earlier_ones_have_settled(switching):
    fit = study(switching, "lp_did", settle=2, window=(-2, 2))
    assert_allclose(fit.effects["estimate"], [0, 0, 1, 1.5, 1.5], atol=1e-3)
    assert study(switching, "lp_did", settle=0, window=(0, 0)).att.estimate != pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("cov", ["cluster", "jackknife", "robust", "classical", "driscoll_kraay"])
def test_each_effect_of_lp_did_is_its_own_regression(lasting, cov):
    data = lasting.sample(frac=0.9, random_state=0)
    fit = study(data, "lp_did", "y ~ x | firm + sector^year", cohort="first", weights="size", cov=cov)
    data["starts"] = 1.0 * (data.year == data["first"])
    for e, shifted in ((-3, "L(y, 3)"), (2, "F(y, 2)")):
        data["clean"] = (data.starts == 1) | ~(data["first"] <= data.year + max(e, 0))
        formula = f"I({shifted} - L(y)) ~ starts + x | sector^year"
        peer = pt.feols(formula, data, subset="clean", weights="size", cov=cov, **KEYS)
        assert_allclose(fit.tidy().loc[f"effect[{e}]"], peer.tidy().loc["starts"], rtol=1e-8)
        assert_allclose(fit.effects.loc[e, ["lower", "upper"]], peer.conf_int().loc["starts"], rtol=1e-8)
    assert fit.nobs == fit.resids.count() == len(data) - fit.dropped.sum()


@pytest.mark.parametrize("method", ["switchers", "lp_did"])
def test_one_treated_entity_warns(lasting, method):
    fit = study(lasting.assign(d=(lasting.firm == 0) & (lasting.year > 2004)), method)
    assert re.search("Only one cluster of 'firm' is treated in (the|this) comparison", " ".join(fit.warnings))


def test_switchers_without_a_control_are_reported(lasting):
    ends = lasting.firm == lasting.firm[lasting["first"].isna()].min()
    fit = study(lasting.assign(d=lasting.d | (ends & (lasting.year < 2004))), "switchers")
    assert "1 of the entities that switch" in fit.warnings[0]


@pytest.mark.parametrize(
    ("method", "options", "words"),
    [
        ("lp_did", {}, "settle="),
        ("lp_did", {"settle": 10**9}, "No effect from the event on"),
        ("lp_did", {"settle": -1}, "at least 0"),
        ("lp_did", {"settle": 1, "formula": "y ~ 1 | firm"}, "period effects"),
        ("lp_did", {"settle": 1, "formula": "y ~ d | year"}, "collinear"),
        ("lp_did", {"settle": 1, "reference": -2}, "Remove reference="),
        ("lp_did", {"settle": 1, "formula": "y ~ 1 | firm[year] + year"}, 'slopes.*"imputation"'),
        ("switchers", {"formula": "y ~ 1 | size[year]"}, 'slopes.*"imputation"'),
        ("switchers", {"cov": "jackknife"}, 'no cov="jackknife"'),
        ("switchers", {"settle": 1}, "lp_did"),
        ("switchers", {"formula": "y ~ x"}, "no controls"),
        ("switchers", {"formula": "y ~ 1 | size^year"}, "size\\^year"),
        ("switchers", {"cluster": ["firm", "size"]}, "one cluster column"),
        ("switchers", {"treatment": "size"}, "must be 0 or 1"),
        ("switchers", {"treatment": "large"}, "changes in no entity"),
        ("switchers", {"treatment": "late"}, "Add such entities"),
        ("switchers", {"cohort": "size"}, "one of cohort="),
    ],
)
def test_bad_input_is_refused(switching, method, options, words):
    data = switching.eval("large = size > 1").eval("late = year > 4")
    with pytest.raises(pt.PanelError, match=words):
        pt.event_study(
            **{"formula": "y ~ 1 | year", "treatment": "d"} | options, data=data, method=method, **KEYS
        )
