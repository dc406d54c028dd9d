"""The model's mean moments as a function of its parameters, computed once at each point."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from paneltools.core.parallel import Failure, parallel_map
from paneltools.structural.indirect.auxiliary import Moments
from paneltools.structural.indirect.simulator import Simulator
from paneltools.structural.indirect.stacked import moments_by_seed

Point = tuple[float, ...]
Outcome = np.ndarray | Failure


@dataclass(frozen=True, eq=False)
class Binding:
    """The binding function. The same seeds serve every point: common random numbers."""

    simulator: Simulator
    moments: Moments
    seeds: tuple[int, ...]

    def at(self, points: Sequence[Point], workers: int, n_jobs: int | None) -> list[Outcome]:
        """The mean moments at each point. However the work is shared, each mean is over the same array."""
        run = partial(parallel_map, n_jobs=n_jobs, progress=False)
        arrays = [np.array(point) for point in points]
        if len(points) >= workers:
            return run(self._mean, arrays)
        # With workers to spare, each solution's simulations are shared out among them.
        solutions = parallel_map(
            self.simulator.solve, arrays, n_jobs=n_jobs if points[1:] else 1, progress=False
        )
        pieces = min(-(-workers // len(points)), len(self.seeds))
        shares = [share.tolist() for share in np.array_split(self.seeds, pieces)]
        tasks = [(one, share) for one in solutions if not isinstance(one, Failure) for share in shares]
        done = iter(run(self._each, tasks))
        return [
            one if isinstance(one, Failure) else _pooled([next(done) for _ in shares]) for one in solutions
        ]

    def _mean(self, point: np.ndarray) -> np.ndarray:
        return self._each((self.simulator.solve(point), self.seeds)).mean(axis=0)

    def _each(self, task: tuple[Any, Sequence[int]]) -> np.ndarray:
        solution, seeds = task
        return moments_by_seed(self.simulator, self.moments, solution, seeds)


def _pooled(shares: list[Any]) -> Outcome:
    failures = [share for share in shares if isinstance(share, Failure)]
    return failures[0] if failures else np.concatenate(shares).mean(axis=0)


@dataclass(eq=False)
class Evaluations:
    """Remembers every point. A search is deterministic, so with an earlier run's points it retraces that run."""

    binding: Binding
    n_jobs: int | None
    known: dict[Point, Outcome] = field(default_factory=dict)
    after_each: Callable[[list[Outcome]], None] = lambda outcomes: None
    asked: dict[Point, Outcome] = field(default_factory=dict)  # by this run, whether or not they were known

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The mean moments (point, moment) at points (point, parameter); NaN where the model fails."""
        import joblib

        keys = list(map(tuple, points.tolist()))
        new = [key for key in dict.fromkeys(keys) if key not in self.known]
        workers = joblib.effective_n_jobs(self.n_jobs)
        for first in range(0, len(new), workers):
            batch = new[first : first + workers]
            outcomes = self.binding.at(batch, workers, self.n_jobs)
            self.known.update(zip(batch, outcomes, strict=True))
            self.after_each(outcomes)
        self.asked.update((key, self.known[key]) for key in keys)
        blank = np.full(len(self.binding.moments.names), np.nan)
        return np.array([blank if isinstance(self.known[key], Failure) else self.known[key] for key in keys])

    @property
    def failures(self) -> list[str]:
        return [outcome.reason for outcome in self.asked.values() if isinstance(outcome, Failure)]
