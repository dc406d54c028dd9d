"""A panel laid out for GMM, handed to the engine a chunk of entities at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from paneltools.core.columns import drawn_groups
from paneltools.core.labels import draw_index
from paneltools.core.rows import OUTSIDE, count_dropped
from paneltools.core.snapshot import Snapshot
from paneltools.gmm.blocks import BlockMatrix, Blocks
from paneltools.gmm.model import Model

CHUNK_CELLS = (
    2_000_000  # 16 MB of instruments: smaller arrays cost more in page faults than they save in cache
)
KEPT_CELLS = 8_000_000  # up to 64 MB of chunks are built once and kept for all passes


class Chunk(NamedTuple):
    entities: slice  # positions among the sample's units
    instruments: Blocks
    variables: Blocks  # dependent variables and regressors
    differences: Blocks  # the same in first differences, for the tests of serial correlation
    scale: np.ndarray | None  # the root of how many copies each entity stands for


@dataclass(frozen=True, eq=False)
class Sample:
    """Everything that estimation needs, with a (slot, entity) array behind each matrix."""

    model: Model
    instruments: BlockMatrix
    variables: BlockMatrix
    differences: BlockMatrix
    names: list[str]  # of the variables' columns
    columns_of_term: dict[str, list[int]]
    automatic: list[int]  # the constant and the period dummies
    noise: np.ndarray  # by column of the variables: what storage in single precision may have added
    group_of_instrument: np.ndarray  # an index into the model's groups; -1 for automatic ones
    is_level_gmm: np.ndarray  # by instrument
    first_step: np.ndarray  # H
    partners: list[tuple[slice, slice, np.ndarray]]
    clusters: np.ndarray | None  # by unit; -1 outside the subset
    rows_by_entity: np.ndarray  # (3, entity): rows in the data, in the subset, and complete ones there
    cells: np.ndarray  # each data row's place in a flat (period, entity) grid
    first_period: int
    source: Snapshot
    copies: np.ndarray | None = None  # by unit, once repeated entities are merged

    @property
    def nperiods(self) -> int:
        return len(self.variables.used) // (1 + self.model.system)

    @property
    def nunits(self) -> int:
        return self.variables.used.shape[1] if self.source.units is None else len(self.source.units)

    def _of_units(self, values: np.ndarray) -> np.ndarray:
        return values if self.source.units is None else values[..., self.source.units]

    def rows_used(self, level: bool) -> np.ndarray:
        """(period, unit): the rows of the level or the transformed equation."""
        used = self.variables.used
        return self._of_units(used[self.nperiods :] if level else used[: self.nperiods])

    @property
    def is_active(self) -> np.ndarray:
        """Which units have a row in either equation."""
        return self._of_units(np.logical_or.reduce(self.variables.used))

    def take(self, units: np.ndarray) -> Self:
        clusters = None if self.clusters is None else drawn_groups(self.clusters, units)
        return replace(self, source=self.source.take(units), clusters=clusters)

    def merged(self) -> Self:
        """A bootstrap sample with each repeated entity held once, under a weight. For point estimates only."""
        if self.source.units is None or self.clusters is not None:
            return self
        units, copies = np.unique(self.source.units, return_counts=True)
        return replace(self, source=replace(self.source, units=units), copies=copies)

    def chunks(self) -> Iterable[Chunk]:
        """The sample in chunks, to be gone through any number of times."""
        cells = self.nunits * (len(self.instruments.arrays) + len(self.variables.arrays))
        return list(self) if cells <= KEPT_CELLS else self

    def parts(self) -> list[slice]:
        """The units of each chunk."""
        width = max(len(self.instruments.arrays), len(self.variables.arrays), 1)
        # Wide instrument sets need long chunks, or adding up their products would cost more than making them.
        size = max(CHUNK_CELLS // width, min(2048, 4 * KEPT_CELLS // width), 1)
        count = -(-self.nunits // size)
        return [slice(at * self.nunits // count, (at + 1) * self.nunits // count) for at in range(count)]

    def __iter__(self) -> Iterator[Chunk]:
        for part in self.parts():
            entities = part if self.source.units is None else self.source.units[part]
            scale = None if self.copies is None else np.sqrt(self.copies[part])
            variables = self.variables.blocks(entities, scale)
            separate = self.differences is not self.variables and scale is None
            differences = self.differences.blocks(entities) if separate else variables
            yield Chunk(part, self.instruments.blocks(entities, scale), variables, differences, scale)

    def dropped(self, nobs: int) -> pd.Series:
        total, inside, complete = self._of_units(self.rows_by_entity).sum(axis=1)
        lost = "differencing" if self.model.transform == "fd" else "orthogonal deviations"
        return count_dropped(
            {OUTSIDE: total - inside, "missing value or lag": inside - complete, lost: complete - nobs}
        )

    def on_rows(self, residuals: np.ndarray, name: str) -> pd.Series:
        """Residuals (period, unit) of the equation that `nobs` counts, on the data's index."""
        grid = np.where(self.rows_used(self.model.system), residuals, np.nan)
        if self.model.transform == "fod" and not self.model.system:
            grid = np.roll(grid, -1, axis=0)  # back from its date to the row that it is a deviation of
        if self.source.units is None:
            return pd.Series(grid.ravel()[self.cells], index=self.source.data.index, name=name, copy=False)
        units, periods = np.divmod(np.arange(grid.size), self.nperiods)
        index = draw_index(units, self.first_period + periods, [self.source.entity, self.source.time])
        return pd.Series(grid.T.ravel(), index=index, name=name)
