"""Values by row, read onto (period, entity) grids a few entities at a time."""

import functools
from collections.abc import Container, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from paneltools.core.errors import PanelError, check_size
from paneltools.core.expression import factor_value
from paneltools.core.formula import Factor
from paneltools.core.panel import Panel

MAX_PERIODS = 2_000
BLOCK_CELLS = 2**18  # of one grid, where a piece is gone through in blocks
BLOCK_ROWS = 2**14  # of the data, where no thread shares the work: their temporaries stay in the cache


class Column(NamedTuple):
    """Stored values under time operators, as in a `Factor`. So a variable and all its lags are stored once."""

    key: Any
    operators: tuple[int | str, ...] = ()

    @property
    def inner(self) -> "Column":
        """Without the outermost operator."""
        return Column(self.key, self.operators[1:])

    @property
    def differenced(self) -> "Column":
        return Column(self.key, ("D", *self.operators))


def span_of(panel: Any) -> range:
    """The period numbers from the calendar's first to its last."""
    panel.require("A dynamic panel model")
    calendar = panel.calendar
    span = range(int(calendar.numbers[0]), int(calendar.numbers[-1]) + 1)
    if len(span) > MAX_PERIODS:
        raise PanelError(
            f"The calendar runs from {calendar.labels[0]} to {calendar.labels[-1]}, which is {len(span):,} "
            f"periods; the limit is {MAX_PERIODS:,}. {calendar.describe()}. Look for a mistyped period."
        )
    return span


def check_grid(nperiods: int, nentities: int) -> None:
    check_size(nperiods * nentities, "A grid of periods by entities", "Use fewer of either.")


def row_grid(panel: Panel, span: range) -> np.ndarray:
    """(period, entity): the panel's row, or -1."""
    if span in panel.row_grids:
        return panel.row_grids[span]
    entities, nentities = panel.entity_codes, len(panel.entities)
    check_grid(len(span), nentities)
    times, starts = panel.codes(str(panel.time))[0], (panel.calendar.numbers - span.start) * nentities
    rows = np.full(len(span) * nentities, -1, dtype=np.int32)
    for start in range(0, panel.nrows, BLOCK_ROWS):
        block = slice(start, min(start + BLOCK_ROWS, panel.nrows))
        rows[starts.take(times[block]) + entities[block]] = np.arange(block.start, block.stop, dtype=np.int32)
    return panel.row_grids.setdefault(span, rows.reshape(len(span), nentities))


def even_slices(count: int, most: int) -> list[slice]:
    """`count` items in the fewest slices of at most `most`."""
    parts = -(-count // max(most, 1))
    return [slice(at * count // parts, (at + 1) * count // parts) for at in range(parts)]


def blocks_of(rows: np.ndarray) -> list[slice]:
    """The entities of a `row_grid`, in blocks whose grids fit the processor's cache."""
    return even_slices(rows.shape[1], BLOCK_CELLS // len(rows))


def store(factor: Factor, panel: Panel, scope: Mapping[str, Any], stored: dict[Any, np.ndarray]) -> bool:
    """Put a factor's expression into `stored`, if it gives one number a row."""
    if factor.code not in stored:
        values = factor_value(Factor(factor.code), panel, scope)
        if not isinstance(values, np.ndarray) or values.ndim != 1:
            return False
        stored[factor.code] = values
    return True


class Grids:
    """The columns of some entities. A grid may be shared by all who ask for it, so is never written to.

    Only the stored columns are kept: fresh memory costs more than shifting one again.
    """

    def __init__(self, stored: Mapping[Any, np.ndarray], rows: np.ndarray, full: Container[Any] = ()) -> None:
        """The stored columns `full` have a value in every row."""
        self.stored, self._rows, self._full = stored, rows, full
        self.present = rows >= 0
        self._has_holes = not self.present.all()
        self._gathered: dict[Any, tuple[np.ndarray, np.ndarray]] = {}

    @functools.cached_property
    def rows(self) -> np.ndarray:
        return self._rows.astype(np.intp)

    def _gather(self, key: Any) -> tuple[np.ndarray, np.ndarray]:
        """A stored column's `levels`, and where it is `known`."""
        if key not in self._gathered:
            values = self.stored[key]
            # take is the faster, but would first copy all of a strided column.
            grid = values.take(self.rows, mode="clip") if values.flags.c_contiguous else values[self.rows]
            known = self.present if key in self._full else (grid == grid) & self.present
            self._gathered[key] = grid if known.all() else _zeroed(grid, known), known
        return self._gathered[key]

    def known(self, column: Column) -> np.ndarray:
        """Where it has a value. As in `Panel.lag`, a period without a row has none, not even a lag."""
        if not column.operators:
            return self.present if column.key in self._full else self._gather(column.key)[1]
        step, inner = column.operators[0], self.known(column.inner)
        return _shifted(inner, step) & self.present if isinstance(step, int) else _shifted(inner, 1) & inner

    def levels(self, column: Column) -> np.ndarray:
        """Zero where missing."""
        if not column.operators:
            return self._gather(column.key)[0]
        step, inner = column.operators[0], self.levels(column.inner)
        if isinstance(step, int):
            grid = _shifted(inner, step)
            return _zeroed(grid, self.present) if self._has_holes else grid
        grid = _shifted(inner, 1)
        return _zeroed(np.subtract(inner, grid, out=grid), self.known(column))

    def values(self, column: Column) -> np.ndarray:
        """NaN where missing."""
        return np.where(self.known(column), self.levels(column), np.nan)

    def complete(self, columns: Sequence[Column]) -> np.ndarray:
        """Where there is a row with all these columns."""
        return functools.reduce(np.logical_and, map(self.known, dict.fromkeys(columns)), self.present)


def _shifted(grid: np.ndarray, lag: int) -> np.ndarray:
    shifted, kept = np.empty_like(grid), max(len(grid) - abs(lag), 0)
    target, source = (shifted[::-1], grid[::-1]) if lag > 0 else (shifted, grid)
    target[:kept], target[kept:] = source[len(grid) - kept :], 0
    return shifted


def _zeroed(grid: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """In place. As whole numbers the cells need no branch, and a NaN times zero is zero."""
    bits = grid.view(np.int64)
    bits *= kept
    return grid
