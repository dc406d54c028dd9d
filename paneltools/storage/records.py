"""The record of each kind of result: written through public methods and the hooks of `Result`, and read back."""

from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError
from paneltools.core.frozen import Refused
from paneltools.core.result import Result, Setup, tidy_frame
from paneltools.core.rows import count_dropped
from paneltools.resample.splits import SplitResult
from paneltools.storage import privacy
from paneltools.storage.parts import PARTS
from paneltools.storage.saved import NotSaved, SavedResult, SavedSplit
from paneltools.storage.saved_responses import SavedResponseGroups, SavedResponses
from paneltools.storage.values import (
    of_type,
    read_count,
    read_index,
    read_label,
    read_list,
    read_number,
    read_numbers,
    read_pairs,
    read_statistic,
    read_summary,
    read_table,
    read_text,
    require,
    write_index,
    write_label,
    write_numbers,
    write_pairs,
    write_statistic,
    write_summary,
    write_table,
)
from paneltools.var.responses import ResponseGroups, Responses

MAX_ESTIMATES = 2000  # their covariance takes most of the largest file


def write_record(result: Any) -> dict[str, Any]:
    if isinstance(result, Result):
        record = {"kind": "fit", **_write_fit(result)}
    elif isinstance(result, SplitResult):
        record = {"kind": "split", **_write_split(result)}
    elif isinstance(result, Responses | SavedResponses):
        record = {"kind": "responses", **_write_responses(result)}
    elif isinstance(result, ResponseGroups | SavedResponseGroups):
        groups = write_pairs(_write_responses, {group: result[group] for group in result})
        record = {"kind": "response_groups", "groups": groups, "summary": write_summary(result.summary())}
    else:
        raise PanelError(
            f"save takes one fit, bootstrap, split or set of responses, and then the path, not a "
            f"{type(result).__name__}. Save several fits one to a file."
        )
    return privacy.without_rows(record)


def read_record(record: Any) -> Any:
    readers = {
        "fit": _read_fit,
        "split": _read_split,
        "responses": _read_responses,
        "response_groups": _read_groups,
    }
    return readers[record["kind"]](record)


def _write_frame(frame: pd.DataFrame) -> dict[str, Any]:
    return {"rows": write_index(frame.index), "columns": list(frame.columns), "values": write_numbers(frame)}


def _read_frame(record: Any, needed: list[str]) -> pd.DataFrame:
    rows, columns = read_index(record["rows"]), read_list(read_text, record["columns"])
    require(set(needed) <= set(columns) and len(set(columns)) == len(columns), "a frame lacks columns")
    return pd.DataFrame(read_numbers(record["values"], len(rows), len(columns)), rows, columns)


def _refused(name: str) -> Refused:
    return Refused(str(NotSaved.of(name)))


def _read_cov(values: Any, index: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(read_numbers(values, len(index), len(index)), index, index)


def _write_statistics(statistics: dict[str, Any]) -> list[list[Any]]:
    return write_pairs(write_statistic, statistics)


def _read_statistics(pairs: Any) -> dict[str, Any]:
    return read_pairs(read_statistic, pairs)


def _write_fit(fit: Result) -> dict[str, Any]:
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
        own_params = _write_frame(params.to_frame("estimate")) | {"cov": write_numbers(fit.cov)}
    equations = dict.fromkeys(
        str(label[-2]) if isinstance(label, tuple) else fit._dependent() for label in tidy.index
    )
    by_equation = {name: own for name in equations if (own := fit._equation_statistics(name)) is not None}
    hidden, setup = set(fit._nuisance()), fit._setup
    return {
        "title": fit._title(),
        "dependent": fit._dependent(),
        "estimates": _write_frame(tidy)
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
        "summary": write_summary(fit.summary()),
        "parts": {name: written for name, part in PARTS.items() if (written := part.write(fit)) is not None},
    }


def _read_fit(record: Any) -> SavedResult:
    estimates, nclusters = record["estimates"], record["nclusters"]
    tidy = _read_frame(estimates, ["estimate", "se", "stat", "pvalue", "lower", "upper"])
    own = estimates if record["params"] is None else record["params"]
    params = _read_frame(own, ["estimate"])["estimate"]
    loaded_as, fields = SavedResult, {}
    for name, part in PARTS.items():  # a part that only a later release knows is passed over
        if name in of_type(dict, record["parts"]):
            loaded_as, fields = part.loaded_as, part.read(record["parts"][name], params)
    return loaded_as(
        spec=_refused("spec"),
        resids=_refused("resids"),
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
        _summary=read_summary(record["summary"]),
        **fields,
    )


def _write_split(split: SplitResult) -> dict[str, Any]:
    privacy.refuse_entity_groups(split.by, list(split.fits.values()))
    return {
        "by": write_label(split.by),
        "groups": write_pairs(_write_fit, split.fits),
        "compared": write_index(split._terms),
        "cov": write_numbers(split._cov) if len(split._terms) else [],
        "independent": bool(split._independent),
        "dropped": write_pairs(int, split.dropped.to_dict()),
        "warnings": list(split.warnings),
        "summary": write_summary(split.summary()),
    }


def _read_split(record: Any) -> SavedSplit:
    fits, terms = read_pairs(_read_fit, record["groups"], read_label), read_index(record["compared"])
    require(
        fits and all(set(terms) <= set(fit._tidy.index) for fit in fits.values()), "a group lacks estimates"
    )
    return SavedSplit(
        spec=_refused("spec"),  # type: ignore[arg-type]
        by=read_label(record["by"]),
        fits=fits,
        dropped=count_dropped(read_pairs(read_count, record["dropped"])),
        warnings=tuple(read_list(read_text, record["warnings"])),
        _terms=terms,
        _cov=read_numbers(record["cov"], *[len(fits) * len(terms)] * 2),
        _independent=of_type(bool, record["independent"]),
        _summary=read_summary(record["summary"]),
    )


def _write_responses(responses: Responses | SavedResponses) -> dict[str, Any]:
    return {
        "paths": _write_frame(responses.to_frame()),
        "warnings": list(responses.warnings),
        "table": write_table(responses.summary()),
    }


def _read_responses(record: Any) -> SavedResponses:
    frame = _read_frame(record["paths"], ["estimate", "se", "lower", "upper"])
    kinds = {tuple(map(type, label)) for label in frame.index} if frame.index.nlevels == 3 else set()
    require(kinds == {(str, str, int)}, "the responses' rows are not (impulse, response, horizon)")
    require(len(frame) == np.prod(frame.index.levshape), "a path is missing")  # type: ignore[attr-defined]
    warnings = tuple(read_list(read_text, record["warnings"]))
    return SavedResponses(warnings=warnings, _frame=frame, _table=read_table(record["table"]))


def _read_groups(record: Any) -> SavedResponseGroups:
    groups = read_pairs(_read_responses, record["groups"], read_label)
    require(groups, "there is no group")
    return SavedResponseGroups(_groups=groups, _summary=read_summary(record["summary"]))
