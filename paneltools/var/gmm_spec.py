"""`pvar(estimator="gmm")`: a VAR for a short panel, each of whose equations is a `dpgmm` model."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, as_names, check_integer, listing
from paneltools.core.formula import Terms, parse_list
from paneltools.core.inference import chi2_test
from paneltools.core.labels import ordered_index
from paneltools.core.panel import Panel
from paneltools.core.spec import Spec
from paneltools.gmm import GmmSpec
from paneltools.gmm.advice import long_panel_advice
from paneltools.gmm.engine import Moments, Problem
from paneltools.gmm.estimation import estimate
from paneltools.gmm.instruments import gmm_text
from paneltools.gmm.layout import lay_out
from paneltools.gmm.model import Model
from paneltools.gmm.own_lags import lags_by_hand, sum_doubts
from paneltools.gmm.sample import Sample
from paneltools.gmm.spread_spec import SpreadSpec
from paneltools.var.common import common_doubts, common_variables, period_squares
from paneltools.var.dynamics import MAX_LAGS
from paneltools.var.result import PvarResult
from paneltools.var.shocks import Shocks, joint_covariance
from paneltools.var.system import VarSystem
from paneltools.var.terms import VarTerms


@dataclass(frozen=True, kw_only=True)
class PvarSpec(SpreadSpec[PvarResult]):
    """A `pvar` model by GMM, without data."""

    formula: str
    lags: int = 1
    exog: tuple[str, ...] = ()
    predetermined: tuple[str, ...] = ()
    controls: tuple[str, ...] = ()
    transform: str = "fd"
    system: bool = False
    instrument_lags: tuple[int, int | None] = (2, None)
    collapse: bool = False
    time_effects: bool = True
    steps: int | str = 2
    weight: str = "equation"
    cov: str = "robust"
    cluster: str | None = None
    weights: str | None = None

    def __post_init__(self) -> None:
        for name in ("exog", "predetermined", "controls"):
            object.__setattr__(self, name, as_names(name, getattr(self, name)))
        check_integer("lags", self.lags, 1, MAX_LAGS)
        if not (isinstance(self.weight, str) and self.weight in ("equation", "joint")):
            raise PanelError(
                f'weight={self.weight!r} is not an option. Choose from "equation", "joint" for the two-step weight '
                "matrix; a column of observation weights goes in weights=."
            )
        if not isinstance(self.instrument_lags, tuple | list) or len(self.instrument_lags) != 2:
            raise PanelError("instrument_lags is (first, last), such as (2, 4), or (2, None) for all lags.")
        object.__setattr__(self, "instrument_lags", tuple(self.instrument_lags))
        first, last = self.instrument_lags
        check_integer("The first of instrument_lags", first, 1)
        if last is not None:
            check_integer("The last of instrument_lags", last, first)
        others = [
            *parse_list("predetermined", self.predetermined).names,
            *parse_list("controls", self.controls).names,
        ]
        taken = self._terms.all_lags(self.lags).names
        if repeated := [name for at, name in enumerate(others) if name in taken + others[:at]]:
            raise PanelError(
                f"{listing(repeated)} is in more than one of the formula (with its lags), predetermined and "
                "controls. Keep it in one."
            )
        self._model  # noqa: B018 (building it checks the other options)

    def _texts(self) -> list[str]:
        return [self.formula, *self.predetermined, *self.controls]

    @cached_property
    def _terms(self) -> VarTerms:
        return VarTerms.parse(self.formula, self.exog, self.lags)

    @property
    def _held_fixed(self) -> Terms:
        return parse_list("controls", [*self.predetermined, *self.controls])

    @cached_property
    def _equations(self) -> list[GmmSpec]:
        """Each equation as the `dpgmm` model that it is."""
        terms, (first, last) = self._terms, self.instrument_lags
        groups = [gmm_text(" + ".join(factor.text for factor in terms.factors), first, last)]
        if self.predetermined:
            groups.append(gmm_text(" + ".join(self.predetermined), 1, last))
        if self.controls:
            groups.append(f"iv({' + '.join(self.controls)})")
        texts = []
        for dependent in terms.endogenous:
            dynamic = [factor.lagged(lag).text for factor, lag in terms.regressors(dependent)]
            right = " + ".join([*dynamic, *self.predetermined, *self.controls])
            texts.append(f"{dependent.text} ~ {right}{'' if terms.intercept else ' - 1'}")
        shared = (
            "system",
            "transform",
            "steps",
            "time_effects",
            "collapse",
            "cov",
            "cluster",
            "weights",
            *Spec.__annotations__,
        )
        return [
            GmmSpec(
                formula=f"{text} | {' + '.join(groups)}",
                _others=(*texts[:at], *texts[at + 1 :]),
                _place=at,
                _joint=self.weight == "joint",
                **{name: getattr(self, name) for name in shared},
            )
            for at, text in enumerate(texts)
        ]

    @cached_property
    def _model(self) -> Model:
        return self._equations[0]._model

    @cached_property
    def _positions(self) -> dict[tuple[str, str], int]:
        return self._terms.positions()

    def _prepare(self, panel: Panel, sample_lags: int | None = None) -> Sample:
        """With `sample_lags`, only the rows that a model with so many lags could use."""
        if panel.entity is None:
            raise PanelError(
                'GMM needs to know each row\'s entity and time. Name the columns, as in entity="firm", '
                'time="year", or give the data an (entity, time) index. For one time series, use '
                'estimator="within".'
            )
        model = replace(self._model, aliases=lags_by_hand(self._model, self._held_fixed, panel, self._scope))
        if sample_lags is not None:
            model = replace(model, also_required=self._terms.all_lags(sample_lags).terms)
        sample = lay_out(model, panel, self._scope)
        for factor in self._terms.factors:
            if factor.lagged(1).name not in sample.names:
                raise PanelError(
                    f"{factor.name} must be numbers to be in a VAR. Convert it with .astype(float)."
                )
        return sample

    def _problems(self, sample: Sample) -> tuple[list[Problem], list[tuple[str, str]]]:
        """The GMM problems, and the (equation, term) of each of their coefficients."""
        moments, names = Moments(sample), sample.names
        labels = [
            (names[eq.dependent], names[column]) for eq in moments.equations for column in eq.regressors
        ]
        if lost := sorted(self._positions.keys() - set(labels)):
            remedy = "Drop that variable"
            if self.time_effects:
                remedy += (
                    '; if it is the same for all entities, use time_effects=False with estimator="within"'
                )
            raise PanelError(
                f"In the equation of {lost[0][0]}, {listing(term for eq, term in lost if eq == lost[0][0])} is "
                f"collinear with the entity effects, the period dummies or the other variables. {remedy}."
            )
        return moments.problems(), labels

    def _shocks(self, problems: list[Problem], coefs: list[np.ndarray]) -> Shocks:
        return Shocks(problems, coefs, [problems[0].sample.names.index(x) for x in self._terms.dynamics.exog])

    def _placement(self, labels: list[tuple[str, str]]) -> np.ndarray:
        """The 0/1 matrix that carries the estimated coefficients to their places in a point."""
        matrix = np.zeros((self._terms.dynamics.ncoefs, len(labels)))
        for at, label in enumerate(labels):
            if label in self._positions:
                matrix[self._positions[label], at] = 1
        return matrix

    def _estimate(self, prepared: Sample) -> PvarResult:
        problems, labels = self._problems(prepared)
        fits = [estimate(p, [self._equations[eq.dependent] for eq in p.equations]) for p in problems]
        coefs = [fit.solution.final.coefs for fit in fits]
        shocks = self._shocks(problems, coefs)
        moments = shocks.moments()
        joint = joint_covariance(problems, fits, shocks, moments)
        cov, start = joint[: len(labels), : len(labels)].copy(), 0
        for fit in fits if self.cov != "classical" else ():  # the same, unless a block is indefinite
            span = slice(start, start := start + len(fit.cov))
            cov[span, span] = fit.cov
        placement = self._placement(labels)
        carry = np.zeros((len(placement) + len(moments), len(joint)))
        carry[: len(placement), : len(labels)] = placement
        carry[len(placement) :, len(labels) :] = np.eye(len(moments))
        system = VarSystem(
            _dynamics=self._terms.dynamics,
            _coefs=placement @ np.concatenate(coefs),
            _moments=moments,
            _cov=carry @ joint @ carry.T,
        )
        equations = [result for fit in fits for result in fit.results]
        tests = [fit.results[0].hansen for fit in fits]
        doubts = [
            *dict.fromkeys(doubt for result in equations for doubt in result.warnings),
            *system._doubts(),
        ]
        doubts += self._doubts(prepared.model)
        resids = None if equations[0].resids is None else pd.concat([one.resids for one in equations], axis=1)
        if not self.time_effects:
            names = common_variables(
                prepared, [*(one.name for one in self._terms.factors), *self._held_fixed.names]
            )
            squares, advice = period_squares(shocks), long_panel_advice(prepared)
            doubts += common_doubts(names, system.variables, squares, advice, "time_effects=True")
        index = ordered_index(labels, ["equation", "term"])
        first = equations[0]
        return PvarResult(
            spec=self,
            params=pd.Series(np.concatenate(coefs), index, name="estimate"),
            cov=pd.DataFrame(cov, index, index),
            nobs=first.nobs,
            nentities=first.nentities,
            dropped=first.dropped,
            resids=resids,
            converged=all(result.converged for result in equations),
            warnings=tuple(doubts),
            equations=dict(zip(system.variables, equations, strict=True)),
            hansen=chi2_test(sum(test.stat for test in tests), int(sum(test.df for test in tests))),
            system=system,
            _setup=first._setup,
            _learned=first._learned,
            _terms=self._terms,
            _regressors=prepared.model.regressors,
            _source=prepared.source,
        )

    def _doubts(self, model: Model) -> list[str]:
        doubts = sum_doubts(replace(model, groups=model.groups[1:]))
        if self.instrument_lags[0] < 2:
            doubts.append(
                "Lag 1 of a variable with an equation is correlated with the transformed error, under orthogonal "
                "deviations too (Stata's pvar counts one lag less). Start instrument_lags at 2."
            )
        return doubts + self._terms.held_fixed_doubts(self._held_fixed, model.meaning)

    def _point_estimates(self, prepared: Sample, like: PvarResult) -> pd.Series:
        problems, labels = self._problems(prepared.merged())
        index = like.params.index
        coefs = np.concatenate([problem.point_estimates() for problem in problems])
        return pd.Series(coefs, index if labels == index.tolist() else pd.MultiIndex.from_tuples(labels))

    def _point(self, sample: Sample) -> np.ndarray:
        """A bootstrap draw's point of the dynamics."""
        problems, labels = self._problems(sample.merged())
        coefs = [problem.point_estimates() for problem in problems]
        shocks = self._terms.dynamics.shock_parameters(self._shocks(problems, coefs).moments()[None])[0]
        return np.r_[self._placement(labels) @ np.concatenate(coefs), shocks]
