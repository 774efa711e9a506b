"""The variables of one or more NetCDF files or Zarr stores: joined along time, and cut to a selection."""

import re
from collections.abc import Hashable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import xarray as xr

from fbm_jax.arrays import Bools
from fbm_jax.errors import InputError
from fbm_jax.io.stores import Store, open_store
from fbm_jax.series.clock.stamps import Stamps
from fbm_jax.series.dimensions import quoted, time_dimension, time_index
from fbm_jax.series.frames import show

_DATE = re.compile(r"\d{4}(-\d\d(-\d\d([T ]\d\d(:\d\d){0,2})?)?)?")
_MOST_LISTED = 8


class GridFiles:
    """Open files whose variables read as if they were in one.

    Attributes:
        name: The full name of the variable to fit.
    """

    def __init__(
        self, stores: dict[Path, Store], variable: str | None, dim: str | None, select: Sequence[str]
    ) -> None:
        first = next(iter(stores.values()))
        self._stores = stores
        self._dim = dim
        self._select = [_parsed(text) for text in select]
        self.name = first.find(variable) if variable else first.main_variable()

    def fitted(self) -> xr.DataArray:
        """Return the variable to fit. It must have all that the selection names."""
        array = self._joined(self.name)
        for name, _ in self._select:
            if name not in (*array.coords, *array.dims):
                names = quoted(dict.fromkeys([*array.dims, *array.coords]))
                raise InputError(f"--select names {name!r}, but {array.name} has only {names}.")
        return self._selected(array)

    def beside(self, name: str) -> xr.DataArray:
        """Return another variable, such as a covariate."""
        return self._selected(self._joined(name, self.name))

    def _joined(self, name: str, beside: str = "") -> xr.DataArray:
        """Return a variable from all files, in the order of their times."""
        parts = {}
        for path, store in self._stores.items():
            try:
                full_name = store.find(name, beside)
            except InputError as error:
                raise InputError(f"{path.name}: {error}" if len(self._stores) > 1 else str(error)) from None
            parts[path] = store.variable(full_name)
        (first_path, first), *others = parts.items()
        if not others:
            return first
        time = time_dimension(self._stores[first_path].variable(self.name) if beside else first, self._dim)
        if beside and time not in first.dims:  # such as errors that are the same at all times
            return first
        if time is None:
            raise InputError(f"Several files are joined along time, but {name} has none. Name it with --dim.")
        for path, other in others:
            if difference := _difference(first, other, time):
                raise InputError(f"{first_path.name} and {path.name} cannot be joined: {difference}.")
        try:
            ordered = sorted(parts.values(), key=lambda part: min(part[time].to_numpy()[[0, -1]]))
            if first[time][0] > first[time][-1]:  # the newest come first within each file
                ordered.reverse()
            return xr.concat(ordered, time, coords="minimal", compat="override", join="exact")
        except (TypeError, ValueError) as error:
            raise InputError(f"The files cannot be joined. Do their calendars differ? {error}") from None

    def _selected(self, array: xr.DataArray) -> xr.DataArray:
        for name, wanted in self._select:
            if name in (*array.coords, *array.dims):
                array = _select(array, name, wanted, self._dim)
        return array


@contextmanager
def open_grid_files(
    paths: Sequence[Path], variable: str | None, dim: str | None, select: Sequence[str]
) -> Iterator[GridFiles]:
    """Open files or stores, and close them afterwards. `select` has texts such as "time=1990:2020"."""
    with ExitStack() as opened:
        stores = {path: opened.enter_context(open_store(path)) for path in dict.fromkeys(paths)}
        yield GridFiles(stores, variable, dim, select)


def _difference(first: xr.DataArray, other: xr.DataArray, time: Hashable) -> str | None:
    """Return what keeps two parts of a variable from being one, if anything does."""
    if set(first.dims) != set(other.dims):
        return f"the dimensions are {quoted(first.dims)} in one, and {quoted(other.dims)} in the other"
    if time not in first.coords or time not in other.coords:
        return f"{time} has no labels to order them by"
    if not (first.sizes[time] and other.sizes[time]):
        return "one has no times"
    for ours, theirs in ((first, other), (first[time], other[time])):
        if (one := ours.attrs.get("units")) != (another := theirs.attrs.get("units")):
            return f"{ours.name} is in {one!r} in one, and in {another!r} in the other"
    for name in dict.fromkeys([*first.dims, *first.coords]):
        is_shared = name in (*other.dims, *other.coords) and time not in first[name].dims
        if (
            is_shared
            and first[name].dtype.kind in "iufUS"
            and not first[name].variable.equals(other[name].variable)
        ):
            return f"their {name} differs"
    return None


