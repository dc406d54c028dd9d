"""underid, CUE, weak_iv and the nonlinear moments: against dense versions, outside numbers and simulated truths."""

import functools
import pickle

import numpy as np
import pandas as pd
import pytest
import textbook
from numpy.testing import assert_allclose
from scipy import linalg, optimize
from simulated import dynamic_panel
from support import r_data

import paneltools as pt
from paneltools.gmm import chunks, descent

pytestmark = pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")

KEYS = {"entity": "firm", "time": "year"}
FORMULA = "y ~ L(y) + x + z | gmm(y, 2:3) + gmm(x, 2:3, collapse=True) + iv(z)"
GROUPS = [("y", 2, 3, False, "both"), ("x", 2, 3, True, "both"), ("z", None, None, False, "both")]
SLOPES = ["L1.y", "x", "z"]
OPTIONS = [
    {},
    {"transform": "fod", "cluster": "sector", "time_effects": False},
    {"system": True, "weights": "w", "time_effects": False},
    {"system": True, "transform": "fod", "subset": "firm % 7 > 0"},
]


@functools.cache
def ragged():
    data = dynamic_panel(160, 6, seed=3, holes=0.04)
    return data.assign(w=np.random.default_rng(0).uniform(0.5, 2, len(data)))


def autoregression(root, firms=500, start=1.0, seed=0):
    """Its first value is `start` times the entity's long-run mean, plus noise."""
    rng = np.random.default_rng(seed)
    effect, errors = rng.normal(size=firms), rng.normal(size=(6, firms))
    y = [start * effect / (1 - root) + errors[0] / np.sqrt(1 - root**2)]
    for error in errors[1:]:
        y.append(root * y[-1] + effect + error)
    return pd.DataFrame({"y": np.ravel(y, "F")}, pd.MultiIndex.from_product([range(firms), range(6)]))


class Dense:
    """Each entity's rows, times the roots of their weights, with independent instruments."""

    def __init__(
        self, system=False, transform="fd", time_effects=True, cluster=None, weights=None, subset=None
    ):
        data = ragged().query(subset or "firm >= 0").drop(columns=[] if weights else "w")
        firms = textbook.matrices(data, GROUPS, system, transform, time_effects)
        roots = np.sqrt([firm.weights for firm in firms])[:, :, None]
        z, self.yx = (roots * [vars(firm)[key] for firm in firms] for key in ("z", "yx"))
        self.z = z @ linalg.orth(z.reshape(-1, z.shape[2]).T)
        self.members = pd.get_dummies(data.groupby("firm")[cluster or "firm"].first()).to_numpy(float).T
        full = textbook.transform_of(np.ones(6, bool), transform)
        self.h = np.block([[full @ full.T, full], [full.T, np.eye(6)]])
        self.changes = np.array([firm.changes for firm in firms])
        self.products = np.einsum("ci,isl,isk->clk", self.members, self.z, self.yx, optimize=True)

    def first_weight(self, z):
        return np.linalg.pinv(np.einsum("isl,st,itm->lm", z, self.h, z, optimize=True), rcond=1e-11)

    def step(self, products, weight):
        zy, zx = products.sum(axis=0)[:, 0], products.sum(axis=0)[:, 1:]
        projection = np.linalg.solve(zx.T @ weight @ zx, zx.T @ weight)
        gap = zy - zx @ projection @ zy
        return projection @ zy, gap @ weight @ gap, projection

    def two_steps(self, products):
        scores = products @ np.r_[1, -self.step(products, self.first_weight(self.z))[0]]
        return self.step(products, np.linalg.inv(scores.T @ scores))

    def criterion(self, b):
        """q, half its gradient, Dq and S^-1."""
        scores = self.products @ np.r_[1, -b]
        weight = np.linalg.inv(scores.T @ scores)
        u = weight @ scores.sum(axis=0)
        jacobian = np.einsum("c,clk->lk", 1 - scores @ u, self.products[:, :, 1:])
        return u @ scores.sum(axis=0), -u @ jacobian, jacobian, weight


