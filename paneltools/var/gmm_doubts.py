"""What a VAR by GMM says of the things that its errors by entity cannot allow for."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.columns import group_sums
from paneltools.core.errors import listing
from paneltools.core.expression import factor_value
from paneltools.core.formula import Factor
from paneltools.core.panel import Panel

COMMON_SHOCKS = 3  # the ratio of the period sums' squares to the rows' squares; about 1 without common shocks
TOO_SMALL = "so the standard errors and bands, which treat entities as independent, are too small."


def common_doubts(
    panel: Panel,
    scope: Mapping[str, Any],
    factors: list[Factor],
    resids: pd.DataFrame,
    long_panel_advice: str,
    period_effects: str,
) -> list[str]:
    """Of a fit without `period_effects`, which is the option that adds them."""
    doubts, advice = [], long_panel_advice or f"Use {period_effects}."
    if names := _common_variables(factors, panel, scope):
        # Period effects would absorb the variable, so they are no remedy by themselves.
        advice = long_panel_advice or (
            f"Drop {listing(names)} and use {period_effects}; with 20 periods or more, use pvar with "
            'estimator="within".'
        )
        doubts.append(f"{listing(names)} is the same for all entities, {TOO_SMALL} {advice}")
    if equations := _with_common_shocks(resids, panel):
        doubts.append(f"The residuals of {listing(equations)} show common shocks, {TOO_SMALL} {advice}")
    return doubts


def _common_variables(factors: list[Factor], panel: Panel, scope: Mapping[str, Any]) -> list[str]:
    """The numeric variables that change over time but not across entities."""
    periods, names = panel.codes(str(panel.time))[0], []
    for factor in factors:
        values = factor_value(factor, panel, scope)
        if isinstance(values, np.ndarray) and values.ndim == 1:
            present = panel.inside & np.isfinite(values)
            values, codes = values[present], periods[present]
            one_a_period = np.zeros(periods.max() + 1)
            one_a_period[codes] = values
            if len(values) and np.abs(values - one_a_period[codes]).max() < 1e-7 * np.ptp(values):
                names.append(factor.name)
    return names


def _with_common_shocks(resids: pd.DataFrame, panel: Panel) -> list[str]:
    """The equations whose residuals move together across entities."""
    periods, times = panel.codes(str(panel.time))
    values = np.nan_to_num(resids.to_numpy())
    together = (group_sums(values, periods, len(times)) ** 2).sum(axis=0)
    return list(resids.columns[together > COMMON_SHOCKS * (values**2).sum(axis=0)])
