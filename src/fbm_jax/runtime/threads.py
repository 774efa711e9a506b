"""Work on several cores at once."""

import os
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from fbm_jax.numerics.blas import one_blas_thread
from fbm_jax.numerics.thread_pool import ThreadPool

Result = TypeVar("Result")

_MOST_THREADS = 8
IS_TASK = ContextVar("is_task", default=False)


@contextmanager
def as_task() -> Iterator[None]:
    """Work as one task of a scheduler, which fills the cores and shows the progress itself."""
    token = IS_TASK.set(True)
    try:
        with one_blas_thread():
            yield
    finally:
        IS_TASK.reset(token)


def on_worker() -> bool:
    """Return whether this thread runs a task for a worker of a Dask cluster."""
    try:
        return "distributed" in sys.modules and bool(sys.modules["distributed"].get_worker())
    except ValueError:
        return False


def usable_cores() -> int:
    """Return how many cores a large batch would use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _MOST_THREADS)


def useful_threads(jobs: int) -> int:
    """Return how many threads so many jobs can keep busy."""
    return 1 if IS_TASK.get() or not jobs else min(usable_cores(), jobs)


def in_order(job: Callable[[int], Result], jobs: int, threads: int) -> Generator[Result, None, None]:
    """Yield `job(0)`, `job(1)` and so on, with the threads working just ahead. Close it to stop them."""
    if threads == 1:
        yield from map(job, range(jobs))
        return
    pool = ThreadPool(threads)
    waiting = deque[Future[Result]]()
    # The jobs already fill the cores. Each thread sets the limit, since BLAS may keep one for each.
    limited_job = one_blas_thread()(job)
    with one_blas_thread():
        try:
            for i in range(jobs):
                waiting.append(pool.submit(limited_job, i))
                if len(waiting) > threads:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)