def minimum(function, start):
    return optimize.minimize(function, start, jac=True, method="BFGS", options={"gtol": 1e-8})


@pytest.fixture(params=OPTIONS, ids=str)
def options(request, monkeypatch):
    if "cluster" in request.param:  # several chunks, which cut through clusters
        monkeypatch.setattr(chunks, "CHUNK_CELLS", 1)
        monkeypatch.setattr(chunks, "KEPT_CELLS", 300)
    return request.param


def test_underid_equals_the_dense_tests(options):
    dense, table = Dense(**options), pt.dpgmm(FORMULA, ragged(), **options, **KEYS).underid
    regressors = dense.products[:, :, 1:]
    own = [dense.two_steps(np.dstack([regressors[:, :, j], np.delete(regressors, j, 2)]))[1] for j in (0, 1)]

    def net(values, of):
        return values - of @ np.linalg.lstsq(of, values, rcond=None)[0]

    z, x = (one.reshape(-1, one.shape[2]) for one in (dense.z, dense.yx[:, :, 1:]))
    is_exogenous = np.abs(net(x, z)).max(axis=0) < 1e-8
    y, z = net(x[:, ~is_exogenous], x[:, is_exogenous]), linalg.orth(net(z, x[:, is_exogenous]), 1e-9)
    weight = dense.first_weight(z.reshape(*dense.z.shape[:2], -1))
    vectors = linalg.eigh(y.T @ z @ weight @ z.T @ y, y.T @ y)[1]
    e, rest = np.split(y @ vectors, [1], axis=1)
    fitted = z @ np.linalg.lstsq(net(z, e), rest, rcond=None)[0]
    scores = dense.members @ (linalg.orth(net(z, fitted), 1e-9) * e).reshape(*dense.z.shape[:2], -1).sum(
        axis=1
    )
    overall = scores.sum(axis=0) @ np.linalg.solve(scores.T @ scores, scores.sum(axis=0))
    assert list(table.index) == ["all", "L1.y", "x"]
    assert_allclose(table["stat"], [overall, *own], rtol=1e-7)


def test_cue_and_its_errors_equal_the_dense_ones(options):
    dense, fit = Dense(**options), pt.dpgmm(FORMULA, ragged(), steps="cue", **options, **KEYS)
    found = minimum(
        lambda b: (dense.criterion(b)[0] / 2, dense.criterion(b)[1]), dense.two_steps(dense.products)[0]
    )
    value, _, jacobian, weight = dense.criterion(found.x)
    shifts = 1e-5 * np.eye(len(found.x))
    hessian = [
        (dense.criterion(found.x + one)[1] - dense.criterion(found.x - one)[1]) / 2e-5 for one in shifts
    ]
    influence = np.linalg.solve(hessian, jacobian.T)
    assert_allclose([*fit.params[SLOPES], fit.hansen.stat], [*found.x[:3], value], atol=1e-6)
    assert_allclose(fit.cov.iloc[:3, :3], (influence @ weight @ influence.T)[:3, :3], rtol=1e-4)


def test_s_and_k_equal_the_dense_ones(options):
    dense, fit = Dense(**options), pt.dpgmm(FORMULA, ragged(), **options, **KEYS)
    for value, row in fit.weak_iv("x", grid=[0.1, 0.5]).table.iterrows():

        def given(others, value=value):
            q, slope, *_ = dense.criterion(np.insert(others, 1, value))
            return q / 2, np.delete(slope, 1)

        products = np.delete(dense.products, 2, axis=2)
        products[:, :, 0] -= value * dense.products[:, :, 2]
        s, slope, jacobian, weight = dense.criterion(
            np.insert(minimum(given, dense.two_steps(products)[0]).x, 1, value)
        )
        k = slope @ np.linalg.solve(jacobian.T @ weight @ jacobian, slope)
        assert_allclose(row[["s", "k"]], [s, k], atol=1e-5)


