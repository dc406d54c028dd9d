"""Interpolation, compiled so that the models' kernels can call it. Importing this module imports numba.

A grid is an array of at least two strictly rising points. Beyond its ends, the end segment is extended.
"""

import numpy as np

from paneltools.structural.compiling import compiled


@compiled()
def bracket(grid: np.ndarray, point: float) -> tuple[int, float]:
    """(low, weight) such that point = (1 - weight) grid[low] + weight grid[low + 1]."""
    low, high = 0, len(grid) - 1
    while high - low > 1:
        middle = (low + high) >> 1
        if grid[middle] <= point:
            low = middle
        else:
            high = middle
    return low, (point - grid[low]) / (grid[low + 1] - grid[low])


@compiled()
def bracket_from(grid: np.ndarray, point: float, low: int) -> tuple[int, float]:
    """`bracket` by walking from the segment `low`: faster for a run of points that lie close together."""
    while low < len(grid) - 2 and grid[low + 1] <= point:
        low += 1
    while low > 0 and grid[low] > point:
        low -= 1
    return low, (point - grid[low]) / (grid[low + 1] - grid[low])


@compiled()
def blend(values: np.ndarray, low: int, weight: float) -> float:
    """values (grid,) at a bracketed point."""
    return values[low] + weight * (values[low + 1] - values[low])


@compiled()
def blend2(values: np.ndarray, row: int, row_weight: float, column: int, column_weight: float) -> float:
    """values (first grid, second grid) at a point bracketed on both: bilinear interpolation."""
    near = values[row, column] + column_weight * (values[row, column + 1] - values[row, column])
    far = values[row + 1, column] + column_weight * (values[row + 1, column + 1] - values[row + 1, column])
    return near + row_weight * (far - near)


@compiled()
def linear(grid: np.ndarray, values: np.ndarray, point: float) -> float:
    """values (grid,) at `point`."""
    low, weight = bracket(grid, point)
    return blend(values, low, weight)
