"""The stacked route to simulated moments gives what fitting each panel gives."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import paneltools as pt
from paneltools.core.panel import Panel
from paneltools.structural.indirect.auxiliary import Moments, read_items
from paneltools.structural.indirect.layout import Layout
from paneltools.structural.indirect.simulator import build_simulator
from paneltools.structural.indirect.stacked import moments_by_seed
from paneltools.structural.models import FxDebtInvestment

SEEDS = [5, 11, 2, 7, 3]
TWO_WAY = pt.feols("ik ~ sdk + sfk + bs | firm + year")


@pytest.fixture(scope="module")
def solution():
    return FxDebtInvestment(omega=(0.05, 0.3), export_share=0.2).solve()


def both_ways(solution, auxiliary, data, monkeypatch, **options):
    """The moments stacked and one by one, and the number of DataFrames that the first way built."""
    panel = Panel(data)
    simulator = build_simulator(solution.model, ("psi",), options, Layout.of(panel), panel, True)
    moments, _ = Moments.first_fit(read_items(auxiliary), data)
    plain = np.array([moments.of(simulator.panel(solution, seed)) for seed in SEEDS])
    calls, simulate = [], type(solution).simulate
    monkeypatch.setattr(type(solution), "simulate", lambda *a, **k: calls.append(1) or simulate(*a, **k))
    stacked = moments_by_seed(simulator, moments, solution, SEEDS)
    built = len(calls)
    assert_array_equal(stacked[3:], moments_by_seed(simulator, moments, solution, SEEDS[3:]))
    return stacked, plain, built


@pytest.mark.parametrize("options", [{}, {"firms": 1500}])
def test_stacking_keeps_the_slopes_on_data_with_gaps_and_blanks(solution, monkeypatch, options):
    data = solution.simulate(firms=80, seed=99).sample(frac=0.7, random_state=0).sort_index()
    data["sfk"] = data["sfk"].mask(np.arange(len(data)) % 9 == 0)
    auxiliary = [TWO_WAY, (pt.feols("ik ~ ba + e + sk | firm"), ["sk", "e"])]
    stacked, plain, built = both_ways(solution, auxiliary, data, monkeypatch, **options)
    assert_allclose(stacked, plain, rtol=1e-11)
    assert built == 1


@pytest.mark.parametrize(
    "auxiliary",
    [
        pt.feols("ik ~ L(sk) + bs | firm"),
        pt.feols("ik ~ log(sk) | firm"),
        pt.feols("ik ~ sk | omega + year"),
        pt.feols("ik ~ sk | firm", subset="ba > 0.2"),
        pt.feols("ik ~ sk | firm", weights="k"),
        pt.feols("ik ~ sk | firm | bs ~ ba"),
        pt.feols("ik ~ sk"),
        (pt.feols("ik ~ sk + e | firm + year"), ["sk"]),  # the years absorb e
        [TWO_WAY, lambda panel: pd.Series({"spread": panel["ik"].std()})],
    ],
)
def test_other_auxiliaries_are_fitted_panel_by_panel(solution, monkeypatch, auxiliary):
    stacked, plain, _ = both_ways(solution, auxiliary, solution.simulate(firms=40), monkeypatch)
    assert_array_equal(stacked, plain)
