"""Arguments lined up with the data: by their labels if they have any, and otherwise series by series."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeGuard, TypeVar, cast

import numpy as np

from fbm_jax.arrays import Ints
from fbm_jax.errors import InputError, warn
from fbm_jax.series.frames import as_pandas, dates_of, is_frame, is_series, same_dates, show
from fbm_jax.series.panel import Labels, Panel

if TYPE_CHECKING:
    import pandas as pd

Given = TypeVar("Given")


class ArgumentEntry(NamedTuple):
    """An argument's value for some series, their lengths, and whether they were given newest first."""

    value: object
    lengths: Ints
    backwards: bool


def as_index(labels: Labels) -> "pd.Index":
    """Return the labels of one axis as an index."""
    import pandas as pd

    return labels if isinstance(labels, pd.Index) else pd.Index(labels)


def storable(labels: Labels) -> np.ndarray:
    """Return labels as they are if netCDF can store them, and otherwise as text."""
    values = np.asarray(as_index(labels))
    return values if values.dtype.kind in "iufbMm" else np.array([show(label) for label in labels])


def by_series(name: str, given: Given, labels: "Labels | None") -> Given:
    """Return a Series or a mapping as an array in the order of the labels, and anything else as it is."""
    if labels is None or not (is_series(given) or isinstance(given, Mapping)):
        return given
    import pandas as pd

    values = given if is_series(given) else pd.Series(given)
    if list(values.index) == list(labels):
        return cast(Given, values.to_numpy())
    if values.index.has_duplicates:
        repeated = values.index[values.index.duplicated()][0]
        raise InputError(f"{name} has several entries for {show(repeated)}.")
    places = values.index.get_indexer(as_index(labels))
    if (places < 0).any():
        raise InputError(
            f"{name} is matched by its labels, and has none for {show(list(labels)[places.argmin()])}. To "
            "match by position, pass a list."
        )
    return cast(Given, values.to_numpy()[places])


def by_row(name: str, given: Given, panel: Panel) -> Given:
    """Put a Series or a DataFrame in y's order, if it has the same index in another order."""
    if panel.index is None or not (is_series(given) or is_frame(given)):
        return cast(Given, as_pandas(given))
    rows = panel.index[::-1] if panel.backwards else panel.index
    own = given.index
    if len(own) != len(rows) or own.equals(rows) or not (own.is_unique and rows.is_unique):
        return given
    if (places := own.get_indexer(rows)).min() < 0:
        return given
    if own.dtype.kind in "iu":  # row numbers may have been reset, and then mean nothing
        warn(
            f"{name} has y's index in another order, and was matched by it. To go by position, pass an array."
        )
    return cast(Given, given.iloc[places])


def check_same_dates(name: str, dates: "pd.Index", panel: Panel) -> None:
    """Refuse an argument whose dates, in time order, are not those of a dated panel."""
    if panel.index is not None and dates_of(panel.index) is not None and not same_dates(panel.index, dates):
        raise InputError(
            f"{name} and y have different dates. Align them first, with {name}.reindex(y.index)."
        )


def has_entry_for_each(value: object, ndim: int) -> TypeGuard[Sequence[object]]:
    """Return whether an argument is a list with an entry of `ndim` axes for each series."""
    if not (isinstance(value, list | tuple | np.ndarray) and np.iterable(value) and len(value)):
        return False
    if ndim == 2:
        return np.ndim(value[0]) == 2
    return np.ndim(value[0]) > 0 and any(np.size(entry) != 1 for entry in value)


def entries_of(name: str, given: object, panel: Panel, for_each: bool) -> list[ArgumentEntry]:
    """Return an argument as one entry for all series, or as the entry that it has `for_each`."""
    if for_each:
        values = cast(Sequence[object], given)
        if len(values) != panel.count:
            raise InputError(f"{name} has {len(values)} entries, but there are {panel.count} series.")
        return [
            ArgumentEntry(one, panel.lengths[i : i + 1], i in panel.backwards) for i, one in enumerate(values)
        ]
    if 0 < len(panel.backwards) < panel.count:
        raise InputError(
            f"Some series have the newest row first and others not, so one {name} cannot fit all."
        )
    return [ArgumentEntry(given, np.unique(panel.lengths), bool(panel.backwards))]
