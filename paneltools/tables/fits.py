"""Any result, ours or from statsmodels or linearmodels, as the columns of a table."""

import itertools
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError
from paneltools.core.frozen import Reported
from paneltools.core.inference import HypothesisTest
from paneltools.core.maketables import EFFECTS
from paneltools.core.result import Result
from paneltools.core.spec import Spec
from paneltools.report.labels import marked
from paneltools.resample.groups import group_name

_CONSTANTS = {"const": "Intercept"}


@dataclass(frozen=True, eq=False)
class Equation:
    """One column: a row a term, with estimate, se, stat, pvalue, lower and upper."""

    heading: tuple[str, ...]  # the dependent variable, or a system's (regime and) equation
    estimates: pd.DataFrame
    statistics: dict[str, Any]
    hidden: frozenset[str] = frozenset()  # terms that show only on request


@dataclass(frozen=True, eq=False)
class Fit:
    equations: list[Equation]
    errors: str = ""  # the kind of standard errors
    doubts: tuple[str, ...] = ()
    on_request: frozenset[str] = frozenset()  # statistics that show only if they are named


def named_results(results: Any) -> dict[str, Any]:
    """{heading: result} of one result, a list, a dict or a split."""
    if _is_split(results):
        results = results.fits
    is_one = hasattr(results, "params") or isinstance(results, str | Spec | Reported | pd.DataFrame)
    if is_one or not isinstance(results, Iterable):
        results = [results]
    pairs = (
        results.items() if isinstance(results, Mapping) else ((f"({n})", r) for n, r in enumerate(results, 1))
    )
    named: dict[str, Any] = {}
    for name, result in pairs:
        if _is_split(result):
            named |= {f"{marked(name)} {group_name(group)}": fit for group, fit in result.fits.items()}
        else:
            named[group_name(name) if isinstance(name, tuple) else marked(name)] = result
    if not named:
        raise PanelError("A table or plot needs at least one result.")
    return named


def _is_split(value: Any) -> bool:
    return isinstance(getattr(value, "fits", None), dict) and not isinstance(value, Result)


def read_fit(result: Any, level: float) -> Fit:
    if isinstance(result, Result):
        return _ours(result, level)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # statistics that a model lacks may warn as they are looked for
        if hasattr(result, "params") and hasattr(result, "std_errors") and hasattr(result, "conf_int"):
            return _linearmodels(result, level)
        if hasattr(result, "params") and hasattr(result, "bse"):
            return _statsmodels(result, level)
    if isinstance(result, Reported):
        raise PanelError(
            f"A {type(result).__name__} is not a fit, and has a table of its own: call its summary()."
        )
    if isinstance(result, pd.DataFrame | pd.Series):
        raise PanelError("A DataFrame makes a table by itself: pt.table(frame). Join several with pd.concat.")
    raise PanelError(
        "table takes fitted results of paneltools, statsmodels or linearmodels, but one is a "
        f"{type(result).__name__}. If it is a model, call its fit() first."
    )


def _equations(
    tidy: pd.DataFrame, dependent: str, statistics: dict[str, Any], hidden: list[Any]
) -> list[Equation]:
    """A column for each equation of a system. What describes the whole fit goes under the first."""
    labels = [tuple(map(str, label)) if isinstance(label, tuple) else (str(label),) for label in tidy.index]
    is_hidden = tidy.index.isin(hidden) if hidden else np.zeros(len(tidy), dtype=bool)
    equations: list[Equation] = []
    for heading in dict.fromkeys(label[:-1] for label in labels) or [()]:
        rows = [at for at, label in enumerate(labels) if label[:-1] == heading]
        terms = [labels[at][-1] for at in rows]
        own_hidden = frozenset(itertools.compress(terms, is_hidden[rows]))
        own = {} if equations else dict(statistics)
        equations.append(Equation(heading or (dependent,), tidy.iloc[rows].set_axis(terms), own, own_hidden))
    return equations


def _ours(result: Result, level: float) -> Fit:
    setup = result._setup
    effects = setup.effect_rows()
    statistics = effects | result._statistics()
    # The count of clusters goes to the foot, so that fits to different samples share one note.
    if setup.nclusters not in (None, result.nentities):
        statistics["Clusters"] = setup.nclusters
    equations = _equations(result.tidy(level), result._dependent(), statistics, result._nuisance())
    counts = {label: value for label, value in statistics.items() if isinstance(value, int | np.integer)}
    for equation in equations:
        equation.statistics.update(effects)
        if (own := result._equation_statistics(equation.heading[-1])) is not None:
            equation.statistics.update(counts | own)
    on_request = result._statistics_on_request()
    equations[0].statistics.update(on_request)
    return Fit(equations, setup.errors, result.warnings, frozenset(on_request.keys() - statistics.keys()))


