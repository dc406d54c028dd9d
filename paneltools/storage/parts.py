"""The optional parts of a fit's record, each with the class that a fit with that part is loaded as."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from paneltools.events.paths import Path
from paneltools.resample.draws import BootstrapResult
from paneltools.storage.saved import SavedBootstrap, SavedEffects, SavedResult, SavedThresholdVar, SavedVar
from paneltools.storage.values import (
    of_type,
    read_count,
    read_list,
    read_number,
    read_numbers,
    read_pairs,
    read_text,
    require,
    write_numbers,
    write_pairs,
)
from paneltools.var.dynamics import Dynamics
from paneltools.var.regimes import ThresholdSystem
from paneltools.var.responding import Responding
from paneltools.var.system import VarSystem


class Part(NamedTuple):
    write: Callable[[Any], dict[str, Any] | None]  # None for a result that has no such part
    read: Callable[[Any, pd.Series], dict[str, Any]]  # from the part and `params` to the class's own fields
    loaded_as: type[SavedResult]


def _write_draws(result: Any) -> dict[str, Any] | None:
    if not isinstance(result, BootstrapResult | SavedBootstrap):
        return None
    return {"values": write_numbers(result.draws)}


def _read_draws(part: Any, params: pd.Series) -> dict[str, Any]:
    values = read_numbers(part["values"], None, len(params))
    return {"draws": pd.DataFrame(values, columns=params.index).rename_axis("draw")}


def _write_var(result: Any) -> dict[str, Any] | None:
    # A mean of entities' responses, or responses that vary with a variable, are not those of the system.
    if not (isinstance(result, Responding) and result._system_gives_responses):
        return None
    system = result.system
    is_paired = result._common_shocks if isinstance(result, SavedVar) else bool(result._paired({0: result}))
    return {
        "common_shocks": is_paired,
        "variables": list(system.variables),
        "exog": list(system.exog),
        "recursive": system._dynamics.recursive,
        "coefficients": write_numbers(system._coefs.reshape(system._dynamics.shape)),
        "moments": write_numbers(system._moments),
        "cov": write_numbers(system._cov),
    }


def _read_var(part: Any, params: pd.Series) -> dict[str, Any]:
    variables, exog = (tuple(read_list(read_text, part[name])) for name in ("variables", "exog"))
    size = len(variables)
    coefs = read_numbers(part["coefficients"], None, size, size + len(exog))
    require(size and len(coefs) > 1, "a VAR has no variable or no lag")
    moments = read_numbers(part["moments"], size * (size + 1) // 2 + len(exog))
    cov = read_numbers(part["cov"], *[coefs.size + len(moments)] * 2)
    dynamics = Dynamics(variables, exog, len(coefs) - 1, of_type(bool, part["recursive"]))
    system = VarSystem(_dynamics=dynamics, _coefs=coefs.ravel(), _moments=moments, _cov=cov)
    return {"system": system, "_common_shocks": of_type(bool, part["common_shocks"])}


def _write_regimes(result: Any) -> dict[str, Any] | None:
    if not isinstance(system := getattr(result, "system", None), ThresholdSystem):
        return None
    return {
        "variables": list(system.variables),
        "switching": system.switching,
        "delay": int(system.delay),
        "threshold": write_numbers(system.threshold),
        "sigma": write_numbers(list(system.sigma.values())),
        "cov": write_numbers(result._regime_covs),
    }


def _read_regimes(part: Any, params: pd.Series) -> dict[str, Any]:
    variables, terms = tuple(read_list(read_text, part["variables"])), tuple(params.index.unique(-1))
    size, delay = len(variables), read_count(part["delay"])
    require(
        size and len(params) == 2 * size * len(terms) and (len(terms) - 1) % size == 0, "regimes lack terms"
    )
    require(part["switching"] in variables and delay <= 10_000, "the regimes' rule is not valid")
    system = ThresholdSystem(
        variables=variables,
        lags=(len(terms) - 1) // size,
        switching=part["switching"],
        delay=delay,
        threshold=read_number(part["threshold"]),
        _coefs=tuple(params),
        _sigma=tuple(read_numbers(part["sigma"], 2, size, size).ravel().tolist()),
        _terms=terms,
    )
    count = size * len(terms) + size * (size + 1) // 2
    return {"system": system, "_regime_covs": list(read_numbers(part["cov"], 2, count, count))}


def _write_effects(result: Any) -> dict[str, Any] | None:
    if isinstance(result, SavedEffects):
        paths, by_event_time = result._paths, result._by_event_time
    elif isinstance(path := getattr(result, "_path", None), Path):
        paths, by_event_time = {"effect": path}, True
    elif callable(path):
        paths, by_event_time = {term: path(term) for term in result._terms}, False
    else:
        return None

    def write(one: Path) -> dict[str, Any]:
        numbers = {"estimates": one.estimates, "cov": one.cov, "df": one.df}
        return {"periods": one.index.tolist()} | {name: write_numbers(numbers[name]) for name in numbers}

    name = next(iter(paths.values())).index.name
    return {"by_event_time": by_event_time, "period": name, "paths": write_pairs(write, paths)}


def _read_effects(part: Any, params: pd.Series) -> dict[str, Any]:
    def read(one: Any) -> Path:
        periods = np.array(read_list(lambda period: of_type(int, period), one["periods"]), dtype=np.int64)
        size, index = len(periods), pd.Index(periods, name=read_text(part["period"]))
        estimates, df = read_numbers(one["estimates"], size), read_numbers(one["df"], size)
        return Path(index, estimates, read_numbers(one["cov"], size, size), df)

    paths = read_pairs(read, part["paths"])
    require(paths, "the effects have no path")
    return {"_paths": paths, "_by_event_time": of_type(bool, part["by_event_time"])}


PARTS = {
    "draws": Part(_write_draws, _read_draws, SavedBootstrap),
    "var": Part(_write_var, _read_var, SavedVar),
    "regimes": Part(_write_regimes, _read_regimes, SavedThresholdVar),
    "effects": Part(_write_effects, _read_effects, SavedEffects),
}
