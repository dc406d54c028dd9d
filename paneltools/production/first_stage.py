"""Each method's first stage: the noise in output, and the part of the technology that needs no law of motion."""

from dataclasses import dataclass, replace

import numpy as np

from paneltools.core.errors import PanelError, listing
from paneltools.core.histories import Histories
from paneltools.core.linalg import Whitener, independent_columns
from paneltools.production.sample import Model
from paneltools.regression.least_squares import regress
from paneltools.regression.newton import Derivatives, maximize
from paneltools.regression.polynomial import Polynomial, polynomial


@dataclass(frozen=True, eq=False)
class FirstStage:
    """The technology f is a polynomial in the inputs. The second stage fills in its `unknown` terms."""

    known: np.ndarray  # (term,): f's coefficients so far
    unknown: list[int]
    controls: np.ndarray  # (control,): NaN where other terms explain one
    noise: np.ndarray  # eps: (row,)


def _control_function(model: Model, sample: Histories, inputs: list[int]) -> np.ndarray:
    """The polynomial (term, row) in these inputs and the proxies."""
    proxy = [] if model.proxy_input in inputs else [sample["proxy"]]
    return polynomial(np.array([*sample["inputs"][inputs], *proxy, *sample["proxies"]]), model.degree)


def _centred(values: np.ndarray) -> np.ndarray:
    return values - values[:, :1]  # about an observed value, so that a constant is exactly zero


