"""The one parallel map under all repeated work."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np

from paneltools.core.errors import MUTED, PanelError, check_choice, check_integer

Item = TypeVar("Item")
Output = TypeVar("Output")

_pin_lock = threading.Lock()
_pins: list[Any] = []  # one item for each thread that is inside `quiet_single_thread`


@dataclass(frozen=True)
class Failure:
    """What a task returns in place of its value when it raises."""

    reason: str


@dataclass(frozen=True)
class Replications(Generic[Output]):
    """The values of the replications that worked, in order, and the reasons of those that did not."""

    values: list[Output]
    failures: list[str]

    def doubts(self, what: str) -> list[str]:
        """A warning that counts the failures, if there were any."""
        if not self.failures:
            return []
        reason, count = Counter(self.failures).most_common(1)[0]
        total = len(self.failures) + len(self.values)
        return [
            f"{len(self.failures)} of {total} {what} failed and are left out, so the spread of the rest may "
            f"be too small. The commonest cause ({count}): {reason}"
        ]


def check_workers(n_jobs: int | None, progress: bool | None) -> None:
    check_choice("progress", progress, [None, True, False])
    if n_jobs is not None:
        check_integer("n_jobs", n_jobs)
        if n_jobs == 0:
            raise PanelError("n_jobs=0 leaves no worker. Give a positive count, or -1 for all cores.")


def progress_bar(progress: bool | None, **options: Any) -> Any:
    """A tqdm bar: shown at once, never, or (for None) once the work has lasted two seconds."""
    from tqdm.auto import tqdm

    return tqdm(disable=progress is False, delay=0 if progress else 2, leave=False, **options)


def parallel_map(
    function: Callable[[Item], Output],
    items: Sequence[Item],
    *,
    n_jobs: int | None = None,
    progress: bool | None = None,
    label: str = "",
) -> list[Output | Failure]:
    """`function` of each item, in order, with a `Failure` where it raised.

    `n_jobs=None` follows ``joblib.parallel_config``: one worker, or a whole Dask cluster. Every task runs on
    one BLAS thread, so results do not depend on the workers. `progress=None` shows a bar after two seconds.
    """
    import joblib

    check_workers(n_jobs, progress)
    workers = joblib.effective_n_jobs(n_jobs)
    # Batches share one pickle of the function's data, and one pinning of the threads.
    size = max(1, len(items) // (8 * workers))
    outputs: list[Output | Failure] = []
    with progress_bar(progress, total=len(items), desc=label) as bar:
        if workers == 1:
            with quiet_single_thread():
                for item in items:
                    outputs.append(_attempt(function, item))
                    bar.update()
            return outputs
        batches = (items[start : start + size] for start in range(0, len(items), size))
        run = joblib.Parallel(n_jobs=n_jobs, return_as="generator", batch_size=1)
        for batch in run(joblib.delayed(_run_batch)(function, batch) for batch in batches):
            outputs += batch
            bar.update(len(batch))
    return outputs


def replicate(
    task: Callable[[np.random.Generator], Output],
    draws: int,
    *,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    label: str = "draws",
) -> Replications[Output]:
    """Run `task` once for each draw, each with its own generator. Fewer than two successes are an error."""
    check_integer("draws", draws, 2, 10_000_000)
    check_integer("seed", seed, 0)
    seeds = np.random.SeedSequence(seed).spawn(draws)
    outputs = parallel_map(partial(_seeded, task), seeds, n_jobs=n_jobs, progress=progress, label=label)
    values = [output for output in outputs if not isinstance(output, Failure)]
    failures = [output.reason for output in outputs if isinstance(output, Failure)]
    if len(values) < 2:
        raise PanelError(f"{len(failures)} of {draws} {label} failed. The first cause: {failures[0]}")
    return Replications(values, failures)


def _seeded(task: Callable[[np.random.Generator], Output], seed: np.random.SeedSequence) -> Output:
    return task(np.random.default_rng(seed))


def _attempt(function: Callable[[Item], Output], item: Item) -> Output | Failure:
    try:
        return function(item)
    except Exception as error:
        return Failure(str(error) if isinstance(error, PanelError) else f"{type(error).__name__}: {error}")


def _run_batch(function: Callable[[Item], Output], items: Sequence[Item]) -> list[Output | Failure]:
    with quiet_single_thread():
        return [_attempt(function, item) for item in items]


@contextmanager
def quiet_single_thread() -> Iterator[None]:
    """Mute this thread's doubts and pin BLAS. The pin is process-wide, so the last thread to leave lifts it."""
    from threadpoolctl import threadpool_limits

    with _pin_lock:
        _pins.append(_pins[0] if _pins else threadpool_limits(1))
    muted = MUTED.set(True)
    try:
        yield
    finally:
        MUTED.reset(muted)
        with _pin_lock:
            limits = _pins.pop()
            if not _pins:
                limits.restore_original_limits()
