"""The shape of a panel, and how its variables vary between and within entities."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from paneltools.core.columns import as_floats, is_numeric
from paneltools.core.errors import as_names, check_size, display_names, warn
from paneltools.core.frozen import Reported
from paneltools.core.keys import Entity
from paneltools.core.panel import Panel
from paneltools.report import plots
from paneltools.report.numbers import format_number
from paneltools.report.tables import Summary, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PATTERNS_SHOWN, _PERIODS_SHOWN, _BANDS_DRAWN = 8, 60, 600


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PanelDescription(Reported):
    """What `describe_panel` finds. It prints as its summary.

    Attributes
    ----------
    nobs, nentities, nperiods : int
        The rows, the entities, and the periods in which there is a row.
    is_balanced : bool
        Whether every entity has a row in each of those periods.
    gaps : DataFrame
        A row for each break in an entity's run: the periods it comes `after` and `before`, and its `length`.
    patterns : DataFrame
        A row for each pattern of participation ("1" present, "." absent, a character for each of those
        periods), commonest first: `entities` and their `share`.
    coverage : DataFrame
        A row a period: the `entities` present, the `entries` (first rows) and the `exits` (last rows).
    variation : DataFrame
        A row a variable: `count`, `entities`, `mean`, `min`, `max`, and the standard deviations `overall`,
        `between` and `within`.
    """

    nobs: int
    nentities: int
    nperiods: int
    is_balanced: bool
    gaps: pd.DataFrame
    patterns: pd.DataFrame
    coverage: pd.DataFrame
    variation: pd.DataFrame
    warnings: tuple[str, ...]
    _entity: str
    _time: str
    _lengths: np.ndarray  # each entity's rows

    def summary(self) -> Summary:
        """The description as tables. It has `to_latex()`, `to_html()` and `to_markdown()`."""
        periods, gaps, lengths = self.coverage.index, self.gaps, self._lengths
        filled = self.nobs / (self.nentities * self.nperiods)
        breaks = (
            f"{len(gaps):,} in {gaps.index.nunique():,} entities; {gaps['length'].sum():,} periods missing"
        )
        middle = f"median {np.median(lengths):g}, mean {lengths.mean():.1f}"
        facts = {
            "Observations": format_number(self.nobs),
            "Entities": f"{self.nentities:,} ({self._entity})",
            "Periods": f"{self.nperiods:,} ({self._time}, {_shown(periods[0])} to {_shown(periods[-1])})",
            "Periods per entity": f"min {lengths.min()}, {middle}, max {lengths.max()}",
            "Balanced": "yes"
            if self.is_balanced
            else f"no ({np.floor(1000 * filled) / 10:g}% of cells have a row)",
            "Gaps": breaks if len(gaps) else "none",
        }
        tables = [self._pattern_table()] if not self.is_balanced and self.nperiods <= _PERIODS_SHOWN else []
        tables += [self._variation_table()] if len(self.variation) else []
        return Summary("Panel", facts, tables, [f"Warning: {doubt}" for doubt in self.warnings])

    def _variation_table(self) -> Table:
        """Each variable has the decimals that show three digits of its standard deviation."""
        variation, rows = self.variation, []
        for row in variation.itertuples():
            decimals = max(2 - int(np.floor(np.log10(row.overall))), 0) if row.overall > 0 else 2
            values = (row.mean, row.overall, row.between, row.within, row.min, row.max)
            rows.append(
                [
                    format_number(row.count),
                    *(format_number(value, decimals if decimals < 8 else None) for value in values),
                ]
            )
        spreads = [("Standard deviation", part) for part in ("Overall", "Between", "Within")]
        columns = pd.MultiIndex.from_tuples([("", "Count"), ("", "Mean"), *spreads, ("", "Min"), ("", "Max")])
        return Table(pd.DataFrame(rows, variation.index, columns), title="Variation")

    def _pattern_table(self) -> Table:
        shown = self.patterns
        if len(shown) > _PATTERNS_SHOWN + 1:
            rest = shown.iloc[_PATTERNS_SHOWN:]
            others = rest.agg(["sum"]).set_axis([f"{len(rest):,} others"])
            shown = pd.concat([shown.iloc[:_PATTERNS_SHOWN], others])
        cells = pd.DataFrame(
            {"Entities": shown["entities"].map(format_number), "Share": shown["share"].map("{:.1%}".format)}
        )
        return Table(cells.rename_axis(None), title="Patterns (1 is present)")

    def plot(
        self, *, labels: Mapping[str, str] | None = None, figsize: plots.Size = None, ax: "Axes | None" = None
    ) -> "Figure":
        """The coverage: a band for each entity, dark where it has a row, sorted by its first and last period."""
        from matplotlib.colors import LinearSegmentedColormap
        from matplotlib.ticker import FuncFormatter, MaxNLocator

        figure, ax = plots.single_axes(ax, figsize)
        shown = display_names(labels)
        colors = LinearSegmentedColormap.from_list("coverage", ["0.94", plots.COLORS[0]])
        extent = (-0.5, self.nperiods - 0.5, self.nentities, 0)
        ax.imshow(
            self._bands(), colors, aspect="auto", interpolation="nearest", vmin=0, vmax=1, extent=extent
        )
        names = dict(enumerate(map(_shown, self.coverage.index)))
        ax.xaxis.set_major_locator(MaxNLocator(70 // (len(names[0]) + 2), integer=True, min_n_ticks=1))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda at, _: names.get(round(at), "")))
        ax.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        ax.yaxis.set_major_formatter("{x:,.0f}")
        plots.label_axes(
            ax,
            title="Coverage (dark: observed)",
            x=shown(self._time),
            y=f"{shown(self._entity)}, by first and last period",
        )
        return figure

    def _bands(self) -> np.ndarray:
        """(band, period): the share present among the entities of each band, at most `_BANDS_DRAWN` of them."""
        counts = self.patterns["entities"]
        texts = sorted(counts.index, key=lambda text: (text.find("1"), -text.rfind("1"), text))
        present = np.frombuffer("".join(texts).encode(), np.uint8).reshape(len(texts), -1) == ord("1")
        pattern_of = np.repeat(np.arange(len(texts)), counts[texts])
        return np.array(
            [
                present[band].mean(axis=0)
                for band in np.array_split(pattern_of, min(self.nentities, _BANDS_DRAWN))
            ]
        )


def _shown(period: Any) -> str:
    return str(period).split("/")[0]  # a week is named by its first day


def describe_panel(
    data: pd.DataFrame,
    columns: str | Sequence[str] | None = None,
    *,
    entity: Entity = None,
    time: str | None = None,
) -> PanelDescription:
    """Count a panel's entities, periods and gaps, and split each variable's variation, as Stata's xtsum does.

    The between standard deviation is that of the entities' means, each counted once. The within one is that
    of x(i,t) - mean(i) over all rows. Both divide by their count less one.

    Parameters
    ----------
    data : DataFrame
        The panel, in any row order.
    columns : str or list of str, optional
        The variables. The default is every column of numbers or booleans.
    entity, time : str, optional
        The columns, if the index does not give them.

    Returns
    -------
    PanelDescription
        It prints as a summary, and `plot()` draws the coverage.

    Examples
    --------
    >>> data = pd.DataFrame({"firm": [1, 1, 2, 2], "year": [1, 2, 1, 3], "x": [1.0, 3.0, 6.0, 6.0]})
    >>> shape = pt.describe_panel(data, entity="firm", time="year")
    >>> shape.is_balanced, len(shape.gaps), list(shape.patterns.index)
    (False, 1, ['11.', '1.1'])
    """
    panel = Panel(data, entity, time)
    panel.require("describe_panel")
    numbers, time_codes = panel.calendar.numbers, panel.codes(str(panel.time))[0]
    labels = pd.Index([panel.calendar.label(number) for number in numbers], name=panel.time)
    order = np.argsort(panel.entity_codes * len(numbers) + time_codes, kind="stable")
    entities, times = panel.entity_codes[order], time_codes[order]
    lengths = np.bincount(entities)
    ends = np.cumsum(lengths)
    counted = {"entities": times, "entries": times[ends - lengths], "exits": times[ends - 1]}

    steps = np.diff(numbers[times])
    before = np.flatnonzero((steps > 1) & (np.diff(entities) == 0))
    gaps = {"after": labels[times[before]], "before": labels[times[before + 1]], "length": steps[before] - 1}
    doubts = []
    if len(numbers) > 1 and np.diff(numbers).min() > 1:
        doubts.append(f"No period follows another, so every lag is missing: {panel.calendar.describe()}.")
    variation = _variation(panel, columns, doubts)
    warn(*doubts)
    return PanelDescription(
        nobs=panel.nrows,
        nentities=len(lengths),
        nperiods=len(numbers),
        is_balanced=panel.nrows == len(lengths) * len(numbers),
        gaps=pd.DataFrame(gaps, panel.entities[entities[before]].rename(panel.entity)),
        patterns=_patterns(entities, times, len(numbers)),
        coverage=pd.DataFrame(
            {name: np.bincount(at, minlength=len(numbers)) for name, at in counted.items()}, labels
        ),
        variation=variation,
        warnings=tuple(doubts),
        _entity=str(panel.entity),
        _time=str(panel.time),
        _lengths=lengths,
    )


def _patterns(entities: np.ndarray, times: np.ndarray, nperiods: int) -> pd.DataFrame:
    nentities = int(entities[-1]) + 1
    check_size(
        nentities * nperiods / 2, "The patterns of participation", "Use a coarser time, such as months."
    )
    marks = np.full((nentities, nperiods), ord("."), dtype=np.uint8)
    marks[entities, times] = ord("1")
    texts, counts = np.unique(marks.view(f"S{nperiods}"), return_counts=True)
    order = np.argsort(counts, kind="stable")[::-1]
    index = pd.Index([text.decode() for text in texts[order]], name="pattern")
    return pd.DataFrame({"entities": counts[order], "share": counts[order] / nentities}, index)


def _variation(panel: Panel, columns: str | Sequence[str] | None, doubts: list[str]) -> pd.DataFrame:
    names = as_names("columns", columns)
    if columns is None:
        names = tuple(
            name
            for name, values in panel.data.items()
            if name not in (panel.entity, panel.time) and (is_numeric(values) or values.dtype.kind == "b")
        )
    rows = []
    for name in names:
        values = as_floats(panel.column(name), name)
        if infinite := int(np.isinf(values).sum()):
            doubts.append(
                f"{name!r} is infinite in {infinite:,} of the rows, which its statistics leave out."
            )
        known = np.isfinite(values)
        values, entities = values[known], panel.entity_codes[known]
        counts = np.bincount(entities)
        means = np.bincount(entities, values) / np.maximum(counts, 1)
        spreads = [_sd(values), _sd(means[counts > 0]), _sd(values - means[entities])]
        # The rounding of a mean must not pass for variation in a variable that is constant within entities.
        spreads[2] *= not spreads[2] < 1e-14 * np.abs(values).max(initial=0)
        mean, low, high = (values.mean(), values.min(), values.max()) if len(values) else [np.nan] * 3
        rows.append([len(values), np.count_nonzero(counts), mean, *spreads, low, high])
    return pd.DataFrame(
        rows, list(names), ["count", "entities", "mean", "overall", "between", "within", "min", "max"]
    )


def _sd(values: np.ndarray) -> float:
    return float(values.std(ddof=1)) if len(values) > 1 else np.nan
