"""The look that every figure shares, and estimates drawn with their bands."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError
from paneltools.report.escape import escape_plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Size: TypeAlias = tuple[float, float] | None  # in inches
AxesGrid: TypeAlias = "Axes | Sequence[Axes] | np.ndarray | None"

# The colours of matplotlib's style. Each has its own dash and marker, so that a grey print tells them apart.
COLORS = tuple(f"C{number}" for number in range(10))
DASHES = ("-", "--", "-.", ":")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
HATCHES = ("", "////", "....", "\\\\\\\\", "xxxx")


def line_style(number: int) -> dict[str, Any]:
    """The colour and dash of a figure's `number`th series."""
    from matplotlib.colors import to_hex

    return {"color": to_hex(f"C{number}"), "linestyle": DASHES[number % len(DASHES)], "linewidth": 1.5}


def new_figure(
    rows: int = 1,
    columns: int = 1,
    *,
    ax: AxesGrid = None,
    figsize: Size = None,
    size: Size = None,
    sharex: bool | str = False,
    sharey: bool | str = False,
) -> tuple["Figure", np.ndarray]:
    """A figure and its (row, column) array of axes: the user's `ax`, or new ones.

    `ax`, `figsize` and `sharey` are the user's arguments, and are checked here. `size` is the plot's default.
    """
    import matplotlib.pyplot as plt

    from paneltools.report.figure import OwnFigure

    if not (isinstance(sharey, bool | str) and sharey in (True, False, "row", "col")):
        raise PanelError(f"sharey={sharey!r} is not an option. Choose from True, False, 'row', 'col'.")
    if ax is not None:
        axes = _given_axes(ax, figsize, rows, columns)
        _share_y(axes, sharey)
        return axes[0, 0].figure, axes
    if figsize is not None:
        size = _checked_size(figsize)
    elif size is None:
        size = (5.6, 3.7) if rows == columns == 1 else (0.5 + 2.7 * columns, 0.7 + 2.1 * rows)
    options: dict[str, Any] = {"sharex": sharex, "sharey": sharey, "FigureClass": OwnFigure}
    figure, axes = plt.subplots(rows, columns, figsize=size, squeeze=False, layout="constrained", **options)
    for one in axes.flat:
        one.spines[["top", "right"]].set_visible(False)
        one.tick_params(labelsize="small")
    return figure, axes


def _checked_size(figsize: Any) -> tuple[float, float]:
    try:
        width, height = map(float, figsize)
    except (TypeError, ValueError):
        width = height = np.nan
    if isinstance(figsize, str) or not (0 < width <= 200 and 0 < height <= 200):
        raise PanelError(f"figsize is a width and a height in inches, such as (6, 4), not {figsize!r}.")
    return width, height


def _given_axes(ax: Any, figsize: Size, rows: int, columns: int) -> np.ndarray:
    from matplotlib.axes import Axes

    if figsize is not None:
        raise PanelError(
            "figsize sizes a new figure, but ax belongs to one that exists. Give one of the two."
        )
    axes = np.array(ax, dtype=object)
    is_turned = axes.ndim == 2 and min(rows, columns) > 1 and axes.shape != (rows, columns)
    if axes.size != rows * columns or is_turned or not all(isinstance(one, Axes) for one in axes.flat):
        raise PanelError(
            f"This plot needs {rows} by {columns} matplotlib axes as ax, such as the second value of "
            f"plt.subplots({rows}, {columns})."
        )
    return axes.reshape(rows, columns)


def _share_y(axes: np.ndarray, sharey: bool | str) -> None:
    groups: dict[bool | str, Any] = {True: [axes.ravel()], False: [], "row": axes, "col": axes.T}
    for first, *others in groups[sharey]:
        for other in others:
            if len(other.get_shared_y_axes().get_siblings(other)) == 1:
                other.sharey(first)


def panel_grid(
    count: int, *, ax: AxesGrid = None, figsize: Size = None, sharey: bool | str = False
) -> tuple["Figure", list["Axes"], int]:
    """A figure of `count` panels in rows of up to three (four make a square); the panels; the row's length.

    The user's `ax` may have any shape, and more axes than panels.
    """
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    if ax is not None and np.size(given := np.array(ax, dtype=object)) >= count:
        rows, columns = given.shape if given.ndim == 2 else (1, given.size)
    figure, axes = new_figure(rows, columns, ax=ax, figsize=figsize, sharey=sharey)
    if ax is None:
        for spare in axes.flat[count:]:
            spare.remove()
    return figure, list(axes.flat[:count]), columns


def single_axes(ax: "Axes | None", figsize: Size = None, *, size: Size = None) -> tuple["Figure", "Axes"]:
    """The user's axes and their figure, or new ones of the user's `figsize` or else of the plot's `size`."""
    figure, axes = new_figure(ax=ax, figsize=figsize, size=size)
    return figure, axes[0, 0]


