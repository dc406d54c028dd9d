"""A production function's specification, and the way from a sample to a result."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.errors import (
    PanelError,
    as_names,
    check_choice,
    check_flags,
    check_integer,
    listing,
    unknown,
)
from paneltools.core.formula import parse_list
from paneltools.core.panel import Panel
from paneltools.core.result import Setup
from paneltools.core.snapshot import COPIES_ON_WRITE
from paneltools.production.batch import Batch, batch_size
from paneltools.production.doubts import control_doubts, hansen_doubts, identification_doubts, tail_doubts
from paneltools.production.estimates import (
    draw_estimates,
    error_fields,
    other_labels,
    params_of,
    point_result,
    raw_terms,
)
from paneltools.production.result import METHODS, ProductionResult
from paneltools.production.sample import Prepared, check_gross_output, find_input, parse_inputs, prepare
from paneltools.production.sandwich import Influence, influence
from paneltools.production.second_stage import Solutions, Stages
from paneltools.resample.alignment import Alignment
from paneltools.resample.bootstrapped import BootstrappedSpec, covariance, drawn_setup
from paneltools.resample.draws import Batches


@dataclass(frozen=True, kw_only=True)
class ProductionSpec(BootstrappedSpec[ProductionResult]):
    """The specification that `prodfn` returns without data."""

    formula: str
    state: tuple[str, ...]
    proxy: str | tuple[str, ...]
    method: str = "acf"
    share: str | None = None
    law_degree: int = 3
    form: str = "cobb_douglas"
    controls: tuple[str, ...] = ()
    law: tuple[str, ...] = ()
    time_effects: bool = False
    instruments: tuple[str, ...] = ()
    near: tuple[tuple[str, float], ...] = ()
    cov: str = "bootstrap"

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("state", "controls", "law", "instruments"):
            object.__setattr__(self, name, as_names(name, getattr(self, name)))
        object.__setattr__(self, "proxy", self._proxies[0] if len(self._proxies) == 1 else self._proxies)
        object.__setattr__(self, "near", as_elasticities(self.near))
        check_flags(time_effects=self.time_effects)
        check_choice("cov", self.cov, ["bootstrap", "analytic"])
        check_choice("method", self.method, list(METHODS))
        check_choice("form", self.form, ["cobb_douglas", "translog"])
        check_integer("law_degree", self.law_degree, 1, 6)
        for name in ("controls", "law", "instruments"):
            parse_list(name, getattr(self, name))
        self._check_method()
        self._check_roles()

    @property
    def _proxies(self) -> tuple[str, ...]:
        return as_names("proxy", self.proxy)

    def _check_method(self) -> None:
        is_gnr = self.method == "gnr"
        if is_gnr and not isinstance(self.share, str):
            raise PanelError(
                'method="gnr" needs share=, the name of the log of the proxy\'s share of revenue.'
            )
        refusals = {
            'share= belongs to method="gnr". For markups, give it to fit.markups().': (
                self.share is not None and not is_gnr
            ),
            'form="translog" belongs to method="acf"; "gnr" has a flexible form of its own.': (
                self.form == "translog" and self.method != "acf"
            ),
            'form="translog" needs a first stage that can hold its squares. Give degree=2 or more.': (
                self.form == "translog" and self.degree < 2
            ),
            'method="wooldridge" has no correction for exit. Leave out exit=, or use another method.': (
                self.exit and self.method == "wooldridge"
            ),
        }
        for refusal, holds in refusals.items():
            if holds:
                raise PanelError(refusal)
        if self.law and self.method == "wooldridge":
            raise PanelError(
                'method="wooldridge" has no second stage for law=. Use controls=, or another method.'
            )
        if self.near and self.method == "wooldridge":
            raise PanelError('method="wooldridge" has one solution, so near= has no choice. Leave it out.')
        if self.instruments and self.method != "acf":
            raise PanelError('instruments= belongs to method="acf". Leave it out, or change the method.')
        if self.cov == "analytic" and (self.method != "acf" or self.exit):
            raise PanelError('cov="analytic" is for method="acf" without exit=. Use cov="bootstrap".')
        if self.cov == "analytic" and self.bootstrap not in (0, ProductionSpec.bootstrap):
            raise PanelError('cov="analytic" makes no draws. Leave out bootstrap=, or use cov="bootstrap".')

    def _check_roles(self) -> None:
        inputs = parse_inputs(self.formula)[1]
        names = [factor.name for factor in inputs]
        if not (self.state and self._proxies):
            raise PanelError('Name at least one state input and a proxy, as in state="k", proxy="m".')
        first, *further = self._proxies
        if repeated := [name for name in further if name == first or find_input(name, inputs) is not None]:
            raise PanelError(
                f"After its first item, proxy= takes further variables, but {listing(repeated)} is already an "
                "input or the proxy. Leave it out, or put it first."
            )
        state = [find_input(name, inputs) for name in self.state]
        if None in state:
            raise unknown("input in the formula for the state", self.state[state.index(None)], names)
        for name, _ in self.near:
            if find_input(name, inputs) is None:
                raise unknown("input in the formula for near=", name, names)
        proxy = find_input(first, inputs)
        if proxy is not None:
            check_gross_output(self.method, first)
        if proxy in state or (proxy is None and self.method == "gnr"):
            raise PanelError(
                f'The proxy {first!r} must not be in state=, and for method="gnr" it must be one of the '
                f"inputs ({listing(names)}). Correct proxy= or the formula."
            )

    def _texts(self) -> list[str]:
        return [self.formula, *self._proxies, self.share or "", *self.controls, *self.law, *self.instruments]

    def _panel(self, data: pd.DataFrame) -> Panel:
        # The result reads shares from the data later, and must not see what the user has changed since.
        return super()._panel(data.copy(deep=not COPIES_ON_WRITE) if isinstance(data, pd.DataFrame) else data)

    def _prepare(self, panel: Panel) -> Prepared:
        return prepare(self, panel)

    def _estimate(self, prepared: Prepared) -> ProductionResult:
        stages = Stages(prepared.model, prepared.sample)
        found = stages.search()
        fit = self._without_draws(stages, found)
        doubts = (
            control_doubts(stages, found)
            + identification_doubts(stages, found)
            + hansen_doubts(fit.hansen, self.time_effects)
        )
        if doubts:
            fit = fit._replaced(warnings=(*fit.warnings, *doubts))
        return self._bootstrapped(fit, stages) if self.cov == "bootstrap" and self.bootstrap else fit

    def _without_draws(self, stages: Stages, found: Solutions) -> ProductionResult:
        fit, errors = point_result(self, stages, found), None
        if (self.cov == "analytic" or self.instruments) and found.exact and not self.exit:
            errors = influence(stages, found.coefs[0])
        if self.cov == "analytic":
            return _analytic(fit, errors)
        return fit if errors is None else fit._replaced(hansen=errors.hansen)

    def _bootstrapped(self, fit: ProductionResult, stages: Stages) -> ProductionResult:
        model, found, labels, panel = stages.model, fit._solutions, fit.params.index, stages.sample.panel
        raw = raw_terms(model, found.basis)
        others, alignment = other_labels(model, raw), Alignment(fit)
        alignment.optional.update([*model.controls, *others[len(raw) :]])
        task, size = partial(draw_estimates, found, raw.to_numpy(), others), batch_size(stages, found)
        batches = Batches(Batch(stages, found, raw.to_numpy()), size) if size else None
        index = labels.append(others) if len(others) else labels
        draws, doubts = self._draws(Prepared(model, stages.sample), panel, task, index, alignment, batches)
        params = draws.iloc[:, : len(labels)]
        return fit._replaced(
            **error_fields(fit, covariance(params), draws.iloc[:, len(labels) :].std().to_numpy()),
            draws=params,
            warnings=(*fit.warnings, *doubts, *tail_doubts(params[model.inputs], self.bootstrap)),
            _setup=drawn_setup(draws, panel)._replace(effects=fit._setup.effects),
        )

    def _refit(self, prepared: Prepared, like: ProductionResult) -> ProductionResult:
        stages = Stages(prepared.model, prepared.sample, like._solutions.basis)
        # follow() fails by itself, and a fit without a root is followed to the draw's closest point.
        return replace(self._without_draws(stages, stages.follow(like._solutions)), converged=True)

    def _point_estimates(self, prepared: Prepared, like: ProductionResult) -> pd.Series:
        stages = Stages(prepared.model, prepared.sample, like._solutions.basis)
        return params_of(stages, stages.follow(like._solutions))


def as_elasticities(near: Any) -> tuple[tuple[str, float], ...]:
    """The argument `near`, as pairs of an input and its elasticity."""
    try:
        pairs = () if near is None else tuple((name, float(value)) for name, value in dict(near).items())
        if all(isinstance(name, str) and np.isfinite(value) for name, value in pairs):
            return pairs
    except (TypeError, ValueError):
        pass
    raise PanelError('near takes inputs and their elasticities, as in near={"l": 0.8, "k": 0.2}.')


def _analytic(fit: ProductionResult, errors: Influence | None) -> ProductionResult:
    if errors is None or fit.nentities <= len(fit._model.inputs):
        cause = "hold only at a solution" if errors is None else "need more entities than inputs"
        return fit._replaced(
            warnings=(*fit.warnings, f"There are no standard errors: analytic ones {cause}.")
        )
    labels, of_params = fit.params.index, np.c_[errors.elasticities, errors.controls]
    raw = raw_terms(fit._model, fit._solutions.basis).to_numpy()
    others = np.linalg.norm(np.c_[errors.technology @ raw.T, errors.law], axis=0)
    return fit._replaced(
        **error_fields(fit, pd.DataFrame(of_params.T @ of_params, labels, labels), others),
        hansen=errors.hansen,
        _setup=Setup(fit._setup.effects, f"analytic, clustered by {fit._sample.panel.entity}", fit.nentities),
    )
