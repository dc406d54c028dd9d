"""`summarize` and `correlations`: the tables of a paper's data."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.columns import is_numeric
from paneltools.core.design import variable
from paneltools.core.errors import (
    PanelError,
    as_names,
    check_flags,
    check_integer,
    display_names,
    unknown,
    warn,
)
from paneltools.core.formula import parse_list, term_name
from paneltools.core.keys import Entity
from paneltools.core.labels import ordered_index
from paneltools.core.panel import Panel
from paneltools.core.scope import Scope
from paneltools.regression import feols
from paneltools.report.labels import labelled, marked
from paneltools.report.notes import finding
from paneltools.report.numbers import format_number, row_format
from paneltools.report.tables import Table
from paneltools.tables.frames import labelled_axis

MAX_GROUPS, MAX_CORRELATED = 100, 1000
_STATISTICS: dict[str, Callable[[np.ndarray], Any]] = {
    "count": len,
    "mean": np.mean,
    "sd": lambda values: np.std(values, ddof=1) if len(values) > 1 else np.nan,
    "min": np.min,
    "median": np.median,
    "max": np.max,
}
_HEADINGS = {"count": "N", "sd": "SD", "se": "SE"}


def summarize(
    data: pd.DataFrame,
    columns: str | Sequence[str] | None = None,
    by: str | None = None,
    stats: str | Sequence[str] = ("count", "mean", "sd", "min", "median", "max"),
    labels: Mapping[Any, str] | None = None,
    *,
    decimals: int = 3,
    title: str = "",
    notes: str | Sequence[str] | None = None,
    entity: Entity = None,
    time: str | None = None,
) -> Table:
    """Summary statistics, a row a variable. Missing values are left out variable by variable.

    Parameters
    ----------
    data : DataFrame
        The panel.
    columns : str or list of str, optional
        Names or formula terms, as a list or joined by "+". By default, the numeric columns but the keys.
    by : str, optional
        A column of groups. With two, the table adds the second's mean less the first's, in sorted order, and
        its error from `feols` on a dummy: clustered by entity, or robust if the data has none.
    stats : list of str
        Of "count", "mean", "sd" (which divides by n - 1), "min", "median", "max", and percentiles such as
        "p25". These follow Stata's rule, which is NumPy's ``averaged_inverted_cdf``.
    labels : dict, optional
        Display names of variables, groups and statistics.
    decimals, title, notes
        As in `table`.
    entity, time : str, optional
        The columns, if they are not the data's index.

    Returns
    -------
    Table
        Its `frame` has the numbers, unrounded. With `by`, the columns are (group, statistic).

    Examples
    --------
    >>> data = pt.datasets.investment_panel(firms=300, by_rating=True)
    >>> pt.summarize(data, "ik + D(cfk)", by="rating", stats=["mean"]).frame.columns.tolist()[1:]
    [('good', 'mean'), ('difference', 'estimate'), ('difference', 'se')]
    """
    check_integer("decimals", decimals, 0, 15)
    display_names(labels)
    panel, functions = Panel(data, entity, time), _functions(stats)
    variables = _variables(panel, columns, by)
    remarks: list[str] = []
    if by is None:
        frame = _described(variables, functions, slice(None))
    else:
        frame, remarks = _by_group(panel, variables, functions, by, labels or {})
    statistics = frame.columns.get_level_values(-1)
    rows = []
    for row in frame.to_numpy(dtype=float):
        sizes = np.abs(row[statistics != "count"])
        shown = row_format([*row[statistics.isin(["sd", "se"])], np.nanmax([0, *sizes])], decimals)
        rows.append([_cell(value, name, shown) for value, name in zip(row, statistics, strict=True)])
    headings = {name: _HEADINGS.get(name, name.capitalize()) for name in [*statistics, "difference"]}
    header = labelled_axis(
        frame.columns.set_names([None] * frame.columns.nlevels), headings | dict(labels or {})
    )
    cells = pd.DataFrame(rows, labelled_axis(frame.index, labels or {}), header, object)
    return Table(cells, marked(title), remarks if notes is None else as_names("notes", notes), frame=frame)


def _cell(value: float, statistic: str, shown: Callable[[float], str]) -> str:
    if statistic == "count":
        return format_number(int(value))
    return f"({shown(value)})" if statistic == "se" and not np.isnan(value) else shown(value)


def _functions(stats: str | Sequence[str]) -> dict[str, Callable[[np.ndarray], Any]]:
    functions = {}
    for name in as_names("stats", stats):
        if re.fullmatch(r"p\d+(\.\d+)?", name) and float(name[1:]) <= 100:
            functions[name] = partial(_percentile, float(name[1:]))
        elif name not in _STATISTICS:
            raise unknown("statistic", name, [*_STATISTICS, "p25", "p75"])
    if not stats:
        raise PanelError('stats needs at least one statistic, such as "mean".')
    return {name: (_STATISTICS | functions)[name] for name in as_names("stats", stats)}


def _percentile(percent: float, values: np.ndarray) -> float:
    """The mean of the two values around a whole rank, or else the one above.

    NumPy's rank for the 7th percentile of 100 values is 7.000000000000001, which is not whole.
    """
    rank = round(len(values) * percent / 100, 7)
    around = np.clip([int(np.ceil(rank)) - 1, int(rank)], 0, len(values) - 1)
    return float(np.partition(values, around)[around].mean())


def _variables(
    panel: Panel, columns: str | Sequence[str] | None, by: str | None = None
) -> dict[Any, np.ndarray]:
    """Each variable on every row, by name."""
    variables: dict[Any, np.ndarray] = {}
    if columns is None:
        names = [name for name in panel.data.columns if name not in (panel.entity, panel.time, by)]
        variables = {name: panel.numbers(name) for name in names if is_numeric(panel.column(name))}
    texts = as_names("columns", columns)
    scope = Scope.of_caller(texts)
    for text in texts:
        if text in panel:  # also a name with spaces or signs
            variables[text] = panel.numbers(text)
            continue
        for term in parse_list("columns", [text]):
            variables[term_name(term)] = np.prod([variable(factor, panel, scope) for factor in term], axis=0)
    if not variables:
        raise PanelError("There is no numeric column to describe. Name some with columns=.")
    return variables


def _described(
    variables: dict[Any, np.ndarray],
    functions: dict[str, Callable[[np.ndarray], Any]],
    rows: np.ndarray | slice,
) -> pd.DataFrame:
    described = []
    for values in (values[rows] for values in variables.values()):
        known = values[~np.isnan(values)]
        described.append([one(known) if len(known) or one is len else np.nan for one in functions.values()])
    return pd.DataFrame(described, list(variables), list(functions))


def _by_group(
    panel: Panel,
    variables: dict[Any, np.ndarray],
    functions: dict[str, Callable[[np.ndarray], Any]],
    by: str,
    labels: Mapping[Any, str],
) -> tuple[pd.DataFrame, list[str]]:
    codes, groups = panel.codes(by)
    if not 1 <= len(groups) <= MAX_GROUPS:
        raise PanelError(
            f"{by!r} has {len(groups):,} distinct values, and a table takes 1 to {MAX_GROUPS} groups. "
            "Use another column, or cut this one with pd.qcut."
        )
    parts = [
        (group, _described(variables, functions, codes == code)) for code, group in enumerate(groups.tolist())
    ]
    name = labelled(by, labels)
    remarks = [f"Groups by {name}."]
    if missing := np.count_nonzero(codes < 0):
        remarks.append(f"Rows left out because {name} is missing: {missing:,}.")
    if len(groups) == 2:
        differences, doubts = _differences(panel, variables, codes)
        first, second = (labelled(group, labels) for group, _ in parts)
        parts.append(("difference", differences))
        errors = "robust" if panel.entity is None else f"clustered by {labelled(panel.entity, labels)}"
        remarks.append(f"The difference in means is {second} less {first}; its standard error is {errors}.")
        remarks += map(finding, doubts)
    frame = pd.concat([part for _, part in parts], axis=1)
    frame.columns = ordered_index(((group, one) for group, part in parts for one in part), [by, "statistic"])
    return frame, [" ".join(remarks)]


def _differences(
    panel: Panel, variables: dict[Any, np.ndarray], codes: np.ndarray
) -> tuple[pd.DataFrame, list[str]]:
    """The second group's means less the first's, with their errors; and the regressions' doubts."""
    data = pd.DataFrame({"_second": np.where(codes < 0, np.nan, codes)})
    spec = feols("_values ~ _second", cov="robust")
    if panel.entity is not None:
        data[panel.entity] = panel.entity_codes
        spec = feols("_values ~ _second", entity=panel.entity)
    rows, doubts = [], []
    for name, values in variables.items():
        first, second = (values[(codes == code) & ~np.isnan(values)] for code in (0, 1))
        row = [second.mean() - first.mean() if len(first) and len(second) else np.nan, np.nan]
        if not np.isnan(row[0]) and (np.ptp(first) or np.ptp(second)):
            try:
                fit = spec._run(spec._panel(data.assign(_values=values)))
            except PanelError as error:
                doubts.append(f"The difference in {name} has no standard error. {error}")
            else:
                row[1] = fit.std_errors["_second"]
                doubts += [doubt.replace("_second", "the second group") for doubt in fit.warnings]
        rows.append(row)
    doubts = list(dict.fromkeys(doubts))
    warn(*doubts)
    return pd.DataFrame(rows, list(variables), ["estimate", "se"]), doubts