def _fit(parts: list[np.ndarray], target: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """Least squares on several blocks (term, row): each block's coefficients, and the residuals."""
    filled = [part for part in parts if len(part)]
    regressors = np.vstack(filled) if len(filled) > 1 else filled[0]
    if len(regressors) >= len(target):
        raise PanelError(
            f"The first stage has {len(regressors):,} terms but only {len(target):,} rows. Lower the degree, or "
            "add data."
        )
    coefs = regress(regressors, target, fill=np.nan)
    resids = target - np.where(np.isnan(coefs), 0, coefs) @ regressors
    ends = np.cumsum([len(part) for part in parts])
    return [coefs[end - len(part) : end] for part, end in zip(parts, ends, strict=True)], resids


def _refuse_explained(model: Model, inputs: list[int], coefs: np.ndarray) -> None:
    if lost := [model.inputs[at] for at, coef in zip(inputs, coefs, strict=True) if np.isnan(coef)]:
        raise PanelError(
            f"method={model.method!r} cannot identify the coefficient of {listing(lost)}: the polynomial in the "
            "state and the proxy, with the other terms, explains it exactly. Try method='acf', or another proxy."
        )


def partially_linear(model: Model, sample: Histories, basis: Polynomial) -> FirstStage:
    """Olley and Pakes, Levinsohn and Petrin: least squares gives the free inputs' coefficients."""
    free = basis(sample["inputs"])[1:][model.free]
    parts = [_control_function(model, sample, model.state), _centred(sample["controls"]), free]
    (_, controls, slopes), noise = _fit(parts, sample["output"])
    _refuse_explained(model, model.free, slopes)
    known = np.zeros(len(basis.terms))
    known[1:][model.free] = slopes
    return FirstStage(known, [1 + at for at in model.state], controls, noise)


def nonparametric(model: Model, sample: Histories, basis: Polynomial) -> FirstStage:
    """Ackerberg, Caves and Frazer: the first stage only takes out the noise and the controls."""
    parts = [_control_function(model, sample, list(range(len(model.inputs)))), _centred(sample["controls"])]
    (_, controls), noise = _fit(parts, sample["output"])
    return FirstStage(np.zeros(len(basis.terms)), list(range(1, len(basis.terms))), controls, noise)


@dataclass(frozen=True, eq=False)
class Regressors:
    """ACF's first stage in orthonormal columns, for the work that varies its coefficients."""

    values: np.ndarray  # (column, row)
    in_phi: np.ndarray  # (column, row): the part of each that is not the controls'
    to_controls: np.ndarray  # (column, control): to the coefficients of the controls that have one


def orthonormal_regressors(model: Model, sample: Histories) -> Regressors:
    terms = _control_function(model, sample, list(range(len(model.inputs))))
    columns = np.vstack([terms, _centred(sample["controls"])])
    gram = columns @ columns.T
    kept = independent_columns(gram)
    root, is_control = Whitener(gram[np.ix_(kept, kept)]).root, kept >= len(terms)
    mixing = np.zeros((len(root), len(columns)))  # zeros cost less than a copy of the columns kept
    mixing[:, kept] = root
    values = mixing @ columns
    in_phi = mixing[:, : len(terms)] @ terms if is_control.any() else values
    return Regressors(values, in_phi, root[:, is_control])


def instrumented(model: Model, sample: Histories, basis: Polynomial) -> FirstStage:
    """Wooldridge's second equation by 2SLS, which leaves nothing for a second stage."""
    now, before = sample.now, sample.before
    inputs, controls = basis(sample["inputs"])[1:], sample["controls"]
    proxy_terms = _control_function(model, sample, model.state)
    exogenous = [proxy_terms[:, before], _centred(controls[:, now]), inputs[model.state][:, now]]
    lags = inputs[model.free][:, before]
    fitted = [free - _fit([*exogenous, lags], free)[1] for free in inputs[model.free][:, now]]
    (_, effects, state, free), _ = _fit([*exogenous, np.reshape(fitted, lags.shape)], sample["output"][now])
    _refuse_explained(model, model.state + model.free, np.r_[state, free])
    known = np.zeros(len(basis.terms))
    known[1:][model.state + model.free] = np.r_[state, free]

    # Pairs cannot show some effects, such as the first year's. The regression on all rows estimates those.
    hidden = np.flatnonzero(np.isnan(effects))
    directions = np.eye(len(controls))[hidden]
    for direction, at in zip(directions, hidden, strict=True):
        on_pairs = np.vstack([np.ones(len(now)), exogenous[1][~np.isnan(effects)]])
        direction[~np.isnan(effects)] = -regress(on_pairs, exogenous[1][at])[1:]
    directions[np.abs(directions) < 1e-9] = 0
    effects = np.nan_to_num(effects)
    combined = _centred(directions @ controls)
    combined[np.ptp(combined, axis=1) <= 1e-9 * np.ptp(controls[hidden], axis=1)] = 0
    (_, shifts), noise = _fit(
        [proxy_terms, combined], sample["output"] - known[1:] @ inputs - effects @ controls
    )
    effects += np.nan_to_num(shifts) @ directions
    effects[hidden[np.isnan(shifts)]] = np.nan
    return FirstStage(known, [], effects, noise)


def share_regression(model: Model, sample: Histories, basis: Polynomial) -> FirstStage:
    """Gandhi, Navarro and Rivers: the proxy's revenue share gives its elasticity, which is integrated."""
    flexible, log_share = model.proxy_input, sample["share"]
    assert flexible is not None
    share_basis = replace(basis, degree=model.degree)
    terms = share_basis(sample["inputs"])
    if len(terms) >= len(log_share):
        raise PanelError(f"The share regression has {len(terms):,} terms and no more rows. Lower the degree.")
    root = Whitener(terms @ terms.T / len(log_share)).root
    terms, level = root @ terms, log_share.mean()

    def closeness(coefs: np.ndarray) -> Derivatives:
        fitted = coefs @ terms  # D, over the shares' geometric mean
        errors, slopes = log_share - level - np.log(fitted), terms / fitted
        return -errors @ errors / 2, slopes @ errors, (slopes * (1 + errors)) @ slopes.T

    best = maximize(closeness, terms.mean(axis=1), steps=300)
    if not best.converged:
        raise PanelError("The share regression did not converge. Lower the degree, or trim extreme shares.")
    noise = np.log(best.point @ terms) + level - log_share
    elasticity = np.exp(level) * best.point @ root / np.exp(noise).mean()
    # Integrating from the centre, not from 0, only moves terms into the second stage's polynomial.
    known = np.zeros(len(basis.terms))
    for term, coef in zip(share_basis.terms, elasticity, strict=True):
        raised = tuple(sorted((*term, flexible)))
        known[basis.terms[raised]] = coef * basis.scale[flexible] / raised.count(flexible)
    unknown = [at for term, at in share_basis.terms.items() if term and flexible not in term]
    controls = np.empty(0)
    if len(sample["controls"]):  # shares say nothing of these, so they come from what is left of output
        rest = sample["output"] - noise - basis.value(known, sample["inputs"])
        if len(sample["proxies"]):
            terms = _control_function(model, sample, list(range(len(model.inputs))))
        (_, controls), _ = _fit([terms, _centred(sample["controls"])], rest)
    return FirstStage(known, unknown, controls, noise)


FIRST_STAGES = {
    "op": partially_linear,
    "lp": partially_linear,
    "acf": nonparametric,
    "wooldridge": instrumented,
    "gnr": share_regression,
}
