"""A Dask DataFrame seen as a panel: pieces of whole entities, under one calendar and one set of categories."""

import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from paneltools.core.calendar import Calendar
from paneltools.core.columns import factorize
from paneltools.core.errors import PanelError, listing
from paneltools.core.expression import Categories, factor_value
from paneltools.core.formula import Factor
from paneltools.core.keys import what_differs
from paneltools.core.learned import Learned
from paneltools.core.panel import Panel
from paneltools.core.pieces import Pieces
from paneltools.core.remote import NAMED_ROW, RemotePieces
from paneltools.core.rows import subset_mask
from paneltools.core.rowwise import across_entities, names_in

PIECE_ROWS = 1_000_000
YEARS = (1000, 3000)  # entities within these are few enough to be sent back
POSITION = "__position__"  # a row's place in the data: its partition, then its row there
IN_MEMORY = "Fit a pandas DataFrame for that: data.compute(), or a sample of the entities."
_UNKNOWN_NAME = re.compile("There is no column|which is not defined")
_STEP_REMEDY = re.compile(r"use pt\.as_panel\(.*?\)")


def is_dask(data: Any) -> bool:
    module = sys.modules.get("dask.dataframe")
    return module is not None and isinstance(data, module.DataFrame)


def pieces_of(panel: "Panel | SpreadPanel") -> Pieces:
    """Panels of whole entities. Data in memory is one."""
    return panel.pieces if isinstance(panel, SpreadPanel) else Pieces([panel])


@dataclass(frozen=True, eq=False)
class SpreadSource:
    """What a result keeps in place of a `Snapshot`: how to read the data again, and none of its rows."""

    data: Any
    entity: str | None
    time: str | None
    learned: Learned

    def panel(self) -> NoReturn:
        raise PanelError(
            "Bootstrap bands, forecasts and refits need the rows in memory, and this is the fit of a Dask "
            f'DataFrame. {IN_MEMORY} Responses take bands="montecarlo" as they are.'
        )


