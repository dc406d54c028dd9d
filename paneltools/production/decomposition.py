"""The change in a size-weighted mean, split among surviving, entering and exiting firms."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, check_choice, check_integer, display_names, listing, warn
from paneltools.core.keys import Entity
from paneltools.core.panel import Panel
from paneltools.core.scope import Scope
from paneltools.production.levels import check_level_not_log, read, size_doubts
from paneltools.report import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def decompose(
    data: pd.DataFrame,
    value: str | pd.Series,
    size: str | pd.Series,
    *,
    method: str = "melitz_polanec",
    span: int = 1,
    entity: Entity = None,
    time: str | None = None,
) -> pd.DataFrame:
    """Split the change in P = sum of s x, where x is `value` and s a firm's share of its period's `size`.

    Survivors are in both periods, entrants only in the later and exiters only in the earlier, so a gap is an
    exit and then an entry. `plot_decomposition` draws the result.

    Parameters
    ----------
    data : DataFrame
        The panel.
    value, size : str or Series
        A column, a term such as ``"np.exp(l)"``, or a Series on the data's index such as ``fit.tfp``. The size is
        in levels. A row without a value or a positive size counts as absent, with a warning.
    method : {"melitz_polanec", "fhk", "griliches_regev"}
        The first has the change in the survivors' plain `mean` and in their `covariance` of share and value, and
        measures `entry` and `exit` against survivors. "fhk" has `within`, `between`, `cross`, `entry` and `exit`,
        against the earlier period's P. The last uses both periods' means, and needs no `cross`.
    span : int
        The periods between the two that are compared.
    entity, time : str, optional
        The columns, if the index does not give them.

    Returns
    -------
    DataFrame
        A row for each later period. The last column, `total`, is the change in P and the sum of the others.

    References
    ----------
    Melitz and Polanec (2015), RAND Journal of Economics 46, 362-375. Foster, Haltiwanger and Krizan (2001), in
    New Developments in Productivity Analysis. Griliches and Regev (1995), Journal of Econometrics 65, 175-203.

    Examples
    --------
    >>> data = pt.datasets.production_panel(firms=300, design="exit")
    >>> pt.decompose(data, "omega", size="np.exp(y)").columns.tolist()
    ['mean', 'covariance', 'entry', 'exit', 'total']
    """
    check_choice("method", method, list(METHODS))
    check_integer("span", span, 1, 10**9)
    panel = Panel(data, entity, time)
    panel.require("decompose")
    scope = Scope.of_caller([text for text in (value, size) if isinstance(text, str) and text not in panel])
    x, sizes = read("value", value, panel, scope), read("size", size, panel, scope)
    check_level_not_log("size", sizes)
    present = ~np.isnan(x) & (sizes > 0)
    calendar, periods = panel.calendar, panel.codes(str(panel.time))[0]
    earlier = pd.Index(calendar.numbers).get_indexer(calendar.numbers - span)
    if not (later := np.flatnonzero(earlier >= 0)).size:
        raise PanelError(f"No two periods lie {span} apart: {calendar.describe()}. Give another span.")
    doubts = [*panel.learned.doubts, *size_doubts(sizes)]
    if not present.any():
        raise PanelError(
            "No row has both a value and a positive size. Check that they are on the data's index."
        )
    if not present.all():
        doubts.append(
            f"{np.sum(~present):,} rows have no value or no positive size. They count as absent, which adds to "
            "exit and entry."
        )

    rows = np.flatnonzero(present)
    rows = rows[np.argsort(periods[rows], kind="stable")]
    by_period = np.split(rows, np.searchsorted(periods[rows], np.arange(1, len(earlier))))
    parts = []
    for at in later:
        before, after = (
            Firms(panel.entity_codes[own], x[own], sizes[own])
            for own in (by_period[earlier[at]], by_period[at])
        )
        parts.append(_parts(METHODS[method], before, after))
    frame = pd.DataFrame(parts, calendar.labels[later].rename(panel.time), [*COLUMNS[method], "total"])
    if len(undefined := frame.index[frame.isna().any(axis=1)]):
        doubts.append(
            f"The parts are undefined in {listing(undefined)}: no firm is present in both periods. Check the "
            "firms' names and the missing values."
        )
    warn(*doubts)
    return frame


class Firms:
    """One period's firms: their values `x`, shares `s` and weighted mean `level`."""

    def __init__(self, entities: np.ndarray, x: np.ndarray, sizes: np.ndarray) -> None:
        self.entities, self.x, self.s = entities, x, sizes / sizes.sum()
        self.level = self.s @ x

    def excess(self, others_than: np.ndarray, reference: float) -> float:
        """The sum of s (x - reference), over the firms that are not at these positions."""
        return float(np.delete(self.s * (self.x - reference), others_than).sum())


