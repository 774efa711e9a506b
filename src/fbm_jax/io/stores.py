"""NetCDF files and Zarr stores, opened without reading their values."""

import posixpath
import warnings
from collections.abc import Hashable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path, PurePosixPath

import numpy as np
import xarray as xr

from fbm_jax.errors import InputError, require, warn
from fbm_jax.io.netcdf_checks import check_length, lacking_filters
from fbm_jax.io.variables import coordinate_of, has_dates, values_of
from fbm_jax.io.zarr_chunks import absent_chunks
from fbm_jax.series.attributes import LINKS, linked_names, text_of
from fbm_jax.series.dimensions import quoted
from fbm_jax.series.packing import Packing, packing_of

_ZARR_MARKS = ("zarr.json", ".zgroup")
_ENGINES = {b"\x89HDF": "h5netcdf", b"CDF\x01": "scipy", b"CDF\x02": "scipy", b"CDF\x05": "netcdf4"}
_DAMAGE = (OSError, ValueError, LookupError, TypeError, AttributeError, RuntimeError)  # what libraries raise
_UNDECODED = dict.fromkeys(("mask_and_scale", "decode_times", "decode_timedelta", "decode_coords"), False)


def is_zarr(path: Path) -> bool:
    """Return whether a folder is a Zarr store."""
    return any((path / mark).is_file() for mark in _ZARR_MARKS)


class Store:
    """The variables of an open file or store. One in a group is called "group/name"."""

    def __init__(self, path: Path, groups: dict[str, xr.Dataset], lacking: dict[str, str]) -> None:
        """Take the undecoded groups by their paths, and the compression of variables that cannot be read."""
        self._path = path
        self._lacking = lacking
        self._stored = dict[str, xr.Variable]()
        self._decoded = dict[str, xr.Variable]()
        self._groups = {group.strip("/."): dataset for group, dataset in groups.items()}
        for group, dataset in self._groups.items():
            self._stored |= {posixpath.join(group, str(name)): one for name, one in dataset.variables.items()}
        self._coordinates = {name for group in self._groups for name in self._coordinates_of(group)}
        self._data = [name for name in self._stored if name not in self._coordinates]
        self._listing = f"The variables are {quoted(self._data) or 'none'}."

    def _visible_from(self, group: str) -> dict[str, str]:
        """Return the full names of a group's variables and its parents', by short names. The nearest wins."""
        ancestors = [str(one).strip(".") for one in (*PurePosixPath(group).parents[::-1], group)]
        return {
            str(name): posixpath.join(one, str(name))
            for one in ancestors
            if one in self._groups
            for name in self._groups[one].variables
        }

    def _coordinates_of(self, group: str) -> Iterator[str]:
        """Yield the variables that a group uses as coordinates, or to describe its cells."""
        dataset = self._groups[group]
        visible = self._visible_from(group)
        names = [str(dim) for dim in dataset.dims]
        for attrs in (dataset.attrs, *(one.attrs for one in dataset.variables.values())):
            names += [name for key in LINKS for name in linked_names(key, attrs.get(key))]
        yield from (visible.get(name, name.lstrip("/")) for name in names)

    def main_variable(self) -> str:
        """Return the name of the only variable of numbers that has the most dimensions.

        The root group wins a tie. If it has a grid over time, the other groups do not count at all.
        """
        ranks = {}
        for name in self._data:
            variable = self._stored[name]
            if variable.dtype.kind in "iuf" and not has_dates(variable):
                ranks[name] = variable.ndim, "/" not in name
        if any(in_root and ndim > 1 and self._has_time(name) for name, (ndim, in_root) in ranks.items()):
            ranks = {name: rank for name, rank in ranks.items() if "/" not in name}
        highest = max(ranks.values(), default=None)
        best = [name for name, rank in ranks.items() if rank == highest]
        if len(best) != 1:
            raise InputError(f"{self._listing} Choose one with --variable.")
        warn(f"The variable {best[0]} is fitted.")
        return best[0]

    def _has_time(self, name: str) -> bool:
        dims = list(map(str, self._stored[name].dims))
        dated = any(has_dates(self._stored[dim]) for dim in dims if dim in self._stored)
        return dated or "time" in map(str.casefold, dims)

    def find(self, given: str, beside: str = "") -> str:
        """Return a variable's full name.

        A short one is sought `beside` that variable, then in the groups above it, and then in all others.
        """
        nearest = self._visible_from(posixpath.dirname(beside)).get(given, given.removeprefix("/"))
        if nearest in self._stored:
            return nearest
        found = [name for name in self._stored if name.endswith(f"/{given}")]
        if len(found) > 1:
            raise InputError(f"Several groups have a variable {given!r}. Choose one of {quoted(found)}.")
        if not found:
            raise InputError(f"There is no variable {given!r}. {self._listing}")
        return found[0]

    def variable(self, name: str) -> xr.DataArray:
        """Return a variable in its units, with NaN for every kind of missing value. With Dask it is lazy."""
        stored = self._readable(name)
        if stored.dtype.kind not in "iufb" or has_dates(stored):
            held = "dates" if has_dates(stored) else f"values of the type {stored.dtype}"
            raise InputError(f"The variable {name!r} holds no numbers, but {held}.")
        if len(set(stored.dims)) < stored.ndim:
            raise InputError(
                f"The variable {name!r} has a dimension twice: {quoted(stored.dims)}. Rename one."
            )
        packing = packing_of(name, stored.dtype, {} if stored.dtype == bool else stored.attrs, all_gaps=True)
        self._note_absent_chunks(name, packing)
        coords: dict[Hashable, xr.Variable] = {
            short: self._coordinate(full)
            for short, full in self._visible_from(posixpath.dirname(name)).items()
            if full in self._coordinates and self._stored[full].sizes.items() <= stored.sizes.items()
        }
        attrs = {key: text for key in ("units", "grid_mapping") if (text := text_of(stored.attrs.get(key)))}
        return xr.DataArray(values_of(name, stored, packing), coords, stored.dims, name, attrs)

    def _coordinate(self, name: str) -> xr.Variable:
        if name not in self._decoded:
            stored = self._readable(name)
            if stored.size > 1 and stored.dtype.kind in "iuf":
                self._note_absent_chunks(name, None)
            self._decoded[name] = coordinate_of(posixpath.basename(name), stored)
        return self._decoded[name]

    def _readable(self, name: str) -> xr.Variable:
        if name in self._lacking:
            raise _compression_error(name, self._lacking[name])
        return self._stored[name]

    def _note_absent_chunks(self, name: str, packing: Packing | None) -> None:
        if not self._path.is_dir():
            return
        try:
            absent, total, fill = absent_chunks(self._path / name)
        except _DAMAGE as error:
            raise _damage_error(self._path / name, error) from None
        if absent:
            value = (fill if packing is None else packing.unpack(fill)).item()
            warn(
                f"The store lacks {absent:,} of the {total:,} chunks of {name}, and their values count as "
                f"{'gaps' if np.isnan(value) else format(value, 'g')}. Zarr leaves out a chunk that holds "
                "nothing else. If these held data, copy or write the store again."
            )


