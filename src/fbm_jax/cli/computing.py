"""Computing a lazy Dataset here or on a cluster, with its progress in view."""

from collections.abc import Iterator
from contextlib import contextmanager

import xarray as xr

from fbm_jax.errors import InputError, require, warn
from fbm_jax.runtime.progress import progress

_TIMEOUT = 10  # seconds for a scheduler to answer


@contextmanager
def on_scheduler(address: str | None) -> Iterator[None]:
    """Let Dask compute on the cluster at an address, if one is given."""
    if address is None:
        yield
        return
    require("distributed", "dask", "--scheduler")
    from distributed import Client

    try:
        client = Client(address, timeout=_TIMEOUT)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot join the cluster at {address}: {error}") from None
    with client:
        if not client.nthreads():
            warn("The cluster has no workers yet, so the fit waits for them.")
        yield


def computed(lazy: xr.Dataset) -> xr.Dataset:
    """Return a lazy Dataset with its values computed."""
    if lazy["status"].chunks is None:
        return lazy.load()
    from fbm_jax.runtime.rechunking import has_cluster

    try:
        return _on_cluster(lazy) if has_cluster() else _on_this_machine(lazy)
    except (OSError, RuntimeError) as error:
        raise InputError(f"The grid could not be read or regrouped: {error}") from None


def _on_this_machine(lazy: xr.Dataset) -> xr.Dataset:
    from dask.callbacks import Callback

    with (
        progress("Fitting", lazy["status"].data.npartitions) as advance,
        Callback(posttask=lambda key, result, *_: advance(_is_fit(result))),
    ):
        return lazy.compute()


def _is_fit(result: object) -> bool:
    """Tell a chunk's records from the results of other tasks, whose names change as Dask fuses them."""
    return bool(getattr(getattr(result, "dtype", None), "names", None))


def _on_cluster(lazy: xr.Dataset) -> xr.Dataset:
    from distributed import KilledWorker, as_completed, futures_of

    started = lazy.persist()
    futures = futures_of(started["status"].data)
    try:
        with progress("Fitting", len(futures)) as advance:
            for future in as_completed(futures):
                if future.status == "error":
                    future.result()
                advance()
        return started.compute()
    except KilledWorker:
        raise InputError("The cluster's workers kept dying. Give each thread 1.5 GB of memory.") from None
