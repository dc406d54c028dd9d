"""The one parallel map under all repeated work, and the threads of a single fit."""

import os
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Generic, TypeVar

import numpy as np

from paneltools.core.errors import MUTED, PanelError, check_choice, check_integer

Item = TypeVar("Item")
Output = TypeVar("Output")

MAX_THREADS = 8  # of one fit: more would only queue for the interpreter, and each holds a chunk

_pin_lock = threading.Lock()
_pins: list[Any] = []  # one item for each thread that is inside `_single_blas_thread`
_threads: ContextVar[int | None] = ContextVar("threads", default=None)  # what `thread_map` may use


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
    size = max(1, -(-len(items) // (8 * workers)))
    outputs: list[Output | Failure] = []
    with progress_bar(progress, total=len(items), desc=label) as bar:
        if workers == 1:
            with quiet_single_thread():
                for item in items:
                    outputs.append(_attempt(function, item))
                    bar.update()
            return outputs
        batches = (items[start : start + size] for start in range(0, len(items), size))
        streams = getattr(joblib.parallel.get_active_backend()[0], "supports_return_generator", True)
        run = joblib.Parallel(n_jobs=n_jobs, return_as="generator" if streams else "list", batch_size=1)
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


def thread_map(function: Callable[[Item], Output], items: Sequence[Item]) -> Iterator[Output]:
    """`function` of each item, in order, on the threads of an enclosing `own_threads`. Few outputs wait."""
    threads = min(_threads.get() or 1, len(items))
    if threads <= 1:
        yield from map(function, items)
        return
    # This thread takes its share: one that only waited would fight the others for the interpreter at each result.
    with ThreadPoolExecutor(threads - 1) as pool:
        for start in range(0, len(items), threads):
            others = [pool.submit(function, item) for item in items[start + 1 : start + threads]]
            yield function(items[start])
            yield from (other.result() for other in others)


@contextmanager
def own_threads() -> Iterator[int]:
    """Take over the threads that BLAS would use, and give their count. Inside repeated work it is one.

    BLAS splits a product by its count of threads, which moves the last bits; `thread_map` does not.
    """
    if (count := _threads.get()) is not None:
        yield count
        return
    counts = [library.num_threads for library in _blas().lib_controllers]
    count = min(min(counts or [os.cpu_count() or 1]), MAX_THREADS)
    with _single_blas_thread(count, lambda: _blas().limit(limits=1)):
        yield count


@contextmanager
def quiet_single_thread() -> Iterator[None]:
    """Mute this thread's doubts, and keep its work on one thread."""
    from threadpoolctl import threadpool_limits

    muted = MUTED.set(True)
    try:
        with _single_blas_thread(1, lambda: threadpool_limits(1)):
            yield
    finally:
        MUTED.reset(muted)


@cache
def _blas() -> Any:
    """Finding the libraries takes milliseconds, which a small fit cannot spare."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def _single_blas_thread(threads: int, pin: Callable[[], Any]) -> Iterator[None]:
    """The pin is process-wide, so the last thread to leave lifts it."""
    with _pin_lock:
        _pins.append(_pins[0] if _pins else pin())
    outer = _threads.set(threads)
    try:
        yield
    finally:
        _threads.reset(outer)
        with _pin_lock:
            limits = _pins.pop()
            if not _pins:
                limits.restore_original_limits()