def _parts(method: Any, before: Firms, after: Firms) -> list[float]:
    _, was, stays = np.intersect1d(before.entities, after.entities, assume_unique=True, return_indices=True)
    total = after.level - before.level if len(before.x) and len(after.x) else np.nan
    if np.isnan(total) or (method is _melitz_polanec and not len(was)):
        return [np.nan] * (5 if method is _fhk else 4) + [total]
    survivors = before.s[was], before.x[was], after.s[stays], after.x[stays]
    parts, for_exit, for_entry = method(*survivors, before.level, after.level)
    return [*parts, after.excess(stays, for_entry), 0.0 - before.excess(was, for_exit), total]


# From the survivors' shares s and values x and the weighted means p, in the periods 0 and 1: the survivors'
# parts, and what exiters and entrants are measured against.
Split = tuple[list[float], float, float]


def _melitz_polanec(
    s0: np.ndarray, x0: np.ndarray, s1: np.ndarray, x1: np.ndarray, p0: float, p1: float
) -> Split:
    mean, before, after = x1.mean() - x0.mean(), s0 @ x0 / s0.sum(), s1 @ x1 / s1.sum()
    return [mean, after - before - mean], before, after


def _fhk(s0: np.ndarray, x0: np.ndarray, s1: np.ndarray, x1: np.ndarray, p0: float, p1: float) -> Split:
    return [s0 @ (x1 - x0), (s1 - s0) @ (x0 - p0), (s1 - s0) @ (x1 - x0)], p0, p0


def _griliches_regev(
    s0: np.ndarray, x0: np.ndarray, s1: np.ndarray, x1: np.ndarray, p0: float, p1: float
) -> Split:
    middle = (p0 + p1) / 2
    return [(s0 + s1) @ (x1 - x0) / 2, (s1 - s0) @ ((x0 + x1) / 2 - middle)], middle, middle


METHODS = {"melitz_polanec": _melitz_polanec, "fhk": _fhk, "griliches_regev": _griliches_regev}
COLUMNS = {
    "melitz_polanec": ["mean", "covariance", "entry", "exit"],
    "fhk": ["within", "between", "cross", "entry", "exit"],
    "griliches_regev": ["within", "between", "entry", "exit"],
}


def plot_decomposition(
    parts: pd.DataFrame,
    *,
    labels: Mapping[Any, str] | None = None,
    figsize: plots.Size = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """The result of `decompose` as stacked bars, with `total` as a line.

    With ``span=1``, ``parts.cumsum()`` shows the change since the first period. `labels` renames the columns
    and the time; its key "change" names the vertical axis.

    Examples
    --------
    >>> data = pt.datasets.production_panel(firms=300, design="exit")
    >>> figure = pt.plot_decomposition(pt.decompose(data, "omega", size="np.exp(y)").cumsum())
    """
    if not (isinstance(parts, pd.DataFrame) and "total" in parts and len(parts)):
        raise PanelError(
            "plot_decomposition takes the frame that pt.decompose returns, with its column total."
        )
    name, points, shown = display_names(labels), np.arange(len(parts)), parts.drop(columns="total")
    figure, ax = plots.single_axes(ax, figsize)
    bars = plots.draw_stacked(ax, points, shown, 0.7)
    handles = {name(column, str(column).capitalize()): bar for column, bar in zip(shown, bars, strict=True)}
    (handles[name("total", "Total")],) = ax.plot(
        points, parts["total"].to_numpy(), "ko-", markersize=4, lw=1.2
    )
    ticks = points[:: 1 + len(points) // 9]
    ax.set_xticks(ticks, parts.index[ticks].astype(str))
    time = None if parts.index.name is None else name(parts.index.name)
    plots.label_axes(ax, x=time, y=name("change", "Change in the weighted mean"))
    plots.add_legend(figure, handles)
    return figure
