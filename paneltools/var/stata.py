"""`stata_pvar`: the estimator of Abrigo and Love's Stata command, with its conventions and option names."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, overload

import numpy as np
import pandas as pd

from paneltools.core.columns import group_sums
from paneltools.core.design import design, variable
from paneltools.core.errors import (
    PanelError,
    as_names,
    check_choice,
    check_flags,
    check_integer,
    check_size,
    listing,
)
from paneltools.core.formula import parse_list
from paneltools.core.inference import chi2_test
from paneltools.core.keys import Entity
from paneltools.core.linalg import independent_columns
from paneltools.core.panel import Panel
from paneltools.core.result import Setup
from paneltools.core.rows import RowsUsed
from paneltools.core.snapshot import Snapshot
from paneltools.core.spec import Spec
from paneltools.gmm.advice import advice_for_rows
from paneltools.gmm.layout import Grid
from paneltools.gmm.transforms import Transform
from paneltools.var.common import common_doubts, squares_of_rows
from paneltools.var.dynamics import MAX_LAGS, Request
from paneltools.var.layout import Layout, moment_products
from paneltools.var.rows import VarRows, explained_columns
from paneltools.var.stata_fit import two_step
from paneltools.var.stata_result import StataResult
from paneltools.var.terms import VarTerms


@dataclass(frozen=True, kw_only=True)
class StataSpec(Spec[StataResult]):
    """A `stata_pvar` model without data."""

    formula: str
    lags: int = 1
    exog: tuple[str, ...] = ()
    transform: str = "fod"
    td: bool = False
    instlags: tuple[int, int] | None = None
    gmmstyle: bool = False
    vce: str = "unadjusted"

    def __post_init__(self) -> None:
        object.__setattr__(self, "exog", as_names("exog", self.exog))
        check_integer("lags", self.lags, 1, MAX_LAGS)
        check_choice("transform", self.transform, ["fod", "fd"])
        check_choice("vce", self.vce, ["unadjusted", "robust", "cluster"])
        check_flags(td=self.td, gmmstyle=self.gmmstyle)
        if self.instlags is not None:
            if not isinstance(self.instlags, tuple | list) or len(self.instlags) != 2:
                raise PanelError("instlags is (first, last): Stata's instlags(1/4) is instlags=(1, 4).")
            object.__setattr__(self, "instlags", tuple(self.instlags))
            first, last = self.instlags
            check_integer("The first of instlags", first, 1, MAX_LAGS)
            check_integer("The last of instlags", last, first, 2 * MAX_LAGS)
            if last - first + 1 < self.lags:
                raise PanelError(
                    f"{self.lags} lags need as many lags of instruments. Use instlags=({first}, "
                    f"{first + self.lags - 1}) or more, or fewer lags."
                )
        elif self.gmmstyle:
            raise PanelError("gmmstyle needs instlags, as in Stata. Add one, such as instlags=(1, 4).")
        self._terms  # noqa: B018 (building it checks the formula)

    def _texts(self) -> list[str]:
        return [self.formula, *self.exog]

    @cached_property
    def _terms(self) -> VarTerms:
        terms, exog = VarTerms.parse(self.formula, (), self.lags), parse_list("exog", self.exog)
        if terms.recursive or not terms.intercept:
            raise PanelError('stata_pvar takes a list of variables in their Cholesky order, as in "a + b".')
        if any(len(term) > 1 for term in exog):
            raise PanelError("exog lists variables, and has an interaction. Write I(a * b).")
        if repeated := [name for name in exog.names if name in terms.all_lags(self.lags).names]:
            raise PanelError(
                f"{listing(repeated)} is in both the formula (with its lags) and exog. Unlike pvar, "
                "stata_pvar takes a variable without an equation in exog alone."
            )
        given = tuple(term[0] for term in exog)
        return replace(terms, factors=(*terms.factors, *given), exog=given, exog_lags=False)

    @property
    def _instrument_lags(self) -> range:
        first = 1 if self.transform == "fod" else self.lags + 1
        first, last = self.instlags or (first, first + self.lags - 1)
        return range(first, last + 1)

    def _columns(self, panel: Panel) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(row, column): the outcomes then the regressors, in levels and transformed; and the instruments."""
        terms, grid, size = self._terms, Grid(panel), len(self._terms.endogenous)
        check_size(
            (panel.nrows * (size * len(self._instrument_lags) + len(terms.exog)) * size),
            "The moments",
            "Use fewer instlags.",
        )
        factors = [*terms.endogenous, *(term[0] for term in terms.reduced_form)]
        raw = np.column_stack([variable(factor, panel, self._scope) for factor in factors])
        design(terms.reduced_form, panel, self._scope)  # which puts the columns on record for forecasts
        levels, nexog = raw.copy(), len(terms.exog)
        if self.td:
            periods, times = panel.codes(str(panel.time))
            counts = group_sums(np.isfinite(raw) * 1.0, periods, len(times))
            levels -= (group_sums(np.nan_to_num(raw), periods, len(times)) / np.maximum(counts, 1))[periods]
            levels[:, np.nansum(levels**2, axis=0) < 1e-24 * np.nansum(raw**2, axis=0)] *= 0
        # Transform dates a deviation one period late, and Stata does not.
        transform, late = (
            Transform(grid(~np.isnan(raw).any(axis=1)), self.transform),
            int(self.transform == "fod"),
        )
        grids = [np.where(transform.used, transform(grid(np.nan_to_num(one))), np.nan) for one in levels.T]
        transformed = np.column_stack([np.roll(one, -late, axis=0).ravel()[grid.cells] for one in grids])
        exog = slice(len(factors) - nexog, None)
        levels[:, exog] = raw[:, exog]
        lagged = np.hstack([panel.lag(levels[:, :size], lag) for lag in self._instrument_lags])
        return (
            levels,
            transformed,
            np.hstack([np.nan_to_num(lagged) if self.gmmstyle else lagged, raw[:, exog]]),
        )

    def _estimate(self, prepared: Panel, among: np.ndarray | None = None) -> StataResult:
        """With `among`, on the rows of that mask alone."""
        panel, terms, size = prepared, self._terms, len(self._terms.endogenous)
        levels, transformed, instruments = self._columns(panel)
        lost = {
            "missing value or lag": np.isnan(levels).any(axis=1),
            "lost to the transform": np.isnan(transformed).any(axis=1),
            "missing instrument": np.isnan(instruments).any(axis=1),
        }
        used = RowsUsed.of(panel, lost if among is None else lost | {"lost to a longer order": ~among})
        at, names = used.positions, terms.reduced_form.names
        if len(at) <= size * instruments.shape[1]:
            raise PanelError(
                f"Too few periods: {len(at):,} rows are left for {size * instruments.shape[1]} moments. Use fewer "
                f"lags or instlags. {used.losses()}"
            )
        if collinear := explained_columns(levels[at, size:], transformed[at, size:]):
            raise PanelError(
                f"{listing(names[one] for one in collinear)} is collinear with the effects or the other variables. "
                f"Drop that variable{'; if it is the same for all entities, use td=False' if self.td else ''}."
            )
        rows = VarRows(
            levels[at, :size], levels[at, size:], names, panel.entity_codes[at], panel.periods[at], at
        )
        instruments, entities = instruments[at], rows.by_entity
        kept = independent_columns(instruments.T @ instruments)
        outcomes, regressors = np.split(transformed[at], [size], axis=1)
        fit = two_step(outcomes, regressors, instruments[:, kept], self.vce, entities.codes)

        # Stata's sigma: level residuals less their entity means, over n - 1.
        # Its lags are those of the demeaned variables, whose period means differ from the lags' own.
        lagged = [
            panel.lag(levels[:, one], lag)[at] for one in range(size) for lag in range(1, self.lags + 1)
        ]
        exog = rows.columns(list(terms.dynamics.exog))
        net = rows.demeaned(
            np.hstack([rows.outcomes - np.column_stack([*lagged, exog]) @ fit.coefs, exog]),
            time_effects=False,
        )
        if (entities.sizes < 2).all():
            raise PanelError(
                "Too few periods: sigma needs entities with two usable rows. Use fewer lags or instlags."
            )
        products = group_sums(
            moment_products(net[:, :size], net[:, size:]), entities.codes, len(entities)
        ) / (len(at) - 1)
        moments, layout = products.sum(axis=0), Layout(terms, names)
        on_moments = products - np.outer(entities.sizes / len(at), moments)
        on_coefs = layout.vectors(fit.loadings, np.zeros((len(fit.loadings), len(moments))))
        loadings = np.vstack(
            [on_coefs, layout.vectors(np.zeros((len(entities), fit.coefs.size)), on_moments)]
        )
        vector = layout.vectors(fit.coefs[None], moments[None])[0]
        system = replace(layout.system(vector, loadings), _loadings=None)
        resids = used.on_index(fit.resids, list(system.variables))
        doubts = [
            *self._doubts(rows, fit.resids, instruments.shape[1] - len(kept)),
            *system._doubts(),
        ]
        errors = {
            "unadjusted": "two-step, unadjusted",
            "robust": "robust",
            "cluster": f"clustered by {panel.entity}",
        }
        return StataResult(
            spec=self,
            **layout.estimates(vector, on_coefs),
            **used.counts,
            resids=resids,
            warnings=tuple(doubts),
            system=system,
            hansen=chi2_test(fit.criterion, size * (len(kept) - len(names))),
            ninstruments=len(kept),
            _setup=Setup(tuple(map(str, (panel.entity, panel.time)[: 1 + self.td])), errors[self.vce]),
            _terms=terms,
            _regressors=terms.reduced_form,
            _source=Snapshot.of(panel),
        )

    def _doubts(self, rows: VarRows, resids: np.ndarray, nlost: int) -> list[str]:
        terms = self._terms
        doubts = terms.held_fixed_doubts(parse_list("exog", self.exog))
        if nlost:
            doubts.append(
                f"{nlost} of the instruments are empty or collinear, and are left out. Use fewer instlags."
            )
        if self.transform == "fd" and self._instrument_lags[0] < 2:
            doubts.append(
                "Lag 1 is correlated with the differenced error, so it is no instrument. Start instlags at 2."
            )
        if not self.td:
            names, periods = [factor.name for factor in terms.factors], rows.by_period
            values = np.hstack([rows.outcomes, rows.columns(list(terms.dynamics.exog))])
            own = np.abs(values - rows.period_means(values)[periods.codes]).max(axis=0)
            common = [names[at] for at in np.flatnonzero(own < 1e-7 * np.ptp(values, axis=0))]
            squares = squares_of_rows(rows, resids)
            advice = advice_for_rows(float(np.median(rows.by_entity.sizes)))
            doubts += common_doubts(common, terms.dynamics.variables, squares, advice, "td=True")
        return doubts

    def _point(self, panel: Panel) -> np.ndarray:
        """A bootstrap draw's point of the dynamics."""
        return self._estimate(panel).system._point(Request(horizon=0)).values


