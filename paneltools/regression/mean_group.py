"""The mean-group estimator, and common correlated effects."""

from dataclasses import dataclass, field
from itertools import compress
from typing import Any, overload

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, check_flags, check_integer
from paneltools.core.formula import parse_equation
from paneltools.core.keys import Entity
from paneltools.core.panel import Panel
from paneltools.core.result import BY_ROW, Result, Setup
from paneltools.core.spec import Spec
from paneltools.regression.by_entity import EntityFits, fit_by_entity
from paneltools.regression.entity_sample import (
    EntitySample,
    is_dynamic,
    mean_and_cov,
    own_lags,
    parse_slopes,
    read_equation,
)
from paneltools.regression.least_squares import inverse


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MeanGroupResult(Result):
    """The mean of the entities' own regressions, or their pooled slopes.

    Attributes
    ----------
    by_entity : DataFrame
        Each entity's own estimates.
    cce_lags : int or None
        The lags of the period means; None without them.
    """

    by_entity: pd.DataFrame = field(metadata=BY_ROW)
    cce_lags: int | None

    def _title(self) -> str:
        if not self.spec.cce:
            return "Mean group"
        return f"Common correlated effects, {'pooled' if self.spec.pooled else 'mean group'}"

    def _dependent(self) -> str:
        return parse_equation(self.spec.formula)[0].name

    def _description(self) -> dict[str, Any]:
        return {"Dependent variable": self._dependent(), "Standard errors": self._setup.errors}

    def _statistics(self) -> dict[str, Any]:
        facts = super()._statistics() | {"Period means": self.spec.cce}
        return facts | ({"Lags of the means": self.cce_lags} if self.cce_lags else {})


@dataclass(frozen=True, kw_only=True)
class MeanGroupSpec(Spec[MeanGroupResult]):
    """The specification of `mean_group`."""

    formula: str
    cce: bool = False
    cce_lags: int | None = None
    pooled: bool = False

    def __post_init__(self) -> None:
        parse_slopes(self.formula, "mean_group")
        check_flags(cce=self.cce, pooled=self.pooled)
        if self.cce_lags is not None:
            check_integer("cce_lags", self.cce_lags, 0, 100)
        if not self.cce and (self.pooled or self.cce_lags is not None):
            option = "pooled=True" if self.pooled else "cce_lags="
            raise PanelError(f"{option} belongs to cce=True. Add that, or remove it.")

    def _estimate(self, prepared: Panel) -> MeanGroupResult:
        prepared.require("mean_group", time=self.cce)
        outcome, terms = parse_equation(self.formula)
        y, x = read_equation(outcome, terms, prepared, self._scope)
        is_lag, lags = own_lags(outcome, x), None
        means: list[np.ndarray] = []
        if self.cce:
            averaged = [y, *compress(x.columns, np.logical_not(is_lag))]
            means, lags = _period_means(prepared, averaged, self.cce_lags, dynamic=any(is_lag))
        sample = EntitySample.fit(
            prepared, "mean_group", y, dict(zip(x.names, x.columns, strict=True)), means
        )
        index = pd.Index(x.names if self.cce else ["Intercept", *x.names])
        fits, used = sample.fits, sample.used
        estimates = fits.coefficients[:, -len(index) :, 0]
        (params, cov), resids = mean_and_cov(estimates), fits.resids[0]
        if self.pooled:
            params, cov = _pooled(fits, estimates)
            unexplained = y[used.rows] - x.matrix(used.rows) @ params
            resids = fit_by_entity([mean[used.rows] for mean in means], [unexplained], fits.lengths).resids[0]
        doubts = sample.mean_group_doubts(dynamic=is_dynamic(outcome, x))
        if is_dynamic(outcome, x) and lags == 0 and self.cce_lags is None:
            doubts.append(
                "This model is dynamic, so the period means need lags to stand in for the factors. Pass "
                f"cce_lags={_usual_lags(len(np.unique(prepared.periods[used.rows])))}."
            )
        return MeanGroupResult(
            spec=self,
            params=pd.Series(params, index, name="estimate"),
            cov=pd.DataFrame(cov, index, index),
            **used.counts,
            resids=used.on_index(resids, "resid"),
            warnings=tuple(doubts),
            by_entity=pd.DataFrame(estimates, sample.labels, index),
            cce_lags=lags,
            _setup=Setup((str(prepared.entity),), "from the spread of the entities' estimates"),
        )


