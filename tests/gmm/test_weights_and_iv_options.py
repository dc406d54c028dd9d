"""weights=, and the options passthru and mz of iv()."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from simulated import dynamic_panel

import paneltools as pt

pytestmark = pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")

KEYS = {"entity": "firm", "time": "year"}
FORMULA = "y ~ L(y) + x + z | gmm(y + x, 2:3) + iv(z)"


@pytest.fixture(scope="module")
def data():
    data = dynamic_panel(200, 6, holes=0.04)
    return data.assign(w=np.random.default_rng(0).uniform(0.2, 3, len(data)), copies=1 + data.firm % 3)


def assert_same(fit, expected):
    assert_allclose(fit.params, expected.params, atol=1e-9)
    assert_allclose(fit.cov, expected.cov, atol=1e-9)
    tests = [[test.stat for test in (one.hansen, one.sargan, one.ar(2))] for one in (fit, expected)]
    assert_allclose(*tests, atol=1e-7)


@pytest.mark.parametrize("transform", ["fd", "fod"])
@pytest.mark.parametrize("options", [{"system": True}, {"steps": 1, "cov": "classical"}])
def test_the_units_of_weights_and_the_order_of_rows_do_not_matter(data, transform, options):
    def fit(frame, **weights):
        return pt.dpgmm(FORMULA, frame, **KEYS, transform=transform, **options, **weights)

    assert_same(fit(data.assign(w=7e9), weights="w"), fit(data))
    other = data.assign(w=data.w * 1e-12).sample(frac=1, random_state=0)
    assert_same(fit(other, weights="w"), fit(data, weights="w"))


def test_whole_weights_give_the_first_step_of_repeated_entities(data):
    repeated = pd.concat([data.assign(firm=data.firm + 1000 * n)[data.copies > n] for n in range(3)])
    weighted = pt.dpgmm(FORMULA, data, **KEYS, system=True, steps=1, weights="copies")
    assert_allclose(weighted.params, pt.dpgmm(FORMULA, repeated, **KEYS, system=True, steps=1).params)


def test_a_row_without_weight_is_outside_the_subset_and_needs_no_cluster(data):
    out = data.firm.isin([3, 4]) | (data.index % 17 == 0)
    frame = data.assign(w=data.w.mask(out, np.where(data.firm % 2, 0, np.nan)), sector=data.sector.mask(out))
    fit = pt.dpgmm(FORMULA, frame, **KEYS, weights="w", cluster="sector")
    expected = pt.dpgmm(FORMULA, data.assign(keep=~out), **KEYS, weights="w", cluster="sector", subset="keep")
    assert_same(fit, expected)
    assert fit.dropped.equals(expected.dropped)


def test_a_draw_with_merged_entities_keeps_its_weights(data):
    spec = pt.dpgmm(FORMULA + " + iv(L(v), passthru=True)", **KEYS, weights="w")
    units = np.random.default_rng(0).choice(data.firm.nunique(), 200)
    firms = np.sort(data.firm.unique())[units]
    drawn = pd.concat([data[data.firm == firm].assign(firm=at) for at, firm in enumerate(firms)])
    draw = spec._prepare(spec._panel(data)).take(units)
    assert_allclose(spec._point_estimates(draw, spec.fit(data)), spec.fit(drawn).params, atol=1e-9)


def test_weights_undo_a_sample_that_was_drawn_by_slope():
    """Half of all firms have a slope of 1 and half of 0, but one in four of the second kind is in the sample."""
    rng = np.random.default_rng(0)
    slope = np.r_[np.ones(4000), np.zeros(1000)]
    z = rng.normal(size=(5000, 5))
    y = slope[:, None] * z + rng.normal(size=(5000, 1)) + rng.normal(size=z.shape)
    index = pd.MultiIndex.from_product([range(5000), range(5)], names=["firm", "year"])
    frame = pd.DataFrame({"y": y.ravel(), "z": z.ravel(), "w": (4 - 3 * slope).repeat(5)}, index)
    fit = pt.dpgmm("y ~ z | iv(z)", frame, weights="w")
    assert abs(fit.params["z"] - 0.5) < 3 * fit.std_errors["z"] < 0.06


def test_passthru_is_a_collapsed_lag_where_nothing_is_missing():
    data = dynamic_panel(200, 6)
    for transform in ("fd", "fod"):
        fits = [
            pt.dpgmm(f"y ~ L(y) + z | iv(z) + {group}", data, **KEYS, transform=transform)
            for group in ("iv(L(y, 2), passthru=True, mz=True)", "gmm(y, 2:2, collapse=True)")
        ]
        assert_allclose(fits[0].params, fits[1].params, atol=1e-9)
        assert not any("by construction" in doubt for doubt in fits[0].warnings)
    assert "L2.y (not transformed, 0 if missing)" in " ".join(str(fits[0]).split())


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (FORMULA, {"weights": "z"}, "weights 'z' are negative"),
        (FORMULA, {"weights": "none"}, "zero or missing in every row"),
        (FORMULA, {"weights": "copy"}, "copies"),
        (FORMULA, {"weights": np.ones(3)}, "name of a column"),
        (FORMULA + " + iv(v, passthru=True)", {"system": True}, 'eq="diff"'),
        (FORMULA + " + iv(v, mz=1)", {}, "mz"),
        (FORMULA + " + iv(v, passthru)", {}, "passthru=True"),
        (FORMULA + " + gmm(v, mz=True)", {}, "Cannot read 'mz=True'"),
    ],
)
def test_bad_options_are_refused(data, formula, options, message):
    with pytest.raises(pt.PanelError, match=message):
        pt.dpgmm(formula, data.assign(none=0.0), **KEYS, **options)


def test_too_many_instruments_in_a_long_panel_point_to_the_within_estimator():
    with pytest.raises(pt.PanelError, match=r'limit is 8,000.*median entity has 98 rows.*"within"'):
        pt.dpgmm("y ~ L(y) + x | gmm(y + x, 2:)", dynamic_panel(10, 100), **KEYS)
