"""The block engine equals the dense estimator, for every combination of options, on panels full of holes."""

import functools
import itertools

import numpy as np
import pytest
import textbook
from numpy.testing import assert_allclose
from simulated import dynamic_panel

import paneltools as pt
from paneltools.gmm import blocks, chunks

pytestmark = pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")

ERRORS = [
    (1, "robust"),
    (1, "classical"),
    (2, "robust"),
    (2, "uncorrected"),
    ("iterated", "robust"),
    ("iterated", "uncorrected"),
]
COMBINATIONS = [
    {
        "system": system,
        "transform": transform,
        "h": h,
        "steps": steps,
        "cov": cov,
        "time_effects": dummies,
        "small": small,
        "cluster": cluster,
    }
    for system, transform, h, (steps, cov), dummies, small, cluster in itertools.product(
        [False, True], ["fd", "fod"], [1, 2, 3], ERRORS, [False, True], [False, True], [None, "sector"]
    )
    if not (cluster and cov == "classical")
]


def random_groups(rng, system):
    """Instruments that identify the model, with lag ranges, collapsing and equations drawn at random."""

    def eq(*choices):
        return str(rng.choice(choices)) if system else "both"

    return [
        ("y", 2, [3, None][rng.integers(2)], bool(rng.integers(2)), eq("both", "diff")),
        ("x", 2, 3, True, eq("both", "diff", "level")),
        ("v", 0, 1, True, "both")
        if rng.integers(2)
        else ("v", None, None, False, eq("both", "diff", "level")),
        ("z", None, None, False, eq("both", "diff", "level")),
    ]


def typed(name, first, last, collapse, eq, *options):
    if first is None:
        return f'iv({name}, eq="{eq}"{"".join(f", {option}=True" for option in options)})'
    return f'gmm({name}, {first}:{last or ""}, collapse={collapse}, eq="{eq}")'


@functools.cache
def random_case(system, transform, h, time_effects):
    """A panel and instruments of their own for each of these, shared by the ways to compute errors."""
    seed = 100 * h + 4 * system + 2 * (transform == "fd") + time_effects
    data, groups = dynamic_panel(120, 6, seed, holes=0.04), random_groups(np.random.default_rng(seed), system)
    return data, groups, textbook.matrices(data, groups, system, transform, time_effects)


@pytest.mark.parametrize("options", COMBINATIONS, ids=lambda options: "-".join(map(str, options.values())))
def test_engine_equals_the_dense_estimator(options, monkeypatch):
    data, groups, firms = random_case(
        *(options[name] for name in ("system", "transform", "h", "time_effects"))
    )
    if COMBINATIONS.index(options) % 5 == 0:  # several chunks, rebuilt at every pass
        monkeypatch.setattr(chunks, "CHUNK_CELLS", 1)
        monkeypatch.setattr(chunks, "KEPT_CELLS", 500)
    assert_equal_fits(data, groups, firms, options)


@pytest.mark.parametrize("seed", range(72))
def test_weights_subsets_and_instrument_options_equal_the_dense_estimator(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    options = dict(COMBINATIONS[rng.integers(len(COMBINATIONS))])
    data = dynamic_panel(160, 6, seed, holes=0.04)
    data["v"] = data.v.mask(rng.random(len(data)) < 0.08)
    if seed % 3 != 0:
        sizes = rng.choice([0, np.nan, 50], len(data), p=[0.03, 0.03, 0.94])
        data["w"], options["weights"] = sizes * rng.uniform(0.3, 3, len(data)), "w"
    if seed % 3 != 1:
        data["inside"], options["subset"] = rng.random(len(data)) < 0.9, "inside"
    extra = [(), ("passthru",), ("mz",), ("passthru", "mz")][seed % 4]
    groups = random_groups(rng, options["system"])
    groups[2] = ("v", None, None, False, "diff" if "passthru" in extra else groups[3][4], *extra)
    if seed % 5 == 0:
        monkeypatch.setattr(chunks, "CHUNK_CELLS", 1)
        monkeypatch.setattr(chunks, "KEPT_CELLS", 500)
    firms = textbook.matrices(
        data, groups, *(options[name] for name in ("system", "transform", "time_effects"))
    )
    assert_equal_fits(data, groups, firms, options)


def assert_equal_fits(data, groups, firms, options):
    formula = "y ~ L(y) + x + z | " + " + ".join(typed(*group) for group in groups)
    fit = pt.dpgmm(formula, data, entity="firm", time="year", **options)
    labels = data.groupby("firm")[options["cluster"] or "firm"].first().to_numpy()
    expected = textbook.fit(firms, labels, len(groups), **options)
    assert [fit.nobs, fit.ninstruments, fit.hansen.df] == expected.counts
    assert fit.nobs + fit.dropped.sum() == len(data)
    assert_allclose(
        fit.resids.loc[data.sort_values(["firm", "year"]).index].dropna(), expected.resids, atol=1e-6
    )
    assert_allclose(fit.params.iloc[:3], expected.params, atol=1e-7)
    assert_allclose(fit.cov.iloc[:3, :3], expected.cov, rtol=1e-6, atol=1e-9)
    assert_allclose(
        [test.stat for test in (fit.hansen, fit.sargan, *map(fit.ar, (1, 2, 3)))], expected.tests, atol=1e-6
    )
    assert_allclose(fit.diff_hansen[["stat", "df"]].to_numpy(float), expected.subsets, atol=1e-6)
    return fit


@pytest.mark.parametrize("holes", [0, 0.04])
@pytest.mark.parametrize("system", [False, True])
@pytest.mark.parametrize("dense_waste", [0, 99])
def test_shared_rows_equal_the_dense_estimator(holes, system, dense_waste, monkeypatch):
    """Only many lags make it worth sharing the instruments' rows."""
    monkeypatch.setattr(blocks, "DENSE_WASTE", dense_waste)
    data = dynamic_panel(260, 12, holes=holes)
    groups = [("y", 2, None, False, "both"), ("x", 2, None, False, "diff"), ("z", None, None, False, "both")]
    options = {"system": system, "transform": "fd", "time_effects": False, "h": 3, "steps": 2}
    options |= {"cov": "robust", "small": False, "cluster": None}
    fit = assert_equal_fits(data, groups, textbook.matrices(data, groups, system, "fd", False), options)
    assert fit._problem()[0].sample.layout.instruments.is_shared
