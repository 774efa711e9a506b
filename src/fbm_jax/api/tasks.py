"""The fit of a grid as Dask's tasks, one for each chunk of cells."""

import math
import re
import sys
import threading
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple
from uuid import uuid4

import dask.array as da
import numpy as np
import xarray as xr
from cachetools import LRUCache

from fbm_jax.api.fitting import fitted
from fbm_jax.api.options import Devices
from fbm_jax.errors import FitWarning, InputError, warn, warnings_held
from fbm_jax.results.fit import FitResult
from fbm_jax.runtime.devices import checked_devices
from fbm_jax.runtime.rechunking import chunk_sizes, rechunked
from fbm_jax.runtime.setup import make_setup
from fbm_jax.runtime.threads import as_task, on_worker
from fbm_jax.series.finding import Finding
from fbm_jax.series.grids import Grid
from fbm_jax.series.options import Method

DeviceName = tuple[str, int]

_SAID = LRUCache[tuple[str, str], bool](1024)  # the kinds of note that this process gave for each fit
_SAYING = threading.Lock()


class Wanted(NamedTuple):
    """The arguments of `FitResult.grid_columns`."""

    level: float | None
    robust: bool
    checks: bool


def lazy_columns(
    grid: Grid, blank: FitResult, wanted: Wanted, devices: Devices, said: set[str]
) -> dict[str, da.Array]:
    """Return the grid's columns as Dask arrays.

    `blank`, the fit of an empty cell, shows what they are. Findings whose codes were `said` are not repeated.
    """
    y = grid.arrays["y"]
    cells = grid.dimensions.names
    sizes = chunk_sizes(y, whole=[*grid.pooled, grid.dimensions.time])
    schema = {name: column.dtype for name, column in blank.grid_columns(*wanted).items()}
    task = _Task(
        # The arrays and the labels reach a task in pieces, so the rest is light.
        grid=replace(grid, arrays={}, labels=(), dimensions=grid.dimensions._replace(coords=None)),
        dims={name: array.dims for name, array in grid.arrays.items()},
        parts=math.prod(-(-y.sizes[dim] // sizes[dim]) for dim in cells),
        record=np.dtype(list(schema.items())),
        method=blank.method,
        wanted=wanted,
        said=said,
        devices=None
        if devices is None
        else tuple((one.platform, one.id) for one in checked_devices(devices)),
        name=uuid4().hex,
    )
    labels = [
        xr.Variable([dim], np.arange(y.sizes[dim]) if own is None else np.asarray(own))
        for dim, own in zip(cells, grid.labels, strict=True)
    ]
    inputs = [part for one in (*labels, *grid.arrays.values()) for part in (rechunked(one, sizes), one.dims)]
    meta = np.empty((0,) * len(cells), task.record)
    records = da.blockwise(task, cells, *inputs, name=f"fit-{task.name}", concatenate=True, meta=meta)
    return {name: records.map_blocks(_column, name, meta=meta[name], dtype=schema[name]) for name in schema}


def _column(records: np.ndarray, name: str) -> np.ndarray:
    return records[name].copy()  # a view would hold on to the other columns


@dataclass(frozen=True, kw_only=True)
class _Task:
    """Fits a chunk, given its labels along each dimension and then its piece of each array.

    Attributes:
        dims: The dimensions of each of the grid's arrays.
        parts: How many chunks there are.
        record: A field for each column.
        devices: Their platforms and ids, since devices cannot be sent to a worker themselves.
        name: Tells this fit's notes from those of others.
    """

    grid: Grid
    dims: dict[str, tuple[Hashable, ...]]
    parts: int
    record: np.dtype
    method: Method
    wanted: Wanted
    said: set[str]
    devices: tuple[DeviceName, ...] | None
    name: str

    def __call__(self, *blocks: np.ndarray) -> np.ndarray:
        count = len(self.grid.dimensions.names)
        pairs = zip(self.dims.items(), blocks[count:], strict=True)
        arrays = {name: xr.Variable(dims, block) for (name, dims), block in pairs}
        grid = replace(self.grid, arrays=arrays, labels=blocks[:count])
        with as_task(), warnings_held() as held:
            setup = make_setup(*grid.arguments())
            result = fitted(setup, self.method, _local(self.devices), self.parts)
            columns = result.grid_columns(*self.wanted)
        if not setup.panel.empty.all():  # as a chunk of land is
            held += [FitWarning.of([finding]) for finding in result.findings if finding.code not in self.said]
        for warning in held:
            self._say(warning)
        if set(columns) != set(self.record.names or ()):
            raise InputError("The cells' times allow different harmonics. Give seasonal their number.")
        records = np.empty(arrays["y"].shape[:-1], self.record)
        for name, column in columns.items():
            records[name] = column.reshape(records.shape)
        return records

    def _say(self, warning: FitWarning) -> None:
        """Pass on the first note of each kind. From a cluster's worker it goes to the client."""
        note = warning.parts[0]
        # A warning in plain text has no code, so its opening words stand for one.
        kind = note.code if isinstance(note, Finding) else re.sub(r"[-+\d.,]+", "", str(note))[:32]
        key = self.name, kind
        with _SAYING:
            if key in _SAID:
                return
            _SAID[key] = True
        parts = [f"In one of the grid's {self.parts:,} chunks:", note] if self.parts > 1 else [note]
        if on_worker():
            sys.modules["distributed"].warn(warning.of(parts), type(warning))
        else:
            warn(parts, type(warning))


def _local(names: tuple[DeviceName, ...] | None) -> Devices:
    """Return this process's devices that have these platforms and ids."""
    if not names:
        return None if names is None else []
    import jax

    found = {(one.platform, one.id): one for kind in dict(names) for one in jax.local_devices(backend=kind)}
    if lacking := [name for name in names if name not in found]:
        raise InputError(
            "A worker has no {} device {}. Leave out devices, and each uses its own.".format(*lacking[0])
        )
    return [found[name] for name in names]
