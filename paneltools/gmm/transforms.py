"""First differences and forward orthogonal deviations, on (period, entity) grids."""

import numpy as np


class Transform:
    """Removes entity effects from any variable that is observed on the `complete` rows.

    Only the rows `inside` are transformed, though with the help of the others. A deviation is dated one period
    late.
    """

    def __init__(self, complete: np.ndarray, kind: str, inside: np.ndarray | bool = True) -> None:
        self.complete, self.kind, self.inside = complete, kind, inside
        own, self.used = complete & inside, np.zeros_like(complete)
        if kind == "fd":
            self.used[1:] = own[1:] & complete[:-1]
            self._unused = ~self.used.any(axis=1)  # by period
            self._has_holes = not (self._unused | self.used.all(axis=1)).all()
        else:
            self.used[1:] = own[:-1] & np.logical_or.accumulate(complete[:0:-1])[::-1]
        if kind == "fod":
            later = np.cumsum(complete[:0:-1], axis=0)[::-1]  # complete rows after t
            self._own = np.sqrt(later / (later + 1)) * self.used[1:]
            self._each_later = self._own / np.maximum(later, 1)

    @property
    def entering(self) -> np.ndarray:
        """The level rows that some transformed row reads."""
        starts = np.roll(self.used, -1, axis=0)
        return self.used | starts if self.kind == "fd" else self.complete & np.logical_or.accumulate(starts)

    def __call__(self, levels: np.ndarray) -> np.ndarray:
        """The transform of a grid without NaN; zero where there is no transformed row."""
        result = np.empty(levels.shape)
        result[0] = 0
        if self.kind == "fd":
            np.subtract(levels[1:], levels[:-1], out=result[1:])
            if self._has_holes:
                result *= self.used
            result[self._unused] = 0
        else:
            later_sum = np.zeros(levels.shape[1])
            for period in range(len(levels) - 1, 0, -1):
                later_sum += levels[period] * self.complete[period]
                result[period] = self._own[period - 1] * levels[period - 1]
                result[period] -= self._each_later[period - 1] * later_sum
        # What is left of a variable that is constant within entities is rounding error, not variation.
        if np.vdot(result, result) < 1e-26 * np.vdot(levels, levels):
            result[:] = 0
        return result

    def by_date(self, grid: np.ndarray) -> np.ndarray:
        """Each row's value at the date of its transformed row."""
        return grid if self.kind == "fd" else np.roll(grid, 1, axis=0)

    def reads(self, marked: np.ndarray) -> np.ndarray:
        """The dates whose transformed row reads a marked row."""
        marked = marked & self.complete
        later = marked if self.kind == "fd" else np.logical_or.accumulate(marked[::-1])[::-1]
        return self.used & (np.roll(marked, 1, axis=0) | later)

    def dummy(self, period: int) -> np.ndarray:
        """The transformed dummy of one period, at its `dummy_dates`: (date, entity)."""
        if self.kind == "fd":
            rows = self.used[period : period + 2].astype(float)
            rows[1:] *= -1
            return rows
        return np.vstack([-self._each_later[:period] * self.complete[period], self._own[period : period + 1]])


def dummy_dates(period: int, nperiods: int, kind: str) -> range:
    """Where the transformed dummy of a period can differ from zero."""
    return range(period if kind == "fd" else 1, min(period + 2, nperiods))


def transform_matrix(nperiods: int, kind: str) -> np.ndarray:
    """M: the transform of a complete series, with a first row of zeros."""
    return Transform(np.ones((nperiods, nperiods), dtype=bool), kind)(np.eye(nperiods))


def transformed_covariance(nperiods: int, kind: str) -> np.ndarray:
    """MM', written out so that its zeros are exact."""
    if kind == "fod":
        return np.eye(nperiods)
    return 2 * np.eye(nperiods) - np.eye(nperiods, k=1) - np.eye(nperiods, k=-1)


def first_step_matrix(nperiods: int, kind: str, system: bool, h: int) -> np.ndarray:
    """xtabond2's H: the covariance that the first step assumes for an entity's stacked errors."""
    top = np.eye(nperiods) if h == 1 else transformed_covariance(nperiods, kind)
    if not system:
        return top
    corner = transform_matrix(nperiods, kind) if h == 3 else np.zeros((nperiods, nperiods))
    return np.block([[top, corner], [corner.T, np.eye(nperiods)]])
