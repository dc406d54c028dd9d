"""A few thousand entities with their matrices: what every pass of the engine is a function of.

A pass is a module's function ``f(chunk, *small_arguments)`` that returns arrays, or tuples of them, which add up
over entities. ``problem.chunks.sum(f, *small_arguments)`` runs it, on threads or on a cluster.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from paneltools.core.pieces import ByGroup, Pieces, thread_sum
from paneltools.gmm.blocks import BlockMatrix, Blocks, Partners
from paneltools.gmm.grids import Grids, even_slices
from paneltools.gmm.model import Model
from paneltools.gmm.shard import Shard
from paneltools.gmm.transforms import Transform

CHUNK_CELLS = 750_000  # 6 MB of entries: larger chunks leave the cache, and smaller ones wait for Python
KEPT_CELLS = 8_000_000  # up to 64 MB of chunks are built once and kept for all passes
SERIAL_WORK = 1e9  # entities times instruments squared, below which a light pass does not repay threads
LARGE_PAGE = 2**18  # floats


class Layout(NamedTuple):
    """How any shard's entities become matrices."""

    model: Model
    instruments: BlockMatrix
    variables: BlockMatrix  # dependent variables and regressors
    differences: BlockMatrix  # the same in first differences, for the tests of serial correlation
    partners: Partners  # of the instruments, under the first step's H
    nclusters: int  # codes in use; 0 where each entity is its own cluster
    mean_weight: float  # of the rows that `nobs` counts

    def parts(self, nentities: int) -> list[slice]:
        """The entities of each chunk. They depend on nothing but the model and the data."""
        width = max(len(self.instruments.origins), len(self.variables.origins), 1)
        # Wide instrument sets need long chunks, or adding up their products would cost more than making them.
        return even_slices(nentities, max(CHUNK_CELLS // width, min(2048, 4 * KEPT_CELLS // width)))


class Chunk:
    """Some entities of a shard. Its matrices are built when a pass first reads them.

    Each row of every matrix carries the root of its weight, so their products are the weighted ones.
    """

    def __init__(self, layout: Layout, shard: Shard, entities: slice, room: np.ndarray | None = None) -> None:
        """`room` is flat memory for the matrices."""
        self._room = np.empty(0) if room is None else room
        self.layout, self.model, self.shard, self.entities = layout, layout.model, shard, entities
        self.inside = shard.inside[:, entities]
        self.nperiods = len(self.inside)
        self.transform = shard.transform(self.model.transform, entities)
        self.used = self.transform.used  # (slot, entity)
        if self.model.system:
            self.used = np.vstack([self.used, shard.for_levels[:, entities] & self.inside])
        self.clusters = None if shard.clusters is None else shard.clusters[entities]
        # Both matrices carry the root of how many copies an entity stands for, so their products count them all.
        self.scale = None if shard.copies is None else np.sqrt(shard.copies[entities])
        self.roots = self._roots(self.transform, self.used)
        self._built: dict[str, Blocks] = {}
        self._grids: Grids | None = None

    def _roots(self, transform: Transform, used: np.ndarray) -> np.ndarray | None:
        """(slot, entity): the roots of the weights, zero in unused rows. None without weights."""
        if self.shard.weights is None:
            return None
        weights = self.shard.weights[self.shard.rows[:, self.entities]] / self.layout.mean_weight
        by_slot = np.vstack([transform.by_date(weights), weights])[: len(used)]
        return np.sqrt(np.where(used, by_slot, 0))

    def _blocks(self, name: str, transform: Transform, used: np.ndarray, roots: np.ndarray | None) -> Blocks:
        if name not in self._built:
            grids = self._grids or self.shard.grids(self.entities)
            matrix, sheet = getattr(self.layout, name), partial(_sheet, grids, transform)
            values = self._allocate(matrix.nrows(roots is not None), used.shape[1])
            if roots is None:
                self._built[name] = matrix.blocks(sheet, used, self.scale, values)
            else:
                self._built[name] = matrix.weighted(sheet, self._scaled(roots), values)
            self._grids = None if {"variables", "instruments"} <= self._built.keys() else grids
        return self._built[name]

    def _allocate(self, nrows: int, nentities: int) -> np.ndarray:
        if (size := nrows * nentities) > len(self._room):
            return np.empty((nrows, nentities))
        values, self._room = self._room[:size], self._room[size:]
        return values.reshape(nrows, nentities)

    @property
    def variables(self) -> Blocks:
        return self._blocks("variables", self.transform, self.used, self.roots)

    @property
    def instruments(self) -> Blocks:
        return self._blocks("instruments", self.transform, self.used, self.roots)

    @property
    def differences(self) -> Blocks:
        if self.model.transform == "fd":
            return self.variables
        differenced = Transform(self.transform.complete, "fd", self.inside)
        return self._blocks("differences", differenced, differenced.used, self.difference_roots)

    @property
    def difference_roots(self) -> np.ndarray | None:
        """(period, entity): the `roots` of the `differences`."""
        if self.roots is None:
            return None
        if self.model.transform == "fd":
            return self.roots[: self.nperiods]
        differenced = Transform(self.transform.complete, "fd", self.inside)
        return self._roots(differenced, differenced.used)

    def _scaled(self, grid: np.ndarray) -> np.ndarray:
        return grid if self.scale is None else grid * self.scale

    def unweighted(self, series: np.ndarray) -> np.ndarray:
        """Series (..., slot, entity) without the `roots` of their weights."""
        return without_roots(series, self.roots)

    @property
    def presence(self) -> np.ndarray:
        """(period, entity): a constant of one in the transformed equation's rows, scaled as the matrices are."""
        return self._scaled((self.used if self.roots is None else self.roots)[: self.nperiods])

    def scores(self, residuals: np.ndarray) -> np.ndarray:
        """g_i for residuals (equation, slot, entity): (moment, entity)."""
        scores = np.empty((len(residuals), self.instruments.pattern.ncolumns, residuals.shape[2]))
        for block, series in zip(scores, residuals, strict=True):
            self.instruments.scores(series if self.scale is None else series / self.scale, out=block)
        return scores.reshape(-1, residuals.shape[2])

    def score_products(self, residuals: np.ndarray, loadings: np.ndarray) -> np.ndarray:
        """The sum of g_i a_i' for loadings (item, entity): (moment, item)."""
        if len(loadings) * residuals.shape[1] > len(self.instruments.pattern.slots):
            return self.scores(residuals) @ loadings.T
        # With few items it is cheaper to load the residuals than to form the scores.
        return np.vstack(
            [self.instruments.cross_series(self.loaded(series, loadings)) for series in residuals]
        )

    def loaded(self, series: np.ndarray, loadings: np.ndarray) -> np.ndarray:
        """Series (slot, entity) times loadings (item, entity): (item, slot, entity), with each slot in one piece.

        The slots before the first live one, which no product reads, are not filled.
        """
        result, first = np.empty((len(series), *loadings.shape)), self.variables.pattern.slots[0]
        np.multiply(series[first:, None], loadings, out=result[first:])
        return result.transpose(1, 0, 2)

    def by_cluster(self, values: np.ndarray) -> ByGroup:
        """Values (item, entity), summed within clusters."""
        assert self.clusters is not None
        return ByGroup.of(values, self.clusters, self.layout.nclusters)

    def outer(self, values: np.ndarray) -> np.ndarray | ByGroup:
        """This chunk's share in the outer products of values (item, entity). `outer_total` finishes the sum."""
        return values @ values.T if self.clusters is None else self.by_cluster(values)


def without_roots(series: np.ndarray, roots: np.ndarray | None) -> np.ndarray:
    return series if roots is None else series / np.where(roots > 0, roots, 1)


def outer_total(shares: np.ndarray | ByGroup) -> np.ndarray:
    """The sum of outer products over entities, or over clusters, which may span chunks."""
    if isinstance(shares, np.ndarray):
        return shares
    sums = shares.full()
    return sums @ sums.T


def _sheet(grids: Grids, transform: Transform, key: tuple[str, Any]) -> np.ndarray:
    """An array (row, entity) that entries are read from, by (kind, column or period)."""
    kind, of = key
    match kind:
        case "level":
            return grids.levels(of)
        case "change":
            return grids.levels(of.differenced)
        case "transformed":
            return transform(grids.levels(of))
        case "transformed or zero":
            return np.where(transform.reads(~grids.known(of)), 0, transform(grids.levels(of)))
        case "dummy":
            return transform.dummy(of)
    return np.ones((1, grids.present.shape[1]))


class Chunks:
    """All chunks of a sample, wherever its shards are."""

    def __init__(self, layout: Layout, shards: Pieces) -> None:
        self.layout, self.shards = layout, shards
        self._kept: list[Chunk] = []
        if shards.is_local:
            (shard,) = shards.items
            width = len(layout.instruments.origins) + len(layout.variables.origins)
            if shard.nentities * width <= KEPT_CELLS:
                matrices = {layout.instruments, layout.variables, layout.differences}
                nrows = sum(one.nrows(shard.weights is not None) for one in matrices)
                room = _in_large_pages(shard.nentities * nrows).reshape(shard.nentities, nrows)
                self._kept = [
                    Chunk(layout, shard, part, room[part].ravel()) for part in layout.parts(shard.nentities)
                ]

    def sum(self, function: Callable[..., Any], *arguments: Any, is_heavy: bool = False) -> Any:
        """The total of ``function(chunk, *arguments)``, in a fixed order. A heavy pass always takes threads."""
        if self._kept:
            work = self._kept[0].shard.nentities * self.layout.instruments.pattern.ncolumns**2
            serial = work < SERIAL_WORK and not is_heavy
            return thread_sum(lambda chunk: function(chunk, *arguments), self._kept, serial=serial)
        return self.shards.sum(_shard_sum, self.layout, function, arguments)


def _in_large_pages(size: int) -> np.ndarray:
    """Empty floats. Linux supplies fresh memory ten times as fast where it covers whole large pages."""
    if size < LARGE_PAGE:
        return np.empty(size)
    block = np.empty(size + 2 * LARGE_PAGE)
    return block[-(block.ctypes.data // block.itemsize) % LARGE_PAGE :][:size]


def _shard_sum(shard: Shard, layout: Layout, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    return thread_sum(
        lambda part: function(Chunk(layout, shard, part), *arguments), layout.parts(shard.nentities)
    )
