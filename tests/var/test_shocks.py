import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from simulated import var_panel

import paneltools as pt
from paneltools.core.panel import Panel
from paneltools.var.common import common_variables, period_squares

pytestmark = pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")
PLAIN = {"time_effects": False, "collapse": True, "entity": "firm", "time": "year"}


@pytest.mark.parametrize("time_effects", [True, False])
def test_period_effects_come_off_the_divisor(time_effects):
    fit = pt.pvar("a + b", var_panel(200), time_effects=time_effects, collapse=True)
    resids = fit.resids.dropna()
    periods = resids.index.get_level_values("year").nunique() * time_effects
    assert_allclose(fit.sigma, resids.T @ resids / (2 * (len(resids) - periods)), rtol=1e-10)


@pytest.mark.parametrize("steps", [1, 2])
def test_a_twin_in_the_same_cluster_adds_no_precision(steps):
    data = var_panel(200).reset_index()
    twins = pd.concat([data, data.assign(firm=data.firm + 1000)]).assign(pair=lambda d: d.firm % 1000)
    clustered, alone = (
        pt.pvar("a + b", rows, steps=steps, cluster=cluster, **PLAIN).irf(bands="delta").to_frame()
        for rows, cluster in [(twins, "pair"), (data, None)]
    )
    assert_allclose(clustered, alone, atol=1e-8)


@pytest.mark.parametrize("options", [{"steps": 1}, {"transform": "fod", "weight": "joint"}, {"system": True}])
def test_a_weight_counts_as_so_many_copies_in_one_cluster(options):
    data = var_panel(150).reset_index().assign(w=lambda d: d.firm % 4, x=lambda d: np.sin(d.index**2))
    copies = pd.concat(data[data.w > k].assign(firm=data.firm + 1000 * k, one=data.firm) for k in range(3))
    weighted, repeated = (
        pt.pvar("a + b + x", rows, exog=["x"], **option, **options, **PLAIN).irf(bands="delta").to_frame()
        for rows, option in [(data, {"weights": "w"}), (copies, {"cluster": "one"})]
    )
    assert_allclose(weighted, repeated, rtol=1e-6, atol=1e-8)


def test_the_units_of_weights_do_not_matter():
    data = var_panel(150).assign(w=lambda d: 2 + np.sin(np.arange(len(d))), x=lambda d: np.cos(d.w * 1000))
    spec = pt.pvar("a + b + x", exog=["x"], weights="w", collapse=True)
    one, other = (spec.fit(rows).irf(bands="delta").to_frame() for rows in (data, data.eval("w = 1e6 * w")))
    assert_allclose(one, other, rtol=1e-6, atol=1e-8)


def test_what_is_common_to_entities_is_found_by_passes():
    data = var_panel(200).reset_index().assign(rate=lambda d: np.sin(d.year))
    spec = pt.pvar("a + b", controls=["rate"], time_effects=False, collapse=True, entity="firm", time="year")
    sample = spec._prepare(Panel(data, "firm", "year"))
    assert common_variables(sample, ["a", "b", "rate"]) == ["rate"]
    fit, problems = spec._estimate(sample), spec._problems(sample)[0]
    together, squares = period_squares(spec._shocks(problems, [p.point_estimates() for p in problems]))
    assert_allclose(together, (fit.resids.groupby(data.year).sum() ** 2).sum())
    assert_allclose(squares, (fit.resids**2).sum())
