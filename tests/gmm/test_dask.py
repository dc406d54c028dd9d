"""A Dask DataFrame gives the numbers and the refusals of the same data in memory."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from simulated import dynamic_panel

import paneltools as pt
from paneltools.core import remote, spread
from paneltools.core.errors import check_size
from paneltools.gmm import engine, layout

dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")
pytestmark = pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")

KEYS = {"entity": "firm", "time": "year"}
FORMULA = "y ~ L(y) + x + z | gmm(y + x, 2:3) + iv(z)"


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(spread, "PIECE_ROWS", 250)
    monkeypatch.setattr(remote, "FAN_IN", 2)
    with dask.config.set({"dataframe.shuffle.method": "tasks", "scheduler": "sync"}):
        yield


@pytest.fixture(scope="module")
def data():
    data = dynamic_panel(150, 7, holes=0.04).sort_values("year", kind="stable").reset_index(drop=True)
    kind = np.where(data.firm == 3, "a", np.where(data.v > 0, "b", "c"))  # one piece alone has the base
    kind[(data.firm == 3) & (data.year % 2 == 0)] = "b"
    kind[(data.firm == 7) & (data.year == 2000)] = "0"  # in no row used
    order = pd.Categorical(kind, ["c", "0", "b", "a"])
    by_hand = data.merge(data.assign(year=data.year + 1), on=["firm", "year"], how="left").y_y
    return data.assign(kind=kind, order=order, last=by_hand, w=data.v.clip(-1.5) + 1.5, unused="text")


def lazy(data):
    return dd.from_pandas(data, npartitions=3, sort=False)


def assert_same(fit, expected):
    pd.testing.assert_series_equal(fit.params, expected.params, rtol=0, atol=1e-9)
    assert_allclose(fit.cov, expected.cov, rtol=0, atol=1e-9)
    assert_allclose(fit.hansen.stat, expected.hansen.stat, rtol=1e-9)
    assert str(fit) == str(expected)  # counts, rows not used, tests and warnings


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (FORMULA, {"system": True, "transform": "fod", "cluster": "sector", "small": True}),
        (FORMULA, {"steps": 1, "cov": "classical", "subset": "year > 2002 & firm < 100 | firm == 120"}),
        ("y ~ L(y) + C(kind) + L(np.exp(z / 9)) + I(kind == 'a'):v", {}),
        ("y ~ L(y) + order + I(kind == 'b')", {"collapse": True}),
        ("y ~ last + z", {}),
        ("y ~ L(y) + log(z + 9) + i(kind, ref='b')", {"collapse": True}),
        (FORMULA + " + iv(L(v), passthru=True) + iv(v, mz=True)", {"weights": "w", "cluster": "sector"}),
    ],
)
def test_pieces_give_the_fit_in_memory(data, formula, options):
    spec = pt.dpgmm(formula, **KEYS, **options)
    assert_same(spec.fit(lazy(data)), spec.fit(data))


def test_keys_may_be_text_dates_or_the_index(data):
    other = data.assign(firm="f" + data.firm.astype(str), year=pd.to_datetime(data.year.astype(str)))
    spec = pt.dpgmm(FORMULA, **KEYS)
    assert_same(spec.fit(lazy(other.set_index("firm"))), spec.fit(other))


@pytest.mark.parametrize("firm", [1, 2, 5])
def test_an_infinity_outside_the_subset_may_lie_in_one_piece(data, firm):
    other = data.assign(z=data.z.mask(data.firm == firm, np.inf))
    spec = pt.dpgmm(FORMULA, **KEYS, subset=f"firm != {firm}")
    assert_same(spec.fit(lazy(other)), spec.fit(other))


def test_the_step_of_a_panel_is_kept(data):
    other = pt.as_panel(data.assign(year=5 * data.year), **KEYS, step=5)
    frame = other.reset_index()
    assert_same(pt.dpgmm(FORMULA, lazy(frame), **KEYS), pt.dpgmm(FORMULA, other))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ L(y) + I(2 * xx)", {}),
        ("y ~ L(y) + ln(x)", {}),
        (FORMULA, {"subset": "yaer > 2001"}),
        (FORMULA, {"cluster": "sectors"}),
        (FORMULA, {"weights": "ww"}),
    ],
)
def test_a_mistyped_name_is_refused_before_any_row_is_read(data, formula, options):
    unreadable = lazy(data).map_partitions(lambda frame: 1 / 0, meta=data.iloc[:0])
    messages = []
    for form in (data, unreadable):
        with pytest.raises(pt.PanelError) as caught:
            pt.dpgmm(formula, form, **KEYS, **options)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]


def test_a_var_has_its_monte_carlo_bands_and_refuses_the_bootstrap(data):
    spec = pt.pvar("y ~ x + z", exog=["z"], collapse=True, **KEYS)
    fit, expected = spec.fit(lazy(data)), spec.fit(data)
    assert_same(fit, expected)
    assert_allclose(fit.irf(3, draws=50).to_frame(), expected.irf(3, draws=50).to_frame(), atol=1e-8)
    for refused in (lambda: fit.irf(bands="bootstrap"), fit.forecast, lambda: fit.equations["y"].resids):
        with pytest.raises(pt.PanelError, match=r"Dask.*compute\(\)"):
            refused()


def spoiled(data, column, value):
    return data.assign(**{column: data[column].mask(data.index % 90 == 50, value)})


@pytest.mark.parametrize(
    ("spoil", "options"),
    [
        (lambda d: pd.concat([d, d.iloc[400:10:-30]], ignore_index=True), {}),
        (lambda d: pd.concat([d, d.iloc[400:10:-30].assign(unused="other")], ignore_index=True), {}),
        (lambda d: spoiled(d, "x", np.inf), {}),
        (lambda d: spoiled(d, "firm", np.nan), {}),
        (lambda d: spoiled(d, "year", np.nan), {}),
        (lambda d: spoiled(d, "sector", 999), {"cluster": "sector"}),
        (lambda d: d.assign(year=d.year + 0.5), {}),
        (lambda d: d.assign(x=np.nan), {}),
        (lambda d: d.rename(columns={"x": "xx"}), {}),
        (lambda d: d.iloc[:0], {}),
        (lambda d: d, {"subset": "year > 3000"}),
        (lambda d: d, {"weights": "v"}),
        (lambda d: d.assign(w=0), {"weights": "w"}),
    ],
)
def test_bad_input_gets_the_message_that_it_gets_in_memory(data, spoil, options):
    messages = []
    for form in (spoil(data), lazy(spoil(data))):
        with pytest.raises(pt.PanelError) as caught:
            pt.dpgmm(FORMULA, form, **KEYS, **options)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]


@pytest.mark.parametrize(
    "term", ["center(z)", "I(z - z.mean())", "I(z / np.std(z))", "I(z.rank())", "I(z[0] * z)", "lazy(z)"]
)
def test_terms_that_need_all_rows_are_refused(data, term):
    with pytest.raises(pt.PanelError, match=r"all rows at once.*assign"):
        pt.dpgmm(f"y ~ L(y) + {term}", lazy(data), **KEYS)


def test_what_needs_the_rows_is_refused_with_the_remedy(data):
    spec, frame = pt.dpgmm(FORMULA, **KEYS), lazy(data)
    fit = pickle.loads(pickle.dumps(spec.fit(frame)))
    for refused in (
        lambda: fit.resids,
        fit.robustness,
        lambda: pt.bootstrap(spec, frame),
        lambda: pt.feols("y ~ x | firm", frame, **KEYS),
    ):
        with pytest.raises(pt.PanelError, match=r"compute\(\)"):
            refused()
    assert "L1.y" in str(pt.table([fit]))
    with pytest.raises(pt.PanelError, match="all rows at once"):
        pt.dpgmm(FORMULA, frame, subset="z > z.median() & year > 0", **KEYS)


def test_data_that_changes_between_readings_is_refused(data):
    readings = itertools.count()
    frame = dd.from_map(lambda _: data.iloc[next(readings) :], [0], meta=data.iloc[:0])
    with pytest.raises(pt.PanelError, match="when it was read again"):
        pt.dpgmm(FORMULA, frame, **KEYS)


def write_years(data, folder):
    for year, rows in data.groupby("year"):
        rows.to_parquet(folder / f"{year}.parquet", index=False)
    return dd.read_parquet(folder)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda rows: rows.drop(columns="z"), "no column 'z'"),
        (lambda rows: rows.drop(columns="firm"), "no (entity )?column 'firm'"),
        (lambda rows: rows.astype({"sector": str}), "'sector' holds numbers in some files.*text in others"),
        (lambda rows: rows.astype({"firm": str}), "'firm' holds numbers in some files"),
        (lambda rows: rows.astype({"year": str}), "'year' holds numbers in some files"),
    ],
)
@pytest.mark.parametrize("spoilt", [[2003], [2000, 2001, 2002, 2003]])
def test_a_file_that_differs_from_the_others_is_refused(data, tmp_path, spoil, words, spoilt):
    write_years(data, tmp_path)
    for year in spoilt:
        spoil(data[data.year == year]).to_parquet(tmp_path / f"{year}.parquet", index=False)
    with pytest.raises(pt.PanelError, match=words):
        pt.dpgmm(FORMULA, dd.read_parquet(tmp_path), subset="sector != 4", **KEYS)


def test_a_csv_column_of_a_wrongly_guessed_type_has_a_remedy_that_works(data, tmp_path):
    data = data[["firm", "year", "y", "x", "z"]].dropna()
    data = data.assign(z=data.z.mask((data.year > 2003) & (data.firm < 9)))
    for late, rows in data.groupby(data.year > 2003):
        rows.to_csv(tmp_path / f"{late}.csv", index=False, na_rep=".")
    spec, files = pt.dpgmm(FORMULA, **KEYS), str(tmp_path / "*.csv")
    with pytest.raises(pt.PanelError, match=r"guessed the type of 'z'.*na_values"):
        spec.fit(dd.read_csv(files))
    assert_same(spec.fit(dd.read_csv(files, na_values=".")), spec.fit(data))


def test_swapped_keys_draw_the_warning_that_they_draw_in_memory(data, recwarn):
    spec = pt.dpgmm("y ~ L(y) | gmm(y, 2:2)", collapse=True, time_effects=False, entity="year", time="firm")
    with pytest.warns(pt.PanelWarning, match="'year' looks like years"):
        spec.fit(lazy(data[data.firm < 30]))
    spec.fit(lazy(data.assign(firm=data.firm + 1900)), **KEYS)
    assert not any("looks like years" in str(one.message) for one in recwarn)


def test_periods_five_years_apart_have_a_remedy_that_works(data):
    frame = lazy(data.assign(year=5 * data.year))
    with pytest.raises(pt.PanelError, match=r"assign\(period=data.year // 5\)"):
        pt.dpgmm(FORMULA, frame, **KEYS)
    fit = pt.dpgmm(FORMULA, frame.assign(period=frame.year // 5), entity="firm", time="period")
    assert_allclose(fit.params, pt.dpgmm(FORMULA, data, **KEYS).params, atol=1e-9)


@pytest.mark.parametrize("form", [lazy, pd.DataFrame])
def test_sums_by_cluster_past_the_limit_are_refused_before_any_is_taken(data, form, monkeypatch):
    cells = data.sector.nunique() * pt.dpgmm(FORMULA, data, **KEYS).ninstruments
    monkeypatch.setattr(layout, "check_size", lambda size, *words: check_size(size * 1.01e9 / cells, *words))
    for remedy in ({"cluster": "sector", "collapse": True}, {}):
        assert pt.dpgmm(FORMULA, form(data), **KEYS, **remedy).nobs
    monkeypatch.delattr(engine.Moments, "__init__")
    with pytest.raises(pt.PanelError, match=r"sums by cluster would take 8 GiB.*collapse=True"):
        pt.dpgmm(FORMULA, form(data), cluster="sector", **KEYS)


def test_a_higher_order_of_correlation_reads_the_files_again(data, tmp_path):
    fit = pt.dpgmm(FORMULA, write_years(data, tmp_path), **KEYS)
    assert_allclose(fit.ar(3).stat, pt.dpgmm(FORMULA, data, **KEYS).ar(3).stat, atol=1e-9)
    write_years(data.assign(y=data.y * 2), tmp_path)
    with pytest.raises(pt.PanelError, match="changed since the fit"):
        fit.ar(3)


def test_a_cluster_gives_the_fit_in_memory_though_it_loses_a_worker(data, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    spec = pt.dpgmm(FORMULA, **KEYS)
    expected, first_step, lost = spec.fit(data), engine.Problem.first_step, []

    def lose_a_worker(problem):
        """Between two passes, the worker that holds the most is killed with all that it has."""
        held = client.has_what()
        address = max(held, key=lambda worker: len(held[worker]))
        lost.extend(held[address])
        nanny = next(one for one in cluster.workers.values() if one.worker_address == address)
        nanny.close_gracefully()  # no restart: closing the cluster during one can hang
        client.sync(nanny.process.process.kill)
        return first_step(problem)

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": True}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
        dask.config.set({"dataframe.shuffle.method": None, "scheduler": client}),
    ):
        frame = write_years(data, tmp_path)
        whole = spec.fit(frame)
        (tmp_path / "bad").mkdir()
        write_years(data, tmp_path / "bad")
        for spoilt, words in (
            (data.drop(columns="z"), "no column 'z'"),
            (data.astype({"z": str}), "and text"),
        ):
            spoilt[data.year == 2003].to_parquet(tmp_path / "bad" / "2003.parquet", index=False)
            with pytest.raises(pt.PanelError, match=words):
                spec.fit(dd.read_parquet(tmp_path / "bad"))
        monkeypatch.setattr(engine.Problem, "first_step", lose_a_worker)
        fit = spec.fit(frame)
    assert any(str(key).startswith("make_shard") for key in lost)
    assert_same(fit, expected)
    pd.testing.assert_frame_equal(fit.cov, whole.cov, check_exact=True)
