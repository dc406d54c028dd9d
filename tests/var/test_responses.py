import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from simulated import VAR_IMPACT, VAR_LAGS, var_panel

import paneltools as pt

BANDS = [{"bands": "montecarlo", "draws": 4000}, {"bands": "delta"}]


@pytest.fixture(scope="module")
def fit():
    return pt.pvar("a + b", var_panel(1500))


@pytest.fixture(scope="module")
def investment():
    return pt.pvar("ik ~ cfk + ds", pt.datasets.investment_panel(1500), exog=["ds"], lags=3)


def test_the_published_coefficients_give_the_published_paths():
    responses = pt.datasets.investment_system().irf(4, shock="unit")
    # Breitung, Chirinko and von Kalckreuth (2003), Appendix E; the coefficients have three decimals
    assert_allclose(
        responses.path("duc", "ik")["estimate"], [-0.2257, -0.2102, -0.0514, 0.0214, -0.0029], atol=0.0015
    )
    assert_allclose(
        responses.path("ik", "cfk")["estimate"], [0, -0.0984, -0.0620, -0.0303, -0.0158], atol=0.0015
    )
    alone = pt.datasets.investment_system().irf(2, shock="unit", feedback=False)
    assert_allclose(alone.path("cfk", "ik")["estimate"], [0.0701, 0.0220, 0.0081], atol=0.0015)


def test_responses_and_shares_equal_statsmodels():
    from statsmodels.tsa.api import VAR

    peer = VAR(var_panel(1, 300).to_numpy()).fit(2)
    params = {
        eq: {f"L{lag + 1}.{v}": peer.coefs[lag, i, j] for lag in (0, 1) for j, v in enumerate("ab")}
        for i, eq in enumerate("ab")
    }
    system = pt.VarSystem.from_params(params, peer.sigma_u)

    def cube(responses):
        return responses.to_frame()["estimate"].to_numpy().reshape(2, 2, -1).T

    assert_allclose(cube(system.irf(6)), peer.irf(6).orth_irfs, atol=1e-12)
    assert_allclose(cube(system.irf(6, kind="simple", cumulative=True)), peer.irf(6).cum_effects, atol=1e-12)
    assert_allclose(cube(system.fevd(6)), peer.fevd(6).decomp.swapaxes(0, 1), atol=1e-12)
    assert_allclose(system.roots, np.sort(1 / np.abs(peer.roots))[::-1])


def test_a_generalized_response_is_the_orthogonal_one_of_the_variable_put_first(fit):
    reordered = pt.pvar("b + a", var_panel(1500)).irf(bands="delta").path("b", "a")
    assert_allclose(fit.irf(kind="generalized", bands="delta").path("b", "a"), reordered, atol=1e-7)


@pytest.mark.parametrize("feedback", [True, False])
def test_the_long_run_is_the_limit_of_the_cumulative_response(investment, feedback):
    far = investment.irf(300, shock="unit", cumulative=True, feedback=feedback, bands="delta").to_frame()
    long_run = investment.long_run(feedback=feedback)
    assert_allclose(long_run, far.xs(300, level="horizon").loc[long_run.index], atol=1e-7)


def test_the_three_kinds_of_band_agree_and_carry_the_error_of_sigma(fit):
    drawn = [fit.irf(2, bands=kind, draws=400) for kind in ("montecarlo", "bootstrap")]
    errors = [one.to_frame()["se"] for one in (fit.irf(2, bands="delta"), *drawn)]
    assert_allclose(errors[1], errors[0], rtol=0.15)
    assert_allclose(errors[2], errors[0], rtol=0.2)
    assert errors[0]["a", "a", 0] > 0.005


def test_bands_cover_the_truth_at_about_their_level():
    truth = np.array([np.linalg.matrix_power(VAR_LAGS, h) @ VAR_IMPACT for h in range(3)])[:, 1, 0]
    paths = [
        pt.pvar("a + b", var_panel(1000, 5, seed), steps=1).irf(2, level=0.8, draws=300) for seed in range(80)
    ]
    covered = [(p.path("a", "b")["lower"] < truth) & (truth < p.path("a", "b")["upper"]) for p in paths]
    assert abs(np.mean(covered) - 0.8) < 3 * np.sqrt(0.8 * 0.2 / 80)


def test_cumulative_bands_sum_each_draw_not_the_bounds(fit):
    single, total = (fit.irf(4, cumulative=flag).path("a", "b") for flag in (False, True))
    assert_allclose(total["estimate"], single["estimate"].cumsum())
    assert total["upper"].iloc[-1] < single["upper"].sum()
    assert total["lower"].iloc[-1] > single["lower"].sum()


