"""Keeping BLAS to one thread."""

import functools
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from threadpoolctl import ThreadpoolController

from fbm_jax.numerics.settings import shared

_controller = functools.cache(ThreadpoolController)


@shared
@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to the calling thread. On small matrices its others gain nothing, and spin under load."""
    # threadpoolctl lets only the thread that set a limit lift it, and the last user may be on another.
    with ThreadPoolExecutor(1) as keeper:
        limit = keeper.submit(_controller().limit, limits=1, user_api="blas").result()
        try:
            yield
        finally:
            keeper.submit(limit.restore_original_limits)
