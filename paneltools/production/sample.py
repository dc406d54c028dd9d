"""Read a production function's variables from a panel."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from paneltools.core.design import design, variable
from paneltools.core.errors import PanelError, listing
from paneltools.core.formula import Factor, parse_equation, parse_factor, parse_list
from paneltools.core.histories import Histories, as_factor, missing_rows, undefined_doubts
from paneltools.core.panel import Panel
from paneltools.production.checks import (
    level_doubts,
    proxy_doubts,
    proxy_is_input,
    refuse_categories,
    refuse_constants,
    refuse_joined_proxies,
    share_doubts,
    timing_doubts,
)
from paneltools.production.terms import Columns, is_independent, law_with_controls


@dataclass(frozen=True, eq=False)
class Model:
    """A specification's options, with its variables' names and roles as they are in one panel."""

    method: str
    degree: int
    law_degree: int
    form: str
    inputs: list[str]
    state: list[int]  # positions among the inputs
    proxy_input: int | None
    controls: list[str]
    dummies: list[str]  # the controls that are one of a term's several columns
    law: list[str]  # the law of motion's other columns
    law_periods: list[str]  # those that are period dummies
    law_remedy: str  # the option that would put the controls in the law, if they are not there
    instruments: list[str]  # added ones
    near: dict[int, float]  # the elasticities by which the user chooses a solution, by input
    doubts: list[str]

    @cached_property
    def free(self) -> list[int]:
        return [at for at in range(len(self.inputs)) if at not in self.state]

    @cached_property
    def labels(self) -> pd.Index:
        return pd.Index([*self.inputs, *self.controls])

    @property
    def has_moments(self) -> bool:
        """Whether the second stage solves moment conditions, as opposed to minimising squares."""
        return self.method in ("acf", "gnr")

    @property
    def has_roots(self) -> bool:
        """Whether it has just as many moments as coefficients."""
        return self.has_moments and not self.instruments

    @property
    def has_signed_states(self) -> bool:
        return self.method == "acf" and len(self.state) > 1

    @property
    def technology_degree(self) -> int:
        return self.degree + 1 if self.method == "gnr" else 2 if self.form == "translog" else 1


@dataclass(frozen=True, eq=False)
class Prepared:
    """A model and its rows: "output", "inputs", "proxy", "controls", "law", "instruments", perhaps "share", and
    the further "proxies".
    """

    model: Model
    sample: Histories

    @property
    def nunits(self) -> int:
        return self.sample.nunits

    def take(self, units: np.ndarray) -> Self:
        return type(self)(self.model, self.sample.take(units))


def parse_inputs(formula: str) -> tuple[Factor, list[Factor]]:
    """Output and the inputs."""
    output, terms = parse_equation(formula)
    if not terms.intercept or not len(terms) or any(len(term) > 1 for term in terms):
        raise PanelError(
            f'{formula!r} must list the logs of the inputs, as in "y ~ l + k". The constant is part of '
            'productivity, products come from form="translog", and other terms go in controls=.'
        )
    return output, [term[0] for term in terms]


def find_input(name: str, inputs: list[Factor]) -> int | None:
    """The position of the input that `name` means: its label in results, its column, or the term as typed."""
    for at, factor in enumerate(inputs):
        if name == factor.name or (name == factor.column and not factor.operators):
            return at
    try:
        return inputs.index(parse_factor(name))
    except ValueError:  # which a PanelError is too
        return None


def prepare(spec: Any, panel: Panel) -> Prepared:
    """Evaluate the variables of `spec`, and lay out the rows that have them all."""
    panel.require("prodfn")
    output, inputs = parse_inputs(spec.formula)
    refuse_categories(inputs, panel, spec._scope)
    refuse_joined_proxies(spec._proxies, panel)
    proxy_input = find_input(spec._proxies[0], inputs)
    proxy = as_factor(spec._proxies[0], panel) if proxy_input is None else inputs[proxy_input]
    further = [as_factor(text, panel) for text in spec._proxies[1:]]
    roles = {"output": output, "proxy": proxy} | (
        {"share": as_factor(spec.share, panel)} if spec.share else {}
    )
    factors = [output, *inputs, *roles.values()]
    columns = {factor: variable(factor, panel, spec._scope) for factor in [*factors, *further]}
    missing: dict[str, np.ndarray] = {}
    for factor, column in columns.items():
        missing |= missing_rows(factor, column, panel)
    control_terms = parse_list("controls", spec.controls)
    evaluated = design(control_terms, panel, spec._scope)
    values = {role: columns[factor] for role, factor in roles.items()}
    values["inputs"] = np.array([columns[factor] for factor in inputs])
    values["proxies"] = np.reshape([columns[factor] for factor in further], (-1, panel.nrows))
    sample = Histories.lay_out(panel, values, {**missing, "missing control": ~evaluated.complete}, spec.exit)
    controls = Columns.of(evaluated, panel, sample.rows, sample.rows, periods=spec.time_effects)
    controls = controls.only(controls.values.any(axis=1) | ~controls.is_dummy)
    if spec.time_effects:
        panel.learned.record_dummies(
            "periods", controls.named(controls.is_period), int(panel.periods[sample.rows].min())
        )
    sample = replace(sample, values={**sample.values, "controls": controls.values})
    sample, law, instruments = _with_second_stage(spec, sample)

    names = [factor.name for factor in inputs]
    variables = {factor.name: columns[factor][sample.rows] for factor in factors}
    refuse_constants(variables)
    doubts = [
        *undefined_doubts(sample.dropped),
        *level_doubts(variables),
        *proxy_doubts(sample, proxy.name),
    ]
    if proxy_is_input(sample, names, proxy.name) and spec.method != "gnr":
        check_gross_output(spec.method, proxy.name)
        doubts.append(
            f"The proxy {proxy.name!r} is also an input. ACF identifies a gross-output function poorly; use "
            'value added, or method="gnr".'
        )
    if spec.share:
        doubts += share_doubts(sample["share"], roles["share"].name)
    state = sorted({at for name in spec.state if (at := find_input(name, inputs)) is not None})
    free = [factor for at, factor in enumerate(inputs) if at not in state]
    doubts += timing_doubts("law", parse_list("law", spec.law), [output, proxy, *free], inputs)
    doubts += timing_doubts(
        "instruments", parse_list("instruments", spec.instruments), [output, proxy], inputs
    )
    if further and spec.method == "gnr" and not (spec.exit or controls.names):
        doubts.append(
            f"GNR takes productivity from the share of {proxy.name!r}, so without exit or controls it has no use "
            f"for {listing(factor.name for factor in further)}. Give one proxy."
        )
    remedy = law_with_controls(spec.law, control_terms, panel)
    model = Model(
        method=spec.method,
        degree=spec.degree,
        law_degree=spec.law_degree,
        form=spec.form,
        inputs=names,
        state=state,
        proxy_input=proxy_input,
        controls=controls.names,
        dummies=controls.named(controls.is_dummy),
        law=law.names,
        law_periods=law.named(law.is_period),
        law_remedy=(repr(remedy) if '"' in remedy else f'"{remedy}"') if control_terms else "",
        instruments=instruments.names,
        near={at: value for name, value in spec.near if (at := find_input(name, inputs)) is not None},
        doubts=doubts,
    )
    _refuse_idle_instruments(model, sample)
    return Prepared(model, sample)


def _with_second_stage(spec: Any, sample: Histories) -> tuple[Histories, Columns, Columns]:
    """The sample without the pairs that lack a term of the law or an instrument, and the columns of those two."""
    panel, on_record = sample.panel, dict(sample.panel.learned.codings)
    found = [
        design(parse_list(name, getattr(spec, name)), panel, spec._scope) for name in ("law", "instruments")
    ]
    follows = sample.follows & (found[0].complete & found[1].complete)[sample.rows]
    if not follows.any():
        raise PanelError(
            f"No pair of consecutive periods has all of {listing([*spec.law, *spec.instruments])}. Use shorter "
            "lags, or leave out a term."
        )
    periods = spec.time_effects and spec.method != "wooldridge"
    law = Columns.of(found[0], panel, sample.rows, sample.rows[follows], periods=periods)
    law = law.only(is_independent(law.values[:, follows]))
    instruments = Columns.of(found[1], panel, sample.rows, sample.rows[follows], periods=False)
    panel.learned.codings.update(on_record)  # the same term may have another base among the controls
    values = {**sample.values, "law": law.values, "instruments": instruments.values}
    return replace(sample, follows=follows, values=values), law, instruments


def _refuse_idle_instruments(model: Model, sample: Histories) -> None:
    """The innovation is unrelated to the law's columns by construction, so they can identify nothing."""
    if not (model.law or model.instruments):
        return
    free = [at for at in model.free if model.has_moments and (model.method, at) != ("gnr", model.proxy_input)]
    names = [*(model.inputs[at] for at in model.state), *(f"L1.{model.inputs[at]}" for at in free)]
    columns = [
        sample["law"][:, sample.now],
        sample["inputs"][model.state][:, sample.now],
        sample["inputs"][free][:, sample.before],
        sample["instruments"][:, sample.now],
    ]
    kept = is_independent(np.vstack(columns))[len(model.law) :]
    if idle := [name for name, own in zip([*names, *model.instruments], kept, strict=True) if not own]:
        raise PanelError(
            f"The second stage cannot use {listing(idle)} as an instrument: the law's terms and the other "
            f"instruments ({listing(names)} are always used) explain it. Leave it out of law= or instruments=."
        )


def check_gross_output(method: str, proxy: str) -> None:
    """Refuse a proxy that is an input, for the methods that cannot have one."""
    if method not in ("acf", "gnr"):
        raise PanelError(
            f"The proxy {proxy!r} is also an input, and method={method!r} cannot tell its coefficient from the "
            'polynomial in the proxy. Use value added, another proxy, or method="gnr" for gross output.'
        )
