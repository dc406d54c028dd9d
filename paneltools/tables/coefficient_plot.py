"""`coefplot`: the rows of a table of fits, drawn."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from paneltools.core.errors import PanelError, check_level, display_names
from paneltools.core.result import Result
from paneltools.report import plots
from paneltools.report.escape import escape_plot
from paneltools.report.labels import labelled
from paneltools.tables.fits import named_results, read_fit
from paneltools.tables.terms import estimate_rows, shown_terms

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def coefplot(
    fits: Any,
    keep: str | Sequence[str] | None = None,
    labels: Mapping[str, str] | None = None,
    level: float = 0.95,
    *,
    drop: str | Sequence[str] | None = None,
    figsize: plots.Size = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Estimates and their intervals, a row a term, with several fits side by side.

    Parameters
    ----------
    fits : list, dict, split or one result
        As in `table`. A dict's keys name the fits in the legend, and each equation of a system is a series.
    keep, drop, labels
        As in `table`. The intercept shows only if `keep` names it, or it is the only term.
    level : float
        The coverage of the intervals.
    figsize, ax
        The size of a new figure in inches, or the axes to draw in.

    Examples
    --------
    >>> data = pt.datasets.investment_panel(firms=300)
    >>> fits = {"Pooled": pt.feols("ik ~ ds + cfk", data), "Within": pt.feols("ik ~ ds + cfk | firm", data)}
    >>> figure = pt.coefplot(fits, labels={"ds": "Sales growth"})
    >>> [label.get_text() for label in figure.axes[0].get_yticklabels()]
    ['Sales growth', 'cfk']
    """
    if isinstance(keep, Result):
        raise PanelError("coefplot takes its fits as one list, as in pt.coefplot([first, second]).")
    check_level(level)
    display_names(labels)
    labels, results = labels or {}, named_results(fits)
    names, equations = [], []
    for name, result in results.items():
        own = read_fit(result, level).equations
        for equation in own:
            parts = [*([name] if len(results) > 1 else []), *(equation.heading if len(own) > 1 else [])]
            names.append(": ".join(labelled(part, labels) for part in parts))
            equations.append(equation)
    if len(set(names)) < len(names):
        raise PanelError("Two fits have the same label, so the legend cannot tell them apart. Change one.")
    terms = shown_terms(equations, keep, drop, None)
    if keep is None and len(terms) > 1:
        terms = [term for term in terms if term != "Intercept"]
    if not (rows := estimate_rows(equations, terms, labels)):
        raise PanelError("No term is left to plot. Check keep= and drop=.")

    height = min(1.5 + len(rows) * (0.22 + 0.11 * len(names)), 30)
    figure, ax = plots.single_axes(ax, figsize, size=(5.6, height))
    ax.axvline(0, color="0.35", linewidth=0.7, zorder=1)
    handles = {}
    for number, name in enumerate(names):
        shift = (number - (len(names) - 1) / 2) * min(0.2, 0.7 / len(names))
        found = [(at, row[number]) for at, (_, row) in enumerate(rows) if row[number] is not None]
        if not found:
            continue
        places, estimates, lower, upper = np.array(
            [(at + shift, one.estimate, one.lower, one.upper) for at, one in found]
        ).T
        color, marker = plots.line_style(number)["color"], plots.MARKERS[number % len(plots.MARKERS)]
        ax.hlines(places, lower, upper, color=color, linewidth=1.2)
        (handles[name],) = ax.plot(
            estimates, places, color=color, marker=marker, markersize=4.5, linestyle=""
        )
    ax.set_yticks(range(len(rows)), [escape_plot(label) for label, _ in rows], fontsize="medium")
    ax.set_ylim(len(rows) - 0.5, -0.5)
    plots.label_axes(ax, x=f"Estimate and {100 * level:g}% confidence interval")
    if len(names) > 1:
        plots.add_legend(figure, handles)
    return figure
