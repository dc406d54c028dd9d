"""`table`: the cells, foot and notes of a comparison of fits."""

from collections.abc import Mapping, Sequence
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
from paneltools.report.numbers import format_number
from paneltools.report.tables import Table
from paneltools.tables.fits import Equation, Fit, named_results, read_fit
from paneltools.tables.terms import labelled, matching, merged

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
    results : list, dict, split or one result
        Fits of paneltools, statsmodels or linearmodels. A dict's keys head the columns, and a system has a
        column for each equation.
    labels : dict, optional
        Display names of terms, dependent variables, headings and statistics. A variable's label also names
        its lags, differences and interactions.
    keep, drop, order : list of str, optional
        The terms to show (in that order), to leave out, and to put first. ``*`` matches any text. Automatic
        period dummies show only if `keep` names them.
    stars : bool or list of float
        True is ``(0.1, 0.05, 0.01)``: the p-values below which an estimate gets one more star.
    decimals : int
        An estimate whose standard error would round to zero gets more.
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
        Repeat the fits' doubts under the table.

    Returns
    -------
    Table
        It prints as text, and has ``to_latex()``, ``to_html()``, ``to_markdown()`` and ``cells``.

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
    fits = {name: read_fit(result, level) for name, result in named_results(results).items()}
    equations = [equation for fit in fits.values() for equation in fit.equations]

    body: list[Row] = []
    for label, estimates in _estimate_rows(equations, _terms(equations, keep, drop, order), labels):
        cells = [_estimate_cells(estimate, decimals, below, thresholds) for estimate in estimates]
        tops, unders = map(list, zip(*cells, strict=True))
        body += [(label, tops), ("", unders)] if any(unders) else [(label, tops)]
    foot = _extra_rows(rows or {}, fits, decimals) + _foot(fits, statistics, tests, decimals, labels)
    remarks = (
        _automatic_notes(fits, below, level, thresholds, tests) if notes is None else as_names("notes", notes)
    )
    doubts = [f"Warning, {name}: {doubt}" for name, fit in fits.items() for doubt in fit.doubts if warnings]
    frame = pd.DataFrame(
        [row for _, row in body + foot], [label for label, _ in body + foot], _headings(fits, labels)
    )
    return Table(frame, str(title), [*remarks, *doubts], [len(body)] * bool(foot), centered=True)


def _thresholds(stars: Any) -> list[float]:
    if stars is None or isinstance(stars, bool):
        return [0.1, 0.05, 0.01] if stars else []
    thresholds = [stars] if np.ndim(stars) == 0 else list(stars)
    for threshold in thresholds:
        check_between("Each of stars", threshold, 0, 1)
    return sorted(set(thresholds), reverse=True)


def _headings(fits: dict[str, Fit], labels: Mapping[str, str]) -> pd.Index:
    pairs = [
        (str(labels.get(name, name)), ": ".join(labelled(part, labels) for part in equation.heading))
        for name, fit in fits.items()
        for equation in fit.equations
    ]
    headings = pd.MultiIndex.from_tuples(pairs)
    return headings if any(lower for _, lower in pairs) else headings.get_level_values(0)


def _terms(equations: list[Equation], keep: Any, drop: Any, order: Any) -> list[str]:
    terms = merged((list(equation.estimates.index) for equation in equations), last=["Intercept"])
    if keep is None:
        visible = {
            term for equation in equations for term in equation.estimates.index if term not in equation.hidden
        }
        shown = [term for term in terms if term in visible]
    else:
        shown = matching(as_names("keep", keep), terms, "term")
    dropped = set(matching(as_names("drop", drop), terms, "term"))
    first = [term for term in matching(as_names("order", order), terms, "term") if term in shown]
    return [term for term in dict.fromkeys(first + shown) if term not in dropped]


def _estimate_rows(
    equations: list[Equation], terms: list[str], labels: Mapping[str, str]
) -> list[tuple[str, list[Any]]]:
    """Each row's label and estimates. Terms with one label share a row, if no column has both."""
    by_term = [dict(zip(own.estimates.index, own.estimates.itertuples(), strict=True)) for own in equations]
    rows: list[tuple[str, list[Any]]] = []
    for term in terms:
        label, estimates = labelled(term, labels), [column.get(term) for column in by_term]
        for other, taken in rows:
            if other == label and not any(old and new for old, new in zip(taken, estimates, strict=True)):
                taken[:] = [old or new for old, new in zip(taken, estimates, strict=True)]
                break
        else:
            rows.append((label, estimates))
    return rows


def _estimate_cells(row: Any, decimals: int, below: str | None, thresholds: list[float]) -> tuple[str, str]:
    if row is None:
        return "", ""
    scale = row.se if row.se > 0 else abs(row.estimate)
    if 0 < scale < 0.5 * 10.0**-decimals:  # 0.000*** (0.000) would tell the reader nothing
        decimals = 1 - int(np.floor(np.log10(scale)))

    def shown(value: float) -> str:
        return (
            f"{value:.2e}"
            if decimals > 8 and 0 < abs(value) < 1e-3
            else format_number(value, min(decimals, 15))
        )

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
        return str(labels.get(name, name))
    groups = name.removesuffix(EFFECTS).split("^")
    return " × ".join(str(labels.get(group, group)) for group in groups) + EFFECTS


def _extra_rows(rows: Mapping[str, Sequence[Any]], fits: dict[str, Fit], decimals: int) -> list[Row]:
    spans = [len(fit.equations) for fit in fits.values()]
    extra = []
    for label, values in rows.items():
        if np.ndim(values) != 1 or len(values) not in (len(spans), sum(spans)):
            raise PanelError(
                f"rows[{label!r}] must be a list with a value for each of the {len(spans)} fits."
            )
        cells = [format_number(value, decimals) for value in values]
        extra.append((str(label), cells if len(cells) == sum(spans) else np.repeat(cells, spans).tolist()))
    return extra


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
