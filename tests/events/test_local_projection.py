import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import paneltools as pt

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*negative eigenvalues", "ignore:.*is long against", "error::RuntimeWarning"
)


@pytest.fixture
def shocks():
    """Simulated: y responds to s by (1 + small) 0.6^h. `noisy` measures s with error, and z instruments it."""
    rng = np.random.default_rng(0)
    z, rest, noise, error = rng.normal(size=(4, 200, 20))
    s, small = z + rest, np.arange(200)[:, None] % 2 + np.zeros(20)
    y = signal.lfilter([1], [1, -0.6], (1 + small) * s + noise) + rng.normal(size=20)
    columns = {"y": y, "s": s, "z": z, "noisy": s + error, "small": small, "size": 1 + rest**2}
    index = pd.MultiIndex.from_product([range(200), range(20)], names=["firm", "year"])
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)


def test_each_horizon_matches_statsmodels_on_calendar_leads(shocks):
    import statsmodels.formula.api as smf

    data = shocks.query("year != 7").sample(frac=0.9, random_state=0)
    fit = pt.local_projection(
        "y ~ s | year", data, shock="s", horizons=[2, -3, -1], cumulative=True, weights="size"
    )
    wide = data.y.unstack().reindex(columns=range(20))
    for horizon in (-3, 2):
        change = (wide.shift(-horizon, axis=1) - wide.shift(1, axis=1)).stack()
        rows = data.assign(change=change).dropna().reset_index()
        peer = smf.wls("change ~ s + C(year)", rows, weights=rows["size"])
        peer = peer.fit(cov_type="cluster", cov_kwds={"groups": rows.firm}, use_t=True)
        assert_allclose(fit.effects.loc[horizon, ["lower", "upper"]], peer.conf_int().loc["s"], rtol=1e-8)
        assert_allclose(fit.conf_int().loc[f"s[{horizon}]"], peer.conf_int().loc["s"], rtol=1e-8)
        assert_allclose(fit.fits[horizon].spec.fit(data).cov, fit.fits[horizon].cov)
    assert (fit.effects.loc[-1] == 0).all() and fit.pretrend.df == 1
    assert fit.nobs + fit.dropped.sum() == len(data)


def test_responses_are_recovered_with_interactions_and_instruments(shocks):
    truth = np.r_[0, 0, 0.6 ** np.arange(4)]
    fit = pt.local_projection("y ~ s * small | year", shocks, shock="s", horizons=range(-2, 4))
    instrumented = pt.local_projection(
        "y ~ 1 | year | noisy ~ z", shocks, shock="noisy", horizons=range(-2, 4)
    )
    for bands, scale in (
        (fit.bands(0.99, simultaneous=True), 1),
        (fit.bands(0.99, simultaneous=True, term="s:small"), 1),
        (fit.bands(0.99, simultaneous=True, at={"small": 1}), 2),
        (instrumented.bands(0.99, simultaneous=True), 1.5),
    ):
        assert ((bands["lower"] < scale * truth) & (scale * truth < bands["upper"])).all()
    flipped = pt.local_projection(
        fit.spec.formula, shocks.eval("small = 1 - small"), shock="s", horizons=range(-2, 4)
    )
    assert_allclose(fit.bands(at={"small": 1}), flipped.effects, atol=1e-10)
    assert fit.joint_test().pvalue < 1e-6 < 0.01 < fit.pretrend.pvalue
    assert "First-stage F" in str(instrumented)


def test_the_covariance_across_horizons_is_that_of_a_stacked_regression(shocks):
    fit = pt.local_projection("y ~ s * small | year", shocks, shock="s", horizons=[0, 2])
    lead = shocks.groupby("firm").y.shift(-2)
    stacked = pd.concat([shocks.assign(h=0), shocks.assign(h=2, y=lead)]).reset_index()
    one = pt.feols("y ~ C(h):s + C(h):s:small + C(h):small | h^year", stacked, cluster="firm")
    names = [f"C(h)[{horizon}]:{term}" for term in ("s", "s:small") for horizon in (0, 2)]
    assert list(fit.params.index) == ["s[0]", "s[2]", "s:small[0]", "s:small[2]"]
    assert_allclose(fit.params, one.params[names])
    theirs = (one.cov / np.outer(one.std_errors, one.std_errors)).loc[names, names]
    assert_allclose(fit.cov / np.outer(fit.std_errors, fit.std_errors), theirs, atol=1e-9)
    assert fit.wald("s[0], s[2]").stat == pytest.approx(fit.joint_test([0, 2]).stat)


