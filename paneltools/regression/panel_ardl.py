"""Error-correction models by entity: the pooled mean-group and mean-group estimators."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, overload

import numpy as np
import pandas as pd
import scipy

from paneltools.core.design import Design
from paneltools.core.errors import PanelError, check_choice, check_integer
from paneltools.core.formula import parse_equation
from paneltools.core.inference import HypothesisTest
from paneltools.core.keys import Entity
from paneltools.core.labels import ordered_index
from paneltools.core.panel import Panel
from paneltools.core.result import BY_ROW, Result, Setup
from paneltools.core.spec import Spec
from paneltools.regression.by_entity import entity_demeaned, fit_by_entity
from paneltools.regression.entity_sample import (
    EntitySample,
    mean_and_cov,
    own_lags,
    parse_slopes,
    read_equation,
)
from paneltools.regression.least_squares import regress
from paneltools.regression.long_run import ErrorCorrection, Maximum
from paneltools.regression.random_effects_result import contrast_test
from paneltools.report.tables import Table

SHORT = 60  # periods, below which benchmarks/study_panel_ardl.py finds the long run's errors too small


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PanelArdlResult(Result):
    """An error-correction model. `params` has the parts long_run and short_run; the second holds means.

    Attributes
    ----------
    by_entity : DataFrame
        Each entity's estimates, with the columns of `params`.
    loglik : float
        The normal log likelihood, with a variance for each entity.
    hausman : HypothesisTest
        That the entities share their long run: the contrast of the two methods. A negative one has no p-value.
    """

    by_entity: pd.DataFrame = field(metadata=BY_ROW)
    loglik: float
    hausman: HypothesisTest

    def _title(self) -> str:
        return f"Panel ARDL{self.spec.order}, {'pooled mean group' if self.spec.method == 'pmg' else 'mean group'}"

    def _dependent(self) -> str:
        return f"D.{parse_equation(self.spec.formula)[0].name}"

    def _description(self) -> dict[str, Any]:
        return {"Dependent variable": self._dependent(), "Standard errors": self._setup.errors}

    def _statistics(self) -> dict[str, Any]:
        return super()._statistics() | {"Log likelihood": self.loglik, "Hausman": self.hausman}

    def _tables(self) -> list[Table]:
        tidy, titles = self.tidy(), {"long_run": "Long run", "short_run": "Short run: means over entities"}
        return [self._coefficient_table(tidy.loc[part].rename_axis(None), titles[part]) for part in titles]


@dataclass(frozen=True, kw_only=True)
class PanelArdlSpec(Spec[PanelArdlResult]):
    """The specification of `panel_ardl`."""

    formula: str
    order: tuple[int, int] = (1, 1)
    method: str = "pmg"

    def __post_init__(self) -> None:
        parse_slopes(self.formula, "panel_ardl")
        check_choice("method", self.method, ["pmg", "mg"])
        if not isinstance(self.order, tuple | list) or len(self.order) != 2:
            raise PanelError(
                f"order takes two numbers, the lags of the outcome and of every regressor, as in (1, 1), not "
                f"{self.order!r}."
            )
        check_integer("The outcome's lags in order", self.order[0], 1, 100)
        check_integer("The regressors' lags in order", self.order[1], 0, 100)
        object.__setattr__(self, "order", tuple(map(int, self.order)))

    def _estimate(self, prepared: Panel) -> PanelArdlResult:
        prepared.require("panel_ardl")
        outcome, terms = parse_equation(self.formula)
        y, x = read_equation(outcome, terms, prepared, self._scope)
        if any(own_lags(outcome, x)):
            raise PanelError(f"panel_ardl adds the lags of {outcome.name} itself. Set them with order=.")
        level, short = prepared.lag(y), self._short_run(prepared, outcome.name, y, x)
        columns = {**short, **dict(zip(x.names, x.columns, strict=True)), outcome.lagged(1).name: level}
        if len(columns) <= len(short) + len(x.names):
            raise PanelError(
                "A regressor is also a short-run term. Write levels only, and set lags with order=."
            )
        sample = EntitySample.fit(prepared, "panel_ardl", y - level, columns, needs_errors=True)
        rows, fits, count = sample.used.rows, sample.fits, len(x.names)

        own = fits.coefficients[:, :, 0]
        thetas = -own[:, -count - 1 : -1] / own[:, -1:]
        mean_theta, mean_cov = mean_and_cov(thetas)
        model = ErrorCorrection.of(fits, count)
        within = entity_demeaned(np.array([one[rows] for one in (y, *x.columns)]), fits.lengths)
        ends = [
            model.maximize(one)
            for one in (regress(within[1:], within[0]), model.dynamic_within(), mean_theta)
        ]
        best = max(ends, key=lambda end: end.loglik)

        is_pooled = self.method == "pmg"
        thetas = np.tile(best.theta, (len(own), 1)) if is_pooled else thetas
        gaps = level[rows] - (x.matrix(rows) * np.repeat(thetas, fits.lengths, axis=0)).sum(axis=1)
        final = fit_by_entity(
            [gaps, *(one[rows] for one in short.values())], [(y - level)[rows]], fits.lengths
        )
        estimates = np.c_[thetas, np.roll(final.coefficients[:, :, 0], -1, axis=1)]
        params, cov = mean_and_cov(estimates)
        if is_pooled:
            cov = scipy.linalg.block_diag(best.cov, cov[count:, count:])
        labels = [("long_run", name) for name in x.names]
        index = ordered_index(
            labels + [("short_run", name) for name in ("ec", *short, "Intercept")], ["part", "term"]
        )
        hausman = contrast_test(mean_theta - best.theta, mean_cov, best.cov)
        errors = "from the spread of the entities' estimates"
        return PanelArdlResult(
            spec=self,
            params=pd.Series(params, index, name="estimate"),
            cov=pd.DataFrame(cov, index, index),
            **sample.used.counts,
            resids=sample.used.on_index(final.resids[0], "resid"),
            converged=best.converged or not is_pooled,
            warnings=tuple(self._doubts(sample, params[count], best, ends)),
            by_entity=pd.DataFrame(estimates, sample.labels, index),
            loglik=model.loglik(final.ssr[:, 0]),
            hausman=hausman if best.converged else HypothesisTest(np.nan, count, np.nan),
            _setup=Setup(
                (str(prepared.entity),), f"classical in the long run, else {errors}" if is_pooled else errors
            ),
        )

    def _short_run(self, panel: Panel, name: str, y: np.ndarray, x: Design) -> dict[str, np.ndarray]:
        lags = [(name, y, range(1, self.order[0]))]
        lags += [(one, column, range(self.order[1])) for one, column in zip(x.names, x.columns, strict=True)]
        return {
            f"L{lag}.D.{one}" if lag else f"D.{one}": panel.lag(column - panel.lag(column), lag)
            for one, column, span in lags
            for lag in span
        }

    def _doubts(self, sample: EntitySample, phi: float, best: Maximum, ends: list[Maximum]) -> list[str]:
        doubts = sample.mean_group_doubts(dynamic=True)
        if not -2 < phi < 0:
            doubts.append(
                f"The mean adjustment is {phi:.3g}, outside (-2, 0), so the outcome does not return to a long run. "
                "Test for cointegration."
            )
        if self.method == "mg":
            return doubts
        if (periods := sample.fits.lengths.mean()) < SHORT:
            doubts.append(
                f"With {periods:.0f} periods, the long run's classical errors are often far too small. Those "
                'of pt.bootstrap and of method="mg" are more reliable.'
            )
        if not best.converged:
            doubts.append(
                "The long-run coefficients did not converge. Use fewer regressors, or a longer panel."
            )
        if any((np.abs(end.theta - best.theta) > 0.01 * np.sqrt(best.cov.diagonal())).any() for end in ends):
            doubts.append(
                "The likelihood has several maxima, and this is the best of three starts. The entities may not "
                'share a long run: compare method="mg".'
            )
        return doubts


@overload
def panel_ardl(
    formula: str, *, order: Sequence[int] = (1, 1), method: str = "pmg", subset: str | None = None,
    entity: Entity = None, time: str | None = None
) -> PanelArdlSpec: ...  # fmt: skip
@overload
def panel_ardl(
    formula: str, data: pd.DataFrame, *, order: Sequence[int] = (1, 1), method: str = "pmg",
    subset: str | None = None, entity: Entity = None, time: str | None = None
) -> PanelArdlResult: ...  # fmt: skip
def panel_ardl(
    formula: str,
    data: pd.DataFrame | None = None,
    *,
    order: Sequence[int] = (1, 1),
    method: str = "pmg",
    subset: str | None = None,
    entity: Entity = None,
    time: str | None = None,
) -> Any:
    """The error-correction model dy = phi_i (y_(t-1) - theta'x_t) + lags of dy and dx + a_i + e [1]_.

    Every coefficient but the long-run theta is the entity's own, and is reported as a mean. This is Stata's
    ``xtpmg``. It needs a long panel.

    Parameters
    ----------
    formula : str
        The long-run relation in levels, as in ``"c ~ y + pi"``.
    data : DataFrame, optional
        The rows. Without them the specification is returned.
    order : (int, int)
        The lags (p, q) of y and of every x in levels: the model has lags 1 to p - 1 of dy, and 0 to q - 1 of dx.
    method : {"pmg", "mg"}
        One theta by maximum likelihood (pooled mean group), or the mean of each entity's own.
    subset : str, optional
        Stata's ``if``: a condition such as ``"year >= 1980"``. Rows outside it still give lags.
    entity, time : str, optional
        The columns, if the index does not give them.

    Returns
    -------
    PanelArdlResult, or PanelArdlSpec without `data`
        ``params["long_run"]`` is theta, and ``params["short_run", "ec"]`` the mean phi. The result adds
        `by_entity`, `loglik` and `hausman`.

    References
    ----------
    .. [1] Pesaran, Shin and Smith (1999), Journal of the American Statistical Association 94, 621-634.

    Examples
    --------
    >>> fit = pt.panel_ardl("ik ~ cfk", pt.datasets.investment_panel(firms=20, years=60))
    >>> list(fit.params["short_run"].index)
    ['ec', 'D.cfk', 'Intercept']
    """
    spec = PanelArdlSpec(
        formula=formula,
        order=order,  # type: ignore[arg-type]  # the specification checks it, and makes it a tuple
        method=method,
        subset=subset,
        entity=entity,
        time=time,
    )
    return spec._given(data)
