"""Whatever a user passes as `y`, as a batch of labelled series that is read a block at a time."""

import decimal
import math
import numbers
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from fbm_jax.arrays import Bools, Floats, Ints
from fbm_jax.caching import lazy
from fbm_jax.errors import InputError
from fbm_jax.series.arguments import MAX_LENGTH
from fbm_jax.series.clock.order import refuse_repeats, runs_backwards
from fbm_jax.series.codes import holds
from fbm_jax.series.dimensions import Dimensions, default_names, is_data_array
from fbm_jax.series.frames import (
    as_pandas,
    column_values,
    fault_of,
    has_index,
    is_frame,
    is_grouped,
    is_series,
    show,
)
from fbm_jax.series.resident import can_stay, copy_on_device, fetch_rows

if TYPE_CHECKING:
    import jax
    import pandas as pd

Labels: TypeAlias = "pd.Index | Sequence[Hashable] | np.ndarray"
RowLabels: TypeAlias = "pd.Index | np.ndarray"

_COPIED_UP_TO = 2**21  # values; a result then ignores later changes to the caller's array


class WindowSource(NamedTuple):
    """The series that windows were cut from.

    Attributes:
        labels: Those of their rows.
        length: Their number of rows.
        shift: The rows from the start of one window to that of the next, which is 0 if windows expand.
    """

    labels: "pd.Index | None"
    length: int
    shift: int


