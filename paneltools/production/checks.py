"""Refuse or question the variables that cannot serve a production function."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from paneltools.core.errors import PanelError, listing
from paneltools.core.expression import Categories, factor_value
from paneltools.core.formula import Factor, Terms, term_name
from paneltools.core.histories import Histories
from paneltools.core.linalg import independent_columns, rounding_noise
from paneltools.core.panel import Panel
from paneltools.regression.polynomial import Polynomial


def refuse_categories(inputs: list[Factor], panel: Panel, scope: Mapping[str, Any]) -> None:
    for factor in inputs:
        if not isinstance(factor_value(factor, panel, scope), Categories):
            continue
        try:
            is_category = isinstance(factor_value(factor, panel, scope, numeric=True), Categories)
        except PanelError as error:
            raise PanelError(f"{error} Categories go in controls=.") from None
        if is_category:
            raise PanelError(
                f"The formula takes the logs of inputs only. Put {factor.name} in controls=, or for periods give "
                "time_effects=True."
            )


def refuse_joined_proxies(proxies: Sequence[str], panel: Panel) -> None:
    """The usual remedy for "m + wage", which is I(m + wage), would make one proxy of their sum."""
    for text in proxies:
        names = re.findall(r"[^\s+,]+", text)
        if text not in panel and len(names) > 1 and all(name in panel for name in names):
            raise PanelError(f"{text!r} names several variables. Give them as a list: proxy={names}.")


def refuse_constants(variables: Mapping[str, np.ndarray]) -> None:
    for name, values in variables.items():
        if np.ptp(values) <= 1e-12 * np.abs(values).max():
            raise PanelError(
                f"{name!r} never varies in the {len(values):,} complete rows, so the production function is not "
                "identified. Check it, or leave it out."
            )


def proxy_is_input(sample: Histories, inputs: list[str], proxy: str) -> bool:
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


def timing_doubts(option: str, terms: Terms, responding: list[Factor], inputs: list[Factor]) -> list[str]:
    """An option's terms must be settled before the innovation.

    The `responding` variables react to it at once, and all `inputs` a period later.
    """
    earliest = [factor.lagged(-1).normal_form for factor in inputs] + [one.normal_form for one in responding]

    def reacts(factor: Factor) -> bool:
        own = factor.normal_form  # a difference holds its later period's value
        return any(own.code == first.code and own.lag <= first.lag for first in earliest)

    late = [term_name(term) for term in terms if any(map(reacts, term))]
    if not late:
        return []
    return [
        f"{option}= holds {listing(late)} of the current period or later, which responds to productivity's "
        "innovation, so the estimates are biased. Write its lag, with L()."
    ]


def level_doubts(variables: Mapping[str, np.ndarray]) -> list[str]:
    levels = [name for name, values in variables.items() if np.abs(values).max() > 100]
    if not levels:
        return []
    return [f"prodfn takes logs, but {listing(levels)} reaches beyond 100. Write np.log(...) for a level."]


def proxy_doubts(sample: Histories, name: str) -> list[str]:
    proxy = sample["proxy"]
    piled = max(np.count_nonzero(proxy == proxy.min()), np.count_nonzero(proxy == 0))
    if piled < max(5, 0.02 * len(proxy)):
        return []
    return [
        f"The proxy {name!r} is at zero or at its minimum in {piled:,} rows, as after zero investment. There it "
        "does not reveal productivity. Set those values to NaN, or use materials as the proxy."
    ]


def share_doubts(share: np.ndarray, name: str) -> list[str]:
    if share.min() >= 0:
        raise PanelError(
            f"share must be the log of the proxy's share of revenue, but {name!r} is never negative. Write "
            f'share="np.log({name})".'
        )
    if np.median(share) <= 0:
        return []
    return [f"{name!r} implies a share of revenue above 1 in most rows. Check it."]