def test_nonlinear_moments_equal_the_dense_ones_with_windmeijers_errors(options):
    options = {name: value for name, value in options.items() if name not in ("system", "weights")}
    dense, fit = Dense(**options), pt.dpgmm(FORMULA, ragged(), nonlinear=True, **options, **KEYS)
    data = ragged().query(options.get("subset", "firm >= 0"))
    y, x, z = (data.pivot(index="firm", columns="year", values=name).to_numpy() for name in "yxz")
    dummies = [y * 0 + one for one in np.eye(6)[2:]] if options.get("time_effects", True) else []
    levels = np.dstack([y, np.c_[y[:, 0] * np.nan, y[:, :-1]], x, z, *dummies])
    present = ~np.isnan(levels).any(axis=2)
    levels = np.nan_to_num(levels - levels[present].mean(axis=0))
    has_moment = (present[:, :-2] & present[:, 1:-1] & present[:, 2:])[:, 1:]

    def by_firm(b):
        u = levels @ np.r_[1, -b]
        last = u[np.arange(len(u)), 5 - present[:, ::-1].argmax(axis=1)]
        linear = np.einsum("isl,is->il", dense.z, dense.yx @ np.r_[1, -b])
        return np.c_[linear, last[:, None] * np.diff(u)[:, 1:-1] * has_moment]

    def slopes(function, b):
        return np.stack([(function(b + h) - function(b - h)) / 2e-5 for h in 1e-5 * np.eye(len(b))], axis=-1)

    def spread(b):
        return (scores := dense.members @ by_firm(b)).T @ scores

    first, _, projection = dense.step(dense.products, dense.first_weight(dense.z))
    root = np.linalg.inv(np.linalg.cholesky(spread(first)))
    found = optimize.least_squares(lambda b: root @ by_firm(b).sum(axis=0), first, "3-point", ftol=1e-15)
    bread = np.linalg.inv(found.jac.T @ found.jac)
    second = -bread @ found.jac.T @ root
    shift = -second @ slopes(lambda b: spread(b) @ (found.fun @ root), first)
    robust = projection @ spread(first)[:-3, :-3] @ projection.T
    cov = bread + shift @ bread + bread @ shift.T + shift @ robust @ shift.T
    e = dense.changes @ np.r_[1, -found.x]
    lagged = e @ np.eye(6, k=3)
    a, q = (e * lagged).sum(axis=1), np.einsum("it,itk->k", lagged, dense.changes[:, :, 1:])
    ar = a.sum() / np.sqrt(a @ a - 2 * q @ second @ (a @ by_firm(found.x)) + q @ cov @ q)
    assert_allclose([*fit.params, fit.hansen.stat, fit.ar(3).stat], [*found.x, 2 * found.cost, ar], atol=1e-5)
    assert_allclose(fit.cov, cov, rtol=1e-4, atol=1e-7)
    linear = pt.dpgmm(FORMULA, ragged(), **options, **KEYS)
    assert_allclose(
        fit.diff_hansen.loc["nonlinear", ["stat", "df"]], [fit.hansen.stat - linear.hansen.stat, 3]
    )
    assert fit.sargan == linear.sargan and fit.underid.equals(linear.underid)


def employment():
    raw = r_data("plm", "EmplUK")
    return raw.assign(n=np.log(raw.emp), w=np.log(raw.wage), k=np.log(raw.capital))


def test_a_higher_valley_is_left_for_the_neighbours_lower_one():
    fit = pt.dpgmm("n ~ L(n) + w + k | gmm(n, 2:4) + gmm(w + k, 1:3)", employment(), collapse=True, **KEYS)
    together = fit.weak_iv("L1.n", np.linspace(-0.5, 1, 16)).table["s"]
    gains = [fit.weak_iv("L1.n", [value]).table["s"].item() - s for value, s in together.items()]
    assert min(gains) > -1e-6 and max(gains) > 0.01