def _period_means(
    panel: Panel, columns: list[np.ndarray], lags: int | None, *, dynamic: bool
) -> tuple[list[np.ndarray], int]:
    """On every row: the columns' means over the subset's complete rows in its period, and their lags."""
    values = np.array(columns)
    is_complete = panel.inside & ~np.isnan(values).any(axis=0)
    periods, codes = np.unique(panel.periods[is_complete], return_inverse=True)
    counts = np.bincount(codes)
    means = np.full((len(values), len(periods) + 1), np.nan)  # the last stands for a period without rows
    for mean, column in zip(means, values[:, is_complete], strict=True):
        mean[:-1] = np.bincount(codes, column) / counts
        if len(column) and np.abs(mean[:-1]).max() <= 1e-12 * np.abs(column).max():
            mean[:-1] = 0  # the data came without its means
    if lags is None:
        lags = _usual_lags(len(periods)) if dynamic else 0
    places = (pd.Index(periods).get_indexer(panel.periods - lag) for lag in range(lags + 1))
    return [column for place in places for column in means[:, place]], lags


def _usual_lags(periods: int) -> int:
    return int(np.cbrt(periods + 0.5))


def _pooled(fits: EntityFits, estimates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The estimates' mean under the weights X'X, with a covariance that lets them differ."""
    roots = fits.root(estimates.shape[1])
    grams = roots.swapaxes(1, 2) @ roots
    bread = inverse(grams.sum(axis=0))
    influence = np.einsum("ijk,ik->ij", grams, estimates - estimates.mean(axis=0)) @ bread
    count = len(estimates)
    return bread @ np.einsum("ijk,ik->j", grams, estimates), influence.T @ influence * count / (count - 1)


@overload
def mean_group(
    formula: str, *, cce: bool = False, cce_lags: int | None = None, pooled: bool = False,
    subset: str | None = None, entity: Entity = None, time: str | None = None
) -> MeanGroupSpec: ...  # fmt: skip
@overload
def mean_group(
    formula: str, data: pd.DataFrame, *, cce: bool = False, cce_lags: int | None = None, pooled: bool = False,
    subset: str | None = None, entity: Entity = None, time: str | None = None
) -> MeanGroupResult: ...  # fmt: skip
def mean_group(
    formula: str,
    data: pd.DataFrame | None = None,
    *,
    cce: bool = False,
    cce_lags: int | None = None,
    pooled: bool = False,
    subset: str | None = None,
    entity: Entity = None,
    time: str | None = None,
) -> Any:
    """The mean of the slopes in y = a_i + x'b_i + e, each estimated by the entity's own least squares [1]_.

    The covariance is that of the entities' estimates, over their number, and the p-values are normal. An entity
    needs more complete rows than coefficients.

    Parameters
    ----------
    formula : str
        ``"y ~ x + z"``.
    data : DataFrame, optional
        The rows. Without them the specification is returned.
    cce : bool
        Add the period means of y and of the regressors but y's lags, which stand in for common factors [2]_.
        Only the regressors are then reported.
    cce_lags : int, optional
        The lags of those means. By default none, or floor(periods^(1/3)) if a lag of y is a regressor [3]_.
    pooled : bool
        With `cce`, weight each entity's slopes by its regressors' variation: the pooled estimator.
    subset : str, optional
        Stata's ``if``. Rows outside it still give the formula its lags, but do not enter the period means.
    entity, time : str, optional
        The columns, if the index does not give them.

    Returns
    -------
    MeanGroupResult, or MeanGroupSpec without `data`
        The result adds `by_entity`.

    References
    ----------
    .. [1] Pesaran and Smith (1995), Journal of Econometrics 68, 79-113.
    .. [2] Pesaran (2006), Econometrica 74, 967-1012.
    .. [3] Chudik and Pesaran (2015), Journal of Econometrics 188, 393-420.

    Examples
    --------
    >>> fit = pt.mean_group("ik ~ cfk + ds", pt.datasets.investment_panel(firms=50, years=30), cce=True)
    >>> fit.by_entity.shape
    (50, 2)
    """
    spec = MeanGroupSpec(
        formula=formula, cce=cce, cce_lags=cce_lags, pooled=pooled, subset=subset, entity=entity, time=time
    )
    return spec._given(data)
