"""The split-panel jackknife of local projections, and their other options of feols."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from support import r_data

import paneltools as pt

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::paneltools.PanelWarning")


def persistent(firms, periods=60):
    """Simulated: x is AR(1) with root 0.8, so the response of y at horizon h is -0.6 * 0.8^h."""
    shocks, noise, z = np.random.default_rng(0).normal(size=(3, firms, periods + 30))
    x = signal.lfilter([1], [1, -0.8], shocks)
    columns = {"x": x, "y": noise - 0.6 * x, "z": z, "size": 1 + z**2}
    index = pd.MultiIndex.from_product([range(firms), range(periods)], names=["firm", "year"])
    return pd.DataFrame({name: values[:, 30:].ravel() for name, values in columns.items()}, index)


def test_it_matches_the_authors_package():
    data = r_data("plm", "Cigar").set_index(["state", "year"])
    data = data.assign(y=np.log(data.sales), p=np.log(data.price / data.cpi))
    fit = pt.local_projection("y ~ p + L(y) | state", data, shock="p", horizons=[0, 4], debias=True)
    theirs = [[-0.04120045868, 0.02625828116], [0.105997489, 0.1171370064]]  # R pLP 0.1.0, rescaled to N - K
    assert_allclose(fit.effects[["estimate", "se"]], theirs, atol=1e-7)


def test_it_removes_the_bias_that_the_plain_fit_warns_of():
    data, truth = persistent(1500), -0.6 * 0.8**6
    plain = pt.local_projection("y ~ x | firm", data, shock="x", horizons=[6])
    fit = pt.local_projection("y ~ x | firm", data, shock="x", horizons=[6], debias=True)
    assert plain.params.item() - truth > 0.06 and "debias=True" in plain.warnings[0]
    assert abs(fit.params.item() - truth) < 0.02 and fit.warnings == ()
    assert_allclose(fit.fits[6].params, plain.params)
    for formula, horizon in (("y ~ x | firm", 3), ("y ~ x | year", 6)):
        assert pt.local_projection(formula, data, shock="x", horizons=[horizon]).warnings == ()


def test_it_warns_where_the_horizon_is_too_long_for_the_correction():
    data, truth = persistent(1500), -0.6 * 0.8**24
    plain, fit = (
        pt.local_projection("y ~ x | firm", data, shock="x", horizons=[24], debias=debias)
        for debias in (False, True)
    )
    assert fit.params.item() - truth > plain.params.item() - truth > 0.06
    assert "Rely only on horizons below 12." in fit.warnings[0] and "below 12" in plain.warnings[0]


@pytest.mark.parametrize("effects", ["firm + year", "firm[z]"])
def test_each_entity_is_split_at_the_median_of_its_own_usable_rows(effects):
    data = persistent(30, 20).sample(frac=0.8, random_state=0)
    fit = pt.local_projection(
        f"y ~ x * size | {effects}", data, shock="x", horizons=[2], weights="size", debias=True
    )
    rows = data.assign(later=data.y.rename(lambda year: year - 2, level="year")).dropna().reset_index()
    early = rows.year <= np.floor(rows.groupby("firm").year.transform("median"))
    whole, first, second = (
        pt.feols(f"later ~ x * size | {effects}", part, weights="size", cluster="firm").params
        for part in (rows, rows[early], rows[~early])
    )
    assert_allclose(fit.params, (2 * whole - (first + second) / 2)[["x", "x:size"]])


def test_plain_projections_take_slopes_and_the_jackknife():
    data = persistent(15, 20)
    fit = pt.local_projection("y ~ x | firm[year]", data, shock="x", horizons=[0, 2], cov="jackknife")
    peer = pt.feols("F(y, 2) ~ x | firm[year]", data, cov="jackknife")
    assert_allclose(fit.tidy().loc["x[2]"], peer.tidy().loc["x"])


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y ~ 1 | firm | x ~ z", {}, "no instruments"),
        ("y ~ x | year", {}, "entity effects"),
        ("y ~ x + C(year) | firm", {}, "halves do not identify"),
        ("y ~ x | firm", {"cov": "jackknife"}, "no jackknife"),
        ("y ~ x | firm", {"cov": "classical"}, "no classical"),
        ("y ~ x | firm", {"horizons": [8]}, "horizon 8.*halves"),
    ],
)
def test_bad_input_is_refused(formula, options, words):
    with pytest.raises(pt.PanelError, match=words):
        pt.local_projection(formula, persistent(20, 10), shock="x", debias=True, **options)
