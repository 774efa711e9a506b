"""Work on several cores at once."""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from fbm_jax.caching import lazy

Result = TypeVar("Result")

_MOST_THREADS = 8


class _Blas:
    """The BLAS thread count belongs to the process. So the first user lowers it, and the last restores it."""

    def __init__(self) -> None:
        self._lock, self._users, self._restore = threading.Lock(), 0, ExitStack()

    @lazy
    def _controller(self) -> ThreadpoolController:
        return ThreadpoolController()

    def _lower(self) -> None:
        # threadpoolctl lets only the thread that set a limit lift it, and the last user may be on another.
        keeper = self._restore.enter_context(ThreadPoolExecutor(1))
        limit = keeper.submit(self._controller.limit, limits=1, user_api="blas").result()
        self._restore.callback(keeper.submit, limit.restore_original_limits)

    @contextmanager
    def on_one_thread(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._lower()
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._restore.close()


_BLAS = _Blas()


def one_blas_thread() -> AbstractContextManager[None]:
    """Keep BLAS to the calling thread. On small matrices its others gain nothing, and spin under load."""
    return _BLAS.on_one_thread()


def useful_threads(jobs: int) -> int:
    """Return how many threads so many jobs can keep busy."""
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
