"""Every figure of the four models takes a size, or the user's own axes."""

from functools import cache

import matplotlib.pyplot as plt
import pytest

from paneltools import PanelError
from paneltools.structural import models

pytestmark = pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")  # of the rough grids

FX_DEBT = models.FxDebtInvestment(omega=0.14, export_share=0.2)
ENTREPRENEURS = models.Entrepreneurs(wealth_points=30, e_points=1, r_points=2, tolerance=1e-3)
MAKERS = {
    "crisis": lambda: FX_DEBT.counterfactuals(firms=10, periods=3),
    "types": lambda: FX_DEBT.solve().crisis_by_type(firms=10, periods=3),
    "owners": ENTREPRENEURS.solve,
    "reforms": lambda: ENTREPRENEURS.counterfactuals({"Enforced": {"theta": 0}}, simulations=1, periods=3),
    "firms": models.FirmDefault(capital_points=24, debt_points=24, cash_points=10, signal_points=11).solve,
    "industry": models.ImportPricing(productivity_points=3, capital_points=16, wealth_points=20).solve,
    "path": lambda: made("industry").transition(periods=3),
}


@cache
def made(name):
    return MAKERS[name]()


@pytest.mark.parametrize(
    ("name", "method", "panels"),
    [
        ("crisis", "plot", 1),
        ("types", "plot", 4),
        ("owners", "plot", 3),
        ("owners", "plot_welfare", 1),
        ("reforms", "plot", 6),
        ("firms", "plot", 4),
        ("firms", "plot_spreads", 2),
        ("industry", "plot", 4),
        ("path", "plot", 6),
        ("path", "plot_exposure", 2),
        ("path", "plot_policies", 4),
    ],
)
def test_a_plot_takes_figsize_or_ax(name, method, panels):
    plot = getattr(made(name), method)
    assert plot(figsize=(7, 3)).get_size_inches().tolist() == [7, 3]
    figure, axes = plt.subplots(1, panels)
    assert plot(ax=axes) is figure
    assert all(ax.has_data() for ax in figure.axes)
    assert not figure.legends + figure.texts  # the rest of a user's figure is left alone
    with pytest.raises(PanelError, match="one of the two"):
        plot(ax=axes, figsize=(7, 3))
    plt.close("all")
