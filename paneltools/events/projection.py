"""Jordà's local projections on a panel: one regression for each horizon."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, overload

import numpy as np
import pandas as pd

from paneltools.core.columns import straddles
from paneltools.core.errors import PanelError, as_names, check_flags, check_integer, listing, unknown
from paneltools.core.formula import Factor, parse_terms, split_outside_brackets
from paneltools.core.keys import Entity
from paneltools.core.panel import Panel
from paneltools.core.rows import RowsUsed
from paneltools.events.joint import Block, joint_covariance
from paneltools.events.paths import Path, merged_doubts
from paneltools.events.projection_result import LocalProjectionResult
from paneltools.events.split_panel import debiased, has_entity_effects, long_horizon_doubts
from paneltools.regression.covariance import covariance
from paneltools.regression.equation import EXACT_FIT, Equation, fit_equation
from paneltools.regression.fixed_effects import FeolsSpec
from paneltools.regression.instruments import weakness_doubts
from paneltools.regression.result import FeolsResult
from paneltools.regression.sample import Variables, select
from paneltools.regression.spec import RegressionSpec

MAX_HORIZONS = 1000


@dataclass(frozen=True, kw_only=True)
class LocalProjectionSpec(RegressionSpec[LocalProjectionResult]):
    """The specification of `local_projection`."""

    shock: str
    horizons: tuple[int, ...] = (0, 1, 2, 3, 4, 5)
    cumulative: bool = False
    debias: bool = False

    def __post_init__(self) -> None:
        check_flags(cumulative=self.cumulative, debias=self.debias)
        super().__post_init__()
        if self.debias and self._model.endogenous:
            raise PanelError("debias=True takes no instruments. Remove one of the two.")
        if self.debias and self.cov in ("classical", "jackknife"):
            raise PanelError(f'debias=True has no {self.cov} errors. Use cov="cluster".')
        if not isinstance(self.shock, str):
            raise PanelError('shock takes the name of one regressor of the formula, as in shock="rate".')
        if not hasattr(self.horizons, "__len__") or not 0 < len(self.horizons) <= MAX_HORIZONS:
            raise PanelError(f"horizons takes 1 to {MAX_HORIZONS:,} whole numbers, as in range(-3, 6).")
        for horizon in self.horizons:
            check_integer("A horizon", horizon)
        object.__setattr__(self, "horizons", tuple(sorted(set(map(int, self.horizons)))))
        if self.cumulative and self.horizons == (-1,):
            raise PanelError(
                "The cumulative change at horizon -1 is zero by construction. Add other horizons."
            )

    def _can(self, feature: str) -> bool:
        return feature in ("slopes", "jackknife")

    def _shock_terms(self, variables: Variables) -> list[str]:
        """The shock's column, then the columns that interact it with others."""
        parts = variables.endogenous, variables.exogenous
        terms = {name: set(term) for part in parts for name, term in zip(part.names, part.terms, strict=True)}
        matches = [self.shock] if self.shock in terms else []
        if not matches:
            wanted = [set(term) for term in parse_terms(self.shock)]
            matches = [name for name, term in terms.items() if [term] == wanted]
        if not matches:
            raise unknown("regressor", self.shock, terms)
        if len(matches) > 1:
            raise PanelError(f"The shock {self.shock!r} has several columns. Name one of {listing(matches)}.")
        return matches + [name for name, term in terms.items() if term > terms[matches[0]]]

    def _regression(self, horizon: int) -> FeolsSpec:
        """The feols specification of one horizon."""
        outcome = self._model.outcome
        left = outcome.lagged(-horizon).text
        if self.cumulative:
            left = f"I({left} - {outcome.lagged(1).text})"
        right = " ~ ".join(split_outside_brackets(self.formula, "~")[1:])
        options: dict[str, Any] = {field.name: getattr(self, field.name) for field in fields(RegressionSpec)}
        return replace(FeolsSpec(**options), formula=f"{left} ~ {right}")

    def _fit_horizon(
        self, variables: Variables, horizon: int, shock: str, partners: Mapping[Factor, Any]
    ) -> tuple[Equation, FeolsResult]:
        """The equation, debiased if asked, and the plain regression's result.

        `partners` holds the base of each category that interacts with the shock.
        """
        spec, panel = self._regression(horizon), variables.panel
        outcome = panel.lag(variables.outcome, -horizon)
        if self.cumulative:
            outcome -= panel.lag(variables.outcome, 1)
        try:
            equation = fit_equation(spec._sample(replace(variables, model=spec._model, outcome=outcome)))
            if shock not in equation.identified():
                raise PanelError(
                    f"The shock {shock!r} is collinear with the effects or other terms. If it is common to all "
                    "entities, drop the period effects, or name its interaction with an exposure as the shock."
                )
            for factor in partners:
                if panel.learned.bases().get(factor) != partners[factor]:
                    raise PanelError(
                        f"No row has the base level of {factor.name}, which interacts with the shock. "
                        "Choose another base with C(x, Treatment(...)), or fewer horizons."
                    )
            corrected = debiased(equation) if self.debias and not equation.solution.is_exact else equation
            return corrected, spec._result(equation, "" if self.debias else 'Use cov="jackknife".')
        except PanelError as error:
            raise PanelError(f"At horizon {horizon}: {error}") from None

    def _estimate(self, prepared: Panel) -> LocalProjectionResult:
        prepared.require("A local projection")
        variables = self._variables(prepared)
        usable = select(variables, drop_singletons=False)
        if self.debias and not has_entity_effects(usable):
            raise PanelError(
                "debias=True removes the bias that entity effects cause, and the formula has none. Add them, as "
                'in "y ~ x | firm", or remove debias=.'
            )
        variables = usable.variables
        terms = self._shock_terms(variables)
        partners = prepared.learned.bases(terms)
        fits, blocks, df = {}, [], np.full(len(self.horizons), np.inf)
        estimates = np.zeros((len(terms), len(self.horizons)))
        is_free = np.zeros(len(self.horizons), dtype=bool)
        for at, horizon in enumerate(self.horizons):
            if self.cumulative and horizon == -1:
                continue
            equation, fit = self._fit_horizon(variables, horizon, terms[0], partners)
            fits[horizon], estimates[:, at] = fit, _coefficients(equation, terms)
            if not equation.solution.is_exact:  # it is exact where the outcome is also a control
                is_free[at], df[at] = True, fit.df_resid
                blocks.append(_block(equation, self._covariance(equation, fit), terms))
        if not blocks:
            raise PanelError(f"{EXACT_FIT} Choose horizons at which the outcome is not among the regressors.")
        joint, doubts = joint_covariance(blocks, variables, self.cov, self.bandwidth)

        # From (horizon, term) to (term, horizon), without the terms that some horizon lacks.
        known = np.flatnonzero(np.isfinite(estimates).all(axis=1))
        order = (known[:, None] + len(terms) * np.arange(len(blocks))).ravel()
        terms, is_free = [terms[at] for at in known], np.tile(is_free, len(known))
        cov = np.zeros((len(is_free), len(is_free)))
        cov[np.ix_(is_free, is_free)] = joint[np.ix_(order, order)]
        horizons = pd.Index(self.horizons * len(terms), name="horizon")
        stacked = Path(horizons, estimates[known].ravel(), cov, np.tile(df, len(terms)))
        doubts = [f"For joint tests and simultaneous bands only: {doubt}" for doubt in doubts]
        doubts += self._common_shock_doubts(equation, terms[0])
        doubts += long_horizon_doubts(usable, self.horizons, is_debiased=self.debias)
        return self._result(prepared, fits, terms, stacked, is_free, doubts)

    def _covariance(self, equation: Equation, fit: FeolsResult) -> pd.DataFrame:
        if not self.debias:
            return fit.cov
        errors = covariance(equation.solution, equation.sample, self._dependence(equation.sample))
        return pd.DataFrame(errors.matrix, fit.params.index, fit.params.index)

    def _common_shock_doubts(self, equation: Equation, shock: str) -> list[str]:
        sample = equation.sample
        periods, values = (
            sample.panel.codes(str(sample.panel.time))[0][sample.rows],
            equation.columns()[shock][sample.rows],
        )
        by_period = np.empty(periods.max() + 1)
        by_period[periods] = values
        is_common = np.abs(values - by_period[periods]).max() <= 1e-6 * np.ptp(values)
        if not is_common or sample.nentities < 2 or self.cov == "driscoll_kraay":
            return []
        if any(not straddles(periods, codes[sample.rows]) for codes in sample.variables.clusters.values()):
            return []
        return [
            f"The shock {shock!r} is the same for all entities in a period, so errors that ignore what else they "
            'share are far too small. Use cov="driscoll_kraay", or cluster by period too.'
        ]

    def _result(
        self,
        panel: Panel,
        fits: dict[int, FeolsResult],
        terms: list[str],
        stacked: Path,
        is_free: np.ndarray,
        doubts: list[str],
    ) -> LocalProjectionResult:
        index = pd.Index([f"{term}[{horizon}]" for term in terms for horizon in self.horizons])[is_free]
        resids = np.array([fit.resids.to_numpy() for fit in fits.values()]).T
        used = RowsUsed.of(panel, {"used at no horizon": np.isnan(resids).all(axis=1)})
        result = LocalProjectionResult(
            spec=self,
            params=pd.Series(stacked.estimates[is_free], index, name="estimate"),
            cov=pd.DataFrame(stacked.cov[np.ix_(is_free, is_free)], index, index),
            **used.counts,
            resids=pd.DataFrame(resids, panel.index, pd.Index(list(fits), name="horizon"), copy=False),
            df_resid=float(stacked.df.min()),
            converged=all(fit.converged for fit in fits.values()),
            fits=fits,
            _setup=fits[min(fits, key=abs)]._setup,
            _terms=terms,
            _stacked=stacked,
            _is_free=is_free,
        )
        return replace(result, warnings=(*_merged_doubts(fits), *doubts, *result._path().doubts()))


