"""Moments that jump: their slopes, the way out of a dent, and intervals from the profile."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import paneltools as pt
from paneltools.structural import indirect_inference

pytestmark = pytest.mark.filterwarnings("error::paneltools.PanelWarning")

RIDGE = np.array([[1.0, 0.9], [1.0, 1.1], [1.0, 1.0], [0.5, 0.6]])  # a and b are near substitutes
COV, TRUTH = 0.05**2 * np.eye(4), np.array([2.0, 2.0])
BOUNDS = {"a": (-4, 8), "b": (-4, 8)}


def matched(function, target, bounds=BOUNDS, **options):
    names = list("wxyz")

    def simulate(params, rng):
        return pd.DataFrame({"value": function(params.to_numpy())}, index=names)

    options = {"moment_cov": COV, "simulations": 1, "starts": 1} | options
    moments = dict(zip(names, target, strict=True))
    return indirect_inference(
        simulate, None, lambda panel: panel["value"], bounds, moments=moments, **options
    )


def smooth(point):
    return RIDGE @ point


def bumpy(point):
    """The same, with dents of a third of a standard error, far narrower than the confidence ellipsoid."""
    return smooth(point) + 0.017 * np.sin(np.array([[53, 17], [29, -61], [-47, 23], [19, 41]]) @ point)


@pytest.mark.parametrize("weight", ["optimal", "identity"])
def test_bumps_count_for_nothing_in_the_estimate_and_its_errors(weight):
    plain = matched(smooth, smooth(TRUTH), weight=weight)
    fit = matched(bumpy, smooth(TRUTH), start={"a": 4, "b": 0.1}, weight=weight)
    assert fit.rough
    assert not plain.rough
    assert_allclose(fit.std_errors, plain.std_errors, rtol=0.25)
    assert (np.abs(fit.params - TRUTH) < plain.std_errors).all()


def test_a_flat_step_is_not_taken_for_a_parameter_without_effect():
    fit = matched(lambda point: smooth(np.round(point / 0.02) * 0.02), smooth(TRUTH), step=0.001)
    assert_allclose(fit.std_errors, matched(smooth, smooth(TRUTH)).std_errors, rtol=0.25)


def test_a_linear_models_profile_interval_is_walds():
    fit = matched(smooth, smooth(TRUTH) + np.array([0.03, -0.02, 0.0, 0.05]))
    assert_allclose(fit.conf_int(0.9, method="profile"), fit.conf_int(0.9), rtol=1e-6)
    assert list(fit.conf_int(method="profile", names="b").index) == ["b"]


def test_a_profile_interval_follows_a_change_of_variable():
    walds = matched(smooth, smooth(TRUTH)).conf_int()
    fit = matched(lambda point: smooth(np.log(point)), smooth(TRUTH), {"a": (0.5, 60), "b": (0.5, 60)})
    assert_allclose(fit.conf_int(method="profile"), np.exp(walds), rtol=0.02)


def test_a_rough_profile_interval_is_near_the_smooth_one():
    fit, plain = matched(bumpy, smooth(TRUTH)), matched(smooth, smooth(TRUTH))
    gaps = (fit.conf_int(method="profile") - plain.conf_int()).div(plain.std_errors, axis=0)
    assert np.abs(gaps).to_numpy().max() < 0.6


def test_an_interval_that_reaches_a_bound_says_so():
    fit = matched(smooth, smooth(TRUTH), {"a": (1.5, 8), "b": (-4, 8)})
    with pytest.warns(pt.PanelWarning, match="ends at a bound"):
        assert fit.conf_int(method="profile", names="a").loc["a", "lower"] == 1.5


def test_a_profile_that_finds_a_better_fit_names_the_new_start():
    def two_valleys(point):
        return np.array([point[0] ** 2, 0.1 * point[0], point[1], point[1]])

    fit = matched(two_valleys, [4, 0.2, 1, 1], start={"a": -2, "b": 1})
    with pytest.warns(pt.PanelWarning, match=r"better fit.*start=\{'a': 2.0"):
        fit.profile("a", [-2, 0, 2])


def test_profile_intervals_refuse_what_they_cannot_do():
    fit = matched(smooth, smooth(TRUTH))
    with pytest.raises(pt.PanelError, match="method"):
        fit.conf_int(method="profiles")
    with pytest.raises(pt.PanelError, match='weight="optimal"'):
        replace(fit, spec=replace(fit.spec, weight="identity")).conf_int(method="profile")


def test_later_searches_that_head_for_a_known_end_stop_early():
    one, four = (matched(smooth, smooth(TRUTH), start={"a": 0, "b": 0}, starts=count) for count in (1, 4))
    assert_allclose(four.params, one.params, rtol=1e-6)
    assert four.nevaluations - one.nevaluations == 3 * (
        4 * 2 + 2
    )  # the scattered points, and one set of slopes each