@dataclass(frozen=True)
class Panel:
    """Series numbered in C order over `shape`.

    Attributes:
        values: An array with time last, which may be on a device, or a flat list of series.
        shape: The batch's shape.
        labels: For each batch axis, its labels or None.
        title: The name of a single series, if it has one.
        index: The labels of the rows, if all series share them.
        own_indexes: The labels of each series' rows, if they came as a list in which all have some. Windows
            keep those of the series that they were cut from.
        backwards: The series that were given newest first, and have been turned round.
        row_numbers: Where each row stood as it was given, for all series or for each, if some were merged.
        dropped: The rows that are read as gaps although they have a value, for the series that have any.
        missing: The values that stand for a gap. They are read as NaN.
        template: The format of a series' name in messages, unless one label names it.
        dimensions: The dimensions of the DataArray that the series came from, if they did.
        gridded: Whether y was a DataArray or came with `axis`. Empty series are then no surprise.
        cut_from: Where the series come from, if the last batch axis runs over windows.
    """

    values: "np.ndarray | jax.Array | list[np.ndarray]"
    shape: tuple[int, ...]
    labels: "tuple[Labels | None, ...]" = ()
    title: Hashable = None
    index: "pd.Index | None" = None
    own_indexes: "Sequence[pd.Index]" = ()
    backwards: Collection[int] = ()
    row_numbers: Sequence[Ints] = ()
    dropped: Mapping[int, Ints] = field(default_factory=dict)
    missing: tuple[float, ...] = ()
    template: str = "y[{}]"
    dimensions: Dimensions | None = None
    gridded: bool = False
    cut_from: WindowSource | None = None

    @property
    def count(self) -> int:
        """The number of series."""
        return math.prod(self.shape)

    @property
    def expanding(self) -> bool:
        """Whether the last batch axis runs over windows that all start at the first row."""
        return self.cut_from is not None and self.cut_from.shift == 0

    @property
    def holds_tracks(self) -> bool:
        """Whether the batch's axes run over particle tracks and their coordinates."""
        return self.template.startswith("track")

    @property
    def axis_names(self) -> tuple[Hashable, ...]:
        """What to call the batch's axes."""
        if self.holds_tracks:
            return "track", "coordinate"
        return self.dimensions.names if self.dimensions else default_names(len(self.shape))

    @property
    def series_labels(self) -> "Labels | None":
        """The labels of a batch with one axis, if it has any."""
        return self.labels[0] if len(self.shape) == 1 else None

    @lazy
    def lengths(self) -> Ints:
        """The number of values in each series."""
        if isinstance(self.values, list):
            return np.array([len(series) for series in self.values])
        return np.full(self.count, self.values.shape[-1])

    @lazy
    def empty(self) -> Bools:
        """The series of an array, or the windows, that have no value at all. They are never read."""
        values = self.values
        if self.cut_from and isinstance(values, list):  # expanding windows, of which the last holds the rest
            windows = self.shape[-1]
            gaps = self.is_gap(np.array(values[windows - 1 :: windows]))
            leading_gaps = np.logical_and.accumulate(gaps, axis=1).sum(axis=1)
            return self.lengths <= leading_gaps.repeat(windows)
        if not (self.shape and isinstance(values, np.ndarray) and values.size):
            return np.zeros(self.count, dtype=bool)
        empty = self.is_gap(unmasked(values[..., 0]))
        if empty.any():
            # fmax and fmin pass over NaN, and need no array of the batch's size.
            data = np.ma.getdata(values)
            greatest = np.fmax.reduce(data, axis=-1)
            blank = self.is_gap(greatest)
            if self.missing:
                blank &= ~(np.fmin.reduce(data, axis=-1) < greatest)
            if np.ma.is_masked(values):
                blank |= np.ma.getmaskarray(values).all(axis=-1)
            empty &= blank
        return empty.ravel()

    def is_gap(self, values: np.ndarray) -> Bools:
        """Return which values are NaN or a code for a missing one."""
        return np.isnan(values) | holds(values, self.missing) if self.missing else np.isnan(values)

    def blocks(self, series: Ints) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield positions within `series` and a matrix of those series' values."""
        for positions, block in self._given_blocks(series):
            if self.missing and (gaps := holds(block, self.missing)).any():
                block = np.where(gaps, np.nan, block)
            if self.dropped and not self.dropped.keys().isdisjoint(own := series[positions].tolist()):
                block = block.astype(block.dtype if block.dtype.kind == "f" else float)
                for values, number in zip(block, own, strict=True):
                    values[self.dropped.get(number, [])] = np.nan
            yield positions, block

    def _given_blocks(self, series: Ints) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the series with their missing codes still in. Those of a list go by length and type."""
        values = self.values
        if isinstance(values, list):
            groups: dict[tuple[int, np.dtype], list[int]] = {}
            for position, number in enumerate(series):
                groups.setdefault((len(values[number]), values[number].dtype), []).append(position)
            for positions in groups.values():
                yield np.array(positions), np.stack([values[number] for number in series[positions]])
        elif not isinstance(values, np.ndarray):
            yield np.arange(len(series)), fetch_rows(values, series)
        elif values.ndim <= 2 and (series[1:] - series[:-1] == 1).all():
            yield np.arange(len(series)), unmasked(np.atleast_2d(values)[series[0] : series[-1] + 1])
        else:
            yield np.arange(len(series)), unmasked(values[np.unravel_index(series, self.shape)])

    def on_host(self) -> "Panel":
        """Return the panel with its values in NumPy."""
        if isinstance(self.values, np.ndarray | list):
            return self
        return replace(self, values=_copy_if_small(np.asarray(self.values)))

    def detached(self) -> "Panel":
        """Return the panel with values that the caller can neither change nor delete."""
        if isinstance(self.values, list):  # they were copied when they were read
            return self
        values = self.values.copy() if isinstance(self.values, np.ndarray) else copy_on_device(self.values)
        return replace(self, values=values)

    def __getstate__(self) -> dict[str, object]:
        return self.on_host().__dict__  # JAX would load float64 as float32

    def series(self, number: int) -> np.ndarray:
        """Return the values of one series, with NaN for its gaps."""
        return next(self.blocks(np.array([number])))[1][0]

    def track(self, number: int) -> Floats:
        """Return a track's positions by (row, coordinate), with NaN for its gaps."""
        width = self.shape[1]
        return np.column_stack([self.series(width * number + axis) for axis in range(width)]).astype(float)

    def name(self, number: int) -> str:
        """Return what to call a series in a message."""
        if not self.shape:
            return "y" if self.title is None else show(self.title)
        places = [int(i) for i in np.unravel_index(number, self.shape)]
        pairs = zip(self.labels, places, strict=True)
        parts = [str(i) if labels is None else show(labels[i]) for labels, i in pairs]
        if self.dimensions:
            return ", ".join(map("{}={}".format, self.dimensions.names, parts))
        return parts[0] if self.series_labels is not None else self.template.format(", ".join(parts))

    def place(self, row: int, series: int) -> str:
        """Return where a value of a series stands in the data as they were given, for a message."""
        index = self.index
        length = int(self.lengths[series])
        if self.cut_from:
            index, length, shift = self.cut_from
            series, window = divmod(series, self.shape[-1])
            row += window * shift
        given = length - 1 - row if int(series) in self.backwards else row
        if self.row_numbers:
            given = int(self.row_numbers[series % len(self.row_numbers)][row])
        if index is None:
            return f"at index {given}"
        label = show(index[row])
        return f"in row {given}" + ("" if label == str(given) else f" ({label})")


