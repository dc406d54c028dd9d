"""What each event-study method hands back, and the averages of its cells."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from paneltools.core.calendar import Calendar
from paneltools.core.rows import RowsUsed
from paneltools.events.paths import Path
from paneltools.regression.covariance import Dependence, repaired


@dataclass(frozen=True, kw_only=True, eq=False)
class Estimated:
    """`estimates` and `cov` run over the effects at `times`, then the average effect, then the controls."""

    times: np.ndarray
    controls: list[str]
    estimates: np.ndarray
    cov: np.ndarray
    df: float | np.ndarray  # of all estimates, or of each
    used: RowsUsed
    resids: np.ndarray  # on those rows
    dependence: Dependence
    effects: list[str]  # those that were absorbed
    aggregates: dict[str, Path] = field(default_factory=dict)  # by "cohort" and by "calendar"
    converged: bool = True
    doubts: list[str]


@dataclass(frozen=True, eq=False)
class Averages:
    """Averages of cells: by event time; then, from the event on, of all, by cohort and by period."""

    times: np.ndarray
    cohorts: np.ndarray
    periods: np.ndarray

    @classmethod
    def of(cls, times: np.ndarray, cohorts: np.ndarray) -> "Averages":
        """From each cell's event time and cohort."""
        keys = times, cohorts[times >= 0], (cohorts + times)[times >= 0]
        return cls(*(np.unique(key).astype(np.int64) for key in keys))

    @classmethod
    def possible(cls, periods: np.ndarray, cohorts: np.ndarray) -> "Averages":
        """Those of every cohort in every period."""
        return cls.of((periods - cohorts[:, None]).ravel(), cohorts.repeat(len(periods)))

    def __len__(self) -> int:
        return len(self.times) + 1 + len(self.cohorts) + len(self.periods)

    @property
    def main(self) -> slice:
        """The averages by event time, and that of all."""
        return slice(len(self.times) + 1)

    def only(self, keep: np.ndarray) -> "Averages":
        """Those that a mask (average,) marks. It must keep that of all."""
        ends = np.cumsum([len(self.times), 1, len(self.cohorts)])
        times, _, cohorts, periods = np.split(keep, ends)
        return Averages(self.times[times], self.cohorts[cohorts], self.periods[periods])

    def taking(self, time: int, cohort: int) -> list[int]:
        """The positions of the averages that one cell enters."""
        at, count = [int(self.times.searchsorted(time))], len(self.times)
        if time >= 0:
            by_period = len(self.cohorts) + int(self.periods.searchsorted(cohort + time))
            at += [count, count + 1 + int(self.cohorts.searchsorted(cohort)), count + 1 + by_period]
        return at

    def shares(self, times: np.ndarray, cohorts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Each cell's share in each average: (average, cell)."""
        weights = np.zeros((len(self), len(sizes)))
        for cell in np.flatnonzero(sizes):
            weights[self.taking(times[cell], cohorts[cell]), cell] = sizes[cell]
        return weights / weights.sum(axis=1, keepdims=True)

    def aggregates(
        self, estimates: np.ndarray, cov: np.ndarray, df: float, dependence: Dependence, calendar: Calendar
    ) -> dict[str, Path]:
        """The paths by cohort and by period, out of the estimates and covariance of all averages."""
        paths, start = {}, self.main.stop
        for by, name, keys in (("cohort", "cohort", self.cohorts), ("calendar", "period", self.periods)):
            span = slice(start, start + len(keys))
            index = pd.Index([calendar.label(key) for key in keys.tolist()], name=name)
            own = repaired(cov[span, span], dependence)[0].copy()
            np.fill_diagonal(own, np.maximum(own.diagonal(), 0))
            paths[by], start = Path(index, estimates[span], own, np.full(len(keys), df)), span.stop
        return paths
