"""`threshold_var`: a VAR whose coefficients and shocks switch between two regimes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, overload

import numpy as np
import pandas as pd
import scipy

from paneltools.core.columns import factorize
from paneltools.core.design import variable
from paneltools.core.errors import PanelError, check_between, check_integer, unknown
from paneltools.core.formula import parse_factor
from paneltools.core.keys import Entity
from paneltools.core.linalg import independent_columns, least_squares_map
from paneltools.core.panel import Panel
from paneltools.core.result import Setup
from paneltools.core.rows import count_dropped, on_index
from paneltools.core.spec import Spec
from paneltools.var.dynamics import MAX_LAGS
from paneltools.var.regimes import REGIMES, ThresholdSystem
from paneltools.var.rows import SHORT_PANEL, as_one_entity, complete_rows
from paneltools.var.terms import VarTerms
from paneltools.var.threshold_result import ThresholdResult
from paneltools.var.threshold_search import Rows, Search


@dataclass(frozen=True, kw_only=True)
class ThresholdSpec(Spec[ThresholdResult]):
    """A `threshold_var` model without data."""

    formula: str
    threshold: str
    delay: int = 1
    lags: int = 1
    trim: float = 0.15

    def __post_init__(self) -> None:
        check_integer("lags", self.lags, 1, MAX_LAGS)
        check_integer("delay", self.delay, 1, MAX_LAGS)
        check_between("trim", self.trim, 0, 0.5, ends="[)")
        if self._terms.recursive or not self._terms.intercept:
            raise PanelError(
                'A threshold VAR is a reduced form with intercepts: list its variables, as in "e + r".'
            )
        if not isinstance(self.threshold, str):
            raise PanelError("threshold names the switching variable; its value is estimated.")
        if parse_factor(self.threshold) not in self._terms.factors:
            raise unknown(
                "formula variable (which threshold must name)", self.threshold, self._terms.dynamics.variables
            )

    @cached_property
    def _terms(self) -> VarTerms:
        return VarTerms.parse(self.formula, (), self.lags)

    def _prepare(self, panel: Panel) -> Rows:
        data, entity, is_panel = panel.data, panel.entity, panel.entity is not None
        panel = panel if is_panel else as_one_entity(panel)
        factors = self._terms.factors
        lagged = [factor.lagged(lag) for lag in range(1, self.lags + 1) for factor in factors]
        switch = parse_factor(self.threshold).lagged(self.delay)
        values = np.array([variable(factor, panel, self._scope) for factor in (*factors, *lagged, switch)]).T
        used = complete_rows(panel, np.isnan(values).any(axis=1))
        rows = used.positions
        switches = (
            variable(parse_factor(self.threshold).lagged(lag + 1), panel, self._scope)
            for lag in range(self.delay)
        )
        values, codes = values[rows], panel.entity_codes[rows]
        return Rows(
            outcomes=values[:, : len(factors)],
            lagged=values[:, len(factors) : -1],
            switches=np.column_stack([one[rows] for one in switches]),
            entities=np.unique(codes, return_inverse=True)[1],
            units=codes if is_panel else np.arange(len(rows)),
            nunits=panel.nunits if is_panel else len(rows),
            entity=entity,
            positions=rows,
            index=data.index,
            dropped=used.dropped,
        )

    def _unit_groups(self, panel: Panel, prepared: Rows, cluster: str | None) -> np.ndarray:
        if prepared.entity is not None:
            return panel.unit_groups(cluster)
        return (
            np.arange(prepared.nunits)
            if cluster is None
            else factorize(panel.unit_groups(cluster)[prepared.positions])[0]
        )

    def _estimate(self, rows: Rows) -> ThresholdResult:
        threshold = Search(rows, self.trim).threshold()
        members = np.array([rows.switch <= threshold, rows.switch > threshold])
        coefs, solver, residuals = _least_squares(rows, members)
        nentities, (nobs, size), width = int(rows.entities.max()) + 1, residuals.shape, len(coefs) // 2
        sigmas, sigma_covs = [], []
        for member in members:
            df = member.sum() - width - (nentities - 1) * member.mean()
            if df < size:
                raise PanelError(
                    "A regime has too few periods for its coefficients. Use a larger trim, or fewer lags."
                )
            products = residuals[member, :, None] * residuals[member, None, :]
            sigmas.append(products.sum(axis=0) / df)
            lower = products[:, *np.tril_indices(size)]
            sigma_covs.append(np.atleast_2d(np.cov(lower, rowvar=False)) * len(lower) / df**2)
        # Each row adds its own regime's sigma; the axes run (regime, equation, term).
        grams = np.array([solver[:, member] @ solver[:, member].T for member in members])
        cov = np.einsum("gef,grksl->reksfl", sigmas, grams.reshape(2, 2, width, 2, width))
        cov = cov.reshape(2 * size * width, -1)
        factors = self._terms.factors
        names = tuple(factor.name for factor in factors)
        system = ThresholdSystem(
            variables=names,
            lags=self.lags,
            switching=parse_factor(self.threshold).name,
            delay=self.delay,
            threshold=threshold,
            _coefs=tuple(coefs.reshape(2, width, size).swapaxes(1, 2).ravel().tolist()),
            _sigma=tuple(np.ravel(sigmas).tolist()),
            _terms=("Intercept", *(f.lagged(lag).name for lag in range(1, self.lags + 1) for f in factors)),
        )
        doubts = []
        if nentities > 1 and nobs / nentities < SHORT_PANEL:
            doubts.append(
                f"With entity effects and {nobs / nentities:.0f} periods per entity, least squares understates "
                "persistence (Nickell's bias, of order 1 / periods). Compare with a pvar of each regime's entities."
            )
        if not all(one.is_stable for one in system._regime_systems().values()):
            doubts.append(
                "A regime is unstable on its own, so its responses do not die out. Check simulate()."
            )
        params, half = system.params, size * width
        regimes = np.full(len(rows.index), -1)
        regimes[rows.positions] = members[1]
        return ThresholdResult(
            spec=self,
            params=params,
            cov=pd.DataFrame(cov, params.index, params.index),
            nobs=nobs,
            nentities=0 if rows.entity is None else nentities,
            dropped=count_dropped(rows.dropped),
            resids=on_index(rows.index, residuals, rows.positions, list(names)),
            warnings=tuple(doubts),
            system=system,
            regimes=pd.Series(pd.Categorical.from_codes(regimes, REGIMES), rows.index, name="regime"),
            _setup=Setup(() if rows.entity is None else (rows.entity,), "classical, given the threshold"),
            _rows=rows,
            _regime_covs=[
                scipy.linalg.block_diag(cov[:half, :half], sigma_covs[0]),
                scipy.linalg.block_diag(cov[half:, half:], sigma_covs[1]),
            ],
        )


def _least_squares(rows: Rows, members: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Coefficients (regime and term, equation), the matrix that maps outcomes to them, and residuals.

    The entity effects have mean zero over the rows, so the intercepts are those of the average entity.
    """
    terms = np.c_[np.ones(len(rows.switch)), rows.lagged]
    regressors = np.hstack([terms * member[:, None] for member in members])
    regressors = rows.demeaned(regressors) + regressors.mean(axis=0)
    if len(independent_columns(regressors.T @ regressors)) < regressors.shape[1]:
        raise PanelError(
            "Within a regime, the lagged variables are constant or collinear. Use a larger trim."
        )
    solver = least_squares_map(regressors)
    outcomes = rows.demeaned(rows.outcomes) + rows.outcomes.mean(axis=0)
    coefs = solver @ outcomes
    return coefs, solver, outcomes - regressors @ coefs