def correlations(
    data: pd.DataFrame,
    columns: str | Sequence[str] | None = None,
    within: bool = False,
    labels: Mapping[Any, str] | None = None,
    *,
    decimals: int = 3,
    title: str = "",
    notes: str | Sequence[str] | None = None,
    entity: Entity = None,
    time: str | None = None,
) -> Table:
    """Pearson's correlations, each over the rows that have both variables. The table shows the lower triangle.

    With `within`, each entity's mean is first taken out of each variable. The other arguments are those of
    `summarize`, and `frame` has the whole matrix.

    Examples
    --------
    >>> data = pt.datasets.investment_panel(firms=300)
    >>> pt.correlations(data, "ik + cfk + L(ds)", within=True).frame.index.tolist()
    ['ik', 'cfk', 'L1.ds']
    """
    check_integer("decimals", decimals, 0, 15)
    check_flags(within=within)
    display_names(labels)
    panel = Panel(data, entity, time)
    variables = pd.DataFrame(_variables(panel, columns))
    if variables.shape[1] > MAX_CORRELATED:
        raise PanelError(f"correlations takes up to {MAX_CORRELATED:,} variables. Name fewer with columns=.")
    remarks = []
    if within:
        panel.require("within=True", time=False)
        # Less a value of its own first, what is constant within entities is exactly zero, and not rounding.
        variables -= variables.groupby(panel.entity_codes).transform("first")
        variables -= variables.groupby(panel.entity_codes).transform("mean")
        remarks.append(f"Correlations within {labelled(panel.entity, labels or {})}.")
    frame, known = variables.corr(), variables.notna().to_numpy(dtype=float)
    counts = known.T @ known
    fewest, most = int(counts.min()), int(counts.max())
    remarks.append(
        f"{most:,} observations." if fewest == most else f"{fewest:,} to {most:,} observations a pair."
    )
    texts = frame.where(np.tri(len(frame), dtype=bool)).map(format_number, decimals=decimals).to_numpy()
    numbers = [f"({number})" for number in range(1, len(frame) + 1)]
    names = [f"{number} {labelled(name, labels or {})}" for number, name in zip(numbers, frame, strict=True)]
    shown = [" ".join(remarks)] if notes is None else as_names("notes", notes)
    return Table(pd.DataFrame(texts, names, numbers, object), marked(title), shown, frame=frame)
