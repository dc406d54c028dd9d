"""From a solution of the second stage to the numbers that a result shows."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.errors import listing
from paneltools.core.inference import critical_value, interval_frame
from paneltools.core.result import Setup
from paneltools.production.choice import solution_doubts, solution_frame
from paneltools.production.innovations import Innovations
from paneltools.production.result import LawOfMotion, ProductionResult
from paneltools.production.sample import Model, Prepared
from paneltools.production.second_stage import Solutions, Stages
from paneltools.regression.polynomial import Polynomial
from paneltools.resample.bootstrapped import covariance


def point_result(spec: Any, stages: Stages, found: Solutions) -> ProductionResult:
    """The result, without standard errors."""
    model, sample, coefs = stages.model, stages.sample, found.coefs[0]
    params, omega = params_of(stages, found), stages.productivity(coefs)
    solutions = solution_frame(stages, found)
    doubts = [*model.doubts, *stages.doubts, *solution_doubts(model, found, solutions)]
    if lost := model.labels.difference(params.index, sort=False).tolist():
        doubts.append(f"Controls that the other terms explain are left out: {listing(lost)}.")
    draws = pd.DataFrame(columns=params.index, dtype=float)
    shifts = np.nan_to_num(stages.first.controls) @ sample["controls"]
    return ProductionResult(
        spec=spec,
        params=params,
        cov=covariance(draws),
        **sample.counts,
        resids=sample.on_index(stages.first.noise, "resid"),
        converged=found.exact,
        warnings=tuple(doubts),
        productivity=sample.on_index(omega, "productivity"),
        tfp=sample.on_index(omega + stages.first.noise + shifts, "tfp"),
        elasticities=sample.on_index(
            found.basis.value(stages.derivatives @ coefs, sample["inputs"]).T, model.inputs
        ),
        law=_law(stages, coefs, omega),
        survival=sample.on_index(np.nan * omega if stages.survival is None else stages.survival, "survival"),
        solutions=solutions,
        npairs=len(sample.now),
        draws=draws,
        _learned=sample.panel.learned,
        _model=model,
        _sample=replace(sample, values={"output": sample["output"]}),
        _solutions=found,
        _corrects_exit=stages.survival is not None,
        _setup=Setup((str(sample.panel.time),) if spec.time_effects else ()),
        _coefs=raw_terms(model, found.basis) @ coefs if model.form == "translog" else params[model.inputs],
    )


def error_fields(fit: ProductionResult, cov: pd.DataFrame, others: np.ndarray) -> dict[str, Any]:
    """The fields that hold the covariance of `params`, and the `others`' errors: the translog's, then the law's."""
    of_translog, of_law = np.split(others, [len(others) - len(fit._model.law)])
    law = fit.law
    if len(of_law):
        effects = _effects(fit._model, law.effects["estimate"].to_numpy(), of_law)
        law = LawOfMotion(law.rho, law.sigma, law.intercept, effects)
    return {"cov": cov, "law": law, "_coef_errors": of_translog}


def params_of(stages: Stages, found: Solutions) -> pd.Series:
    values = np.concatenate([found.elasticities[0], stages.first.controls])
    params = pd.Series(values, stages.model.labels, name="estimate")
    return params.dropna() if np.isnan(values).any() else params


def raw_terms(model: Model, basis: Polynomial) -> pd.DataFrame:
    """The map from a translog's coefficients to those on the raw logs: its derivatives at zero. Else no rows."""
    rows, origin = {}, basis(np.zeros((len(model.inputs), 1)))[:, 0]
    for term in filter(None, basis.terms if model.form == "translog" else ()):
        derivative = np.eye(len(origin))
        for at in term:
            derivative = basis.derivative(derivative, at)
        is_square = len(term) > len(set(term))
        name = f"{model.inputs[term[0]]}**2" if is_square else ":".join(model.inputs[at] for at in term)
        rows[name] = origin @ derivative / math.factorial(term.count(term[0]))
    return pd.DataFrame(np.reshape(list(rows.values()), (-1, len(origin))), list(rows))


def other_labels(model: Model, raw: pd.DataFrame) -> pd.Index:
    """In a draw, the labels of the estimates that follow `params`."""
    return pd.Index([*(f"translog {name}" for name in raw.index), *(f"law {name}" for name in model.law)])


def draw_estimates(like: Solutions, raw: np.ndarray, labels: pd.Index, prepared: Prepared) -> pd.Series:
    """A draw's `params`, and after them the estimates of `other_labels`."""
    stages = Stages(prepared.model, prepared.sample, like.basis)
    found = stages.follow(like)
    params, coefs = params_of(stages, found), found.coefs[0]
    if labels.empty:
        return params
    return pd.concat([params, pd.Series(np.r_[raw @ coefs, stages.law_effects(coefs)], labels)])


def _effects(model: Model, estimates: np.ndarray, errors: np.ndarray) -> pd.DataFrame:
    return interval_frame(estimates, errors, pd.Index(model.law, dtype=object), critical_value(0.95))


def _law(stages: Stages, coefs: np.ndarray, omega: np.ndarray) -> LawOfMotion:
    pairs = stages.pairs
    now, before = omega[stages.sample.now], omega[stages.sample.before]
    net = before - before.mean()
    net -= (pairs.shifters @ net) @ pairs.shifters
    rho, effects = net @ now / (net @ net), stages.law_effects(coefs)
    innovation = Innovations(pairs).values(coefs[stages.first.unknown])
    return LawOfMotion(
        float(rho),
        float(np.sqrt(np.mean(innovation**2))),
        float(now.mean() - rho * before.mean()),
        _effects(stages.model, effects, np.nan * effects),
    )
