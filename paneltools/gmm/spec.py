"""`dpgmm`: difference and system GMM for one equation."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, overload

import pandas as pd

from paneltools.core.errors import PanelError, check_choice, check_flags, listing
from paneltools.core.formula import parse_equation, split_outside_brackets
from paneltools.core.keys import Entity
from paneltools.core.panel import Panel
from paneltools.gmm.engine import Moments, Problem
from paneltools.gmm.estimation import estimate
from paneltools.gmm.instruments import gmm_text, parse_instruments
from paneltools.gmm.layout import lay_out
from paneltools.gmm.model import Model
from paneltools.gmm.nonlinear import NonlinearProblem
from paneltools.gmm.own_lags import difference_by_hand, instrument_doubts, lags_by_hand, sum_doubts
from paneltools.gmm.result import GmmResult
from paneltools.gmm.sample import Sample
from paneltools.gmm.spread_spec import SpreadSpec
from paneltools.gmm.updated import UpdatedProblem


@dataclass(frozen=True, kw_only=True)
class GmmSpec(SpreadSpec[GmmResult]):
    """A `dpgmm` model without data."""

    formula: str
    system: bool = False
    transform: str = "fd"
    steps: int | str = 2
    time_effects: bool = True
    collapse: bool = False
    h: int = 3
    cov: str = "robust"
    small: bool = False
    cluster: str | None = None
    weights: str | None = None
    nonlinear: bool = False
    # For an equation of a panel VAR: the others, which share its rows, its place among them, and their weight.
    _others: tuple[str, ...] | None = field(default=None, repr=False)
    _place: int = field(default=0, repr=False)
    _joint: bool = field(default=False, repr=False)

    def __post_init__(self) -> None:
        check_flags(collapse=self.collapse, system=self.system, nonlinear=self.nonlinear)
        if self._others is not None:
            check_choice("steps", self.steps, [1, 2, "iterated"])
            check_choice("nonlinear", self.nonlinear, [False])
        self._model  # noqa: B018 (building it checks the formula and the options)
        if self.nonlinear:
            self._check_nonlinear()

    def _check_nonlinear(self) -> None:
        if self.system:
            raise PanelError(
                "The level moments of system=True already imply those of nonlinear=True. Choose one: "
                "nonlinear=True needs no assumption on the first observations."
            )
        if self.steps in (1, "cue"):
            raise PanelError(
                f'nonlinear=True does not go with steps={self.steps!r}. Use steps=2 or "iterated".'
            )
        if self.weights is not None:
            raise PanelError(
                "nonlinear=True takes no weights, as each of its moments joins rows of several periods. Drop one."
            )

    @cached_property
    def _model(self) -> Model:
        equation, *instruments = split_outside_brackets(self.formula, "|")
        if len(instruments) > 1:
            raise PanelError(f'{self.formula!r} has several "|". Write one, and join instruments with "+".')
        dependent, terms = parse_equation(equation)
        if not terms or (dependent,) in terms:
            raise PanelError(
                f"{equation!r} needs regressors other than {dependent.name} itself, such as its lag."
            )
        equations = [parse_equation(other) for other in self._others or ()]
        equations.insert(self._place, (dependent, terms))
        model = Model(
            equations=tuple(equations),
            groups=(),
            system=self.system,
            transform=self.transform,
            steps=self.steps,
            time_effects=self.time_effects,
            cov=self.cov,
            h=self.h,
            small=self.small,
            cluster=self.cluster,
            weights=self.weights,
            nonlinear=self.nonlinear,
            joint=self._joint,
        )
        return self._instrumented(model)

    def _instrumented(self, model: Model) -> Model:
        """With the instruments as typed, or else lags of y from the second, and every regressor that is not one."""
        dependent, terms = model.equations[self._place]
        others = [":".join(f.text for f in term) for term in terms if not model.is_own_lag(term, self._place)]
        default = gmm_text(dependent.text, 2, None) + (f" + iv({' + '.join(others)})" if others else "")
        text = [*split_outside_brackets(self.formula, "|"), default][1]
        return replace(model, groups=parse_instruments(text, system=self.system, collapse=self.collapse))

    def _prepare(self, panel: Panel) -> Sample:
        model = self._model
        terms = [*model.regressors, *(term for group in model.groups for term in group.terms)]
        aliases = lags_by_hand(model, terms, panel, self._scope)
        if not any(model.is_own_lag(term, 0) for term in model.regressors):
            aliases += difference_by_hand(model, panel, self._scope)
        if aliases:
            model = self._instrumented(replace(model, aliases=aliases))
        return lay_out(model, panel, self._scope)

    def _problem(self, sample: Sample) -> tuple[Problem, int]:
        """The moments to solve, and this equation's place among them."""
        moments = Moments(sample)
        if self.nonlinear:
            return NonlinearProblem(moments, moments.equations, self.collapse), 0
        if self.steps == "cue":
            return UpdatedProblem(moments, moments.equations), 0
        return moments.problem_of(self._place)

    def _estimate(self, prepared: Sample) -> GmmResult:
        problem, at = self._problem(prepared)
        result, model = estimate(problem, [self] * len(problem.equations)).results[at], prepared.model
        doubts = [*instrument_doubts(model, self._place), *sum_doubts(model)]
        if len(split_outside_brackets(self.formula, "|")) == 1 and (suspect := model.tangled(self._place)):
            doubts = [
                f"The default instruments treat {listing(suspect)} as exogenous, though it holds "
                f'{result._dependent()} of another period. Give the instruments yourself, after "|".'
            ]
        return replace(result, warnings=(*result.warnings, *doubts)) if doubts else result

    def _point_estimates(self, prepared: Sample, like: GmmResult) -> pd.Series:
        is_linear = not self.nonlinear and self.steps != "cue"
        problem, at = self._problem(prepared.merged() if is_linear else prepared)
        names = [prepared.names[column] for column in problem.equations[at].regressors]
        index = like.params.index
        return pd.Series(
            problem.point_estimates()[problem.spans[at]], index if names == index.tolist() else names
        )


