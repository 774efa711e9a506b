"""Work on several cores at once."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from fbm_jax.numerics.allocator import reusing_memory
from fbm_jax.numerics.blas import one_blas_thread

Result = TypeVar("Result")

_MOST_THREADS = 8
IS_TASK = ContextVar("is_task", default=False)


@contextmanager
def as_task() -> Iterator[None]:
    """Work as one task of a scheduler, which fills the cores and shows the progress itself."""
    token = IS_TASK.set(True)
    try:
        with one_blas_thread(), reusing_memory():
            yield
    finally:
        IS_TASK.reset(token)


def useful_threads(jobs: int) -> int:
    """Return how many threads so many jobs can keep busy."""
    if IS_TASK.get() or not jobs:
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _MOST_THREADS, jobs)


def in_order(job: Callable[[int], Result], jobs: int, threads: int) -> Generator[Result, None, None]:
    """Yield `job(0)`, `job(1)` and so on, with the threads working just ahead. Close it to stop them."""
    if threads == 1:
        yield from map(job, range(jobs))
        return
    pool, waiting = ThreadPoolExecutor(threads), deque[Future[Result]]()
    with one_blas_thread():  # the jobs already fill the cores
        try:
            for i in range(jobs):
                waiting.append(pool.submit(job, i))
                if len(waiting) > threads:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)