def _attribute(owner: Any, path: str) -> Any:
    """A dotted attribute, or None where this kind of model has none or cannot compute it."""
    try:
        for name in path.split("."):
            owner = getattr(owner, name)
    except (AttributeError, NotImplementedError, ValueError):
        return None
    return owner


def _present(result: Any, paths: Mapping[str, str]) -> dict[str, Any]:
    statistics: dict[str, Any] = {}
    for label, path in paths.items():
        value = _attribute(result, path)
        if hasattr(value, "pval"):
            if np.isfinite(value.pval):
                statistics[label] = HypothesisTest(value.stat, value.df, value.pval)
        elif np.ndim(value) == 0 and value is not None and np.isfinite(value):
            statistics[label] = int(value) if label in ("Observations", "Entities") else float(value)
    return statistics


def _tidy(terms: Any, columns: list[Any], bounds: Any) -> pd.DataFrame:
    values = np.column_stack([*map(np.asarray, columns), np.asarray(bounds)])
    index = terms if isinstance(terms, pd.MultiIndex) else pd.Index(terms)
    return pd.DataFrame(values, index, ["estimate", "se", "stat", "pvalue", "lower", "upper"]).rename(
        _CONSTANTS
    )


def _statsmodels(result: Any, level: float) -> Fit:
    if np.ndim(result.params) != 1:
        raise PanelError(
            "table cannot show a statsmodels result with a matrix of coefficients, such as MNLogit's."
        )
    terms = getattr(result.params, "index", None)
    if terms is None:
        terms = _attribute(result, "model.data.param_names") or [f"x{at}" for at in range(len(result.params))]
    tidy = _tidy(
        terms, [result.params, result.bse, result.tvalues, result.pvalues], result.conf_int(1 - level)
    )
    statistics = _present(
        result, {"Observations": "nobs", "R-squared": "rsquared", "Pseudo R-squared": "prsquared"}
    )
    if "R-squared" not in statistics:
        statistics |= _present(result, {"Log likelihood": "llf"})
    adjusted = _present(result, {"Adjusted R-squared": "rsquared_adj"})
    kind = _attribute(result, "cov_type") or ""
    dependent = _attribute(result, "model.endog_names")
    equations = _equations(tidy, dependent if isinstance(dependent, str) else "", statistics | adjusted, [])
    errors = {"nonrobust": "classical", "cluster": "clustered"}.get(kind, kind)
    return Fit(equations, errors, on_request=frozenset(adjusted))


def _linearmodels(result: Any, level: float) -> Fit:
    kind = str(_attribute(result, "cov_type") or _attribute(result, "_cov_type") or "").lower()
    errors = {"unadjusted": "classical"}.get(kind, kind)
    if isinstance(parts := _attribute(result, "equations"), Mapping):  # SUR, 3SLS
        return Fit([_linearmodels(part, level).equations[0] for part in parts.values()], errors)
    columns = [result.params, result.std_errors, result.tstats, result.pvalues]
    tidy = _tidy(result.params.index, columns, result.conf_int(level))
    statistics: dict[str, Any] = {}
    for path, name in zip(
        ("entity_effects", "time_effects"), _attribute(result, "resids.index.names") or (), strict=False
    ):
        if _attribute(result, f"model.{path}"):
            statistics[f"{name}{EFFECTS}" if name else path.replace("_", " ").capitalize()] = True
    # With effects, linearmodels' R-squared is that of the demeaned data: feols' within R-squared.
    fit = "Within R-squared" if statistics or _attribute(result, "model.other_effects") else "R-squared"
    paths = {"Observations": "nobs", "Entities": "entity_info.total", fit: "rsquared", "Hansen": "j_stat"}
    statistics |= _present(result, paths | ({"Sargan": "sargan"} if errors == "classical" else {}))
    dependent = _attribute(result, "model.dependent.vars") or _attribute(result, "model.dependent.cols")
    name = dependent[0] if dependent else _attribute(result, "dependent") or ""
    return Fit(_equations(tidy, str(name), statistics, []), errors)
