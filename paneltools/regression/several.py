"""Several regressions from one formula, with fixest's sw() and csw()."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from paneltools.core.errors import PanelError, warn
from paneltools.core.formula import masked, split_outside_brackets, top_level
from paneltools.core.keys import Entity
from paneltools.regression.fixed_effects import feols
from paneltools.regression.model import STEPS

MAX_MODELS = 1000


def expand(formula: str) -> list[str]:
    """The formula of each model. Effects vary slowest, then outcomes, then regressors."""
    equation, *others = split_outside_brackets(formula, "|")
    sides = split_outside_brackets(equation, "~")
    if len(sides) != 2 or not all(sides):
        raise PanelError(f'{equation!r} must have one "~" with terms on both sides, as in "y ~ csw(x, z)".')
    choices = [*map(_later_part, others), _outcomes(sides[0]), _steps(sides[1])]
    if (count := math.prod(map(len, choices))) > MAX_MODELS:
        raise PanelError(
            f"The formula stands for {count:,} models, and the limit is {MAX_MODELS:,}. Split it."
        )
    return [
        " | ".join([f"{outcome} ~ {right}", *(part for part in later if part != "1")])
        for *later, outcome, right in itertools.product(*choices)
    ]


def _later_part(text: str) -> list[str]:
    if len(split_outside_brackets(text, "~")) == 1:
        return _steps(text)
    if STEPS.search(masked(text)):
        raise PanelError(
            f"sw() and csw() stand among regressors or effects, not in {text!r}. Fit each in turn."
        )
    return [text]


def _outcomes(text: str) -> list[str]:
    call = _call(text)
    return call[1] if call and call[0] in ("c", "sw") else split_outside_brackets(text, "+")


def _call(text: str) -> tuple[str, list[str]] | None:
    """The function and the arguments of text that is one call."""
    name, _, rest = top_level(text).partition("(")
    return (name, split_outside_brackets(text[len(name) + 1 : -1], ",")) if rest.strip() == ")" else None


def _steps(text: str) -> list[str]:
    """A list of terms, with each step of its sw() or csw() in that call's place."""
    found = list(STEPS.finditer(masked(text)))
    if not found:
        return [text]
    start = found[0].start()
    end = top_level(text).find(")", start) + 1
    before, call, after = text[:start].strip(), _call(text[start:end]), text[end:].strip()
    is_term = before[-1:] in ("", "+") and after[:1] in ("", "+", "-")
    if len(found) > 1 or not is_term or top_level(text)[start] == " " or not call or not all(call[1]):
        raise PanelError(
            f"Cannot read {text!r}. Each part of a formula takes one sw() or csw(), as a term of its own: "
            '"x + sw(a, b, a + b, x:a)".'
        )
    name, steps = call
    if name.startswith("c"):
        steps = list(itertools.accumulate(steps, "{} + {}".format))
    texts = [f"{before} {step} {after}".strip() for step in steps]
    if name.endswith("0"):
        rest = f"{before.removesuffix('+').strip()} {after}".strip().removeprefix("+").strip()
        texts.insert(0, rest or "1")
    return texts


def stepwise(
    formula: str,
    data: pd.DataFrame | None = None,
    *,
    cov: str = "cluster",
    cluster: str | Sequence[str] | None = None,
    bandwidth: int | None = None,
    weights: str | None = None,
    singletons: str = "drop",
    subset: str | None = None,
    entity: Entity = None,
    time: str | None = None,
) -> tuple[Any, ...]:
    """The columns of a regression table from one formula: a `feols` fit for each model, on its own rows.

    Parameters
    ----------
    formula : str
        As in `feols`, with fixest's shorthands. Outcomes are ``c(y1, y2)`` or ``y1 + y2``. Among regressors or
        effects, ``sw(a, b)`` is a, then b; ``csw(a, b)`` is a, then a + b; ``sw0`` and ``csw0`` start with nothing.
    data : DataFrame, optional
        The rows. Without them the specifications are returned.
    cov, cluster, bandwidth, weights, singletons, subset, entity, time
        As in `feols`.

    Returns
    -------
    tuple of FeolsResult, or of FeolsSpec without `data`
        Effects vary slowest, then outcomes, then regressors. `table` takes the tuple as it is.

    Examples
    --------
    >>> fits = pt.stepwise("ik ~ csw(cfk, ds) | sw0(firm)", pt.datasets.investment_panel(firms=200))
    >>> [fit.spec.formula for fit in fits]
    ['ik ~ cfk', 'ik ~ cfk + ds', 'ik ~ cfk | firm', 'ik ~ cfk + ds | firm']
    """
    specs = tuple(
        feols(
            one,
            cov=cov,
            cluster=cluster,
            bandwidth=bandwidth,
            weights=weights,
            singletons=singletons,
            subset=subset,
            entity=entity,
            time=time,
        )
        for one in expand(formula)
    )
    if data is None:
        return specs
    fits = []
    for spec in specs:
        try:
            panel = spec._panel(data)
            fits.append(spec._on(panel)._run(panel))
        except PanelError as error:
            raise PanelError(f"In {spec.formula!r}: {error}") from None
        warn(*(f"In {spec.formula!r}: {doubt}" for doubt in fits[-1].warnings))
    return tuple(fits)
