"""`table`: the cells, foot and notes of a comparison of fits."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.errors import (
    PanelError,
    as_names,
    check_between,
    check_choice,
    check_flags,
    check_integer,
    check_level,
    display_names,
)
from paneltools.core.inference import HypothesisTest
from paneltools.core.maketables import EFFECTS
from paneltools.report.labels import labelled, marked
from paneltools.report.notes import finding
from paneltools.report.numbers import error_scales, format_number, row_format
from paneltools.report.tables import Table
from paneltools.tables.fits import Fit, named_results, read_fit
from paneltools.tables.frames import frame_table
from paneltools.tables.terms import estimate_rows, matching, shown_terms

Row = tuple[str, list[str]]
_BELOW = {"se": "Standard errors", "stat": "t or z statistics", "pvalue": "p-values"}


def table(
    results: Any,
    *,
    labels: Mapping[str, str] | None = None,
    keep: str | Sequence[str] | None = None,
    drop: str | Sequence[str] | None = None,
    order: str | Sequence[str] | None = None,
    stars: bool | Sequence[float] | None = True,
    decimals: int = 3,
    below: str | None = "se",
    level: float = 0.95,
    statistics: str | Sequence[str] | None = None,
    tests: str = "pvalue",
    rows: Mapping[str, Sequence[Any]] | None = None,
    title: str = "",
    notes: str | Sequence[str] | None = None,
    warnings: bool = True,
) -> Table:
    """Set fits side by side, with each estimator's own diagnostics in the foot.

    Parameters
    ----------
    results : list, dict, split or one result, or a DataFrame
        Fits of paneltools, statsmodels or linearmodels. A dict's keys head the columns, and a system has a
        column for each equation. A DataFrame or Series is shown as it is, and takes `labels`, `decimals`,
        `title` and `notes`.
    labels : dict, optional
        Display names of terms, dependent variables, headings and statistics. A variable's label also names
        its lags, differences and interactions.
    keep, drop, order : list of str, optional
        The terms to show (in that order), to leave out, and to put first. ``*`` matches any text. Automatic
        period dummies show only if `keep` names them.
    stars : bool or list of float
        True is ``(0.1, 0.05, 0.01)``: the p-values below which an estimate gets one more star.
    decimals : int
        A row in which a standard error would round to zero gets more.
    below : {"se", "stat", "pvalue", "interval", None}
        What stands under each estimate. `level` is the intervals'.
    statistics : list of str, optional
        The rows of the foot, as summaries name them; ``[]`` for none. The default is all.
    tests : {"pvalue", "stat"}
        Show a test by its p-value, or by its statistic with the p-value under it.
    rows : dict, optional
        More rows for the foot: {label: a value for each fit, or for each column}.
    title : str
        Shown above the table; the default caption of a LaTeX float.
    notes : str or list of str, optional
        These replace the automatic note on standard errors and stars.
    warnings : bool
        State the findings of the fits' warnings under the table, without their advice.

    Returns
    -------
    Table
        It prints as text, and goes to LaTeX, Word, Excel, CSV, HTML and Markdown.

    Examples
    --------
    >>> data = pt.datasets.investment_panel(firms=300)
    >>> fits = {"Within": pt.feols("ik ~ L(ik) + ds | firm", data), "GMM": pt.dpgmm("ik ~ L(ik) + ds", data)}
    >>> pt.table(fits, labels={"ik": "I/K"}, statistics=["Observations", "AR(2)"]).cells.index.tolist()
    ['I/K (t−1)', '', 'ds', '', 'Observations', 'AR(2) (p-value)']
    """
    check_integer("decimals", decimals, 0, 15)
    check_choice("below", below, [*_BELOW, "interval", None])
    check_choice("tests", tests, ["pvalue", "stat"])
    check_flags(warnings=warnings)
    check_level(level)
    display_names(labels)
    if not isinstance(rows, Mapping | None):
        raise PanelError(f"rows takes a dict, not a {type(rows).__name__}.")
    labels, thresholds = labels or {}, _thresholds(stars)
    if isinstance(results, pd.DataFrame | pd.Series):
        lists = {"keep": keep, "drop": drop, "order": order, "statistics": statistics, "rows": rows}
        given = {name: value is not None for name, value in lists.items()}
        given |= {"stars": stars is not True and bool(thresholds), "below": below not in ("se", None)}
        given |= {"level": level != 0.95, "tests": tests != "pvalue"}
        if names := [name for name in given if given[name]]:
            raise PanelError(f"{names[0]}= is for a table of fits. Arrange a DataFrame itself with pandas.")
        return frame_table(results, labels, decimals, title, notes)
    fits = {name: read_fit(result, level) for name, result in named_results(results).items()}
    equations = [equation for fit in fits.values() for equation in fit.equations]

    body: list[Row] = []
    for label, estimates in estimate_rows(equations, shown_terms(equations, keep, drop, order), labels):
        shown = row_format(error_scales(pd.DataFrame(list(filter(None, estimates)))), decimals)
        cells = [_estimate_cells(estimate, shown, below, thresholds) for estimate in estimates]
        tops, unders = map(list, zip(*cells, strict=True))
        body += [(label, tops), ("", unders)] if any(unders) else [(label, tops)]
    foot = _extra_rows(rows or {}, fits, decimals) + _foot(fits, statistics, tests, decimals, labels)
    remarks = (
        _automatic_notes(fits, below, level, thresholds, tests) if notes is None else as_names("notes", notes)
    )
    doubts = _findings(fits, labels) if warnings else []
    frame = pd.DataFrame(
        [row for _, row in body + foot], [label for label, _ in body + foot], _headings(fits, labels)
    )
    return Table(frame, marked(title), [*remarks, *doubts], [len(body)] if foot else [], centered=True)


def _thresholds(stars: Any) -> list[float]:
    if stars is None or isinstance(stars, bool):
        return [0.1, 0.05, 0.01] if stars else []
    thresholds = [stars] if np.ndim(stars) == 0 else list(stars)
    for threshold in thresholds:
        check_between("Each of stars", threshold, 0, 1)
    return sorted(set(thresholds), reverse=True)


def _headings(fits: dict[str, Fit], labels: Mapping[str, str]) -> pd.Index:
    pairs = [
        (marked(labels.get(name, name)), ": ".join(labelled(part, labels) for part in equation.heading))
        for name, fit in fits.items()
        for equation in fit.equations
    ]
    if list(fits) == ["(1)"] and "(1)" not in labels:
        return pd.Index([lower or "Estimate" for _, lower in pairs])
    headings = pd.MultiIndex.from_tuples(pairs)
    return headings if any(lower for _, lower in pairs) else headings.get_level_values(0)


def _estimate_cells(
    row: Any, shown: Callable[[float], str], below: str | None, thresholds: list[float]
) -> tuple[str, str]:
    if row is None:
        return "", ""
    top = shown(row.estimate) + "*" * sum(row.pvalue < threshold for threshold in thresholds)
    if below is None or np.isnan(row.se):
        return top, ""
    if below == "interval":
        return top, f"[{shown(row.lower)}, {shown(row.upper)}]"
    under = (
        shown(row.se) if below == "se" else format_number(getattr(row, below), 2 if below == "stat" else 3)
    )
    return top, under and f"({under})"


def _foot(
    fits: dict[str, Fit], chosen: Any, tests: str, decimals: int, labels: Mapping[str, str]
) -> list[Row]:
    columns = [equation.statistics for fit in fits.values() for equation in fit.equations]
    names = list(dict.fromkeys(name for column in columns for name in column))
    if chosen is None:
        names = [name for name in names if not any(name in fit.on_request for fit in fits.values())]
        names.sort(key=lambda name: (not name.endswith(EFFECTS), name != "Observations", name != "Entities"))
    else:
        names = matching(as_names("statistics", chosen), names, "statistic")
    rows: list[Row] = []
    for name in names:
        values, label = [column.get(name) for column in columns], _statistic_label(name, labels)
        if not any(isinstance(value, HypothesisTest) for value in values):
            rows.append((label, [format_number(value, decimals) for value in values]))
            continue
        pvalues = [format_number(getattr(value, "pvalue", None), 3) for value in values]
        if tests == "stat":
            rows.append((label, [format_number(getattr(value, "stat", None), 2) for value in values]))
            rows.append(("", [text and f"[{text}]" for text in pvalues]))
        elif any(pvalues) or chosen is not None:
            rows.append((label if name in labels else f"{name} (p-value)", pvalues))
    return rows


def _statistic_label(name: str, labels: Mapping[str, str]) -> str:
    if name in labels or not name.endswith(EFFECTS):
        return marked(labels.get(name, name))
    groups = name.removesuffix(EFFECTS).split("^")
    shown = [labels.get(group, labels.get(f'Q("{group}")', group)) for group in groups]
    return " × ".join(map(marked, shown)) + EFFECTS


def _extra_rows(rows: Mapping[str, Sequence[Any]], fits: dict[str, Fit], decimals: int) -> list[Row]:
    spans = [len(fit.equations) for fit in fits.values()]
    extra = []
    for label, values in rows.items():
        if np.ndim(values) != 1 or len(values) not in (len(spans), sum(spans)):
            raise PanelError(
                f"rows[{label!r}] must be a list with a value for each of the {len(spans)} fits."
            )
        cells = [
            marked(value) if isinstance(value, str) else format_number(value, decimals) for value in values
        ]
        extra.append((marked(label), cells if len(cells) == sum(spans) else np.repeat(cells, spans).tolist()))
    return extra


def _findings(fits: dict[str, Fit], labels: Mapping[str, str]) -> list[str]:
    """Each finding once, after the fits that share it."""
    found: dict[str, dict[str, None]] = {}
    for name, fit in fits.items():
        for doubt in fit.doubts:
            found.setdefault(finding(doubt), {})[marked(labels.get(name, name))] = None
    return [text if len(fits) == 1 else f"{', '.join(names)}: {text}" for text, names in found.items()]


def _automatic_notes(
    fits: dict[str, Fit], below: str | None, level: float, thresholds: list[float], tests: str
) -> list[str]:
    sentences = []
    if below is not None:
        interval = f"{100 * level:g}% confidence intervals in brackets."
        sentences.append(interval if below == "interval" else f"{_BELOW[below]} in parentheses.")
    kinds: dict[str, list[str]] = {}
    for name, fit in fits.items():
        kinds.setdefault(fit.errors, []).append(name)
    if any(kinds):
        parts = [kind + f" in {', '.join(names)}" * (len(kinds) > 1) for kind, names in kinds.items() if kind]
        opening = sentences.pop().rstrip(".") if below == "se" else "Standard errors"
        sentences.append(f"{opening}: {'; '.join(parts)}.")
    if tests == "stat":
        sentences.append("The tests' p-values are in brackets.")
    if thresholds:
        sentences.append(", ".join(f"{'*' * n} p < {p:g}" for n, p in enumerate(thresholds, 1)) + ".")
    return [" ".join(sentences)] if sentences else []