def _coefficients(equation: Equation, terms: Sequence[str]) -> list[float]:
    """Of these terms, NaN where dropped. In an exact fit, one that is only rounding is zero."""
    solution, data = equation.solution, equation.solution.data
    values = solution.coefficients.copy()
    if solution.is_exact:
        values[values**2 * data.gram.diagonal()[solution.regressors] <= data.floors[solution.outcome]] = 0
    found = dict(zip(solution.names, values, strict=True))
    return [found.get(term, np.nan) for term in terms]


def _block(equation: Equation, cov: pd.DataFrame, terms: Sequence[str]) -> Block:
    """One horizon's influences and covariance, with zeros for a term that it dropped."""
    at = cov.index.get_indexer(terms)
    influence = equation.solution.influence(at.tolist()) * (at >= 0)[:, None]
    own = cov.reindex(index=terms, columns=terms, fill_value=0.0).to_numpy()
    return Block(equation.sample.positions, influence, own)


def _merged_doubts(fits: Mapping[int, FeolsResult]) -> list[str]:
    """Each of the regressions' doubts once, with the horizons that it concerns."""
    by_horizon, strengths = {}, []
    for horizon, fit in fits.items():
        skipped = [EXACT_FIT]
        if (tests := fit.first_stage_tests) is not None:
            skipped += weakness_doubts(tests)
            strengths.append(tests)
        by_horizon[horizon] = [doubt for doubt in fit.warnings if doubt not in skipped]
    doubts = merged_doubts(by_horizon, "horizon")
    if strengths:
        weakest = pd.concat(strengths).groupby(level=0, sort=False).min()
        doubts += [f"At the worst horizon: {doubt}" for doubt in weakness_doubts(weakest)]
    return doubts


