"""The kinds of record: a fit, groups of fits, responses, and a panel test."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError
from paneltools.core.result import Result
from paneltools.core.rows import count_dropped
from paneltools.diagnostics.result import DiagnosticResult
from paneltools.resample.splits import SplitResult
from paneltools.resample.windows_result import RollingResult
from paneltools.storage import privacy
from paneltools.storage.fit_record import read_fit, write_fit
from paneltools.storage.saved import SavedSplit, SavedTest, SavedWindows
from paneltools.storage.saved_responses import MEASURES, SavedResponseGroups, SavedResponses
from paneltools.storage.values import (
    of_type,
    read_count,
    read_frame,
    read_index,
    read_label,
    read_list,
    read_numbers,
    read_pairs,
    read_summary,
    read_table,
    read_text,
    require,
    write_frame,
    write_index,
    write_label,
    write_numbers,
    write_pairs,
    write_summary,
    write_table,
)
from paneltools.var.groups import ResponseGroups
from paneltools.var.responses import Responses


def write_record(result: Any) -> dict[str, Any]:
    for kind, (classes, write, _) in _KINDS.items():
        if isinstance(result, classes):
            return privacy.without_rows({"kind": kind, **write(result)})
    raise PanelError(
        "save takes one fit, bootstrap, split, rolling fit, panel test or set of responses, and then the path, "
        f"not a {type(result).__name__}. Save several fits one to a file, and write a table with its own methods."
    )


def read_record(record: Any) -> Any:
    return _KINDS[record["kind"]][2](record)


def _write_groups(result: SplitResult | RollingResult) -> dict[str, Any]:
    """What a split and rolling windows share."""
    privacy.refuse_entity_groups(result.by, list(result.fits.values()))
    return {
        "by": None if result.by is None else write_label(result.by),
        "groups": write_pairs(write_fit, result.fits),
        "dropped": write_pairs(int, result.dropped.to_dict()),
        "warnings": list(result.warnings),
        "summary": write_summary(result.summary()),
    }


def _read_groups(record: Any) -> dict[str, Any]:
    require(record["groups"], "there is no group")
    return {
        "by": None if record["by"] is None else read_label(record["by"]),
        "fits": read_pairs(read_fit, record["groups"], read_label),
        "dropped": count_dropped(read_pairs(read_count, record["dropped"])),
        "warnings": tuple(read_list(read_text, record["warnings"])),
        "_summary": read_summary(record["summary"]),
    }


def _write_split(split: SplitResult) -> dict[str, Any]:
    return _write_groups(split) | {
        "compared": write_index(split._terms),
        "cov": write_numbers(split._cov) if len(split._terms) else [],
        "independent": bool(split._independent),
    }


def _read_split(record: Any) -> SavedSplit:
    shared, terms = _read_groups(record), read_index(record["compared"])
    fits = shared["fits"].values()
    require(all(set(terms) <= set(fit._tidy.index) for fit in fits), "a group lacks estimates")
    cov = read_numbers(record["cov"], *[len(fits) * len(terms)] * 2)
    independent = of_type(bool, record["independent"])
    return SavedSplit._from_fields(**shared, _terms=terms, _cov=cov, _independent=independent)


def _write_windows(windows: RollingResult) -> dict[str, Any]:
    return _write_groups(windows) | {"length": int(windows.window), "centres": write_index(windows._keys)}


def _read_windows(record: Any) -> SavedWindows:
    shared, keys = _read_groups(record), read_index(record["centres"])
    require(set(shared["fits"]) <= set(keys), "a window has no centre")
    return SavedWindows._from_fields(**shared, window=read_count(record["length"]), _keys=keys)


def _write_responses(responses: Responses | SavedResponses) -> dict[str, Any]:
    if isinstance(responses, SavedResponses):
        measure = responses._measure
    else:
        request = responses._request
        measure = "share" if request.shares else "cumulative" if request.cumulative else "response"
    return {
        "measure": measure,
        "paths": write_frame(responses.to_frame()),
        "warnings": list(responses.warnings),
        "table": write_table(responses.summary()),
    }


def _read_responses(record: Any) -> SavedResponses:
    frame = read_frame(record["paths"], ["estimate", "se", "lower", "upper"])
    kinds = {tuple(map(type, label)) for label in frame.index} if frame.index.nlevels == 3 else set()
    require(kinds == {(str, str, int)}, "the responses' rows are not (impulse, response, horizon)")
    require(len(frame) == np.prod(frame.index.levshape), "a path is missing")  # type: ignore[attr-defined]
    warnings, table = tuple(read_list(read_text, record["warnings"])), read_table(record["table"])
    (impulses, responses, horizons), cells = frame.index.levshape, table.cells  # type: ignore[attr-defined]
    parts = cells.columns.nlevels  # of a response: its estimate, and any band
    fits = cells.shape == (impulses * horizons, responses * parts) and cells.index.nlevels == 2
    require(fits and (parts == 1 or len(cells.columns.unique(1)) == parts == 2), "the table lacks responses")
    require(record["measure"] in MEASURES, "the responses' measure is unknown")
    return SavedResponses(warnings=warnings, _frame=frame, _table=table, _measure=record["measure"])


def _write_response_groups(result: ResponseGroups | SavedResponseGroups) -> dict[str, Any]:
    groups = write_pairs(_write_responses, {group: result[group] for group in result})
    return {"groups": groups, "summary": write_summary(result.summary())}


def _read_response_groups(record: Any) -> SavedResponseGroups:
    groups = read_pairs(_read_responses, record["groups"], read_label)
    require(groups, "there is no group")
    return SavedResponseGroups(_groups=groups, _summary=read_summary(record["summary"]))


def _write_test(test: DiagnosticResult) -> dict[str, Any]:
    table, dropped = test.table, test.dropped
    return {
        "statistics": write_frame(table),
        "counts": list(table.select_dtypes("integer")),
        "dropped": {"rows": write_index(dropped.index), "values": dropped.tolist()},
        "names": write_pairs(str, test._names),
        "warnings": list(test.warnings),
        "table": write_table(test.summary()),
    }


def _read_test(record: Any) -> SavedTest:
    counts, dropped = read_list(read_text, record["counts"]), record["dropped"]
    table = read_frame(record["statistics"], ["stat", "pvalue", *counts])
    losses = read_list(read_count, dropped["values"])
    return SavedTest._from_fields(
        table=table.astype(dict.fromkeys(counts, np.int64)),
        dropped=pd.Series(losses, read_index(dropped["rows"]), dtype=np.int64, name="rows"),
        warnings=tuple(read_list(read_text, record["warnings"])),
        _names=read_pairs(read_text, record["names"]),
        _printed=read_table(record["table"]),
    )


# Each kind's classes, writer and reader.
_KINDS: dict[str, tuple[Any, Callable[[Any], dict[str, Any]], Callable[[Any], Any]]] = {
    "fit": (Result, write_fit, read_fit),
    "split": (SplitResult, _write_split, _read_split),
    "windows": (RollingResult, _write_windows, _read_windows),
    "responses": (Responses | SavedResponses, _write_responses, _read_responses),
    "response_groups": (ResponseGroups | SavedResponseGroups, _write_response_groups, _read_response_groups),
    "test": (DiagnosticResult, _write_test, _read_test),
}
