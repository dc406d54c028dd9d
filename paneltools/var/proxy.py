"""A shock identified by an outside instrument: its strength, and bands that survive a weak one."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from paneltools.core.columns import group_sums
from paneltools.core.design import variable
from paneltools.core.errors import PanelError
from paneltools.core.formula import Factor, parse_factor
from paneltools.core.inference import WEAK_F, chi2_test, critical_value
from paneltools.core.linalg import least_squares_map
from paneltools.core.panel import Panel
from paneltools.var.bands import Bands, Paths, Point, response_paths
from paneltools.var.dynamics import Dynamics, Request
from paneltools.var.identify import Proxy
from paneltools.var.rows import VarRows, explained_columns


def instrument_of(
    proxy: Proxy, panel: Panel, scope: Mapping[str, Any], rows: VarRows, time_effects: bool
) -> np.ndarray:
    """The instrument on the `rows`, net of the effects and the regressors."""
    name = proxy.instrument
    factor = Factor(f"Q({name!r})") if name in panel else parse_factor(name)
    try:
        z = variable(factor, panel, scope)[rows.positions]
    except PanelError as error:
        raise PanelError(
            f"The instrument must come from the numeric columns of the fitted data. {error}"
        ) from None
    if np.isnan(z).all():
        raise PanelError(f"The instrument {name!r} is missing in every row used. Choose another.")
    raw = np.c_[rows.regressors, np.where(np.isnan(z), np.nanmean(z), z)]
    demeaned = rows.demeaned(raw, time_effects)
    if explained_columns(raw, demeaned):
        remedy = (
            "If it is the same for all entities, refit with time_effects=False"
            if time_effects
            else "Choose another"
        )
        raise PanelError(
            f"The instrument {name!r} is collinear with the effects or the regressors. {remedy}."
        )
    regressors, z = demeaned[:, :-1], demeaned[:, -1]
    return z - regressors @ (least_squares_map(regressors) @ z)


def with_instrument(point: Point, z: np.ndarray, resids: np.ndarray, periods: np.ndarray) -> Point:
    """The point followed by g = sum z e. `periods` (row,) are places among the rows of its loadings."""
    products, root = z @ resids, point.root
    influence = group_sums(z[:, None] * (resids - np.outer(z, products) / (z @ z)), periods, len(root))
    loadings = np.hstack([root, influence])
    return Point(np.r_[point.values, products], loadings.T @ loadings, loadings)


def proxy_paths(dynamics: Dynamics, point: Point, request: Request, bands: Bands) -> Paths:
    assert isinstance(request.identify, Proxy)
    own = dynamics.equation_of(request.identify.shock) - len(dynamics.variables)
    relative = point.root[:, own] / point.values[own]  # the loadings of ln |g_j|
    strength = float(1 / (relative @ relative))
    is_robust = bands.method == "anderson_rubin"
    if is_robust and (request.shock != "unit" or bands.simultaneous):
        raise PanelError(
            'bands="anderson_rubin" are pointwise bands of irf(shock="unit"). Ask for those, or use "delta".'
        )
    paths = response_paths(dynamics, point, request, replace(bands, method="delta") if is_robust else bands)
    doubts, critical = [], critical_value(bands.level)
    if is_robust:
        band = _anderson_rubin(paths, relative, critical)
        paths = replace(
            paths, band=band, source="the Anderson-Rubin test, which allows for a weak instrument"
        )
    if strength < WEAK_F:
        if not is_robust:
            advice = 'Use shock="unit" with bands="anderson_rubin", which allow for that.'
        elif strength > critical**2:
            advice = "The bands allow for that, but the estimates may be far off."
        else:
            advice = "The bands are infinite: the data does not bound these responses."
        doubts.append(
            f"The instrument is weak: its first-stage F is {strength:.1f}, below {WEAK_F}. {advice}"
        )
    test = replace(chi2_test(strength, 1), distribution="F")
    return replace(paths, first_stage=test, doubts=(*paths.doubts, *doubts), notes=(f"First stage: {test}.",))


def _anderson_rubin(paths: Paths, relative: np.ndarray, critical: float) -> np.ndarray:
    """(lower | upper, ...). A response u / g_j plus d is in the set if d^2 <= z^2 var(its error - d relative)."""
    assert paths.spread is not None
    variance, square = (paths.spread**2).sum(axis=0), critical**2
    ends = np.array([-1.0, 1.0]).reshape(2, 1, 1, 1)
    band = paths.estimate + ends * critical * np.sqrt(variance)  # stands for the impulses without an equation
    curvature = 1 - square * (relative @ relative)
    if curvature > 0:
        tilt = square * np.tensordot(relative, paths.spread, 1)
        reach = np.sqrt(tilt**2 + curvature * square * variance)
        band[..., 0] = (paths.estimate + (ends * reach - tilt) / curvature)[..., 0]
    else:
        band[..., 0] = ends[..., 0] * np.inf
    return band
