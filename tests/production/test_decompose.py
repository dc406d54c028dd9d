"""Decompositions of the change in a weighted mean."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import shared_data

import paneltools as pt

METHODS = ["melitz_polanec", "fhk", "griliches_regev"]
KEYS = {"entity": "firm", "time": "year"}
# a and b survive, c exits and d enters. The weighted mean goes from 1.75 to 3.5.
SMALL = pd.DataFrame(
    {"firm": list("abcabd"), "year": [1, 1, 1, 2, 2, 2], "x": [1, 4, 1, 2, 4, 4], "s": [2, 1, 1, 1, 2, 1]}
)


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("melitz_polanec", [1 / 2, 5 / 6, 1 / 6, 1 / 4]),
        ("fhk", [1 / 2, 3 / 4, -1 / 4, 9 / 16, 3 / 16]),
        ("griliches_regev", [3 / 8, 5 / 8, 11 / 32, 13 / 32]),
    ],
)
def test_a_small_case_worked_by_hand(method, expected):
    assert_allclose(pt.decompose(SMALL, "x", "s", method=method, **KEYS).loc[2], [*expected, 1.75])


def test_colombian_plants_match_dfvad():
    parts = pt.decompose(shared_data("colombian"), "I(y - l)", size="np.exp(l)", **KEYS)
    assert_allclose(
        parts.loc[1982], [-0.0076863209, 0.0649310818, 0.0054568068, 0.0130362792, 0.075737847], atol=1e-9
    )


@pytest.mark.parametrize("method", METHODS)
def test_parts_add_up_and_ignore_order_origin_and_units(method):
    data = pt.datasets.production_panel(100, 6, "exit").sample(frac=0.9, random_state=0)
    parts = pt.decompose(data, "omega", "np.exp(y)", method=method, span=2)
    assert parts.index.tolist() == [3, 4, 5, 6]
    assert_allclose(parts.drop(columns="total").sum(axis=1), parts["total"])
    other = pt.decompose(data.sort_index(), data["omega"] + 5, 7 * np.exp(data["y"]), method=method, span=2)
    assert_allclose(other, parts, atol=1e-12)


def test_absent_rows_and_periods_without_survivors_are_named():
    with pytest.warns(pt.PanelWarning, match="1 rows have no value"):
        parts = pt.decompose(SMALL.assign(s=[2, 1, 0, 1, 2, 1]), "x", "s", **KEYS)
    assert parts.loc[2, "exit"] == 0
    with pytest.warns(pt.PanelWarning, match="undefined in 2"):
        parts = pt.decompose(SMALL.assign(firm=list("abcdef")), "x", "s", **KEYS)
    assert parts.loc[2].isna().tolist() == [True] * 4 + [False]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"span": 2}, "2 apart"),
        ({"size": "I(-s)"}, "not a log"),
        ({"method": "mp"}, "fhk"),
        ({"size": 3}, "Series"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(pt.PanelError, match=words):
        pt.decompose(SMALL, "x", **{"size": "s", **KEYS, **options})


def test_the_plot_stacks_gains_above_zero_and_losses_below():
    parts = pt.decompose(SMALL, "x", "s", method="fhk", **KEYS)
    (ax,) = pt.plot_decomposition(parts, labels={"change": "Markup"}).axes
    assert_allclose([bar.get_y() for bar in ax.patches], [0, 1 / 2, 0, 5 / 4, 29 / 16])
    assert_allclose([bar.get_height() for bar in ax.patches], parts.iloc[0, :-1])
    assert ax.get_ylabel() == "Markup"


def test_a_size_in_logs_is_warned_of_though_it_is_positive():
    data = pt.datasets.production_panel(100, 3).eval("sales = y + 10")
    with pytest.warns(pt.PanelWarning, match="as a log would"):
        pt.decompose(data, "omega", size="sales")
    with warnings.catch_warnings(action="error"):
        for size in ("np.exp(sales)", "np.exp(y)", "I(0 * y + 2.5)"):
            pt.decompose(data, "omega", size=size)
