"""Values by row, read onto (period, entity) grids a few entities at a time."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from paneltools.core.errors import PanelError, check_size
from paneltools.core.expression import factor_value
from paneltools.core.formula import Factor
from paneltools.core.panel import Panel

MAX_PERIODS = 2_000
BLOCK_CELLS = 2**16  # of one grid, where a piece is gone through in blocks


class Column(NamedTuple):
    """Stored values under time operators, as in a `Factor`. So a variable and all its lags are stored once."""

    key: Any
    operators: tuple[int | str, ...] = ()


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
    entities, nentities = panel.entity_codes, len(panel.entities)
    check_grid(len(span), nentities)
    times, starts = panel.codes(str(panel.time))[0], (panel.calendar.numbers - span.start) * nentities
    rows = np.full(len(span) * nentities, -1, dtype=np.int32)
    for start in range(0, panel.nrows, BLOCK_CELLS):
        block = slice(start, min(start + BLOCK_CELLS, panel.nrows))
        rows[starts.take(times[block]) + entities[block]] = np.arange(block.start, block.stop, dtype=np.int32)
    return rows.reshape(len(span), nentities)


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
    """The columns of some entities. A grid is shared by all who ask for it, so never written to."""

    def __init__(self, stored: Mapping[Any, np.ndarray], rows: np.ndarray) -> None:
        self.stored, self.rows = stored, rows.astype(np.intp)
        self.absent = rows < 0
        self.has_holes = bool(self.absent.any())
        # Adding NaN is ten times as fast as writing it under a mask.
        self._holes = np.array([0, np.nan]).take(self.absent.view(np.int8)) if self.has_holes else None
        self._values: dict[Column, np.ndarray] = {}
        self._levels: dict[Column, np.ndarray] = {}

    def values(self, column: Column) -> np.ndarray:
        """NaN where missing. As in `Panel.lag`, a period without a row has no value, not even a lag."""
        if column not in self._values:
            if column.operators:
                step, inner = column.operators[0], self.values(Column(column.key, column.operators[1:]))
                grid = _shifted(inner, step) if isinstance(step, int) else inner - _shifted(inner, 1)
            else:
                grid = self._gathered(self.stored[column.key])
            if self._holes is not None:
                grid += self._holes
            self._values[column] = grid
        return self._values[column]

    def _gathered(self, values: np.ndarray) -> np.ndarray:
        # take is the faster, but would first copy all of a strided column.
        return values.take(self.rows, mode="clip") if values.flags.c_contiguous else values[self.rows]

    def levels(self, column: Column) -> np.ndarray:
        """Zero where missing."""
        if column not in self._levels:
            step = column.operators[0] if column.operators else None
            if isinstance(step, int) and not self.has_holes:
                self._levels[column] = _shifted(
                    self.levels(Column(column.key, column.operators[1:])), step, 0
                )
            else:
                self._levels[column] = _zero_filled(self.values(column))
        return self._levels[column]

    def changes(self, column: Column) -> np.ndarray:
        """First differences, zero where missing."""
        return self.levels(Column(column.key, ("D", *column.operators)))

    def complete(self, columns: Sequence[Column]) -> np.ndarray:
        """Where there is a row with all these columns."""
        missing = self.absent.copy()
        for column in columns:
            missing |= np.isnan(self.values(column))
        return ~missing


def _shifted(grid: np.ndarray, lag: int, fill: float = np.nan) -> np.ndarray:
    shifted, kept = np.empty_like(grid), max(len(grid) - abs(lag), 0)
    target, source = (shifted[::-1], grid[::-1]) if lag > 0 else (shifted, grid)
    target[:kept], target[kept:] = source[len(grid) - kept :], fill
    return shifted


def _zero_filled(grid: np.ndarray) -> np.ndarray:
    is_known = grid == grid
    return (
        grid if is_known.all() else (grid.view(np.int64) * is_known).view(float)
    )  # np.where, without branches
