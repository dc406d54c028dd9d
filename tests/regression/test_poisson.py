"""fepois against statsmodels' GLM on explicit dummies, and its search for separation against the programme."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import shared_data

import paneltools as pt
from paneltools.regression import poisson_steps, separation

pytestmark = pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")


@pytest.fixture
def counts(firms):
    mean = np.exp(0.5 * firms.x - 0.3 * firms.w + 0.3 * firms.z3 + (firms.year - 2000) / 10)
    return firms.assign(y=np.random.default_rng(0).poisson(mean), exposure=0.3 * firms.z3)


@pytest.mark.parametrize(
    ("effects", "dummies"),
    [("", ""), ("| firm + year", "+ C(firm) + C(year)"), ("| shift[z1]", "+ C(shift) * z1")],
)
def test_the_fit_is_the_glm_on_explicit_dummies(effects, dummies, counts):
    import statsmodels.api as sm

    fit = pt.fepois(f"y ~ x + w {effects}", counts, offset="exposure", weights="size", cov="classical")
    used = counts[fit.resids.notna()]
    glm = sm.GLM.from_formula(
        f"y ~ x + w {dummies}",
        used,
        family=sm.families.Poisson(),
        offset=used.exposure,
        freq_weights=used["size"],
    ).fit(tol=1e-12)
    names, factor = fit.params.index, (fit.nobs - 1) / (fit.nobs - len(glm.params))
    assert_allclose(fit.params, glm.params[names], rtol=1e-8)
    assert_allclose(fit.std_errors, glm.bse[names] * np.sqrt(factor), rtol=1e-6)
    assert_allclose([fit.deviance, fit.loglik], [glm.deviance, glm.llf], rtol=1e-9)
    assert_allclose(fit.predict(used), glm.fittedvalues, rtol=1e-7)
    assert_allclose(fit.resids.dropna(), used.y - glm.fittedvalues, atol=1e-6)
    assert fit.converged and not fit.warnings and fit.df_resid == np.inf


def test_known_slopes_are_recovered_in_any_units(counts):
    fit = pt.fepois("y ~ x + w | firm + year", counts, offset="exposure")
    assert (abs(fit.params - [0.5, -0.3]) < 3 * fit.std_errors).all()
    for unit in (1e-9, 1e12):
        scaled = fit.spec.fit(counts.assign(y=counts.y * unit))
        assert_allclose(scaled.tidy(), fit.tidy(), rtol=1e-6, atol=1e-12)


def test_the_jackknife_equals_refits(counts):
    fit = pt.fepois("y ~ x | firm + year", counts, cov="jackknife", cluster="sector")
    changes = [
        pt.fepois(fit.spec.formula, counts[counts.sector != one]).params - fit.params for one in range(4)
    ]
    assert_allclose(fit.cov, [[0.75 * np.sum(np.square(changes))]], rtol=1e-6)
    assert fit.df_resid == 3


@pytest.mark.parametrize("rows", [0, 3000])
def test_planted_separation_is_found_and_counted(rows, counts, monkeypatch):
    monkeypatch.setattr(separation, "PROGRAMME_ROWS", rows)
    planted = (counts.y == 0) & (counts["shift"] == 0) & (counts.firm > 0)
    data = counts.assign(
        y=counts.y * (counts.firm > 0), v=counts.x + counts.sector + planted * counts["size"]
    )
    with pytest.warns(pt.PanelWarning, match="perfectly"):
        fit = pt.fepois("y ~ x + v | firm + year", data)
    expected = pt.fepois("y ~ x | firm + year", data[~planted])
    assert fit.dropped["separated"] == planted.sum() + expected.dropped["separated"]
    assert fit.collinear == ("v",) and fit.converged
    assert_allclose(fit.tidy(), expected.tidy(), rtol=1e-7, atol=1e-12)
    assert fit.predict(data).isna().equals(fit.resids.isna())


@pytest.mark.parametrize("seed", range(12))
def test_every_search_finds_the_rows_of_the_programme(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.integers([25, 25, 2], size=(200, 3)), columns=["a", "b", "d"])
    data = data.assign(x=rng.normal(size=200), y=rng.poisson(0.3, 200))
    spec = pt.fepois("y ~ x + d | a + b", cov="robust", singletons="keep")

    def dropped():
        return spec._fit(spec._variables(spec._panel(data))).sample.mask.tolist()

    usual = dropped()
    monkeypatch.setattr(poisson_steps, "TRIAL_STEPS", 0)
    exact = dropped()
    monkeypatch.setattr(separation, "PROGRAMME_ROWS", 0)
    assert usual == exact == dropped()


@pytest.mark.parametrize("rows", [0, 3000])
def test_the_examples_of_ppmlhdfe(rows, monkeypatch):
    monkeypatch.setattr(separation, "PROGRAMME_ROWS", rows)
    for _, part in shared_data("separation").groupby("example"):
        part = part.dropna(axis=1)
        terms, effects = (" + ".join(part.filter(regex=f"^{start}").columns) or "1" for start in ("x", "id"))
        spec = pt.fepois(f"y ~ {terms} | {effects}", cov="robust", singletons="keep")
        fit = spec._fit(spec._variables(spec._panel(part)))
        assert fit.converged and fit.sample.mask.tolist() == (part.separated == 0).tolist()


def test_a_lone_zero_is_separated_and_a_lone_count_is_a_singleton(counts):
    extra = counts.head(3).assign(firm=[100, 101, 101], year=[2000, 1990, 1991], y=[4, 0, 2])
    data = pd.concat([counts, extra]).reset_index(drop=True)
    fit, plain = (pt.fepois("y ~ x | firm + year", one, cluster="firm") for one in (data, counts))
    assert fit.dropped.sub(plain.dropped, fill_value=0).to_dict() == {"separated": 1, "singletons": 2}


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("x ~ w | firm", {}, "cannot be negative.*firm"),
        ("I(0 * y) ~ w | firm", {}, "zero in every row"),
        ("y ~ x | firm | p ~ z1", {}, "no instruments"),
        ("y ~ x", {"offset": "exposures"}, "'exposure'"),
        ("y ~ x", {"offset": np.ones(3)}, "name of a column"),
        ("y ~ x + offset(w)", {}, "offset="),
    ],
)
def test_bad_input_is_refused(formula, options, words, counts):
    with pytest.raises(pt.PanelError, match=words):
        pt.fepois(formula, counts, **options)