def _parsed(text: str) -> tuple[str, list[str]]:
    """Return the name in a selection, and its one value or the two ends of its range."""
    name, _, value = text.partition("=")
    ends = value.split("..") if ".." in value else value.split(":") if value.count(":") == 1 else [value]
    if not (name.strip() and any(ends)) or len(ends) > 2:
        raise InputError(f"Cannot read --select {text!r}. Write it like 'height=10' or 'time=1990:2020'.")
    return name.strip(), [end.strip() for end in ends]


def _select(array: xr.DataArray, name: str, wanted: list[str], dim: str | None) -> xr.DataArray:
    """Keep the entries at which a coordinate has a value, or lies in a range that includes both its ends."""
    coordinate = array[name]
    if coordinate.ndim > 1:
        raise InputError(
            f"--select needs a coordinate along one dimension, and {name} has {coordinate.ndim}."
        )
    time = time_dimension(array, dim if dim in array.dims else None) if array.ndim else None
    is_time = coordinate.dims == (time,)
    labels = np.ravel(coordinate)
    if is_time and name == time and (index := time_index(array, time)) is not None:
        labels = np.asarray(index)
    stamps = Stamps.of(labels)
    is_dated = stamps.dated and stamps.values.dtype.kind != "m" and (is_time or not stamps.packed)
    is_dated &= not stamps.packed or all(_DATE.fullmatch(end) for end in wanted if end)
    kept = _within_dates(stamps.values, wanted) if is_dated else _within(labels, name, wanted)
    if not kept.any():
        shown = [show(label) for label in labels[:_MOST_LISTED]]
        if len(labels) > _MOST_LISTED:
            shown[-2:] = ["…", show(labels[-1])]
        raise InputError(f"--select leaves nothing, since {name} has only {', '.join(shown)}.")
    if not coordinate.dims:
        return array
    rows = np.flatnonzero(kept)
    if len(wanted) == 1 and len(rows) == 1 and not is_time:
        return array.isel({coordinate.dims[0]: rows[0]})
    is_run = rows[-1] - rows[0] < len(rows)
    return array.isel({coordinate.dims[0]: slice(rows[0], rows[-1] + 1) if is_run else rows})


def _within_dates(dates: np.ndarray, wanted: list[str]) -> Bools:
    """Compare dates of any calendar as ISO's text, so that a year or a month stands for all its days."""
    for end in filter(None, wanted):
        if not _DATE.fullmatch(end):
            raise InputError(f"--select needs a date such as 1990, 1990-06 or 1990-06-30, not {end!r}.")
    texts = (
        np.datetime_as_string(dates, "s") if dates.dtype.kind == "M" else [one.isoformat() for one in dates]
    )
    first, last = (end.replace(" ", "T") for end in (wanted[0], wanted[-1]))
    return np.array([first <= text and text[: len(last)] <= last for text in texts])


def _within(labels: np.ndarray, name: str, wanted: list[str]) -> Bools:
    if labels.dtype.kind not in "iuf":
        texts = [
            label.decode(errors="replace") if isinstance(label, bytes) else show(label) for label in labels
        ]
        return np.array([text.strip() == ":".join(wanted) for text in texts])
    try:
        low, high = float(wanted[0] or "-inf"), float(wanted[-1] or "inf")
    except ValueError:
        raise InputError(f"--select needs numbers for {name}, not {':'.join(wanted)!r}.") from None
    if low > high:  # as a coordinate that falls may be read, but not as a range that wraps round
        if not (np.diff(labels.astype(float)) < 0).all():
            raise InputError(f"--select needs the lower {name} first, since a range does not wrap round.")
        low, high = high, low
    if labels.dtype.kind == "f":  # 0.1 must find what float32 makes of it
        low, high = np.array([low, high], labels.dtype)
    return (low <= labels) & (labels <= high)