@pytest.mark.parametrize(
    "options",
    [{"cov": "classical"}, {"cov": "robust"}, {"cov": "driscoll_kraay"}, {"cluster": ["firm", "year"]}],
)
def test_every_covariance_keeps_each_horizons_own_and_is_semidefinite(shocks, options):
    fit = pt.local_projection("y ~ s + s:small | firm", shocks, shock="s", horizons=range(7), **options)
    for horizon, one in fit.fits.items():
        names = [f"s[{horizon}]", f"s:small[{horizon}]"]
        assert_allclose(fit.cov.loc[names, names], one.cov)
        assert_allclose(fit.pvalues[names], one.pvalues)
    assert np.linalg.eigvalsh(fit.cov).min() > -1e-12


def test_a_horizon_that_a_control_fits_exactly_is_zero_and_untested(shocks):
    fit = pt.local_projection("y ~ s + L(y) | firm + year", shocks, shock="s", horizons=range(-2, 2))
    assert (fit.effects.loc[-1] == 0).all() and fit.pretrend.df == 1
    assert [doubt for doubt in fit.warnings if "debias=True" not in doubt] == []
    assert "s[-1]" not in fit.params and "Fixed by construction" in str(fit)


def test_the_impact_is_labelled_zero_and_a_var_can_be_overlaid(shocks):
    fit = pickle.loads(pickle.dumps(pt.local_projection("y ~ s | year", shocks, shock="s")))
    var = pd.DataFrame(
        {"estimate": 1.5 * 0.6 ** np.arange(6), "se": np.nan, "lower": np.nan, "upper": np.nan}
    )
    (ax,) = fit.plot(compare={"VAR": var}).axes
    assert fit.summary().tables[0].cells.index[0] == fit.effects.index[0] == ax.lines[1].get_xdata()[0] == 0
    assert_allclose(ax.lines[2].get_ydata(), var["estimate"])
    with pytest.raises(pt.PanelError, match="Cannot overlay"):
        fit.plot(compare={"VAR": 3})


def test_resampling_works_on_the_responses(shocks):
    spec = pt.local_projection("y ~ s | year", shock="s", horizons=[0, 1])
    assert_allclose(pt.bootstrap(spec, shocks, draws=60).std_errors, spec.fit(shocks).std_errors, rtol=0.3)
    assert pt.split(spec, shocks, by="small").test().pvalue < 1e-6


def test_weak_instruments_warn_once(shocks):
    with pytest.warns(pt.PanelWarning, match="worst horizon.*weak") as caught:
        pt.local_projection("y ~ 1 | year | s ~ L(z)", shocks, shock="s")
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y ~ s", {"shock": "ss"}, "Did you mean 's'"),
        ("y ~ s:C(small)", {"shock": "s:C(small)"}, "several columns"),
        ("y ~ small | firm", {"shock": "small"}, "At horizon 0: The shock 'small' is collinear"),
        ("y ~ s", {"shock": "s", "horizons": [25]}, "At horizon 25.*20 distinct periods"),
        ("y ~ s", {"shock": "s", "horizons": 5}, "range"),
        ("y ~ s", {"shock": "s", "horizons": [0.5]}, "whole number"),
        ("y ~ s", {"shock": "s", "cumulative": "no"}, "True"),
    ],
)
def test_bad_input_is_refused(shocks, formula, options, words):
    with pytest.raises(pt.PanelError, match=words):
        pt.local_projection(formula, shocks, **options)
