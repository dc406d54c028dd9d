"""Pesaran's test of cross-section dependence."""

from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, check_choice, check_size
from paneltools.core.inference import two_sided_pvalue
from paneltools.core.keys import Entity
from paneltools.core.panel import Panel
from paneltools.core.result import Result, flat_names
from paneltools.core.rows import RowsUsed
from paneltools.diagnostics.assumptions import LEVEL, persistence_doubts
from paneltools.diagnostics.correlations import Dependence, find_patterns, pairwise_cd, pooled_cd
from paneltools.diagnostics.inputs import open_panel, parse_variables, read_series
from paneltools.diagnostics.result import DiagnosticResult, report
from paneltools.regression.groups import Groups

MOST_PATTERNS = 2_000
MOST_WORK = 5e7  # entities times patterns, to which the pairwise form's time is proportional
MOST_CELLS = 2e8  # of entities by periods, for the pairwise form to be the default
METHODS = {
    "pairwise": "each pair's correlation on the periods that it shares",
    "pooled": "pooled products of the standardised series",
}


def cross_dependence(
    variables: str | Result,
    data: pd.DataFrame | None = None,
    *,
    method: str | None = None,
    subset: str | None = None,
    entity: Entity = None,
    time: str | None = None,
) -> DiagnosticResult:
    """Test that entities are uncorrelated with one another [1]_: CD = sum sqrt(T_ij) r_ij / sqrt(pairs).

    r_ij is the correlation of two entities on the T_ij periods that they share. Gaps are allowed, and no
    matrix of entities by entities is formed. After time effects the test rejects a true null [2]_, and warns.

    Parameters
    ----------
    variables : str or a fit
        ``"y + x"``: each is tested by itself. Of a fit, the residuals are tested.
    data : DataFrame
        The rows. For a fit, those that it was given, which a refit confirms; not needed if they had an
        (entity, time) index.
    method : {"pairwise", "pooled"}, optional
        The pooled form standardises each series once, and takes time in proportion to the rows. The two agree
        on a balanced panel. The default is pairwise up to 2,000 distinct patterns of periods, and up to
        50 million for entities times patterns.
    subset : str, optional
        A condition on the rows.
    entity, time : str, optional
        The columns, if neither the index nor the fit gives them.

    Returns
    -------
    DiagnosticResult
        Its `table` has a row for each variable, and adds mean_corr. The p-value is two-sided.

    References
    ----------
    .. [1] Pesaran (2021), Empirical Economics 60, 13-50.
    .. [2] Juodis and Reese (2022), Journal of Business and Economic Statistics 40, 1191-1203.

    Examples
    --------
    >>> data = pt.datasets.investment_panel(firms=200)
    >>> pt.cross_dependence(pt.feols("ik ~ cfk | firm", data)).table.index.tolist()
    ['residuals']
    """
    check_choice("method", method, [None, *METHODS])
    if isinstance(variables, Result):
        panel, series = _residuals(variables, data, subset, entity, time)
    elif isinstance(variables, str):
        factors = parse_variables(variables, "cross_dependence")
        panel, scope = open_panel(variables, data, subset, entity, time)
        series = read_series(factors, panel, scope)
    else:
        raise PanelError(
            f'cross_dependence takes variables, such as "y + x", or a fit of paneltools, not a '
            f"{type(variables).__name__}. Make other residuals a column of the data."
        )
    panel.require("cross_dependence")
    rows, used, methods, doubts = {}, {}, {}, []
    for name, values in series.items():
        used[name] = _varying(panel, name, values)
        found, methods[name], is_centred = _test(used[name], name, values, method)
        pvalue = float(two_sided_pvalue(found.stat))
        rows[name] = {"stat": found.stat, "pvalue": pvalue, "mean_corr": found.mean_corr}
        if is_centred or (isinstance(variables, Result) and _has_time_effects(variables, panel)):
            doubts.append(
                f"Time effects or period means were removed from {name!r}. That pulls CD towards -sqrt(T / 2), "
                "so it rejects a true null (Juodis and Reese 2022). Test the model without them."
            )
        elif pvalue <= LEVEL:
            doubts += persistence_doubts(used[name], name, values[used[name].rows], found.stat)
    notes = ["Null: the entities are uncorrelated with one another."]
    for kind in dict.fromkeys(methods.values()):
        names = ", ".join(name for name in methods if methods[name] == kind)
        notes.append(f"The CD of {names} uses {METHODS[kind]} (the {kind} form).")
    return report(
        rows,
        ["variable"],
        used,
        title="Pesaran's test of cross-section dependence",
        notes=[*notes, "It is standard normal if the series are serially uncorrelated."],
        names={"mean_corr": "Mean correlation"},
        doubts=doubts,
    )


