"""Make simulated and resampled panels look like the data: its keys, its rows and its missing values."""

import hashlib
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from paneltools.core.columns import runs
from paneltools.core.errors import PanelError
from paneltools.core.keys import Entity, entity_name, with_step
from paneltools.core.panel import Panel


@dataclass(frozen=True)
class Layout:
    """The names of the entity and time, and which of them are in the index and which are columns."""

    entity: Any
    time: Any
    in_index: tuple[Any, ...]
    in_columns: tuple[Any, ...]

    @classmethod
    def of(cls, panel: Panel) -> Self:
        keys = [name for name in (panel.entity, panel.time) if name is not None]
        columns = tuple(name for name in keys if name in panel.data.columns)
        levels = [name for name in panel.names[panel.data.shape[1] :] if name in keys]
        return cls(panel.entity, panel.time, tuple(levels), columns)

    @classmethod
    def named(cls, entity: Entity, time: str | None) -> Self:
        """Without data: an index of both names, or else whatever the model simulates."""
        if entity is None or time is None:
            return cls(None, None, (), ())
        return cls(entity_name(entity), time, (entity_name(entity), time), ())

    def index(self, entities: Any, times: Any) -> pd.Index | None:
        levels = [entities if name == self.entity else times for name in self.in_index]
        if len(levels) == 2:
            return pd.MultiIndex.from_arrays(levels, names=self.in_index)
        return pd.Index(levels[0], name=self.in_index[0]) if levels else None

    def dress(self, values: pd.DataFrame, entities: Any, times: Any, index: Any = None) -> pd.DataFrame:
        """`values` with these keys (row,) where the data has its own. `index` saves building that again."""
        frame = values.copy(deep=False)
        for name in self.in_index:
            if name in frame.columns and name not in self.in_columns:
                del frame[name]  # pandas refuses to group by a name that is both a level and a column
        index = self.index(entities, times) if index is None else index
        frame.index = pd.RangeIndex(len(frame)) if index is None else index
        for name in self.in_columns:
            frame[name] = entities if name == self.entity else times
        return frame

    def keys(self, panel: Panel) -> tuple[Any, Any]:
        """Each row's entity and time, where the panel has them."""
        entities, times = (
            None if name is None else panel.column(name).array for name in (panel.entity, panel.time)
        )
        return entities, times

    def read(self, frame: Any) -> Panel:
        """A simulated frame, whose keys have the data's names or are the two levels of its index."""
        if not isinstance(frame, pd.DataFrame):
            raise PanelError(f"The model must simulate a DataFrame, not a {type(frame).__name__}.")
        if frame.empty:
            raise PanelError("The simulated panel has no rows.")
        wanted = [name for name in (self.entity, self.time) if name is not None]
        if all(name in frame.columns or name in frame.index.names for name in wanted):
            return Panel(frame, self.entity, self.time)
        if frame.index.nlevels == 2:
            return Panel(frame)
        if {"firm", "year"} <= set(frame.columns):
            return Panel(frame, "firm", "year")
        raise PanelError(
            f"The simulated panel has no {' and '.join(map(repr, wanted))}. Give it those columns, or an "
            "(entity, time) index."
        )

    def renamed(self, panel: Panel) -> pd.DataFrame:
        """A panel's own rows, with their keys named and placed as the data's are."""
        if (self.entity is None and self.time is None) or Layout.of(panel) == self:
            return panel.data
        frame = self.dress(panel.data, *self.keys(panel))
        if self.time is None and panel.time is not None:
            frame[panel.time] = panel.column(panel.time).array  # the data may have it as a plain column
        return with_step(frame, self.time or panel.time, panel.step)