@overload
def stata_pvar(
    formula: str, *, lags: int = 1, exog: Sequence[str] = (), transform: str = "fod", td: bool = False,
    instlags: tuple[int, int] | None = None, gmmstyle: bool = False, vce: str = "unadjusted",
    subset: str | None = None, entity: Entity = None, time: str | None = None
) -> StataSpec: ...  # fmt: skip
@overload
def stata_pvar(
    formula: str, data: pd.DataFrame, *, lags: int = 1, exog: Sequence[str] = (), transform: str = "fod",
    td: bool = False, instlags: tuple[int, int] | None = None, gmmstyle: bool = False,
    vce: str = "unadjusted", subset: str | None = None, entity: Entity = None, time: str | None = None
) -> StataResult: ...  # fmt: skip
def stata_pvar(
    formula: str,
    data: pd.DataFrame | None = None,
    *,
    lags: int = 1,
    exog: Sequence[str] = (),
    transform: str = "fod",
    td: bool = False,
    instlags: tuple[int, int] | None = None,
    gmmstyle: bool = False,
    vce: str = "unadjusted",
    subset: str | None = None,
    entity: Entity = None,
    time: str | None = None,
) -> Any:
    """The panel VAR of Stata's `pvar` (version 1.0), to reproduce its results. For new work, use `pvar`.

    y(t) = A1 y(t-1) + ... + Ap y(t-p) + B x(t) + entity effects + u(t), by two-step GMM on all equations at once.
    Each lag of a variable is one instrument, not one for each period. The first step has the identity weight, so
    overidentified estimates depend on the variables' units.

    Parameters
    ----------
    formula : str
        The variables, as in ``"a + b"``, in their Cholesky order (Stata's ``porder``).
    data : DataFrame, optional
        The panel. Without it the specification is returned, which `select_lags` takes as Stata's `pvarsoc`.
    lags : int
        The lag order p.
    exog : list of str
        Exogenous variables x, which are not in the formula. Only their current values enter.
    transform : {"fod", "fd"}
        Forward orthogonal deviations, or first differences.
    td : bool
        First take from each column its period means.
    instlags : (int, int), optional
        The first and last lag of the instruments, as Stata counts them. By default (1, p) under "fod" and
        (p + 1, 2p) under "fd", which identifies the model exactly.
    gmmstyle : bool
        Keep a row that lacks an instrument, with a zero for it.
    vce : {"unadjusted", "robust", "cluster"}
        The two-step covariance, or the sandwich by row or by entity.
    subset : str, optional
        Stata's ``if``. Rows outside it still enter `td` and the transform, and give lags.
    entity, time : str, optional
        The columns, if they are not the index.

    Returns
    -------
    StataResult, or StataSpec without `data`

    References
    ----------
    Abrigo and Love (2016), "Estimation of Panel Vector Autoregression in Stata", Stata Journal 16, 778-804.

    Examples
    --------
    >>> data = pt.datasets.investment_panel(firms=500)  # simulated
    >>> pt.stata_pvar("cfk + ik", data, lags=2, td=True, instlags=(1, 4), gmmstyle=True).hansen.df
    8
    """
    spec = StataSpec(
        formula=formula,
        lags=lags,
        exog=as_names("exog", exog),
        transform=transform,
        td=td,
        instlags=instlags,
        gmmstyle=gmmstyle,
        vce=vce,
        subset=subset,
        entity=entity,
        time=time,
    )
    return spec._given(data)
