"""A period of a few entities makes the two-step weight singular. It must not cost the slopes their moments."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from simulated import dynamic_panel

import paneltools as pt

pytestmark = pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")
KEYS = {"entity": "firm", "time": "year"}
FORMULA = "y ~ L(y) + z"
SPECS = {
    "two steps": pt.dpgmm(FORMULA, **KEYS),
    "one step": pt.dpgmm(FORMULA, steps=1, **KEYS),
    "collapsed": pt.dpgmm(FORMULA, collapse=True, **KEYS),
    "system": pt.dpgmm(FORMULA, system=True, **KEYS),
    "deviations": pt.dpgmm(FORMULA, transform="fod", **KEYS),
    "nonlinear": pt.dpgmm(FORMULA, nonlinear=True, collapse=True, **KEYS),
    "var": pt.pvar("y + x", **KEYS),
    "joint var": pt.pvar("y + x", weight="joint", **KEYS),
}
THIN = {"first": [2000], "first two": [2000, 2001], "last two": [2006, 2007]}


@pytest.fixture(scope="module")
def data():
    """Levels far from zero, as of logs, so that the instruments' sizes decide the pivots."""
    return dynamic_panel(1000, 8).eval("y = y + 10")


def thinned(data, years, count):
    return data[~data.year.isin(years) | (data.firm < count)]


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("where", THIN)
@pytest.mark.parametrize("name", SPECS)
def test_a_few_rows_move_little_and_their_numbers_nothing(name, where, count, data):
    spec, rows = SPECS[name], thinned(data, THIN[where], count)
    fit, without = spec.fit(rows), spec.fit(thinned(data, THIN[where], 0))
    assert "Hansen" in str(fit)
    assert (abs(fit.params - without.params) / without.std_errors)[without.params.index[:2]].max() < 2
    assert (fit.std_errors.iloc[:2] / without.std_errors.iloc[:2]).max() < 1.5
    for seed in range(2):
        other = spec.fit(rows.assign(firm=np.random.default_rng(seed).permutation(1000)[rows.firm]))
        assert_allclose(other.params, fit.params, atol=1e-6)
        assert_allclose(other.hansen.stat, fit.hansen.stat, atol=1e-5)


@pytest.mark.parametrize("name", ["two steps", "collapsed"])
def test_last_rows_that_their_dummies_fit_exactly_change_no_slope(name, data):
    fit, without = (SPECS[name].fit(thinned(data, THIN["last two"], count)) for count in (1, 0))
    assert_allclose(fit.params.iloc[:2], without.params.iloc[:2], rtol=1e-7)
    assert_allclose(fit.hansen.stat, without.hansen.stat, rtol=1e-6)


def test_the_thin_periods_are_named_and_the_remedy_works(data):
    rows = thinned(data, THIN["first two"], 2)
    assert "2000 has 2, 2001 has 2. Remove their rows" in " ".join(SPECS["two steps"].fit(rows).warnings)
    with pytest.raises(pt.PanelError, match="2000 has 2"):
        pt.dpgmm(FORMULA, rows, steps="cue", **KEYS)
    assert "singular" not in " ".join(SPECS["two steps"].fit(rows[rows.year > 2001]).warnings)
