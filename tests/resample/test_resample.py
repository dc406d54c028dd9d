import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from simulated import dynamic_panel
from threadpoolctl import threadpool_info, threadpool_limits

import paneltools as pt
from paneltools.core.parallel import Failure, parallel_map

KEYS = {"entity": "firm", "time": "year"}
GMM = "y ~ L(y) + x + z | gmm(y + x, 2:3) + iv(z)"


@pytest.fixture(scope="module")
def data():
    return dynamic_panel(400, 6, holes=0.03)


@pytest.mark.parametrize(
    "spec",
    [
        pt.dpgmm(GMM, **KEYS),
        pt.dpgmm(GMM, system=True, transform="fod", **KEYS),
        pt.pvar("y ~ x + z", exog=["z"], weight="joint", **KEYS),
    ],
)
def test_a_draw_from_the_laid_out_data_equals_a_fit_to_the_resampled_frame(spec, data):
    units = np.sort(np.random.default_rng(0).integers(400, size=400))
    frame = pd.concat([data[data.firm == firm].assign(firm=new) for new, firm in enumerate(units)])
    expected, sample = spec.fit(frame), spec._prepare(spec._panel(data)).take(units)
    assert_allclose(spec._point_estimates(sample, expected), expected.params, atol=1e-9)
    assert_allclose(spec._refit(sample, expected).cov, expected.cov, atol=1e-10)
    if hasattr(expected, "system"):
        assert_allclose(
            spec._point(sample)[-4:],
            expected.system._dynamics.shock_parameters(expected.system._moments[None])[0],
        )


@pytest.mark.parametrize("spec", [pt.dpgmm(GMM, steps=1, **KEYS), pt.feols("y ~ x + z | firm", **KEYS)])
def test_bootstrap_errors_are_near_the_clustered_ones(spec, data):
    boot, fit = pt.bootstrap(spec, data, draws=300), spec.fit(data)
    assert_allclose(boot.params, fit.params)
    assert_allclose(boot.std_errors[["x", "z"]], fit.std_errors[["x", "z"]], rtol=0.2)
    bounds = boot.conf_int(method="percentile").loc["z"]
    assert bounds["lower"] < fit.params["z"] < bounds["upper"]


def test_whole_clusters_can_be_drawn(data):
    twins = pd.concat([data.assign(sector=data.firm), data.assign(sector=data.firm, firm=data.firm + 400)])
    spec = pt.feols("y ~ x | firm", **KEYS)
    assert_allclose(
        pt.bootstrap(spec, twins, draws=5, cluster="sector").draws, pt.bootstrap(spec, data, draws=5).draws
    )


def test_failed_draws_are_counted_and_reported(data):
    spec = pt.feols("y ~ x | firm", **KEYS)
    original = spec.fit(data).params["x"]

    def fragile(fit):
        return 1 / float(fit.params["x"] <= original)

    with pytest.warns(pt.PanelWarning, match="of 30 bootstrap draws failed.*ZeroDivisionError"):
        boot = pt.bootstrap(spec, data, statistic=fragile, draws=30)
    assert 0 < boot.nfailed == 30 - len(boot.draws)


def test_tasks_run_on_one_blas_thread_and_a_failure_keeps_its_place():
    def threads(item):
        return max(pool["num_threads"] for pool in threadpool_info()) / item

    with threadpool_limits(2):
        before = threadpool_info()
        assert parallel_map(threads, [1, 0, 1]) == [1, Failure("ZeroDivisionError: division by zero"), 1]
        assert threadpool_info() == before


def test_a_split_is_each_groups_own_fit_with_independent_errors(data):
    spec = pt.dpgmm(GMM, **KEYS)
    groups = pt.split(spec, data.assign(size=np.where(data.firm < 200, "small", "large")), by="size")
    small, large = spec.fit(data[data.firm < 200]), spec.fit(data[data.firm >= 200])
    gap = groups.difference("small", "large").loc["x"]
    assert_allclose(
        gap[["estimate", "se"]],
        [small.params["x"] - large.params["x"], np.hypot(small.std_errors["x"], large.std_errors["x"])],
    )
    assert_allclose(groups.tests.loc["x", "pvalue"], gap["pvalue"])
    assert groups.test().df == 3
    assert "All equal" in str(groups)


def test_groups_that_share_entities_are_not_taken_as_independent(data):
    repeated = pd.concat(
        [data.assign(era=0), data.assign(era=1, year=data.year + 10, y=data.y + 0.01 * data.v.fillna(0))]
    )
    groups = pt.split(pt.feols("y ~ x | firm", **KEYS), repeated, by="era", draws=30)
    assert groups.difference().loc["x", "se"] < 0.05 * groups[0].std_errors["x"]


def test_rows_without_a_fitted_group_are_counted(data):
    labelled = data.assign(kind=data.firm.mod(2).mask(data.firm == 0, 2).mask(data.firm == 1))
    with pytest.warns(pt.PanelWarning, match="Group 2.0 could not be fitted"):
        groups = pt.split(pt.dpgmm(GMM, **KEYS), labelled, by="kind")
    assert groups.dropped.sum() == (data.firm < 2).sum()


def test_a_fit_in_place_of_a_specification_is_explained(data):
    with pytest.raises(pt.PanelError, match=r"fit\.spec"):
        pt.bootstrap(pt.dpgmm(GMM, data, **KEYS), data)


def test_a_split_combines_each_groups_estimates():
    data = pt.datasets.investment_panel(firms=100)
    result = pt.split(pt.feols("ik ~ cfk"), data.assign(high=np.arange(len(data)) < len(data) / 2), "high")
    pd.testing.assert_frame_equal(result.combine("2 * cfk").loc[True], result[True].combine("2 * cfk"))
