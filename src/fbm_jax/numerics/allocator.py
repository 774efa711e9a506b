"""Letting glibc reuse the memory of temporary arrays."""

import ctypes
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager

from fbm_jax.numerics.settings import shared

_TRIM, _MMAP = -1, -3  # mallopt's names for the two thresholds
_DASK_TRIM, _USUAL_MMAP = 2**16, 2**17
_LARGEST = 2**25  # how far glibc raises the second threshold if it is left alone


@shared
@contextmanager
def reusing_memory() -> Iterator[None]:
    """Suspend the setting with which Dask starts a worker, and afterwards hand back what is free.

    Under it every array over 128 kB gets new pages from the kernel, which more than doubles a fit's time.
    """
    by_dask = os.environ.get("MALLOC_TRIM_THRESHOLD_") == str(_DASK_TRIM)
    if not by_dask or "MALLOC_MMAP_THRESHOLD_" in os.environ or platform.libc_ver()[0] != "glibc":
        yield
        return
    libc = ctypes.CDLL(None)
    libc.mallopt(_MMAP, _LARGEST)
    libc.mallopt(_TRIM, 2 * _LARGEST)
    try:
        yield
    finally:
        libc.mallopt(_MMAP, _USUAL_MMAP)
        libc.mallopt(_TRIM, _DASK_TRIM)
        libc.malloc_trim(0)