def as_panel(y: object, stay_on_device: bool = False, name: str = "y") -> Panel:
    """Return the series in `y`, or say why it holds none. `name` is the argument that it was given as."""
    if isinstance(y, np.ndarray):
        panel = _from_array(y, name)
    elif is_data_array(y):
        from fbm_jax.series.grids import as_grid

        panel = as_grid(y, None, {}).arguments()[0]
    elif stay_on_device and can_stay(y):
        panel = _with_time_last(y, name)
    else:
        panel = _from_container(dict(iter(y)) if is_grouped(y) else as_pandas(y), name)
    if panel.count == 0:
        raise InputError(f"{name} holds no series.")
    if (longest := int(panel.lengths.max())) > MAX_LENGTH:
        raise InputError(
            f"A series has {longest:,} values, and the limit is {MAX_LENGTH:,}. "
            "Cut it into shorter series, and fit them together with pool=0."
        )
    return panel


def numeric(
    values: object, name: str, place: Callable[[object], str] = lambda i: f"at index {i}"
) -> np.ndarray:
    """Return an array of real numbers, or name the first entry that is something else."""
    if hasattr(values, "__next__") or isinstance(values, set | frozenset | Mapping):
        raise InputError(f"{name} is a {type(values).__name__}. Pass a list or an array, in time order.")
    try:
        values = _without_inner_masks(values)
        array = np.asanyarray(values)
    except ValueError:
        raise InputError(f"{name} mixes numbers and sequences, or has rows of different lengths.") from None
    if array.dtype.kind in "iufb":
        return array if isinstance(array, np.ma.MaskedArray) else np.asarray(array)
    if array.dtype.kind == "V" and "float" in array.dtype.name:  # JAX's bfloat16 and its kin
        return array.astype(np.float32)
    if array.dtype.kind == "c":
        raise InputError(f"{name} holds complex numbers. Fit the real and imaginary parts as two series.")
    if array.dtype.kind in "Mm":
        raise InputError(f"{name} holds dates or durations. Make them the index, or pass them as times.")
    return _objects_as_floats(np.asarray(values, dtype=object), name, place)


def _objects_as_floats(entries: np.ndarray, name: str, place: Callable[[object], str]) -> Floats:
    """Return Python's numbers as floats, with NaN for what is missing. Anything else is an error."""
    if fault := fault_of(entries):
        raise InputError(fault)
    result = np.empty(entries.shape)
    # Words come first, so that the error names one of them and not a number that is stored as text.
    for where in sorted(np.ndindex(entries.shape), key=lambda where: _looks_numeric(entries[where])):
        entry: object = entries[where]
        if entry is None or entry is np.ma.masked or type(entry).__name__ == "NAType":
            entry = np.nan
        if not isinstance(entry, numbers.Real | decimal.Decimal | np.bool_):
            what = "the text" if isinstance(entry, str | bytes) else f"the {type(entry).__name__}"
            at = f" {place(where[0] if len(where) == 1 else where)}" if where else ""
            remedy = "Use NaN for a missing value."
            if isinstance(entry, str) and entry.strip():
                remedy = f'If it marks a gap, use NaN, or fbm.read_table with missing="{entry}".'
            raise InputError(f"{name} holds {what} {entry!r}{at}, where a number is needed. {remedy}")
        result[where] = entry
    return result


def _looks_numeric(entry: object) -> bool:
    """Return whether an entry is a number or the text of one."""
    try:
        float(str(entry))
    except (TypeError, ValueError):
        return False
    return True


def unmasked(values: np.ndarray) -> np.ndarray:
    """Return a masked array with NaN under its mask, and any other as it is."""
    if not isinstance(values, np.ma.MaskedArray):
        return values
    return np.ma.filled(values if values.dtype.kind == "f" else values.astype(float), np.nan)


def _without_inner_masks(values: object) -> object:
    """Return nested lists with NaN for what is masked in them, since NumPy would drop those masks."""
    if not isinstance(values, list | tuple):
        return values
    if not any(issubclass(one, list | tuple | np.ma.MaskedArray) for one in set(map(type, values))):
        return values
    return [unmasked(one) if isinstance(one, np.ndarray) else _without_inner_masks(one) for one in values]


