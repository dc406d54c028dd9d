"""Event studies around one common date, or under staggered adoption."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, as_names, check_choice, check_integer
from paneltools.core.panel import Panel
from paneltools.events.callaway import callaway_santanna
from paneltools.events.dummies import sun_abraham, twfe
from paneltools.events.estimated import Estimated
from paneltools.events.imputation import imputation
from paneltools.events.paths import Path
from paneltools.events.study_result import METHODS, EventStudyResult
from paneltools.events.timing import Timing, common_timing, staggered_timing
from paneltools.regression.spec import RegressionSpec


@dataclass(frozen=True, kw_only=True)
class EventStudySpec(RegressionSpec[EventStudyResult]):
    """The specification of `event_study`."""

    exposure: str | None = None
    event: Any = None
    cohort: str | None = None
    method: str = "twfe"
    reference: int = -1
    window: tuple[int, int] | None = None
    control: str = "never"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("method", self.method, list(METHODS))
        check_choice("control", self.control, ["never", "not_yet"])
        check_integer("reference", self.reference, most=-1)
        given = [option is not None for option in (self.exposure, self.event, self.cohort)]
        if given not in ([True, True, False], [False, False, True]):
            raise PanelError(
                "Give either exposure= and event= for one common date, or cohort= for staggered adoption."
            )
        if not isinstance(self.exposure if self.cohort is None else self.cohort, str):
            raise PanelError("exposure and cohort take the name of a column. Add the values to the data.")
        if not pd.api.types.is_scalar(self.event):
            raise PanelError("event takes one date. For dates that differ by entity, use cohort=.")
        self._check_window()
        self._check_method()

    def _check_window(self) -> None:
        if self.window is None:
            return
        if np.shape(self.window) != (2,):
            raise PanelError(
                f"window takes a first and a last event time, as in (-5, 5), not {self.window!r}."
            )
        object.__setattr__(self, "window", tuple(self.window))
        latest_start = self.reference if self.method == "twfe" else 0
        check_integer("The start of window", self.window[0], most=latest_start)
        check_integer("The end of window", self.window[1], 0)

    def _check_method(self) -> None:
        model, is_callaway = self._model, self.method == "callaway_santanna"
        if model.endogenous:
            raise PanelError("An event study takes no instruments. Remove that part, or build it with feols.")
        if not model.effects and not is_callaway:
            raise PanelError('An event study needs fixed effects. Name them, as in "y ~ 1 | firm + year".')
        if self.control != "never" and not is_callaway:
            raise PanelError('control= belongs to method="callaway_santanna". Choose that, or remove it.')
        if self.reference != -1 and self.method == "imputation":
            raise PanelError(
                "Imputation has no reference period: it uses all untreated rows. Remove reference=."
            )
        if (is_callaway or self.method == "imputation") and self.cov not in ("cluster", "robust"):
            raise PanelError(
                f'method="{self.method}" has no {self.cov} errors. Use cov="cluster" or "robust".'
            )

    def _timing(self, panel: Panel) -> Timing:
        panel.require("An event study")
        if self.cohort is not None:
            return staggered_timing(panel, self.cohort)
        timing = common_timing(panel, str(self.exposure), self.event)
        if self.method != "twfe" and not np.isin(timing.exposure, (0, 1)).all():
            raise PanelError(
                f'method="{self.method}" needs an exposure of 0 or 1, and {self.exposure!r} has other values. '
                'Use method="twfe".'
            )
        if self.method != "twfe" and timing.doubts:
            raise PanelError(
                f'method="{self.method}" needs an exposure that is constant within entities, and '
                f"{self.exposure!r} is not. Make it 1 on every row of a treated entity."
            )
        return timing

    def _estimate(self, prepared: Panel) -> EventStudyResult:
        timing, variables = self._timing(prepared), self._variables(prepared)
        within_data = timing.never_from(timing.last_period + 1)
        if self.method == "twfe":
            estimated = twfe(self, variables, timing, self.reference, self.window)
        elif self.method == "imputation":
            estimated = imputation(self, variables, timing, self.window)
        elif self.method == "sun_abraham":
            estimated = sun_abraham(self, variables, within_data, self.reference)
        else:
            estimated = callaway_santanna(self, variables, within_data, self.reference, self.control)
        return self._result(estimated, timing)

    def _result(self, estimated: Estimated, timing: Timing) -> EventStudyResult:
        first, last = self.window or (-np.inf, np.inf)
        shown = np.flatnonzero((first <= estimated.times) & (estimated.times <= last))
        times, kept = estimated.times[shown], np.r_[shown, len(estimated.times) : len(estimated.estimates)]
        index = pd.Index([*(f"effect[{time}]" for time in times), "att", *estimated.controls])
        if index.has_duplicates:
            raise PanelError(
                f"The control {index[index.duplicated()][0]!r} has the name of a result. Rename it."
            )
        values, cov = estimated.estimates[kept], estimated.cov[np.ix_(kept, kept)]
        np.fill_diagonal(cov, np.maximum(cov.diagonal(), 0))
        count, controls = len(times), slice(len(times) + 1, None)
        path_values, path_cov = values[:count], cov[:count, :count]
        if self.method != "imputation" and first <= self.reference:
            at = int(np.searchsorted(times, self.reference))
            times, path_values = np.insert(times, at, self.reference), np.insert(path_values, at, 0)
            path_cov = np.insert(np.insert(path_cov, at, 0, axis=0), at, 0, axis=1)
        path = Path(
            pd.Index(times, name="event_time"), path_values, path_cov, np.full(len(times), estimated.df)
        )
        effects = [] if self.method == "callaway_santanna" else self._model.effect_names
        return EventStudyResult(
            spec=self,
            params=pd.Series(values[controls], index[controls], name="estimate"),
            cov=pd.DataFrame(cov[controls, controls], index[controls], index[controls]),
            **estimated.used.counts,
            resids=estimated.used.on_index(estimated.resids, "resid"),
            converged=estimated.converged,
            df_resid=estimated.df,
            warnings=(*timing.doubts, *estimated.doubts, *path.doubts()),
            _path=path,
            _all=pd.Series(values, index, name="estimate"),
            _all_cov=pd.DataFrame(cov, index, index),
            _setup=estimated.dependence.setup(effects),
        )


def event_study(
    formula: str,
    data: pd.DataFrame | None = None,
    *,
    exposure: str | None = None,
    event: Any = None,
    cohort: str | None = None,
    method: str = "twfe",
    reference: int = -1,
    window: tuple[int, int] | None = None,
    control: str = "never",
    cov: str = "cluster",
    cluster: str | Sequence[str] | None = None,
    bandwidth: int | None = None,
    weights: str | None = None,
    subset: str | None = None,
    entity: str | None = None,
    time: str | None = None,
) -> Any:
    """Effects by time since an event: y = sum over e of b_e exposure 1[event time = e] + controls + effects.

    Give `exposure` and `event` for one common date, or `cohort` for staggered adoption. There the regression
    above is biased if effects differ by cohort, and the other three methods are not.

    Parameters
    ----------
    formula : str
        The outcome, controls and fixed effects, as in `feols`: ``"y ~ x | firm + sector^year"``. Under
        "callaway_santanna" the controls are covariates of the doubly robust comparison.
    data : DataFrame, optional
        The panel. Without it the specification is returned.
    exposure : str, optional
        A binary or continuous column that is 0 for the untreated. Effects are per unit of it.
    event : int, Period or date, optional
        The first treated period: event time 0.
    cohort : str, optional
        A column with each entity's first treated period, missing for the never treated; 0 means the same,
        unless times start at or below 0. Entities treated from the first period are dropped.
    method : {"twfe", "sun_abraham", "imputation", "callaway_santanna"}
        The regression above; one with a dummy for each cohort and event time [1]_; treated outcomes less their
        prediction from the untreated rows [2]_; or averages of two-by-two comparisons [3]_.
    reference : int
        The event time whose effect is zero. Imputation has none.
    window : (int, int), optional
        The first and last event times shown. "twfe" pools the periods beyond them into these two.
    control : {"never", "not_yet"}
        Under "callaway_santanna", whether the entities not yet treated are controls too.
    cov, cluster, bandwidth, weights
        As in `feols`. "imputation" and "callaway_santanna" take only clustered and robust errors.
    subset : str, optional
        Stata's ``if``: a condition such as ``"year >= 1980"``. Rows outside it still give lags.
    entity, time : str, optional
        The columns, if the index does not give them.

    Returns
    -------
    EventStudyResult, or EventStudySpec without `data`
        The result adds `effects`, `effects_cov`, `att`, `pretrend`, `bands()` and `plot()`.

    References
    ----------
    .. [1] Sun and Abraham (2021), "Estimating dynamic treatment effects in event studies with heterogeneous
       treatment effects", Journal of Econometrics 225, 175-199.
    .. [2] Borusyak, Jaravel and Spiess (2024), "Revisiting Event-Study Designs: Robust and Efficient
       Estimation", Review of Economic Studies 91, 3253-3285.
    .. [3] Callaway and Sant'Anna (2021), "Difference-in-Differences with multiple time periods", Journal of
       Econometrics 225, 200-230.

    Examples
    --------
    >>> data = pd.DataFrame({"firm": np.repeat(range(300), 8), "year": np.tile(range(8), 300)})
    >>> data["first"] = (data.firm % 3).map({0: 3, 1: 5})  # simulated; a third are never treated
    >>> data["y"] = 2.0 * (data.year >= data["first"]) + np.random.default_rng(0).normal(0, 0.2, 2400)
    >>> spec = pt.event_study("y ~ 1 | firm + year", cohort="first", method="imputation", window=(-2, 2))
    >>> fit = spec.fit(data, entity="firm", time="year")
    >>> list(fit.effects.index), round(fit.att.estimate, 1)
    ([-2, -1, 0, 1, 2], 2.0)
    """
    spec = EventStudySpec(
        formula=formula,
        exposure=exposure,
        event=event,
        cohort=cohort,
        method=method,
        reference=reference,
        window=window,
        control=control,
        cov=cov,
        cluster=as_names("cluster", cluster),
        bandwidth=bandwidth,
        weights=weights,
        subset=subset,
        entity=entity,
        time=time,
    )
    return spec._given(data)
