"""What prodfn does with awkward data, in a bootstrap, and after the fit."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import paneltools as pt

pytestmark = pytest.mark.filterwarnings("ignore:The moment conditions have", "ignore:Not every input")
ACF = pt.prodfn("y ~ l + k", state="k", proxy="m", bootstrap=0)
LP = replace(ACF, method="lp")
GNR = replace(ACF, formula="y ~ l + k + m", state=("l", "k"), method="gnr", share="s")
EVERY_METHOD = pytest.mark.parametrize(
    "spec", [ACF, LP, replace(LP, method="wooldridge"), GNR], ids=lambda spec: spec.method
)


@pytest.fixture(scope="module")
def firms():
    data = pt.datasets.production_panel(300, 6, design=3)
    return data.assign(s=np.random.default_rng(0).normal(-1.5, 0.1, len(data)))


@EVERY_METHOD
def test_text_ids_row_order_seed_and_units_change_nothing(firms, spec):
    fit = spec.fit(firms)
    changed = firms.reset_index().sample(frac=1, random_state=0).eval("k = k + 14").eval("y = y - 7")
    changed["firm"] = "plant " + changed["firm"].astype(str)
    other = replace(spec, seed=5, bootstrap=2).fit(changed, entity="firm", time="year")
    assert_allclose(other.params, fit.params, atol=1e-8)
    assert other.productivity.index.equals(changed.index)
    assert other.productivity.notna().all()  # first years too
    assert_allclose(other.resids.sort_index(), fit.resids, atol=1e-8)
    assert spec.fit(firms).params.equals(fit.params)


@pytest.mark.parametrize("method", ["acf", "lp", "wooldridge"])
def test_controls_are_taken_out_and_output_adds_up(firms, method):
    spec = replace(ACF, method=method, controls=("C(year)",))
    effects = np.array([0, 1, -2, 3, 0.5, 4])[firms.index.get_level_values("year") - 1]
    fit, shifted = spec.fit(firms), spec.fit(firms.assign(y=firms["y"] + effects))
    assert_allclose(shifted.params - fit.params, [0, 0, 1, -2, 3, 0.5, 4], atol=1e-8)
    assert_allclose(shifted.productivity, fit.productivity, atol=1e-7)
    first_year = (firms["y"] - firms[["l", "k"]] @ fit.params[:2] - fit.productivity - fit.resids).xs(
        1, level="year"
    )
    assert_allclose(first_year, 0, atol=1e-10)


def test_a_gap_breaks_a_history_and_is_not_an_exit(firms):
    holes = firms.drop(3, level="year")
    fit = ACF.fit(holes)
    renamed = holes.reset_index().eval("firm = firm + 1000 * (year > 3)")
    assert fit.npairs == 3 * 300
    assert_allclose(ACF.fit(renamed, entity="firm", time="year").params, fit.params, atol=1e-9)
    with pytest.warns(pt.PanelWarning, match="No entity exits"):
        assert_allclose(replace(ACF, exit=True).fit(holes).params, fit.params)


def test_draws_follow_the_chosen_root_with_controls_and_match_the_general_bootstrap():
    data, spec = pt.datasets.production_panel(400), replace(ACF, controls=("C(year)",))
    with pytest.warns(pt.PanelWarning, match="2 of them with every elasticity"):
        fit = replace(spec, bootstrap=30).fit(data)
    assert len(fit.draws) == 30
    assert fit.draws["l"].between(0.5, 0.7).all()  # the other root has 1.0
    assert_allclose(fit.draws, pt.bootstrap(spec, data, draws=30).draws)
    assert_allclose(fit.cov, fit.draws.cov())
    assert fit.constant_returns.pvalue > 0.01
    assert_allclose(fit.constant_returns.stat, fit.wald("l + k = 1").stat)


def test_a_draw_is_the_fit_to_the_resampled_firms():
    data = pt.datasets.production_panel(300, 6, "exit")
    spec = replace(LP, exit=True, proxy="i")
    panel = spec._panel(data)
    units = np.sort(np.random.default_rng(0).integers(panel.nunits, size=panel.nunits))
    quick, slow = (
        spec._refit(spec._prepare(panel).take(units), spec.fit(data)),
        spec.fit(panel.take(units).data, entity="firm", time="year"),
    )
    assert_allclose(quick.params, slow.params, atol=1e-8)
    assert_allclose(quick.markups("l", "wage_share"), slow.markups("l", "wage_share"), rtol=1e-7)
    assert_allclose(quick.decomposition(), slow.decomposition(), atol=1e-7)


def weak_panel(seed):
    """Labour's lag says nothing about labour, so that the moments need not have a root."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        rng.normal(size=(150, 4)), pd.MultiIndex.from_product([range(50), range(3)]), list("ylkm")
    )
    return data.eval("y = 0.1 * y + 0.5 * l + 0.5 * k + m")


