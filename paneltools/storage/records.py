"""The kinds of record: a fit, groups of fits, responses, a panel test, and weak-instrument sets."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError
from paneltools.core.inference import HypothesisTest
from paneltools.core.result import Result
from paneltools.core.rows import count_dropped
from paneltools.diagnostics.result import DiagnosticResult
from paneltools.gmm.weak_iv import WeakIvSets
from paneltools.resample.splits import SplitResult
from paneltools.resample.windows_result import RollingResult
from paneltools.storage import privacy
from paneltools.storage.fit_record import read_fit, write_fit
from paneltools.storage.saved import SavedSplit, SavedTest, SavedWindows
from paneltools.storage.saved_responses import SavedResponseGroups, SavedResponses
from paneltools.storage.values import (
    of_type,
    read_count,
    read_frame,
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
    write_frame,
    write_index,
    write_label,
    write_numbers,
    write_pairs,
    write_statistic,
    write_summary,
    write_table,
)
from paneltools.var.bands import Bands, Paths
from paneltools.var.dynamics import Request
from paneltools.var.groups import ResponseGroups
from paneltools.var.responses import COLUMNS, Responses


def write_record(result: Any) -> dict[str, Any]:
    for kind, (classes, write, _) in _KINDS.items():
        if isinstance(result, classes):
            return privacy.without_rows({"kind": kind, **write(result)})
    raise PanelError(
        "save takes one fit, bootstrap, split, rolling fit, panel test, weak_iv result or set of responses, and "
        f"then the path, not a {type(result).__name__}. Save several fits one to a file, and write a table with "
        "its own methods, such as to_latex(path)."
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


def _write_responses(responses: Responses) -> dict[str, Any]:
    request, bands, first_stage = responses._request, responses._bands, responses.first_stage
    return {
        "measure": "share" if request.shares else "cumulative" if request.cumulative else "response",
        "paths": write_frame(responses.to_frame()),
        "description": responses._clauses(),
        "subject": responses._subject,
        "bands": {
            "method": bands.method,
            "level": float(bands.level),
            "draws": int(responses.ndraws),
            "explosive": int(responses.nexplosive),
            "notes": [responses._band_note(explosive) for explosive in (False, True)],
        },
        "first_stage": None if first_stage is None else write_statistic(first_stage),
        "warnings": list(responses.warnings),
        "table": write_table(responses.summary()),
    }


def _read_responses(record: Any) -> SavedResponses:
    frame, measure, bands = read_frame(record["paths"], COLUMNS), record["measure"], record["bands"]
    require(measure in ("response", "cumulative", "share"), "the responses' measure is unknown")
    kinds = {tuple(map(type, label)) for label in frame.index} if frame.index.nlevels == 3 else set()
    require(kinds == {(str, str, int)}, "the responses' rows are not (impulse, response, horizon)")
    impulses, responses, horizons = (tuple(frame.index.unique(level)) for level in range(3))
    require(len(frame) == len(impulses) * len(responses) * len(horizons), "a path is missing")
    first = int(measure == "share")
    in_order = itertools.product(impulses, responses, range(first, first + len(horizons)))
    require(list(frame.index) == list(in_order), "the paths are out of order")
    values = frame[COLUMNS].to_numpy().reshape(len(impulses), len(responses), -1, len(COLUMNS)).T
    description, stage = tuple(read_list(read_text, record["description"])), record["first_stage"]
    require(description, "the responses' description is missing")
    short_note, note = read_list(read_text, bands["notes"])
    return SavedResponses._from_fields(
        impulses=impulses,
        responses=responses,
        ndraws=read_count(bands["draws"]),
        nexplosive=read_count(bands["explosive"]),
        warnings=tuple(read_list(read_text, record["warnings"])),
        first_stage=None if stage is None else of_type(HypothesisTest, read_statistic(stage)),
        _values=values,
        _request=Request(
            horizon=int(horizons[-1]), cumulative=measure == "cumulative", shares=measure == "share"
        ),
        _bands=Bands(bands["method"], level=read_number(bands["level"])),
        _paths=Paths(values[0], band=values[2:]),
        _subject=read_text(record["subject"]),
        _table=read_table(record["table"]),
        _description=description,
        _band_notes=(short_note, note),
    )


def _write_response_groups(result: ResponseGroups) -> dict[str, Any]:
    groups = write_pairs(_write_responses, {group: result[group] for group in result})
    return {"groups": groups, "prefix": result._prefix, "summary": write_summary(result.summary())}


def _read_response_groups(record: Any) -> SavedResponseGroups:
    groups = read_pairs(_read_responses, record["groups"], read_label)
    require(groups, "there is no group")
    return SavedResponseGroups._from_fields(
        _groups=groups, _prefix=read_text(record["prefix"]), _summary=read_summary(record["summary"])
    )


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


def _write_sets(sets: WeakIvSets) -> dict[str, Any]:
    return {
        "term": sets.term,
        "estimate": write_numbers(sets.estimate),
        "level": float(sets.level),
        "df": int(sets.df),
        "tests": write_frame(sets.table),
        "intervals": {test: write_numbers(pieces) for test, pieces in sets.intervals.items()},
        "wald": write_numbers(sets._wald),
        "notes": list(sets._notes),
        "warnings": list(sets.warnings),
    }


def _read_sets(record: Any) -> WeakIvSets:
    def interval(ends: Any) -> tuple[float, float]:
        lower, upper = read_numbers(ends, 2).tolist()
        return lower, upper

    table = read_frame(record["tests"], ["s", "s_pvalue", "k", "k_pvalue"])
    require(len(table) and table.index.dtype == float, "the grid is not of numbers")
    return WeakIvSets(
        term=read_text(record["term"]),
        estimate=read_number(record["estimate"]),
        level=read_number(record["level"]),
        table=table,
        df=read_count(record["df"]),
        warnings=tuple(read_list(read_text, record["warnings"])),
        _sets={test: read_list(interval, record["intervals"][test]) for test in ("s", "k")},
        _wald=interval(record["wald"]),
        _notes=tuple(read_list(read_text, record["notes"])),
    )


# Each kind's classes, writer and reader.
_KINDS: dict[str, tuple[Any, Callable[[Any], dict[str, Any]], Callable[[Any], Any]]] = {
    "fit": (Result, write_fit, read_fit),
    "split": (SplitResult, _write_split, _read_split),
    "windows": (RollingResult, _write_windows, _read_windows),
    "responses": (Responses, _write_responses, _read_responses),
    "response_groups": (ResponseGroups, _write_response_groups, _read_response_groups),
    "test": (DiagnosticResult, _write_test, _read_test),
    "weak_iv": (WeakIvSets, _write_sets, _read_sets),
}