def test_a_cue_at_a_local_minimum_is_exposed():
    fit = pt.dpgmm("n ~ L(n)", employment(), steps="cue", **KEYS)
    assert "only a local minimum" in fit.weak_iv("L1.n", [0.3, 0.95]).warnings[-1]


def test_cue_equals_rs_gmm_on_the_employment_data():
    spec = {"collapse": True, "time_effects": False, "steps": "cue", "cov": "uncorrected", **KEYS}
    fit = pt.dpgmm("n ~ L(n) + w + k | gmm(n, 2:4) + gmm(w + k, 1:3)", employment(), **spec)
    assert_allclose(
        fit.params, [0.5853461291, -2.163321219, -0.1515503644], atol=1e-5
    )  # R gmm 1.7, uncentred
    assert_allclose(fit.std_errors, [0.1290419238, 0.3595689517, 0.1694464958], atol=1e-5)
    assert_allclose(fit.hansen.stat, 3.836633859, atol=1e-6)


@pytest.mark.parametrize(
    "option", [{"steps": "cue"}, {"nonlinear": True}, {"nonlinear": True, "steps": "iterated"}]
)
def test_the_root_is_recovered_where_a_systems_start_fails(option):
    data = autoregression(0.5, 8000, start=0.5)
    fit = pt.dpgmm("y ~ L(y)", data, **option)
    assert fit.converged and abs(fit.params["L1.y"] - 0.5) < 3 * fit.std_errors["L1.y"] < 0.1
    assert pt.dpgmm("y ~ L(y)", data, system=True).params["L1.y"] > 0.7


def test_units_and_row_order_change_no_statistic():
    changed = ragged().assign(y=ragged().y * 1e7, x=ragged().x * 1e-6).iloc[::-1]
    fits = [pt.dpgmm(FORMULA, data, system=True, steps="cue", **KEYS) for data in (ragged(), changed)]
    assert_allclose(fits[0].tstats, fits[1].tstats, rtol=1e-6)
    assert_allclose(fits[0].underid, fits[1].underid, rtol=1e-6)
    sets = [
        fit.weak_iv("x", unit * np.linspace(-0.2, 0.8, 5)) for fit, unit in zip(fits, (1, 1e13), strict=True)
    ]
    assert_allclose(np.multiply(sets[0].intervals["k"], 1e13), sets[1].intervals["k"], rtol=1e-5)


def test_a_large_mean_costs_a_system_no_precision():
    spec = pt.dpgmm("y ~ L(y) + z", system=True, steps="cue", time_effects=False, **KEYS)
    fits = [spec.fit(ragged().assign(z=ragged().z + shift)) for shift in (0, 1e4)]
    assert fits[1].converged
    assert_allclose(*(fit.weak_iv("z", [-0.5, 0.2]).table for fit in fits), rtol=1e-4, atol=1e-6)


def test_strong_instruments_give_walds_interval_and_no_note():
    fit = pt.dpgmm("y ~ L(y)", autoregression(0.3, 5000), time_effects=False)
    sets = fit.weak_iv("L(y)")
    assert_allclose(sets.intervals["k"], fit.conf_int(), atol=0.003)
    assert len(sets.table) == 201 and not sets.warnings and "weak_iv" not in str(fit)
    assert (fit.underid["pvalue"] < 1e-10).all()
    ends = fit.weak_iv("L1.y", [*sets.intervals["s"][0], *sets.intervals["k"][0]]).table
    assert_allclose([*ends["s_pvalue"].iloc[[0, 3]], *ends["k_pvalue"].iloc[1:3]], 0.05, atol=1e-5)
    assert pickle.loads(pickle.dumps(sets)).intervals == sets.intervals


