import numpy as np
import pytest
from estimators import KEYS
from numpy.testing import assert_allclose
from support import r_data

import paneltools as pt

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::paneltools.PanelWarning")


@pytest.fixture
def data(staggered):
    """With some firms that are always treated."""
    data = staggered().reset_index(drop=True)
    return data.assign(d=1 * ((data.year >= data["first"]) | (data.firm < 9)))


def test_castle_doctrine_laws_match_bacondecomp():
    data = r_data("causaldata", "castle")[["sid", "year", "post", "l_homicide"]]
    rows = pt.bacon("l_homicide ~ post", data, entity="sid", time="year").comparisons
    by_kind = rows.eval("part = estimate * weight").groupby("kind")[["weight", "part"]].sum()
    theirs = [[0.02411240893, 0.001100361962], [0.07707875564, -0.00220269184], [0.8988088354, 0.07050075916]]
    assert_allclose(by_kind, theirs, atol=1e-8)  # R bacondecomp 0.1.1


@pytest.mark.parametrize("subset", [None, "year != 2004", "year > 2003", "first > 0", "year < 2006"])
def test_the_weighted_sum_is_the_two_way_estimate(data, subset):
    fit = pt.bacon("y ~ d", data.sample(frac=1, random_state=0), subset=subset, cluster="sector", **KEYS)
    peer = pt.feols("y ~ d | firm + year", data, subset=subset, cluster="sector", **KEYS)
    assert fit.estimate == pytest.approx(peer.params["d"], abs=1e-10)
    assert_allclose(fit.tidy(), peer.tidy())
    assert fit.comparisons["weight"].min() > 0 and fit.nobs + fit.dropped.sum() == len(data)


def test_every_comparison_recovers_a_constant_effect(data):
    rows = pt.bacon("y ~ d | firm + year", data.eval("y = 2 * d + trait + year**2"), **KEYS).comparisons
    assert rows["kind"].value_counts().to_dict() == {"never": 3, "later": 3, "earlier": 3, "always": 3}
    assert_allclose(rows["estimate"], 2)


def test_it_prints_plots_tabulates_and_resamples(data):
    fit = pt.bacon("y ~ d", data, **KEYS)
    assert "Treated earlier" in str(fit) and "firm" in str(pt.table([fit]))
    (ax,) = fit.plot(labels={"y": "sales"}).axes
    assert ax.get_ylabel() == "Effect on sales"
    assert pt.bootstrap(fit.spec, data, draws=50).std_errors["d"] == pytest.approx(fit.std_errors["d"], 0.3)
    assert pt.split(fit.spec, data, by="sector").test("d").df == 2


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("y ~ d + x", "controls"),
        ("y ~ d | sector^year", "period effects only"),
        ("y ~ x", "1 under treatment"),
        ("y ~ I(1 - d)", "returns to 0"),
        ("y ~ I(year > 2004)", "no comparison"),
        ("gappy ~ d", "balanced.*firm 1"),
    ],
)
def test_bad_input_is_refused(data, formula, words):
    with pytest.raises(pt.PanelError, match=words):
        pt.bacon(formula, data.assign(gappy=np.where(data.index == 9, np.nan, data.y)), **KEYS)