@overload
def threshold_var(
    formula: str, *, threshold: str, delay: int = 1, lags: int = 1, trim: float = 0.15,
    subset: str | None = None, entity: Entity = None, time: str | None = None
) -> ThresholdSpec: ...  # fmt: skip
@overload
def threshold_var(
    formula: str, data: pd.DataFrame, *, threshold: str, delay: int = 1, lags: int = 1, trim: float = 0.15,
    subset: str | None = None, entity: Entity = None, time: str | None = None
) -> ThresholdResult: ...  # fmt: skip
def threshold_var(
    formula: str,
    data: pd.DataFrame | None = None,
    *,
    threshold: str,
    delay: int = 1,
    lags: int = 1,
    trim: float = 0.15,
    subset: str | None = None,
    entity: Entity = None,
    time: str | None = None,
) -> Any:
    """A two-regime threshold VAR by least squares, for one time series or a panel with entity effects.

    y(t) = c + A1 y(t-1) + ... + u(t), with the low regime's c, A and shock covariance when the switching
    variable at t - `delay` is at or below the threshold. The threshold is the observed value that minimises
    the sum of squared residuals over all equations.

    Parameters
    ----------
    formula : str
        The variables, as in ``"e + r"``. Their order identifies the responses.
    data : DataFrame, optional
        One series with its time in the index, or a panel. Without it the specification is returned.
    threshold : str
        The switching variable: one of the formula's.
    delay, lags : int
        The lag of the switching variable, and the lag order.
    trim : float
        The least share of the rows in each regime.
    subset : str, optional
        Stata's ``if``: a condition such as ``"year >= 1980"``. Rows outside it still give lags.
    entity, time : str, optional
        The columns, if they are not the index.

    Returns
    -------
    ThresholdResult, or ThresholdSpec without `data`

    References
    ----------
    Tsay (1998), Journal of the American Statistical Association 93, 1188-1202. Hansen (1996), Econometrica 64,
    413-430. Hansen (1999), Journal of Econometrics 93, 345-368.

    Examples
    --------
    >>> params = {"low": {"r": {"Intercept": 0.5, "L1.r": 0.8}}, "high": {"r": {"L1.r": 0.2}}}
    >>> truth = pt.ThresholdSystem.from_params(params, {"low": 0.1, "high": 0.1}, threshold=1, switching="r")
    >>> round(pt.threshold_var("r", truth.simulate(1000), threshold="r").threshold, 1)
    1.0
    """
    spec = ThresholdSpec(
        formula=formula,
        threshold=threshold,
        delay=delay,
        lags=lags,
        trim=trim,
        subset=subset,
        entity=entity,
        time=time,
    )
    return spec._given(data)