def as_array(y: object) -> tuple[np.ndarray, "Labels | None"]:
    """Return series of one length as an array in time order, and their labels if they have any."""
    first = y[0] if isinstance(y, list | tuple) and y else y
    if isinstance(first, np.ndarray) or not (hasattr(first, "to_pandas") or has_index(first)):
        return unmasked(np.asanyarray(_without_inner_masks(y))), None
    if has_index(y) and y.index.nlevels == 1 and y.index.is_monotonic_increasing:
        y = y.reset_index(drop=True)  # only its direction matters here, so times may repeat
    panel = as_panel(y)
    for index in panel.own_indexes if panel.index is None else [panel.index]:
        refuse_repeats(index)
    return np.asarray(panel.values), panel.series_labels


def _from_array(y: object, name: str) -> Panel:
    return _with_time_last(_copy_if_small(numeric(y, name)), name)


def _with_time_last(values: "np.ndarray | jax.Array", name: str) -> Panel:
    if values.ndim == 0:
        raise InputError(f"{name} is a single number. Pass a series of values.")
    if values.ndim > 1 and values.shape[-1] == 1:
        raise _time_axis_error(name, values.shape)
    return Panel(values, values.shape[:-1], labels=(None,) * (values.ndim - 1))


def _from_container(y: object, name: str) -> Panel:
    """Read a Series, a DataFrame, a list or mapping of series, or whatever else NumPy can convert."""
    if is_series(y):
        return _from_series(y, name)
    if is_frame(y):
        return _from_frame(y, name)
    names, items = (list(y), list(y.values())) if isinstance(y, Mapping) else (None, y)
    if isinstance(items, list | tuple) and items and _is_one_series(as_pandas(items[0])):
        items = list(map(as_pandas, items))
        if all(map(_is_one_series, items)):
            return _from_list(items, names, name)
    return _from_array(y, name)


def _from_series(y: "pd.Series", name: str) -> Panel:
    if runs_backwards(y.index):
        return Panel(_column(y, name)[::-1].copy(), (), title=y.name, index=y.index[::-1], backwards=(0,))
    return Panel(_column(y, name).copy(), (), title=y.name, index=y.index)


def _from_frame(y: "pd.DataFrame", name: str) -> Panel:
    backwards = runs_backwards(y.index)
    order = slice(None, None, -1 if backwards else 1)
    dtypes = set(y.dtypes)
    values: np.ndarray | list[np.ndarray]
    if len(dtypes) == 1 and all(isinstance(one, np.dtype) and one.kind == "f" for one in dtypes):
        values = _copy_if_small(y.to_numpy().T[:, order])
    else:  # each column keeps its own type, and so its own rounding
        values = [_column(one, name)[order].copy() for _, one in y.items()]
    count = len(y.columns)
    return Panel(
        values, (count,), (y.columns,), index=y.index[order], backwards=range(count) if backwards else ()
    )


def _column(series: "pd.Series", name: str) -> np.ndarray:
    name = name if series.name is None else f"Column {show(series.name)}"
    return numeric(column_values(series), name, lambda row: f"in row {row}")


def _from_list(items: Sequence[object], names: list[Hashable] | None, name: str) -> Panel:
    panels = [
        as_panel(item, name=name)
        if is_series(item) or is_data_array(item)
        else Panel(numeric(item, f"{name}[{i}]"), ())
        for i, item in enumerate(items)
    ]
    if names is None and all(panel.title not in (None, "") for panel in panels):
        names = [panel.title for panel in panels]
    series = [np.array(panel.series(0)) for panel in panels]
    if len(series) > 1 and all(len(one) == 1 for one in series):
        raise _time_axis_error(name, (len(series), 1))
    turned = frozenset(i for i, panel in enumerate(panels) if panel.backwards)
    indexes = [panel.index for panel in panels if panel.index is not None]
    own_indexes = indexes if len(indexes) == len(series) else ()
    for index in () if own_indexes else indexes:  # which are not kept
        refuse_repeats(index)
    return Panel(series, (len(series),), (names,), own_indexes=own_indexes, backwards=turned)


def _copy_if_small(values: np.ndarray) -> np.ndarray:
    return values.copy(order="C") if values.size <= _COPIED_UP_TO else values


def _is_one_series(item: object) -> bool:
    if isinstance(item, list | tuple):
        return not any(isinstance(entry, list | tuple) or getattr(entry, "ndim", 0) for entry in item[:1])
    return getattr(item, "ndim", 0) == 1 or isinstance(item, range)


def _time_axis_error(name: str, shape: tuple[int, ...]) -> InputError:
    return InputError(
        f"{name} has the shape {shape}, but time runs along the last axis, so each series would have one "
        f"value. Pass {name}[..., 0] or {name}.T."
    )
