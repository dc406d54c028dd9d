"""Tests of what a fixed-effects regression assumes: uncorrelated errors, and slopes that all entities share."""

import numpy as np
import pandas as pd
from scipy import special

from paneltools.core.design import design, variable
from paneltools.core.errors import PanelError
from paneltools.core.inference import two_sided_pvalue
from paneltools.core.keys import Entity
from paneltools.core.rows import RowsUsed
from paneltools.diagnostics.assumptions import LEVEL, serial_error_doubts
from paneltools.diagnostics.inputs import open_panel
from paneltools.diagnostics.result import DiagnosticResult, report
from paneltools.regression.by_entity import entity_demeaned, entity_sums
from paneltools.regression.entity_sample import (
    FEW_ENTITIES,
    EntitySample,
    is_dynamic,
    parse_slopes,
    read_equation,
)
from paneltools.regression.least_squares import regress

EXACT = 1e-20  # of the outcome's sum of squares: residuals this small are rounding


def serial_correlation(
    formula: str,
    data: pd.DataFrame,
    *,
    subset: str | None = None,
    entity: Entity = None,
    time: str | None = None,
) -> DiagnosticResult:
    """Wooldridge's test that the errors of y = x'b + entity effect + e are serially uncorrelated [1]_.

    If they are, the residuals in first differences have a slope of r = -0.5 on their own lag. The statistic is
    (r + 0.5)² over r's variance, clustered by entity; it is F(1, entities - 1), as in Stata's xtserial.

    Parameters
    ----------
    formula : str
        ``"y ~ x"``, with strictly exogenous regressors, or ``"y ~ 1"``. For time effects, add ``C(year)``.
    data : DataFrame
        The rows.
    subset : str, optional
        A condition on the rows. Those outside it still give the differences their earlier value.
    entity, time : str, optional
        The columns, if the index does not give them.

    Returns
    -------
    DiagnosticResult
        Its `table` has the row wooldridge, and adds r as estimate.

    References
    ----------
    .. [1] Drukker (2003), Stata Journal 3, 168-177.

    Examples
    --------
    >>> data = pt.datasets.investment_panel(firms=200)
    >>> bool(pt.serial_correlation("ik ~ cfk", data).table.loc["wooldridge", "pvalue"] < 0.01)
    True
    """
    outcome, terms = parse_slopes(formula, "serial_correlation", needs_regressor=False)
    panel, scope = open_panel(formula, data, subset, entity, time)
    panel.require("serial_correlation")
    # The base of a category may be absent from the subset, but not from the rows that give it lags.
    y, x = variable(outcome, panel, scope), design(terms, panel, scope)
    levels = np.column_stack([y, *x.columns])
    changes = levels - panel.lag(levels)
    used = RowsUsed.of(panel, {"missing values or first difference": np.isnan(changes).any(axis=1)})
    is_used = used.mask
    pairs = np.flatnonzero(is_used & (panel.lag(is_used) == 1))
    entities = panel.entity_codes[pairs]
    count = len(np.unique(entities))
    if count < 2:
        raise PanelError(
            "serial_correlation needs at least two entities with 3 consecutive complete periods "
            f"({panel.calendar.describe()}). {used.losses()} Use more periods."
        )
    resids = changes[:, 0]
    if x.names:
        resids = resids - changes[:, 1:] @ regress(changes[used.rows, 1:].T, resids[used.rows])
    now, before = resids[pairs], resids[panel.lag_rows(1)[pairs]]
    _refuse_exact(before @ before, (changes[used.rows, 0] ** 2).sum())
    slope = now @ before / (before @ before)
    scores = np.bincount(entities, before * (now - slope * before)) / (before @ before)
    stat = (slope + 0.5) ** 2 / (scores @ scores * count / (count - 1))
    doubts = []
    if is_dynamic(outcome, x):
        doubts.append(
            "A lag of the outcome is a regressor, so least squares in differences is biased and this test "
            "rejects a true null. Use the AR(2) test of pt.dpgmm."
        )
    if count < FEW_ENTITIES:
        doubts.append(f"With fewer than {FEW_ENTITIES} entities, the clustered variance is often too small.")
    row = {"stat": stat, "pvalue": special.fdtrc(1, count - 1, stat), "estimate": slope, "nentities": count}
    return report(
        {"wooldridge": row},
        ["test"],
        used,
        title="Test of serial correlation",
        notes=[
            f"Null: the errors of {outcome.name} are serially uncorrelated, so their differences have an",
            f"autocorrelation of -0.5. The statistic is F(1, {count - 1}).",
        ],
        names={"wooldridge": "Wooldridge", "estimate": "Autocorrelation"},
        doubts=doubts,
    )