def _residuals(
    fit: Result, data: pd.DataFrame | None, subset: str | None, entity: Entity, time: str | None
) -> tuple[Panel, dict[str, np.ndarray]]:
    resids: Any = fit.resids
    if resids is None:
        raise PanelError("This fit holds no residuals. Refit it, or name variables to test.")
    entity, time = entity or fit.spec.entity, time or fit.spec.time
    if data is None:
        if resids.index.nlevels != 2 or any(key not in [None, *resids.index.names] for key in (entity, time)):
            raise PanelError("The fit's residuals do not say their entity and time. Pass its data too.")
        data = pd.DataFrame(index=resids.index)
    panel, _ = open_panel("", data, subset, entity, time)
    is_labelled = {panel.entity, panel.time} <= set(resids.index.names)
    if not resids.index.equals(data.index) or not (is_labelled or _gives(data, fit)):
        raise PanelError("The data has other rows than the fit had. Pass the same frame, in the same order.")
    if isinstance(resids, pd.Series):
        return panel, {"residuals": resids.to_numpy()}
    names = [f"residuals of {name}" for name in flat_names(resids.columns)]
    return panel, dict(zip(names, resids.to_numpy().T, strict=True))


def _gives(data: pd.DataFrame, fit: Result) -> bool:
    """Whether a refit has the same residuals. Rows numbered 0, 1, ... look alike in any order."""
    resids, again = (np.asarray(one.resids) for one in (fit, fit.spec._run(fit.spec._panel(data))))
    return np.allclose(again, resids, rtol=0, atol=1e-6 * np.nanmax(np.abs(resids)), equal_nan=True)


def _has_time_effects(fit: Result, panel: Panel) -> bool:
    absorbed = {name for effect in fit._setup.effects for name in effect.split("^")}
    dummies = {
        factor.categorised.column for coding in fit._learned.codings.values() for factor in coding.levels
    }
    return panel.time in absorbed | dummies or bool(getattr(fit.spec, "cce", False))


def _varying(panel: Panel, name: str, values: np.ndarray) -> RowsUsed:
    """The rows of the entities whose series is not constant."""
    used = RowsUsed.of(panel, {"missing values": np.isnan(values)})
    entities, own = panel.entity_codes[used.rows], values[used.rows]
    anchors = np.zeros(len(panel.entities))
    anchors[entities] = own
    # Against the typical size too: the residuals of an entity that is fitted exactly are only rounding.
    sizes = np.abs(own)
    moves = np.abs(own - anchors[entities]) > 1e-12 * (
        sizes + np.median(sizes[:: 1 + len(own) // 999]) if len(own) else 0
    )
    varies = np.bincount(entities, moves, len(anchors)) > 0
    used = used.only(used.positions[varies[entities]], "constant entity")
    if np.count_nonzero(varies) < 2:
        raise PanelError(
            f"cross_dependence needs at least two entities in which {name!r} varies over periods. {used.losses()}"
        )
    return used


def _test(used: RowsUsed, name: str, values: np.ndarray, method: str | None) -> tuple[Dependence, str, bool]:
    """The test, the method that gave it, and whether the series sums to zero in every period."""
    panel, values = used.panel, values[used.rows]
    entities, periods = (
        Groups.of(codes[used.rows]) for codes in (panel.entity_codes, panel.periods - panel.periods.min())
    )
    scores = values - (np.bincount(entities.codes, values) / entities.sizes)[entities.codes]
    is_centred = any(
        (np.bincount(periods.codes, one) ** 2).sum() <= 1e-10 * (scores @ scores) for one in (values, scores)
    )
    scores /= np.sqrt(np.bincount(entities.codes, scores**2) / entities.sizes)[entities.codes]
    cells = len(entities) * len(periods)
    if method == "pairwise" or (method is None and cells <= MOST_CELLS):
        check_size(cells, "The table of entities by periods", 'Use method="pooled".')
        masks, patterns = find_patterns(entities.codes, periods.codes)
        is_quick = len(masks) <= min(MOST_PATTERNS, MOST_WORK / len(entities))
        method = method or ("pairwise" if is_quick else "pooled")
    if method == "pairwise":
        found = pairwise_cd(scores, entities.codes, periods.codes, masks, patterns)
    else:
        found = pooled_cd(scores, periods.codes)
    if found is None:
        raise PanelError(
            f"No two entities share periods in which {name!r} varies, so there is no correlation to test. Check "
            "the time column."
        )
    return found, method or "pooled", is_centred
