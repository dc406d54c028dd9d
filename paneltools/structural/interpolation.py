"""Interpolation, compiled so that the models' kernels can call it. Importing this module imports numba.

A grid is an array of at least two strictly rising points. Beyond its ends, the end segment is extended.
For speed nothing is checked: give NumPy arrays of matching lengths, and one point at a time.
"""

import numpy as np

from paneltools.structural.compiling import compiled


@compiled()
def bracket(grid: np.ndarray, point: float) -> tuple[int, float]:
    """Locate one `point` on `grid`, by bisection.

    It returns ``(low, weight)`` such that point = (1 - weight) grid[low] + weight grid[low + 1]. Beyond the grid's
    ends, the weight is below 0 or above 1. Pass the pair to `blend` or `blend2`, for any number of tables.
    """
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
    """`bracket`, found by walking from the segment that starts at ``grid[low]``.

    It is faster for a run of points that lie close together: pass each call the `low` of the one before.
    """
    while low < len(grid) - 2 and grid[low + 1] <= point:
        low += 1
    while low > 0 and grid[low] > point:
        low -= 1
    return low, (point - grid[low]) / (grid[low + 1] - grid[low])


@compiled()
def blend(values: np.ndarray, low: int, weight: float) -> float:
    """Interpolate `values`, one for each point of a grid, at the `low` and `weight` that `bracket` gave.

    It is (1 - weight) values[low] + weight values[low + 1].
    """
    return values[low] + weight * (values[low + 1] - values[low])


@compiled()
def blend2(values: np.ndarray, row: int, row_weight: float, column: int, column_weight: float) -> float:
    """Interpolate a table of `values` on two grids, bilinearly.

    `row` and `row_weight` come from `bracket` on the grid of its rows, and `column` and `column_weight` from
    `bracket` on that of its columns.
    """
    near = values[row, column] + column_weight * (values[row, column + 1] - values[row, column])
    far = values[row + 1, column] + column_weight * (values[row + 1, column + 1] - values[row + 1, column])
    return near + row_weight * (far - near)


@compiled()
def linear(grid: np.ndarray, values: np.ndarray, point: float) -> float:
    """Interpolate `values`, one for each point of `grid`, at one `point`.

    Beyond the grid it extends the end segment, where ``np.interp`` holds the end value.

    Examples
    --------
    >>> from paneltools.structural.interpolation import bracket, linear
    >>> grid, values = np.array([1.0, 2.0, 4.0]), np.array([10.0, 20.0, 30.0])
    >>> bracket(grid, 3.0)
    (1, 0.5)
    >>> print(linear(grid, values, 3.0), linear(grid, values, 6.0))
    25.0 40.0
    """
    low, weight = bracket(grid, point)
    return blend(values, low, weight)
