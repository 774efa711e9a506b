"""Keeping BLAS to one thread."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager

from threadpoolctl import ThreadpoolController

from fbm_jax.caching import lazy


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
