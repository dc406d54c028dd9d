"""The record of any fit: written through the public methods and hooks of `Result`, and read back."""

import contextlib
import functools
import inspect
import numbers
from dataclasses import fields
from typing import Any

import pandas as pd

from paneltools.core.errors import PanelError
from paneltools.core.inference import Estimate, HypothesisTest
from paneltools.core.result import Result, Setup, tidy_frame
from paneltools.core.rows import count_dropped
from paneltools.storage import privacy
from paneltools.storage.parts import PARTS
from paneltools.storage.saved import SavedResult
from paneltools.storage.values import (
    of_type,
    read_count,
    read_frame,
    read_list,
    read_number,
    read_numbers,
    read_pairs,
    read_statistic,
    read_summary,
    read_text,
    write_frame,
    write_numbers,
    write_pairs,
    write_statistic,
    write_summary,
)

MAX_ESTIMATES = 2000  # their covariance takes most of the largest file


def _read_cov(values: Any, index: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(read_numbers(values, len(index), len(index)), index, index)


def _write_statistics(statistics: dict[str, Any]) -> list[list[Any]]:
    return write_pairs(write_statistic, statistics)


def _read_statistics(pairs: Any) -> dict[str, Any]:
    return read_pairs(read_statistic, pairs)


def _attributes(fit: Result) -> dict[str, Any]:
    """The estimator's own public attributes that are one number, estimate or test."""
    if isinstance(fit, SavedResult):
        return fit._attributes
    names = [one.name for one in fields(fit)]
    for name, member in inspect.getmembers(type(fit)):
        # Only properties declared to be such are evaluated: the others may take long, or hold rows.
        if isinstance(member, property | functools.cached_property):
            function: Any = member.fget if isinstance(member, property) else member.func
            if function.__annotations__.get("return") in (int, float, Estimate, HypothesisTest):
                names.append(name)
    common, found = {one.name for one in fields(Result)}, {}
    for name in names:
        if not name.startswith("_") and name not in common:
            with contextlib.suppress(PanelError):  # this fit has none, as a pretrend without leads
                found[name] = getattr(fit, name)
    return {
        name: one for name, one in found.items() if isinstance(one, numbers.Real | Estimate | HypothesisTest)
    }


def write_fit(fit: Result) -> dict[str, Any]:
    tidy, params, (estimates, cov), df = fit.tidy(), fit.params, fit._estimates(), fit._degrees()
    if len(tidy) > MAX_ESTIMATES:
        raise PanelError(
            f"A file holds {MAX_ESTIMATES:,} estimates, and this result has {len(tidy):,}. Absorb large sets of "
            "dummies, or keep tidy() as a table."
        )
    for index in (tidy.index, params.index):
        privacy.refuse_entity_estimates(fit, index)
    from_t = tidy_frame(estimates, tidy["se"], df, 0.95)
    own_params = None
    if not (params.equals(estimates) and fit.cov.equals(cov)):
        own_params = write_frame(params.to_frame("estimate")) | {"cov": write_numbers(fit.cov)}
    equations = dict.fromkeys(
        str(label[-2]) if isinstance(label, tuple) else fit._dependent() for label in tidy.index
    )
    by_equation = {name: own for name in equations if (own := fit._equation_statistics(name)) is not None}
    hidden, setup = set(fit._nuisance()), fit._setup
    return {
        "title": fit._title(),
        "dependent": fit._dependent(),
        "estimates": write_frame(tidy)
        | {
            "cov": write_numbers(cov),
            "df": write_numbers(df) if from_t.equals(tidy[from_t.columns]) else None,
            "hidden": [at for at, label in enumerate(tidy.index) if label in hidden],
        },
        "params": own_params,
        "nobs": int(fit.nobs),
        "nentities": int(fit.nentities),
        "dropped": write_pairs(int, fit.dropped.to_dict()),
        "df_resid": write_numbers(fit.df_resid),
        "converged": bool(fit.converged),
        "warnings": list(fit.warnings),
        "absorbed": list(map(str, setup.effects)),
        "errors": setup.errors,
        "nclusters": None if setup.nclusters is None else int(setup.nclusters),
        "statistics": _write_statistics(fit._statistics()),
        "statistics_on_request": _write_statistics(fit._statistics_on_request()),
        "statistics_by_equation": write_pairs(_write_statistics, by_equation),
        "attributes": _write_statistics(_attributes(fit)),
        "summary": write_summary(fit.summary()),
        "parts": {name: written for name, part in PARTS.items() if (written := part.write(fit)) is not None},
    }


def read_fit(record: Any) -> SavedResult:
    estimates, nclusters = record["estimates"], record["nclusters"]
    tidy = read_frame(estimates, ["estimate", "se", "stat", "pvalue", "lower", "upper"])
    own = estimates if record["params"] is None else record["params"]
    params = read_frame(own, ["estimate"])["estimate"]
    loaded_as, of_part = SavedResult, {}
    for name, part in PARTS.items():  # a part that only a later release knows is passed over
        if name in of_type(dict, record["parts"]):
            loaded_as, of_part = part.loaded_as, part.read(record["parts"][name], params)
    return loaded_as._from_fields(
        _entity=None,
        params=params,
        cov=_read_cov(own["cov"], params.index),
        nobs=read_count(record["nobs"]),
        nentities=read_count(record["nentities"]),
        dropped=count_dropped(read_pairs(read_count, record["dropped"])),
        df_resid=read_number(record["df_resid"]),
        converged=of_type(bool, record["converged"]),
        warnings=tuple(read_list(read_text, record["warnings"])),
        statistics=_read_statistics(record["statistics"]),
        _setup=Setup(
            tuple(read_list(read_text, record["absorbed"])),
            read_text(record["errors"]),
            None if nclusters is None else read_count(nclusters),
        ),
        _name=read_text(record["title"]),
        _outcome=read_text(record["dependent"]),
        _tidy=tidy,
        _tidy_cov=_read_cov(estimates["cov"], tidy.index),
        _df=None if estimates["df"] is None else read_numbers(estimates["df"], len(tidy)),
        _hidden=[tidy.index[at] for at in read_list(read_count, estimates["hidden"])],
        _on_request=_read_statistics(record["statistics_on_request"]),
        _by_equation=read_pairs(_read_statistics, record["statistics_by_equation"]),
        _attributes=_read_statistics(record.get("attributes", [])),
        _summary=read_summary(record["summary"]),
        **of_part,
    )
