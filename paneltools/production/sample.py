"""Read a production function's variables from a panel, and refuse or question those that cannot serve."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any, Self

import numpy as np
import pandas as pd

from paneltools.core.design import Design, design, variable
from paneltools.core.errors import PanelError, listing
from paneltools.core.formula import Factor, parse_equation, parse_factor, parse_list
from paneltools.core.histories import Histories, as_factor, missing_rows, undefined_doubts
from paneltools.core.linalg import independent_columns, rounding_noise
from paneltools.core.panel import Panel
from paneltools.regression.polynomial import Polynomial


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
    def technology_degree(self) -> int:
        return self.degree + 1 if self.method == "gnr" else 2 if self.form == "translog" else 1


@dataclass(frozen=True, eq=False)
class Prepared:
    """A model and its rows: "output", "inputs", "proxy", "controls" and perhaps "share"."""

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
    proxy_input = find_input(spec.proxy, inputs)
    proxy = as_factor(spec.proxy, panel) if proxy_input is None else inputs[proxy_input]
    roles = {"output": output, "proxy": proxy} | (
        {"share": as_factor(spec.share, panel)} if spec.share else {}
    )
    columns = {factor: variable(factor, panel, spec._scope) for factor in [output, *inputs, *roles.values()]}
    missing: dict[str, np.ndarray] = {}
    for factor, column in columns.items():
        missing |= missing_rows(factor, column, panel)
    controls = design(parse_list("controls", spec.controls), panel, spec._scope)
    values = {role: columns[factor] for role, factor in roles.items()}
    values["inputs"] = np.array([columns[factor] for factor in inputs])
    sample = Histories.lay_out(panel, values, {**missing, "missing control": ~controls.complete}, spec.exit)
    sample, control_names, dummies = _with_controls(sample, controls.within(sample.rows))

    names = [factor.name for factor in inputs]
    variables = {factor.name: column[sample.rows] for factor, column in columns.items()}
    _refuse_constants(variables)
    doubts = [
        *undefined_doubts(sample.dropped),
        *_level_doubts(variables),
        *_proxy_doubts(sample, proxy.name),
    ]
    if _proxy_is_input(sample, names, proxy.name) and spec.method != "gnr":
        check_gross_output(spec.method, proxy.name)
        doubts.append(
            f"The proxy {proxy.name!r} is also an input. ACF identifies a gross-output function poorly; use "
            'value added, or method="gnr".'
        )
    if spec.share:
        doubts += _share_doubts(sample["share"], roles["share"].name)
    state = sorted({at for name in spec.state if (at := find_input(name, inputs)) is not None})
    options = spec.method, spec.degree, spec.law_degree, spec.form
    return Prepared(Model(*options, names, state, proxy_input, control_names, dummies, doubts), sample)


def _with_controls(sample: Histories, controls: Design) -> tuple[Histories, list[str], list[str]]:
    """The sample with its controls (less dummies that are never 1), their names, and those of the dummies."""
    widths = Counter(controls.terms)
    is_dummy = np.array([widths[term] > 1 for term in controls.terms], dtype=bool)
    columns = controls.matrix(sample.rows).T
    kept = columns.any(axis=1) | ~is_dummy
    sample = replace(sample, values={**sample.values, "controls": columns[kept]})
    return sample, list(compress(controls.names, kept)), list(compress(controls.names, kept & is_dummy))


def check_gross_output(method: str, proxy: str) -> None:
    """Refuse a proxy that is an input, for the methods that cannot have one."""
    if method not in ("acf", "gnr"):
        raise PanelError(
            f"The proxy {proxy!r} is also an input, and method={method!r} cannot tell its coefficient from the "
            'polynomial in the proxy. Use value added, another proxy, or method="gnr" for gross output.'
        )


def _refuse_constants(variables: Mapping[str, np.ndarray]) -> None:
    for name, values in variables.items():
        if np.ptp(values) <= 1e-12 * np.abs(values).max():
            raise PanelError(
                f"{name!r} never varies in the {len(values):,} complete rows, so the production function is not "
                "identified. Check it, or leave it out."
            )


def _proxy_is_input(sample: Histories, inputs: list[str], proxy: str) -> bool:
    """Whether the inputs explain the proxy exactly. Inputs or a proxy that the controls explain are refused."""
    variables = np.vstack([sample["controls"], sample["inputs"], sample["proxy"]])
    basis = Polynomial.around(variables, 1)
    columns = basis(variables)
    noise = np.r_[0, [rounding_noise(one, slice(None)) for one in variables] / basis.scale**2]
    gram, first = columns @ columns.T, 1 + len(sample["controls"])
    kept = independent_columns(gram, noise=noise)
    if lost := [name for at, name in enumerate(inputs, first) if at not in kept]:
        raise PanelError(
            f"The other inputs and the controls explain {listing(lost)} exactly, so the production function is "
            "not identified. Leave out one of them."
        )
    if len(gram) - 1 in kept:
        return False
    alone = [0, *range(first, len(gram))]
    if len(independent_columns(gram[np.ix_(alone, alone)], noise=noise[alone])) == len(alone):
        raise PanelError(
            f"The controls, with the inputs, explain the proxy {proxy!r} exactly. Leave one out."
        )
    return True


def _level_doubts(variables: Mapping[str, np.ndarray]) -> list[str]:
    levels = [name for name, values in variables.items() if np.abs(values).max() > 100]
    return [
        f"prodfn takes logs, but {listing(levels)} reaches beyond 100. Write np.log(...) for a level."
    ] * bool(levels)


def _proxy_doubts(sample: Histories, name: str) -> list[str]:
    proxy = sample["proxy"]
    piled = max(np.count_nonzero(proxy == proxy.min()), np.count_nonzero(proxy == 0))
    if piled < max(5, 0.02 * len(proxy)):
        return []
    return [
        f"The proxy {name!r} is at zero or at its minimum in {piled:,} rows, as after zero investment. There it "
        "does not reveal productivity. Set those values to NaN, or use materials as the proxy."
    ]


def _share_doubts(share: np.ndarray, name: str) -> list[str]:
    if share.min() >= 0:
        raise PanelError(
            f"share must be the log of the proxy's share of revenue, but {name!r} is never negative. Write "
            f'share="np.log({name})".'
        )
    return [f"{name!r} implies a share of revenue above 1 in most rows. Check it."] * bool(
        np.median(share) > 0
    )