def test_weak_instruments_give_open_sets_and_the_fit_says_where_to_look():
    fit = pt.dpgmm("y ~ L(y)", autoregression(0.99, 200), time_effects=False)
    assert "fit.weak_iv('L1.y')" in str(fit) and fit.underid.loc["all", "pvalue"] > 0.05
    sets = fit.weak_iv("L1.y")
    assert np.isinf(sets.intervals["s"]).any() and "infinity" in str(sets)
    assert_allclose(sets.plot().axes[0].lines[1].get_ydata(), sets.table["k_pvalue"])
    checks = fit.robustness(depths=[1])
    assert checks.to_frame().loc["As fitted", "underid pvalue"] == fit.underid.loc["all", "pvalue"]
    assert "Underid p" in str(checks)


def test_invalid_instruments_empty_the_s_set():
    fit = pt.dpgmm("y ~ L(y)", autoregression(0.5, 3000, start=0.5), system=True, time_effects=False)
    sets = fit.weak_iv("L1.y", np.linspace(0, 1.2, 25))
    assert sets.intervals["s"] == [] and "model is rejected" in sets.warnings[0]


def test_exogenous_regressors_leave_nothing_to_test():
    assert pt.dpgmm("y ~ z | iv(z + v)", ragged(), **KEYS).underid.empty


def test_a_vars_equation_has_the_strength_of_its_dpgmm_fit():
    equation = pt.pvar("y + x", ragged(), instrument_lags=(2, 3), **KEYS).equations["x"]
    options = {name: getattr(equation.spec, name) for name in ("transform", "collapse", "system")}
    both = ragged().assign(x=ragged().x + 0 * ragged().y, y=ragged().y + 0 * ragged().x)
    equation, alone = equation.spec.fit(both), pt.dpgmm(equation.spec.formula, both, **options, **KEYS)
    assert_allclose(equation.underid, alone.underid)
    assert_allclose(equation.weak_iv("L1.x", [0.5]).table, alone.weak_iv("L1.x", [0.5]).table)
    with pytest.raises(pt.PanelError, match="'cue' is not an option"):
        pt.pvar("y", steps="cue")


@pytest.mark.parametrize("option", [{"steps": "cue", "cluster": "sector"}, {"nonlinear": True}])
def test_a_dask_frame_gives_the_same_statistics(option, monkeypatch):
    dask, dd = pytest.importorskip("dask"), pytest.importorskip("dask.dataframe")
    monkeypatch.setattr("paneltools.core.spread.PIECE_ROWS", 500)
    spec = pt.dpgmm(FORMULA, **option, **KEYS)
    with dask.config.set({"dataframe.shuffle.method": "tasks", "scheduler": "sync"}):
        fit, expected = spec.fit(dd.from_pandas(ragged(), npartitions=2)), spec.fit(ragged())
        assert str(fit) == str(expected)
        assert_allclose(fit.underid, expected.underid)
        assert_allclose(fit.weak_iv("x", [0.3]).table, expected.weak_iv("x", [0.3]).table)
        with pytest.raises(pt.PanelError, match="compute"):
            fit.predict(ragged())