def test_no_root_is_said_plainly():
    with pytest.warns(pt.PanelWarning, match="no root"):
        fit = replace(ACF, law_degree=1).fit(weak_panel(11))
    assert fit.solutions[["exact", "chosen"]].to_numpy().tolist() == [[False, True]]
    assert "not a root" in str(fit)

    levels = weak_panel(11).assign(phi=lambda data: data["y"] - fit.resids)
    now, before = levels.drop(0, level=1), levels.drop(2, level=1)

    def criterion(beta):
        omega, lagged = ((part["phi"] - part[["l", "k"]] @ beta).to_numpy() for part in (now, before))
        xi, z = omega - np.polyval(np.polyfit(lagged, omega, 1), lagged), np.c_[before["l"], now["k"]]
        return xi @ z @ np.linalg.solve(z.T @ z, z.T @ xi)

    best = fit.params.to_numpy()
    assert_allclose(criterion(best), fit.solutions["criterion"])
    assert criterion(best) < min(criterion(best + step) for step in 1e-3 * np.r_[np.eye(2), -np.eye(2)])


def test_failed_draws_are_counted():
    with pytest.warns(pt.PanelWarning) as issued:
        fit = replace(ACF, law_degree=1, bootstrap=30).fit(weak_panel(3))
    assert len(fit.draws) < 30
    assert any(f"{30 - len(fit.draws)} of 30 bootstrap draws failed" in str(one.message) for one in issued)


def test_industries_through_split(firms):
    industry = firms.index.get_level_values("firm") % 2
    data = firms.assign(industry=industry, y=firms["y"] + 0.2 * industry * firms["l"])
    groups = pt.split(replace(LP, bootstrap=20), data, by="industry")
    assert_allclose(groups[1].params, LP.fit(data[industry == 1]).params)
    assert groups.test("l").pvalue < 1e-6


def test_negative_zero_and_piled_up_investment_are_named(firms):
    spec, level = replace(LP, method="op", proxy="np.log(inv)"), np.exp(firms["i"])
    rows = np.arange(len(firms))
    with pytest.warns(pt.PanelWarning, match=r"np.log\(inv\) is undefined in 90 rows"):
        fit = spec.fit(firms.assign(inv=level.mask(rows % 20 == 0, -1).mask(rows == 1)))
    assert fit.dropped.to_dict() == {"missing np.log(inv)": 1, "undefined np.log(inv)": 90}
    assert fit.productivity.notna().sum() == fit.nobs == len(firms) - 91
    zeros = firms.assign(inv=level.mask(rows % 20 == 7, 0))
    with pytest.raises(pt.PanelError, match="infinite in 90 .* firm 2, year 2"):
        spec.fit(zeros)
    with pytest.warns(pt.PanelWarning, match="zero investment"):
        replace(spec, proxy="np.log1p(inv)").fit(zeros)