def label_axes(ax: "Axes", *, title: object = None, x: object = None, y: object = None) -> None:
    """Set the texts that are given, as typed."""
    for setter, text in ((ax.set_title, title), (ax.set_xlabel, x), (ax.set_ylabel, y)):
        if text is not None:
            setter(escape_plot(text), fontsize="medium")


def add_legend(where: "Figure | Axes", handles: Mapping[Any, Any]) -> None:
    """A legend of {label: artist}: above a figure, or inside axes. In a user's figure it stays in the axes."""
    from paneltools.report.figure import OwnFigure

    labels = [escape_plot(label) for label in handles]
    place: dict[str, Any] = {}
    if isinstance(where, OwnFigure):
        place = {"loc": "outside upper center", "ncols": min(len(labels), 4)}
    elif handles and not hasattr(where, "plot"):
        where = getattr(next(iter(handles.values())), "axes", None) or where
    # Older matplotlib hides a label that starts with an underscore, so the texts are set afterwards.
    legend = where.legend(
        handles=list(handles.values()), labels=["."] * len(labels), frameon=False, fontsize="small", **place
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)


def add_note(ax: "Axes", text: str) -> None:
    """Say what the bands are and how large the impulse, under the figure. `ax` is the lower left panel.

    In a user's figure the note stands under that panel.
    """
    from paneltools.report.figure import OwnFigure

    if not text:
        return
    figure, style = ax.figure, {"fontsize": "x-small", "color": "0.3", "ha": "left"}
    inches = (figure if isinstance(figure, OwnFigure) else ax).bbox.width / figure.dpi
    text = "\n".join(map(escape_plot, textwrap.wrap(text, max(int(17 * inches), 30))))
    if isinstance(figure, OwnFigure):
        figure.supxlabel(text, x=0.01, **style)
    else:
        corner: Any = ("axes fraction", ax.xaxis.label)
        ax.annotate(text, (0, 0), (0, -4), xycoords=corner, textcoords="offset points", va="top", **style)  # type: ignore[arg-type]


def draw_estimates(
    ax: "Axes", paths: Mapping[Any, pd.DataFrame], *, bars: bool = False, zero_line: bool = True
) -> dict[Any, Any]:
    """Draw each frame's `estimate` along its index, with `lower` to `upper` shaded, or as `bars`.

    Returns {label: artist} for `add_legend`. An empty frame keeps its place in the order of colours.
    """
    from matplotlib.ticker import MaxNLocator

    if zero_line:
        ax.axhline(0, color="0.35", linewidth=0.7, zorder=1)
    handles = {}
    for number, (label, path) in enumerate(paths.items()):
        if path.empty:
            continue
        style, points = line_style(number), path.index.to_numpy(dtype=float)
        has_band = "lower" in path and path["lower"].notna().any()
        if bars:
            points = points + (number - (len(paths) - 1) / 2) * min(0.16, 0.7 / len(paths))
            style |= {"linestyle": "", "marker": MARKERS[number % len(MARKERS)], "markersize": 4}
            if has_band:
                ax.vlines(points, path["lower"], path["upper"], color=style["color"], linewidth=1.1)
        elif has_band:
            # Where bands overlap, each is edged with its line's dash.
            edge = {"edgecolor": (style["color"], 0.7), "linestyle": style["linestyle"]}
            edge["linewidth"] = 0.6 if len(paths) > 1 else 0
            ax.fill_between(points, path["lower"], path["upper"], facecolor=(style["color"], 0.16), **edge)
        if len(points) == 1:
            style.setdefault("marker", "o")
        (handles[label],) = ax.plot(points, path["estimate"].to_numpy(), **style)
        if path.index.dtype.kind == "i":
            ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    if not bars:
        ax.margins(x=0)
    return handles


def draw_stacked(ax: "Axes", points: Any, parts: pd.DataFrame, width: float) -> list[Any]:
    """Stack the columns of `parts` as bars at `points`, up from zero or down. Returns an artist for each."""
    above, below = np.zeros((2, len(parts)))
    handles = []
    for number, heights in enumerate(parts.fillna(0).to_numpy(dtype=float).T):
        style = {"color": line_style(number)["color"], "hatch": HATCHES[number % len(HATCHES)]}
        bottom = np.where(heights < 0, below, above)
        handles.append(ax.bar(points, heights, width, bottom, edgecolor="white", linewidth=0, **style)[0])
        above, below = above + np.maximum(heights, 0), below + np.minimum(heights, 0)
    ax.axhline(0, color="0.35", linewidth=0.7)
    ax.use_sticky_edges = False
    return handles
