"""Baltagi and Wu's fixed-effects estimator with AR(1) errors, for unequally spaced panels."""

from dataclasses import dataclass, replace
from typing import Any, overload

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, check_between
from paneltools.core.formula import parse_equation
from paneltools.core.keys import Entity
from paneltools.core.panel import Panel
from paneltools.core.result import Result, Setup
from paneltools.core.spec import Spec
from paneltools.regression.equation import Equation, fit_equation
from paneltools.regression.fixed_effects import FeolsSpec
from paneltools.regression.groups import Groups
from paneltools.regression.least_squares import Projected, inverse, solve

MAX_ITERATIONS = 500
MANY_GAPS = 0.1  # of the steps between an entity's rows


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FeAr1Result(Result):
    """A fixed-effects regression with AR(1) errors. `resids` are those of the transformed equation.

    Attributes
    ----------
    rho : float
        The errors' autocorrelation over one period.
    sigma : float
        The standard deviation of their innovations.
    rsquared_within : float
        Of the transformed equation.
    collinear : tuple of str
        The regressors that were dropped.
    """

    rho: float
    sigma: float
    rsquared_within: float
    collinear: tuple[str, ...]

    def _title(self) -> str:
        return "Fixed effects with AR(1) errors (Baltagi-Wu)"

    def _dependent(self) -> str:
        return parse_equation(self.spec.formula)[0].name

    def _description(self) -> dict[str, Any]:
        return {"Dependent variable": self._dependent(), "Standard errors": self._setup.errors}

    def _statistics(self) -> dict[str, Any]:
        facts = {"Within R-squared": self.rsquared_within, "AR(1) rho": self.rho, "Innovation sd": self.sigma}
        return super()._statistics() | facts


@dataclass(frozen=True, kw_only=True)
class FeAr1Spec(Spec[FeAr1Result]):
    """The specification of `fe_ar1`."""

    formula: str
    rho: float | None = None

    def __post_init__(self) -> None:
        parse_equation(self.formula)
        if self.rho is not None:
            check_between("rho", self.rho, -1, 1)

    def _estimate(self, prepared: Panel) -> FeAr1Result:
        within = self._within(prepared)
        sample, data, columns = within.sample, within.solution.data, [0, *within.solution.regressors]
        entities, periods = sample.effects[0].codes, prepared.periods[sample.rows]
        order = np.lexsort((periods, entities))
        values, entities = data.values[columns][:, order], entities[order]
        steps = np.where(np.diff(entities, prepend=-1) == 0, np.diff(periods[order], prepend=0), 0)
        rho, converged, doubts = (
            (self.rho, True, []) if self.rho is not None else _estimate_rho(values, steps, prepared)
        )

        values, kept = _without_effects(values, entities, steps, rho)
        names = [data.names[column] for column in columns]
        final = Projected(
            names,
            values,
            values @ values.T,
            data.means[columns],
            data.squares[columns],
            data.floors[columns],
            data.noise[columns],
            None,
        )
        solution = solve(final, 0, final.independent(range(1, len(columns))))
        resids, index = solution.resids, pd.Index(solution.names)
        df = len(resids) - len(kept) - len(index)
        if df <= 0 or index.empty:
            raise PanelError(
                "fe_ar1 spends two rows of each entity, and too little is left to estimate from: "
                f"{prepared.calendar.describe()}. Use at least three periods."
            )
        variance = resids @ resids / df
        collinear = within.collinear + [name for name in names[1:] if name not in index]
        used = sample.only(sample.positions[order][steps > 0], "first row of an entity")
        return FeAr1Result(
            spec=self,
            params=pd.Series(solution.coefficients, index, name="estimate"),
            cov=pd.DataFrame(variance * solution.bread, index, index),
            **used.counts,
            resids=used.on_index(resids, "resid"),
            converged=converged,
            df_resid=df,
            warnings=(*replace(within, collinear=collinear).doubts(), *doubts),
            rho=float(rho),
            sigma=float(np.sqrt(variance)),
            rsquared_within=float(1 - resids @ resids / final.gram[0, 0]),
            collinear=tuple(collinear),
            _setup=Setup((str(prepared.entity),), "classical, given rho"),
        )

    def _within(self, panel: Panel) -> Equation:
        """The plain within regression, whose demeaned columns both steps start from."""
        panel.require("fe_ar1")
        plain = FeolsSpec(
            formula=f"{self.formula} | Q({panel.entity!r})",
            cov="classical",
            singletons="keep",
            _scope=self._scope,
        )
        within = fit_equation(plain._sample(plain._variables(panel)))
        if not within.solution.regressors or within.solution.is_exact:
            fault = "The model fits exactly" if within.solution.regressors else "No regressor varies"
            raise PanelError(
                f"{fault} within entities, so there is nothing to estimate. Use more periods or other regressors."
            )
        return within