def slope_homogeneity(
    formula: str,
    data: pd.DataFrame,
    *,
    subset: str | None = None,
    entity: Entity = None,
    time: str | None = None,
) -> DiagnosticResult:
    """Pesaran and Yamagata's test that all entities share the slopes of y = a_i + x'b_i + e [1]_.

    With d_i the Wald distance of an entity's k slopes from the weighted within estimate, delta is
    sum (d_i - k) / sqrt(2 k N). delta_adj uses d_i's variance for the entity's own length, and is the one to
    read in a short panel. The errors must be serially uncorrelated.

    Parameters
    ----------
    formula : str
        ``"y ~ x + z"``. An entity needs k + 2 complete periods.
    data : DataFrame
        The rows.
    subset : str, optional
        A condition on the rows. Those outside it still give lags.
    entity, time : str, optional
        The columns, if the index does not give them.

    Returns
    -------
    DiagnosticResult
        Its `table` has the rows delta and delta_adj, with two-sided p-values.

    References
    ----------
    .. [1] Pesaran and Yamagata (2008), Journal of Econometrics 142, 50-93.

    Examples
    --------
    >>> data = pt.datasets.investment_panel(firms=200)
    >>> pt.slope_homogeneity("ik ~ cfk", data).table.index.tolist()
    ['delta', 'delta_adj']
    """
    outcome, terms = parse_slopes(formula, "slope_homogeneity")
    panel, scope = open_panel(formula, data, subset, entity, time)
    panel.require("slope_homogeneity", time=False)
    y, x = read_equation(outcome, terms, panel, scope)
    sample = EntitySample.fit(panel, "slope_homogeneity", y, dict(zip(x.names, x.columns, strict=True)))
    lengths, count = sample.fits.lengths, len(x.names)
    within = entity_demeaned(np.array([column[sample.used.rows] for column in (y, *x.columns)]), lengths)

    def ssr_at_pooled_slopes(weights: np.ndarray) -> np.ndarray:
        scaled = within * np.repeat(np.sqrt(weights), lengths)
        return entity_sums((within[0] - regress(scaled[1:], scaled[0]) @ within[1:]) ** 2, lengths)

    ssr = ssr_at_pooled_slopes(np.ones(len(lengths)))
    _refuse_exact(ssr.sum(), (y[sample.used.rows] ** 2).sum())
    variances = ssr / (lengths - 1)
    excess = (ssr_at_pooled_slopes(1 / variances) - sample.fits.ssr[:, 0]) / variances - count
    spreads = {"delta": 2 * count, "delta_adj": 2 * count * (lengths - count - 1) / (lengths + 1)}
    stats = {name: (excess / np.sqrt(spread * len(lengths))).sum() for name, spread in spreads.items()}
    doubts = sample.doubts()
    if is_dynamic(outcome, x) and len(lengths) > lengths.mean():
        doubts.append(
            "With a lag of the outcome and more entities than periods, this test can reject a true null far too "
            "often. Use it on a longer panel."
        )
    elif two_sided_pvalue(stats["delta_adj"]) <= LEVEL:
        doubts += serial_error_doubts(sample.used, sample.fits.resids[0], within[1:])
    return report(
        {name: {"stat": stat, "pvalue": float(two_sided_pvalue(stat))} for name, stat in stats.items()},
        ["test"],
        sample.used,
        title="Pesaran-Yamagata test of slope homogeneity",
        notes=[
            f"Null: the slopes of {outcome.name} on {', '.join(terms.names)} are the same in every entity.",
            "The statistics are standard normal if the errors are serially uncorrelated.",
        ],
        names={"delta": "Delta", "delta_adj": "Adjusted delta"},
        doubts=doubts,
    )


def _refuse_exact(ssr: float, total: float) -> None:
    if ssr <= EXACT * total:
        raise PanelError(
            "The entity effects and regressors fit the outcome exactly, so there are no errors to test. Check "
            "the formula."
        )
