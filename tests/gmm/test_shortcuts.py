"""The engine's shortcuts for large samples give what the plain way gives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from simulated import dynamic_panel

import paneltools as pt
from paneltools.gmm import blocks, shard

pytestmark = pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")
KEYS = {"entity": "firm", "time": "year"}


def assert_same(first, second):
    assert (first.nobs, first.ninstruments) == (second.nobs, second.ninstruments)
    assert first.params.index.equals(second.params.index)
    assert_allclose(first.params, second.params, rtol=1e-8, atol=1e-10)
    assert_allclose(first.std_errors, second.std_errors, rtol=1e-8)
    assert_allclose(first.sargan.stat, second.sargan.stat, rtol=1e-8)


@pytest.mark.parametrize("transform", ["fd", "fod"])
@pytest.mark.parametrize("system", [False, True])
@pytest.mark.parametrize("holes", [1e-9, 0.03])
def test_entities_with_the_same_rows_may_be_taken_together(transform, system, holes, monkeypatch):
    data, alike, found = dynamic_panel(1500, 14, holes=holes), blocks._alike, []
    spec = pt.dpgmm("y ~ L(y) + x | gmm(y + x, 2:)", system=system, transform=transform, **KEYS)
    monkeypatch.setattr(blocks, "SHARED_WASTE", np.inf)
    monkeypatch.setattr(blocks, "_alike", lambda *given: found.append(alike(*given)) or found[-1])
    monkeypatch.setattr(blocks, "SMALLEST_GROUP", 20)
    together = spec.fit(data)
    groups, rest = found[0]
    assert len(groups) > 1
    assert (len(rest) > 0) == (holes > 0.01)
    monkeypatch.setattr(blocks, "SMALLEST_GROUP", 10**9)
    assert_same(together, spec.fit(data))


@pytest.mark.parametrize("system", [False, True])
def test_the_first_entities_do_not_speak_for_the_others(system):
    """They have only zeros in the instrument, and in the regressors that single precision makes look apart."""
    data = dynamic_panel(400)
    is_late = data.firm >= 2 * shard.PROBES
    data["v"] = data.v * is_late * (data.year != 2002)
    data["a"], data["b"] = ((data[name] * is_late + 300 * is_late).astype("float32") for name in "xz")
    data["total"] = data.a + data.b
    spec = pt.dpgmm("y ~ L(y) + a + b + total | gmm(y + v, 2:) + iv(a + b)", system=system, **KEYS)
    fit = spec.fit(data)
    assert "total" not in fit.params
    assert_same(fit, spec.fit(data.assign(firm=-data.firm)))
