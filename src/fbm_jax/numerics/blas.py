"""Keeping BLAS to one thread.

MKL and the OpenMP builds of OpenBLAS keep a thread count for each calling thread. Other builds, such as
those in NumPy's wheels, keep one for the whole process.
"""

import functools
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from threadpoolctl import LibController, ThreadpoolController

from fbm_jax.numerics.settings import shared


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to the calling thread. On small matrices its others gain nothing, and spin under load."""
    with _limited_for_the_process(), _limited(_libraries(by_thread=True)):
        yield


@shared
def _limited_for_the_process() -> AbstractContextManager[None]:
    return _limited(_libraries(by_thread=False))


@contextmanager
def _limited(libraries: list[LibController]) -> Iterator[None]:
    counts = [library.get_num_threads() for library in libraries]
    _set_counts(libraries, [1] * len(libraries))
    try:
        yield
    finally:
        _set_counts(libraries, counts)


def _set_counts(libraries: list[LibController], counts: list[int]) -> None:
    # threadpoolctl ignores every other thread once one has set OpenBLAS's count, until that one leaves a
    # `limit`. This empty one gives up the claim at once, since another thread may have to restore the count.
    with _controller().select(user_api=[]).limit():
        for library, count in zip(libraries, counts, strict=True):
            library.set_num_threads(count)


_controller = functools.cache(ThreadpoolController)


def _libraries(by_thread: bool) -> list[LibController]:
    """Return the BLAS libraries that keep a count for each thread, or else those that keep one in all."""
    libraries = _controller().select(user_api="blas").lib_controllers
    return [library for library in libraries if _counts_by_thread(library) == by_thread]


def _counts_by_thread(library: LibController) -> bool:
    if library.internal_api == "openblas":
        return bool(library.threading_layer == "openmp")
    return bool(library.internal_api == "mkl")
