import numpy as np
import pytest
from numpy.testing import assert_allclose

from paneltools.regression.by_entity import fit_by_entity

LENGTHS = np.array([9, 5, 30, 12])
ENTITY = np.arange(4).repeat(LENGTHS)


def columns():
    values = np.random.default_rng(0).normal(size=(5, LENGTHS.sum()))
    return values[:3], values[3:]


@pytest.mark.parametrize("constant", [True, False])
def test_each_entity_matches_its_own_least_squares(constant):
    x, y = columns()
    fits = fit_by_entity(x, y, LENGTHS, constant=constant)
    for entity in range(4):
        rows = entity == ENTITY
        own = np.c_[np.ones((rows.sum(), int(constant))), x[:, rows].T]
        coefficients, ssr, *_ = np.linalg.lstsq(own, y[:, rows].T, rcond=None)
        assert_allclose(fits.coefficients[entity], coefficients, rtol=1e-9)
        assert_allclose(fits.inverse[entity], np.linalg.inv(own.T @ own), rtol=1e-9)
        assert_allclose(fits.resids[:, rows], y[:, rows] - (own @ coefficients).T, atol=1e-12)
        assert_allclose(fits.ssr[entity], ssr, rtol=1e-9)
        assert_allclose(fits.explained[entity].sum(axis=0) + ssr, (y[:, rows] ** 2).sum(axis=1))


def test_rank_is_judged_by_entity_in_any_units():
    x, y = columns()
    x[1, ENTITY == 0] = 4.7
    x[2, ENTITY == 2] = (x[0] - 3 * x[1] + 1)[ENTITY == 2]
    y[0, ENTITY == 3] = 0.1 * x[0, ENTITY == 3] + 0.3
    units = np.array([1e-12, 1, 1e12])[:, None]
    plain, scaled = fit_by_entity(x, y, LENGTHS), fit_by_entity((x + 1000) * units, y, LENGTHS)
    for fits in (plain, scaled):
        assert fits.full_rank.tolist() == [False, True, False, True]
        assert fits.df_resid.tolist() == [6, 1, 27, 8]
        assert not fits.coefficients[0, 2].any() and not fits.inverse[2, 3].any()
    assert (plain.ssr[:, 0] == 0).tolist() == [False, False, False, True]
    assert_allclose(scaled.coefficients[:, 1:] * units, plain.coefficients[:, 1:], atol=1e-9)


def test_an_entity_with_too_few_rows_lacks_rank():
    x, y = columns()
    fits = fit_by_entity(x, y, np.array([1, 3, 4, 48]))
    assert fits.full_rank.tolist() == [False, False, True, True]
    assert fits.df_resid.tolist() == [0, 0, 0, 44]