def _without_effects(
    values: np.ndarray, entities: np.ndarray, steps: np.ndarray, rho: float
) -> tuple[np.ndarray, Groups]:
    """Transform (column, row), drop first rows, and project out each entity's transformed ones."""
    is_later = steps > 0
    kept = Groups.of(entities[is_later])
    ones = _transformed(np.ones((1, len(steps))), steps, rho)[0, is_later]
    values = _transformed(values, steps, rho)[:, is_later]
    return values - (kept.sums(values, ones) / kept.sums(ones[None], ones))[:, kept.codes] * ones, kept


def _transformed(values: np.ndarray, steps: np.ndarray, rho: float) -> np.ndarray:
    """C(rho) of (column, row), sorted by entity and time. steps: periods since the row before, 0 if none."""
    carried = np.where(steps > 0, float(rho) ** steps, 0)
    return (values - carried * np.roll(values, 1, axis=1)) * np.sqrt((1 - rho**2) / (1 - carried**2))


def _estimate_rho(values: np.ndarray, steps: np.ndarray, panel: Panel) -> tuple[float, bool, list[str]]:
    """The fixed point of rho = 1 - d / 2, from the demeaned outcome and regressors (column, row)."""
    is_next = steps == 1
    if not is_next.any():
        raise PanelError(
            f"rho is estimated from rows one period apart, and there are none: {panel.calendar.describe()}. "
            "Renumber the periods, or give rho=."
        )
    doubts = []
    if (share := np.mean(steps[steps > 0] > 1)) > MANY_GAPS:
        doubts.append(
            f"{share:.0%} of the steps between rows skip a period, which pushes the estimate of rho up."
        )
    rho = 0.0
    for _ in range(MAX_ITERATIONS):
        transformed = _transformed(values, steps, rho)
        gram = transformed @ transformed.T
        resids = values[0] - inverse(gram[1:, 1:]) @ gram[0, 1:] @ values[1:]
        changes = np.diff(resids)[is_next[1:]]
        before, rho = rho, min(float(1 - changes @ changes / (resids @ resids) / 2), 1 - 1e-12)
        if abs(rho - before) < 1e-10:
            return rho, True, doubts
    return (
        rho,
        False,
        [*doubts, f"rho did not converge in {MAX_ITERATIONS} rounds. Try fixed values with rho=."],
    )


@overload
def fe_ar1(
    formula: str, *, rho: float | None = None, subset: str | None = None, entity: Entity = None,
    time: str | None = None
) -> FeAr1Spec: ...  # fmt: skip
@overload
def fe_ar1(
    formula: str, data: pd.DataFrame, *, rho: float | None = None, subset: str | None = None,
    entity: Entity = None, time: str | None = None
) -> FeAr1Result: ...  # fmt: skip
def fe_ar1(
    formula: str,
    data: pd.DataFrame | None = None,
    *,
    rho: float | None = None,
    subset: str | None = None,
    entity: Entity = None,
    time: str | None = None,
) -> Any:
    """Entity effects with AR(1) errors, on a panel that may have gaps: y = X b + a_i + u, u = rho L.u + e.

    A row g periods after the one before becomes (z - rho^g L^g z) sqrt((1 - rho²) / (1 - rho^2g)), which makes
    the errors independent [1]_. Each entity's first row is dropped, its transformed effect is projected out,
    and least squares gives b with classical errors.

    Parameters
    ----------
    formula : str
        ``"y ~ x + z"``. The entity effects are implied; for period effects add ``C(year)``.
    data : DataFrame, optional
        The panel. Without it the specification is returned.
    rho : float, optional
        A known autocorrelation. By default it is 1 - d/2, with d the Durbin-Watson statistic of the within
        residuals, iterated with b. That estimate is biased in short panels, and gaps push it up.
    subset : str, optional
        Stata's ``if``: a condition such as ``"year >= 1980"``. Rows outside it still give lags.
    entity, time : str, optional
        The columns, if the index does not give them.

    Returns
    -------
    FeAr1Result, or FeAr1Spec without `data`
        The result adds `rho`, `sigma`, `rsquared_within` and `collinear`.

    References
    ----------
    .. [1] Baltagi and Wu (1999), "Unequally Spaced Panel Data Regressions with AR(1) Disturbances",
       Econometric Theory 15, 814-823.

    Examples
    --------
    >>> fit = pt.fe_ar1("ik ~ cfk + ds", pt.datasets.investment_panel(firms=200, years=6))
    >>> fit.nobs, -1 < fit.rho < 1
    (1000, True)
    """
    return FeAr1Spec(formula=formula, rho=rho, subset=subset, entity=entity, time=time)._given(data)
