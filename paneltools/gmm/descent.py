"""Newton's method for the local minimum of a criterion that is on the scale of a chi-squared statistic."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

MAX_STEPS = 200
SETTLED = 1e-10  # a gain this small is a step of 1e-5 standard errors, and taking it leaves about 1e-10
ROUNDING = 1e-5  # a gain below this may be lost in the criterion's own error


class Local(NamedTuple):
    """A criterion near a point, along some directions of comparable size."""

    value: float
    directions: np.ndarray  # (coordinate, direction)
    slope: np.ndarray  # half the gradient
    curvature: np.ndarray  # half the Hessian, or a stand-in


def descend(
    local: Callable[[np.ndarray], Local | None], start: np.ndarray, reach: float = np.inf
) -> tuple[np.ndarray, bool]:
    """The minimum downhill from `start`, in steps of at most `reach` along any axis, and whether it was reached.

    `local` gives None where the criterion has no value.
    """
    point, here = start, local(start)
    for _ in range(MAX_STEPS):
        if here is None:
            break
        if not len(here.slope):
            return point, True
        # With absolute curvatures the step leads downhill from anywhere.
        sizes, axes = np.linalg.eigh(here.curvature)
        slopes = here.slope @ axes
        sizes = np.maximum(np.abs(sizes), np.abs(slopes) / reach + 1e-10 * np.abs(sizes).max() + 1e-300)
        step, gain = -axes @ (slopes / sizes), slopes @ (slopes / sizes)
        if gain < SETTLED:
            return point + here.directions @ step, True
        share = 1.0
        while (
            there := local(trial := point + share * here.directions @ step)
        ) is None or not there.value < here.value:
            share /= 2
            if not share * gain > ROUNDING / 10:
                return point, bool(gain < ROUNDING)
        point, here = trial, there
    return point, False
