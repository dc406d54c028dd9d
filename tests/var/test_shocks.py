from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from simulated import var_panel

import paneltools as pt
from paneltools.core.panel import Panel
from paneltools.gmm.layout import lay_out
from paneltools.var.common import common_variables, period_squares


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
    spec = pt.pvar("a + b", steps=steps, time_effects=False, collapse=True, entity="firm", time="year")
    sample = lay_out(replace(spec._model, cluster="pair"), Panel(twins, "firm", "year"), {})
    clustered, alone = spec._estimate(sample).system._cov, spec.fit(data).system._cov
    assert_allclose(clustered, alone, atol=1e-9 * np.abs(alone).max())


def test_what_is_common_to_entities_is_found_by_passes():
    data = var_panel(200).reset_index().assign(rate=lambda d: np.sin(d.year))
    spec = pt.pvar("a + b", controls=["rate"], time_effects=False, collapse=True, entity="firm", time="year")
    sample = spec._prepare(Panel(data, "firm", "year"))
    assert common_variables(sample, ["a", "b", "rate"]) == ["rate"]
    fit, problems = spec._estimate(sample), spec._problems(sample)[0]
    together, squares = period_squares(spec._shocks(problems, [p.point_estimates() for p in problems]))
    assert_allclose(together, (fit.resids.groupby(data.year).sum() ** 2).sum())
    assert_allclose(squares, (fit.resids**2).sum())
