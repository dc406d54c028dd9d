"""The fits of rolling windows, and the paths of their estimates."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, display_names, listing, unknown
from paneltools.core.result import flat_names
from paneltools.report import plots
from paneltools.report.numbers import format_frame
from paneltools.report.tables import Summary, Table
from paneltools.resample.groups import group_name
from paneltools.resample.stacked import Stacked

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OVERLAID_GROUPS = 4  # more get a panel each
MAX_PANELS = 60


def _as_typed(label: Any) -> Any:
    """A period or a date as the text that finds it, also in a tuple."""
    if isinstance(label, tuple):
        return tuple(map(_as_typed, label))
    if isinstance(label, pd.Period | pd.Timestamp):
        return str(label).removesuffix(" 00:00:00")
    return label.item() if isinstance(label, np.generic) else label


def window_names(keys: Iterable[Any]) -> str:
    """The first few windows, for a message."""
    return listing(map(_as_typed, keys), 3)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RollingResult(Stacked):
    """A fit for each window: ``result[1995]`` is one, or with groups ``result["food", 1995]``.

    A centre that is a period or a date may be given as text, such as "1995Q1".

    In `resids`, and a production function's other values by row, a row takes the window centred on its period,
    or at the two ends the nearest one.

    Attributes
    ----------
    fits : dict
        The result of each window that could be fitted.
    params, std_errors : DataFrame
        A row a window, a column an estimate; NaN for a window without a fit. The dummies of `time_effects` are
        left out.
    dropped : Series
        The rows that take their values from no fit, by cause. Each fit counts its own.
    """

    by: Any
    window: int
    _keys: pd.Index  # of every window, fitted or not
    _short: tuple[Any, ...] = ()  # the fitted windows that have no row in some of their periods

    def __getitem__(self, window: Any) -> Any:
        if isinstance(window, Hashable) and window in self.fits:
            return self.fits[window]
        typed = _as_typed(window)
        for key, fit in self.fits.items():
            if _as_typed(key) == typed:
                return fit
        if typed in map(_as_typed, self._keys):
            raise PanelError(f"The window {typed!r} could not be fitted. See `warnings` for the cause.")
        first, last = _as_typed(self._keys[0]), _as_typed(self._keys[-1])
        raise PanelError(f"There is no window {typed!r}. They run from {first!r} to {last!r}.")

    @property
    def params(self) -> pd.DataFrame:
        return self._by_window([fit._estimates()[0] for fit in self.fits.values()])

    @property
    def std_errors(self) -> pd.DataFrame:
        estimates = (fit._estimates() for fit in self.fits.values())
        return self._by_window([pd.Series(np.sqrt(np.diag(cov)), params.index) for params, cov in estimates])

    def _by_window(self, values: list[pd.Series]) -> pd.DataFrame:
        """A Series from each fit as its row, without the nuisance terms."""
        fits = self.fits
        shown = [own.drop(fit._nuisance()) for own, fit in zip(values, fits.values(), strict=True)]
        frame = pd.concat(shown, axis=1, sort=False).T.set_axis(self._keys.get_indexer(list(fits)))
        return frame.reindex(range(len(self._keys))).set_axis(self._keys)

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """Every window's `tidy()`, under its group and centre."""
        return pd.concat({key: fit.tidy(level) for key, fit in self.fits.items()}, names=self._keys.names)

    def summary(self) -> Summary:
        """The estimates of each window, each followed by its standard error if there are any."""
        frames = {"estimate": self.params, "se": self.std_errors}
        cells = frames["estimate"].set_axis(flat_names(frames["estimate"].columns), axis=1)
        if frames["se"].notna().any(axis=None):
            cells = pd.DataFrame(
                {
                    (name, heading): frames[column].iloc[:, at]
                    for at, name in enumerate(cells.columns)
                    for column, heading in (("estimate", "Estimate"), ("se", "Std. error"))
                }
            )
        cells = format_frame(cells.set_axis(pd.Index(map(_as_typed, self._keys)).set_names(self._keys.names)))
        fits = self.fits
        counts = [f"{fits[key].nobs:,}" if key in fits else "" for key in self._keys]
        heading = ("", "Observations") if cells.columns.nlevels > 1 else "Observations"
        cells.insert(cells.shape[1], heading, counts, allow_duplicates=True)
        notes = [f"Rows in no fitted window: {count:,} ({cause})." for cause, count in self.dropped.items()]
        if self._short:
            notes.append(f"Windows with data in only some of their periods: {window_names(self._short)}.")
        return Summary(
            title=f"{self._first._title()}, in rolling windows",
            facts={
                "Periods in a window": str(self.window),
                "Fitted": f"{len(self):,} of {len(self._keys):,}",
            },
            tables=[Table(cells)],
            notes=[*notes, *(f"Warning: {doubt}" for doubt in self.warnings)],
        )

    def plot(
        self,
        terms: str | Sequence[Any] | None = None,
        level: float = 0.95,
        *,
        labels: Mapping[Any, str] | None = None,
        figsize: plots.Size = None,
        ax: plots.AxesGrid = None,
        sharey: bool | str = False,
    ) -> "Figure":
        """The paths of `terms` (by default all), with pointwise intervals. `labels` may rename groups too.

        Each term has a panel, in which up to four groups are overlaid. More groups get a panel each instead.
        """
        tables, name = [fit.tidy(level) for fit in self.fits.values()], display_names(labels)
        frames = {
            part: self._by_window([own[part] for own in tables]) for part in ("estimate", "lower", "upper")
        }
        columns = frames["estimate"].columns
        names = flat_names(columns)
        asked = names if terms is None else [terms] if isinstance(terms, str | tuple) else list(terms)
        chosen = flat_names(pd.Index(asked, tupleize_cols=False))
        for term in chosen or [str(terms)]:
            if term not in names:
                raise unknown("estimate", term, names)
        times = self._keys.get_level_values(-1)
        times = times[: times.nunique()]
        groups = [None] if self.by is None else list(self._keys.droplevel(-1)[:: len(times)])
        points = times if pd.api.types.is_numeric_dtype(times) else pd.RangeIndex(len(times))

        def path(number: int, term: str) -> pd.DataFrame:
            rows = slice(number * len(times), (number + 1) * len(times))
            own = {column: frame.iloc[rows, names.index(term)].to_numpy() for column, frame in frames.items()}
            return pd.DataFrame(own, points)

        titles = list(enumerate(name(group, group_name(group)) for group in groups))
        if len(groups) <= OVERLAID_GROUPS:
            panels = [(name(term), {title: path(at, term) for at, title in titles}) for term in chosen]
        else:
            panels = [(title, {name(term): path(at, term) for term in chosen}) for at, title in titles]
        if len(panels) > MAX_PANELS:
            raise PanelError(
                f"That makes {len(panels):,} panels, and the limit is {MAX_PANELS}. Plot `params`."
            )
        figure, axes, width = plots.panel_grid(len(panels), ax=ax, figsize=figsize, sharey=sharey)
        for at, (own, (title, paths)) in enumerate(zip(axes, panels, strict=True)):
            handles = plots.draw_estimates(own, paths, zero_line=False)
            is_lowest = at >= len(axes) - width
            plots.label_axes(own, title=title, x=name(self._keys.names[-1]) if is_lowest else None)
            if points is not times:
                ticks = points[:: 1 + len(points) // 4]
                own.set_xticks(ticks, times[ticks].astype(str))
        if self.by is not None:
            plots.add_legend(figure, handles)
        note = f"Each point is the centre of a window of {self.window} periods."
        if frames["lower"].notna().any(axis=None):
            note += f" Bands are {100 * level:g}% pointwise intervals."
        plots.add_note(axes[(len(axes) - 1) // width * width], note)
        return figure
