"""What each event-study method hands back."""

from dataclasses import dataclass

import numpy as np

from paneltools.core.rows import RowsUsed
from paneltools.regression.covariance import Dependence


@dataclass(frozen=True, kw_only=True, eq=False)
class Estimated:
    """`estimates` and `cov` run over the effects at `times`, then the average effect, then the controls."""

    times: np.ndarray
    controls: list[str]
    estimates: np.ndarray
    cov: np.ndarray
    df: float
    used: RowsUsed
    resids: np.ndarray  # on those rows
    dependence: Dependence
    converged: bool = True
    doubts: list[str]


def averaging_weights(event_times: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct event times of some cells, and (time + 1, cell) shares: by time, then over all times >= 0."""
    times = np.unique(event_times)
    weights = np.vstack([event_times == times[:, None], event_times >= 0]) * sizes
    return times.astype(np.int64), weights / weights.sum(axis=1, keepdims=True)
