"""Dates, cohorts and controls that would move an effect without a sign."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from estimators import KEYS, SPECS, assert_same, clean_fit, panel
from numpy.testing import assert_allclose

import paneltools as pt

pytestmark = pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")
every_method = pytest.mark.parametrize("method", ["twfe", "sun_abraham", "imputation", "callaway_santanna"])


@every_method
def test_a_cohort_of_zero_is_never_treated_unless_it_is_a_time(method):
    data = panel().fillna({"cohort": 0})
    assert_same(SPECS[method].fit(data), clean_fit(method))
    from_zero = panel().eval("year = year - 2000").eval("cohort = cohort - 2000")
    from_zero.loc[from_zero.firm < 9, "cohort"] = 0
    assert "If 0 in 'cohort'" in " ".join(SPECS[method].fit(from_zero).warnings)


@every_method
@pytest.mark.parametrize("days_before", [0, 100, 364])
def test_a_date_belongs_to_the_first_period_that_ends_on_or_after_it(method, days_before):
    data = panel()
    ends = {year: pd.Timestamp(year, 3, 31) for year in range(2000, 2007)}
    dated = data.assign(
        year=data.year.map(ends), cohort=data.cohort.map(ends) - pd.Timedelta(days=days_before)
    )
    assert_same(SPECS[method].fit(dated), clean_fit(method))


def test_callaway_santanna_takes_the_last_period_before_a_gap_as_its_base():
    data = panel().query("year != 2004 and cohort != 2003")
    fit = pt.event_study("y ~ 1", data, cohort="cohort", method="callaway_santanna", **KEYS)
    means = data.fillna({"cohort": 0}).groupby(["cohort", "year"]).y.mean().unstack().diff().loc[2005]
    assert_allclose(fit.effects.loc[0, "estimate"], means[2005] - means[2003])


@pytest.mark.parametrize("method", ["twfe", "sun_abraham"])
def test_effects_that_trends_leave_unidentified_are_refused(method):
    data = panel().query("cohort != 2005").assign(treated=lambda d: d.cohort.notna())
    with pytest.raises(pt.PanelError, match="identified"):
        replace(SPECS[method], formula="y ~ I(treated * year) | firm + year", window=None).fit(data)


def test_imputation_drops_the_rows_whose_trend_the_untreated_rows_do_not_show():
    data = panel().assign(cohort=lambda d: d.cohort.replace(2003, 2001), group=lambda d: d.firm % 3)
    spec = replace(SPECS["imputation"], formula="y ~ C(group):year | firm + year")
    fit = spec.fit(data)
    assert fit.dropped["cannot be imputed"] == (data.query("cohort == 2001").year >= 2001).sum()
    for other in (data.query("cohort != 2001"), data.assign(group=-data.group)):
        assert_allclose(spec.fit(other).att.estimate, fit.att.estimate)


def test_a_common_shock_needs_errors_that_allow_for_it_and_no_period_dummies():
    data = panel().assign(rate=lambda d: np.sin(d.year))
    spec = pt.local_projection("y ~ rate | firm", shock="rate", horizons=[0, 1], **KEYS)
    variants = [{}, {"cov": "robust"}, {"cluster": ("firm", "year")}, {"cov": "driscoll_kraay"}]
    warned = ["driscoll_kraay" in " ".join(replace(spec, **one).fit(data).warnings) for one in variants]
    assert warned == [True, True, False, False]
    assert "driscoll_kraay" not in " ".join(clean_fit("local_projection").warnings)
    with pytest.raises(pt.PanelError, match="collinear"):
        replace(spec, formula="y ~ rate + C(year) | firm").fit(data)
