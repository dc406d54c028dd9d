"""The objective along one parameter with the others estimated again, and the interval that it gives."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from paneltools.structural.indirect.evaluations import Evaluations
from paneltools.structural.indirect.objective import Objective
from paneltools.structural.indirect.rough import Surface
from paneltools.structural.indirect.search import Box, Search

MAX_STEPS = (
    20  # of a walk, whose steps grow: enough to cross the bounds from an error of a thousandth of them
)


@dataclass(frozen=True, eq=False)
class Profiler:
    """Profiles around `estimate`, whose covariance is `cov`. `surface` is given where the moments are rough."""

    objective: Objective
    evaluations: Evaluations
    spec: Any
    estimate: np.ndarray
    cov: np.ndarray
    surface: Surface | None

    def best_given(self, at: int, value: float, near: np.ndarray | None = None) -> np.ndarray:
        """The best point whose parameter `at` is `value`, searched from along the ridge through `near`."""
        box, free = self.objective.box, np.arange(len(self.estimate)) != at
        near = self.estimate if near is None else near

        def whole(parts: np.ndarray) -> np.ndarray:
            return np.insert(parts, at, value, axis=1)

        if not free.any():
            return np.array([value])
        ridge = np.nan_to_num(self.cov[:, at] / self.cov[at, at]) if self.cov[at, at] > 0 else 0
        starts = np.clip([near + ridge * (value - near[at]), near], box.low, box.high)[:, free]
        start = starts[np.argmin(self.values(whole(starts)))]
        residuals, part = (
            self.objective.residuals(self.evaluations),
            Box(box.low[free], box.high[free], box.step),
        )
        search = Search(
            lambda parts: residuals(whole(parts)),
            part,
            self.spec.optimizer,
            self.spec.seed,
            self.objective.spread,
        )
        ends = [one.point for one in search.run(start, 1)] or [start]
        if self.surface is not None:  # the search may have stopped in a dent
            surface = replace(self.surface, moments=lambda parts: self.evaluations(whole(parts)), box=part)
            ends += [one.point for one in [surface.smoothed(ends[0])] if one]
        points = whole(np.array(ends))
        return points[np.argmin(self.values(points))]

    def values(self, points: np.ndarray) -> np.ndarray:
        """The objective at points (point, parameter); infinite where the model fails."""
        return np.nan_to_num(self.objective.value(self.evaluations(points)), nan=np.inf)

    def curve(self, at: int, rise: float) -> tuple[np.ndarray, np.ndarray]:
        """Points in rising order of parameter `at`, and their objective, out to twice `rise` or to the bounds."""
        box, se = self.objective.box, np.sqrt(self.cov[at, at])
        points, least = [self.estimate], self.values(self.estimate[None])[0]
        for side, bound in ((-1, box.low[at]), (1, box.high[at])):
            point, step = self.estimate, np.fmin(se, box.width[at] / 10)
            for count in range(MAX_STEPS):
                if point[at] == bound:
                    break
                value = np.clip(point[at] + side * step, box.low[at], box.high[at])
                point = self.best_given(at, value, point)
                points.append(point)
                height = self.values(point[None])[0]
                least = min(least, height)
                if height > least + 2 * rise:  # well past the line, so that a bump does not end the walk
                    break
                step *= 1.5 if count >= 2 else 1
        for _ in range(2):  # closer to where the curve crosses the line
            ordered = np.array(sorted(points, key=lambda point: point[at]))
            for value in interval(ordered[:, at], self.values(ordered), rise):
                distances = np.abs(ordered[:, at] - value)
                if distances.min() > 0.02 * np.fmin(se, box.width[at] / 10):
                    points.append(self.best_given(at, value, ordered[distances.argmin()]))
        ordered = np.array(sorted(points, key=lambda point: point[at]))
        return ordered, self.values(ordered)


def interval(values: np.ndarray, heights: np.ndarray, rise: float) -> tuple[float, float]:
    """From the first to the last crossing of the least height plus `rise`. The root of a parabola is straight."""
    roots, line = np.sqrt(heights - heights.min()), np.sqrt(rise)
    inside = np.flatnonzero(roots <= line)

    def crossing(within: int, beyond: int) -> float:
        if not 0 <= beyond < len(values):
            return float(values[within])
        if np.isinf(roots[beyond]):
            return float(values[beyond])
        return float(np.interp(line, roots[[within, beyond]], values[[within, beyond]]))

    return crossing(inside[0], inside[0] - 1), crossing(inside[-1], inside[-1] + 1)