class SpreadPanel:
    """Reads the columns that `factors` and the options use, and brings each entity's rows together.

    It has what a `Panel` knows of the data as a whole. Its `pieces` open as Panels.
    """

    def __init__(
        self,
        data: Any,
        entity: Any,
        time: str | None,
        factors: Iterable[Factor],
        *,
        subset: str | None,
        cluster: str | None,
        weights: str | None,
        scope: Mapping[str, Any],
    ) -> None:
        from dask.dataframe.utils import meta_nonempty

        if isinstance(entity, tuple | list):
            raise PanelError(
                "A Dask DataFrame needs its entity in one column. Join them first, as in "
                'data.assign(pair=data.a.astype(str) + "-" + data.b.astype(str)).'
            )
        self._outline = Panel(meta_nonempty(data._meta).iloc[:1], entity, time)  # one made-up row
        self.require("A dynamic panel model")
        self.entity, self.time = str(self._outline.entity), str(self._outline.time)
        self.learned = Learned()
        self.source = SpreadSource(data, self.entity, self.time, self.learned)
        codes = list(dict.fromkeys(factor.code for factor in factors))
        cluster = None if cluster == self.entity else cluster
        self._refuse_unknown(codes, subset, [cluster, weights], scope)
        data = self._columns_used(
            data, codes if subset is None else [*codes, subset], [cluster, weights], scope
        )
        with _reading(list(data.columns)):
            nrows, times, dtypes = self._read_keys(data)
            held = self._gathered(data, nrows).then(_arranged, dtypes)
            lengths = held.map(len)
        if sum(lengths) != nrows:
            raise PanelError(
                f"The Dask DataFrame gave {nrows:,} rows, and {sum(lengths):,} when it was read again. Write it "
                "to files that do not change during the fit, and read those."
            )
        items = [item for item, length in zip(held.items, lengths, strict=True) if length]
        opener = _Opener(self.entity, self.time, self._outline.names, times, self.calendar, subset, scope)
        try:
            found = RemotePieces(items, opener).map(_look_through, codes, cluster)
        except PanelError as error:
            raise PanelError(self._with_whole_repeat(str(error), items)) from None
        self.pieces = RemotePieces(items, self._agreed(opener, found, dtypes))

    def _gathered(self, data: Any, nrows: int) -> RemotePieces:
        """Frames of whole entities."""
        kinds = {name: _kind(dtype) for name, dtype in data.dtypes.items()}
        frames = data.map_partitions(
            _numbered, kinds, meta=data._meta.assign(**{POSITION: 0}), enforce_metadata=False
        ).clear_divisions()  # they describe the old index, and splitting by them would lose rows
        npieces = -(-nrows // PIECE_ROWS)
        if frames.npartitions < npieces:  # sending a partition takes about six times its memory
            frames = frames.repartition(npartitions=npieces)
        return RemotePieces(frames.shuffle(self.entity, npartitions=npieces, ignore_index=True).to_delayed())

    def _refuse_unknown(
        self, codes: list[str], subset: str | None, named: list[str | None], scope: Mapping[str, Any]
    ) -> None:
        """A mistyped name need not wait for the data to be read."""
        checks: list[Any] = [] if subset is None else [partial(subset_mask, subset)]
        for check in [*checks, *(partial(factor_value, Factor(code)) for code in codes)]:
            try:
                check(self._outline, scope)
            except Exception as error:  # any other fault may be that of the made-up row
                if _UNKNOWN_NAME.search(str(error)):
                    raise
        for name in filter(None, named):
            if "^" in name and name not in self:
                raise PanelError(
                    f"A Dask DataFrame needs {name!r} as one column. Join its parts with data.assign."
                )
            self._outline.column(name)

    def _with_whole_repeat(self, message: str, items: list[Any]) -> str:
        """The refusal of repeated keys compares two rows, and a column that was not read may tell them apart."""
        pairs = [
            pair for pair in RemotePieces(items).map(_first_repeat, [self.entity, self.time]) if len(pair)
        ]
        if not pairs:
            return message
        pair = min(pairs, key=lambda rows: rows.index[1])
        keys = {name: pair[name].iloc[0] for name in (self.entity, self.time)}
        whole = RemotePieces(self.source.data.to_delayed()).map(_rows_with, keys, self._outline._levels)
        return message.replace(what_differs(pair), what_differs(pd.concat(whole).iloc[:2]))

    def _columns_used(
        self, data: Any, codes: list[str], named: list[str | None], scope: Mapping[str, Any]
    ) -> Any:
        names, used = set(self._outline.names), {self.entity, self.time, *named}
        for code in codes:
            if code not in names and (part := across_entities(code, names, scope)):
                raise PanelError(
                    f"{part} may need all rows at once, and a Dask DataFrame is evaluated some entities at a "
                    "time. Make it a column first, as in data.assign(xc=data.x - data.x.mean())."
                )
            used |= {code} if code in names else names_in(code)
        if in_index := (used & names) - set(data.columns):
            data = data.map_partitions(_with_levels, self._outline._levels, in_index)
        return data[[name for name in data.columns if name in used]]

    def _read_keys(self, data: Any) -> tuple[int, pd.Index, dict[str, Any]]:
        """The count of rows, the distinct times, and one type for each categorical column."""
        keys = [self.time, self.entity]
        categorical = [name for name in data.select_dtypes("category").columns if name not in keys]
        parts, kinds = data[keys + categorical].to_delayed(), {key: _kind(data.dtypes[key]) for key in keys}
        found = RemotePieces(parts).map(_keys, self.entity, self.time, kinds)
        if not (found := [one for one in found if one.nrows]):
            raise PanelError("The data has no rows. Check the filter that made it.")
        times = pd.concat([one.times for one in found]).drop_duplicates().reset_index(drop=True).to_frame()
        if all(one.years is not None for one in found):  # given its entities, a Panel sees swapped keys
            times[self.entity] = np.resize(
                np.unique(np.concatenate([one.years for one in found])), len(times)
            )
        distinct = Panel(times, self.entity if self.entity in times else None, self.time)
        self.learned.calendar = self.calendar = distinct.calendar
        dtypes = {
            name: pd.api.types.union_categoricals([one.categories[name] for one in found]).dtype
            for name in categorical
        }
        return sum(one.nrows for one in found), distinct.codes(self.time)[1], dtypes

    def _agreed(self, opener: "_Opener", found: list["_Found"], dtypes: dict[str, Any]) -> "_Opener":
        """With what all pieces must share."""
        if all(one.empty_subset for one in found):
            raise PanelError(found[0].empty_subset)
        self.inside = np.array([one.is_all_inside for one in found])  # by piece
        # A value that one piece lacks is no mistyped value.
        subjects = [{note.split(": ")[0] for note in one.notes} for one in found]
        self.learned.notes += [n for n in found[0].notes if all(n.split(": ")[0] in own for own in subjects)]
        levels = {}
        for code in dict.fromkeys(code for one in found for code in one.levels):
            orders = [dtypes[name].categories for name in names_in(code) if name in dtypes]
            levels[code] = _all_levels([one.levels[code] for one in found if code in one.levels], orders)
        labels = [one.clusters for one in found if one.clusters is not None]
        return replace(
            opener, levels=levels, clusters=labels[0].append(labels[1:]).unique() if labels else None
        )

    def __contains__(self, name: object) -> bool:
        return name in self._outline

    def require(self, purpose: str) -> None:
        self._outline.require(purpose)

    def describe_calendar(self) -> str:
        """As in memory, but `as_panel` takes no Dask DataFrame."""
        remedy = (
            'number them in a new time column, as in data.assign(period=data.year // 5) with time="period"'
        )
        return _STEP_REMEDY.sub(remedy, self.calendar.describe())

    def release(self) -> None:
        """Let the workers drop the rows, once an estimator has laid out its own arrays."""
        self.pieces = RemotePieces([])


@contextmanager
def _reading(columns: list[Any]) -> Iterator[None]:
    """Dask takes the columns and their types from the first file, and fails only when it reads one that differs."""
    try:
        yield
    except KeyError as error:
        if not (lacking := [name for name in columns if repr(name) in str(error)]):
            raise
        raise PanelError(
            f"A file of the Dask DataFrame has no column {listing(lacking)}. Leave that file out, or add the "
            "column to it, with missing values if need be."
        ) from error
    except ValueError as error:
        if "Mismatched dtypes" not in str(error):
            raise
        differing = [name for name in columns if f"| {name} " in str(error)]
        raise PanelError(
            f"Dask guessed the type of {listing(differing) if differing else 'a column'} from the first rows of "
            "the files, and later rows differ. Give dd.read_csv the types, as in dtype={'x': float}, and any mark "
            'of a missing value, as in na_values=".".'
        ) from error


def _all_levels(lists: list[list[Any]], orders: list[pd.Index]) -> list[Any]:
    """In the order that they would have in one frame: as typed, as in a categorical column, or sorted."""
    if all(one == lists[0] for one in lists):
        return lists[0]
    levels = dict.fromkeys(level for one in lists for level in one)
    for order in orders:
        if levels.keys() <= set(order):
            return [level for level in order.tolist() if level in levels]
    return factorize(pd.Series(list(levels), dtype=object))[1].tolist()


# What runs on the workers


def _with_levels(frame: pd.DataFrame, levels: list[Any], wanted: set[Any]) -> pd.DataFrame:
    columns = {name: frame.index.get_level_values(at) for at, name in enumerate(levels) if name in wanted}
    return frame.assign(**columns).reset_index(drop=True)


def _kind(dtype: Any) -> str | None:
    if isinstance(dtype, pd.StringDtype):
        return "text"
    return "numbers" if pd.api.types.is_numeric_dtype(dtype) else None


def _refuse_other_kinds(frame: pd.DataFrame, kinds: dict[str, str | None]) -> None:
    """Joined, such a column would hold both 4 and "4", which no comparison or category takes for one value."""
    for name, kind in kinds.items():
        # Dask may read several files as one partition, whose column is then mixed.
        others = ("mixed", "mixed-integer", *(["string"] if kind == "numbers" else ["integer", "floating"]))
        if kind and pd.api.types.infer_dtype(frame[name]) in others and frame[name].notna().any():
            raise PanelError(
                f"The column {name!r} holds numbers in some files of the Dask DataFrame and text in others. "
                "Write it with one type in all of them."
            )


class _Keys(NamedTuple):
    """What the first reading learns from one partition."""

    nrows: int
    times: pd.Series  # distinct
    years: np.ndarray | None  # the distinct entities, if they could all be years
    categories: pd.DataFrame  # the categorical columns, without rows


def _keys(frame: pd.DataFrame, entity: str, time: str, kinds: dict[str, str | None]) -> _Keys:
    _refuse_other_kinds(frame, kinds)
    if frame[time].hasnans or frame[entity].hasnans:
        Panel(frame, entity, time)  # which refuses them
    ids = frame[entity]
    are_years = _kind(ids.dtype) == "numbers" and ids.between(*YEARS).all()
    return _Keys(
        len(frame),
        frame[time].drop_duplicates(),
        np.asarray(ids.unique()) if are_years else None,
        frame.select_dtypes("category").iloc[:0].copy(),
    )


def _first_repeat(frame: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """The first row whose keys repeat an earlier one's, after that one. No rows if there is none."""
    repeats = frame.duplicated(keys).to_numpy()
    if not repeats.any():
        return frame.iloc[:0]
    return _rows_with(frame, {key: frame[key].iloc[repeats.argmax()] for key in keys}, [])


def _rows_with(frame: pd.DataFrame, keys: dict[str, Any], levels: list[Any]) -> pd.DataFrame:
    """The first two rows that have these keys."""
    columns = _with_levels(frame, levels, keys.keys() - set(frame.columns))
    matches = np.logical_and.reduce([(columns[name] == key).to_numpy(bool) for name, key in keys.items()])
    return frame.iloc[np.flatnonzero(matches)[:2]]


def _numbered(
    frame: pd.DataFrame, kinds: dict[str, str | None], partition_info: dict[str, Any] | None = None
) -> pd.DataFrame:
    _refuse_other_kinds(frame, kinds)
    start = 0 if partition_info is None else partition_info["number"] << 40
    return frame.assign(**{POSITION: np.arange(start, start + len(frame))}).reset_index(drop=True)


def _arranged(frame: pd.DataFrame, dtypes: dict[str, Any]) -> pd.DataFrame:
    """In the data's own order, whatever order the rows arrived in."""
    frame = frame.set_index(POSITION).sort_index(kind="stable").rename_axis(None)
    for name, dtype in frame.dtypes.items():
        if dtype == np.int64:  # the workers hold every piece at once
            frame[name] = pd.to_numeric(frame[name], downcast="integer")
    # Columns that arrive are views of the shuffle's buffers, and would keep all of those alive.
    frame = frame.copy().set_axis(frame.index.copy(deep=True))
    # astype would keep a column's own order of unordered categories.
    return frame.assign(
        **{n: frame[n].astype(d).cat.set_categories(d.categories, d.ordered) for n, d in dtypes.items()}
    )


class _Piece(Panel):
    """Some entities, which speak for the whole data."""

    def __init__(self, frame: pd.DataFrame, whole: "_Opener") -> None:
        self.opener, self.empty_subset = whole, ""
        super().__init__(frame, whole.entity, whole.time)

    @property
    def names(self) -> list[Any]:
        return self.opener.names

    def locate(self, row: int) -> str:
        NAMED_ROW.set(int(self.data.index[row]))
        return super().locate(row)

    def cluster_labels(self, name: str) -> pd.Index:
        """Those of the subset's rows, sorted."""
        codes, labels = self.codes(name)
        return labels[np.bincount(codes[self.inside] + 1, minlength=len(labels) + 1)[1:] > 0]

    def unit_groups(self, name: str | None = None) -> np.ndarray:
        groups = super().unit_groups(name)
        if name is None or self.opener.clusters is None:
            return groups
        return np.r_[self.opener.clusters.get_indexer(self.cluster_labels(name)), -1][groups]


@dataclass(frozen=True, eq=False)
class _Opener:
    """Makes a Panel of a frame of whole entities."""

    entity: str
    time: str
    names: list[Any]  # of all columns, read or not
    times: pd.Index
    calendar: Calendar
    subset: str | None
    scope: Mapping[str, Any]
    levels: dict[str, list[Any]] = field(default_factory=dict)  # by expression
    clusters: pd.Index | None = None

    def __call__(self, frame: pd.DataFrame) -> _Piece:
        piece = _Piece(frame, self)
        piece.learned.calendar = self.calendar.part(self.times.get_indexer(piece.codes(self.time)[1]))
        if self.subset is not None:
            try:
                piece.inside = subset_mask(self.subset, piece, self.scope)
            except PanelError as error:
                if "holds in no row" not in str(error):
                    raise
                piece.inside, piece.empty_subset = np.zeros(piece.nrows, dtype=bool), str(error)
        for code, levels in self.levels.items():
            value = factor_value(Factor(code), piece, self.scope)
            if not isinstance(value, Categories):
                if not np.isnan(value).all():
                    raise PanelError(f"{code} has numbers in some rows and text in others. Give it one type.")
                value = Categories(np.full(piece.nrows, -1), [])
            piece.evaluated[code] = value.with_levels(levels)
        return piece


class _Found(NamedTuple):
    """What one piece holds."""

    levels: dict[str, list[Any]]
    clusters: pd.Index | None
    notes: list[str]
    is_all_inside: bool
    empty_subset: str  # the refusal, if none of its rows is in the subset


def _look_through(piece: _Piece, codes: list[str], cluster: str | None) -> _Found:
    values = ((code, factor_value(Factor(code), piece, piece.opener.scope)) for code in codes)
    levels = {code: value.levels for code, value in values if isinstance(value, Categories)}
    clusters = None if cluster is None else piece.cluster_labels(cluster)
    return _Found(levels, clusters, piece.learned.notes, bool(piece.inside.all()), piece.empty_subset)