@overload
def local_projection(
    formula: str, *, shock: str, horizons: Iterable[int] = range(6), cumulative: bool = False,
    debias: bool = False, cov: str = "cluster", cluster: str | Sequence[str] | None = None,
    bandwidth: int | None = None, weights: str | None = None, subset: str | None = None,
    entity: Entity = None, time: str | None = None
) -> LocalProjectionSpec: ...  # fmt: skip
@overload
def local_projection(
    formula: str, data: pd.DataFrame, *, shock: str, horizons: Iterable[int] = range(6),
    cumulative: bool = False, debias: bool = False, cov: str = "cluster",
    cluster: str | Sequence[str] | None = None, bandwidth: int | None = None, weights: str | None = None,
    subset: str | None = None, entity: Entity = None, time: str | None = None
) -> LocalProjectionResult: ...  # fmt: skip
def local_projection(
    formula: str,
    data: pd.DataFrame | None = None,
    *,
    shock: str,
    horizons: Iterable[int] = range(6),
    cumulative: bool = False,
    debias: bool = False,
    cov: str = "cluster",
    cluster: str | Sequence[str] | None = None,
    bandwidth: int | None = None,
    weights: str | None = None,
    subset: str | None = None,
    entity: Entity = None,
    time: str | None = None,
) -> Any:
    """The response to a shock, from a regression for each horizon h: y(t+h) = b_h shock(t) + ... + u [1]_.

    Each is a `feols` regression with its own sample. Leads follow the calendar, and the effects, weights and
    clusters are those of period t. The covariance across horizons gives joint tests and simultaneous bands [2]_.

    Parameters
    ----------
    formula : str
        As in `feols`, with any interactions and instruments: ``"y ~ shock + shock:small + L(y) | firm + year"``.
    data : DataFrame, optional
        The panel. Without it the specification is returned.
    shock : str
        The regressor whose coefficient is the response. It may be instrumented, or be an interaction.
    horizons : range or list of int
        0 is the impact. Negative horizons are placebos.
    cumulative : bool
        Whether the outcome is the change y(t+h) - y(t-1) rather than the level y(t+h).
    debias : bool
        Whether to remove the bias of order h / periods that entity effects cause, by the split-panel jackknife
        [3]_: b = 2 b_all - (b_1 + b_2) / 2, from fits to the first and second half of each entity's periods.
        It works at horizons below a fifth of the periods.
    cov, cluster, bandwidth, weights
        As in `feols`. For a shock that entities share, cluster by period too, or use "driscoll_kraay".
    subset : str, optional
        Stata's ``if``: a condition such as ``"year >= 1980"``. Rows outside it still give lags.
    entity, time : str, optional
        The columns, if the index does not give them.

    Returns
    -------
    LocalProjectionResult, or LocalProjectionSpec without `data`
        The result adds `effects`, `effects_cov`, `pretrend`, `fits`, `joint_test()`, `bands()` and `plot()`.

    References
    ----------
    .. [1] Jordà (2005), "Estimation and Inference of Impulse Responses by Local Projections", American
       Economic Review 95, 161-182.
    .. [2] Montiel Olea and Plagborg-Møller (2019), "Simultaneous confidence bands: Theory, implementation, and
       an application to SVARs", Journal of Applied Econometrics 34, 1-17.
    .. [3] Mei, Sheng and Shi, "Nickell Bias in Panel Local Projection: Financial Crises Are Worse Than You
       Think".

    Examples
    --------
    >>> data = pt.datasets.investment_panel(firms=200, years=15)
    >>> fit = pt.local_projection("ik ~ ds | firm + year", data, shock="ds", horizons=range(-2, 3), debias=True)
    >>> list(fit.effects.index), fit.joint_test().df
    ([-2, -1, 0, 1, 2], 3)
    """
    spec = LocalProjectionSpec(
        formula=formula,
        shock=shock,
        horizons=horizons,  # type: ignore[arg-type]  # the specification makes it a tuple
        cumulative=cumulative,
        debias=debias,
        cov=cov,
        cluster=as_names("cluster", cluster),
        bandwidth=bandwidth,
        weights=weights,
        subset=subset,
        entity=entity,
        time=time,
    )
    return spec._given(data)
