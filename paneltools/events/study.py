"""Event studies around one common date, or under staggered adoption."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, as_names, check_choice, check_integer
from paneltools.core.keys import Entity
from paneltools.core.panel import Panel
from paneltools.events.callaway import callaway_santanna
from paneltools.events.dummies import sun_abraham, twfe
from paneltools.events.estimated import Estimated
from paneltools.events.imputation import imputation
from paneltools.events.lp_did import lp_did
from paneltools.events.paths import Path
from paneltools.events.study_result import METHODS, EventStudyResult
from paneltools.events.switchers import switchers
from paneltools.events.timing import Timing, common_timing, staggered_timing
from paneltools.events.treatment import lasting_timing, switching_timing
from paneltools.regression.spec import RegressionSpec

SWITCHING = ("switchers", "lp_did")  # the methods that let a treatment end
ABLE = {"slopes": ("twfe", "sun_abraham", "imputation"), "jackknife": ("twfe", "lp_did")}


@dataclass(frozen=True, kw_only=True)
class EventStudySpec(RegressionSpec[EventStudyResult]):
    """The specification of `event_study`."""

    exposure: str | None = None
    event: Any = None
    cohort: str | None = None
    treatment: str | None = None
    method: str = "twfe"
    reference: int = -1
    window: tuple[int, int] | None = None
    control: str = "never"
    settle: int | None = None

    def __post_init__(self) -> None:
        check_choice("method", self.method, list(METHODS))
        if self._model.slopes and not self._can("slopes"):
            raise PanelError(
                f'method="{self.method}" cannot absorb the slopes {self._model.slopes[0].name}. For trends by '
                'entity or group, use method="imputation", which fits them to the untreated rows.'
            )
        super().__post_init__()
        check_choice("control", self.control, ["never", "not_yet"])
        check_integer("reference", self.reference, most=-1)
        given = [option is not None for option in (self.exposure, self.cohort, self.treatment)]
        if sum(given) != 1 or given[0] != (self.event is not None):
            raise PanelError(
                "Give either exposure= and event= for one common date, or for staggered adoption one of cohort= "
                "(first treated periods) and treatment= (a 0/1 column)."
            )
        if not all(isinstance(name, str | None) for name in (self.exposure, self.cohort, self.treatment)):
            raise PanelError(
                "exposure, cohort and treatment take the name of a column. Add the values to the data."
            )
        if not pd.api.types.is_scalar(self.event):
            raise PanelError("event takes one date. For dates that differ by entity, use cohort=.")
        self._check_window()
        self._check_method()

    def _can(self, feature: str) -> bool:
        return self.method in ABLE[feature]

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
        model, method = self._model, self.method
        if model.endogenous:
            raise PanelError("An event study takes no instruments. Remove that part, or build it with feols.")
        if not model.effects and method not in ("callaway_santanna", "switchers"):
            raise PanelError('An event study needs fixed effects. Name them, as in "y ~ 1 | firm + year".')
        if model.exogenous and method == "switchers":
            raise PanelError('method="switchers" takes no controls. Remove them, or use method="lp_did".')
        if self.control != "never" and method != "callaway_santanna":
            raise PanelError('control= belongs to method="callaway_santanna". Choose that, or remove it.')
        if self.settle is not None:
            check_integer("settle", self.settle, 0)
            if method != "lp_did":
                raise PanelError('settle= belongs to method="lp_did". Choose that, or remove it.')
        if self.reference != -1 and method == "imputation":
            raise PanelError(
                "Imputation has no reference period: it uses all untreated rows. Remove reference=."
            )
        if self.reference != -1 and method in SWITCHING:
            raise PanelError(f'method="{method}" measures every change from period -1. Remove reference=.')
        if method in ("imputation", "callaway_santanna", "switchers") and self.cov not in (
            "cluster",
            "robust",
        ):
            raise PanelError(f'method="{method}" has no {self.cov} errors. Use cov="cluster" or "robust".')
        if method == "switchers" and len(self.cluster) > 1:
            raise PanelError('method="switchers" takes one cluster column. Keep the wider one.')

    def _timing(self, panel: Panel) -> Timing:
        panel.require("An event study")
        if self.treatment is not None:
            return (switching_timing if self.method in SWITCHING else lasting_timing)(panel, self.treatment)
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
        if self.method == "twfe":
            estimated = twfe(self, variables, timing, self.reference, self.window)
        elif self.method == "imputation":
            estimated = imputation(self, variables, timing, self.window)
        elif self.method == "sun_abraham":
            estimated = sun_abraham(self, variables, timing.within_data(), self.reference)
        elif self.method == "callaway_santanna":
            estimated = callaway_santanna(self, variables, timing.within_data(), self.reference, self.control)
        elif self.method == "switchers":
            estimated = switchers(self, variables, timing, self.window)
        else:
            estimated = lp_did(self, variables, timing, self.window, self.settle)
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
        df = np.broadcast_to(estimated.df, len(estimated.estimates))[kept].astype(float)
        path_values, path_cov, path_df = values[:count], cov[:count, :count], df[:count]
        if self.method != "imputation" and first <= self.reference:
            at = int(np.searchsorted(times, self.reference))
            times, path_values = np.insert(times, at, self.reference), np.insert(path_values, at, 0)
            path_cov = np.insert(np.insert(path_cov, at, 0, axis=0), at, 0, axis=1)
            path_df = np.insert(path_df, at, df.max())
        path = Path(pd.Index(times, name="event_time"), path_values, path_cov, path_df)
        return EventStudyResult(
            spec=self,
            params=pd.Series(values[controls], index[controls], name="estimate"),
            cov=pd.DataFrame(cov[controls, controls], index[controls], index[controls]),
            **estimated.used.counts,
            resids=estimated.used.on_index(estimated.resids, "resid"),
            converged=estimated.converged,
            df_resid=np.min(estimated.df).item(),
            warnings=(*timing.doubts, *estimated.doubts, *path.doubts()),
            _path=path,
            _all=pd.Series(values, index, name="estimate"),
            _all_cov=pd.DataFrame(cov, index, index),
            _all_df=df,
            _aggregates=estimated.aggregates,
            _setup=estimated.dependence.setup(estimated.effects),
        )


@overload
def event_study(
    formula: str, *, exposure: str | None = None, event: Any = None, cohort: str | None = None,
    treatment: str | None = None, method: str = "twfe", reference: int = -1,
    window: tuple[int, int] | None = None, control: str = "never", settle: int | None = None,
    cov: str = "cluster", cluster: str | Sequence[str] | None = None, bandwidth: int | None = None,
    weights: str | None = None, subset: str | None = None, entity: Entity = None, time: str | None = None
) -> EventStudySpec: ...  # fmt: skip
@overload
def event_study(
    formula: str, data: pd.DataFrame, *, exposure: str | None = None, event: Any = None,
    cohort: str | None = None, treatment: str | None = None, method: str = "twfe", reference: int = -1,
    window: tuple[int, int] | None = None, control: str = "never", settle: int | None = None,
    cov: str = "cluster", cluster: str | Sequence[str] | None = None, bandwidth: int | None = None,
    weights: str | None = None, subset: str | None = None, entity: Entity = None, time: str | None = None
) -> EventStudyResult: ...  # fmt: skip
def event_study(
    formula: str,
    data: pd.DataFrame | None = None,
    *,
    exposure: str | None = None,
    event: Any = None,
    cohort: str | None = None,
    treatment: str | None = None,
    method: str = "twfe",
    reference: int = -1,
    window: tuple[int, int] | None = None,
    control: str = "never",
    settle: int | None = None,
    cov: str = "cluster",
    cluster: str | Sequence[str] | None = None,
    bandwidth: int | None = None,
    weights: str | None = None,
    subset: str | None = None,
    entity: Entity = None,
    time: str | None = None,
) -> Any:
    """Effects by time since an event: y = sum over e of b_e exposure 1[event time = e] + controls + effects.

    Give `exposure` and `event` for one common date, or `cohort` or `treatment` for staggered adoption. There the
    regression above is biased if effects differ by cohort, and the other methods are not.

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
    treatment : str, optional
        A column that is 1 in the periods in which an entity is treated, and else 0. The cohort is its first
        period with 1. Only "switchers" and "lp_did" let it return to 0.
    method : {"twfe", "sun_abraham", "imputation", "callaway_santanna", "switchers", "lp_did"}
        The regression above; one with a dummy for each cohort and event time [1]_; treated outcomes less their
        prediction from the untreated rows [2]_; averages of two-by-two comparisons [3]_; entities whose
        treatment first changes, against those with the same start and no change yet [4]_; or a regression of
        y(t+e) - y(t-1) for each e, on those that start at t and those that stay untreated [5]_.
    reference : int
        The event time whose effect is zero. Imputation has none, and under the last two methods it is -1.
    window : (int, int), optional
        The first and last event times shown. "twfe" pools the periods beyond them into these two. Under
        "switchers" and "lp_did" it limits `att` too.
    control : {"never", "not_yet"}
        Under "callaway_santanna", whether the entities not yet treated are controls too.
    settle : int, optional
        Under "lp_did", the periods after which the effect of an earlier treatment has settled. All entities
        compared are untreated from t - settle - 1 to t - 1. It is required if the treatment switches off.
    cov, cluster, bandwidth, weights
        As in `feols`. "imputation", "callaway_santanna" and "switchers" take only clustered and robust errors.
    subset : str, optional
        Stata's ``if``: a condition such as ``"year >= 1980"``. Rows outside it still give lags.
    entity, time : str, optional
        The columns, if the index does not give them.

    Returns
    -------
    EventStudyResult, or EventStudySpec without `data`
        The result adds `effects`, `effects_cov`, `att`, `pretrend`, `aggregate()`, `bands()` and `plot()`.

    References
    ----------
    .. [1] Sun and Abraham (2021), "Estimating dynamic treatment effects in event studies with heterogeneous
       treatment effects", Journal of Econometrics 225, 175-199.
    .. [2] Borusyak, Jaravel and Spiess (2024), "Revisiting Event-Study Designs: Robust and Efficient
       Estimation", Review of Economic Studies 91, 3253-3285.
    .. [3] Callaway and Sant'Anna (2021), "Difference-in-Differences with multiple time periods", Journal of
       Econometrics 225, 200-230.
    .. [4] de Chaisemartin and D'Haultfoeuille, "Difference-in-Differences Estimators of Intertemporal Treatment
       Effects", Review of Economics and Statistics.
    .. [5] Dube, Girardi, Jordà and Taylor, "A Local Projections Approach to Difference-in-Differences", Journal
       of Applied Econometrics.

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
        treatment=treatment,
        method=method,
        reference=reference,
        window=window,
        control=control,
        settle=settle,
        cov=cov,
        cluster=as_names("cluster", cluster),
        bandwidth=bandwidth,
        weights=weights,
        subset=subset,
        entity=entity,
        time=time,
    )
    return spec._given(data)