def in_order(panel: Panel) -> Panel:
    """The panel sorted by entity and time, so that no moment or draw depends on the order of the rows."""
    keys = [panel.codes(name)[0] for name in (panel.time, panel.entity) if name is not None]
    if not keys:
        return panel
    order = np.lexsort(keys)
    # A bootstrap draw has its keys in columns. Moment functions look for them where the data has them.
    frame = Layout.of(panel.whole[0]).renamed(panel) if panel.whole and panel.is_draw else panel.data
    frame = frame.iloc[order]
    if frame.index.nlevels == 2:
        frame = frame.rename_axis(
            panel.names[-2:]
        )  # unnamed levels take the names that formulas know them by
    ordered = Panel(frame, panel.entity, panel.time)
    ordered.inside = panel.inside[order]
    return ordered


def span(panel: Panel) -> int:
    """The periods from the first to the last, with any that no entity has."""
    numbers = panel.calendar.numbers
    return int(numbers[-1] - numbers[0] + 1)


def first_calendar_year(panel: Panel) -> int | None:
    """The first period, if the periods are years of the calendar and not a count."""
    calendar = panel.calendar
    if calendar.step > 1:
        return None
    if calendar.frequency is None:
        return int(calendar.numbers[0]) if 1500 <= calendar.numbers[0] <= 2500 else None
    return calendar.label(calendar.numbers[0]).year if calendar.frequency[0] in "YA" else None


class Pattern:
    """Which rows and cells the data has, to be cut from a balanced simulated panel."""

    def __init__(self, data: Panel) -> None:
        self.layout, self._step = Layout.of(data), data.step
        self.span, self.nentities = span(data), len(data.entities)
        self.first_year = first_calendar_year(data)
        self._first = self.first_year or int(data.calendar.numbers[0])
        self._entities, self._offsets = data.entity_codes, data.periods - data.periods.min()
        self._keys = self.layout.keys(data)
        self._index = self.layout.index(*self._keys)
        blanks = data.data.loc[:, ~data.data.columns.duplicated()].isna()
        self._blanks = {name: mask.to_numpy() for name, mask in blanks.items() if mask.any()}

    def digest(self) -> str:
        """A fingerprint of the rows."""
        return hashlib.sha256(np.stack([self._entities, self._offsets]).astype("<i8").tobytes()).hexdigest()

    def lead(self, simulated: Panel) -> int | None:
        """How many simulated periods come before the data's first; None if the pattern cannot be imposed."""
        periods = span(simulated)
        if simulated.nrows != len(simulated.entities) * periods:
            return None  # its rows are the model's own outcome
        if periods == self.span:
            return 0
        lead = self._first - (first_calendar_year(simulated) or int(simulated.calendar.numbers[0]))
        return lead if 0 <= lead <= periods - self.span else None

    def impose(self, simulated: Panel, lead: int) -> pd.DataFrame:
        """The simulated values on the data's rows, under the data's labels."""
        firms, periods = len(simulated.entities), span(simulated)
        row_at = np.empty((firms, periods), dtype=np.int64)
        row_at[simulated.entity_codes, simulated.periods - simulated.periods.min()] = np.arange(
            simulated.nrows
        )
        if firms == self.nentities:
            like, entities, keys, index = (
                np.arange(len(self._entities)),
                self._entities,
                self._keys,
                self._index,
            )
        else:
            like, entities = self._spread_over(firms)
            keys, index = (entities, self._keys[1].take(like)), None
        rows = row_at[entities, lead + self._offsets[like]]
        is_whole = np.array_equal(rows, np.arange(simulated.nrows))
        frame = self.layout.dress(simulated.data if is_whole else simulated.data.take(rows), *keys, index)
        for name, mask in self._blanks.items():
            # Where the model leaves values of its own missing, that is an outcome too.
            if name in frame.columns and not frame[name].hasnans:
                frame[name] = frame[name].mask(mask[like])
        return with_step(frame, self.layout.time, self._step)

    def _spread_over(self, firms: int) -> tuple[np.ndarray, np.ndarray]:
        """For another number of firms, which copy evenly spaced entities: each row's data row, and its firm."""
        counts = np.bincount(self._entities)
        copied = np.arange(firms) * self.nentities // firms
        return runs(counts, copied), np.repeat(np.arange(firms), counts[copied])