@overload
def dpgmm(
    formula: str, *, system: bool = False, transform: str = "fd", steps: int | str = 2,
    time_effects: bool = True, collapse: bool = False, h: int = 3, cov: str = "robust", small: bool = False,
    cluster: str | None = None, weights: str | None = None, nonlinear: bool = False,
    subset: str | None = None, entity: Entity = None, time: str | None = None
) -> GmmSpec: ...  # fmt: skip
@overload
def dpgmm(
    formula: str, data: pd.DataFrame, *, system: bool = False, transform: str = "fd", steps: int | str = 2,
    time_effects: bool = True, collapse: bool = False, h: int = 3, cov: str = "robust", small: bool = False,
    cluster: str | None = None, weights: str | None = None, nonlinear: bool = False,
    subset: str | None = None, entity: Entity = None, time: str | None = None
) -> GmmResult: ...  # fmt: skip
def dpgmm(
    formula: str,
    data: pd.DataFrame | None = None,
    *,
    system: bool = False,
    transform: str = "fd",
    steps: int | str = 2,
    time_effects: bool = True,
    collapse: bool = False,
    h: int = 3,
    cov: str = "robust",
    small: bool = False,
    cluster: str | None = None,
    weights: str | None = None,
    nonlinear: bool = False,
    subset: str | None = None,
    entity: Entity = None,
    time: str | None = None,
) -> Any:
    """Difference or system GMM for a dynamic panel, with the conventions of Stata's xtabond2.

    The model is y(i,t) = x(i,t)'b + effect(i) + e(i,t), where x may hold lags of y. The effect is transformed
    away, lagged levels instrument what is left, and b = (X'Z W Z'X)^-1 X'Z W Z'y.

    Parameters
    ----------
    formula : str
        ``"y ~ L(y) + x + z | gmm(y + x, 2:) + iv(z)"``. All instruments follow the bar. ``gmm(x, a:b)`` gives
        a column for each period and lag: start at 2 for an endogenous variable, at 1 for a predetermined one.
        ``iv(z)`` is one column, for a strictly exogenous variable. Both take ``eq="both"``, ``"diff"`` or
        ``"level"``, and gmm takes ``collapse=``. iv takes ``passthru=True`` (z is not transformed) and
        ``mz=True`` (missing values count as 0). The default is ``gmm(y, 2:)``, and iv of the other regressors.
    data : DataFrame, optional
        The panel, in pandas or Dask. Without it the specification is returned.
    system : bool
        Add the level equation, instrumented by lagged differences, with an Intercept.
    transform : {"fd", "fod"}
        First differences, or forward orthogonal deviations, which lose fewer rows at gaps.
    steps : {1, 2, "iterated", "cue"}
        How often the weight W is estimated. ``"cue"`` updates it with b (Hansen, Heaton and Yaron 1996), which
        has less bias under weak instruments. Its robust errors are Newey and Windmeijer's (2009).
    time_effects : bool
        Add period dummies as regressors and instruments.
    collapse : bool
        One column for each lag, not for each period and lag.
    h : {1, 2, 3}
        xtabond2's first-step matrix.
    cov : {"robust", "uncorrected", "classical"}
        Robust, with Windmeijer's correction after two steps; two-step without it; or one-step homoskedastic.
    small : bool
        xtabond2's small-sample factor, and t in place of z.
    cluster : str, optional
        A column that groups whole entities.
    weights : str, optional
        A column of weights, as xtabond2's aweight and pweight. A row of zero or missing weight is outside the
        subset.
    nonlinear : bool
        Add Ahn and Schmidt's (1995) moments E[u(T) D.u(t)] = 0 for the residual u in levels. They need serially
        uncorrelated errors, but not a system's assumption on the first observations.
    subset : str, optional
        Stata's ``if``: a condition such as ``"year >= 1980"``. Rows outside it still give lags and instruments.
    entity, time : str, optional
        The columns, if they are not the index.

    Returns
    -------
    GmmResult, or GmmSpec without `data`

    References
    ----------
    Arellano and Bond (1991), Review of Economic Studies 58, 277-297. Blundell and Bond (1998), Journal of
    Econometrics 87, 115-143. Windmeijer (2005), Journal of Econometrics 126, 25-51. Roodman (2009), Stata
    Journal 9, 86-136.

    Examples
    --------
    >>> data = pt.datasets.investment_panel(firms=500)  # simulated
    >>> fit = pt.dpgmm("ik ~ L(ik) + cfk + ds | gmm(ik + cfk, 2:3) + iv(ds)", data)
    >>> fit.nobs, fit.ninstruments, fit.hansen.df
    (4000, 39, 28)
    """
    spec = GmmSpec(
        formula=formula,
        system=system,
        transform=transform,
        steps=steps,
        time_effects=time_effects,
        collapse=collapse,
        h=h,
        cov=cov,
        small=small,
        cluster=cluster,
        weights=weights,
        nonlinear=nonlinear,
        subset=subset,
        entity=entity,
        time=time,
    )
    return spec._given(data)