@pytest.mark.parametrize("option", [{"steps": "cue"}, {"nonlinear": True}])
def test_a_search_that_stops_short_says_so(option, monkeypatch):
    monkeypatch.setattr(descent, "MAX_STEPS", 1)
    fit = pt.dpgmm(FORMULA, ragged(), **option, **KEYS)
    assert not fit.converged and "did not converge" in fit.warnings[-1]
    assert "did not converge" in fit.weak_iv("x", [0.3]).warnings[-1]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda fit: fit.weak_iv("L1.yy"), "Did you mean 'L1.y'"),
        (lambda fit: fit.weak_iv(SLOPES), "one coefficient"),
        (lambda fit: fit.weak_iv("x", grid=100), "np.linspace"),
        (lambda fit: fit.weak_iv("x", grid=[0, np.nan]), "finite"),
        (lambda fit: fit.weak_iv("x", grid=range(10**12)), "100,000"),
        (lambda fit: fit.weak_iv("x", level=95), "0.95"),
        (lambda fit: fit.spec.fit(ragged().query("firm < 14")).weak_iv("x"), "more entities.*collapse=True"),
        (lambda fit: fit.spec.fit(ragged().query("firm < 14")).underid, "more entities.*collapse=True"),
        (lambda _: pt.dpgmm(FORMULA, ragged().query("firm < 14"), steps="cue", **KEYS), "more entities"),
        (lambda _: pt.dpgmm(FORMULA, nonlinear=True, system=True), "Choose one"),
        (lambda _: pt.dpgmm(FORMULA, nonlinear=True, steps=1), "steps=2"),
        (lambda _: pt.dpgmm(FORMULA, nonlinear=True, steps="cue"), "steps=2"),
        (lambda _: pt.dpgmm(FORMULA, nonlinear=True, weights="w"), "no weights"),
        (
            lambda _: pt.dpgmm(FORMULA, ragged().query("year < 2003"), nonlinear=True, **KEYS),
            "three complete",
        ),
    ],
)
def test_bad_requests_name_their_remedy(call, words):
    with pytest.raises(pt.PanelError, match=words):
        call(pt.dpgmm(FORMULA, ragged(), **KEYS))


@pytest.mark.parametrize(("year", "dummy"), [(2000, 2002), (2006, 2006)])
def test_a_period_of_one_entity_is_refused_with_a_remedy_that_works(year, dummy):
    data = dynamic_panel().query(f"year != {year} | firm == 1")
    with pytest.raises(pt.PanelError, match=rf"cannot estimate .year\[{dummy}\].*subset="):
        pt.dpgmm("y ~ L(y) + z | gmm(y, 2:3) + iv(z)", data, collapse=True, steps="cue", **KEYS)
    inside = "year > 2002 & year < 2006"
    assert pt.dpgmm(FORMULA, data, collapse=True, steps="cue", subset=inside, **KEYS).converged


def test_too_many_products_are_refused(monkeypatch):
    monkeypatch.setattr("paneltools.gmm.updated.MAX_CELLS", 50)
    with pytest.raises(pt.PanelError, match="limit is 50.*collapse=True"):
        pt.dpgmm(FORMULA, ragged(), steps="cue", **KEYS)


def test_the_ends_of_a_range_are_not_taken_for_a_grid():
    fit = pt.dpgmm("y ~ L(y) + z", dynamic_panel(200, 6), entity="firm", time="year", collapse=True)
    for grid in ((0, 1), (0, 1, 101)):
        with pytest.raises(pt.PanelError, match=r"np\.linspace.*not the ends of a range"):
            fit.weak_iv("L1.y", grid=grid)
    assert "so few values" in str(fit.weak_iv("L1.y", grid=[0, 1]))
    assert "so few values" not in str(fit.weak_iv("L1.y", grid=np.linspace(0, 1, 11)))


@pytest.mark.parametrize("ends", [(0, 1), (0.3, 0.5), (5, 6)])
def test_saved_sets_come_back_whole(ends, tmp_path):
    fit = pt.dpgmm("y ~ L(y) + z", dynamic_panel(200, 6), entity="firm", time="year", collapse=True)
    sets = fit.weak_iv("L1.y", grid=np.linspace(*ends, 11), level=0.9)
    pt.save(sets, tmp_path / "sets.json")
    back = pt.load(tmp_path / "sets.json")
    assert (str(back), back.intervals, back.df) == (str(sets), sets.intervals, sets.df)
    pd.testing.assert_frame_equal(back.table, sets.table, check_exact=True)
    assert len(back.plot().axes[0].lines) == len(sets.plot().axes[0].lines)