def test_a_seed_fixes_the_bands_and_leaves_them_wide(investment):
    first, again, other = (investment.irf(seed=seed).path("ds", "ik") for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first, again)
    assert (first["upper"] > first["lower"]).all()  # an exogenous impulse has errors like any other
    assert not first.equals(other)


@pytest.mark.parametrize("bands", BANDS)
def test_simultaneous_bands_lie_between_pointwise_and_bonferroni(fit, bands):
    def width(**options):
        path = fit.irf(4, **bands, **options).path("a", "b")
        return path["upper"] - path["lower"]

    assert (width() < width(simultaneous=True)).all()
    assert (width(simultaneous=True) < width(level=1 - 0.05 / 5)).all()


def test_explosive_draws_are_kept_and_counted():
    fit = pt.pvar("a + b", var_panel(300, 5, lags=np.diag([0.9, 0.3])), steps=1, collapse=True)
    with pytest.warns(pt.PanelWarning, match="draws are explosive"):
        responses = fit.irf()
    assert responses.ndraws == 1000
    assert f"({responses.nexplosive} explosive)" in str(responses)


def test_the_plot_draws_the_numbers_of_the_frame(investment):
    responses = investment.irf()
    figure = responses.plot(
        "ds", ["cfk", "ik"], labels={"ds": "$a$ & $b$"}, compare={"_other": investment.irf(seed=1)}
    )
    ax, path = figure.axes[1], responses.path("ds", "ik")
    assert_array_equal(ax.lines[1].get_ydata(), path["estimate"])
    assert_allclose(ax.collections[0].get_paths()[0].vertices[:, 1].max(), path["upper"].max())
    assert figure.axes[0].get_title() == r"Impulse: \$a\$ & \$b\$"
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["Estimate", "_other"]
    assert len(investment.plot_roots().axes[0].collections[0].get_offsets()) == 6


def test_shares_sum_to_one_and_start_at_horizon_one(investment):
    shares = investment.fevd(4).to_frame()
    assert_allclose(shares["estimate"].groupby(["response", "horizon"]).sum(), 1)
    assert list(shares.loc["ik", "ik"].index) == [1, 2, 3, 4]
    assert shares["lower"].min() >= 0


def test_bands_are_the_same_on_one_worker_two_workers_and_a_cluster(fit):
    def bands(n_jobs):
        return fit.irf(3, bands="bootstrap", draws=12, seed=5, n_jobs=n_jobs).to_frame()

    serial = bands(1)
    pd.testing.assert_frame_equal(bands(2), serial, check_exact=True)
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": True}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
        distributed.get_task_stream(client) as stream,
    ):
        clustered = bands(None)
    assert stream.data  # the work did go to the cluster
    pd.testing.assert_frame_equal(clustered, serial, check_exact=True)


@pytest.mark.parametrize("bands", BANDS)
def test_a_splits_responses_have_bands_for_their_difference(bands):
    data = pt.datasets.investment_panel(3000, by_rating=True)
    groups = pt.split(pt.pvar("ik ~ cfk + ds", exog=["ds"], lags=3, collapse=True), data, by="rating")
    responses = groups.irf(3, shock="unit", **bands)
    good, bad = (responses[group].path("cfk", "cfk") for group in ("good", "endangered"))
    gap = responses.difference("good", "endangered").path("cfk", "cfk")
    assert_allclose(gap["estimate"], good["estimate"] - bad["estimate"])
    assert_allclose(gap["se"], np.hypot(good["se"], bad["se"]), rtol=0.04)
    assert gap.loc[1, "lower"] > 0
    assert len(responses.plot().legends) == 1


def test_typed_in_systems_say_what_they_lack():
    params = {"y": {"L1.y": 0.5, "x": 2.0}}
    with pytest.raises(pt.PanelError, match='shock="unit"'):
        pt.VarSystem.from_params(params).irf()
    with pytest.raises(pt.PanelError, match="no bands"):
        pt.VarSystem.from_params(params).irf(shock="unit", bands="delta")
    responses = pt.VarSystem.from_params(params, sd={"y": 3, "x": 0.1}).irf(1)
    assert_allclose(responses.to_frame()["estimate"], [3, 1.5, 0.2, 0.1])
    with pytest.raises(pt.PanelError, match="no response 'x'"):
        responses.path("y", "x")


def test_too_many_draws_are_refused_before_they_are_made(fit):
    with pytest.raises(pt.PanelError, match="fewer draws"):
        fit.irf(draws=10**9)


def test_the_simulated_panel_has_the_papers_moments():
    data = pt.datasets.investment_panel(unbalanced=True).drop(columns="rating")
    assert_allclose(data.mean(), [0.1813, 0.2843, 0.0222, 0.0206], atol=0.03)
    assert_allclose(data.std(), [0.220, 0.4941, 0.0717, 0.1597], rtol=0.12)
    assert data.groupby("firm").size().min() == 5
