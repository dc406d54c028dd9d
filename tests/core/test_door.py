"""Memory that runs out in a result's method is reported as it is in a fit."""

import pytest
from estimators import clean_fit

import paneltools as pt


@pytest.mark.parametrize(
    ("hook", "use"),
    [("_estimates", lambda fit: fit.tidy()), ("_paths", lambda fit: fit.irf())],
    ids=["own", "mixin"],
)
def test_memory_that_runs_out_in_a_method_has_a_remedy(hook, use, monkeypatch):
    def exhausted(*_):
        raise MemoryError

    fit = clean_fit("pvar")
    monkeypatch.setattr(type(fit), hook, exhausted)
    with pytest.raises(pt.PanelError, match="not enough memory. Ask (tidy|irf) for less"):
        use(fit)