@pytest.mark.parametrize(
    ("spec", "columns", "words"),
    [
        (ACF, {"l": 0.1}, "'l' never varies"),
        (LP, {"m": 3.0}, "'m' never varies"),
        (ACF, {"l": lambda data: 2 * data["k"]}, "explain 'k' exactly"),
        (LP, {"l": lambda data: data["m"] ** 2}, "cannot identify the coefficient of 'l'"),
        (LP, {"m": lambda data: data["l"] + 1}, "also an input"),
        (ACF, {"y": -np.inf}, "infinite"),
        (ACF, {"y": np.nan}, "missing y"),
        (GNR, {"s": lambda data: np.exp(data["s"])}, "log of the proxy's share"),
    ],
)
def test_unusable_data_is_named(firms, spec, columns, words):
    with pytest.raises(pt.PanelError, match=words):
        spec.fit(firms.assign(**columns))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        *[
            ({"formula": "y ~ l + k + m", "method": name}, "cannot tell")
            for name in ("op", "lp", "wooldridge")
        ],
        ({"state": "K"}, "Did you mean 'k'"),
        ({"formula": "y ~ l * k"}, "translog"),
        ({"method": "gnr"}, "needs share="),
        ({"method": "gnr", "share": "s"}, "one of the inputs"),
        ({"share": "s"}, "belongs to"),
        ({"method": "lp", "form": "translog"}, "belongs to"),
        ({"method": "wooldridge", "exit": True}, "no correction"),
        ({"bootstrap": 1}, "One bootstrap draw"),
    ],
)
def test_options_that_cannot_hold_are_refused(options, words):
    with pytest.raises(pt.PanelError, match=words):
        replace(ACF, **options)


def test_doubtful_models_say_so(firms):
    assert "only the proxy" in str(LP.fit(firms))
    with pytest.warns(pt.PanelWarning) as issued:
        replace(ACF, formula="y ~ l + k + m").fit(firms.eval("k = exp(k + 3)"))
    said = " ".join(str(one.message) for one in issued)
    assert "gross-output function poorly" in said
    assert "takes logs, but 'k'" in said


def test_markups_use_the_data_as_it_was_fitted(firms):
    data = firms.copy()
    fit = pickle.loads(pickle.dumps(LP.fit(data)))
    live = LP.fit(data)
    data.loc[:, "wage_share"] = 9.0
    expected = fit.params["l"] / firms["wage_share"]
    assert_allclose(live.markups("l", "wage_share", correct=False), expected)
    assert_allclose(fit.markups("l", firms["wage_share"][::-1]), expected / np.exp(fit.resids))
    with pytest.raises(pt.PanelError, match="not a log"):
        fit.markups("l", "np.log(wage_share)")
    with pytest.warns(pt.PanelWarning, match="in 1 rows"):
        assert fit.markups("l", firms["wage_share"][1:]).isna().sum() == 1


def test_the_decomposition_is_olley_and_pakes(firms):
    fit = LP.fit(firms.sample(frac=0.9, random_state=0))
    omega = fit.productivity.xs(4, level="year")
    share = np.exp(firms["l"]).xs(4, level="year")[omega.index].pipe(lambda size: size / size.sum())
    covariance = ((share - share.mean()) * (omega - omega.mean())).sum()
    assert_allclose(
        fit.decomposition("np.exp(l)").loc[4], [share @ omega, omega.mean(), covariance, len(omega)]
    )


def test_plots_draw_densities_under_their_labels(firms):
    fit, other = ACF.fit(firms), LP.fit(firms)
    (ax,) = fit.plot(compare={"LP": other}, label="ACF").axes
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["ACF", "LP"]
    x, height = ax.lines[0].get_data()
    assert_allclose(height.sum() * (x[1] - x[0]), 1, atol=0.005)
    x, height = fit.plot_markups("l", "wage_share").axes[0].lines[-1].get_data()
    assert_allclose(
        np.average(np.log(x), weights=height), np.log(fit.markups("l", "wage_share")).mean(), atol=0.005
    )
