"""A panel laid out for GMM, and the counts of its rows."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from paneltools.core.columns import drawn_groups
from paneltools.core.labels import draw_index
from paneltools.core.parallel import own_threads
from paneltools.core.pieces import ByGroup, Pieces
from paneltools.core.rows import OUTSIDE, count_dropped
from paneltools.gmm.chunks import Chunk, Chunks, Layout
from paneltools.gmm.model import Model
from paneltools.gmm.shard import Shard

SERIAL_MOMENTS = 1000


class Counts(NamedTuple):
    """Rows and entities. Only the first two count the copies of a merged draw."""

    by_slot: np.ndarray  # rows used
    weight_by_slot: np.ndarray  # their weights, which average 1 over the rows that `nobs` counts
    by_length: np.ndarray  # the entities with 0, 1, ... rows in the equation that `nobs` counts
    rows: np.ndarray  # in the data, in the subset, and complete ones there
    active: Any  # the entities with a row in either equation: a count, or counts by cluster

    @property
    def nobs(self) -> int:
        return int(self.by_length @ np.arange(len(self.by_length)))

    @property
    def nentities(self) -> int:
        return int(self.by_length[1:].sum())

    @property
    def nclusters(self) -> int:
        return int(np.count_nonzero(self.active.sums) if isinstance(self.active, ByGroup) else self.active)

    def length(self, share: float) -> float:
        """A quantile of the rows of the entities that have any: 0 for the least, 0.5 for the median."""
        place, ends = share * (self.nentities - 1), np.cumsum(self.by_length[1:])
        return float(1 + np.searchsorted(ends, [np.floor(place), np.ceil(place)], side="right").mean())


def _count(chunk: Chunk) -> Counts:
    shard, counted = chunk.shard, chunk.used[-chunk.nperiods :]
    inside = chunk.transform.inside if chunk.model.transform == "fd" else chunk.inside
    complete = counted if chunk.model.system else chunk.transform.complete & inside
    active = np.logical_or.reduce(chunk.used)
    copies = None if shard.copies is None else shard.copies[chunk.entities]
    by_slot = (
        chunk.used.sum(axis=1, dtype=np.int32).astype(np.int64) if copies is None else chunk.used @ copies
    )
    weights = by_slot.astype(float)
    if chunk.roots is not None:
        weights = (chunk.roots**2).sum(axis=1) if copies is None else chunk.roots**2 @ copies
    return Counts(
        by_slot=by_slot,
        weight_by_slot=weights,
        by_length=np.bincount(counted.sum(axis=0, dtype=np.int16), minlength=chunk.nperiods + 1),
        rows=np.array([*map(np.count_nonzero, (shard.rows[:, chunk.entities] >= 0, chunk.inside, complete))]),
        active=np.count_nonzero(active) if chunk.clusters is None else chunk.by_cluster(active[None]),
    )


@dataclass(frozen=True, eq=False)
class Sample:
    """Everything that estimation needs. Only its shards grow with the entities, and they may be on a cluster."""

    layout: Layout
    shards: Pieces
    names: list[str]  # of the variables' columns
    columns_of_term: dict[str, list[int]]
    automatic: list[int]  # the constant and the period dummies
    dummy_periods: list[int]  # the place in `span` of each period dummy
    noise: np.ndarray  # by column of the variables: what storage in single precision may have added
    group_of_instrument: np.ndarray  # an index into the model's groups; -1 for automatic ones
    is_level_gmm: np.ndarray  # by instrument
    span: range  # the period numbers
    observed: np.ndarray  # by period: the count of entities with the first dependent variable
    source: Any  # a Snapshot, or the SpreadSource of a Dask frame

    @property
    def model(self) -> Model:
        return self.layout.model

    @property
    def nperiods(self) -> int:
        return len(self.span)

    @property
    def is_clustered(self) -> bool:
        """Whether clusters are other than the entities."""
        return self.layout.nclusters > 0

    def chunks(self) -> Chunks:
        return Chunks(self.layout, self.shards)

    def threads(self) -> AbstractContextManager[Any]:
        """For the algebra between passes: on one thread, unless the matrices are large enough to repay more."""
        size = self.layout.instruments.pattern.ncolumns * (
            len(self.model.equations) if self.model.joint else 1
        )
        return own_threads() if size <= SERIAL_MOMENTS else nullcontext()

    @cached_property
    def counts(self) -> Counts:
        return self.chunks().sum(_count)

    def count(self, chunks: Chunks) -> Counts:
        """The `counts`, taken from chunks that are at hand."""
        if "counts" not in vars(self):
            vars(self)["counts"] = chunks.sum(_count)
        return self.counts

    def nrows(self, level: bool) -> int:
        """The rows of the level or the transformed equation."""
        return int(self.counts.by_slot[level * self.nperiods :][: self.nperiods].sum())

    def dropped(self) -> pd.Series:
        (total, inside, complete), nobs = self.counts.rows, self.counts.nobs
        lost = "differencing" if self.model.transform == "fd" else "orthogonal deviations"
        return count_dropped(
            {OUTSIDE: total - inside, "missing value or lag": inside - complete, lost: complete - nobs}
        )

    # What needs the data in memory, where it is one shard

    @property
    def _shard(self) -> Shard:
        return self.shards.items[0]

    @property
    def nunits(self) -> int:
        return self._shard.nentities

    def take(self, units: np.ndarray) -> Self:
        layout, clusters = self.layout, self._shard.clusters
        if clusters is not None:
            clusters = drawn_groups(clusters, units)
            layout = layout._replace(nclusters=max(int(clusters.max()), 0) + 1)
        shards = Pieces([self._shard.take(units, clusters=clusters)])
        return replace(self, layout=layout, shards=shards, source=self.source.take(units))

    def merged(self) -> Self:
        """A bootstrap sample with each repeated entity held once, under a weight. For point estimates only."""
        if self.source.units is None or self.is_clustered:
            return self
        units, firsts, copies = np.unique(self.source.units, return_index=True, return_counts=True)
        shards = Pieces([self._shard.take(firsts, copies=copies)])
        return replace(self, shards=shards, source=replace(self.source, units=units))


class Residuals:
    """Collects the residuals of the equation that `nobs` counts, for data in memory."""

    def __init__(self, sample: Sample, count: int) -> None:
        source, self.rows = sample.source, sample._shard.rows
        self.index = source.data.index
        if source.units is not None:
            units, periods = np.divmod(np.arange(self.rows.size), sample.nperiods)
            self.index = draw_index(units, sample.span.start + periods, [source.entity, source.time])
            self.rows = np.arange(self.rows.size).reshape(self.rows.shape[::-1]).T
        self.values = np.empty((count, len(self.index) + 1))  # the last takes the cells without a row

    def write(self, chunk: Chunk, residuals: np.ndarray) -> None:
        """From (equation, slot, entity)."""
        counted, places = slice(-chunk.nperiods, None), self.rows[:, chunk.entities].astype(np.intp)
        if chunk.model.transform == "fod" and not chunk.model.system:
            places = np.roll(places, 1, axis=0)  # a deviation is dated one period after its row
        for target, grid in zip(self.values, residuals[:, counted], strict=True):
            target[places] = np.where(chunk.used[counted], grid, np.nan)

    def series(self, equation: int, name: str) -> pd.Series:
        return pd.Series(self.values[equation, :-1], index=self.index, name=name, copy=False)
