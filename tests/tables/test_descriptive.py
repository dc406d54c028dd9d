"""Tables of the data and of any frame."""

import numpy as np
import pandas as pd
import pytest
from estimators import KEYS, panel
from numpy.testing import assert_allclose

import paneltools as pt


@pytest.fixture
def data():
    data = panel().set_index(["firm", "year"])
    return data.assign(x=data["x"].mask(data["k"] > 1))


def test_statistics_match_pandas_and_numpy(data):
    table = pt.summarize(data, "x + np.log(sales) + D(k)", stats=["count", "mean", "sd", "max", "p25"])
    columns = [data["x"], np.log(data["sales"]), data["k"].groupby("firm").diff()]
    for row, values in zip(table.frame.to_numpy(), columns, strict=True):
        quartile = np.percentile(values.dropna(), 25, method="averaged_inverted_cdf")
        assert_allclose(row, [*values.agg(["count", "mean", "std", "max"]), quartile])
    assert table.cells.loc["D.k", "N"] == "1,440"
    assert pt.summarize(panel().assign(name="a"), **KEYS).frame.index.tolist() == data.columns.tolist()


def test_a_percentile_at_a_whole_rank_is_the_mean_of_its_neighbours():
    table = pt.summarize(pd.DataFrame({"a b": np.arange(1, 101)}), "a b", stats=["p0", "p7", "p7.5", "p100"])
    assert table.frame.iloc[0].tolist() == [1, 7.5, 8, 100]


def test_two_groups_differ_as_in_a_clustered_regression(data):
    ols = pytest.importorskip("statsmodels.formula.api").ols
    data["group"] = data["works"].map({0: "idle", 1: "busy"}).mask(data["y"] > 2)
    table, known = pt.summarize(data, ["x"], by="group"), data.dropna(subset=["x", "group"]).reset_index()
    peer = ols("x ~ group", known).fit(cov_type="cluster", cov_kwds={"groups": known["firm"]})
    assert_allclose(table.frame.loc["x", "difference"], [peer.params.iloc[1], peer.bse.iloc[1]])
    assert "idle less busy" in table.notes[0] and f"missing: {data['group'].isna().sum()}" in table.notes[0]


def test_empty_and_constant_variables_leave_blanks(data):
    table = pt.summarize(data.assign(none=np.nan, one=1.0), "none + one", by="half", stats=["count", "mean"])
    assert table.cells.to_numpy().tolist() == [
        ["0", "", "0", "", "", ""],
        ["840", "1.000", "840", "1.000", "0.000", ""],
    ]


def test_correlations_are_pairwise_and_within(data):
    own = data[["x", "y", "k"]]
    assert_allclose(pt.correlations(data, "x + y + k").frame, own.corr())
    table = pt.correlations(data.assign(fixed=0.1 * data.index.codes[0]), "x + y + k + fixed", within=True)
    assert_allclose(table.frame.iloc[:3, :3], (own - own.groupby("firm").transform("mean")).corr())
    assert table.frame["fixed"].isna().all() and table.cells.iloc[0].tolist() == ["1.000", "", "", ""]


def test_any_frame_is_a_table():
    columns = {
        "year": [1990, 1991],
        "rows": [12_000, 3],
        "a": [1.5, 2e-5],
        "b": [np.nan, 3e-6],
        "c": ["x", None],
    }
    frame = pd.DataFrame(columns, pd.to_datetime(["2001-03-31", "2001-06-30"]))
    table = pt.table(frame, labels={"a": "Markup"})
    assert table.cells.to_numpy().tolist() == [
        ["1990", "12,000", "1.500", "", "x"],
        ["1991", "3", "0.000020", "0.000003", ""],
    ]
    assert table.frame.equals(frame) and "Markup" in table.cells and table.cells.index[0] == "2001-03-31"
    assert pt.table(frame["a"]).cells.shape == (2, 1)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda data: pt.summarize(data, stats=["meen"]), "Did you mean 'mean'"),
        (lambda data: pt.summarize(data, stats="p101"), "no statistic"),
        (lambda data: pt.summarize(data, "salez"), "sales"),
        (lambda data: pt.summarize(data, "C(half)"), "numeric"),
        (lambda data: pt.summarize(data, by="y"), "qcut"),
        (lambda data: pt.correlations(data.reset_index(), within=True), "entity"),
        (lambda data: pt.table(data, keep="x"), "keep="),
        (lambda data: pt.table(data.iloc[:0]), "has 0"),
    ],
)
def test_bad_input_is_named(data, call, words):
    with pytest.raises(pt.PanelError, match=words):
        call(data)
