import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import paneltools as pt
from paneltools.events.trend_smooth import SmoothTrend

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::paneltools.PanelWarning")
both_kinds = pytest.mark.parametrize("kind", ["relative", "smooth"])

# The Medicaid example of R's HonestDiD: its regression's estimates, and the lower half of their covariance.
TIMES = [-6, -5, -4, -3, -2, 0, 1]
ESTIMATES = (
    pd.Series([-5.285355, -11.297325, -2.675992, -1.419312, 0.339664, 46.446854, 69.206175], TIMES) / 1e3
)
LOWER_HALF = """74.88484 60.39874 72.66501 44.4462 37.8933 50.52052 33.85765 28.66578 26.73679 40.03222 43.28011
    45.43321 27.78194 24.1286 54.62662 47.6588 44.2885 30.60644 23.80868 36.82531 83.75669 24.25129 28.24655
    9.637534 2.923878 9.722948 63.21398 107.1235"""
COV = np.zeros((7, 7))
COV[np.tril_indices(7)] = np.array(LOWER_HALF.split(), dtype=float) / 1e6
COV += np.tril(COV, -1).T


def study(data, method="callaway_santanna", **options):
    return pt.event_study("y ~ 1 | firm + year", data, cohort="first", method=method, **options)


def test_the_intervals_match_honestdid():
    relative = pt.trend_bounds((ESTIMATES, COV), "relative", [0.5, 2])  # R's lie on a grid of step 0.0004
    assert_allclose(relative.bounds, [[0.0241, 0.0673], [-0.00107, 0.0883]], atol=9e-4)
    smooth = pt.trend_bounds((ESTIMATES, COV), "smooth", [0, 0.02])
    assert_allclose(smooth.bounds, [[0.0259, 0.0607], [0.00286, 0.0907]], atol=4e-4)


def test_with_little_noise_the_intervals_are_the_identified_sets():
    pair = pd.Series([-0.5, -0.2, 1, 2], [-3, -2, 0, 1]), 1e-12 * np.eye(4)
    relative = pt.trend_bounds(pair, "relative", [1, 100], target=1)  # the largest earlier step is 0.3
    assert_allclose(relative.bounds, [[1.4, 2.6], [-58, 62]], atol=2e-3)
    smooth = pt.trend_bounds(pair, "smooth", 0.2, target=1)  # the last slope is 0.2
    assert_allclose(smooth.bounds, [[1.0, 2.2]], atol=1e-4)
    assert_allclose([relative.breakdown, smooth.breakdown], [2 / 0.6, 1.6 / 3], atol=1e-4)


@both_kinds
def test_the_breakdown_is_where_the_interval_reaches_zero_in_any_units(kind):
    target = {0: -0.5, 1: 2}
    found = pt.trend_bounds((ESTIMATES, COV), kind, 0, target)
    m = found.breakdown * (1e-6 if kind == "smooth" else 1)
    mirrored = pt.trend_bounds((-1e-6 * ESTIMATES[::-1], 1e-12 * COV[::-1, ::-1]), kind, [0, m], target)
    assert_allclose(-1e6 * mirrored.bounds.iloc[0, ::-1], found.bounds.iloc[0], atol=1e-4)
    assert 1e6 * mirrored.bounds["upper"].iloc[1] == pytest.approx(0, abs=5e-4)
    assert pt.trend_bounds((0 * ESTIMATES, COV), kind, 1).breakdown == 0


@pytest.mark.parametrize("m", [0.003, 0.05, 1])
def test_the_smooth_interval_is_as_short_as_a_search_of_the_definition_finds(m):
    times = np.arange(-9, 3)
    cov = 0.7 ** np.abs(times - times[:, None]) * np.outer(times != -1, times != -1)
    target, hinges = 1.0 * (times == 1), np.maximum(times - times[1:-1, None], 0)

    def weights(free):
        return np.r_[free[:9], target[9:]]

    def reach(free):  # over the earlier weights, and a bound on each term of the bias
        sd = np.sqrt(weights(free) @ cov @ weights(free))
        return sd * np.sqrt(stats.ncx2.ppf(0.95, 1, (m * free[9:].sum() / sd) ** 2))

    constraints = [
        {"type": "eq", "fun": lambda free: [weights(free).sum(), weights(free) @ times]},
        *({"type": "ineq", "fun": lambda free, s=s: free[9:] + s * hinges @ weights(free)} for s in (1, -1)),
    ]
    best = optimize.minimize(
        reach, np.ones(19), constraints=constraints, options={"ftol": 1e-10, "maxiter": 300}
    )
    assert SmoothTrend(np.zeros(12), cov, target, 8, 0.95).interval(m)[1] == pytest.approx(best.fun, rel=1e-6)


@both_kinds
def test_a_fit_gives_the_bounds_of_its_effects_and_they_print_and_plot(staggered, kind):
    fit = study(staggered(), window=(-3, 1))
    found = pt.trend_bounds(fit, kind, [0, 0.5], {0: 0.5, 1: 0.5}, level=0.9)
    pair = fit.effects["estimate"], fit.effects_cov
    assert_allclose(found.bounds, pt.trend_bounds(pair, kind, [0, 0.5], {0: 0.5, 1: 0.5}, level=0.9).bounds)
    assert "mean of the effects at event times 0, 1" in str(found) and "Lower 90%" in str(found)
    assert found.plot(labels={"y": "sales"}).axes[0].get_ylabel() == "Effect on sales"


def test_fits_whose_effects_are_no_path_of_single_steps_are_refused_or_doubted(staggered):
    data = staggered()
    for options, words in (
        ({"method": "imputation"}, "different bases"),
        ({"reference": -2}, "reference=-1"),
        ({"window": (-1, 2)}, "wider window"),
    ):
        with pytest.raises(pt.PanelError, match=words):
            pt.trend_bounds(study(data, **options), "smooth", 1)
    assert "pools" in pt.trend_bounds(study(data, "twfe", window=(-3, 2)), "smooth", 1).warnings[0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fit": ESTIMATES}, "a pair"),
        ({"fit": (ESTIMATES, COV[1:])}, "7 by 7"),
        ({"fit": (ESTIMATES, -COV)}, "semidefinite"),
        ({"fit": (ESTIMATES, 0 * COV)}, "no standard error"),
        ({"fit": (ESTIMATES, pd.DataFrame(COV))}, "event times as its rows"),
        ({"fit": (ESTIMATES.rename({-6: -8}), COV)}, "-7, -6 is missing"),
        ({"fit": (ESTIMATES.rename({-6: -1}), COV)}, "measured from event time -1"),
        ({"kind": "linear"}, "'smooth'"),
        ({"m": -1}, "m must be"),
        ({"m": []}, "m takes"),
        ({"target": 2}, "at most 1"),
        ({"target": {-2: 1}}, "at least 0"),
        ({"target": {0: 0}}, "not zero"),
        ({"target": "att"}, "dict of weights"),
        ({"level": 95}, "0.95"),
    ],
)
def test_bad_input_is_refused(options, words):
    with pytest.raises(pt.PanelError, match=words):
        pt.trend_bounds(**{"fit": (ESTIMATES, COV), "kind": "relative", "m": 1} | options)