@contextmanager
def open_store(path: Path) -> Iterator[Store]:
    """Open a file or a store, and close it afterwards."""
    engine = _engine(path)
    lacking = {}
    try:
        if engine == "h5netcdf" and (lacking := lacking_filters(path)) and find_spec("netCDF4"):
            engine = "netcdf4"
            lacking = {}
        groups = _groups(path, engine)
    except _DAMAGE as error:
        raise (_compression_error(*lacking.popitem()) if lacking else _damage_error(path, error)) from None
    with ExitStack() as opened:
        for dataset in groups.values():
            opened.enter_context(dataset)
        yield Store(path, groups, lacking)


def _groups(path: Path, engine: str) -> dict[str, xr.Dataset]:
    """Open every group, or else the root alone."""
    fault = None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about metadata that is slow to read, or unnamed dimensions
        if engine != "scipy":  # NetCDF 3 has no groups
            try:
                return xr.open_groups(path, engine=engine, **_UNDECODED)  # type: ignore[arg-type]
            except _DAMAGE as error:
                fault = error
        root = xr.open_dataset(path, engine=engine, **_UNDECODED)  # type: ignore[arg-type]
    if fault:
        warn(f"Only the root of {path.name} was read, since xarray cannot read one of its groups: {fault}")
    return {"/": root}


def _damage_error(path: Path, error: Exception) -> InputError:
    return InputError(f"Cannot read {path}, which may be damaged or cut short: {error}")


def _compression_error(name: str, compression: str) -> InputError:
    return InputError(
        f"The variable {name!r} is compressed with {compression}, which needs netCDF4. Install it."
    )


def _engine(path: Path) -> str:
    try:
        if path.is_dir():
            if not is_zarr(path):
                raise InputError(f"{path} is a folder, but not a Zarr store.")
            require("zarr", "dask", "Reading Zarr")
            return "zarr"
        with path.open("rb") as file:
            start = file.read(4)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if start == b"GRIB":
        raise InputError(f"{path} is GRIB. Convert it to NetCDF.")
    if start not in _ENGINES:
        raise InputError(f"{path} is neither NetCDF nor Zarr. For a table, use fit.")
    if _ENGINES[start] == "netcdf4":
        require("netCDF4", None, "The CDF-5 format")
    if start.startswith(b"CDF"):
        check_length(path)
    return _ENGINES[start]
