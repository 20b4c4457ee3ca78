"""Threads, processes and progress bars."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, nullcontext
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from functools import cache, cached_property
from math import ceil
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from skfdr._checks import check_count
from skfdr._typing import Floats

T = TypeVar("T")
R = TypeVar("R")

_ELEMENTS_PER_TASK = 8192  # a few milliseconds of a costly function
_PATIENCE = 0.05  # seconds

# One for each pool of threads that the running task is within.
_stops: ContextVar[tuple[threading.Event, ...]] = ContextVar("stops", default=())


@dataclass(frozen=True)
class Workers:
    """Runs tasks on `n_jobs` threads.

    Callers cut their work into tasks without regard to `n_jobs`, and results come in order,
    so the number of threads never changes a result.
    """

    n_jobs: int | None = 1
    verbose: int = 0

    def __post_init__(self) -> None:
        if self.n_jobs is not None and (not isinstance(self.n_jobs, Integral) or self.n_jobs == 0):
            raise ValueError(
                f"n_jobs must be None, a number of threads, or -1 for all; got {self.n_jobs!r}."
            )
        if not isinstance(self.verbose, bool):
            check_count(self.verbose, "verbose", 0)

    def map(self, func: Callable[[T], R], tasks: Sequence[T], label: str = "") -> Iterator[R]:
        """Yield `func` of each task, under a progress bar if there is a `label` for one."""
        n_threads = min(effective_n_jobs(self.n_jobs), len(tasks))
        context = copy_context()  # so that what mutes the caller's warnings mutes its threads' too

        def run(task: T) -> R:
            # Untestable features become NaN by way of 0 / 0. The setting is per thread.
            with np.errstate(all="ignore"):
                return func(task)

        with single_threaded_blas(), ExitStack() as stack:
            results: Iterator[R] = map(run, tasks)
            if n_threads > 1:
                pool = ThreadPoolExecutor(n_threads)
                stack.callback(pool.shutdown, cancel_futures=True)
                # After Ctrl-C or an error, the tasks that are under way must not be waited for.
                stop = threading.Event()
                stack.callback(stop.set)
                context.run(_stops.set, (*_stops.get(), stop))
                futures = deque(pool.submit(context.copy().run, run, task) for task in tasks)
                results = _in_order(futures)
            yield from progress(results, len(tasks), label, self.verbose)

    def in_processes(
        self, func: Callable[..., R], tasks: Sequence[tuple[Any, ...]], label: str
    ) -> Iterator[R]:
        """Yield ``func(*task)`` for each task, which holds a model that threads may upset."""
        if effective_n_jobs(self.n_jobs) > 1:
            parallel = Parallel(n_jobs=self.n_jobs, return_as="generator")
            results = parallel(delayed(func)(*task) for task in tasks)
        else:  # scikit-learn's Parallel resets the warning filters of all threads, even for one job
            results = (func(*task) for task in tasks)
        return progress(results, len(tasks), label, self.verbose)

    def elementwise(self, func: Callable[..., Floats], *arrays: Any) -> Floats:
        """Apply a costly function of vectors, such as a tail probability, piece by piece."""
        vectors = np.broadcast_arrays(*arrays)
        pieces = slices(len(vectors[0]), _ELEMENTS_PER_TASK) or [slice(0)]
        return np.concatenate(list(self.map(lambda s: func(*(v[s] for v in vectors)), pieces)))


class unlocked_property(cached_property[T]):
    """A cached property without the lock that Python 3.11 shares among all of a class's objects."""

    lock = property(lambda _: nullcontext(), lambda *_: None)


def _in_order(futures: deque[Future[R]]) -> Iterator[R]:
    """Yield the results. A wait that never woke could miss Ctrl-C, as it does on Windows."""
    while futures:
        if wait([futures[0]], _PATIENCE).done:
            yield futures.popleft().result()


def until_stopped(steps: Iterable[T]) -> Iterator[T]:
    """Yield the steps of a long task, and give it up once nobody waits for its result."""
    for step in steps:
        if any(stop.is_set() for stop in _stops.get()):
            raise CancelledError
        yield step


def progress(results: Iterator[R], total: int, label: str, verbose: int) -> Iterator[R]:
    """Pass the results on, with a progress bar if `verbose` asks for one."""
    return iter(tqdm(results, total=total, desc=label)) if verbose and label else results


def slices(length: int, most: int) -> list[slice]:
    """Cut ``range(length)`` into near-equal slices of at most `most` items, and at least one."""
    count = ceil(length / max(most, 1))
    return [slice(length * i // count, length * (i + 1) // count) for i in range(count)]


def even_slices(length: int, most: int) -> list[slice]:
    """Cut as `slices` does, into one slice or an even number, so that two threads end together."""
    count = len(slices(length, most))
    if count > 1:
        most = ceil(length / (count + count % 2))
    return slices(length, most)


# BLAS's thread count belongs to the whole process, so overlapping fits share one limit and the
# last to finish lifts it. Finding the libraries takes milliseconds, so it is done once.
_controller = cache(ThreadpoolController)
_lock = threading.Lock()
_limits: list[Any] = []


@contextmanager
def single_threaded() -> Iterator[None]:
    """Keep a model to one thread, since the number of threads may change its rounding."""
    with single_threaded_blas(), _controller().select(user_api="openmp").limit(limits=1):
        yield


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Keep BLAS's threads asleep. Once woken, they spin for a while and take a core from ours."""
    with _lock:
        _limits.append(None if _limits else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            if (limit := _limits.pop()) is not None:
                limit.restore_original_limits()
