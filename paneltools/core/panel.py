"""A DataFrame seen as a panel: its entities, its calendar, and look-ups of other periods' rows."""

from functools import cached_property
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from paneltools.core.calendar import Calendar, look_like_years, read_calendar
from paneltools.core.columns import (
    as_floats,
    crossed,
    drawn_groups,
    factorize,
    factorize_level,
    refuse_two_spellings,
    runs,
    straddles,
)
from paneltools.core.errors import PanelError, unknown, warn
from paneltools.core.keys import (
    Entity,
    as_frame,
    entity_name,
    entity_parts,
    joined_key,
    step_of,
    what_differs,
    with_step,
)
from paneltools.core.labels import draw_index
from paneltools.core.learned import Learned


class Panel:
    """The user's frame, unchanged and in its own row order. Every array here has one item a row.

    `entity` and `time` name columns or index levels; by default they are the two levels of the index.
    Either may be None, and is asked for only by what needs it. An entity of several columns becomes one more
    column, in a shallow copy of the frame.

    A panel serves one specification: it holds that model's subset, its evaluated expressions and what they learned.
    """

    def __init__(self, data: pd.DataFrame, entity: Entity = None, time: str | None = None) -> None:
        data = as_frame(data)
        if len(data) == 0:
            raise PanelError("The data has no rows. Check the filter that made it.")
        self.data = data
        self.nrows = len(data)
        self._levels = list(data.index.names)
        self.names_read: set[Any] = set()
        self._codes: dict[str, tuple[np.ndarray, pd.Index]] = {}
        self.time = time
        if isinstance(entity, list) or (isinstance(entity, tuple) and entity not in self):
            entity = self._join(entity_parts(entity))
        if len(self._levels) == 2:
            self._levels = [
                role if name is None else name
                for name, role in zip(self._levels, ("entity", "time"), strict=True)
            ]
            if entity is None and time is None:
                entity, time = self._levels
            elif entity is None and time in self._levels:
                entity = self._levels[1 - self._levels.index(time)]
            elif time is None and entity in self._levels:
                time = self._levels[1 - self._levels.index(entity)]
        for role, name in (("entity", entity), ("time", time)):
            if name is not None and not pd.api.types.is_hashable(name):
                raise PanelError(f"{role}= takes the name of one column, not a {type(name).__name__}.")
            if name is not None and name not in self:
                raise unknown(f"{role} column", name, self.names)
        if entity is not None and entity == time:
            raise PanelError(f"entity and time both name {entity!r}. They must be different columns.")
        self.entity = cast(str | None, entity)
        self.time = time
        self.step = step_of(data, time)
        self.inside = np.ones(self.nrows, dtype=bool)  # the rows of `subset=`
        self.learned = Learned()
        self.evaluated: dict[str, Any] = {}  # by expression
        self.whole: tuple[Panel, np.ndarray] | None = (
            None  # for a draw or a group: its panel, and its rows there
        )
        self.is_part = self.is_draw = False
        self.row_grids: dict[range, np.ndarray] = {}  # (period, entity), by the periods that each spans
        self._sources: dict[int, np.ndarray] = {}
        if entity is not None and time is not None:
            self._refuse_repeats()

    def _join(self, parts: tuple[str, ...]) -> str:
        """Make one column of those that make the entity, and name it."""
        name = str(entity_name(parts))
        if len(parts) == 1:
            return name
        if self.time in parts:
            raise PanelError(f"entity and time both name {self.time!r}. They must be different columns.")
        codes, labels = joined_key([self._complete_codes("entity", part) for part in parts])
        self.data = self.data.copy(deep=False)
        self.data.attrs = {**self.data.attrs, "entity": {name: list(parts)}}
        if name not in self:
            self.data[name] = pd.Categorical.from_codes(codes, labels)
        elif straddles(codes, own := self.codes(name)[0]) or straddles(own, codes):
            raise PanelError(f"The entity needs the name {name!r}, which another column has. Rename that.")
        return name

    def like(self, data: pd.DataFrame) -> Self:
        """Other rows, such as future ones, under this panel's entity, time and step."""
        parts = self.data.attrs.get("entity", {}).get(self.entity)
        data = with_step(as_frame(data), self.time, self.step)
        is_named = self.entity in (*data.columns, *data.index.names)
        return type(self)(data, self.entity if is_named or not parts else parts, self.time)

    def release(self) -> None:
        """Free the look-ups by row, once an estimator has laid out its own arrays. They are rebuilt on demand."""
        self._codes, self._sources, self.row_grids = {}, {}, {}
        for name in ("entity_codes", "periods"):
            vars(self).pop(name, None)

    # Columns

    @cached_property
    def data(self) -> pd.DataFrame:
        """The frame. A group that has given up its copy takes its rows from the whole again."""
        assert self.whole is not None
        return self.whole[0].data.take(self.whole[1])

    @property
    def names(self) -> list[Any]:
        """The columns and index levels."""
        return [*self.data.columns, *(name for name in self._levels if name is not None)]

    def __contains__(self, name: object) -> bool:
        return name in self.data.columns or (name is not None and name in self._levels)

    def _refuse_unknown(self, name: str) -> None:
        if not pd.api.types.is_hashable(name):
            raise PanelError(f"Give the name of a column of the data, not a {type(name).__name__}.")
        if name not in self and isinstance(name, str) and set(name) & set("<>="):
            raise PanelError(
                f"A column is needed here, not the condition {name!r}. Make it one, as in "
                f"data.assign(group=data.eval({name!r})), and give its name."
            )
        if name not in self:
            raise unknown("column", name, self.names)

    def column(self, name: str) -> pd.Series:
        """A column or index level as it is stored. Use it by position, and never write to it."""
        self._refuse_unknown(name)
        if name not in self.data.columns:
            return pd.Series(self.data.index.get_level_values(self._levels.index(name)), copy=False)
        self.names_read.add(name)
        values = self.data[name]
        if isinstance(values, pd.DataFrame):
            raise PanelError(f"The data has {values.shape[1]} columns named {name!r}. Rename or drop one.")
        refuse_two_spellings(values, name)
        return values

    def numbers(self, name: str) -> np.ndarray:
        """A column as floats, NaN where missing. Text and infinities are refused."""
        return self.finite(as_floats(self.column(name), name), name)

    def codes(self, name: str) -> tuple[np.ndarray, pd.Index]:
        """A column as group codes in sorted order (-1 where missing), and the groups' labels.

        "a^b" has a group for each pair that occurs, labelled by number.
        """
        if isinstance(name, str) and "^" in name and name not in self and name not in self._codes:
            first, _, second = (part.strip() for part in name.rpartition("^"))
            codes = crossed(self.codes(first)[0], self.codes(second)[0])
            self._codes[name] = codes, pd.RangeIndex(codes.max() + 1)
        if not (pd.api.types.is_hashable(name) and name in self._codes):
            self._refuse_unknown(name)
            index = self.data.index
            if isinstance(index, pd.MultiIndex) and name in self._levels and name not in self.data.columns:
                self._codes[name] = factorize_level(index, self._levels.index(name))
            else:
                self._codes[name] = factorize(self.column(name))
            codes, labels = self._codes[name]
            refuse_two_spellings(labels, name)
            if name == self.time and isinstance(labels, pd.CategoricalIndex):  # whose order is arbitrary
                ranks, labels = factorize(pd.Index(list(labels)))
                self._codes[name] = np.r_[ranks, -1][codes], labels
        return self._codes[name]

    def group_codes(self, name: str) -> np.ndarray:
        """The codes of a cluster or an effect. In a draw, a group that was drawn twice is two groups."""
        if self.whole is None or not self.is_draw or name in (self.entity, self.time):
            return self.codes(name)[0]
        whole, rows = self.whole
        return drawn_groups(np.where(whole.inside, whole.group_codes(name), -1), rows)

    def finite(self, values: np.ndarray, name: str) -> np.ndarray:
        """Floats (row, ...) without infinities. In the subset they are refused, and outside it they are missing."""
        if not (infinite := np.isinf(values)).any():
            return values
        if (rows := infinite.reshape(self.nrows, -1).any(axis=1) & self.inside).any():
            raise PanelError(
                f"{name!r} is infinite in {rows.sum():,} of the rows (the first: "
                f"{self.locate(int(rows.argmax()))}), as after log(0) or a division by zero. "
                "Set these values to NaN to leave them out, or correct them."
            )
        return np.where(infinite, np.nan, values)

    @cached_property
    def index(self) -> pd.Index:
        """The index of what a result gives by row: the data's own, but for a draw of entities."""
        if not self.is_draw or self.entity is None:
            return self.data.index
        times = np.arange(self.nrows) if self.time is None else self.column(self.time).array
        return draw_index(self.entity_codes, times, [self.entity, self.time])

    def locate(self, row: int) -> str:
        """A row as the user would look it up, such as "firm 17, year 1980"."""
        keys = [f"{name} {self.column(name).iloc[row]}" for name in (self.entity, self.time) if name]
        return ", ".join(keys) if len(keys) == 2 else ", ".join([*keys, f"row {self.data.index[row]}"])

    # Entities and periods

    def require(self, purpose: str, *, entity: bool = True, time: bool = True) -> None:
        """Refuse data that lacks the entity or time column which `purpose` needs."""
        roles = (("entity", entity, self.entity), ("time", time, self.time))
        lacking = [role for role, needed, name in roles if needed and name is None]
        if lacking:
            raise PanelError(
                f"{purpose} needs to know each row's {' and '.join(lacking)}. Name the columns, as in "
                'entity="firm", time="year", or give the data an (entity, time) index.'
            )

    def _key_codes(self, role: str) -> tuple[np.ndarray, pd.Index]:
        self.require("This", entity=role == "entity", time=role == "time")
        return self._complete_codes(role, getattr(self, role))

    def _complete_codes(self, role: str, name: str) -> tuple[np.ndarray, pd.Index]:
        codes, labels = self.codes(name)
        if codes.min() < 0:
            raise PanelError(
                f"The {role} column {name!r} is missing in {(codes < 0).sum():,} of the rows (the first: "
                f"row {self.data.index[int(codes.argmin())]}). Fill it in, or drop those rows."
            )
        return codes, labels

    @cached_property
    def entity_codes(self) -> np.ndarray:
        """Each row's entity, numbered from 0 in the sorted order of the labels."""
        return self._key_codes("entity")[0]

    @cached_property
    def entities(self) -> pd.Index:
        """The entities' labels, sorted."""
        return self._key_codes("entity")[1]

    @property
    def calendar(self) -> Calendar:
        """The panel's times. A draw or a group keeps the grid of the whole data."""
        if self.learned.calendar is None:
            self.learned.calendar = self._read_calendar()
        return self.learned.calendar

    def _read_calendar(self) -> Calendar:
        if self.whole is not None:
            whole, rows = self.whole
            return whole.calendar.part(whole._key_codes("time")[0][rows])
        labels = self._key_codes("time")[1]
        calendar = read_calendar(str(self.time), labels, self.step)
        is_long = self.entity is not None and calendar.frequency is None and len(self.entities) < len(labels)
        if is_long and look_like_years(self.entities) and not look_like_years(labels):
            warn(f"The entity {self.entity!r} looks like years. Are entity and time the wrong way round?")
        return calendar

    @cached_property
    def periods(self) -> np.ndarray:
        """Each row's period number: the year itself for yearly whole numbers."""
        return self.calendar.numbers[self._key_codes("time")[0]]

    def _keys(self) -> tuple[np.ndarray, int]:
        """One number for each (entity, time), and the count of such numbers."""
        time_codes, times = self._key_codes("time")
        return self.entity_codes * len(times) + time_codes, len(self.entities) * len(times)

    def _refuse_repeats(self) -> None:
        entities, times = self.entity_codes, self._key_codes("time")[0]
        is_later = (entities[1:] == entities[:-1]) & (times[1:] > times[:-1])
        if (is_later | (entities[1:] > entities[:-1])).all():  # sorted data needs no keys
            return
        keys, count = self._keys()
        if count <= 16 * self.nrows:
            seen = np.zeros(count, dtype=bool)
            seen[keys] = True
            if np.count_nonzero(seen) == self.nrows:
                return
        repeats = np.flatnonzero(pd.Index(keys).duplicated())
        if len(repeats):
            pair = self.data.iloc[np.flatnonzero(keys == keys[repeats[0]])[:2]]
            raise PanelError(
                f"A panel has one row for each {self.entity} and {self.time}, but {len(repeats):,} of the "
                f"rows repeat an earlier one (the first: {self.locate(repeats[0])}). {what_differs(pair)} "
                f'Drop or aggregate the repeats, or name two columns, as in entity=["firm", "product"].'
            )

    def lag_rows(self, lag: int) -> np.ndarray:
        """For each row, the row of its entity `lag` periods before (after, if negative), or -1."""
        if lag not in self._sources:
            self.require("A lag, lead or difference")
            numbers = self.calendar.numbers
            time_codes = self._key_codes("time")[0]
            earlier = pd.Index(numbers).get_indexer(numbers - lag)[time_codes]
            keys, count = self._keys()
            wanted = np.where(earlier >= 0, keys - time_codes + earlier, count)
            if count <= 8 * self.nrows:
                row_of_key = np.full(count + 1, -1)
                row_of_key[keys] = np.arange(self.nrows)
                self._sources[lag] = row_of_key[wanted]
            else:
                self._sources[lag] = pd.Index(keys).get_indexer(wanted)
        return self._sources[lag]

    def lag(self, values: np.ndarray, lag: int = 1) -> np.ndarray:
        """Floats (row, ...) as they were `lag` calendar periods before; NaN where there is no such row."""
        source = self.lag_rows(lag)
        lagged = np.asarray(values, dtype=float)[source]
        lagged[source < 0] = np.nan
        return lagged

    @cached_property
    def last_period(self) -> int:
        """That of the whole data."""
        return int(self.calendar.numbers[-1]) if self.whole is None else self.whole[0].last_period

    @cached_property
    def _is_last(self) -> np.ndarray:
        """Which rows are an entity's last in the whole data."""
        if self.whole is not None:
            return self.whole[0]._is_last[self.whole[1]]
        last = np.full(len(self.entities), self.periods.min())
        np.maximum.at(last, self.entity_codes, self.periods)
        return self.periods == last[self.entity_codes]

    def exits(self, exit: str | bool) -> np.ndarray:
        """Which rows are an entity's last before it leaves the whole data.

        `exit` names a 0/1 column, or is True: a last row counts unless it is in the panel's last period.
        """
        if exit is True:
            return self._is_last & (self.periods < self.last_period)
        marks = self.numbers(str(exit))
        odd = ~np.isin(marks, (0, 1))
        if odd.any():
            raise PanelError(
                f"{exit!r} must be 1 in an entity's last period before it exits and 0 elsewhere, but it is "
                f"{marks[odd][0]:g} at {self.locate(int(odd.argmax()))}. Recode it, or use exit=True."
            )
        early = (marks == 1) & ~self._is_last
        if early.any():
            raise PanelError(
                f"{exit!r} marks an exit at {self.locate(int(early.argmax()))}, but that entity has later "
                "rows. Mark only its last row, or give it a new name when it returns."
            )
        return marks == 1

    # Resampling

    @property
    def nunits(self) -> int:
        """What a bootstrap draws: entities, or rows where there is no entity."""
        return self.nrows if self.entity is None else len(self.entities)

    @property
    def unit_codes(self) -> np.ndarray:
        return np.arange(self.nrows) if self.entity is None else self.entity_codes

    def unit_groups(self, name: str | None = None) -> np.ndarray:
        """Each unit's cluster: its code in a column that is constant within entities, or else its own number.

        Clusters are numbered from 0. A unit with no row in the subset has -1.
        """
        units = self.unit_codes
        codes = np.where(self.inside, units if name is None else self.group_codes(name), -1)
        groups = np.full(self.nunits, -1)
        np.maximum.at(groups, units, codes)
        missing, varies = self.inside & (groups[units] < 0), (codes >= 0) & (codes != groups[units])
        for fault, rows in (("is missing", missing), ("changes within an entity", varies)):
            if rows.any():
                raise PanelError(
                    f"The cluster column {name!r} {fault} (at {self.locate(int(rows.argmax()))}). Give each "
                    "entity one cluster, such as its first."
                )
        return factorize(groups)[0] - (groups.min() < 0)

    @cached_property
    def _rows_by_entity(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows sorted by entity, and each entity's count of them."""
        return np.argsort(self.entity_codes, kind="stable"), np.bincount(self.entity_codes)

    def take(self, units: np.ndarray) -> Self:
        """A draw of these units. Entities are renamed 0, 1, ..., so a repeated one is a new entity.

        A formula is not run on a draw: each row brings its values from this panel.
        """
        if self.entity is None:
            return self._part(self.data.iloc[units], units, is_draw=True)
        order, counts = self._rows_by_entity
        rows = order[runs(counts, units)]
        data = self.data.iloc[rows].reset_index(drop=True)
        for name in self._levels:
            if name is not None and name not in self.data.columns:
                data[name] = self.column(name).array.take(rows)
        data[self.entity] = np.repeat(np.arange(len(units)), counts[units])
        return self._part(data, rows, is_draw=True)

    def subset(self, rows: np.ndarray) -> Self:
        """A group: the panel of the rows in a mask, whose lags cannot reach the others. It is not `subset=`."""
        positions = np.flatnonzero(rows)
        return self._part(self.data.take(positions), positions, is_draw=False)

    def detach(self) -> Self:
        """Keep what a group takes from the whole data, and let go of that data, so that it travels light."""
        for name in ("calendar", "last_period", "_is_last") if self.entity else ("calendar", "last_period"):
            getattr(self, name)  # each is cached
        self.whole = None
        self.release()
        return self

    def _part(self, data: pd.DataFrame, rows: np.ndarray, *, is_draw: bool) -> Self:
        part = type(self)(data, self.entity, self.time)
        part.whole, part.inside = (self, rows), self.inside[rows]
        part.is_part, part.is_draw = True, is_draw
        if not part.inside.any():
            raise PanelError("None of its rows is in the subset.")
        return part
